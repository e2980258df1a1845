"""Opening files of named arrays: NumPy's .npz, and MATLAB's v5 to v7.3.

Arrays are unpacked into a temporary folder and mapped from there, so none is held in memory whole.
"""

import os
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from numpy.lib.format import open_memmap

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.radios.source import MAX_LOG_BYTES, first_bytes

_KINDS = {b"PK\x03\x04": "NumPy", b"MATLAB": "MATLAB", b"\x89HDF\r\n": "HDF5"}
#: What the unpacking of a MATLAB file may take: so much, and so much more per byte of the file.
_MEMORY_BYTES = (2**29, 64)
_TIME_S = (15.0, 2e-6)


def kind_of(path: str | Path) -> str | None:
    """The format of a file of arrays; None for any other file."""
    start = first_bytes(path)
    return next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), None)


@contextmanager
def open_arrays(path: Path, wanted: Collection[str]) -> Iterator[dict[str, Array]]:
    """Those of the file's arrays that are wanted, by name in lower case."""
    kind = kind_of(path)
    with tempfile.TemporaryDirectory(prefix="wislat-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            _check_size(path.stat().st_size)
            if kind == "NumPy":
                _unzip(path, folder, wanted)
            else:
                _unpack_matlab(path, folder)
            files = [file for file in sorted(folder.iterdir()) if file.stem.lower() in wanted]
            with warnings.catch_warnings(action="ignore"):
                arrays = {file.stem.lower(): open_memmap(file, "r") for file in files}
        except Exception as error:  # zipfile, its codecs and NumPy's header raise every kind
            cause = getattr(error, "strerror", None) or str(error)[:150] or type(error).__name__
            cause = " ".join(cause.split())
            raise InputError(f"{path}: cannot be read as {kind} arrays: {cause}") from None
        yield dict(arrays)


def _unzip(path: Path, folder: Path, wanted: Collection[str]) -> None:
    with zipfile.ZipFile(path) as archive:
        if not any(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError("it is an archive with no NumPy arrays; unpack it first")
        members = {one.filename.lower().removesuffix(".npy"): one for one in archive.infolist()}
        members = {key: member for key, member in members.items() if key in wanted}
        _check_size(sum(member.file_size for member in members.values()))
        for member in members.values():
            archive.extract(member, folder)


def _unpack_matlab(path: Path, folder: Path) -> None:
    size = path.stat().st_size
    memory_bytes = min(_MEMORY_BYTES[0] + _MEMORY_BYTES[1] * size, 3 * MAX_LOG_BYTES)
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
        raise ValueError("it takes longer than its size can explain") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip()[:120] or "its reader crashed"
        raise ValueError(f"it is probably damaged ({cause})")


def _check_size(count: int) -> None:
    if count > MAX_LOG_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_LOG_BYTES // 2**30} GiB")
