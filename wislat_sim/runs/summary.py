"""The tables of a run, made from its stored trials one grid point and method at a time."""

import heapq
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.core.constants import Array
from wislat_sim.core.notices import Notice
from wislat_sim.evaluation.distribution import Distribution
from wislat_sim.evaluation.score import METRICS
from wislat_sim.evaluation.signals import LABELS
from wislat_sim.runs.store import Store
from wislat_sim.runs.study import Row

PERCENTILES = (50, 90, 10, 25, 75, 95)
_MOST_FAILURES = 200
_MOST_EXAMPLES = 500
_FACTS = ("residual_hz", "doppler_error_hz", "bound_track_m", "bound_receiver_m")


@dataclass
class Group:
    """One method at one grid point.

    Attributes:
        warnings: how many solved trials carry each code.
        warning_texts: the first text of each code.
        rows: the first solved trials; `best` and `worst` are of all.
    """

    errors: dict[str, Distribution] = field(
        default_factory=lambda: {metric: Distribution() for metric in METRICS}
    )
    bounds: dict[str, Distribution] = field(
        default_factory=lambda: {metric: Distribution() for metric in METRICS}
    )
    warnings: Counter[str] = field(default_factory=Counter)
    warning_texts: dict[str, str] = field(default_factory=dict)
    failures: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    best: Row | None = None
    worst: Row | None = None

    @classmethod
    def of(cls, rows: Iterator[Row]) -> "Group":
        group = cls()
        least = np.inf
        most = -np.inf
        for row in rows:
            for metric in METRICS:
                if len(errors_m := row.score.errors_m(metric)):
                    group.errors[metric].add(errors_m, row.score.radii_m(metric))
                if f"bound_{metric}_m" in row.facts:
                    group.bounds[metric].add(np.array([row.facts[f"bound_{metric}_m"]]))
            if row.failed:
                group.failures += [row] * (len(group.failures) < _MOST_FAILURES)
                continue
            group.warnings.update(dict.fromkeys(row.warning_codes, 1))
            for code, text in zip(row.warning_codes, row.facts["warnings"]):
                group.warning_texts.setdefault(code, text)
            group.rows += [row] * (len(group.rows) < _MOST_EXAMPLES)
            if np.isfinite(size := badness(row)):
                if size < least:
                    group.best = row
                    least = size
                if size > most:
                    group.worst = row
                    most = size
        return group

    def signal(self) -> dict[str, list[float]]:
        """Each statistic's values over the first trials and their receivers."""
        values = {
            key: np.hstack(
                [[], *(row.facts["signal"].get(key, row.facts.get(key, [])) for row in self.rows)]
            )
            for key in LABELS
        }
        return {key: found[np.isfinite(found)].tolist() for key, found in values.items()}


def badness(row: Row) -> float:
    """What ranks trials: the track's median error, or without that truth the receivers'."""
    return row.score.median_m("track" if len(row.score.track) else "receiver")


def grid_cell(value: Any) -> Any:
    """A swept value as it stands in a table."""
    return json.dumps(value) if isinstance(value, list | dict | bool) or value is None else value


def point_columns(values: dict[str, Any]) -> dict[str, Any]:
    return {key: grid_cell(value) for key, value in values.items()}


@dataclass(frozen=True, eq=False)
class Tables:
    """summary.csv and cdf.csv, the first grid point's groups, and how many trials warn."""

    summary: pd.DataFrame
    cdf: pd.DataFrame
    first: dict[str, Group]
    failures: list[Row]
    warned: int


