"""Bounded least squares for a costly, slightly rough function of a few numbers from 0 to 1.

    minimise  Σ ρ(r(x)) + |x - x₀|² / PRIOR²,    ρ(r) = 2 c² (√(1 + r² / c²) - 1)

Beyond c a misfit costs in proportion, so one that no value can mend does not bend the rest.
The Jacobian comes from long finite differences, which step over the roughness.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import lsq_linear

from wislat_sim.core.constants import Array

#: The misfits (points, statistics) at points (points, values), which may be found side by side.
Misfits = Callable[[Array], Array]

#: Deviation of a value from its prior mean x₀ that costs 1.
PRIOR = 0.35
_ROBUST = 3.0
_STEP = 0.1
_REACH = 0.4
#: A move of 1 / this costs 1: the bold step, and one that keeps to what is well determined.
_DAMPINGS = (2.0, 12.0)


class Search:
    """It stands at `x` (values,), with a `misfit` (statistics,) and its latest `jacobian`."""

    def __init__(self, misfits: Misfits, prior_mean: Array) -> None:
        self._misfits = misfits
        self.x = self._prior_mean = prior_mean
        self.misfit = misfits(prior_mean[None])[0]
        self.jacobian = np.zeros((len(self.misfit), len(prior_mean)))

    def switch(self, misfits: Misfits, gain: float = -np.inf) -> bool:
        """Go on with another function, if that lowers the cost by more than `gain`."""
        misfit = misfits(self.x[None])[0]
        if better := self._cost(self.x, misfit) < self._cost(self.x, self.misfit) - gain:
            self._misfits, self.misfit = misfits, misfit
        return better

    def linearise(self, turn: int) -> None:
        """Measure the Jacobian, by differences that are forward on even turns only."""
        steps = np.full(len(self.x), _STEP * (-1) ** turn)
        steps[np.abs(self.x + steps - 0.5) > 0.5] *= -1
        self.jacobian = (self._misfits(self.x + np.diag(steps)) - self.misfit).T / steps

    def step(self, frozen: Sequence[int] = ()) -> None:
        """Try a Gauss-Newton step with each damping, and take the best if it lowers the cost.

        Values whose numbers are in `frozen` stay. The tries update the Jacobian (Broyden).
        """
        free = np.setdiff1d(np.arange(len(self.x)), frozen)
        if not len(free):
            return
        system, wanted = self._linear_problem()
        bounds = np.maximum(-self.x[free], -_REACH), np.minimum(1 - self.x[free], _REACH)
        moves = np.zeros((len(_DAMPINGS), len(self.x)))
        for move, damping in zip(moves, _DAMPINGS):
            damped = np.vstack([system[:, free], damping * np.eye(len(free))])
            move[free] = lsq_linear(damped, np.r_[wanted, 0 * free], bounds, method="bvls").x
        xs = np.clip(self.x + moves, 0, 1)  # rounding may overstep a bound
        found = self._misfits(xs)
        surprise = found - self.misfit - moves @ self.jacobian.T
        trust = moves @ moves.T + (_STEP / 2) ** 2 * np.eye(len(moves))
        self.jacobian += surprise.T @ np.linalg.solve(trust, moves)
        points = [(self.x, self.misfit), *zip(xs, found)]
        self.x, self.misfit = min(points, key=lambda point: self._cost(*point))

    def deviation(self) -> Array:
        """(values,) how closely the misfits and the prior determine each value."""
        system, _ = self._linear_problem()
        return np.sqrt(np.diag(np.linalg.inv(system.T @ system)))

    def _cost(self, x: Array, misfit: Array) -> float:
        robust = 2 * _ROBUST**2 * (np.hypot(1, misfit / _ROBUST) - 1)
        return float(robust.sum() + np.sum(((x - self._prior_mean) / PRIOR) ** 2))

    def _linear_problem(self) -> tuple[Array, Array]:
        """A (statistics + values, values) and b, such that |A move - b|² follows the cost."""
        weights = np.hypot(1, self.misfit / _ROBUST) ** -0.5
        system = np.vstack([weights[:, None] * self.jacobian, np.eye(len(self.x)) / PRIOR])
        return system, np.r_[-weights * self.misfit, (self._prior_mean - self.x) / PRIOR]
