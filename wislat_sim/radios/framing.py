"""Finding the whole records of a binary log, among damage and as its bytes arrive."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.parsing import Piece, fields
from wislat_sim.radios.records import Records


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
