"""Scenes drawn from a posterior, by tempered sequential Monte Carlo."""

from collections.abc import Callable

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.doppler_alone.settings import SamplerSettings
from wislat_sim.slat.model.space import SceneSpace

#: Keeps the base density finite at the AP.
_CORE_M2 = 0.01
#: A move is a difference of two particles plus this jitter, times a log-normal factor.
_JITTER_M = 1e-3
_LOG_FACTOR_SD = 0.6


def sample_scenes(
    cost_of: Callable[[Array], Array],
    space: SceneSpace,
    settings: SamplerSettings,
    rng: np.random.Generator,
) -> Array:
    """Particles with the density exp(-cost), times one that is even in bearing and distance.

    Args:
        cost_of: from scenes (scenes, 1 + receivers, 2) to their costs (scenes,).

    Returns:
        (particles, 1 + receivers, 2), of equal weight.
    """
    count = settings.particles
    scenes = space.candidates(settings.first_draw)
    cost = cost_of(scenes)
    power = 0.0  # to which exp(-cost) is raised so far
    movable = np.repeat(space.free[:, None], 2, axis=1)
    movable[0, 1] &= not space.starts_on_axis  # the start stays on +x, which removes the rotation
    scale = 1.5 / np.sqrt(2 * movable.sum())
    for stage in range(settings.stages):
        rise = 1 - power
        if stage < settings.stages - 1:
            rise = _largest_rise(cost, rise, settings.effective_share * count)
        power += rise
        last = power > 1 - 1e-9
        chosen = _resample(np.exp(-rise * (cost - cost.min())), count, rng)
        cost = cost[chosen]
        scenes = _on_one_side(scenes[chosen], cost.argmin(), movable, space)
        base = _base_cost(scenes, space)
        for _ in range(settings.moves * (2 if last else 1)):
            moved = scenes + scale * _differences(scenes, rng) * movable
            on_axis = (moved[:, 0, 0] > 0) | (not space.starts_on_axis)
            tried = np.flatnonzero(space.allows(moved) & on_axis)
            new_cost = cost_of(moved[tried])
            new_base = _base_cost(moved[tried], space)
            worse = power * (new_cost - cost[tried]) + new_base - base[tried]
            accepted = worse < rng.exponential(size=len(tried))  # Metropolis
            scenes[tried[accepted]] = moved[tried[accepted]]
            cost[tried[accepted]] = new_cost[accepted]
            base[tried[accepted]] = new_base[accepted]
            scale *= np.exp(accepted.sum() / count - settings.acceptance)
        if last:
            break
    return scenes


def _resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """(count,) indices, by systematic resampling."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (np.arange(count) + rng.random()) / count * total[-1])


def _differences(scenes: Array, rng: np.random.Generator) -> Array:
    """Differential evolution: differences of particles have the posterior's own shape and size."""
    difference = scenes[rng.permutation(len(scenes))] - scenes[rng.permutation(len(scenes))]
    difference += _JITTER_M * rng.standard_normal(scenes.shape)
    return np.asarray(rng.lognormal(0, _LOG_FACTOR_SD, (len(scenes), 1, 1)) * difference)


def _on_one_side(scenes: Array, best: np.intp, movable: Array, space: SceneSpace) -> Array:
    """Mirror images are one answer, so all particles take the side of the best."""
    flip = np.diag([1.0, -1.0]) if space.starts_on_axis else space.mirror
    if flip is None:
        return scenes
    side = np.einsum("spa,pa->s", scenes, scenes[best] @ (np.eye(2) - flip))
    return np.where((side[:, None, None] < 0) & movable, scenes @ flip, scenes)


def _base_cost(scenes_m: Array, space: SceneSpace) -> Array:
    """(scenes,) Σ log |point|: the negative log of a density even in bearing and distance."""
    in_plane = space.free.copy()
    in_plane[0] &= not space.starts_on_axis
    squared_m2 = scenes_m[..., 0] ** 2 + scenes_m[..., 1] ** 2
    return np.asarray(0.5 * np.log(squared_m2 + _CORE_M2) @ in_plane)


def _largest_rise(cost: Array, remaining: float, effective: float) -> float:
    """The largest rise in the power that leaves this effective sample size."""
    excess = cost - cost.min()
    for rise in remaining * 0.7 ** np.arange(40):
        weight = np.exp(-rise * excess)
        if weight.sum() ** 2 >= effective * (weight @ weight):
            break
    return float(rise)
