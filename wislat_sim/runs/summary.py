"""The tables of a run, made from its stored trials one grid point and method at a time."""

import heapq
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.core.notices import Notice
from wislat_sim.evaluation.differences import Median, comparable, differences
from wislat_sim.evaluation.distribution import STATED, Distribution, interval
from wislat_sim.evaluation.score import METRICS
from wislat_sim.evaluation.signals import LABELS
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
        warned: the solved trials that carry any.
        rows: the first solved trials; `best` and `worst` are of all.
    """

    def __init__(self, rows: Iterable[Row]) -> None:
        self.errors = {metric: Distribution() for metric in METRICS}
        self.bounds = {metric: Distribution() for metric in METRICS}
        self.radii = {metric: Distribution() for metric in METRICS}
        self.zone_right: list[float] = []
        self.warnings = Counter[str]()
        self.warning_texts: dict[str, str] = {}
        self.warned = set[int]()
        self.failures: list[Row] = []
        self.rows: list[Row] = []
        extremes: list[tuple[float, int, Row]] = []
        for row in rows:
            for metric in METRICS:
                if len(errors_m := row.score.errors_m(metric)):
                    self.errors[metric].add(errors_m, row.score.radii_m(metric))
                if len(radii_m := row.score.radii_m(metric)) and np.isfinite(radii_m).any():
                    self.radii[metric].add(radii_m[np.isfinite(radii_m)])
                if f"bound_{metric}_m" in row.metadata:
                    self.bounds[metric].add(np.array([row.metadata[f"bound_{metric}_m"]]))
            if "zone_right" in row.metadata:
                self.zone_right.append(row.metadata["zone_right"])
            if row.failed:
                self.failures += [row] * (len(self.failures) < _MOST_FAILURES)
                continue
            self.warnings.update(dict.fromkeys(row.warning_codes, 1))
            for code, text in zip(row.warning_codes, row.metadata["warnings"]):
                self.warning_texts.setdefault(code, text)
                self.warned.add(row.key.trial)
            self.rows += [row] * (len(self.rows) < _MOST_EXAMPLES)
            if np.isfinite(size := badness(row)):
                extremes.append((size, row.key.trial, row))
                extremes = [min(extremes), max(extremes)]
        self.best = extremes[0][-1] if extremes else None
        self.worst = extremes[1][-1] if extremes else None

    def median(self, names: dict[str, Any], walks: object = None) -> Median:
        """The median error of the metric in `names`. The arguments are those of `Median`."""
        errors = self.errors[names["metric"]]
        return Median(names, errors.resampled(0.5), errors.trials, walks)

    def signal(self) -> dict[str, list[float]]:
        """Each statistic's values over the first trials and their receivers."""
        trials = [row.metadata | row.metadata["signal"] for row in self.rows]
        values = {key: np.hstack([[], *(one.get(key, []) for one in trials)]) for key in LABELS}
        return {key: found[np.isfinite(found)].tolist() for key, found in values.items()}


def badness(row: Row) -> float:
    """What ranks trials: the track's median error, or without that truth the receivers'."""
    return row.score.median_m("track" if len(row.score.track) else "receiver")


def point_columns(values: dict[str, Any]) -> dict[str, Any]:
    """A grid point's values as they stand in a table."""
    return {
        key: json.dumps(value) if isinstance(value, list | dict | bool | None) else value
        for key, value in values.items()
    }


@dataclass(frozen=True, eq=False)
class Tables:
    """The tables of a run.

    Attributes:
        summary, cdf, differences, calibration, trials: as in the run folder's CSV files.
        first: the first grid point's groups. warned: how many trials carry a warning.
        fallbacks: a warning for each grid point at which `learned` gave way to `ridge`.
    """

    summary: pd.DataFrame
    cdf: pd.DataFrame
    differences: pd.DataFrame
    calibration: pd.DataFrame
    first: dict[str, Group]
    failures: list[Row]
    warned: int
    fallbacks: list[Notice]
    trials: pd.DataFrame | None = None


def summarise(store: Store, run: dict[str, Any]) -> Tables:
    """Pool the errors of all trials, failures included."""
    summary = []
    curves = []
    medians = []
    calibration = []
    fallbacks = []
    first = dict[str, Group]()
    failures: list[Row] = []
    warned = 0
    for point, values in enumerate(map(point_columns, run["points"])):
        groups = {name: Group(store.rows(point, name, run["trials"])) for name in run["methods"]}
        first = first or groups
        warned += len(set().union(*(group.warned for group in groups.values())))
        fallbacks += _fallback_notes(groups.values(), values, run["trials"])
        for method, group in groups.items():
            failures += group.failures[: _MOST_FAILURES - len(failures)]
            for metric in (metric for metric in METRICS if group.errors[metric].trials):
                names = {"method": method, "metric": metric}
                medians.append(group.median(names | values, values.get("seed")))
                figures = _figures(group, medians[-1])
                summary.append(names | figures | values)
                if np.isfinite(figures["radius_ratio"]):
                    shares = zip(STATED, group.errors[metric].calibration.round(4))
                    calibration += [(method, metric, *pair, *values.values()) for pair in shares]
                error_m, probability = group.errors[metric].cdf()
                curve = {"error_m": error_m.round(5), "probability": probability.round(6)}
                curves.append(pd.DataFrame(names | curve | values))
    return Tables(
        pd.DataFrame(summary),
        pd.concat(curves, ignore_index=True),
        differences(comparable(medians)),
        pd.DataFrame(calibration, columns=["method", "metric", "stated", "held", *values]),
        first,
        failures,
        warned,
        fallbacks,
    )


