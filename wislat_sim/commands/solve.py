"""`solve`: tracks and receivers from recordings, with no truth."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wislat_sim.commands.line import command_line
from wislat_sim.compiled import announce_if_uncompiled
from wislat_sim.data import Capture, Doppler, Estimate, Known
from wislat_sim.errors import InputError
from wislat_sim.files.dataset import load_dataset
from wislat_sim.files.folder import Folder, output_folder, safe_names
from wislat_sim.geometry import arc_length
from wislat_sim.report import solution_folder
from wislat_sim.report.page import Page, Section, write_report
from wislat_sim.report.run_folder import write_frame
from wislat_sim.report.tables import TextTable
from wislat_sim.runs.methods import (
    DetectorChoice,
    Method,
    MethodChoice,
    choose_detector,
    choose_methods,
)
from wislat_sim.runs.progress import progress
from wislat_sim.runs.recordings import read_walk
from wislat_sim.runs.study import leave_out_odd
from wislat_sim.runs.trials import RecordedTrial, recorded_sites
from wislat_sim.runs.workers import in_parallel

logger = logging.getLogger("wislat_sim")


@dataclass(frozen=True, eq=False)
class Solution:
    """One solved walk: the tables of track.csv and receivers.csv, and what they came from."""

    track: pd.DataFrame
    receivers: pd.DataFrame
    warnings: tuple[str, ...]
    doppler: Doppler
    estimate: Estimate


def solve(
    walk: Sequence[str | Path] | str | Path | Capture | Doppler,
    *,
    method: MethodChoice = "joint",
    detector: DetectorChoice = "ridge",
    carrier_ghz: float = 5.24,
    max_range_m: float = 6.0,
    receivers_m: ArrayLike | None = None,
    start_m: ArrayLike | None = None,
    heights_m: ArrayLike | None = None,
    bearings_deg: ArrayLike | None = None,
    offsets_s: Sequence[float] | None = None,
    sender: str | None = None,
    rate_hz: float | None = None,
    out: str | Path | None = None,
) -> Solution:
    """Solve one walk.

    Args:
        walk: a log or .npz file per receiver, one Doppler CSV, a `Capture` or a `Doppler`. The last two carry
            their own carrier and offsets.
        max_range_m, receivers_m, start_m, heights_m, bearings_deg: what you know of the site; see `Known`. None
            marks an unknown receiver or bearing.
        offsets_s: when each log's first packet came, on any one clock. None: found from the packets' timing.
        sender: the address whose packets to use, if the logs hold several.
        rate_hz: the packet rate, for logs whose clock stands still.
        out: the solution folder. None: write nothing.
    """
    chosen, finder = choose_methods([method])[0], choose_detector(detector)
    measured = {
        "receivers_m": receivers_m,
        "start_m": start_m,
        "heights_m": heights_m,
        "bearings_deg": bearings_deg,
    }
    known, logs = Known.of(max_range_m, **measured), []
    if isinstance(walk, Capture | Doppler) and (carrier_ghz != 5.24 or offsets_s is not None):
        raise InputError(
            "carrier_ghz and offsets_s are for files; a Capture or a Doppler carries its own"
        )
    if isinstance(walk, pd.DataFrame) or (
        isinstance(walk, np.ndarray) and walk.dtype.kind in "iufc"
    ):
        raise InputError(
            "solve takes files, a Capture or a Doppler; for numbers, use Doppler.from_samples"
        )
    if isinstance(walk, Doppler):
        doppler = walk
    elif isinstance(walk, Capture):
        doppler = finder.function(walk)
    else:
        logs = [str(path) for path in ([walk] if isinstance(walk, str | Path) else walk)]
        doppler = read_walk(logs, finder, carrier_ghz, offsets_s, sender, rate_hz)
    known.check(doppler.hz.shape[1])
    with ExitStack() as stack:
        folder = stack.enter_context(output_folder(out, "solution")) if out is not None else None
        if folder:
            folder.claim(solution_folder.FILES)
        estimate = chosen.solve([doppler], known)[0]
        if folder:
            reading = {
                "carrier_ghz": doppler.carrier_hz / 1e9,
                "sender": sender,
                "rate_hz": rate_hz,
            }
            given = {"receivers": known.receivers_m, "start": known.start_m}
            given |= {"heights_m": known.heights_m, "bearings_deg": known.bearings_deg}
            lists = {
                key: _option(value) for key, value in (given | {"offsets_s": offsets_s}).items()
            }
            command = command_line(
                "solve",
                *logs,
                method=chosen,
                detector=finder,
                max_range_m=max_range_m,
                **reading,
                **lists,
                out=out,
            )
            settings = (
                _settings(logs, finder.name, known)
                | reading
                | {"offsets_s": offsets_s and list(offsets_s)}
            )
            title = Path(logs[0]).name if logs else "Walk"
            solution_folder.write_solution_folder(
                folder, title, doppler, estimate, chosen.name, settings, command
            )
    warnings = (*doppler.warnings, *estimate.warnings)
    for warning in warnings:
        logger.warning("%s", warning)
    return Solution(*solution_folder.solution_tables(estimate), warnings, doppler, estimate)


def solve_dataset(
    dataset: str | Path,
    *,
    out: str | Path,
    root: str | Path | None = None,
    method: MethodChoice = "joint",
    detector: DetectorChoice | None = None,
    max_range_m: float | None = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Solve every walk of a dataset into OUT/SITE/WALK, never reading its truth. Returns a row per walk."""
    loaded = load_dataset(dataset, root, max_range_m=max_range_m)
    chosen, finder = choose_methods([method])[0], choose_detector(detector or loaded.detector)
    options = {
        "root": root,
        "method": chosen,
        "detector": finder,
        "max_range_m": loaded.max_range_m,
        "out": out,
    }
    command = command_line("solve", dataset, **options)
    with output_folder(out, "solved dataset") as folder:
        folder.claim(["walks.csv", "report.html"])
        batches = []
        for name, site in zip(
            safe_names(site.name for site in loaded.sites), recorded_sites(loaded, finder)
        ):
            place = folder.inner(name, "site")
            walks = [
                (trial, place.inner(own, "solution"))
                for own, trial in zip(safe_names(t.walk.name for t in site), site)
            ]
            for _, own_folder in walks:
                own_folder.claim(solution_folder.FILES)
            batches += [walks] if chosen.takes_site else [[walk] for walk in walks]
        announce_if_uncompiled()
        rows = []
        with progress("Walks", len(batches)) as advance:
            for done in in_parallel(
                partial(_solve_batch, method=chosen, command=command), batches, len(batches), jobs
            ):
                rows += done
                advance()
        table = pd.DataFrame(rows).sort_values("index").drop(columns="index").reset_index(drop=True)
        failed = table[table["status"] == "failed"]
        notes = [
            f"{row.site} / {row.walk}{' failed' * (row.status == 'failed')}: {row.warnings}"
            for row in table.itertuples()
            if row.warnings
        ]
        if len(failed) == len(table):
            raise InputError(f"{dataset}: no walk could be solved. {notes[0]}")
        write_frame(folder, "walks.csv", table)
        answer = f"{len(table) - len(failed)} of {len(table)} walks were solved; each has a report in its folder."
        write_report(
            folder,
            Page(
                loaded.name,
                answer,
                command,
                [Section(table=TextTable.of(table.drop(columns="warnings")))],
                notes,
            ),
        )
    for note in notes:
        logger.warning("%s", note)
    return table


