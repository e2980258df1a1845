"""Drawing one trial's devices, furniture and people from a scenario."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.data import Array, Known, Truth
from wislat_sim.errors import InputError
from wislat_sim.geometry import arc_length
from wislat_sim.scenario import paths
from wislat_sim.scenario.motion import Motion, walk_along
from wislat_sim.scenario.schema import Scenario, Walk

CHEST = 0.72
WALL_CLEARANCE_M = 0.3
PATH_CLEARANCE_M = 0.4
_FURNITURE_DEPTH_M = 1.0
_STREAMS = ("layout", "walker", "walk", "cards", "radio")


def stream(scenario: Scenario, purpose: str, index: int) -> np.random.Generator:
    """Random numbers for one purpose in one trial or layout.

    Grid points share them, so that curves are smooth.
    """
    return np.random.default_rng(
        np.random.SeedSequence(scenario.seed, spawn_key=(_STREAMS.index(purpose), index))
    )


@dataclass(frozen=True, eq=False)
class Layout:
    """Where things stand, in the room's coordinates.

    Attributes:
        ap_m: (3,); receivers_m: (receivers, 3); clutter_m: (scatterers, 3).
        array_rad: (receivers,) direction of each row of antennas.
    """

    ap_m: Array
    receivers_m: Array
    array_rad: Array
    clutter_m: Array
    clutter_phase_rad: Array


@dataclass(frozen=True, eq=False)
class Scene:
    """All that is physically there in one trial. The first of `people` is the walker."""

    scenario: Scenario
    trial: int
    layout: Layout
    marked_m: Array
    people: tuple[Motion, ...]

    @property
    def receivers_m(self) -> Array:
        """(receivers, 2) from the AP."""
        return np.asarray(self.layout.receivers_m[:, :2] - self.layout.ap_m[:2])

    @property
    def heights_m(self) -> Array:
        """(1 + receivers,) of the AP, then of each receiver."""
        return np.concatenate([self.layout.ap_m[2:], self.layout.receivers_m[:, 2]])

    def kinematics(self, step_s: float) -> tuple[Array, Array, Array, Array]:
        """Times, the walker's positions from the AP and velocities, and the devices' heights above
        the chest.
        """
        walker = self.people[0]
        time_s = np.arange(0, walker.duration_s, step_s)
        track_m = walker.state(time_s)[:, :2] - self.layout.ap_m[:2]
        return (
            time_s,
            track_m,
            walker.state(time_s, 1)[:, :2],
            self.heights_m - CHEST * walker.height_m,
        )

    def truth(self, first_packet_s: float = 0.0) -> Truth:
        """The truth as a dataset would hold it, timed from the first packet of the first log."""
        walker = self.people[0]
        origin = self.layout.ap_m[:2]
        if self.scenario.walk.truth == "marked":
            return Truth(self.marked_m - origin, None, self.receivers_m)
        return Truth(
            walker.position_m[::5] - origin, walker.time_s[::5] - first_packet_s, self.receivers_m
        )

    def known(self) -> Known:
        """What the scenario says that a user has measured."""
        given = self.scenario.solver.given
        bearings = np.degrees(np.arctan2(self.receivers_m[:, 1], self.receivers_m[:, 0]))
        return Known(
            self.scenario.solver.max_range_m,
            receivers_m=self.receivers_m if "receivers" in given else None,
            start_m=self.marked_m[0] - self.layout.ap_m[:2] if "start" in given else None,
            heights_m=self.heights_m if "heights" in given else None,
            bearings_deg=45 * np.round(bearings / 45) if "bearings" in given else None,
        )


def draw_scene(scenario: Scenario, trial: int) -> Scene:
    """The scene of one trial, which depends on the seed and the trial's number alone."""
    walk = scenario.walk
    rng = stream(scenario, "walk", trial)
    shapes = paths.shapes(walk)
    walker = trial if walk.walkers is None else trial // len(shapes) % walk.walkers
    marked = paths.marked_path(walk, shapes[trial % len(shapes)], rng)
    people = [
        walk_along(
            marked, walk, scenario.body, stream(scenario, "walker", walker).standard_normal(3), rng
        )
    ]
    if (waypoints := scenario.disturbances.second_person_m) is not None:
        laps = min(int(people[0].duration_s / arc_length(np.array(waypoints))[-1]) + 1, 2000)
        pacing = Walk(shape="waypoints", waypoints_m=waypoints, laps=laps, stand_s=0)
        path = paths.marked_path(pacing, "waypoints", rng)
        people.append(walk_along(path, pacing, scenario.body, rng.standard_normal(3), rng))
    return Scene(
        scenario,
        trial,
        draw_layout(scenario, trial // scenario.walks_per_layout),
        marked,
        tuple(people),
    )


def draw_layout(scenario: Scenario, index: int) -> Layout:
    """One placement of the receivers and the furniture."""
    rng = stream(scenario, "layout", index)
    room = scenario.room
    receivers = scenario.receivers
    furniture, arrays, placing = rng.spawn(3)
    places = np.array(receivers.positions_m) if receivers.positions_m else _place(scenario, placing)
    heights = np.broadcast_to(receivers.height_m, len(places))
    floor = free_places(scenario, furniture, 0.7)
    floor = floor[
        np.linalg.norm(floor[:, None] - np.vstack([places, scenario.ap.position_m]), axis=2).min(
            axis=1
        )
        > 0.7
    ]
    to_wall = np.abs(floor[:, :, None] - [room.x_m, room.y_m]).min(axis=(1, 2), initial=np.inf)
    floor = floor[np.argsort(to_wall > _FURNITURE_DEPTH_M, kind="stable")[: room.clutter]]
    return Layout(
        np.array([*scenario.ap.position_m, scenario.ap.height_m]),
        np.column_stack([places, heights]),
        arrays.uniform(0, np.pi, len(places)),
        np.column_stack([floor, furniture.uniform(0.3, 1.8, len(floor))]),
        furniture.uniform(0, 2 * np.pi, len(floor)),
    )


def free_places(
    scenario: Scenario, rng: np.random.Generator, clearance_m: float, reach_m: float = np.inf
) -> Array:
    """(points, 2) random places within reach of the AP that are clear of the walls and the path."""
    room = scenario.room
    walk = scenario.walk
    ap = np.array(scenario.ap.position_m)
    low, high = np.array([room.x_m, room.y_m]).T + WALL_CLEARANCE_M * np.array([[1], [-1]])
    low = np.maximum(low, ap - reach_m)
    high = np.minimum(high, ap + reach_m)
    places = low + (high - low) * rng.random((1000, 2))
    for shape in paths.shapes(walk):
        spacing_m = max(0.2, paths.length_m(walk, shape) / walk.laps / 1000)
        path = paths.evenly_spaced(paths.outline(walk, shape), spacing_m)
        gaps = np.hypot(places[:, :1] - path[:, 0], places[:, 1:] - path[:, 1])
        places = places[gaps.min(axis=1, initial=np.inf) > clearance_m]
    return places


def _place(scenario: Scenario, rng: np.random.Generator) -> Array:
    receivers = scenario.receivers
    near, far = receivers.distance_m
    for _ in range(200):
        free = free_places(scenario, rng, PATH_CLEARANCE_M, far + 0.01)
        distance = np.linalg.norm(free - scenario.ap.position_m, axis=1)
        free = free[(distance >= near - 0.01) & (distance <= far + 0.01)]
        chosen = []
        while len(free):
            chosen.append(free[0])
            if len(chosen) == receivers.count:
                return np.array(chosen)
            free = free[np.linalg.norm(free - free[0], axis=1) > receivers.separation_m]
    raise InputError(
        f"no room for {receivers.count} receivers {near:g} to {far:g} m from the AP, "
        f"{receivers.separation_m:g} m apart and clear of the walls and the walk"
    )
