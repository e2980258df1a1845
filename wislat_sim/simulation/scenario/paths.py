"""The path of a walk: marked on the floor, or drawn to keep clear of walls and devices."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.geometry import arc_length, interpolate
from wislat_sim.simulation.scenario.schema import Walk

#: Half a body's width, and room to sway.
_CLEARANCE_M = 0.45
_LEG_M = (1.5, 5.0)
_SHARPEST_TURN_RAD = np.radians(130)
_TRIES = 300
#: A tour is planned on this grid, and squeezes through a door of 0.7 m.
_GRID_M = 0.1
_NARROWEST_M = 0.27
_OFFERED_GOALS = 4
_NO_ROOM = f"no room to walk {_CLEARANCE_M:g} m clear of the walls and the devices"
#: The name of a shape, or the number of one of `paths_m`.
Shape = str | int
#: Shapes that are drawn to fit the floor plan, once the devices stand.
ROAMING = ("roam", "loop", "round_ap")
SPACING_M = 0.02
_CORNERS = {"triangle": 3, "square": 4, "circle": 120}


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
        """Whether all of a path (points, 2) is free. Most are not, so cheap tests come first."""
        if (np.abs(path_m - self._box_m[0]) > self._box_m[1]).any():
            return False
        points_m = evenly_spaced(path_m, _CLEARANCE_M / 3)
        sides_m = self.plan.furnished.walls_m @ [1, 1j]
        begin_m, span_m = sides_m[:, :1], sides_m[:, 1:] - sides_m[:, :1]
        along = (points_m @ [1, 1j] - begin_m) / span_m
        to_sides_m = np.abs((along - along.real.clip(0, 1)) * span_m)
        return bool(to_sides_m.min() > _CLEARANCE_M and self.free(points_m).all())

    @cached_property
    def _box_m(self) -> tuple[Array, Array]:
        """The middle (2,) and the half sides (2,) of a box that holds every free path's corners."""
        low_m, high_m = self.plan.bounds_m
        return (low_m + high_m) / 2, (high_m - low_m) / 2 - 0.7 * _CLEARANCE_M

    def free(self, points_m: Array) -> Array:
        """(points,) which of (points, 2) are free."""
        return self.room_m(points_m) > _CLEARANCE_M

    def room_m(self, points_m: Array) -> Array:
        """(points,) from each of (points, 2) to the nearest obstacle; 0 beyond the reach."""
        to_devices_m = np.linalg.norm(points_m[:, None] - self.devices_m, axis=2)
        room_m = np.minimum(self.plan.free_m(points_m), to_devices_m.min(axis=1))
        return room_m * (to_devices_m[:, 0] < self.reach_m)

    def draw_tour(self, length_m: float, rng: np.random.Generator) -> Array:
        """(points, 2) a path of this length from place to place, by the shortest roomy way."""
        nodes_m, ways = self._ways()
        _, part = connected_components(ways, directed=False)
        largest = part == np.bincount(part, minlength=1).argmax()
        goals = np.flatnonzero(largest & self.free(nodes_m))
        if len(goals) < 2:
            raise InputError(_NO_ROOM)
        visited = [rng.choice(goals)]
        path_m = nodes_m[visited]
        while arc_length(path_m)[-1] < length_m:
            offered = rng.choice(goals, _OFFERED_GOALS)  # the least familiar of them is taken
            gaps_m = np.linalg.norm(nodes_m[offered, None] - nodes_m[visited[-3:]], axis=2)
            goal = offered[gaps_m.min(axis=1).argmax()]
            _, onward = dijkstra(ways, directed=False, indices=goal, return_predecessors=True)
            route = [visited[-1]]
            while route[-1] != goal:
                route.append(onward[route[-1]])
            path_m = np.vstack([path_m, *self._corners(nodes_m[route])])
            visited.append(goal)
        along_m = arc_length(path_m)
        return interpolate(np.r_[along_m[along_m < length_m], length_m], along_m, path_m)

    def _ways(self) -> tuple[Array, coo_array]:
        """A grid (points, 2) on the free floor, and what the steps between its points cost."""
        nodes_m = self.plan.grid_m(_GRID_M)
        room_m = self.room_m(nodes_m)
        nodes_m, room_m = nodes_m[room_m > _NARROWEST_M], room_m[room_m > _NARROWEST_M]
        spacing_m = max(_GRID_M, np.ptp(self.plan.bounds_m, axis=0).max() / 400)
        a, b = KDTree(nodes_m).query_pairs(1.5 * spacing_m, output_type="ndarray").T
        step_m = np.linalg.norm(nodes_m[a] - nodes_m[b], axis=1)
        cost = step_m * np.maximum(2 * _CLEARANCE_M / np.minimum(room_m[a], room_m[b]), 1)
        clear = room_m[a] + room_m[b] > step_m
        return nodes_m, coo_array((cost[clear], (a[clear], b[clear])), shape=(len(nodes_m),) * 2)

    def _corners(self, route_m: Array) -> Iterator[Array]:
        """The ends (2,) of straight legs that leave as much room as a route (points, 2) does."""
        room_m = np.minimum(self.room_m(route_m), _CLEARANCE_M)
        first = 0
        for last in range(1, len(route_m)):
            leg_m = np.linspace(route_m[first], route_m[last], last - first + 1)
            if self.room_m(leg_m).min() < room_m[first : last + 1].min() - 0.02:
                first = last - 1
                yield route_m[first]
        yield from route_m[1:][-1:]

    def draw_path(self, shape: str, length_m: float, rng: np.random.Generator) -> Array:
        """(points, 2) a path of about this length.

        Where the AP cannot be circled, the walk is another loop; where no loop fits, it is open.
        """
        low_m = np.maximum(self.plan.bounds_m[0], self.devices_m[0] - self.reach_m)
        high_m = np.minimum(self.plan.bounds_m[1], self.devices_m[0] + self.reach_m)
        places_m = rng.uniform(low_m, high_m, (4 * _TRIES, 2))
        path_m = None
        if shape == "round_ap":
            path_m = self._loop(np.tile(self.devices_m[0], (_TRIES // 5, 1)), length_m, rng)
        if path_m is None:
            places_m = places_m[self.free(places_m)][:_TRIES]
            path_m = None if shape == "roam" else self._loop(places_m, length_m, rng)
        if path_m is None:
            path_m = self._roam(places_m, length_m, rng)
        rounded_m = _cut_corners(path_m, int(rng.integers(3)))
        return rounded_m if self.allows(rounded_m) else path_m

    def _loop(self, centres_m: Array, length_m: float, rng: np.random.Generator) -> Array | None:
        """A lopsided polygon round one of the centres, smaller with each try, walked in laps."""
        for centre_m, shrink in zip(centres_m, np.linspace(1, 0.25, len(centres_m))):
            corners = rng.integers(4, 8)
            turns = (np.arange(corners) + rng.uniform(-0.25, 0.25, corners)) / corners
            angle = 2 * np.pi * (2 * rng.integers(2) - 1) * (turns + rng.random())
            size_m = max(shrink * min(length_m / 5, 4), 1.1) * rng.uniform(0.7, 1.2, (corners, 1))
            lap_m = centre_m + size_m * np.exp(1j * angle).view(float).reshape(-1, 2)
            closed_m = np.concatenate([lap_m, lap_m[:1]])
            if self.allows(closed_m):
                return in_laps(closed_m, max(round(length_m / arc_length(closed_m)[-1]), 1))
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
        raise InputError(_NO_ROOM)


def _cut_corners(path_m: Array, times: int) -> Array:
    """Chaikin's rounding, which keeps both ends."""
    for _ in range(times):
        step_m = np.diff(path_m, axis=0)
        cuts_m = np.stack([path_m[:-1] + step_m / 4, path_m[1:] - step_m / 4], axis=1)
        path_m = np.vstack([path_m[:1], cuts_m.reshape(-1, 2), path_m[-1:]])
    return path_m


def shapes(walk: Walk) -> list[Shape]:
    """The shapes that take turns."""
    named = [walk.shape] if isinstance(walk.shape, str) else walk.shape
    recorded = range(len(walk.paths_m or ()))
    return [each for name in named for each in (recorded if name == "paths" else [name])]


def fixed_shapes(walk: Walk) -> list[Shape]:
    """Those that the scenario places, so that devices must keep clear of them."""
    return [shape for shape in shapes(walk) if shape not in ROAMING]


def outline(walk: Walk, shape: Shape) -> Array:
    """(points, 2) corners of one lap of a fixed shape. A random walk stays inside the circle."""
    if isinstance(shape, int):
        return np.array((walk.paths_m or [])[shape], dtype=float)
    if shape == "waypoints":
        return np.array(walk.waypoints_m, dtype=float)
    turn = np.linspace(0, -2 * np.pi if walk.clockwise else 2 * np.pi, _CORNERS.get(shape, 120) + 1)
    angle = np.radians(walk.start_deg) + turn
    return walk.centre_m + walk.radius_m * np.stack([np.cos(angle), np.sin(angle)], axis=1)


def length_m(walk: Walk, shape: Shape) -> float:
    """Length of the whole walk."""
    drawn = shape == "random" or shape in ROAMING
    return walk.laps * (walk.length_m if drawn else float(arc_length(outline(walk, shape))[-1]))


def marked_path(walk: Walk, shape: Shape, rng: np.random.Generator) -> Array:
    """(points, 2) corners of the whole walk of a fixed shape, all laps included."""
    return in_laps(_random_lap(walk, rng) if shape == "random" else outline(walk, shape), walk.laps)


def in_laps(lap_m: Array, laps: int) -> Array:
    """A closed lap (points, 2) again and again, or an open one to and fro."""
    closed = np.allclose(lap_m[0], lap_m[-1])
    each = ((lap_m if closed or k % 2 == 0 else lap_m[::-1])[1:] for k in range(laps))
    return np.vstack([lap_m[:1], *each])


def evenly_spaced(path_m: Array, spacing_m: float = SPACING_M) -> Array:
    """A path (points, 2) resampled at equal steps of about this length."""
    along = arc_length(path_m)
    return interpolate(
        np.linspace(0, along[-1], max(round(along[-1] / spacing_m), 2) + 1), along, path_m
    )


def _random_lap(walk: Walk, rng: np.random.Generator) -> Array:
    """Curvature drifts at random, and the walker turns back toward the centre near the edge."""
    step_m = min(0.05, walk.radius_m / 20)
    radius = walk.radius_m
    place = 0.5 * radius * rng.random() * np.exp(2j * np.pi * rng.random())
    heading = 2 * np.pi * rng.random()
    curvature = 0.0
    points = [place]
    for kick in rng.standard_normal(round(walk.length_m / step_m)):
        curvature += -curvature * step_m + np.sqrt(2 * step_m) * 0.9 * kick
        inward = np.angle(-place * np.exp(-1j * heading))
        heading += step_m * (
            curvature + 6 / radius * (abs(place) / radius) ** 4 * np.clip(inward, -1, 1)
        )
        place += step_m * np.exp(1j * heading)
        place *= radius / max(abs(place), radius)
        points.append(place)
    return walk.centre_m + np.stack([np.real(points), np.imag(points)], axis=1)
