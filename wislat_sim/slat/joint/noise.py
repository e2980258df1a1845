"""How far the detector's own deviations are off, read from what a fit leaves unexplained.

A network is too sure of itself on signals unlike its training, so each kind of deviation gets the
factor under which its residuals have unit size.
"""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.objective import Objective, Point, Scales
from wislat_sim.slat.joint.settings import ErrorSettings, PriorSettings
from wislat_sim.slat.joint.terms import Terms

#: The mean absolute value of a Laplace error of unit deviation.
MEAN_ABSOLUTE = 0.5**0.5
#: Residuals count up to this many deviations, so that outliers are left to the robust loss.
CLIP = 8.0


def measure_scales(objective: Objective, point: Point) -> Scales:
    """One factor for the rates, one for the excess paths and one per series of phases."""
    observed = objective.observations
    settings = objective.settings
    sight = objective.sight(point)
    walking = observed.rates.walking()[:, None]
    prior_count = settings.noise.prior_s / observed.step_s

    def sums(terms: Terms) -> tuple[Array, Array]:
        size = np.minimum(np.abs(terms.residual) * np.sqrt(terms.precision), CLIP)
        return (size * walking).sum(axis=0), ((terms.precision > 0) & walking).sum(axis=0)

    def factor(total: Array, count: Array, errors: ErrorSettings) -> Array:
        """The mean size, drawn toward 1 while there are few residuals."""
        mean = (total / MEAN_ABSOLUTE + prior_count) / (count + prior_count)
        return np.maximum(mean, errors.least_scale)

    rate_total, rate_count = sums(sight.rate_terms(observed.rate))
    # The velocity absorbs two of each instant's rates.
    absorbed = np.sqrt(observed.count / (observed.count - 2))
    excess_total, excess_count = sums(sight.excess_terms(observed.excess))
    return Scales(
        factor(absorbed * rate_total.sum(), rate_count.sum(), settings.rate),
        factor(excess_total.sum(), excess_count.sum(), settings.excess),
        factor(*sums(sight.phase_terms(observed.phase)), settings.phase),
        beside_ap(sight.receivers_m, settings.priors),
    )


def beside_ap(receivers_m: Array, settings: PriorSettings) -> Array:
    """(receivers,) 1 for a receiver at the AP, and 0 for one far from it.

    Excess paths count from the strongest static path. Between two antennas that stand almost above
    each other the line of sight falls into their nulls, and a longer reflection takes its place.
    """
    return np.asarray(np.exp(-(receivers_m**2).sum(axis=1) / settings.beside_ap_m**2))
