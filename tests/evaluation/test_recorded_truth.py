"""`evaluate` on truth with another clock, frame or unit, and on truth that lacks a part."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from tests.scenes import RECEIVERS_M, WAVELENGTH_M, turn
from wislat_sim import Estimate, InputError
from wislat_sim.core.geometry import doppler_hz
from wislat_sim.files.dataset import load_dataset
from wislat_sim.runs.methods import Detector, Method
from wislat_sim.runs.pipeline import site_tasks
from wislat_sim.runs.study import run_site
from wislat_sim.runs.trials import recorded_sites

T = np.arange(0, 14, 0.05)
TRACK = np.c_[2 * np.sin(0.45 * T) + 0.1 * T - 0.5, 2.2 + 1.2 * np.cos(0.7 * T)]
X, Y = TRACK.T
WOBBLE = 0.12 * np.c_[np.sin(T), np.cos(1.7 * T)]


def near(doppler, known):
    return Estimate(T, TRACK + WOBBLE, RECEIVERS_M)


def write(folder, rows, header="t_s,x_m,y_m", keys=None, site=None):
    hz = doppler_hz(TRACK, np.gradient(TRACK, T, axis=0), RECEIVERS_M, WAVELENGTH_M)
    hz += np.random.default_rng(0).normal(0, 2, hz.shape)
    np.savetxt(folder / "hz.csv", np.c_[T, hz], delimiter=",", header="t_s,a,b,c,d")
    np.savetxt(folder / "truth.csv", rows, delimiter="," if header else " ", header=header)
    site = {"receivers_m": RECEIVERS_M.tolist()} if site is None else site
    walk = {"name": "w", "logs": ["hz.csv"], "truth": "truth.csv"}
    sites = [{"name": "s", **site, "walks": [walk]}]
    (folder / "d.yaml").write_text(json.dumps({**(keys or {}), "sites": sites}))
    return folder / "d.yaml"


def scored(path, method=near, given=()):
    (trials,) = recorded_sites(load_dataset(path), Detector("ridge"), given)
    return run_site(site_tasks(trials, (Method("own", method),)))[0]


def suggested(row):
    return yaml.safe_load("\n".join(re.findall(r"`(truth_\w+: .*?)`", row.metadata["warnings"][0])))


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (np.c_[T + 2, TRACK], {"truth_offset_s": 2}),
        (np.c_[T - 0.8, TRACK], {"truth_offset_s": -0.8}),
        (np.c_[T + 1.7e9, TRACK], {"truth_offset_s": 1.7e9}),
        (np.c_[T * 1e3, TRACK], {"truth_time_unit": "ms"}),
        (np.c_[T * 1e9, TRACK], {"truth_time_unit": "ns"}),
        (np.c_[T / 60, TRACK], {"truth_time_unit": "min"}),
        (np.c_[T, TRACK * 100], {"truth_length_unit": "cm"}),
        (np.c_[T, TRACK * 1000], {"truth_length_unit": "mm"}),
        (np.c_[T, TRACK / 0.3048], {"truth_length_unit": "ft"}),
        (np.c_[T, X + 3, Y - 1], {"truth_origin_m": [3, -1]}),
        (np.c_[T, Y, X], {"truth_axes": ["y", "x"]}),
        (np.c_[T, X, 6 - Y], {"truth_origin_m": [0, 6], "truth_axes": ["x", "-y"]}),
        (np.c_[T, TRACK @ turn(np.radians(30), False)], {"truth_turn_deg": -30}),
        (np.c_[T + 3, X + 2, Y], {"truth_offset_s": 3, "truth_origin_m": [2, 0]}),
        (np.c_[T, X, 1.2 + 0 * T, -Y, np.zeros((len(T), 4))], {"truth_axes": ["x", "-z"]}),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_the_suggested_keys_mend_the_truth_and_are_not_applied_unasked(tmp_path, rows, keys):
    header = "t_s,x_m,y_m" if rows.shape[1] == 3 else ""
    before = scored(write(tmp_path, rows, header))
    found = suggested(before)
    assert before.score.median_m("track") > 0.4
    assert found.keys() == keys.keys()
    for key, value in keys.items():
        assert found[key] == pytest.approx(value, abs=1 if key == "truth_turn_deg" else 0.1)
    after = scored(write(tmp_path, rows, header, found))
    assert after.score.median_m("track") < 0.17
    assert after.warning_codes == []


def test_a_height_that_serves_as_an_axis_is_noticed_without_any_receivers(tmp_path):
    rows = np.c_[T, X, 1.2 + 0 * T, -Y, np.zeros((len(T), 4))]
    found = suggested(scored(write(tmp_path, rows, "", site={})))
    assert {axis[-1] for axis in found["truth_axes"]} == {"x", "z"}
    assert scored(write(tmp_path, rows, "", found, site={})).score.median_m("track") < 0.17


def test_a_whole_survey_from_a_corner_is_noticed(tmp_path):
    site = {"receivers_m": (RECEIVERS_M + 3).tolist()}
    row = scored(write(tmp_path, np.c_[T, TRACK + 3], site=site))
    assert suggested(row)["truth_origin_m"] == pytest.approx([3, 3], abs=0.15)
    assert "receivers_m" in row.metadata["warnings"][0]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("track_m", [TRACK + 1.5, TRACK @ turn(0.5, True), np.roll(TRACK, 9, 0)])
def test_sound_truth_is_not_blamed_for_a_poor_estimate(tmp_path, timed, track_m):
    path = write(tmp_path, np.c_[T, TRACK]) if timed else write(tmp_path, TRACK, "x_m,y_m")
    row = scored(path, lambda *_: Estimate(T, track_m, RECEIVERS_M))
    assert row.score.median_m("track") > 0.3
    assert row.warning_codes == []


@pytest.mark.parametrize(
    ("path_m", "words"),
    [
        (TRACK + 2, "truth_origin_m"),
        (TRACK[::-1], "end to its start"),
        (TRACK[:130], "only [45].%"),
    ],
)
@pytest.mark.parametrize("given", [(), ("receivers",)])
def test_a_marked_path_that_is_misplaced_is_noticed(tmp_path, path_m, words, given):
    row = scored(write(tmp_path, path_m, "x_m,y_m"), given=given)
    assert re.search(words, row.metadata["warnings"][0])


def test_a_walks_keys_replace_those_of_its_site_and_dataset(tmp_path):
    keys = {"truth_offset_s": 9, "truth_axes": ["Y", "X"]}
    path = write(tmp_path, np.c_[T + 2, Y, X], keys=keys, site={"truth_offset_s": 5})
    path.write_text(path.read_text().replace('"truth":', '"truth_offset_s": 2, "truth":'))
    assert scored(path).score.median_m("track") < 0.17


def test_late_truth_cannot_give_the_start(tmp_path):
    row = scored(write(tmp_path, np.c_[T, TRACK][100:]), given=("start",))
    assert row.failed and "begins 5.0 s into" in row.metadata["warnings"][0]


def test_what_is_left_out_is_said_in_the_terminal_and_the_folder(tmp_path, monkeypatch):
    said = []
    monkeypatch.setattr("wislat_sim.commands.study.warn", said.append)
    rows = np.c_[T, TRACK][:141]
    rows[[20, 50, 51], 1] = np.nan
    wislat_sim.evaluate(write(tmp_path, rows), methods=[near], jobs=1, out=tmp_path / "run")
    trial = pd.read_csv(tmp_path / "run/trials.csv").iloc[0]
    assert trial["truth_covered"] == pytest.approx(0.5, abs=0.01)
    for text in (" ".join(said), trial["warnings"], (tmp_path / "run/report.html").read_text()):
        assert "3 of 141 rows" in text and "covers 50%" in text


def test_truth_in_milliseconds_is_refused(tmp_path):
    with pytest.raises(InputError, match="likely in milliseconds"):
        wislat_sim.evaluate(write(tmp_path, np.c_[T * 1e3, TRACK]), methods=[near], jobs=1)
