"""Drawing where a site's receivers, their antennas and the furniture stand."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.floor import FloorPlan
from wislat_sim.files.floor import Furniture
from wislat_sim.simulation.scenario import paths
from wislat_sim.simulation.scenario.materials import MATERIALS
from wislat_sim.simulation.scenario.schema import Scenario
from wislat_sim.simulation.scenario.streams import stream

WALL_CLEARANCE_M = 0.3
PATH_CLEARANCE_M = 0.4
#: Furniture stands within this depth of a wall, this far from devices and walks, and this high.
_FURNITURE_DEPTH_M = 1.0
_FURNITURE_CLEARANCE_M = 0.7
_FURNITURE_HEIGHT_M = (0.3, 1.8)
_DEVICE_MARGIN_M = 0.1
_DOOR_CLEARANCE_M = 1.2


@dataclass(frozen=True, eq=False)
class Layout:
    """Where things stand, in the room's coordinates.

    Attributes:
        ap_m: (3,); receivers_m: (receivers, 3); clutter_m: (scatterers, 3).
        clutter_rcs_m2: (scatterers,) radar cross-sections.
        antennas_m: (receivers, antennas, 3).
    """

    plan: FloorPlan
    ap_m: Array
    receivers_m: Array
    antennas_m: Array
    clutter_m: Array
    clutter_phase_rad: Array
    clutter_rcs_m2: Array

    @property
    def baselines_m(self) -> Array:
        """(receivers, antennas - 1, 2) from each antenna to the next."""
        return np.diff(self.antennas_m[..., :2], axis=1)


def draw_layout(scenario: Scenario, index: int) -> Layout:
    """One placement of the receivers and the furniture, for a scenario with nothing to vary."""
    furniture, arrays, placing, raising = stream(scenario, "layout", index).spawn(4)
    plan = scenario.drawn_floor.plan
    receivers = scenario.receivers
    places_m = np.array(receivers.positions_m or _place(scenario, plan, placing))
    heights_m = receivers.height_m + receivers.height_spread_m * raising.uniform(
        -1, 1, len(places_m)
    )
    if receivers.height_spread_m:
        heights_m = heights_m.clip(_DEVICE_MARGIN_M, scenario.room.height_m - _DEVICE_MARGIN_M)
    receivers_m = np.column_stack([places_m, heights_m])

    floor_m = _place_clutter(scenario, plan, places_m, furniture)
    ap_m = np.array([*scenario.ap.position_m, scenario.ap.height_m])
    clutter_m = np.column_stack([floor_m, furniture.uniform(*_FURNITURE_HEIGHT_M, len(floor_m))])
    rcs_m2 = [scenario.room.clutter_rcs_m2] * len(clutter_m)
    for piece in scenario.drawn_floor.furniture:
        point_m, section_m2 = _scatterer(piece, scenario.radio.carrier_ghz * 1e9, furniture)
        nearest_m = np.linalg.norm(np.vstack([ap_m, receivers_m]) - point_m, axis=1).min()
        clutter_m = np.vstack([clutter_m, point_m])
        rcs_m2.append(min(section_m2, np.pi * nearest_m**2))  # a near device lights only a part
    return Layout(
        plan,
        ap_m,
        receivers_m,
        receivers_m[:, None] + _antenna_offsets_m(scenario, len(places_m), arrays),
        clutter_m,
        furniture.uniform(0, 2 * np.pi, len(clutter_m)),
        np.array(rcs_m2),
    )


def _scatterer(
    piece: Furniture, carrier_hz: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """A point (3,) near a piece's middle, and its radar cross-section in m².

    Over all directions, that of a convex body is its reflectance times a quarter of its surface.
    """
    x, y, z = *piece.size_m, piece.height_m
    point_m = np.r_[piece.centre_m, z / 2] + min(x, y, z) * rng.uniform(-0.25, 0.25, 3)
    return point_m, MATERIALS[piece.material].reflectance(carrier_hz) * (x * y + y * z + z * x) / 2


def _antenna_offsets_m(scenario: Scenario, count: int, rng: np.random.Generator) -> Array:
    """(receivers, antennas, 3) from each receiver's position."""
    receivers = scenario.receivers
    if receivers.antennas_m is None or receivers.most_antennas == 1:
        wavelength_m = LIGHT_SPEED_M_S / (scenario.radio.carrier_ghz * 1e9)
        row = np.arange(receivers.most_antennas) - (receivers.most_antennas - 1) / 2
        array_m = row * receivers.spacing_wavelengths * wavelength_m + 0j
    else:
        array_m = np.array(receivers.antennas_m) @ [1, 1j]
    turn_rad = rng.uniform(0, np.pi, count)
    if receivers.array_deg is not None:
        turn_rad = np.broadcast_to(np.radians(receivers.array_deg), count)
    turned_m = np.exp(1j * turn_rad)[:, None] * array_m
    return np.stack([turned_m.real, turned_m.imag, 0 * turned_m.real], axis=2)


