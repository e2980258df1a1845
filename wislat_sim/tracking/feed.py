"""One log on its way to the common clock: read, cleaned, and queued until its packets are due."""

import math
import time
from collections import deque
from dataclasses import replace

import numpy as np

from wislat_sim.core.capture import Link, select_packets
from wislat_sim.preprocess.counters import Timing
from wislat_sim.preprocess.windowed import WindowedCleaner
from wislat_sim.tracking.sources import Event, Source

#: Loggers may start this far apart, so logs are read as far ahead, and remembered as long.
REACH_S = 30.0
#: So many packets are a fingerprint of the sender's timing; see `preprocess.alignment`.
FINGERPRINT_PACKETS = 160
#: The sender is chosen from at most so many records of each log.
_SENDER_RECORDS = 20_000
#: The records of a followed log wait at most this long for their block to be complete.
_WAIT_S = 0.4


class Feed:
    """A log's packets, from its source to their release.

    Attributes:
        started: whether the sender is chosen, so that records are cleaned.
        queue: the next packets, on the log's own clock, as far as that runs without a restart.
        offset_s: from that clock to the common one. None: the queue is held until this is known.
        first_heard, heard, cleaned, held_since: `time.monotonic()` of the first records, of the
            latest, of the latest block, and of the first packets held.
    """

    def __init__(self, source: Source, cleaner: WindowedCleaner) -> None:
        self.name = cleaner.name
        self.source = source
        self.cleaner = cleaner
        self.started = False
        self.closed = False
        self.queue: deque[Link] = deque()
        self.offset_s: float | None = None
        self.first_heard = math.inf
        self.heard = self.held_since = self.cleaned = time.monotonic()
        self.restarts: deque[deque[Link]] = deque()  # a queue for each later run of the clock
        self._event: Event | None = None  # it takes effect when the records before it are cleaned
        self._released: deque[Link] = deque()  # on the common clock

    @property
    def is_held(self) -> bool:
        return self.offset_s is None and bool(self.queue)

    @property
    def can_be_placed(self) -> bool:
        fewest = 1 if self.closed else FINGERPRINT_PACKETS
        return self.is_held and sum(len(link.time_s) for link in self.queue) >= fewest

    @property
    def next_s(self) -> float:
        """The time of the next packet to be released, on the common clock."""
        if self.offset_s is None or not self.queue:
            return math.inf
        return float(self.queue[0].time_s[0]) + self.offset_s

    @property
    def newest_s(self) -> float:
        """The same for the latest packet that has a place on that clock."""
        if self.offset_s is None or not self.queue:
            return float(self._released[-1].time_s[-1]) if self._released else -math.inf
        return float(self.queue[-1].time_s[-1]) + self.offset_s

    def has_reached(self, time_s: float) -> bool:
        """Whether it has been read up to a time, or as far as is of use while it is not placed."""
        if not self.started:
            return self._event is not None or len(self.cleaner.records or ()) >= _SENDER_RECORDS
        if self.is_held and self.queue[-1].time_s[-1] - self.queue[0].time_s[0] > REACH_S:
            return self.can_be_placed
        return bool(self.restarts) or self.newest_s >= time_s

    def read(self, until_s: float) -> bool:
        """Take what has come, up to a time. Returns whether anything had."""
        came = self._restart()
        while not self.has_reached(until_s):
            if not (self._clean() or self._receive() or self._clean(hurry=self.source.follow)):
                return came
            came = True
        self.heard = time.monotonic()  # it is ahead, not silent
        return came

    def _clean(self, hurry: bool = False) -> bool:
        """Clean the next block if there is one."""
        hurry = hurry and time.monotonic() - self.cleaned > _WAIT_S
        if not self.started or (chunks := self.cleaner.take(hurry, bool(self._event))) is None:
            return False
        self.cleaned = time.monotonic()
        self.held_since = self.held_since if self.queue else self.cleaned
        for link, restarted in chunks:
            if restarted:
                self.restarts.append(deque())
            (self.restarts[-1] if self.restarts else self.queue).append(link)
        self._restart()
        return True

    def _restart(self) -> bool:
        """Go on to the clock's next run, once this one is released or is too short to be placed."""
        if not self.restarts or self.next_s < math.inf or self.can_be_placed:
            return False
        self.queue = self.restarts.popleft()
        self.offset_s = None
        self.held_since = time.monotonic()
        return True

    def _receive(self) -> bool:
        """Hand the source's next records to the cleaner, or act on the end of the log."""
        if self._event is not None:
            self.closed = self._event is Event.CLOSED
            if self._event is Event.REPLACED:
                self.cleaner.restart()
            self._event = None
            return True
        if (item := self.source.take()) is None:
            return False
        self.closed = False
        if isinstance(item, Event):
            self._event = item
        else:
            self.heard = time.monotonic()
            self.first_heard = min(self.first_heard, self.heard)
            self.cleaner.add(item)
        return True

    def place(self, offset_s: float) -> None:
        """Put the held packets on the common clock, but none before those already released."""
        self._take(self.newest_s - offset_s + 1e-7)
        self.offset_s = self.cleaner.offset_s = offset_s

    def release(self, until_s: float) -> list[Link]:
        """The queued packets before a time, on the common clock."""
        if self.offset_s is None:
            return []
        due = [_shifted(link, self.offset_s) for link in self._take(until_s - self.offset_s)]
        self._released += due
        while len(self._released) > 1 and self._released[0].time_s[-1] < until_s - REACH_S:
            self._released.popleft()
        return due

    def _take(self, local_s: float) -> list[Link]:
        """Remove the packets before a time of the log's own clock from the queue."""
        taken = []
        while self.queue and self.queue[0].time_s[0] < local_s:
            link = self.queue.popleft()
            count = int(np.searchsorted(link.time_s, local_s))
            taken.append(select_packets(link, slice(count)))
            if count < len(link.time_s):
                self.queue.appendleft(select_packets(link, slice(count, None)))
        return taken

    def timing(self, first_s: float, last_s: float) -> Timing:
        """The times that its card read between two times, all on the common clock."""
        queued = [] if self.offset_s is None else [_shifted(q, self.offset_s) for q in self.queue]
        timing = Timing.of(*self._released, *queued)
        return timing.select((timing.time_s >= first_s) & (timing.time_s < last_s))


def _shifted(link: Link, offset_s: float) -> Link:
    assumed_s = tuple((first + offset_s, last + offset_s) for first, last in link.assumed_s)
    return replace(link, time_s=link.time_s + offset_s, assumed_s=assumed_s)
