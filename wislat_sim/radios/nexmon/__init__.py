"""Logs of Nexmon CSI."""

from wislat_sim.radios.nexmon.read import (
    FLOATS_4358,
    FLOATS_4366,
    HEADER,
    INTEGERS,
    NexmonParser,
    reported_tones,
)
from wislat_sim.radios.nexmon.write import encode

__all__ = [
    "FLOATS_4358",
    "FLOATS_4366",
    "HEADER",
    "INTEGERS",
    "NexmonParser",
    "encode",
    "reported_tones",
]
