"""Logs of PicoScenes."""

from wislat_sim.radios.picoscenes.read import AX200, IWL5300, QCA9300, PicoScenesParser
from wislat_sim.radios.picoscenes.write import encode

__all__ = ["AX200", "IWL5300", "QCA9300", "PicoScenesParser", "encode"]
