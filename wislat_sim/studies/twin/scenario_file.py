"""A twin as a scenario file, in which each value says where it came from."""

import textwrap
from typing import Any

import yaml

from wislat_sim.simulation.scenario import Scenario
from wislat_sim.studies.twin.fit import TwinFit
from wislat_sim.studies.twin.parameters import BELOW, BESIDE, MARGIN
from wislat_sim.studies.twin.template import Template, document

_WIDTH = 100
_COMMENT_COLUMN = 34
_ORIGINS = {
    "vary": "no wall is known to a wavelength; these override `room`",
    "room": "a box that scatters as the room does, not its true outline",
    "receivers.antennas": "read from the logs",
    "radio": "read from the logs; the carrier may be the dataset's",
    "room.height_m": "clear of the given heights",
    "ap.height_m": "given",
    "receivers.height_m": "given",
    "walk.paths_m": "solved; they take turns",
    "walk.speed_m_s": "from the time that the solved walks took",
    "walk.walker_spread": "from the differences between the walks",
    "solver.max_range_m": "as in the dataset",
    "solver.given": "what the dataset has under `known`",
}


def scenario_text(source: str, template: Template, fit: TwinFit) -> str:
    """The YAML of twin.yaml. `source` says which recordings it was made from."""
    origins = _origins(template, fit)
    data = document(template.values(fit.values)).data
    heading = (
        f"Made by `wislat-sim twin` from {source}. Fitted values reproduce "
        "statistics of the signals; none was chosen by the error of a track or a receiver. A range "
        "is one standard deviation to either side. Keys that are left out have their defaults. "
        "Each trial draws new furniture; with walks_per_layout, walks share it, as `pooled` needs."
    )
    lines = textwrap.wrap(heading, _WIDTH, initial_indent="# ", subsequent_indent="# ")
    for name in Scenario.model_fields:
        value = data.get(name)
        if isinstance(value, dict) and value:
            lines += ["", _commented(f"{name}:", origins.get(name))]
            for key, inner in value.items():
                lines += _entry(f"  {key}:", inner, origins.get(f"{name}.{key}"))
        elif value:
            lines += _entry(f"{name}:", value, origins.get(name))
    return "\n".join(lines) + "\n"


def _origins(template: Template, fit: TwinFit) -> dict[str, str]:
    origins = dict(_ORIGINS)
    for row in fit.parameters.to_dict("records"):
        origins[row["key"]] = "fitted"
        if not isinstance(row["value"], str | bool):
            origins[row["key"]] += f": {row['low']:g} to {row['high']:g}"
            origins[row["key"]] += ", at a bound" * row["at_bound"]
    if MARGIN in fit.values:
        origins["room.x_m"] = f"fitted: {fit.values[MARGIN]:g} m beyond the devices and the walks"
    placed = "solved or known"
    if BESIDE in fit.values:
        placed += "; fitted beside the AP"
    if BELOW in fit.values:
        origins["receivers.height_m"] = "assumed; fitted beside the AP"
    return origins | {"receivers.positions_m": placed} | dict.fromkeys(template.fixed, "set by you")


def _entry(head: str, value: Any, origin: str | None) -> list[str]:
    """The lines of one key; a long value goes below it."""
    if len(line := _commented(f"{head} {_flow(value)}", origin)) <= _WIDTH:
        return [line]
    if not isinstance(value, list | dict):
        return [_commented(head, origin), f"    {_flow(value)}"]
    listed = isinstance(value, list) and isinstance(value[0], list)
    wrapper = textwrap.TextWrapper(_WIDTH, "    - " if listed else " " * 4, " " * 7)
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    lines = [_commented(head, origin)]
    for item in value if listed else [value]:
        lines += wrapper.wrap(_flow(item))
    return lines


def _commented(line: str, comment: str | None) -> str:
    return f"{line:<{_COMMENT_COLUMN}}  # {comment}" if comment else line


def _flow(value: Any) -> str:
    text = yaml.safe_dump(
        [value], default_flow_style=True, width=10**9, sort_keys=False, allow_unicode=True
    )
    return str(text.strip()[1:-1])
