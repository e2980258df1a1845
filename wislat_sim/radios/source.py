"""A log's bytes, block by block, and what a file is that turns out to be no log."""

import gzip
import math
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from wislat_sim.core.errors import InputError

#: An hour at 1,000 packets/s with three streams takes 2.1 GB in the Intel 5300's format.
MAX_LOG_BYTES = 4 * 2**30
#: A file with no CSI record in this many leading bytes is not a log.
PROBE_BYTES = 4 * 2**20
BLOCK_BYTES = 2 * 2**20
STANDARD_INPUT = "-"
GZIP = b"\x1f\x8b"

_CONTAINERS = {
    (b"MATLAB",): "a MATLAB file",
    (b"\x89HDF\r\n",): "an HDF5 file",
    (b"\x93NUMPY",): "a single NumPy array (save time_s and csi together, as .npz)",
    (b"PK\x03\x04", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd", b"BZh9"): (
        "an archive (only gzip opens directly)"
    ),
    (b"version https://git-lfs",): "a Git LFS pointer (fetch the file with `git lfs pull`)",
}


def read_blocks(path: str | Path, most_bytes: float = math.inf) -> Iterator[bytes]:
    """The bytes of a file or a pipe, plain or gzipped, as they come.

    An empty block says that the gzip data breaks off.
    """
    piped_in = path == STANDARD_INPUT
    size = 0
    pending = b""
    try:
        with open(sys.stdin.fileno() if piped_in else path, "rb", closefd=not piped_in) as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == GZIP else file
            stored_bytes = os.fstat(file.fileno()).st_size
            while block := source.read1(BLOCK_BYTES):
                size += len(block)
                if max(size, stored_bytes) > most_bytes:
                    limit = f"the limit of {most_bytes / 2**30:g} GiB for one log"
                    raise InputError(f"{path}: larger than {limit}")
                pending += block
                # gzip gives a little at a time, which is slow to parse.
                if source is file or len(pending) >= BLOCK_BYTES // 4:
                    yield pending
                    pending = b""
        yield from filter(None, [pending])
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        if not size:
            raise InputError(f"{path}: the gzip data is damaged ({error})") from None
        yield from filter(None, [pending])
        yield b""
    except OSError as error:
        raise unreadable(path, error) from None


def first_bytes(path: str | Path) -> bytes:
    """How a file begins. A pipe's bytes are left where they are, as it can be read only once."""
    with suppress(OSError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return file.read(2**16)
    return b""


def unreadable(path: str | Path, error: OSError) -> InputError:
    """The message for a file or folder that the system does not give."""
    return InputError(f"{path}: cannot be read: {error.strerror or error}")


def container(start: bytes) -> str | None:
    """What a file that begins so is, if it is of a kind that may wrap logs or arrays."""
    if start[257:262] == b"ustar":
        return "a tar archive (unpack it)"
    return next((kind for magic, kind in _CONTAINERS.items() if start.startswith(magic)), None)


def is_text(start: bytes) -> bool:
    """Whether these bytes hold no control character but tabs and line ends."""
    return all(byte >= 32 or byte in b"\t\r\n" for byte in start[:4096])