def summarise(store: Store, run: dict[str, Any]) -> Tables:
    """Pool the errors of all trials, failures included."""
    summary = []
    curves = []
    first = dict[str, Group]()
    failures: list[Row] = []
    warned = 0
    for point, values in enumerate(run["points"]):
        has_warning = np.zeros(run["trials"], dtype=bool)
        for method in run["methods"]:
            group = Group.of(_marking(store.rows(point, method, run["trials"]), has_warning))
            failures += group.failures[: _MOST_FAILURES - len(failures)]
            first |= {} if point else {method: group}
            for metric in (metric for metric in METRICS if group.errors[metric].trials):
                names = {"method": method, "metric": metric}
                summary.append(
                    names
                    | _figures(group.errors[metric], group.bounds[metric])
                    | point_columns(values)
                )
                error_m, probability = group.errors[metric].cdf()
                curve = {"error_m": error_m.round(5), "probability": probability.round(6)}
                curves.append(pd.DataFrame(names | curve | point_columns(values)))
        warned += int(has_warning.sum())
    cdf = pd.concat(curves, ignore_index=True)
    return Tables(pd.DataFrame(summary), cdf, first, failures, warned)


def carrier_notes(store: Store, run: dict[str, Any]) -> list[str]:
    """A sentence for each carrier at which recorded walks were solved, with where it came from."""
    methods = run["methods"][:1] if "dataset" in run else ()
    rows = (row for method in methods for row in store.rows(0, method, run["trials"]))
    return sorted({row.facts["carrier"] for row in rows if "carrier" in row.facts})


def truth_notes(store: Store, run: dict[str, Any]) -> list[Notice]:
    """Each walk's warnings about its truth, once: as its most accurate method gave them."""
    rows = [
        (row.score.median_m("track"), row.key[2], code, text)
        for method in (run["methods"] if "dataset" in run else ())
        for row in store.rows(0, method, run["trials"])
        for code, text in zip(row.warning_codes, row.facts["warnings"])
        if code.startswith("truth-")
    ]
    notes = {(trial, code): text for _, trial, code, text in sorted(rows, reverse=True)}
    return [Notice(code, text) for (_, code), text in sorted(notes.items())]


def _marking(rows: Iterator[Row], has_warning: Array) -> Iterator[Row]:
    """The same rows, marking in `has_warning` (trials,) the solved ones that carry a warning."""
    for row in rows:
        has_warning[row.key[2]] |= bool(row.facts["warnings"]) and not row.failed
        yield row


def _figures(errors: Distribution, bounds: Distribution) -> dict[str, Any]:
    figures = dict(
        zip((f"p{p}_m" for p in PERCENTILES), errors.quantiles(np.array(PERCENTILES) / 100))
    )
    figures |= dict(zip(("p50_low_m", "p50_high_m"), errors.interval(0.5)))
    figures |= {"rmse_m": errors.rms_m, "coverage95": errors.coverage}
    if bounds.trials:
        figures |= {"bound_p50_m": bounds.quantiles(0.5), "bound_rmse_m": bounds.rms_m}
    return {"trials": errors.trials, "failed": errors.failed} | {
        key: round(float(x), 4) for key, x in figures.items()
    }


def trial_table(store: Store, run: dict[str, Any]) -> tuple[list[str], Iterator[list[Any]]]:
    """The header of trials.csv, and its rows as a stream. Errors are each trial's medians."""
    places = ("layout",) if "scenario" in run else ("site", "walk")
    header = [
        "trial",
        "seed",
        *places,
        "method",
        "track_error_m",
        "receiver_error_m",
        "time_s",
        "status",
    ]

    facts = _FACTS if "scenario" in run else (*_FACTS, "truth_covered", "carrier_ghz")
    header += facts
    notes = ["warnings", "warning_codes"]
    swept = [f"grid.{key}" if key in header + notes else key for key in run["points"][0]]

    def rows() -> Iterator[list[Any]]:
        for point, values in enumerate(run["points"]):
            streams = [store.rows(point, method, run["trials"]) for method in run["methods"]]
            for row in heapq.merge(*streams, key=lambda row: row.key[2]):
                yield [
                    row.key[2],
                    *(row.facts["labels"].get(key) for key in ("seed", *places)),
                    row.key[1],
                    *(round(row.score.median_m(metric), 4) for metric in METRICS),
                    round(row.facts["time_s"], 4),
                    row.facts["status"],
                    *(round(row.facts.get(key, np.nan), 4) for key in facts),
                    *point_columns(values).values(),
                    "; ".join(row.facts["warnings"]),
                    "; ".join(row.warning_codes),
                ]

    return [*header, *swept, *notes], rows()
