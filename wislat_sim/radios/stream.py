"""Turning a log of any format into records, as its bytes arrive."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.errors import InputError
from wislat_sim.radios import formats, source
from wislat_sim.radios.arrays.containers import kind_of
from wislat_sim.radios.arrays.read import read_arrays
from wislat_sim.radios.parsing import Parser
from wislat_sim.radios.records import Records, add_damage, concatenate_records
from wislat_sim.radios.tone_rotation import measure_rotations, undo_rotations

#: A log that hops over more channels and layouts than this is a scan, not a walk.
_MOST_MODES = 64


class NoRecordError(InputError):
    """A log has ended before its first record."""


def read_records(path: str | Path) -> Records:
    """One receiver's whole log or arrays. It takes little more memory than the result."""
    return concatenate_records(stream_file(path, source.MAX_LOG_BYTES))


def stream_file(path: str | Path, most_bytes: float = np.inf) -> Iterator[Records]:
    """The records of a file or a pipe, piece by piece; arrays come in one piece."""
    if kind_of(source.first_bytes(path)):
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
    rotations: dict[tuple[Any, ...], list[tuple[int, int]]] = {}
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
            records = replace(piece.records, name=name, damage=tuple(damage))
            yield _without_rotations(records, rotations)
            damage = []
        if final:
            break
        block = next(blocks, None)
        final = block is None
        pending += block or b""
        if block == b"":
            damage.append((offset + len(pending), 0))
    if records is None:
        raise NoRecordError(
            f"{name}: looks like a log of {parser.format}, but holds no whole CSI record"
        )
    if damage:
        yield replace(records.between(0, 0), damage=tuple(damage))


def _recognise(name: str, blocks: Iterator[bytes]) -> tuple[Parser, bytes]:
    """The parser for a log, and the bytes that were taken to find it."""
    start = bytearray()
    searched = 0
    while searched < source.PROBE_BYTES and not source.container(bytes(start[:4096])):
        window = bytes(start[searched : searched + formats.WINDOW_BYTES])
        if window and (parser := formats.recognise(window, searched == 0)):
            return parser, bytes(start)
        if len(window) == formats.WINDOW_BYTES:
            searched += formats.WINDOW_BYTES // 2
        elif block := next(blocks, b""):
            start += block
        else:
            raise NoRecordError(_no_log(name, start))
    raise InputError(_no_log(name, start))


def _no_log(name: str, start: bytearray) -> str:
    if not start:
        return f"{name}: the file is empty"
    cause = source.why_no_log(bytes(start[:4096]))
    return f"{name}: not a log of a known format ({formats.NAMES}): {cause}"


def _without_rotations(
    records: Records, rotations: dict[tuple[Any, ...], list[tuple[int, int]]]
) -> Records:
    """The records with their tone rotation undone. `rotations` remembers it for each mode."""
    modes = []
    for mode in records.modes:
        if mode.key not in rotations and len(rotations) < _MOST_MODES:
            rotations[mode.key] = measure_rotations(mode)
        if mode.key in rotations:
            undo_rotations(mode.iq, rotations[mode.key])
            modes.append(mode)
    cause = records.unusable
    if len(rotations) == _MOST_MODES:
        cause += f", or the log has more than {_MOST_MODES} channels and layouts of CSI"
    return replace(records, modes=tuple(modes), unusable=cause)
