"""A minimum of a whole walk's cost, with the noise that it shows and, where they matter, the devices' heights."""

from dataclasses import dataclass, replace

import numpy as np

from wislat_sim.data import Array
from wislat_sim.slat.fit import Fit, Problem
from wislat_sim.slat.measurements import Rates
from wislat_sim.slat.noise import Noise, measure_noise
from wislat_sim.slat.search import search, starting_fits, walk_problem
from wislat_sim.slat.space import Space

#: Heights are estimated only if that lowers the cost by this much, since they take certainty from the rest.
_HEIGHT_EVIDENCE = 8.0
#: Heights over the torso of an AP on a wall or a ceiling, and of receivers on desks: a second place to search from.
_HIGH_AP_M, _DESK_M = 1.3, -0.4


@dataclass(frozen=True, eq=False)
class Minimum:
    """`rivals` is whether the search met a quite different scene that fits about as well."""

    problem: Problem
    fit: Fit
    noise: Noise
    rivals: bool = False

    @property
    def status(self) -> str:
        return "converged" if self.fit.converged else "step limit"


def nearest_minimum(rates: Rates, space: Space, scene_m: Array, free_heights: bool) -> Minimum:
    """Descend from a scene, measuring the noise on the way."""
    problem = walk_problem(rates, space)
    fit = problem.refine(starting_fits(problem, scene_m[None])[0], tolerance=0.02)
    for _ in range(2):
        noise = measure_noise(problem, fit)
        problem = replace(problem, noise_m_s=noise.sample_m_s)
        fit = problem.refine(fit)
    if free_heights:
        lifted = replace(problem, rise2_deviation_m2=1.0)
        higher = lifted.refine(fit)
        quieter = measure_noise(lifted, higher)
        if (fit.cost - higher.cost) * (
            noise.sample_m_s / quieter.measured_m_s
        ) ** 2 > _HEIGHT_EVIDENCE:
            lifted = replace(lifted, noise_m_s=quieter.sample_m_s)
            return Minimum(lifted, lifted.refine(higher), quieter)
    return Minimum(problem, fit, noise)


def lowest_minimum(rates: Rates, opening: Rates, space: Space, attempt: int) -> Minimum:
    """Search the walk's opening, and fit all of it from the best scene found."""
    free_heights = bool(space.known.heights_m is None and space.free.any())

    def within(space: Space) -> Minimum:
        scene_m, rivals = search(opening, space, attempt)
        return replace(nearest_minimum(rates, space, scene_m, free_heights), rivals=rivals)

    level = within(space)
    # Clean Doppler that leaves a smooth residual points to heights.
    smooth = level.noise.clean and level.noise.lasting_m_s > 1.3 * level.noise.sample_m_s
    if attempt or not (smooth and free_heights and space.free[1:].any()):
        return level
    high = within(space.with_rises(np.r_[_HIGH_AP_M, [_DESK_M] * space.count]))
    return high if high.noise.measured_m_s < 0.6 * level.noise.measured_m_s else level
