"""Telling a log's format by its content."""

import numpy as np

from wislat_sim.radios.atheros.read import AtherosParser
from wislat_sim.radios.esp32 import read as esp32
from wislat_sim.radios.feitcsi.read import FeitCsiParser
from wislat_sim.radios.intel5300.read import Intel5300Parser
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.nexmon.read import NexmonParser
from wislat_sim.radios.parsing import Parser
from wislat_sim.radios.picoscenes.read import PicoScenesParser

NAMES = "Intel 5300, PicoScenes, FeitCSI, Atheros CSI Tool, Nexmon or ESP32"
#: Bytes are searched in windows of this size, which overlap by half: more than any one record.
_WINDOW_BYTES = 2**17


def recognise(start: bytes, searched: int = 0) -> Parser | None:
    """A new parser for the log that begins so; None if these bytes do not show its format.

    They need not begin with a record, as a log may be damaged, or be joined while it is written.

    Args:
        searched: an earlier call has had so many of them.
    """
    if start.startswith(pcap.OPENINGS):
        datagram = pcap.DATAGRAM.search(start, max(searched - _WINDOW_BYTES, 0))
        return NexmonParser(start[: datagram.start()]) if datagram else None
    for first in range(max(searched - _WINDOW_BYTES // 2, 0), len(start), _WINDOW_BYTES // 2):
        window = start[first : first + _WINDOW_BYTES]
        # By the names of its segments, and before FeitCSI, whose records it wraps.
        if b"RxSBasic" in window or b"\x04CSI\0" in window:
            return PicoScenesParser()
        if esp32.is_in(window):
            return esp32.Esp32Parser()
        for parser in (Intel5300Parser(), AtherosParser("<"), AtherosParser(">"), FeitCsiParser()):
            records = parser.parse(np.frombuffer(window, np.uint8), True).records
            if records is not None and records.modes:
                return parser  # these remember nothing
    return None
