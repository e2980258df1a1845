"""The search for the objective's lowest minimum: many cheap starts, thinned as they are refined."""

from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import scene_weights
from wislat_sim.slat.joint.doppler_alone.fit import Fit, Problem
from wislat_sim.slat.joint.doppler_alone.noise import measure_noise
from wislat_sim.slat.joint.doppler_alone.posterior import robust_filter
from wislat_sim.slat.joint.doppler_alone.settings import DopplerAloneSettings
from wislat_sim.slat.joint.spline import Spline
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.space import SceneSpace

#: The search only ranks minima, so its fits stop at these multiples of the final tolerance.
_ROUGH, _FINE = 3, 10


def walk_problem(rates: Rates, space: SceneSpace, settings: DopplerAloneSettings) -> Problem:
    """The objective of a walk at full resolution, before its noise is known."""
    return Problem(
        rates.coarser(settings.fit.step_s),
        space,
        Spline.over(rates.time_s, settings.fit.knot_s),
        settings.noise.usual_m_s,
        settings.fit.acceleration_density,
        settings.fit.tail,
    )


def starting_fits(problem: Problem, scenes_m: Array, settings: DopplerAloneSettings) -> list[Fit]:
    """Each of the scenes (scenes, 1 + receivers, 2) with the track that the EKF gives it."""
    tracks_m = robust_filter(problem.rates, problem.space, settings).tracks(scenes_m)
    return [
        problem.begin(problem.rates.time_s, track_m, scene_m[1:])
        for track_m, scene_m in zip(tracks_m, scenes_m)
    ]


def search(
    rates: Rates, space: SceneSpace, settings: DopplerAloneSettings, retry: bool = False
) -> tuple[Array, bool]:
    """The scene of the lowest minimum found, and whether a different one fits about as well.

    A retry starts from other, more varied candidates.
    """
    if not space.free.any():
        return space.given_m, False
    own = settings.search
    fine = walk_problem(rates, space, settings)
    rough = replace(
        fine,
        rates=rates.coarser(own.step_s),
        space=space.with_rises(np.hypot(space.rises_m, own.retry_lift_m * retry)),
        spline=Spline.over(rates.time_s, own.knot_s),
    )
    scenes_m = space.candidates(own.candidates)
    misfit = robust_filter(rough.rates, rough.space, settings).run(scenes_m).misfit
    ranked = np.argsort(misfit, kind="stable")[:: own.retry_stride if retry else 1]
    fits = starting_fits(rough, scenes_m[ranked[: own.starts]], settings)
    tolerance = settings.fit.tolerance
    fits = _refined(rough, fits, own.start_steps, _ROUGH * tolerance)
    fits = _refined(rough, fits[: own.survivors], own.survivor_steps, _ROUGH * tolerance)

    time_s = fine.rates.time_s
    finalists: list[Fit] = []
    while fits and len(finalists) < own.finalists:
        track_m = rough.spline.evaluate(fits[0].control_m, time_s)[0]
        finalists.append(fine.begin(time_s, track_m, fits[0].receivers_m))
        fits = [fit for fit in fits[1:] if _distance_m(fit, fits[0], space) > own.distinct_m]
    first = fine.refine(finalists[0], own.start_steps, tolerance)
    fine = replace(fine, noise_m_s=measure_noise(fine, first, settings.noise).sample_m_s)
    best, *others = _refined(fine, finalists, 2 * own.survivor_steps, _FINE * tolerance)

    # Two scenes' tracks absorb different parts of the noise, so their costs differ by chance.
    inflation = (measure_noise(fine, best, settings.noise).effective_m_s / fine.noise_m_s) ** 2
    tie = best.cost + own.ambiguity * np.sqrt(fine.spline.size) * inflation
    ambiguous = any(
        other.cost < tie and _distance_m(other, best, space) > own.distinct_m for other in others
    )
    start_m = fine.spline.evaluate(best.control_m, time_s[:1])[0]
    return np.vstack([start_m, best.receivers_m]), ambiguous


def _refined(problem: Problem, fits: list[Fit], steps: int, tolerance: float) -> list[Fit]:
    return sorted((problem.refine(fit, steps, tolerance) for fit in fits), key=lambda fit: fit.cost)


def _distance_m(one: Fit, other: Fit, space: SceneSpace) -> float:
    """The mean distance between two fits' points, once aligned."""
    a, b = (np.vstack([fit.control_m, fit.receivers_m]) for fit in (one, other))
    weights = scene_weights(len(one.control_m), space.count)
    return float(weights @ np.linalg.norm(a @ space.frame_toward(a, b, weights) - b, axis=1) / 2)
