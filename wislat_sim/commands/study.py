"""`sweep` and `evaluate`: score methods on simulated or recorded walks.

pandas and the figures are imported while the workers are already busy.
"""

import hashlib
import json
import shlex
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from wislat_sim.commands.line import command_line
from wislat_sim.core.errors import InputError, nearest, require
from wislat_sim.core.version import SOLVER_REVISION
from wislat_sim.evaluation.score import METRICS
from wislat_sim.files.dataset import TruthKeys, load_dataset
from wislat_sim.files.folder import output_folder, point_columns, safe_names
from wislat_sim.runs.methods import Detector, DetectorChoices, Method, MethodChoices
from wislat_sim.runs.progress import counted, logger, warn
from wislat_sim.runs.recordings import unused_detector, warn_of_unused_detector
from wislat_sim.runs.run import begin_run, run_missing
from wislat_sim.runs.simulated import simulated_sites
from wislat_sim.runs.store import open_store
from wislat_sim.runs.study import Study, run_site
from wislat_sim.runs.trials import GIVEN, recorded_sites
from wislat_sim.runs.workers import worker_count
from wislat_sim.simulation.scenario import Scenario, grid_points, load_scenario

if TYPE_CHECKING:
    import pandas as pd

    from wislat_sim.runs.summary import Tables

#: As `out`: a folder under ./out, named so that the same command finds it again.
AUTOMATIC = "\0automatic"
#: How long a cluster may be without any worker, unless the user says otherwise.
WAIT_S = 40.0


def sweep(
    scenario: str | Path | Scenario,
    *,
    trials: int | None = None,
    seed: int | None = None,
    methods: MethodChoices | None = None,
    detector: DetectorChoices | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    wait_s: float = WAIT_S,
    out: str | Path | None = None,
    tables: bool = False,
) -> Any:
    """Monte Carlo on simulated walks. Returns the table of summary.csv.

    Args:
        scenario: a file, a built-in name, or a loaded scenario.
        trials, seed: the number of walks, and the seed of every draw. None: the scenario's.
        methods: names, or your own functions (Doppler, Known) -> Estimate; in a list, or in a
            mapping from the names that the tables should use. None: the scenario's.
        detector: a name, a file from `train`, or your own function Capture -> Doppler. Several, in
            a list or a mapping, run side by side. None: the scenario's.
        settings: values by dotted key, such as {"walk.speed_m_s": 1.2} or {"grid.receivers.count":
            [3, 4]}.
        jobs: worker processes. None: one per core.
        scheduler: address of a Dask scheduler, whose workers then run the trials.
        wait_s: how long that scheduler may be without any worker; `math.inf` for no limit.
        out: the run folder, resumed if it holds part of the same run. None: write nothing.
        tables: return all the run's tables instead, as DataFrames in the attributes `summary`,
            `trials`, `cdf`, `differences` and `calibration`.
    """
    study = prepare_sweep(scenario, trials, seed, methods, detector, settings)
    found = run_study(study, jobs, scheduler, wait_s, out, keep_trials=tables)
    return found if tables else found.summary


def replay(scenario: str | Path | Scenario, trial: int, **choices: Any) -> "pd.DataFrame":
    """Run one trial of `prepare_sweep` in this process, letting any exception through."""
    import pandas as pd

    study = prepare_sweep(scenario, **choices)
    run = study.description
    numbered = f"the trials are numbered 0 to {run['trials'] - 1}; raise --trials for more"
    require(0 <= trial < run["trials"], f"--replay: {numbered}")
    return pd.DataFrame(
        point_columns(run["points"][row.key.point])
        | {"method": row.key.method, "status": row.metadata["status"]}
        | {f"{metric}_error_m": row.score.median_m(metric) for metric in METRICS}
        for site in study.sites(trial)
        for task in site
        if task.trial.index == trial
        for row in run_site(site if task.site_methods else [task], strict=True)
        if row.key.trial == trial
    )


