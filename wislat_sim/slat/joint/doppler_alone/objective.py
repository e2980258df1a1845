"""The objective of the MAP fit, its normal equations, and Levenberg-Marquardt on them.

J = Σₙₘ ½ (ν + 1) log(1 + wₙₘ eₙₘ² / (ν σ²))    Student t loss on the residuals e of path rate
  + Σₖ |cₖ₋₁ - 2 cₖ + cₖ₊₁|² / (2 q Δ³)         white acceleration; c: control points, Δ apart
  + Σᵢ ½ Λᵢ (xᵢ - μᵢ)²                          what is known of start, receivers and heights
  + Σ ½ WALL max(|point| - range, 0)²          the range
"""

from typing import NamedTuple

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import SOFTENING_M2, leg
from wislat_sim.slat.joint.banded import factor, solve_lower, solve_upper

#: Four control points of two coordinates meet in each sample.
WIDTH = 8
#: Precisions, in 1/m², of a given position, of the wall at the range, and of the pull that keeps
#: the rest finite.
FIXED, WALL, LOOSE = 1e8, 400.0, 1e-3


class Terms(NamedTuple):
    """The objective's ingredients. `prior` (μ) and `pull` (Λ) cover the start, then the border."""

    first: Array
    basis: Array
    rate: Array
    precision: Array
    tail: float
    stiffness: float
    range_m: float
    prior: Array
    pull: Array


@kernel
def descend(terms: Terms, x: Array, iterations: int, tolerance: float) -> tuple[float, bool]:
    """Move x downhill in place. Gives its cost, and whether it converged."""
    cost, band, border, corner, slope = normal_equations(terms, x)
    damping, heights = 1.0, len(x) - terms.rate.shape[1] - 1
    for _ in range(iterations):
        a, b, c, step = band.copy(), border.copy(), corner.copy(), slope.copy()
        for i in range(len(a)):
            a[i, 0] += damping * 4 / len(a)
        for r in range(len(c)):
            c[r, r] += damping
            if len(a) + r >= heights and x[len(a) + r] <= 0 and slope[len(a) + r] < 0:
                c[r, r] += FIXED  # a squared height rests at zero
        if factor(a, b, c):
            solve_lower(a, b, c, step)
            solve_upper(a, b, c, step)
            for i in range(len(x)):
                step[i] = x[i] + step[i] if i < heights else max(x[i] + step[i], 0.0)
            trial = normal_equations(terms, step)
            if trial[0] <= cost:
                gain = cost - trial[0]
                cost, band, border, corner, slope = trial
                for i in range(len(x)):
                    x[i] = step[i]
                if gain < tolerance and damping < 10:
                    return cost, True
                damping = max(damping / 4, 1e-4)
                continue
        damping = max(damping * 6, 0.1)
        if damping > 1e12:
            return cost, True
    return cost, False


