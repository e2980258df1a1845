"""The paper's second stage: alternation between the receivers, the start and the EKF.

The paper moves one block at a time with the track held. But the EKF has bent that track to fit the
present scene, so against it each block already looks nearly right, and the steps shrink to nothing
far from the minimum. In `descend`, each block's Jacobian follows the track as the EKF remakes it,
and the blocks' steps are solved together, since the cost's valley runs across them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import clip_to_range, legs
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.paper.rays import densest_crossing, lemma_rays, nearest_point

_ALL_DEVICES = -1
#: The fit of a shift ends after so many steps, or at so short a one.
_SHIFT_STEPS = 25
_LEAST_SHIFT_M = 1e-3
_NUDGE_M = 1e-5
#: The EKF runs many scenes as fast as one, so each step tries all these dampings μ, relative to
#: the mean of the Hessian's diagonal.
_DAMPINGS = 10.0 ** np.arange(-6, 2.1, 0.75)


def alternate(cost: PaperCost, scene_m: Array) -> tuple[Array, str]:
    """The scene at which alternating from this one ends, and why it ends.

    A block's step is taken only if it lowers the cost, and each round opens with `descend`.
    """
    cost = cost.at_noise_of(descend(cost, scene_m)[0], anchor_m=scene_m)
    lowest = cost.of(scene_m)
    for _ in range(cost.settings.rounds):
        before = lowest
        scene_m, lowest = descend(cost, scene_m)
        steps: list[Callable[..., Array]] = [
            partial(move_receiver, receiver=m) for m in _free_receivers(cost)
        ]
        for step in [*steps, move_start]:
            # A receiver's rays can lead to another valley, whose floor only a descent shows.
            moved_m, value = descend(cost, step(cost, scene_m), cost.settings.trial_steps)
            if value < lowest:
                scene_m = moved_m
                lowest = value
        if lowest >= (1 - cost.settings.least_gain) * before:
            return scene_m, "converged"
    return scene_m, "round limit"


def alternate_as_printed(cost: PaperCost, scene_m: Array) -> tuple[Array, str]:
    """The same as the paper prints it. It is not monotone, so the best iterate is kept."""
    best_m = scene_m
    lowest = cost.of(scene_m)
    stalled = 0
    for _ in range(cost.settings.rounds):
        track = cost.filter.track(scene_m)
        for m in _free_receivers(cost):
            scene_m = move_receiver(cost, scene_m, m, track, printed=True)
        scene_m = move_start(cost, scene_m)
        value = cost.of(scene_m)
        stalled = 0 if value < (1 - cost.settings.least_gain) * lowest else stalled + 1
        if value < lowest:
            best_m = scene_m
            lowest = value
        if stalled == cost.settings.patience:
            return best_m, "converged"
    return best_m, "round limit"


def move_receiver(
    cost: PaperCost,
    scene_m: Array,
    receiver: int,
    track: tuple[Array, Array] | None = None,
    printed: bool = False,
) -> Array:
    """Problem P2-1: with the track held, a receiver from its rays, then by Levenberg-Marquardt.

    Args:
        track: positions and velocities, each (instants, 2). None: the scene's own.
        printed: take the first guess from both rays of every instant.
    """
    space = cost.space
    track_m, velocity_m_s = track or cost.filter.track(scene_m)
    rate_m_s = np.where(cost.rates.weight[:, receiver], cost.rates.rate_m_s[:, receiver], np.nan)
    rays = lemma_rays(track_m, velocity_m_s, rate_m_s, cost.settings.rays)
    guess_m = None
    if len(rays.origins_m) and printed:
        guess_m = nearest_point(rays)
    elif len(rays.origins_m):
        cone = space.bearings_rad[receiver + 1], np.radians(space.known.bearing_tolerance_deg)
        guess_m = densest_crossing(rays, cost.range_m, cost.settings.rays, *cone)
    moved_m = scene_m.copy()
    if guess_m is not None:
        moved_m[receiver + 1] = guess_m
    moved_m[receiver + 1] -= _shift(cost, moved_m, track_m, velocity_m_s, receiver)
    moved_m[receiver + 1] = clip_to_range(moved_m[receiver + 1], cost.range_m - 1e-9)
    return moved_m if space.allows(moved_m) else scene_m


def _free_receivers(cost: PaperCost) -> list[int]:
    return [int(m) for m in np.flatnonzero(cost.space.free[1:])]


def move_start(cost: PaperCost, scene_m: Array) -> Array:
    """Problem P2-2: shift the track with its velocities held, filter again, and repeat."""
    scene_m = scene_m.copy()
    for _ in range(cost.settings.start_steps if cost.space.free[0] else 0):
        shift_m = _shift(cost, scene_m, *cost.filter.track(scene_m), _ALL_DEVICES)
        scene_m[0] = clip_to_range(scene_m[0] + shift_m, cost.range_m)
        if np.linalg.norm(shift_m) < cost.settings.start_tolerance_m:
            break
    return scene_m


def _shift(cost: PaperCost, scene_m: Array, track_m: Array, velocity: Array, only: int) -> Array:
    """(2,) the shift of the track against all devices, or the receiver `only`, that fits best."""
    devices_m = np.vstack([np.zeros(2), scene_m[1:]])
    shifted = np.isin(np.arange(len(devices_m)), only + 1) | (only == _ALL_DEVICES)
    root = np.sqrt(cost.rates.weight * shifted[1:])

    def residuals(shift_m: Array) -> tuple[Array, Array]:
        moved_m = devices_m - shifted[:, None] * shift_m
        rate, _, by_position = legs(track_m, velocity, moved_m, cost.space.rises_m)
        by_shift = root[..., None] * (shifted[0] * by_position[:, :1] + by_position[:, 1:])
        off = root * (rate[:, :1] + rate[:, 1:] - cost.rates.rate_m_s)
        return off.ravel(), by_shift.reshape(-1, 2)

    shift_m, damping = np.zeros(2), 2e-4
    off, jacobian = residuals(shift_m)
    for _ in range(_SHIFT_STEPS):
        hessian = jacobian.T @ jacobian
        hessian += (damping * hessian.trace() + 1e-12) * np.eye(2)
        step_m = np.linalg.solve(hessian, -off @ jacobian)
        if not np.hypot(*step_m) > _LEAST_SHIFT_M:
            break
        tried = residuals(shift_m + step_m)
        if tried[0] @ tried[0] < off @ off:
            shift_m, (off, jacobian), damping = shift_m + step_m, tried, damping / 5
        else:
            damping *= 10
    return shift_m


def descend(cost: PaperCost, scene_m: Array, steps: int | None = None) -> tuple[Array, float]:
    """The scene (1 + receivers, 2) after some steps downhill, and its cost."""
    free = cost.space.free
    unknown = np.flatnonzero(np.repeat(free, 2))
    axes = np.eye(scene_m.size)[unknown].reshape(len(unknown), *scene_m.shape)
    lowest = cost.of(scene_m)
    for _ in range((cost.settings.descent_steps if steps is None else steps) * free.any()):
        residual, *nudged = cost.residuals(
            np.concatenate([scene_m[None], scene_m + _NUDGE_M * axes])
        )
        jacobian = (np.array(nudged) - residual) / _NUDGE_M
        if not np.isfinite(jacobian).all():
            break
        curvatures, directions = np.linalg.eigh(jacobian @ jacobian.T)
        slopes = directions.T @ (jacobian @ residual)
        damped = curvatures + _DAMPINGS[:, None] * curvatures.mean() + 1e-12
        tried_m = scene_m - np.tensordot(slopes / damped @ directions.T, axes, 1)
        tried_m = np.where(free[:, None], clip_to_range(tried_m, cost.range_m - 1e-9), scene_m)
        values = np.where(cost.space.allows(tried_m), cost(tried_m), np.inf)
        gain = lowest - values.min()
        if gain > 0:
            scene_m = tried_m[values.argmin()]
            lowest = float(values.min())
        if gain < cost.settings.descent_tolerance * lowest:
            break
    return scene_m, lowest
