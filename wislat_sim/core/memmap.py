"""Arrays that live in a temporary file once they are large, as the CSI of an hour is.

They are mapped into memory and used as any other. After a pass over one, `release` hands its pages
back to the operating system, which reads them again when they are needed.
"""

import mmap
import tempfile
import weakref
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from wislat_sim.core.constants import Array

LARGE_BYTES = 8 * 2**20
_BLOCK_ROWS = 8192


class Buffer:
    """Bytes that are appended to, and then read as an array without a copy."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._file: IO[bytes] | None = None

    def add(self, data: bytes | memoryview) -> None:
        self._bytes += data
        if len(self._bytes) < LARGE_BYTES:
            return
        if self._file is None:
            with suppress(OSError):  # without a temporary folder, memory must do
                self._file = tempfile.TemporaryFile()  # noqa: SIM115, closed with this buffer
                weakref.finalize(self, self._file.close)
        self._flush()

    def array(self, kind: DTypeLike) -> Array:
        """All that was added, flat."""
        if self._file is None:
            return np.frombuffer(self._bytes, kind)
        self._flush()
        return np.frombuffer(mmap.mmap(self._file.fileno(), 0), kind)

    def _flush(self) -> None:
        if self._file is not None:
            self._file.write(self._bytes)
            self._file.flush()
            self._bytes = bytearray()


def zeros(shape: tuple[int, ...], kind: DTypeLike) -> Array:
    """As `np.zeros`. The file is written in full, so a full disk shows here and not in its use."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    if size < LARGE_BYTES:
        return np.zeros(shape, kind)
    buffer = Buffer()
    for first in range(0, size, LARGE_BYTES):
        buffer.add(bytes(min(LARGE_BYTES, size - first)))
    return buffer.array(kind).reshape(shape)


def taken(values: Array, kept: Array) -> Array:
    """`values[kept]`, for a mask (rows,)."""
    buffer = Buffer()
    for first in range(0, len(values), _BLOCK_ROWS):
        block = slice(first, first + _BLOCK_ROWS)
        buffer.add(values[block][kept[block]].tobytes())
        release(values)
    return buffer.array(values.dtype).reshape(int(kept.sum()), *values.shape[1:])


def release(*arrays: Array) -> None:
    """Free the memory of those arrays that are views of a temporary file. No content is lost."""
    for array in arrays:
        owner: object = array
        while isinstance(owner, np.ndarray | memoryview):
            owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
        if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            owner.madvise(mmap.MADV_DONTNEED)
