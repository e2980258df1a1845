"""Sweeps on a Dask cluster on the loopback interface."""

import json
import os
import subprocess
import sys
import time
import types

import pandas as pd
import pytest
from distributed import Client

import wislat_sim
from experiments.loopback import Loopback, rows_written, wait_until
from tests import plug_ins
from wislat_sim import InputError
from wislat_sim.core.errors import WorkerLostError
from wislat_sim.runs import cluster, run


def sweep(loopback=None, **options):
    where = {"scheduler": loopback.address} if loopback else {"jobs": 1}
    choices = {"trials": 8, "methods": [plug_ins.quick]} | options
    return wislat_sim.sweep("doppler-only", **where, **choices)


@pytest.fixture(scope="module")
def staffed(tmp_path_factory):
    """A cluster of one worker, for tests that leave it alive."""
    with Loopback(tmp_path_factory.mktemp("staffed")) as loopback:
        loopback.worker()
        yield loopback


def test_a_single_worker_runs_every_trial_and_site(staffed):
    def elsewhere(doppler, known, client_id=os.getpid()):  # noqa: B008
        assert os.getpid() != client_id
        return plug_ins.quick(doppler, known)

    assert not sweep(staffed, methods=[elsewhere])["failed"].any()
    options = {"trials": 2, "methods": ["averaged"], "settings": {"walks_per_layout": 2}}
    pd.testing.assert_frame_equal(sweep(staffed, **options), sweep(**options))


def test_a_plug_in_that_workers_cannot_import_stops_the_sweep(staffed, monkeypatch, tmp_path):
    module = types.ModuleType("only_here")
    exec("def solver(doppler, known): ...", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(InputError, match=r"cannot load .*No module named 'only_here'"):
        sweep(staffed, methods=["only_here:solver"], out=tmp_path)
    assert rows_written(tmp_path) == 0


def test_a_workers_full_disk_is_named_and_not_stored(staffed, tmp_path):
    with pytest.raises(OSError, match=r"No space left.*worker tcp://127.0.0.1"):
        sweep(staffed, methods=[plug_ins.full_disk], out=tmp_path)
    assert rows_written(tmp_path) == 0


def test_a_workers_other_libraries_are_recorded(staffed, tmp_path, monkeypatch):
    real = run.versions()
    monkeypatch.setattr(run, "versions", lambda: real | {"scipy": "0.1"})
    sweep(staffed, out=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["other_versions"] == [real]


def test_a_worker_with_other_code_stops_the_sweep(staffed, monkeypatch):
    monkeypatch.setattr(cluster, "code_digest", lambda: "edited")
    with pytest.raises(InputError, match=r"another version of wislat-sim \(code \w+, not edited"):
        sweep(staffed)


def test_the_trials_of_a_paused_worker_go_to_another(staffed):
    def pausing(doppler, known):
        from distributed import Status, get_worker

        if os.getpid() == second_id:
            worker = get_worker()
            worker.memory_manager.memory_pause_fraction = 1e-9
            while worker.status != Status.paused:
                time.sleep(0.01)
        return plug_ins.slow(doppler, known)

    process = staffed.worker()
    second_id = process.pid
    with Client(staffed.address) as client:
        client.wait_for_workers(2)
        found = sweep(staffed, methods=[pausing])
        assert len(client.sync(client.scheduler.ncores_running)) == 1
    process.kill()
    assert found["p50_m"].tolist() == sweep()["p50_m"].tolist()


def test_a_sweep_outlives_its_workers_and_resumes_after_its_scheduler(tmp_path):
    out = tmp_path / "run"
    # Each death of a worker is reported, where Dask would first try thrice more.
    with Loopback(tmp_path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0") as loopback:
        with pytest.raises(InputError, match=r"no worker joined within 0.3 s.*--wait-s"):
            sweep(loopback, wait_s=0.3)
        expected = sweep(methods=[plug_ins.fails_some]).drop(columns="method")
        assert expected["failed"].tolist() == [1, 1]
        workers = [loopback.worker() for _ in range(3)]
        found = sweep(loopback, methods=[plug_ins.kills_some], wait_s=40)
        pd.testing.assert_frame_equal(found.drop(columns="method"), expected)
        assert sum(worker.poll() is None for worker in workers) == 1
        with pytest.raises(WorkerLostError, match="all workers are gone"):
            sweep(loopback, methods=[plug_ins.kills_some], wait_s=1)

        words = ["sweep", "doppler-only", "--trials", 40, "--method", "tests.plug_ins:slow"]
        words += ["--scheduler", loopback.address, "--out", out]
        process = loopback.start("wislat_sim", *words, stderr=subprocess.PIPE, text=True)
        loopback.worker()
        wait_until(lambda: rows_written(out) >= 2)
        loopback.scheduler.kill()
        said = process.communicate(timeout=120)[1].splitlines()
    (line,) = [line for line in said if not line.startswith("Trials: ")]
    assert process.returncode == 1 and line.startswith("error: the scheduler at tcp://")
    assert rows_written(out) < 40
    resumed = sweep(trials=40, methods=["tests.plug_ins:slow"], out=out)
    assert rows_written(out) == 40
    assert resumed["p50_m"].tolist() == sweep(trials=40)["p50_m"].tolist()
