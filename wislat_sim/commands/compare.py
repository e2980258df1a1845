"""`compare`: run folders side by side, by their errors and by their signals."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wislat_sim.commands.line import command_line
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.evaluation.score import METRICS
from wislat_sim.evaluation.signals import LABELS
from wislat_sim.files.folder import output_folder
from wislat_sim.report import curves, maps
from wislat_sim.report.page import Page, Plot, Section, write_report
from wislat_sim.report.style import PALETTE
from wislat_sim.report.tables import TextTable, metres, write_frame
from wislat_sim.runs.run import read_run
from wislat_sim.runs.store import open_store
from wislat_sim.runs.summary import Group

MAX_SERIES = 32
_DRAWN = len(PALETTE)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The tables of summary.csv, distances.csv and signals.csv."""

    summary: pd.DataFrame
    distances: pd.DataFrame
    signals: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Series:
    """One run, or one point of its grid."""

    name: str
    groups: dict[str, Group]
    doppler: Doppler | None


def compare(runs: Sequence[str | Path], *, out: str | Path | None = None) -> Comparison:
    """Compare finished runs, real or simulated. Each point of a swept grid counts as a run."""
    series = list(_load([Path(run) for run in runs]))
    if len(series) < 2:
        raise InputError("compare needs at least two run folders")
    methods = list(dict.fromkeys(method for one in series for method in one.groups))
    shared = [method for method in methods if all(method in one.groups for one in series)]
    fitted = "joint" if "joint" in shared else shared[-1] if shared else None
    signals = {one.name: one.groups[fitted or list(one.groups)[-1]].signal() for one in series}
    signal_rows = [
        {
            "statistic": key,
            "run": name,
            **dict(zip(("median", "p25", "p75"), np.percentile(own[key], [50, 25, 75]))),
        }
        for key in LABELS
        for name, own in signals.items()
        if own[key]
    ]
    columns = ["method", "metric", "run", "other", "median_ratio", "ks_distance", "wasserstein_m"]
    result = Comparison(
        pd.DataFrame(_percentiles(series, methods)).round(4),
        pd.DataFrame(_distances(series, methods), columns=columns).round(4),
        pd.DataFrame(signal_rows, columns=["statistic", "run", "median", "p25", "p75"]).round(4),
    )
    if out is not None:
        with output_folder(out, "comparison") as folder:
            folder.claim([*(f"{name}.csv" for name in vars(result)), "report.html"])
            for name, frame in vars(result).items():
                write_frame(folder, f"{name}.csv", frame)
            sections = _error_sections(result, series, methods) + _signal_sections(
                result, series, signals, fitted
            )
            notes = (
                []
                if shared
                else ["The runs share no method, so their residuals come from different solvers."]
            )
            notes += [f"Only the first {_DRAWN} runs are drawn."] * (len(series) > _DRAWN)
            write_report(
                folder,
                Page(
                    "Comparison",
                    _answer(result, fitted),
                    command_line("compare", *runs, out=out),
                    sections,
                    notes,
                ),
            )
    return result


def _load(folders: list[Path]) -> Iterator[_Series]:
    runs = [read_run(folder) for folder in folders]
    names = [folder.resolve().name for folder in folders]
    if sum(len(run["points"]) for run in runs) > MAX_SERIES:
        raise InputError(
            f"compare takes at most {MAX_SERIES} runs and grid points; a sweep's own report shows "
            "its grid"
        )
    for k, (folder, run) in enumerate(zip(folders, runs)):
        if not run.get("finished"):
            raise InputError(f"{folder}: the run is not finished; run its command again first")
        name = names[k] if names.count(names[k]) == 1 else f"{names[k]} ({k + 1})"
        with open_store(folder, write=False) as store:
            shown = store.shown()
            for point, values in enumerate(run["points"]):
                groups = {
                    method: Group.of(store.rows(point, method, run["trials"]))
                    for method in run["methods"]
                }
                label = ", ".join([name, *(f"{key}={value}" for key, value in values.items())])
                yield _Series(label, groups, shown[1] if shown and point == 0 else None)


def _having(series: list[_Series], method: str, metric: str) -> list[_Series]:
    return [
        one for one in series if method in one.groups and one.groups[method].errors[metric].trials
    ]


def _percentiles(series: list[_Series], methods: list[str]) -> Iterator[dict[str, Any]]:
    for method in methods:
        for metric in METRICS:
            for one in _having(series, method, metric):
                errors = one.groups[method].errors[metric]
                row = {
                    "method": method,
                    "metric": metric,
                    "run": one.name,
                    "trials": errors.trials,
                    "failed": errors.failed,
                }
                for p in (50, 90):
                    low, high = errors.interval(p / 100)
                    row |= {
                        f"p{p}_m": float(errors.quantiles(p / 100)),
                        f"p{p}_low_m": low,
                        f"p{p}_high_m": high,
                    }
                yield row


