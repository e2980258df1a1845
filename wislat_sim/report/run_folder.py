"""The tables and the report of a sweep or an evaluation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.core.errors import CODES, Notice
from wislat_sim.evaluation.distribution import FEWEST_TRIALS
from wislat_sim.evaluation.score import Score
from wislat_sim.files.floor import Floor
from wislat_sim.files.folder import Folder, csv_writer, point_columns
from wislat_sim.report import curves, maps, signals
from wislat_sim.report.page import Plot, write_report
from wislat_sim.report.style import PALETTE, axis_label, short
from wislat_sim.report.tables import TextTable, cell_text, metres, write_frame
from wislat_sim.runs.progress import counted
from wislat_sim.runs.store import Store
from wislat_sim.runs.summary import FALLBACK, Group, Tables, badness, describe, trial_table

_FRAMES = ("summary", "cdf", "differences", "calibration")
_MOST_WARNINGS = 300


def write_run_folder(folder: Folder, run: dict[str, Any], store: Store, tables: Tables) -> None:
    """Everything in a run folder but run.json and the stored trials."""
    swept = list(run["points"][0])
    summary = tables.summary
    for name in _FRAMES:
        write_frame(folder, f"{name}.csv", getattr(tables, name))
    folder.write("trials.csv", csv_writer(*trial_table(store, run)))
    table = cdf_table(summary, swept)
    folder.write("summary.md", table.markdown())
    folder.write("summary.tex", table.latex())
    total = summary.groupby(["method", *swept], sort=False)["p50_m"].transform("sum")
    best = summary.iloc[np.argsort(total.to_numpy(), kind="stable")[0]]
    first = point_columns(run["points"][0])
    rivals = summary[["method", *swept]]
    signal = []
    if shown := store.shown():
        caption = f"The Doppler that the solvers were given in trial {shown[0]}{describe(first)}."
        signal.append(signals.doppler_plot("doppler", caption, shown[1]))
    write_report(
        folder,
        "run.html",
        run["name"],
        run["command"],
        run=run,
        summary=table,
        best=summary[(rivals == best[rivals.columns]).all(axis=1)].to_dict("records"),
        best_point=describe(best[swept].to_dict()),
        first_point=describe(first),
        carriers=tables.carriers,
        differences=difference_table(tables.differences, swept),
        grid=_grid_plots(summary, swept),
        **_distributions(tables, first),
        examples=list(_examples(tables.first[best["method"]])),
        signal=signal,
        warnings=_warnings(tables, best["method"], describe(first)),
    )


def cdf_table(summary: pd.DataFrame, swept: list[str], full: bool = True) -> TextTable:
    """The percentiles of a summary. The `full` one is for pages, which have more room."""
    frame = summary.assign(
        interval=_intervals(summary["p50_low_m"], summary["p50_high_m"], "–"),
        fell_back=summary["fell_back"] if np.any(summary.get("fell_back")) else None,
        **{key: summary[key].map(str) for key in swept},
    )
    headings = {key: axis_label(key) for key in swept} | {"method": "method", "metric": "metric"}
    headings |= {"p50_m": "median (m)", "p90_m": "p90 (m)"}
    if full:
        headings |= {"p25_m": "p25 (m)", "p75_m": "p75 (m)", "interval": "median's 95% interval"}
    headings |= {"zone_right": "zone right", "coverage95": "within radius"}
    headings |= {"radius_ratio": "radius / error", "bound_p50_m": "bound (m)"}
    headings |= {"trials": "trials", "failed": "failed", "fell_back": "used ridge"}
    return TextTable.of(frame, headings)


def difference_table(differences: pd.DataFrame, swept: list[str]) -> TextTable:
    """The rows of differences.csv, with the swept keys in words."""
    names = {key: axis_label(key) for key in swept} | {"method": "method", "metric": "metric"}
    keys = {key: f"{names[key]} = " for key in swept if key not in ("detector", "run")}
    signs = differences["difference_m"].map(lambda gap_m: "better" if gap_m < 0 else "worse")
    pairs = zip(differences["differs_in"], differences["against"])
    frame = differences.assign(
        against=[f"{keys.get(key, '')}{value}" for key, value in pairs],
        interval=_intervals(differences["low_m"], differences["high_m"], " to "),
        verdict=signs.where(differences["resolved"].astype(bool), "not resolved"),
        paired=None if differences["paired"].all() else differences["paired"],
        **{key: differences[key].map(str) for key in swept if key in differences},
    )
    headings = names | {"against": "against", "difference_m": "difference (m)"}
    headings |= {"interval": "95% interval", "verdict": "verdict", "paired": "paired"}
    table = TextTable.of(frame, headings)
    table.notes.append(f"Not resolved: the interval holds 0, or under {FEWEST_TRIALS} trials ran.")
    return table


def _intervals(low_m: pd.Series, high_m: pd.Series, between: str) -> list[str | None]:
    pairs = zip(low_m, high_m)
    return [None if pd.isna(a) else f"{cell_text(a)}{between}{cell_text(b)}" for a, b in pairs]


def _warnings(tables: Tables, method: str, where: str) -> list[Notice]:
    """Failures and fallbacks, then an example of each code among one method's first trials."""
    group = tables.first[method]
    trials = counted(max(errors.trials for errors in group.errors.values()), "trial")
    warnings = tables.failure_notes + tables.fallbacks[:_MOST_WARNINGS]
    for code, count in group.warnings.most_common():
        if code != FALLBACK:
            text = f"In {count} of {trials} of {method}{where}, such as: "
            text += group.warning_texts[code]
            warnings.append(Notice(code if code in CODES else "other", text))
    return warnings


