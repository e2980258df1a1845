"""The tables of a run, made from its stored trials one grid point and method at a time."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.evaluation.distribution import Distribution
from wislat_sim.evaluation.score import METRICS
from wislat_sim.evaluation.signals import LABELS
from wislat_sim.runs.store import Store
from wislat_sim.runs.study import Row

PERCENTILES = (50, 90, 10, 25, 75, 95)
_MOST_WARNINGS, _MOST_EXAMPLES = 200, 500
_FACTS = ("residual_hz", "doppler_error_hz", "bound_track_m", "bound_receiver_m")


@dataclass
class Group:
    """One method at one grid point. `rows` holds its first trials, and `best` and `worst` are of all."""

    errors: dict[str, Distribution] = field(
        default_factory=lambda: {metric: Distribution() for metric in METRICS}
    )
    bounds: dict[str, Distribution] = field(
        default_factory=lambda: {metric: Distribution() for metric in METRICS}
    )
    warnings: Counter[str] = field(default_factory=Counter)
    failures: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    best: Row | None = None
    worst: Row | None = None

    @classmethod
    def of(cls, rows: Iterator[Row]) -> "Group":
        group, least, most = cls(), np.inf, -np.inf
        for row in rows:
            for metric in METRICS:
                if len(errors_m := row.score.errors_m(metric)):
                    group.errors[metric].add(errors_m, row.score.radii_m(metric))
                if f"bound_{metric}_m" in row.facts:
                    group.bounds[metric].add(np.array([row.facts[f"bound_{metric}_m"]]))
            if row.failed:
                group.failures += [row] * (len(group.failures) < _MOST_WARNINGS)
                continue
            room = len(group.warnings) < _MOST_WARNINGS
            group.warnings.update(
                note for note in row.facts["warnings"] if room or note in group.warnings
            )
            group.rows += [row] * (len(group.rows) < _MOST_EXAMPLES)
            if np.isfinite(size := badness(row)):
                if size < least:
                    group.best, least = row, size
                if size > most:
                    group.worst, most = row, size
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
    """summary.csv and cdf.csv, and the groups of the first grid point."""

    summary: pd.DataFrame
    cdf: pd.DataFrame
    first: dict[str, Group]
    failures: list[Row]


def summarise(store: Store, run: dict[str, Any]) -> Tables:
    """Pool the errors of all trials, failures included."""
    summary, curves, first = [], [], dict[str, Group]()
    failures: list[Row] = []
    for point, values in enumerate(run["points"]):
        for method in run["methods"]:
            group = Group.of(store.rows(point, method, run["trials"]))
            failures += group.failures[: _MOST_WARNINGS - len(failures)]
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
    return Tables(pd.DataFrame(summary), pd.concat(curves, ignore_index=True), first, failures)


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
        *_FACTS,
    ]

    def rows() -> Iterator[list[Any]]:
        for point, values in enumerate(run["points"]):
            for each in zip(
                *(store.rows(point, method, run["trials"]) for method in run["methods"])
            ):
                for row in each:
                    labels = [row.facts["labels"].get(key) for key in ("seed", *places)]
                    sizes = [
                        round(x, 4)
                        for x in (*map(row.score.median_m, METRICS), row.facts["time_s"])
                    ]
                    facts = [round(row.facts.get(key, np.nan), 4) for key in _FACTS]
                    notes = "; ".join(row.facts["warnings"])
                    yield [
                        row.key[2],
                        *labels,
                        row.key[1],
                        *sizes,
                        row.facts["status"],
                        *facts,
                        *point_columns(values).values(),
                        notes,
                    ]

    return [*header, *run["points"][0], "warnings"], rows()
