"""The command line that repeats a call, for reports."""

import json
import shlex
from pathlib import Path
from typing import Any

from wislat_sim.frozen import Model


def _plain(value: Any) -> Any:
    if isinstance(value, Model):
        return value.model_dump(mode="json", exclude_defaults=True)
    return value.tolist() if hasattr(value, "tolist") else list(value)


def command_line(command: str, *arguments: Any, **options: Any) -> str:
    """A list repeats its option, a dict becomes KEY=VALUE pairs, and None is left out."""
    words = ["wislat-sim", command, *map(str, arguments)]
    for name, value in options.items():
        if isinstance(value, dict):
            value = [
                f"{key}={json.dumps(setting, default=_plain)}" for key, setting in value.items()
            ]
        for one in value if isinstance(value, list | tuple) else [value]:
            if one is not None:
                text = str(one if isinstance(one, str | Path | int | float) else one.name)
                flag = f"--{name.replace('_', '-')}"
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return shlex.join(words)