def _distributions(tables: Tables, first: dict[str, Any]) -> dict[str, list[Plot]]:
    """The CDFs and the calibration of every method and detector, at the first grid point."""
    fixed = {key: value for key, value in first.items() if key != "detector"}
    summary, cdf, calibration = (
        table[table[list(fixed)].eq(pd.Series(fixed)).all(axis=1)]
        for table in (tables.summary, tables.cdf, tables.calibration)
    )
    fell_back = summary["fell_back"].max()
    title = f"learned gave way to ridge in {counted(fell_back, 'trial')}" if fell_back else ""
    hue = "detector" if "detector" in first else "method"
    cdfs, calibrations = [], []
    for metric in summary.query("rmse_m > 0")["metric"].unique():  # given receivers have no error
        caption = f"{metric.title()} error{describe(fixed)}."
        draw = partial(curves.plot_cdf, cdf, metric, hue=hue)
        cdfs.append(Plot.of(f"cdf-{metric}", caption, draw, title))
        if metric in set(calibration["metric"]):
            draw = partial(curves.plot_calibration, calibration, metric, hue=hue)
            calibrations.append(Plot.of(f"calibration-{metric}", caption, draw))
    return {"cdfs": cdfs, "calibrations": calibrations}


def _grid_plots(summary: pd.DataFrame, swept: list[str]) -> list[Plot]:
    """Curves against the first swept key where they stay legible; else a heat map per method."""
    few_lines = summary.groupby([*swept[1:], "method"]).ngroups <= len(PALETTE)
    legible = len(swept) == 2 and few_lines and summary[swept[0]].dtype.kind in "if"
    caption = "Median error. Bands, and ranges in small maps, are 95% bootstrap intervals."
    plots = []
    for metric, rows in summary.groupby("metric", sort=False):
        if len(swept) == 1 or legible:
            draw = partial(curves.plot_sweep, rows, swept[0], metric, hue=[*swept, "method"][1])
            plots.append(Plot.of(f"grid-{metric}", caption, draw))
        elif swept:
            top_m = rows["p50_m"].replace(np.inf, 0).max()  # all methods share one colour scale
            for k, (method, own) in enumerate(rows.groupby("method", sort=False), 1):
                draw = partial(curves.plot_heatmap, own, swept[0], metric, top_m=top_m)
                plots.append(Plot.of(f"grid-{metric}-{k}", caption, draw, short(method)))
    return plots


def _examples(group: Group) -> Iterator[Plot]:
    """The maps of a typical, the best and the worst trial that did not fail."""
    rows = sorted((row for row in group.rows if np.isfinite(badness(row))), key=badness)
    typical = rows[len(rows) // 2] if len(rows) > 2 else None
    for rank, row in ("typical", typical), ("best", group.best), ("worst", group.worst):
        if row is not None:
            caption = f"{rank.capitalize()}: {row.name}, median error {metres(badness(row))}."
            floor = row.metadata.get("floor") and Floor(**row.metadata["floor"])
            by_m = np.r_[floor.ap_m, floor.ap_m, 0] if floor else 0
            score = Score(row.score.track + by_m, row.score.receiver + by_m)
            yield maps.plan_plot(f"trial-{rank}", caption, score, floor)
