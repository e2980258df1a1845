"""The tables and the report of a sweep or an evaluation."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.core.notices import CODES, Notice
from wislat_sim.evaluation.score import Score
from wislat_sim.files.csv_writing import csv_writer, point_columns
from wislat_sim.files.floor import Floor
from wislat_sim.files.folder import Folder
from wislat_sim.report import maps, signals
from wislat_sim.report.page import Page, Plot, Section, write_report
from wislat_sim.report.run_tables import cdf_notes, cdf_table, difference_table
from wislat_sim.report.style import PALETTE, short
from wislat_sim.report.tables import metres, write_frame
from wislat_sim.runs.progress import counted
from wislat_sim.runs.store import Store
from wislat_sim.runs.summary import (
    FALLBACK,
    Group,
    Tables,
    badness,
    describe,
    trial_table,
)

_FRAMES = ("summary", "cdf", "differences", "calibration")
_MOST_ROWS = 300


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
    group = tables.first[best["method"]]
    first = point_columns(run["points"][0])
    where = describe(first)
    differences, difference_notes = difference_table(tables.differences, swept)
    sections = [
        Section(table=cdf_table(summary.head(_MOST_ROWS), swept), note=_table_note(summary)),
        Section("Over the grid", plots=_grid_plots(summary, swept)),
        Section("Differences", differences, " ".join(difference_notes)),
        *_distribution_sections(tables, first),
        Section(
            f"Typical, best and worst trials of {best['method']}{where}",
            plots=_examples(group),
        ),
    ]
    if (shown := store.shown()) is not None:
        caption = f"The Doppler that the solvers were given in trial {shown[0]}{where}."
        plot = signals.doppler_plot("doppler", caption, shown[1])
        sections.append(Section("Signal", plots=[plot]))
    trials = counted(max(errors.trials for errors in group.errors.values()), "trial")
    warnings = tables.failure_notes + tables.fallbacks[:_MOST_ROWS]
    for code, count in group.warnings.most_common():
        if code != FALLBACK:
            text = f"In {count} of {trials} of {best['method']}{where}, such as: "
            text += group.warning_texts[code]
            warnings.append(Notice(code if code in CODES else "other", text))
    answer = _answer(summary, best, swept, "simulated" if "scenario" in run else "recorded")
    answer = " ".join([answer, *sorted(tables.carriers)])
    write_report(folder, Page(run["name"], answer, run["command"], sections, warnings))


def _table_note(summary: pd.DataFrame) -> str:
    notes = [
        "Errors are pooled over all trials after turning or mirroring each answer about the AP, "
        "as far as the given positions leave that open; on a floor plan, nothing is turned. "
        "A failed trial counts as infinite error. Intervals resample whole walks.",
        *cdf_notes(summary),
    ]
    if "bound_p50_m" in summary:
        notes.append(
            "The bound is the median trial's Cramér-Rao RMS error for one walk, at its own "
            "Doppler error."
        )
    if len(summary) > _MOST_ROWS:
        notes.append(f"These are the first {_MOST_ROWS} rows of summary.csv.")
    return " ".join(notes)


def _answer(summary: pd.DataFrame, best: pd.Series, swept: list[str], kind: str) -> str:
    rows = summary[(summary[["method", *swept]] == best[["method", *swept]]).all(axis=1)]
    figures = " and ".join(
        f"{metres(row.p50_m)} for {'the track' if row.metric == 'track' else 'receivers'}"
        for row in rows.itertuples()
    )
    lead = "has the lowest errors, with" if len(summary) > len(rows) else "has"
    where = describe({key: best[key] for key in swept})
    failed = f" {best['failed']} of them failed." if best["failed"] else ""
    return (
        f"Over {counted(best['trials'], f'{kind} walk')}, {best['method']}{where} {lead} a median "
        f"error of {figures}.{failed}"
    )


def _distribution_sections(tables: Tables, first: dict[str, Any]) -> list[Section]:
    """The CDFs and the calibration of every method and detector, at the first grid point."""
    from wislat_sim.report.curves import plot_calibration, plot_cdf  # seaborn is slow to import

    fixed = {key: value for key, value in first.items() if key != "detector"}
    summary, cdf, calibration = (
        table[table[list(fixed)].eq(pd.Series(fixed)).all(axis=1)]
        for table in (tables.summary, tables.cdf, tables.calibration)
    )
    fell_back = summary["fell_back"].max()
    title = f"learned gave way to ridge in {counted(fell_back, 'trial')}" if fell_back else ""
    hue = "detector" if "detector" in first else "method"
    where = describe(fixed)
    cdfs = [
        Plot.of(f"cdf-{m}", f"{m.title()} error{where}.", plot_cdf, cdf, m, hue=hue, title=title)
        for m in summary.query("rmse_m > 0")["metric"].unique()  # given receivers have no error
    ]
    draw = partial(plot_calibration, calibration, hue=hue)
    radii = [
        Plot.of(f"calibration-{m}", f"{m.title()} radii{where}.", draw, m)
        for m in calibration["metric"].unique()
    ]
    note = (
        "Each 95% radius is scaled to other probabilities, as for a circular normal error. Honest "
        "radii follow the dotted diagonal. Below it they are too small, and above it too wide."
    )
    return [
        Section("Error distributions", plots=cdfs),
        Section("How often the radii held", note=note, plots=radii),
    ]


def _grid_plots(summary: pd.DataFrame, swept: list[str]) -> list[Plot]:
    """Curves against the first swept key where they stay legible, and heat maps for several."""
    from wislat_sim.report.curves import plot_heatmap, plot_sweep

    # All methods share one colour scale.
    tops_m = summary["p50_m"].replace(np.inf, 0).groupby(summary["metric"], sort=False).max()
    few_lines = summary.groupby([*swept[1:], "method"]).ngroups <= len(PALETTE)
    plots = []
    if len(swept) == 1 or (len(swept) == 2 and few_lines and summary[swept[0]].dtype.kind in "if"):
        draw = partial(plot_sweep, summary, swept[0], hue=[*swept, "method"][1])
        caption = "Median error, with its 95% bootstrap interval."
        plots += [Plot.of(f"grid-{m}", caption, draw, m) for m in tops_m.index]
    if len(swept) > 1:
        caption = "Median error; small maps also show its 95% bootstrap interval."
        for k, (method, rows) in enumerate(summary.groupby("method", sort=False), 1):
            draw = partial(plot_heatmap, rows, swept[0])
            plots += [
                Plot.of(f"grid-{m}-{k}", caption, draw, m, top_m=top_m, title=short(method))
                for m, top_m in tops_m.items()
            ]
    return plots


def _examples(group: Group) -> list[Plot]:
    rows = sorted((row for row in group.rows if np.isfinite(badness(row))), key=badness)
    if not rows or group.best is None or group.worst is None:
        return []
    chosen = {"typical": rows[len(rows) // 2], "best": group.best, "worst": group.worst}
    plots = []
    for rank, row in list(chosen.items())[: 3 if len(rows) > 2 else 1]:
        caption = f"{rank.capitalize()}: {row.name}, median error {metres(badness(row))}."
        floor = row.metadata.get("floor") and Floor(**row.metadata["floor"])
        by_m = np.r_[floor.ap_m, floor.ap_m, 0] if floor else 0
        score = Score(row.score.track + by_m, row.score.receiver + by_m)
        plots.append(maps.plan_plot(f"trial-{rank}", caption, score, floor))
    return plots