def evaluate(
    dataset: str | Path,
    *,
    root: str | Path | None = None,
    methods: MethodChoices | None = None,
    detector: DetectorChoices | None = None,
    max_range_m: float | None = None,
    given: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    wait_s: float = WAIT_S,
    out: str | Path | None = None,
    tables: bool = False,
) -> Any:
    """Score methods on recorded walks that have truth. Returns the table of summary.csv.

    Args:
        dataset: the dataset's YAML file.
        root: the folder that its paths start from. None: the file's own.
        methods: as for `sweep`. None: coarse, paper and joint.
        max_range_m: no receiver or walker is farther from the AP. None: the dataset's.
        given: hands the solvers any of the true "receivers", the true "start", and the true
            "distance" of the first receiver from the AP.
        detector, settings, jobs, scheduler, wait_s, out, tables: as for `sweep`.
    """
    loaded = load_dataset(dataset, root, settings, max_range_m=max_range_m)
    has_truth = any(site.receivers_m or walk.truth for site in loaded.sites for walk in site.walks)
    lack = "no walk has `truth` and no site has `receivers_m`; without truth, use `solve`"
    require(has_truth, f"{dataset}: {lack}")
    told = tuple(sorted({word.lower() for word in given}))
    for word, site in product(told, loaded.sites):
        require(word in GIVEN, f"--given: unknown value '{word}'. {nearest(word, GIVEN)}")
        truth = all(walk.truth for walk in site.walks) if word == "start" else site.receivers_m
        require(truth, f"{dataset}: site '{site.name}' lacks the truth that --given {word} needs")
    solvers = Method.each_of(methods or ("coarse", "paper", "joint"))
    chosen = Detector.each_of(detector or loaded.detector)
    warn_of_unused_detector(loaded, detector is not None)
    walks = [[site.name, walk.name] for site in loaded.sites for walk in site.walks]
    # The sites and the truth's keys enter each trial's stamp, and the channel is in carrier_ghz.
    left_out = {"name", "sites", "channel", *TruthKeys.model_fields}
    identity = loaded.model_dump(mode="json", exclude=left_out)
    identity |= {"detector": _identity(chosen), "given": told, "list of walks": _digest(walks)}
    resolved = {"detector": chosen[0].name, "carrier_ghz": loaded.stated_carrier_ghz}
    options = {"root": root, "methods": solvers, "detector": detector and chosen}
    run: dict[str, Any] = {
        "name": loaded.name,
        "dataset": loaded.model_dump(mode="json") | resolved,
        "seed": None,
        "trials": len(walks),
        "points": [_named(one, chosen) for one in chosen],
        "identity": identity,
        "command": command_line(
            "evaluate", dataset, **options, max_range_m=max_range_m, given=told, settings=settings
        ),
    }
    study = Study(run, lambda k: recorded_sites(loaded, chosen[k], told), solvers)
    found = run_study(study, jobs, scheduler, wait_s, out, keep_trials=tables)
    return found if tables else found.summary


