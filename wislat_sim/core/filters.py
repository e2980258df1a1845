"""Means and quantiles, where NumPy's and SciPy's own are too slow."""

from functools import lru_cache

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.products import ROWS, sliding_product


def quantile(values: Array, share: float = 0.5) -> float:
    """As `np.quantile` of all the values, none of which is NaN, at a tenth of its overhead."""
    if not values.size:
        return np.nan
    ordered = np.sort(values, axis=None)
    below, rest = divmod(share * (values.size - 1), 1)
    low, high = ordered.item(int(below)), ordered.item(int(below) + (rest > 0))
    return float(low + rest * (high - low) if high > low else low)


def running_median(values: Array, size: int) -> Array:
    """The median of an odd number of values (rows,) around each, which are mirrored at their ends.

    It is worked out four times in a window, and held in between.
    """
    hop = max(size // 4, 1)
    centres = np.arange(hop // 2, len(values) + hop, hop)
    places = np.abs(centres[:, None] + np.arange(-(size // 2), size // 2 + 1))
    windows = values.take(len(values) - 1 - np.abs(len(values) - 1 - places), mode="clip")
    windows.sort()
    return windows[:, size // 2].repeat(hop)[: len(values)]


def smoothed(values: Array, deviation: int) -> Array:
    """The Gaussian mean along the last axis of a few float32 values, held beyond their ends."""
    places, weights = _gaussian_windows(values.shape[-1], deviation)
    return values.take(places, axis=-1, mode="clip") @ weights


@lru_cache(maxsize=8)
def _gaussian_windows(count: int, deviation: int) -> tuple[Array, Array]:
    apart = np.arange(-4 * deviation, 4 * deviation + 1)
    weights = np.exp(-0.5 * (apart / deviation) ** 2, dtype=np.float32)
    return np.arange(count)[:, None] + apart, weights / weights.sum()


def gaussian_mean(values: Array, deviation: float) -> Array:
    """The Gaussian mean of single-precision values (rows, ...), which are zero beyond their ends.

    The filter is two narrower ones in turn, and between those a few rows say all.
    """
    hop, reach, down, up = _gaussian_halves(deviation)
    count = -(-len(values) // hop)
    blocks = -(-(count + 2 * reach) // ROWS)
    coarse = sliding_product(down, values, -2 * reach * hop, ROWS * hop, blocks)
    fine = sliding_product(up, coarse.reshape(blocks * ROWS, -1), 0, 1, count)
    return fine.reshape(-1, *values.shape[1:])[: len(values)]


@lru_cache(maxsize=8)
def _gaussian_halves(deviation: float) -> tuple[int, int, Array, Array]:
    """Rows in a hop, hops on either side, and the weights to `ROWS` coarse rows and back."""
    hop = max(int(deviation / 2), 1)
    reach = int(3.5 * deviation / hop) + 1

    def weights(apart: Array) -> Array:
        gaussian = np.exp(-((apart / deviation) ** 2)) * (np.abs(apart) <= (reach + 1) * hop)
        return (gaussian / gaussian.sum(axis=1, keepdims=True)).astype(np.float32)

    taps = np.arange(-reach * hop, (reach + ROWS - 1) * hop + 1)
    down = weights(hop * np.arange(ROWS)[:, None] - taps)
    up = weights(np.arange(hop)[:, None] - hop * np.arange(-reach, reach + 1))
    return hop, reach, down, up
