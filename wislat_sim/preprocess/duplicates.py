"""Finding packets that a log holds more than once."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile

_BLOCK = 20_000
#: A copy is sought this many records on, since other packets may come in between.
_FARTHEST = 3
#: Two records this near, as a share of the longer intervals, were sent as one.
_TOGETHER = 0.15


def copies(iq: Array, rows: Array, clock_us: Array, counter: Array) -> Array:
    """(rows,) the records that repeat the CSI or the number of one stamped about the same time.

    Args:
        rows: which packets of `iq` (packets, antennas, subcarriers, 2) to judge.
        clock_us, counter: (rows,) as in `Records`.
    """
    found = np.zeros(len(rows), dtype=bool)
    if len(rows) < 2:
        return found
    # In order of time, a stretch that was written twice lies beside its first copy.
    order = np.argsort(clock_us, kind="stable")
    sorted_us = clock_us[order].astype(float)
    step = np.diff(sorted_us)
    near_us = 0.5 * np.minimum(step, 1e5).mean()
    if step.min() > near_us:
        return found
    spaced = np.flatnonzero(step > near_us)
    spaced = spaced[:: len(spaced) // 100 + 1]

    def same_csi(first: Array, second: Array) -> Array:
        return np.asarray((iq[rows[first]] == iq[rows[second]]).reshape(len(first), -1).all(axis=1))

    def same_number(first: Array, second: Array) -> Array:
        return np.asarray(counter[first] == counter[second])

    for same in (same_csi, same_number):
        # A channel without noise, or a counter that stands still, repeats without any copy.
        if not len(spaced) or same(order[spaced], order[spaced + 1]).mean() >= 0.5:
            continue
        for lag in range(1, _FARTHEST + 1):
            near = np.flatnonzero(sorted_us[lag:] - sorted_us[:-lag] <= near_us)
            for first in range(0, len(near), _BLOCK):
                block = near[first : first + _BLOCK]
                found[order[block + lag]] |= same(order[block], order[block + lag])
    return found


def seconds_of_pairs(time_us: Array) -> Array:
    """(packets,) the second of each pair, if nearly all packets come in close pairs."""
    found = np.zeros(len(time_us), dtype=bool)
    if len(time_us) > 20:
        step = np.diff(time_us)
        close = step < _TOGETHER * quantile(step, 0.75)
        found[1:] = close & (np.mean(close[1:] != close[:-1]) > 0.85)
    return found
