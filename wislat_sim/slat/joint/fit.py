"""Levenberg-Marquardt on the objectives of one or more walks that share a site.

Each walk's own unknowns are eliminated from its banded equations, which leaves a small system in
the site's parameters (a Schur complement). So a step is linear in the walks' number and length.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint import banded
from wislat_sim.slat.joint.objective import Objective, Point
from wislat_sim.slat.joint.terms import Equations

#: The damping, in 1/m², starts at 1, stays within these limits, and moves by these factors.
_LEAST_DAMPING = 1e-4
_MOST_DAMPING = 1e10
#: A small gain under more damping than this is only a short step.
_SETTLED_DAMPING = 10
_LEAST_RETRY_DAMPING = 0.1
_EASING = 4
_STIFFENING = 6


@dataclass(frozen=True, eq=False)
class Fit:
    """A point for each walk, all with the same site parameters, and the sum of their objectives."""

    points: tuple[Point, ...]
    cost: float
    converged: bool

    @property
    def point(self) -> Point:
        """That of a single walk."""
        (only,) = self.points
        return only


class Elimination:
    """The Cholesky factors of the walks' equations, and the site's system that they leave.

    Args:
        own: how many parameters belong to a walk alone.
        damping: added to the Hessian's diagonal; a whole track takes as much as two points.
        site_precision: (site, site) added to the site's block.

    Raises:
        LinAlgError: if the equations are not positive definite.
    """

    def __init__(
        self,
        walks: Sequence[Equations],
        own: int,
        damping: float,
        site_precision: Array | float = 0.0,
    ) -> None:
        self.factors = []
        for equations in walks:
            band, border, corner = (part.copy() for part in equations[:3])
            band[:, 0] += damping * 4 / len(band) + 1e-12 * band[:, 0]
            corner.flat[:: len(corner) + 1] += damping / len(walks)  # its diagonal
            corner[own:, own:] += site_precision / len(walks)
            if not banded.factor(band, border, corner):
                raise np.linalg.LinAlgError("the normal equations are not positive definite")
            self.factors.append((band, border, corner))
        self.own = own
        self.site_size = len(walks[0].corner) - own

    @cached_property
    def site_factors(self) -> list[Array]:
        """Each walk's factor (site, site) of what it knows of the site."""
        return [np.tril(corner[self.own :, self.own :]) for _, _, corner in self.factors]

    @property
    def site_hessian(self) -> Array:
        """(site, site) the precision of the site's parameters, with all else integrated out."""
        return np.asarray(sum(lower @ lower.T for lower in self.site_factors))

    def solve(self, gradients: Sequence[Array]) -> list[Array]:
        """Each walk's step (coordinates + parameters,)."""
        steps = [gradient.copy() for gradient in gradients]
        for factor, step in zip(self.factors, steps):
            banded.solve_lower(*factor, step)
        site = slice(-self.site_size, None)
        if len(steps) > 1:
            gradient = sum(lower @ step[site] for lower, step in zip(self.site_factors, steps))
            site_step = np.linalg.solve(self.site_hessian, gradient)
            for lower, step in zip(self.site_factors, steps):
                step[site] = lower.T @ site_step
        for factor, step in zip(self.factors, steps):
            banded.solve_upper(*factor, step)
            step[site] = steps[0][site]  # the same, but for rounding
        return steps

    def draws(self, walk: int, unit: Array) -> Array:
        """(draws, coordinates + parameters) of one walk, with the inverse Hessian as covariance.

        `unit`, of that shape, is standard normal.
        """
        site = slice(-self.site_size, None)
        site_draws = np.linalg.solve(np.linalg.cholesky(self.site_hessian).T, unit[:, site].T)
        draws = unit.copy()
        draws[:, site] = site_draws.T @ self.site_factors[walk]
        for row in draws:
            banded.solve_upper(*self.factors[walk], row)
        return draws


def linearise(
    objectives: Sequence[Objective], points: Sequence[Point]
) -> tuple[float, list[Equations]]:
    """The sum of the objectives, and each one's equations."""
    each = [one.equations(point, 1 / len(points)) for one, point in zip(objectives, points)]
    return sum(cost for cost, _ in each), [equations for _, equations in each]


def minimise(
    objectives: Sequence[Objective],
    points: Sequence[Point],
    iterations: int,
    tolerance: float,
    hold_site: bool = False,
) -> Fit:
    """Descend until a step gains less than the tolerance. No step raises the cost."""
    cost, equations = linearise(objectives, points)
    slots = objectives[0].slots
    held = _MOST_DAMPING * np.eye(slots.size - slots.own) if hold_site else 0.0
    damping = 1.0
    for _ in range(iterations):
        try:
            steps = Elimination(equations, slots.own, damping, held).solve(
                [one.gradient for one in equations]
            )
            moved = [_moved(point, step) for point, step in zip(points, steps)]
            with np.errstate(all="ignore"):  # a wild step is simply refused
                new_cost, new_equations = linearise(objectives, moved)
        except np.linalg.LinAlgError:
            new_cost = np.inf
        if new_cost <= cost:
            settled = cost - new_cost < tolerance and damping < _SETTLED_DAMPING
            points, cost, equations = moved, new_cost, new_equations
            if settled:
                return Fit(tuple(points), cost, True)
            damping = max(damping / _EASING, _LEAST_DAMPING)
        else:
            damping = max(damping * _STIFFENING, _LEAST_RETRY_DAMPING)
            if damping > _MOST_DAMPING:  # no step at all gains: a minimum, unless J is broken
                return Fit(tuple(points), cost, bool(np.isfinite(cost)))
    return Fit(tuple(points), cost, False)


def _moved(point: Point, step: Array) -> Point:
    size = point.control_m.size
    return Point(point.control_m + step[:size].reshape(-1, 2), point.parameters + step[size:])
