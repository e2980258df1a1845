"""The tables of a run, made in one pass over its stored trials, in constant memory."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.core.errors import Notice
from wislat_sim.evaluation.distribution import (
    STATED,
    Distribution,
    Median,
    comparable,
    differences,
    interval,
)
from wislat_sim.evaluation.score import METRICS
from wislat_sim.evaluation.signals import LABELS
from wislat_sim.files.folder import point_columns
from wislat_sim.runs.progress import counted
from wislat_sim.runs.store import Store
from wislat_sim.runs.study import Row

PERCENTILES = (50, 90, 10, 25, 75, 95)
FALLBACK = "detector-untrained"
_MOST_FAILURES = 200
_MOST_EXAMPLES = 500
_STATISTICS = ("residual_hz", "doppler_error_hz", "bound_track_m", "bound_receiver_m")


class Group:
    """One method at one grid point.

    Attributes:
        warnings: how many solved trials carry each code. warning_texts: the first text of each.
        rows: the first solved trials; `best` and `worst` are of all.
    """

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self.errors = {metric: Distribution() for metric in METRICS}
        self.bounds = {metric: Distribution() for metric in METRICS}
        self.radii = {metric: Distribution() for metric in METRICS}
        self.zone_right = Distribution()
        self.warnings = Counter[str]()
        self.warning_texts: dict[str, str] = {}
        self.rows: list[Row] = []
        self.best: Row | None = None
        self.worst: Row | None = None
        for row in rows:
            self.add(row)

    def add(self, row: Row) -> None:
        for metric in METRICS:
            radii_m = row.score.radii_m(metric)
            self.errors[metric].add(row.score.errors_m(metric), radii_m)
            self.radii[metric].add(radii_m[np.isfinite(radii_m)])
            self.bounds[metric].add(row.metadata.get(f"bound_{metric}_m", ()))
        self.zone_right.add(row.metadata.get("zone_right", ()))
        if row.failed:
            return
        self.warnings.update(dict.fromkeys(row.warning_codes, 1))
        for code, text in row.warnings:
            self.warning_texts.setdefault(code, text)
        if len(self.rows) < _MOST_EXAMPLES:
            self.rows.append(row)
        if np.isfinite(badness(row)):
            self.best = min(self.best or row, row, key=badness)
            self.worst = max(row, self.worst or row, key=badness)

    def median(self, names: dict[str, Any], walks: object = None) -> Median:
        """The median error of the metric in `names`. The arguments are those of `Median`."""
        errors = self.errors[names["metric"]]
        return Median(names, errors.resampled(0.5), errors.trials, walks)

    def signal(self) -> dict[str, list[float]]:
        """Each statistic's values over the first trials and their receivers."""
        trials = [row.metadata | row.metadata["signal"] for row in self.rows]
        values = {key: np.hstack([[], *(one.get(key, []) for one in trials)]) for key in LABELS}
        return {key: found[np.isfinite(found)].tolist() for key, found in values.items()}

    def figures(self, median: Median) -> dict[str, Any]:
        """The numbers in the row of summary.csv that holds this median."""
        metric = median.names["metric"]
        errors, radii, bounds = self.errors[metric], self.radii[metric], self.bounds[metric]
        quantiles_m = errors.quantiles(np.array(PERCENTILES) / 100)
        figures = {f"p{p}_m": value_m for p, value_m in zip(PERCENTILES, quantiles_m)}
        figures["p50_low_m"], figures["p50_high_m"] = interval(median.resampled_m)
        figures |= {"rmse_m": errors.rms_m, "coverage95": errors.coverage}
        has_ratio = radii.trials and 0 < figures["p50_m"] < np.inf
        figures["radius_ratio"] = radii.quantiles(0.5) / figures["p50_m"] if has_ratio else np.nan
        if bounds.trials:
            figures |= {"bound_p50_m": bounds.quantiles(0.5), "bound_rmse_m": bounds.rms_m}
        if self.zone_right.trials and metric == "track":
            figures["zone_right"] = self.zone_right.mean
        counts = {"trials": errors.trials, "failed": errors.failed}
        rounded = {key: round(float(value), 4) for key, value in figures.items()}
        return counts | rounded | {"fell_back": self.warnings[FALLBACK]}


def badness(row: Row) -> float:
    """What ranks trials: the track's median error, or without that truth the receivers'."""
    return row.score.median_m("track" if len(row.score.track) else "receiver")


def describe(values: dict[str, Any]) -> str:
    """A grid point in a sentence, as " at walk.laps = 2". Empty without a grid."""
    return " at " * bool(values) + ", ".join(f"{key} = {value}" for key, value in values.items())


