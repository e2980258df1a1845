"""Choosing among ways to read a log, such as bandwidths or antennas, without frequent changes."""

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array


@kernel
def viterbi_labels(kind: Array, worth: Array, change_cost: float) -> Array:
    """Viterbi: (packets,) the options that maximise Σ worth[kind, option] - cost · changes.

    Args:
        kind: (packets,) each packet's row of `worth` (kinds, options).
    """
    options = worth.shape[1]
    total = np.zeros(options)
    leader = np.zeros(len(kind), np.int64)
    changed = np.zeros((len(kind), options), np.bool_)
    for p in range(len(kind)):
        leader[p] = np.argmax(total)
        floor = total[leader[p]] - change_cost
        for option in range(options):
            changed[p, option] = total[option] < floor
            total[option] = max(total[option], floor) + worth[kind[p], option]
    choice = np.empty(len(kind), np.int64)
    option = int(np.argmax(total))
    for p in range(len(kind) - 1, -1, -1):
        choice[p] = option
        if changed[p, option]:
            option = leader[p]
    return choice


def runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal values (items,) starts, and where it stops."""
    edges = np.flatnonzero(values[1:] != values[:-1]) + 1
    return np.r_[0, edges], np.r_[edges, len(values)]
