"""Whether the measurements fit the receivers that were given, and if not, why. For solve and track.

The walk is fitted with the given receivers, and with all of them freed. If the second fits far
better, the cheap explanations are tried: the logs in another order, and each device moved alone.
The one that then fits best is named, if it explains most of the misfit.
"""

from dataclasses import replace
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.core.geometry import best_orthogonal
from wislat_sim.slat.joint.fit import Minima, minimise
from wislat_sim.slat.joint.multistart import (
    SURVIVOR_STEPS,
    carried_over,
    rough_minima,
    rough_objective,
)
from wislat_sim.slat.joint.noise import rescaled
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.model.parameters import FREE_SD, GIVEN_SD, Parameter

#: A briefer walk fits any receivers.
LEAST_WALK_S = 6.0
#: Freeing the receivers must lower the cost so much per second, and move one by this much.
_EVIDENCE = 1.25
_LEAST_M = 0.8
#: An explanation must give this share of that gain.
_EXPLAINED = 0.5
#: With several walkers, even freed receivers leave residuals of this many deviations.
_LEFT_BY_COMPANY = 1.5
#: So many orders are fitted: those that bring the freed receivers nearest to the given ones.
_ORDERS = 3
#: The cost of each log that is out of place.
_SLIP = 3.0
#: With more receivers than this, only exchanges of two are tried.
_MOST_PERMUTED = 6


class Finding(NamedTuple):
    """Why the given receivers do not fit.

    Attributes:
        cause: the device that was moved, the order that fits, or None; the same for the same cause.
        off_m: how far the track may be off because of it.
    """

    cause: int | tuple[int, ...] | None
    notice: Notice
    off_m: float


def find_misfit(
    fitted: Objective, x: Array, radius95_m: Array, names: list[str], crowded: bool
) -> Finding | None:
    """None if the receivers fit.

    Args:
        fitted, x: a walk with every receiver given, and its minimum (1, unknowns).
        radius95_m: (receivers,) how well each position is known.
        names: of the logs.
        crowded: whether the residuals are as large as several walkers leave them.
    """
    walked_s = fitted.observations.rates.walked_s
    if walked_s < LEAST_WALK_S or fitted.space.count < 3:
        return None
    site = _Site(fitted, x)
    least = _EVIDENCE * walked_s
    if site.gain < least / 2 and not crowded:
        return None
    site.search()
    if site.gain < least or (crowded and site.objective.scales["rate"][0] > _LEFT_BY_COMPANY):
        return None

    allowed_m = _LEAST_M + np.r_[np.median(radius95_m), radius95_m]
    device, moved = site.best_move()
    order, reordered = site.best_order()
    if reordered.cost[0] < moved.cost[0] + 0.1 * site.gain and site.explained_by(reordered):
        listed = ", ".join(names[log] for log in np.argsort(order))
        text = (
            "the order of the logs is likely wrong: they fit the receivers as "
            f"{', '.join(str(log + 1) for log in np.argsort(order))} ({listed})"
        )
        return Finding(tuple(order), Notice("log-order", text), site.off_m(reordered))

    place_m = moved.x[0, site.index[device]]
    shift_m = np.linalg.norm(place_m - site.devices_m[device])
    if site.explained_by(moved) and shift_m > allowed_m[device]:
        name = f"receiver {device} ({names[device - 1]})" if device else "the AP"
        place = f"by about {shift_m:.1f} m to ({place_m[0]:.1f}, {place_m[1]:.1f})"
        return site.finding(device, f"{name} may have been moved, {place}", moved)

    far = np.linalg.norm(site.freed.x[0, site.index] - site.devices_m, axis=1) > allowed_m
    if crowded or not far.any() or site.gain < 2 * least:  # two moves need twice the evidence
        return None
    text = "several devices may have been moved, or the logs may not be of the same walk"
    return site.finding(None, text, site.freed)


