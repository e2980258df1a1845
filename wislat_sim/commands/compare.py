"""`compare`: run folders side by side, by their errors and by their signals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, islice, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wislat_sim.commands.line import command_line
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.evaluation.distribution import Distribution, comparable, differences, interval
from wislat_sim.evaluation.score import METRICS
from wislat_sim.evaluation.signals import LABELS
from wislat_sim.files.folder import output_folder
from wislat_sim.report import curves
from wislat_sim.report.page import Plot, write_report
from wislat_sim.report.run_folder import difference_table
from wislat_sim.report.signals import doppler_plot
from wislat_sim.report.style import PALETTE
from wislat_sim.report.tables import write_frame
from wislat_sim.runs.run import read_run
from wislat_sim.runs.store import open_store
from wislat_sim.runs.summary import Group

MAX_SERIES = 32
_DRAWN = len(PALETTE)
_DISTANCES = ["method", "metric", "run", "other", "median_ratio", "ks_distance", "wasserstein_m"]

#: For each method and metric, the errors of each run that has them.
_Errors = dict[tuple[str, str], dict[str, Distribution]]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The tables of summary.csv, distances.csv, signals.csv and differences.csv."""

    summary: pd.DataFrame
    distances: pd.DataFrame
    signals: pd.DataFrame
    differences: pd.DataFrame


class _RunPoint(NamedTuple):
    """One run, or one point of its grid. `walks` is as in `Median`."""

    name: str
    groups: dict[str, Group]
    doppler: Doppler | None
    walks: object


def compare(runs: Sequence[str | Path], *, out: str | Path | None = None) -> Comparison:
    """Compare finished runs, real or simulated. Each point of a swept grid counts as a run.

    Args:
        runs: folders written by `sweep` or `evaluate`.
        out: the folder for the tables and the report. None: write nothing.
    """
    series = list(_load([Path(run) for run in runs]))
    if len(series) < 2:
        raise InputError("compare needs at least two run folders")
    methods = list(dict.fromkeys(method for one in series for method in one.groups))
    shared = [method for method in methods if all(method in one.groups for one in series)]
    fitted = "joint" if "joint" in shared else shared[-1] if shared else None
    errors: _Errors = {}
    for method, metric, one in product(methods, METRICS, series):
        if method in one.groups and (found := one.groups[method].errors[metric]).trials:
            errors.setdefault((method, metric), {})[one.name] = found
    result = Comparison(
        pd.DataFrame(_percentiles(errors)).round(4),
        pd.DataFrame(_distances(errors), columns=_DISTANCES).round(4),
        _signals(series, fitted).round(4),
        _differences(series, bool(shared)),
    )
    if out is None:
        return result
    with output_folder(out, "comparison") as folder:
        folder.claim([*(f"{name}.csv" for name in vars(result)), "report.html"])
        for name, frame in vars(result).items():
            write_frame(folder, f"{name}.csv", frame)
        medians = result.signals.pivot_table("median", "statistic", "run", sort=False)
        write_report(
            folder,
            "comparison.html",
            "Comparison",
            command_line("compare", *runs, out=out),
            result=result,
            fitted=fitted,
            differences=difference_table(result.differences, ["run"]),
            cdfs=list(_cdfs(errors, methods)),
            signals={"statistic": medians.index.map(LABELS), **medians},
            spectrograms=[
                doppler_plot(f"doppler-{k}", f"{one.name}: the first walk.", one.doppler)
                for k, one in enumerate(series[:_DRAWN], 1)
                if one.doppler is not None
            ],
            warnings=[f"Only the first {_DRAWN} runs are drawn."] * (len(series) > _DRAWN),
        )
    return result


def _load(folders: list[Path]) -> Iterator[_RunPoint]:
    runs = [read_run(folder) for folder in folders]
    names = [folder.resolve().name for folder in folders]
    if sum(len(run["points"]) for run in runs) > MAX_SERIES:
        raise InputError(f"compare takes at most {MAX_SERIES} runs and grid points")
    for k, (folder, run) in enumerate(zip(folders, runs)):
        if not run.get("finished"):
            raise InputError(f"{folder}: the run is not finished; run its command again first")
        name = names[k] if names.count(names[k]) == 1 else f"{names[k]} ({k + 1})"
        with open_store(folder, write=False) as store:
            shown = store.shown()
            for point, values in enumerate(run["points"]):
                groups = {
                    method: Group(store.rows(point, method, run["trials"]))
                    for method in run["methods"]
                }
                label = ", ".join([name, *(f"{key}={value}" for key, value in values.items())])
                walks = values.get("seed", run.get("seed")), run["identity"].get("list of walks")
                yield _RunPoint(label, groups, shown[1] if shown and point == 0 else None, walks)


def _differences(series: list[_RunPoint], share_a_method: bool) -> pd.DataFrame:
    """Between runs for each method, and between the methods of each run; or else between all."""
    medians = [
        group.median({"run": one.name, "method": method, "metric": metric}, one.walks)
        for one in series
        for method, group in one.groups.items()
        for metric in METRICS
        if group.errors[metric].trials
    ]
    if share_a_method:
        return differences(comparable(medians))
    pairs = combinations(medians, 2)
    return differences((a, b) for a, b in pairs if a.names["metric"] == b.names["metric"])


def _signals(series: list[_RunPoint], method: str | None) -> pd.DataFrame:
    """The quartiles of each statistic, with the residuals of this method or a run's last."""
    runs = {one.name: one.groups[method or list(one.groups)[-1]].signal() for one in series}
    rows = [
        (key, run, *np.percentile(runs[run][key], [50, 25, 75]))
        for key, run in product(LABELS, runs)
        if len(runs[run][key])
    ]
    return pd.DataFrame(rows, columns=["statistic", "run", "median", "p25", "p75"])


def _percentiles(errors: _Errors) -> Iterator[dict[str, Any]]:
    for (method, metric), runs in errors.items():
        for run, found in runs.items():
            row: dict[str, Any] = {"method": method, "metric": metric, "run": run}
            row |= {"trials": found.trials, "failed": found.failed}
            for p in (50, 90):
                row[f"p{p}_m"] = float(found.quantiles(p / 100))
                row[f"p{p}_low_m"], row[f"p{p}_high_m"] = interval(found.resampled(p / 100))
            yield row


def _distances(errors: _Errors) -> Iterator[tuple[Any, ...]]:
    for key, runs in errors.items():
        for run, other in combinations(runs, 2):
            with np.errstate(all="ignore"):
                ratio = float(runs[other].quantiles(0.5) / runs[run].quantiles(0.5))
            yield *key, run, other, ratio, *runs[run].distance(runs[other])


def _cdfs(errors: _Errors, methods: list[str]) -> Iterator[Plot]:
    for (method, metric), runs in errors.items():
        cdf = pd.concat(
            pd.DataFrame(dict(zip(["error_m", "probability"], found.cdf()))).assign(run=run)
            for run, found in islice(runs.items(), _DRAWN)
        )
        draw = partial(curves.plot_cdf, cdf.assign(metric=metric), metric, hue="run")
        name = f"cdf-{metric}-{methods.index(method) + 1}"
        yield Plot.of(name, f"{method}: {metric} error.", draw)
