"""Every number that decides a result, in one frozen value.

Some keys of earlier releases no longer decide anything. Such a key is accepted, can be read as an
attribute, and is warned of if it is not at its released default.
"""

import json
import logging
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pydantic import model_validator

from wislat_sim.core.schema import Schema
from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.slat.settings import SolverSettings

#: The keys and defaults that only the first solutions of format 2 record.
_EARLIER = json.loads(Path(__file__).with_name("earlier_tuning.json").read_text())
#: Every key that a release had, with its latest default.
_RELEASED = _EARLIER | json.loads(Path(__file__).with_name("released_tuning.json").read_text())


def without_retired(values: Any, section: type[Schema] | None, prefix: str = "") -> Any:
    """Nested settings less their retired keys. Keys that never existed stay, to be refused.

    Args:
        section: the schema of the values. None: the whole section is retired.
        prefix: the section's dotted key, with a dot at its end.
    """
    if not isinstance(values, dict):
        return values
    fields = section.model_fields if section else {}
    kept = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        if name in fields:
            inner = fields[name].default
            is_section = isinstance(inner, Schema)
            kept[name] = without_retired(value, type(inner), f"{key}.") if is_section else value
        elif key in _RELEASED:
            if value not in (_RELEASED[key], _EARLIER.get(key, _RELEASED[key])):
                _warn_once(key)
        elif not _names_under(f"{key}."):
            kept[name] = value
        elif isinstance(value, dict) and (unknown := without_retired(value, None, f"{key}.")):
            kept[name] = unknown
    return kept


def add_retired_attributes(section: type[Schema], prefix: str = "") -> None:
    """Let each retired key of a section, and of those within it, read as its released default."""
    for name in _names_under(prefix):
        field = section.model_fields.get(name)
        if field is None:
            setattr(section, name, _released(prefix + name))
        elif isinstance(field.default, Schema):
            add_retired_attributes(type(field.default), f"{prefix}{name}.")


def _names_under(prefix: str) -> set[str]:
    return {key.removeprefix(prefix).split(".")[0] for key in _RELEASED if key.startswith(prefix)}


def _released(key: str) -> Any:
    if key in _RELEASED:
        return _RELEASED[key]
    return SimpleNamespace(**{name: _released(f"{key}.{name}") for name in _names_under(f"{key}.")})


@cache
def _warn_once(key: str) -> None:
    text = f"tuning.{key} has no effect any more; `wislat-sim init tuning` lists the settings"
    logging.getLogger("wislat_sim").warning("%s", text, extra={"code": "setting-retired"})


class Tuning(SolverSettings):
    """Settings of the detectors and the solvers. The defaults give the published results."""

    detector: DetectorSettings = DetectorSettings()

    @model_validator(mode="before")
    @classmethod
    def _accept_retired(cls, values: Any) -> Any:
        return without_retired(values, cls)


add_retired_attributes(Tuning)
