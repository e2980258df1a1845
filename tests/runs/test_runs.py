import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pandas as pd
import pytest

import wislat_sim
from experiments.loopback import rows_written, wait_until
from tests import plug_ins
from wislat_sim import InputError
from wislat_sim.runs import store, versions

SLOW = ["sweep", "doppler-only", "--trials", 30, "--method", "tests.plug_ins:slow", "--out", "run"]


def sweep(**options):
    return wislat_sim.sweep(
        "doppler-only", **{"trials": 8, "methods": [plug_ins.quick], "jobs": 1} | options
    )


def test_the_number_of_workers_changes_no_figure():
    def in_a_notebook(doppler, known):
        return plug_ins.quick(doppler, known)

    options = {"trials": 2, "settings": {"walks_per_layout": 2, "radio.packet_rate_hz": 200}}
    options["methods"] = ["joint", "pooled", in_a_notebook]
    one, two = (wislat_sim.sweep("circle", jobs=jobs, **options) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert not one["failed"].any()
    assert not sweep(seed=2).equals(sweep(seed=3))


def test_a_plug_in_that_cannot_reach_the_workers_is_refused():
    def locked(doppler, known, lock=threading.Lock()):  # noqa: B008
        return plug_ins.quick(doppler, known)

    with pytest.raises(InputError, match=r"cannot be sent to workers .*lock"):
        sweep(methods=[locked], jobs=2)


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
    options = {"methods": ["averaged"], "settings": {"walks_per_layout": 3}}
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


def assert_resumes(cli, monkeypatch):
    monkeypatch.setattr(plug_ins, "slow", plug_ins.quick)
    status, _, error = cli(*SLOW, "--jobs", 1)
    assert status == 0 and "are already in" in error and "; 0 are left" not in error
    assert cli(*SLOW[:-1], "whole", "--jobs", 1)[0] == 0
    assert Path("run/summary.csv").read_bytes() == Path("whole/summary.csv").read_bytes()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_summary(launch, cli, tmp_path, monkeypatch, how):
    options = {"stderr": subprocess.PIPE, "text": True}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    process = launch("-m", "wislat_sim", *SLOW, "--jobs", 2, **options)
    wait_until(lambda: rows_written(tmp_path / "run") >= 3)
    process.send_signal(how)
    said = process.communicate(timeout=120)[1]  # which waits for the workers to end too
    if how == signal.SIGINT:
        assert process.returncode == 130 and said.splitlines()[-1].startswith("Interrupted")
        assert "Traceback" not in said and "Warning" not in said
    assert_resumes(cli, monkeypatch)


def test_a_full_disk_stops_cleanly_and_resumes(cli, monkeypatch):
    with monkeypatch.context() as small:
        small.setattr(store, "_TABLES", f"PRAGMA max_page_count = 30; {store._TABLES}")
        status, _, error = cli(*SLOW, "--jobs", 1)
    assert status == 1 and "disk is full" in error and "run the same command again" in error
    assert_resumes(cli, monkeypatch)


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
