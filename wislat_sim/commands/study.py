"""`sweep` and `evaluate`: score methods on simulated or recorded walks."""

import hashlib
import json
import logging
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
from wislat_sim.files.tuning import Tuning
from wislat_sim.report import run_folder
from wislat_sim.runs.cluster import WAIT_S
from wislat_sim.runs.methods import DetectorChoice, MethodChoice, choose_detector, choose_methods
from wislat_sim.runs.progress import warn
from wislat_sim.runs.recordings import unused_detector, warn_of_unused_detector
from wislat_sim.runs.run import begin_run, finish_run, run_missing, stored_methods
from wislat_sim.runs.simulated import simulated_sites
from wislat_sim.runs.store import open_store
from wislat_sim.runs.study import Study, run_task
from wislat_sim.runs.summary import Tables, carrier_notes, point_columns, summarise, truth_notes
from wislat_sim.runs.trials import recorded_sites
from wislat_sim.runs.workers import check_jobs
from wislat_sim.simulation.scenario import Scenario, grid_points, load_scenario

logger = logging.getLogger("wislat_sim")

#: As `out`: a folder under ./out that is named after the study, so that the same command finds it
#: again.
AUTOMATIC = "\0automatic"
_GIVEN = ("receivers", "start")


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
    study, run = prepare_sweep(scenario, trials, seed, methods, detector, settings)
    return run_study(study, run, jobs, scheduler, out, wait_s).summary


