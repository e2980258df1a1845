import shutil
import signal
import sqlite3
import subprocess
import time
from contextlib import closing

import pandas as pd
import pytest

import wislat_sim
from tests import plug_ins
from wislat_sim import InputError
from wislat_sim.runs import versions

SLOW = ["sweep", "doppler-only", "--trials", 40, "--method", "tests.plug_ins:slow"]


def sweep(**options):
    return wislat_sim.sweep(
        "doppler-only", **{"trials": 8, "methods": [plug_ins.quick], "jobs": 1} | options
    )


def stored(folder):
    try:
        with closing(
            sqlite3.connect(f"file:{folder}/trials.sqlite?mode=ro", uri=True)
        ) as connection:
            return connection.execute("SELECT count(*) FROM rows").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("gave up waiting")


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    sweep(
        trials=40, methods=["tests.plug_ins:slow"], out=(folder := tmp_path_factory.mktemp("whole"))
    )
    return (folder / "summary.csv").read_bytes()


def test_the_number_of_workers_changes_no_figure():
    one, two = (
        wislat_sim.sweep("circle", trials=2, methods=["joint"], jobs=jobs) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two)
    assert not sweep(seed=2).equals(sweep(seed=3))


def test_more_trials_extend_a_run_and_only_the_missing_are_run(tmp_path):
    calls = []

    def counted(doppler, known):
        calls.append(1)
        return plug_ins.quick(doppler, known)

    sweep(trials=3, methods=[counted], out=tmp_path)
    extended = sweep(trials=8, methods=[counted], out=tmp_path)
    assert len(calls) == 8
    pd.testing.assert_frame_equal(extended, sweep(trials=8, methods=[counted]))


def test_extending_a_run_solves_its_unfinished_site_again(tmp_path):
    options = {"methods": ["pooled"], "settings": {"walks_per_layout": 3}}
    sweep(trials=2, out=tmp_path, **options)
    pd.testing.assert_frame_equal(
        sweep(trials=3, out=tmp_path, **options), sweep(trials=3, **options)
    )


def test_a_folder_of_another_run_is_refused_and_kept(tmp_path, monkeypatch):
    sweep(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*") if "lock" not in path.name}
    for options, words in (
        ({"seed": 5}, "its seed is 1"),
        ({"settings": {"walk.laps": 2}}, "walk.laps is 1"),
    ):
        with pytest.raises(InputError, match=words):
            sweep(out=tmp_path, **options)
    monkeypatch.setattr(versions, "SOLVER_REVISION", 99)
    with pytest.raises(InputError, match="solver version"):
        sweep(out=tmp_path)
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_summary(launch, cli, tmp_path, uninterrupted, how):
    process = launch(
        "-m",
        "wislat_sim",
        *SLOW,
        "--jobs",
        2,
        "--out",
        "run",
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: stored(tmp_path / "run") >= 3)
    process.send_signal(how)
    said = process.communicate()[1]
    assert how == signal.SIGKILL or (
        process.returncode == 130 and "Interrupted" in said and "Traceback" not in said
    )
    status, _, error = cli(*SLOW, "--jobs", 1, "--out", "run")
    assert status == 0 and "are already in" in error and "; 0 are left" not in error
    assert (tmp_path / "run/summary.csv").read_bytes() == uninterrupted


def test_a_full_disk_stops_cleanly_and_resumes(launch, cli, tmp_path, uninterrupted):
    resource = pytest.importorskip("resource")
    process = launch(
        "-m",
        "wislat_sim",
        *SLOW,
        "--jobs",
        1,
        "--out",
        "run",
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000)),
    )
    said = process.communicate()[1]
    assert (
        process.returncode == 1 and "run the same command again" in said and "Traceback" not in said
    )
    assert 0 < stored(tmp_path / "run") < 40
    assert cli(*SLOW, "--jobs", 1, "--out", "run")[0] == 0
    assert (tmp_path / "run/summary.csv").read_bytes() == uninterrupted


def test_a_dead_worker_is_replaced(launch, tmp_path):
    (tmp_path / "fuse").touch()
    words = [
        "sweep",
        "doppler-only",
        "--trials",
        8,
        "--method",
        "tests.plug_ins:dies_once",
        "--jobs",
        2,
        "--out",
        "run",
    ]
    said = launch("-m", "wislat_sim", *words, stderr=subprocess.PIPE, text=True).communicate()[1]
    assert "a worker died" in said
    assert pd.read_csv(tmp_path / "run/summary.csv")["p50_m"].tolist() == sweep()["p50_m"].tolist()


def test_a_trial_that_raises_counts_as_failed_and_can_be_replayed(cli, tmp_path):
    words = [
        "sweep",
        "doppler-only",
        "--trials",
        8,
        "--method",
        "tests.plug_ins:moody",
        "--jobs",
        1,
    ]
    status, _, error = cli(*words, "--out", "run")
    trials, summary = (
        pd.read_csv(tmp_path / "run" / name) for name in ("trials.csv", "summary.csv")
    )
    failed = trials[trials["status"] == "failed"]
    assert (
        status == 0
        and "(seed 1) failed: ZeroDivisionError" in error
        and (failed["seed"] == 1).all()
    )
    assert 0 < len(failed) == summary["failed"][0] < 8 and summary["p95_m"][0] == float("inf")
    with pytest.raises(ZeroDivisionError):
        cli(*words, "--replay", failed["trial"].iloc[0])


def test_a_run_folder_can_be_moved_and_compared(tmp_path):
    sweep(out=tmp_path / "first")
    sweep(out=tmp_path / "noisy", settings={"doppler_only.noise_hz": 30})
    shutil.move(tmp_path / "first", tmp_path / "calm é")
    result = wislat_sim.compare([tmp_path / "calm é", tmp_path / "noisy"])
    assert result.summary.query("run == 'calm é'")["p50_m"].tolist() == sweep()["p50_m"].tolist()
    assert result.distances.query("metric == 'receiver'")["median_ratio"].item() > 3
    with pytest.raises(InputError, match="not a run folder"):
        wislat_sim.compare([tmp_path, tmp_path / "noisy"])