def prepare_sweep(
    scenario: str | Path | Scenario,
    trials: int | None = None,
    seed: int | None = None,
    methods: MethodChoices | None = None,
    detector: DetectorChoices | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Study:
    """The trials of `sweep` with these arguments."""
    chosen = () if detector is None else Detector.each_of(detector)
    built_in = chosen[0].name if len(chosen) == 1 and chosen[0].name in Detector.ours else None
    loaded = load_with(scenario, settings, trials=trials, seed=seed, detector=built_in)
    if chosen and not built_in and "detector" in loaded.grid:
        raise InputError(f"{loaded.name}: the grid sweeps `detector`; leave out --detector")
    solvers = Method.each_of(methods or loaded.methods)
    points = [
        (values | _named(one, chosen), point, one)
        for values, point in grid_points(loaded)
        for one in chosen or [None]
    ]
    if all(point.doppler_only for _, point, _ in points):
        for warning in unused_detector(f"{loaded.name}: doppler_only", bool(chosen), loaded.tuning):
            warn(warning)
    identity = loaded.model_dump(mode="json", exclude={"name", "trials", "methods"})
    identity["grid"] = list(loaded.grid.items())
    identity["detector"] = _identity(chosen) if chosen else loaded.detector
    options = {"methods": solvers, "detector": chosen, "settings": settings}
    run = {
        "name": loaded.name,
        "scenario": loaded.model_dump(mode="json"),
        "seed": loaded.seed,
        "trials": loaded.trials,
        "points": [values for values, *_ in points],
        "identity": identity,
        "command": scenario_command("sweep", scenario, loaded, **options),
    }
    return Study(run, lambda k: simulated_sites(*points[k][1:]), solvers)


def _named(detector: Detector | None, chosen: Sequence[Detector]) -> dict[str, str]:
    """Several detectors are values of the key `detector`, as if the grid swept it."""
    return {"detector": detector.name} if detector and len(chosen) > 1 else {}


def _identity(chosen: Sequence[Detector]) -> object:
    return chosen[0].identity if len(chosen) == 1 else [[one.name, one.identity] for one in chosen]


def load_with(
    scenario: str | Path | Scenario, settings: Mapping[str, Any] | None, **keys: Any
) -> Scenario:
    """A scenario changed by `settings`, and then by those of `keys` that are not None."""
    given = {key: value for key, value in keys.items() if value is not None}
    return load_scenario(scenario, {**(settings or {}), **given})


def refuse_grid(scenario: Scenario, command: str) -> None:
    """For the commands that take one setting."""
    for key in scenario.grid:
        advice = f"choose it with --set {key}=VALUE"
        raise InputError(f"{scenario.name}: grid: `{command}` takes one setting; {advice}")


def scenario_command(
    command: str, source: str | Path | Scenario, loaded: Scenario, **options: Any
) -> str:
    """The shell command that repeats a call on a scenario, with its trials and seed."""
    name = loaded.name if isinstance(source, Scenario) else source
    return command_line(command, name, trials=loaded.trials, seed=loaded.seed, **options)


def run_study(
    study: Study,
    jobs: int | None = None,
    scheduler: str | None = None,
    wait_s: float = WAIT_S,
    out: str | Path | None = None,
    keep_trials: bool = False,
) -> "Tables":
    """Run what the folder lacks, and write its tables and report.

    Only with `keep_trials` is the table of trials held in memory.
    """
    jobs = worker_count(jobs)
    require(wait_s > 0, f"--wait-s: must be above 0; found {wait_s:g}")
    if out == AUTOMATIC:
        code = _digest([study.description["identity"], SOLVER_REVISION])[:6]
        out = Path("out", f"{safe_names([study.description['name']])[0]}-{code}")
    if out:
        study.description["command"] += " " + shlex.join(["--out", str(out)])
    with ExitStack() as stack:
        path = out or stack.enter_context(TemporaryDirectory())
        folder = stack.enter_context(output_folder(path, "run"))
        run = begin_run(folder, study)
        store = stack.enter_context(open_store(folder.path, write=True, lasting=bool(out)))
        cluster = (scheduler, wait_s) if scheduler else None
        meanwhile = partial(import_module, "seaborn" if out else "pandas")
        run_missing(study, run, folder, store, jobs, cluster, meanwhile)

        from wislat_sim.runs.summary import Tables

        tables = Tables(store, run, keep_trials)
        if out:
            from wislat_sim.report.run_folder import write_run_folder

            write_run_folder(folder, run, store, tables)
            folder.write_json("run.json", run | {"finished": True})
    all_failed = (tables.summary["failed"] == tables.summary["trials"]).all()
    if all_failed and tables.failures[0].metadata["bad_input"]:
        raise InputError(f"{run['name']}: no walk could be used. {tables.failure_notes[0]}")
    for carrier in sorted(tables.carriers):
        logger.info("%s", carrier)
    for note in (*tables.failure_notes[:20], *tables.fallbacks[:20], *tables.truth_notes):
        warn(note)
    if tables.warned:
        have = f"{counted(tables.warned, 'trial')} {'has' if tables.warned == 1 else 'have'}"
        logger.info("%s warnings; trials.csv and the report list them.", have)
    if out:
        logger.info("Wrote %s", Path(out) / "report.html")
    return tables


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
