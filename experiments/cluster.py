"""A large sweep on a cluster whose workers join and are killed, and the limit on a sweep's scale.

python -m experiments.cluster [--trials N] [--compared N]
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from experiments.loopback import Loopback, rows_written
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known

#: The machinery is on trial here, not the solver, so a trial is made as cheap as it can be.
CHEAP = {
    "walk.radius_m": 0.3,
    "walk.stand_s": 0,
    "walk.speed_m_s": 1.4,
    "walk.shape": "triangle",
    "room.clutter": 0,
    "receivers.positions_m": [[3, 1], [-3, 1], [1, 5]],
    "tuning.paper.candidates": 16,
    "tuning.paper.kept": 1,
    "tuning.paper.refinements": [],
}
#: At these shares of the trials, so many workers are killed and so many started.
FAULTS = [
    (0.01, 0, 1),
    (0.04, 1, 1),
    (0.08, 2, 2),
    *((share, 1, 1) for share in (0.12, 0.16, 0.35, 0.55, 0.75)),
    (0.95, 1, 1),
]
#: Stand-ins for many workers on slow trials: threads that sleep.
SLEEPERS = 64
SLEEP_S = 0.5
SLOW_TRIALS = 600
#: About a minute's worth.
TRIALS = 3000
FOLDER = Path("out/results/cluster").absolute()


def sleeper(doppler: Doppler, known: Known) -> Estimate:
    """A method that takes long enough for each trial to travel alone, and needs no core."""
    time.sleep(SLEEP_S)
    return Estimate(doppler.time_s, doppler.hz[:, :2], doppler.hz[:2].T)


def _sweep(trials: int, out: str) -> list[object]:
    settings = [word for key in CHEAP for word in ("--set", f"{key}={json.dumps(CHEAP[key])}")]
    words = ["wislat_sim", "sweep", "doppler-only", "--trials", trials, "--method", "coarse"]
    return [*words, *settings, "--out", out]


def _sample(saved: int, **roles: list[subprocess.Popen]) -> dict[str, float]:
    """The most memory (MB) and CPU time (s) among the processes of each role."""
    sample = {"saved": saved, "time_s": time.monotonic()}
    for role, started in roles.items():
        with suppress(psutil.Error, ValueError):
            processes = [psutil.Process(one.pid) for one in started]
            sample[f"{role}_mb"] = max(one.memory_info().rss for one in processes) / 1e6
            sample[f"{role}_cpu_s"] = max(sum(one.cpu_times()[:2]) for one in processes)
    return sample


def _finish(client: subprocess.Popen) -> None:
    if client.wait():
        raise RuntimeError(f"the sweep ended with status {client.returncode}")


def with_faults(cluster: Loopback, trials: int) -> tuple[pd.DataFrame, int, int]:
    """Samples of a sweep that begins on one worker; how many workers joined, and were killed."""
    client = cluster.start(*_sweep(trials, "faults"), "--scheduler", cluster.address, stderr=None)
    workers = [cluster.worker()]
    faults = list(FAULTS)
    killed = 0
    samples = []
    while client.poll() is None:
        saved = rows_written(cluster.folder / "faults")
        samples.append(
            _sample(saved, client=[client], scheduler=[cluster.scheduler], worker=workers[killed:])
        )
        if faults and faults[0][0] * trials <= saved < trials:
            _, deaths, births = faults.pop(0)
            for worker in workers[killed : killed + deaths]:
                worker.kill()
            killed += deaths
            workers += [cluster.worker() for _ in range(births)]
        time.sleep(0.5)
    _finish(client)
    for worker in workers:
        worker.kill()
    return pd.DataFrame(samples), len(workers), killed


def one_by_one(cluster: Loopback, trials: int) -> pd.DataFrame:
    """Samples of a sweep whose trials are slow, and are stored at their usual size."""
    cluster.worker(threads=SLEEPERS)
    words = ["sweep", "doppler-only", "--trials", trials, "--method", "experiments.cluster:sleeper"]
    client = cluster.start(
        "wislat_sim", *words, "--scheduler", cluster.address, "--out", "slow", stderr=None
    )
    samples = []
    while client.poll() is None:
        saved = rows_written(cluster.folder / "slow")
        samples.append(_sample(saved, client=[client], scheduler=[cluster.scheduler]))
        time.sleep(0.5)
    _finish(client)
    return pd.DataFrame(samples)


def _checks(trials: int, compared: int) -> pd.DataFrame:
    table = pd.read_csv(FOLDER / "faults/trials.csv")
    rows = {
        "trials missing": len(set(range(trials)) - set(table["trial"])),
        "rows saved, counting any that was saved twice as two": rows_written(FOLDER / "faults"),
        "trials failed": (table["status"] == "failed").sum(),
    }
    runs = [FOLDER / ("faults" if compared == trials else "part"), FOLDER / "calm"]
    against = "against the run without faults"
    against += f", over the first {compared:,} trials" * (compared < trials)
    for name in ("summary.csv", "cdf.csv"):
        same = len({(run / name).read_bytes() for run in runs}) == 1
        rows[f"{name} {against}"] = "the same bytes" if same else "DIFFERENT"
    first, second = (pd.read_csv(run / "trials.csv").drop(columns="time_s") for run in runs)
    rows[f"trials.csv, less its timings, {against}"] = (
        "equal" if first.equals(second) else "DIFFERENT"
    )
    return pd.DataFrame({"check": list(rows), "found": list(map(str, rows.values()))})


def _memory(samples: pd.DataFrame, trials: int) -> pd.DataFrame:
    columns = {"client_mb": "client", "scheduler_mb": "scheduler", "worker_mb": "largest worker"}
    running = samples[samples["saved"].between(1, trials - 1)]
    fifth = running["saved"] * 5 // trials
    parts = {f"{k * 20} to {k * 20 + 20}% saved": part for k, part in running.groupby(fifth)}
    parts["making the tables and the report"] = samples[samples["saved"] >= trials]
    return pd.DataFrame(
        {"most memory (MB)": name} | {columns[key]: f"{part[key].max():.0f}" for key in columns}
        for name, part in parts.items()
    )


def _rates(name: str, samples: pd.DataFrame, trials: int) -> dict[str, str]:
    """Trials saved per second of each process's CPU time, after the run's start.

    The second half is left out: halfway, the client imports the report's libraries, once.
    """
    steady = samples[samples["saved"].between(0.05 * trials, 0.45 * trials)]
    used = steady.iloc[-1] - steady.iloc[0]
    return {"trials a second": name} | {
        role: f"{np.round(used['saved'] / used[f'{role}_cpu_s'], -1):.0f}"
        for role in ("client", "scheduler")
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=TRIALS)
    parser.add_argument("--compared", type=int, help="Run only so many again without faults.")
    arguments = parser.parse_args()
    trials = arguments.trials
    compared = min(arguments.compared or trials, trials)
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    with Loopback(FOLDER) as cluster:
        calm = cluster.start(*_sweep(compared, "calm"), "--jobs", 1, stderr=None)
        samples, joined, killed = with_faults(cluster, trials)
        samples.to_csv(FOLDER / "faults.csv")
        _finish(calm)
        if compared < trials:  # a sweep of fewer trials only makes their tables
            shutil.copytree(FOLDER / "faults", FOLDER / "part")
            _finish(cluster.start(*_sweep(compared, "part"), stderr=None))
        slow = one_by_one(cluster, SLOW_TRIALS)
        slow.to_csv(FOLDER / "slow.csv")
    _write(trials, compared, samples, slow, joined, killed)


def _write(
    trials: int, compared: int, samples: pd.DataFrame, slow: pd.DataFrame, joined: int, killed: int
) -> None:
    from experiments.output import write_page

    tables = samples[samples["saved"] >= trials]["client_cpu_s"]
    rates = [
        _rates("quick trials, which travel in batches", samples, trials),
        _rates("slow trials, which travel one by one", slow, SLOW_TRIALS),
    ]
    write_page(
        "cluster",
        "A sweep on a failing cluster",
        "python -m experiments.cluster"
        + f" --trials {trials}" * (trials != TRIALS)
        + f" --compared {compared}" * (compared < trials),
        f"{trials:,} trials of `doppler-only` with `coarse`, on a Dask cluster on the loopback "
        f"interface of one machine ({os.cpu_count()} cores, {platform.machine()}). The sweep began "
        f"on one worker. In all {joined} joined, and {killed} were ended by SIGKILL, at one point "
        "all at once. The run without faults used one process and no cluster.",
        "The trials are far too short and coarse to locate anybody, so that they cost only a few "
        "ms each: " + ", ".join(f"`{key}={json.dumps(CHEAP[key])}`" for key in CHEAP) + ".",
        "## Nothing lost or doubled",
        _checks(trials, compared),
        "## Memory",
        _memory(samples, trials),
        "## The limit on scale",
        "The client and the scheduler each use one core, so neither can pass more trials a second "
        "than it handles in a second of its CPU time. That is what the table gives; this machine "
        "has too few cores to keep either busy. Waiting for the disk is not in it: all that "
        f"arrives meanwhile is saved in one transaction. The slow trials are {SLOW_TRIALS:,} "
        f"unshortened walks with a method that sleeps {SLEEP_S} s, on {SLEEPERS} threads.",
        pd.DataFrame(rates),
        f"After the last of the {trials:,} trials, the tables and the report took the client "
        f"{tables.max() - tables.min():.0f} s of CPU time.",
    )


if __name__ == "__main__":
    main()
