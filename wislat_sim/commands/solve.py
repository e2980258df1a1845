"""`solve`: tracks and receivers from recordings, with no truth."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wislat_sim.commands.line import command_line
from wislat_sim.core.capture import Capture
from wislat_sim.core.compiled import compile_ahead
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import arc_length
from wislat_sim.core.known import Known
from wislat_sim.core.notices import Notice, code_of
from wislat_sim.detectors import DEFAULT_DETECTOR
from wislat_sim.files.dataset import Dataset, load_dataset, load_tuning
from wislat_sim.files.floor import FloorChoice, load_floor
from wislat_sim.files.folder import Folder, output_folder, safe_names
from wislat_sim.files.logs import find_logs
from wislat_sim.preprocess.carrier import Carrier, stated_carrier
from wislat_sim.report.page import Page, Section, write_report
from wislat_sim.report.solution_folder import (
    FILES,
    recorded_settings,
    solution_tables,
    write_solution_folder,
)
from wislat_sim.report.tables import TextTable, write_frame
from wislat_sim.runs.checks import checked_doppler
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
from wislat_sim.runs.recordings import (
    holds_doppler,
    read_walk,
    unused_detector,
    warn_of_unused_detector,
)
from wislat_sim.runs.trials import RecordedTrial, Trial, recorded_sites
from wislat_sim.slat import PRECOMPILE

#: The columns of walks.csv that are too long for a printed table.
NOTE_COLUMNS = ["warnings", "warning_codes"]
#: The arguments of `solve` that say what was measured of the site, and how to read its files.
KNOWN_KEYS = ("receivers_m", "start_m", "heights_m", "bearings_deg", "distances_m")
READING_KEYS = ("carrier_ghz", "channel", "offsets_s", "sender", "rate_hz")


@dataclass(frozen=True, eq=False)
class Solution:
    """One solved walk: the tables of track.csv and receivers.csv, and what they came from."""

    track: pd.DataFrame
    receivers: pd.DataFrame
    warnings: tuple[str, ...]
    doppler: Doppler
    estimate: Estimate


@dataclass(frozen=True)
class _UnscoredTrial(RecordedTrial):
    """A dataset's walk without its truth, and the folder for its solution."""

    folder: Folder = field(kw_only=True)


