"""The live smoother, on measurements worked out by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.scenes import RECEIVERS_M, WAVELENGTH_M
from wislat_sim import Doppler, Known, Tuning
from wislat_sim.core.geometry import doppler_hz, excess_path_m
from wislat_sim.slat.live.solve import LiveSolver
from wislat_sim.slat.live.survey import Survey

STEP_S = 0.1
SURVEY = Survey.given(Known(20.0, RECEIVERS_M))
ONE_MOVED_M = RECEIVERS_M + np.array([[1.0, -1.5], [0, 0], [0, 0], [0, 0]])


def lap(seconds=10.0, phase=0.0, stops=True):
    """Positions round an ellipse, from rest to rest or at speed throughout."""
    done = np.arange(0, seconds, STEP_S) / seconds
    angle = phase + 2 * np.pi * done - stops * np.sin(2 * np.pi * done)
    return np.stack([1.6 * np.cos(angle), 2.1 + 1.3 * np.sin(angle)], axis=1)


def still(place_m, seconds):
    return np.tile(place_m, (round(seconds / STEP_S), 1))


def measured(*stretches, receivers_m=RECEIVERS_M, ap_m=(0, 0)):
    """Noisy Doppler and excess paths, with a bias per link, and the track."""
    rng = np.random.default_rng(0)
    track_m = np.vstack(stretches)
    velocity = np.vstack([np.gradient(one, STEP_S, axis=0) for one in stretches])
    walking = np.linalg.norm(velocity, axis=1, keepdims=True) > 0.05
    hz = doppler_hz(track_m - ap_m, velocity, receivers_m - ap_m, WAVELENGTH_M)
    excess_m = excess_path_m(track_m - ap_m, receivers_m - ap_m) + np.array([0.4, -0.3, 0.2, 0])
    doppler = Doppler(
        STEP_S * np.arange(len(hz)),
        (hz + rng.normal(0, 0.8, hz.shape)) * walking,
        sd_hz=np.full(hz.shape, 0.8),
        excess_path_m=np.where(walking, excess_m + rng.normal(0, 0.7, hz.shape), np.nan),
        excess_path_sd_m=np.full(hz.shape, 0.7),
    )
    return doppler, track_m


def follow(doppler, survey=SURVEY):
    solver = LiveSolver(survey, ["a", "b", "c", "d"], STEP_S, Tuning())
    positions, _, notices = solver.take(doppler)
    table = np.array([position[1:4] for position in positions])
    states = np.array([position.state for position in positions])
    return table[:, :2], table[:, 2], states, notices + solver.finish()


@pytest.mark.parametrize("phase", [0.0, 2.0, 4.0])
def test_a_walker_is_found_with_no_start_and_followed(phase):
    walk_m = lap(phase=phase, stops=False)
    doppler, truth_m = measured(still(walk_m[0], 2), walk_m)
    found_m, radius_m, states, notices = follow(doppler)
    error_m = np.linalg.norm(found_m - truth_m, axis=1)
    assert set(states[:20]) == {"searching"} and np.isnan(found_m[:20]).all()
    assert set(states[30:]) == {"walking"}
    assert error_m[50:].max() < 0.3
    assert (error_m < radius_m)[30:].mean() > 0.9 and np.median(radius_m[50:]) < 0.6
    assert not notices


def test_a_standing_walker_is_held_and_the_state_does_not_grow():
    walk_m = lap()
    doppler, truth_m = measured(*[walk_m, still(walk_m[0], 20)] * 2)
    found_m, _, states, _ = follow(doppler)
    assert set(states[110:300]) == {"standing"}
    assert np.ptp(found_m[110:300], axis=0).max() == 0
    assert np.linalg.norm(found_m - truth_m, axis=1)[100:].max() < 0.35

    solver = LiveSolver(SURVEY, ["a", "b", "c", "d"], STEP_S, Tuning())
    sizes = []
    for k in range(4):
        solver.take(replace(doppler, time_s=doppler.time_s + 60 * k))
        sizes.append(len(pickle.dumps(solver)))
    assert sizes[-1] < 1.2 * sizes[1]


@pytest.mark.parametrize("stops", [True, False])
def test_a_walker_who_comes_back_elsewhere_is_found_again(stops):
    first_m = lap(8, stops=stops)
    doppler, truth_m = measured(first_m, still(first_m[-1], 6), lap(phase=np.pi, stops=False))
    found_m, _, states, _ = follow(doppler)
    assert set(states[110:140]) == {"standing" if stops else "searching"}
    assert np.linalg.norm(found_m - truth_m, axis=1)[175:].max() < 0.4


def test_a_surveys_uncertainty_widens_the_radius():
    doppler, _ = measured(lap(stops=False))
    exact_m = follow(doppler)[1]
    surveyed_m = follow(doppler, replace(SURVEY, radius95_m=np.full(4, 1.2)))[1]
    assert np.nanmedian(surveyed_m) > 1.4 * np.nanmedian(exact_m)


@pytest.mark.parametrize(
    ("device", "by_m"),
    [(0, (1, -1.5)), (2, (1, -1.5)), ("AP", (1.2, -1.4)), ("AP", (-2, 0)), ("AP", (1.5, 0.5))],
)
def test_a_device_that_was_moved_is_named_once(device, by_m):
    receivers_m = RECEIVERS_M.copy()
    if device != "AP":
        receivers_m[device] += by_m
    ap_m = by_m if device == "AP" else (0, 0)
    doppler, _ = measured(*[lap(stops=False)] * 3, receivers_m=receivers_m, ap_m=ap_m)
    (notice,) = follow(doppler)[3]
    assert notice.code == "device-moved"
    assert ("the AP may" if device == "AP" else f"receiver {device + 1} ") in notice


def test_a_passing_misfit_is_no_move_unless_the_logs_end_with_it():
    doppler, _ = measured(*[lap(12, stops=False)] * 5)
    misfit, _ = measured(lap(12, stops=False), receivers_m=ONE_MOVED_M)
    assert [notice.code for notice in follow(misfit)[3]] == ["device-moved"]
    doppler.hz[:120] = misfit.hz
    doppler.excess_path_m[:120] = misfit.excess_path_m
    assert follow(doppler)[3] == []


def test_a_lasting_move_is_told_before_the_logs_end():
    doppler, _ = measured(*[lap(stops=False)] * 4, receivers_m=ONE_MOVED_M)
    notices = LiveSolver(SURVEY, ["a", "b", "c", "d"], STEP_S, Tuning()).take(doppler)[2]
    assert [notice.code for notice in notices] == ["device-moved"]
