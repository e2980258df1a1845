"""Figures of places and signals: floor plans, error maps and spectrograms."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from wislat_sim.data import Array, Doppler, Estimate, Spectrogram
from wislat_sim.evaluation.score import Score
from wislat_sim.report.curves import PALETTE, short

_BLUE, _ORANGE = PALETTE[:2]
_WALL = "#8c6d5a"
_PALE = "#d9eaf5"
_MOST_PANELS = 6
_MOST_COLUMNS = 1200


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
    """Truth, estimate, 95% radii and walls (walls, 2, 2), whichever there are."""
    axes = figure.subplots()
    _draw_walls(axes, walls_m)
    track = score.track
    receivers = score.receiver
    if np.isfinite(track[:, 4]).any():
        for k, (x, y, *_, radius) in enumerate(track[:: max(len(track) // 150, 1)]):
            axes.add_patch(
                Circle(
                    (x, y),
                    radius,
                    color=_PALE,
                    linewidth=0,
                    zorder=0,
                    label="95% radius" * (k == 0),
                )
            )
    if np.isfinite(track[:, 2]).any():
        axes.plot(*track[:, 2:4].T, "--", color="#333333", linewidth=1.3, label="true track")
    if np.isfinite(track[:, 0]).any():
        axes.plot(*track[:, :2].T, color=_BLUE, linewidth=2, label="estimated track")
        axes.plot(*track[0, :2], "o", color=_BLUE, markerfacecolor="white", label="start")
    for m, (x, y, true_x, true_y, radius) in enumerate(receivers):
        if np.isfinite(true_x):
            axes.plot(
                true_x,
                true_y,
                "s",
                color="#333333",
                markerfacecolor="none",
                markersize=8,
                label="true receiver" * (m == 0),
            )
        if np.isfinite(x):
            axes.plot([x, true_x], [y, true_y], color=_ORANGE, linewidth=0.8)
            axes.plot(x, y, "D", color=_ORANGE, markersize=6, label="estimated receiver" * (m == 0))
        if radius > 0:
            axes.add_patch(
                Circle((x, y), radius, fill=False, color=_ORANGE, linestyle=":", linewidth=1)
            )
        axes.annotate(
            str(m + 1),
            (x, y) if np.isfinite(x) else (true_x, true_y),
            (6, 5),
            textcoords="offset points",
        )
    axes.plot(0, 0, "^", color="black", markersize=8, label="AP")
    axes.set(xlabel="x (m)", ylabel="y (m)", title=short(title, 58))
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, columnspacing=1)


def _draw_walls(axes: Axes, walls_m: ArrayLike) -> None:
    ends_m = np.reshape(walls_m, (-1, 2, 2))
    if len(ends_m):
        walls = LineCollection(list(ends_m), color=_WALL, linewidth=3, zorder=1.5, label="wall")
        walls.set_capstyle("projecting")
        axes.add_collection(walls)
        axes.autoscale_view()


def draw_error_map(
    figure: Figure,
    drift: tuple[Array, Array, Array],
    limits_m: tuple[float, float],
    devices_m: Array,
    path_m: Array,
    walls_m: ArrayLike = (),
) -> None:
    """Errors over a room, with its devices, walk and walls.

    Args:
        drift: x, y and the values (y, x), which are NaN outside the room.
        devices_m: (1 + receivers, 2) the AP first.
        path_m: (points, 2).
        walls_m: (walls, 2, 2).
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
    _draw_walls(axes, walls_m)
    axes.plot(*path_m.T, color="white", linewidth=2)
    axes.plot(
        *devices_m[1:].T,
        "D",
        color=_ORANGE,
        markeredgecolor="white",
        markersize=8,
        label="receiver",
    )
    axes.plot(*devices_m[0], "^", color="black", markeredgecolor="white", markersize=10, label="AP")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)


def doppler_size(doppler: Doppler) -> tuple[float, float]:
    """The size in inches that `draw_doppler` needs."""
    return 5.4, 0.8 + 1.35 * min(doppler.hz.shape[1], _MOST_PANELS)


def draw_doppler(figure: Figure, doppler: Doppler, model_hz: Array | None = None) -> None:
    """Each receiver's spectrogram, if there is one, under the detected Doppler and the solver's
    model of it.
    """
    panels = figure.subplots(min(doppler.hz.shape[1], _MOST_PANELS), sharex=True, squeeze=False)[
        :, 0
    ]
    for m, axes in enumerate(panels):
        if doppler.spectrogram is not None:
            mesh = _spectrogram(axes, doppler.time_s, doppler.spectrogram, m)
        if np.isfinite(doppler.hz[:, m]).any():
            axes.plot(
                doppler.time_s,
                doppler.hz[:, m],
                color=_ORANGE,
                linewidth=1,
                label="detected" * (m == 0),
            )
        if model_hz is not None:
            axes.plot(
                doppler.time_s, model_hz[:, m], "k--", linewidth=0.9, label="fitted" * (m == 0)
            )
        axes.set_ylabel(f"Rx {m + 1} (Hz)" if len(panels) > 1 else "Doppler (Hz)")
    panels[-1].set_xlabel("Time (s)")
    if doppler.spectrogram is not None:
        figure.colorbar(mesh, ax=panels, label="Power over noise (dB)", aspect=40)
    if panels[0].get_legend_handles_labels()[1]:
        figure.legend(loc="outside upper center", ncols=2, frameon=False)


def _spectrogram(axes: Axes, time_s: Array, spectrogram: Spectrogram, receiver: int) -> AxesImage:
    power = spectrogram.power[:: max(len(time_s) // _MOST_COLUMNS, 1), receiver]
    extent = (time_s[0], time_s[-1], spectrogram.frequency_hz[0], spectrogram.frequency_hz[-1])
    axes.grid(False)
    db = 10 * np.log10(np.maximum(power.T, 1))
    return axes.imshow(
        db, extent=extent, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=28
    )
