"""The `learned` detector: the walker's Doppler, excess path and phase between antennas.

    packets ─echo─► beams ─features─► pictures ─network─► rate, excess path ─phase─► phases

`measure` runs these steps on one link.
"""
