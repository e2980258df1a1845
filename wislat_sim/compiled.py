"""Compilation of the inner loops, cached between runs wherever a folder is writable."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but "no NaN" and "no infinity": NaN marks a missing sample.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_KERNELS: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile on first use; cache beside the source, else in the user's cache, else not at all."""
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True}
    try:
        _KERNELS.append(numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder at all
        _KERNELS.append(numba.njit(**options)(function))
    return cast(Function, _KERNELS[-1])


@cache
def _announce() -> None:
    logging.getLogger("wislat_sim").info(
        "Compiling the inner loops, about half a minute; later runs use a cache."
    )


def announce_if_uncompiled() -> None:
    """Say that compiling lies ahead, on behalf of workers, whose own messages are not shown."""
    folders = {
        getattr(one.stats, "cache_path", None)
        for one in _KERNELS
        if one.py_func.__name__ == "_filter"
    }
    if not any(folder and any(Path(folder).glob("*_filter*.nbi")) for folder in folders):
        _announce()


class _CompileNotice(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] in _KERNELS:
            _announce()

    def on_end(self, event: Any) -> None:
        """Nothing is said when compiling ends."""


event.register("numba:compile", _CompileNotice())
