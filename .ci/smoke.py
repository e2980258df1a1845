"""Put each dependency to work once, through the command line, in the folder that is given."""

import contextlib
import importlib
import io
import os
import pkgutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import typer
from dask_jobqueue import SLURMCluster

import wislat_sim
from experiments.loopback import Loopback
from wislat_sim.cli import app, main
from wislat_sim.radios.stream import read_records


def run(*words: object, status: int = 0) -> str:
    sys.argv = ["wislat-sim", *map(str, words)]
    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            main()
    except SystemExit as stop:
        assert stop.code == status, f"{words}: status {stop.code}\n{said.getvalue()}"
    return said.getvalue()


def every_module_and_help() -> None:
    for module in pkgutil.walk_packages(wislat_sim.__path__, "wislat_sim."):
        if not module.name.startswith(("wislat_sim.training.", "wislat_sim.__main__")):
            importlib.import_module(module.name)
    assert wislat_sim.__version__ in run("--version")
    for command in typer.main.get_command(app).commands:
        assert command in run("--help") and "--help" in run(command, "--help")
    assert "Missing argument" in run("sweep", status=2)
    assert "--trials" in run("sweep", "circle", "--trials", "many", status=2)
    assert "walk.speed_m_s" in run("sweep", "circle", "--set", "walk.speed_m_s=fast", status=2)
    for kind in ("scenario", "dataset", "tuning", "scenario-schema"):
        run("init", kind)


def logs_to_report() -> None:
    run("simulate", "circle", "--trials", 1, "--out", "logs")
    run("inspect", *sorted(Path("logs").rglob("*.dat")))
    methods = ["--method", "joint", "--method", "paper_printed"]
    run("evaluate", "logs/dataset.yaml", *methods, "--jobs", 1, "--out", "real")
    summary = pd.read_csv("real/summary.csv")
    assert not summary["failed"].any(), pd.read_csv("real/trials.csv")["warnings"].tolist()
    assert summary.query("method == 'joint'")["p50_m"].max() < 1, summary
    run("solve", "logs/dataset.yaml", "--jobs", 1, "--out", "solved")


def hdf5() -> None:
    with h5py.File("arrays.h5", "w") as file:
        file["time_s"] = np.arange(60) / 200
        file["csi"] = np.random.default_rng(0).normal(size=(60, 3, 30, 2)) @ [1, 1j]
    assert len(read_records("arrays.h5")) == 60


def workers() -> None:
    words = ["sweep", "doppler-only", "--trials", 4, "--method", "coarse"]
    with Loopback(Path.cwd()) as cluster:
        cluster.worker()
        run(*words, "--scheduler", cluster.address, "--out", "dask")
    local = wislat_sim.sweep("doppler-only", trials=4, methods=["coarse"], jobs=2)
    assert not local["failed"].any()
    assert pd.read_csv("dask/summary.csv")["p50_m"].tolist() == local["p50_m"].tolist()
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    job = {"cores": 2, "processes": 2, "memory": "2GB", "worker_extra_args": ["--lifetime", "170m"]}
    with SLURMCluster(**job, scheduler_options=loopback) as slurm:
        assert "--nthreads 1" in slurm.job_script() and "--lifetime 170m" in slurm.job_script()


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    for check in (every_module_and_help, logs_to_report, hdf5, workers):
        check()
        print(f"{check.__name__}: passed", flush=True)
