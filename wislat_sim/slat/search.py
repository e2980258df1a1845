"""The search for the lowest minimum of a walk's cost: many cheap starts, thinned out as they are refined."""

from dataclasses import replace

import numpy as np

from wislat_sim.data import Array
from wislat_sim.geometry import scene_weights
from wislat_sim.slat.fit import Fit, Problem
from wislat_sim.slat.measurements import Rates
from wislat_sim.slat.noise import USUAL_M_S, measure_noise
from wislat_sim.slat.plausibility import TAIL, Plausibility
from wislat_sim.slat.space import Space
from wislat_sim.slat.spline import Spline

SEARCH_STEP_S = 0.2
_FIT_STEP_S, _SEARCH_KNOT_S = 0.1, 0.6
#: In m²/s³: enough to bridge gaps and corners. A firmer prior would shrink the scene.
_ACCELERATION_DENSITY = 20.0
_CANDIDATES = 2**13
#: How many starts go on, and for how many steps.
_ROUNDS = ((80, 8), (20, 25))
_FINALISTS = 4
#: Two scenes' tracks absorb different parts of the noise, so their costs differ by chance as the root of the number
#: of knots. A scene within this many such units of the lowest is a rival.
_RIVAL_COST = 2.2


def walk_problem(rates: Rates, space: Space) -> Problem:
    """The cost of a walk at full resolution, before its noise is known."""
    return Problem(
        rates.coarser(_FIT_STEP_S),
        space,
        Spline.over(rates.time_s),
        USUAL_M_S,
        _ACCELERATION_DENSITY,
        TAIL,
    )


def starting_fits(problem: Problem, scenes_m: Array) -> list[Fit]:
    """Each scene with the track that the EKF gives it."""
    tracks = Plausibility(problem.rates, problem.space, USUAL_M_S).tracks(scenes_m)
    return [
        problem.begin(problem.rates.time_s, track, scene[1:])
        for track, scene in zip(tracks, scenes_m)
    ]


def search(rates: Rates, space: Space, attempt: int = 0) -> tuple[Array, bool]:
    """The scene of the lowest minimum found, and whether a different scene fits about as well.

    Each further attempt starts from other, more varied candidates.
    """
    if not space.free.any():
        return space.given_m, False
    fine = walk_problem(rates, space)
    # Lifting the devices smooths the cost, so that a track can slide across them; other minima are then in reach.
    lifted = space.with_rises(np.hypot(space.known.rises_m(space.count), 0.12 * attempt))
    spline = Spline.over(rates.time_s, _SEARCH_KNOT_S)
    rough = replace(fine, rates=rates.coarser(SEARCH_STEP_S), space=lifted, spline=spline)
    scenes = space.spread(_CANDIDATES)
    misfit = (
        Plausibility(rough.rates, lifted, USUAL_M_S).filter.run(scenes[:, 0], scenes[:, 1:]).misfit
    )
    fits = starting_fits(
        rough, scenes[np.argsort(misfit, kind="stable")[:: 1 + 7 * attempt][: _ROUNDS[0][0]]]
    )
    for count, steps in _ROUNDS:
        fits = sorted(
            (rough.refine(fit, steps, 0.003) for fit in fits[:count]), key=lambda fit: fit.cost
        )
    time_s, finalists = fine.rates.time_s, list[Fit]()
    while fits and len(finalists) < _FINALISTS:
        finalists.append(
            fine.begin(
                time_s, rough.spline.evaluate(fits[0].control_m, time_s)[0], fits[0].receivers_m
            )
        )
        fits = [fit for fit in fits[1:] if _apart(fit, fits[0], space)]
    fine = replace(fine, noise_m_s=measure_noise(fine, fine.refine(finalists[0], 8)).sample_m_s)
    best, *others = sorted(
        (fine.refine(fit, 50, 0.01) for fit in finalists), key=lambda fit: fit.cost
    )
    margin = (
        _RIVAL_COST
        * np.sqrt(fine.spline.size)
        * (measure_noise(fine, best).effective_m_s / fine.noise_m_s) ** 2
    )
    rivals = any(other.cost < best.cost + margin and _apart(other, best, space) for other in others)
    return np.vstack(
        [fine.spline.evaluate(best.control_m, time_s[:1])[0], best.receivers_m]
    ), rivals


def _apart(one: Fit, other: Fit, space: Space) -> bool:
    a, b = (np.vstack([fit.control_m, fit.receivers_m]) for fit in (one, other))
    weights = scene_weights(len(one.control_m), space.count)
    return bool(
        weights @ np.linalg.norm(a @ space.frame_toward(a, b, weights) - b, axis=1) / 2 > 0.5
    )
