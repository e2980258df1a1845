"""A fixed-lag smoother: `joint`'s objective on the latest walking, refitted at each new knot.

Several minima are followed side by side. The search is repeated every few seconds, and what it
finds competes with them by cost, so a walker who was lost is found again with no rule for when.
"""

from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint import banded
from wislat_sim.slat.joint.fit import HOPELESS, Minima, minimise
from wislat_sim.slat.joint.multistart import (
    carried_over,
    copy_parameters,
    distinct,
    rough_minima,
    with_first_guesses,
)
from wislat_sim.slat.joint.noise import rescaled
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.joint.uncertainty import BODY_SD_M, RADIUS95_SD, curvature, minimum_weights
from wislat_sim.slat.live.survey import Survey
from wislat_sim.slat.measurements.observations import Observations
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import SolverSettings

#: A fit needs this many knots.
_FEWEST_KNOTS = 3
#: Only the start of the walk is sought, so the search is far smaller than `joint`'s.
_SEARCH = {"candidates": 256, "starts": 8, "survivors": 4, "rounds": 1}
#: The first second of a walk fits several places, and only a prior can choose among them.
_PRIORS = {"among": 3.0}
#: The search is repeated when the window has grown by half, and at least this often.
_SEARCH_EVERY_S = 3.0
#: Steps of the fit after a new knot, and after a search.
_STEPS = 2
_SEARCH_STEPS = 8
#: A walk that follows a long stand is tested for this long. It began elsewhere if that lowers its
#: cost by the second figure.
_RESUMED_S = 4.5
_ELSEWHERE = 4.0


class Smoother:
    """One walker's posterior, from the moment that they are first seen.

    Attributes:
        objective: that of the window, whose stands are cut short.
        minima: its distinct minima from the lowest up. None until there is enough to fit.
    """

    def __init__(
        self, first: Observations, survey: Survey, start_m: Array | None, settings: SolverSettings
    ) -> None:
        joint = settings.joint if "phase" in first.kinds else settings.joint.for_lone_antennas()
        search = joint.search.model_copy(update=_SEARCH)
        priors = joint.priors.model_copy(update=_PRIORS)
        self.objective = Objective(
            first,
            SceneSpace(replace(survey.known, start_m=start_m), survey.count),
            joint.model_copy(update={"search": search, "priors": priors}),
            lead_s=first.step_s / 2,
            surveyed=survey.priors(),
        )
        self.minima: Minima | None = None
        self._most_knots = round(settings.live.window_s / first.step_s)
        self._unsearched = 1  # knots
        self._resumed: tuple[int, Array] | None = None  # knots since a long stand, and its place

    def resume(self) -> None:
        """Note that the next knot follows a long stand, so it may be someone else's."""
        if self.minima is not None:
            self._resumed = 0, self.objective.tracks(self.minima.x)[0, -1]

    def add(self, knot: Observations) -> None:
        """Take in the measurements of one more knot."""
        before = self.objective
        window = before.observations.followed_by(knot)
        self.objective = replace(before, observations=window)
        if len(window.time_s) > self._most_knots:
            self.objective = self._latest(self._most_knots, None)
        if self.minima is not None:
            self._refit(self._advanced(before, self.minima.x), _STEPS)
        self._unsearched += 1
        if self._resumed is not None:
            self._resumed = self._resumed[0] + 1, self._resumed[1]
        knots = len(window.time_s)
        if knots >= _FEWEST_KNOTS and self._unsearched >= min(
            knots / 3, _SEARCH_EVERY_S / knot.step_s
        ):
            self._search()

    def radius95_m(self) -> float:
        """The radius round the best minimum's last position that holds 95% of the posterior."""
        assert self.minima is not None
        objective, x = self.objective, self.minima.x
        # With L the Hessian's factor and A the last position's gradient, its covariance is ‖L⁻¹A‖².
        factors = curvature([objective], [x]).factors[0]
        whitened = np.zeros((2, *x.shape))
        for axis, columns in enumerate(whitened):
            objective.control_m(columns)[:, -3:, axis] = np.array([1, 4, 1]) / 6
            banded.solve_lower(*factors, columns)
        last_m = objective.tracks(x)[:, -1]
        spread_m = np.concatenate([whitened, (last_m - last_m[0]).T[..., None]], axis=2)
        second = np.einsum("h,ahk,bhk->ab", minimum_weights(self.minima), spread_m, spread_m)
        least, most = np.linalg.eigvalsh(np.nan_to_num(second, nan=1e4))
        # Exact for a line and for a circle, and within 4% between them.
        radius_m = np.sqrt(1.96**2 * most + (RADIUS95_SD**2 - 1.96**2) * least)
        return float(np.hypot(radius_m, RADIUS95_SD * BODY_SD_M))

    def _advanced(self, before: Objective, x: Array) -> Array:
        """The unknowns of the window before, with the walker going straight on."""
        control_m = before.control_m(x)
        control_m = np.hstack([control_m, 2 * control_m[:, -1:] - control_m[:, -2:-1]])
        kept_m = control_m[:, -self.objective.spline.size :].reshape(len(x), -1)
        moved = np.hstack([kept_m, np.tile(self.objective.parameters.mean, (len(x), 1))])
        copy_parameters(before, x, self.objective, moved)
        return moved

    def _refit(self, x: Array, steps: int) -> None:
        minima = minimise([self.objective], [x], steps)
        self.minima = distinct(
            self.objective, minima.of_scenes(minima.cost <= minima.cost.min() + HOPELESS)
        )

    def _search(self) -> None:
        self._unsearched = 0
        if self._resumed is not None and self._resumed[0] >= 2 * _FEWEST_KNOTS:
            knots, place_m = self._resumed
            if knots * self.objective.spline.knot_s > _RESUMED_S:
                self._resumed = None
            here, anywhere = (self._latest(knots, start_m) for start_m in (place_m, None))
            if rough_minima(here)[1].cost[0] > rough_minima(anywhere)[1].cost[0] + _ELSEWHERE:
                self.objective, self.minima, self._resumed = anywhere, None, None
        rough, found = rough_minima(self.objective)
        x = carried_over(rough, found.x, self.objective)
        if self.minima is not None:
            self.objective = rescaled(self.objective, self.minima.x)
            x = np.vstack([with_first_guesses([self.objective], [self.minima.x])[0], x])
        self._refit(x, _SEARCH_STEPS)

    def _latest(self, knots: int, start_m: Array | None) -> Objective:
        """The objective of the window's last knots alone."""
        window = self.objective.observations.instants(np.s_[-knots:])
        space = self.objective.space.with_known(start_m=start_m)
        return replace(self.objective, observations=window, space=space)
