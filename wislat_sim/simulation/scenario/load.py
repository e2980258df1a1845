"""Loading a scenario, and refusing an impossible one before any work starts."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from itertools import chain, product
from operator import attrgetter, getitem
from pathlib import Path
from typing import Any

from wislat_sim.core.errors import InputError, nearest, require
from wislat_sim.files.floor import include_floor
from wislat_sim.files.model import Document, Faults, split_key, validate
from wislat_sim.files.yaml_file import read_yaml
from wislat_sim.simulation.scenario import paths
from wislat_sim.simulation.scenario.faults import faults, material_warnings
from wislat_sim.simulation.scenario.layout import draw_layout
from wislat_sim.simulation.scenario.scene import draw_scene
from wislat_sim.simulation.scenario.schema import MAX_TRIALS, Scenario
from wislat_sim.simulation.scenario.variation import varied_document

MAX_GRID_POINTS = 2000
_NOT_SWEPT = ("format", "name", "trials", "methods", "grid")
_NOT_VARIED = (*_NOT_SWEPT, "seed", "walks_per_layout", "detector", "vary", "random_room", "tuning")
_TRIED_LAYOUTS = 3
_COUNT = "receivers.count"
_PER_RECEIVER = ("receivers.positions_m", "receivers.height_m", "receivers.array_deg")
_RANGE = "solver.max_range_m"
_BOX = ("room.x_m", "room.y_m")
_OUTLINE = ("room.corners_m", "room.inner_walls", "ap.position_m")
_RADIO = ("impairments", "traffic", "disturbances", "detector", "tuning.detector")
#: A key that has a value, and the keys that it leaves without effect.
_OVERRIDES = {
    "floor": (*_OUTLINE, *_BOX, "room.walls", "random_room"),
    "random_room": (*_OUTLINE, *_BOX),
    "room.corners_m": _BOX,
    "receivers.positions_m": ("receivers.distance_m", "receivers.separation_m"),
    "doppler_only": (*_RADIO, "radio.packet_rate_hz", "radio.bandwidth_mhz"),
}
#: With these, such a key may not be given at all. With the others, it may only not be swept.
_CONTRADICTIONS = {
    "floor": "the floor plan gives this; change the keys under `floor`",
    "random_room": "random_room draws this; leave out one of them",
}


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
    settings = settings or {}
    sections = {key.split(".")[0] for key in settings}
    document = reduce(_with_setting, settings.items(), _document(source))
    document = _first_receivers(document) if _COUNT in settings else document
    scenario = validate(Scenario, document)
    stated = validate(Scenario, document.with_value("floor", None)) if scenario.floor else scenario
    document.refuse(_overridden(scenario, None if "floor" in sections else stated))
    document.refuse(_grid_faults(scenario))
    try:
        drawn = (one for _, point in _points(document, scenario) for one in _checked(point))
        warnings = dict.fromkeys(chain.from_iterable(map(material_warnings, drawn)))
    except InputError as error:
        has_range = "max_range_m" in scenario.solver.model_fields_set or _RANGE in scenario.grid
        if has_range or _RANGE not in str(error):
            raise
        across_m = math.ceil(math.dist(*scenario.room.plan.bounds_m))
        return load_scenario(source, {**settings, _RANGE: min(across_m, 1000)})
    # A scenario that is loaded again has had its warnings, unless the settings bear on them.
    if not isinstance(source, Scenario) or sections & {"radio", "room", "vary", "grid"}:
        for warning in warnings:
            logging.getLogger("wislat_sim").warning("%s", warning, extra={"code": warning.code})
    return scenario


def grid_points(scenario: Scenario) -> list[tuple[dict[str, Any], Scenario]]:
    """Each combination of the grid's values, and the scenario that has them."""
    points = _points(_document(scenario), scenario)
    return [(values, validate(Scenario, point)) for values, point in points]


def floor_file(source: str | Path | Scenario) -> Path | None:
    """The file of this name, if it is a floor plan and not a scenario."""
    path = None if isinstance(source, Scenario) else _path(source)
    return path if path and _is_floor(read_yaml(path)) else None


def _is_floor(document: Document) -> bool:
    return bool({"corners_m", "ap_m"} & set(document.data))


def _path(source: str | Path) -> Path:
    usage = "a scenario is a file or a built-in name; to change its keys, pass `settings`"
    require(isinstance(source, str | Path), usage)
    path, name, built_in = Path(source), str(source), built_in_scenarios()
    if name.lower() in built_in and not path.is_file():
        return built_in[name.lower()]
    if name == path.stem and not path.exists():
        raise InputError(f"{name}: no such file or built-in scenario. {nearest(name, built_in)}")
    return path


def _document(source: str | Path | Scenario) -> Document:
    if isinstance(source, Scenario):
        return Document(source.name, source.model_dump(mode="json"))
    document = read_yaml(path := _path(source))
    require("sites" not in document.data, f"{path}: this is a dataset; use `evaluate` or `solve`")
    if _is_floor(document):  # it stands for the scenario that says nothing else
        lines = {("floor", *key): line for key, line in document.origins.items()}
        document = Document(document.name, {"floor": document.data}, lines)
    include_floor(document, (), path.parent)
    document.data.setdefault("name", path.stem)
    return document


