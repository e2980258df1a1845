"""Live tracking: from logs that are still being written to positions.

    sources ─bytes─► packets ─times, CSI─► merge ─on one clock─► tracker ─positions─► spool

`site` reads the receivers' positions from a solution folder; `feed` is one log within `merge`.
"""
