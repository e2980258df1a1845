"""`joint` on one walk: the MAP fit if the Doppler determines the scene, else the posterior mean."""

from dataclasses import dataclass, field, replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import clip_to_range, doppler_hz
from wislat_sim.core.known import Known
from wislat_sim.slat.diagnostics import AMBIGUOUS, NOBODY_MOVES, diagnose
from wislat_sim.slat.joint.doppler_alone.minimum import Minimum, lowest_minimum, nearest_minimum
from wislat_sim.slat.joint.doppler_alone.noise import Noise
from wislat_sim.slat.joint.doppler_alone.posterior import Posterior, robust_filter
from wislat_sim.slat.joint.doppler_alone.smc import sample_scenes
from wislat_sim.slat.joint.particles import Particles
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import SolverSettings

#: A retry's minimum must not leave more noise than this multiple of the first's.
_NO_WORSE = 1.05


@dataclass(frozen=True, eq=False)
class DopplerAloneEstimate(Estimate):
    """An estimate, with what pooling needs of it.

    Attributes:
        receiver_covariance_m2: (receivers, 2, receivers, 2) of the receivers' posterior.
    """

    receiver_covariance_m2: Array = field(kw_only=True)
    noise: Noise = field(kw_only=True)


def solve_doppler_alone(
    doppler: Doppler, known: Known, settings: SolverSettings
) -> DopplerAloneEstimate:
    """Estimate the track and the receivers together, with 95% radii.

    Sampling is chaotic, so the receivers are first put in an order of their own.
    """
    rates = Rates.of(doppler)
    order = rates.receiver_order()
    weight = None if doppler.weight is None and doppler.sd_hz is None else rates.weight[:, order]
    ordered = Doppler(doppler.time_s, doppler.hz[:, order], doppler.carrier_hz, weight)
    found = _WalkSolver(ordered, known.reordered(order), settings).solve()
    assert found.residual_hz is not None and found.receiver_radius95_m is not None
    back = np.argsort(order)
    space = SceneSpace(known, len(order))
    matrix = space.canonical_matrix(found.receivers_m[back])
    covariance_m2 = found.receiver_covariance_m2[back][:, :, back]
    restored = replace(
        found,
        receivers_m=found.receivers_m[back],
        residual_hz=found.residual_hz[:, back],
        receiver_radius95_m=found.receiver_radius95_m[back],
        receiver_covariance_m2=np.einsum("paqb,ac,bd->pcqd", covariance_m2, matrix, matrix),
    )
    return space.canonical(restored)


