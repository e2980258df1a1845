"""Arrays that live in a temporary file once they are large, as the CSI of an hour is.

They are mapped into memory and used as any other. After a pass over one, `release` hands its pages
back to the operating system, which reads them again when they are needed.
"""

import mmap
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from wislat_sim.core.constants import Array

LARGE_BYTES = 8 * 2**20
_BLOCK_ROWS = 8192

# Once glibc has freed a block of this size, it reuses smaller ones, and spares their page faults.
np.empty(24 * 2**20, np.uint8)


class GrowingArray:
    """An array that grows along its first axis, and is then read without a copy.

    The second axis, such as that of antennas, is padded with zeros to the longest so far.
    """

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._file: IO[bytes] | None = None
        self._empty: Array = np.empty(0)
        self._rows = 0

    def add(self, values: Array) -> None:
        """Append rows (rows, ...)."""
        if self._rows and values.shape[1:2] > self._empty.shape[1:2]:
            narrow = self.array()
            self._bytes = bytearray()
            self._file = None
            self._rows = 0
            for block in np.array_split(narrow, len(narrow) // _BLOCK_ROWS + 1):
                self.add(_padded(block, values.shape[1]))
        elif self._rows and values.shape[1:2] < self._empty.shape[1:2]:
            values = _padded(values, self._empty.shape[1])
        self._empty = values[:0].copy()
        self._rows += len(values)
        self._bytes += np.ascontiguousarray(values).ravel().data
        if len(self._bytes) < LARGE_BYTES:
            return
        if self._file is None:
            with suppress(OSError):  # without a temporary folder, memory must do
                self._file = tempfile.TemporaryFile()  # noqa: SIM115, closed with this array
                weakref.finalize(self, self._file.close)
        self._flush()

    def array(self) -> Array:
        """All that was added."""
        self._flush()
        content = self._bytes if self._file is None else mmap.mmap(self._file.fileno(), 0)
        return np.frombuffer(content, self._empty.dtype).reshape(self._rows, *self._empty.shape[1:])

    def _flush(self) -> None:
        if self._file is not None:
            self._file.write(self._bytes)
            self._file.flush()
            self._bytes = bytearray()


def zeros(shape: tuple[int, ...], kind: DTypeLike) -> Array:
    """As `np.zeros`. The file is written in full, so a full disk shows here and not in its use."""
    growing = GrowingArray()
    for first in range(0, max(shape[0], 1), _BLOCK_ROWS):
        growing.add(np.zeros((min(_BLOCK_ROWS, shape[0] - first), *shape[1:]), kind))
    return growing.array()


def _padded(values: Array, length: int) -> Array:
    return np.pad(values, [(0, 0), (0, length - values.shape[1]), *[(0, 0)] * (values.ndim - 2)])


def blocks(array: Array) -> Iterator[Array]:
    """An array's successive rows (rows, ...), with little of it in memory at a time."""
    for first in range(0, max(len(array), 1), 4 * _BLOCK_ROWS):
        yield array[first : first + 4 * _BLOCK_ROWS]
        release(array)


def release(*arrays: Array) -> None:
    """Free the memory of those arrays that are views of a temporary file. No content is lost."""
    for array in arrays:
        owner: object = array
        while isinstance(owner, np.ndarray | memoryview):
            owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
        if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            owner.madvise(mmap.MADV_DONTNEED)
