"""Several logs, finished or growing, as one stream of packets on the first log's clock.

A log is placed on that clock by the fingerprint of its first packets' timing, at its start and
after each restart, and its drift is taken up in the same way every few seconds. Where the timing
proves nothing, a followed log is placed by when its packets arrive.
"""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.detectors.live.detector import HOP_S, LONGEST_SILENCE_S
from wislat_sim.preprocess.alignment import match_clocks
from wislat_sim.tracking.feed import FINGERPRINT_PACKETS, REACH_S, Feed
from wislat_sim.tracking.packets import Packets, SenderChoice
from wislat_sim.tracking.sources import POLL_S

#: Clocks drift apart by up to 2 ms in this many hops.
_DRIFT_HOPS = 64
#: A followed log holds the others up for at most this many times the patience while it is placed.
_PLACING_PATIENCE = 3
#: Logs whose first packets arrive within this long of each other have a common start.
_TOGETHER_S = 0.15
#: A clock that reads more than this counts from 1970, and so is common to the loggers.
_DATE_S = 1e8
_SILENCE_TOLD_S = 5.0
#: Fingerprints of these lengths are tried in turn; some real logs match only with the longer.
_START_PACKETS = (FINGERPRINT_PACKETS, 2 * FINGERPRINT_PACKETS, 4 * FINGERPRINT_PACKETS)


class Slice(NamedTuple):
    """Each log's packets in the hop that ends at `until_s`; no more will come before that time."""

    until_s: float
    packets: list[list[Packets]]


