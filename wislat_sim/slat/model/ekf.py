"""The extended Kalman filter that turns Doppler into a track, for many candidate scenes at once.

The state is (x, y, vx, vy) under a constant-velocity model driven by white acceleration.
Candidates go through the filter side by side in lanes, for the vector instructions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wislat_sim.core.compiled import inner, kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import SOFTENING_M2, leg
from wislat_sim.core.simd import aligned_zeros

_LANES = 32
#: Prior deviation of the first velocity: a walking pace.
_INITIAL_SPEED_M_S = 1.0
#: Logarithms are slow, so they are taken of products of about this many factors.
_FACTORS = 24


class Filtered(NamedTuple):
    """What the filter made of each candidate.

    Attributes:
        misfit: (candidates,) the Gaussian filter's sum of squared residuals along the filtered
            track in m²/s², as in the paper, or the Student t filter's loss on its innovations.
        history: (instants, keep, candidates), the first `keep` of vx, vy, x, y and the
            covariance's upper triangle in the order x, y, vx, vy.
    """

    misfit: Array
    history: Array


@dataclass(frozen=True, eq=False)
class Filter:
    """Measurements, and how far the filter trusts them.

    Attributes:
        rate_m_s: (instants, receivers) rate at which each path lengthens.
        variance: (instants, receivers) of each rate, in m²/s²; infinite where it is missing.
        acceleration_density: of the white acceleration on each axis, in m²/s³.
        rises_m: (1 + receivers,) heights of the AP and the receivers above the chest.
        tail: degrees of freedom of the Student t noise. 0 is the ordinary, Gaussian filter.
    """

    rate_m_s: Array
    variance: Array
    step_s: float
    acceleration_density: float
    rises_m: Array
    tail: float = 0.0

    def run(self, scenes_m: Array, keep: int = 0) -> Filtered:
        """Filter each of the scenes (candidates, 1 + receivers, 2), keeping some of each state."""
        count, points, _ = scenes_m.shape
        blocks = -(-count // _LANES)
        in_lanes = np.minimum(np.arange(blocks * _LANES), count - 1).reshape(blocks, _LANES)
        places_m = np.ascontiguousarray(scenes_m[in_lanes].transpose(0, 2, 3, 1), float)
        work = aligned_zeros(blocks, 2 * (RY + _LANES)).view(float)
        work[:, X:XX] = places_m[:, 0].reshape(blocks, -1)
        work[:, UU:UV] = work[:, VV:VX0] = _INITIAL_SPEED_M_S**2
        work[:, MISFIT:COST] = 1
        history = np.empty((len(self.rate_m_s), keep, blocks * _LANES))
        measured = np.ascontiguousarray(self.rate_m_s), np.ascontiguousarray(self.variance)
        model = float(self.step_s), float(self.acceleration_density), float(self.tail)
        rise2 = self.rises_m**2 + SOFTENING_M2
        _filter(*measured, *model, rise2, places_m.reshape(blocks, points, -1), work, history)
        return Filtered(work[:, COST:RX].ravel()[:count], history[..., :count])

    def track(self, scene_m: Array) -> tuple[Array, Array]:
        """Positions and velocities, each (instants, 2), for one scene."""
        history = self.run(scene_m[None], keep=4).history[:, :, 0]
        return history[:, 2:], history[:, :2]

    def tracks(self, scenes_m: Array) -> Array:
        """(scenes, instants, 2) positions."""
        return self.run(scenes_m, keep=4).history[:, 2:].transpose(2, 0, 1)


def _rows(first: int, count: int) -> range:
    return range(first * _LANES, (first + count) * _LANES, _LANES)


# Rows of the work array `s`, each with one value per lane.
VX, VY, X, Y = _rows(0, 4)  # the state
XX, XY, XU, XV, YY, YU, YV, UU, UV, VV = _rows(4, 10)  # its covariance; U is vx, and V is vy
VX0, VY0, X0, Y0 = _rows(14, 4)  # the predicted state
RATE, UX, UY, GX, GY = _rows(18, 5)  # the AP's leg there, as `leg` gives it
MISFIT, COST = _rows(23, 2)  # a running product, and the running sum of its logarithms
RX, RY = _rows(25, 2)  # the receiver that is being taken in


@kernel
def _filter(
    rate: Array, variance: Array, dt: float, density: float, tail: float, rise2: Array,
    places: Array, work: Array, history: Array,
) -> None:  # fmt: skip
    """Run the filters that begin as `work` (blocks, rows · lanes), and fill `history`.

    Args:
        places: (blocks, 1 + receivers, 2 · lanes) the scenes. The rest is as in `Filter`.
    """
    instants, count = rate.shape
    for block in range(len(work)):
        s = work[block]
        factors = 0
        for n in range(instants):
            # The Gaussian filter's cost is that of the updated state, so it takes a second pass.
            for updated in range(1 if tail else 2):
                _predict(s, dt if n and not updated else 0.0, density, rise2[0])
                for m in range(count):
                    if variance[n, m] < np.inf:
                        for i in range(2 * _LANES):
                            s[RX + i] = places[block, m + 1, i]
                        if updated:
                            _add_residual(s, rate[n, m], rise2[m + 1])
                        else:
                            _update(s, rate[n, m], variance[n, m], rise2[m + 1], tail)
                            factors += 1
            if tail and (factors > _FACTORS or n == instants - 1):
                for i in range(_LANES):
                    s[COST + i] += 0.5 * (tail + 1) * np.log(s[MISFIT + i])
                    s[MISFIT + i] = 1.0
                factors = 0
            for k in range(history.shape[1]):
                for i in range(_LANES):
                    history[n, k, np.uintp(block * _LANES + i)] = s[np.uintp(k * _LANES + i)]


@inner
def _predict(s: Array, dt: float, density: float, rise2: float) -> None:
    """Advance by dt, and linearise the AP's leg at the new state."""
    q2, q1, q0 = density * dt * dt * dt / 3, density * dt * dt / 2, density * dt
    for i in range(_LANES):
        vx, vy = s[VX + i], s[VY + i]
        x, y = s[X + i] + dt * vx, s[Y + i] + dt * vy
        s[X + i] = s[X0 + i] = x
        s[Y + i] = s[Y0 + i] = y
        s[VX0 + i], s[VY0 + i] = vx, vy
        uu, uv, vv = s[UU + i], s[UV + i], s[VV + i]
        s[XX + i] += dt * (2 * s[XU + i] + dt * uu) + q2
        s[XY + i] += dt * (s[XV + i] + s[YU + i] + dt * uv)
        s[YY + i] += dt * (2 * s[YV + i] + dt * vv) + q2
        s[XU + i] += dt * uu + q1
        s[XV + i] += dt * uv
        s[YU + i] += dt * uv
        s[YV + i] += dt * vv + q1
        s[UU + i], s[VV + i] = uu + q0, vv + q0
        s[RATE + i], s[UX + i], s[UY + i], s[GX + i], s[GY + i] = leg(x, y, rise2, vx, vy)


