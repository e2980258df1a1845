"""Drawing one trial's room, devices, furniture and people from a scenario."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import arc_length
from wislat_sim.core.known import Known
from wislat_sim.simulation.scenario import paths
from wislat_sim.simulation.scenario.layout import Layout, draw_layout
from wislat_sim.simulation.scenario.motion import Motion, walk_along
from wislat_sim.simulation.scenario.paths import FreeFloor
from wislat_sim.simulation.scenario.schema import Body, Scenario, Walk
from wislat_sim.simulation.scenario.streams import stream
from wislat_sim.simulation.scenario.variation import layout_scenario

#: Height of the chest, as a share of the person's.
CHEST = 0.72


@dataclass(frozen=True, eq=False)
class Scene:
    """All that is physically there in one trial.

    Attributes:
        scenario: with the values that were drawn for this layout.
        marked_m: (points, 2) the path as it is marked on the floor.
        people, bodies: the walker first, then the other walkers, then whoever paces to and fro.
    """

    scenario: Scenario
    trial: int
    layout: Layout
    marked_m: Array
    people: tuple[Motion, ...]
    bodies: tuple[Body, ...]

    @property
    def site(self) -> int:
        """The number of its layout."""
        return self.trial // self.scenario.walks_per_layout

    @property
    def receivers_m(self) -> Array:
        """(receivers, 2) from the AP."""
        return self.layout.receivers_m[:, :2] - self.layout.ap_m[:2]

    @property
    def heights_m(self) -> Array:
        """(1 + receivers,) of the AP, then of each receiver."""
        return np.concatenate([self.layout.ap_m[2:], self.layout.receivers_m[:, 2]])

    def kinematics(self, step_s: float) -> tuple[Array, Array, Array, Array]:
        """Times, the walker's positions from the AP and velocities, and the devices' rises."""
        walker = self.people[0]
        time_s = np.arange(0, walker.duration_s, step_s)
        track_m = walker.state(time_s)[:, :2] - self.layout.ap_m[:2]
        rises_m = self.heights_m - CHEST * walker.height_m
        return time_s, track_m, walker.state(time_s, 1)[:, :2], rises_m

    def truth(self, first_packet_s: float = 0.0, person: int = 0) -> Truth:
        """A person's truth as a dataset would hold it, timed from the first log's first packet."""
        walker = self.people[person]
        origin_m = self.layout.ap_m[:2]
        if self.scenario.walk.truth == "marked" and not person:
            return Truth(self.marked_m - origin_m, None, self.receivers_m)
        time_s = walker.time_s[::5] - first_packet_s
        return Truth(walker.position_m[::5] - origin_m, time_s, self.receivers_m)

    def known(self) -> Known:
        """What the scenario says that a user has measured."""
        given = self.scenario.solver.given
        bearings_deg = np.degrees(np.arctan2(self.receivers_m[:, 1], self.receivers_m[:, 0]))
        distances_m = np.full(len(bearings_deg), np.nan)
        distances_m[0] = np.linalg.norm(self.receivers_m[0])
        floor = self.scenario.drawn_floor
        reach_m = self.layout.plan.reach_m(floor.ap_m) if self.scenario.floor else None
        origin_m = np.zeros(2) if "floor" in given else self.layout.ap_m[:2]
        receivers_m = self.layout.receivers_m[:, :2] - origin_m
        placed = np.array([place_m is not None for place_m in self.scenario.placed_m])
        told = placed & ("floor" in given) | ("receivers" in given)
        return Known.of(
            self.scenario.solver.max_range_m or reach_m,
            self.layout.plan if "floor" in given else None,
            floor.ap_m,
            receivers_m=np.where(told[:, None], receivers_m, np.nan) if told.any() else None,
            start_m=self.marked_m[0] - origin_m if "start" in given else None,
            heights_m=self.heights_m if "heights" in given else None,
            bearings_deg=45 * np.round(bearings_deg / 45) if "bearings" in given else None,
            distances_m=distances_m if "distance" in given else None,
        )


def draw_scene(scenario: Scenario, trial: int) -> Scene:
    """The scene of one trial, which depends on the seed and the trial's number alone."""
    site = trial // scenario.walks_per_layout
    scenario = layout_scenario(scenario, site)
    layout = draw_layout(scenario, site)
    walk = scenario.walk
    rng = stream(scenario, "walk", trial)
    marked_m = _draw_path(scenario, layout, walk, trial, rng)
    walker = trial if walk.walkers is None else trial // len(paths.shapes(walk)) % walk.walkers
    build = stream(scenario, "walker", walker).standard_normal(3)
    # In format 1, a walker may stray through the wall of a box.
    plain_box = not (scenario.room.corners_m or scenario.room.inner_walls)
    walls = None if scenario.format == 1 and plain_box else layout.plan.furnished
    people = [walk_along(marked_m, walk, scenario.body, build, rng, walls)]
    bodies = [scenario.body]
    company = stream(scenario, "company", trial)
    for other in scenario.other_walkers:
        path_m = _draw_path(scenario, layout, other.walk, trial, company)
        build = company.standard_normal(3)
        people.append(walk_along(path_m, other.walk, other.body, build, company, walls))
        bodies.append(other.body)
    if (waypoints_m := scenario.disturbances.second_person_m) is not None:
        laps = min(int(people[0].duration_s / arc_length(np.array(waypoints_m))[-1]) + 1, 2000)
        pacing = Walk(shape="waypoints", waypoints_m=waypoints_m, laps=laps, stand_s=0)
        path_m = paths.marked_path(pacing, "waypoints", rng)
        people.append(walk_along(path_m, pacing, scenario.body, rng.standard_normal(3), rng, walls))
        bodies.append(scenario.body)
    return Scene(scenario, trial, layout, marked_m, tuple(people), tuple(bodies))


def _draw_path(
    scenario: Scenario, layout: Layout, walk: Walk, trial: int, rng: np.random.Generator
) -> Array:
    """(points, 2) the path of a walk, as it would be marked on the floor."""
    shapes = paths.shapes(walk)
    shape = shapes[trial % len(shapes)]
    if shape not in paths.ROAMING:
        return paths.marked_path(walk, shape, rng)
    devices_m = np.vstack([layout.ap_m, layout.receivers_m])[:, :2]
    floor = FreeFloor(layout.plan, devices_m, 0.9 * scenario.bound_m)
    has_rooms = scenario.floor or any(wall.doors_m for wall in scenario.room.inner_walls)
    if has_rooms and shape == "roam":
        return paths.in_laps(floor.draw_tour(walk.length_m, rng), walk.laps)
    return paths.in_laps(floor.draw_path(str(shape), walk.length_m, rng), walk.laps)
