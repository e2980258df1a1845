"""Figures of errors: CDFs, curves and heat maps over a grid, and spreads of statistics."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

#: Okabe and Ito's colours, which stay apart under every common colour blindness.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
_OURS = {
    "joint": 0,
    "paper": 1,
    "pooled": 2,
    "averaged": 3,
    "coarse": 4,
    "paper_printed": 5,
    "control": 7,
}
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (4, 1.2, 1, 1.2))]
#: What fits along a heat map's axes.
_MOST_TICKS = 14
_MOST_LETTERS_ACROSS = 32


def colours(names: Sequence[str]) -> dict[str, str]:
    """A colour for each name; each of our methods has the same one in every figure."""
    spare = [k for k in range(len(PALETTE)) if k not in {_OURS.get(name) for name in names}] or [6]
    others = [name for name in dict.fromkeys(names) if name not in _OURS]
    return {
        name: PALETTE[_OURS[name] if name in _OURS else spare[others.index(name) % len(spare)]]
        for name in names
    }


def short(name: object, length: int = 36) -> str:
    """A name that fits a figure.

    Matplotlib hides labels that begin with an underscore, so those get a space.
    """
    text = " ".join(str(name).split())
    text = text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"
    return f" {text}" if text.startswith("_") else text


def draw_cdf(
    figure: Figure, cdf: pd.DataFrame, metric: str, by: str = "method", title: str = ""
) -> None:
    """One curve for each value of the column `by`."""
    axes = figure.subplots()
    rows = cdf[cdf["metric"] == metric]
    names = list(dict.fromkeys(rows[by]))
    for k, (name, colour) in enumerate(colours(names).items()):
        own = rows[rows[by] == name].sort_values(["error_m", "probability"])
        own = own[np.isfinite(own["error_m"])]
        axes.plot(
            own["error_m"],
            own["probability"],
            color=colour,
            label=short(name),
            linewidth=1.8,
            linestyle=_DASHES[k % len(_DASHES)],
        )
    right = rows.loc[rows["probability"] <= 0.97, "error_m"].max()
    axes.set(
        xlim=(0, 1.1 * right if right > 0 else 1),
        ylim=(0, 1.01),
        ylabel="Share with this error or less",
    )
    axes.set(xlabel=f"{metric.capitalize()} error (m)", title=short(title, 56))
    if names:
        axes.legend(loc="lower right")
    else:
        axes.text(0.5, 0.5, "Every trial failed", ha="center", transform=axes.transAxes)


def draw_curve(figure: Figure, summary: pd.DataFrame, metric: str, key: str) -> None:
    """The median against one swept key, with its 95% band and the bound."""
    axes = figure.subplots()
    rows = summary[summary["metric"] == metric].replace(np.inf, np.nan)
    numeric = rows[key].dtype.kind in "if"
    rows = (
        rows.sort_values(key)
        if numeric
        else rows.assign(**{key: rows[key].map(lambda value: short(value, 18))})
    )
    for (method, colour), marker in zip(
        colours(list(dict.fromkeys(rows["method"]))).items(), "osD^vP*X" * 9
    ):
        own = rows[rows["method"] == method]
        axes.plot(own[key], own["p50_m"], marker=marker, color=colour, label=short(method))
        axes.fill_between(
            own[key], own["p50_low_m"], own["p50_high_m"], color=colour, alpha=0.18, linewidth=0
        )
    if "bound_p50_m" in rows:
        own = rows.drop_duplicates(key)
        axes.plot(own[key], own["bound_p50_m"], "k:", label="single-walk bound (RMS)")
    values = rows[key].unique()
    if numeric and values.min() > 0 and values.max() >= 8 * values.min():
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if numeric and len(values) <= 10:
        axes.set_xticks(values, [f"{value:g}" for value in values])
    if rows["p50_m"].min() > 0 and rows["p50_m"].max() > 8 * rows["p50_m"].min():
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.set(xlabel=key, ylabel=f"Median {metric} error (m)")
    axes.legend()


def draw_heat_map(
    figure: Figure, rows: pd.DataFrame, keys: Sequence[str], title: str, top_m: float
) -> None:
    """One method's medians over the first swept key and the combinations of the others."""
    rows = rows.assign(
        x=rows[keys[0]].map(lambda value: short(value, 14)),
        y=[
            short(", ".join(map(str, values)), 24)
            for values in rows[list(keys[1:])].itertuples(index=False)
        ],
        text=[f"{r.p50_m:.2f}\n{r.p50_low_m:.2f}–{r.p50_high_m:.2f}" for r in rows.itertuples()],
    )
    order = {"index": rows["y"].unique(), "columns": rows["x"].unique()}
    value, text = (
        rows.drop_duplicates(["x", "y"]).pivot(index="y", columns="x", values=name).reindex(**order)
        for name in ("p50_m", "text")
    )
    medians_m = value.replace(np.inf, np.nan).to_numpy(dtype=float)
    axes = figure.subplots()
    axes.grid(False)
    mesh = axes.pcolormesh(medians_m, cmap="cividis", vmin=0, vmax=top_m)
    figure.colorbar(mesh, label="Median error (m)")
    for (y, x), median_m in np.ndenumerate(medians_m):
        if max(value.shape) <= 6 and np.isfinite(median_m):
            colour = "black" if median_m > 0.55 * top_m else "white"
            axes.text(
                x + 0.5, y + 0.5, text.iat[y, x], ha="center", va="center", size=8, color=colour
            )
    for axis, names in ((axes.xaxis, value.columns), (axes.yaxis, value.index)):
        places = np.arange(0, len(names), 1 + len(names) // _MOST_TICKS)
        axis.set_ticks(places + 0.5, names[places])
    if sum(len(name) + 1 for name in value.columns) > _MOST_LETTERS_ACROSS:
        axes.tick_params(axis="x", labelrotation=90)
    axes.invert_yaxis()
    axes.set(xlabel=keys[0], ylabel=", ".join(keys[1:]), title=title)


def draw_spreads(figure: Figure, values: Mapping[str, Sequence[float]], label: str) -> None:
    """A box for each run."""
    axes = figure.subplots()
    for row, ((name, own), colour) in enumerate(zip(values.items(), PALETTE)):
        box: dict[str, Any] = {
            "boxprops": {"facecolor": colour, "alpha": 0.6},
            "medianprops": {"color": "black"},
        }
        axes.boxplot(
            [own],
            positions=[-row],
            widths=0.6,
            orientation="horizontal",
            patch_artist=True,
            showfliers=False,
            tick_labels=[short(name, 22)],
            **box,
        )
    axes.set_xlabel(label)
