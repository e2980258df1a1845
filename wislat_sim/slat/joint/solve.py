"""`joint` on one walk: search, measure the noise, fit the best minima, and draw round them."""

from dataclasses import replace

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat.diagnostics import AMBIGUOUS, nobody_moves
from wislat_sim.slat.joint.answer import estimate_at
from wislat_sim.slat.joint.consistency import consistent
from wislat_sim.slat.joint.doppler_alone.solve import solve_doppler_alone
from wislat_sim.slat.joint.fit import Fit, minimise
from wislat_sim.slat.joint.multistart import carried_over, distinct, robust_filter, rough_minima
from wislat_sim.slat.joint.noise import measure_scales
from wislat_sim.slat.joint.objective import Objective, Point
from wislat_sim.slat.joint.settings import JointSettings
from wislat_sim.slat.joint.uncertainty import minimum_weights, walk_particles
from wislat_sim.slat.model.observations import Observations
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import SolverSettings

#: Fits that only rank minima or lead to another fit stop at this gain.
ROUGH_TOLERANCE = 0.01


def solve_joint(doppler: Doppler, known: Known, settings: SolverSettings) -> Estimate:
    """Estimate the track and the receivers together, with 95% radii."""
    observed = Observations.of(doppler, settings.joint.noise.usual_m_s)
    observed, notices = consistent(observed, settings.joint.noise)
    opening = observed.opening(settings.joint.search.opening_s)
    measured_s = (opening.excess.precision > 0).sum() * opening.step_s
    if measured_s < settings.joint.noise.least_excess_s or nobody_moves(
        observed.rates, settings.diagnostics
    ):
        alone = solve_doppler_alone(doppler, known.for_doppler_alone(), settings)
        return replace(alone, warnings=(*notices, *alone.warnings))
    space = SceneSpace(known, observed.count)
    objective, minima = walk_minima(observed, space, settings.joint)
    particles = walk_particles(objective, minima)
    status = "converged" if minima[0].converged else "step limit"
    estimate = estimate_at(doppler, objective, minima[0].point, particles, status, settings)
    if minimum_weights(objective, minima)[0] < settings.diagnostics.least_posterior:
        estimate = replace(estimate, warnings=(*estimate.warnings, AMBIGUOUS))
    return space.canonical(estimate)


def walk_minima(
    observed: Observations, space: SceneSpace, settings: JointSettings
) -> tuple[Objective, list[Fit]]:
    """A walk's objective at its measured noise, and its distinct minima from the lowest up."""
    iterations = settings.fit.iterations
    is_long = np.ptp(observed.time_s) > settings.search.opening_s
    searched = observed.opening(settings.search.opening_s) if is_long else observed
    rough, found = rough_minima(searched, space, settings)
    objective = Objective.of(searched, space, settings.fit.step_s, settings)
    points = [
        carried_over(rough, fit.point, objective) for fit in found[: settings.search.finalists]
    ]
    for tolerance in (ROUGH_TOLERANCE, ROUGH_TOLERANCE, settings.fit.tolerance):
        fits = [minimise([objective], [point], iterations, tolerance) for point in points]
        minima = distinct(objective, fits)
        if tolerance == ROUGH_TOLERANCE:
            objective = replace(objective, scales=measure_scales(objective, minima[0].point))
            kept = [fit for fit in minima if fit.cost < minima[0].cost + settings.search.hopeless]
            points = [carried_over(objective, fit.point, objective) for fit in kept]
    objective, minima = _with_free_heights(objective, minima)
    settings = objective.settings
    if not is_long:
        return objective, minima
    whole = replace(
        Objective.of(observed, space, settings.fit.step_s, settings), scales=objective.scales
    )
    likely = minimum_weights(objective, minima) > 1 / settings.radii.draws
    starts = [follow(whole, fit.point) for fit, is_likely in zip(minima, likely) if is_likely]
    fits = [minimise([whole], [start], iterations, ROUGH_TOLERANCE) for start in starts]
    minima = distinct(whole, fits)
    whole = replace(whole, scales=measure_scales(whole, minima[0].point))
    fits = [minimise([whole], fit.points, iterations, settings.fit.tolerance) for fit in minima]
    return whole, distinct(whole, fits)


def _with_free_heights(objective: Objective, minima: list[Fit]) -> tuple[Objective, list[Fit]]:
    """Errors can pass for heights, so these get a wide prior only on clear evidence."""
    settings = objective.settings
    if objective.space.known.heights_m is not None:
        return objective, minima
    wide = settings.priors.model_copy(update={"log_rise_sd": settings.priors.free_log_rise_sd})
    freed = replace(objective, settings=settings.model_copy(update={"priors": wide}))
    best = minimise([freed], minima[0].points, settings.fit.iterations, ROUGH_TOLERANCE)
    if minima[0].cost - best.cost < settings.priors.height_evidence:
        return objective, minima
    freed = replace(freed, scales=measure_scales(freed, best.point))
    limits = settings.fit.iterations, settings.fit.tolerance
    fits = [minimise([freed], fit.points, *limits) for fit in (best, *minima[1:])]
    return freed, distinct(freed, fits)


def follow(whole: Objective, begun: Point) -> Point:
    """A first track for a whole walk, from the start and the parameters of a point of its opening.

    The EKF alone would drift, so each stretch is fitted, with the site held, before the next
    begins.
    """
    observed = whole.observations
    receivers_m = begun.parameters[whole.slots.receivers]
    place_m = whole.spline.evaluate(begun.control_m, observed.time_s[:1])[0][0]
    stretches = max(round(np.ptp(observed.time_s) / whole.settings.fit.stretch_s), 1)
    track_m = np.empty((len(observed.time_s), 2))
    for rows in np.array_split(np.arange(len(track_m)), stretches):
        known = replace(whole.space.known, start_m=None if rows[0] else whole.space.known.start_m)
        part = Objective.of(
            observed.rows(rows), SceneSpace(known, observed.count), 0, whole.settings
        )
        part = replace(part, scales=whole.scales)
        ekf = robust_filter(part.observations, part.space, part.settings)
        time_s = observed.time_s[rows]
        first = Point(
            part.spline.near(time_s, ekf.track(np.vstack([place_m, receivers_m]))[0]),
            begun.parameters,
        )
        fit = minimise(
            [part], [first], part.settings.search.survivor_steps, ROUGH_TOLERANCE, hold_site=True
        )
        track_m[rows] = part.spline.evaluate(fit.point.control_m, time_s)[0]
        place_m = track_m[rows[-1]]
    return Point(whole.spline.near(observed.time_s, track_m), begun.parameters)
