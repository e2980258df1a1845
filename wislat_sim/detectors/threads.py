"""Working on the links of a long walk side by side."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Five minutes. Shorter walks come in sweeps, whose workers have the cores already.
_LONG_INSTANTS = 6000
#: Each thread needs memory for its own block.
_MOST_THREADS = 4


def each_link(work: Callable[[Item], Result], links: Sequence[Item], instants: int) -> list[Result]:
    """The result for each link, which does not depend on the threads."""
    if instants < _LONG_INSTANTS or (os.cpu_count() or 1) == 1:
        return [work(link) for link in links]
    pool = ThreadPoolExecutor(_MOST_THREADS)
    try:
        return list(pool.map(work, links))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
