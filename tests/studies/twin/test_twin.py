import json

import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from wislat_sim.files.dataset import load_dataset
from wislat_sim.studies.twin.fit import Effort, fit_twin
from wislat_sim.studies.twin.parameters import CHOICES
from wislat_sim.studies.twin.recorded import solve_site
from wislat_sim.studies.twin.simulated import signal_samples, timing_samples
from wislat_sim.studies.twin.template import Template

#: What the fit has to find, all far from the values that it starts with.
HIDDEN = {"impairments.snr_db": 30, "body.rcs_m2": 2.2, "room.diffuse": 0.08}
TOLD = {
    "room.x_m": [-4, 4],
    "room.y_m": [-2, 6],
    "room.clutter": 0,
    "room.absorption": 0.45,
    "room.clutter_rcs_m2": 0,
    "body.step_ripple": 0.15,
    "receivers.spacing_wavelengths": 0.5,
    "impairments.chain_jitter_db": 0,
    "impairments.band_ripple_db": 0.5,
    "impairments.band_edge_db": 2,
    "impairments.antenna_gain_spread_db": 0,
    "traffic.busy_share": 0,
    **{key: tried[0] for key, (_, tried) in CHOICES.items()},
}
RECEIVERS_M = [[3.0, 0.5], [2.2, 4.0], [-2.4, 3.4]]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """Four simulated walks of one site."""
    folder = tmp_path_factory.mktemp("recorded")
    (folder / "room.yaml").write_text("format: 2\ntrials: 4\nwalks_per_layout: 4\n")
    settings = {
        "receivers.positions_m": RECEIVERS_M,
        "radio.packet_rate_hz": 200,
        "traffic.backoff_us": 200,
        "traffic.loss": 0.04,
        "walk.speed_m_s": 1.1,
        "walk.walker_spread": 0.02,
        "solver.given": ["receivers"],
    }
    return wislat_sim.simulate(
        folder / "room.yaml", settings=settings | HIDDEN | TOLD, out=folder / "logs"
    )


@pytest.fixture(scope="module")
def made(dataset, tmp_path_factory):
    effort = Effort(steps=2, stretches=2, compared=8)
    out = tmp_path_factory.mktemp("twin")
    return wislat_sim.twin(dataset, settings=TOLD, jobs=1, effort=effort, out=out)


def test_the_fit_recovers_values_that_were_simulated_in_its_own_rooms():
    """With the same random numbers on both sides, only the search stands between them."""
    angle = np.linspace(0, 2 * np.pi, 30)
    path_m = np.column_stack([1.5 * np.cos(angle), 2.2 + 1.5 * np.sin(angle)])
    radio = {"walk.shape": "paths", "radio.packet_rate_hz": 100}
    traffic = {"traffic.backoff_us": 200, "traffic.loss": 0.01}
    template = Template(radio, TOLD | traffic, np.array(RECEIVERS_M), (), [path_m])
    hidden = template.scenario(HIDDEN)
    samples = signal_samples(hidden, range(4)) + timing_samples(hidden, range(1))
    fitted = fit_twin(samples, template, Effort(steps=3, stretches=1, compared=1), jobs=1).values
    assert fitted["impairments.snr_db"] == pytest.approx(30, abs=0.5)
    assert fitted["body.rcs_m2"] == pytest.approx(2.2, rel=0.1)
    assert fitted["room.diffuse"] == pytest.approx(0.08, abs=0.02)


def test_it_recovers_the_radio_the_traffic_and_the_pace_from_logs(made):
    twin = made.scenario
    assert twin.impairments.snr_db == pytest.approx(30, abs=1)
    assert twin.traffic.backoff_us == pytest.approx(200, rel=0.05)
    assert twin.traffic.loss == pytest.approx(0.04, rel=0.1)
    assert twin.walk.speed_m_s == pytest.approx(1.1, rel=0.12)
    assert (twin.radio.packet_rate_hz, twin.radio.bandwidth_mhz) == (200, 20)
    assert np.allclose(twin.receivers.positions_m, RECEIVERS_M)
    ratios = made.statistics.set_index("statistic")["ratio"]
    assert ratios[["noise", "echo", "width"]].to_numpy() == pytest.approx(1, abs=0.12)
    assert made.statistics.query("use == 'held out'")["agrees"].all()