def describe(values: dict[str, Any]) -> str:
    """A grid point in a sentence, as " at walk.laps = 2". Empty without a grid."""
    return " at " * bool(values) + ", ".join(f"{key} = {value}" for key, value in values.items())


def _fallback_notes(groups: Iterable[Group], values: dict[str, Any], trials: int) -> list[Notice]:
    group = max(groups, key=lambda group: group.warnings[FALLBACK])
    if not group.warnings[FALLBACK]:
        return []
    text = (
        f"`learned` gave way to `ridge` in {group.warnings[FALLBACK]} of {counted(trials, 'trial')}"
        f"{describe(values)}, such as: {group.warning_texts[FALLBACK]}"
    )
    return [Notice(FALLBACK, text)]


def carrier_notes(store: Store, run: dict[str, Any]) -> list[str]:
    """A sentence for each carrier at which recorded walks were solved, with where it came from."""
    rows = _recorded_rows(store, run)
    return sorted({row.metadata["carrier"] for row in rows if "carrier" in row.metadata})


def truth_notes(store: Store, run: dict[str, Any]) -> list[Notice]:
    """Each walk's warnings about its truth, once: as its most accurate method gave them."""
    rows = [
        (row.score.median_m("track"), row.key.trial, code, text)
        for row in _recorded_rows(store, run)
        for code, text in zip(row.warning_codes, row.metadata["warnings"])
        if code.startswith("truth-")
    ]
    notes = {(trial, code): text for _, trial, code, text in sorted(rows, reverse=True)}
    return [Notice(code, text) for (_, code), text in sorted(notes.items())]


def _recorded_rows(store: Store, run: dict[str, Any]) -> Iterator[Row]:
    for method in run["methods"] if "dataset" in run else ():
        yield from store.rows(0, method, run["trials"])


def _figures(group: Group, median: Median) -> dict[str, Any]:
    metric = median.names["metric"]
    errors, radii, bounds = group.errors[metric], group.radii[metric], group.bounds[metric]
    quantiles_m = errors.quantiles(np.array(PERCENTILES) / 100)
    figures = {f"p{p}_m": value_m for p, value_m in zip(PERCENTILES, quantiles_m)}
    figures["p50_low_m"], figures["p50_high_m"] = interval(median.resampled_m)
    figures |= {"rmse_m": errors.rms_m, "coverage95": errors.coverage}
    has_ratio = radii.trials and 0 < figures["p50_m"] < np.inf
    figures["radius_ratio"] = radii.quantiles(0.5) / figures["p50_m"] if has_ratio else np.nan
    if bounds.trials:
        figures |= {"bound_p50_m": bounds.quantiles(0.5), "bound_rmse_m": bounds.rms_m}
    if group.zone_right and metric == "track":
        figures["zone_right"] = np.mean(group.zone_right)
    counts = {"trials": errors.trials, "failed": errors.failed}
    rounded = {key: round(float(value), 4) for key, value in figures.items()}
    return counts | rounded | {"fell_back": group.warnings[FALLBACK]}


def trial_table(store: Store, run: dict[str, Any]) -> tuple[list[str], Iterator[list[Any]]]:
    """The header of trials.csv, and its rows as a stream. Errors are each trial's medians."""
    labels = ("seed", "layout") if "scenario" in run else ("seed", "site", "walk")
    statistics = (
        _STATISTICS if "scenario" in run else (*_STATISTICS, "truth_covered", "carrier_ghz")
    )
    errors = [f"{metric}_error_m" for metric in METRICS]
    header = ["trial", *labels, "method", *errors, "time_s", "status", *statistics]
    notes = ["warnings", "warning_codes"]
    swept = [f"grid.{key}" if key in header + notes else key for key in run["points"][0]]

    def rows() -> Iterator[list[Any]]:
        for point, values in enumerate(run["points"]):
            streams = [store.rows(point, method, run["trials"]) for method in run["methods"]]
            for row in heapq.merge(*streams, key=lambda row: row.key.trial):
                yield [
                    row.key.trial,
                    *map(row.metadata["labels"].get, labels),
                    row.key.method,
                    *(round(row.score.median_m(metric), 4) for metric in METRICS),
                    round(row.metadata["time_s"], 4),
                    row.metadata["status"],
                    *(round(row.metadata.get(key, np.nan), 4) for key in statistics),
                    *point_columns(values).values(),
                    "; ".join(row.metadata["warnings"]),
                    "; ".join(row.warning_codes),
                ]

    return [*header, *swept, *notes], rows()
