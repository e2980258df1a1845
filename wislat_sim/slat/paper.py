"""The paper's solver: a coarse search over candidate scenes, then alternation between track and receivers."""

from collections.abc import Sequence

import numpy as np

from wislat_sim.compiled import kernel
from wislat_sim.data import Array, Doppler, Estimate, Known
from wislat_sim.geometry import (
    SOFTENING_M2,
    clip_to_range,
    doppler_hz,
    interpolate,
    leg,
    scene_weights,
)
from wislat_sim.slat.ekf import Filter
from wislat_sim.slat.measurements import Rates
from wislat_sim.slat.rays import densest_crossing, lemma_rays, nearest_point
from wislat_sim.slat.space import Space

STEP_S = 0.1
#: About the scatter of real Doppler, and the accelerations of a walk with turns.
NOISE_M_S = 0.15
ACCELERATION_DENSITY = 0.1
#: The candidates are an even spread of scenes, then ever finer spreads round the best so far.
_CANDIDATES, _KEPT, _NEIGHBOURS, _SPREADS = 2**13, 32, 64, (0.12, 0.07, 0.04)
_ROUNDS, _START_STEPS, _PATIENCE = 12, 4, 2


class Alternation:
    """One walk under the paper's cost: the squared misfit of Doppler along the EKF's track."""

    def __init__(self, doppler: Doppler, known: Known) -> None:
        self.doppler, self.known = doppler, known
        self.rates = Rates.of(doppler, weighted=False).coarser(STEP_S)
        self.space, self.rises_m = Space(known, self.rates.count), known.rises_m(self.rates.count)
        self.filter = Filter(
            self.rates.rate_m_s,
            self.rates.variance(NOISE_M_S),
            self.rates.step_s,
            ACCELERATION_DENSITY,
            self.rises_m,
        )

    def cost(self, scenes_m: Array) -> Array:
        """(scenes,) the cost, made far larger for a track that leaves the range."""
        cost, _, history = self.filter.run(scenes_m[:, 0], scenes_m[:, 1:], keep=4)
        beyond = np.maximum(
            np.hypot(history[:, 2], history[:, 3]).max(axis=0) - self.known.max_range_m, 0
        )
        return np.asarray(np.nan_to_num(cost, nan=np.inf) + 1e6 * beyond)

    def search(self) -> Array:
        """The best of the candidate scenes."""
        space, rng = self.space, np.random.default_rng(0)
        if not space.free.any():
            return space.given_m
        best = self._best(space.spread(_CANDIDATES))
        for spread in _SPREADS:
            nudge = (
                rng.normal(0, spread * self.known.max_range_m, (_NEIGHBOURS, *best.shape))
                * space.free[:, None]
            )
            near = np.concatenate(best + nudge)
            best = self._best(np.concatenate([best, near[space.allows(near)]]))
        return np.asarray(best[0])

    def _best(self, scenes_m: Array) -> Array:
        ranked = scenes_m[
            np.argsort(self.filter.run(scenes_m[:, 0], scenes_m[:, 1:]).misfit, kind="stable")[
                : 4 * _KEPT
            ]
        ]
        return np.asarray(ranked[np.argsort(self.cost(ranked), kind="stable")[:_KEPT]])

    def alternate(self, scene_m: Array, printed: bool) -> tuple[Array, str]:
        """The best scene met while alternating from this one, and why that stopped."""
        best, lowest, stalled = scene_m, self.cost(scene_m[None])[0], 0
        for _ in range(_ROUNDS):
            scene_m = self.move_start(self._move_receivers(scene_m, printed))
            cost = self.cost(scene_m[None])[0]
            stalled = 0 if cost < 0.995 * lowest else stalled + 1
            if cost < lowest:
                best, lowest = scene_m, cost
            if stalled == _PATIENCE:
                return best, "converged"
        return best, "round limit"

    def move_start(self, scene_m: Array) -> Array:
        """The inner loop: shift the track with its velocities held, filter again from its new start, and repeat."""
        scene_m = scene_m.copy()
        for _ in range(_START_STEPS if self.space.free[0] else 0):
            shift = self._shift(scene_m, *self.filter.track(scene_m[0], scene_m[1:]), -1)
            scene_m[0] = clip_to_range(scene_m[0] + shift, self.known.max_range_m)
            if np.linalg.norm(shift) < 0.01:
                break
        return scene_m

    def estimate(self, scene_m: Array, status: str) -> Estimate:
        """The EKF's track for a scene, at the Doppler's instants."""
        time_s = self.doppler.time_s
        track, velocity = (
            interpolate(time_s, self.rates.time_s, x)
            for x in self.filter.track(scene_m[0], scene_m[1:])
        )
        model_hz = doppler_hz(track, velocity, scene_m[1:], self.doppler.wavelength_m, self.rises_m)
        track = clip_to_range(track, self.known.max_range_m)
        return Estimate(time_s, track, scene_m[1:], self.doppler.hz - model_hz, status=status)

    def _move_receivers(self, scene_m: Array, printed: bool) -> Array:
        track, velocity = self.filter.track(scene_m[0], scene_m[1:])
        scene_m, range_m = scene_m.copy(), self.known.max_range_m
        for m in np.flatnonzero(self.space.free[1:]).tolist():
            rays = lemma_rays(
                track,
                velocity,
                np.where(self.rates.weight[:, m], self.rates.rate_m_s[:, m], np.nan),
            )
            moved = scene_m.copy()
            if len(rays[0]):
                cone = self.space.bearings_rad[m + 1], np.radians(self.known.bearing_tolerance_deg)
                guess = nearest_point(*rays) if printed else densest_crossing(*rays, range_m, *cone)
                moved[m + 1] = moved[m + 1] if guess is None else guess
            moved[m + 1] = clip_to_range(
                moved[m + 1] - self._shift(moved, track, velocity, m), range_m - 1e-9
            )
            scene_m = moved if self.space.allows(moved) else scene_m
        return scene_m

    def _shift(self, scene_m: Array, track_m: Array, velocity_m_s: Array, receiver: int) -> Array:
        return _fit_shift(
            np.ascontiguousarray(track_m), np.ascontiguousarray(velocity_m_s), scene_m[1:].copy(),
            self.rises_m**2 + SOFTENING_M2, self.rates.rate_m_s, self.rates.weight, int(receiver),
        )  # fmt: skip


