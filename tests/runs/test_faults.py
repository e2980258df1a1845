"""Faults of the machine, dying workers, other libraries and odd paths, without a cluster."""

import errno
import json

import pandas as pd
import pytest

import wislat_sim
from experiments.loopback import rows_written
from tests import plug_ins
from wislat_sim import InputError
from wislat_sim.core.errors import WorkerLostError
from wislat_sim.runs import run, simulated, spread, store, workers
from wislat_sim.slat import SITE_SOLVERS, WALK_SOLVERS, SiteSolver


def sweep(*methods, **options):
    choices = {"trials": 8, "methods": methods or [plug_ins.quick], "jobs": 1} | options
    return wislat_sim.sweep("doppler-only", **choices)


def over(error, cause):
    error.__context__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), OSError),
        (PermissionError("not here"), OSError),
        (MemoryError(), MemoryError),
        (over(RuntimeError("wrapped"), MemoryError()), MemoryError),
        (over(InputError("log: cannot be read"), OSError(errno.EIO, "I/O error")), OSError),
        (ModuleNotFoundError("No module named 'torch'"), InputError),
    ],
)
def test_a_fault_of_the_machine_is_not_stored_and_the_run_resumes(error, raised, tmp_path):
    calls = []

    def quick(doppler, known):
        calls.append(1)
        if len(calls) == 3:
            raise error
        return plug_ins.quick(doppler, known)

    with pytest.raises(raised):
        sweep(quick, trials=4, out=tmp_path)
    assert rows_written(tmp_path) == 2
    pd.testing.assert_frame_equal(sweep(quick, trials=4, out=tmp_path), sweep(trials=4))


@pytest.mark.parametrize(
    "error", [TimeoutError("over its budget"), over(KeyError(), OSError(errno.ENOENT, "none"))]
)
def test_a_trials_own_error_is_not_taken_for_the_machines(error):
    def fails(doppler, known):
        raise error

    assert sweep(fails, trials=2)["failed"].tolist() == [2, 2]


def test_a_trial_that_kills_real_workers_fails_alone():
    expected = sweep(plug_ins.fails_some, plug_ins.quick).drop(columns="method")
    found = sweep(plug_ins.kills_some, plug_ins.quick, jobs=2).drop(columns="method")
    assert found["failed"].tolist() == [1, 1, 0, 0]
    pd.testing.assert_frame_equal(found, expected)


class Death(BaseException):
    """Stands in for the end of a worker's process."""


@pytest.fixture
def mortal(monkeypatch):
    """The command's own process as a worker that can die. Counts the deaths."""
    deaths = []
    run_item = workers.run_item

    def mortally(*arguments):
        try:
            return run_item(*arguments)
        except Death:
            deaths.append(1)
            raise workers.TerminatedWorkerError from None

    monkeypatch.setattr(workers, "run_item", mortally)
    return deaths


def die(*_):
    raise Death


def test_the_trial_of_a_worker_that_dies_once_is_run_again(mortal, monkeypatch):
    def quick(doppler, known):
        return die() if doppler.hz[0, 0] > 0 and not mortal else plug_ins.quick(doppler, known)

    monkeypatch.setattr(spread, "warn", (said := []).append)
    pd.testing.assert_frame_equal(sweep(quick), sweep())
    assert len(mortal) == 1 and [one.code for one in said] == ["worker-lost"]


def test_workers_that_die_of_everything_stop_the_sweep(mortal, tmp_path):
    with pytest.raises(WorkerLostError, match="keep dying"):
        sweep(die, trials=1000, out=tmp_path)
    assert len(mortal) == 5 * 3 and rows_written(tmp_path) == 0


@pytest.mark.parametrize("resumed", [False, True])
def test_a_machine_that_turns_bad_has_no_trial_blamed(mortal, tmp_path, resumed):
    calls = []

    def quick(doppler, known):
        calls.append(1)
        return plug_ins.quick(doppler, known) if len(calls) <= 3 else die()

    for _ in range(1 + resumed):
        with pytest.raises(WorkerLostError, match="keep dying"):
            sweep(quick, out=tmp_path)
    assert rows_written(tmp_path) == 3


def test_a_killer_that_is_the_last_trial_left_is_recorded(mortal, tmp_path, monkeypatch):
    sweep(trials=2, out=tmp_path)
    draw = simulated.draw_scene
    monkeypatch.setattr(simulated, "draw_scene", lambda one, k: die() if k == 2 else draw(one, k))
    table = sweep(trials=3, out=tmp_path)
    assert table[["trials", "failed"]].to_numpy().tolist() == [[3, 1]] * 2
    assert len(mortal) == 3


def test_a_site_method_that_kills_leaves_its_base_standing(mortal, monkeypatch):
    monkeypatch.setitem(WALK_SOLVERS, "joint", lambda doppler, *_: plug_ins.quick(doppler, None))
    monkeypatch.setitem(SITE_SOLVERS, "pooled", SiteSolver("joint", die))
    table = sweep("joint", "pooled", trials=2, settings={"walks_per_layout": 2})
    assert table["failed"].tolist() == [0, 0, 2, 2]


def test_files_that_a_worker_lacks_are_no_failed_walks(tmp_path, monkeypatch):
    dataset = wislat_sim.simulate("doppler-only", trials=1, out=tmp_path / "walks")
    run_item = workers.run_item

    def without_files(*arguments):
        (tmp_path / "walks").rename(tmp_path / "unmounted")
        return run_item(*arguments)

    monkeypatch.setattr(workers, "run_item", without_files)
    with pytest.raises(InputError, match="a worker does not see the files"):
        wislat_sim.evaluate(dataset, methods=[plug_ins.quick], jobs=1, out=tmp_path / "run")
    assert rows_written(tmp_path / "run") == 0


def test_resuming_under_other_libraries_is_noticed_and_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "warn", (said := []).append)
    first = run.versions()
    sweep(trials=1, out=tmp_path)
    sweep(trials=2, out=tmp_path)
    monkeypatch.setattr(run, "versions", lambda: first | {"numpy": "9.9"})
    sweep(trials=2, out=tmp_path)  # adds nothing
    assert not said
    sweep(trials=3, out=tmp_path)
    sweep(trials=4, out=tmp_path)
    assert [one.code for one in said] == ["versions-differ"] and "numpy 9.9, not" in said[0]
    recorded = json.loads((tmp_path / "run.json").read_text())
    assert recorded["versions"] == first
    assert recorded["other_versions"] == [first | {"numpy": "9.9"}]


def test_a_run_folder_may_have_any_name(tmp_path):
    folder = tmp_path / "a?mode=ro #1 %41 é"
    expected = sweep(trials=2, out=folder)["p50_m"].tolist()
    assert wislat_sim.compare([folder, folder]).summary["p50_m"][::2].tolist() == expected
    (folder / store.FILE).unlink()
    with pytest.raises(InputError, match=r"trials\.sqlite: missing"):
        wislat_sim.compare([folder, folder])
