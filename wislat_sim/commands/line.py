"""The command line that repeats a call, for reports."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from wislat_sim.core.schema import Schema

#: The Python arguments whose options have another name.
_OPTIONS = {
    "settings": "set",
    "methods": "method",
    "receivers_m": "receivers",
    "start_m": "start",
    "distances_m": "distance",
}


def _plain(value: Any) -> Any:
    if isinstance(value, Schema):
        return value.model_dump(mode="json", exclude_defaults=True)
    return value.tolist() if hasattr(value, "tolist") else list(value)


def command_line(command: str, *arguments: Any, **options: Any) -> str:
    """The shell command for a call with these arguments, by their names in Python.

    A list repeats its option, a mapping becomes KEY=VALUE pairs, an array becomes numbers between
    commas, True is a flag, and None and False are left out.
    """
    words = ["wislat-sim", command, *map(str, arguments)]
    for name, value in options.items():
        flag = f"--{_OPTIONS.get(name, name).replace('_', '-')}"
        if name == "distances_m" and value is not None:
            value = [f"{m + 1}={_exact(one)}" for m, one in enumerate(value) if not np.isnan(one)]
        elif isinstance(value, np.ndarray):
            value = points_option(value)
        elif isinstance(value, Mapping):
            value = [
                f"{key}={json.dumps(setting, default=_plain)}" for key, setting in value.items()
            ]
        for one in value if isinstance(value, list | tuple) else [value]:
            if isinstance(one, bool):
                words += [flag] * one
            elif one is not None:
                text = str(one)
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return shlex.join(words)


def points_option(values: Any) -> str | None:
    """Numbers or points as the command line takes them."""
    if values is None:
        return None
    rows = np.atleast_2d(values)
    return ";".join(
        "?" if rows.shape[1] == 2 and np.isnan(row).all() else ",".join(map(_exact, row))
        for row in rows
    )


def _exact(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")
