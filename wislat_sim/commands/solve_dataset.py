"""`solve` of a dataset: a solution folder for every walk, with no truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.commands.line import command_line
from wislat_sim.core.compiled import compile_ahead
from wislat_sim.core.errors import InputError, Notice, code_of
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import arc_length
from wislat_sim.files.dataset import Dataset, load_dataset
from wislat_sim.files.folder import Folder, output_folder, safe_names
from wislat_sim.report.page import write_report
from wislat_sim.report.solution_folder import FILES, recorded_settings, write_solution_folder
from wislat_sim.report.tables import write_frame
from wislat_sim.runs.methods import (
    Detector,
    DetectorChoice,
    Method,
    MethodChoice,
    choose_detector,
    choose_methods,
)
from wislat_sim.runs.pipeline import Case, site_tasks
from wislat_sim.runs.progress import logger, warn
from wislat_sim.runs.recordings import warn_of_unused_detector
from wislat_sim.runs.spread import run_locally
from wislat_sim.runs.trials import RecordedTrial, Trial, recorded_sites
from wislat_sim.slat import PRECOMPILE


@dataclass(frozen=True)
class _UnscoredTrial(RecordedTrial):
    """A dataset's walk without its truth, and the folder for its solution."""

    folder: Folder = field(kw_only=True)


def solve_dataset(
    dataset: str | Path,
    *,
    out: str | Path,
    root: str | Path | None = None,
    method: MethodChoice = "joint",
    detector: DetectorChoice | None = None,
    max_range_m: float | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Solve every walk of a dataset into OUT/SITE/WALK, never reading its truth.

    Args:
        method, detector: as for `solve`. Without a detector, the dataset's is used.
        dataset, root, max_range_m, settings, jobs: as for `evaluate`.
        out: the folder to write.

    Returns:
        The table of walks.csv, with a row per walk.
    """
    loaded = load_dataset(dataset, root, settings, max_range_m=max_range_m)
    solver = choose_methods([method])[0]
    chosen = choose_detector(detector or loaded.detector)
    warn_of_unused_detector(loaded, detector is not None)
    options = {"root": root, "method": solver, "detector": detector and chosen}
    command = command_line(
        "solve", dataset, **options, max_range_m=loaded.max_range_m, settings=settings, out=out
    )
    walks = [walk for site in loaded.sites for walk in site.walks]
    inputs = [name for walk in walks for name in (*walk.logs, walk.truth) if name]
    with output_folder(out, "solved dataset", inputs) as folder:
        folder.claim(["walks.csv", "report.html"])
        sites = [site_tasks(site, (solver,)) for site in _unscored_sites(loaded, chosen, folder)]
        compile_ahead(PRECOMPILE if jobs != 1 else None)
        rows = run_locally(sites, partial(_write_case, command), jobs)
        rows.sort(key=lambda row: row.pop("index"))
        notes = [note for row in rows for note in row.pop("notes")]
        carriers = sorted({row.pop("carrier") for row in rows} - {None})
        table = pd.DataFrame(rows)
        solved = (table["status"] != "failed").sum()
        if not solved:
            raise InputError(f"{dataset}: no walk could be solved. {notes[0]}")
        write_frame(folder, "walks.csv", table)
        page = {"solved": solved, "walks": table.loc[:, :"length_m"], "carriers": carriers}
        write_report(folder, "solved_dataset.html", loaded.name, command, warnings=notes, **page)
    for carrier in carriers:
        logger.info("%s", carrier)
    for note in notes:
        warn(note)
    return table


def _unscored_sites(dataset: Dataset, detector: Detector, folder: Folder) -> Iterator[list[Trial]]:
    """The dataset's walks by site, each with its claimed folder and without its truth."""
    dataset = dataset.model_copy(update={"sites": [one.without_truth() for one in dataset.sites]})
    site_names = safe_names(site.name for site in dataset.sites)
    for site_name, trials in zip(site_names, recorded_sites(dataset, detector)):
        site_folder = folder.inner(site_name, "site")
        unscored: list[Trial] = []
        for name, trial in zip(safe_names(trial.walk.name for trial in trials), trials):
            inner = site_folder.inner(name, "solution")
            inner.claim(FILES)
            unscored.append(_UnscoredTrial(**vars(trial), folder=inner))
        yield unscored


def _write_case(command: str, case: Case, method: Method) -> dict[str, Any]:
    """Write a walk's folder, unless it failed, and give its row of walks.csv."""
    trial = case.task.trial
    assert isinstance(trial, _UnscoredTrial)
    title = f"{trial.site.name} / {trial.walk.name}"
    answer = case.attempts[method.name].answer
    if isinstance(answer, Estimate):
        doppler = case.doppler
        reading = trial.dataset.reading(trial.walk)
        given = trial.detector, trial.tuning, case.seen.known, trial.site.known.floor
        recorded = recorded_settings(trial.walk.logs, reading, *given, doppler)
        write_solution_folder(trial.folder, title, doppler, answer, method.name, recorded, command)
        outcome = {"status": answer.status, "length_m": round(arc_length(answer.track_m)[-1], 2)}
    else:
        title += " failed"
        outcome = {"status": "failed", "length_m": np.nan}
    warnings = case.warnings(method)
    return {
        "index": trial.index,
        **trial.labels,
        "folder": "/".join(trial.folder.path.parts[-2:]),
        **outcome,
        "warnings": "; ".join(warnings),
        "warning_codes": "; ".join(map(code_of, warnings)),
        "carrier": case.seen.metadata.get("carrier"),
        "notes": [Notice(code_of(warning), f"{title}: {warning}") for warning in warnings],
    }
