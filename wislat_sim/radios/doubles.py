"""Finding packets that a log holds more than once."""

import numpy as np

from wislat_sim.data import Array

_BLOCK = 20_000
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
    step = np.diff(clock_us[order]).astype(float)
    close = step <= 0.5 * np.minimum(step, 1e5).mean()
    near = np.flatnonzero(close)
    spaced = np.flatnonzero(~close)
    spaced = spaced[:: len(spaced) // 100 + 1]

    def same_csi(at: Array) -> Array:
        return np.asarray((iq[rows[order[at]]] == iq[rows[order[at + 1]]]).all(axis=(1, 2, 3)))

    def same_number(at: Array) -> Array:
        return np.asarray(counter[order[at]] == counter[order[at + 1]])

    # A channel without noise, or a counter that stands still, repeats without any copy.
    for same in (same_csi, same_number):
        if len(near) and len(spaced) and same(spaced).mean() < 0.5:
            for block in np.array_split(near, -(-len(near) // _BLOCK)):
                found[order[block + 1]] |= same(block)
    return found


def seconds_of_pairs(time_us: Array) -> Array:
    """(packets,) the second of each pair, if nearly all packets come in close pairs."""
    found = np.zeros(len(time_us), dtype=bool)
    if len(time_us) > 20:
        step = np.diff(time_us)
        close = step < _TOGETHER * np.percentile(step, 75)
        found[1:] = close & (np.mean(close[1:] != close[:-1]) > 0.85)
    return found
