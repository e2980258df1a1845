"""Fewer collections of garbage, in the processes that are our own."""

import atexit
import gc
from functools import cache


@cache
def collect_seldom() -> None:
    """Python's defaults make imports and compiling a fifth slower.

    What outlives the first collection is mostly modules, and is never searched again.
    """

    def settle(phase: str, _: object) -> None:
        if phase == "stop":
            gc.callbacks.remove(settle)
            gc.freeze()
            gc.set_threshold(200_000)

    gc.set_threshold(1_000_000)
    gc.callbacks.append(settle)
    atexit.register(gc.freeze)
