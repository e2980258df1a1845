"""`joint` on one walk: search, measure the noise, fit the best minima, and draw round them."""

from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.preprocess.wavelength import inconsistency_warnings
from wislat_sim.slat.diagnostics import AMBIGUOUS, nobody_moves
from wislat_sim.slat.joint.answer import checked, estimate_at, site_estimates
from wislat_sim.slat.joint.fit import HOPELESS, Minima, minimise
from wislat_sim.slat.joint.multistart import (
    RIVAL,
    SURVIVOR_STEPS,
    at_step,
    carried_over,
    copy_parameters,
    distinct,
    robust_filter,
    rough_minima,
    with_first_guesses,
)
from wislat_sim.slat.joint.noise import has_settled, rescaled
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.joint.uncertainty import minimum_weights, posterior_draws
from wislat_sim.slat.measurements.observations import Observations
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import SolverSettings

#: The fit and the measuring of its noise take turns at most this often.
_NOISE_ROUNDS = 5
#: A long walk gets its first track in stretches of this length.
_STRETCH_S = 20.0


def solve_joint(doppler: Doppler, known: Known, settings: SolverSettings) -> Estimate:
    """Estimate the track and the receivers together, with 95% radii."""
    observed = Observations.of(doppler)
    if notices := inconsistency_warnings(doppler):
        observed = observed.only(lambda name: name == "rate")
    joint = settings.joint
    if "excess" not in observed.kinds:
        known = known.for_doppler_alone()
        joint = joint.for_doppler_alone(known.max_range_m)
    elif "phase" not in observed.kinds:
        joint = joint.for_lone_antennas()
    elif len(observed.links) == 2:
        joint = joint.for_two_links()
    space = SceneSpace(known, doppler.hz.shape[1])
    objective, minima = walk_minima(Objective(observed, space.unplaced(), joint))
    status = "converged" if minima.converged[0] else "step limit"
    if known.floor is None:
        draws = posterior_draws(objective, minima)
        estimate = estimate_at(doppler, objective, minima.x[:1], draws, status, settings)
    else:
        (estimate,) = site_estimates([doppler], [objective], minima, known.floor, status, settings)
    if nobody_moves(observed.rates):
        estimate = replace(estimate, status="undetermined")
    elif not known.floor and minimum_weights(minima)[0] < settings.diagnostics.least_posterior:
        estimate = replace(estimate, warnings=(*estimate.warnings, AMBIGUOUS))
    estimate = checked(estimate, doppler)
    return space.canonical(replace(estimate, warnings=(*notices, *estimate.warnings)))


def walk_minima(whole: Objective) -> tuple[Objective, Minima]:
    """A walk's objective at the fit's step and measured noise, and its minima, lowest first."""
    fit, search = whole.settings.fit, whole.settings.search
    is_long = np.ptp(whole.observations.time_s) > search.opening_s
    searched = whole
    if is_long:
        searched = replace(whole, observations=whole.observations.opening(search.opening_s))
    rough, found = rough_minima(searched)
    rivals = min(int(np.sum(found.cost[1:] < found.cost[0] + RIVAL)), search.finalists)
    objective = at_step(searched, fit.step_s)
    x = carried_over(rough, found.x[: search.finalists + rivals], objective)
    for k in range(_NOISE_ROUNDS):
        before = objective
        minima = distinct(objective, minimise([objective], [x], fit.iterations))
        objective = rescaled(objective, minima.x)
        x = minima.x[minima.cost <= minima.cost[0] + HOPELESS]
        if k == 0:  # the first guesses were made on rough tracks
            (x,) = with_first_guesses([objective], [x])
        if has_settled(before, objective):
            break
    minima = _final_minima(objective, x)
    if not is_long:
        return objective, minima
    whole = at_step(replace(objective, observations=whole.observations, lead_s=0), fit.step_s)
    likely = minima.x[minimum_weights(minima) > 1 / whole.settings.radii.draws]
    starts = np.concatenate([_whole_track(objective, x[None], whole) for x in likely])
    minima = distinct(whole, minimise([whole], [starts], fit.iterations))
    whole = rescaled(whole, minima.x)
    return whole, _final_minima(whole, minima.x)


def _final_minima(objective: Objective, x: Array) -> Minima:
    fit = objective.settings.fit
    return distinct(objective, minimise([objective], [x], fit.iterations, fit.tolerance))


def _whole_track(opening: Objective, x: Array, whole: Objective) -> Array:
    """A start (1, unknowns) for a whole walk, from a minimum x (1, unknowns) of its opening.

    The EKF alone would drift, so each stretch is fitted, with the site held, before the next.
    """
    observed, space = whole.observations, whole.space
    receivers_m = opening.receivers(x)
    track_m = np.empty((1, len(observed.time_s), 2))
    place_m = opening.tracks(x)[0, 0]
    stretches = max(round(np.ptp(observed.time_s) / _STRETCH_S), 1)
    for rows in np.array_split(np.arange(len(observed.time_s)), stretches):
        part = replace(whole, observations=observed.instants(rows), space=space)
        filtered_m = robust_filter(part).tracks(np.vstack([place_m, receivers_m[0]])[None])
        start = part.begin(part.spline.knots_s, filtered_m, receivers_m)
        copy_parameters(opening, x, part, start)
        track_m[:, rows] = part.tracks(minimise([part], [start], SURVIVOR_STEPS, hold_site=True).x)
        place_m = track_m[0, rows[-1]]
        space = space.with_known(start_m=None)
    start = whole.begin(observed.time_s, track_m, receivers_m)
    copy_parameters(opening, x, whole, start)
    return start