class Merge:
    """`notices` gathers warnings for the caller to take.

    Args:
        offsets_s: when each log's first packet came, on any one clock.
        patience_s: a followed log that is silent for this long is not waited for.
    """

    def __init__(
        self,
        names: Sequence[str],
        follow: bool,
        offsets_s: Sequence[float] | None,
        sender: str | None,
        rate_hz: float | None,
        patience_s: float,
    ) -> None:
        if offsets_s is not None and (
            len(offsets_s) != len(names) or not np.isfinite(offsets_s).all()
        ):
            raise InputError(f"--offsets-s: needs a finite number for each of {len(names)} logs")
        choice = SenderChoice(sender)
        self.feeds: list[Feed] = []
        try:
            self.feeds += (Feed(name, follow, choice, rate_hz) for name in names)
        except InputError:
            self.close()
            raise
        self.notices: list[str] = []
        self._follow = follow
        self._offsets_s = offsets_s
        self._patience_s = patience_s
        self._hop: int | None = None
        self._tried_s: dict[Feed, float] = {}
        self._silence_told = False

    def close(self) -> None:
        for feed in self.feeds:
            feed.stop()

    def slices(self, stop: threading.Event) -> Iterator[Slice | None]:
        """Hop after hop, until all logs have ended or `stop` is set. None: nothing came yet."""
        while not stop.is_set():
            came = [feed.read(self._now_s + REACH_S) for feed in self.feeds]
            for feed in self.feeds:
                self.notices += feed.filter.notices
                feed.filter.notices.clear()
            if self._hop is None:
                self._begin()
            else:
                self._place_again()
            if (due := self._due()) is not None:
                self._silence_told = False
                yield due
            elif all(feed.closed and feed.next_s == math.inf for feed in self.feeds):
                if self._hop is not None or not any(feed.held for feed in self.feeds):
                    return
            elif not any(came):
                self._tell_silence()
                yield None
                stop.wait(POLL_S if self._follow else POLL_S / 10)

    @property
    def behind_s(self) -> float:
        """How much has been read from the logs, but not yet handed out."""
        return max(0.0, max(feed.newest_s for feed in self.feeds) - self._now_s)

    @property
    def _now_s(self) -> float:
        return 0.0 if self._hop is None else (self._hop - 1) * HOP_S

    def _is_silent(self, feed: Feed) -> bool:
        return feed.closed or (self._follow and time.monotonic() - feed.heard > self._patience_s)

    def _has_waited(self, feed: Feed) -> bool:
        """Whether a followed log has been held for as long as it may."""
        waited_s = time.monotonic() - feed.held_since
        return self._follow and waited_s > _PLACING_PATIENCE * self._patience_s

    def _is_read(self) -> bool:
        """Whether no log is about to give more that could help to place another."""
        until_s = self._now_s + REACH_S
        return all(self._is_silent(feed) or feed.has_reached(until_s) for feed in self.feeds)

    def _begin(self) -> None:
        """Place the logs that have begun, with the first one's first packet at time 0."""
        ready = [feed for feed in self.feeds if feed.can_be_placed]
        if not ready:
            return
        last_chance = self._is_read() or self._has_waited(min(ready, key=lambda f: f.held_since))
        if not last_chance and not (self._follow and len(ready) == len(self.feeds)):
            return
        first = ready[0]
        starts_s = {first: 0.0}  # of each log's first packet
        if self._offsets_s is not None:
            stated = dict(zip(self.feeds, self._offsets_s))
            starts_s = {feed: stated[feed] - self._offsets_s[0] for feed in ready}
        for feed in ready * 2:  # twice, as a log may share packets only with a later one
            for other in [] if feed in starts_s else list(starts_s):
                if (lag_s := _start_lag(other.held_s, feed.held_s)) is not None:
                    starts_s[feed] = starts_s[other] + lag_s
                    feed.proven = other.proven = True
                    break
        if len(starts_s) < len(ready) and not last_chance:
            return
        for feed in ready:
            if feed not in starts_s:
                starts_s[feed] = self._assumed_lag_s(first, feed)
        for feed, start_s in starts_s.items():
            feed.place(start_s - feed.held[0].time_s[0])
        self._hop = math.floor(min(starts_s.values()) / HOP_S) + 1

    def _assumed_lag_s(self, first: Feed, feed: Feed) -> float:
        """How much later a log starts than the first, where their packets' timing does not say."""
        begins_s = [float(one.held[0].time_s[0]) for one in (first, feed)]
        if min(begins_s) > _DATE_S and abs(begins_s[1] - begins_s[0]) < REACH_S:
            self._say_assumed(feed, "its time of day")
            return begins_s[1] - begins_s[0]
        late_s = feed.held_since - first.held_since
        if self._follow and abs(late_s) > _TOGETHER_S:
            self._say_assumed(feed, "its arrival")
            return late_s
        self._say_assumed(feed, "a common start")
        return 0.0

    def _place_again(self) -> None:
        """Place each log that has begun late or restarted, once its older packets are out."""
        for feed in self.feeds:
            if not feed.can_be_placed or feed.next_s < math.inf or self._is_put_off(feed):
                continue
            if not self._follow and not self._is_read():
                continue
            held_s = feed.held_s
            offset_s = self._matched(feed, held_s[:FINGERPRINT_PACKETS], self._now_s + REACH_S)
            if offset_s is not None:
                feed.place(offset_s)
            elif self._follow and (self._has_waited(feed) or self._is_read()):
                feed.place(self._present_s() - (time.monotonic() - feed.heard) - held_s[-1])
                self._say_assumed(feed, "its arrival")
            elif not self._follow and feed.proven and self._others_go_on(feed):
                self._tried_s[feed] = self._now_s  # its packets may belong to a later time
            elif not self._follow:
                feed.place(max(feed.newest_s, self._now_s) - held_s[0])
                self._say_assumed(feed, "no lost time")

    def _is_put_off(self, feed: Feed) -> bool:
        tried_s = self._tried_s.get(feed, -math.inf)
        return self._now_s < tried_s + REACH_S / 2 and self._others_go_on(feed)

    def _others_go_on(self, feed: Feed) -> bool:
        return any(other.next_s < math.inf for other in self.feeds if other is not feed)

    def _present_s(self) -> float:
        """This moment on the common clock, by the logs' latest packets."""
        heard = [feed for feed in self.feeds if feed.offset_s is not None] or self.feeds
        latest = max(heard, key=lambda feed: (math.isfinite(feed.newest_s), feed.heard))
        return max(latest.newest_s + time.monotonic() - latest.heard, self._now_s)

    def _matched(self, feed: Feed, fingerprint_s: Array, last_s: float) -> float | None:
        """The offset that lays these times on another log's packets before a time, if any does."""
        for other in self.feeds:
            if other is not feed:
                lag_s = _lag(other.times_s(self._now_s - REACH_S, last_s), fingerprint_s)
                if lag_s is not None:
                    feed.proven = other.proven = True
                    return lag_s
        return None

    def _take_up_drift(self) -> None:
        """Each log follows the first that is heard, by their latest packets."""
        latest = {feed: feed.times_s(self._now_s - 3, self._now_s) for feed in self.feeds}
        heard = [feed for feed, time_s in latest.items() if len(time_s) >= FINGERPRINT_PACKETS]
        for feed in heard[1:] if self._offsets_s is None else ():
            fingerprint_s = latest[feed][:FINGERPRINT_PACKETS]
            lag_s = _lag(heard[0].times_s(self._now_s - 6, self._now_s), fingerprint_s)
            feed.slip_s += lag_s or 0.0

    def _due(self) -> Slice | None:
        """The next hop, if every log that is waited for has passed it."""
        next_s = min(feed.next_s for feed in self.feeds)
        if self._hop is None or next_s == math.inf:
            return None
        hop = self._hop
        if next_s > self._now_s + LONGEST_SILENCE_S:
            hop = math.floor(next_s / HOP_S) + 1
        until_s = hop * HOP_S
        behind = [feed for feed in self.feeds if feed.newest_s < until_s]
        if any(map(self._is_awaited, behind)):
            return None
        if len(behind) == len(self.feeds) and not all(feed.closed or feed.held for feed in behind):
            return None
        if hop % _DRIFT_HOPS == 0:
            self._take_up_drift()
        self._hop = hop + 1
        return Slice(until_s, [feed.release(until_s) for feed in self.feeds])

    def _is_awaited(self, feed: Feed) -> bool:
        if not feed.held:
            return not self._is_silent(feed)
        if feed.next_s < math.inf or self._is_put_off(feed) or self._has_waited(feed):
            return False
        return feed.can_be_placed or not self._is_silent(feed)

    def _say_assumed(self, feed: Feed, what: str) -> None:
        text = f"no packet timing shared with the other logs, so it is placed by {what}"
        hint = "; if the loggers started at different moments, give --offsets-s"
        text += hint if what == "a common start" else ""
        self.notices.append(Notice("common-start-assumed", text).about(feed.name))

    def _tell_silence(self) -> None:
        silent_s = time.monotonic() - max(feed.heard for feed in self.feeds)
        if silent_s > _SILENCE_TOLD_S and not self._silence_told:
            self._silence_told = True
            names = ", ".join(feed.name for feed in self.feeds)
            self.notices.append(Notice("receiver-lost", f"no packets come from {names}; waiting"))


def _lag(time_s: Array, fingerprint_s: Array) -> float | None:
    """What must be added to a fingerprint's times to give the same packets' among `time_s`."""
    if (fit := match_clocks(time_s, fingerprint_s)) is None:
        return None
    rate, offset_s = fit
    return float((rate - 1) * fingerprint_s.mean() + offset_s)


def _start_lag(first_s: Array, second_s: Array) -> float | None:
    """How much later the second log starts, from the first packets of whichever is later."""
    first_s, second_s = (one[one < one[0] + REACH_S] - one[0] for one in (first_s, second_s))
    for packets in _START_PACKETS:
        if (lag_s := _lag(first_s, second_s[:packets])) is not None:
            return lag_s
        if (lead_s := _lag(second_s, first_s[:packets])) is not None:
            return -lead_s
    return None
