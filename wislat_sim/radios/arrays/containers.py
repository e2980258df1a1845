"""Opening files of named arrays: NumPy's .npz, and MATLAB's v5 to v7.3.

Arrays are unpacked into a temporary folder and mapped from there, so none is held in memory whole.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError

MAX_BYTES = 4 * 2**30
_KINDS = {b"PK\x03\x04": "NumPy", b"MATLAB": "MATLAB", b"\x89HDF\r\n": "HDF5"}
#: What the unpacking of a MATLAB file may take: so much, and so much more per byte of the file.
_MEMORY_BYTES = (2**29, 64)
_TIME_S = (15.0, 2e-6)


def kind_of(start: bytes) -> str | None:
    """The format of a file of arrays that begins with these bytes; None for any other file."""
    return next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), None)


@contextmanager
def open_arrays(path: Path, wanted: Collection[str]) -> Iterator[tuple[str, dict[str, Array]]]:
    """The file's format, and those of its arrays that are wanted, by name in lower case."""
    with tempfile.TemporaryDirectory(prefix="wislat-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        kind = "NumPy"
        try:
            with path.open("rb") as file:
                kind = kind_of(file.read(8)) or kind
            if path.stat().st_size > MAX_BYTES:
                raise _too_large(path)
            if kind == "NumPy":
                _unzip(path, folder, wanted)
            else:
                _unpack_matlab(path, folder, kind)
            with warnings.catch_warnings(action="ignore"):
                arrays = {
                    file.stem.lower(): np.load(file, mmap_mode="r", allow_pickle=False)
                    for file in sorted(folder.iterdir())
                    if file.stem.lower() in wanted
                }
        except InputError:
            raise
        except Exception as error:  # zipfile, its codecs and NumPy's header raise every kind
            cause = getattr(error, "strerror", None) or str(error)[:120] or type(error).__name__
            raise _unreadable(path, kind, cause) from None
        yield kind, {key: one for key, one in arrays.items() if isinstance(one, np.ndarray)}


def _unzip(path: Path, folder: Path, wanted: Collection[str]) -> None:
    with zipfile.ZipFile(path) as archive:
        members = {one.filename.lower().removesuffix(".npy"): one for one in archive.infolist()}
        if not any(one.filename.endswith(".npy") for one in members.values()):
            raise InputError(f"{path}: is an archive with no NumPy arrays; unpack it first")
        members = {key: member for key, member in members.items() if key in wanted}
        if sum(member.file_size for member in members.values()) > MAX_BYTES:
            raise _too_large(path)
        for key, member in members.items():
            with archive.open(member) as source, (folder / f"{key}.npy").open("wb") as target:
                shutil.copyfileobj(source, target)


def _unpack_matlab(path: Path, folder: Path, kind: str) -> None:
    size = path.stat().st_size
    memory_bytes = min(_MEMORY_BYTES[0] + _MEMORY_BYTES[1] * size, 3 * MAX_BYTES)
    program = Path(__file__).with_name("matlab.py")
    try:
        done = subprocess.run(
            [sys.executable, "-P", program, path, folder, str(memory_bytes)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "HDF5_USE_FILE_LOCKING": "FALSE"},
            timeout=_TIME_S[0] + _TIME_S[1] * size,
        )
    except subprocess.TimeoutExpired:
        raise _unreadable(path, kind, "it takes longer than its size can explain") from None
    if done.returncode:
        cause = done.stdout.decode(errors="replace").strip() or "its reader crashed"
        raise _unreadable(path, kind, f"it is probably damaged ({cause})")


def _unreadable(path: Path, kind: str, cause: str) -> InputError:
    return InputError(f"{path}: cannot be read as {kind} arrays: {' '.join(cause.split())}")


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES // 2**30} GiB")
