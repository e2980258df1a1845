"""Whether the measurements still fit the survey, and if not, which device was moved.

The latest walking is fitted with `joint`'s objective: with the survey, and with all receivers
freed. If the second fits far better, each device in turn is freed alone, the AP too. The one that
then fits best is named, if it explains most of the misfit.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import best_orthogonal
from wislat_sim.core.notices import Notice
from wislat_sim.slat.joint.fit import Fit, minimise
from wislat_sim.slat.joint.noise import measure_scales
from wislat_sim.slat.joint.objective import Objective, Point, Scales
from wislat_sim.slat.joint.solve import ROUGH_TOLERANCE
from wislat_sim.slat.live.follower import SEARCHING, WALKING, Position
from wislat_sim.slat.live.survey import Survey
from wislat_sim.slat.model.observations import Observations, Series
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import SolverSettings

#: Stands for the AP among the receivers' numbers, and for devices that cannot be told.
_AP = -1
_SEVERAL = -2
#: The search for the AP's new place: its first trials about the guess, and how many it makes.
_AP_SIMPLEX_M = np.array([[0, 0], [0.4, 0], [0, 0.4]])
_AP_FITS = 16


class _Move(NamedTuple):
    """One device at its best new place: the cost there, and whether that is far enough to tell."""

    device: int
    cost: float
    far: bool | np.bool_
    finding: str


class SiteWatch:
    """Keeps the latest walking, and tests it every so often. Each device is named only once."""

    def __init__(
        self, survey: Survey, names: list[str], step_s: float, settings: SolverSettings
    ) -> None:
        self._survey = survey
        self._names = names
        self._step_s = step_s
        self._own = settings.live.moved
        self._joint = settings.joint
        self._allowed_m = self._own.least_m + survey.radius95_m
        self._instants: deque[Array] = deque(maxlen=round(self._own.window_s / step_s))
        self._untested_s = 0.0
        self._verdicts: deque[tuple[int, str] | None] = deque(maxlen=self._own.repeats)
        self._named: set[int] = set()

    def add(self, position: Position, rate: Series, excess: Series) -> list[Notice]:
        """Take in an instant, with its measurements (receivers,)."""
        if position.state == SEARCHING:
            self._instants.clear()
            self._untested_s = 0.0
        if position.state != WALKING:
            return []
        self._instants.append(np.r_[position.x_m, position.y_m, *rate, *excess])
        self._untested_s += self._step_s
        if self._untested_s < self._own.every_s:
            return []
        self._test()
        return self._warning(self._own.repeats)

    def finish(self) -> list[Notice]:
        """When the logs end, no later test can confirm the last one, so it stands alone."""
        duration_s = len(self._instants) * self._step_s
        if self._untested_s and duration_s >= self._own.every_s - self._step_s:
            self._test()
        return self._warning(repeats=1)

    def _test(self) -> None:
        self._untested_s = 0.0
        if not self._named & {_AP, _SEVERAL}:  # or else no receiver is where it seems
            self._verdicts.append(self._verdict(len(self._instants) * self._step_s))

    def _warning(self, repeats: int) -> list[Notice]:
        """Given if the last `repeats` tests all name one device, and it has not been told."""
        latest = [verdict for verdict in list(self._verdicts)[-repeats:] if verdict]
        if len(latest) < repeats:
            return []
        device, finding = latest[-1]
        if device in self._named or any(other != device for other, _ in latest):
            return []
        self._named.add(device)
        text = f"the measurements no longer fit the site: {finding}; survey the site again"
        return [Notice("device-moved", text)]

    def _verdict(self, duration_s: float) -> tuple[int, str] | None:
        """The device and what is said of it."""
        count = self._survey.count
        table = np.array(self._instants)
        time_s = self._step_s * np.arange(len(table))
        rate, rate_precision, excess, excess_precision = np.split(table[:, 2:], 4, axis=1)
        no_phase = Series(*np.zeros((2, len(table), count, 0)))
        observed = Observations(
            time_s, Series(rate, rate_precision), Series(excess, excess_precision), no_phase
        )
        nobody = np.zeros(count, dtype=bool)
        held = self._objective(observed, nobody, Scales())
        first = self._fit(held, held.begin(time_s, table[:, :2], self._survey.receivers_m))
        everyone = self._objective(observed, ~nobody, Scales())
        scales = measure_scales(everyone, self._fit(everyone, first.point).point)
        surveyed = self._fit(replace(held, scales=scales), first.point)
        loose = self._fit(replace(everyone, scales=scales), surveyed.point)
        needed = self._own.evidence * duration_s
        if surveyed.cost - loose.cost < needed:
            return None

        moves = [self._receiver_moved(m, observed, scales, surveyed) for m in range(count)]
        moves.append(self._ap_moved(observed, scales, loose))
        best = min(moves, key=lambda move: move.cost)
        explains_most = best.cost - loose.cost < 0.5 * (surveyed.cost - loose.cost)
        if explains_most and best.far:
            return best.device, best.finding

        found_m = loose.point.parameters[held.slots.receivers]
        turned_m = found_m @ best_orthogonal(found_m.T @ self._survey.receivers_m)
        far = np.linalg.norm(turned_m - self._survey.receivers_m, axis=1) > self._allowed_m
        if not far.any() or surveyed.cost - loose.cost < 2 * needed:  # two moves need twice as much
            return None
        return _SEVERAL, "several devices may have been moved, or the logs are in another order"

    def _receiver_moved(
        self, m: int, observed: Observations, scales: Scales, surveyed: Fit
    ) -> _Move:
        objective = self._objective(observed, np.arange(self._survey.count) == m, scales)
        fit = self._fit(objective, surveyed.point)
        place_m = fit.point.parameters[objective.slots.receivers[m]]
        shift_m = np.linalg.norm(place_m - self._survey.receivers_m[m])
        finding = (
            f"receiver {m + 1} ({self._names[m]}) may have been moved, by about "
            f"{shift_m:.1f} m to ({place_m[0]:.1f}, {place_m[1]:.1f})"
        )
        return _Move(m, fit.cost, shift_m > self._allowed_m[m], finding)

    def _ap_moved(self, observed: Observations, scales: Scales, loose: Fit) -> _Move:
        """The AP is the fit's origin, so moving it by a vector takes that from every receiver.

        The search starts where the freed receivers, laid over the surveyed ones, put the AP.
        """
        from scipy.optimize import minimize  # slow to import, and seldom needed

        surveyed_m = self._survey.receivers_m
        nobody = np.zeros(self._survey.count, dtype=bool)
        slots = self._objective(observed, nobody, scales).slots.receivers
        found_m = loose.point.parameters[slots]
        found_middle_m = found_m.mean(axis=0)
        middle_m = surveyed_m.mean(axis=0)
        matrix = best_orthogonal((found_m - found_middle_m).T @ (surveyed_m - middle_m))

        def cost(ap_m: Array) -> float:
            parameters = loose.point.parameters.copy()
            parameters[slots] = surveyed_m - ap_m
            start = Point(loose.point.control_m @ matrix, parameters)
            return self._fit(self._objective(observed, nobody, scales, ap_m), start).cost

        simplex_m = middle_m - found_middle_m @ matrix + _AP_SIMPLEX_M
        options = {"initial_simplex": simplex_m, "maxfev": _AP_FITS}
        least = minimize(cost, simplex_m[0], method="Nelder-Mead", options=options)
        shift_m = np.linalg.norm(least.x)
        finding = f"the AP may have been moved, by about {shift_m:.1f} m"
        return _Move(_AP, least.fun, shift_m > np.median(self._allowed_m), finding)

    def _objective(
        self, observed: Observations, free: Array, scales: Scales, ap_m: Array | float = 0.0
    ) -> Objective:
        receivers_m = np.where(free[:, None], np.nan, self._survey.receivers_m - ap_m)
        known = replace(
            self._survey.known, receivers_m=receivers_m, start_m=None, bearings_deg=None
        )
        space = SceneSpace(known, len(free))
        objective = Objective.of(observed, space, self._joint.search.step_s, self._joint)
        return replace(objective, scales=scales)

    def _fit(self, objective: Objective, start: Point) -> Fit:
        return minimise([objective], [start], self._joint.search.survivor_steps, ROUGH_TOLERANCE)
