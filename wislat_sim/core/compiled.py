"""Compilation of the inner loops, cached between runs wherever a folder is writable.

Numba's own cache watches one source file, so it misses a change to a kernel or a constant that
comes from another. Ours is keyed by all the code and values that a kernel reaches, and by no more.
"""

import hashlib
import logging
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event, serialize
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but "no NaN" and "no infinity": NaN marks a missing sample.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
# No kernel is passed as a value, so none needs the C wrapper that takes time to compile.
_OPTIONS: dict[str, Any] = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_KERNELS: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile on first use; cache beside the source, else in the user's cache, else not at all."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    with suppress(RuntimeError, OSError):  # no writable folder at all
        compiled._cache = _Cache(compiled)
    _KERNELS.append(compiled)
    return cast(Function, compiled)


class _Cache(caching.FunctionCache):
    """Numba's choice of folder and its way to store machine code, in files of our own."""

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._cache_file = self.files = _Files(Path(self.cache_path), compiled)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first imports its whole compiler; machine code needs only the runtime."""
        with suppress(Exception):  # a missing or damaged file raises every kind
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _say(f"Compiled code cannot be cached ({error.strerror}); each run will compile it.")


class _Files:
    """One file per signature and processor, which begins with the digest of its sources.

    A file is replaced in one step and needs no index, so that neither a full disk nor workers that
    write at the same time can pair a key with another's code.
    """

    def __init__(self, folder: Path, compiled: Any) -> None:
        function = compiled.py_func
        self._folder = folder
        self._compiled = compiled
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    @cached_property
    def _digest(self) -> bytes:
        """Taken at the first call, when Numba too reads the kernel's globals."""
        parts = [numba.__version__, np.__version__, *_describe(self._compiled, (), set())]
        return hashlib.sha256("\n".join(parts).encode()).digest()

    def _path(self, key: Any) -> Path:
        signature, processor, _ = key
        variant = repr((signature, processor, sys.implementation.cache_tag))
        code = hashlib.sha256(variant.encode()).hexdigest()[:16]
        return self._folder / f"{self._name}-{code}.kernel"

    def load(self, key: Any) -> Any:
        with self._path(key).open("rb") as file:
            if file.read(len(self._digest)) != self._digest:
                return None
            check = file.read(len(self._digest))
            content = file.read()
        if hashlib.sha256(content).digest() != check:
            return None
        signature, code = pickle.loads(content)
        return code if signature == key[0] else None

    def save(self, key: Any, code: Any) -> None:
        content = serialize.dumps((key[0], code))
        draft = self._folder / f"{uuid.uuid4().hex[:16]}.part"
        try:
            draft.write_bytes(self._digest + hashlib.sha256(content).digest() + content)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Forget every signature, as Numba's `recompile` asks."""
        for path in self._folder.glob(f"{self._name}-*.kernel"):
            path.unlink(missing_ok=True)

    def any_fresh(self) -> bool:
        """Whether some signature is cached for the present sources."""
        for path in self._folder.glob(f"{self._name}-*.kernel"):
            with suppress(OSError), path.open("rb") as file:
                if file.read(len(self._digest)) == self._digest:
                    return True
        return False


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
    elif hasattr(value, "py_func"):
        yield from _describe([sorted(value.targetoptions.items()), value.py_func], names, seen)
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
    inner = (one for one in code.co_consts if isinstance(one, CodeType))
    return (*code.co_names, *(name for one in inner for name in _names(one)))


@cache
def _say(message: str) -> None:
    logging.getLogger("wislat_sim").info("%s", message)


def _announce() -> None:
    _say("Compiling the inner loops, up to half a minute; later runs use a cache.")


def announce_if_uncompiled() -> None:
    """Say that compiling lies ahead, on behalf of workers, whose own messages are not shown."""
    caches = (one._cache for one in _KERNELS if one.py_func.__name__ == "_filter")
    if not any(isinstance(one, _Cache) and one.files.any_fresh() for one in caches):
        _announce()


class _CompileNotice(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] in _KERNELS:
            _announce()

    def on_end(self, event: Any) -> None:
        """Nothing is said when compiling ends."""


event.register("numba:compile", _CompileNotice())
