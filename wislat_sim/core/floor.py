"""The geometry of a floor plan: its walls, its furniture, and the zone that a walker is in."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array

#: Walls that miss each other by less than this touch.
TOUCH_M = 1e-6
_BLOCK_POINTS = 4096
#: A walker has left a zone once they are this far from it.
HYSTERESIS_M = 0.15
#: A position itself, and eight places round it.
_AROUND_M = HYSTERESIS_M * np.array(
    [(0, 0), *((np.cos(angle), np.sin(angle)) for angle in np.arange(8) * np.pi / 4)]
)


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """The outline and the inner walls. Every wall reaches from the floor to the ceiling.

    Attributes:
        corners_m: (corners, 2) of the outline.
        walls_m: (walls, 2, 2) both ends of each wall; wall k < corners begins at corner k.
            A door is a gap between two walls.
        materials: of each wall.
        zones: outlines (corners, 2) by name.
        furniture: the name and the outline (4, 2) of each piece.
    """

    corners_m: Array
    walls_m: Array
    materials: tuple[str, ...]
    zones: dict[str, Array] = field(default_factory=dict)
    furniture: tuple[tuple[str, Array], ...] = ()

    def shifted(self, by_m: ArrayLike) -> "FloorPlan":
        """The same plan with (2,) added to every position."""
        by_m = np.asarray(by_m)
        zones = {name: outline_m + by_m for name, outline_m in self.zones.items()}
        furniture = tuple((name, outline_m + by_m) for name, outline_m in self.furniture)
        return FloorPlan(
            self.corners_m + by_m, self.walls_m + by_m, self.materials, zones, furniture
        )

    def reach_m(self, from_m: ArrayLike = (0, 0)) -> float:
        """The distance from (2,) to the farthest corner."""
        return float(np.linalg.norm(self.corners_m - np.asarray(from_m), axis=1).max())

    @cached_property
    def furnished(self) -> "FloorPlan":
        """All that is in a walker's way: the walls, and the sides of the furniture."""
        sides = [sides_m(outline_m) for _, outline_m in self.furniture]
        return FloorPlan(self.corners_m, np.concatenate([self.walls_m, *sides]), ())

    @property
    def bounds_m(self) -> Array:
        """(2, 2) the lowest x and y, then the highest."""
        return np.array([self.corners_m.min(axis=0), self.corners_m.max(axis=0)])

    @property
    def area_m2(self) -> float:
        return float(abs(_cross(self.corners_m, np.roll(self.corners_m, -1, axis=0)).sum()) / 2)

    @property
    def face_length_m(self) -> float:
        """Length of all wall faces that look into the room; an inner wall has two."""
        length_m = np.linalg.norm(self.walls_m[:, 1] - self.walls_m[:, 0], axis=1)
        return float(length_m.sum() + length_m[len(self.corners_m) :].sum())

    def contains(self, points_m: ArrayLike) -> Array:
        """(points,) whether each of (points, 2) lies inside the outline."""
        return _encloses(self.corners_m, points_m)

    def grid_m(self, step_m: float) -> Array:
        """(points, 2) inside the outline, `step_m` apart or, on a vast plan, up to 400 a side."""
        low_m, high_m = self.bounds_m
        step_m = max(step_m, (high_m - low_m).max() / 400)
        across_m = [np.arange(low + step_m / 2, high, step_m) for low, high in zip(low_m, high_m)]
        points_m = np.stack(np.meshgrid(*across_m), axis=-1).reshape(-1, 2)
        return points_m[self.contains(points_m)]

    def zone_of(self, points_m: ArrayLike) -> Array:
        """(points,) name of the first zone that holds each of (points, 2); "" if none does."""
        names = np.full(np.size(points_m) // 2, "", dtype=object)
        for name, outline_m in reversed(self.zones.items()):
            names[_encloses(outline_m, points_m)] = name
        return names

    def wall_distances_m(self, points_m: ArrayLike) -> Array:
        """(points, walls) distance from each of (points, 2) to each wall."""
        return np.linalg.norm(self.wall_offsets_m(points_m), axis=2)

    def wall_offsets_m(self, points_m: ArrayLike) -> Array:
        """(points, walls, 2) to each of (points, 2) from the nearest point of each wall."""
        along_m = self.walls_m[:, 1] - self.walls_m[:, 0]
        offset_m = np.reshape(points_m, (-1, 1, 2)) - self.walls_m[:, 0]
        share = np.clip((offset_m * along_m).sum(axis=2) / (along_m**2).sum(axis=1), 0, 1)
        return offset_m - share[..., None] * along_m

    def clearance_m(self, points_m: ArrayLike) -> Array:
        """(points,) distance to the nearest wall; negative outside the outline."""
        points = np.reshape(points_m, (-1, 2))
        clearance_m = np.empty(len(points))
        for first in range(0, len(points), _BLOCK_POINTS):
            block = slice(first, first + _BLOCK_POINTS)
            distance_m = self.wall_distances_m(points[block]).min(axis=1)
            clearance_m[block] = np.where(self.contains(points[block]), distance_m, -distance_m)
        return clearance_m

    def free_m(self, points_m: ArrayLike) -> Array:
        """(points,) distance to the nearest wall or furniture; not above zero within either."""
        free_m = self.furnished.clearance_m(points_m)
        for _, outline_m in self.furniture:
            free_m[_encloses(outline_m, points_m)] = 0
        return free_m

    def blocks(self, path_m: Array) -> bool:
        """Whether a path (points, 2) of any length meets a wall."""
        return any(
            self.crossings(path_m[first : first + _BLOCK_POINTS + 1]).any()
            for first in range(0, len(path_m) - 1, _BLOCK_POINTS)
        )

    def crossings(self, path_m: ArrayLike, touching: bool = True) -> Array:
        """(steps, walls) whether each step of a path (points, 2) crosses, or touches, each wall."""
        path = np.asarray(path_m, dtype=float)
        step_m = np.diff(path, axis=0)[:, None]
        along_m = self.walls_m[:, 1] - self.walls_m[:, 0]
        offset_m = self.walls_m[:, 0] - path[:-1, None]
        turn = _cross(step_m, along_m)
        parallel = np.abs(turn) < TOUCH_M**2
        shares = np.stack([_cross(offset_m, along_m), _cross(offset_m, step_m)])
        shares /= np.where(parallel, 1, turn)
        reach = 0.5 + (TOUCH_M if touching else -TOUCH_M)
        return (np.abs(shares - 0.5) < reach).all(axis=0) & ~parallel


def sides_m(corners_m: Array) -> Array:
    """(corners, 2, 2) both ends of each side of a polygon (corners, 2)."""
    return np.stack([corners_m, np.roll(corners_m, -1, axis=0)], axis=1)


def _encloses(corners_m: Array, points_m: ArrayLike) -> Array:
    """The even-odd rule."""
    x, y = np.reshape(points_m, (-1, 2)).T[:, :, None]
    (x0, y0), (x1, y1) = sides_m(corners_m).transpose(1, 2, 0)
    straddles = (y0 > y) != (y1 > y)
    crossing_x = x0 + (y - y0) * (x1 - x0) / np.where(y1 == y0, 1, y1 - y0)
    return (straddles & (x < crossing_x)).sum(axis=1) % 2 == 1


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def follow_zones(plan: FloorPlan, track_m: Array, zone: str = "") -> list[str]:
    """The zone at each point of a track, which does not flicker along a border.

    Args:
        plan: its zones. Nobody is beyond its outline, so the zone does not change there.
        track_m: (instants, 2) in the plan's coordinates, NaN while nobody is found.
        zone: the one before the first point.

    Returns:
        A name for each instant; "" outside all zones and while nobody is found.
    """
    around = plan.zone_of(track_m[:, None] + _AROUND_M).reshape(-1, len(_AROUND_M))
    astray = np.isfinite(track_m).all(axis=1) & ~plan.contains(track_m)
    zones = []
    for near, is_astray in zip(around.tolist(), astray):
        if not zone or not (zone in near or is_astray):
            zone = near[0]
        zones.append(zone)
    return zones
