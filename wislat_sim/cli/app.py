"""The commands: which options each takes, and what it prints.

Heavy modules are imported only when a command runs.
"""

import json
import os
import sys
from collections import Counter
from collections.abc import Callable
from inspect import Signature
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option, Typer
from typer.core import TyperGroup

import wislat_sim
from wislat_sim.cli import printing
from wislat_sim.cli.options import for_python, parameter
from wislat_sim.core.errors import InputError

_RUNNING = "jobs scheduler wait_s out/run"
_READING = "carrier_ghz channel offsets_s sender rate_hz"
_KNOWN = "floor receivers_m start_m heights_m bearings_deg distances_m"


class _Commands(TyperGroup):
    """Refuses a repeated option, unless it is a list. The parser would keep the last silently."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, words = super().resolve_command(ctx, args)
        if command is not None:
            lenient = command.context_class(command, parent=ctx, resilient_parsing=True)
            given = command.make_parser(lenient).parse_args(list(words))[2]
            for option, times in Counter(given).items():
                if times > 1 and not option.multiple:
                    raise InputError(
                        f"{option.opts[0]}: is given {times} times; `{name}` takes one"
                    )
        return name, command, words


app = Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _command(*options: str) -> Callable[[Callable[..., Path | None]], None]:
    """Make a function a command with these keys of options.py.

    It is called with those that the user gave, and may return the path of what it wrote.
    """
    keys = " ".join(options).split()
    parameters = [parameter(key) for key in keys]

    def register(function: Callable[..., Path | None]) -> None:
        def run(**values: Any) -> None:
            if path := function(**for_python(keys, values)):
                print(f"Wrote {path}", file=sys.stderr)

        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {one.name: one.annotation for one in parameters}
        app.command(function.__name__, help=function.__doc__)(run)

    return register


@app.callback(invoke_without_command=True)
def _main(version: Annotated[bool, Option("--version", help="Show the version.")] = False) -> None:
    """Wi-Fi SLAT: a walk and the receivers' positions, from one walker's echo."""
    if version:
        print(f"wislat-sim {wislat_sim.__version__}")
        raise Exit


@_command("scenario trials seed methods detector/several settings replay", _RUNNING)
def sweep(replay: int | None = None, **given: Any) -> None:
    """Monte Carlo on simulated walks: the error CDF table."""
    from wislat_sim.commands import study

    running = _running(given)
    if replay is None:
        printing.print_run(study.run_study(study.prepare_sweep(**given), **running))
    else:
        printing.print_frame(study.replay(trial=replay, **given))


@_command("dataset root methods detector/several max_range_m given settings/tuning", _RUNNING)
def evaluate(**given: Any) -> None:
    """The same table for recorded walks with truth."""
    from wislat_sim.commands import study

    running = _running(given)
    printing.print_run(study.evaluate(**given, **running, tables=True))


def _running(given: dict[str, Any]) -> dict[str, Any]:
    """Take out the options that say how to run the trials, and not which."""
    from wislat_sim.commands.study import AUTOMATIC

    names = given.keys() & {"jobs", "scheduler", "wait_s", "out"}
    return {"out": AUTOMATIC} | {name: given.pop(name) for name in names}


@_command("files out method detector max_range_m", _KNOWN, _READING, "settings/tuning root jobs")
def solve(
    files: list[Path], root: Path | None = None, jobs: int | None = None, **given: Any
) -> Path:
    """A track and receiver positions from recordings."""
    if len(files) == 1 and files[0].suffix.lower() in (".yaml", ".yml"):
        if misplaced := [key for key in given if key in f"{_KNOWN} {_READING}".split()]:
            raise InputError(
                f"{files[0]}: put {misplaced[0]} in the file; what you measured goes under a "
                "site's `known`"
            )
        walks = wislat_sim.solve_dataset(files[0], root=root, jobs=jobs, **given)
        printing.print_frame(walks.loc[:, :"length_m"])
    else:
        solution = wislat_sim.solve([(root or Path()) / file for file in files], **given)
        printing.print_frame(solution.tables[1])
    return given["out"] / "report.html"


@_command(
    "sources site/track receivers_m/track floor heights_m follow serve port mqtt out/track",
    f"detector/track {_READING} baud settings/tuning",
)
def track(sources: list[str], **given: Any) -> None:
    """Follow a walker live among surveyed receivers; prints CSV rows as it goes."""
    rows = count()
    given["each"] = lambda row: printing.print_position(row, next(rows))
    try:
        wislat_sim.track(sources, **given, keep_serving=given["serve"])
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@_command("scenario out trials seed settings real_time format to jobs")
def simulate(**given: Any) -> Path:
    """Logs, truth and a dataset file from a scenario, or training data."""
    return wislat_sim.simulate(**given)


@_command("sources out seconds baud")
def record(**given: Any) -> Path:
    """Save what live receivers send, as logs and a dataset file."""
    return wislat_sim.record(**given)


@_command("logs as_json spectrogram sender rate_hz")
def inspect(as_json: bool, **given: Any) -> None:
    """What is in each log, and whether it is usable."""
    found = wislat_sim.inspect(**given)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        printing.print_logs(found)
    if "spectrogram" in given:
        print(f"Wrote {given['spectrogram'] / 'report.html'}", file=sys.stderr)
    if errors := [log["error"] for log in found if "error" in log]:
        raise InputError("\n".join(errors))


@_command("file out/show")
def show(**given: Any) -> Path:
    """Check and draw a floor plan or a scenario."""
    return wislat_sim.show(**given)


@_command("runs out")
def compare(runs: list[Path], out: Path) -> Path:
    """Run folders side by side, real or simulated."""
    printing.print_run(wislat_sim.compare(runs, out=out))
    return out / "report.html"


@_command("scenario out trials settings jobs floor")
def plan(**given: Any) -> Path:
    """Where to put the receivers, and how to walk."""
    from wislat_sim.commands.plan import HEADINGS

    table = wislat_sim.plan(**given)
    printing.print_frame(table, HEADINGS)
    print(table.attrs["answer"])
    return given["out"] / "report.html"


@_command("scenario/train out/train trials seed steps start settings jobs")
def train(**given: Any) -> Path:
    """Train the learned detector on simulated walks."""
    return wislat_sim.train(**given)


@_command("dataset out root site/twin max_range_m settings/twin jobs")
def twin(**given: Any) -> Path:
    """A scenario that imitates your recordings; they need no truth."""
    made = wislat_sim.twin(**given)
    printing.print_frame(made.statistics[["statistic", "use", "recorded", "twin", "ratio"]])
    print(made.answer)
    print(f"Wrote {made.path}", file=sys.stderr)
    return given["out"] / "report.html"


@_command("kind path")
def init(**given: Any) -> Path:
    """Write a commented scenario or dataset to edit."""
    return wislat_sim.init(**given)
