"""From packets to Doppler: clock alignment, cleaning, spectra and detectors."""

from wislat_sim.doppler.detect import DETECTORS, detect

__all__ = ["DETECTORS", "detect"]
