"""Floor plan files: a building in the user's coordinates, and the devices that the user knows."""

from collections.abc import Mapping
from functools import cached_property, reduce
from operator import getitem
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from wislat_sim.core.constants import MAX_RECEIVERS, Array
from wislat_sim.core.floor import TOUCH_M, FloorPlan, sides_m
from wislat_sim.core.known import Known
from wislat_sim.files.model import Document, Faults, Key, Point, Schema, Span, plain, validate
from wislat_sim.files.yaml_file import read_yaml

Material = Literal[
    "concrete", "brick", "plasterboard", "wood", "glass", "ceiling_board", "metal", "none"
]
Size = Annotated[float, Field(ge=0.05, le=50)]
MAX_WALLS = 100
Polygon = Annotated[list[Point], Field(min_length=3, max_length=MAX_WALLS)]
SHORTEST_WALL_M = 0.01


class InnerWall(Schema):
    """A wall inside the room, from floor to ceiling. It reflects, and weakens what passes it."""

    from_m: Point = Field(description="One end.")
    to_m: Point = Field(description="The other end.")
    material: Material = Field("plasterboard", description="What it is made of.")
    doors_m: list[Span] = Field(
        [], max_length=10, description="Where each open door begins and ends, from `from_m`."
    )

    @property
    def length_m(self) -> float:
        return float(np.hypot(*np.subtract(self.to_m, self.from_m)))

    @property
    def pieces_m(self) -> Array:
        """(pieces, 2, 2) both ends of what the doors leave of it."""
        if not self.doors_m:
            return np.array([(self.from_m, self.to_m)])
        along_m = np.r_[0, np.ravel(sorted(self.doors_m)), self.length_m].reshape(-1, 2, 1)
        return self.at_m(along_m[np.diff(along_m[..., 0])[:, 0] >= SHORTEST_WALL_M])

    def at_m(self, along_m: Any) -> Array:
        """(..., 2) the points at distances (..., 1) from `from_m`."""
        return np.add(self.from_m, along_m / self.length_m * np.subtract(self.to_m, self.from_m))


class Furniture(Schema):
    """A box that stands on the floor. Walks go round it, and it scatters."""

    centre_m: Point = Field(description="Where its middle is.")
    size_m: tuple[Size, Size] = Field(description="Its length along x and along y.")
    height_m: Size = Field(0.8, description="Height of its top.")
    turn_deg: float = Field(0.0, description="How it is turned, anticlockwise.")
    material: Material = Field("wood", description="What it is made of.")
    name: str = Field("", max_length=100, description="Written on drawings.")

    @property
    def corners_m(self) -> Array:
        """(4, 2) in turn."""
        box_m = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * self.size_m @ [0.5, 0.5j]
        turned_m = box_m * np.exp(1j * np.radians(self.turn_deg))
        return self.centre_m + np.column_stack([turned_m.real, turned_m.imag])


class Floor(Schema):
    """A floor plan. With one, every position that is given or written is in its coordinates."""

    corners_m: Polygon = Field(description="The outline.")
    ap_m: Point = Field(description="Where the AP stands.")
    receivers_m: list[Point | None] = Field(
        [], max_length=MAX_RECEIVERS, description="In the order of the logs; null where unknown."
    )
    walls: Material | list[Material] = Field(
        "concrete", description="The outline's material, or one from each corner on."
    )
    inner_walls: list[InnerWall] = Field(
        [],
        max_length=MAX_WALLS,
        description="Walls from floor to ceiling, with their doors.",
    )
    furniture: list[Furniture] = Field(
        [], max_length=100, description="As {centre_m: [1, 4], size_m: [2, 0.9], material: wood}."
    )
    zones: dict[Annotated[str, Field(min_length=1, max_length=100)], Polygon] = Field(
        {}, max_length=100, description="Outlines by name. Where they overlap, the first counts."
    )

    @cached_property
    def plan(self) -> FloorPlan:
        """Its geometry, in its own coordinates."""
        corners_m = np.array(self.corners_m, dtype=float)
        outer = [self.walls] * len(corners_m) if isinstance(self.walls, str) else self.walls
        inner = [wall.material for wall in self.inner_walls for _ in wall.pieces_m]
        return FloorPlan(
            corners_m,
            np.concatenate([sides_m(corners_m), *(wall.pieces_m for wall in self.inner_walls)]),
            (*outer, *inner),
            {name: np.array(outline) for name, outline in self.zones.items()},
            tuple((piece.name, piece.corners_m) for piece in self.furniture),
        )

    def stated(self) -> dict[str, Any]:
        """Its keys, as a file would hold them."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def known(self, max_range_m: float | None, **measured: Any) -> Known:
        """The plan and what else was measured on it (see `Known.of`), from the AP."""
        if measured.get("receivers_m") is None and any(self.receivers_m):
            measured["receivers_m"] = self.receivers_m
        return Known.of(max_range_m, self.plan, self.ap_m, **measured)


FloorChoice = str | Path | Mapping[str, Any] | Floor


def load_floor(source: FloorChoice) -> Floor:
    """A checked floor plan, from its file or its keys. An error names the mistake's line."""
    is_file = isinstance(source, str | Path)
    document = read_yaml(Path(str(source))) if is_file else Document("floor", plain(source))
    floor = validate(Floor, document)
    document.refuse(floor_faults(floor))
    return floor


