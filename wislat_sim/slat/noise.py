"""The size of the Doppler's errors, read from what a fit leaves unexplained."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.geometry import legs
from wislat_sim.slat.fit import Fit, Problem

#: About the scatter of real Doppler, in path rate; used until a fit has measured it.
USUAL_M_S = 0.15
#: Set so that the radii hold in simulation: unseen slow variance per unit seen, and what a point model leaves out.
_HIDDEN_SHARE, _MODEL_M_S = 8.0, 0.02


@dataclass(frozen=True)
class Noise:
    """Deviations of one sample: its own, and that of white noise with the same mean over a second."""

    sample_m_s: float = USUAL_M_S
    lasting_m_s: float = USUAL_M_S

    @property
    def clean(self) -> bool:
        """Whether the Doppler is so much better than a real room's that it should settle the scene by itself."""
        return self.sample_m_s <= USUAL_M_S / 2

    @property
    def effective_m_s(self) -> float:
        """The white noise that would move the answer as far as these errors do.

        Errors that outlast a sample have a still slower part, which the fit absorbs and the residual cannot show.
        """
        return float(np.hypot(self.measured_m_s, _MODEL_M_S))

    @property
    def measured_m_s(self) -> float:
        """The same, without the allowance for what a point model leaves out."""
        slow = max(self.lasting_m_s**2 - 1.15 * self.sample_m_s**2, 0)
        return float(np.sqrt(self.sample_m_s**2 + _HIDDEN_SHARE * slow))


def measure_noise(problem: Problem, fit: Fit) -> Noise:
    """From the part of each instant's residual that no change of velocity could remove."""
    rates = problem.rates
    track, velocity = problem.spline.evaluate(fit.control_m, rates.time_s)
    rate, toward, _ = legs(
        track, velocity, np.vstack([np.zeros(2), fit.receivers_m]), np.sqrt(fit.rise2_m2)
    )
    scale = np.sqrt(rates.weight) * rates.walking()[:, None]
    spare = np.maximum((scale > 0).sum(axis=1) - 2, 0).sum()
    if spare < 10:
        return Noise()
    error = scale * (rates.rate_m_s - rate[:, :1] - rate[:, 1:])
    rows = scale[..., None] * (toward[:, :1] + toward[:, 1:])
    normal = np.einsum("nma,nmb->nab", rows, rows) + 1e-6 * np.eye(2)
    error -= (rows @ np.linalg.solve(normal, np.einsum("nma,nm->na", rows, error)[..., None]))[
        ..., 0
    ]
    limit = 4 * np.percentile(np.abs(error[scale > 0]), 75)
    error, second = np.clip(error, -limit, limit), max(round(1 / rates.step_s), 1)
    lasting = second * (uniform_filter1d(error, second, axis=0, mode="constant") ** 2).sum()
    return Noise(
        float(np.sqrt((error**2).sum() / spare + 1e-6)), float(np.sqrt(lasting / spare + 1e-6))
    )
