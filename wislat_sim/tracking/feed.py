"""One log on its way to the common clock: read, cleaned, held until it is aligned, and queued."""

import math
import time
from collections import deque
from dataclasses import replace

import numpy as np

from wislat_sim.core.capture import Link, select_packets
from wislat_sim.preprocess.counters import Timing
from wislat_sim.preprocess.windowed import Chunk, WindowedCleaner
from wislat_sim.radios.wire import Wire, name_of
from wislat_sim.tracking.sources import Event, Source

#: Loggers may start this far apart, so logs are read as far ahead, and remembered as long.
REACH_S = 30.0
#: So many packets are a fingerprint of the sender's timing; see `preprocess.alignment`.
FINGERPRINT_PACKETS = 160
#: The sender is chosen from at most so many records of each log.
_SENDER_RECORDS = 20_000
#: The records of a followed log wait at most this long for their block to be complete.
_WAIT_S = 0.1


class Feed:
    """A log's packets, from its source to their release.

    Attributes:
        started: whether the sender is chosen, so that records are cleaned.
        held: packets on the log's local clock, while that has no place on the common one.
        offset_s: from the local clock to the queue's. None: not known, at first or after a restart.
        drift_s: from the queue's clock to the common one.
        first_heard, heard, held_since: `time.monotonic()` of the first records, of the latest, and
            of the first packets held.
    """

    def __init__(
        self, source: str | Wire, follow: bool, sender: str | None, rate_hz: float | None
    ) -> None:
        self.name = name_of(source)
        self.cleaner = WindowedCleaner(self.name, sender, rate_hz)
        self.started = False
        self.held: list[Link] = []
        self.offset_s: float | None = None
        self.drift_s = 0.0
        self.closed = False
        self.first_heard = math.inf
        self.heard = self.held_since = self._cleaned = time.monotonic()
        self._follow = follow
        self._newest_s = -math.inf
        self._event: Event | None = None  # it takes effect when the records before it are cleaned
        self._after_restart: list[Chunk] = []  # these wait until the held packets are placed
        self._queue: deque[Link] = deque()
        self._stamps: deque[Timing] = deque()  # the times that the card read, on the queue's clock
        self._source = Source(source, follow)

    @property
    def newest_s(self) -> float:
        """The latest placed packet's time on the common clock."""
        return self._newest_s + self.drift_s

    @property
    def next_s(self) -> float:
        """The same for the next packet to be released."""
        return float(self._queue[0].time_s[0]) + self.drift_s if self._queue else math.inf

    @property
    def held_timing(self) -> Timing:
        return Timing.joined([Timing.of(link) for link in self.held])

    @property
    def restarts(self) -> bool:
        """Whether the log's clock restarts after the held packets."""
        return bool(self._after_restart)

    @property
    def can_be_placed(self) -> bool:
        count = sum(len(link.time_s) for link in self.held)
        return count >= FINGERPRINT_PACKETS or (count > 0 and self.closed)

    def has_reached(self, time_s: float) -> bool:
        """Whether it has been read up to a time, or as far as is of use while it is not placed."""
        if not self.started:
            return self._event is not None or len(self.cleaner.records or ()) >= _SENDER_RECORDS
        if self.held:
            return self.restarts or self.held[-1].time_s[-1] - self.held[0].time_s[0] > REACH_S
        return self.newest_s >= time_s

    def read(self, until_s: float) -> bool:
        """Take what has come, up to a time. Returns whether anything had."""
        came = False
        while not self.has_reached(until_s):
            if not (self._clean() or self._receive() or self._clean(hurry=self._follow)):
                return came
            came = True
        self.heard = time.monotonic()  # it is ahead, not silent
        return came

    def _clean(self, hurry: bool = False) -> bool:
        """Clean the next block if there is one."""
        hurry = hurry and time.monotonic() - self._cleaned > _WAIT_S
        if not self.started or (chunks := self.cleaner.take(hurry, bool(self._event))) is None:
            return False
        self._cleaned = time.monotonic()
        self._take(chunks)
        return True

    def _receive(self) -> bool:
        """Hand the source's next records to the cleaner, or act on the end of the log."""
        if self._event is not None:
            self.closed = self._event is Event.CLOSED
            if self._event is Event.REPLACED:
                self.cleaner.restart()
            self._event = None
            return True
        if (item := self._source.take()) is None:
            return False
        self.closed = False
        if isinstance(item, Event):
            self._event = item
        else:
            self.heard = time.monotonic()
            self.first_heard = min(self.first_heard, self.heard)
            self.cleaner.add(item)
        return True

    def _take(self, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            if self._after_restart or (chunk.restarted and self.can_be_placed):
                self._after_restart.append(chunk)
                continue
            if chunk.restarted:
                self.offset_s = None
                self.held = []
            if self.offset_s is None:
                self.held_since = self.held_since if self.held else time.monotonic()
                self.held.append(chunk.link)
            else:
                self._enqueue(chunk.link, self.offset_s)

    def place(self, offset_s: float) -> None:
        """Queue the held packets; the offset leads from their clock to the common one."""
        self.offset_s = offset_s - self.drift_s
        for link in self.held:
            self._enqueue(link, self.offset_s)
        self.held = []
        waiting, self._after_restart = self._after_restart, []
        self._take(waiting)

    def _enqueue(self, link: Link, offset_s: float) -> None:
        time_s = link.time_s + offset_s
        first = int(np.searchsorted(time_s, self._newest_s, side="right"))
        if first < len(time_s):
            self._queue.append(select_packets(replace(link, time_s=time_s), slice(first, None)))
            self._newest_s = float(time_s[-1])
            if not link.assumed_s:
                self._stamps.append(Timing.of(self._queue[-1]))

    def release(self, until_s: float) -> list[Link]:
        """The queued packets before a time, on the common clock."""
        released = []
        while self.next_s < until_s:
            link = self._queue.popleft()
            time_s = link.time_s + self.drift_s
            count = int(np.searchsorted(time_s, until_s))
            if count < len(time_s):
                self._queue.appendleft(select_packets(link, slice(count, None)))
            released.append(select_packets(replace(link, time_s=time_s), slice(count)))
        while self._stamps and self._stamps[0].time_s[-1] + self.drift_s < until_s - REACH_S:
            self._stamps.popleft()
        return released

    def timing(self, first_s: float, last_s: float) -> Timing:
        """The times that its card read between two times, all on the common clock."""
        timing = Timing.joined(list(self._stamps)).shifted(self.drift_s)
        return timing.select((timing.time_s >= first_s) & (timing.time_s < last_s))

    def stop(self) -> None:
        self._source.stop()
