"""The records of one log as they come: from a finished file, a growing one, a pipe or a wire."""

import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from queue import Empty, Full, Queue
from typing import BinaryIO

from wislat_sim.core.errors import InputError
from wislat_sim.radios.records import Records
from wislat_sim.radios.source import BLOCK_BYTES, STANDARD_INPUT, read_blocks, unreadable
from wislat_sim.radios.stream import NoRecordError, stream_file, stream_records
from wislat_sim.radios.wire import Wire, name_of

POLL_S = 0.02
_WAITING_PIECES = 8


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
        name = name_of(source)
        self._path = Path(name)
        self._follow = follow and name != STANDARD_INPUT
        if self._path.is_dir():
            raise InputError(f"{name}: is a folder, and not a log")
        if name != STANDARD_INPUT and not follow and not self._path.exists():
            raise InputError(f"{name}: no such file; --follow waits for one")
        self._stopped = threading.Event()
        self._items = self._followed(name) if self._follow else self._once(name)
        if isinstance(source, Wire):
            self._items = stream_records(name, source.blocks())
        self._queue: Queue[Records | Event | Exception] | None = None
        if follow or not self._path.is_file():
            self._queue = Queue(_WAITING_PIECES)
            threading.Thread(target=self._fill, args=[self._queue], daemon=True).start()

    def take(self) -> Records | Event | None:
        """What came next, or None if nothing has yet."""
        try:
            item = self._queue.get_nowait() if self._queue else next(self._items, None)
        except Empty:
            return None
        if isinstance(item, Exception):
            raise item
        return item

    def stop(self) -> None:
        self._stopped.set()

    def _fill(self, queue: Queue[Records | Event | Exception]) -> None:
        def put(item: Records | Event | Exception) -> bool:
            while not self._stopped.is_set():
                with suppress(Full):
                    queue.put(item, timeout=10 * POLL_S)
                    return True
            return False

        try:
            all(map(put, self._items))
        except Exception as error:  # it is raised in the thread that takes it
            put(unreadable(self._path, error) if isinstance(error, OSError) else error)

    def _once(self, name: str) -> Iterator[Records | Event]:
        yield from stream_file(name)
        yield Event.CLOSED

    def _followed(self, name: str) -> Iterator[Records | Event]:
        """Log after log under one name. One that ends before its first record is passed over."""
        while not self._stopped.is_set():
            if self._path.exists():
                grows = self._path.is_file()
                blocks = self._growing_blocks() if grows else read_blocks(name)
                with suppress(NoRecordError):
                    yield from stream_records(name, blocks)
                yield Event.REPLACED if grows else Event.CLOSED
            self._stopped.wait(5 * POLL_S)

    def _growing_blocks(self) -> Iterator[bytes]:
        """The file's bytes as they are written, until another file takes its place."""
        with suppress(FileNotFoundError), self._path.open("rb", 0) as file:
            last = b""
            while not (self._stopped.is_set() or self._was_replaced(file, last)):
                if block := file.read(BLOCK_BYTES):
                    last = block[-64:]
                    yield block
                else:
                    self._stopped.wait(POLL_S)

    def _was_replaced(self, file: BinaryIO, last: bytes) -> bool:
        """Whether the bytes last read are gone, or the name is another file's and this is read."""
        end = file.tell()
        file.seek(end - len(last))
        if file.read(len(last)) != last:
            return True
        opened = os.fstat(file.fileno())
        try:
            return opened.st_size <= end and not os.path.samestat(opened, self._path.stat())
        except FileNotFoundError:
            return False