def _with_setting(document: Document, setting: tuple[str, Any]) -> Document:
    """A key that is set is neither drawn nor swept any more."""
    key, value = setting
    if isinstance(vary := document.data.get("vary"), dict):
        for drawn in [name for name in vary if _is_under(name, [key.removeprefix("grid.")])]:
            del vary[drawn]
    if isinstance(grid := document.data.get("grid"), dict):
        grid.pop(key, None)
    section, _, inner = key.partition(".")
    is_nested = section in ("grid", "vary") and inner
    document = document.with_value((section, inner) if is_nested else key, value)
    include_floor(document, (), Path())
    return document


def _is_under(key: str, sections: Any) -> bool:
    """Whether a dotted key is one of these, or lies under one."""
    return any(f"{key}.".startswith(f"{section}.") for section in sections)


def _overridden(scenario: Scenario, stated: Scenario | None) -> Faults:
    """Keys that another overrides. `stated` is the scenario as written, without its floor plan."""
    for master, keys in _OVERRIDES.items():
        if not attrgetter(master)(scenario) or master in scenario.grid | scenario.vary:
            continue
        cause = _CONTRADICTIONS.get(master)
        for key in (key for key in scenario.grid if _is_under(key, keys)):
            yield ("grid", key), cause or f"would change nothing, because of `{master}`"
        for key in (key for key in keys if cause and key not in _BOX):
            value, default, used = map(attrgetter(key), (stated or scenario, Scenario(), scenario))
            is_the_plans = master == "floor" and key != "random_room" and value == used
            if key in scenario.vary or (value != default and not is_the_plans):
                yield ("vary", key) if key in scenario.vary else key, str(cause)


def _grid_faults(scenario: Scenario) -> Faults:
    size = math.prod(map(len, scenario.grid.values()))
    if size > MAX_GRID_POINTS or size * scenario.trials > MAX_TRIALS:
        limits = f"the limits are {MAX_GRID_POINTS:,} points and {MAX_TRIALS:,} trials in all"
        yield "grid", f"{size:,} points of {scenario.trials:,} trials; {limits}"
    for key, values in scenario.grid.items():
        if key in _NOT_SWEPT or key in scenario.vary:
            yield ("grid", key), "cannot be swept" + ", as `vary` draws it" * (key in scenario.vary)
        if any(value in values[:k] for k, value in enumerate(values)):
            yield ("grid", key), "holds a value twice"


def _points(document: Document, scenario: Scenario) -> Iterator[tuple[dict[str, Any], Document]]:
    for combination in product(*scenario.grid.values()):
        point = document.with_value("grid", {})
        values = dict(zip(scenario.grid, combination))
        for key, value in values.items():
            point = point.with_value(key, value, document.origin(("grid", key)))
        yield values, _first_receivers(point) if _COUNT in values else point


def _first_receivers(document: Document) -> Document:
    """With every list that has an entry per receiver cut to the first `receivers.count`."""
    scenario = validate(Scenario, document)
    count, given = scenario.receivers.count, len(scenario.receivers.cards)
    if given < count:
        raise document.error(_COUNT, f"{count} receivers, but {_PER_RECEIVER[0]} has only {given}")
    for key in _PER_RECEIVER + ("floor.receivers_m",) * bool(scenario.floor):
        if isinstance(values := attrgetter(key)(scenario), list) and len(values) > count:
            document = document.with_value(key, values[:count], f"cut to {_COUNT}")
    return document


def _checked(point: Document) -> Iterator[Scenario]:
    """A grid point's scenario or, if it varies, a few of its layouts and the ends of each draw."""
    scenario = validate(Scenario, point)
    point.refuse(_vary_faults(scenario))
    origins = point.origins | {split_key(key): point.origin(("vary", key)) for key in scenario.vary}
    for layout in reversed(range(_TRIED_LAYOUTS if scenario.vary or scenario.random_room else 1)):
        document = Document(point.name, varied_document(scenario, layout).data, origins)
        yield (drawn := validate(Scenario, document))
        document.refuse(chain(faults(drawn), _drawing_faults(drawn)))
    for key, value in ((key, value) for key, draw in scenario.vary.items() for value in draw.ends):
        end = document.with_value(key, value, point.origin(("vary", key)))
        yield (drawn := validate(Scenario, end))
        point.refuse((("vary", key), f"with {value}: {cause}") for _, cause in faults(drawn))


def _vary_faults(scenario: Scenario) -> Faults:
    values: Any = scenario.model_dump()
    for key, draw in scenario.vary.items():
        if _is_under(key, _NOT_VARIED):
            yield ("vary", key), "cannot vary between layouts"
        with suppress(LookupError, TypeError):  # the schema refuses a key that it does not have
            if draw.between and isinstance(reduce(getitem, split_key(key), values), int):
                yield ("vary", key), "takes whole numbers; list them with `one_of`"


def _drawing_faults(scenario: Scenario) -> Faults:
    """What shows only when the devices are placed, and a walk is fitted between them."""
    key = "receivers"
    try:
        draw_layout(scenario, 0)
        key = "walk.shape"
        if set(paths.shapes(scenario.walk)) & set(paths.ROAMING):
            short = scenario.walk.model_copy(update={"shape": "roam", "length_m": 3, "laps": 1})
            draw_scene(scenario.model_copy(update={"walk": short}), 0)
    except InputError as error:
        yield key, str(error)
