"""The paper's second stage: alternation between the receivers, the start and the EKF."""

from collections.abc import Callable
from functools import partial

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import SOFTENING_M2, clip_to_range, leg
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.paper.descent import descend
from wislat_sim.slat.paper.rays import densest_crossing, lemma_rays, nearest_point

_ALL_DEVICES = -1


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
    shift_m = _fit_shift(
        np.ascontiguousarray(track_m),
        np.ascontiguousarray(velocity),
        scene_m[1:].copy(),
        cost.space.rises_m**2 + SOFTENING_M2,
        cost.rates.rate_m_s,
        cost.rates.weight,
        only,
    )
    return np.array(shift_m)


@kernel
def _fit_shift(
    track: Array, v: Array, receivers: Array, rise2: Array, rate: Array, weight: Array, only: int
) -> tuple[float, float]:
    """The shift of the track against all devices, or the receiver `only`, that fits best."""
    best = shift = (0.0, 0.0)
    normal = (0.0, 0.0, 0.0, 0.0, 0.0)  # the Hessian's xx, xy, yy at `best`; the downhill gradient
    lowest = np.inf
    damping = 1e-3
    ap_moves = 1.0 if only == _ALL_DEVICES else 0.0
    for _ in range(25):
        cost = xx = xy = yy = bx = by = 0.0
        for n in range(len(track)):
            x, y = track[n, 0], track[n, 1]
            vx, vy = v[n, 0], v[n, 1]
            sent, _, _, ax, ay = leg(
                x + ap_moves * shift[0], y + ap_moves * shift[1], rise2[0], vx, vy
            )
            for m in range(max(only, 0), len(receivers) if ap_moves else only + 1):
                dx, dy = x + shift[0] - receivers[m, 0], y + shift[1] - receivers[m, 1]
                heard, _, _, gx, gy = leg(dx, dy, rise2[m + 1], vx, vy)
                gx, gy = gx + ap_moves * ax, gy + ap_moves * ay
                error = rate[n, m] - sent - heard
                w = weight[n, m]
                cost += w * error * error
                bx, by = bx + w * gx * error, by + w * gy * error
                xx, xy, yy = xx + w * gx * gx, xy + w * gx * gy, yy + w * gy * gy
        if cost < lowest:
            best = shift
            lowest = cost
            damping /= 5
            normal = xx, xy, yy, bx, by
        else:
            damping *= 10
        extra = damping * (normal[0] + normal[2]) + 1e-12
        xx, xy, yy = normal[0] + extra, normal[1], normal[2] + extra
        bx, by = normal[3], normal[4]
        inverse = 1 / (xx * yy - xy * xy)
        shift = best[0] + (yy * bx - xy * by) * inverse, best[1] + (xx * by - xy * bx) * inverse
        if np.hypot(shift[0] - best[0], shift[1] - best[1]) < 1e-4:
            break
    return best
