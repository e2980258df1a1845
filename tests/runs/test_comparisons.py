"""Methods, detectors and settings side by side."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import wislat_sim
from tests import plug_ins
from wislat_sim import InputError
from wislat_sim.runs import spread, study
from wislat_sim.runs.pipeline import site_tasks
from wislat_sim.simulation.scenario import grid_points

QUICK = "tests.plug_ins:quick"
SHORT = ["--set", "walk.radius_m=0.5", "--trials", 1, "--jobs", 1, "--out", "run"]


def scaled(doppler, known, factor):
    found = plug_ins.quick(doppler, known)
    radii_m = np.full(len(found.time_s), 100.0)
    return wislat_sim.Estimate(
        found.time_s, factor * found.track_m, factor * found.receivers_m, track_radius95_m=radii_m
    )


def test_two_settings_of_one_function_are_compared_with_no_folder():
    methods = {"small": partial(scaled, factor=1), "large": partial(scaled, factor=100)}
    run = wislat_sim.sweep("doppler-only", trials=6, methods=methods, jobs=1, tables=True)
    medians_m = run.summary.query("metric == 'track'").set_index("method")["p50_m"]
    gap = run.differences.query("metric == 'track'").iloc[0]
    assert (gap["method"], gap["against"], gap["resolved"]) == ("large", "small", True)
    assert gap["difference_m"] == pytest.approx(medians_m["large"] - medians_m["small"], abs=2e-4)
    assert run.trials["method"].tolist() == ["small", "large"] * 6
    assert set(run.cdf["method"]) == set(run.calibration["method"]) == set(methods)
    assert run.summary["radius_ratio"][0] == pytest.approx(100 / medians_m["small"], rel=1e-3)
    with pytest.raises(InputError, match="same name"):
        wislat_sim.sweep("doppler-only", methods=list(methods.values()))


def test_a_name_keeps_its_meaning_in_a_folder_and_runs_are_compared_in_pairs(cli):
    words = ["sweep", "doppler-only", "--trials", 6, "--jobs", 1, "--method"]
    status, output, _ = cli(*words, f"a={QUICK}", "--method", f"b={QUICK}", "--out", "one")
    assert status == 0 and output.count("not resolved") == 2
    status, _, error = cli(*words, "a=coarse", "--out", "one")
    assert status == 2 and "method.a" in error
    cli(*words, f"a={QUICK}", "--set", "doppler_only.noise_hz=30", "--out", "two")
    status, output, _ = cli("compare", "one", "two", "--out", "both")
    gaps = pd.read_csv("both/differences.csv").query("differs_in == 'run' and metric == 'receiver'")
    assert gaps[["paired", "resolved"]].to_numpy().tolist() == [[True, True]] and "worse" in output


def test_detectors_run_side_by_side_and_a_fallback_shows(cli):
    detectors = [
        "--detector",
        "learned",
        "--detector",
        "ours=ridge",
        "--detector",
        "twice=tests.plug_ins:doubled",
    ]
    far_out = ["--set", "radio.carrier_ghz=10"]
    status, output, error = cli("sweep", "ideal", "--method", QUICK, *detectors, *far_out, *SHORT)
    summary = pd.read_csv("run/summary.csv").query("metric == 'track'")
    assert status == 0 and summary["detector"].tolist() == ["learned", "ours", "twice"]
    assert summary["fell_back"].tolist()[:2] == [1, 0] and "used ridge" in output
    assert "gave way to `ridge` in 1 of 1 trial at detector = learned" in error
    assert summary["p50_m"].iloc[0] == summary["p50_m"].iloc[1] != summary["p50_m"].iloc[2]


def test_a_huge_sweep_starts_without_listing_its_trials(monkeypatch):
    listed = []
    monkeypatch.setattr(study, "site_tasks", lambda *site: listed.append(1) or site_tasks(*site))
    monkeypatch.setattr(spread, "take_step", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        wislat_sim.sweep("doppler-only", trials=90_000, jobs=1)
    assert 0 < len(listed) < 1000


def test_a_count_takes_the_first_of_the_given_receivers():
    places_m = [(3, 0), (2, 4), (-2, 3), (-3, 1), (0, 5)]
    given = {"receivers.positions_m": places_m, "receivers.height_m": [1, 1.1, 1.2, 1.3, 1.4]}
    scenario = wislat_sim.load_scenario("circle", given | {"grid.receivers.count": [3, 5]})
    receivers = [point.receivers for _, point in grid_points(scenario)]
    assert [one.positions_m for one in receivers] == [places_m[:3], places_m]
    assert receivers[0].height_m == [1, 1.1, 1.2]
    with pytest.raises(InputError, match=r"6 receivers, but receivers.positions_m has only 5"):
        wislat_sim.load_scenario("circle", given | {"receivers.count": 6})


def test_a_key_within_a_list_can_be_swept():
    settings = {"other_walkers": [{}], "grid.other_walkers.0.body.rcs_m2": [0.5, 2]}
    points = grid_points(wislat_sim.load_scenario("circle", settings))
    assert [point.other_walkers[0].body.rcs_m2 for _, point in points] == [0.5, 2]
    with pytest.raises(InputError, match="a list of 1, counted from 0"):
        wislat_sim.load_scenario("circle", settings | {"other_walkers.1.body": {}})