def _distances(series: list[_Series], methods: list[str]) -> Iterator[tuple[Any, ...]]:
    for method in methods:
        for metric in METRICS:
            for a, b in combinations(_having(series, method, metric), 2):
                first = a.groups[method].errors[metric]
                second = b.groups[method].errors[metric]
                with np.errstate(all="ignore"):
                    ratio = float(second.quantiles(0.5) / first.quantiles(0.5))
                yield method, metric, a.name, b.name, ratio, *first.distance(second)


def _answer(result: Comparison, method: str | None) -> str:
    rows = result.summary[result.summary["method"] == (method or result.summary["method"].iloc[0])]
    parts = [
        f"{metric} error is "
        + ", ".join(f"{metres(row.p50_m)} in {row.run}" for row in own.head(4).itertuples())
        for metric, own in rows.groupby("metric", sort=False)
    ]
    return f"With {rows['method'].iloc[0]}, the median {'; the median '.join(parts)}."


def _error_sections(result: Comparison, series: list[_Series], methods: list[str]) -> list[Section]:
    headings = {key: key for key in ("method", "metric", "run", "trials", "failed")}
    for p, name in ((50, "median"), (90, "p90")):
        headings |= {f"p{p}_m": f"{name} (m)", f"p{p}_low_m": "from", f"p{p}_high_m": "to"}
    plots = []
    for k, method in enumerate(methods):
        for metric in METRICS:
            frames = []
            for one in _having(series, method, metric)[:_DRAWN]:
                error_m, probability = one.groups[method].errors[metric].cdf()
                columns = {"run": _brief(one.name), "error_m": error_m, "probability": probability}
                frames.append(pd.DataFrame(columns).assign(metric=metric))
            if frames:
                draw = partial(curves.draw_cdf, cdf=pd.concat(frames), metric=metric, hue="run")
                plots.append(Plot(f"cdf-{metric}-{k + 1}", f"{method}: {metric} error.", draw))
    apart = {key: key for key in ("method", "metric", "run", "other")}
    apart |= {
        "median_ratio": "other's median over run's",
        "ks_distance": "largest CDF gap",
        "wasserstein_m": "area between CDFs (m)",
    }
    return [
        Section(
            table=TextTable.of(result.summary, headings),
            note="From and to bound 95% intervals, found by resampling whole walks.",
        ),
        Section("Error distributions", plots=plots),
        Section(
            "Distance between the distributions",
            TextTable.of(result.distances.head(200), apart) if len(result.distances) else None,
        ),
    ]


def _brief(name: str) -> str:
    """A grid point's name for a figure, without the sections of its keys."""
    return re.sub(r"(?<=, )[\w.]+\.(?=\w+=)", "", name)


def _draw_boxes(figure: Figure, values: dict[str, list[float]], statistic: str) -> None:
    rows = [(_brief(run), value) for run in values for value in values[run]]
    table = pd.DataFrame(rows, columns=["run", statistic])
    curves.plot_distribution(table, statistic, by="run", ax=figure.subplots())


def _signal_sections(
    result: Comparison,
    series: list[_Series],
    signals: dict[str, dict[str, list[float]]],
    fitted: str | None,
) -> list[Section]:
    medians = result.signals.pivot(index="statistic", columns="run", values="median")
    medians = medians.reindex(
        index=[key for key in LABELS if key in medians.index], columns=list(signals)
    )
    table = (
        TextTable.of(
            medians.rename(index=LABELS).rename_axis("median of").reset_index(allow_duplicates=True)
        )
        if len(medians)
        else None
    )
    spreads = [
        Plot(
            key,
            f"{LABELS[key]}: quartiles over walks and receivers.",
            partial(_draw_boxes, values=values, statistic=key),
            (5.4, 1.0 + 0.4 * len(values)),
        )
        for key in medians.index
        if (values := {name: own[key] for name, own in list(signals.items())[:_DRAWN] if own[key]})
    ]
    pictures = [
        Plot(
            f"doppler-{k + 1}",
            f"{one.name}: the first walk.",
            partial(maps.draw_doppler, doppler=one.doppler),
            maps.doppler_size(one.doppler),
        )
        for k, one in enumerate(series[:_DRAWN])
        if one.doppler is not None
    ]
    note = (
        f"Residuals are what {fitted or 'each solver'} leaves of the detected Doppler; they need "
        "no truth."
    )
    return [Section("Spectrograms", plots=pictures), Section("Signals", table, note, spreads)]
