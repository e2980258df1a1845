"""Running a study into a folder, doing only what is missing there."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wislat_sim.core.compiled import announce_if_uncompiled
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.files.folder import Folder
from wislat_sim.runs import store as storage
from wislat_sim.runs.cluster import WAIT_S, connect
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import Task
from wislat_sim.runs.progress import progress, warn
from wislat_sim.runs.spread import TaskRunner
from wislat_sim.runs.study import Study, row_keys, score_cases
from wislat_sim.runs.versions import differences, versions
from wislat_sim.runs.workers import LocalWorkers, Workers

FORMAT = 1
logger = logging.getLogger("wislat_sim")


def read_run(folder: Path) -> dict[str, Any]:
    """The run.json of a run folder."""
    path = folder / "run.json"
    try:
        run = json.loads(path.read_text(encoding="utf-8-sig"))
        if run["format"] > FORMAT:
            raise InputError(
                f"{path}: format {run['format']} is newer than this wislat-sim; upgrade it"
            )
        return {
            "points": run["points"],
            "methods": run["methods"],
            "identity": run["identity"],
            **run,
        }
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder}: not a run folder: it has no run.json; `sweep` and `evaluate` write them"
        ) from None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: damaged, or not wislat-sim's ({type(error).__name__}: {error})"
        ) from None


def begin_run(folder: Folder, run: dict[str, Any], tables: Sequence[str]) -> list[str]:
    """Write run.json and reserve the tables' names, unless the folder holds another run's trials.

    Returns the run's methods, after those that earlier commands ran in this folder.
    """
    folder.claim(["run.json", storage.FILE, f"{storage.FILE}-journal", *tables])
    run = json.loads(
        json.dumps({"format": FORMAT, **run, "versions": versions(), "finished": False})
    )
    if (folder.path / "run.json").exists():
        old = read_run(folder.path)
        before, now = (
            {"solver version": one["versions"]["solver"]} | one["identity"] for one in (old, run)
        )
        for key, (was, wanted) in _differences(before, now).items():
            raise InputError(
                f"{folder.path}: holds a different run: its {key} is {json.dumps(was)[:80]}, and "
                "this one's is "
                f"{json.dumps(wanted)[:80]}. Choose another --out"
            )
        # These change only when trials are added: see `_note_versions`.
        run |= {key: old[key] for key in ("versions", "other_versions") if key in old}
        if not set(old["methods"]) <= set(run["methods"]):
            run["methods"] = list(dict.fromkeys([*old["methods"], *run["methods"]]))
    elif (folder.path / storage.FILE).exists():
        raise InputError(
            f"{folder.path}: holds trials but no run.json to say of what; choose another --out"
        )
    folder.write_json("run.json", run)
    return list(run["methods"])


def finish_run(folder: Folder, methods: Sequence[str]) -> None:
    """Mark the folder's tables as complete, and as holding these methods."""
    _amend_run(folder, {"methods": list(methods), "finished": True})


def run_missing(
    study: Study, folder: Folder, jobs: int | None, scheduler: str | None, wait_s: float = WAIT_S
) -> None:
    """Run and store what the folder lacks, here or on the workers of a Dask scheduler."""
    with storage.open_store(folder.path, write=True) as store, ExitStack() as stack:
        trials = sum(len(task.trials) for task in study.tasks())
        left = steps = 0
        for task in _missing(study, store):
            left += len(task.trials)
            steps += task.steps
        if done := trials - left:
            logger.info("%d trials are already in %s; %d are left to run.", done, folder.path, left)
        if not steps:
            return
        if store.is_empty():
            _amend_run(folder, {"versions": versions(), "other_versions": []})
        workers: Workers
        if scheduler:
            on_versions = partial(_note_versions, folder)
            workers = stack.enter_context(connect(scheduler, wait_s, on_versions))
        else:
            _note_versions(folder, versions())
            announce_if_uncompiled()
            # Even the last trial gets a process of its own: it may be one that kills.
            workers = LocalWorkers(jobs, max(steps, trials))
        runner = TaskRunner(workers, score_cases, partial(_solved_before, study, store))
        advance = stack.enter_context(progress("Trials", steps))
        stack.callback(store.commit)
        for outcome in stack.enter_context(closing(runner.run(_missing(study, store)))):
            store.save(outcome)
            advance()


def _note_versions(folder: Folder, used: dict[str, Any]) -> None:
    """Record that trials are about to run under these versions, unless run.json says so already."""
    run = read_run(folder.path)
    others = run.get("other_versions", [])
    if all(differences(used, known) for known in (run["versions"], *others)):
        _amend_run(folder, {"other_versions": [*others, used]})
        text = (
            f"trials now run under {differences(used, run['versions'])} as when this run began. "
            "Their results may differ slightly; run.json records both"
        )
        warn(Notice("versions-differ", text))


def _amend_run(folder: Folder, changes: dict[str, Any]) -> None:
    folder.write_json("run.json", {"format": FORMAT} | read_run(folder.path) | changes)


def _solved_before(study: Study, store: storage.Store) -> Task | None:
    """One stored walk, with the methods that have solved it."""
    for task in study.tasks():
        keys = {method: row_keys(task.point, task.trials, method) for method in task.methods}
        for k, trial in enumerate(task.trials):
            if methods := tuple(one for one in task.methods if store.has_solved(keys[one][k])):
                return Task(task.point, [trial], methods)
    return None


def stored_methods(study: Study, folder: Path, run: dict[str, Any]) -> list[str]:
    """The methods for the tables: all that have trials in the folder, in the order of `run`.

    An earlier method is not run again, so it loses the walks whose files have changed since.
    """
    with storage.open_store(folder, write=True) as store:
        if "dataset" in run:
            earlier = set(store.methods(run["trials"])) - {one.name for one in study.methods}
            for site in study.sites(0):
                for name in earlier:
                    store.drop_stale(row_keys(0, site, Method(name)))
        stored = store.methods(run["trials"])
    return [name for name in dict.fromkeys([*run["methods"], *stored]) if name in stored]


def _missing(study: Study, store: storage.Store) -> Iterator[Task]:
    """The tasks, cut down to the methods and trials that the store lacks."""
    for task in study.tasks():
        done = frozenset(
            (method.name, key[2])
            for method in task.methods
            for key in row_keys(task.point, task.trials, method)
            if store.has(key)
        )
        methods = tuple(
            method
            for method in task.methods
            if any((method.name, trial.index) not in done for trial in task.trials)
        )
        rest = replace(task, methods=methods, done=done)
        trials = [trial for trial in task.trials if rest.site_methods or rest.walk_methods(trial)]
        if trials:
            yield replace(rest, trials=trials)


def _differences(old: dict[str, Any], new: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    found: dict[str, tuple[Any, Any]] = {}
    for key in {**old, **new}:
        a = old.get(key)
        b = new.get(key)
        if isinstance(a, dict) and isinstance(b, dict):
            found |= {f"{key}.{inner}": pair for inner, pair in _differences(a, b).items()}
        elif a != b:
            found[key] = a, b
    return found
