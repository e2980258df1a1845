"""Bytes from a file or a pipe, read by a thread so that a silent one holds up no other."""

import os
import stat
import sys
import threading
from contextlib import suppress
from enum import Enum
from pathlib import Path
from queue import Empty, Full, Queue
from typing import BinaryIO

from wislat_sim.core.errors import InputError
from wislat_sim.radios.arrays import holds_arrays
from wislat_sim.radios.records import Records
from wislat_sim.radios.source import container
from wislat_sim.runs.recordings import read_records

STANDARD_INPUT = "-"
POLL_S = 0.02
_CHUNK_BYTES = 2**16
_WAITING_CHUNKS = 32


class Event(Enum):
    """What happens to a source besides bytes."""

    #: Its writer has closed it, or it is a file that is read to its end and not followed.
    CLOSED = 1
    #: What comes next is another log from its beginning.
    REPLACED = 2


#: Arrays and archives cannot be read piece by piece, so they come as all their records.
Item = bytes | Records | Event


class Source:
    """One log. If it is followed, it may appear late, grow, be replaced, or be opened again."""

    def __init__(self, name: str, follow: bool) -> None:
        if name != STANDARD_INPUT and Path(name).is_dir():
            raise InputError(f"{name}: is a folder, and not a log")
        if name != STANDARD_INPUT and not follow and not Path(name).exists():
            raise InputError(f"{name}: no such file; --follow waits for one")
        self.name = name
        self._follow = follow
        self._items: Queue[Item | Exception] = Queue(_WAITING_CHUNKS)
        self._stopped = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def take(self) -> Item | None:
        """What came next, or None if nothing has yet."""
        try:
            item = self._items.get_nowait()
        except Empty:
            return None
        if isinstance(item, OSError):
            raise InputError(f"{self.name}: cannot be read: {item.strerror or item}")
        if isinstance(item, Exception):
            raise item
        return item

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        try:
            while not self._stopped.is_set():
                self._read_once()
                if not self._follow or self.name == STANDARD_INPUT:
                    return
                self._stopped.wait(5 * POLL_S)
        except Exception as error:  # it is raised in the thread that takes it
            self._put(error)

    def _read_once(self) -> None:
        """From opening the log until it is closed or replaced."""
        piped_in = self.name == STANDARD_INPUT
        target = sys.stdin.fileno() if piped_in else self.name
        absent = [FileNotFoundError] if self._follow else []
        with suppress(*absent), open(target, "rb", 0, closefd=not piped_in) as file:
            grows = self._follow and not piped_in and stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            if not grows and not piped_in and file.seekable():
                start = file.read(_CHUNK_BYTES)
                file.seek(0)
                if holds_arrays(start[:8]) or container(start):
                    self._put(read_records(self.name))
                    return self._put(Event.CLOSED)
            last = b""
            while not self._stopped.is_set():
                if grows and self._was_replaced(file, last):
                    return self._put(Event.REPLACED)
                if data := file.read(_CHUNK_BYTES):
                    last = data[-64:]
                    self._put(data)
                elif grows:
                    self._stopped.wait(POLL_S)
                else:
                    return self._put(Event.CLOSED)

    def _was_replaced(self, file: BinaryIO, last: bytes) -> bool:
        """Whether the bytes last read are gone, or the name is another file's and this is read."""
        end = file.tell()
        file.seek(end - len(last))
        if file.read(len(last)) != last:
            return True
        own = os.fstat(file.fileno())
        try:
            return own.st_size <= end and not os.path.samestat(own, Path(self.name).stat())
        except FileNotFoundError:
            return False

    def _put(self, item: Item | Exception) -> None:
        while not self._stopped.is_set():
            try:
                return self._items.put(item, timeout=10 * POLL_S)
            except Full:
                continue
