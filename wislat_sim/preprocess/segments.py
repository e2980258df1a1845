"""A link in segments, within each of which the static channel is one and the same.

Another antenna, bandwidth or stream has another static channel. Read across such a change, the step
would drown the walker's echo.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from wislat_sim.core.capture import Change, Link, select_packets
from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile
from wislat_sim.preprocess.antennas import Pairs, antenna_pairs, antenna_power
from wislat_sim.preprocess.raw import noise_only
from wislat_sim.preprocess.runs import viterbi_labels

#: A change of antennas must gain this long a stretch of packets.
_CHANGE_S = 0.15
#: What each antenna beyond the second adds to a packet's worth.
_ANTENNA_WORTH = 0.1
#: Lone antennas are read only if fewer packets than this have two.
_PAIRED_SHARE = 0.4
_MOST_SETS = 6
_FEWEST_PACKETS = 16


@dataclass(frozen=True, eq=False)
class Segment:
    """The packets of a link that are read with one set of antennas, in one mode.

    Attributes:
        span: from the first of them to the last, among the whole link's packets.
        link: a view of that span; `pairs.present` picks the segment's own packets from it.
    """

    span: slice
    link: Link
    pairs: Pairs

    @property
    def antennas(self) -> list[int]:
        return sorted({self.pairs.reference, *self.pairs.others.tolist()})

    @property
    def packets(self) -> Array:
        """(packets,) indices into the whole link."""
        return self.span.start + np.flatnonzero(self.pairs.present.any(axis=1))


@dataclass(frozen=True, eq=False)
class SegmentedLink:
    """A link, its segments from the largest down, and (packets, antennas) where it is noise."""

    link: Link
    segments: tuple[Segment, ...]
    dead: Array

    @property
    def used(self) -> Array:
        """(packets,) which belong to a segment."""
        used = np.zeros(len(self.link.time_s), dtype=bool)
        for segment in self.segments:
            used[segment.packets] = True
        return used

    @property
    def phase_jumps(self) -> int:
        return sum(segment.pairs.jumps for segment in self.segments)

    def relative_rss_dbm(self) -> Array | None:
        """(packets,) signal strength, less the steps between segments; NaN for unused packets."""
        if (rss_dbm := self.link.rss_dbm) is None:
            return None
        relative = np.full(len(rss_dbm), np.nan)
        for segment in self.segments:
            packets = segment.packets[np.isfinite(rss_dbm[segment.packets])]
            if len(packets):
                relative[packets] = rss_dbm[packets] - quantile(rss_dbm[packets])
        return relative


def split_link(link: Link) -> SegmentedLink:
    """A link's segments. A tidy link is one segment."""
    changes = link.changes or (Change(0.0, link.subcarrier_hz),)
    edges = np.searchsorted(link.time_s, [change.time_s for change in changes[1:]]).tolist()
    dead = np.zeros(link.iq.shape[:2], dtype=bool)
    segments = []
    for k, (first, stop) in enumerate(zip([0, *edges], [*edges, len(link.time_s)])):
        if stop - first < 2:
            continue
        whole = _view(link, slice(first, stop))
        if link.changes and (tones_hz := changes[k].subcarrier_hz) is not None:
            whole = replace(whole, iq=whole.iq[:, :, : len(tones_hz)], subcarrier_hz=tones_hz)
        power = antenna_power(whole.iq)
        dead[first:stop] = noise_only(whole, power > 0)
        for packets, antennas in _antenna_sets((power > 0) & ~dead[first:stop], whole.rate_hz):
            span = slice(packets.argmax(), len(packets) - packets[::-1].argmax())
            view = _view(whole, span)
            pairs = antenna_pairs(view, power[span] * (packets[span, None] & antennas))
            segments.append(Segment(slice(first + span.start, first + span.stop), view, pairs))
    return SegmentedLink(
        link, tuple(sorted(segments, key=lambda segment: -segment.pairs.present.sum())), dead
    )


def _view(link: Link, span: slice) -> Link:
    return select_packets(replace(link, changes=()), span)


def _antenna_sets(live: Array, rate_hz: float) -> list[tuple[Array, Array]]:
    """Masks of packets (packets,) and of the antennas (antennas,) with which they are read."""
    if (live == live[0]).all():
        return [(np.ones(len(live), dtype=bool), live[0])] if live[0].any() else []
    fewest = 2 if (live.sum(axis=1) > 1).mean() > _PAIRED_SHARE else 1
    bits = 1 << np.arange(live.shape[1])
    kinds, kind, counts = np.unique(live @ bits, return_inverse=True, return_counts=True)
    frequent = [one for one in kinds[np.argsort(-counts)].tolist() if one.bit_count() >= fewest]
    frequent = frequent[:_MOST_SETS]
    shared = {a & b for a, b in combinations(frequent, 2)}
    options = np.array(sorted(one for one in {*frequent, *shared} if one.bit_count() >= fewest))
    if not len(options):
        return []
    fits = (kinds[:, None] & options) == options
    worth = fits * (1 + _ANTENNA_WORTH * (np.bitwise_count(options) - 2.0))
    choice = viterbi_labels(kind, worth, _CHANGE_S * rate_hz)
    sets = [((choice == k) & fits[kind, k], (one & bits) > 0) for k, one in enumerate(options)]
    return [(packets, antennas) for packets, antennas in sets if packets.sum() >= _FEWEST_PACKETS]
