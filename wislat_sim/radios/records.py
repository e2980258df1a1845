"""What every format's parser gives: a log's records in file order, with nothing yet left out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.core.memmap import GrowingArray, blocks

#: The fields of `Records` that have a value per record.
_COLUMNS = ("clock_us", "rss_dbm", "sender", "rate", "counter", "antenna_order")


@dataclass(frozen=True, eq=False)
class Mode:
    """The records of a log that report the same subcarriers of the same channel.

    Attributes:
        records: (n,) increasing indices into the log's records.
        iq: (n, antennas, subcarriers, 2) of the first transmit stream, by antenna and not by chain;
            zero where an antenna is absent. A path of length d contributes exp(-j2π f d / c).
        subcarrier_hz: (subcarriers,) increasing distances from the carrier, without empty tones.
            None for arrays that do not say; their `bandwidth_mhz` is 0.
        streams: how many streams the sender used.
        carrier_hz: the middle of this band, if the file tells it.
    """

    records: Array
    iq: Array
    subcarrier_hz: Array | None
    bandwidth_mhz: int
    streams: int = 1
    carrier_hz: float | None = None

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for the pieces of one mode, whatever their number of antennas."""
        tones = np.asarray(self.subcarrier_hz).tobytes()
        return self.bandwidth_mhz, self.streams, self.carrier_hz, self.iq.dtype, tones

    def antennas(self) -> Array:
        """(n,) how many antennas have CSI in each record."""
        counts = []
        for block in blocks(self.iq):
            present = block[:, :, 0, 0] != 0  # this settles nearly all
            present[~present] = block[~present].any(axis=(1, 2))
            counts.append(present @ np.ones(present.shape[1], np.uint8))
        return np.concatenate(counts)

    def rows(self, keep: Array) -> tuple[Array, Array]:
        """The rows of `iq` whose records are marked in `keep` (records,), and those records."""
        rows = np.flatnonzero(keep[self.records])
        return rows, self.records[rows]


@dataclass(frozen=True, eq=False)
class Records:
    """One log, or a piece of one.

    Attributes:
        clock_us: (records,) int64 timestamps as logged.
        rss_dbm: (records,) NaN where unknown.
        sender: (records,) uint64 addresses, 0 where unknown.
        rate: (records,) int64 code of the modulation and rate; it only tells packets apart.
        counter: (records,) int64 the card's or the frame's sequence number; constant if unknown.
        modes: a record is in one of them, or in none if its CSI is unusable.
        clock_bits: the timestamps wrap at 2 to this power.
        format: its name as users know it, such as "Intel 5300".
        damage: (offset, length) in bytes of each stretch that held no sound record.
        notes: what the reader had to assume.
        unusable: why a record of this format can be in no mode.
        antenna_order: (records,) the card's code for which antenna was on which chain, if any.
    """

    clock_us: Array
    rss_dbm: Array
    sender: Array
    rate: Array
    counter: Array
    modes: tuple[Mode, ...]
    clock_bits: int = 32
    name: str = ""
    format: str = ""
    damage: tuple[tuple[int, int], ...] = ()
    notes: tuple[Notice, ...] = ()
    unusable: str = "they have no CSI"
    antenna_order: Array | None = None

    def __len__(self) -> int:
        return len(self.clock_us)

    @property
    def from_card(self) -> bool:
        """Whether this is a Wi-Fi card's log, and not arrays, which may be of any radio."""
        return not self.format.endswith("arrays")

    def between(self, start: int, stop: int) -> "Records":
        """A view of the records from one index to before another, without damage and notes."""
        modes = []
        for mode in self.modes:
            rows = slice(*np.searchsorted(mode.records, [start, stop]))
            if rows.start < rows.stop:
                modes.append(replace(mode, records=mode.records[rows] - start, iq=mode.iq[rows]))
        columns: dict[str, Any] = {
            key: values[start:stop]
            for key in _COLUMNS
            if (values := getattr(self, key)) is not None
        }
        return replace(self, modes=tuple(modes), damage=(), notes=(), **columns)


def concatenate_records(pieces: Iterable[Records]) -> Records:
    """Successive pieces of one log as one. If they are large, the result is in a temporary file."""
    pieces = iter(pieces)
    first = next(pieces)
    if (second := next(pieces, None)) is None:
        return first
    columns = {key: GrowingArray() for key in _COLUMNS if getattr(first, key) is not None}
    modes: dict[tuple[Any, ...], tuple[Mode, GrowingArray, GrowingArray]] = {}
    damage: list[tuple[int, int]] = []
    count = 0
    for piece in chain([first, second], pieces):
        for key, column in columns.items():
            column.add(getattr(piece, key))
        for mode in piece.modes:
            _, rows, iq = modes.setdefault(mode.key, (mode, GrowingArray(), GrowingArray()))
            rows.add(mode.records + count)
            iq.add(mode.iq)
        for offset, length in piece.damage:
            add_damage(damage, offset, length)
        count += len(piece)
    fields: dict[str, Any] = {key: column.array() for key, column in columns.items()}
    fields["modes"] = tuple(
        replace(mode, records=rows.array(), iq=iq.array()) for mode, rows, iq in modes.values()
    )
    return replace(piece, damage=tuple(damage), notes=first.notes, **fields)


def merge_modes(modes: Iterable[Mode]) -> tuple[Mode, ...]:
    """The same records, with those that differ only in their number of antennas in one mode."""
    merged: dict[tuple[Any, ...], Mode] = {}
    for mode in modes:
        if (other := merged.get(mode.key)) is not None:
            iq = GrowingArray()
            iq.add(other.iq)
            iq.add(mode.iq)
            rows = np.r_[other.records, mode.records]
            mode = replace(other, records=np.sort(rows), iq=iq.array()[np.argsort(rows)])
        merged[mode.key] = mode
    return tuple(merged.values())


def add_damage(damage: list[tuple[int, int]], offset: int, length: int) -> None:
    """Add a stretch, as part of the last one if they touch or if the list is already long."""
    if damage and (sum(damage[-1]) == offset or len(damage) >= 10_000):
        damage[-1] = damage[-1][0], damage[-1][1] + length
    else:
        damage.append((offset, length))
