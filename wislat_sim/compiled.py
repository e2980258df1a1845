"""Compilation of the inner loops, cached between runs wherever a folder is writable."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but "no NaN" and "no infinity": NaN marks a missing sample.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Function) -> Function:
    """Compile on first use. Numba caches beside the source, else in the user's cache folder, else not at all."""
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder at all
        return cast(Function, numba.njit(**options)(function))


class _FirstCompileNotice(event.Listener):
    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("wislat_sim"):
            self.said = True
            logging.getLogger("wislat_sim").info("Compiling the inner loops; later runs reuse them from a cache.")

    def on_end(self, event: Any) -> None:
        """Nothing is said when compiling ends."""


event.register("numba:compile", _FirstCompileNotice())
