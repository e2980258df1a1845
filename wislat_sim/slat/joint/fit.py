"""Levenberg-Marquardt on the objectives of one or more walks that share a site.

Each walk's own unknowns are eliminated from its banded equations, which leaves a small system in
the site's parameters (a Schur complement). So a step is linear in the walks' number and length.
Several scenes, each a start of its own, descend side by side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint import banded
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.joint.terms import Equations

#: Fits that only rank minima, or lead to another fit, stop once a step gains less than this.
ROUGH_TOLERANCE = 0.05
#: The share of a walk's error that the other walks through the same room repeat.
_SHARED_ERROR = 0.6
#: The damping, in 1/m², starts at 1, stays within these limits, and moves by these factors.
_LEAST_DAMPING = 1e-4
_MOST_DAMPING = 1e10
_EASING = 4
_STIFFENING = 6
_LEAST_RETRY_DAMPING = 0.1
#: A small gain under more damping than this is only a short step.
_SETTLED_DAMPING = 10
#: A minimum that costs this much more than the best has no weight.
HOPELESS = 25.0
#: A descent is given up if it would still be hopeless after so many more gains like its last.
_HOPED_GAINS = 5
#: Reweighting overstates the curvature of a heavy-tailed loss, so steps are this much longer.
_OVER_RELAXATION = 1.4


class Minima(NamedTuple):
    """Where the descents ended.

    Attributes:
        walks: each walk's unknowns (scenes, unknowns); all walks have the same site parameters.
        cost: (scenes,) the sum of the walks' objectives.
        converged: (scenes,) False where the steps ran out.
    """

    walks: tuple[Array, ...]
    cost: Array
    converged: Array

    @property
    def x(self) -> Array:
        """(scenes, unknowns) those of a single walk."""
        (only,) = self.walks
        return only

    def of_scenes(self, which: Array | slice | list[int]) -> "Minima":
        return Minima(tuple(x[which] for x in self.walks), self.cost[which], self.converged[which])


class Elimination:
    """The Cholesky factors of the walks' equations, and the site's system that they leave.

    Args:
        walks: their equations, which are overwritten.
        per_walk: how many parameters belong to a walk alone.
        damping: (scenes,) added to the Hessian's diagonal; a track takes as much as two points.
        site_precision: (site, site) added to the site's block.
    """

    def __init__(
        self,
        walks: Sequence[Equations],
        per_walk: int,
        damping: Array | float,
        site_precision: Array | float = 0.0,
    ) -> None:
        damping = np.reshape(damping, (-1, 1))
        self.factors = [(one.band, one.border, one.corner) for one in walks]
        for band, border, corner in self.factors:
            band[..., -1] += damping * 4 / band.shape[1] + 1e-12 * band[..., -1]
            np.einsum("hii->hi", corner)[:] += damping / len(walks)
            corner[:, per_walk:, per_walk:] += site_precision / len(walks)
            banded.factor(band, border, corner)
        #: Each walk's factor (scenes, site, site) of what it knows of the site.
        self.site_factors = [corner[:, per_walk:, per_walk:] for _, _, corner in self.factors]
        self.site = np.s_[:, -self.site_factors[0].shape[1] :]

    @property
    def site_hessian(self) -> Array:
        """(scenes, site, site) the precision of the site's parameters, all else integrated out."""
        return np.asarray(sum(lower @ lower.mT for lower in self.site_factors))

    def solve(self, gradients: Sequence[Array]) -> list[Array]:
        """Each walk's step, for its gradient (scenes, unknowns). NaN if there is none."""
        steps = [gradient.copy() for gradient in gradients]
        for factor, step in zip(self.factors, steps):
            banded.solve_lower(*factor, step)
        if len(steps) > 1:
            each = list(zip(self.site_factors, steps))
            gradient = sum(lower @ step[self.site][..., None] for lower, step in each)
            site_step = np.linalg.solve(self.site_hessian, gradient)
            for lower, step in each:
                step[self.site] = (lower.mT @ site_step)[..., 0]
        for factor, step in zip(self.factors, steps):
            banded.solve_upper(*factor, step)
            step[self.site] = steps[0][self.site]  # the same, but for rounding
        return steps

    def draws(self, walk: int, unit: Array) -> Array:
        """Steps of one walk of a single scene, with the inverse Hessian as their covariance.

        Args:
            unit: (draws, unknowns) standard normal numbers.
        """
        draws = unit.copy()
        if len(self.factors) > 1:
            upper = np.linalg.cholesky(self.site_hessian[0]).T
            site_draws = np.linalg.solve(upper, unit[self.site].T)
            draws[self.site] = site_draws.T @ self.site_factors[walk][0]
        banded.solve_upper(*self.factors[walk], draws)
        return draws


