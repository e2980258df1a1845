"""What the readers and the writers of all formats share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.radios.records import Records

#: The 802.11 header of a data frame has so many bytes. One to everyone begins so.
FRAME_HEADER_BYTES = 24
BROADCAST = b"\x08\0\0\0" + b"\xff" * 6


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
        return joined(len(self.iq), BROADCAST + 2 * self.sender, (self.counter << 4).astype("<u2"))


def layout(size: int, **fields: tuple[int, DTypeLike]) -> np.dtype[Any]:
    """A header of `size` bytes, from the offset and type of each field that we use."""
    offsets, formats = zip(*fields.values())
    return np.dtype(
        {"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size}
    )


def rows(data: Array, starts: Array, size: int) -> Array:
    """(n, size) a copy of the values from each of the offsets (n,)."""
    count = max(len(data) - size + 1, 0)
    windows = np.ndarray(count, f"V{size * data.itemsize}", data, strides=data.strides)
    return np.asarray(windows[starts].view(data.dtype).reshape(len(starts), size))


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


def groups(*columns: Array, where: Array | None = None) -> Iterator[tuple[list[int], Array]]:
    """Each combination of values in the integer columns (n,), and the rows that have it.

    Args:
        where: (n,) the rows that count. None: all.
    """
    chosen = np.arange(len(columns[0])) if where is None else np.flatnonzero(where)
    table = np.array([column[chosen] for column in columns], dtype=np.int64)
    if (table != table[:, :1]).any():
        order = np.lexsort(table)
        table, chosen = table[:, order], chosen[order]
    firsts = np.flatnonzero(np.diff(table, prepend=table[:, :1] - 1).any(axis=0))
    return zip(table[:, firsts].T.tolist(), np.split(chosen, firsts[1:]))


def origins(data: Array, starts: Array, lengths: Array) -> tuple[Array, Array]:
    """The sender (n,) and sequence number (n,) of the 802.11 frames at these offsets."""
    named = lengths >= FRAME_HEADER_BYTES
    sender = np.zeros(len(starts), np.uint64)
    counter = np.full(len(starts), -1, np.int64)
    sender[named] = addresses(rows(data, starts[named] + 10, 6))
    counter[named] = fields(data, starts[named] + 22, "<u2") >> 4
    return sender, counter


def pack_bits(values: Array, width: int, spare: int = 0) -> Array:
    """(n, bytes) from integers (n, groups, values) of `width` bits; `spare` bits lead a group."""
    words = values.astype("<i2")[..., None].view(np.uint8)
    bits = np.unpackbits(words, axis=3, count=width, bitorder="little")
    bits = np.pad(bits.reshape(*values.shape[:2], -1), ((0, 0), (0, 0), (spare, 0)))
    return np.packbits(bits.reshape(len(values), -1), axis=1, bitorder="little")


def unpack_pairs(
    data: Array, starts: Array, first_bits: Array, width: int, swap: bool = False
) -> Array:
    """(n, ..., 2) int16 pairs of signed numbers of `width` bits, each lowest bit first.

    Args:
        starts: (n,) offsets in bytes.
        first_bits: (...) where each pair begins, in bits after its offset.
        swap: give the later number first.
    """
    pairs = np.empty((len(starts), first_bits.size, 2), np.int16)
    # Each pair lies in the upper three bytes of a word, which may begin at any byte.
    words = np.ndarray(len(data) - 3, "<i4", data, strides=[1])
    at, bit = np.divmod(first_bits.ravel() - 8, 8)
    above = 24 - bit[:, None] - width * np.array([2, 1] if swap else [1, 2])
    _unpack_pairs(words, starts, at, above.astype(np.int32), 32 - width, pairs)
    return pairs.reshape(len(starts), *first_bits.shape, 2)


@kernel
def _unpack_pairs(
    words: Array, starts: Array, at: Array, above: Array, spare: int, pairs: Array
) -> None:
    """Shift out the bits `above` (pairs, 2) each number, and then the `spare` ones below it."""
    for record in range(len(starts)):
        for k in range(len(at)):
            word = words[np.uint64(starts[record] + at[k])]
            pairs[record, k, 0] = np.int32(word << above[k, 0]) >> spare
            pairs[record, k, 1] = np.int32(word << above[k, 1]) >> spare


class FramedParser(ABC):
    """A format whose records open with a header that tells their size.

    Attributes:
        slack: gaps of up to so many bytes between records are no damage.
    """

    format: str
    header: np.dtype[Any]
    slack = 0

    @abstractmethod
    def may_begin(self, header: Array) -> Array:
        """(offsets,) a quick test of single bytes, on the header that each offset would have."""

    @abstractmethod
    def sizes(self, header: Array) -> Array:
        """(n,) the bytes in each record whose header (n,) is sound; 0 for the others."""

    @abstractmethod
    def records(self, data: Array, starts: Array, header: Array) -> Records:
        """The whole records at these offsets (n,), which have these headers (n,)."""

    def other_sizes(self, header: Array) -> Array:
        """(n,) as `sizes`, for the records without CSI that may lie in between."""
        return np.zeros(len(header), int)

    def parse(self, data: Array, final: bool) -> Piece:
        starts, ends, used = self.frame(data, final)
        firsts, stops = np.append(0, ends), np.append(starts, used)
        last, reached = self.pass_others(data, firsts, stops)
        broken = np.abs(stops - reached) > self.slack
        broken[-1] = used - reached[-1] >= self.header.itemsize  # a cut-off end is no damage
        damage = list(zip(firsts[broken].tolist(), (stops - firsts)[broken].tolist()))
        piece = Piece(used if broken[-1] else int(last[-1]), damage)
        if len(starts):
            piece.records = self.records(data, starts, fields(data, starts, self.header))
        return piece

    def pass_others(self, data: Array, firsts: Array, stops: Array) -> tuple[Array, Array]:
        """Follow other records through gaps (n,): where the last in each begins, and ends."""
        last, reached = firsts.copy(), firsts.copy()
        stops = np.minimum(stops, len(data) - self.header.itemsize + 1)
        going = np.arange(len(firsts))
        while len(going := going[reached[going] < stops[going]]):
            sizes = self.other_sizes(fields(data, reached[going], self.header))
            going = going[sizes > 0]
            last[going] = reached[going]
            reached[going] += sizes[sizes > 0]
        return last, reached

    def frame(self, data: Array, final: bool) -> tuple[Array, Array, int]:
        """Where the whole records start and end (n,), and how many bytes are dealt with."""
        size = len(data)
        offsets = max(size - self.header.itemsize + 1, 0)
        starts = np.flatnonzero(self.may_begin(np.ndarray(offsets, self.header, data, strides=[1])))
        sizes = self.sizes(fields(data, starts, self.header))
        starts, ends = starts[sizes > 0], (starts + sizes)[sizes > 0]
        # A record that lost bytes, as when its logger was restarted, runs over the next header.
        overruns = np.append(starts[1:], size)[: len(starts)] < np.minimum(ends, size)
        after = starts[np.minimum(np.searchsorted(starts, ends), len(starts) - 1)]
        sound = ~overruns | (after == ends) | (ends == size)
        starts, ends = starts[sound], ends[sound]
        outer = starts >= np.append(0, np.maximum.accumulate(ends))[:-1]
        starts, ends = starts[outer], ends[outer]
        # A header may be hidden in the last bytes of a record until more bytes show it.
        whole = ends <= size if final else (ends == size) | (ends < offsets)
        used = int(starts[~whole].min(initial=max(ends[whole].max(initial=0), offsets)))
        if final and whole.all() and ends.max(initial=0) < offsets:
            used = size
        return starts[whole], ends[whole], used
