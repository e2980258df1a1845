import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from tests import plug_ins
from tests.scenes import ROOT, loop

SITE = {"walks_per_layout": 3, "radio.packet_rate_hz": 200}
HOSTILE = "=<script>alert(1)</script>/../$\\x$"


def columns(path):
    return list(pd.read_csv(path).columns)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return wislat_sim.simulate(
        "ideal", trials=3, settings=SITE, out=tmp_path_factory.mktemp("é logs")
    )


def test_a_sweep_writes_its_run_folder_and_the_command_that_repeats_it(cli, tmp_path, request):
    status, output, _ = cli(
        "sweep", "ideal", "--trials", 3, "--set", f"name={HOSTILE}", "--jobs", 1, "--out", "run"
    )
    folder = tmp_path / "run"
    summary = pd.read_csv(folder / "summary.csv")
    page = (folder / "report.html").read_text()
    assert status == 0 and all(
        re.search(f"{method} +track", output) for method in ("coarse", "paper", "joint")
    )
    assert list(summary.columns[:6]) == ["method", "metric", "trials", "failed", "p50_m", "p90_m"]
    assert summary.query("method == 'joint'")["p50_m"].max() < 0.4
    assert columns(folder / "cdf.csv") == ["method", "metric", "error_m", "probability"]
    assert (
        len(pd.read_csv(folder / "trials.csv")) == 9
        and "\\begin{tabular}" in (folder / "summary.tex").read_text()
    )
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:|#)', page)
    assert (folder / "figures/cdf-track.pdf").read_bytes().startswith(b"%PDF")
    request.getfixturevalue("no_plots")
    command = json.loads((folder / "run.json").read_text())["command"]
    again = cli(*shlex.split(command)[1:])
    assert again[1] == output and "0 are left" in again[2]


@pytest.mark.parametrize(
    ("grid", "figure"),
    [
        ({"doppler_only.noise_hz": np.array([0.3, 3])}, "grid-track"),
        ({"walk.centre_m": [[0, 2], [1, 2]], "body.limbs": [True, False]}, "grid-track-1"),
    ],
)
def test_a_grid_gets_a_column_and_a_figure(tmp_path, grid, figure, no_plots):
    summary = wislat_sim.sweep(
        "doppler-only", trials=2, methods=["coarse"], settings={"grid": grid}, jobs=1, out=tmp_path
    )
    assert len(summary) == 2 * 2 ** len(grid) and columns(tmp_path / "summary.csv")[
        -len(grid) :
    ] == list(grid)
    assert (tmp_path / f"figures/{figure}.png").exists()


def test_simulated_logs_score_as_the_sweep_does(simulated):
    recorded = wislat_sim.evaluate(simulated, methods=["joint"], jobs=1)
    swept = wislat_sim.sweep("ideal", trials=3, methods=["joint"], settings=SITE, jobs=1)
    np.testing.assert_allclose(recorded["p50_m"], swept["p50_m"], atol=0.002)


def test_solving_a_dataset_reads_no_truth_and_outlives_a_bad_walk(
    simulated, cli, tmp_path, no_plots
):
    dataset = yaml.safe_load(simulated.read_text())
    site = dataset["sites"][0]
    site["name"] = "../up"
    site["walks"][0]["name"] = HOSTILE
    site["walks"][2]["logs"][1] = "gone.dat"
    (tmp_path / "walks.yaml").write_text(yaml.safe_dump(dataset))
    status, _, error = cli(
        "evaluate",
        "walks.yaml",
        "--root",
        simulated.parent,
        "--method",
        "pooled",
        "--jobs",
        1,
        "--out",
        "run",
    )
    assert status == 0 and "gone.dat" in error
    assert (
        pd.read_csv(tmp_path / "run/summary.csv")[["trials", "failed"]].to_numpy().tolist()
        == [[3, 1]] * 2
    )
    assert pd.read_csv(tmp_path / "run/trials.csv")["walk"][0] == f"'{HOSTILE}"

    site["receivers_m"] = [[9, 9]] * 4
    site["walks"][1]["truth"] = "gone.csv"
    (tmp_path / "walks.yaml").write_text(yaml.safe_dump(dataset))
    status, _, error = cli(
        "solve",
        "walks.yaml",
        "--root",
        simulated.parent,
        "--method",
        "pooled",
        "--jobs",
        1,
        "--out",
        "in/solved",
    )
    first, second = (path.parent for path in sorted(tmp_path.glob("in/solved/*/*/result.json")))
    assert (
        status == 0
        and "gone.dat" in error
        and [path.name for path in (tmp_path / "in").iterdir()] == ["solved"]
    )
    assert (first / "receivers.csv").read_text() == (second / "receivers.csv").read_text()
    assert not any("<script>alert" in path.read_text() for path in tmp_path.rglob("report.html"))


