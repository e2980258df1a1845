"""Live tracking: from logs that are still being written to positions.

    sources ─records─► feed ─packets─► merge ─on one clock─► session ─positions─► spool

`site` reads the receivers' positions from a solution folder. `session` runs the `tracker`, and its
`monitor` makes the checks of `solve`.
"""
