"""The search for the objective's minima: many cheap starts, thinned as they are refined."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import scene_weights
from wislat_sim.slat.joint.fit import Minima, minimise
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.model.space import SceneSpace

#: Steps of the fits of the starts, and of those that survive.
_START_STEPS = 6
SURVIVOR_STEPS = 25
#: A minimum that costs this much more than the best is not worth a full fit.
_ROUGHLY_HOPELESS = 10.0
#: While so many minima cost less than the second figure above the best, more starts are tried.
_RIVALS = 3
RIVAL = 3.0
#: Every other start has its AP this far above the chest, as on a ceiling.
_CEILING_RISE_M = 1.3
#: Scenes are distinct if some point differs by this much.
_DISTINCT_M = 0.7
#: Candidates lie within this of the AP whatever the range, so that a wider one changes nothing.
_REACH_M = 10.0
#: Places tried for each receiver of a candidate, and candidates compared for each start.
_TRIES = 8
#: Candidates are rough: they may be this far off in rate and in excess path.
_ROUGH_RATE_M_S = 0.15
_ROUGH_EXCESS_M = 1.5
#: The EKF's process noise, in m²/s³.
_ACCELERATION_DENSITY = 1.0
_COMPARED_INSTANTS = 12


def at_step(objective: Objective, step_s: float) -> Objective:
    """The objective of the measurements' means over steps of about this length."""
    observed = objective.observations
    coarse = observed.coarser(step_s)
    lead_s = objective.lead_s + float(coarse.time_s[0] - observed.time_s[0])
    return replace(objective, observations=coarse, lead_s=lead_s)


def rough_objective(objective: Objective) -> Objective:
    """At the search's step, and without angles, which would give it many more minima."""
    plain = objective.observations.only(lambda name: not KINDS[name].is_angle)
    return at_step(replace(objective, observations=plain), objective.settings.search.step_s)


def rough_minima(objective: Objective) -> tuple[Objective, Minima]:
    """The rough objective, and its distinct minima from the lowest up."""
    search = objective.settings.search
    rough = rough_objective(objective)
    screened = at_step(objective, search.step_s / 2)
    found: list[Minima] = []
    for scenes_m, tracks_m in _screen(screened):
        starts = rough.begin(screened.observations.time_s, tracks_m, scenes_m[:, 1:])
        if objective.space.known.heights_m is None:
            starts[1::2, rough.index("log_rise")[0]] = np.log(_CEILING_RISE_M)
        begun = minimise([rough], [starts], _START_STEPS, hopeless=_ROUGHLY_HOPELESS)
        survivors = distinct(rough, begun).x[: search.survivors]
        found.append(minimise([rough], [survivors], SURVIVOR_STEPS, hopeless=_ROUGHLY_HOPELESS))
        x, cost, converged = map(np.concatenate, zip(*((m.x, m.cost, m.converged) for m in found)))
        minima = distinct(rough, Minima((x,), cost, converged))
        if np.count_nonzero(minima.cost < minima.cost[0] + RIVAL) < _RIVALS:
            break
    return rough, minima.of_scenes(minima.cost <= minima.cost[0] + _ROUGHLY_HOPELESS)


def robust_filter(objective: Objective) -> Filter:
    """The Student t EKF on the rates, which gives each scene its first track."""
    rates = objective.observations.rates
    rises_m = np.exp(objective.parameters.mean[objective.parameters.index["log_rise"]])
    variance = rates.variance(1.0) + _ROUGH_RATE_M_S**2
    tail = objective.errors("rate").tail
    step_s = objective.observations.step_s
    return Filter(rates.rate_m_s, variance, step_s, _ACCELERATION_DENSITY, rises_m, tail)


def distinct(objective: Objective, minima: Minima) -> Minima:
    """From the lowest up, without those that are near a lower one once aligned."""
    minima = minima.of_scenes(np.argsort(minima.cost, kind="stable"))
    points_m = np.concatenate([objective.tracks(minima.x), objective.receivers(minima.x)], axis=1)
    return minima.of_scenes(list(_distinct_scenes(points_m, objective.space)))


def carried_over(source: Objective, x: Array, target: Objective) -> Array:
    """The unknowns (scenes, unknowns) of one objective, as starts for another of the same walk."""
    moved = target.begin(source.spline.knots_s, source.tracks(x), source.receivers(x))
    copy_parameters(source, x, target, moved)
    return with_first_guesses([target], [moved])[0]


def copy_parameters(source: Objective, x: Array, target: Objective, into: Array) -> None:
    """Overwrite the parameters of `into` that `x` has too."""
    for name, index in source.parameters.index.items():
        if np.shape(target.parameters.index.get(name, 0)) == index.shape:
            into[:, target.index(name)] = x[:, source.index(name)]