def test_solve_writes_its_solution_folder(simulated, cli, tmp_path, no_plots):
    logs = sorted(simulated.parent.glob("*/walk-000-*.dat"))
    assert cli("solve", *logs, "--out", "walk")[0] == 0
    track = pd.read_csv(tmp_path / "walk/track.csv")
    result = json.loads((tmp_path / "walk/result.json").read_text())
    assert list(track.columns) == ["t_s", "x_m", "y_m", "radius95_m"] and track["t_s"][0] == 0
    assert columns(tmp_path / "walk/receivers.csv") == ["receiver", "x_m", "y_m", "radius95_m"]
    assert (result["format"], result["method"]) == (3, "joint") and 0 < result["residual_hz"] < 2
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "walk/track.tum", delimiter=" ")[:, :3], track.to_numpy()[:, :3]
    )
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/track.csv").write_text("mine")
    assert (
        cli("solve", *logs, "--out", "mine")[0] == 2
        and (tmp_path / "mine/track.csv").read_text() == "mine"
    )


def test_solve_spares_its_input_and_a_failed_write_spares_the_old_solution(cli, tmp_path, no_plots):
    resource = pytest.importorskip("resource")
    quick = ["--method", "tests.plug_ins:quick"]
    stored = ROOT / "tests/stored"
    assert cli("solve", stored / "format-1/solution/doppler.csv", *quick, "--out", "a/s/w")[0] == 0
    before = {path: path.read_bytes() for path in tmp_path.glob("a/s/w/**/*") if path.is_file()}
    (tmp_path / "d.yaml").write_text(
        "sites: [{name: s, walks: [{name: w, logs: [a/s/w/doppler.csv]}]}]"
    )
    for source, out in (("a/s/w/doppler.csv", "a/s/w"), ("d.yaml", "a")):
        status, _, error = cli("solve", source, *quick, "--out", out)
        assert status == 2 and "doppler.csv: is an input" in error
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        status, _, error = cli(
            "solve", stored / "format-2/solution/doppler.csv", *quick, "--out", "a/s/w"
        )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and re.search(r"error: a/s/w/[a-z.]+: File too large", error)
    assert before == {
        path: path.read_bytes() for path in tmp_path.glob("a/s/w/**/*") if path.is_file()
    }


def test_an_own_detector_feeds_the_solvers():
    plain, own = (
        wislat_sim.sweep("ideal", trials=1, methods=[plug_ins.quick], detector=d, jobs=1)
        for d in ("ridge", plug_ins.doubled)
    )
    assert (
        plain["failed"].sum() == own["failed"].sum() == 0 and plain["p50_m"][0] != own["p50_m"][0]
    )


def test_compare_shows_errors_and_signals(cli, tmp_path, no_plots):
    for name in ("ideal", "circle"):
        wislat_sim.sweep(name, trials=1, methods=["coarse"], jobs=1, out=tmp_path / name)
    assert cli("compare", "ideal", "circle", "--out", "both")[0] == 0
    width = (
        pd.read_csv(tmp_path / "both/signals.csv")
        .query("statistic == 'spectral_width_hz'")["median"]
        .tolist()
    )
    assert width[1] > 1.5 * width[0] and (tmp_path / "both/figures/doppler-2.png").exists()


