"""Several logs, finished or growing, as one stream of packets on the first log's clock.

The logs' first packets are checked and aligned as `solve` does it with whole logs. From then on
the same fingerprints of packet timing correct each clock's drift, and align a log again after a
restart. Where the timing proves nothing, a followed log is aligned by when its packets arrive.
"""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core.capture import Capture, Link, concatenate_links, select_packets
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice, code_of
from wislat_sim.detectors.live.detector import HOP_S, LONGEST_SILENCE_S
from wislat_sim.preprocess import health
from wislat_sim.preprocess.alignment import EPOCH_S, clock_lag_s, common_times
from wislat_sim.preprocess.counters import Timing
from wislat_sim.preprocess.segments import split_link
from wislat_sim.preprocess.senders import by_address, choose_senders
from wislat_sim.tracking.feed import FINGERPRINT_PACKETS, REACH_S, Feed
from wislat_sim.tracking.sources import POLL_S

#: Clocks drift apart by up to 2 ms in this many hops.
_DRIFT_HOPS = 64
#: A followed log holds the others up for at most this many times the patience while it is placed.
_PLACING_PATIENCE = 3
#: Logs whose first packets arrive within this long of each other have a common start.
_TOGETHER_S = 0.15
#: Followed logs are heard for this long before their sender is chosen.
_LISTENING_S = 1.0
_SILENCE_TOLD_S = 5.0
#: A tracker that keeps up with its logs is less than this far behind them.
_TOLD_BEHIND_S = 3.0
#: A log is taken if it is usable for this long. The monitor judges the rest.
_OPENING_S = 2.0
_FINGERPRINT = slice(FINGERPRINT_PACKETS)


class HopPackets(NamedTuple):
    """Each log's packets in the hop that ends at `until_s`; no more will come before that time."""

    until_s: float
    packets: list[list[Link]]