def with_first_guesses(objectives: Sequence[Objective], walks: Sequence[Array]) -> list[Array]:
    """Each walk's unknowns, with the nuisance parameters that each kind guesses for its scenes."""
    walks = [x.copy() for x in walks]
    scenes = [one.geometry(x) for one, x in zip(objectives, walks)]
    for name in objectives[0].observations.kinds:
        evidence = []
        for objective, scene in zip(objectives, scenes):
            _, value, precision = objective.observations.kinds[name]
            weight = objective.share(name) * precision
            evidence.append((objective.link_geometry(scene, name), value, weight))
        vector, places = objectives[0].parameters, objectives[0].nuisance_index[name]
        guesses = KINDS[name].first_guess(evidence, vector.mean[places], vector.sd[places])
        for objective, x, guess in zip(objectives, walks, guesses or ()):
            index = 2 * objective.spline.size + objective.nuisance_index[name]
            x[:, index] = guess[..., 0].transpose(1, 2, 0)
    return walks


def _screen(objective: Objective) -> Iterator[tuple[Array, Array]]:
    """Rounds of distinct scenes (starts, 1 + receivers, 2) and tracks, from the best down."""
    observed, space, search = objective.observations, objective.space, objective.settings.search
    excess_m = np.zeros(observed.rates.weight.shape)
    measured = np.zeros(space.count, dtype=bool)
    if "excess" in observed.kinds:
        excess_m = observed.integrated_excess_m().T
        measured = np.asarray(observed.kinds["excess"].precision.any(axis=1))
    scenes_m = _candidates(objective, excess_m[0] * measured, measured)
    misfit, history = robust_filter(objective).run(scenes_m, keep=4)
    few = slice(None, None, max(len(history) // _COMPARED_INSTANTS, 1))
    tracks_m = history[:, 2:].transpose(2, 0, 1)
    points_m = _complex(np.concatenate([tracks_m[:, few], scenes_m[:, 1:]], axis=1)).T.copy()
    cost = misfit / len(history)
    for m in np.flatnonzero(measured):
        off_m = _level_excess_m(points_m[: -space.count], points_m[m - space.count])
        off_m -= excess_m[few, m, None]
        cost += np.log1p((off_m / _ROUGH_EXCESS_M) ** 2).mean(axis=0)
    ranked = np.argsort(np.nan_to_num(cost, nan=np.inf))[: _TRIES * search.starts]
    compared_m = np.concatenate([tracks_m[ranked][:, few], scenes_m[ranked, 1:]], axis=1)
    unlike = _distinct_scenes(compared_m, space)
    for _ in range(search.rounds):
        if len(chosen := ranked[list(islice(unlike, search.starts))]):
            yield scenes_m[chosen], tracks_m[chosen]


def _candidates(objective: Objective, start_excess_m: Array, measured: Array) -> Array:
    """Scenes in which each receiver is, of several tries, the one that best gives its excess path.

    Args:
        start_excess_m, measured: (receivers,) the first excess paths, and which there are.
    """
    space, count = objective.space, objective.settings.search.candidates
    if not space.free.any():
        # From the given start alone there is one track, and it may turn the wrong way.
        space = space.with_known(start_m=None)
    farthest_m = space.known.farthest_m()
    reach_m = min(max(_REACH_M, start_excess_m.max(), 1.5 * farthest_m), space.known.max_range_m)
    tries = _TRIES if (measured & space.free[1:]).any() else 1
    order = objective.observations.rates.receiver_order()
    tries_m = space.with_known(max_range_m=reach_m).candidates(count * tries, order, sobol=False)
    scenes_m = tries_m[:count].copy()
    start_m = _complex(scenes_m[:, 0])
    for m in np.flatnonzero(measured):
        places_m = _complex(tries_m[:, m + 1]).reshape(tries, count)
        best = np.abs(_level_excess_m(start_m, places_m) - start_excess_m[m]).argmin(axis=0)
        scenes_m[:, m + 1] = tries_m[best * count + np.arange(count), m + 1]
    scenes_m[0] = np.where(objective.space.free[:, None], scenes_m[0], objective.space.given_m)
    return scenes_m


def _complex(points_m: Array) -> Array:
    """Points (..., 2) as x + jy, in single precision."""
    return np.ascontiguousarray(points_m, np.float32).view(np.complex64)[..., 0]


def _level_excess_m(point_m: Array, receiver_m: Array) -> Array:
    """A rough excess path, for complex points and receivers that broadcast and are level."""
    return np.abs(point_m) + np.abs(point_m - receiver_m) - np.abs(receiver_m)


def _distinct_scenes(points_m: Array, space: SceneSpace) -> Iterator[int]:
    """Each of the scenes (scenes, instants + receivers, 2) that is far from all those before."""
    weights = scene_weights(points_m.shape[1] - space.count, space.count)
    left = np.arange(len(points_m))
    while len(left):
        first_m = points_m[left[0]]
        yield int(left[0])
        if len(left := left[1:]):
            turned_m = points_m[left] @ space.frame_toward(points_m[left], first_m, weights)
            left = left[np.abs(_complex(turned_m - first_m)).max(axis=1) > _DISTINCT_M]
