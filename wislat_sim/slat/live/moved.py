"""Whether the measurements still fit the survey, and if not, which device was moved.

The latest walking is fitted with the survey, and with all receivers freed. If the second fits far
better, each device in turn is freed alone, the AP too. The one that then fits best is named, if it
explains most of the misfit.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import best_orthogonal
from wislat_sim.core.notices import Notice
from wislat_sim.slat.joint.fit import Minima, minimise
from wislat_sim.slat.joint.multistart import SURVIVOR_STEPS, carried_over, rough_objective
from wislat_sim.slat.joint.noise import rescaled
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.live.smoother import Smoother
from wislat_sim.slat.live.survey import Survey
from wislat_sim.slat.model.parameters import FREE_SD, GIVEN_SD, Parameter

#: The test is made after each so much walking. So many in a row must agree, since one may err.
_EVERY_S = 9.5
_REPEATS = 3
#: A device must fit this much farther off than its radius, and lower the cost so much per second.
_LEAST_M = 0.8
_EVIDENCE = 1.25
#: Stands for devices that cannot be told, among their numbers.
_SEVERAL = -1


class SiteWatch:
    """Tests the smoother's window every so often. Each device is named only once."""

    def __init__(self, survey: Survey, names: list[str]) -> None:
        self._devices_m = np.vstack([np.zeros(2), survey.receivers_m])
        self._allowed_m = _LEAST_M + np.r_[np.median(survey.radius95_m), survey.radius95_m]
        self._names = names
        self._untested_s = 0.0
        self._verdicts: deque[tuple[int, str] | None] = deque(maxlen=_REPEATS)
        self._named: set[int] = set()

    def walked(self, seconds: float, smoother: Smoother) -> list[Notice]:
        """Note some more walking."""
        self._untested_s += seconds
        return self._test(smoother, _REPEATS) if self._untested_s >= _EVERY_S else []

    def finish(self, smoother: Smoother | None) -> list[Notice]:
        """When the logs end, no later test can confirm the last one, so it stands alone."""
        return self._test(smoother if self._untested_s else None, repeats=1)

    def _test(self, smoother: Smoother | None, repeats: int) -> list[Notice]:
        """A warning, if the last `repeats` tests all name one device that has not been told."""
        if smoother and smoother.minima and not self._named & {0, _SEVERAL}:
            walked_s = smoother.objective.observations.rates.walked_s
            if walked_s >= 0.9 * _EVERY_S:
                self._untested_s = 0.0
                self._verdicts.append(
                    self._verdict(smoother.objective, smoother.minima.x[:1], walked_s)
                )
        latest = [verdict for verdict in list(self._verdicts)[-repeats:] if verdict]
        if len(latest) < repeats:
            return []
        device, finding = latest[-1]
        if device in self._named or any(other != device for other, _ in latest):
            return []
        self._named.add(device)
        text = f"the measurements no longer fit the site: {finding}; survey the site again"
        return [Notice("device-moved", text)]

    def _verdict(self, window: Objective, x: Array, walked_s: float) -> tuple[int, str] | None:
        """The device, and what is said of it."""
        objective = rough_objective(window)
        devices = np.arange(len(self._devices_m))
        index = objective.index("device_m")

        def fit(free: Array, starts: Array) -> Minima:
            sd = np.where(free[:, None], FREE_SD, GIVEN_SD)
            priors = {**objective.surveyed, "device_m": Parameter("device_m", self._devices_m, sd)}
            starts = starts.copy()
            starts[:, index[~free]] = self._devices_m[~free]
            found = minimise([replace(objective, surveyed=priors)], [starts], SURVIVOR_STEPS)
            return found.of_scenes(found.cost.argsort()[:1])

        x = carried_over(window, x, objective)
        objective = rescaled(objective, fit(devices > 0, x).x)
        surveyed = fit(devices < 0, x)
        loose = fit(devices > 0, surveyed.x)
        gain = surveyed.cost[0] - loose.cost[0]
        if gain < _EVIDENCE * walked_s:
            return None

        starts = np.vstack([surveyed.x, _laid_over(objective, loose.x, self._devices_m)])
        moves = [fit(devices == device, starts) for device in devices]
        device = int(np.argmin([move.cost[0] for move in moves]))
        place_m = moves[device].x[0, index[device]]
        shift_m = np.linalg.norm(place_m - self._devices_m[device])
        if moves[device].cost[0] - loose.cost[0] < 0.5 * gain and shift_m > self._allowed_m[device]:
            name = f"receiver {device} ({self._names[device - 1]})" if device else "the AP"
            place = f"({place_m[0]:.1f}, {place_m[1]:.1f})"
            return device, f"{name} may have been moved, by about {shift_m:.1f} m to {place}"

        found_m = loose.x[0, index]
        turned_m = found_m @ best_orthogonal(found_m.T @ self._devices_m)
        far = np.linalg.norm(turned_m - self._devices_m, axis=1) > self._allowed_m
        if not far.any() or gain < 2 * _EVIDENCE * walked_s:  # two moves need twice as much
            return None
        return _SEVERAL, "several devices may have been moved, or the logs are in another order"


def _laid_over(objective: Objective, x: Array, devices_m: Array) -> Array:
    """The scene x (1, unknowns), shifted and turned so that its receivers lie over these."""
    found_m = objective.receivers(x)[0]
    origin_m, middle_m = found_m.mean(axis=0), devices_m[1:].mean(axis=0)
    matrix = best_orthogonal((found_m - origin_m).T @ (devices_m[1:] - middle_m))
    moved = x.copy()
    for index in (np.arange(2 * objective.spline.size).reshape(-1, 2), objective.index("device_m")):
        moved[0, index] = (x[0, index] - origin_m) @ matrix + middle_m
    return moved
