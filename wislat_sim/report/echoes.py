"""Figures of the echo's excess path and phases, against what an estimate predicts."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.report.page import Plot
from wislat_sim.report.panels import (
    LINE_IN,
    MOST_RECEIVERS,
    draw_rows,
    fixed_panels,
    span,
    stack_receivers,
    stack_size,
    time_axis,
)

_MOST_PAIRS = 3
_LIMITS_DEG = (-180, 180)


def echo_plots(doppler: Doppler, estimate: Estimate) -> list[Plot]:
    """A plot of the excess path, and one of the phases, each if it was measured."""
    receivers = doppler.hz.shape[1]
    size_in = stack_size(doppler)
    note = f" The first {MOST_RECEIVERS} receivers are shown." * (receivers > MOST_RECEIVERS)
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
    """A row per receiver."""
    assert doppler.excess_path_m is not None and doppler.excess_path_sd_m is not None
    shown, _ = time_axis(doppler)
    measured_m = doppler.excess_path_m[shown]
    sd_m = doppler.excess_path_sd_m[shown]
    fitted_m = _fitted(doppler.excess_path_m, estimate.excess_residual_m)[shown]
    (axes,) = fixed_panels(figure, above_in=LINE_IN)
    limits_m = span(measured_m, fitted_m)
    offsets_m = stack_receivers(axes, doppler, limits_m, "Excess path (m)")
    draw_rows(axes, doppler.time_s[shown], limits_m, offsets_m, measured_m, fitted_m, sd_m)


def draw_phases(figure: Figure, doppler: Doppler, estimate: Estimate) -> None:
    """A row per receiver, and a column per pair of antennas."""
    assert doppler.phase_rad is not None and doppler.phase_sd_rad is not None
    centre_rad = np.angle(np.exp(1j * doppler.phase_rad).sum(0, where=~np.isnan(doppler.phase_rad)))
    measured_rad = doppler.phase_rad - centre_rad
    fitted_rad = _fitted(measured_rad, estimate.phase_residual_rad)
    pairs = np.flatnonzero(np.isfinite(measured_rad).any(axis=(0, 1)))[:_MOST_PAIRS]
    panels = fixed_panels(figure, len(pairs), above_in=1.8 * LINE_IN)
    shown, _ = time_axis(doppler)
    for axes, pair in zip(panels, pairs):
        label = "Phase (°)" if axes is panels[0] else ""
        offsets_deg = stack_receivers(axes, doppler, _LIMITS_DEG, label, [-120, 0, 120])
        measured = _wrapped_deg(measured_rad[shown, :, pair])
        fitted = _wrapped_deg(fitted_rad[shown, :, pair])
        sd = np.degrees(doppler.phase_sd_rad[shown, :, pair])
        draw_rows(axes, doppler.time_s[shown], _LIMITS_DEG, offsets_deg, measured, fitted, sd)
        axes.set_title(f"Pair {pair + 1}")


def _has_values(values: Array | None) -> bool:
    return values is not None and bool(np.isfinite(values).any())


def _fitted(measured: Array, residual: Array | None) -> Array:
    """Measured minus residual; all NaN if the solver did not fit these samples."""
    if residual is None or residual.shape != measured.shape:
        return np.full(measured.shape, np.nan)
    return np.asarray(measured - residual)


def _wrapped_deg(angle_rad: Array) -> Array:
    """(instants, receivers) within ±180, and NaN after each wrap, so that a line breaks there."""
    angle_deg = (np.degrees(angle_rad) + 180) % 360 - 180
    wraps = np.abs(np.diff(angle_deg, axis=0, prepend=np.nan)) > 180
    return np.where(wraps, np.nan, angle_deg)