class Merge:
    """The logs of one site.

    Attributes:
        openings: the first packets of the logs that had begun when they were aligned.

    Args:
        offsets_s: when each log's first packet came, on any one clock.
        patience_s: a followed log that is silent for this long is not waited for.
    """

    def __init__(
        self, feeds: list[Feed], follow: bool, offsets_s: Sequence[float] | None, patience_s: float
    ) -> None:
        if offsets_s is not None and (
            len(offsets_s) != len(feeds) or not np.isfinite(offsets_s).all()
        ):
            raise InputError(f"--offsets-s: needs a finite number for each of {len(feeds)} logs")
        self.feeds = feeds
        self._notices: list[str] = []
        self.openings: list[Link] = []
        self._follow = follow
        self._may_put_off = False  # finished logs that share their timing can be aligned later
        self._offsets_s = offsets_s
        self._patience_s = patience_s
        self._hop: int | None = None
        self._tried_s: dict[Feed, float] = {}
        self._silence_told = False

    def hops(self, stop: threading.Event) -> Iterator[HopPackets | None]:
        """Hop after hop, until all logs have ended or `stop` is set. None: nothing came yet."""
        while not stop.is_set():
            came = [feed.read(self._now_s + REACH_S) for feed in self.feeds]
            if not all(feed.started for feed in self.feeds):
                came.append(self._choose_sender())
            elif self._hop is None:
                self._begin()
            else:
                self._place_again()
            if (due := self._due()) is not None:
                self._silence_told = False
                yield due
            elif all(feed.closed and not feed.queue and not feed.restarts for feed in self.feeds):
                return
            elif not any(came):
                self._tell_silence()
                yield None
                stop.wait(POLL_S if self._follow else POLL_S / 10)
        if (behind_s := max(feed.newest_s for feed in self.feeds) - self._now_s) > _TOLD_BEHIND_S:
            text = f"stopped at least {behind_s:.0f} s before the end of the logs"
            self._notices.append(Notice("records-left-out", f"{text}; that part is not tracked"))

    def take_notices(self) -> Iterator[str]:
        """The warnings since the last call."""
        for notices in (*(feed.cleaner.notices for feed in self.feeds), self._notices):
            yield from notices
            notices.clear()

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

    def _choose_sender(self) -> bool:
        """Start the cleaning, once the logs' first records show whom all of them hear."""
        logs = {feed: log for feed in self.feeds if (log := feed.cleaner.records) is not None}
        heard_s = max((time.monotonic() - feed.first_heard for feed in logs), default=0.0)
        ended = all(feed.has_reached(0.0) for feed in self.feeds)
        if not ended and not (self._follow and heard_s > _LISTENING_S):
            return False
        wanted = self.feeds[0].cleaner.sender
        senders, notes = choose_senders(list(logs.values()), wanted)
        self._notices += notes
        chosen = dict(zip(logs, senders))
        for feed in self.feeds:
            feed.cleaner.sender = chosen.get(feed, next(filter(None, senders), wanted))
            feed.started = True
            if feed in logs:
                by_address(logs[feed], chosen[feed], [])  # refuses a sender that it does not hear
        return True

    def _begin(self) -> None:
        """Check and align the logs that have begun, with the first one's first packet at time 0."""
        ready = [feed for feed in self.feeds if feed.can_be_placed]
        if not ready:
            return
        last_chance = self._is_read() or self._has_waited(min(ready, key=lambda f: f.held_since))
        if not last_chance and not (self._follow and len(ready) == len(self.feeds)):
            return
        links = [concatenate_links(feed.queue) for feed in ready]
        times, warnings = self._aligned(ready, links)
        guessed = {"common-start-assumed", "shared-clock"} & set(map(code_of, warnings))
        if guessed and not last_chance:
            return
        # A piece that a restart cut short says too little about its log.
        _check_openings([link for feed, link in zip(ready, links) if not feed.restarts])
        self.openings = [replace(link, time_s=time_s) for link, time_s in zip(links, times)]
        self._notices += warnings
        self._may_put_off = not (guessed or self._follow)
        first = Timing.of(links[0])
        for feed, link, time_s in zip(ready, links, times):
            # The first packets alone give the offset, so that no row depends on later ones.
            by_timing = feed is not ready[0] and not guessed and self._offsets_s is None
            fingerprint = Timing.of(link).select(_FINGERPRINT)
            lag_s = clock_lag_s(first, fingerprint) if by_timing else None
            feed.place(float(time_s[0] - link.time_s[0]) if lag_s is None else lag_s)
        self._hop = math.floor(min(time_s[0] for time_s in times) / HOP_S) + 1

    def _aligned(self, feeds: list[Feed], links: list[Link]) -> tuple[list[Array], list[str]]:
        """The links' times on the common clock, and warnings."""
        if self._offsets_s is not None:
            stated = dict(zip(self.feeds, np.subtract(self._offsets_s, self._offsets_s[0])))
            return [link.time_s + stated[feed] for feed, link in zip(feeds, links)], []
        arrivals_s = [feed.first_heard for feed in feeds]
        if self._follow and np.ptp(arrivals_s) > _TOGETHER_S:
            # Their arrival is a time of day for the logs that have none.
            today_s = time.time() - time.monotonic()
            links = [
                link if (link.start_s or 0) > EPOCH_S else replace(link, start_s=today_s + at_s)
                for link, at_s in zip(links, arrivals_s)
            ]
        return common_times(Capture(tuple(links)), refuse=not self._follow)

    def _place_again(self) -> None:
        """Place each log that has begun late or restarted."""
        for feed in self.feeds:
            if not feed.can_be_placed or self._is_put_off(feed):
                continue
            last_chance = self._is_read() or self._has_waited(feed)
            if (offset_s := self._matched(feed)) is not None:
                feed.place(offset_s)
            elif last_chance and self._may_put_off and self._others_go_on(feed):
                self._tried_s[feed] = self._now_s  # its packets may belong to a later time
            elif last_chance:
                self._place_by_guess(feed)

    def _place_by_guess(self, feed: Feed) -> None:
        """A followed log's latest packet is as late as the others'. Else no time was lost."""
        offset_s = max(feed.newest_s, self._now_s) - feed.queue[0].time_s[0]
        if self._follow:
            latest = max(self.feeds, key=lambda one: (one.offset_s is not None, one.cleaned))
            heard_s = latest.newest_s + feed.cleaned - latest.cleaned
            offset_s = max(heard_s, self._now_s) - feed.queue[-1].time_s[-1]
        feed.place(offset_s)
        guess = "its arrival" if self._follow else "no lost time"
        text = f"no packet timing shared with the other logs, so it is placed by {guess}"
        self._notices.append(Notice("common-start-assumed", text).about(feed.name))

    def _is_put_off(self, feed: Feed) -> bool:
        tried_s = self._tried_s.get(feed, -math.inf)
        return self._now_s < tried_s + REACH_S / 2 and self._others_go_on(feed)

    def _others_go_on(self, feed: Feed) -> bool:
        return any(other.next_s < math.inf for other in self.feeds if other is not feed)

    def _matched(self, feed: Feed) -> float | None:
        """The offset that lays a log's first held packets on another log's, if any does."""
        fingerprint = Timing.of(*feed.queue).select(_FINGERPRINT)
        for other in self.feeds:
            packets = other.timing(self._now_s - REACH_S, self._now_s + REACH_S)
            if other is not feed and (lag_s := clock_lag_s(packets, fingerprint)) is not None:
                return lag_s
        return None

    def _correct_drift(self) -> None:
        """Each log follows the first that is heard, by their latest packets."""
        latest = {feed: feed.timing(self._now_s - 3, self._now_s) for feed in self.feeds}
        heard = [feed for feed, one in latest.items() if len(one.time_s) >= FINGERPRINT_PACKETS]
        for feed in heard[1:] if self._offsets_s is None else ():
            fingerprint = latest[feed].select(_FINGERPRINT)
            lag_s = clock_lag_s(heard[0].timing(self._now_s - 6, self._now_s), fingerprint)
            if lag_s is not None and feed.offset_s is not None:
                feed.offset_s += lag_s

    def _due(self) -> HopPackets | None:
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
        ended = [feed for feed in behind if feed.closed or feed.restarts or feed.is_held]
        if len(ended) < len(behind) == len(self.feeds):
            return None
        if hop % _DRIFT_HOPS == 0:
            self._correct_drift()
        self._hop = hop + 1
        return HopPackets(until_s, [feed.release(until_s) for feed in self.feeds])

    def _is_awaited(self, feed: Feed) -> bool:
        if not feed.is_held:
            return not feed.queue if feed.restarts else not self._is_silent(feed)
        if self._is_put_off(feed) or self._has_waited(feed):
            return False
        return feed.can_be_placed or not self._is_silent(feed)

    def _tell_silence(self) -> None:
        silent_s = time.monotonic() - max(feed.heard for feed in self.feeds)
        if silent_s > _SILENCE_TOLD_S and not self._silence_told:
            self._silence_told = True
            names = ", ".join(feed.name for feed in self.feeds)
            text = f"no packets come from any receiver ({names}); waiting"
            self._notices.append(Notice("receiver-lost", text))


def _check_openings(links: list[Link]) -> None:
    """Refuse logs as `solve` would, unless they begin well."""
    health.check_distinct(links)
    for link in links:
        count = np.searchsorted(link.time_s, link.time_s[0] + _OPENING_S)
        try:
            health.check_link(split_link(select_packets(link, slice(count))))
        except InputError:
            health.check_link(split_link(link))