class _Site:
    """Rough fits of one walk, with the given devices and with some of them freed."""

    def __init__(self, fitted: Objective, x: Array) -> None:
        unstarted = replace(fitted, space=fitted.space.with_known(start_m=None, floor=None))
        self.objective = rough_objective(unstarted)
        self.devices_m = np.vstack([np.zeros(2), fitted.space.given_m[1:]])
        self.index = self.objective.index("device_m")
        self._devices = np.arange(len(self.devices_m))
        x = carried_over(fitted, x, self.objective)
        self.objective = rescaled(self.objective, self._fit(self._devices > 0, x).x)
        self.given = self._fit(self._devices < 0, x)
        self.freed = self._fit(self._devices > 0, self.given.x)

    @property
    def gain(self) -> float:
        """By how much freeing the receivers lowers the cost."""
        return float(self.given.cost[0] - self.freed.cost[0])

    def search(self) -> None:
        """Seek the freed receivers anywhere, and measure the noise where they fit best."""
        # The noise was measured on a fit that may be wrong, so the detector's own word counts.
        self.objective = replace(self.objective, scales={}, lasting={})
        found = self._searched(None)
        starts = np.vstack([self.freed.x, self._laid_over(found.x, about_ap=True)])
        freed = self._fit(self._devices > 0, starts)
        self.objective = rescaled(self.objective, freed.x)
        self.given = self._fit(self._devices < 0, self.given.x)
        self.freed = self._fit(self._devices > 0, self._laid_over(freed.x, about_ap=True))

    def best_move(self) -> tuple[int, Minima]:
        """The device that fits best when it alone is freed, and that fit."""
        laid = self._laid_over(self.freed.x, about_ap=False)
        starts = np.vstack([self.given.x, self.freed.x, laid])
        moves = [self._fit(self._devices == device, starts) for device in self._devices]
        return min(enumerate(moves), key=lambda each: each[1].cost[0])

    def best_order(self) -> tuple[Array, Minima]:
        """(logs,) each log's receiver in the other order that fits best, and that fit."""
        orders = _other_orders(len(self.devices_m) - 1)
        given_m, found_m = self.devices_m[1:][orders], self.objective.receivers(self.freed.x)[0]
        off_m = found_m @ best_orthogonal(found_m.T @ given_m) - given_m
        nearest = orders[np.argsort((off_m**2).sum(axis=(1, 2)))[:_ORDERS]]
        fits = [(order, self._searched(self.devices_m[1:][order])) for order in nearest]
        # A symmetric layout fits in several orders; the likeliest slip moves the fewest logs.
        moved = np.count_nonzero(nearest != np.arange(orders.shape[1]), axis=1)
        return fits[np.argmin([fit.cost[0] for _, fit in fits] + _SLIP * moved)]

    def explained_by(self, other: Minima) -> bool:
        return bool(self.given.cost[0] - other.cost[0] > _EXPLAINED * self.gain)

    def off_m(self, other: Minima) -> float:
        """How far another fit's track is from the given one's, at most."""
        apart_m = self.objective.tracks(other.x) - self.objective.tracks(self.given.x)
        return float(np.percentile(np.linalg.norm(apart_m, axis=2), 95))

    def finding(self, device: int | None, cause: str, other: Minima) -> Finding:
        text = f"the measurements do not fit the site: {cause}; measure or survey it again"
        return Finding(device, Notice("device-moved", text), self.off_m(other))

    def _fit(self, free: Array, starts: Array) -> Minima:
        """The lowest minimum from some starts, with these devices (devices,) freed."""
        sd = np.where(free[:, None], FREE_SD, GIVEN_SD)
        priors = {**self.objective.surveyed, "device_m": Parameter("device_m", self.devices_m, sd)}
        starts = starts.copy()
        starts[:, self.index[~free]] = self.devices_m[~free]
        found = minimise([replace(self.objective, surveyed=priors)], [starts], SURVIVOR_STEPS)
        return found.of_scenes(found.cost.argsort()[:1])

    def _searched(self, receivers_m: Array | None) -> Minima:
        """The lowest minimum among other receivers, or among any."""
        space = self.objective.space.with_known(receivers_m=receivers_m)
        elsewhere = replace(self.objective, space=space, surveyed={})
        return rough_minima(elsewhere)[1].of_scenes(np.s_[:1])

    def _laid_over(self, x: Array, about_ap: bool) -> Array:
        """The scene x (1, unknowns), turned and perhaps shifted onto the given receivers."""
        found_m, given_m = self.objective.receivers(x)[0], self.devices_m[1:]
        origin_m, middle_m = (each.mean(axis=0) * (not about_ap) for each in (found_m, given_m))
        matrix = best_orthogonal((found_m - origin_m).T @ (given_m - middle_m))
        moved = x.copy()
        for index in (np.arange(2 * self.objective.spline.size).reshape(-1, 2), self.index):
            moved[0, index] = (x[0, index] - origin_m) @ matrix + middle_m
        return moved


def _other_orders(count: int) -> Array:
    """(orders, count) without the given one."""
    if count <= _MOST_PERMUTED:
        return np.array(list(permutations(range(count)))[1:])
    pairs = np.array(list(combinations(range(count), 2)))
    orders = np.tile(np.arange(count), (len(pairs), 1))
    np.put_along_axis(orders, pairs, pairs[:, ::-1], axis=1)
    return orders
