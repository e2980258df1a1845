"""The `learned` detector: the walker's Doppler, excess path and phase between antennas.

    packets ─echo─► beams ─features─► maps ─network─► rate, excess path
    with the beams again:  ─refine─► a finer rate, and the phases

`measure` runs these steps on one link.
"""
