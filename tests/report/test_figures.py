"""A solution's files and figures."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from tests.report import walks
from wislat_sim.core.doppler import Doppler
from wislat_sim.report import echoes, maps, radii
from wislat_sim.report.page import Plot, render
from wislat_sim.report.panels import time_axis


def drawn(plot):
    """A plot's figure after rendering, and its pixels."""
    figures = []
    kept = replace(plot, draw=lambda figure: (plot.draw(figure), figures.append(figure)))
    png = render(kept, ["png"])["png"]
    return figures[0], walks.picture(png)


def floor_plan(estimate):
    radii_m = estimate.track_radius95_m, estimate.receiver_radius95_m
    places = maps.unpaired(estimate.track_m, estimate.receivers_m, *radii_m)
    return maps.plan_plot("floor-plan", "", places)


def test_rows_without_a_position_stay_empty_and_count_for_nothing(tmp_path):
    page = walks.write(tmp_path, *walks.solution()).read_text(encoding="utf-8")
    track = pd.read_csv(tmp_path / "track.csv")
    assert list(track.columns) == ["t_s", "x_m", "y_m", "radius95_m", "state"]
    assert track["x_m"].isna().equals(track["state"] == "searching")
    assert np.loadtxt(tmp_path / "track.tum")[:, 0] == pytest.approx(track["t_s"][20:])
    assert "a walk of 4.0 m in 12.0 s" in page and "within 0.25 m" in page
    for name in ("floor-plan", "doppler"):
        pdf = (tmp_path / f"figures/{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/FontDescriptor" not in pdf


def test_a_recording_of_nobody_still_has_its_report(tmp_path):
    doppler, estimate = walks.solution()
    nobody = replace(
        estimate,
        track_m=estimate.track_m * np.nan,
        track_radius95_m=estimate.track_radius95_m * np.nan,
    )
    page = walks.write(tmp_path, doppler, nobody).read_text(encoding="utf-8")
    assert "finds nobody in 12.0 s" in page


@pytest.mark.parametrize("radius_m", [0.3, 0.8, 2, 40])
def test_uncertainty_neither_covers_nor_shrinks_the_floor_plan(radius_m):
    figure, pixels = drawn(floor_plan(walks.solution(radius_m)[1]))
    assert (pixels.min(axis=2) > 250).mean() > 0.85
    assert np.ptp(figure.axes[0].get_xlim()) < 9
    assert f"median {radius_m:.2f} m" in " ".join(t.get_text() for t in figure.legends[0].texts)
    assert ("±" in figure.axes[0].texts[0].get_text()) == (radius_m >= 2)


def test_rings_begin_at_the_median_radius_and_never_overlap():
    track_m = np.column_stack([np.linspace(0, 6, 101), np.zeros(101)])
    radius_m = np.linspace(0.1, 0.5, 101)
    chosen = radii.ring_indices(track_m, radius_m, wide_m=1)
    assert chosen[0] == 50 and len(chosen) >= 4
    along = np.sort(chosen)
    assert (np.diff(track_m[along, 0]) > radius_m[along][1:] + radius_m[along][:-1]).all()


def test_fixed_margins_hold_every_label():
    doppler, estimate = walks.solution()
    ramp = np.linspace(-15, 15, 121)[:, None] * np.ones(4)
    pairs = np.dstack([ramp] * 3)
    doppler = replace(
        doppler,
        hz=20 * ramp,
        excess_path_m=ramp,
        excess_path_sd_m=ramp * 0 + 1,
        phase_rad=pairs,
        phase_sd_rad=pairs * 0 + 1,
    )
    plots = [floor_plan(estimate), maps.doppler_plot("doppler", "", doppler)]
    for plot in plots + echoes.echo_plots(doppler, estimate):
        figure, pixels = drawn(plot)
        rim = np.vstack([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
        assert (rim == 255).all(), plot.name
        renderer = FigureCanvasAgg(figure).get_renderer()
        axis = figure.axes[0].yaxis
        ticks_begin = min(text.get_window_extent(renderer).x0 for text in axis.get_ticklabels())
        assert axis.label.get_window_extent(renderer).x1 <= ticks_begin + 2, plot.name


def test_each_receivers_doppler_reads_right_against_the_ticks_of_its_row():
    hz = np.tile([-20.0, 0, 20], (50, 1))
    doppler = Doppler(np.arange(50) / 10, hz)
    figure, _ = drawn(Plot("", "", partial(maps.draw_doppler, doppler=doppler)))
    (axes,) = figure.axes
    ticks = dict(zip(axes.get_yticks().round(6), axes.get_yticklabels()))
    heights = [line.get_ydata()[0].round(6) for line in axes.lines]
    assert [ticks[height].get_text() for height in heights] == ["−20", "0", "20"]
    assert heights == sorted(heights, reverse=True)


def test_of_a_long_recording_the_minutes_with_motion_are_drawn():
    time_s = np.arange(12_000) / 10
    hz = np.where((time_s >= 700) & (time_s < 820), 20.0, 0.0)[:, None] * np.ones(3)
    shown, label = time_axis(Doppler(time_s, hz))
    assert hz[shown].all() and len(hz[shown]) == 1200 and "2 of 20 min" in label


def test_matplotlib_is_not_imported_until_a_figure_is_drawn(launch):
    modules = "wislat_sim.report.live_view, wislat_sim.report.solution_folder"
    assert launch("-c", f"import sys, {modules}; sys.exit('matplotlib' in sys.modules)").wait() == 0
