"""What makes a scenario impossible, though each of its keys is valid."""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from wislat_sim.core.errors import Notice
from wislat_sim.core.floor import TOUCH_M
from wislat_sim.core.geometry import arc_length
from wislat_sim.files.floor import SHORTEST_WALL_M, floor_faults, point_text, wall_faults, wall_text
from wislat_sim.files.model import Faults, within
from wislat_sim.simulation.scenario import paths
from wislat_sim.simulation.scenario.materials import MATERIALS
from wislat_sim.simulation.scenario.schema import Scenario

MAX_WALK_S = 4 * 3600
MAX_PACKETS = 8_000_000
#: Most orders in which a path may meet walls: static paths, and each leg of an echo.
MAX_WALL_SEQUENCES = {"reflection_order": 100_000, "echo_reflection_order": 1000}


def faults(scenario: Scenario) -> Faults:
    """Keys and causes, for a scenario with nothing to vary. Each check relies on those before."""
    yield from _plan_faults(scenario)
    yield from _shape_faults(scenario)
    yield from _position_faults(scenario)
    yield from _device_faults(scenario)
    yield from _size_faults(scenario)
    for k, other in enumerate(scenario.other_walkers):
        alone = scenario.model_copy(update={**dict(other), "other_walkers": []})
        yield from within(f"other_walkers.{k}", faults(alone))


def material_warnings(scenario: Scenario) -> Iterator[Notice]:
    """One for each material whose published range does not hold the carrier."""
    room = scenario.room
    carrier_ghz = scenario.radio.carrier_ghz
    used = () if scenario.doppler_only else (*room.plan.materials, room.floor, room.ceiling)
    for name in dict.fromkeys(used):
        lowest, highest = MATERIALS[name].valid_ghz
        if not lowest <= carrier_ghz <= highest:
            text = f"ITU-R P.2040 gives {name} for {lowest:g} to {highest:g} GHz"
            text += f"; at {carrier_ghz:g} GHz its values are extrapolated"
            yield Notice("material-range", f"{scenario.name}: radio.carrier_ghz: {text}")


def _plan_faults(scenario: Scenario) -> Faults:
    room = scenario.room
    for name in () if room.corners_m else ("x_m", "y_m"):
        if np.ptp(getattr(room, name)) < SHORTEST_WALL_M:
            yield ("room", name), "the two walls stand in one place"
    section, check = ("floor", floor_faults) if scenario.floor else ("room", wall_faults)
    yield from within(section, check(floor := scenario.drawn_floor))
    walls = len(floor.plan.walls_m)
    for name, most in MAX_WALL_SEQUENCES.items():
        if walls * (walls - 1) ** (getattr(room, name) - 1) > most:
            yield ("room", name), f"is too high for {walls} walls; lower it"


def _shape_faults(scenario: Scenario) -> Faults:
    walk = scenario.walk
    named = [walk.shape] if isinstance(walk.shape, str) else walk.shape
    for shape, key in ("waypoints", "waypoints_m"), ("paths", "paths_m"):
        if shape in named and getattr(walk, key) is None:
            yield ("walk", "shape"), f"`{shape}` needs the key {key}"
        if shape not in named and getattr(walk, key) is not None:
            yield ("walk", key), f"is used only with `shape: {shape}`"


