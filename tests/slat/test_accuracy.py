"""Seeded accuracy of every method and detector, tight enough to notice a lost part."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import wislat_sim
from tests.scenes import errors, loop
from tests.slat.solvers import joint
from wislat_sim import Known
from wislat_sim.slat import solve_joint

ROOM = Path(__file__).with_name("room.yaml")
#: Median errors of track and receivers in metres; a result may be 12% worse.
EXPECTED = {
    "ridge": {
        "coarse": (0.77, 1.48),
        "paper": (0.72, 1.44),
        "paper_printed": (0.77, 1.49),
        "averaged": (0.74, 1.18),
        "joint": (0.51, 0.94),
        "pooled": (0.25, 0.63),
    },
    "paper": {"paper": (1.13, 2.02), "joint": (0.80, 1.48)},
    "learned": {"joint": (0.17, 0.40), "pooled": (0.11, 0.28), "live": (0.22, 0.40)},
}


@cache
def summary(detector):
    methods = [*EXPECTED[detector], *["control"] * (detector == "ridge")]
    sites = {"trials": 12, "walks_per_layout": 3}
    scenario, settings = ("circle", sites) if detector == "learned" else (ROOM, {})
    choices = {"detector": detector, "methods": methods, "settings": settings}
    return wislat_sim.sweep(scenario, **choices, jobs=1).set_index("method")


@pytest.mark.parametrize("detector", EXPECTED)
def test_every_method_keeps_its_accuracy_and_its_radii_hold_without_being_idle(detector):
    table = summary(detector)
    for method, expected_m in EXPECTED[detector].items():
        assert (table.loc[method, "p50_m"] < 1.12 * np.array(expected_m)).all(), method
    assert not table["failed"].any()
    assert 0.9 < table.loc["joint", "coverage95"].mean() < 0.999
    if detector == "ridge":
        assert (table.loc["control", "p50_m"] > 1.5 * table.loc["joint", "p50_m"].values).all()


def test_the_robust_loss_rides_out_a_false_ridge():
    """It lasts too long to be taken for spikes."""
    doppler, truth = loop(noise_hz=0.3)
    doppler.hz[50:62, 1] += 12
    doppler.hz[130:142, 3] -= 12
    known = Known(receivers_m=truth.receivers_m, start_m=truth.track_m[0])
    assert np.abs(joint(doppler, known).track_m - truth.track_m).max() < 0.12


def test_samples_of_low_weight_have_little_say():
    doppler, truth = loop(noise_hz=0.3)
    weight = np.ones(doppler.hz.shape)
    doppler.hz[40:120, 2] += 2.5
    weight[40:120, 2] = 1e-3
    assert max(errors(joint(replace(doppler, weight=weight), Known()), truth)) < 0.2


def test_the_pull_toward_a_slow_walker_cannot_stop_a_walk():
    doppler, truth = loop(noise_hz=3)
    unsure = wislat_sim.Tuning(joint={"rate": {"weight": 0.03}})
    track_m = solve_joint(doppler, Known(), unsure).track_m
    assert np.ptp(track_m, axis=0).max() > 0.5 * np.ptp(truth.track_m, axis=0).max()


def test_doppler_that_no_walk_explains_gets_radii_as_large_as_the_scene():
    doppler, _ = loop()
    noise_hz = np.random.default_rng(0).normal(0, 15, doppler.hz.shape)
    estimate = joint(replace(doppler, hz=noise_hz), Known())
    assert "poor-fit" in [warning.code for warning in estimate.warnings]
    assert estimate.track_radius95_m.min() > np.linalg.norm(estimate.receivers_m, axis=1).max()