def replay(scenario: str | Path | Scenario, trial: int, **choices: Any) -> pd.DataFrame:
    """Run one trial of a sweep in this process, letting any exception through.

    It takes `sweep`'s choices.
    """
    study, run = prepare_sweep(scenario, **choices)
    if not 0 <= trial < run["trials"]:
        raise InputError(
            f"--replay: the trials are numbered 0 to {run['trials'] - 1}; raise --trials for more"
        )
    tasks = (task for task in study.tasks() if any(one.index == trial for one in task.trials))
    return pd.DataFrame(
        point_columns(study.points[row.key[0]])
        | {"method": row.key[1], "status": row.facts["status"]}
        | {f"{metric}_error_m": row.score.median_m(metric) for metric in METRICS}
        for task in tasks
        for row in run_task(task, strict=True).rows
        if row.key[2] == trial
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
        given: hands the solvers the true "receivers", the true "start", or both, to score tracking
            alone.
        detector, settings, jobs, scheduler, wait_s, out: as for `sweep`.
    """
    loaded = load_dataset(dataset, root, settings, max_range_m=max_range_m)
    if not any(site.receivers_m or any(walk.truth for walk in site.walks) for site in loaded.sites):
        raise InputError(
            f"{dataset}: no walk has `truth` and no site has `receivers_m`; without truth, use "
            "`solve`"
        )
    given = [word.lower() for word in given]
    for word in given:
        if word not in _GIVEN:
            raise InputError(f"--given: unknown value '{word}'. {nearest(word, _GIVEN)}")
        for site in loaded.sites:
            if not (
                site.receivers_m if word == "receivers" else all(walk.truth for walk in site.walks)
            ):
                raise InputError(
                    f"{dataset}: site '{site.name}' lacks the truth that --given {word} needs"
                )
    solvers = choose_methods(methods or ("coarse", "paper", "joint"))
    chosen_detector = choose_detector(detector or loaded.detector)
    warn_of_unused_detector(loaded, detector is not None)
    told = tuple(sorted(set(given)))
    resolved = loaded.model_dump(mode="json") | {"detector": chosen_detector.name}
    walks = [[site.name, walk.name] for site in loaded.sites for walk in site.walks]
    # These enter each trial's stamp, so that a folder's walks are scored anew when they change.
    stamped = ("name", "sites", *TruthKeys.model_fields)
    identity = {key: value for key, value in resolved.items() if key not in stamped}
    del identity["channel"]  # it is in carrier_ghz
    resolved["carrier_ghz"] = loaded.stated_carrier_ghz
    identity |= {
        "detector": chosen_detector.identity,
        "given": list(told),
        "list of walks": _digest(walks),
    }
    options: dict[str, Any] = {
        "root": root,
        "methods": solvers,
        "detector": detector and chosen_detector,
    }
    options |= {"max_range_m": max_range_m, "given": told, "settings": settings}
    run = {
        "name": loaded.name,
        "dataset": resolved,
        "seed": None,
        "trials": len(walks),
        "identity": identity,
        "command": command_line("evaluate", dataset, **options),
    }
    study = Study([{}], lambda _: recorded_sites(loaded, chosen_detector, told), solvers)
    return run_study(study, run, jobs, scheduler, out, wait_s).summary


def prepare_sweep(
    scenario: str | Path | Scenario,
    trials: int | None = None,
    seed: int | None = None,
    methods: Sequence[MethodChoice] | None = None,
    detector: DetectorChoice | None = None,
    settings: Mapping[str, Any] | None = None,
) -> tuple[Study, dict[str, Any]]:
    """A sweep's trials, and its description for run.json."""
    chosen_detector = None if detector is None else choose_detector(detector)
    built_in = (
        chosen_detector.name if chosen_detector and chosen_detector.name in DETECTORS else None
    )
    loaded = load_with(scenario, settings, trials=trials, seed=seed, detector=built_in)
    if chosen_detector and not built_in and "detector" in loaded.grid:
        raise InputError(
            f"{loaded.name}: the grid sweeps `detector`, so {chosen_detector.name} cannot "
            "replace it"
        )
    solvers = choose_methods(methods or loaded.methods)
    points = grid_points(loaded)
    if all(point.doppler_only for _, point in points):
        for warning in unused_detector(
            f"{loaded.name}: doppler_only", bool(chosen_detector), loaded.tuning
        ):
            warn(warning)
    resolved = loaded.model_dump(mode="json")
    identity = {
        key: value for key, value in resolved.items() if key not in ("name", "trials", "methods")
    }
    identity |= {
        "grid": list(loaded.grid.items()),
        "detector": chosen_detector.identity if chosen_detector else loaded.detector,
    }
    options = {"methods": solvers, "detector": chosen_detector, "settings": settings}
    run = {
        "name": loaded.name,
        "scenario": resolved,
        "seed": loaded.seed,
        "trials": loaded.trials,
        "identity": identity,
        "command": scenario_command("sweep", scenario, loaded, **options),
    }
    grid = [values for values, _ in points]
    return Study(grid, lambda k: simulated_sites(points[k][1], chosen_detector), solvers), run


def load_with(
    scenario: str | Path | Scenario, settings: Mapping[str, Any] | None, **keys: Any
) -> Scenario:
    """A scenario changed by `settings`, and then by those of `keys` that are not None."""
    given = {key: value for key, value in keys.items() if value is not None}
    return load_scenario(scenario, {**(settings or {}), **given})


def scenario_command(
    command: str, source: str | Path | Scenario, loaded: Scenario, **options: Any
) -> str:
    """The shell command that repeats a call on a scenario, with its trials and seed."""
    name = loaded.name if isinstance(source, Scenario) else source
    return command_line(command, name, trials=loaded.trials, seed=loaded.seed, **options)


def run_study(
    study: Study,
    run: dict[str, Any],
    jobs: int | None,
    scheduler: str | None,
    out: str | Path | None,
    wait_s: float = WAIT_S,
) -> Tables:
    """Run what the folder lacks, and write its tables and report."""
    check_jobs(jobs)
    if not wait_s > 0:
        raise InputError(f"--wait-s: must be above 0; found {wait_s:g}")
    if out == AUTOMATIC:
        out = _automatic_folder(run)
    run = run | {"points": study.points, "methods": [method.name for method in study.methods]}
    with ExitStack() as stack:
        folder = stack.enter_context(
            output_folder(out or stack.enter_context(TemporaryDirectory()), "run")
        )
        run["methods"] = begin_run(folder, run, run_folder.FILES)
        run_missing(study, folder, jobs, scheduler, wait_s)
        run["methods"] = stored_methods(study, folder.path, run)
        store = stack.enter_context(open_store(folder.path, write=False))
        tables = summarise(store, run)
        carriers = carrier_notes(store, run)
        about_truth = truth_notes(store, run)
        if out:
            run_folder.write_run_folder(folder, run, store, tables)
            finish_run(folder, run["methods"])
    notes = run_folder.failure_notes(tables)
    all_failed = (tables.summary["failed"] == tables.summary["trials"]).all()
    if all_failed and tables.failures[0].facts["bad_input"]:
        raise InputError(f"{run['name']}: no walk could be used. {notes[0]}")
    for carrier in carriers:
        logger.info("%s", carrier)
    for note in (*notes[:20], *about_truth):
        warn(note)
    if tables.warned:
        logger.info("%d trials have warnings; trials.csv and the report list them.", tables.warned)
    if out:
        logger.info("Wrote %s", Path(out) / "report.html")
    tables.summary.attrs["swept"] = list(study.points[0])
    return tables


def _automatic_folder(run: dict[str, Any]) -> Path:
    """A name that follows from the run's identity. The default tuning leaves no mark on it."""
    identity = dict(run["identity"])
    if identity["tuning"] == Tuning().model_dump(mode="json"):
        del identity["tuning"]
    code = _digest([identity, SOLVER_REVISION])[:6]
    return Path("out") / f"{safe_names([run['name']])[0]}-{code}"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
