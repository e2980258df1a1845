"""Track and receivers from one walk: the best fit where the Doppler settles the scene, else the posterior mean."""

from dataclasses import dataclass, replace

import numpy as np

from wislat_sim.data import Array, Doppler, Estimate, Known
from wislat_sim.geometry import clip_to_range, doppler_hz
from wislat_sim.slat.cloud import Cloud
from wislat_sim.slat.doubts import NOBODY_MOVES, RIVALS, doubts
from wislat_sim.slat.measurements import Rates
from wislat_sim.slat.minimum import Minimum, lowest_minimum, nearest_minimum
from wislat_sim.slat.noise import USUAL_M_S, Noise
from wislat_sim.slat.plausibility import Plausibility
from wislat_sim.slat.sampler import sample_scenes
from wislat_sim.slat.search import SEARCH_STEP_S
from wislat_sim.slat.space import Space

#: Scenes are searched for in this much of a walk; the fit then takes all of it.
_OPENING_S = 30.0
_DRAWS = 256
#: With white errors, the best fit stands if its mean 95% radius is below this; lasting errors lower the limit.
_SETTLED_M = 1.2
#: Allowances with which the radii hold in simulation: the model is not linear, and an echo is not a body's centre.
_FIT_MARGIN, _AVERAGE_MARGIN, _LEAST_M, _BODY_M = 1.2, 1.35, 0.04, 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimate, with what `pooled` needs of it: draws (draws, receivers, 2) of its receivers, and its noise."""

    estimate: Estimate
    receiver_draws_m: Array
    noise: Noise


def joint(doppler: Doppler, known: Known) -> Estimate:
    """Estimate the track and the receivers together, with 95% radii."""
    return Space(known, doppler.hz.shape[1]).canonical(Walk(doppler, known).solve().estimate)


class Walk:
    """One walk's Doppler, prepared for fitting."""

    def __init__(self, doppler: Doppler, known: Known) -> None:
        self.doppler, self.rates = doppler, Rates.of(doppler).without_spikes()
        self.space = Space(known, self.rates.count)
        self.rng = np.random.default_rng(0)

    def solve(self) -> Solution:
        """The answer, in whichever frame the search ends."""
        opening, found = self.rates.opening(_OPENING_S), list[Minimum]()
        for attempt in range(
            2
        ):  # clean Doppler that settles nothing suggests that the search missed
            found.append(last := lowest_minimum(self.rates, opening, self.space, attempt))
            cloud = self._spread(last)
            if not self.space.free.any():
                return self._solution(last, cloud, last.status)
            settled = self._settled(last, cloud)
            no_worse = last.noise.sample_m_s <= 1.05 * found[0].noise.sample_m_s
            if settled and no_worse and not last.rivals:
                return self._solution(last, cloud, last.status)
            if not last.noise.clean or (settled and last.rivals):
                break
        return self._average(opening, min(found, key=lambda one: one.noise.sample_m_s))

    def _average(self, opening: Rates, best: Minimum) -> Solution:
        """The mean of the plausible scenes, and the track that fits it."""
        noise, slow = best.noise, opening.coarser(SEARCH_STEP_S)
        space = self.space.with_rises(np.sqrt(best.fit.rise2_m2))
        noise_m_s = max(
            0.5 * noise.lasting_m_s * np.sqrt(best.problem.rates.step_s / slow.step_s), 0.02
        )
        judge = Plausibility(
            slow, space, noise_m_s, trust=max(1, (2 * noise.lasting_m_s / noise.effective_m_s) ** 2)
        )
        scenes = sample_scenes(judge.cost, space, self.rng)
        posterior = Cloud.of(judge.tracks(scenes), scenes[:, 1:], space)
        mean_m = posterior.scene_m
        if noise.clean and posterior.radius95_m[posterior.instants :].mean() < _SETTLED_M:
            # The walkers' habits have chosen between rivals; within the one chosen, the Doppler knows better.
            polished = nearest_minimum(
                self.rates, space, mean_m, free_heights=self.space.known.heights_m is None
            )
            if self._settled(polished, cloud := self._spread(polished)):
                return self._solution(polished, cloud, polished.status)
        held = Space(replace(space.known, start_m=mean_m[0], receivers_m=mean_m[1:]), space.count)
        mean = replace(
            nearest_minimum(self.rates, held, mean_m, free_heights=False),
            noise=noise,
            rivals=best.rivals,
        )
        return self._solution(mean, self._spread(mean, scenes), "averaged")

    def _spread(self, minimum: Minimum, scenes_m: Array | None = None) -> Cloud:
        """Draws round a fit, at the knots: from its curvature, and added to the tracks of sampled scenes, if any."""
        problem, fit = minimum.problem, minimum.fit
        knots_s = problem.spline.knots_s
        track = problem.spline.evaluate(fit.control_m, knots_s)[0]
        unit = self.rng.standard_normal((_DRAWS, len(fit.vector)))
        control, receivers = replace(problem, noise_m_s=minimum.noise.effective_m_s).draws(
            fit, unit
        )
        tracks = problem.spline.evaluate(control, knots_s)[0]
        if scenes_m is not None:
            slow, scenes_m = (
                self.rates.coarser(SEARCH_STEP_S),
                scenes_m[self.rng.permutation(len(scenes_m))[:_DRAWS]],
            )
            nearest = np.minimum(
                np.searchsorted(slow.time_s, knots_s - slow.step_s / 2), len(slow.time_s) - 1
            )
            judge = Plausibility(slow, self.space, USUAL_M_S)
            others = judge.tracks(scenes_m)[:, nearest]
            own = judge.tracks(problem.space.given_m[None])[0, nearest]
            turned = Cloud.of(
                others, scenes_m[:, 1:], self.space, np.vstack([own, fit.receivers_m])
            ).draws_m
            tracks, receivers = tracks + turned[:, : len(own)] - own, turned[:, len(own) :]
        return Cloud.of(tracks, receivers, self.space, np.vstack([track, fit.receivers_m]))

    def _solution(self, minimum: Minimum, cloud: Cloud, status: str) -> Solution:
        """A fit at the Doppler's instants, with its radii and warnings."""
        problem, fit, noise = minimum.problem, minimum.fit, minimum.noise
        doppler, space, range_m = self.doppler, self.space, self.space.known.max_range_m
        track, velocity = problem.spline.evaluate(fit.control_m, doppler.time_s)
        model_hz = doppler_hz(
            track, velocity, fit.receivers_m, doppler.wavelength_m, np.sqrt(fit.rise2_m2)
        )
        least_m = _LEAST_M if doppler.spectrogram is None else _BODY_M
        margin = _AVERAGE_MARGIN if status == "averaged" else _FIT_MARGIN
        radius = np.minimum(np.hypot(margin * cloud.radius95_m, least_m), 2 * range_m)
        estimate = Estimate(
            doppler.time_s,
            clip_to_range(track, range_m),
            np.where(
                space.free[1:, None], clip_to_range(fit.receivers_m, range_m), space.given_m[1:]
            ),
            doppler.hz - model_hz,
            np.interp(doppler.time_s, problem.spline.knots_s, radius[: cloud.instants]),
            radius[cloud.instants :] * space.free[1:],
            status,
        )
        unexplained = np.nansum(np.abs(doppler.hz - model_hz)) / (
            np.nansum(np.abs(doppler.hz)) + 1e-9
        )
        warnings = doubts(
            estimate, self.rates, space, cloud.leans_on(range_m, space.free[1:]), unexplained
        )
        if minimum.rivals and noise.clean and NOBODY_MOVES not in warnings:
            warnings += (RIVALS,)
        return Solution(
            replace(estimate, warnings=warnings), cloud.draws_m[:, cloud.instants :], noise
        )

    def _settled(self, minimum: Minimum, cloud: Cloud) -> bool:
        """Whether the Doppler alone holds the best fit in place, clear of the range and within the bearings."""
        space, noise, fit = self.space, minimum.noise, minimum.fit
        radius_m = cloud.radius95_m[np.r_[0, cloud.instants : len(cloud.centre_m)]][
            space.free
        ].mean()
        unknown = np.r_[np.ones(cloud.instants, dtype=bool), space.free[1:]]
        inside = (
            np.linalg.norm(cloud.centre_m[unknown], axis=1).max() < 0.995 * space.known.max_range_m
        )
        allowed = space.allows(cloud.scene_m @ space.canonical_matrix(cloud.scene_m[1:]))
        # Right at a device the model's slope is unbounded, so a fit that runs through one only seems sure.
        offset = cloud.centre_m[: cloud.instants, None] - np.vstack([np.zeros(2), fit.receivers_m])
        clear = ((offset**2).sum(axis=2) + fit.rise2_m2).min() > 0.1**2
        return bool(
            inside
            and allowed
            and clear
            and radius_m < _SETTLED_M * noise.sample_m_s / noise.measured_m_s
        )
