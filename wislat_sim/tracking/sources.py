"""The records of one log as they come: from a finished file, a growing one, a pipe or a wire."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from itertools import takewhile
from pathlib import Path
from queue import Queue
from typing import BinaryIO

import numpy as np

from wislat_sim.core.errors import InputError
from wislat_sim.files.logs import Paths, find_logs
from wislat_sim.preprocess.clock import unwrapped
from wislat_sim.radios import source as files
from wislat_sim.radios.arrays.containers import kind_of
from wislat_sim.radios.esp32 import read as esp32
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.records import Records
from wislat_sim.radios.stream import NoRecordError, recognise, stream_file, stream_records
from wislat_sim.radios.wire import Wire, is_wire

POLL_S = 0.02
_WAITING_PIECES = 8
#: A logger writes what it has at least this often.
_IDLE_S = 2.0


class Event(Enum):
    """What happens to a source besides records."""

    #: Its writer has closed it, or it is a file that is read to its end and not followed.
    CLOSED = 1
    #: What comes next is another log from its beginning.
    REPLACED = 2


class Source:
    """One log. If it is followed, it may appear late, grow, be replaced, or be opened again.

    A finished file is read on demand. Any other source may keep its reader waiting, so a thread
    does the waiting, and a silent receiver holds up no other.
    """

    def __init__(self, source: str | Wire, follow: bool) -> None:
        name = str(source)
        self._path = Path(name)
        self.follow = follow and name != files.STANDARD_INPUT
        if self._path.is_dir():
            raise InputError(f"{name}: is a folder, and not a log")
        if name != files.STANDARD_INPUT and not follow and not self._path.exists():
            raise InputError(f"{name}: no such file; --follow waits for one")
        self._heard: float | None = None  # `time.monotonic()` of the latest records
        self._files = 0  # so many have been open under this name since then
        self._stopped = threading.Event()
        self._items = self._followed(name) if self.follow else self._once(name)
        if isinstance(source, Wire):
            self._items = stream_records(name, source.blocks())
        self._waits = follow or not self._path.is_file()
        self._queue: Queue[Records | Event | Exception] = Queue(_WAITING_PIECES)
        if self._waits:
            threading.Thread(target=self._fill, daemon=True).start()

    def take(self) -> Records | Event | None:
        """What came next, or None if nothing has yet."""
        if not self._waits:
            return next(self._items, None)
        item = None if self._queue.empty() else self._queue.get()
        if isinstance(item, Exception):
            raise item
        return item

    def stop(self) -> None:
        self._stopped.set()
        while not self._queue.empty():  # the thread may be waiting for room
            self._queue.get()

    def _fill(self) -> None:
        try:
            for item in takewhile(lambda _: not self._stopped.is_set(), self._items):
                self._queue.put(item)
        except Exception as error:  # it is raised in the thread that takes it
            self._queue.put(
                files.unreadable(self._path, error) if isinstance(error, OSError) else error
            )

    def _once(self, name: str) -> Iterator[Records | Event]:
        yield from stream_file(name)
        yield Event.CLOSED

    def _followed(self, name: str) -> Iterator[Records | Event]:
        """A file as it grows, or a pipe each time it is opened; one may close before a record."""
        while not self._stopped.is_set():
            if self._path.is_file():
                finished = kind_of(name) or files.first_bytes(name).startswith(files.GZIP)
                yield from self._once(name) if finished else self._growing(name)
                return
            if self._path.exists():
                with suppress(NoRecordError):
                    yield from stream_records(name, files.read_blocks(name))
                yield Event.CLOSED
            self._stopped.wait(5 * POLL_S)

    def _growing(self, name: str) -> Iterator[Records | Event]:
        """A new file under this name goes on with the log, unless its clock shows otherwise."""
        latest_us = np.empty(0, np.int64)
        for records in filter(len, stream_records(name, self._growing_blocks())):
            if self._heard is not None and self._files > 1:
                steps_us = np.diff(np.r_[latest_us, records.clock_us[:2]])
                step_s = np.abs(unwrapped(steps_us, records.clock_bits)).max() / 1e6
                if step_s > time.monotonic() - self._heard + _IDLE_S:
                    yield Event.REPLACED
            latest_us = records.clock_us[-1:]
            self._heard = time.monotonic()
            self._files = 1
            yield records

    def _growing_blocks(self) -> Iterator[bytes]:
        """The bytes of each file that takes this name, as they are written, unless it is no log."""
        while not self._stopped.wait(POLL_S):
            with suppress(FileNotFoundError), self._path.open("rb", 0) as file:
                self._files += 1
                last = b""
                while not (self._stopped.is_set() or self._was_replaced(file, last)):
                    if block := file.read(files.BLOCK_BYTES):
                        last = block[-64:]
                        yield block
                    elif last and self._heard is None and self._is_no_log():
                        return
                    else:
                        self._stopped.wait(POLL_S)

    def _is_no_log(self) -> bool:
        """Whether the file has come to rest, and holds neither a log's start nor a board's."""
        start = files.first_bytes(self._path)
        begins = recognise(start) or start.startswith(pcap.OPENINGS) or esp32.BOOTING.search(start)
        return not begins and time.time() - self._path.stat().st_mtime > _IDLE_S

    def _was_replaced(self, file: BinaryIO, last: bytes) -> bool:
        """Whether the bytes last read are gone, or the name is another file's and this is read."""
        end = file.tell()
        file.seek(end - len(last))
        if file.read(len(last)) != last:
            return True
        opened = os.fstat(file.fileno())
        with suppress(FileNotFoundError):
            return opened.st_size <= end and not os.path.samestat(opened, self._path.stat())
        return False


def find_sources(sources: Paths) -> list[str]:
    """Serial devices and UDP ports as they are named, and the rest as `find_logs` gives them."""
    given = map(str, [sources] if isinstance(sources, str | os.PathLike) else sources)
    names = [name for one in given for name in ([one] if is_wire(one) else find_logs(one))]
    for name in names:
        if sum(Path(other).absolute() == Path(name).absolute() for other in names) > 1:
            raise InputError(f"{name}: is given twice; each receiver needs its own log")
    return names


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Ctrl-C and a request to terminate only set an event, so that the folder is written whole."""
    stop = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = [signal.signal(number, lambda *_: stop.set()) for number in signals]
    try:
        yield stop
    finally:
        for number, handler in zip(signals, before):
            signal.signal(number, handler)
