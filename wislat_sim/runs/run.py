"""Running a study into a folder, doing only what is missing there."""

import json
import logging
import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from wislat_sim.compiled import announce_if_uncompiled
from wislat_sim.errors import InputError, WorkerLostError
from wislat_sim.files.folder import Folder
from wislat_sim.runs import store as storage
from wislat_sim.runs.progress import progress
from wislat_sim.runs.study import Study, Task, run_task
from wislat_sim.runs.workers import in_parallel
from wislat_sim.version import SOLVER_REVISION, __version__

FORMAT = 1
logger = logging.getLogger("wislat_sim")


def versions() -> dict[str, Any]:
    """What computed a result."""
    ours = {
        "wislat-sim": __version__,
        "solver": SOLVER_REVISION,
        "python": platform.python_version(),
    }
    return ours | {
        name: version(name) for name in ("numpy", "scipy", "numba", "simpy", "scikit-learn")
    }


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


def begin_run(folder: Folder, run: dict[str, Any], tables: Sequence[str]) -> None:
    """Write run.json and reserve the tables' names, unless the folder holds another run's trials."""
    folder.claim(["run.json", storage.FILE, f"{storage.FILE}-journal", *tables])
    run = json.loads(
        json.dumps({"format": FORMAT, **run, "versions": versions(), "finished": False})
    )
    if (folder.path / "run.json").exists():
        old = read_run(folder.path)
        before, now = (
            {**one["identity"], "solver version": one["versions"]["solver"]} for one in (old, run)
        )
        for key, (was, wanted) in _differences(before, now).items():
            raise InputError(
                f"{folder.path}: holds a different run: its {key} is {json.dumps(was)[:80]}, and this one's is "
                f"{json.dumps(wanted)[:80]}. Choose another --out"
            )
    elif (folder.path / storage.FILE).exists():
        raise InputError(
            f"{folder.path}: holds trials but no run.json to say of what; choose another --out"
        )
    folder.write_json("run.json", run)


def finish_run(folder: Folder) -> None:
    """Mark the folder's tables as complete."""
    folder.write_json("run.json", {"format": FORMAT} | read_run(folder.path) | {"finished": True})


def run_missing(study: Study, folder: Path, jobs: int | None, scheduler: str | None) -> None:
    """Run and store every task that the folder lacks. After a worker's death the rest go to new workers."""
    with storage.open_store(folder, write=True) as store:
        left = sum(1 for _ in _missing(study, store))
        if done := sum(1 for _ in study.tasks()) - left:
            logger.info("%d trials are already in %s; %d are left to run.", done, folder, left)
        if left and not scheduler:
            announce_if_uncompiled()
        with progress("Trials", left) as advance:
            fruitless = 0
            while left:
                fruitless += 1
                try:
                    for outcome in in_parallel(
                        run_task, _missing(study, store), left, jobs, scheduler
                    ):
                        store.save(outcome)
                        left, fruitless = left - 1, 0
                        advance()
                    return
                except WorkerLostError:
                    if fruitless == 3:
                        raise
                    logger.warning("a worker died; its trials will be run again")


def _missing(study: Study, store: storage.Store) -> Iterator[Task]:
    for task in study.tasks():
        if methods := tuple(
            method for method in task.methods if not all(map(store.has, task.keys(method)))
        ):
            yield replace(task, methods=methods)


def _differences(old: dict[str, Any], new: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    found: dict[str, tuple[Any, Any]] = {}
    for key in {**old, **new}:
        a, b = old.get(key), new.get(key)
        if isinstance(a, dict) and isinstance(b, dict):
            found |= {f"{key}.{inner}": pair for inner, pair in _differences(a, b).items()}
        elif a != b:
            found[key] = a, b
    return found
