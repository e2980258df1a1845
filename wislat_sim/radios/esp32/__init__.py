"""Logs of the ESP32 family."""

from wislat_sim.radios.esp32.read import MARK, REPORTED_TONES, Esp32Parser, is_in
from wislat_sim.radios.esp32.write import encode, file_header

__all__ = ["MARK", "REPORTED_TONES", "Esp32Parser", "encode", "file_header", "is_in"]
