"""Loading a scenario, and refusing an impossible one before any work starts."""

import logging
import math
from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import chain, product
from operator import attrgetter, getitem
from pathlib import Path
from typing import Any

from wislat_sim.core.errors import InputError, nearest
from wislat_sim.files.floor import Faults, include_floor
from wislat_sim.files.model import plain, validate
from wislat_sim.files.yaml_file import SET, Document, read_yaml, split_key
from wislat_sim.simulation.scenario import paths
from wislat_sim.simulation.scenario.faults import faults, material_warnings
from wislat_sim.simulation.scenario.layout import draw_layout
from wislat_sim.simulation.scenario.scene import draw_scene
from wislat_sim.simulation.scenario.schema import MAX_TRIALS, WALL_KEYS, Scenario
from wislat_sim.simulation.scenario.variation import varied_document

MAX_GRID_POINTS = 2000
_NOT_SWEPT = ("format", "name", "trials", "methods", "grid")
_NOT_VARIED = (*_NOT_SWEPT, "seed", "walks_per_layout", "detector")
_NOT_VARIED_SECTIONS = ("vary", "random_room", "tuning")
_TRIED_LAYOUTS = 3
_COUNT = "receivers.count"
_PER_RECEIVER = ("receivers.positions_m", "receivers.height_m", "receivers.array_deg")
_RANGE = "solver.max_range_m"
_DRAWN_WITH_THE_ROOM = ("room.corners_m", "room.inner_walls", "ap.position_m")


def built_in_scenarios() -> dict[str, Path]:
    """The shipped scenarios by name: inside the package once installed, beside it in a checkout."""
    here = Path(__file__).parent
    folder = here / "built_in" if (here / "built_in").is_dir() else here.parents[2] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_scenario(
    source: str | Path | Scenario, settings: Mapping[str, Any] | None = None
) -> Scenario:
    """A checked scenario.

    Args:
        source: a YAML file or a floor plan's, the name of a built-in scenario, or a loaded one.
        settings: values by dotted key that replace its own, such as {"walk.speed_m_s": 1.2}.

    Raises:
        InputError: if a key is unknown or the scene is impossible. It names the line and the key.
    """
    document = _document(source)
    for key, value in (settings or {}).items():
        value = plain(value)
        grid = document.data.get("grid")
        if isinstance(vary := document.data.get("vary"), dict):  # a value that is set is not drawn
            for drawn in [name for name in vary if _within(name, key.removeprefix("grid."))]:
                del vary[drawn]
        if isinstance(grid, dict):  # one value replaces the sweep over that key
            grid.pop(key, None)
        section, _, inner = key.partition(".")
        is_nested = section in ("grid", "vary") and inner
        document = document.with_value((section, inner) if is_nested else key, value, SET)
        include_floor(document, (), Path())
    if _COUNT in (settings or {}):
        document = _first_receivers(document)
    scenario = validate(Scenario, document)
    _check_floor(document, scenario, settings or {})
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
    try:
        warnings = dict.fromkeys(
            warning
            for _, point in _points(document, scenario)
            for drawn in _checked(point)
            for warning in material_warnings(drawn)
        )
    except InputError as error:
        stated = "max_range_m" in scenario.solver.model_fields_set or _RANGE in scenario.grid
        if stated or _RANGE not in str(error):
            raise
        across_m = math.ceil(math.dist(*scenario.room.plan.bounds_m))
        return load_scenario(source, {**(settings or {}), _RANGE: min(across_m, 1000)})
    # A scenario that is loaded again has had its warnings, unless the settings bear on them.
    sections = {key.split(".")[0] for key in settings or {}}
    if not isinstance(source, Scenario) or sections & {"radio", "room", "vary", "grid"}:
        for warning in warnings:
            logging.getLogger("wislat_sim").warning("%s", warning)
    return scenario


def grid_points(scenario: Scenario) -> list[tuple[dict[str, Any], Scenario]]:
    """Each combination of the grid's values, and the scenario that has them."""
    return [
        (values, validate(Scenario, point))
        for values, point in _points(_document(scenario), scenario)
    ]


def _check_floor(document: Document, scenario: Scenario, settings: Mapping[str, Any]) -> None:
    """Refuse the keys that a floor plan would override."""
    if not scenario.floor:
        return
    unplanned = validate(Scenario, document.with_value("floor", None, ""))
    replanned = any(_within(key, "floor") for key in settings)
    for key in ("random_room", "ap.position_m", *(f"room.{name}" for name in WALL_KEYS)):
        value, default = attrgetter(key)(unplanned), attrgetter(key)(Scenario())
        differs = value not in (default, key != "random_room" and attrgetter(key)(scenario))
        if (differs and not replanned) or key in (*scenario.grid, *scenario.vary):
            place = document.place(tuple(key.split(".")))
            raise InputError(f"{place}: the floor plan gives this; change the keys under `floor`")


def _within(key: str, section: str) -> bool:
    """Whether a dotted key is this one, or lies under it."""
    return f"{key}.".startswith(f"{section}.")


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
    if key in scenario.vary:
        return "`vary` draws that key"
    if scenario.random_room and key in (*_DRAWN_WITH_THE_ROOM, "room.x_m", "room.y_m"):
        return "random_room draws the room"
    outlined = scenario.room.corners_m and "room.corners_m" not in (*scenario.grid, *scenario.vary)
    if outlined and key in ("room.x_m", "room.y_m"):
        return "room.corners_m replaces the box"
    drawing = ("receivers.distance_m", "receivers.separation_m")
    if (
        scenario.receivers.positions_m
        and "receivers.positions_m" not in scenario.grid
        and key in drawing
    ):
        return "receivers.positions_m fixes the receivers"
    return None


