"""Bounded least squares for a costly, slightly rough function of a few numbers from 0 to 1.

    minimise  Σ ρ(r(x)) + |x - x₀|² / PRIOR²,    ρ(r) = 2 c² (√(1 + r² / c²) - 1)

Beyond c a misfit costs in proportion, so one that no value can mend does not bend the rest.
The Jacobian comes from long finite differences, which step over the roughness.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from wislat_sim.core.constants import Array

#: The misfits (points, statistics) at several points, which may be worked out side by side.
Misfits = Callable[[Sequence[Array]], Array]

#: Deviation of a value from its prior mean x₀ that costs 1.
PRIOR = 0.35
_ROBUST = 3.0
_STEP = 0.1
_REACH = 0.4
#: A move of 1 / this costs 1: the bold step, and one that keeps to what is well determined.
DAMPINGS = (2.0, 12.0)


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where the search stands.

    Attributes:
        x, prior_mean: (values,). misfit: (statistics,).
        jacobian: (statistics, values) of the misfits, as they were last measured.
    """

    x: Array
    prior_mean: Array
    misfit: Array
    jacobian: Array

    @property
    def cost(self) -> float:
        robust = 2 * _ROBUST**2 * (np.hypot(1, self.misfit / _ROBUST) - 1)
        return float(robust.sum() + np.sum(((self.x - self.prior_mean) / PRIOR) ** 2))

    @property
    def weights(self) -> Array:
        """(statistics,) factors on the misfits with which least squares follows ρ."""
        return np.asarray(np.hypot(1, self.misfit / _ROBUST) ** -0.5)

    @property
    def system(self) -> Array:
        """(statistics + values, values) Jacobian of the weighted misfits and of the prior."""
        return np.vstack([self.weights[:, None] * self.jacobian, np.eye(len(self.x)) / PRIOR])

    @property
    def deviation(self) -> Array:
        """(values,) how closely the misfits and the prior determine each value."""
        return np.sqrt(np.diag(np.linalg.inv(self.system.T @ self.system)))


def begin(misfits: Misfits, prior_mean: Array) -> Iterate:
    """The search at the prior mean (values,)."""
    misfit = misfits([prior_mean])[0]
    return Iterate(prior_mean, prior_mean, misfit, np.zeros((len(misfit), len(prior_mean))))


def linearise(misfits: Misfits, point: Iterate, turn: int) -> Iterate:
    """The point with a new Jacobian, by differences that are forward on even turns only."""
    steps = np.full(len(point.x), _STEP * (-1) ** turn)
    steps[np.abs(point.x + steps - 0.5) > 0.5] *= -1
    moved = misfits(list(point.x + np.diag(steps)))
    return replace(point, jacobian=(moved - point.misfit).T / steps)


def gauss_newton_step(misfits: Misfits, point: Iterate, frozen: Sequence[int] = ()) -> Iterate:
    """The best of the point and a Gauss-Newton step for each of `DAMPINGS`.

    Values whose numbers are in `frozen` stay. The tries update the Jacobian (Broyden).
    """
    x = point.x
    free = np.setdiff1d(np.arange(len(x)), frozen)
    if not len(free):
        return point
    wanted = np.r_[-point.weights * point.misfit, (point.prior_mean - x) / PRIOR, 0 * free]
    bounds = np.maximum(-x[free], -_REACH), np.minimum(1 - x[free], _REACH)
    moves = np.zeros((len(DAMPINGS), len(x)))
    for move, damping in zip(moves, DAMPINGS):
        system = np.vstack([point.system[:, free], damping * np.eye(len(free))])
        move[free] = lsq_linear(system, wanted, bounds, method="bvls").x
    xs = np.clip(x + moves, 0, 1)  # rounding may overstep a bound
    found = misfits(list(xs))
    surprise = found - point.misfit - moves @ point.jacobian.T
    trust = moves @ moves.T + (_STEP / 2) ** 2 * np.eye(len(moves))
    jacobian = point.jacobian + surprise.T @ np.linalg.solve(trust, moves)
    tried = [replace(point, x=at, misfit=misfit) for at, misfit in zip(xs, found)]
    return replace(min([point, *tried], key=lambda one: one.cost), jacobian=jacobian)
