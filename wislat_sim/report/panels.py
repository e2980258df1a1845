"""Layouts that are quick to draw, for the figures that every `solve` waits for.

Most of Matplotlib's time goes into axes and their ticks. So margins are fixed and not measured,
and the receivers' signals are stacked in one axes, as in a seismogram.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.report.style import ORANGE

MOST_RECEIVERS = 8
#: Room for an axis's label and tick labels, as wide as "−180" or "−2.5", at 11 points.
_LEFT_IN = 0.76
_BELOW_IN = 0.52
_GAP_IN = 0.13
#: Room for one line of a title or legend.
LINE_IN = 0.3
#: Curves over more time than this run together into a block.
_LONGEST_S = 120
#: The gap between two stacked signals, as a share of the height of one.
_STACK_GAP = 0.1


def time_axis(doppler: Doppler) -> tuple[slice, str]:
    """The instants to draw, and the axis's label: all, or a long walk's liveliest stretch."""
    duration_s = doppler.time_s[-1] - doppler.time_s[0]
    if duration_s <= 1.5 * _LONGEST_S or np.isnan(doppler.hz).all():
        return slice(None), "Time (s)"
    count = round(_LONGEST_S / doppler.step_s)
    motion = np.cumsum(np.r_[0, np.nansum(np.abs(doppler.hz), axis=1)])
    first = int(np.argmax(motion[count:] - motion[:-count]))
    minutes = f"{_LONGEST_S / 60:.0f} of {duration_s / 60:.0f} min"
    return slice(first, first + count), f"Time (s): {minutes}"


def fixed_panels(
    figure: Figure,
    columns: int = 1,
    *,
    above_in: float,
    right_in: float = 0.2,
    below_in: float = 0.0,
) -> list[Axes]:
    """Axes side by side that fill a figure, but for their labels and this much room, in inches."""
    figure.set_layout_engine(None)
    width_in, height_in = figure.get_size_inches()
    margins = {
        "left": _LEFT_IN / width_in,
        "right": 1 - right_in / width_in,
        "bottom": (_BELOW_IN + below_in) / height_in,
        "top": 1 - above_in / height_in,
        "wspace": _GAP_IN * columns / (width_in - _LEFT_IN - right_in),
    }
    panels = list(figure.subplots(1, columns, squeeze=False, gridspec_kw=margins)[0])
    inches = figure.dpi_scale_trans
    for axes in panels:
        left = axes.transAxes + ScaledTranslation(0.22 - _LEFT_IN, 0, inches)
        below = axes.transAxes + ScaledTranslation(0, 0.22 - _BELOW_IN, inches)
        axes.yaxis.set_label_coords(0, 0.5, left)
        axes.xaxis.set_label_coords(0.5, 0, below)
    return panels


def stack_size(doppler: Doppler) -> tuple[float, float]:
    """The size in inches of a figure with a row for each receiver."""
    return 5.4, 0.8 + 1.35 * min(doppler.hz.shape[1], MOST_RECEIVERS)


def stack_receivers(
    axes: Axes,
    doppler: Doppler,
    limits: tuple[float, float],
    label: str,
    ticks: Sequence[float] = (),
) -> Array:
    """Divide axes into a row for each receiver, with time along x and the first receiver on top.

    Args:
        axes: empty axes.
        doppler: gives the times and the number of receivers.
        limits: the lowest and highest value of each row.
        label: of the y axis. Empty: it has no ticks either, as beside other axes.
        ticks: the values to mark in each row. Empty: round ones.

    Returns:
        (rows,) what to add to a receiver's values to draw them in its row.
    """
    low, high = limits
    rows = min(doppler.hz.shape[1], MOST_RECEIVERS)
    offsets = -np.arange(rows) * (1 + _STACK_GAP) * (high - low)
    shown, time_label = time_axis(doppler)
    first_s, last_s = doppler.time_s[shown][[0, -1]]
    axes.set(
        xlabel=time_label, ylabel=label, xlim=(first_s, last_s), ylim=(low + offsets[-1], high)
    )
    round_values = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
    marked = [tick for tick in ticks or round_values if low <= tick <= high and label]
    texts = [f"{tick:g}".replace("-", "−") for tick in marked]
    axes.set_yticks(np.add.outer(offsets, marked).ravel(), texts * rows)
    axes.spines[:].set_visible(False)
    for m, offset in enumerate(offsets):
        frame = Rectangle((first_s, low + offset), last_s - first_s, high - low, clip_on=False)
        axes.add_artist(frame).set(fill=False, edgecolor=".7", linewidth=0.8, zorder=2.5)
        if label and rows > 1:
            corner = (first_s, high + offset)
            axes.annotate(f"Rx {m + 1}", corner, (4, -4), textcoords="offset points", va="top")
    return offsets


def draw_rows(
    axes: Axes,
    time_s: Array,
    limits: tuple[float, float],
    offsets: Array,
    measured: Array,
    fitted: Array | None,
    sd: Array | None = None,
) -> None:
    """Draw each receiver's values in its row, with a legend above the figure.

    Args:
        axes: as `stack_receivers` left them, with its `limits` and the `offsets` that it gave.
        time_s: (instants,).
        measured: (instants, receivers), NaN where there is no value.
        fitted: what an estimate predicts of them, if anything.
        sd: their standard deviations, if they have any.
    """

    def stacked(values: Array) -> Array:
        return np.asarray(values[:, : len(offsets)].clip(*limits) + offsets)

    curves = [("measured", measured, ORANGE, "-"), ("fitted", fitted, "black", "--")]
    for label, values, colour, dashes in curves:
        if values is not None and np.isfinite(values).any():
            lines = axes.plot(time_s, stacked(values), dashes, color=colour, linewidth=1)
            lines[0].set_label(label)
    if sd is not None:
        for low, high in zip(stacked(measured - sd).T, stacked(measured + sd).T):
            band = axes.fill_between(time_s, low, high, color=ORANGE, alpha=0.22, linewidth=0)
        band.set_label("±1 sd")
    if axes.lines and not axes.figure.legends:
        axes.figure.legend(loc="upper center", borderaxespad=0, ncols=3, frameon=False)


def span(*values: Array) -> tuple[float, float]:
    """Limits that hold all finite values of these arrays, and zero, with a margin."""
    finite = np.concatenate([[0], *(one[np.isfinite(one)] for one in values)])
    margin = 0.08 * np.ptp(finite) or 1
    return float(finite.min() - margin), float(finite.max() + margin)
