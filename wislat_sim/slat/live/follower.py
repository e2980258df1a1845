"""Following one walker from instant to instant: searching, walking and standing.

New components are born all over the site when a walk begins, and every few seconds during it.
They compete with the track by their likelihood, so a walker who was lost, or who comes back
elsewhere, is found again with no rule for when that has happened.
"""

import math
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import excess_path_m
from wislat_sim.slat.joint.noise import CLIP, MEAN_ABSOLUTE
from wislat_sim.slat.live.mixture import VELOCITY, Mixture, Model
from wislat_sim.slat.live.settings import SearchSettings
from wislat_sim.slat.live.survey import Survey
from wislat_sim.slat.model.observations import Series
from wislat_sim.slat.settings import SolverSettings

SEARCHING = "searching"
WALKING = "walking"
STANDING = "standing"
#: A walker is looked for up to this many prior deviations from the middle of the devices.
_REACH_SD = 4.0
_LEAST_SPREAD_M = 2.5
_MOST_PLACES = 4000


class Position(NamedTuple):
    """Where the walker is at `t_s`, in the site's frame.

    `state` is "walking", "standing" or "searching"; while searching, the other values are NaN.
    """

    t_s: float
    x_m: float
    y_m: float
    radius95_m: float
    state: str


class Follower:
    """The filter's state between instants that are `step_s` apart."""

    def __init__(self, survey: Survey, step_s: float, settings: SolverSettings) -> None:
        self._survey = survey
        self._step_s = step_s
        self._own = settings.live
        self._joint = settings.joint
        self._model = Model(survey, settings)
        self._places_m, self._log_prior, self._spacing_m = _places(survey, self._own.search)
        self._place_excess_m = excess_path_m(self._places_m, survey.receivers_m)
        site_m = self._own.site_share * np.median(survey.radius95_m)
        self._least_radius_m = math.hypot(self._joint.radii.body_m, site_m)
        self._mixture: Mixture | None = None
        self._start_m = survey.known.start_m
        self._found = False
        self._walked_s = 0.0  # since the search began
        self._unsearched_s = 0.0
        self._still_s = 0.0
        self._blind_s = 0.0
        self._last_speed_m_s = 0.0
        self._last_s = -math.inf
        # Sums of the rates' and the excess paths' standardised residuals, and their numbers.
        self._sizes = np.zeros(2)
        self._counts = np.zeros(2)
        #: (receivers,) measured minus modelled rate at the last instant; NaN where there is none.
        self.residual_m_s = np.full(survey.count, np.nan)

    def step(self, time_s: float, rate: Series, excess: Series) -> Position:
        """Take in one instant's measurements, each (receivers,). Rates of 0 mean standing."""
        if time_s - self._last_s > self._step_s + self._own.states.gone_s:
            self._forget()
        self._last_s = time_s
        self.residual_m_s = np.full(self._survey.count, np.nan)
        if (rate.precision > 0).sum() < 2:
            self._coast()
        elif rate.value.any():
            self._walk(rate, excess)
        else:
            self._stand()
        if self._mixture is not None:
            place_m, radius_m = self._mixture.position(self._own.search.mode_m)
            search = self._own.search
            self._found |= radius_m < search.found_m or self._walked_s >= search.longest_s
            radius_m = math.hypot(self._own.margin * radius_m, self._least_radius_m)
            if self._found:
                state = STANDING if self._still_s else WALKING
                return Position(time_s, float(place_m[0]), float(place_m[1]), radius_m, state)
        return Position(time_s, math.nan, math.nan, math.nan, SEARCHING)

    def _forget(self) -> None:
        self._mixture = None
        self._found = False
        self._walked_s = 0.0

    def _coast(self) -> None:
        """With under two receivers nothing is known, not even whether the walker stands."""
        self._blind_s += self._step_s
        if self._blind_s > self._own.states.gone_s:
            self._forget()
        elif self._mixture is not None and not self._still_s:
            self._mixture = self._model.predicted(self._mixture, self._step_s)

    def _stand(self) -> None:
        states = self._own.states
        self._blind_s = 0.0
        if self._mixture is not None and not self._still_s:
            velocity_m_s = self._mixture.mean[self._mixture.best, VELOCITY]
            self._last_speed_m_s = float(np.linalg.norm(velocity_m_s))
            self._mixture = self._model.stopped(self._mixture, states.stop_sd_m)
        self._still_s += self._step_s
        faded = self._last_speed_m_s > states.leaving_m_s
        if self._still_s > states.gone_s and (faded or not self._found):
            self._forget()

    def _walk(self, rate: Series, excess: Series) -> None:
        search = self._own.search
        mixture = self._mixture
        if mixture is None:
            mixture = self._births(excess)
            self._unsearched_s = 0.0
        else:
            mixture = self._model.predicted(mixture, self._step_s)
            begins = self._still_s > self._own.states.gone_s
            if begins or self._unsearched_s >= search.every_s:
                probability = search.replaced if begins else search.lost
                mixture = mixture.beside(self._births(excess), probability)
                self._unsearched_s = 0.0
        self._still_s = self._blind_s = 0.0
        self._walked_s += self._step_s
        self._unsearched_s += self._step_s

        stated = np.stack([rate.precision, excess.precision])
        precision = stated * (self._shares() / self._scales() ** 2)[:, None]
        measured = Series(np.r_[rate.value, excess.value], precision.ravel())
        mixture, residuals = self._model.updated(mixture, measured)
        self._mixture = mixture.reduced(search.merge_m, search.least_weight)
        self._measure_noise(residuals.reshape(2, -1), stated)
        self.residual_m_s = residuals[: self._survey.count]

    def _births(self, excess: Series) -> Mixture:
        """Components at a given start, or at the places that best explain the excess paths."""
        search = self._own.search
        if self._start_m is not None:
            start_m, self._start_m = self._start_m, None
            return self._model.born(start_m[None], self._own.states.stop_sd_m, np.zeros(1))
        seen = excess.precision > 0
        off_m = (self._place_excess_m - excess.value)[:, seen]
        misfit = np.log1p((off_m / self._joint.search.excess_sd_m) ** 2).sum(axis=1)
        ranked = np.argsort(misfit - self._log_prior, kind="stable")
        chosen = ranked[: search.places if seen.any() else search.blind_places]
        return self._model.born(
            self._places_m[chosen], 0.7 * self._spacing_m, self._log_prior[chosen]
        )

    def _shares(self) -> Array:
        """(2,) errors that last hold only this share of an independent value per instant."""
        lasting_s = np.array([self._own.filter.rate_lasting_s, self._own.filter.excess_lasting_s])
        return np.asarray(np.tanh(self._step_s / (2 * lasting_s)))

    def _scales(self) -> Array:
        """(2,) factors on the detector's deviations, as `joint.noise` finds them for a walk."""
        prior_count = self._joint.noise.prior_s / self._step_s * self._survey.count
        mean = (self._sizes / MEAN_ABSOLUTE + prior_count) / (self._counts + prior_count)
        return np.maximum(mean, [self._own.filter.least_rate_scale, self._joint.excess.least_scale])

    def _measure_noise(self, residuals: Array, precision: Array) -> None:
        """Both are (2, receivers): rates, then excess paths."""
        sizes = np.nansum(np.minimum(np.abs(residuals) * np.sqrt(precision), CLIP), axis=1)
        counts = (precision > 0).sum(axis=1).astype(float)
        # The velocity absorbs two of the rates.
        counts[0] = np.sqrt(counts[0] * (counts[0] - 2))
        kept = math.exp(-self._step_s / self._own.filter.noise_memory_s)
        self._sizes = kept * self._sizes + sizes * (counts > 0)
        self._counts = kept * self._counts + counts


def _places(survey: Survey, settings: SearchSettings) -> tuple[Array, Array, float]:
    """A grid of places (places, 2) in range, the log prior of a walker at each, and its spacing.

    People walk among the devices, so the prior is a Gaussian as wide as these are spread.
    """
    devices_m = np.vstack([np.zeros(2), survey.receivers_m])
    middle_m = devices_m.mean(axis=0)
    spread_m = settings.spread * max(np.sqrt(devices_m.var(axis=0).sum()), _LEAST_SPREAD_M)
    reach_m = _REACH_SD * spread_m
    spacing_m = max(settings.spacing_m, 2 * reach_m / math.sqrt(_MOST_PLACES))
    line_m = spacing_m * np.arange(-(reach_m // spacing_m), reach_m // spacing_m + 1)
    offsets_m = np.stack(np.meshgrid(line_m, line_m), axis=-1).reshape(-1, 2)
    inside = np.linalg.norm(middle_m + offsets_m, axis=1) <= survey.known.max_range_m + spacing_m
    log_prior = -0.5 * (offsets_m[inside] ** 2).sum(axis=1) / spread_m**2
    return middle_m + offsets_m[inside], log_prior - np.logaddexp.reduce(log_prior), spacing_m
