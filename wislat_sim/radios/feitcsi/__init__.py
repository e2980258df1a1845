"""Logs of FeitCSI."""

from wislat_sim.radios.feitcsi.read import HEADER, FeitCsiParser, unpack
from wislat_sim.radios.feitcsi.write import encode, pack, reported_tones

__all__ = ["HEADER", "FeitCsiParser", "encode", "pack", "reported_tones", "unpack"]