def _solve_batch(
    walks: list[tuple[RecordedTrial, Folder]], method: Method, command: str
) -> list[dict[str, Any]]:
    """Solve walks of one site and write their folders. A walk that fails keeps whatever its folder held."""
    known, dopplers, faults = walks[0][0].known(), {}, {}
    for k, (trial, _) in enumerate(walks):
        try:
            doppler = trial.detect()
            known.check(doppler.hz.shape[1])
            dopplers[k] = doppler
        except InputError as error:
            faults[k] = str(error)
    faults |= leave_out_odd(dopplers)
    try:
        estimates = (
            dict(zip(dopplers, method.solve(list(dopplers.values()), known))) if dopplers else {}
        )
    except (ArithmeticError, ValueError) as error:
        estimates, faults = {}, faults | dict.fromkeys(dopplers, f"{type(error).__name__}: {error}")
    rows = []
    for k, (trial, folder) in enumerate(walks):
        row = {
            "index": trial.index,
            **trial.labels,
            "folder": "/".join(folder.path.parts[-2:]),
            "status": "failed",
        }
        if k in estimates:
            settings = _settings(trial.walk.logs, trial.detector.name, known) | {
                "offsets_s": trial.walk.offsets_s
            }
            settings |= trial.dataset.model_dump(include={"carrier_ghz", "sender", "rate_hz"})
            title, found = f"{trial.site.name} / {trial.walk.name}", estimates[k]
            solution_folder.write_solution_folder(
                folder, title, dopplers[k], found, method.name, settings, command
            )
            row |= {"status": found.status, "length_m": round(arc_length(found.track_m)[-1], 2)}
            rows.append(row | {"warnings": "; ".join((*dopplers[k].warnings, *found.warnings))})
        else:
            rows.append(row | {"length_m": np.nan, "warnings": faults[k]})
    return rows


def _settings(logs: Sequence[str], detector: str, known: Known) -> dict[str, Any]:
    told = {key: np.asarray(value).tolist() for key, value in vars(known).items()}
    return {
        "logs": list(logs),
        "detector": detector,
        "max_range_m": known.max_range_m,
        "known": told,
    }


def _option(values: Any) -> str | None:
    if values is None:
        return None
    rows = np.atleast_2d(values)
    return ";".join(
        "?" if rows.shape[1] == 2 and np.isnan(row).all() else ",".join(f"{x:g}" for x in row)
        for row in rows
    )