def _free_places(
    scenario: Scenario,
    plan: FloorPlan,
    rng: np.random.Generator,
    clearance_m: float,
    reach_m: float = np.inf,
) -> Iterator[Array]:
    """(points, 2) random places within reach of the AP, clear of walls, doors and fixed paths.

    It gives the first few, which are mostly enough, and then all.
    """
    walk = scenario.walk
    ap_m = np.array(scenario.ap.position_m)
    low_m = np.maximum(plan.bounds_m[0] + WALL_CLEARANCE_M, ap_m - reach_m)
    high_m = np.minimum(plan.bounds_m[1] - WALL_CLEARANCE_M, ap_m + reach_m)
    drawn_m = low_m + (high_m - low_m) * rng.random((1000, 2))
    for places_m in drawn_m[:100], drawn_m:
        if scenario.room.corners_m or scenario.room.inner_walls:
            places_m = places_m[plan.free_m(places_m) >= WALL_CLEARANCE_M]
        for wall in scenario.room.inner_walls:
            for door_m in wall.doors_m:
                places_m = _clear_of(places_m, [wall.at_m(np.mean(door_m))], _DOOR_CLEARANCE_M)
        for shape in paths.fixed_shapes(walk):
            lap_m = paths.outline(walk, shape)
            spacing_m = max(0.2, paths.length_m(walk, shape) / walk.laps / 1000)
            places_m = _clear_of(places_m, paths.evenly_spaced(lap_m, spacing_m), clearance_m)
        yield places_m


def _clear_of(places_m: Array, others_m: ArrayLike, clearance_m: float) -> Array:
    """Those of the places (points, 2) that are farther than this from all others (points, 2)."""
    return places_m[cdist(others_m, places_m).min(axis=0) > clearance_m]


def _place_clutter(
    scenario: Scenario, plan: FloorPlan, receivers_m: Array, rng: np.random.Generator
) -> Array:
    """(pieces, 2) clear of the AP and the receivers (receivers, 2), by the walls if they fit."""
    count = scenario.room.clutter
    if not count:
        return np.empty((0, 2))
    for free_m in _free_places(scenario, plan, rng, _FURNITURE_CLEARANCE_M):
        free_m = _clear_of(free_m, [*receivers_m, scenario.ap.position_m], _FURNITURE_CLEARANCE_M)
        in_the_open = plan.clearance_m(free_m) > _FURNITURE_DEPTH_M
        if (~in_the_open).sum() >= count:
            break
    return free_m[np.argsort(in_the_open, kind="stable")[:count]]


def _place(scenario: Scenario, plan: FloorPlan, rng: np.random.Generator) -> list[Array]:
    """The receivers that the floor plan places, and the others drawn."""
    receivers = scenario.receivers
    near_m, far_m = np.minimum(receivers.distance_m, scenario.bound_m)
    draws = (_free_places(scenario, plan, rng, PATH_CLEARANCE_M, far_m + 0.01) for _ in range(200))
    for free_m in chain.from_iterable(draws):
        distance_m = np.linalg.norm(free_m - scenario.ap.position_m, axis=1)
        free_m = free_m[(distance_m >= near_m - 0.01) & (distance_m <= far_m + 0.01)]
        if receivers.by_walls_m is not None:
            free_m = free_m[plan.clearance_m(free_m) <= receivers.by_walls_m]
        chosen: list[Any] = scenario.placed_m
        for m in sorted(range(receivers.count), key=lambda m: chosen[m] is None):
            if chosen[m] is None and not len(free_m):
                break
            chosen[m] = chosen[m] or free_m[0]
            free_m = _clear_of(free_m, [chosen[m]], receivers.separation_m)
        else:
            return chosen
    raise InputError(
        f"no room for {receivers.count} receivers {near_m:g} to {far_m:g} m from the AP, "
        f"{receivers.separation_m:g} m apart and clear of the walls and the walk"
    )
