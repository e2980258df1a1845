"""Searching for a layout and a calibration walk with a lower Cramér-Rao bound."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.floor import TOUCH_M, FloorPlan
from wislat_sim.core.geometry import legs
from wislat_sim.core.known import Known
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene, paths
from wislat_sim.simulation.scenario.layout import WALL_CLEARANCE_M
from wislat_sim.simulation.scenario.motion import walk_along
from wislat_sim.simulation.scenario.scene import CHEST
from wislat_sim.simulation.scenario.schema import Walk
from wislat_sim.slat.bound import Bound, cramer_rao_bound

#: The bound rewards brushing past a device, where a body is no point and blocks the link. How far
#: to keep away is beyond the bound, so designs are found for each of these clearances, and
#: simulation chooses among them.
CLEARANCES_M = (0.7, 1.0, 1.4, 1.8)
#: An advised walk may be this many times as long as the scenario's.
_LONGER = 2.0
_STEP_S = 0.1
_DRIFT_S = 10.0
_STEPS = 450
_MAP_POINTS = 161
_SHAPES = ("circle", "square", "triangle")


class WhiteNoise(NamedTuple):
    """Deviations of the measurements at 20 instants a second; None for what is not measured."""

    doppler_error_hz: float = 1.0
    excess_error_m: float | None = None
    phase_error_rad: float | None = None

    @classmethod
    def of(cls, trials: list[dict[str, Any]]) -> "WhiteNoise":
        """The medians over simulated trials."""
        found = {key: [one[key] for one in trials if key in one] for key in cls._fields}
        return cls(**{key: float(np.median(values)) for key, values in found.items() if values})


@dataclass(frozen=True, eq=False)
class Design:
    """A scenario with fixed receivers, and its walker's track in the room's coordinates.

    Attributes:
        time_s: (instants,).
        track_m: (instants, 2).
    """

    scenario: Scenario
    time_s: Array
    track_m: Array

    @classmethod
    def of(cls, scenario: Scenario) -> "Design":
        """The scenario's first layout, with all that was drawn for it, and the mean walker."""
        scene = draw_scene(scenario, 0)
        drawn = scene.scenario
        places_m = scene.layout.receivers_m.round(2)
        rounded_m = [given or one for given, one in zip(drawn.placed_m, _points(places_m[:, :2]))]
        fixed: dict[str, Any] = {"positions_m": drawn.receivers.positions_m or rounded_m}
        if drawn.receivers.height_spread_m:
            fixed |= {"height_m": places_m[:, 2].tolist(), "height_spread_m": 0.0}
        changes = {
            "receivers": drawn.receivers.model_copy(update=fixed),
            "walk": _fixed_walk(scene),
            "walks_per_layout": 1,
        }
        return cls.walked(drawn.model_copy(update=changes))

    @classmethod
    def walked(cls, scenario: Scenario) -> "Design":
        """With the track of a walker who neither strays nor changes pace."""
        mean_walker = {"wander_m": 0.0, "walker_spread": 0.0, "pace_spread": 0.0}
        walk = scenario.walk.model_copy(update=mean_walker)
        rng = np.random.default_rng(0)
        path_m = paths.marked_path(walk, paths.shapes(walk)[0], rng)
        motion = walk_along(path_m, walk, scenario.body, np.zeros(3), rng)
        time_s = np.arange(0, motion.duration_s, _STEP_S)
        return cls(scenario, time_s, motion.state(time_s)[:, :2])

    @property
    def plan(self) -> FloorPlan:
        return self.scenario.drawn_floor.plan

    @property
    def movable(self) -> Array:
        """(receivers,) false for those that the floor plan places."""
        return np.array([place_m is None for place_m in self.scenario.placed_m])

    @property
    def devices_m(self) -> Array:
        """(1 + receivers, 2) positions in the room: the AP, then the receivers."""
        return np.array([self.scenario.ap.position_m, *(self.scenario.receivers.positions_m or [])])

    @property
    def rises_m(self) -> Array:
        """(1 + receivers,) height of each device above the chest."""
        heights = np.broadcast_to(self.scenario.receivers.height_m, len(self.devices_m) - 1)
        return np.r_[self.scenario.ap.height_m, heights] - CHEST * self.scenario.body.height_m

    def bound(self, noise: WhiteNoise) -> Bound:
        """With nothing surveyed. The arrays may be turned any way, so both axes count alike."""
        ap = self.devices_m[0]
        carrier_hz = self.scenario.radio.carrier_ghz * 1e9
        known = Known(heights_m=self.rises_m, torso_height_m=0.0)
        averaged = np.sqrt(0.05 / _STEP_S)
        receivers = self.scenario.receivers
        spacing_m = receivers.spacing_wavelengths * LIGHT_SPEED_M_S / carrier_hz
        if receivers.antennas_m:
            spacing_m = np.linalg.norm(np.diff(receivers.antennas_m, axis=0), axis=1).mean()
        pairs = len(receivers.antennas_m or range(receivers.antennas)) - 1
        return cramer_rao_bound(
            self.time_s,
            self.track_m - ap,
            self.devices_m[1:] - ap,
            max(noise.doppler_error_hz, 1e-3) * averaged,
            carrier_hz,
            known,
            excess_noise_m=noise.excess_error_m and noise.excess_error_m * averaged,
            phase_noise_rad=noise.phase_error_rad
            and noise.phase_error_rad * averaged * np.sqrt(2 / pairs),
            baselines_m=np.tile(spacing_m * np.eye(2), (len(self.devices_m) - 1, 1, 1)),
        )

    def drift_map(self, noise_hz: float) -> Array:
        """(y, x) the RMS error in metres that ten seconds of tracking add, given the receivers.

        It spans the plan's bounds, and is NaN outside the room.
        """
        low_m, high_m = self.plan.bounds_m
        x_m, y_m = np.linspace(low_m, high_m, _MAP_POINTS).T
        places = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
        inside = self.plan.clearance_m(places) >= -TOUCH_M
        return np.where(inside, self.drift_m(places, noise_hz), np.nan).reshape(_MAP_POINTS, -1)

    def drift_m(self, places: Array, noise_hz: float) -> Array:
        """(points,) the same error at (points, 2)."""
        toward = legs(places, 0 * places, self.devices_m, self.rises_m)[1]
        rows = toward[:, :1] + toward[:, 1:]
        information = np.einsum("nma,nmb->nab", rows, rows) + 1e-6 * np.eye(2)
        spread = np.linalg.trace(np.linalg.inv(information))
        noise_m_s = noise_hz * LIGHT_SPEED_M_S / (self.scenario.radio.carrier_ghz * 1e9)
        return noise_m_s * np.sqrt(spread * 0.05 * _DRIFT_S)

    def violation_m(
        self, given: "Design", reach_m: tuple[float, float], clearance_m: float
    ) -> float:
        """By how much it breaks the limits; see `improve`.

        Receivers stand within reach, apart, and clear of the walls. The walk keeps clear of the
        devices and walls, but the `given` one may pass as near a wall or the AP as it does.
        """
        scenario = self.scenario
        devices = self.devices_m
        movable = devices[1:][self.movable]
        range_m = np.linalg.norm(movable - devices[0], axis=1)
        walk_m, given_m = (
            np.linalg.norm(one.track_m - devices[0], axis=1) for one in (self, given)
        )
        apart = np.linalg.norm(movable[:, None] - devices[1:], axis=2)
        apart[np.eye(len(devices) - 1, dtype=bool)[self.movable]] = np.inf
        violations: list[Any] = [
            WALL_CLEARANCE_M - self.plan.free_m(movable),
            self.plan.clearance_m(movable) - (scenario.receivers.by_walls_m or np.inf),
            np.r_[range_m, walk_m].max() - 0.9 * scenario.bound_m,
            np.maximum(reach_m[0] - range_m, range_m - reach_m[1]),
            scenario.receivers.separation_m - apart.ravel(),
            clearance_m - np.linalg.norm(self.track_m[:, None] - movable, axis=2).min(axis=0),
            min(given_m.min(), clearance_m) - walk_m.min(),
        ]
        if scenario.walk is not given.scenario.walk:
            violations.append(WALL_CLEARANCE_M - self.plan.free_m(self.track_m).min())
        return float(np.maximum(np.hstack(violations), 0).sum())


