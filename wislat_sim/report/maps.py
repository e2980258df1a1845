"""Figures of places and signals: floor plans, error maps and spectrograms."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.evaluation.score import Score
from wislat_sim.report import radii
from wislat_sim.report.page import Plot
from wislat_sim.report.panels import (
    LINE_IN,
    fixed_panels,
    span,
    stack_receivers,
    stack_size,
    time_axis,
)
from wislat_sim.report.scene import DARKEST_DB
from wislat_sim.report.style import BLUE, ORANGE, short

PLAN_SIZE = (5.4, 5.2)
_WALL = "#8c6d5a"
_TRUE = "#333333"
_RECEIVER: dict[str, Any] = {"color": ORANGE, "markeredgecolor": "white", "markersize": 8}
_MOST_COLUMNS = 1200
#: Room under a floor plan for a legend of three rows, and beside spectrograms for their scale.
_LEGEND_IN = 0.7
_COLOUR_BAR_IN = 0.9
#: A track of this many points, some minutes of walking, crosses itself often and is drawn thin.
_LONG_TRACK = 3000


def as_pairs(estimate: Estimate) -> Score:
    """An estimate in the form of a score that has no truth."""

    def pairs(points_m: Array, radii_m: Array | None) -> Array:
        return np.column_stack(
            [points_m, points_m * np.nan, points_m[:, 0] * np.nan if radii_m is None else radii_m]
        )

    return Score(
        pairs(estimate.track_m, estimate.track_radius95_m),
        pairs(estimate.receivers_m, estimate.receiver_radius95_m),
    )


def draw_floor_plan(figure: Figure, score: Score, title: str = "", walls_m: ArrayLike = ()) -> None:
    """Truth, estimate, 95% radii and walls, whichever there are.

    Args:
        figure: an empty one, of `PLAN_SIZE`.
        score: the paired points, with NaN for an estimate or a truth that is lacking.
        title: stands above the plan.
        walls_m: (walls, 2, 2) both ends of each wall, from the AP.
    """
    above_in = LINE_IN if title else 0.12
    axes = fixed_panels(figure, above_in=above_in, below_in=_LEGEND_IN)[0]
    _draw_walls(axes, walls_m)
    places_m = np.vstack([score.track[:, :4], score.receiver[:, :4]]).reshape(-1, 2)
    wide_m = radii.wide_radius_m(places_m)
    _draw_track(axes, score.track, wide_m)
    _draw_receivers(axes, score.receiver, wide_m)
    axes.plot(0, 0, "^", color="black", markersize=10, label="AP", zorder=1.9)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(short(title, 58))
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, _LEGEND_IN / figure.get_figheight()),
        borderaxespad=0,
        ncols=3,
        frameon=False,
        columnspacing=0.9,
        handlelength=1.5,
        handletextpad=0.5,
    )


def _draw_track(axes: Axes, track: Array, wide_m: float) -> None:
    """From rows of estimated x and y, true x and y, and radius."""
    estimated_m = track[:, :2]
    if np.isfinite(track[:, 2]).any():
        axes.plot(*track[:, 2:4].T, "--", color=_TRUE, linewidth=1.3, label="true track")
    if len(found := np.flatnonzero(np.isfinite(estimated_m[:, 0]))):
        line: dict[str, Any] = {"linewidth": 2}
        if len(found) > _LONG_TRACK:
            line = {"linewidth": 0.5, "alpha": 0.4}
        axes.plot(*estimated_m.T, color=BLUE, label="estimated track", **line)
        radii.draw_track_radii(axes, estimated_m, track[:, 4], wide_m, BLUE)
        axes.plot(*estimated_m[found[0]], "o", color=BLUE, markerfacecolor="white", label="start")


def _draw_receivers(axes: Axes, receivers: Array, wide_m: float) -> None:
    """From rows of estimated x and y, true x and y, and radius."""
    estimated_m = receivers[:, :2]
    true_m = receivers[:, 2:4]
    if np.isfinite(true_m).any():
        axes.plot(
            *true_m.T, "s", color=_TRUE, markerfacecolor="none", markersize=8, label="true receiver"
        )
        axes.plot(receivers[:, [0, 2]].T, receivers[:, [1, 3]].T, color=ORANGE, linewidth=0.8)
    if np.isfinite(estimated_m).any():
        axes.plot(*estimated_m.T, "D", label="estimated receiver", **_RECEIVER)
    places_m = np.where(np.isfinite(estimated_m), estimated_m, true_m)
    middle_m = (axes.dataLim.x0 + axes.dataLim.x1) / 2
    for m, (place_m, radius_m) in enumerate(zip(places_m, receivers[:, 4])):
        within = radii.draw_receiver_radius(axes, place_m, radius_m, wide_m, ORANGE)
        leftwards = bool(within) and place_m[0] > middle_m  # a long label stays on the map
        axes.annotate(
            f"{m + 1}{within}",
            place_m,
            (-6 if leftwards else 6, 5),
            textcoords="offset points",
            horizontalalignment="right" if leftwards else "left",
        )


def _draw_walls(axes: Axes, walls_m: ArrayLike) -> None:
    ends_m = np.reshape(walls_m, (-1, 2, 2))
    if len(ends_m):
        walls = LineCollection(list(ends_m), color=_WALL, linewidth=3, zorder=1.5, label="wall")
        walls.set_capstyle("projecting")
        axes.add_collection(walls)
        axes.autoscale_view()


def draw_error_map(
    figure: Figure, drift: tuple[Array, ...], limits_m: tuple[float, float], path_m: Array
) -> None:
    """Errors over a room, and a walk.

    Args:
        figure: an empty one.
        drift: x (columns,), y (rows,) and the errors (rows, columns), NaN outside the room; in m.
        limits_m: the ends of the colour scale.
        path_m: (points, 2).
    """
    axes = figure.subplots()
    mesh = axes.pcolormesh(*drift, norm=LogNorm(*limits_m), cmap="cividis", rasterized=True)
    bar = figure.colorbar(mesh, label="Expected drift in 10 s (m)", extend="max")
    bar.minorticks_off()
    ticks = np.geomspace(*limits_m, 5)
    bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2g}" for tick in ticks])
    axes.use_sticky_edges = False
    axes.margins(0.02)
    axes.grid(False)
    axes.plot(*path_m.T, color="white", linewidth=2)


def draw_site(figure: Figure, devices_m: Array, paths_m: list[Array], walls_m: ArrayLike) -> None:
    """Numbered devices, paths and walls, on the figure's first axes.

    Args:
        figure: gets axes if it has none.
        devices_m: (1 + receivers, 2) the AP first.
        paths_m: each (points, 2).
        walls_m: (walls, 2, 2).
    """
    axes = figure.axes[0] if figure.axes else figure.subplots()
    _draw_walls(axes, walls_m)
    for k, path_m in enumerate(paths_m):
        axes.plot(*path_m.T, color=BLUE, linewidth=1, alpha=0.7, label="walks" * (k == 0))
    axes.plot(*devices_m[1:].T, "D", label="receiver", **_RECEIVER)
    axes.plot(*devices_m[0], "^", color="black", markeredgecolor="white", markersize=10, label="AP")
    for m, place_m in enumerate(devices_m[1:], 1):
        axes.annotate(str(m), place_m, (6, 5), textcoords="offset points", color=ORANGE)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)


def doppler_size(doppler: Doppler) -> tuple[float, float]:
    """The size in inches that `draw_doppler` needs."""
    return stack_size(doppler)


def doppler_plot(name: str, caption: str, doppler: Doppler, model_hz: Array | None = None) -> Plot:
    """`draw_doppler` as a figure of a report."""
    draw = partial(draw_doppler, doppler=doppler, model_hz=model_hz)
    return Plot(name, caption, draw, stack_size(doppler))


def draw_doppler(figure: Figure, doppler: Doppler, model_hz: Array | None = None) -> None:
    """Each receiver's Doppler, over its spectrogram if there is one.

    Args:
        figure: an empty one, of `doppler_size`.
        doppler: the measurements.
        model_hz: (instants, receivers) the Doppler that an estimate predicts.
    """
    spectrogram = doppler.spectrogram
    right_in = 0.2 if spectrogram is None else _COLOUR_BAR_IN
    (axes,) = fixed_panels(figure, above_in=LINE_IN, right_in=right_in)
    shown, _ = time_axis(doppler)
    time_s = doppler.time_s[shown]
    limits_hz = span(doppler.hz[shown])
    if spectrogram is not None:
        limits_hz = spectrogram.frequency_hz[0], spectrogram.frequency_hz[-1]
    offsets_hz = stack_receivers(axes, doppler, limits_hz, "Doppler (Hz)")
    if spectrogram is not None:
        for m, offset_hz in enumerate(offsets_hz):
            frequency_hz = spectrogram.frequency_hz + offset_hz
            mesh = _spectrogram(axes, time_s, frequency_hz, spectrogram.power[shown, m])
        _draw_colour_bar(figure, axes, mesh)
    curves = [("detected", doppler.hz, ORANGE, "-"), ("fitted", model_hz, "black", "--")]
    for label, hz, colour, dashes in curves:
        if hz is not None and np.isfinite(hz).any():
            stacked_hz = hz[shown, : len(offsets_hz)].clip(*limits_hz) + offsets_hz
            axes.plot(time_s, stacked_hz, dashes, color=colour, linewidth=1)[0].set_label(label)
    if axes.lines:
        figure.legend(loc="upper center", borderaxespad=0, ncols=2, frameon=False)


def _draw_colour_bar(figure: Figure, beside: Axes, mesh: AxesImage) -> None:
    box = beside.get_position()
    inch = 1 / figure.get_figwidth()
    axes = figure.add_axes((box.x1 + 0.2 * inch, box.y0, 0.1 * inch, box.height))
    figure.colorbar(mesh, cax=axes, label="Power over noise (dB)", ticks=range(0, DARKEST_DB, 10))


def _spectrogram(axes: Axes, time_s: Array, frequency_hz: Array, power: Array) -> AxesImage:
    """From power over the noise: (instants, frequencies)."""
    power = power[:: max(len(time_s) // _MOST_COLUMNS, 1)]
    axes.grid(False)
    return axes.imshow(
        10 * np.log10(np.maximum(power.T, 1)),
        extent=(time_s[0], time_s[-1], frequency_hz[0], frequency_hz[-1]),
        origin="lower",
        aspect="auto",
        cmap="Blues",
        vmin=0,
        vmax=DARKEST_DB,
        interpolation="none",  # a PDF then holds the cells, and not a resampled picture of them
    )
