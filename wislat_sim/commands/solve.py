"""`solve`: tracks and receivers from recordings, with no truth."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wislat_sim.commands.line import command_line
from wislat_sim.core.capture import Capture
from wislat_sim.core.compiled import announce_if_uncompiled
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Estimate, Truth
from wislat_sim.core.geometry import arc_length
from wislat_sim.core.known import Known
from wislat_sim.core.notices import Notice, code_of
from wislat_sim.detectors import DEFAULT_DETECTOR
from wislat_sim.files.dataset import Dataset, load_dataset, load_tuning
from wislat_sim.files.folder import Folder, output_folder, safe_names
from wislat_sim.files.logs import find_logs
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import Carrier, stated_carrier
from wislat_sim.report import solution_folder
from wislat_sim.report.page import Page, Section, write_report
from wislat_sim.report.tables import TextTable, write_frame
from wislat_sim.runs import pipeline
from wislat_sim.runs.checks import checked_doppler
from wislat_sim.runs.methods import (
    Detector,
    DetectorChoice,
    Method,
    MethodChoice,
    choose_detector,
    choose_methods,
)
from wislat_sim.runs.pipeline import Case, Task
from wislat_sim.runs.progress import logger, progress, warn
from wislat_sim.runs.recordings import (
    holds_doppler,
    read_walk,
    unused_detector,
    warn_of_unused_detector,
)
from wislat_sim.runs.trials import Observed

#: The columns of walks.csv that are too long for a printed table.
NOTE_COLUMNS = ["warnings", "warning_codes"]
#: The arguments of `solve` that say what was measured of the site, and how to read its files.
KNOWN_KEYS = ("receivers_m", "start_m", "heights_m", "bearings_deg")
READING_KEYS = ("carrier_ghz", "channel", "offsets_s", "sender", "rate_hz")


@dataclass(frozen=True, eq=False)
class Solution:
    """One solved walk: the tables of track.csv and receivers.csv, and what they came from."""

    track: pd.DataFrame
    receivers: pd.DataFrame
    warnings: tuple[str, ...]
    doppler: Doppler
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class _UnscoredTrial:
    """A walk with no truth, and the folder for its solution.

    Attributes:
        reading: the arguments of `read_walk` that `READING_KEYS` names.
        warnings: about the call itself; they are put before the detector's.
    """

    source: list[str] | Capture | Doppler
    detector: Detector
    tuning: Tuning
    known: Known
    reading: dict[str, Any]
    warnings: tuple[str, ...] = ()
    folder: Folder | None = None
    labels: dict[str, Any] = field(default_factory=dict)
    index: int = 0
    stamp: str = ""

    @property
    def logs(self) -> list[str]:
        return self.source if isinstance(self.source, list) else []

    def stand_in_truth(self) -> Truth:
        return Truth()

    def observe(self, into: Observed) -> None:
        detector = replace(self.detector, causal=into.causal)
        if isinstance(self.source, Doppler):
            doppler = checked_doppler(self.source, "Doppler")
        elif isinstance(self.source, Capture):
            doppler = detector.detect(self.source, self.tuning)
            doppler = replace(doppler, carrier_source=self.source.carrier_source)
        else:
            doppler = read_walk(self.source, detector, self.tuning, **self.reading)
        self.known.check(doppler.hz.shape[1])
        into.known = self.known
        into.doppler = replace(doppler, warnings=(*self.warnings, *doppler.warnings))

    def settings(self, doppler: Doppler) -> dict[str, Any]:
        """What result.json records."""
        return {
            "logs": self.logs,
            "detector": self.detector.name,
            "detector_identity": self.detector.identity,
            "max_range_m": self.known.max_range_m,
            "range_stated": self.known.range_stated,
            "known": {key: np.asarray(value).tolist() for key, value in vars(self.known).items()},
            **{key: np.asarray(value).tolist() for key, value in self.reading.items()},
            "carrier_ghz": doppler.carrier_hz / 1e9,
            "carrier_source": doppler.carrier_source,
            "tuning": self.tuning.model_dump(mode="json"),
        }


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
    """
    arguments = dict(locals())
    solver = choose_methods([method])[0]
    chosen_detector = choose_detector(detector or DEFAULT_DETECTOR)
    tuning = load_tuning(settings)
    known = Known.of(max_range_m, **{key: arguments[key] for key in KNOWN_KEYS})
    reading = {key: arguments[key] for key in READING_KEYS}
    source = _source(arguments.pop("walk"), reading)
    trial = _UnscoredTrial(source, chosen_detector, tuning, known, reading)
    detects = not (isinstance(source, Doppler) or holds_doppler(trial.logs))
    if not detects:
        place = trial.logs[0] if trial.logs else "the input"
        trial = replace(trial, warnings=unused_detector(place, detector is not None, tuning))
    with ExitStack() as stack:
        case = pipeline.observe(trial, [solver], strict=True)
        logger.info("%s", _carrier(case.doppler))
        folder = stack.enter_context(output_folder(out, "solution")) if out is not None else None
        if folder:
            folder.claim(solution_folder.FILES)
        case = pipeline.solve_alone(case, [solver], strict=True)
        if solver.takes_site:
            (case,) = pipeline.solve_site([case], [solver], strict=True)
        estimate = case.attempts[solver.name].answer
        assert isinstance(estimate, Estimate)
        if folder:
            arguments |= {key: getattr(known, key) for key in KNOWN_KEYS}
            arguments |= {"method": solver, "detector": chosen_detector if detects else None}
            arguments["offsets_s"] = None if offsets_s is None else np.array(offsets_s)
            command = command_line("solve", *trial.logs, **arguments)
            title = Path(trial.logs[0]).name if trial.logs else "Walk"
            recorded = trial.settings(case.doppler)
            solution_folder.write_solution_folder(
                folder, title, case.doppler, estimate, solver.name, recorded, command
            )
    warnings = case.warnings(solver)
    for warning in warnings:
        warn(warning)
    return Solution(*solution_folder.solution_tables(estimate), warnings, case.doppler, estimate)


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

    Returns:
        The table of walks.csv, with a row per walk.
    """
    from wislat_sim.runs.spread import run_spread  # one walk need not wait for joblib

    loaded = load_dataset(dataset, root, settings, max_range_m=max_range_m)
    solver = choose_methods([method])[0]
    chosen_detector = choose_detector(detector or loaded.detector)
    warn_of_unused_detector(loaded, detector is not None)
    options: dict[str, Any] = {
        "root": root,
        "method": solver,
        "detector": chosen_detector if detector else None,
    }
    options |= {"max_range_m": loaded.max_range_m, "settings": settings, "out": out}
    command = command_line("solve", dataset, **options)
    with output_folder(out, "solved dataset") as folder:
        folder.claim(["walks.csv", "report.html"])
        tasks = [
            Task(0, site, (solver,)) for site in _unscored_sites(loaded, chosen_detector, folder)
        ]
        steps = sum(task.steps for task in tasks)
        announce_if_uncompiled()
        rows = []
        with progress("Walks", steps) as advance:
            for done in run_spread(tasks, partial(_write_cases, command), steps, jobs):
                rows += done
                advance()
        rows.sort(key=lambda row: row["index"])
        notes = [note for row in rows for note in row["notes"]]
        carriers = sorted({row["carrier"] for row in rows} - {""})
        table = pd.DataFrame(rows).drop(columns=["index", "notes", "carrier"])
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


def _unscored_sites(
    dataset: Dataset, detector: Detector, folder: Folder
) -> list[list[_UnscoredTrial]]:
    """The dataset's walks by site, each with its claimed folder and without its truth."""
    reading = {
        "carrier_ghz": dataset.stated_carrier_ghz,
        "channel": dataset.channel,
        "sender": dataset.sender,
        "rate_hz": dataset.rate_hz,
    }
    sites: list[list[_UnscoredTrial]] = []
    index = 0
    for site_name, site in zip(safe_names(site.name for site in dataset.sites), dataset.sites):
        site_folder = folder.inner(site_name, "site")
        sites.append([])
        for name, walk in zip(safe_names(walk.name for walk in site.walks), site.walks):
            walk_folder = site_folder.inner(name, "solution")
            walk_folder.claim(solution_folder.FILES)
            trial = _UnscoredTrial(
                walk.logs,
                detector,
                dataset.tuning,
                site.known.known(dataset.max_range_m),
                reading | {"offsets_s": walk.offsets_s},
                folder=walk_folder,
                labels={"site": site.name, "walk": walk.name},
                index=index,
            )
            sites[-1].append(trial)
            index += 1
    return sites


def _write_cases(
    command: str, point: int, cases: Sequence[Case], methods: Sequence[Method]
) -> list[dict[str, Any]]:
    """Write solved walks' folders, and give their rows of walks.csv."""
    return [_write_case(case, method, command) for method in methods for case in cases]


def _write_case(case: Case, method: Method, command: str) -> dict[str, Any]:
    """A walk that fails keeps whatever its folder held."""
    trial = case.trial
    assert isinstance(trial, _UnscoredTrial) and trial.folder is not None
    title = f"{trial.labels['site']} / {trial.labels['walk']}"
    answer = case.attempts[method.name].answer
    if isinstance(answer, Estimate):
        recorded = trial.settings(case.doppler)
        solution_folder.write_solution_folder(
            trial.folder, title, case.doppler, answer, method.name, recorded, command
        )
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
        "carrier": _carrier(case.doppler) if isinstance(answer, Estimate) else "",
        "notes": [Notice(code_of(warning), f"{title}: {warning}") for warning in warnings],
    }


def _carrier(doppler: Doppler) -> str:
    return str(Carrier(doppler.carrier_hz, doppler.carrier_source))
