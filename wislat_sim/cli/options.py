"""Options that several commands share, and the parsing of their values."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperGroup

from wislat_sim.core.errors import InputError

_METHODS = (
    "coarse, paper, joint, pooled, live, averaged, paper_printed, control, or your own as "
    "module:function."
)
_DETECTORS = "learned (the default), ridge, paper, a file from `train`, or module:function."
_SEVERAL = "Repeat it to compare several, and put NAME= in front to name one."

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A YAML file, or a built-in name such as circle.")
]
Trials = Annotated[int | None, Option(metavar="N", help="Number of walks to simulate.")]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of every random draw.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key, as walk.laps=2; sweep one, as grid.walk.laps=[1,2]. Repeatable.",
    ),
]
DatasetSettings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key, as tuning.joint.priors.pace_sd=0.3; see `init tuning`. Repeatable.",
    ),
]
OneMethod = Annotated[str, Option(metavar="M", help=_METHODS)]
Methods = Annotated[
    list[str] | None, Option("--method", metavar="M", help=f"{_METHODS} {_SEVERAL}")
]
DetectorName = Annotated[str | None, Option(metavar="D", help=_DETECTORS)]
Detectors = Annotated[list[str] | None, Option(metavar="D", help=f"{_DETECTORS} {_SEVERAL}")]
Jobs = Annotated[int | None, Option(metavar="N", help="Worker processes; one per core by default.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster, as tcp://HOST:PORT.")
]
Wait = Annotated[
    float | None,
    Option(metavar="S", help="How long the cluster may have no worker: 40 s by default, or inf."),
]
Out = Annotated[Path, Option(metavar="DIR", help="Folder to write.")]
RunOut = Annotated[
    Path | None,
    Option(metavar="DIR", help="Run folder to write or resume; under ./out by default."),
]
Root = Annotated[
    Path | None, Option(metavar="DIR", help="Folder that a dataset's paths start from.")
]
Range = Annotated[
    float | None,
    Option(
        metavar="M",
        help="No receiver or walker is farther from the AP; 20 by default, or 6 for Doppler alone.",
    ),
]
FloorFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="A floor plan. Every position, given or found, is then on it."),
]
Carrier = Annotated[
    float | None,
    Option(metavar="GHZ", help="Centre frequency, if the logs do not record it; 5.24 by default."),
]
Channel = Annotated[
    int | None, Option(metavar="N", help="The Wi-Fi channel, in place of --carrier-ghz.")
]
Heights = Annotated[
    str | None, Option(metavar="H,...", help="Heights of the AP, then of each receiver.")
]
Offsets = Annotated[
    str | None, Option(metavar="T,...", help="When each log's first packet came, on any one clock.")
]
Sender = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Whose packets to use, if logs hold several senders."),
]
Baud = Annotated[
    int | None, Option(metavar="N", help="Speed of the serial devices; 921600 by default.")
]
Rate = Annotated[
    float | None, Option(metavar="HZ", help="Packet rate, for logs whose clock stands still.")
]


class Commands(TyperGroup):
    """Refuses a repeated option, unless it is a list. The parser would keep the last silently."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, words = super().resolve_command(ctx, args)
        if command is not None:
            lenient = command.context_class(command, parent=ctx, resilient_parsing=True)
            given = command.make_parser(lenient).parse_args(list(words))[2]
            for option, count in Counter(given).items():
                if count > 1 and not option.multiple:
                    raise InputError(
                        f"{option.opts[0]}: is given {count} times; `{name}` takes one"
                    )
        return name, command, words


def settings(pairs: list[str]) -> dict[str, Any]:
    """The values of --set, read as in a scenario file."""
    from wislat_sim.files.yaml_file import parse_value

    found = {}
    for pair in pairs:
        key, sign, text = pair.partition("=")
        if not sign or not key.strip():
            raise InputError(f"--set {pair}: expected KEY=VALUE, as in walk.speed_m_s=1.2")
        if key.strip() in found:
            raise InputError(f"--set {key}: is given twice; give each key one value, or a grid")
        found[key.strip()] = text if key.strip() == "name" else parse_value(text, f"--set {key}")
    return found


def distances(pairs: list[str]) -> dict[int, float]:
    """The values of --distance, by the receiver's number."""
    found: dict[int, float] = {}
    for pair in pairs:
        number, _, metres = pair.partition("=")
        try:
            receiver, distance_m = int(number), float(metres)
        except ValueError:
            raise InputError(f"--distance {pair}: expected RECEIVER=METRES, as in 2=4.8") from None
        if found.setdefault(receiver, distance_m) != distance_m:
            raise InputError(f"--distance {pair}: give each receiver one distance, as a number")
    return found


def numbers(option: str, text: str) -> list[float]:
    """Numbers between commas; ? is an unknown one."""
    try:
        return [math.nan if part.strip() == "?" else float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} {text}: expected numbers between commas, with a point for decimals"
        ) from None


def points(option: str, text: str) -> list[list[float]]:
    """Pairs x,y between semicolons; ? is an unknown point."""
    parts = text.split(";")
    found = [numbers(option, "?,?" if part.strip() in ("", "?") else part) for part in parts]
    if any(len(point) != 2 for point in found):
        raise InputError(f'{option} {text}: expected x,y for each receiver, as in "4,0;0,4;?"')
    return found


#: The arguments whose text the Python functions do not take as it is.
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "settings": settings,
    "distances_m": distances,
    "receivers_m": partial(points, "--receivers"),
    "start_m": partial(numbers, "--start"),
    "heights_m": partial(numbers, "--heights-m"),
    "bearings_deg": partial(numbers, "--bearings-deg"),
    "offsets_s": partial(numbers, "--offsets-s"),
}


def for_python(given: dict[str, Any], *others: str) -> dict[str, Any]:
    """A command's `locals()` as its function's arguments, less `others` and those not given."""
    arguments = {
        name: _PARSERS[name](value) if name in _PARSERS else value
        for name, value in given.items()
        if value is not None and name not in others
    }
    for name, value in arguments.get("settings", {}).items():
        if arguments.get(name, value) not in (value, [value]):
            raise InputError(f"--set {name}: its own option gives another value; keep one of them")
    return arguments
