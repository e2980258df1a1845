"""How far the detector's own deviations are off, read from what a fit leaves unexplained.

A network is too sure of itself on signals unlike its training, so each kind of deviation gets the
factor under which its residuals have unit size. And errors that last hold fewer independent values
than instants, by the sum of their autocorrelation (as Newey and West estimate it).
"""

from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.measurements import KINDS

#: The mean absolute value of a Laplace error of unit deviation.
_MEAN_ABSOLUTE = 0.5**0.5
#: Residuals count up to this many deviations, so that outliers are left to the robust loss.
_CLIP = 8.0
#: The detector's own word counts as the residuals of one series over this time.
_PRIOR_S = 1.0
#: The autocorrelation is summed over lags of up to this long.
_LAGS_S = 2.0
_SETTLED = 0.05


def rescaled(objective: Objective, x: Array) -> Objective:
    """The objective at the noise of the first scene of x.

    Each kind gets one factor, but each series of angles its own, since one antenna may be poor.
    """
    scene = objective.geometry(x[:1])
    observed = objective.observations
    prior_count = _PRIOR_S / observed.step_s
    scales, lasting = {}, {}
    for name, measured in observed.kinds.items():
        terms = objective.measurement_terms(scene, name)
        z = (terms.residual[0] * np.sqrt(measured.precision)).clip(-_CLIP, _CLIP)
        size = np.abs(z)
        seen = (measured.precision > 0) & observed.rates.walking()
        # The share of each instant's degrees of freedom that the track leaves.
        left = np.maximum(1 - KINDS[name].absorbed / np.maximum(seen.sum(axis=0), 1), 0)
        total, count = (seen * size) @ np.sqrt(left) / _MEAN_ABSOLUTE, seen @ left
        if not KINDS[name].is_angle:
            total, count = total.sum(keepdims=True), count.sum(keepdims=True)
        mean = (total + prior_count) / (count + prior_count)
        scales[name] = np.maximum(mean, objective.errors(name).least_scale)
        z = np.tanh(seen * z / (2 * scales[name][:, None]))  # outliers have little say in the fit
        innovations = z[:, 1:] - terms.memory * z[:, :-1]
        lasting[name] = _lasting_instants(innovations, round(_LAGS_S / observed.step_s))
    return replace(objective, scales=scales, lasting=lasting)


def has_settled(before: Objective, after: Objective) -> bool:
    """Whether measuring the noise again has left the rates' weight as it was."""
    if not before.scales:
        return False
    old, new = (one.share("rate") / one.scales["rate"][0] ** 2 for one in (before, after))
    return bool(abs(new / old - 1) < _SETTLED)


def _lasting_instants(z: Array, lags: int) -> float:
    """How many instants of residuals (series, instants) hold one independent value."""
    products = [
        np.vdot(z[:, lag:], z[:, : z.shape[1] - lag]) for lag in range(min(lags, z.shape[1]))
    ]
    window = 1 - np.arange(len(products)) / lags
    return float(2 * (window @ products) / (products[0] + 1e-12) - 1)
