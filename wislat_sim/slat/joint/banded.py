"""Symmetric systems that are banded but for a few last rows, solved in time linear in their size.

A batch of matrices is three arrays:
    band: (scenes, n, width), in which [i, d] is the entry (i, i - d);
    border: (scenes, k, n), the last k rows left of the corner;
    corner: (scenes, k, k).
"""

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array


@kernel
def factor(band: Array, border: Array, corner: Array) -> None:
    """Overwrite each matrix with its Cholesky factor L; NaN if it is not positive definite."""
    size, reach = band.shape[1], band.shape[2] - 1
    for h in range(len(band)):
        lower, rows, last = band[h], border[h], corner[h]
        for i in range(size):
            for d in range(min(i, reach), -1, -1):
                value = lower[i, d]
                for k in range(d + 1, min(i, reach) + 1):
                    value -= lower[i, k] * lower[i - d, k - d]
                lower[i, d] = value / lower[i - d, 0] if d else np.sqrt(value)
            inverse = 1 / lower[i, 0]
            for r in range(len(rows)):
                value = rows[r, i]
                for d in range(1, min(i, reach) + 1):
                    value -= lower[i, d] * rows[r, i - d]
                rows[r, i] = value * inverse
        for r in range(len(rows)):
            for c in range(r + 1):
                value = last[r, c]
                for i in range(size):
                    value -= rows[r, i] * rows[c, i]
                for k in range(c):
                    value -= last[r, k] * last[c, k]
                last[r, c] = value / last[c, c] if c < r else np.sqrt(value)
            for c in range(r + 1, len(rows)):
                last[r, c] = 0.0


@kernel
def solve_lower(band: Array, border: Array, corner: Array, x: Array) -> None:
    """Overwrite x (scenes, n + k) with L⁻¹x."""
    size = band.shape[1]
    for h in range(len(band)):
        for i in range(size):
            value = x[h, i]
            for d in range(1, min(i, band.shape[2] - 1) + 1):
                value -= band[h, i, d] * x[h, i - d]
            x[h, i] = value / band[h, i, 0]
        for r in range(corner.shape[1]):
            value = x[h, size + r]
            for i in range(size):
                value -= border[h, r, i] * x[h, i]
            for k in range(r):
                value -= corner[h, r, k] * x[h, size + k]
            x[h, size + r] = value / corner[h, r, r]


@kernel
def solve_upper(band: Array, border: Array, corner: Array, x: Array) -> None:
    """Overwrite x (rows, n + k) with L⁻ᵀx. A single matrix serves all rows.

    White noise becomes a draw whose covariance is the inverse of the matrix.
    """
    size = band.shape[1]
    for row in range(len(x)):
        h = row % len(band)
        for r in range(corner.shape[1] - 1, -1, -1):
            value = x[row, size + r] = x[row, size + r] / corner[h, r, r]
            for k in range(r):
                x[row, size + k] -= corner[h, r, k] * value
            for i in range(size):
                x[row, i] -= border[h, r, i] * value
        for i in range(size - 1, -1, -1):
            value = x[row, i] = x[row, i] / band[h, i, 0]
            for d in range(1, min(i, band.shape[2] - 1) + 1):
                x[row, i - d] -= band[h, i, d] * value
