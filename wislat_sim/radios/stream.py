"""Reading a log of any format as its bytes arrive, and a whole file by the same means."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.memmap import Buffer
from wislat_sim.core.notices import Notice
from wislat_sim.radios import formats, parsing, source
from wislat_sim.radios.parsing import Parser
from wislat_sim.radios.records import COLUMNS, Mode, Records
from wislat_sim.radios.tone_rotation import measure_rotations, undo_rotations


class RecordStream:
    """Turns a log's bytes into records, however they are cut. Its memory does not grow.

    Damage is skipped, and so is what a logger left unfinished when it was restarted. Each result
    holds the records, damage and notes that are new. Offsets of damage count from the first byte
    fed; the indices of a mode count within that result. A mode never loses antennas.

    Attributes:
        left_out: how many of the records so far are in no mode, by cause.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.left_out: Counter[str] = Counter()
        self._parser: Parser | None = None
        self._tail = bytearray()
        self._offset = 0
        self._searched = 0
        self._damage: list[tuple[int, int]] = []
        self._antennas: dict[tuple[Any, ...], int] = {}
        self._rotations: dict[tuple[Any, ...], list[tuple[int, int]]] = {}

    @property
    def format(self) -> str | None:
        """None until the bytes have shown it."""
        return self._parser.format if self._parser else None

    @property
    def damage(self) -> tuple[tuple[int, int], ...]:
        """The damage since the last result."""
        return tuple(self._damage)

    def feed(self, data: bytes) -> Records | None:
        """The records that these bytes complete; None if there is none.

        Nexmon's last frame comes with the next, as only that shows that no core is to follow.

        Raises:
            InputError: the bytes are an archive, or the first 4 MiB show no known format.
        """
        return self._advance(data, final=False)

    def close(self) -> Records | None:
        """The records that were waiting for more bytes. A cut-off last record is no damage.

        Raises:
            InputError: no format was recognised.
        """
        return self._advance(b"", final=True)

    def _advance(self, data: bytes, final: bool) -> Records | None:
        if self._parser is None:
            self._tail += data
            data = b""
            self._parser = self._recognise(final)
            if self._parser is None:
                return None
        content = b"".join((self._tail, data)) if self._tail else bytes(data)
        piece = self._parser.parse(np.frombuffer(content, np.uint8), final)
        for offset, length in piece.damage:
            _add_damage(self._damage, self._offset + offset, length)
        self._tail = bytearray(memoryview(content)[piece.used :])
        self._offset += piece.used
        if piece.records is None:
            return None
        modes = []
        for mode in piece.records.modes:
            if len(self._antennas) < parsing.MAX_MODES or parsing.mode_key(mode) in self._antennas:
                modes.append(self._normalised(mode))
            else:
                piece.left_out[parsing.TOO_MANY_MODES] += len(mode.records)
        self.left_out += piece.left_out
        damage = self.damage
        self._damage = []
        notes = _notes(piece.left_out, len(piece.records))
        return replace(
            piece.records, name=self.name, modes=tuple(modes), damage=damage, notes=notes
        )

    def _recognise(self, final: bool) -> Parser | None:
        start = bytes(self._tail[:4096])
        if final and not start:
            raise InputError(f"{self.name}: the file is empty")
        step = formats.WINDOW_BYTES // 2
        while not source.container(start) and self._searched < source.PROBE_BYTES:
            window = bytes(self._tail[self._searched : self._searched + formats.WINDOW_BYTES])
            if parser := formats.recognise(window, self._searched == 0):
                return parser
            if len(window) < formats.WINDOW_BYTES:
                if final:
                    break
                return None
            self._searched += step
        raise InputError(
            f"{self.name}: not a log of a known format ({formats.NAMES}): "
            f"{source.why_no_log(start)}"
        )

    def _normalised(self, mode: Mode) -> Mode:
        """The mode with as many antennas as it ever had, and without steps across its band."""
        key = parsing.mode_key(mode)
        if key not in self._rotations:
            self._rotations[key] = measure_rotations(mode)
        undo_rotations(mode.iq, self._rotations[key])
        self._antennas[key] = max(self._antennas.get(key, 0), mode.iq.shape[1])
        return replace(mode, iq=parsing.widened(mode.iq, self._antennas[key]))


