"""Draws from the posterior: a Gaussian at each minimum (Laplace), weighted by its cost."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import QUARTER_TURN, scene_weights
from wislat_sim.slat.joint.fit import Elimination, Minima, independent_walks, linearise
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.joint.priors import TAPE_SD_M
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.model.parameters import HEAVY, Parameter

#: The 95% radius of a round Gaussian in the plane, in deviations.
RADIUS95_SD = 2.448
#: The echo's centre strays from the body's by this much on each axis.
BODY_SD_M = 0.09
#: Errors that no residual shows hold one independent value in about this time.
_HIDDEN_S = 2.0
#: A Gaussian this many times as wide has the 95% interval of a heavy-tailed prior.
_HEAVY_WIDTH = 1.62
_DAMPING = 1e-6
#: Precision, in 1/m², with which the rotation that no measurement sees is held.
_HELD = 1e4
#: Another minimum has the weight exp(-its extra cost / this), as the model is not exact.
_TEMPERATURE = 2.5
#: A long walk's radii are read at no more knots than this, which bounds the memory.
_MOST_KNOTS = 3000


def minimum_weights(minima: Minima) -> Array:
    """(scenes,) each minimum's share of the posterior."""
    weights = np.exp((minima.cost.min() - minima.cost) / _TEMPERATURE)
    return weights / weights.sum()


def curvature(objectives: Sequence[Objective], walks: Sequence[Array]) -> Elimination:
    """The factored Hessian of each scene, with the rotation about the AP held if it is open."""
    first, vector = objectives[0], objectives[0].parameters
    rotation = np.zeros(vector.size)
    if all(one.space.rotates for one in objectives):
        rotation[vector.index["device_m"][1:]] = first.receivers(walks[0])[0] @ QUARTER_TURN
    site = rotation[vector.per_walk :] / (np.linalg.norm(rotation) + 1e-9)
    held = _HELD * np.outer(site, site)
    return Elimination(
        linearise([*map(_as_informative, objectives)], walks), vector.per_walk, _DAMPING, held
    )


def _as_informative(objective: Objective) -> Objective:
    """The objective with each term weighted by the information that it holds.

    The track absorbs the slowest errors of the rates, so these last longer than their residuals:
    about the square of that, in instants. With so few links that it absorbs nearly all, they are
    taken to last as is usual. And the biases' heavy tails count at their full width.
    """
    lasting = dict(objective.lasting)
    for name, measured in objective.observations.kinds.items():
        if absorbed := KINDS[name].absorbed:
            # A link that is lost for a good part of the time does not count.
            links = np.quantile(np.count_nonzero(measured.precision, axis=0), 0.2, method="lower")
            hidden = absorbed / max(int(links), absorbed)
            usual = _HIDDEN_S / objective.observations.step_s
            lasting[name] = max(lasting.get(name, 1), 1) ** 2 + hidden**6 * usual
            lasting[name] *= max(objective.errors(name).weight, 1)  # weight adds no information
    vector = objective.parameters
    wide = {
        name: Parameter(name, vector.mean[index], _HEAVY_WIDTH * vector.sd[index])
        for name, index in vector.index.items()
        if (vector.tail[index] == HEAVY).all()
    }
    return replace(objective, lasting=lasting, surveyed={**objective.surveyed, **wide})


def posterior_draws(objective: Objective, minima: Minima) -> Array:
    """(draws, unknowns) from all minima of one walk."""
    radii = objective.settings.radii
    rng = np.random.default_rng(radii.seed)
    draws = []
    for x, weight in zip(minima.x, minimum_weights(minima)):
        if count := round(weight * radii.draws):
            unit = rng.standard_normal((count, len(x)))
            draws.append(x + curvature([objective], [x[None]]).draws(0, unit))
    return np.concatenate(draws)


def site_draws(objectives: Sequence[Objective], walks: Sequence[Array]) -> Iterator[Array]:
    """Each walk's steps (draws, unknowns) from one minimum of all, alike in the site's part."""
    radii, vector = objectives[0].settings.radii, objectives[0].parameters
    hessian = curvature(objectives, walks)
    rng = np.random.default_rng(radii.seed)
    repeated = np.sqrt(len(walks) / independent_walks(len(walks)))
    site_unit = repeated * rng.standard_normal((radii.draws, vector.size - vector.per_walk))
    for k, x in enumerate(walks):
        walk_unit = rng.standard_normal((radii.draws, x.size - site_unit.shape[1]))
        yield hessian.draws(k, np.c_[walk_unit, site_unit])


class Spread(NamedTuple):
    """What the draws say of a scene's errors.

    Attributes:
        track_m: (knots,) and receivers_m: (receivers,) the radii that hold 95% of them.
        left_by_distance: (receivers,) the share of the scene's deviation that would be left if
            each receiver's distance from the AP were known.
    """

    track_m: Array
    receivers_m: Array
    left_by_distance: Array


def spread_of(objective: Objective, x: Array, draws: Array) -> Spread:
    """Of draws (draws, unknowns) round a scene x (1, unknowns), once they are aligned to it."""
    knots_s = objective.spline.knots_s
    every = -(-len(knots_s) // _MOST_KNOTS)
    centre_m, drawn_m = (
        np.concatenate([objective.tracks(one, every), objective.receivers(one)], axis=1)
        for one in (x, draws)
    )
    space, count = objective.space, len(knots_s[::every])
    weights = scene_weights(count, space.count)
    drawn_m = drawn_m @ space.frame_toward(drawn_m, centre_m[0], weights)
    off_m = drawn_m - centre_m
    squared_m2 = off_m[..., 0] ** 2 + off_m[..., 1] ** 2
    radius_m = np.sqrt(np.percentile(squared_m2, 95, axis=0))
    radius_m[:count] = np.hypot(radius_m[:count], RADIUS95_SD * BODY_SD_M)
    radius_m = np.fmin(radius_m, 2 * space.known.max_range_m)

    distance_m = np.linalg.norm(drawn_m[:, count:], axis=2)
    distance_m -= distance_m.mean(axis=0)
    covariance = np.einsum("dm,dpa->mpa", distance_m, off_m) / len(off_m)
    explained_m2 = (covariance**2).sum(axis=2) @ weights / (distance_m.var(axis=0) + TAPE_SD_M**2)
    left = np.sqrt(1 - explained_m2 / (squared_m2.mean(axis=0) @ weights + 1e-12))
    track_m = np.interp(knots_s, knots_s[::every], radius_m[:count])
    return Spread(track_m, radius_m[count:] * space.free[1:], left)
