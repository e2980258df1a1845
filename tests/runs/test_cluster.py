"""Sweeps on a Dask cluster on the loopback interface."""

import json
import os
import shutil
import subprocess
import sys
import threading
import types

import pandas as pd
import pytest

import wislat_sim
from experiments.loopback import Loopback, rows_written, wait_until
from tests import plug_ins
from tests.scenes import ROOT
from wislat_sim import InputError
from wislat_sim.core.errors import WorkerLostError
from wislat_sim.runs import run

pytest.importorskip("distributed")


def sweep(cluster=None, **options):
    where = {"scheduler": cluster.address} if cluster else {"jobs": 1}
    choices = {"trials": 8, "methods": [plug_ins.quick]} | options
    return wislat_sim.sweep("doppler-only", **where, **choices)


@pytest.fixture(scope="module")
def staffed(tmp_path_factory):
    """A cluster of one worker, for tests that leave it alive."""
    with Loopback(tmp_path_factory.mktemp("staffed")) as cluster:
        cluster.worker()
        yield cluster


@pytest.fixture
def empty(tmp_path):
    with Loopback(tmp_path) as cluster:
        yield cluster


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


def test_a_workers_other_libraries_are_recorded(staffed, tmp_path, monkeypatch, caplog):
    real = run.versions()
    monkeypatch.setattr(run, "versions", lambda: real | {"scipy": "0.1"})
    sweep(staffed, out=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["other_versions"] == [real]


def test_no_worker_or_one_with_other_code_stops_the_sweep(empty, tmp_path):
    with pytest.raises(InputError, match=r"no worker joined within 0.3 s.*--wait-s"):
        sweep(empty, wait_s=0.3)
    copy = tmp_path / "other/wislat_sim"
    shutil.copytree(ROOT / "wislat_sim", copy, ignore=shutil.ignore_patterns("__pycache__"))
    with (copy / "geometry.py").open("a") as file:
        file.write("CHANGED = True\n")
    empty.worker(cwd=copy.parent)
    with pytest.raises(InputError, match=r"another version of wislat-sim \(code"):
        sweep(empty, wait_s=float("inf"))


def test_a_sweep_outlives_its_workers_and_its_scheduler(empty, tmp_path):
    out = tmp_path / "run"
    options = {"trials": 40, "methods": ["tests.plug_ins:slow"]}
    first = empty.worker()
    seen = {}

    def chaos():
        wait_until(lambda: rows_written(out) >= 2)
        first.kill()
        seen["before"] = rows_written(out)
        empty.worker()
        wait_until(lambda: rows_written(out) >= seen["before"] + 12)
        empty.scheduler.kill()

    thread = threading.Thread(target=chaos)
    thread.start()
    words = ["sweep", "doppler-only", "--trials", 40, "--method", "tests.plug_ins:slow"]
    process = empty.start(
        "wislat_sim", *words, "--scheduler", empty.address, "--out", out, stderr=subprocess.PIPE
    )
    said = process.communicate(timeout=300)[1].decode().splitlines()
    thread.join()
    said = [line for line in said if not line.startswith("Trials: ")]
    assert process.returncode == 1 and len(said) == 2, said
    assert "[worker-lost]" in said[0] and said[1].startswith("error: the scheduler at tcp://")
    assert seen["before"] + 12 <= rows_written(out) < 40
    resumed = sweep(out=out, **options)
    assert rows_written(out) == 40
    assert resumed["p50_m"].tolist() == sweep(trials=40)["p50_m"].tolist()


def test_a_killer_takes_no_neighbour_along_and_the_last_worker_is_missed(empty, tmp_path):
    expected = sweep(methods=[plug_ins.fails_some])
    assert expected["failed"].tolist() == [1, 1]
    workers = [empty.worker() for _ in range(5)]
    found = sweep(empty, methods=[plug_ins.kills_some], wait_s=120)
    pd.testing.assert_frame_equal(found.drop(columns="method"), expected.drop(columns="method"))
    assert sum(worker.poll() is None for worker in workers) == 1
    with pytest.raises(WorkerLostError, match="all workers are gone"):
        sweep(empty, methods=[plug_ins.kills_some], wait_s=1)
