"""The command line that repeats a call, for reports. `--help` imports this, so it stays light."""

import json
import math
import shlex
from collections.abc import Mapping
from typing import Any

#: The Python arguments whose options have another name.
_OPTIONS = {
    "settings": "set",
    "methods": "method",
    "receivers_m": "receivers",
    "start_m": "start",
    "distances_m": "distance",
    "as_json": "json",
}


def flag(name: str) -> str:
    """The option for an argument of a Python function."""
    return f"--{_OPTIONS.get(name, name).replace('_', '-')}"


def command_line(command: str, *arguments: Any, **options: Any) -> str:
    """The shell command for a call with these arguments, by their names in Python.

    A list repeats its option, a mapping becomes KEY=VALUE pairs, an array becomes numbers between
    commas, True is a flag, and None and False are left out.
    """
    words = ["wislat-sim", command, *map(str, arguments)]
    for name, value in options.items():
        if name == "distances_m" and value is not None:
            value = {m: float(one) for m, one in enumerate(value, 1) if not math.isnan(one)}
        if isinstance(value, Mapping):
            value = [f"{key}={json.dumps(one, default=_plain)}" for key, one in value.items()]
        elif getattr(value, "ndim", 0):
            value = points_option(value)
        for one in value if isinstance(value, list | tuple) else [value]:
            if isinstance(one, bool):
                words += [flag(name)] * one
            elif one is not None:
                text = str(one)
                words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return shlex.join(words)


def points_option(values: Any) -> str | None:
    """Numbers or points as the command line takes them, each so that it reads back the same."""
    import numpy as np

    if values is None:
        return None
    rows = np.atleast_2d(np.asarray(values, dtype=float)).tolist()
    texts = (",".join(repr(number).removesuffix(".0") for number in row) for row in rows)
    return ";".join("?" if text == "nan,nan" else text for text in texts)


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_defaults=True)
    return value.tolist() if hasattr(value, "tolist") else list(value)