def solve(
    walk: Sequence[str | Path] | str | Path | Capture | Doppler,
    *,
    method: MethodChoice = "joint",
    detector: DetectorChoice | None = None,
    carrier_ghz: float | None = None,
    channel: int | None = None,
    max_range_m: float | None = None,
    receivers_m: ArrayLike | None = None,
    start_m: ArrayLike | None = None,
    heights_m: ArrayLike | None = None,
    bearings_deg: ArrayLike | None = None,
    offsets_s: Sequence[float] | None = None,
    sender: str | None = None,
    rate_hz: float | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    distances_m: ArrayLike | Mapping[int, float] | None = None,
    floor: FloorChoice | None = None,
) -> Solution:
    """Solve one walk.

    Args:
        walk: a log or a file of arrays per receiver, a folder or a pattern of them, one Doppler
            CSV, a `Capture` or a `Doppler`. The last two are read already: they refuse
            `offsets_s`, `sender`, `rate_hz`, and any carrier but their own.
        method: a name, or your own function (Doppler, Known) -> Estimate.
        detector: a name, a file from `train`, or your own function Capture -> Doppler. None:
            `learned`.
        carrier_ghz, channel: the carrier or its Wi-Fi channel, for files that do not record it.
            With neither, 5.24 GHz is assumed.
        max_range_m, receivers_m, start_m, heights_m, bearings_deg: what you know of the site; see
            `Known`. None marks an unknown range, receiver or bearing.
        offsets_s: when each log's first packet came, on any one clock. None: found from the
            packets' timing.
        sender: the address whose packets to use, if the logs hold several.
        rate_hz: the packet rate, for logs whose clock stands still.
        settings: the tuning by dotted key, such as {"tuning.joint.priors.pace_sd": 0.3}.
        out: the solution folder. None: write nothing.
        distances_m: receivers' distances from the AP: one entry each, with None where unknown, or
            by the receiver's number from 1, as {2: 4.8}.
        floor: a floor plan's file, or its keys. Every position, given or found, is then on it.
    """
    arguments = dict(locals())
    solver = choose_methods([method])[0]
    chosen = replace(choose_detector(detector or DEFAULT_DETECTOR), causal=solver.is_causal)
    tuning = load_tuning(settings)
    plan = None if floor is None else load_floor(floor)
    reading = {key: arguments[key] for key in READING_KEYS}
    source = _source(arguments.pop("walk"), reading)
    logs = source if isinstance(source, list) else []
    if isinstance(source, Doppler):
        doppler = checked_doppler(source, "Doppler")
    elif isinstance(source, Capture):
        doppler = replace(chosen.detect(source, tuning), carrier_source=source.carrier_source)
    else:
        compile_ahead(PRECOMPILE)
        doppler = read_walk(source, chosen, tuning, **reading)
    detects = not (isinstance(source, Doppler) or holds_doppler(logs))
    if not detects:
        unused = unused_detector(logs[0] if logs else "the input", detector is not None, tuning)
        doppler = replace(doppler, warnings=(*unused, *doppler.warnings))
    arguments["distances_m"] = _by_receiver(distances_m, doppler.hz.shape[1])
    if plan and receivers_m is None and len(plan.receivers_m) not in (0, doppler.hz.shape[1]):
        raise InputError(
            f"{floor if isinstance(floor, str | Path) else 'floor'}: receivers_m: lists "
            f"{len(plan.receivers_m)} receivers, but the walk has {doppler.hz.shape[1]}"
        )
    measured = {key: arguments[key] for key in KNOWN_KEYS}
    known = (plan.known if plan else Known.of)(max_range_m, **measured)
    known.check(doppler.hz.shape[1])
    logger.info("%s", Carrier(doppler.carrier_hz, doppler.carrier_source))
    with nullcontext() if out is None else output_folder(out, "solution", logs) as folder:
        if folder:
            folder.claim(FILES)
        estimate = solver.base.solve(doppler, known, tuning)
        if solver.takes_site:
            (estimate,) = solver.combine([doppler], [known], [estimate], tuning)
        if folder:
            given = Known.of(None, **measured)
            arguments |= {key: getattr(given, key) for key in KNOWN_KEYS}
            arguments |= {"method": solver, "detector": chosen if detects else None}
            arguments["offsets_s"] = None if offsets_s is None else np.array(offsets_s)
            command = command_line("solve", *logs, **arguments)
            title = Path(logs[0]).name if logs else "Walk"
            recorded = recorded_settings(logs, reading, chosen, tuning, known, plan, doppler)
            write_solution_folder(folder, title, doppler, estimate, solver.name, recorded, command)
    warnings = (*doppler.warnings, *estimate.warnings)
    for warning in warnings:
        warn(warning)
    estimate = estimate.shifted(known.ap_m)
    return Solution(*solution_tables(estimate, plan), warnings, doppler, estimate)


def _by_receiver(distances_m: Any, count: int) -> Any:
    """Distances by the receiver's number, as a list with an entry for each receiver."""
    if not isinstance(distances_m, Mapping):
        return distances_m
    for number in distances_m.keys() - set(range(1, count + 1)):
        raise InputError(f"--distance {number}=...: the receivers count from 1 to {count}")
    return [distances_m.get(m + 1) for m in range(count)]


def _source(walk: Any, reading: dict[str, Any]) -> list[str] | Capture | Doppler:
    """The walk's files, or the walk itself if it is read already."""
    if isinstance(walk, Capture | Doppler):
        kind = type(walk).__name__
        for key in ("offsets_s", "sender", "rate_hz"):
            if reading[key] is not None:
                raise InputError(
                    f"{key}: is for reading files, and cannot apply to a {kind}; give it to "
                    "read_capture"
                )
        stated = stated_carrier(reading["carrier_ghz"], reading["channel"])
        if stated and abs(stated.hz - walk.carrier_hz) > 1e6:
            raise InputError(
                f"a carrier of {stated.hz / 1e9:g} GHz was given, but a {kind} carries its own, "
                f"here {walk.carrier_hz / 1e9:g} GHz; set its carrier_hz"
            )
        return walk
    is_numeric = isinstance(walk, np.ndarray) and walk.dtype.kind in "iufc"
    if is_numeric or isinstance(walk, pd.DataFrame):
        raise InputError(
            "solve takes files, a Capture or a Doppler; for numbers, use Doppler.from_samples"
        )
    named = [str(path) for path in ([walk] if isinstance(walk, str | Path) else walk)]
    logs = find_logs(named)
    if logs != named:
        logger.info("Logs, in the receivers' order: %s", ", ".join(logs))
    return logs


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
    from wislat_sim.runs.spread import run_locally  # one walk need not wait for joblib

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
        answer = f"{solved} of {len(table)} walks were solved; each has a report in its folder."
        answer = " ".join([answer, *carriers])
        section = Section(table=TextTable.of(table.drop(columns=NOTE_COLUMNS)))
        write_report(folder, Page(loaded.name, answer, command, [section], notes))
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