def improve(
    design: Design, noise: WhiteNoise, reach_m: tuple[float, float], choice: tuple[bool, float]
) -> Design:
    """Simulated annealing on the sum of the two bounds, times the mean drift over any zones.

    Args:
        design: where the search begins. It comes back itself if none is found within the limits.
        noise: the measurements' deviations, for the bound.
        reach_m: the least and greatest distance of a receiver from the AP.
        choice: whether the walk may change, and how far it must keep from the devices, in metres.
    """
    move_walk, clearance_m = choice
    walk = design.scenario.walk
    rng = np.random.default_rng([design.scenario.seed, round(100 * clearance_m)])
    plan = design.plan
    steps = _STEPS * (1 + move_walk)
    least_radius_m = 0.5 if walk.waypoints_m else walk.radius_m
    longest_m = _LONGER * paths.length_m(walk, paths.shapes(walk)[0])
    spots_m = np.empty((0, 2))
    if by_walls_m := design.scenario.receivers.by_walls_m:  # few random steps end in that strip
        spots_m = plan.grid_m(0.1).round(2)
        spots_m = spots_m[plan.clearance_m(spots_m) <= by_walls_m]
        spots_m = spots_m[plan.free_m(spots_m) >= WALL_CLEARANCE_M]
    served_m = plan.grid_m(0.5)
    served_m = served_m[(plan.zone_of(served_m) != "") & (plan.free_m(served_m) > 0)]

    def log_error(one: Design) -> float:
        drift_m = one.drift_m(served_m, 1.0).mean() if len(served_m) else 1.0
        return float(np.log(sum(one.bound(noise).rms_m) * drift_m))

    given = best = design
    cost = lowest = np.inf
    for step in range(steps):
        temperature = 1 - step / steps
        size_m = np.ptp(plan.bounds_m[:, 0]) * (0.02 + 0.3 * temperature * rng.random())
        tried = (
            _move_walk(design, size_m / 3, least_radius_m, longest_m, rng)
            if move_walk and (rng.random() < 0.35 or not design.movable.any())
            else _move_receiver(design, size_m, spots_m, rng)
        )
        allowed = cost + 0.06 * temperature * rng.exponential()
        over_m = tried.violation_m(given, reach_m, clearance_m)
        value = 10 + over_m if over_m else log_error(tried)
        if value < allowed:
            design = tried
            cost = value
        if value < min(lowest, 10):
            best = tried
            lowest = value
    return best