def coarse(doppler: Doppler, known: Known) -> Estimate:
    """The paper's first stage."""
    problem = Alternation(doppler, known)
    return problem.space.canonical(problem.estimate(problem.search(), "searched"))


def paper(doppler: Doppler, known: Known, printed: bool = False) -> Estimate:
    """Both of the paper's stages. `printed` takes each receiver's first guess from both rays, as printed."""
    problem = Alternation(doppler, known)
    return problem.space.canonical(problem.estimate(*problem.alternate(problem.search(), printed)))


def averaged(dopplers: Sequence[Doppler], known: Known) -> list[Estimate]:
    """The paper's use of many walks: solve each, and average the receivers once the answers share a frame."""
    estimates = [paper(doppler, known) for doppler in dopplers]
    layouts = np.array([estimate.receivers_m for estimate in estimates])
    space, mean = Space(known, layouts.shape[1]), layouts[0]
    for _ in range(10):
        frames = space.frame_toward(layouts, mean, scene_weights(0, len(mean)))
        mean = (layouts @ frames).mean(axis=0)
    return [
        space.canonical(
            Estimate(one.time_s, one.track_m @ frame, mean, one.residual_hz, status=one.status)
        )
        for one, frame in zip(estimates, frames)
    ]


@kernel
def _fit_shift(
    track: Array, v: Array, receivers: Array, rise2: Array, rate: Array, weight: Array, only: int
) -> Array:
    """Levenberg-Marquardt for a shift of the track against all devices, or against the receiver `only` alone."""
    best, shift, normal = np.zeros(2), np.zeros(2), np.zeros(5)
    lowest, damping, whole = np.inf, 1e-3, 1.0 if only < 0 else 0.0
    for _ in range(25):
        cost = xx = xy = yy = bx = by = 0.0
        for n in range(len(track)):
            x, y = track[n, 0], track[n, 1]
            sent, _, _, ax, ay = leg(
                x + whole * shift[0], y + whole * shift[1], rise2[0], v[n, 0], v[n, 1]
            )
            for m in range(max(only, 0), len(receivers) if only < 0 else only + 1):
                dx, dy = x + shift[0] - receivers[m, 0], y + shift[1] - receivers[m, 1]
                heard, _, _, gx, gy = leg(dx, dy, rise2[m + 1], v[n, 0], v[n, 1])
                error, gx, gy, w = (
                    rate[n, m] - sent - heard,
                    gx + whole * ax,
                    gy + whole * ay,
                    weight[n, m],
                )
                cost, bx, by = cost + w * error * error, bx + w * gx * error, by + w * gy * error
                xx, xy, yy = xx + w * gx * gx, xy + w * gx * gy, yy + w * gy * gy
        if cost < lowest:
            best[:], lowest, damping = shift, cost, damping / 5
            normal[0], normal[1], normal[2], normal[3], normal[4] = xx, xy, yy, bx, by
        else:
            damping *= 10
        extra = damping * (normal[0] + normal[2]) + 1e-12
        xx, xy, yy, bx, by = normal[0] + extra, normal[1], normal[2] + extra, normal[3], normal[4]
        shift[0] = best[0] + (yy * bx - xy * by) / (xx * yy - xy * xy)
        shift[1] = best[1] + (xx * by - xy * bx) / (xx * yy - xy * xy)
        if np.hypot(shift[0] - best[0], shift[1] - best[1]) < 1e-4:
            break
    return best
