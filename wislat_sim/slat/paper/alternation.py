"""The paper's second stage: alternation between the receivers, the start and the EKF."""

import numpy as np

from wislat_sim.compiled import kernel
from wislat_sim.data import Array
from wislat_sim.geometry import SOFTENING_M2, clip_to_range, leg
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.paper.rays import densest_crossing, lemma_rays, nearest_point

_ALL_DEVICES = -1


def alternate(cost: PaperCost, scene_m: Array, printed: bool) -> tuple[Array, str]:
    """The best scene met while alternating from this one, and why that stopped.

    `printed` takes each receiver's first guess from both rays, as the paper prints it.
    """
    best_m = scene_m
    lowest = cost(scene_m[None])[0]
    stalled = 0
    for _ in range(cost.settings.rounds):
        scene_m = move_start(cost, move_receivers(cost, scene_m, printed))
        value = cost(scene_m[None])[0]
        stalled = 0 if value < (1 - cost.settings.least_gain) * lowest else stalled + 1
        if value < lowest:
            best_m = scene_m
            lowest = value
        if stalled == cost.settings.patience:
            return best_m, "converged"
    return best_m, "round limit"


def move_receivers(cost: PaperCost, scene_m: Array, printed: bool) -> Array:
    """Problem P2-1: with the track held, each receiver from its rays, then Levenberg-Marquardt."""
    space = cost.space
    track_m, velocity_m_s = cost.filter.track(scene_m)
    tolerance_rad = np.radians(space.known.bearing_tolerance_deg)
    for m in np.flatnonzero(space.free[1:]).tolist():
        rate_m_s = np.where(cost.rates.weight[:, m], cost.rates.rate_m_s[:, m], np.nan)
        rays = lemma_rays(track_m, velocity_m_s, rate_m_s, cost.settings.rays)
        guess_m = None
        if len(rays.origins_m) and printed:
            guess_m = nearest_point(rays)
        elif len(rays.origins_m):
            cone = space.bearings_rad[m + 1], tolerance_rad
            guess_m = densest_crossing(rays, cost.range_m, cost.settings.rays, *cone)
        moved_m = scene_m.copy()
        if guess_m is not None:
            moved_m[m + 1] = guess_m
        moved_m[m + 1] -= _shift(cost, moved_m, track_m, velocity_m_s, m)
        moved_m[m + 1] = clip_to_range(moved_m[m + 1], cost.range_m - 1e-9)
        if space.allows(moved_m):
            scene_m = moved_m
    return scene_m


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
    return _fit_shift(
        np.ascontiguousarray(track_m),
        np.ascontiguousarray(velocity),
        scene_m[1:].copy(),
        cost.space.rises_m**2 + SOFTENING_M2,
        cost.rates.rate_m_s,
        cost.rates.weight,
        only,
    )


@kernel
def _fit_shift(
    track: Array, v: Array, receivers: Array, rise2: Array, rate: Array, weight: Array, only: int
) -> Array:
    """(2,) the shift of the track against all devices, or the receiver `only`, that fits best."""
    best = np.zeros(2)
    shift = np.zeros(2)
    normal = np.zeros(5)  # the Hessian's xx, xy and yy at `best`, then the downhill gradient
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
            best[:] = shift
            lowest = cost
            damping /= 5
            normal[0], normal[1], normal[2], normal[3], normal[4] = xx, xy, yy, bx, by
        else:
            damping *= 10
        extra = damping * (normal[0] + normal[2]) + 1e-12
        xx, xy, yy = normal[0] + extra, normal[1], normal[2] + extra
        bx, by = normal[3], normal[4]
        shift[0] = best[0] + (yy * bx - xy * by) / (xx * yy - xy * xy)
        shift[1] = best[1] + (xx * by - xy * bx) / (xx * yy - xy * xy)
        if np.hypot(shift[0] - best[0], shift[1] - best[1]) < 1e-4:
            break
    return best