class _WalkSolver:
    def __init__(self, doppler: Doppler, known: Known, settings: SolverSettings) -> None:
        self.doppler = doppler
        self.settings = settings.doppler_alone
        self.diagnostics = settings.diagnostics
        fit = self.settings.fit
        self.rates = Rates.of(doppler).without_spikes(fit.spike_m_s, fit.spike_ratio)
        self.space = SceneSpace(known, self.rates.count)
        self.rng = np.random.default_rng(self.settings.sampler.seed)

    def solve(self) -> DopplerAloneEstimate:
        """Search; if clean Doppler then determines nothing, search again; else sample."""
        minima: list[Minimum] = []
        for retry in (False, True):
            minimum = lowest_minimum(self.rates, self.space, self.settings, retry)
            minima.append(minimum)
            particles = self._particles(minimum)
            if not self.space.free.any():
                return self._estimate(minimum, particles, minimum.status)
            determined = self._determined(minimum, particles)
            no_worse = minimum.noise.sample_m_s <= _NO_WORSE * minima[0].noise.sample_m_s
            if determined and no_worse and not minimum.ambiguous:
                return self._estimate(minimum, particles, minimum.status)
            if not minimum.noise.clean or (determined and minimum.ambiguous):
                break
        return self._posterior_mean(min(minima, key=lambda one: one.noise.sample_m_s))

    def _posterior_mean(self, best: Minimum) -> DopplerAloneEstimate:
        """The mean of the posterior over scenes, and the track that fits it."""
        settings = self.settings
        rates = self.rates.opening(settings.search.opening_s).coarser(settings.search.step_s)
        space = self.space.with_rises(np.sqrt(best.fit.rise2_m2))
        posterior = Posterior(rates, space, best.noise, settings)
        scenes_m = sample_scenes(posterior.cost, space, settings.sampler, self.rng)
        sampled = Particles.aligned(posterior.filter.tracks(scenes_m), scenes_m[:, 1:], space)
        mean_m = sampled.scene_m
        one_mode = sampled.radius95_m[sampled.instants :].mean() < settings.radii.determined_m
        if best.noise.clean and one_mode:
            # The priors have chosen between modes; within that one, the Doppler knows better.
            free_heights = self.space.known.heights_m is None
            polished = nearest_minimum(self.rates, space, mean_m, free_heights, settings)
            particles = self._particles(polished)
            if self._determined(polished, particles):
                return self._estimate(polished, particles, polished.status)
        held = replace(space.known, start_m=mean_m[0], receivers_m=mean_m[1:])
        mean = nearest_minimum(self.rates, SceneSpace(held, space.count), mean_m, False, settings)
        mean = replace(mean, noise=best.noise, ambiguous=best.ambiguous)
        return self._estimate(mean, self._particles(mean, scenes_m), "averaged")

    def _particles(self, minimum: Minimum, scenes_m: Array | None = None) -> Particles:
        """Draws round a fit, at the knots: from its Hessian, plus the sampled scenes, if any."""
        fit = minimum.fit
        problem = replace(minimum.problem, noise_m_s=minimum.noise.effective_m_s)
        knots_s = problem.spline.knots_s
        draws = self.settings.radii.draws
        if scenes_m is not None:
            draws = min(draws, len(scenes_m))
        unit = self.rng.standard_normal((draws, len(fit.vector)))
        control_m, receivers_m = problem.draws(fit, unit)
        tracks_m = problem.spline.evaluate(control_m, knots_s)[0]
        if scenes_m is not None:
            scenes_m = scenes_m[self.rng.permutation(len(scenes_m))[:draws]]
            rates = self.rates.coarser(self.settings.search.step_s)
            nearest = np.searchsorted(rates.time_s, knots_s - rates.step_s / 2)
            nearest = np.minimum(nearest, len(rates.time_s) - 1)
            ekf = robust_filter(rates, self.space, self.settings)
            own_m = ekf.track(problem.space.given_m)[0][nearest]
            others = Particles.aligned(
                ekf.tracks(scenes_m)[:, nearest],
                scenes_m[:, 1:],
                self.space,
                np.vstack([own_m, fit.receivers_m]),
            )
            tracks_m = tracks_m + others.draws_m[:, : len(own_m)] - own_m
            receivers_m = others.draws_m[:, len(own_m) :]
        centre_m = np.vstack([problem.spline.evaluate(fit.control_m, knots_s)[0], fit.receivers_m])
        return Particles.aligned(tracks_m, receivers_m, self.space, centre_m)

    def _determined(self, minimum: Minimum, particles: Particles) -> bool:
        """Whether the Doppler alone holds the fit in place, within the range and the bearings."""
        space = self.space
        own = self.settings.radii
        scene_rows = np.r_[0, particles.instants : len(particles.centre_m)]
        radius_m = particles.radius95_m[scene_rows][space.free].mean()
        # Lasting errors bias the fit, so they lower the limit.
        limit_m = own.determined_m * minimum.noise.sample_m_s / minimum.noise.measured_m_s
        reach_m = np.linalg.norm(particles.centre_m[particles.unknown(space)], axis=1).max()
        inside = reach_m < 0.995 * space.known.max_range_m
        allowed = space.allows(particles.scene_m @ space.canonical_matrix(particles.scene_m[1:]))
        devices_m = np.vstack([np.zeros(2), minimum.fit.receivers_m])
        offset_m = particles.centre_m[: particles.instants, None] - devices_m
        nearest_m = np.sqrt(((offset_m**2).sum(axis=2) + minimum.fit.rise2_m2).min())
        return bool(
            inside and allowed and nearest_m > own.device_clearance_m and radius_m < limit_m
        )

    def _estimate(
        self, minimum: Minimum, particles: Particles, status: str
    ) -> DopplerAloneEstimate:
        """A fit at the Doppler's instants, with radii and warnings."""
        doppler = self.doppler
        space = self.space
        fit = minimum.fit
        spline = minimum.problem.spline
        range_m = space.known.max_range_m
        track_m, velocity_m_s = spline.evaluate(fit.control_m, doppler.time_s)
        model_hz = doppler_hz(
            track_m, velocity_m_s, fit.receivers_m, doppler.wavelength_m, np.sqrt(fit.rise2_m2)
        )
        own = self.settings.radii
        least_m = own.least_m if doppler.weight is None else own.body_m
        margin = own.sampled_margin if status == "averaged" else own.fit_margin
        radius_m = np.minimum(np.hypot(margin * particles.radius95_m, least_m), 2 * range_m)
        receivers_m = clip_to_range(fit.receivers_m, range_m)
        receivers_m = np.where(space.free[1:, None], receivers_m, space.given_m[1:])
        offset_m = particles.draws_m[:, particles.instants :] - receivers_m
        estimate = DopplerAloneEstimate(
            doppler.time_s,
            clip_to_range(track_m, range_m),
            receivers_m,
            doppler.hz - model_hz,
            np.interp(doppler.time_s, spline.knots_s, radius_m[: particles.instants]),
            radius_m[particles.instants :] * space.free[1:],
            status,
            receiver_covariance_m2=np.einsum("dpa,dqb->paqb", offset_m, offset_m) / len(offset_m),
            noise=minimum.noise,
        )
        range_bound = particles.range_bound(space, self.diagnostics)
        warnings = diagnose(estimate, doppler, self.rates, space, range_bound, self.diagnostics)
        if NOBODY_MOVES in warnings:
            status = "undetermined"
        elif minimum.ambiguous and minimum.noise.clean:
            warnings += (AMBIGUOUS,)
        return replace(estimate, status=status, warnings=warnings)