@inner
def _update(s: Array, measured: float, variance: float, rise2: float, tail: float) -> None:
    """Take in one receiver, linearised at the predicted state as all the others are.

    h is the measurement's Jacobian, and (a, b, c, d) is the covariance times h.
    """
    robust = 1 / tail if tail > 0 else 0.0
    for i in range(_LANES):
        x0, y0, vx0, vy0 = s[X0 + i], s[Y0 + i], s[VX0 + i], s[VY0 + i]
        rate, hu, hv, hx, hy = leg(x0 - s[RX + i], y0 - s[RY + i], rise2, vx0, vy0)
        hu, hv, hx, hy = hu + s[UX + i], hv + s[UY + i], hx + s[GX + i], hy + s[GY + i]
        moved = (
            hx * (s[X + i] - x0)
            + hy * (s[Y + i] - y0)
            + hu * (s[VX + i] - vx0)
            + hv * (s[VY + i] - vy0)
        )
        error = measured - rate - s[RATE + i] - moved
        a = s[XX + i] * hx + s[XY + i] * hy + s[XU + i] * hu + s[XV + i] * hv
        b = s[XY + i] * hx + s[YY + i] * hy + s[YU + i] * hu + s[YV + i] * hv
        c = s[XU + i] * hx + s[YU + i] * hy + s[UU + i] * hu + s[UV + i] * hv
        d = s[XV + i] * hx + s[YV + i] * hy + s[UV + i] * hu + s[VV + i] * hv
        innovation_variance = a * hx + b * hy + c * hu + d * hv + variance
        outlying = robust * error * error / innovation_variance
        s[MISFIT + i] *= 1 + outlying
        gain = 1 / (innovation_variance + variance * outlying)  # outliers count as noisy
        s[X + i] += a * gain * error
        s[Y + i] += b * gain * error
        s[VX + i] += c * gain * error
        s[VY + i] += d * gain * error
        s[XX + i] -= gain * a * a
        s[XY + i] -= gain * a * b
        s[XU + i] -= gain * a * c
        s[XV + i] -= gain * a * d
        s[YY + i] -= gain * b * b
        s[YU + i] -= gain * b * c
        s[YV + i] -= gain * b * d
        s[UU + i] -= gain * c * c
        s[UV + i] -= gain * c * d
        s[VV + i] -= gain * d * d


@inner
def _add_residual(s: Array, measured: float, rise2: float) -> None:
    for i in range(_LANES):
        rate = leg(s[X + i] - s[RX + i], s[Y + i] - s[RY + i], rise2, s[VX + i], s[VY + i])[0]
        s[COST + i] += (measured - rate - s[RATE + i]) ** 2
