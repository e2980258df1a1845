"""Sweeps on a Dask cluster on the loopback interface."""

import json
import os
import sys
import threading
import time
import types

import pandas as pd
import pytest
from distributed import Client, Status, get_worker

import wislat_sim
from experiments.loopback import Loopback, rows_written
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


def test_a_sweep_on_a_cluster_that_falls_apart(tmp_path, caplog):
    """One cluster serves for every mishap in turn, since each worker takes seconds to start."""
    # Each death of a worker is reported, where Dask would first try thrice more.
    with Loopback(tmp_path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0") as loopback:
        with pytest.raises(InputError, match=r"no worker joined within 0.3 s.*--wait-s"):
            sweep(loopback, wait_s=0.3)
        workers = [loopback.worker() for _ in range(3)]
        with Client(loopback.address, set_as_default=False) as client:
            client.wait_for_workers(3)
            found = sweep(loopback, methods=[pausing(workers[0].pid)])
            assert found["p50_m"].tolist() == sweep()["p50_m"].tolist()
            assert len(client.sync(client.scheduler.ncores_running)) == 2
            client.run(
                lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", 9)
            )

        expected = sweep(methods=[plug_ins.fails_some]).drop(columns="method")
        assert expected["failed"].tolist() == [1, 1]
        found = sweep(loopback, methods=[plug_ins.kills_some])
        pd.testing.assert_frame_equal(found.drop(columns="method"), expected)
        assert sum(worker.poll() is None for worker in workers) == 1
        with pytest.raises(WorkerLostError, match="all workers are gone"):
            sweep(loopback, methods=[plug_ins.kills_some], wait_s=1)

        threading.Timer(2, loopback.scheduler.kill).start()
        with pytest.raises(WorkerLostError, match="the scheduler at tcp://"):
            sweep(loopback, wait_s=120)
    assert not [record for record in caplog.records if record.exc_info]


def pausing(process_id):
    """A method under which Dask pauses one worker, as if its memory were nearly full."""

    def method(doppler, known):
        if os.getpid() == process_id:
            worker = get_worker()
            worker.memory_manager.memory_pause_fraction = 1e-9
            while worker.status != Status.paused:
                time.sleep(0.01)
        return plug_ins.slow(doppler, known)

    return method
