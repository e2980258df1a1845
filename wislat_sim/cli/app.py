"""The commands' options and their help.

A parameter is named as in the Python function behind its command, which `for_python` relies on.
Heavy modules are imported only when a command runs.
"""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import wislat_sim
from wislat_sim.cli import options as o
from wislat_sim.cli import printing
from wislat_sim.cli.track import track
from wislat_sim.core.errors import InputError

#: The options of `sweep` and `evaluate` that say how to run the trials, and not which.
_RUNNING = ("jobs", "scheduler", "wait_s", "out")

app = Typer(
    cls=o.Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"wislat-sim {wislat_sim.__version__}")
        raise Exit


def _wrote(path: Path) -> None:
    print(f"Wrote {path}", file=sys.stderr)


@app.callback()
def _main(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Wi-Fi SLAT: a walk and the receivers' positions, from one walker's echo."""


@app.command()
def sweep(
    scenario: o.ScenarioName,
    trials: o.Trials = None,
    seed: o.Seed = None,
    methods: o.Methods = None,
    detector: o.Detectors = None,
    settings: o.Settings = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    wait_s: o.Wait = None,
    replay: Annotated[
        int | None, Option(metavar="TRIAL", help="Run only this trial, showing any traceback.")
    ] = None,
    out: o.RunOut = None,
) -> None:
    """Monte Carlo on simulated walks: the error CDF table."""
    arguments = o.for_python(locals(), "replay", *_RUNNING)
    from wislat_sim.commands import study

    if replay is None:
        _run(study.prepare_sweep(**arguments), jobs, scheduler, wait_s, out)
    else:
        printing.print_frame(study.replay(trial=replay, **arguments))


@app.command()
def evaluate(
    dataset: Annotated[Path, Argument(help="A dataset file whose walks have truth.")],
    root: o.Root = None,
    methods: o.Methods = None,
    detector: o.Detectors = None,
    max_range_m: o.Range = None,
    given: Annotated[
        list[str] | None,
        Option(
            metavar="WHAT",
            help="Tell the solvers the true receivers, start or distance. Repeatable.",
        ),
    ] = None,
    settings: o.DatasetSettings = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    wait_s: o.Wait = None,
    out: o.RunOut = None,
) -> None:
    """The same table for recorded walks with truth."""
    arguments = o.for_python(locals(), *_RUNNING)
    from wislat_sim.commands import study

    _run(study.prepare_evaluation(**arguments), jobs, scheduler, wait_s, out)


def _run(
    study: Any, jobs: int | None, scheduler: str | None, wait_s: float | None, out: Path | None
) -> None:
    from wislat_sim.commands.study import AUTOMATIC, WAIT_S, run_study

    wait_s = WAIT_S if wait_s is None else wait_s
    printing.print_run(run_study(study, jobs, scheduler, wait_s, out or AUTOMATIC))


@app.command()
def solve(
    files: Annotated[
        list[Path],
        Argument(
            metavar="LOG...",
            help="A log per receiver, a folder or pattern of them, a Doppler CSV, or a dataset.",
        ),
    ],
    out: o.Out,
    method: o.OneMethod = "joint",
    floor: o.FloorFile = None,
    detector: o.DetectorName = None,
    carrier_ghz: o.Carrier = None,
    channel: o.Channel = None,
    max_range_m: o.Range = None,
    receivers_m: Annotated[
        str | None,
        Option(
            "--receivers", metavar="X,Y;...", help='Known positions, ? where unknown: "4,0;0,4;?".'
        ),
    ] = None,
    start_m: Annotated[
        str | None, Option("--start", metavar="X,Y", help="Where the walk begins.")
    ] = None,
    heights_m: o.Heights = None,
    bearings_deg: Annotated[
        str | None,
        Option(
            metavar="B,...",
            help="Each receiver's direction from the AP, to within 30; ? if unknown.",
        ),
    ] = None,
    distances_m: Annotated[
        list[str] | None,
        Option(
            "--distance",
            metavar="RECEIVER=METRES",
            help="A receiver's distance from the AP, as 2=4.8, which fixes the size. Repeatable.",
        ),
    ] = None,
    offsets_s: o.Offsets = None,
    sender: o.Sender = None,
    rate_hz: o.Rate = None,
    settings: o.DatasetSettings = None,
    root: o.Root = None,
    jobs: o.Jobs = None,
) -> None:
    """A track and receiver positions from recordings."""
    arguments = o.for_python(locals(), "files", "root", "jobs")
    from wislat_sim.commands.solve import KNOWN_KEYS, NOTE_COLUMNS, READING_KEYS

    if len(files) == 1 and files[0].suffix.lower() in (".yaml", ".yml"):
        if misplaced := [key for key in arguments if key in (*KNOWN_KEYS, *READING_KEYS, "floor")]:
            raise InputError(
                f"{files[0]}: put {misplaced[0]} in the file; what you measured goes under a "
                "site's `known`"
            )
        walks = wislat_sim.solve_dataset(files[0], root=root, jobs=jobs, **arguments)
        printing.print_frame(walks.drop(columns=NOTE_COLUMNS))
    else:
        logs = [(root or Path()) / file for file in files]
        printing.print_frame(wislat_sim.solve(logs, **arguments).receivers)
    _wrote(out / "report.html")


app.command()(track)


@app.command()
def simulate(
    scenario: o.ScenarioName,
    out: o.Out,
    trials: o.Trials = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    real_time: Annotated[
        bool,
        Option(
            "--real-time",
            help="Let the logs grow at the pace of the walk, for `track --follow`. One walk, "
            "unless --trials asks for more.",
        ),
    ] = False,
    format: Annotated[
        str | None,
        Option(
            "--format",
            metavar="F",
            help="intel5300, picoscenes, picoscenes-qca9300, picoscenes-iwl5300, "
            "feitcsi, atheros, atheros-big-endian, nexmon, nexmon-4358, nexmon-43455c0, esp32, "
            "npz, mat, or hdf5 for training data. By default, that of each receiver's card.",
        ),
    ] = None,
    to: Annotated[
        str | None,
        Option(
            "--to",
            metavar="WIRE",
            help="Also send the logs to udp://HOST:PORT, or with `pty` to pseudo-terminals. "
            "Implies --real-time.",
        ),
    ] = None,
    jobs: o.Jobs = None,
) -> None:
    """Logs, truth and a dataset file from a scenario, or training data."""
    _wrote(wislat_sim.simulate(**o.for_python(locals())))


@app.command()
def record(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE...", help="Serial devices, udp://HOST:PORT, pipes or files."),
    ],
    out: o.Out,
    seconds: Annotated[
        float | None, Option(metavar="S", help="How long to record; until Ctrl-C by default.")
    ] = None,
    baud: o.Baud = None,
) -> None:
    """Save what live receivers send, as logs and a dataset file."""
    _wrote(wislat_sim.record(**o.for_python(locals())))


@app.command()
def inspect(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Logs, folders or patterns.")],
    as_json: Annotated[
        bool, Option("--json", help="Print a list with one object per log.")
    ] = False,
    spectrogram: Annotated[
        Path | None, Option(metavar="DIR", help="Write a report with spectrograms here.")
    ] = None,
    sender: o.Sender = None,
    rate_hz: o.Rate = None,
) -> None:
    """What is in each log, and whether it is usable."""
    found = wislat_sim.inspect(**o.for_python(locals(), "as_json"))
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        printing.print_logs(found)
    if spectrogram is not None:
        _wrote(spectrogram / "report.html")
    if errors := [log["error"] for log in found if "error" in log]:
        raise InputError("\n".join(errors))


@app.command()
def show(
    file: Annotated[str, Argument(help="A floor plan or a scenario, or a built-in name.")],
    out: Annotated[Path, Option(metavar="PICTURE", help="A .png, .pdf or .svg file to write.")],
) -> None:
    """Check and draw a floor plan or a scenario."""
    _wrote(wislat_sim.show(file, out=out))


@app.command()
def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN RUN...", help="Run folders.")], out: o.Out
) -> None:
    """Run folders side by side, real or simulated."""
    result = wislat_sim.compare(runs, out=out)
    printing.print_frame(result.summary.drop(columns=["p90_low_m", "p90_high_m"]))
    printing.print_differences(result.differences, ["run"])
    _wrote(out / "report.html")


@app.command()
def plan(
    scenario: o.ScenarioName,
    out: o.Out,
    trials: o.Trials = None,
    settings: o.Settings = None,
    jobs: o.Jobs = None,
    floor: o.FloorFile = None,
) -> None:
    """Where to put the receivers, and how to walk."""
    table = wislat_sim.plan(**o.for_python(locals()))
    from wislat_sim.commands.plan import HEADINGS

    printing.print_frame(table, HEADINGS)
    print(table.attrs["answer"])
    _wrote(out / "report.html")


@app.command()
def train(
    out: Annotated[Path, Option(metavar="FILE", help="File to write, for --detector.")],
    scenario: o.ScenarioName = "training",
    trials: o.Trials = None,
    seed: o.Seed = None,
    steps: Annotated[
        int | None, Option(metavar="N", help="Steps of the fit; 16000 by default.")
    ] = None,
    start: Annotated[
        Path | None, Option(metavar="FILE", help="Weights to go on from, in place of random ones.")
    ] = None,
    settings: o.Settings = None,
    jobs: o.Jobs = None,
) -> None:
    """Train the learned detector on simulated walks."""
    _wrote(wislat_sim.train(**o.for_python(locals())))


@app.command()
def twin(
    dataset: Annotated[Path, Argument(help="A dataset file; its walks need no truth.")],
    out: o.Out,
    root: o.Root = None,
    site: Annotated[
        str | None, Option(metavar="NAME", help="Which site; the one with most walks by default.")
    ] = None,
    max_range_m: o.Range = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a dataset's key, or fix a scenario's, as room.walls=brick. Repeatable.",
        ),
    ] = None,
    jobs: o.Jobs = None,
) -> None:
    """A scenario that imitates your recordings."""
    made = wislat_sim.twin(**o.for_python(locals()))
    printing.print_frame(made.statistics[["statistic", "use", "recorded", "twin", "ratio"]])
    print(made.answer)
    _wrote(made.path)
    _wrote(out / "report.html")


@app.command()
def init(
    kind: Annotated[
        str,
        Argument(
            help="scenario, dataset, tuning, a built-in name, scenario-schema or dataset-schema."
        ),
    ] = "scenario",
    path: Annotated[
        Path | None, Argument(help="File to write; named after the kind by default.")
    ] = None,
) -> None:
    """Write a commented scenario or dataset to edit."""
    _wrote(wislat_sim.init(kind, path))