def linearise(objectives: Sequence[Objective], walks: Sequence[Array]) -> list[Equations]:
    """Each walk's equations at its unknowns (scenes, unknowns).

    The site's priors count once against the independent walks that these are worth.
    """
    return [
        one.equations(x, 1 / independent_walks(len(walks))) for one, x in zip(objectives, walks)
    ]


def independent_walks(count: int) -> float:
    """Walks through one room repeat part of their errors, so this many are worth fewer."""
    return count / (1 + _SHARED_ERROR * (count - 1))


def minimise(
    objectives: Sequence[Objective],
    starts: Sequence[Array],
    iterations: int,
    tolerance: float = ROUGH_TOLERANCE,
    hold_site: bool = False,
    hopeless: float = HOPELESS,
) -> Minima:
    """Descend until a step gains less than the tolerance. No step raises the cost.

    Args:
        objectives: one for each walk.
        starts: each walk's unknowns (scenes, unknowns).
        iterations: the most steps.
        hold_site: whether the site's parameters stay as they are.
        hopeless: scenes that stay this far above the lowest are left where they are.
    """
    walks = tuple(x.copy() for x in starts)
    equations = linearise(objectives, walks)
    cost = np.nan_to_num(sum(one.cost for one in equations), nan=np.inf)
    vector = objectives[0].parameters
    held = _MOST_DAMPING * np.eye(vector.size - vector.per_walk) if hold_site else 0.0
    damping = np.ones(len(cost))
    converged = np.zeros(len(cost), dtype=bool)
    active = np.arange(len(cost))
    for _ in range(iterations):
        if not len(active):
            break
        current = [one.of_scenes(active) for one in equations]
        with np.errstate(all="ignore"):  # a wild step is simply refused
            elimination = Elimination(current, vector.per_walk, damping[active], held)
            steps = elimination.solve([one.gradient for one in current])
            longer = np.where(damping[active, None] < 1, _OVER_RELAXATION, 1)
            moved = [x[active] + longer * step for x, step in zip(walks, steps)]
            tried = linearise(objectives, moved)
            new_cost = np.asarray(sum(one.cost for one in tried))
            gain = cost[active] - new_cost
        better = gain >= 0
        settled = better & (gain < tolerance) & (damping[active] < _SETTLED_DAMPING)
        taken = active[better]
        cost[taken] = new_cost[better]
        for x, new_x, one, new in zip(walks, moved, equations, tried):
            for old_part, new_part in zip((x, *one), (new_x, *new)):
                old_part[taken] = new_part[better]
        eased = np.maximum(damping[active] / _EASING, _LEAST_DAMPING)
        stiffened = np.maximum(damping[active] * _STIFFENING, _LEAST_RETRY_DAMPING)
        damping[active] = np.where(better, eased, stiffened)
        converged[active] = settled | (damping[active] > _MOST_DAMPING)  # or no step gains at all
        lost = better & (cost[active] - _HOPED_GAINS * gain > cost.min() + hopeless)
        active = active[~(converged[active] | lost)]
    return Minima(walks, cost, converged & np.isfinite(cost))