def _points(points_m: Array) -> list[tuple[float, float]]:
    """(points, 2) as a scenario holds them, to the centimetre."""
    return [(x, y) for x, y in points_m.round(2).tolist()]


def _fixed_walk(scene: Scene) -> Walk:
    """The scene's walk; as waypoints if it was drawn to fit the plan, or is one of `paths_m`."""
    walk = scene.scenario.walk
    shape = paths.shapes(walk)[0]
    changes: dict[str, Any] = {"shape": "waypoints", "paths_m": None}
    if shape in paths.ROAMING:
        return walk.model_copy(update=changes | {"waypoints_m": _points(scene.marked_m), "laps": 1})
    if isinstance(shape, int):
        return walk.model_copy(update=changes | {"waypoints_m": (walk.paths_m or [])[shape]})
    return walk


def _move_receiver(
    design: Design, size_m: float, spots_m: Array, rng: np.random.Generator
) -> Design:
    """A random step, which ends on the nearest of the spots (points, 2) if there are any."""
    places = list(design.scenario.receivers.positions_m or [])
    m = rng.choice(np.flatnonzero(design.movable))
    place_m = places[m] + rng.normal(0, size_m, 2)
    if len(spots_m):
        place_m = spots_m[np.linalg.norm(spots_m - place_m, axis=1).argmin()]
    (places[m],) = _points(place_m[None])
    receivers = design.scenario.receivers.model_copy(update={"positions_m": places})
    return replace(design, scenario=design.scenario.model_copy(update={"receivers": receivers}))


def _move_walk(
    design: Design, size_m: float, least_radius_m: float, longest_m: float, rng: np.random.Generator
) -> Design:
    walk = design.scenario.walk
    shape = paths.shapes(walk)[0]
    centre = np.array(walk.centre_m)
    radius = walk.radius_m
    if shape == "waypoints":
        centre = design.track_m.mean(axis=0)
        radius = float(np.linalg.norm(design.track_m - centre, axis=1).max())
    shape = shape if shape in _SHAPES and rng.random() < 0.8 else str(rng.choice(_SHAPES))
    changes = {
        "shape": shape,
        "waypoints_m": None,
        "paths_m": None,
        "centre_m": tuple((centre + rng.normal(0, size_m, 2)).round(2).tolist()),
        "radius_m": round(float(np.clip(radius + rng.normal(0, size_m), least_radius_m, 100)), 2),
        "start_deg": float(round(walk.start_deg + rng.normal(0, 40 * size_m)) % 360),
        "laps": 1,
    }
    walk = walk.model_copy(update=changes)
    if not (laps := int(longest_m / paths.length_m(walk, shape))):
        return design
    walk = walk.model_copy(update={"laps": min(laps, 3)})
    return Design.walked(design.scenario.model_copy(update={"walk": walk}))