@kernel
def normal_equations(terms: Terms, x: Array) -> tuple[float, Array, Array, Array, Array]:
    """The cost, its Gauss-Newton curvature as band, border and corner, and its downhill slope."""
    count, tail = terms.rate.shape[1], terms.tail
    rows = 3 * count + 1
    size = len(x) - rows
    band, border, corner = np.zeros((size, WIDTH)), np.zeros((rows, size)), np.zeros((rows, rows))
    slope, block, pulls, g = (
        np.zeros(len(x)),
        np.zeros((WIDTH, WIDTH)),
        np.zeros((rows + 1, WIDTH)),
        np.empty(WIDTH),
    )
    own, row = np.empty(4), np.empty(4, np.int64)
    cost = 0.0
    for n in range(len(terms.rate)):
        at = 2 * terms.first[n]
        px = py = vx = vy = 0.0
        for k in range(4):
            p, v = terms.basis[n, 0, k], terms.basis[n, 1, k]
            px, py, vx, vy = (
                px + p * x[at + 2 * k],
                py + p * x[at + 2 * k + 1],
                vx + v * x[at + 2 * k],
                vy + v * x[at + 2 * k + 1],
            )
        rise2 = x[size + 2 * count] + SOFTENING_M2
        sent, ux, uy, ax, ay = leg(px, py, rise2, vx, vy)
        own[3], row[3], misfit = -0.5 * sent / (px * px + py * py + rise2), 2 * count, 1.0
        for m in range(count):
            dx, dy, rise2 = (
                px - x[size + 2 * m],
                py - x[size + 2 * m + 1],
                x[size + 2 * count + 1 + m] + SOFTENING_M2,
            )
            heard, wx, wy, gx, gy = leg(dx, dy, rise2, vx, vy)
            error = terms.rate[n, m] - sent - heard
            surprise = 1 + terms.precision[n, m] * error * error / tail
            misfit *= surprise
            w = terms.precision[n, m] * (1 + 1 / tail) / surprise
            for k in range(4):
                p, v = terms.basis[n, 0, k], terms.basis[n, 1, k]
                g[2 * k], g[2 * k + 1] = (
                    p * (ax + gx) + v * (ux + wx),
                    p * (ay + gy) + v * (uy + wy),
                )
            own[0], own[1], own[2] = -gx, -gy, -0.5 * heard / (dx * dx + dy * dy + rise2)
            row[0], row[1], row[2] = 2 * m, 2 * m + 1, 2 * count + 1 + m
            for i in range(WIDTH):
                pulls[rows, i] += w * error * g[i]
                for j in range(WIDTH):
                    block[i, j] += w * g[i] * g[j]
            for i in range(4):
                own_row, value = np.uint64(row[i]), w * own[i]
                slope[size + row[i]] += value * error
                for j in range(WIDTH):
                    pulls[own_row, j] += value * g[j]
                for j in range(4):
                    corner[own_row, np.uint64(row[j])] += value * own[j]
        cost += 0.5 * (tail + 1) * np.log(misfit)
        if n + 1 == len(terms.rate) or terms.first[n + 1] != terms.first[n]:
            for i in range(WIDTH):
                slope[at + i] += pulls[rows, i]
                for j in range(i + 1):
                    band[at + i, i - j] += block[i, j]
                for r in range(rows):
                    border[r, at + i] += pulls[r, i]
            block[:], pulls[:] = 0.0, 0.0
    return cost + _add_priors(terms, x, band, corner, slope), band, border, corner, slope


@kernel
def _add_priors(terms: Terms, x: Array, band: Array, corner: Array, slope: Array) -> float:
    size, cost = len(band), 0.0
    bend, start = np.array([1.0, -2.0, 1.0]), terms.basis[0, 0, :3].copy()
    for i in range(size - 4):
        cost += _add_linear(x, band, slope, i, bend, 0.0, terms.stiffness)
    for axis in range(2):
        cost += _add_linear(x, band, slope, axis, start, terms.prior[axis], terms.pull[axis])
    for r in range(len(corner)):
        error, pull = terms.prior[2 + r] - x[size + r], terms.pull[2 + r]
        cost, slope[size + r], corner[r, r] = (
            cost + 0.5 * pull * error**2,
            slope[size + r] + pull * error,
            corner[r, r] + pull,
        )
    for i in range(0, size + 2 * terms.rate.shape[1], 2):
        distance = np.sqrt(x[i] ** 2 + x[i + 1] ** 2)
        if distance > terms.range_m:
            ux, uy, beyond = x[i] / distance, x[i + 1] / distance, distance - terms.range_m
            cost += 0.5 * WALL * beyond**2
            slope[i] -= WALL * beyond * ux
            slope[i + 1] -= WALL * beyond * uy
            if i < size:
                band[i, 0] += WALL * ux * ux
                band[i + 1, 1] += WALL * ux * uy
                band[i + 1, 0] += WALL * uy * uy
            else:
                corner[i - size, i - size] += WALL * ux * ux
                corner[i - size + 1, i - size] += WALL * ux * uy
                corner[i - size + 1, i - size + 1] += WALL * uy * uy
    return cost


@kernel
def _add_linear(
    x: Array, band: Array, slope: Array, at: int, weights: Array, target: float, pull: float
) -> float:
    """Pull a weighted sum of one coordinate of three control points toward a target."""
    error = target - weights[0] * x[at] - weights[1] * x[at + 2] - weights[2] * x[at + 4]
    for i in range(3):
        slope[at + 2 * i] += pull * weights[i] * error
        for j in range(i + 1):
            band[at + 2 * i, 2 * (i - j)] += pull * weights[i] * weights[j]
    return 0.5 * pull * error * error
