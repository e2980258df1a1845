"""The posterior of the walker as a sum of Gaussians, each an iterated extended Kalman filter.

A component's state is z = (p, v, δ): position, velocity, and how far the site's parameters are
from their survey. Of δ, only the links' biases are estimated. The receivers' positions and the
heights are considered (Schmidt): their covariance widens the walker's, but they never move, so
the frame cannot drift. With e the innovation, H its Jacobian and R the noise:

    S = H P Hᵀ + R       G = P Hᵀ S⁻¹, with zero rows for what is only considered
    z ← z + G e          P ← P - G H P - (G H P)ᵀ + G S Gᵀ

An outlier's R grows as under a Student t, which also gives each component's likelihood.
"""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.likelihood import Sight
from wislat_sim.slat.joint.noise import beside_ap
from wislat_sim.slat.joint.parameters import Slots
from wislat_sim.slat.joint.priors import ParameterPrior
from wislat_sim.slat.live.survey import RADIUS95_SD, Survey
from wislat_sim.slat.model.observations import Series
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import SolverSettings

POSITION = slice(0, 2)
VELOCITY = slice(2, 4)
_WALKER = 4


@dataclass(frozen=True, eq=False)
class Mixture:
    """Means (components, size), covariances (components, size, size) and log weights."""

    mean: Array
    covariance: Array
    log_weight: Array

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def weight(self) -> Array:
        """(components,) summing to 1."""
        weight = np.exp(self.log_weight - self.log_weight.max())
        return np.asarray(weight / weight.sum())

    @property
    def best(self) -> int:
        return int(self.log_weight.argmax())

    def beside(self, other: "Mixture", probability: float) -> "Mixture":
        """Both, with this prior probability for the other, whose weights may sum to less than 1."""
        own = np.log(self.weight * (1 - probability))
        return Mixture(
            np.concatenate([self.mean, other.mean]),
            np.concatenate([self.covariance, other.covariance]),
            np.concatenate([own, other.log_weight + np.log(probability)]),
        )

    def reduced(self, merge_m: float, least_weight: float) -> "Mixture":
        """Without light components, and with near ones merged into one of the same moments."""
        weight = self.weight
        order = np.argsort(-weight, kind="stable")[: (weight > least_weight).sum()]
        mean = self.mean[order]
        place = mean[:, 0] + 1j * mean[:, 1]
        leader = (np.abs(place[:, None] - place) < merge_m).argmax(axis=1)
        leaders, group = np.unique(leader, return_inverse=True)
        share = (group == np.arange(len(leaders))[:, None]) * weight[order]
        total = share.sum(axis=1)
        share /= total[:, None]
        merged = share @ mean
        off = mean - merged[group]
        second = self.covariance[order] + off[:, :, None] * off[:, None]
        return Mixture(merged, np.tensordot(share, second, 1), np.log(total))

    def position(self, mode_m: float) -> tuple[Array, float]:
        """The mean (2,) near the best component, and the 95% radius of all of them round it."""
        weight = self.weight
        places_m = self.mean[:, POSITION]
        near = weight * (np.linalg.norm(places_m - places_m[self.best], axis=1) < mode_m)
        centre_m = near @ places_m / near.sum()
        off_m = places_m - centre_m
        second = self.covariance[:, POSITION, POSITION] + off_m[:, :, None] * off_m[:, None]
        least, most = np.linalg.eigvalsh(np.tensordot(weight, second, 1))
        # Exact for a line and for a circle, and within 4% between them.
        return centre_m, float(np.sqrt(1.96**2 * most + (RADIUS95_SD**2 - 1.96**2) * least))