def floor_file(source: str | Path | Scenario) -> Path | None:
    """The file of this name, if it is a floor plan and not a scenario."""
    if isinstance(source, Scenario):
        return None
    return path if _is_floor(read_yaml(path := _path(source))) else None


def _is_floor(document: Document) -> bool:
    return bool({"corners_m", "ap_m"} & set(document.data))


def _path(source: str | Path) -> Path:
    if not isinstance(source, str | Path):
        raise InputError(
            "a scenario is a file or a built-in name; to change its keys, pass `settings`"
        )
    path = Path(source)
    built_in = built_in_scenarios()
    if str(source).lower() in built_in and not path.is_file():
        return built_in[str(source).lower()]
    if str(source) == path.stem and not path.exists():
        raise InputError(
            f"{source}: no such file or built-in scenario. {nearest(str(source), built_in)}"
        )
    return path


def _document(source: str | Path | Scenario) -> Document:
    if isinstance(source, Scenario):
        return Document(source.name, source.model_dump(mode="json"))
    path = _path(source)
    document = read_yaml(path)
    if "sites" in document.data:
        raise InputError(f"{path}: this is a dataset, not a scenario; use `evaluate` or `solve`")
    if _is_floor(document):  # it stands for the scenario that says nothing else
        lines = {("floor", *key): line for key, line in document.origins.items()}
        document = Document(document.name, {"floor": document.data}, lines)
    include_floor(document, (), path.parent)
    document.data.setdefault("name", path.stem)
    return document


def _points(document: Document, scenario: Scenario) -> Iterator[tuple[dict[str, Any], Document]]:
    base = Document(document.name, document.data | {"grid": {}}, document.origins)
    for combination in product(*scenario.grid.values()):
        point = base
        values = dict(zip(scenario.grid, combination))
        for key, value in values.items():
            origin = document.origins.get(("grid", key), document.origins.get(("grid",)))
            point = point.with_value(key, value, origin or "in the grid")
        yield values, _first_receivers(point) if _COUNT in values else point


def _first_receivers(document: Document) -> Document:
    """With every list that has an entry per receiver cut to the first `receivers.count`."""
    scenario = validate(Scenario, document)
    count = scenario.receivers.count
    if (given := len(scenario.receivers.positions_m or range(count))) < count:
        place = document.place(split_key(_COUNT))
        raise InputError(f"{place}: {count} receivers, but receivers.positions_m has only {given}")
    for key in _PER_RECEIVER + ("floor.receivers_m",) * bool(scenario.floor):
        if isinstance(values := attrgetter(key)(scenario), list) and len(values) > count:
            document = document.with_value(key, plain(values[:count]), f"cut to {_COUNT}")
    return document


def _checked(point: Document) -> list[Scenario]:
    """A grid point's scenario or, if it varies, a few of its layouts and the ends of each draw."""
    scenario = validate(Scenario, point)
    _check_draws(point, scenario)
    layouts = [point]
    if scenario.vary or scenario.random_room:
        drawn = (varied_document(scenario, layout).data for layout in range(_TRIED_LAYOUTS))
        layouts = [Document(point.name, data, point.origins) for data in drawn]
    checked = []
    for document in layouts:
        checked.append(validate(Scenario, document))
        for key_path, cause in chain(faults(checked[-1]), _drawing_faults(checked[-1])):
            raise InputError(f"{point.place(key_path)}: {cause}")
    for key, draw in scenario.vary.items():
        for value in draw.between or draw.one_of or ():
            checked.append(validate(Scenario, layouts[0].with_value(key, value, "under vary")))
            for key_path, cause in faults(checked[-1]):
                place = Document(point.name, {}).place(key_path).removeprefix(point.name)
                raise InputError(f"{point.place(('vary', key))}: with {value}{place}: {cause}")
    return checked


def _check_draws(point: Document, scenario: Scenario) -> None:
    """Refuse what `vary` cannot draw, and what `random_room` would overwrite."""
    for key, draw in scenario.vary.items():
        place = point.place(("vary", key))
        if key in _NOT_VARIED or key.startswith(_NOT_VARIED_SECTIONS):
            raise InputError(f"{place}: cannot vary between layouts")
        origin = point.origins.get(("vary", key), "under vary")
        for value in draw.between or draw.one_of or ():
            end: Any = validate(Scenario, point.with_value(key, value, origin)).model_dump()
            if draw.between and isinstance(reduce(getitem, split_key(key), end), int):
                raise InputError(f"{place}: takes whole numbers; list them with `one_of`")
    for key in _DRAWN_WITH_THE_ROOM if scenario.random_room else ():
        if key in scenario.vary or attrgetter(key)(scenario) != attrgetter(key)(Scenario()):
            where = ("vary", key) if key in scenario.vary else tuple(key.split("."))
            raise InputError(f"{point.place(where)}: random_room draws this; leave out one of them")


def _drawing_faults(scenario: Scenario) -> Faults:
    """What shows only when the devices are placed, and a walk is fitted between them."""
    try:
        draw_layout(scenario, 0)
    except InputError as error:
        yield ("receivers",), str(error)
    if set(paths.shapes(scenario.walk)) & set(paths.ROAMING):
        short = scenario.walk.model_copy(update={"shape": "roam", "length_m": 3, "laps": 1})
        try:
            draw_scene(scenario.model_copy(update={"walk": short}), 0)
        except InputError as error:
            yield ("walk", "shape"), str(error)