def test_a_plan_improves_a_poor_layout_within_the_room(tmp_path, no_plots, monkeypatch):
    monkeypatch.setattr("wislat_sim.commands.plan.CLEARANCES_M", (1.0,))
    poor = {"receivers.positions_m": [[2, -1], [3, -1], [3, 0], [2, 0]]}
    table = wislat_sim.plan(
        "doppler-only", trials=3, settings=poor, jobs=1, out=tmp_path
    ).set_index("design")
    for column in ("bound_receiver_m", "p50_receiver_m"):
        assert table[column]["better layout and walk"] < 0.5 * table[column]["as given"]
    assert wislat_sim.load_scenario(tmp_path / "advised.yaml").receivers.positions_m[0] != (2, -1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["sweep", "gone.yaml"], "gone.yaml: cannot be read"),
        (["sweep", "circel"], "Did you mean 'circle'"),
        (["sweep", "circle", "--method", "jiont"], "Did you mean 'joint'"),
        (["sweep", "circle", "--set", "walk.sped=1"], "Did you mean 'speed_m_s'"),
        (["sweep", "circle", "--set", "laps"], "expected KEY=VALUE"),
        (["sweep", "circle", "--seed", "1", "--seed=2"], "--seed: is given 2 times"),
        (["solve", "a", "--method", "joint", "--method", "paper"], "--method: is given 2 times"),
        (["sweep", "circle", "--set", "seed=1", "--set", "seed=2"], "--set seed: is given twice"),
        (["sweep", "circle", "--seed", "1", "--set", "seed=2"], "gives another value"),
        (["sweep", "circle", "--method", "joint=paper"], "cannot be named 'joint'"),
        (
            ["sweep", "circle", "--set", "radio.bandwidth_mhz=160"],
            "error: --set radio.bandwidth_mhz: should be 20, 40 or 80",
        ),
        (["sweep", "circle", "--set", "grid.radio.bandwidth_mhz=[20,160]"], "error: --set radio.b"),
        (["sweep", "circle", "--trials", "0"], "trials: should be greater"),
        (["solve", "a", "b", "c", "--receivers", "1;2", "--out", "x"], "expected x,y"),
        (["evaluate", ROOT / "scenarios/circle.yaml"], "a scenario, not a dataset"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, tmp_path, words, message):
    status, output, error = cli(*words)
    assert (
        (status, output, error.count("\n")) == (2, "", 1)
        and message in error
        and not list(tmp_path.iterdir())
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wislat_sim.solve(loop()[0], start_m="1,2"), "start_m: expected numbers"),
        (
            lambda: wislat_sim.solve(loop()[0], receivers_m=[[4, 0], None]),
            "4 entries for 4 receivers",
        ),
        (lambda: wislat_sim.solve(loop()[0], heights_m=[260, 80, 80, 80, 80]), "in metres"),
        (lambda: wislat_sim.solve(loop()[0], carrier_ghz=2.4), "carries its own"),
        (lambda: wislat_sim.solve(np.zeros((99, 3))), "Doppler.from_samples"),
        (lambda: wislat_sim.Link.from_csi(range(9), np.ones((9, 30, 3), complex)), "axes must be"),
        (
            lambda: wislat_sim.Doppler.from_samples(np.arange(20) / 10, np.ones((20, 3)), 5.24),
            "carrier_hz",
        ),
        (lambda: wislat_sim.sweep({"trials": 1}), "pass `settings`"),
        (
            lambda: wislat_sim.sweep(
                "doppler-only", settings={"grid.traffic.loss": np.arange(2) / 9}
            ),
            "change nothing",
        ),
        (
            lambda: wislat_sim.cramer_rao_bound(range(9), np.ones((2, 9)), np.ones((3, 2))),
            "track_m",
        ),
    ],
)
def test_bad_calls_raise_our_own_error(call, message):
    with pytest.raises(wislat_sim.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "given",
    [{"carrier_ghz": 5.24}, {"channel": 48}, {"sender": "a"}, {"rate_hz": 9}, {"offsets_s": [0]}],
)
def test_what_is_read_already_refuses_the_options_for_reading(given):
    doppler = replace(loop()[0], carrier_hz=2.412e9)
    for walk in (doppler, wislat_sim.Capture((), 2.412e9)):
        with pytest.raises(wislat_sim.InputError, match=r"cannot apply|its own, here 2.412"):
            wislat_sim.solve(walk, method=plug_ins.quick, **given)
    assert wislat_sim.solve(doppler, method=plug_ins.quick, channel=1).doppler.carrier_hz == 2.412e9


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "wislat_sim", "--help"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert "sweep" in done.stdout and not re.search(
        r"\b(numpy|pandas|numba|pydantic)\b", done.stderr
    )


def test_every_public_name_exists():
    assert all(getattr(wislat_sim, name) for name in wislat_sim.__all__)
