"""From packets to Doppler: clock alignment, cleaning, spectra and detectors."""

from wislat_sim.detectors.detect import DEFAULT_DETECTOR, DETECTORS, detect, names_weights

__all__ = ["DEFAULT_DETECTOR", "DETECTORS", "detect", "names_weights"]
