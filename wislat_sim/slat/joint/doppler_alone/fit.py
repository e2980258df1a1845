"""Track and receivers fitted together, by Levenberg-Marquardt.

The unknowns are the spline's control points, then the receivers, then each device's squared height
above the person. The cost is a Student t loss on the rates, white acceleration, a wall at the
range, and Gaussian pulls toward whatever the user knows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import QUARTER_TURN
from wislat_sim.slat.joint.banded import factor, solve_upper
from wislat_sim.slat.joint.doppler_alone.objective import (
    FIXED,
    LOOSE,
    Terms,
    descend,
    normal_equations,
)
from wislat_sim.slat.joint.spline import Spline
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.space import SceneSpace


@dataclass(frozen=True, eq=False)
class Fit:
    """A point of the unknowns, and its cost: the negative log posterior."""

    control_m: Array
    receivers_m: Array
    rise2_m2: Array
    cost: float = np.inf
    converged: bool = False

    @property
    def vector(self) -> Array:
        return np.concatenate([self.control_m.ravel(), self.receivers_m.ravel(), self.rise2_m2])


@dataclass(frozen=True, eq=False)
class Problem:
    """One walk's cost.

    Attributes:
        noise_m_s: deviation of a sample of weight 1.
        tail: degrees of freedom of the noise; infinite is least squares.
        rise2_sd_m2: how far each squared height may stray from the known one; 0 holds it.
    """

    rates: Rates
    space: SceneSpace
    spline: Spline
    noise_m_s: float
    acceleration_density: float
    tail: float
    rise2_sd_m2: float = 0.0

    @cached_property
    def rise2_m2(self) -> Array:
        return self.space.known.rises_m(self.rates.count) ** 2

    @cached_property
    def terms(self) -> Terms:
        pull = np.repeat(np.where(self.space.free, LOOSE, FIXED), 2)
        heights = np.full(len(self.rise2_m2), 1 / (self.rise2_sd_m2**2 + 1 / FIXED))
        return Terms(
            *self.spline.basis(self.rates.time_s),
            np.ascontiguousarray(self.rates.rate_m_s),
            self.rates.weight / self.noise_m_s**2,
            float(min(self.tail, 1e12)),
            1 / (self.acceleration_density * self.spline.knot_s**3),
            float(self.space.known.max_range_m),
            np.r_[np.nan_to_num(self.space.given_m).ravel(), self.rise2_m2],
            np.r_[pull, heights],
        )

    def begin(self, time_s: Array, track_m: Array, receivers_m: Array) -> Fit:
        """A starting point near a sampled track."""
        return Fit(self.spline.near(time_s, track_m), receivers_m, self.rise2_m2)

    def refine(self, fit: Fit, iterations: int, tolerance: float) -> Fit:
        """Descend until a step gains less than the tolerance. No step raises the cost."""
        x = fit.vector
        cost, converged = descend(self.terms, x, iterations, tolerance)
        return Fit(*self._split(x), cost, converged)

    def draws(self, fit: Fit, unit: Array) -> tuple[Array, Array]:
        """Control points and receivers, each (draws, points, 2), from the Laplace approximation.

        `unit` (draws, unknowns) is standard normal. The rotation that the data cannot see is left
        out.
        """
        x, size = fit.vector, fit.control_m.size
        _, band, border, corner, _ = normal_equations(self.terms._replace(range_m=np.inf), x)
        if self.space.rotates:
            turn = np.r_[(fit.receivers_m @ QUARTER_TURN).ravel(), 0 * fit.rise2_m2]
            corner += 1e6 * np.outer(turn, turn) / (turn @ turn + 1e-9)
        band[:, 0] += 1e-10 * band[:, 0] + 1e-6
        corner += np.diag(1e-10 * np.diag(corner))
        if not factor(band, border, corner):
            raise FloatingPointError("the fit's curvature is not positive definite")
        noise, count = unit.copy(), len(unit)
        for row in noise:
            solve_upper(band, border, corner, row)
        noise += x
        return noise[:, :size].reshape(count, -1, 2), noise[:, size : -len(fit.rise2_m2)].reshape(
            count, -1, 2
        )

    def _split(self, x: Array) -> tuple[Array, Array, Array]:
        size, devices = 2 * self.spline.size, self.rates.count + 1
        return x[:size].reshape(-1, 2), x[size:-devices].reshape(-1, 2), x[-devices:]