def test_the_files_hold_the_twin_and_sweep_takes_it(made):
    assert wislat_sim.load_scenario(made.path) == made.scenario
    text = made.path.read_text()
    assert max(map(len, text.splitlines())) <= 100
    assert "# fitted" in text and "# set by you" in text
    assert not set(TOLD) & set(made.parameters["key"])
    record = json.loads((made.path.parent / "twin.json").read_text())
    assert (record["format"], record["scenario"]["format"], len(record["walks"])) == (1, 3, 4)
    table = pd.read_csv(made.path.parent / "statistics.csv")
    assert set(table["use"]) == {"fitted", "held out"}
    assert table["ratio"].to_numpy() == pytest.approx(table["twin"] / table["recorded"])
    assert table["ratio"].to_numpy() == pytest.approx(made.statistics["ratio"])
    assert "in 5 of 5 held-out statistics" in made.answer
    assert made.answer in (made.path.parent / "report.html").read_text()
    loss = made.parameters.set_index("key").loc["traffic.loss"]
    assert f"{loss['low']:g} to {loss['high']:g}" in (made.path.parent / "report.html").read_text()
    summary = wislat_sim.sweep(made.path, trials=1, methods=["joint"], jobs=1)
    assert summary["p50_m"].iloc[0] < 0.3


def test_truth_is_never_read_and_the_largest_site_is_taken(dataset, tmp_path):
    data = yaml.safe_load(dataset.read_text())
    walks = [walk | {"truth": "no-such-file.csv"} for walk in data["sites"][0]["walks"][:2]]
    data["sites"] = [
        {"name": "small", "walks": [{"name": "a", "logs": ["absent"]}]},
        {"name": "large", "receivers_m": [[500, 0]] * 5, "walks": walks},
    ]
    (path := dataset.parent / "false-truth.yaml").write_text(yaml.safe_dump(data))
    settings = TOLD | HIDDEN | {"traffic.backoff_us": 200, "traffic.loss": 0.04}
    settings |= {"room.x_m": [-7, 7], "room.y_m": [-7, 7]}  # the frame is the solver's
    effort = Effort(steps=1, stretches=1, compared=1)
    made = wislat_sim.twin(path, settings=settings, jobs=1, effort=effort, out=tmp_path)
    assert made.site == "large" and "has most walks" in (tmp_path / "report.html").read_text()
    # The layout is the one that a dataset without any truth gives, turned about the AP.
    walks = [walk | {"truth": None} for walk in walks]
    data["sites"] = [{"name": "large", "walks": walks}]
    path.write_text(yaml.safe_dump(data))
    blind = load_dataset(path)
    solved_m = solve_site(blind, blind.sites[0], jobs=1).estimates[0].receivers_m
    found_m = np.array(made.scenario.receivers.positions_m)
    assert found_m @ found_m.T == pytest.approx(solved_m @ solved_m.T, abs=0.01)
    # Two walks among three unsurveyed receivers place them only roughly.
    assert np.hypot(*found_m.T) == pytest.approx(np.linalg.norm(RECEIVERS_M, axis=1), rel=0.4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--site", "layout-00"], "no site is named 'layout-00'"),
        (["--set", "room.difuse=0.2"], "room.difuse"),
        (["--set", "body.rcs_m2=-1"], "body.rcs_m2"),
        (["--set", "grid.walk.laps=[1,2]"], "set it for `sweep`"),
        (["--set", "carrier_ghz=5240"], "carrier_ghz"),
    ],
)
def test_bad_options_get_one_message(dataset, cli, words, cause):
    status, _, error = cli("twin", dataset, "--out", "twin", *words)
    assert status == 2 and cause in error and "Traceback" not in error


@pytest.mark.parametrize(
    ("logs", "cause"), [(["doppler.csv"], "needs the CSI"), (["a", "b", "c"], "no usable walk")]
)
def test_recordings_without_signals_are_refused(cli, tmp_path, logs, cause):
    sites = [{"name": "hall", "walks": [{"name": "first", "logs": logs}]}]
    (tmp_path / "dataset.yaml").write_text(yaml.safe_dump({"sites": sites}))
    status, _, error = cli("twin", "dataset.yaml", "--out", "twin", "--jobs", 1)
    assert status == 2 and cause in error
