"""The path from input to estimates: sites, plug-ins, tuning, and extending a run."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from tests import plug_ins
from tests.scenes import ROOT
from wislat_sim import Doppler, InputError, Notice, Tuning
from wislat_sim.runs import summary, workers
from wislat_sim.runs.simulated import SimulatedTrial
from wislat_sim.slat import SITE_SOLVERS, WALK_SOLVERS, SiteSolver
from wislat_sim.slat.paper import solve as paper

PACE = "tuning.joint.priors.slowness"


def sweep(*methods, scenario="doppler-only", **options):
    return wislat_sim.sweep(scenario, **{"trials": 3, "methods": methods, "jobs": 1} | options)


def some_doppler():
    time_s = np.arange(100) * 0.05
    return Doppler(time_s, 10 * np.sin(time_s[:, None] + np.arange(3)))


@pytest.fixture
def spy(monkeypatch):
    """Quick stand-ins for `joint` and `pooled`, and what they were called with."""
    calls = {"joint": [], "tuning": [], "pooled": []}

    def joint(doppler, known, tuning):
        calls["joint"].append(plug_ins.quick(doppler, known))
        calls["tuning"].append(tuning)
        return calls["joint"][-1]

    def combine(dopplers, knowns, alone, tuning):
        calls["pooled"].append((knowns, alone))
        return list(alone)

    monkeypatch.setitem(WALK_SOLVERS, "joint", joint)
    monkeypatch.setitem(SITE_SOLVERS, "pooled", SiteSolver("joint", combine))
    return calls


@pytest.fixture
def dataset(tmp_path):
    settings = {"walks_per_layout": 3, "walk.shape": ["circle", "square", "random"]}
    return wislat_sim.simulate("doppler-only", trials=3, settings=settings, out=tmp_path / "walks")


def test_each_walk_of_a_site_has_its_own_start(spy, dataset):
    wislat_sim.evaluate(dataset, methods=["pooled"], given=["start"], jobs=1)
    walks = yaml.safe_load(dataset.read_text())["sites"][0]["walks"]
    starts = [pd.read_csv(dataset.parent / walk["truth"]).iloc[0][["x_m", "y_m"]] for walk in walks]
    ((knowns, _),) = spy["pooled"]
    assert np.ptp(starts, axis=0).max() > 0.1
    np.testing.assert_allclose([known.start_m for known in knowns], starts)


@pytest.mark.parametrize("chunk_size", [2, 64])
def test_a_site_method_reuses_the_doppler_and_its_bases_estimates(spy, monkeypatch, chunk_size):
    observed = []
    observe = SimulatedTrial.observe
    monkeypatch.setattr(workers, "_CHUNK_WALKS", chunk_size)
    monkeypatch.setattr(
        SimulatedTrial, "observe", lambda self, into: observed.append(observe(self, into))
    )
    table = sweep("pooled", "joint", trials=5, settings={"walks_per_layout": 2})
    assert len(observed) == len(spy["joint"]) == 5
    assert [one for _, alone in spy["pooled"] for one in alone] == spy["joint"]
    assert table["trials"].tolist() == [5] * 4


def test_a_stage_that_methods_share_runs_once_and_changes_no_figure(spy, monkeypatch):
    expected = [sweep(name, trials=1)["p50_m"].tolist() for name in ("paper", "coarse")]
    search = paper.coarse_search
    searches = []
    monkeypatch.setattr(paper, "coarse_search", lambda cost: searches.append(1) or search(cost))
    run = sweep("paper", "first=coarse", "averaged", "mine=joint", "pooled", trials=1, tables=True)
    assert len(searches) == len(spy["joint"]) == 1
    assert run.summary["p50_m"][:4].tolist() == [*expected[0], *expected[1]]
    assert run.trials["time_s"][0] > run.trials["time_s"][1] > 0


def test_a_plug_in_cannot_spoil_the_next_method_or_the_score():
    def vandal(doppler, known):
        estimate = plug_ins.quick(doppler, known)
        doppler.hz[:] = 0
        known.receivers_m[:] = 0
        return estimate

    def witness(doppler, known):
        return replace(plug_ins.quick(doppler, known), receivers_m=known.receivers_m)

    settings = {"solver.given": ["receivers"]}
    after = sweep(vandal, witness, settings=settings).query("method == 'witness'")
    assert after["p50_m"].tolist() == sweep(witness, settings=settings)["p50_m"].tolist()


def test_a_plug_in_detector_works_on_a_copy():
    link = wislat_sim.Link.from_csi(np.arange(9), np.ones((9, 2, 30), complex))

    def vandal(capture):
        capture.links[0].iq[:] = 0
        return some_doppler()

    wislat_sim.solve(wislat_sim.Capture((link,) * 3), detector=vandal, method=plug_ins.quick)
    assert link.iq.any()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("time_s", None),
        ("track_m", "far"),
        ("receivers_m", np.full((4, 2), np.nan)),
        ("residual_hz", 3.0),
        ("track_radius95_m", np.ones(2)),
        ("receiver_radius95_m", -np.ones(4)),
        ("status", object()),
        ("warnings", None),
        ("warnings", (3,)),
    ],
)
def test_a_malformed_estimate_fails_its_own_trial(key, value, caplog):
    def broken(doppler, known):
        return replace(plug_ins.quick(doppler, known), **{key: value})

    assert sweep(broken, plug_ins.quick)["failed"].tolist() == [3, 3, 0, 0]
    assert f"method broken: {key}" in caplog.text


BAD_DOPPLER = [
    ({"hz": np.ones((100, 1))}, "2 to 32 receivers"),
    ({"hz": np.full((100, 3), np.inf)}, "10 m/s"),
    ({"time_s": np.arange(100) * 50.0}, "seconds"),
    ({"time_s": np.linspace(1, 2, 100) ** 3}, "evenly"),
    ({"carrier_hz": 5.24}, "carrier_hz"),
    ({"weight": np.ones(100)}, "weight"),
    ({"weight": -np.ones((100, 3))}, "weight"),
    ({"warnings": None}, "warnings"),
    ({"spectrogram": np.ones(3)}, "spectrogram"),
    ({"signal": {"a": object()}}, "signal"),
]


@pytest.mark.parametrize(("change", "words"), BAD_DOPPLER)
def test_a_doppler_built_directly_is_checked_where_it_enters(change, words):
    with pytest.raises(InputError, match=words):
        wislat_sim.solve(replace(some_doppler(), **change), method=plug_ins.quick)


def test_a_malformed_doppler_fails_its_own_trial():
    answers = [some_doppler(), replace(some_doppler(), signal={"a": object()})]
    options = {"trials": 2, "settings": {"receivers.count": 3, "receivers.positions_m": None}}
    table = sweep(plug_ins.quick, scenario="ideal", detector=lambda _: answers.pop(), **options)
    assert table["failed"].tolist() == [1, 1]


def test_another_method_extends_the_tables(tmp_path):
    sweep("tests.plug_ins:slow", trials=2, out=tmp_path)
    table = sweep(plug_ins.quick, trials=3, out=tmp_path)
    methods = ["tests.plug_ins:slow", "quick"]
    assert table[["method", "trials"]].to_numpy()[::2].tolist() == [
        [methods[0], 2],
        [methods[1], 3],
    ]
    assert pd.read_csv(tmp_path / "summary.csv")["method"].unique().tolist() == methods
    assert json.loads((tmp_path / "run.json").read_text())["methods"] == methods
    assert pd.read_csv(tmp_path / "trials.csv")["trial"].tolist() == [0, 0, 1, 1, 2]


def test_an_earlier_method_loses_the_walks_whose_files_changed(spy, dataset, tmp_path):
    wislat_sim.evaluate(dataset, methods=["joint"], jobs=1, out=tmp_path / "run")
    truth = dataset.parent / yaml.safe_load(dataset.read_text())["sites"][0]["walks"][0]["truth"]
    truth.write_text(truth.read_text() + "\n")
    table = wislat_sim.evaluate(dataset, methods=[plug_ins.quick], jobs=1, out=tmp_path / "run")
    assert table["trials"].tolist() == [2, 2, 3, 3]


def test_a_swept_key_never_repeats_a_column(tmp_path):
    sweep(plug_ins.quick, trials=1, settings={"grid.seed": [4, 5]}, out=tmp_path)
    for name in ("trials.csv", "summary.csv", "cdf.csv"):
        header = (tmp_path / name).read_text().splitlines()[0].split(",")
        assert len(header) == len(set(header)) and "seed" in header


def test_warnings_are_counted_by_code_over_all_trials(tmp_path, monkeypatch, caplog):
    def worried(doppler, known):
        notes = (Notice("poor-fit", f"off by {doppler.hz[0, 0]}"), "hm")
        return replace(plug_ins.quick(doppler, known), warnings=notes)

    monkeypatch.setattr(summary, "_MOST_EXAMPLES", 2)
    with caplog.at_level("INFO", "wislat_sim"):
        sweep(worried, plug_ins.quick, trials=5, out=tmp_path)
    assert "5 trials have warnings" in caplog.text
    assert "[poor-fit] In 5 of 5 trials" in (tmp_path / "report.html").read_text()
    assert pd.read_csv(tmp_path / "trials.csv")["warning_codes"][0] == "poor-fit; other"


def test_tuning_is_swept_recorded_and_part_of_a_runs_identity(spy, dataset, tmp_path):
    sweep("joint", trials=1, settings={f"grid.{PACE}": [0, 2]})
    wislat_sim.evaluate(dataset, methods=["joint"], settings={PACE: 3}, jobs=1, out=tmp_path / "r")
    assert [tuning.joint.priors.slowness for tuning in spy["tuning"]] == [0, 2, 3, 3, 3]
    recorded = json.loads((tmp_path / "r/run.json").read_text())["dataset"]["tuning"]
    assert recorded == spy["tuning"][-1].model_dump(mode="json")
    with pytest.raises(InputError, match=PACE):
        wislat_sim.evaluate(dataset, methods=["joint"], jobs=1, out=tmp_path / "r")


def test_solve_takes_tuning_from_the_command_line(spy, dataset, cli, tmp_path):
    walk = next(dataset.parent.glob("*/*doppler*.csv"))
    assert cli("solve", walk, "--set", f"{PACE}=0", "--out", "one")[0] == 0
    assert cli("solve", dataset, "--set", f"{PACE}=0", "--jobs", 1, "--out", "all")[0] == 0
    results = [json.loads(path.read_text()) for path in tmp_path.rglob("result.json")]
    assert [Tuning(**result["settings"]["tuning"]) for result in results] == spy["tuning"]
    assert [tuning.joint.priors.slowness for tuning in spy["tuning"]] == [0] * 4
    status, _, error = cli("solve", walk, "--set", f"{PACE[:-2]}se=0", "--out", "x")
    assert status == 2 and "Did you mean 'slowness'" in error


def test_init_tuning_writes_every_default(tmp_path):
    path = wislat_sim.init("tuning", tmp_path / "tuning.yaml")
    assert wislat_sim.load_scenario(path).tuning == Tuning()
    assert "slowness" in path.read_text("utf-8")
    assert "slowness" not in wislat_sim.init("scenario", tmp_path / "s.yaml").read_text("utf-8")


def test_a_detector_for_doppler_input_is_warned_of(spy, dataset, cli):
    walk = next(dataset.parent.glob("*/*doppler*.csv"))
    for words in (["solve", walk], ["evaluate", dataset], ["sweep", "doppler-only", "--trials", 1]):
        words += ["--method", "joint", "--jobs", 1, "--detector", "paper", "--out", words[0]]
        status, _, error = cli(*words)
        assert status == 0 and "warning: [detector-unused] " in error
    assert "detector-unused" not in cli("solve", walk, "--out", "plain")[2]


def test_trials_of_an_earlier_release_are_kept_and_never_mixed_with_new_ones(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1/run", tmp_path / "run")
    old = json.loads((folder / "run.json").read_text())
    entries = [path.name for path in folder.iterdir()]
    (folder / ".wislat-sim.json").write_text(json.dumps({"kind": "run", "entries": entries}))
    before = pd.read_csv(folder / "summary.csv")
    (tmp_path / "scenario.yaml").write_text(json.dumps(old["scenario"]))
    with pytest.raises(wislat_sim.InputError, match="its solver version is 1"):
        sweep(plug_ins.quick, scenario=tmp_path / "scenario.yaml", trials=None, out=folder)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "summary.csv"), before)