def read_records(path: str | Path) -> Records:
    """A whole log, plain or gzipped. It takes little more memory than the result."""
    stream = RecordStream(str(path))
    whole = _Collector()
    size = 0
    broken: list[tuple[int, int]] = []
    for block in source.read_blocks(path):
        size += len(block)
        broken += [] if block else [(size, 0)]
        whole.add(stream.feed(block))
    whole.add(stream.close())
    if not whole.count:
        raise no_record(stream)
    for offset, length in stream.damage:
        _add_damage(whole.damage, offset, length)
    notes = _notes(stream.left_out, whole.count)
    return replace(whole.records(), damage=(*whole.damage, *broken), notes=notes)


def no_record(stream: RecordStream) -> InputError:
    """The error for a log that has ended without a record."""
    return InputError(
        f"{stream.name}: looks like a log of {stream.format}, but holds no whole CSI record"
    )


class _Growing:
    """An array that grows along its first axis, without a copy."""

    def __init__(self) -> None:
        self._buffer = Buffer()
        self._empty: Array | None = None

    def add(self, values: Array) -> None:
        if self._empty is not None and values.shape[1:] != self._empty.shape[1:]:
            narrow = self.array()
            self._buffer = Buffer()
            for block in np.array_split(narrow, len(narrow) // 8192 + 1):
                self._buffer.add(parsing.widened(block, values.shape[1]).tobytes())
        self._empty = values[:0].copy()
        self._buffer.add(np.ascontiguousarray(values).data)

    def array(self) -> Array:
        assert self._empty is not None
        return self._buffer.array(self._empty.dtype).reshape(-1, *self._empty.shape[1:])


class _Collector:
    """Joins the results of one stream."""

    def __init__(self) -> None:
        self.count = 0
        self.damage: list[tuple[int, int]] = []
        self._last: Records | None = None
        self._columns: dict[str, _Growing] = {}
        self._modes: dict[tuple[Any, ...], tuple[Mode, _Growing, _Growing]] = {}

    def add(self, piece: Records | None) -> None:
        if piece is None:
            return
        for key in COLUMNS:
            if (values := getattr(piece, key)) is not None:
                self._columns.setdefault(key, _Growing()).add(values)
        for mode in piece.modes:
            fresh = (replace(mode, iq=np.empty(0)), _Growing(), _Growing())
            _, records, iq = self._modes.setdefault(parsing.mode_key(mode), fresh)
            records.add(mode.records + self.count)
            iq.add(mode.iq)
        for offset, length in piece.damage:
            _add_damage(self.damage, offset, length)
        self.count += len(piece)
        self._last = piece

    def records(self) -> Records:
        assert self._last is not None
        columns: dict[str, Any] = {key: values.array() for key, values in self._columns.items()}
        modes = tuple(
            replace(mode, records=records.array(), iq=iq.array())
            for mode, records, iq in self._modes.values()
        )
        return replace(self._last, modes=modes, **columns)


def _add_damage(damage: list[tuple[int, int]], offset: int, length: int) -> None:
    """Add a stretch, as part of the last one if they touch or if the list is already long."""
    if damage and (sum(damage[-1]) == offset or len(damage) >= 10_000):
        damage[-1] = damage[-1][0], damage[-1][1] + length
    else:
        damage.append((offset, length))


def _notes(left_out: Counter[str], total: int) -> tuple[Notice, ...]:
    return tuple(
        Notice("records-left-out", f"left out {count} of {total} records: {why}")
        for why, count in left_out.items()
        if count
    )
