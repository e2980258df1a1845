"""One log on its way to the common clock: read, filtered, held until placed, and queued."""

import math
import time
from collections import deque

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.radios.stream import RecordStream
from wislat_sim.tracking.packets import PacketFilter, Packets, SenderChoice
from wislat_sim.tracking.sources import Event, Source

#: Loggers may start this far apart, so logs are read as far ahead, and remembered as long.
REACH_S = 30.0
#: So many packets are a fingerprint of the sender's timing; see `doppler.clocks`.
FINGERPRINT_PACKETS = 160


class Feed:
    """A log's packets, from its source to their release.

    Attributes:
        held: packets on the log's own clock, while that has no place on the common one.
        offset_s: from the own clock to the queue's. None: not placed, at first or after a restart.
        slip_s: from the queue's clock to the common one; it takes up the drift.
        proven: its clock has been matched with another log's.
        heard, held_since: `time.monotonic()` of the latest packets, and of the first held.
    """

    def __init__(
        self, name: str, follow: bool, sender: SenderChoice, rate_hz: float | None
    ) -> None:
        self.name = name
        self.filter = PacketFilter(name, sender, rate_hz)
        self.held: list[Packets] = []
        self.offset_s: float | None = None
        self.slip_s = 0.0
        self.proven = False
        self.closed = False
        self.heard = self.held_since = time.monotonic()
        self._follow = follow
        self._newest_s = -math.inf
        self._after_restart: list[Packets] = []  # these wait until the held packets are placed
        self._queue: deque[Packets] = deque()
        self._released: deque[Array] = deque()
        self._stream = RecordStream(name)
        self._source = Source(name, follow)

    @property
    def newest_s(self) -> float:
        """The latest placed packet's time on the common clock."""
        return self._newest_s + self.slip_s

    @property
    def next_s(self) -> float:
        """The same for the next packet to be released."""
        return float(self._queue[0].time_s[0]) + self.slip_s if self._queue else math.inf

    @property
    def held_s(self) -> Array:
        return np.concatenate([np.empty(0), *(packets.time_s for packets in self.held)])

    @property
    def can_be_placed(self) -> bool:
        count = sum(len(packets.time_s) for packets in self.held)
        return count >= FINGERPRINT_PACKETS or (count > 0 and self.closed)

    def has_reached(self, time_s: float) -> bool:
        """Whether it has been read up to a time, or for as long if it is not placed."""
        if self._after_restart:
            return True
        if self.held:
            return bool(self.held[-1].time_s[-1] - self.held[0].time_s[0] > REACH_S)
        return self.newest_s >= time_s

    def read(self, until_s: float) -> bool:
        """Take what has come, up to a time. Returns whether anything had."""
        came = False
        while not self.has_reached(until_s):
            if (item := self._source.take()) is None:
                return came
            came = True
            self.closed = item is Event.CLOSED
            if isinstance(item, Event):
                self._end(item)
            elif records := self._stream.feed(item) if isinstance(item, bytes) else item:
                self._take(self.filter.take(records))
        self.heard = time.monotonic()  # it is ahead, not silent
        return came

    def _end(self, event: Event) -> None:
        self._take(self.filter.flush())
        unknown = not self._follow and not self.filter.records
        if (self._stream.format or unknown) and (records := self._stream.close()) is not None:
            self._take(self.filter.take(records))
        self._take(self.filter.flush())
        self._stream = RecordStream(self.name)
        if event is Event.REPLACED:
            self.filter.restart()
        if not self._follow and not self.held and math.isinf(self._newest_s):
            causes = "; ".join(map(str, self.filter.notices))
            raise InputError(causes or f"{self.name}: no usable packet")

    def _take(self, pieces: list[Packets]) -> None:
        for packets in pieces:
            self.heard = time.monotonic()
            if self._after_restart or (packets.restarted and self.can_be_placed):
                self._after_restart.append(packets)
                continue
            if packets.restarted:
                if self.offset_s is not None:
                    text = "its recording restarts; left out until its new clock is placed"
                    self.filter.notices.append(Notice("receiver-lost", text).about(self.name))
                self.offset_s = None
                self.held = []
            if self.offset_s is None:
                self.held_since = self.held_since if self.held else self.heard
                self.held.append(packets)
            else:
                self._enqueue(packets, self.offset_s)

    def place(self, offset_s: float) -> None:
        """Queue the held packets; the offset leads from their clock to the common one."""
        self.offset_s = offset_s - self.slip_s
        for packets in self.held:
            self._enqueue(packets, self.offset_s)
        self.held = []
        waiting, self._after_restart = self._after_restart, []
        self._take(waiting)

    def _enqueue(self, packets: Packets, offset_s: float) -> None:
        time_s = packets.time_s + offset_s
        first = int(np.searchsorted(time_s, self._newest_s, side="right"))
        if first < len(time_s):
            self._queue.append(packets._replace(time_s=time_s).part(slice(first, None)))
            self._newest_s = float(time_s[-1])

    def release(self, until_s: float) -> list[Packets]:
        """The queued packets before a time, on the common clock."""
        released = []
        while self.next_s < until_s:
            packets = self._queue.popleft()
            time_s = packets.time_s + self.slip_s
            count = int(np.searchsorted(time_s, until_s))
            if count < len(time_s):
                self._queue.appendleft(packets.part(slice(count, None)))
            released.append(packets._replace(time_s=time_s).part(slice(count)))
            self._released.append(packets.time_s[:count])
        while self._released and self._released[0][-1] + self.slip_s < until_s - REACH_S:
            self._released.popleft()
        return released

    def times_s(self, first_s: float, last_s: float) -> Array:
        """Its placed packets' times between two times, all on the common clock."""
        queued = (packets.time_s for packets in self._queue)
        time_s = np.concatenate([np.empty(0), *self._released, *queued]) + self.slip_s
        return np.asarray(time_s[(time_s >= first_s) & (time_s < last_s)])

    def stop(self) -> None:
        self._source.stop()
