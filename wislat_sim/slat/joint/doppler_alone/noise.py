"""The size of the Doppler's errors, read from what a fit leaves unexplained."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.slat.joint.doppler_alone.fit import Fit, Problem
from wislat_sim.slat.joint.doppler_alone.settings import NoiseSettings
from wislat_sim.slat.model.residuals import unexplained_rates

_FEWEST_RESIDUALS = 10


@dataclass(frozen=True)
class Noise:
    """Deviations of a path rate of weight 1, averaged over `step_s`.

    Attributes:
        sample_m_s: of one sample.
        lasting_m_s: of the white noise whose mean over a second is as large as these errors'.
    """

    sample_m_s: float
    lasting_m_s: float
    step_s: float
    settings: NoiseSettings

    @property
    def clean(self) -> bool:
        """Whether the Doppler is so much better than a real room's that it should suffice."""
        return self.sample_m_s <= self.settings.clean_m_s

    @property
    def measured_m_s(self) -> float:
        """The white noise that would move the answer as far as these errors do.

        Errors that outlast a sample have a still slower part, which the fit absorbs.
        """
        slow = max(self.lasting_m_s**2 - self.settings.white_margin * self.sample_m_s**2, 0)
        return float(np.sqrt(self.sample_m_s**2 + self.settings.hidden_share * slow))

    @property
    def effective_m_s(self) -> float:
        """The same, with an allowance for what a point model leaves out."""
        return float(np.hypot(self.measured_m_s, self.settings.model_m_s))


def measure_noise(problem: Problem, fit: Fit, settings: NoiseSettings) -> Noise:
    """From the part of each instant's residual that no change of velocity could remove."""
    rates = problem.rates
    track_m, velocity_m_s = problem.spline.evaluate(fit.control_m, rates.time_s)
    residual, freedom = unexplained_rates(
        rates, track_m, velocity_m_s, fit.receivers_m, np.sqrt(fit.rise2_m2)
    )
    if freedom < _FEWEST_RESIDUALS:
        return Noise(settings.usual_m_s, settings.usual_m_s, rates.step_s, settings)
    counted = (rates.weight > 0) & rates.walking()[:, None]
    limit = settings.clip * np.percentile(np.abs(residual[counted]), 75)
    residual = np.clip(residual, -limit, limit)
    window = max(round(settings.lasting_s / rates.step_s), 1)
    mean = uniform_filter1d(residual, window, axis=0, mode="constant")
    sample_m_s = np.sqrt((residual**2).sum() / freedom + 1e-6)
    lasting_m_s = np.sqrt(window * (mean**2).sum() / freedom + 1e-6)
    return Noise(float(sample_m_s), float(lasting_m_s), rates.step_s, settings)
