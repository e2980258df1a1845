"""Loading a scenario, and refusing an impossible one before any work starts."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.errors import InputError, nearest
from wislat_sim.files.model import plain, validate
from wislat_sim.files.yaml_file import Document, Key, read_yaml
from wislat_sim.geometry import arc_length
from wislat_sim.scenario import paths
from wislat_sim.scenario.scene import draw_layout
from wislat_sim.scenario.schema import MAX_TRIALS, Scenario

MAX_GRID_POINTS = 2000
MAX_WALK_S = 4 * 3600
MAX_PACKETS = 8_000_000
_NOT_SWEPT = ("format", "name", "trials", "methods", "grid")


def built_in_scenarios() -> dict[str, Path]:
    """The shipped scenarios by name: inside the package once installed, beside it in a checkout."""
    here = Path(__file__).parent
    folder = here / "built_in" if (here / "built_in").is_dir() else here.parents[1] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_scenario(
    source: str | Path | Scenario, settings: Mapping[str, Any] | None = None
) -> Scenario:
    """A checked scenario from a file or a built-in name, with `settings` such as {"walk.speed_m_s":
    1.2} applied.
    """
    document = _document(source)
    for key, value in (settings or {}).items():
        value = plain(value)
        grid = document.data.get("grid")
        if key.startswith("grid."):
            value = {**(grid if isinstance(grid, dict) else {}), key.removeprefix("grid."): value}
            key = "grid"
        elif isinstance(grid, dict) and key in grid:  # one value replaces the sweep over that key
            document.data["grid"] = {
                swept: values for swept, values in grid.items() if swept != key
            }
        document = document.with_value(key, value, "as set for this run")
    scenario = validate(Scenario, document)
    size = math.prod(map(len, scenario.grid.values()))
    if size > MAX_GRID_POINTS or size * scenario.trials > MAX_TRIALS:
        raise InputError(
            f"{document.place(('grid',))}: {size:,} points of {scenario.trials:,} trials; "
            f"the limits are {MAX_GRID_POINTS:,} points and {MAX_TRIALS:,} trials in all"
        )
    for key, values in scenario.grid.items():
        if key in _NOT_SWEPT or any(value in values[:k] for k, value in enumerate(values)):
            cause = "cannot be swept" if key in _NOT_SWEPT else "holds a value twice"
            raise InputError(f"{document.place(('grid', key))}: {cause}")
        if reason := _idle(scenario, key):
            raise InputError(
                f"{document.place(('grid', key))}: would change nothing, because {reason}"
            )
    for _, point in _points(document, scenario):
        for place, cause in _faults(validate(Scenario, point)):
            raise InputError(f"{point.place(place)}: {cause}")
    return scenario


def grid_points(scenario: Scenario) -> list[tuple[dict[str, Any], Scenario]]:
    """Each combination of the grid's values, and the scenario that has them."""
    return [
        (values, validate(Scenario, point))
        for values, point in _points(_document(scenario), scenario)
    ]


def _idle(scenario: Scenario, key: str) -> str | None:
    """Why sweeping a key would change nothing, if so."""
    radio = (
        "impairments",
        "traffic",
        "disturbances",
        "detector",
        "tuning.detector",
        "radio.packet_rate_hz",
        "radio.bandwidth_mhz",
    )
    if scenario.doppler_only and "doppler_only" not in scenario.grid and key.startswith(radio):
        return "doppler_only skips the radio"
    drawing = ("receivers.count", "receivers.distance_m", "receivers.separation_m")
    if (
        scenario.receivers.positions_m
        and "receivers.positions_m" not in scenario.grid
        and key in drawing
    ):
        return "receivers.positions_m fixes the receivers"
    return None


def _document(source: str | Path | Scenario) -> Document:
    if isinstance(source, Scenario):
        return Document(source.name, source.model_dump(mode="json"))
    if not isinstance(source, str | Path):
        raise InputError(
            "a scenario is a file or a built-in name; to change its keys, pass `settings`"
        )
    path = Path(source)
    built_in = built_in_scenarios()
    if str(source) in built_in and not path.is_file():
        path = built_in[str(source)]
    elif str(source) == path.stem and not path.exists():
        raise InputError(
            f"{source}: no such file or built-in scenario. {nearest(str(source), built_in)}"
        )
    document = read_yaml(path)
    if "sites" in document.data:
        raise InputError(f"{path}: this is a dataset, not a scenario; use `evaluate` or `solve`")
    document.data.setdefault("name", path.stem)
    return document


