"""Figures of places and signals: floor plans, error maps and spectrograms."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.floor import FloorPlan
from wislat_sim.evaluation.score import Score, with_radii
from wislat_sim.files.floor import Floor
from wislat_sim.report import radii
from wislat_sim.report.page import Plot
from wislat_sim.report.panels import (
    LINE_IN,
    draw_rows,
    fixed_panels,
    span,
    stack_receivers,
    stack_size,
    time_axis,
)
from wislat_sim.report.scene import DARKEST_DB, FURNITURE_COLOUR, areas
from wislat_sim.report.style import BLUE, ORANGE, short

PLAN_SIZE = (5.4, 5.2)
_WALL = "#8c6d5a"
_OTHER = "#cc79a7"
_TRUE = "#333333"
_RECEIVER: dict[str, Any] = {"color": ORANGE, "markeredgecolor": "white", "markersize": 8}
_MOST_COLUMNS = 1200
#: Where a label may stand, in steps from its point, the best place first.
_SIDES = [(right, up) for up in (1, -1, 0, 2.2, -2.2) for right in (1, -1, 0)]
#: Room under a floor plan for a legend of three rows, and beside spectrograms for their scale.
_LEGEND_IN = 0.7
_COLOUR_BAR_IN = 0.9
#: A track of this many points, some minutes of walking, crosses itself often and is drawn thin.
_LONG_TRACK = 3000


def unpaired(
    track_m: Array,
    receivers_m: Array,
    track_radius_m: Array | None = None,
    receiver_radius_m: Array | None = None,
) -> Score:
    """A track (instants, 2), receivers (receivers, 2) and their 95% radii, without any truth."""
    track = np.insert(with_radii(track_m, track_radius_m), [2, 2], np.nan, axis=1)
    return Score(track, np.insert(with_radii(receivers_m, receiver_radius_m), [2, 2], np.nan, 1))


def plan_plot(name: str, caption: str, score: Score, **floor_plan: Any) -> Plot:
    """`draw_floor_plan`, with these further arguments, as a figure of a report."""
    return Plot(name, caption, partial(draw_floor_plan, score=score, **floor_plan), PLAN_SIZE)


def draw_floor_plan(
    figure: Figure,
    score: Score,
    title: str = "",
    floor: Floor | None = None,
    alternative: tuple[Array, Array] | None = None,
    right_in: float = 0.2,
) -> Axes:
    """Truth, estimate, 95% radii and the building, whichever there are.

    Args:
        figure: an empty one, of `PLAN_SIZE`.
        score: the paired points, with NaN for an estimate or a truth that is lacking.
        title: stands above the plan.
        floor: the plan that the positions are on. None: the AP is at the origin.
        alternative: see `Estimate`.
        right_in: the margin on the right, in inches.
    """
    above_in = LINE_IN if title else 0.12
    (axes,) = fixed_panels(figure, above_in=above_in, below_in=_LEGEND_IN, right_in=right_in)
    if floor:
        _draw_building(axes, floor.plan)
    if alternative:
        axes.plot(*alternative[0].T, color=_OTHER, linewidth=1.3, label="alternative")
        axes.plot(*alternative[1].T, "D", color=_OTHER, markerfacecolor="none")
    places_m = np.vstack([score.track[:, :4], score.receiver[:, :4]]).reshape(-1, 2)
    wide_m = radii.wide_radius_m(places_m)
    kind = "estimated " if np.isfinite(places_m[1::2]).any() else ""
    _draw_track(axes, score.track, wide_m, kind)
    labels = _draw_receivers(axes, score.receiver, wide_m, kind)
    ap_m = floor.ap_m if floor else (0, 0)
    axes.plot(*ap_m, "k^", markeredgecolor="w", markersize=11, label="AP", zorder=1.9)
    axes.set(xlabel="x (m)", ylabel="y (m)", title=short(title, 58))
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    _place_labels(axes, labels, ap_m)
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
    return axes


def _draw_building(axes: Axes, floor: FloorPlan) -> None:
    for name, outline_m, colour, label_m in areas(floor):
        zorder = 0.6 if colour == FURNITURE_COLOUR else -1  # over or under the grid and error maps
        axes.fill(*np.transpose(outline_m), facecolor=colour, edgecolor="#b0b6be", zorder=zorder)
        text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8}
        axes.text(label_m[0], label_m[1], short(name, 24), color="#505b6b", zorder=1.6, **text)
    style: dict[str, Any] = {"linewidth": 3, "capstyle": "projecting", "zorder": 1.5}
    axes.add_collection(LineCollection(list(floor.walls_m), color=_WALL, label="wall", **style))


def _draw_track(axes: Axes, track: Array, wide_m: float, kind: str) -> None:
    """From rows of estimated x and y, true x and y, and radius."""
    estimated_m = track[:, :2]
    if np.isfinite(track[:, 2]).any():
        axes.plot(*track[:, 2:4].T, "--", color=_TRUE, linewidth=1.3, label="true track")
    if len(found := np.flatnonzero(np.isfinite(estimated_m[:, 0]))):
        line: dict[str, Any] = {"linewidth": 2}
        if len(found) > _LONG_TRACK:
            line = {"linewidth": 0.5, "alpha": 0.4}
        axes.plot(*estimated_m.T, color=BLUE, label=f"{kind}track", **line)
        radii.draw_track_radii(axes, estimated_m, track[:, 4], wide_m, BLUE)
        axes.plot(*estimated_m[found[0]], "o", color=BLUE, markerfacecolor="white", label="start")


def _draw_receivers(axes: Axes, receivers: Array, wide_m: float, kind: str) -> list[Annotation]:
    """From rows of estimated x and y, true x and y, and radius. Returns their labels."""
    estimated_m = receivers[:, :2]
    true_m = receivers[:, 2:4]
    if np.isfinite(true_m).any():
        axes.plot(
            *true_m.T, "s", color=_TRUE, markerfacecolor="none", markersize=8, label="true receiver"
        )
        axes.plot(receivers[:, [0, 2]].T, receivers[:, [1, 3]].T, color=ORANGE, linewidth=0.8)
    if np.isfinite(estimated_m).any():
        axes.plot(*estimated_m.T, "D", label=f"{kind}receiver", **_RECEIVER)
    places_m = np.where(np.isfinite(estimated_m), estimated_m, true_m)
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    style["path_effects"] = [withStroke(linewidth=2, foreground="white")]
    labels = []
    for m, (place_m, radius_m) in enumerate(zip(places_m, receivers[:, 4])):
        within = radii.draw_receiver_radius(axes, place_m, radius_m, wide_m, ORANGE)
        if np.isfinite(place_m).all():
            labels.append(axes.annotate(f"{m + 1}{within}", place_m, (0, 0), **style))
    return labels


def _place_labels(axes: Axes, labels: list[Annotation], ap_m: Any) -> None:
    """Move each label to the side where the frame, the devices and other labels hide the least."""

    def shared(first: Bbox, second: Bbox) -> float:
        return float(np.prod(both.size)) if (both := Bbox.intersection(first, second)) else 0.0

    axes.apply_aspect()
    point = axes.figure.dpi / 72
    devices = axes.transData.transform([ap_m, *(label.xy for label in labels)])
    taken = [Bbox(np.array([at, at])).padded(5 * point) for at in devices]
    for label in labels:
        box = label.get_window_extent()
        moves = np.array(_SIDES) * (np.array(box.size) / 2 + 5.5 * point)
        boxes = [box.translated(*move) for move in moves]
        hidden = [
            sum(shared(one, it) for it in taken) - 2 * shared(one, axes.bbox) for one in boxes
        ]
        best = int(np.argmin(np.round(hidden)))
        label.set_position(moves[best] / point)
        taken.append(boxes[best].padded(point))


def draw_error_map(
    figure: Figure, drift: tuple[Array, ...], least_m: float, **floor_plan: Any
) -> None:
    """Errors over a room, under its floor plan.

    Args:
        figure: an empty one, of `PLAN_SIZE`.
        drift: x (columns,), y (rows,) and the errors (rows, columns), NaN outside the room; in m.
        least_m: the low end of the colour scale, which spans a factor of ten.
        floor_plan: the arguments of `draw_floor_plan`.
    """
    axes = draw_floor_plan(figure, right_in=1.2 * _COLOUR_BAR_IN, **floor_plan)
    scale = LogNorm(least_m, 10 * least_m)
    mesh = axes.pcolormesh(*drift, norm=scale, cmap="YlOrBr", alpha=0.8, rasterized=True, zorder=0)
    axes.use_sticky_edges = False
    ticks = np.geomspace(least_m, 10 * least_m, 5)
    label = "Expected drift in 10 s (m)"
    _draw_colour_bar(figure, mesh, label=label, ticks=ticks, format="%.2g", extend="max")


def doppler_plot(name: str, caption: str, doppler: Doppler, model_hz: Array | None = None) -> Plot:
    """`draw_doppler` as a figure of a report."""
    draw = partial(draw_doppler, doppler=doppler, model_hz=model_hz)
    return Plot(name, caption, draw, stack_size(doppler))


def draw_doppler(figure: Figure, doppler: Doppler, model_hz: Array | None = None) -> None:
    """Each receiver's Doppler, over its spectrogram if there is one.

    Args:
        figure: an empty one, of `stack_size`.
        doppler: the measurements.
        model_hz: (instants, receivers) the Doppler that an estimate predicts.
    """
    spectrogram = doppler.spectrogram
    right_in = 0.2 if spectrogram is None else _COLOUR_BAR_IN
    (axes,) = fixed_panels(figure, above_in=LINE_IN, right_in=right_in)
    shown, _ = time_axis(doppler)
    time_s = doppler.time_s[shown]
    fitted_hz = None if model_hz is None else model_hz[shown]
    limits_hz = span(doppler.hz[shown])
    if spectrogram is not None:
        limits_hz = spectrogram.frequency_hz[0], spectrogram.frequency_hz[-1]
    offsets_hz = stack_receivers(axes, doppler, limits_hz, "Doppler (Hz)")
    if spectrogram is not None:
        power = spectrogram.power[shown][:: max(len(time_s) // _MOST_COLUMNS, 1)]
        for m, offset_hz in enumerate(offsets_hz):
            image = axes.imshow(
                10 * np.log10(np.maximum(power[:, m].T, 1)),
                extent=(time_s[0], time_s[-1], limits_hz[0] + offset_hz, limits_hz[1] + offset_hz),
                origin="lower",
                aspect="auto",
                cmap="Blues",
                vmin=0,
                vmax=DARKEST_DB,
                interpolation="none",  # a PDF then holds the cells, and does not resample them
            )
        _draw_colour_bar(
            figure, image, label="Power over noise (dB)", ticks=range(0, DARKEST_DB, 10)
        )
    draw_rows(axes, time_s, limits_hz, offsets_hz, doppler.hz[shown], fitted_hz)


def _draw_colour_bar(figure: Figure, colours: ScalarMappable, **style: Any) -> None:
    box = figure.axes[0].get_position(original=True)
    inch = 1 / figure.get_figwidth()
    axes = figure.add_axes((box.x1 + 0.2 * inch, box.y0, 0.1 * inch, box.height))
    figure.colorbar(colours, cax=axes, **style).minorticks_off()
    figure.axes[0].grid(False)
