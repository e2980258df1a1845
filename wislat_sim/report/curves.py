"""Statistical plots of a run's tables, drawn by seaborn. Users and reports call the same ones."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from wislat_sim.core.errors import InputError, nearest
from wislat_sim.evaluation.score import METRICS
from wislat_sim.report.style import PALETTE, axis_label, colours, short

#: The columns of summary.csv and cdf.csv that hold results. Any other column is a key.
_RESULTS = re.compile(
    r"trials|failed|(bound_)?(p\d+(_low|_high)?|rmse|error)_m|coverage95|probability"
    r"|radius_ratio|zone_right|fell_back|stated|held"
)
_MEDIAN = ["p50_low_m", "p50_m", "p50_high_m"]
#: The x axis is logarithmic if its values span this factor.
_WIDE_SPAN = 8
#: A failure's infinite error is drawn this many times as far out as the axis reaches.
_OFF_SCALE = 1e3


def plot_cdf(
    cdf: pd.DataFrame, metric: str = "track", *, hue: str | None = None, ax: Axes | None = None
) -> Axes:
    """The distribution function of the error. A curve ends below 1 if trials failed.

    Args:
        cdf: the table of cdf.csv, or some of its rows.
        metric: "track" or "receiver".
        hue: the column whose values get a colour each. None: the first that varies. A further
            column that varies gets a line style for each value.
        ax: the axes to draw on. None: Matplotlib's current ones.
    """
    ax, rows = _plot_curves(cdf, "error_m", "probability", metric, hue, ax)
    right_m = rows.loc[rows["probability"] <= 0.97, "error_m"].max()
    ax.set(xlim=(0, 1.1 * right_m if right_m > 0 else 1), ylim=(0, 1.01))
    ax.set(xlabel=f"{metric.capitalize()} error (m)", ylabel="Cumulative probability")
    if rows.empty:
        ax.text(0.5, 0.5, "Every trial failed", ha="center", transform=ax.transAxes)
    return _with_short_legend(ax)


def plot_calibration(
    calibration: pd.DataFrame,
    metric: str = "track",
    *,
    hue: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How often the error lay within each probability's circle. Honest radii give the diagonal.

    Args:
        calibration: the table of calibration.csv, or some of its rows.
        metric, hue, ax: as for `plot_cdf`.
    """
    ax, _ = _plot_curves(calibration, "stated", "held", metric, hue, ax)
    ax.axline((0, 0), slope=1, color="0.5", linestyle=":", zorder=1)
    ax.set(xlim=(0, 1), ylim=(0, 1.01))
    ax.set(xlabel="Stated probability", ylabel=f"Share of {metric} errors within it")
    return _with_short_legend(ax)


