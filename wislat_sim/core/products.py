"""Matrix products whose factors are overlapping windows of an array, in single precision.

Convolutions, short-time spectra and running means are all such products. BLAS would need each
window copied out first, and is slow on matrices this small; one kernel reads them in place.
"""

from functools import lru_cache

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.simd import LANES, load, multiply_add, store

#: Rows of a product that are summed side by side.
ROWS = 6


def sliding_product(weights: Array, values: Array, first: int, hop: int, frames: int) -> Array:
    """Real weights times each window of some values, which are zero beyond their ends.

    Args:
        weights: (outputs, taps) float32.
        values: (rows, ...) float32 or complex64. Window k begins at the row first + k · hop.

    Returns:
        (frames, outputs, ...) of the values' type.
    """
    parts = np.ascontiguousarray(values).reshape(len(values), -1).view(np.float32)
    out = np.empty((frames, len(weights), parts.shape[1]), np.float32)
    rows, columns = _places(*weights.shape)
    _product(weights.ravel(), rows, columns, parts, first, hop, False, out, _panel(columns))
    return out.view(values.dtype).reshape(frames, len(weights), *values.shape[1:])


def complex_product(values: Array, matrix: Array) -> Array:
    """values (rows, inputs) times a matrix (inputs, outputs), as `real_form` gave it; complex64."""
    parts = np.ascontiguousarray(values).view(np.float32)
    return sliding_product(parts, matrix, 0, 0, 1)[0].view(np.complex64)


def real_form(matrix: Array) -> Array:
    """(2 · inputs, 2 · outputs) a complex matrix as it acts on real and imaginary parts."""
    both = np.stack([matrix, 1j * matrix], axis=1, dtype=np.complex64)
    return both.reshape(2 * len(matrix), -1).view(np.float32)


def gathered_product(
    values: Array, rows: Array, columns: Array, weights: Array, add_to: Array | None = None
) -> Array:
    """(rows, outputs) values.flat[rows[:, None] + columns] @ weights (columns, outputs).

    Args:
        add_to: a contiguous array of that size, to which the product is added in place.
    """
    shape = 1, len(rows), weights.shape[1]
    out = np.empty(shape, np.float32) if add_to is None else add_to.reshape(shape)
    _product(values.ravel(), rows, columns, weights, 0, 0, add_to is not None, out, _panel(columns))
    return out[0]


@lru_cache(maxsize=64)
def _places(height: int, width: int) -> tuple[Array, Array]:
    return width * np.arange(height), np.arange(width)


def _panel(columns: Array) -> Array:
    return np.empty((len(columns) + 1) * LANES, np.float32)


@kernel
def _product(
    a: Array, rows: Array, columns: Array, b: Array, first: int, hop: int, add: bool, out: Array,
    panel: Array,
) -> None:  # fmt: skip
    """Set or add to each out[f] the product a[rows[:, None] + columns] @ b[first + f · hop :].

    Args:
        a: flat. b: (any, width). out: (frames, rows, width).
        panel: scratch space for LANES columns of b. It is used from a line of the cache on.
    """
    frames, height, width = out.shape
    line = -np.intp(panel.ctypes.data) % 64 // 4
    for f in range(frames):
        for n in range(0, width, LANES):
            for k in range(len(columns)):
                row = first + f * hop + k
                count = width - n if 0 <= row < len(b) else 0
                store(panel, line + k * LANES, LANES, load(b, row * width + n, count))
            for m in range(0, height, ROWS):
                # Rows beyond the last repeat it.
                last = height - 1
                m1, m2, m3 = min(m + 1, last), min(m + 2, last), min(m + 3, last)
                m4, m5 = min(m + 4, last), min(m + 5, last)
                at, count = f * height * width + n, (width - n) * add
                s0, s1 = load(out, at + m * width, count), load(out, at + m1 * width, count)
                s2, s3 = load(out, at + m2 * width, count), load(out, at + m3 * width, count)
                s4, s5 = load(out, at + m4 * width, count), load(out, at + m5 * width, count)
                for k in range(len(columns)):
                    numbers = load(panel, line + k * LANES, LANES)
                    s0 = multiply_add(s0, a[np.uintp(rows[m] + columns[k])], numbers)
                    s1 = multiply_add(s1, a[np.uintp(rows[m1] + columns[k])], numbers)
                    s2 = multiply_add(s2, a[np.uintp(rows[m2] + columns[k])], numbers)
                    s3 = multiply_add(s3, a[np.uintp(rows[m3] + columns[k])], numbers)
                    s4 = multiply_add(s4, a[np.uintp(rows[m4] + columns[k])], numbers)
                    s5 = multiply_add(s5, a[np.uintp(rows[m5] + columns[k])], numbers)
                for i, sums in ((m, s0), (m1, s1), (m2, s2), (m3, s3), (m4, s4), (m5, s5)):
                    store(out, at + i * width, width - n, sums)
