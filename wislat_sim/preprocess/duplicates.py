"""Finding packets that a log holds more than once."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile
from wislat_sim.radios.records import Records

_BLOCK = 20_000
#: A copy is sought this many records on, since other packets may come in between.
_FARTHEST = 3
#: Two records this near, as a share of the longer intervals, were sent as one.
_TOGETHER = 0.15


def copies(records: Records, keep: Array) -> Array:
    """(records,) those kept that repeat the CSI or the number of one of about the same time."""
    found = np.zeros(len(records), dtype=bool)
    for mode in records.modes:
        rows, at = mode.rows(keep)
        # In order of time, a stretch that was written twice lies beside its first copy.
        order = np.argsort(records.clock_us[at], kind="stable")
        rows, at = rows[order], at[order]
        time_us = records.clock_us[at].astype(float)
        step_us = np.diff(time_us)
        near_us = 0.5 * np.minimum(step_us, 1e5).sum() / max(len(step_us), 1)
        spaced = np.flatnonzero(step_us > near_us)
        if not 0 < len(spaced) < len(step_us):
            continue
        spaced = spaced[:: len(spaced) // 100 + 1]
        for values, index in (mode.iq, rows), (records.counter, at):
            # A channel without noise, or a counter that stands still, repeats without any copy.
            if _equal(values, index[spaced], index[spaced + 1]).mean() >= 0.5:
                continue
            for lag in range(1, _FARTHEST + 1):
                near = np.flatnonzero(time_us[lag:] - time_us[:-lag] <= near_us)
                for block in (near[k : k + _BLOCK] for k in range(0, len(near), _BLOCK)):
                    found[at[block + lag]] |= _equal(values, index[block], index[block + lag])
    return found


def _equal(values: Array, first: Array, second: Array) -> Array:
    return np.asarray((values[first] == values[second]).reshape(len(first), -1).all(axis=1))


def seconds_of_pairs(time_us: Array) -> Array:
    """(packets,) the second of each pair, if nearly all packets come in close pairs."""
    found = np.zeros(len(time_us), dtype=bool)
    if len(time_us) > 20:
        step = np.diff(time_us)
        close = step < _TOGETHER * quantile(step, 0.75)
        found[1:] = close & (np.mean(close[1:] != close[:-1]) > 0.85)
    return found
