"""What a scenario draws anew for each layout: the keys under `vary`, and the room itself."""

from typing import Any

import numpy as np

from wislat_sim.core.floor import FloorPlan
from wislat_sim.files.model import Document, validate
from wislat_sim.simulation.scenario.faults import faults
from wislat_sim.simulation.scenario.schema import RandomRoom, Scenario
from wislat_sim.simulation.scenario.streams import stream

_PARTITIONS = ("plasterboard", "plasterboard", "glass", "wood", "brick")
#: A room is at most this many times as long as it is wide.
_ELONGATION = 2.2
_DOOR_M = 1.6


def layout_scenario(scenario: Scenario, layout: int) -> Scenario:
    """The scenario of one layout, with nothing left to vary. An impossible draw is refused."""
    if not scenario.vary and scenario.random_room is None:
        return scenario
    document = varied_document(scenario, layout)
    drawn = validate(Scenario, document)
    document.refuse((key, f"{cause}, as drawn for layout {layout}") for key, cause in faults(drawn))
    return drawn


def varied_document(scenario: Scenario, layout: int) -> Document:
    """The same, before it is checked."""
    rng = stream(scenario, "variation", layout)
    fixed = scenario.model_dump(mode="json", exclude={"vary", "random_room", "grid", "tuning"})
    document = Document(scenario.name, fixed | {"tuning": scenario.tuning})
    for (key, draw), child in zip(scenario.vary.items(), rng.spawn(len(scenario.vary))):
        choices = draw.one_of
        value = choices[child.integers(len(choices))] if choices else child.uniform(*draw.ends)
        document = document.with_value(key, value, "under vary")
    if scenario.random_room is not None:
        room = _draw_room(scenario.random_room, rng)
        plan = scenario.room.model_validate(room).plan
        document.data["room"] |= room
        document.data["ap"]["position_m"] = _draw_ap(plan, scenario.random_room, rng)
    return document


def _draw_room(choice: RandomRoom, rng: np.random.Generator) -> dict[str, Any]:
    """The keys `corners_m` and `inner_walls`."""
    shortest, longest = choice.side_m
    x = rng.uniform(shortest, longest)
    y = rng.uniform(max(shortest, x / _ELONGATION), min(longest, x * _ELONGATION))
    x, y = max(x, y), min(x, y)
    plan = choice.plans[rng.integers(len(choice.plans))]
    corners = [(0, 0), (x, 0), (x, y), (0, y)]
    inner_walls = []
    if plan == "l_shape":
        notch_x, notch_y = rng.uniform(0.55, 0.75, 2) * (x, y)
        corners[2:3] = [(x, notch_y), (notch_x, notch_y), (notch_x, y)]
    elif plan == "slanted":
        corners[2:] = [(x * rng.uniform(0.7, 0.95), y), (0, y * rng.uniform(0.7, 0.95))]
    elif plan == "partitioned":
        at = round(x * rng.uniform(0.3, 0.7), 3)
        depth = min(y * rng.uniform(0.3, 0.6), y - _DOOR_M)
        material = _PARTITIONS[rng.integers(len(_PARTITIONS))]
        inner_walls = [{"from_m": (at, 0), "to_m": (at, round(depth, 3)), "material": material}]
    return {"corners_m": np.round(corners, 3).tolist(), "inner_walls": inner_walls}


def _draw_ap(plan: FloorPlan, choice: RandomRoom, rng: np.random.Generator) -> list[float]:
    """A place beside a wall or, with the chosen probability, well inside the room."""
    places_m = rng.uniform(plan.bounds_m[0], plan.bounds_m[1], (400, 2))
    clearance_m = plan.clearance_m(places_m)
    if rng.random() < choice.central_ap_share:
        suitable = clearance_m > 0.8 * clearance_m.max()
    else:
        suitable = (clearance_m > 0.2) & (clearance_m < 1.0)
    return [round(float(value), 3) for value in places_m[suitable.argmax()]]
