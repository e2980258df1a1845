"""A minimum of a whole walk's objective, with its noise and, where they matter, the heights."""

from dataclasses import dataclass, replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.doppler_alone.fit import Fit, Problem
from wislat_sim.slat.joint.doppler_alone.multistart import search, starting_fits, walk_problem
from wislat_sim.slat.joint.doppler_alone.noise import Noise, measure_noise
from wislat_sim.slat.joint.doppler_alone.settings import DopplerAloneSettings
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.space import SceneSpace


@dataclass(frozen=True, eq=False)
class Minimum:
    """`ambiguous` is whether the search met a quite different scene that fits about as well."""

    problem: Problem
    fit: Fit
    noise: Noise
    ambiguous: bool = False

    @property
    def status(self) -> str:
        return "converged" if self.fit.converged else "step limit"


def nearest_minimum(
    rates: Rates,
    space: SceneSpace,
    scene_m: Array,
    free_heights: bool,
    settings: DopplerAloneSettings,
) -> Minimum:
    """Descend from a scene (1 + receivers, 2), measuring the noise on the way."""
    limits = settings.fit.iterations, settings.fit.tolerance
    problem = walk_problem(rates, space, settings)
    fit = starting_fits(problem, scene_m[None], settings)[0]
    fit = problem.refine(fit, settings.fit.iterations, 20 * settings.fit.tolerance)
    for _ in range(2):
        noise = measure_noise(problem, fit, settings.noise)
        problem = replace(problem, noise_m_s=noise.sample_m_s)
        fit = problem.refine(fit, *limits)
    if free_heights:
        lifted = replace(problem, rise2_sd_m2=settings.fit.height_sd_m2)
        higher = lifted.refine(fit, *limits)
        quieter = measure_noise(lifted, higher, settings.noise)
        evidence = (fit.cost - higher.cost) * (noise.sample_m_s / quieter.measured_m_s) ** 2
        if evidence > settings.fit.height_evidence:
            lifted = replace(lifted, noise_m_s=quieter.sample_m_s)
            return Minimum(lifted, lifted.refine(higher, *limits), quieter)
    return Minimum(problem, fit, noise)


def lowest_minimum(
    rates: Rates, space: SceneSpace, settings: DopplerAloneSettings, retry: bool
) -> Minimum:
    """Search the walk's opening, and fit all of it from the best scene found."""
    own = settings.search
    opening = rates.opening(own.opening_s)
    free_heights = bool(space.known.heights_m is None and space.free.any())

    def within(space: SceneSpace) -> Minimum:
        scene_m, ambiguous = search(opening, space, settings, retry)
        minimum = nearest_minimum(rates, space, scene_m, free_heights, settings)
        return replace(minimum, ambiguous=ambiguous)

    level = within(space)
    noise = level.noise
    # Clean Doppler that leaves a smooth residual points to heights.
    smooth = noise.clean and noise.lasting_m_s > own.smooth_residual * noise.sample_m_s
    if retry or not (smooth and free_heights and space.free[1:].any()):
        return level
    high = within(space.with_rises(np.r_[own.high_ap_m, [own.desk_m] * space.count]))
    return high if high.noise.measured_m_s < own.high_ap_gain * noise.measured_m_s else level