def _position_faults(scenario: Scenario) -> Faults:
    room = scenario.room
    plan = scenario.drawn_floor.plan
    others = scenario.disturbances
    walk = scenario.walk
    standing: dict[str, Any] = {
        "ap.position_m": [scenario.ap.position_m],
        "disturbances.fan_m": others.fan_m and [others.fan_m],
        "receivers.positions_m": scenario.receivers.positions_m,
    }
    walked: list[tuple[str, Any]] = [("disturbances.second_person_m", others.second_person_m)]
    for shape in paths.fixed_shapes(walk):
        name = "waypoints_m" if shape == "waypoints" else "radius_m"
        key = f"walk.paths_m.{shape}" if isinstance(shape, int) else f"walk.{name}"
        walked.append((key, paths.outline(walk, shape).tolist()))
    extent = "corners_m" if room.corners_m else f"x_m {list(room.x_m)}, y_m {list(room.y_m)}"
    limit = f"solver.max_range_m ({scenario.bound_m:g} m)"
    for key, points in filter(itemgetter(1), [*standing.items(), *walked]):
        may_hang = scenario.floor is not None and key.startswith(("ap", "receivers"))
        for point, clearance_m in zip(points, plan.clearance_m(points) + 2 * TOUCH_M * may_hang):
            if abs(clearance_m) < TOUCH_M and (room.inner_walls or room.corners_m):
                yield key, f"{point_text(point)} is in a wall"
            if clearance_m <= 0:
                yield key, f"{point_text(point)} is outside the room ({extent})"
            is_far = math.dist(point, scenario.ap.position_m) > scenario.bound_m + 1e-9
            if is_far and not key.startswith("disturbances"):
                yield key, f"{point_text(point)} is over {limit} from ap.position_m"
    for key, points in filter(itemgetter(1), walked):
        if arc_length(np.array(points))[-1] < 0.5:
            yield key, "the path is shorter than 0.5 m"
        if (met := plan.crossings(points).any(axis=0)).any():
            yield key, f"the path crosses {wall_text(plan.walls_m[met.argmax()])}"
        if plan.furnished.blocks(np.array(points)):
            yield key, "the path runs into furniture"
    if "random" in paths.shapes(walk) and plan.free_m(walk.centre_m)[0] < 0.99 * walk.radius_m:
        yield "walk.radius_m", "a wall stands within a `random` walk's circle; use `roam`"


def _device_faults(scenario: Scenario) -> Faults:
    receivers = scenario.receivers
    count = len(receivers.cards)
    for name, what in ("height_m", "heights"), ("array_deg", "directions"):
        if isinstance(values := getattr(receivers, name), list) and len(values) != count:
            yield ("receivers", name), f"{len(values)} {what} for {count} receivers"
    for m, (place_m, true_m) in enumerate(zip(scenario.placed_m, receivers.positions_m or ())):
        if place_m not in (None, true_m):
            yield ("receivers", "positions_m", m), f"the floor plan has it at {point_text(place_m)}"
    for section in ("ap", "receivers", "body"):
        if np.max(getattr(scenario, section).height_m) >= scenario.room.height_m:
            yield (section, "height_m"), f"is not below the ceiling at {scenario.room.height_m:g} m"
    if receivers.antennas_m and len(set(receivers.antennas_m)) < len(receivers.antennas_m):
        yield ("receivers", "antennas_m"), "two antennas stand in one place"
    range_m = scenario.bound_m
    if not (receivers.positions_m or scenario.floor) and receivers.distance_m[1] > range_m:
        yield ("receivers", "distance_m"), f"reaches beyond solver.max_range_m, {range_m:g} m"
    radio = scenario.radio
    if isinstance(radio.subcarriers, list):
        edge = round(radio.bandwidth_mhz * 1e3 / 2 / radio.subcarrier_spacing_khz)
        if (np.diff(radio.subcarriers) <= 0).any():
            yield ("radio", "subcarriers"), "must increase"
        if np.abs(radio.subcarriers).max() > edge:
            yield ("radio", "subcarriers"), f"must lie within ±{edge} at {radio.bandwidth_mhz} MHz"


def _size_faults(scenario: Scenario) -> Faults:
    walk = scenario.walk
    longest_m = max(paths.length_m(walk, shape) for shape in paths.shapes(walk))
    duration_s = longest_m / walk.speed_m_s + 2 * walk.stand_s + walk.pauses * walk.pause_s
    most = MAX_PACKETS * 30 // max(len(scenario.radio.subcarrier_hz), 30)
    if duration_s > MAX_WALK_S or duration_s * scenario.radio.packet_rate_hz > most:
        limits = f"{MAX_WALK_S:,} s and {most:,} packets"
        yield ("walk",), f"takes {duration_s:,.0f} s; the limits are {limits}"
    if scenario.traffic.start_stagger_s > duration_s / 2:
        yield ("traffic", "start_stagger_s"), f"is more than half of the walk's {duration_s:.0f} s"
