"""The paper's cost of a scene: the squared misfit of the Doppler along the EKF's track.

    g(p₁, R) = Σₙ Σₘ (zₙₘ - rate(pₙ, vₙ, rₘ))²,    (p, v) = EKF(p₁, R, z)

This is the paper's g times a constant: it sums path rates, where the paper averages Doppler.

The cost has valleys so flat that noise decides where in them its minimum lies. So the second stage
may tether it to the first stage's scene, by adding μ |scene - that scene|².
"""

from copy import copy
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import SOFTENING_M2, clip_to_range, doppler_hz, interpolate, legs
from wislat_sim.core.known import Known
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.model.rates import Rates
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import PaperSettings

#: Per metre by which a track leaves the range: far more than any misfit.
_OUT_OF_RANGE = 1e6
#: Quieter than this, the EKF's linearisation fails.
_LEAST_NOISE_M_S = 0.02


class PaperCost:
    """One walk under the paper's cost."""

    def __init__(self, doppler: Doppler, known: Known, settings: PaperSettings) -> None:
        known = known.for_doppler_alone()
        self.doppler = doppler
        self.settings = settings
        self.anchor_m: Array | float = 0.0
        self.stiffness = 0.0  # μ, in 1/s²
        self.range_m = known.max_range_m
        self.rates = Rates.of(doppler, weighted=False).coarser(settings.step_s)
        self.space = SceneSpace(known, self.rates.count)
        self.filter = Filter(
            self.rates.rate_m_s,
            self.rates.variance(settings.noise_m_s),
            self.rates.step_s,
            settings.acceleration_density,
            self.space.rises_m,
        )

    def __call__(self, scenes_m: Array) -> Array:
        """(scenes,) g in m²/s² of scenes (scenes, 1 + receivers, 2); huge if out of range."""
        misfit, history = self.filter.run(scenes_m, keep=4)
        farthest_m = np.hypot(history[:, 2], history[:, 3]).max(axis=0)
        beyond_m = np.maximum(farthest_m - self.range_m, 0)
        tether = self.stiffness * ((scenes_m - self.anchor_m) ** 2).sum(axis=(1, 2))
        return np.nan_to_num(misfit, nan=np.inf) + _OUT_OF_RANGE * beyond_m + tether

    def of(self, scene_m: Array) -> float:
        """The same for one scene."""
        return float(self(scene_m[None])[0])

    def residuals(self, scenes_m: Array) -> Array:
        """(scenes, terms) residuals in m/s, whose squares sum to the cost within the range."""
        vx, vy, x, y = self.filter.run(scenes_m, keep=4).history.transpose(1, 2, 0)[..., None]
        devices_m = np.concatenate([0 * scenes_m[:, :1], scenes_m[:, 1:]], axis=1)[:, None]
        dx, dy = x - devices_m[..., 0], y - devices_m[..., 1]
        distance_m = np.sqrt(dx * dx + dy * dy + self.space.rises_m**2 + SOFTENING_M2)
        along = (dx * vx + dy * vy) / distance_m
        residual = (self.rates.rate_m_s - along[..., :1] - along[..., 1:]) * (self.rates.weight > 0)
        tether = np.sqrt(self.stiffness) * (scenes_m - self.anchor_m)
        return np.hstack([part.reshape(len(scenes_m), -1) for part in (residual, tether)])

    def at_noise_of(self, minimum_m: Array, anchor_m: Array) -> "PaperCost":
        """This cost for the noise that a minimum shows.

        The tether is as firm as that noise. Where the Doppler is quiet, the EKF trusts it more,
        since it would otherwise lag in turns and so move the minimum.
        """
        noise2 = self._unexplained_variance(minimum_m)
        trusted_m_s = max(self.settings.noise_margin * np.sqrt(noise2), _LEAST_NOISE_M_S)
        variance = self.rates.variance(min(trusted_m_s, self.settings.noise_m_s))
        tethered = copy(self)
        tethered.filter = replace(self.filter, variance=variance)
        tethered.anchor_m = anchor_m
        tethered.stiffness = self.settings.tether * noise2 / self.rates.step_s
        return tethered

    def estimate(self, scene_m: Array, status: str) -> Estimate:
        """The EKF's track for a scene, at the Doppler's instants and in the reported frame."""
        time_s = self.doppler.time_s
        track_m, velocity_m_s = (
            interpolate(time_s, self.rates.time_s, part) for part in self.filter.track(scene_m)
        )
        model_hz = doppler_hz(
            track_m, velocity_m_s, scene_m[1:], self.doppler.wavelength_m, self.space.rises_m
        )
        track_m = clip_to_range(track_m, self.range_m)
        found = Estimate(time_s, track_m, scene_m[1:], self.doppler.hz - model_hz, status=status)
        return self.space.canonical(found)

    def _unexplained_variance(self, scene_m: Array) -> float:
        """In m²/s², of what no change of velocity removes: the noise, whatever the track."""
        scale = np.sqrt(self.rates.weight) * self.rates.walking()[:, None]
        devices_m = np.vstack([np.zeros(2), scene_m[1:]])
        rate, by_velocity, _ = legs(*self.filter.track(scene_m), devices_m, self.space.rises_m)
        residual = scale * (self.rates.rate_m_s - rate[:, :1] - rate[:, 1:])
        jacobian = scale[..., None] * (by_velocity[:, :1] + by_velocity[:, 1:])
        hessian = jacobian.mT @ jacobian + 1e-6 * np.eye(2)
        residual -= (jacobian @ np.linalg.solve(hessian, jacobian.mT @ residual[..., None]))[..., 0]
        freedom = np.maximum((scale > 0).sum(axis=1) - 2, 0).sum()
        return float((residual**2).sum() / max(freedom, 1))
