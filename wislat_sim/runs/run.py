"""Running a study into a folder, doing only what is missing there."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wislat_sim.core.compiled import compile_ahead
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.files.folder import Folder
from wislat_sim.runs.cluster import connect
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import Task
from wislat_sim.runs.progress import counted, logger, progress, warn
from wislat_sim.runs.spread import TaskRunner
from wislat_sim.runs.store import FILE, Store
from wislat_sim.runs.study import Study, score_case
from wislat_sim.runs.versions import differences, versions
from wislat_sim.runs.workers import LocalWorkers, Workers
from wislat_sim.slat import PRECOMPILE

FORMAT = 1
_MANY_TRIALS = 1000


def read_run(folder: Path) -> dict[str, Any]:
    """The run.json of a run folder."""
    path = folder / "run.json"
    if not path.exists():
        raise InputError(
            f"{folder}: not a run folder: it has no run.json; `sweep` and `evaluate` write them"
        )
    try:
        run = json.loads(path.read_text(encoding="utf-8-sig"))
        if run["format"] <= FORMAT:
            return {key: run[key] for key in ("format", "points", "methods", "identity")} | {**run}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: damaged, or not wislat-sim's ({error!r:.200})") from None
    raise InputError(f"{path}: format {run['format']} is newer than this wislat-sim; upgrade it")


def begin_run(folder: Folder, study: Study, tables: Sequence[str]) -> dict[str, Any]:
    """Write run.json and reserve the tables' names, unless the folder holds another run's trials.

    Returns its content, whose methods include those that earlier commands ran in this folder.
    """
    folder.claim(["run.json", FILE, f"{FILE}-journal", *tables])
    run = {"format": FORMAT, **json.loads(json.dumps(study.description)), "finished": False}
    run |= {"methods": [method.name for method in study.methods]}
    run |= {"method_sources": {one.name: one.source or one.name for one in study.methods}}
    run |= {"versions": versions(), "other_versions": []}
    if (folder.path / "run.json").exists():
        old = read_run(folder.path)
        earlier = old.get("method_sources", {})
        sources = (run["method_sources"] | earlier, earlier | run["method_sources"])
        run["method_sources"] = sources[1]
        identities = (
            {"solver version": one["versions"]["solver"], "method": named} | one["identity"]
            for one, named in zip((old, run), sources)
        )
        refuse_changes(folder, *identities)
        # These change only when trials are added: see `_note_versions`.
        run |= {key: old[key] for key in ("versions", "other_versions") if key in old}
        if not set(old["methods"]) <= set(run["methods"]):
            run["methods"] = list(dict.fromkeys([*old["methods"], *run["methods"]]))
    elif (folder.path / FILE).exists():
        raise InputError(
            f"{folder.path}: holds trials but no run.json to say of what; choose another --out"
        )
    folder.write_json("run.json", run)
    return run


def refuse_changes(folder: Folder, old: dict[str, Any], new: dict[str, Any]) -> None:
    """Refuse to go on in a folder whose settings were not these."""
    for key, was, wanted in _changes(old, new):
        raise InputError(
            f"{folder.path}: holds a different run: its {key} is {json.dumps(was)[:80]}, and "
            f"this one's is {json.dumps(wanted)[:80]}. Choose another --out"
        )


def amend_run(folder: Folder, **changes: Any) -> None:
    """Change keys of the folder's run.json."""
    folder.write_json("run.json", read_run(folder.path) | changes)


def run_missing(
    study: Study,
    folder: Folder,
    store: Store,
    jobs: int | None,
    scheduler: str | None,
    wait_s: float,
) -> None:
    """Run and store what the folder lacks, here or on the workers of a Dask scheduler."""
    trials = study.description["trials"] * len(study.description["points"])
    begun = partial(study.sites, store.last_trial())
    done = sum(map(len, begun())) - sum(map(len, _missing(begun(), store)))
    left = trials - done
    if done:
        are = {count: "is" if count == 1 else "are" for count in (done, left)}
        held = f"{counted(done, 'trial')} {are[done]} already in {folder.path}"
        logger.info("%s; %d %s left to run.", held, left, are[left])
    elif left > _MANY_TRIALS:
        logger.info("Running %s. Ctrl-C keeps what is done.", counted(left, "trial"))
    if not left:
        return
    with ExitStack() as stack:
        workers: Workers
        if scheduler:
            on_versions = partial(_note_versions, folder)
            workers = stack.enter_context(connect(scheduler, wait_s, on_versions))
        else:
            _note_versions(folder, versions())
            compile_ahead(PRECOMPILE if jobs != 1 else None)
            # Even the last trial gets a process of its own: it may be one that kills.
            workers = LocalWorkers(jobs, trials)
        runner = TaskRunner(workers, score_case, _solved(begun(), store))
        advance = stack.enter_context(progress("Trials", left))
        stack.callback(store.commit)
        of_sites = {method.name for method in study.methods if method.takes_site}
        for rows in stack.enter_context(closing(runner.run(_missing(study.sites(), store)))):
            store.save(rows)
            if not any(row.key.method in of_sites for row in rows):
                advance()


def stored_methods(study: Study, store: Store, run: dict[str, Any]) -> list[str]:
    """The methods for the tables: all that have trials in the folder, in the order of `run`.

    An earlier method is not run again, so it loses the walks whose files have changed since.
    """
    for name in set(store.methods(run["trials"])) - {method.name for method in study.methods}:
        if "dataset" in run:
            method = Method(name, source=run["method_sources"].get(name, ""))
            store.drop_stale(task.key(method) for site in study.sites() for task in site)
    stored = store.methods(run["trials"])
    return [name for name in dict.fromkeys([*run["methods"], *stored]) if name in stored]


def _note_versions(folder: Folder, used: dict[str, Any]) -> None:
    """Record that trials are about to run under these versions, unless run.json says so already."""
    run = read_run(folder.path)
    if all(differences(used, known) for known in (run["versions"], *run["other_versions"])):
        amend_run(folder, other_versions=[*run["other_versions"], used])
        text = (
            f"trials now run under {differences(used, run['versions'])} as when this run began. "
            "Their results may differ slightly; run.json records both"
        )
        warn(Notice("versions-differ", text))


def _solved(sites: Iterable[list[Task]], store: Store) -> Iterator[Task]:
    """The stored walks, each with the methods that have solved it."""
    for task in (task for site in sites for task in site):
        if methods := tuple(one for one in task.methods if store.has_solved(task.key(one))):
            yield replace(task, methods=methods)


def _missing(sites: Iterable[list[Task]], store: Store) -> Iterator[list[Task]]:
    """The sites, cut down to what the store lacks. A site method needs every walk again."""
    for site in sites:
        lacking = [{one.name for one in t.methods if not store.has(t.key(one))} for t in site]
        pooled = {one.name for one in site[0].site_methods} & set().union(*lacking)
        tasks = [
            replace(task, methods=tuple(one for one in task.methods if one.name in names | pooled))
            for task, names in zip(site, lacking)
            if names | pooled
        ]
        if tasks:
            yield tasks


def _changes(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each dotted key whose value differs, with both values."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new
