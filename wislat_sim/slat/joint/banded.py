"""Symmetric systems that are banded but for a few last rows, solved in time linear in their size.

A batch of matrices is three arrays:
    band: (scenes, n, WIDTH), whose row i holds the entries from (i, i - REACH) to (i, i);
    border: (scenes, k, n), the last k rows left of the corner;
    corner: (scenes, k, k).
"""

import numpy as np

from wislat_sim.core.compiled import inner, kernel
from wislat_sim.core.constants import Array

#: Both coordinates of four control points. Entries left of the matrix are zero, so loops of this
#: fixed length, which the compiler unrolls, may run over them.
WIDTH = 8
REACH = WIDTH - 1


@kernel
def factor(band: Array, border: Array, corner: Array) -> None:
    """Overwrite each matrix with its Cholesky factor L; NaN if it is not positive definite."""
    size, rows = band.shape[1], border.shape[1]
    for h in range(len(band)):
        for i in range(size):
            for d in range(REACH - i if i < REACH else 0, WIDTH):
                j = i - REACH + d
                value = band[h, i, d]
                for k in range(d):
                    value -= band[h, i, k] * band[h, j, REACH - d + k]
                band[h, i, d] = value / band[h, j, REACH] if d < REACH else np.sqrt(value)
            inverse = 1 / band[h, i, REACH]
            for r in range(rows):
                value = border[h, r, i]
                for k in range(REACH):
                    value -= band[h, i, k] * border[h, r, _column(i, k)]
                border[h, r, i] = value * inverse
        for r in range(rows):
            for c in range(rows):
                value = corner[h, r, c]
                for i in range(size if c <= r else 0):
                    value -= border[h, r, i] * border[h, c, i]
                for k in range(c if c <= r else 0):
                    value -= corner[h, r, k] * corner[h, c, k]
                if c < r:
                    corner[h, r, c] = value / corner[h, c, c]
                else:
                    corner[h, r, c] = np.sqrt(value) if c == r else 0.0


@inner
def _column(i: int, k: int) -> np.uintp:
    """That of the band's entry [i, k]; 0 left of the matrix."""
    return np.uintp(i - REACH + k if i + k > REACH else 0)


@kernel
def solve_lower(band: Array, border: Array, corner: Array, x: Array) -> None:
    """Overwrite x (scenes, n + k) with L⁻¹x."""
    size = band.shape[1]
    for h in range(len(band)):
        for i in range(size):
            value = x[h, i]
            for k in range(REACH):
                value -= band[h, i, k] * x[h, _column(i, k)]
            x[h, i] = value / band[h, i, REACH]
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
            value = x[row, i] = x[row, i] / band[h, i, REACH]
            for k in range(REACH):
                x[row, _column(i, k)] -= band[h, i, k] * value
