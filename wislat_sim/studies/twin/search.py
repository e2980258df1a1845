"""Bounded least squares for a costly, slightly rough function of a few numbers from 0 to 1.

    minimise  Σ ρ(r(x)) + |x - usual|² / PRIOR²,    ρ(r) = 2 c² (√(1 + r² / c²) - 1)

Beyond c a misfit costs in proportion, so one that no value can mend does not bend the rest.
Slopes come from long finite differences, which step over the roughness.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from wislat_sim.core.constants import Array

#: The misfits (points, statistics) at several points, which may be worked out side by side.
Misfits = Callable[[Sequence[Array]], Array]

#: Deviation of a value from its usual one that costs 1.
PRIOR = 0.35
_ROBUST = 3.0
_STEP = 0.1
_REACH = 0.4
#: A move of 1 / this costs 1: the bold step, and one that keeps to what is well determined.
DAMPINGS = (2.0, 12.0)


@dataclass(frozen=True, eq=False)
class Point:
    """Where the search stands.

    Attributes:
        place, usual: (values,). misfit: (statistics,).
        slopes: (statistics, values) of the misfits, as they were last measured.
    """

    place: Array
    usual: Array
    misfit: Array
    slopes: Array

    @property
    def cost(self) -> float:
        robust = 2 * _ROBUST**2 * (np.hypot(1, self.misfit / _ROBUST) - 1)
        return float(robust.sum() + np.sum(((self.place - self.usual) / PRIOR) ** 2))

    @property
    def weights(self) -> Array:
        """(statistics,) factors on the misfits with which least squares follows ρ."""
        return np.asarray(np.hypot(1, self.misfit / _ROBUST) ** -0.5)

    @property
    def system(self) -> Array:
        """(statistics + values, values) slopes of the weighted misfits and of the prior."""
        return np.vstack([self.weights[:, None] * self.slopes, np.eye(len(self.place)) / PRIOR])

    @property
    def deviation(self) -> Array:
        """(values,) how closely the misfits and the prior determine each value."""
        return np.sqrt(np.diag(np.linalg.inv(self.system.T @ self.system)))


def begin(misfits: Misfits, usual: Array) -> Point:
    """The search at the usual values (values,)."""
    misfit = misfits([usual])[0]
    return Point(usual, usual, misfit, np.zeros((len(misfit), len(usual))))


def probe(misfits: Misfits, point: Point, turn: int) -> Point:
    """The point with fresh slopes, from one try per value. Turns look to alternate sides."""
    steps = np.full(len(point.place), _STEP * (-1) ** turn)
    steps[np.abs(point.place + steps - 0.5) > 0.5] *= -1
    moved = misfits(list(point.place + np.diag(steps)))
    return replace(point, slopes=(moved - point.misfit).T / steps)


def descend(misfits: Misfits, point: Point, frozen: Sequence[int] = ()) -> Point:
    """The best of the point and a Gauss-Newton step for each of `DAMPINGS`.

    Values whose numbers are in `frozen` stay. The slopes learn from the tries (Broyden).
    """
    place = point.place
    free = np.setdiff1d(np.arange(len(place)), frozen)
    if not len(free):
        return point
    wanted = np.r_[-point.weights * point.misfit, (point.usual - place) / PRIOR, 0 * free]
    bounds = np.maximum(-place[free], -_REACH), np.minimum(1 - place[free], _REACH)
    moves = np.zeros((len(DAMPINGS), len(place)))
    for move, damping in zip(moves, DAMPINGS):
        system = np.vstack([point.system[:, free], damping * np.eye(len(free))])
        move[free] = lsq_linear(system, wanted, bounds, method="bvls").x
    places = np.clip(place + moves, 0, 1)  # rounding may overstep a bound
    found = misfits(list(places))
    surprise = found - point.misfit - moves @ point.slopes.T
    trust = moves @ moves.T + (_STEP / 2) ** 2 * np.eye(len(moves))
    slopes = point.slopes + surprise.T @ np.linalg.solve(trust, moves)
    tried = [replace(point, place=at, misfit=own) for at, own in zip(places, found)]
    return replace(min([point, *tried], key=lambda one: one.cost), slopes=slopes)
