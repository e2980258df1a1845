"""Scenes drawn from the posterior, by tempered sequential Monte Carlo."""

from collections.abc import Callable

import numpy as np

from wislat_sim.data import Array
from wislat_sim.slat.space import Space

_FIRST_DRAW = 2**13
_PARTICLES, _MOVES, _MOST_STAGES = 1024, 6, 40


def sample_scenes(
    cost_of: Callable[[Array], Array], space: Space, rng: np.random.Generator
) -> Array:
    """(particles, 1 + receivers, 2) scenes with density exp(-cost), under a prior even in bearing and distance."""
    particles = _PARTICLES
    scenes = space.spread(_FIRST_DRAW)
    cost, power = cost_of(scenes), 0.0
    flip = np.diag([1.0, -1.0]) if space.starts_on_axis else space.mirror
    movable = np.repeat(space.free[:, None], 2, axis=1)
    movable[0, 1] &= not space.starts_on_axis  # the start stays on +x, which removes the rotation
    scale = 1.5 / np.sqrt(2 * movable.sum())
    for stage in range(_MOST_STAGES):
        step = (
            1 - power
            if stage == _MOST_STAGES - 1
            else _largest_step(cost, 1 - power, 0.4 * particles)
        )
        weight = np.cumsum(np.exp(-step * (cost - cost.min())))
        chosen = np.searchsorted(
            weight, (np.arange(particles) + rng.random()) / particles * weight[-1]
        )
        scenes, cost, power = scenes[chosen], cost[chosen], power + step
        if (
            flip is not None
        ):  # mirror twins are one answer, so all particles take the side of the best
            side = np.einsum("spa,pa->s", scenes, scenes[cost.argmin()] @ (np.eye(2) - flip))
            scenes = np.where((side[:, None, None] < 0) & movable, scenes @ flip, scenes)
        prior = _prior_cost(scenes, space)
        for _ in range(_MOVES * (2 if power > 1 - 1e-9 else 1)):
            # Differential evolution: differences between particles have the posterior's own shape and size.
            difference = scenes[rng.permutation(particles)] - scenes[rng.permutation(particles)]
            difference += 1e-3 * rng.standard_normal(scenes.shape)
            moved = (
                scenes + (scale * rng.lognormal(0, 0.6, (particles, 1, 1))) * difference * movable
            )
            tried = np.flatnonzero(
                space.allows(moved) & ((moved[:, 0, 0] > 0) | (not space.starts_on_axis))
            )
            new_cost, new_prior = cost_of(moved[tried]), _prior_cost(moved[tried], space)
            take = power * (new_cost - cost[tried]) + new_prior - prior[tried] < rng.exponential(
                size=len(tried)
            )
            scenes[tried[take]], cost[tried[take]], prior[tried[take]] = (
                moved[tried[take]],
                new_cost[take],
                new_prior[take],
            )
            scale *= np.exp(take.sum() / particles - 0.25)
        if power > 1 - 1e-9:
            break
    return scenes


def _prior_cost(scenes_m: Array, space: Space) -> Array:
    in_plane = space.free & ((np.arange(len(space.free)) > 0) | (not space.starts_on_axis))
    return np.asarray(0.5 * np.log(scenes_m[..., 0] ** 2 + scenes_m[..., 1] ** 2 + 0.01) @ in_plane)


def _largest_step(cost: Array, remaining: float, effective: float) -> float:
    """The largest rise in the likelihood's power that leaves this many effective particles."""
    steps = remaining * 0.7 ** np.arange(40)
    excess = cost - cost.min()
    for step in steps:
        weight = np.exp(-step * excess)
        if weight.sum() ** 2 >= effective * (weight @ weight):
            break
    return float(step)
