"""Arrays that live in a temporary file once they are large, as the CSI of an hour is.

They are mapped into memory and used as any other. A thread keeps handing their pages back to the
operating system, which reads them again when they are needed, so only those in use count.
"""

import mmap
import tempfile
import threading
import time
import weakref
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from wislat_sim.core.constants import Array

LARGE_BYTES = 8 * 2**20
_TRIM_S = 0.05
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
        mapping = mmap.mmap(self._file.fileno(), 0)
        if hasattr(mmap, "MADV_DONTNEED"):
            threading.Thread(target=_trim, args=[weakref.ref(mapping)], daemon=True).start()
        return np.frombuffer(mapping, kind)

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
    return buffer.array(values.dtype).reshape(int(kept.sum()), *values.shape[1:])


def _trim(reference: "weakref.ref[mmap.mmap]") -> None:
    """Until the mapping is gone. It is shared with its file, so no content is lost."""
    while (mapping := reference()) is not None:
        mapping.madvise(mmap.MADV_DONTNEED)
        del mapping
        time.sleep(_TRIM_S)
