"""Logs of the Atheros CSI Tool."""

from wislat_sim.radios.atheros.read import NOISE_DBM, AtherosParser, frame_origins, unpack
from wislat_sim.radios.atheros.write import encode, pack

__all__ = ["NOISE_DBM", "AtherosParser", "encode", "frame_origins", "pack", "unpack"]
