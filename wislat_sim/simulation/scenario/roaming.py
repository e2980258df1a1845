"""Walks that are drawn to fit a floor plan: clear of its walls and of the devices."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.geometry import arc_length
from wislat_sim.simulation.scenario.paths import evenly_spaced

#: Half a body's width, and room to sway.
_CLEARANCE_M = 0.45
_LEG_M = (1.5, 5.0)
_SHARPEST_TURN_RAD = np.radians(130)
_TRIES = 300


@dataclass(frozen=True, eq=False)
class FreeFloor:
    """Where a person can walk.

    Attributes:
        devices_m: (1 + receivers, 2) the AP first.
        reach_m: how far from the AP a walk may go.
    """

    plan: FloorPlan
    devices_m: Array
    reach_m: float

    def allows(self, path_m: Array) -> bool:
        """Whether all of a path (points, 2) is free."""
        return bool(self.free(evenly_spaced(path_m, _CLEARANCE_M / 3)).all())

    def free(self, points_m: Array) -> Array:
        """(points,) which of (points, 2) are free."""
        to_devices_m = np.linalg.norm(points_m[:, None] - self.devices_m, axis=2)
        clearance_m = np.minimum(self.plan.clearance_m(points_m), to_devices_m.min(axis=1))
        return np.asarray((clearance_m > _CLEARANCE_M) & (to_devices_m[:, 0] < self.reach_m))

    def draw_path(self, shape: str, length_m: float, rng: np.random.Generator) -> Array:
        """(points, 2) a path of about this length.

        Where the AP cannot be circled, the walk is another loop; where no loop fits, it is open.
        """
        low_m = np.maximum(self.plan.bounds_m[0], self.devices_m[0] - self.reach_m)
        high_m = np.minimum(self.plan.bounds_m[1], self.devices_m[0] + self.reach_m)
        places_m = rng.uniform(low_m, high_m, (4 * _TRIES, 2))
        places_m = places_m[self.free(places_m)][:_TRIES]
        path_m = None
        if shape == "round_ap":
            path_m = self._loop(np.tile(self.devices_m[0], (_TRIES // 5, 1)), length_m, rng)
        if path_m is None and shape != "roam":
            path_m = self._loop(places_m, length_m, rng)
        if path_m is None:
            path_m = self._roam(places_m, length_m, rng)
        rounded_m = _cut_corners(path_m, int(rng.integers(3)))
        return rounded_m if self.allows(rounded_m) else path_m

    def _loop(self, centres_m: Array, length_m: float, rng: np.random.Generator) -> Array | None:
        """A lopsided polygon round one of the centres, smaller with each try, walked in laps."""
        for centre_m, shrink in zip(centres_m, np.linspace(1, 0.25, len(centres_m))):
            corners = rng.integers(4, 8)
            turns = (np.arange(corners) + rng.uniform(-0.25, 0.25, corners)) / corners
            angle = 2 * np.pi * rng.choice([-1, 1]) * (turns + rng.random())
            size_m = max(shrink * min(length_m / 5, 4), 1.1) * rng.uniform(0.7, 1.2, (corners, 1))
            lap_m = centre_m + size_m * np.stack([np.cos(angle), np.sin(angle)], axis=1)
            closed_m = np.vstack([lap_m, lap_m[:1]])
            if self.allows(closed_m):
                laps = max(round(length_m / arc_length(closed_m)[-1]), 1)
                return np.vstack([*[lap_m] * laps, lap_m[:1]])
        return None

    def _roam(self, starts_m: Array, length_m: float, rng: np.random.Generator) -> Array:
        """Straight legs with turns between; in a dead end the walker turns round."""
        for start_m in starts_m[:20]:
            points_m = [start_m]
            heading = rng.uniform(0, 2 * np.pi)
            left_m = length_m
            refused = 0
            while left_m > 1e-6 and refused < _TRIES:
                cornered = refused > _TRIES // 10
                tried = heading + rng.uniform(-1, 1) * (np.pi if cornered else _SHARPEST_TURN_RAD)
                leg_m = min(rng.uniform(*_LEG_M) / (1 + cornered), left_m)
                end_m = points_m[-1] + leg_m * np.array([np.cos(tried), np.sin(tried)])
                refused += 1
                if self.allows(np.array([points_m[-1], end_m])):
                    points_m.append(end_m)
                    heading = tried
                    left_m -= leg_m
                    refused = 0
            if left_m <= 1e-6:
                return np.array(points_m)
        raise InputError(f"no room to walk {_CLEARANCE_M:g} m clear of the walls and the devices")


def _cut_corners(path_m: Array, times: int) -> Array:
    """Chaikin's rounding, which keeps both ends."""
    for _ in range(times):
        step_m = np.diff(path_m, axis=0)
        cuts_m = np.stack([path_m[:-1] + step_m / 4, path_m[1:] - step_m / 4], axis=1)
        path_m = np.vstack([path_m[:1], cuts_m.reshape(-1, 2), path_m[-1:]])
    return path_m
