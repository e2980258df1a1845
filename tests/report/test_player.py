"""A solution's report, in a real browser."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.transforms import Bbox
from scipy.ndimage import binary_erosion

from tests.report import walks
from tests.report.walks import coloured, dot, shows
from wislat_sim.core.doppler import Doppler, Spectrogram
from wislat_sim.core.estimate import Estimate
from wislat_sim.report import maps
from wislat_sim.report.scene import packed, walk_scene


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return walks.write(tmp_path_factory.mktemp("solution"), *walks.solution()).as_uri()


def test_the_dot_the_reading_and_the_cursor_follow_the_slider(tab, report):
    asked = []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(report)
    shows(tab, "#reading", "Searching nobody is found")
    assert dot(tab) is None
    dots = []
    cursors = []
    for time_s, x_m in (("4", "−1.00"), ("6", "0.00"), ("8", "1.00")):
        tab.fill("#seek", time_s)
        shows(tab, "#reading", f"Walking ({x_m}, 2.00) ± 0.25 m")
        dots.append(dot(tab))
        cursors.append(coloured(tab, "#strips", walks.CURSOR_RGB).sum(axis=0).argmax())
    ap = np.argwhere(binary_erosion(coloured(tab, "#map", walks.CURSOR_RGB), np.ones((5, 5))))
    metre = dots[2][1] - dots[1][1]
    assert metre > 40 and np.allclose(dots[0], dots[1] - [0, metre], atol=1.5)
    assert np.allclose(dots[1], ap.mean(axis=0) - [2 * metre, 0], atol=4)
    assert np.diff(cursors) == pytest.approx([(cursors[1] - 34) / 3] * 2, abs=2)
    assert [url for url in asked if not url.startswith("data:")] == [report]
    assert tab.inner_text("h1") == walks.MARKUP


def test_the_building_is_drawn_round_the_walker_and_its_names_stay_text(tab, tmp_path):
    corners_m = [[100, 50], [110, 50], [110, 60], [100, 60]]
    floor = {"corners_m": corners_m, "ap_m": [105, 54], "zones": {walks.MARKUP: corners_m}}
    doppler, estimate = walks.solution()
    other = -estimate.track_m, -estimate.receivers_m
    tab.goto(walks.write(tmp_path, doppler, replace(estimate, alternative=other), floor).as_uri())
    tab.fill("#seek", "8")
    shows(tab, "#reading", "Walking (106.0, 56.0)")
    walls = np.argwhere(coloured(tab, "#map", (140, 109, 90)))
    share = (dot(tab) - walls.min(axis=0)) / np.ptp(walls, axis=0)
    assert share == pytest.approx([0.4, 0.6], abs=0.02)
    figure = walks.picture((tmp_path / "figures/floor-plan.png").read_bytes())
    assert (np.abs(figure - (204, 121, 167)).max(axis=2) < 12).sum() > 300  # the alternative


def test_positive_doppler_is_drawn_upwards_in_its_own_receivers_strip(tab, report):
    tab.goto(report)
    echo = coloured(tab, "#strips", walks.DARKEST_RGB)
    echo_rows = np.flatnonzero(echo.mean(axis=1) > 0.5)
    line = np.ptp(walks.picture(tab.locator("#strips").screenshot())[:, 200, ::2], axis=1) > 120
    first_line_row = np.flatnonzero(line)[0]
    assert echo_rows.max() < first_line_row < len(echo) / 4


def test_keys_buttons_and_the_pointer_move_the_clock(tab, report):
    tab.goto(report)
    tab.focus("#player")
    for key, clock in (
        ("ArrowRight", "0:01.0"),
        ("Shift+ArrowRight", "0:11.0"),
        ("ArrowLeft", "0:10.0"),
        ("End", "0:12.0"),
        ("Home", "0:00.0"),
    ):
        tab.keyboard.press(key)
        assert tab.inner_text("#clock") == f"{clock} / 0:12.0"
    tab.keyboard.press("Space")
    shows(tab, "#play", "Pause")
    for _ in range(3):
        tab.keyboard.press("+")
    assert tab.input_value("#speed") == "16"
    shows(tab, "#play", "Play")
    assert tab.inner_text("#state") == "Standing" and tab.input_value("#seek") == "12"
    tab.click("#strips")
    assert float(tab.input_value("#seek")) == pytest.approx(5.6, abs=0.2)
    tab.click("#play")
    shows(tab, "#clock", "0:12.0 /")


def test_a_phone_shows_doppler_lines_alone_and_a_huge_radius_leaves_the_map_as_it_was(
    tab, report, tmp_path
):
    tab.set_viewport_size({"width": 340, "height": 700})
    tab.goto(report)
    tab.fill("#seek", "6")
    usual = dot(tab)
    doppler, estimate = walks.solution(radius_m=30)
    tab.goto(walks.write(tmp_path, replace(doppler, spectrogram=None), estimate).as_uri())
    tab.fill("#seek", "6")
    assert np.allclose(dot(tab), usual, atol=1)
    assert coloured(tab, "#map", (255, 255, 255)).mean() > 0.7
    assert coloured(tab, "#strips", walks.DEVICE_RGB).any()
    assert not coloured(tab, "#strips", walks.DARKEST_RGB).any()
    assert tab.evaluate("document.documentElement.scrollWidth") <= 340


def test_an_hour_of_noise_stays_small_and_keeps_its_last_row():
    rng = np.random.default_rng(0)
    time_s = np.arange(72_000) / 20
    power = rng.standard_exponential((72_000, 3, 81), dtype=np.float32)
    spectrogram = Spectrogram(walks.FREQUENCY_HZ, power)
    doppler = Doppler(time_s, rng.normal(0, 20, (72_000, 3)), spectrogram=spectrogram)
    estimate = Estimate(time_s, rng.normal(0, 0.05, (72_000, 2)).cumsum(axis=0), np.ones((3, 2)))
    scene = walk_scene(doppler, estimate, [])
    assert len(packed(scene)) < 1.2e6
    assert scene["rows"][-1][0] == 3599.95 and scene["spectrum_step_s"] < 0.5


def test_labels_of_crowded_receivers_stay_apart_and_on_the_map(tab, tmp_path):
    doppler, estimate = walks.solution(radius_m=30)
    crowd_m = np.array([[9, 9], [9.1, 9], [8.8, 8.9], [0.1, 0]])
    estimate = replace(estimate, receivers_m=crowd_m)
    tab.set_viewport_size({"width": 320, "height": 700})
    tab.add_init_script(walks.KEEP_LABELS)
    tab.goto(walks.write(tmp_path, doppler, estimate).as_uri())
    shows(tab, "#state", "Searching")
    drawn = [Bbox(box) for text, box in tab.evaluate("labels").items() if "±" in text]
    size = tab.locator("#map").bounding_box()
    score = maps.unpaired(estimate.track_m, crowd_m, None, estimate.receiver_radius95_m)
    written = maps.plan_plot("", "", score).draw.texts
    for boxes, frame in (
        (drawn, Bbox([[44, 0], [size["width"], size["height"] - 34]])),
        ([box for text, box in written if "±" in text], Bbox([[55, 89], [375, 365]])),
    ):
        assert len(boxes) == 4 and all(frame.count_contains(box.corners()) == 4 for box in boxes)
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
