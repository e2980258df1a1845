"""Every argument and option, under the name that it has in the Python functions.

Where commands differ in one, its key goes on after a slash.
"""

import math
from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from wislat_sim.commands.line import flag
from wislat_sim.core.errors import InputError


class Option(NamedTuple):
    """`parse` takes the flag and the text, if Python does not take that as it is."""

    kind: Any
    metavar: str | None
    help: str
    parse: Callable[[str, Any], Any] | None = None
    required: bool = False


def settings(option: str, pairs: list[str]) -> dict[str, Any]:
    """The values of --set, read as in a scenario file."""
    from wislat_sim.files.yaml_file import parse_value

    found = {}
    for pair in pairs:
        key, sign, text = pair.partition("=")
        if not sign or not key.strip():
            raise InputError(f"{option} {pair}: expected KEY=VALUE, as in walk.speed_m_s=1.2")
        if key.strip() in found:
            raise InputError(f"{option} {key}: is given twice; give each key one value, or a grid")
        found[key.strip()] = text if key.strip() == "name" else parse_value(text, f"{option} {key}")
    return found


def distances(option: str, pairs: list[str]) -> dict[int, float]:
    """The values of --distance, by the receiver's number."""
    found: dict[int, float] = {}
    for pair in pairs:
        number, _, metres = pair.partition("=")
        try:
            receiver, distance_m = int(number), float(metres)
        except ValueError:
            raise InputError(f"{option} {pair}: expected RECEIVER=METRES, as in 2=4.8") from None
        if found.setdefault(receiver, distance_m) != distance_m:
            raise InputError(f"{option} {pair}: give each receiver one distance, as a number")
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


_METHODS = (
    "joint (the default), coarse, paper, pooled, live, averaged, paper_printed, control, or your "
    "own as module:function."
)
_DETECTORS = "learned (the default), ridge, paper, a file from `train`, or module:function."
_SEVERAL = "Repeat it to compare several, and put NAME= in front to name one."
_FORMATS = (
    "intel5300, picoscenes, picoscenes-qca9300, picoscenes-iwl5300, feitcsi, atheros, "
    "atheros-big-endian, nexmon, nexmon-4358, nexmon-43455c0, esp32, npz, mat, or hdf5 for "
    "training data. By default, that of each receiver's card."
)


def _set(text: str) -> Option:
    return Option(list[str], "KEY=VALUE", f"{text} Repeatable.", settings)


