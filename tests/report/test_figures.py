"""A solution's files and figures."""

import io
import shutil
import subprocess
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from tests.report import walks
from wislat_sim.core.doppler import Doppler
from wislat_sim.report import maps, signals
from wislat_sim.report.signals import time_axis


def pixels(plot):
    return walks.picture(plot.draw.png())


def written(plot):
    """Each text of a figure, and the middle (2,) of its place."""
    return [(text, box.get_points().mean(axis=0)) for text, box in plot.draw.texts]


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
    plot = floor_plan(walks.solution(radius_m)[1])
    assert (pixels(plot).min(axis=2) > 250).mean() > 0.85
    texts = " ".join(text for text, _ in written(plot))
    (track,) = (path for path, pen, _ in plot.draw.shapes if pen.width == 2 and len(path) == 101)
    assert np.ptp(track.vertices[:, 0]) > 4 / 9 * 320  # of 4 m, on a map that is 320 points wide
    assert f"median {radius_m:.2f} m" in texts
    assert ("±" in texts) == (radius_m >= 2)


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs Poppler")
def test_a_pdf_shows_what_the_png_does():
    doppler, estimate = walks.solution()
    for plot in floor_plan(estimate), signals.doppler_plot("doppler", "", doppler):
        words = ["pdftoppm", "-png", "-r", "140"]
        read = subprocess.run(words, input=plot.draw.pdf(), capture_output=True, check=True)
        assert not read.stderr
        pictures = [Image.open(io.BytesIO(png)) for png in (read.stdout, plot.draw.png())]
        pdf, png = (np.asarray(one.resize((40, 40)), dtype=int) for one in pictures)
        assert np.abs(pdf - png).max() < 25


def test_rings_begin_at_the_median_radius_and_never_overlap():
    track_m = np.column_stack([np.linspace(0, 6, 101), np.zeros(101)])
    radius_m = np.linspace(0.1, 0.5, 101)
    chosen = maps.ring_indices(track_m, radius_m, wide_m=1)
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
    plots = [floor_plan(estimate), signals.doppler_plot("doppler", "", doppler)]
    for plot in plots + signals.echo_plots(doppler, estimate):
        picture = pixels(plot)
        rim = np.vstack([picture[0], picture[-1], picture[:, 0], picture[:, -1]])
        assert (rim == 255).all(), plot.name
        for (text, one), (_, other) in combinations(plot.draw.texts, 2):
            assert not one.overlaps(other), (plot.name, text)


def test_each_receivers_doppler_reads_right_against_the_ticks_of_its_row():
    hz = np.tile([-20.0, 0, 20], (50, 1))
    plot = signals.doppler_plot("", "", Doppler(np.arange(50) / 10, hz))
    ticks = {at[1].round(6): text for text, at in written(plot) if text[-1].isdigit()}
    lines = [path.vertices for path, _, _ in plot.draw.shapes if len(path) == 50]
    heights = [line[0, 1].round(6) for line in lines if not np.ptp(line[:, 1])]
    assert [ticks[height] for height in heights] == ["−20", "0", "20"]
    assert heights == sorted(heights, reverse=True)


def test_of_a_long_recording_the_minutes_with_motion_are_drawn():
    time_s = np.arange(12_000) / 10
    hz = np.where((time_s >= 700) & (time_s < 820), 20.0, 0.0)[:, None] * np.ones(3)
    shown, label = time_axis(Doppler(time_s, hz))
    assert hz[shown].all() and len(hz[shown]) == 1200 and "2 of 20 min" in label


def test_matplotlib_is_not_imported_until_a_figure_is_drawn(launch):
    modules = "wislat_sim.report.live_view, wislat_sim.report.solution_folder"
    assert launch("-c", f"import sys, {modules}; sys.exit('matplotlib' in sys.modules)").wait() == 0


def test_solve_waits_neither_for_pandas_nor_for_matplotlibs_figures(launch, tmp_path):
    walks.write(tmp_path / "first", *walks.solution())
    script = (
        "import sys, wislat_sim as w;"
        "found = lambda d, _: w.Estimate(d.time_s, d.hz[:, :2], d.hz[:4, :2]);"
        "w.solve('first/doppler.csv', method=found, out='again');"
        "sys.exit(bool({'pandas', 'matplotlib.figure'} & set(sys.modules)))"
    )
    assert launch("-c", script).wait() == 0


def test_times_since_1970_and_a_boundless_radius_leave_the_figures_readable():
    doppler, estimate = walks.solution(1e7)
    late = replace(doppler, time_s=doppler.time_s + 1.7e9)
    for plot in floor_plan(estimate), signals.doppler_plot("", "", late):
        assert (pixels(plot).min(axis=2) > 100).mean() > 0.9 and len(plot.draw.pdf()) < 3e5
        boxes = [box for _, box in plot.draw.texts]
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
