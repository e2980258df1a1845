"""Working on the links of a long walk side by side."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Five minutes. Shorter walks come in sweeps, whose workers have the cores already.
_LONG_INSTANTS = 6000


def each_link(work: Callable[[Item], Result], links: Sequence[Item], instants: int) -> list[Result]:
    """`work` of each link, for a walk of so many instants."""
    if instants < _LONG_INSTANTS:
        return [work(link) for link in links]
    from joblib import Parallel, cpu_count, delayed  # slow to import

    # One thread a link keeps the cores evenly busy, but each needs memory for its own block.
    jobs = min(len(links), 2 * cpu_count() - 1, 4)
    return list(Parallel(jobs, backend="threading")(delayed(work)(link) for link in links))