def _points(document: Document, scenario: Scenario) -> Iterator[tuple[dict[str, Any], Document]]:
    base = Document(document.name, document.data | {"grid": {}}, document.origins)
    for combination in product(*scenario.grid.values()):
        point = base
        values = dict(zip(scenario.grid, combination))
        for key, value in values.items():
            point = point.with_value(key, value, document.origins.get(("grid", key), "in the grid"))
        yield values, point


def _faults(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    """What is impossible, in an order in which each check may rely on those before it."""
    room = scenario.room
    walk = scenario.walk
    receivers = scenario.receivers
    reach_m = scenario.solver.max_range_m
    if "waypoints" in paths.shapes(walk) and walk.waypoints_m is None:
        yield ("walk", "shape"), "`waypoints` needs the key waypoints_m"
    if "waypoints" not in paths.shapes(walk) and walk.waypoints_m is not None:
        yield ("walk", "waypoints_m"), "is used only with `shape: waypoints`"
    in_range: dict[Key, Any] = {("receivers", "positions_m"): receivers.positions_m}
    for shape in paths.shapes(walk):
        key = ("walk", "waypoints_m" if shape == "waypoints" else "radius_m")
        in_range[key] = [*in_range.get(key, []), *paths.outline(walk, shape)]
    others: dict[Key, Any] = {
        ("ap", "position_m"): [scenario.ap.position_m],
        ("disturbances", "second_person_m"): scenario.disturbances.second_person_m,
        ("disturbances", "fan_m"): scenario.disturbances.fan_m and [scenario.disturbances.fan_m],
    }
    for place, points in (others | in_range).items():
        for x, y in points or []:
            if not (room.x_m[0] < x < room.x_m[1] and room.y_m[0] < y < room.y_m[1]):
                yield (
                    place,
                    f"({x:.3g}, {y:.3g}) is outside the room (x_m {list(room.x_m)}, y_m "
                    f"{list(room.y_m)})",
                )
            if place in in_range and math.dist((x, y), scenario.ap.position_m) > reach_m + 1e-9:
                yield (
                    place,
                    f"({x:.3g}, {y:.3g}) is over solver.max_range_m ({reach_m:g} m) from "
                    "ap.position_m",
                )
        if (
            place[1] in ("waypoints_m", "second_person_m")
            and points
            and arc_length(np.array(points))[-1] < 0.5
        ):
            yield place, "the path is shorter than 0.5 m"
    count = len(receivers.positions_m) if receivers.positions_m else receivers.count
    if isinstance(receivers.height_m, list) and len(receivers.height_m) != count:
        yield ("receivers", "height_m"), f"{len(receivers.height_m)} heights for {count} receivers"
    for section in ("ap", "receivers", "body"):
        if np.max(getattr(scenario, section).height_m) >= room.height_m:
            yield (section, "height_m"), f"is not below the ceiling at {room.height_m:g} m"
    longest_m = max(paths.length_m(walk, shape) for shape in paths.shapes(walk))
    duration_s = longest_m / walk.speed_m_s + 2 * walk.stand_s + walk.pauses * walk.pause_s
    if duration_s > MAX_WALK_S or duration_s * scenario.radio.packet_rate_hz > MAX_PACKETS:
        yield (
            ("walk",),
            f"takes {duration_s:,.0f} s; the limits are {MAX_WALK_S:,} s and {MAX_PACKETS:,} "
            "packets",
        )
    if scenario.traffic.start_stagger_s > duration_s / 2:
        yield ("traffic", "start_stagger_s"), f"is more than half of the walk's {duration_s:.0f} s"
    if receivers.positions_m is None:
        if receivers.distance_m[1] > reach_m:
            yield ("receivers", "distance_m"), f"reaches beyond solver.max_range_m, {reach_m:g} m"
        try:
            draw_layout(scenario, 0)
        except InputError as error:
            yield ("receivers",), str(error)
