"""The posterior over scenes, with each scene's track given by the EKF.

    -log posterior = ½ T α τ (M - 2) log misfit + β log_determinant - log prior

for M receivers and T seconds of striding. `misfit` and `log_determinant` are the two parts of the
EKF's likelihood, and the prior is that of `priors`. Real Doppler errors last for about a second
and are partly systematic, so the parts are weighted apart; τ ≥ 1 rises where errors are brief.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.doppler_alone import priors
from wislat_sim.slat.joint.doppler_alone.noise import Noise
from wislat_sim.slat.joint.doppler_alone.settings import DopplerAloneSettings
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.space import SceneSpace

_IMPOSSIBLE = 1e30


def robust_filter(
    rates: Rates, space: SceneSpace, settings: DopplerAloneSettings, noise_m_s: float | None = None
) -> Filter:
    """The Student t EKF for these rates, at the usual noise unless another is given."""
    return Filter(
        rates.rate_m_s,
        rates.variance(noise_m_s or settings.noise.usual_m_s),
        rates.step_s,
        settings.posterior.acceleration_density,
        space.rises_m,
        settings.fit.tail,
    )


@dataclass(frozen=True, eq=False)
class Posterior:
    """One walk's posterior, given the noise that a MAP fit has shown."""

    rates: Rates
    space: SceneSpace
    noise: Noise
    settings: DopplerAloneSettings

    @cached_property
    def filter(self) -> Filter:
        own = self.settings.posterior
        lasting_m_s = self.noise.lasting_m_s * np.sqrt(self.noise.step_s / self.rates.step_s)
        noise_m_s = max(own.noise_share * lasting_m_s, own.least_noise_m_s)
        return robust_filter(self.rates, self.space, self.settings, noise_m_s)

    @cached_property
    def striding(self) -> Array:
        return priors.striding_instants(self.rates, self.settings.priors)

    def cost(self, scenes_m: Array) -> Array:
        """(scenes,) the negative log posterior of scenes (scenes, 1 + receivers, 2)."""
        own = self.settings.posterior
        misfit, log_determinant, history = self.filter.run(scenes_m, keep=4)
        moments = priors.Moments.of(history, self.striding)
        cost = priors.range_prior(moments, self.space.known.max_range_m, self.settings.priors)
        striding_s = self.striding.sum() * self.rates.step_s
        if striding_s > 0:
            brevity = max(1, (2 * self.noise.lasting_m_s / self.noise.effective_m_s) ** 2)
            spare = self.rates.count - 2
            cost += 0.5 * striding_s * own.misfit * brevity * spare * np.log(misfit + 1e-9)
            cost += own.log_determinant * log_determinant
            cost += priors.walker_prior(moments, striding_s, self.settings.priors)
            unknown = int(self.space.free.sum())
            cost += priors.scale_prior(scenes_m, moments, unknown, self.settings.priors)
        return np.where(np.isfinite(cost), cost, _IMPOSSIBLE)
