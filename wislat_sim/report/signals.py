"""Figures of what was measured against time, a row per receiver, with what an estimate predicts."""

import numpy as np
from matplotlib import colormaps
from matplotlib.transforms import Bbox

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler, Spectrogram
from wislat_sim.core.estimate import Estimate
from wislat_sim.report import panels
from wislat_sim.report.canvas import Canvas, Pen
from wislat_sim.report.page import Plot
from wislat_sim.report.panels import BELOW, LEFT, LINE, WIDTH, Panel
from wislat_sim.report.scene import DARKEST_DB, band_hz, darkness
from wislat_sim.report.style import ORANGE

_MOST_RECEIVERS = 8
_MOST_SPECTRA = 1200
#: Curves over more time than this run together into a block.
_LONGEST_S = 120
#: The height of a receiver's row, and the gap between two panels, in points.
_ROW, _GAP = 97, 9
_BAND = Pen(fill=f"{ORANGE}38")


def doppler_plot(
    name: str, caption: str, doppler: Doppler, residual_hz: Array | None = None
) -> Plot:
    """Each receiver's Doppler, over its spectrogram if there is one."""
    fitted_hz = _fitted(doppler.hz, residual_hz)
    spectra = doppler.spectrogram
    limits_hz = None if spectra is None else np.array(band_hz(spectra.frequency_hz))
    curves = np.stack([doppler.hz, fitted_hz, doppler.hz * np.nan])
    return Plot(name, caption, _draw(doppler, "Doppler (Hz)", curves, limits_hz, spectra))


def echo_plots(doppler: Doppler, estimate: Estimate) -> list[Plot]:
    """A plot of the excess path, and one of the phases, each if it was measured."""
    many = doppler.hz.shape[1] > _MOST_RECEIVERS
    note = f" The first {_MOST_RECEIVERS} receivers are shown." * many
    plots = []
    excess_m, phase_rad = doppler.excess_path_m, doppler.phase_rad
    if excess_m is not None and np.isfinite(excess_m).any():
        fitted_m = _fitted(excess_m, estimate.excess_residual_m)
        curves = np.array([excess_m, fitted_m, doppler.excess_path_sd_m])
        canvas = _draw(doppler, "Excess path (m)", curves)
        plots.append(Plot("excess-path", f"The excess path.{note}", canvas))
    if phase_rad is not None and np.isfinite(phase_rad).any():
        phase_rad = phase_rad - np.angle(np.nansum(np.exp(1j * phase_rad), axis=0))
        fitted_rad = _fitted(phase_rad, estimate.phase_residual_rad)
        curves = np.array([_wrapped(phase_rad), _wrapped(fitted_rad), doppler.phase_sd_rad])
        pairs = np.isfinite(phase_rad).sum(axis=0).argmax(axis=1)  # the one most often measured
        curves = np.degrees(curves[:, :, np.arange(len(pairs)), pairs])
        canvas = _draw(doppler, "Phase (°)", curves, np.array([-180, 180]))
        plots.append(Plot("phases", f"The phase in one pair of antennas.{note}", canvas))
    return plots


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


def _draw(
    doppler: Doppler,
    label: str,
    curves: Array,
    limits: Array | None = None,
    spectra: Spectrogram | None = None,
) -> Canvas:
    """A panel for each receiver.

    Args:
        curves: (3, instants, receivers) the measured values, the fitted ones, and the
            standard deviations; NaN where there is none.
        limits: (2,) of every panel's values. None: wide enough for the curves and for zero.
        spectra: to draw under the curves.
    """
    shown, time_label = time_axis(doppler)
    time_s = doppler.time_s[shown]
    curves = curves[:, shown, :_MOST_RECEIVERS]
    if limits is None:
        span = np.array([np.nanmin(curves[:2], initial=0), np.nanmax(curves[:2], initial=0)])
        limits = span + np.array([-1, 1]) * (0.08 * np.ptp(span) or 1)
    data = Bbox.from_extents(time_s[0], limits[0], max(time_s[-1], time_s[0] + 1e-3), limits[1])
    rows = curves.shape[2]
    row = _ROW * (1.5 if rows == 1 else 1)
    right = panels.RIGHT if spectra is None else panels.COLOUR_BAR
    box = Bbox.from_extents(LEFT, BELOW, WIDTH - right, BELOW + rows * row - _GAP)
    canvas = Canvas(WIDTH, box.y1 + _GAP + LINE)
    legend: panels.Legend = {}
    for m in range(rows):
        place = Bbox.from_bounds(LEFT, BELOW + (rows - 1 - m) * row, box.width, row - _GAP)
        panel = Panel(canvas, place, data, legend)
        if spectra is not None:
            power = spectra.power[shown, m][:: max(len(time_s) // _MOST_SPECTRA, 1)]
            canvas.image(colormaps["Blues"](darkness(power.T), bytes=True), panel.box)
        panel.axes(grid=spectra is None, number_x=m == rows - 1)
        _draw_curves(panel, time_s, *curves[:, :, m])
        if rows > 1:
            canvas.text(f"Rx {m + 1}", LEFT + 4, panel.box.y1 - 9, anchor=0, rimmed=True)
    if spectra is not None:
        ticks = {str(db): db / DARKEST_DB for db in range(0, DARKEST_DB, 10)}
        panels.draw_colour_bar(canvas, box, "Blues", "Power over noise (dB)", ticks)
    panels.annotate(canvas, box, (time_label, label), legend, canvas.box.y1 - 11)
    return canvas


def _draw_curves(panel: Panel, time_s: Array, measured: Array, fitted: Array, sd: Array) -> None:
    """All are (instants,)."""
    for run in np.ma.clump_unmasked(np.ma.masked_invalid(measured + sd)):
        upper = np.c_[time_s[run], measured[run] + sd[run]]
        lower = np.c_[time_s[run], measured[run] - sd[run]]
        panel.line(np.vstack([upper, lower[::-1]]), _BAND, "±1 sd")
    panel.line(np.c_[time_s, measured], Pen(ORANGE), "measured")
    panel.line(np.c_[time_s, fitted], Pen("black", dashes=(2.7, 2.6)), "fitted")


def _fitted(measured: Array, residual: Array | None) -> Array:
    """Measured minus residual; all NaN if the solver did not fit these samples."""
    if residual is None or residual.shape != measured.shape:
        return measured * np.nan
    return measured - residual


def _wrapped(angle_rad: Array) -> Array:
    """(instants, ...) within ±π, and NaN after each wrap, so that a line breaks there."""
    angle_rad = (angle_rad + np.pi) % (2 * np.pi) - np.pi
    return np.where(np.abs(np.diff(angle_rad, axis=0, prepend=np.nan)) > np.pi, np.nan, angle_rad)
