"""Compilation of the inner loops with Numba, and their cache on disk.

Numba's cache watches only the file that defines a kernel, and trusts what it reads. So each kernel
gets a cache folder of its own, with a checksum over the folder's files and over all the code and
constants that the kernel uses. A folder that does not match, stale or damaged, is emptied.
"""

import atexit
import hashlib
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # Every fast-math licence but "no NaN" and "no infinity": NaN marks a missing sample.
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
    # No kernel is passed as a value, so none needs the C wrapper that takes time to compile.
    "no_cfunc_wrapper": True,
}
#: Taken before any folder's lock, so that threads cannot wait for each other's.
_COMPILING = threading.RLock()
_compiling_s = 0.0


def kernel(function: Function) -> Function:
    """`numba.njit` with our options, and with a cache that is never stale."""
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        dispatcher.compile = _KernelCache(dispatcher).compile
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """A function that kernels call. It is compiled as a part of them, and stays plain Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def running_s() -> float:
    """A clock that stands still while this process compiles, loads or waits for a kernel."""
    return time.perf_counter() - _compiling_s


@contextmanager
def _clock_stopped() -> Iterator[None]:
    global _compiling_s
    began = running_s()
    try:
        yield
    finally:
        _compiling_s += running_s() - began


def compile_ahead(module: str | None, *arguments: str) -> None:
    """If the cache is empty, say so, and run a module that fills it in another process.

    That process ends with this one. A kernel that it leaves half saved fails its checksum.
    """
    root = _cache_root()
    if root is None or any(root.iterdir()):
        return
    _announce()
    if module and (os.cpu_count() or 1) > 1 and not hasattr(sys, "frozen"):
        places = {"NUMBA_CACHE_DIR": str(root.parent), "PYTHONPATH": os.pathsep.join(sys.path)}
        silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", module, *arguments]
            atexit.register(subprocess.Popen(command, env=os.environ | places, **silent).kill)


class _KernelCache:
    """Checks and locks a kernel's folder whenever Numba needs code for new argument types."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._load_or_compile = dispatcher.compile
        self._lock: FileLock | None = None

    def compile(self, signature: Any) -> Any:
        """While one process compiles, the others wait, and then load its code."""
        with _COMPILING, _clock_stopped():
            if signature in self._dispatcher.signatures:
                return self._load_or_compile(signature)
            # Without a usable disk, the kernel is compiled and not kept.
            with suppress(OSError, NotImplementedError):
                if lock := self._lock or self._enable():
                    with lock:
                        return self._through_folder(signature)
            if self._lock:  # Numba must not read a folder that could not be checked
                shutil.rmtree(self._folder, ignore_errors=True)
            try:
                return self._load_or_compile(signature)
            except OSError:  # only the saving has failed
                return self._load_or_compile(signature)

    def _enable(self) -> FileLock | None:
        """Turn on `cache=True`, in our folder. By the first call, all globals are defined."""
        root = _cache_root()
        if root is None:
            return None
        function = self._dispatcher.py_func
        code = function.__code__
        installation = (code.co_filename, sys.version, numba.__version__, np.__version__)
        suffix = hashlib.sha256(repr(installation).encode()).hexdigest()[:8]
        self._folder = root / f"{function.__name__}-{suffix}"
        self._folder.mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=self._folder).close()  # or Numba would choose another folder
        self._sources = "\n".join(_describe(self._dispatcher, (), set())).encode()
        users_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        try:
            numba.config.CACHE_DIR = str(self._folder)  # type: ignore[attr-defined]
            # Numba watches this file in place of the kernel's, where other edits then cost nothing.
            function.__code__ = code.replace(co_filename=__file__, co_firstlineno=1)
            self._dispatcher.enable_caching()
        except RuntimeError:  # Numba finds no source file, as in a frozen program
            return None
        finally:
            numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
            function.__code__ = code
        self._lock = FileLock(f"{self._folder}.lock")
        return self._lock

    def _through_folder(self, signature: Any) -> Any:
        record = self._folder / "checksum"
        checksum = self._checksum()
        if not record.is_file() or record.read_bytes() != checksum:
            _announce()
            for path in self._files():
                path.unlink()
        result = self._load_or_compile(signature)
        if self._dispatcher.stats.cache_misses:
            record.write_bytes(self._checksum())
        return result

    def _files(self) -> list[Path]:
        """Numba's index and machine code."""
        return sorted(self._folder.rglob("*.nb[ic]"))

    def _checksum(self) -> bytes:
        contents = (path.read_bytes() for path in self._files())
        return hashlib.sha256(b"".join([self._sources, *contents])).digest()


def _cache_root() -> Path | None:
    """The first writable place: NUMBA_CACHE_DIR, the package, the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    package = Path(__file__).parents[1] / "__pycache__"
    for place in filter(None, (numba.config.CACHE_DIR, package, home)):  # type: ignore[attr-defined]
        root = Path(place, "wislat-sim").absolute()
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    return None


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Text that changes whenever code compiled from `value` might.

    Args:
        names: all that the function at hand looks up; they say which parts of a module it uses.
        seen: functions and modules that are described already.
    """
    if isinstance(value, ModuleType):
        yield value.__name__
        if (value, names) not in seen and value.__name__.partition(".")[0] != "numpy":
            seen.add((value, names))
            yield from _describe([vars(value).get(name) for name in names], names, seen)
    elif wrapped := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None):
        yield from _describe(wrapped, names, seen)  # of a kernel, or of an extension of Numba
    elif isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen and value.__module__.partition(".")[0] not in ("numpy", "numba"):
            seen.add(value)
            names = _names(value.__code__)
            used = [value.__globals__.get(name) for name in names]
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _describe([value.__code__, value.__defaults__, used, enclosed], names, seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_argcount))
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for part in value:
            yield from _describe(part, names, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
    elif isinstance(value, type):
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        yield repr((value, fields, getattr(value, "__members__", None)))
    else:
        yield repr(value)


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that code looks up, with those of its inner functions."""
    nested = (one for one in code.co_consts if isinstance(one, CodeType))
    return (*code.co_names, *(name for one in nested for name in _names(one)))


@cache
def _announce() -> None:
    message = "Compiling the inner loops, some seconds; later runs use a cache."
    logging.getLogger("wislat_sim").info(message)