def plot_sweep(
    summary: pd.DataFrame,
    x: str,
    metric: str = "track",
    *,
    hue: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The median error against one key, with its 95% interval.

    Numbers on the x axis give lines, and names give points side by side. An infinite median or
    interval leaves the top of the axes.

    Args:
        summary: what `sweep` or `evaluate` returns, or the table of a summary.csv.
        x: a swept key, such as "radio.bandwidth_mhz", or another column, such as "method".
        metric: "track" or "receiver".
        hue: the column whose values get a colour each. None: the first that varies. For lines, a
            further column that varies gets a line style for each value.
        ax: the axes to draw on. None: Matplotlib's current ones.
    """
    rows = _rows(summary, [*_MEDIAN, x, hue], metric)
    numeric = rows[x].dtype.kind in "iuf"
    keys = _line_keys(rows, hue, x, most=2 if numeric else 1)
    rows, lines = _lines(rows, keys)
    # The interval was bootstrapped over whole walks. Seaborn draws it as the range of three values.
    points = rows.melt(rows.columns.difference(_MEDIAN), _MEDIAN, value_name="median (m)")
    points["median (m)"], top_m = _off_scale(points["median (m)"])
    interval = {"x": x, "y": "median (m)", "estimator": "median", "errorbar": ("pi", 100)}
    if numeric:
        marks = {"markers": True} if keys else {"marker": "o"}
        ax = sns.lineplot(points, ax=ax, err_kws={"linewidth": 0}, **interval, **lines, **marks)
        if "bound_p50_m" in rows and (rows.groupby(x)["bound_p50_m"].nunique() <= 1).all():
            bound = rows.groupby(x)["bound_p50_m"].first()
            ax.plot(bound, "k:", label="Cramér-Rao bound (RMS)")
            if (bound_top_m := _off_scale(bound)[1]) > 3 * top_m:  # it would flatten the errors
                ax.set_yscale("log")
                ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                ax.yaxis.set(major_formatter="{x:g}", minor_formatter="")
            top_m = max(top_m, bound_top_m)
        _tick_values(ax, np.sort(rows[x].dropna().unique()))
    else:
        lines.pop("style", None)
        dodge = 0.4 if keys and rows[keys[0]].nunique() > 1 else False
        points[x] = points[x].map(str)
        ax = sns.pointplot(points, ax=ax, linestyle="none", dodge=dodge, **interval, **lines)
        ax.set_xticks(ax.get_xticks(), [short(name, 18) for name in points[x].unique()])
    if "fell_back" in rows:
        drawn = np.vstack([line.get_xydata() for line in ax.lines])
        _ring_fallbacks(ax, drawn[np.isin(drawn[:, 1], rows["p50_m"][rows["fell_back"] > 0])])
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=lines.get("hue") if len(keys) == 1 else None)
    ax.set_ylim(0 if ax.get_yscale() == "linear" else None, 1.08 * top_m)
    ax.set(xlabel=axis_label(x), ylabel=f"Median {metric} error (m)")
    return _with_short_legend(ax)


def plot_heatmap(
    summary: pd.DataFrame,
    x: str,
    metric: str = "track",
    *,
    top_m: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The median error over one key, with a row for each combination of the other keys that vary.

    Small maps also state each median and its 95% interval. An infinite median is left blank.

    Args:
        summary: what `sweep` returns, or the table of a summary.csv.
        x: the swept key along the x axis.
        metric: "track" or "receiver".
        top_m: the error at the top of the colour scale, in metres. None: the largest.
        ax: the axes to draw on. None: Matplotlib's current ones.
    """
    rows = _rows(summary, [*_MEDIAN, x], metric)
    keys = _line_keys(rows, None, x, most=len(rows.columns)) or ["metric"]
    cells = pd.DataFrame({"x": rows[x].map(str), "y": rows[keys].map(str).agg(", ".join, axis=1)})
    cells["median"] = rows["p50_m"].replace(np.inf, np.nan)
    cells["fell_back"] = rows.get("fell_back", 0)
    cells["text"] = [
        f"{median:.2f}" + f"\n{low:.2f}–{high:.2f}" * (not np.isnan(low))
        for low, median, high in rows[_MEDIAN].to_numpy()
    ]
    grid = cells.pivot_table(index="y", columns="x", aggfunc="first", sort=False, dropna=False)
    medians_m = grid["median"].rename(index=lambda y: short(y, 24), columns=lambda x: short(x, 14))
    ax = sns.heatmap(
        medians_m.astype(float),
        vmin=0,
        vmax=top_m or _off_scale(rows["p50_m"])[1],
        cmap="cividis",
        annot=grid["text"].to_numpy() if max(medians_m.shape) <= 6 else False,
        fmt="",
        annot_kws={"size": 8},
        cbar_kws={"label": f"Median {metric} error (m)"},
        ax=ax,
    )
    if _ring_fallbacks(ax, np.argwhere(grid["fell_back"] > 0)[:, ::-1] + [0.85, 0.15]):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1))
    ax.grid(False)
    ax.tick_params(axis="y", labelrotation=0)
    ax.set(xlabel=axis_label(x), ylabel=", ".join(map(axis_label, keys)))
    return ax