class Tables:
    """The tables of a run. Errors are pooled over all trials, failures included.

    Attributes:
        summary, cdf, differences, calibration, trials: as in the run folder's CSV files.
        first: the first grid point's groups. warned: how many trials carry a warning.
        failures: the first failed rows.
        fallbacks: a warning for each grid point at which `learned` gave way to `ridge`.
        carriers: a sentence for each carrier at which recorded walks were solved.
    """

    def __init__(self, store: Store, run: dict[str, Any], keep_trials: bool) -> None:
        header, rows = trial_table(store, run)
        self.trials = pd.DataFrame(rows, columns=header) if keep_trials else None
        self.failures: list[Row] = []
        self.fallbacks: list[Notice] = []
        self.carriers = set[str]()
        self.warned = 0
        self._about_truth: list[tuple[float, int, str, str]] = []
        summary, curves, medians, calibration = [], [], [], []
        for point, values in enumerate(map(point_columns, run["points"])):
            groups = self._read(_interleaved(store, run, point), run["methods"])
            if point == 0:
                self.first = groups
            self._note_fallback(groups.values(), describe(values), run["trials"])
            for (method, group), metric in product(groups.items(), METRICS):
                if not (errors := group.errors[metric]).trials:
                    continue
                names = {"method": method, "metric": metric}
                medians.append(group.median(names | values, values.get("seed")))
                summary.append(names | group.figures(medians[-1]) | values)
                if np.isfinite(summary[-1]["radius_ratio"]):
                    shares = zip(STATED, errors.calibration.round(4))
                    calibration += [(method, metric, *pair, *values.values()) for pair in shares]
                error_m, probability = errors.cdf()
                curve = {"error_m": error_m.round(5), "probability": probability.round(6)}
                curves.append(pd.DataFrame(names | curve | values))
        self.summary = pd.DataFrame(summary)
        self.summary.attrs["swept"] = list(values)
        self.cdf = pd.concat(curves, ignore_index=True)
        self.differences = differences(comparable(medians))
        self.calibration = pd.DataFrame(calibration, columns=[*names, "stated", "held", *values])

    @property
    def failure_notes(self) -> list[Notice]:
        """One line for each failed trial and cause."""
        notes = []
        for row in self.failures:
            seed = row.metadata["labels"].get("seed")
            name = row.name if seed is None else f"{row.name} (seed {seed})"
            notes.append(Notice("failed", f"{name} failed: {row.metadata['warnings'][0]}"))
        return list(dict.fromkeys(notes))

    @property
    def truth_notes(self) -> list[Notice]:
        """Each walk's warnings about its truth, once: as its most accurate method gave them."""
        worst_first = sorted(self._about_truth, reverse=True)
        notes = {(trial, code): text for _, trial, code, text in worst_first}
        return [Notice(code, text) for (_, code), text in sorted(notes.items())]

    def _read(self, rows: Iterable[Row], methods: list[str]) -> dict[str, Group]:
        """The groups of a grid point's rows, which come trial by trial."""
        groups = {method: Group() for method in methods}
        last_warned = None
        for row in rows:
            groups[row.key.method].add(row)
            if "carrier" in row.metadata:
                self.carriers.add(row.metadata["carrier"])
            if row.failed and len(self.failures) < _MOST_FAILURES:
                self.failures.append(row)
            for code, text in () if row.failed else row.warnings:
                self.warned += row.key.trial != last_warned
                last_warned = row.key.trial
                if code.startswith("truth-"):
                    self._about_truth.append((badness(row), row.key.trial, code, text))
        return groups

    def _note_fallback(self, groups: Iterable[Group], where: str, trials: int) -> None:
        group = max(groups, key=lambda group: group.warnings[FALLBACK])
        if count := group.warnings[FALLBACK]:
            text = f"`learned` gave way to `ridge` in {count} of {counted(trials, 'trial')}{where}"
            text += f", such as: {group.warning_texts[FALLBACK]}"
            self.fallbacks.append(Notice(FALLBACK, text))


def _interleaved(store: Store, run: dict[str, Any], point: int) -> Iterable[Row]:
    streams = [store.rows(point, method, run["trials"]) for method in run["methods"]]
    return heapq.merge(*streams, key=lambda row: row.key.trial)


def trial_table(store: Store, run: dict[str, Any]) -> tuple[list[str], Iterator[list[Any]]]:
    """The header of trials.csv, and its rows as a stream. Errors are each trial's medians."""
    labels = ["seed", "layout"] if "scenario" in run else ["seed", "site", "walk"]
    statistics = [*_STATISTICS, *(["truth_covered", "carrier_ghz"] if "dataset" in run else [])]
    errors = [f"{metric}_error_m" for metric in METRICS]
    header = ["trial", *labels, "method", *errors, "time_s", "status", *statistics]
    swept = [f"grid.{key}" if key in header else key for key in run["points"][0]]
    rows = (
        [
            row.key.trial,
            *map(row.metadata["labels"].get, labels),
            row.key.method,
            *(round(row.score.median_m(metric), 4) for metric in METRICS),
            round(row.metadata["time_s"], 4),
            row.metadata["status"],
            *(round(row.metadata.get(key, np.nan), 4) for key in statistics),
            *values.values(),
            "; ".join(row.metadata["warnings"]),
            "; ".join(row.warning_codes),
        ]
        for point, values in enumerate(map(point_columns, run["points"]))
        for row in _interleaved(store, run, point)
    )
    return [*header, *swept, "warnings", "warning_codes"], rows
