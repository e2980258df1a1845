"""What the parsers share: finding whole records among damage, and handing them on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from wislat_sim.core.constants import Array
from wislat_sim.radios.records import Records


@dataclass(eq=False)
class Piece:
    """What a parser made of some bytes.

    Attributes:
        used: this many leading bytes are dealt with; the rest is offered again, with more.
        damage: (offset, length) of each stretch of them that held no sound record.
    """

    used: int
    damage: list[tuple[int, int]] = field(default_factory=list)
    records: Records | None = None


class Parser(Protocol):
    """Reads one log from start to end."""

    format: str

    def parse(self, data: Array, final: bool) -> Piece:
        """The whole records in these bytes (uint8). `final`: no more bytes will come."""


@dataclass(frozen=True, eq=False)
class Packets:
    """What a writer is given: one receiver's packets from one sender with one stream.

    Attributes:
        clock_us: (packets,) int64 timestamps, which a writer wraps as its card does.
        iq: (packets, antennas, subcarriers, 2) int8, on the subcarriers that the format reports.
        rss_dbm, counter: (packets,) the signal strength, and the sender's count.
        legacy: (packets,) which frames are 802.11g, and not 802.11n. None: no frame is.
    """

    clock_us: Array
    iq: Array
    rss_dbm: Array
    counter: Array
    carrier_hz: float
    bandwidth_mhz: int
    sender: bytes = bytes.fromhex("020000000001")
    legacy: Array | None = None

    def select(self, rows: slice, antennas: int) -> "Packets":
        """Some successive packets, at no more than so many antennas."""
        return replace(
            self,
            clock_us=self.clock_us[rows],
            iq=self.iq[rows, :antennas],
            rss_dbm=self.rss_dbm[rows],
            counter=self.counter[rows],
            legacy=None if self.legacy is None else self.legacy[rows],
        )

    def frame_headers(self) -> Array:
        """(packets, 24) bytes: the 802.11 header of a data frame to everyone."""
        start = b"\x08\0\0\0" + b"\xff" * 6 + 2 * self.sender
        return joined(len(self.iq), start, (self.counter << 4).astype("<u2"))


def layout(size: int, **fields: tuple[int, DTypeLike]) -> np.dtype[Any]:
    """A header of `size` bytes, from the offset and type of each field that we use."""
    offsets, formats = zip(*fields.values())
    return np.dtype(
        {"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size}
    )


def rows(data: Array, starts: Array, size: int) -> Array:
    """(n, size) a copy of the values from each of the offsets (n,)."""
    if not len(starts):
        return np.zeros((0, size), np.uint8)
    return np.asarray(sliding_window_view(data, size)[starts])


def fields(data: Array, starts: Array, dtype: DTypeLike) -> Array:
    """(n,) the value or header at each of the offsets (n,)."""
    return rows(data, starts, np.dtype(dtype).itemsize).view(dtype)[:, 0]


def joined(count: int, *parts: bytes | Array) -> Array:
    """(count, bytes) records made of constant bytes and of arrays with a row per record."""
    return np.hstack(
        [
            np.tile(np.frombuffer(part, np.uint8), (count, 1))
            if isinstance(part, bytes)
            else np.ascontiguousarray(part).reshape(count, -1).view(np.uint8)
            for part in parts
        ]
    )


def addresses(octets: Array) -> Array:
    """(n,) uint64 from (n, 6) bytes."""
    padded = np.zeros((len(octets), 8), np.uint8)
    padded[:, 2:] = octets
    return padded.view(">u8")[:, 0].astype(np.uint64)


def groups(*columns: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Each combination of values that the integer columns (n,) take, and the rows that have it."""
    table = np.array(columns, dtype=np.int64)
    if not table.shape[1]:
        return
    if (table == table[:, :1]).all():
        yield tuple(table[:, 0].tolist()), np.arange(table.shape[1])
        return
    order = np.lexsort(table)
    changes = np.flatnonzero(np.diff(table[:, order], axis=1).any(axis=0)) + 1
    for which in np.split(order, changes):
        yield tuple(table[:, which[0]].tolist()), which


def frame(
    starts: Array, ends: Array, size: int, header: int, final: bool, slack: int = 0
) -> tuple[Array, Piece]:
    """Tell whole records from false and broken ones.

    A record that lost bytes, as when its logger was restarted, runs over the next one's header.

    Args:
        starts, ends: (n,) where each plausible header begins, increasing, and its record ends.
        size: of the bytes at hand.
        header: how many bytes it takes to see that a record begins.
        slack: gaps up to this long between records are no damage.

    Returns:
        The starts of the whole records, and a piece that still lacks them.
    """
    overruns = np.r_[starts[1:] < ends[:-1], False][: len(starts)]
    after = starts[np.minimum(np.searchsorted(starts, ends), len(starts) - 1)]
    sound = ~overruns | (after == ends) | (ends == size)
    starts = starts[sound]
    ends = ends[sound]
    outer = starts >= np.r_[0, np.maximum.accumulate(ends)][:-1]
    starts = starts[outer]
    ends = ends[outer]
    # A header may be hidden in the last bytes of a record until more bytes show it.
    whole = ends <= size if final else (ends == size) | (ends + header <= size)
    last_end = int(ends[whole].max(initial=0))
    used = int(starts[~whole].min()) if not whole.all() else max(last_end, size - header + 1)
    if final and whole.all() and size - last_end >= header:
        used = size
    return starts[whole], Piece(used, gaps(starts[whole], ends[whole], used, slack))


def gaps(starts: Array, ends: Array, used: int, slack: int = 0) -> list[tuple[int, int]]:
    """(offset, length) of what the records leave of the first `used` bytes."""
    offsets = np.r_[0, ends]
    lengths = np.r_[starts, used] - offsets
    wide = lengths > slack
    return list(zip(offsets[wide].tolist(), lengths[wide].tolist()))