def plot_distribution(
    trials: pd.DataFrame,
    column: str = "track_error_m",
    *,
    by: str = "method",
    ax: Axes | None = None,
) -> Axes:
    """A box plot of one column. A failure's infinite error counts, and lies beyond the axes.

    Args:
        trials: the table of trials.csv, or any other with a row for each observation.
        column: the numbers to show.
        by: the column whose values get a box each.
        ax: the axes to draw on. None: Matplotlib's current ones.
    """
    rows = _rows(trials, [column, by])
    names = rows[by].map(str)
    values, largest = _off_scale(rows[column])
    boxes = {"hue": names, "palette": colours(names), "legend": False, "boxprops": {"alpha": 0.7}}
    ax = sns.boxplot(x=values, y=names, orient="h", showfliers=False, ax=ax, **boxes)
    if np.isinf(rows[column]).any():
        ax.set_xlim(0, 1.1 * largest)
    ax.set_yticks(ax.get_yticks(), [short(name, 30) for name in names.unique()])
    ax.set(xlabel=axis_label(column), ylabel=axis_label(by))
    return ax


def _plot_curves(
    table: pd.DataFrame, x: str, y: str, metric: str, hue: str | None, ax: Axes | None
) -> tuple[Axes, pd.DataFrame]:
    """A line through the points of each setting. Returns the axes and the metric's rows."""
    rows = _rows(table, [x, y, hue], metric)
    rows, lines = _lines(rows, _line_keys(rows, hue))
    return sns.lineplot(rows, x=x, y=y, estimator=None, ax=ax, **lines), rows


def _rows(table: pd.DataFrame, columns: Sequence[str | None], metric: str = "") -> pd.DataFrame:
    """The rows of a metric, from a table that must have these columns."""
    for column in filter(None, [*columns, metric and "metric"]):
        if column not in table:
            raise InputError(f"the table has no column '{column}'. {nearest(column, list(table))}")
    rows = table[table["metric"] == metric] if metric else table
    # The CDF of a metric is empty if every trial failed.
    if rows.empty and not ("probability" in table and metric in METRICS):
        raise InputError("the table has no rows" + f" for the metric '{metric}'" * bool(metric))
    return rows.reset_index(drop=True)


def _line_keys(rows: pd.DataFrame, hue: str | None, x: str = "metric", most: int = 2) -> list[str]:
    """The columns that tell one line from another, so that no line mixes two settings."""
    keys = [hue] if hue else []
    for column in rows:
        if _RESULTS.fullmatch(column) or column in (x, hue):
            continue
        if (rows.groupby([x, *keys], dropna=False)[column].nunique(dropna=False) > 1).any():
            keys.append(column)
    if len(keys) > most:
        raise InputError(
            f"the table varies in {', '.join(keys)}, and this plot can tell only {most} of them "
            f"apart; select the rows with one value of {keys[-1]}"
        )
    return keys


def _lines(rows: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows with each key as text under its label, and seaborn's arguments for the lines."""
    if not keys or rows.empty:
        return rows, {"color": PALETTE[0]}
    # Matplotlib leaves a label out of the legend if it begins with an underscore.
    texts = rows[keys].map(str).replace("^_", " _", regex=True)
    names = {f"{axis_label(key)} ": texts[key] for key in keys}  # the space keeps the key's column
    labels = list(names)
    hue, style = labels[0], labels[-1]
    return rows.assign(**names), {"hue": hue, "style": style, "palette": colours(names[hue])}


def _off_scale(values: pd.Series) -> tuple[pd.Series, float]:
    """The values with a large number for infinity, which seaborn would drop; and the largest."""
    largest = float(np.max(values[np.isfinite(values)].to_numpy(), initial=0)) or 1.0
    return values.replace(np.inf, _OFF_SCALE * largest), largest


def _ring_fallbacks(ax: Axes, points: np.ndarray) -> bool:
    """Ring the points (points, 2) at which `ridge` stood in for `learned`. True if any."""
    if len(points):
        ring: dict[str, Any] = {"markersize": 12, "markerfacecolor": "none", "color": "#c00000"}
        ax.plot(*points.T, "o", label="learned gave way to ridge", scalex=False, **ring)
    return bool(len(points))


def _tick_values(ax: Axes, values: np.ndarray) -> None:
    """Mark the swept values (values,), in increasing order, on the x axis."""
    if 0 < _WIDE_SPAN * values[0] <= values[-1]:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
    if len(values) <= 10:
        ax.set_xticks(values, [f"{value:g}" for value in values])


def _with_short_legend(ax: Axes) -> Axes:
    legend = ax.get_legend()
    for text in [*legend.texts, legend.get_title()] if legend else ():
        text.set_text(short(text.get_text()))
    return ax
