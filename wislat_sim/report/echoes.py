"""Figures of the echo's excess path and phases, against what an estimate predicts."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.report.page import Plot
from wislat_sim.report.panels import LINE_IN, fixed_panels, time_axis
from wislat_sim.report.style import ORANGE

_MOST_RECEIVERS = 8
_MOST_PAIRS = 3


def echo_plots(doppler: Doppler, estimate: Estimate) -> list[Plot]:
    """A plot of the excess path, and one of the phases, each if it was measured."""
    receivers = doppler.hz.shape[1]
    size_in = (5.4, 0.8 + 1.35 * min(receivers, _MOST_RECEIVERS))
    note = f" The first {_MOST_RECEIVERS} receivers are shown." * (receivers > _MOST_RECEIVERS)
    plots = []
    if _has_values(doppler.excess_path_m):
        caption = (
            "How much longer the echo's path is than the line of sight. A fit includes each "
            "link's bias."
        )
        draw = partial(draw_excess_path, doppler=doppler, estimate=estimate)
        plots.append(Plot("excess-path", caption + note, draw, size_in))
    if _has_values(doppler.phase_rad):
        caption = (
            "The echo's phase between neighbouring antennas, which follows the walker's direction. "
            "Each pair is drawn about its own mean, and wraps at ±180°."
        )
        draw = partial(draw_phases, doppler=doppler, estimate=estimate)
        plots.append(Plot("phases", caption + note, draw, size_in))
    return plots


def draw_excess_path(figure: Figure, doppler: Doppler, estimate: Estimate) -> None:
    """A panel per receiver."""
    assert doppler.excess_path_m is not None and doppler.excess_path_sd_m is not None
    fitted_m = _fitted(doppler.excess_path_m, estimate.excess_residual_m)
    shown, _ = time_axis(doppler)
    time_s = doppler.time_s[shown]
    for m, (axes,) in enumerate(_panels(figure, doppler, 1, "m", LINE_IN)):
        _draw_band(
            axes, time_s, doppler.excess_path_m[shown, m], doppler.excess_path_sd_m[shown, m]
        )
        _draw_fit(axes, time_s, fitted_m[shown, m])
    _legend(figure, fitted_m)


def draw_phases(figure: Figure, doppler: Doppler, estimate: Estimate) -> None:
    """A row per receiver, and a column per pair of antennas."""
    assert doppler.phase_rad is not None and doppler.phase_sd_rad is not None
    centre_rad = np.angle(np.exp(1j * doppler.phase_rad).sum(0, where=~np.isnan(doppler.phase_rad)))
    measured_rad = doppler.phase_rad - centre_rad
    fitted_rad = _fitted(measured_rad, estimate.phase_residual_rad)
    pairs = np.flatnonzero(np.isfinite(measured_rad).any(axis=(0, 1)))[:_MOST_PAIRS]
    panels = _panels(figure, doppler, len(pairs), "°", 1.8 * LINE_IN)
    shown, _ = time_axis(doppler)
    time_s = doppler.time_s[shown]
    for (m, column), axes in np.ndenumerate(panels):
        series = np.s_[shown, m, pairs[column]]
        sd_deg = np.degrees(doppler.phase_sd_rad[series])
        _draw_band(axes, time_s, _wrapped_deg(measured_rad[series]), sd_deg)
        _draw_fit(axes, time_s, _wrapped_deg(fitted_rad[series]))
        axes.set(ylim=(-190, 190), yticks=[-180, 0, 180])
    for axes, pair in zip(panels[0], pairs):
        axes.set_title(f"Pair {pair + 1}")
    _legend(figure, fitted_rad)


def _has_values(values: Array | None) -> bool:
    return values is not None and bool(np.isfinite(values).any())


def _fitted(measured: Array, residual: Array | None) -> Array:
    """Measured minus residual; all NaN if the solver did not fit these samples."""
    if residual is None or residual.shape != measured.shape:
        return np.full(measured.shape, np.nan)
    return np.asarray(measured - residual)


def _wrapped_deg(angle_rad: Array) -> Array:
    """(instants,) within ±180, and NaN just after each wrap, so that a line breaks there."""
    angle_deg = (np.degrees(angle_rad) + 180) % 360 - 180
    wraps = np.abs(np.diff(angle_deg, prepend=np.nan)) > 180
    return np.where(wraps, np.nan, angle_deg)


def _panels(figure: Figure, doppler: Doppler, columns: int, unit: str, above_in: float) -> Array:
    """(receivers, columns) labelled axes."""
    rows = min(doppler.hz.shape[1], _MOST_RECEIVERS)
    panels = fixed_panels(figure, rows, columns, above_in=above_in, sharex=True, sharey="row")
    for m, axes in enumerate(panels[:, 0]):
        axes.set_ylabel(f"Rx {m + 1} ({unit})")
    shown, time_label = time_axis(doppler)
    for axes in panels[-1]:
        axes.set(xlabel=time_label, xlim=doppler.time_s[shown][[0, -1]])
    return panels


def _draw_band(axes: Axes, time_s: Array, values: Array, sd: Array) -> None:
    """Each array is (instants,)."""
    axes.plot(time_s, values, color=ORANGE, linewidth=1, label="measured")
    axes.fill_between(
        time_s, values - sd, values + sd, color=ORANGE, alpha=0.22, linewidth=0, label="±1 sd"
    )


def _draw_fit(axes: Axes, time_s: Array, values: Array) -> None:
    axes.plot(time_s, values, "k--", linewidth=0.9, label="fitted")


def _legend(figure: Figure, fitted: Array) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    count = 3 if _has_values(fitted) else 2
    figure.legend(
        handles[:count], labels[:count], loc="upper center", borderaxespad=0, ncols=3, frameon=False
    )
