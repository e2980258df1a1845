"""Symmetric systems that are banded but for a few last rows, solved in time linear in their size.

`band[i, d]` is the entry (i, i - d); `border` holds the last rows left of the `corner`.
"""

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array


@kernel
def factor(band: Array, border: Array, corner: Array) -> bool:
    """Overwrite a matrix with its Cholesky factor. False if it is not positive definite."""
    for i in range(len(band)):
        for d in range(min(i, band.shape[1] - 1), -1, -1):
            value = band[i, d]
            for k in range(d + 1, min(i, band.shape[1] - 1) + 1):
                value -= band[i, k] * band[i - d, k - d]
            if d == 0 and not value > 0:
                return False
            band[i, d] = value / band[i - d, 0] if d else np.sqrt(value)
    for r in range(len(corner)):
        _forward(band, border[r])
        for c in range(r + 1):
            value = corner[r, c]
            for i in range(len(band)):
                value -= border[r, i] * border[c, i]
            for k in range(c):
                value -= corner[r, k] * corner[c, k]
            if c == r and not value > 0:
                return False
            corner[r, c] = value / corner[c, c] if c < r else np.sqrt(value)
    return True


@kernel
def solve_lower(band: Array, border: Array, corner: Array, x: Array) -> None:
    """Overwrite x with L⁻¹x."""
    size = len(band)
    _forward(band, x[:size])
    for r in range(len(corner)):
        value = x[size + r]
        for i in range(size):
            value -= border[r, i] * x[i]
        for k in range(r):
            value -= corner[r, k] * x[size + k]
        x[size + r] = value / corner[r, r]


@kernel
def solve_upper(band: Array, border: Array, corner: Array, x: Array) -> None:
    """Overwrite x with L⁻ᵀx. White noise becomes a draw whose covariance is the inverse matrix."""
    size = len(band)
    for r in range(len(corner) - 1, -1, -1):
        value = x[size + r] = x[size + r] / corner[r, r]
        for k in range(r):
            x[size + k] -= corner[r, k] * value
        for i in range(size):
            x[i] -= border[r, i] * value
    for i in range(size - 1, -1, -1):
        value = x[i] = x[i] / band[i, 0]
        for d in range(1, min(i, band.shape[1] - 1) + 1):
            x[i - d] -= band[i, d] * value


@kernel
def _forward(band: Array, x: Array) -> None:
    for i in range(len(band)):
        value = x[i]
        for d in range(1, min(i, band.shape[1] - 1) + 1):
            value -= band[i, d] * x[i - d]
        x[i] = value / band[i, 0]
