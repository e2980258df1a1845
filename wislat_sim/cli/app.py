"""The commands' arguments. Heavy modules are imported only when a command runs."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import wislat_sim
from wislat_sim.cli import options as o
from wislat_sim.cli.track import track
from wislat_sim.core.errors import InputError

app = Typer(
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
    method: o.Methods = None,
    detector: o.DetectorName = None,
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
    from wislat_sim.cli import printing
    from wislat_sim.commands import study

    choices: dict[str, Any] = {
        "trials": trials,
        "seed": seed,
        "methods": method,
        "detector": detector,
    }
    choices["settings"] = o.settings(settings)
    if replay is not None:
        printing.print_frame(study.replay(scenario, replay, **choices))
    else:
        printing.print_summary(
            study.sweep(
                scenario,
                **choices,
                jobs=jobs,
                scheduler=scheduler,
                wait_s=study.WAIT_S if wait_s is None else wait_s,
                out=out or study.AUTOMATIC,
            )
        )


@app.command()
def evaluate(
    dataset: Annotated[Path, Argument(help="A dataset file whose walks have truth.")],
    root: o.Root = None,
    method: o.Methods = None,
    detector: o.DetectorName = None,
    max_range_m: o.Range = None,
    given: Annotated[
        list[str] | None,
        Option(metavar="WHAT", help="Tell the solvers the true receivers, or start. Repeatable."),
    ] = None,
    settings: o.DatasetSettings = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    wait_s: o.Wait = None,
    out: o.RunOut = None,
) -> None:
    """The same table for recorded walks with truth."""
    from wislat_sim.cli import printing
    from wislat_sim.commands import study

    summary = study.evaluate(
        dataset,
        root=root,
        methods=method,
        detector=detector,
        max_range_m=max_range_m,
        given=given or (),
        settings=o.settings(settings),
        jobs=jobs,
        scheduler=scheduler,
        wait_s=study.WAIT_S if wait_s is None else wait_s,
        out=out or study.AUTOMATIC,
    )
    printing.print_summary(summary)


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
    detector: o.DetectorName = None,
    carrier_ghz: o.Carrier = None,
    channel: o.Channel = None,
    max_range_m: o.Range = None,
    receivers: Annotated[
        str | None, Option(metavar="X,Y;...", help='Known positions, ? where unknown: "4,0;0,4;?".')
    ] = None,
    start: Annotated[str | None, Option(metavar="X,Y", help="Where the walk begins.")] = None,
    heights_m: o.Heights = None,
    bearings_deg: Annotated[
        str | None,
        Option(
            metavar="B,...",
            help="Each receiver's direction from the AP, to within 30; ? if unknown.",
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
    from wislat_sim.cli import printing
    from wislat_sim.commands.solve import NOTE_COLUMNS

    walk = {
        "carrier_ghz": carrier_ghz,
        "channel": channel,
        "receivers_m": o.points(receivers, "--receivers"),
        "start_m": o.numbers(start, "--start"),
        "heights_m": o.numbers(heights_m, "--heights-m"),
        "bearings_deg": o.numbers(bearings_deg, "--bearings-deg"),
        "offsets_s": o.numbers(offsets_s, "--offsets-s"),
        "sender": sender,
        "rate_hz": rate_hz,
    }
    shared = {
        "method": method,
        "detector": detector,
        "max_range_m": max_range_m,
        "settings": o.settings(settings),
        "out": out,
    }
    chosen: dict[str, Any] = {
        key: value for key, value in (walk | shared).items() if value is not None
    }
    if len(files) == 1 and files[0].suffix.lower() in (".yaml", ".yml"):
        if misplaced := [key for key in walk if key in chosen]:
            raise InputError(
                f"{files[0]}: put {misplaced[0]} in the file; what you measured goes under a "
                "site's `known`"
            )
        printing.print_frame(
            wislat_sim.solve_dataset(files[0], root=root, jobs=jobs, **chosen).drop(
                columns=NOTE_COLUMNS
            )
        )
    else:
        printing.print_frame(
            wislat_sim.solve([(root or Path()) / file for file in files], **chosen).receivers
        )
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
    log_format: Annotated[
        str | None,
        Option(
            "--format",
            metavar="F",
            help="intel5300 (the default), picoscenes, picoscenes-qca9300, picoscenes-iwl5300, "
            "feitcsi, atheros, atheros-big-endian, nexmon, nexmon-4358, nexmon-43455c0, esp32, "
            "npz or mat.",
        ),
    ] = None,
) -> None:
    """Logs, truth and a dataset file from a scenario."""
    _wrote(
        wislat_sim.simulate(
            scenario,
            out=out,
            trials=trials,
            seed=seed,
            settings=o.settings(settings),
            real_time=real_time,
            format=log_format,
        )
    )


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
    from wislat_sim.cli import printing

    found = wislat_sim.inspect(logs, sender=sender, rate_hz=rate_hz, spectrogram=spectrogram)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        printing.print_logs(found)
    if spectrogram is not None:
        _wrote(spectrogram / "report.html")
    if errors := [facts["error"] for facts in found if "error" in facts]:
        raise InputError("\n".join(errors))


@app.command()
def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN RUN...", help="Run folders.")], out: o.Out
) -> None:
    """Run folders side by side, real or simulated."""
    from wislat_sim.cli import printing

    result = wislat_sim.compare(runs, out=out)
    printing.print_frame(result.summary.drop(columns=["p90_low_m", "p90_high_m"]))
    _wrote(out / "report.html")


@app.command()
def plan(
    scenario: o.ScenarioName,
    out: o.Out,
    trials: o.Trials = None,
    settings: o.Settings = None,
    jobs: o.Jobs = None,
) -> None:
    """Where to put the receivers, and how to walk."""
    from wislat_sim.cli import printing
    from wislat_sim.commands.plan import HEADINGS

    table = wislat_sim.plan(
        scenario, trials=trials, settings=o.settings(settings), jobs=jobs, out=out
    )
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
        int | None, Option(metavar="N", help="Steps of the fit; 8000 by default.")
    ] = None,
    settings: o.Settings = None,
    jobs: o.Jobs = None,
) -> None:
    """Train the learned detector on simulated walks."""
    chosen = o.settings(settings)
    _wrote(
        wislat_sim.train(
            scenario, out=out, trials=trials, seed=seed, steps=steps, settings=chosen, jobs=jobs
        )
    )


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
    from wislat_sim.cli import printing

    made = wislat_sim.twin(
        dataset,
        root=root,
        site=site,
        max_range_m=max_range_m,
        settings=o.settings(settings),
        jobs=jobs,
        out=out,
    )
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
