"""Running a study into a folder, doing only what is missing there."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wislat_sim.core.compiled import compile_ahead
from wislat_sim.core.errors import InputError, Notice, require
from wislat_sim.files.folder import Folder
from wislat_sim.runs.cluster import DaskWorkers
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import Task
from wislat_sim.runs.progress import logger, progress, warn
from wislat_sim.runs.spread import TaskRunner, Workers
from wislat_sim.runs.store import FILE, Store
from wislat_sim.runs.study import Study, score_case
from wislat_sim.runs.versions import differences, versions
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.slat import PRECOMPILE

FORMAT = 1
_TABLES = ("summary", "cdf", "differences", "calibration", "trials")
_FILES = ("run.json", FILE, f"{FILE}-journal", "summary.md", "summary.tex", "report.html")
_MANY_TRIALS = 1000


def read_run(folder: Path) -> dict[str, Any]:
    """The run.json of a run folder."""
    path = folder / "run.json"
    require(path.exists(), f"{folder}: not a run folder of `sweep` or `evaluate`: no run.json")
    try:
        run = json.loads(path.read_text(encoding="utf-8-sig"))
        if run["format"] <= FORMAT:
            return {key: run[key] for key in ("format", "points", "methods", "identity")} | {**run}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: damaged, or not wislat-sim's ({error!r:.200})") from None
    raise InputError(f"{path}: format {run['format']} is newer than this wislat-sim; upgrade it")


def begin_run(folder: Folder, study: Study) -> dict[str, Any]:
    """Write run.json and reserve the tables' names, unless the folder holds another run's trials.

    Returns its content, whose methods include those that earlier commands ran in this folder.
    """
    folder.claim([*_FILES, *(f"{name}.csv" for name in _TABLES)])
    sources = {method.name: method.source or method.name for method in study.methods}
    run = {"format": FORMAT, **json.loads(json.dumps(study.description)), "finished": False}
    run |= {"methods": list(sources), "method_sources": sources}
    run |= {"versions": versions(), "other_versions": []}
    if (folder.path / "run.json").exists():
        old = read_run(folder.path)
        earlier = old.get("method_sources", {})
        folder.refuse_changes(_identity(old, sources | earlier), _identity(run, earlier | sources))
        run["method_sources"] = earlier | sources
        # These change only when trials are added: see `_note_versions`.
        run |= {key: old[key] for key in ("versions", "other_versions") if key in old}
        if not set(old["methods"]) <= set(sources):
            run["methods"] = list(dict.fromkeys([*old["methods"], *sources]))
    elif (folder.path / FILE).exists():
        raise InputError(f"{folder.path}: holds trials but no run.json; choose another --out")
    folder.write_json("run.json", run)
    return run


def _identity(run: dict[str, Any], sources: dict[str, str]) -> dict[str, Any]:
    return {"solver version": run["versions"]["solver"], "method": sources, **run["identity"]}


def run_missing(
    study: Study,
    run: dict[str, Any],
    folder: Folder,
    store: Store,
    jobs: int,
    cluster: tuple[str, float] | None,
    meanwhile: Callable[[], object],
) -> None:
    """Run and store what the folder lacks, and leave in `run` the methods that then have trials.

    Args:
        cluster: a Dask scheduler's address, and how long it may be without a worker.
        meanwhile: work for this process, called once half of the results are in.
    """
    trials = run["trials"] * len(run["points"])
    done = sum(len(site) - len(_missing(store, site)) for site in study.sites(store.last_trial()))
    if done:
        left = "1 is" if trials - done == 1 else f"{trials - done} are"
        logger.info("Trials that are already in %s: %d; %s left to run.", folder.path, done, left)
    elif trials > _MANY_TRIALS:
        logger.info("Running %s. Ctrl-C keeps what is done.", f"{trials:,} trials")
    with ExitStack() as stack:
        note_versions = partial(_note_versions, folder, run)
        # Even the last trial gets a process of its own: it may be one that kills.
        workers: Workers = LocalWorkers(jobs, trials)
        if done < trials and cluster:
            workers = stack.enter_context(closing(DaskWorkers(*cluster, note_versions)))
        elif done < trials:
            note_versions(versions())
            solvers = (method.base.solver for method in study.methods)
            compile_ahead(PRECOMPILE if jobs > 1 else None, *solvers)
        runner = TaskRunner(workers, score_case, _solved(study, store))
        sites = filter(None, (_missing(store, site) for site in study.sites() if done < trials))
        advance = stack.enter_context(progress("Trials", trials - done))
        stack.callback(store.commit)
        of_sites = {method.name for method in study.methods if method.takes_site}
        for k, rows in enumerate(stack.enter_context(closing(runner.run(sites)))):
            store.save(rows)
            if not any(row.key.method in of_sites for row in rows):
                advance()
            if k == (trials - done) // 2:
                meanwhile()
    # An earlier method is not run again, so it loses the walks whose files have changed since.
    for name in set(run["methods"]) - {method.name for method in study.methods}:
        method = Method(name, source=run["method_sources"].get(name, ""))
        if "dataset" in run:
            store.drop_stale(task.key(method) for site in study.sites() for task in site)
    stored = store.methods(run["trials"])
    run["methods"] = [name for name in dict.fromkeys([*run["methods"], *stored]) if name in stored]


def _note_versions(folder: Folder, run: dict[str, Any], used: dict[str, Any]) -> None:
    """Record that trials run under these versions, unless run.json says so already."""
    if all(differences(used, known) for known in (run["versions"], *run["other_versions"])):
        run["other_versions"].append(used)
        folder.write_json("run.json", run)
        text = (
            f"trials now run under {differences(used, run['versions'])} as when this run began. "
            "Their results may differ slightly; run.json records both"
        )
        warn(Notice("versions-differ", text))


def _solved(study: Study, store: Store) -> Iterator[Task]:
    """The stored walks, each with the methods that have solved it."""
    for task in (task for site in study.sites(store.last_trial()) for task in site):
        solved = [
            one for one in task.methods if store.status(task.key(one)) not in (None, "failed")
        ]
        if solved:
            yield replace(task, methods=tuple(solved))


def _missing(store: Store, site: list[Task]) -> list[Task]:
    """A site's tasks, cut down to what the store lacks. A site method needs every walk again."""

    def lacks(task: Task, method: Method) -> bool:
        return store.status(task.key(method)) is None

    pooled = [one for one in site[0].site_methods if any(lacks(task, one) for task in site)]
    wanted = (tuple(one for one in t.methods if one in pooled or lacks(t, one)) for t in site)
    return [replace(task, methods=methods) for task, methods in zip(site, wanted) if methods]