ARGUMENTS = {  # those in brackets may be left out
    "scenario": Option(str, "SCENARIO", "A YAML file, or a built-in name such as circle."),
    "scenario/train": Option(str, "[SCENARIO]", "A YAML file or a name; `training` by default."),
    "dataset": Option(Path, "DATASET", "A dataset file."),
    "files": Option(
        list[Path],
        "LOG...",
        "A log per receiver, a folder or pattern of them, a Doppler CSV, or a dataset.",
    ),
    "logs": Option(list[Path], "LOG...", "Logs, folders or patterns."),
    "sources": Option(
        list[str], "SOURCE...", "Files, pipes, serial devices or udp://HOST:PORT, in their order."
    ),
    "file": Option(str, "FILE", "A floor plan or a scenario, or a built-in name."),
    "runs": Option(list[Path], "RUN RUN...", "Run folders."),
    "kind": Option(
        str,
        "[KIND]",
        "scenario (the default), dataset, tuning, a built-in name, scenario-schema or "
        "dataset-schema.",
    ),
    "path": Option(Path, "[PATH]", "File to write; named after the kind by default."),
}
OPTIONS = {
    # What to write
    "out": Option(Path, "DIR", "Folder to write.", required=True),
    "out/run": Option(Path, "DIR", "Run folder to write or resume; under ./out by default."),
    "out/track": Option(Path, "DIR", "Solution folder to write at the end."),
    "out/show": Option(Path, "PICTURE", "A .png, .pdf or .svg file to write.", required=True),
    "out/train": Option(Path, "FILE", "File to write, for --detector.", required=True),
    "as_json": Option(bool, None, "Print a list with one object per log."),
    "spectrogram": Option(Path, "DIR", "Write a report with spectrograms here."),
    "format": Option(str, "F", _FORMATS),
    # What to simulate, and how to solve it
    "trials": Option(int, "N", "Number of walks to simulate."),
    "seed": Option(int, "N", "Seed of every random draw."),
    "replay": Option(int, "TRIAL", "Run only this trial, showing any traceback."),
    "settings": _set("Change a key, as walk.laps=2; sweep one, as grid.walk.laps=[1,2]."),
    "settings/tuning": _set("Change a key, as tuning.joint.priors.pace_sd=0.3; see `init tuning`."),
    "settings/twin": _set("Change a dataset's key, or fix a scenario's, as room.walls=brick."),
    "method": Option(str, "M", _METHODS),
    "methods": Option(list[str], "M", f"{_METHODS.replace(' (the default)', '')} {_SEVERAL}"),
    "detector": Option(str, "D", _DETECTORS),
    "detector/several": Option(list[str], "D", f"{_DETECTORS} {_SEVERAL}"),
    "detector/track": Option(str, "FILE", "Weights from `train`, in place of ours."),
    "steps": Option(int, "N", "Steps of the fit; 16000 by default."),
    "start": Option(Path, "FILE", "Weights to go on from, in place of random ones."),
    # Where to run it
    "jobs": Option(int, "N", "Worker processes; one per core by default."),
    "scheduler": Option(str, "ADDRESS", "Run on a Dask cluster, as tcp://HOST:PORT."),
    "wait_s": Option(float, "S", "How long the cluster may have no worker: 40 by default, or inf."),
    # What is known of the site
    "floor": Option(Path, "FILE", "A floor plan. Every position, given or found, is then on it."),
    "site/track": Option(Path, "DIR", "A folder that `solve` wrote: the survey."),
    "site/twin": Option(str, "NAME", "Which site; the one with most walks by default."),
    "max_range_m": Option(
        float,
        "M",
        "No receiver or walker is farther from the AP; 20 by default, or 6 for Doppler alone.",
    ),
    "receivers_m": Option(str, "X,Y;...", 'Known positions, ? where unknown: "4,0;0,4;?".', points),
    "receivers_m/track": Option(str, "X,Y;...", 'Or measured positions: "4,0;0,4;0,0".', points),
    "start_m": Option(str, "X,Y", "Where the walk begins.", numbers),
    "heights_m": Option(str, "H,...", "Heights of the AP, then of each receiver.", numbers),
    "bearings_deg": Option(
        str, "B,...", "Each receiver's direction from the AP, to within 30; ? if unknown.", numbers
    ),
    "distances_m": Option(
        list[str],
        "RECEIVER=METRES",
        "A receiver's distance from the AP, as 2=4.8, which fixes the size. Repeatable.",
        distances,
    ),
    "given": Option(
        list[str], "WHAT", "Tell the solvers the true receivers, start or distance. Repeatable."
    ),
    # How to read the logs
    "root": Option(Path, "DIR", "Folder that a dataset's paths start from."),
    "carrier_ghz": Option(float, "GHZ", "Centre frequency, if not in the logs; 5.24 by default."),
    "channel": Option(int, "N", "The Wi-Fi channel, in place of --carrier-ghz."),
    "offsets_s": Option(str, "T,...", "When each log's first packet came, on one clock.", numbers),
    "sender": Option(str, "ADDRESS", "Whose packets to use, if logs hold several senders."),
    "rate_hz": Option(float, "HZ", "Packet rate, for logs whose clock stands still."),
    # In real time
    "baud": Option(int, "N", "Speed of the serial devices; 921600 by default."),
    "seconds": Option(float, "S", "How long to record; until Ctrl-C by default."),
    "follow": Option(bool, None, "Read the logs as they grow, until Ctrl-C."),
    "serve": Option(bool, None, "Show the walk in a browser here, until Ctrl-C."),
    "port": Option(int, "N", "Port of --serve; any free one by default."),
    "mqtt": Option(str, "HOST[:PORT]", "Publish every row to this MQTT broker."),
    "real_time": Option(
        bool,
        None,
        "Let the logs grow at the pace of the walk, for `track --follow`. One walk, unless "
        "--trials asks for more.",
    ),
    "to": Option(
        str,
        "WIRE",
        "Also send the logs to udp://HOST:PORT, or with `pty` to pseudo-terminals. Implies "
        "--real-time.",
    ),
}


def parameter(key: str) -> Parameter:
    """The parameter by which Typer knows an argument or an option."""
    name = key.partition("/")[0]
    option = ARGUMENTS.get(key) or OPTIONS[key]
    shown: dict[str, Any] = {"metavar": option.metavar, "help": option.help}
    if key in ARGUMENTS:  # Typer puts an optional one in brackets itself
        shown["metavar"] = str(option.metavar).strip("[]")
    info = typer.Argument(**shown) if key in ARGUMENTS else typer.Option(flag(name), **shown)
    required = "[" not in str(option.metavar) if key in ARGUMENTS else option.required
    default = Parameter.empty if required else False if option.kind is bool else None
    kind = Annotated[option.kind, info]  # type: ignore[name-defined]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)


def for_python(keys: list[str], values: dict[str, Any]) -> dict[str, Any]:
    """The arguments for a Python function, from those of Typer's `values` that were given."""
    given = {}
    for key in keys:
        name = key.partition("/")[0]
        parse = OPTIONS[key].parse if key in OPTIONS else None
        if values[name] is not None:
            given[name] = parse(flag(name), values[name]) if parse else values[name]
    for name, value in given.get("settings", {}).items():
        if given.get(name, value) not in (value, [value]):
            raise InputError(f"--set {name}: its own option gives another value; keep one of them")
    return given