class Model:
    """How the walker moves, and what the receivers of a survey measure of that."""

    def __init__(self, survey: Survey, settings: SolverSettings) -> None:
        self._own = settings.live.filter
        self._tail = settings.joint.rate.tail
        self._slots = slots = Slots(survey.count, 0)
        space = SceneSpace(survey.known, survey.count)
        priors = settings.joint.priors
        self._prior = ParameterPrior.of(space, slots, beside_ap(survey.receivers_m, priors), priors)
        if survey.bias_m is not None:
            self._prior.mean[slots.biases] = survey.bias_m
        if survey.rise_m is not None and survey.known.heights_m is None:
            self._prior.mean[slots.rises] = np.log(survey.rise_m)
        variance = 1 / self._prior.precision
        sd_m = np.hypot(
            self._own.survey_share * survey.radius95_m / RADIUS95_SD, self._own.given_sd_m
        )
        variance[slots.receivers] = sd_m[:, None] ** 2
        site = np.diag(variance)
        site[np.ix_(slots.biases, slots.biases)] += priors.common_bias_sd_m**2
        self._site_covariance = site[slots.own :, slots.own :]
        self._shift = _WALKER - slots.own  # from a slot to its place in the state
        self._size = slots.size + self._shift
        self._biases = slice(self._size - survey.count, self._size)

    def born(self, places_m: Array, sd_m: float, log_weight: Array) -> Mixture:
        """A component at each of the places (components, 2), with an unknown velocity."""
        mean = np.zeros((len(places_m), self._size))
        mean[:, POSITION] = places_m
        covariance = np.zeros((len(places_m), self._size, self._size))
        covariance[:, POSITION, POSITION] = sd_m**2 * np.eye(2)
        covariance[:, VELOCITY, VELOCITY] = self._own.speed_sd_m_s**2 * np.eye(2)
        covariance[:, _WALKER:, _WALKER:] = self._site_covariance
        return Mixture(mean, covariance, log_weight)

    def stopped(self, mixture: Mixture, sd_m: float) -> Mixture:
        """Ready to set off in any direction, from a little farther than was known."""
        mean = mixture.mean.copy()
        mean[:, VELOCITY] = 0
        covariance = mixture.covariance.copy()
        covariance[:, VELOCITY] = covariance[:, :, VELOCITY] = 0
        covariance[:, VELOCITY, VELOCITY] = self._own.speed_sd_m_s**2 * np.eye(2)
        covariance[:, POSITION, POSITION] += sd_m**2 * np.eye(2)
        return Mixture(mean, covariance, mixture.log_weight)

    def predicted(self, mixture: Mixture, step_s: float) -> Mixture:
        """Constant velocity under white acceleration; the biases return slowly to their prior."""
        biases = self._biases
        kept = np.exp(-step_s / self._own.bias_memory_s)
        transition = np.eye(self._size)
        transition[POSITION, VELOCITY] = step_s * np.eye(2)
        transition[biases, biases] *= kept
        noise = np.zeros((self._size, self._size))
        per_axis = np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
        noise[0:_WALKER:2, 0:_WALKER:2] = self._own.density * per_axis
        noise[1:_WALKER:2, 1:_WALKER:2] = self._own.density * per_axis
        count = self._slots.count
        noise[biases, biases] = (1 - kept**2) * self._site_covariance[-count:, -count:]
        covariance = transition @ mixture.covariance @ transition.T + noise
        return Mixture(mixture.mean @ transition.T, covariance, mixture.log_weight)

    def residuals(self, mean: Array, measured: Series) -> tuple[Array, Array]:
        """Measured minus modelled (components, 2 · receivers), and the model's Jacobian by z.

        Args:
            measured: (2 · receivers,) the rates, then the excess paths.
        """
        count = self._slots.count
        state = np.zeros((len(mean), 3, 2))
        state[:, :2] = mean[:, :_WALKER].reshape(-1, 2, 2)
        sight = Sight(state, self._prior.mean, self._slots, self._prior.sides)
        rates = sight.rate_terms(measured.rows(slice(count)))
        excess = sight.excess_terms(measured.rows(slice(count, None)))
        jacobian = np.zeros((len(mean), 2, count, self._size))
        for kind, terms in enumerate((rates, excess)):
            jacobian[:, kind, :, :_WALKER] = terms.by_state[:, :, :2].reshape(-1, count, _WALKER)
            columns = terms.slots + self._shift
            jacobian[:, kind, np.arange(count)[:, None], columns] = terms.by_parameters
        modelled = np.concatenate([rates.residual, excess.residual + mean[:, self._biases]], axis=1)
        return -modelled, jacobian.reshape(len(mean), 2 * count, -1)

    def updated(self, mixture: Mixture, measured: Series) -> tuple[Mixture, Array]:
        """The posterior, and its best component's residuals; `measured` is as for `residuals`."""
        seen = measured.precision > 0
        variance = 1 / measured.precision[seen]
        diagonal = np.arange(len(variance))
        mean = mixture.mean
        for _ in range(self._own.passes):
            all_residuals, jacobian = self.residuals(mean, measured)
            jacobian = jacobian[:, seen]
            moved = (mean - mixture.mean)[..., None]
            innovation = all_residuals[:, seen, None] + jacobian @ moved
            cross = jacobian @ mixture.covariance
            nominal = cross @ jacobian.mT + np.diag(variance)
            # How far each measurement is from what all the others say of it.
            inverse = np.linalg.inv(nominal)
            outlying = (inverse @ innovation)[..., 0] ** 2 / inverse[:, diagonal, diagonal]
            robust = nominal.copy()
            robust[:, diagonal, diagonal] += variance * outlying / self._tail
            gain = np.linalg.solve(robust, cross).mT
            gain[:, _WALKER : self._biases.start] = 0
            mean = mixture.mean + (gain @ innovation)[..., 0]

        gained = gain @ cross
        covariance = mixture.covariance - gained - gained.mT + gain @ robust @ gain.mT
        lower = np.linalg.cholesky(nominal)
        white = np.linalg.solve(lower, innovation)[..., 0]
        loss = 0.5 * (self._tail + 1) * np.log1p(white**2 / self._tail)
        loss += np.log(lower[:, diagonal, diagonal])
        posterior = Mixture(
            mean, 0.5 * (covariance + covariance.mT), mixture.log_weight - loss.sum(axis=1)
        )
        return posterior, np.where(seen, all_residuals[posterior.best], np.nan)
