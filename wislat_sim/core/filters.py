"""Windows, means and quantiles, where NumPy's and SciPy's own are too slow."""

from functools import lru_cache

import numpy as np

from wislat_sim.core.constants import Array


def quantile(values: Array, share: float = 0.5) -> float:
    """As `np.quantile` of all the values, none of which is NaN, at a tenth of its overhead."""
    if not values.size:
        return np.nan
    ordered = np.sort(values, axis=None)
    below, rest = divmod(share * (values.size - 1), 1)
    low, high = ordered.item(int(below)), ordered.item(int(below) + (rest > 0))
    return float(low + rest * (high - low) if high > low else low)


def windows(values: Array, size: int, hop: int, before: int, count: int) -> Array:
    """(count, size, columns) overlapping views of values (rows, columns), zero beyond their ends.

    Window k begins at the row k · hop - before.
    """
    padded = np.zeros(((count - 1) * hop + size, values.shape[1]), values.dtype)
    padded[before : before + len(values)] = values[: len(padded) - before]
    strides = hop * padded.strides[0], *padded.strides
    return np.ndarray((count, size, values.shape[1]), values.dtype, padded, strides=strides)


def gaussian_mean(values: Array, deviation: float) -> Array:
    """The Gaussian mean of single-precision values (rows, ...), which are zero beyond their ends.

    The filter is two narrower ones in turn, and between those a few rows say all.
    """
    hop, reach, down, up = _gaussian_halves(deviation)
    parts = np.ascontiguousarray(values).reshape(len(values), -1).view(np.float32)
    count = -(-len(values) // hop)
    coarse = down @ windows(parts, len(down), hop, 2 * reach * hop, count + 2 * reach)
    fine = up @ windows(coarse, 2 * reach + 1, 1, 0, count)
    return np.reshape(fine.reshape(count * hop, -1)[: len(values)].view(values.dtype), values.shape)


@lru_cache(maxsize=8)
def _gaussian_halves(deviation: float) -> tuple[int, int, Array, Array]:
    """Rows in a hop, hops on either side, and the weights to the coarse rows and back."""
    hop = max(int(deviation / 2), 1)
    reach = int(3.5 * deviation / hop) + 1
    down = np.exp(-((np.arange(-reach * hop, reach * hop + 1) / deviation) ** 2))
    apart = np.arange(hop)[:, None] - hop * np.arange(-reach, reach + 1)
    up = np.exp(-((apart / deviation) ** 2))
    up /= up.sum(axis=1, keepdims=True)
    return hop, reach, (down / down.sum()).astype(np.float32), up.astype(np.float32)
