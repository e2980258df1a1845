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
WINDOW_BYTES = 2**17


def recognise(window: bytes, at_start: bool) -> Parser | None:
    """A new parser for the log that these bytes are from; None if they do not show its format.

    They need not begin with a record, as a log may be damaged, or be joined while it is written.
    """
    if at_start and window.startswith(pcap.MAGICS):
        return NexmonParser()
    # By the names of its segments, and before FeitCSI, whose records it wraps.
    if b"RxSBasic" in window or b"\x04CSI\0" in window:
        return PicoScenesParser()
    if esp32.is_in(window):
        return esp32.Esp32Parser()
    data = np.frombuffer(window, np.uint8)
    for parser in (FeitCsiParser(), AtherosParser("<"), AtherosParser(">"), Intel5300Parser()):
        records = parser.parse(data, True).records  # these parsers remember nothing
        if records is not None and records.modes:
            return parser
    return None