def include_floor(document: Document, section: Key, folder: Path) -> None:
    """Where `floor` in this section names a file, put the file's keys there, with their lines."""
    try:
        holder = reduce(getitem, section, document.data)  # type: ignore[arg-type]
        named = holder["floor"]
    except (LookupError, TypeError):
        return
    if isinstance(named, str | Path):
        included = read_yaml(folder / named)
        holder["floor"] = included.data
        for key, line in included.origins.items():
            document.origins[(*section, "floor", *key)] = f"in {included.name}, {line}"


def floor_faults(floor: Floor) -> Faults:
    """What makes a plan impossible. Each check relies on those before."""
    yield from wall_faults(floor)
    plan = floor.plan
    devices = {f"receivers_m.{m}": place_m for m, place_m in enumerate(floor.receivers_m)}
    for key, place_m in {"ap_m": floor.ap_m, **devices}.items():
        if place_m and plan.clearance_m(place_m)[0] < -TOUCH_M:  # it may hang on a wall
            yield key, f"{point_text(place_m)} is outside the room"
    for k, piece in enumerate(floor.furniture):
        inner_m = piece.corners_m + 0.02 * (piece.centre_m - piece.corners_m)  # it may touch a wall
        if not plan.contains(inner_m).all() or plan.blocks(inner_m[[0, 1, 2, 3, 0]]):
            yield ("furniture", k), "reaches through a wall, or is outside the room"
    for name, outline_m in plan.zones.items():
        zone = FloorPlan(outline_m, sides_m(outline_m), ())
        if zone.crossings(zone.walls_m.reshape(-1, 2), touching=False).any():
            yield ("zones", name), "its outline crosses itself; list the corners in turn"
        if not plan.contains(zone.grid_m(0.1)).any():
            yield ("zones", name), "has no area inside the room"


def wall_faults(floor: Floor) -> Faults:
    """Walls that have no length, cross or overlap, and doors that do not fit their wall."""
    count = len(floor.corners_m)
    if isinstance(floor.walls, list) and len(floor.walls) != count:
        yield ("walls",), f"{len(floor.walls)} materials for {count} walls"
    keys: list[Key] = [("corners_m",)] * count
    for k, wall in enumerate(floor.inner_walls):
        if (np.diff(np.r_[0, np.ravel(sorted(wall.doors_m)), wall.length_m]) < -TOUCH_M).any():
            cause = f"must lie apart, from 0 to the wall's length of {wall.length_m:.3g} m"
            yield ("inner_walls", k, "doors_m"), cause
        keys += [("inner_walls", k)] * len(wall.pieces_m)
    plan = floor.plan
    ends_m = plan.walls_m.reshape(-1, 2)
    for (k,) in np.argwhere(np.linalg.norm(ends_m[::2] - ends_m[1::2], axis=1) < SHORTEST_WALL_M):
        yield keys[k], f"{wall_text(plan.walls_m[k])} has no length; list each corner once"
    # Sides of the outline may not even touch, unless they are neighbours.
    met = plan.crossings(ends_m, touching=False)[::2]
    met[:count, :count] = np.tril(plan.crossings(ends_m[: 2 * count])[::2, :count], -2)
    met[count - 1, 0] = False
    for k, j in np.argwhere(np.tril(met, -1)):
        hint = "; end it there, and go on with another" * bool(j >= count)
        yield keys[k], f"{wall_text(plan.walls_m[k])} crosses {wall_text(plan.walls_m[j])}{hint}"
    # Two walls overlap if two distinct ends, of any walls, lie on both.
    lies_on = plan.wall_distances_m(np.unique(ends_m.round(5), axis=0)) < 1e-5
    for k, _ in np.argwhere(np.tril(lies_on.T.astype(int) @ lies_on > 1, -1)):
        yield keys[k], f"{wall_text(plan.walls_m[k])} lies on another"
    shell = FloorPlan(plan.corners_m, plan.walls_m[:count], ())
    for key, wall_m in zip(keys[count:], plan.walls_m[count:]):
        if (shell.clearance_m(np.linspace(wall_m[0], wall_m[1], 21)) < -TOUCH_M).any():
            yield key, f"{wall_text(wall_m)} is outside the room"


def point_text(point_m: Any) -> str:
    return f"({point_m[0]:.3g}, {point_m[1]:.3g})"


def wall_text(ends_m: Any) -> str:
    return f"the wall from {point_text(ends_m[0])} to {point_text(ends_m[1])}"
