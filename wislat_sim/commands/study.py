"""`sweep` and `evaluate`: score methods on simulated or recorded walks."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from wislat_sim.commands.line import command_line
from wislat_sim.core.errors import InputError, nearest
from wislat_sim.core.version import SOLVER_REVISION
from wislat_sim.detectors import DETECTORS
from wislat_sim.evaluation.score import METRICS
from wislat_sim.files.dataset import TruthKeys, load_dataset
from wislat_sim.files.folder import output_folder, safe_names
from wislat_sim.report import run_folder
from wislat_sim.runs.cluster import WAIT_S
from wislat_sim.runs.methods import DetectorChoice, MethodChoice, choose_detector, choose_methods
from wislat_sim.runs.progress import logger, warn
from wislat_sim.runs.recordings import unused_detector, warn_of_unused_detector
from wislat_sim.runs.run import amend_run, begin_run, run_missing, stored_methods
from wislat_sim.runs.simulated import simulated_sites
from wislat_sim.runs.store import open_store
from wislat_sim.runs.study import Study, run_site
from wislat_sim.runs.summary import Tables, carrier_notes, point_columns, summarise, truth_notes
from wislat_sim.runs.trials import recorded_sites
from wislat_sim.runs.workers import worker_count
from wislat_sim.simulation.scenario import Scenario, grid_points, load_scenario

#: As `out`: a folder under ./out, named so that the same command finds it again.
AUTOMATIC = "\0automatic"
_GIVEN = ("receivers", "start", "distance")


def sweep(
    scenario: str | Path | Scenario,
    *,
    trials: int | None = None,
    seed: int | None = None,
    methods: Sequence[MethodChoice] | None = None,
    detector: DetectorChoice | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    wait_s: float = WAIT_S,
    out: str | Path | None = None,
) -> pd.DataFrame:
    """Monte Carlo on simulated walks. Returns the table of summary.csv.

    Args:
        scenario: a file, a built-in name, or a loaded scenario.
        trials, seed: the number of walks, and the seed of every draw. None: the scenario's.
        methods: names, or your own functions (Doppler, Known) -> Estimate. None: the scenario's.
        detector: a name, a file from `train`, or your own function Capture -> Doppler. None: the
            scenario's.
        settings: values by dotted key, such as {"walk.speed_m_s": 1.2} or {"grid.receivers.count":
            [3, 4]}.
        jobs: worker processes. None: one per core.
        scheduler: address of a Dask scheduler, whose workers then run the trials.
        wait_s: how long that scheduler may be without any worker; `math.inf` for no limit.
        out: the run folder, resumed if it holds part of the same run. None: write nothing.
    """
    study = prepare_sweep(scenario, trials, seed, methods, detector, settings)
    return run_study(study, jobs, scheduler, wait_s, out).summary


def replay(scenario: str | Path | Scenario, trial: int, **choices: Any) -> pd.DataFrame:
    """Run one trial of `prepare_sweep` in this process, letting any exception through."""
    study = prepare_sweep(scenario, **choices)
    run = study.description
    if not 0 <= trial < run["trials"]:
        raise InputError(
            f"--replay: the trials are numbered 0 to {run['trials'] - 1}; raise --trials for more"
        )
    return pd.DataFrame(
        point_columns(run["points"][row.key.point])
        | {"method": row.key.method, "status": row.metadata["status"]}
        | {f"{metric}_error_m": row.score.median_m(metric) for metric in METRICS}
        for site in study.sites()
        for task in site
        if task.trial.index == trial
        for row in run_site(site if task.site_methods else [task], strict=True)
        if row.key.trial == trial
    )


def evaluate(
    dataset: str | Path,
    *,
    root: str | Path | None = None,
    methods: Sequence[MethodChoice] | None = None,
    detector: DetectorChoice | None = None,
    max_range_m: float | None = None,
    given: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    wait_s: float = WAIT_S,
    out: str | Path | None = None,
) -> pd.DataFrame:
    """Score methods on recorded walks that have truth. Returns the table of summary.csv.

    Args:
        dataset: the dataset's YAML file.
        root: the folder that its paths start from. None: the file's own.
        methods: as for `sweep`. None: coarse, paper and joint.
        max_range_m: no receiver or walker is farther from the AP. None: the dataset's.
        given: hands the solvers any of the true "receivers", the true "start", and the true
            "distance" of the first receiver from the AP.
        detector, settings, jobs, scheduler, wait_s, out: as for `sweep`.
    """
    loaded = load_dataset(dataset, root, settings, max_range_m=max_range_m)
    if not any(site.receivers_m or any(walk.truth for walk in site.walks) for site in loaded.sites):
        raise InputError(
            f"{dataset}: no walk has `truth` and no site has `receivers_m`; without truth, use "
            "`solve`"
        )
    told = tuple(sorted({word.lower() for word in given}))
    for word in told:
        if word not in _GIVEN:
            raise InputError(f"--given: unknown value '{word}'. {nearest(word, _GIVEN)}")
        for site in loaded.sites:
            has_truth = all(walk.truth for walk in site.walks)
            if not (has_truth if word == "start" else site.receivers_m):
                raise InputError(
                    f"{dataset}: site '{site.name}' lacks the truth that --given {word} needs"
                )
    solvers = choose_methods(methods or ("coarse", "paper", "joint"))
    chosen = choose_detector(detector or loaded.detector)
    warn_of_unused_detector(loaded, detector is not None)
    walks = [[site.name, walk.name] for site in loaded.sites for walk in site.walks]
    # The sites and the truth's keys enter each trial's stamp, and the channel is in carrier_ghz.
    left_out = {"name", "sites", "channel", *TruthKeys.model_fields}
    identity = loaded.model_dump(mode="json", exclude=left_out)
    identity |= {"detector": chosen.identity, "given": told, "list of walks": _digest(walks)}
    resolved = {"detector": chosen.name, "carrier_ghz": loaded.stated_carrier_ghz}
    options = {"root": root, "methods": solvers, "detector": detector and chosen}
    run: dict[str, Any] = {
        "name": loaded.name,
        "dataset": loaded.model_dump(mode="json") | resolved,
        "seed": None,
        "trials": len(walks),
        "points": [{}],
        "identity": identity,
        "command": command_line(
            "evaluate", dataset, **options, max_range_m=max_range_m, given=told, settings=settings
        ),
    }
    study = Study(run, lambda _: recorded_sites(loaded, chosen, told), solvers)
    return run_study(study, jobs, scheduler, wait_s, out).summary


def prepare_sweep(
    scenario: str | Path | Scenario,
    trials: int | None = None,
    seed: int | None = None,
    methods: Sequence[MethodChoice] | None = None,
    detector: DetectorChoice | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Study:
    """The trials of `sweep` with these arguments."""
    chosen = None if detector is None else choose_detector(detector)
    built_in = chosen.name if chosen and chosen.name in DETECTORS else None
    loaded = load_with(scenario, settings, trials=trials, seed=seed, detector=built_in)
    if chosen and not built_in and "detector" in loaded.grid:
        raise InputError(
            f"{loaded.name}: the grid sweeps `detector`, so {chosen.name} cannot replace it"
        )
    solvers = choose_methods(methods or loaded.methods)
    points = grid_points(loaded)
    if all(point.doppler_only for _, point in points):
        for warning in unused_detector(f"{loaded.name}: doppler_only", bool(chosen), loaded.tuning):
            warn(warning)
    identity = loaded.model_dump(mode="json", exclude={"name", "trials", "methods"})
    identity["grid"] = list(loaded.grid.items())
    identity["detector"] = chosen.identity if chosen else loaded.detector
    options = {"methods": solvers, "detector": chosen, "settings": settings}
    run = {
        "name": loaded.name,
        "scenario": loaded.model_dump(mode="json"),
        "seed": loaded.seed,
        "trials": loaded.trials,
        "points": [values for values, _ in points],
        "identity": identity,
        "command": scenario_command("sweep", scenario, loaded, **options),
    }
    return Study(run, lambda k: simulated_sites(points[k][1], chosen), solvers)


def load_with(
    scenario: str | Path | Scenario, settings: Mapping[str, Any] | None, **keys: Any
) -> Scenario:
    """A scenario changed by `settings`, and then by those of `keys` that are not None."""
    given = {key: value for key, value in keys.items() if value is not None}
    return load_scenario(scenario, {**(settings or {}), **given})


def refuse_grid(scenario: Scenario, command: str) -> None:
    """For the commands that take one setting."""
    for key in scenario.grid:
        raise InputError(
            f"{scenario.name}: grid: `{command}` takes one setting; choose it with --set "
            f"{key}=VALUE"
        )


def scenario_command(
    command: str, source: str | Path | Scenario, loaded: Scenario, **options: Any
) -> str:
    """The shell command that repeats a call on a scenario, with its trials and seed."""
    name = loaded.name if isinstance(source, Scenario) else source
    return command_line(command, name, trials=loaded.trials, seed=loaded.seed, **options)


def run_study(
    study: Study,
    jobs: int | None,
    scheduler: str | None = None,
    wait_s: float = WAIT_S,
    out: str | Path | None = None,
) -> Tables:
    """Run what the folder lacks, and write its tables and report."""
    jobs = worker_count(jobs)
    if not wait_s > 0:
        raise InputError(f"--wait-s: must be above 0; found {wait_s:g}")
    if out == AUTOMATIC:
        code = _digest([study.description["identity"], SOLVER_REVISION])[:6]
        out = Path("out", f"{safe_names([study.description['name']])[0]}-{code}")
    with ExitStack() as stack:
        path = out or stack.enter_context(TemporaryDirectory())
        folder = stack.enter_context(output_folder(path, "run"))
        run = begin_run(folder, study, run_folder.FILES)
        store = stack.enter_context(open_store(folder.path, write=True))
        run_missing(study, folder, store, jobs, scheduler, wait_s)
        run["methods"] = stored_methods(study, store, run)
        tables = summarise(store, run)
        if out:
            run_folder.write_run_folder(folder, run, store, tables)
            amend_run(folder, methods=run["methods"], finished=True)
        notes = run_folder.failure_notes(tables)
        all_failed = (tables.summary["failed"] == tables.summary["trials"]).all()
        if all_failed and tables.failures[0].metadata["bad_input"]:
            raise InputError(f"{run['name']}: no walk could be used. {notes[0]}")
        for carrier in carrier_notes(store, run):
            logger.info("%s", carrier)
        for note in (*notes[:20], *truth_notes(store, run)):
            warn(note)
    if tables.warned:
        logger.info("%d trials have warnings; trials.csv and the report list them.", tables.warned)
    if out:
        logger.info("Wrote %s", Path(out) / "report.html")
    tables.summary.attrs["swept"] = list(run["points"][0])
    return tables


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
