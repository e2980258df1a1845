"""Packets on an even grid of time, where lost and late ones need no interpolation."""

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.filters import gaussian_mean, quantile

GRID_HZ = 200
#: Deviation of the Gaussian mean over time that is removed as static.
_STATIC_S = 0.15


def packet_shares_s(time_s: Array) -> Array:
    """(packets,) the time that each of two or more packets stands for; none stands for a gap."""
    step_s = time_s[1:] - time_s[:-1]
    interval_s = np.concatenate([step_s[:1], (step_s[1:] + step_s[:-1]) / 2, step_s[-1:]])
    return np.minimum(interval_s, 3 * quantile(interval_s))


def on_grid(
    values: Array, mass: Array, time_s: Array, share_s: Array, cells: int
) -> tuple[Array, Array]:
    """Complex values and their real mass, both (packets, ...), shared between the nearest cells.

    Args:
        time_s, share_s: (packets,) from the first cell on, and the time that each stands for.
    """
    place = time_s * GRID_HZ
    if len(place) and not 0 <= place.min() <= place.max() < cells - 1:
        raise ValueError("a packet's time lies off the grid")

    def spread(each: Array) -> Array:
        grid = np.zeros((cells, *each.shape[1:]), each.dtype)
        parts = np.ascontiguousarray(each).reshape(len(each), grid[0].size).view(np.float32)
        _spread(parts, place, GRID_HZ * share_s, grid.reshape(cells, -1).view(np.float32))
        return grid

    return spread(values), spread(mass)


@kernel
def _spread(values: Array, place: Array, weight: Array, grid: Array) -> None:
    """Add weighted rows (packets, width) to the two cells (cells, width) round their places."""
    for p in range(len(values)):
        cell = int(place[p])
        later = np.float32(weight[p] * (place[p] - cell))
        earlier = np.float32(weight[p]) - later
        for k in range(values.shape[1]):
            grid[cell, k] += earlier * values[p, k]
        for k in range(values.shape[1]):
            grid[cell + 1, k] += later * values[p, k]


def static_part(grid: Array, mass: Array) -> Array:
    """The slow mean of values (cells, ...) that hold a mass (cells, ..., 1) of packets each."""
    static = gaussian_mean(grid, _STATIC_S * GRID_HZ)
    static.view(np.float32)[:] *= mass / np.maximum(gaussian_mean(mass, _STATIC_S * GRID_HZ), 1e-3)
    return static
