"""Telling a log's format by its content, and turning it into records as its bytes arrive."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from wislat_sim.core.errors import InputError
from wislat_sim.radios import source
from wislat_sim.radios.arrays.containers import kind_of
from wislat_sim.radios.arrays.read import read_arrays
from wislat_sim.radios.atheros.read import AtherosParser
from wislat_sim.radios.esp32 import read as esp32
from wislat_sim.radios.feitcsi.read import FeitCsiParser
from wislat_sim.radios.intel5300.read import Intel5300Parser
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.nexmon.read import NexmonParser
from wislat_sim.radios.parsing import Parser
from wislat_sim.radios.picoscenes.read import PicoScenesParser
from wislat_sim.radios.records import Records, add_damage, concatenate_records, merge_modes
from wislat_sim.radios.tones import ToneRotations

NAMES = "Intel 5300, PicoScenes, FeitCSI, Atheros CSI Tool, Nexmon or ESP32"
#: Bytes are searched in windows of this size, which overlap by half: more than any one record.
_WINDOW_BYTES = 2**17
_NO_RECORD = "{}: looks like a log of {}, but holds no whole CSI record"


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


class NoRecordError(InputError):
    """A log has ended before its first record."""


def read_records(path: str | Path) -> Records:
    """One receiver's whole log or arrays. It takes little more memory than the result."""
    return concatenate_records(stream_file(path, source.MAX_LOG_BYTES))


def stream_file(path: str | Path, most_bytes: float = np.inf) -> Iterator[Records]:
    """The records of a file or a pipe, piece by piece; arrays come in one piece."""
    if kind_of(path):
        return iter([read_arrays(path)])
    return stream_records(str(path), source.read_blocks(path, most_bytes))


def stream_records(name: str, blocks: Iterable[bytes]) -> Iterator[Records]:
    """A log's records as soon as they are whole, however its bytes are cut, in constant memory.

    Damage is skipped, and so is what a logger left unfinished when it was restarted. A cut-off last
    record is no damage. Each piece lists what is new, with offsets from the log's first byte.
    Nexmon's last frame comes with the next, as only that shows that no core is to follow.

    Args:
        blocks: the log's bytes. An empty block marks a place where some are missing.

    Raises:
        InputError: the first 4 MiB show no known format, or the log ends without a record.
    """
    blocks = iter(blocks)
    parser, pending = _recognise(name, blocks)
    rotations = ToneRotations()
    damage: list[tuple[int, int]] = []
    records = None
    offset = 0
    final = False
    while True:
        piece = parser.parse(np.frombuffer(pending, np.uint8), final)
        for start, length in piece.damage:
            add_damage(damage, offset + start, length)
        pending = pending[piece.used :]
        offset += piece.used
        if piece.records is not None:
            modes = merge_modes(piece.records.modes)
            records = replace(piece.records, name=name, format=parser.format, modes=modes)
            yield replace(rotations.undo(records), damage=tuple(damage))
            damage = []
        if final:
            break
        block = next(blocks, None)
        if (final := block is None) and not pending:
            break
        pending += block or b""
        if block == b"":
            damage.append((offset + len(pending), 0))
    if records is None:
        raise NoRecordError(_NO_RECORD.format(name, parser.format))
    if damage:
        yield replace(records.between(0, 0), damage=tuple(damage))


def _recognise(name: str, blocks: Iterator[bytes]) -> tuple[Parser, bytes]:
    """The parser for a log, and the bytes that were taken to find it."""
    start = b""
    for block in blocks:
        searched = len(start)
        start += block
        if source.container(start):
            break
        if parser := recognise(start, searched):
            return parser, start
        if len(start) >= source.PROBE_BYTES:
            break
    if not start:
        raise NoRecordError(f"{name}: the file is empty")
    if start.startswith(pcap.OPENINGS):
        raise NoRecordError(_NO_RECORD.format(name, "Nexmon"))
    kind = source.container(start) or ("text" if source.is_text(start) else None)
    cause = f"it looks like {kind}" if kind else "it holds no whole CSI record"
    error = NoRecordError if len(start) < source.PROBE_BYTES else InputError
    raise error(f"{name}: not a log of a known format ({NAMES}): {cause}")
