"""The search for the objective's minima: many cheap starts, thinned as they are refined."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import scene_weights
from wislat_sim.slat.joint.fit import Fit, minimise
from wislat_sim.slat.joint.objective import Objective, Point
from wislat_sim.slat.joint.settings import JointSettings
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.model.observations import Observations
from wislat_sim.slat.model.space import SceneSpace

#: Baselines are tried on a square grid of this step, in radians; the fit converges from there.
_BASELINE_STEP = 0.6
#: Candidates are compared at this many instants, and so many per start are told apart.
_COMPARED_INSTANTS = 12
_SHORTLIST = 8
#: The search only ranks minima, so its fits stop at this gain.
_TOLERANCE = 0.02


def robust_filter(observed: Observations, space: SceneSpace, settings: JointSettings) -> Filter:
    """The Student t EKF on the rates, which gives each scene its first track."""
    own = settings.search
    variance = observed.rates.variance(1.0) + own.filter_noise_m_s**2
    rises_m = np.hypot(space.rises_m, settings.priors.rise_m * (space.known.heights_m is None))
    return Filter(
        observed.rate.value,
        variance,
        observed.step_s,
        own.filter_density,
        rises_m,
        settings.rate.tail,
    )


def rough_minima(
    observed: Observations, space: SceneSpace, settings: JointSettings
) -> tuple[Objective, list[Fit]]:
    """A coarse objective with no phases, and its distinct minima from the lowest up."""
    own = settings.search
    rough = Objective.of(observed.without_phase(), space, own.step_s, settings)
    screened = observed.coarser(own.step_s / 2)
    scenes_m, tracks_m = _screen(screened, space, settings)
    points = [
        rough.begin(screened.time_s, track_m, scene_m[1:])
        for scene_m, track_m in zip(scenes_m, tracks_m)
    ]
    fits = [minimise([rough], [point], own.start_steps, _TOLERANCE) for point in points]
    fits = distinct(rough, fits)[: own.survivors]
    fits = [minimise([rough], fit.points, own.survivor_steps, _TOLERANCE) for fit in fits]
    return rough, distinct(rough, fits)


def distinct(objective: Objective, fits: list[Fit]) -> list[Fit]:
    """From the lowest up, without those that are near a lower one once aligned."""
    fits = sorted(fits, key=lambda fit: fit.cost)
    scenes_m = np.array([scene_points_m(objective, fit.point) for fit in fits])
    return [
        fits[k] for k in _distinct_scenes(scenes_m, objective.space, objective.settings, len(fits))
    ]


def scene_points_m(objective: Objective, point: Point) -> Array:
    """(instants + receivers, 2) the track and the receivers."""
    track_m = objective.spline.evaluate(point.control_m, objective.observations.time_s)[0]
    return np.vstack([track_m, point.parameters[objective.slots.receivers]])


def carried_over(source: Objective, point: Point, target: Objective) -> Point:
    """A point of one objective as a start for another of that walk, with new baselines."""
    time_s = target.observations.time_s
    track_m = source.spline.evaluate(point.control_m, time_s)[0]
    moved = target.begin(time_s, track_m, point.parameters[source.slots.receivers])
    for name in ("pace", "distance", "rises", "biases"):
        moved.parameters[getattr(target.slots, name)] = point.parameters[
            getattr(source.slots, name)
        ]
    return with_best_baselines([target], [moved])[0]


def with_best_baselines(objectives: list[Objective], points: list[Point]) -> list[Point]:
    """Phases wrap, so their fit has many minima: try a grid of baselines, shared by the walks."""
    slots = objectives[0].slots
    settings = objectives[0].settings
    baseline_sd = 2 * np.pi * settings.priors.baseline_sd_wavelengths
    reach = int(2 * np.pi * settings.search.longest_baseline_wavelengths / _BASELINE_STEP)
    grid = _BASELINE_STEP * np.arange(-reach, reach + 1)
    points = [Point(point.control_m, point.parameters.copy()) for point in points]
    units = [one.sight(point).unit[:, 1:] for one, point in zip(objectives, points)]
    for m in range(slots.count if slots.pairs else 0):
        sums = []
        for objective, unit in zip(objectives, units):
            value, precision = (part[:, m].T for part in objective.observations.phase)
            weighted = objective.share(settings.phase) * precision * np.exp(1j * value)
            by_x, by_y = np.exp(-1j * unit[:, m].T[..., None] * grid)
            sums.append((weighted[..., None] * by_x).mT @ by_y)  # (pairs, grid, grid)
        score = np.abs(sums).sum(axis=0) - 0.5 * np.add.outer(grid**2, grid**2) / baseline_sd**2
        for pair in range(slots.pairs):
            x, y = np.unravel_index(score[pair].argmax(), score[pair].shape)
            for point, total in zip(points, sums):
                point.parameters[slots.baselines[m, pair]] = grid[x], grid[y]
                point.parameters[slots.offsets[m, pair]] = np.angle(total[pair, x, y])
    return points


def _screen(
    observed: Observations, space: SceneSpace, settings: JointSettings
) -> tuple[Array, Array]:
    """The best distinct scenes (starts, 1 + receivers, 2) and tracks (starts, instants, 2)."""
    own = settings.search
    excess_m = observed.integrated_excess_m()
    measured = observed.excess.precision.sum(axis=0) > 0
    scenes_m = _candidates(excess_m[0], measured, observed.rates.receiver_order(), space, settings)
    misfit, _, history = robust_filter(observed, space, settings).run(scenes_m, keep=4)
    few = slice(None, None, max(len(history) // _COMPARED_INSTANTS, 1))
    tracks_m = history[:, 2:].transpose(2, 0, 1)
    off_m = (_excess_m(tracks_m[:, few, None], scenes_m[:, None, 1:]) - excess_m[few]) * measured
    cost = misfit / len(history) + np.log1p((off_m / own.excess_sd_m) ** 2).sum(axis=2).mean(axis=1)
    ranked = np.argsort(np.nan_to_num(cost, nan=np.inf), kind="stable")[: _SHORTLIST * own.starts]
    points_m = np.concatenate([tracks_m[ranked][:, few], scenes_m[ranked, 1:]], axis=1)
    chosen = ranked[_distinct_scenes(points_m, space, settings, own.starts)]
    return scenes_m[chosen], tracks_m[chosen]


def _candidates(
    start_excess_m: Array, measured: Array, order: Array, space: SceneSpace, settings: JointSettings
) -> Array:
    """Scenes in which each receiver is, of several tries, the one that best gives its excess path.

    They lie within a room's reach whatever the range, so that a wider range changes nothing.

    Args:
        start_excess_m, measured: (receivers,) the first excess paths, and which there are.
        order: (receivers,) in which they take the sequence's dimensions.
    """
    own = settings.search
    if not space.free.any():
        return space.given_m[None]
    reach_m = min(max(own.reach_m, start_excess_m.max()), space.known.max_range_m)
    tries_m = space.within(reach_m).candidates(own.candidates * own.tries, order, sobol=False)
    starts_m = tries_m[: own.candidates, :1]
    tries_m = tries_m[:, 1:].reshape(own.tries, own.candidates, -1, 2)
    tries_m = np.stack([np.roll(each, k, axis=0) for k, each in enumerate(tries_m)])
    off_m = np.abs(_excess_m(starts_m, tries_m) - start_excess_m) * measured
    best = off_m.argmin(axis=0)[None, ..., None]
    return np.concatenate([starts_m, np.take_along_axis(tries_m, best, axis=0)[0]], axis=1)


def _excess_m(points_m: Array, receivers_m: Array) -> Array:
    """For points and receivers (..., 2) that broadcast, with all devices level."""
    p, r = (each[..., 0] + 1j * each[..., 1] for each in (points_m, receivers_m))
    return np.asarray(np.abs(p) + np.abs(p - r) - np.abs(r))


def _distinct_scenes(
    points_m: Array, space: SceneSpace, settings: JointSettings, most: int
) -> list[int]:
    """The first scenes (scenes, instants + receivers, 2) that are far from all before them."""
    weights = scene_weights(points_m.shape[1] - space.count, space.count)
    left = np.arange(len(points_m))
    chosen: list[int] = []
    while len(left) and len(chosen) < most:
        chosen.append(int(left[0]))
        first_m = points_m[left[0]]
        turned_m = points_m[left] @ space.frame_toward(points_m[left], first_m, weights)
        apart_m = np.linalg.norm(turned_m - first_m, axis=2).max(axis=1)
        left = left[apart_m > settings.search.distinct_m]
    return chosen
