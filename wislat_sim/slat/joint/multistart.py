"""The search for the objective's minima: many cheap starts, thinned as they are refined."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import scene_weights
from wislat_sim.slat.joint.fit import Minima, minimise
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.model.space import SceneSpace

#: Steps of the fits of the starts, and of those that survive.
_START_STEPS = 8
SURVIVOR_STEPS = 25
#: While so many minima cost less than the second figure above the best, more starts are tried.
_RIVALS = 3
RIVAL = 3.0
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
        survivors = distinct(rough, minimise([rough], [starts], _START_STEPS)).x[: search.survivors]
        found.append(minimise([rough], [survivors], SURVIVOR_STEPS))
        x, cost, converged = map(np.concatenate, zip(*((m.x, m.cost, m.converged) for m in found)))
        minima = distinct(rough, Minima((x,), cost, converged))
        if np.count_nonzero(minima.cost < minima.cost[0] + RIVAL) < _RIVALS:
            break
    return rough, minima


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
    return minima.of_scenes(_distinct_scenes(points_m, objective.space, len(points_m)))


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
    off_m = (
        _level_excess_m(tracks_m[:, few, None], scenes_m[:, None, 1:]) - excess_m[few]
    ) * measured
    cost = misfit / len(history) + np.log1p((off_m / _ROUGH_EXCESS_M) ** 2).sum(axis=2).mean(axis=1)
    ranked = np.argsort(np.nan_to_num(cost, nan=np.inf), kind="stable")
    ranked = ranked[: _TRIES * search.starts]
    points_m = np.concatenate([tracks_m[ranked][:, few], scenes_m[ranked, 1:]], axis=1)
    chosen = ranked[_distinct_scenes(points_m, space, search.rounds * search.starts)]
    for some in np.array_split(chosen, -(-len(chosen) // search.starts)):
        yield scenes_m[some], tracks_m[some]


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
    starts_m = tries_m[:count, :1]
    tries_m = tries_m[:, 1:].reshape(tries, count, -1, 2)
    off_m = np.abs(_level_excess_m(starts_m, tries_m) - start_excess_m) * measured
    best = off_m.argmin(axis=0)[None, ..., None]
    scenes_m = np.concatenate([starts_m, np.take_along_axis(tries_m, best, axis=0)[0]], axis=1)
    scenes_m[0] = np.where(objective.space.free[:, None], scenes_m[0], objective.space.given_m)
    return scenes_m


def _level_excess_m(points_m: Array, receivers_m: Array) -> Array:
    """A rough excess path, for points and receivers (..., 2) that broadcast and are level."""
    p, r = (
        (each[..., 0] + 1j * each[..., 1]).astype(np.complex64) for each in (points_m, receivers_m)
    )
    return np.asarray(np.abs(p) + np.abs(p - r) - np.abs(r))


def _distinct_scenes(points_m: Array, space: SceneSpace, most: int) -> Array:
    """The first scenes (scenes, instants + receivers, 2) that are far from all before them."""
    weights = scene_weights(points_m.shape[1] - space.count, space.count)
    left = np.arange(len(points_m))
    chosen: list[int] = []
    while len(left) and len(chosen) < most:
        chosen.append(int(left[0]))
        first_m = points_m[left[0]]
        turned_m = points_m[left] @ space.frame_toward(points_m[left], first_m, weights)
        left = left[((turned_m - first_m) ** 2).sum(axis=2).max(axis=1) > _DISTINCT_M**2]
    return np.array(chosen)
