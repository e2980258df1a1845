"""Draws from the posterior: a Gaussian at each minimum (Laplace), weighted by its cost."""

from collections.abc import Sequence

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import QUARTER_TURN
from wislat_sim.slat.joint.fit import Elimination, Fit, linearise
from wislat_sim.slat.joint.objective import Objective, Point
from wislat_sim.slat.joint.particles import Particles

_DAMPING = 1e-6
#: Precision, in 1/m², with which the rotation that no measurement sees is held.
_HELD = 1e4
#: A long walk's radii are read at no more instants than this, which bounds the memory.
_MOST_INSTANTS = 3000


def drawn_times_s(objective: Objective) -> Array:
    """(instants,) the knots at which tracks are drawn."""
    time_s = objective.observations.time_s
    return time_s[:: -(-len(time_s) // _MOST_INSTANTS)]


def curvature(objectives: Sequence[Objective], points: Sequence[Point]) -> Elimination:
    """The factored Hessian, with the rotation about the AP held if it is open."""
    slots = objectives[0].slots
    rotation = np.zeros(slots.size)
    if all(one.space.rotates for one in objectives):
        rotation[slots.receivers] = points[0].parameters[slots.receivers] @ QUARTER_TURN
    site = rotation[slots.own :] / (np.linalg.norm(rotation) + 1e-9)
    equations = linearise(objectives, points)[1]
    return Elimination(equations, slots.own, _DAMPING, _HELD * np.outer(site, site))


def scene_draws(
    objective: Objective, point: Point, hessian: Elimination, walk: int, unit: Array
) -> Array:
    """(draws, instants + receivers, 2) round a point, from normal `unit` (draws, unknowns)."""
    steps = hessian.draws(walk, unit)
    size = point.control_m.size
    control_m = point.control_m + steps[:, :size].reshape(len(steps), -1, 2)
    tracks_m = objective.spline.evaluate(control_m, drawn_times_s(objective))[0]
    receivers_m = (point.parameters + steps[:, size:])[:, objective.slots.receivers]
    return np.concatenate([tracks_m, receivers_m], axis=1)


def minimum_weights(objective: Objective, minima: list[Fit]) -> Array:
    """(minima,) each one's share of the posterior."""
    cost = np.array([fit.cost for fit in minima])
    weights = np.exp((cost.min() - cost) / objective.settings.radii.temperature)
    return np.asarray(weights / weights.sum())


def walk_particles(objective: Objective, minima: list[Fit]) -> Particles:
    """Draws from all minima of one walk, round the first."""
    own = objective.settings.radii
    rng = np.random.default_rng(own.seed)
    draws = []
    for fit, weight in zip(minima, minimum_weights(objective, minima)):
        if count := round(weight * own.draws):
            unit = rng.standard_normal((count, fit.point.control_m.size + objective.slots.size))
            hessian = curvature([objective], fit.points)
            draws.append(scene_draws(objective, fit.point, hessian, 0, unit))
    return particles_round(objective, minima[0].point, np.concatenate(draws))


def particles_round(objective: Objective, point: Point, draws_m: Array) -> Particles:
    """Draws (draws, instants + receivers, 2), aligned to a point's scene."""
    track_m = objective.spline.evaluate(point.control_m, drawn_times_s(objective))[0]
    instants = len(track_m)
    centre_m = np.vstack([track_m, point.parameters[objective.slots.receivers]])
    return Particles.aligned(
        draws_m[:, :instants], draws_m[:, instants:], objective.space, centre_m
    )
