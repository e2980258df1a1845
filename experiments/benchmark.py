"""Time each stage beside its peer in the same run, check that both agree, and write results/benchmark.md.

It needs the `dev` extra, and an otherwise idle machine. Without --witraj, simulated logs stand in
for real ones.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import csiread
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import wislat_sim
from experiments import peers
from experiments.output import write_page
from wislat_sim import Doppler, Estimate, Known, load_scenario
from wislat_sim.channel import model_doppler
from wislat_sim.channel.body import scatterers
from wislat_sim.channel.echoes import sum_echoes
from wislat_sim.channel.propagation import Channel
from wislat_sim.intel5300 import read_log
from wislat_sim.runs.methods import choose_methods
from wislat_sim.runs.study import Task, run_task
from wislat_sim.runs.trials import SimulatedTrial
from wislat_sim.scenario import draw_scene
from wislat_sim.scenario.schema import DopplerOnly
from wislat_sim.slat.joint.doppler_alone.multistart import starting_fits, walk_problem
from wislat_sim.slat.paper import Alternation

#: Stage, peer, our figure, the peer's figure, their ratio, and its target.
Line = tuple[str, str, str, str, float, str]


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest of a few warm runs, and the result."""
    seconds, result = [], work()
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def faster(stage: str, peer: str, ours_s: float, theirs_s: float, target: float) -> Line:
    return (
        stage,
        peer,
        f"{1e3 * ours_s:.4g} ms",
        f"{1e3 * theirs_s:.5g} ms",
        theirs_s / ours_s,
        f"≥ {target:g}",
    )


def recordings(walks: list[list[Path]]) -> Iterator[Line]:
    def theirs() -> Any:
        other = csiread.Intel(str(walks[0][0]), nrxnum=3, ntxnum=1, if_report=False)
        other.read()
        return other

    (ours_s, csi), (theirs_s, other) = (
        timed(lambda: read_log(walks[0][0]).csi(), 20),
        timed(theirs, 20),
    )
    np.testing.assert_array_equal(csi[:, 0], other.csi[: len(csi), :, :, 0].transpose(0, 2, 1))
    yield faster("reading a log, to complex CSI", "csiread", ours_s, theirs_s, 1)
    seconds, solved = timed(lambda: [wislat_sim.solve(logs) for logs in walks], 2)
    duration_s = np.mean([np.ptp(one.estimate.time_s) for one in solved])
    yield faster(
        "logs to joint solution", "the recording", seconds / len(walks), float(duration_s), 20
    )


def inner_loops() -> Iterator[Line]:
    scene = draw_scene(load_scenario("circle"), 1)
    doppler = model_doppler(scene, DopplerOnly())
    search = Alternation(doppler, Known())
    candidates, truth = search.space.spread(8192), np.vstack([scene.marked_m[0], scene.receivers_m])
    ours_s = timed(lambda: search.filter.run(candidates[:, 0], candidates[:, 1:]))[0] / len(
        candidates
    )
    theirs_s, track = timed(lambda: peers.filterpy_track(search.filter, truth), 10)
    np.testing.assert_allclose(search.filter.track(truth[0], truth[1:])[0], track, atol=1e-8)
    yield faster("the EKF, per candidate", "FilterPy", ours_s, theirs_s, 500)

    problem = walk_problem(search.rates, replace(search.space, known=Known(max_range_m=100)))
    start = starting_fits(
        problem, truth[None] + np.random.default_rng(0).normal(0, 0.3, truth.shape)
    )[0]
    (ours_s, fit), (theirs_s, cost) = (
        timed(lambda: problem.refine(start, 200, 1e-4)),
        timed(lambda: peers.scipy_refine(problem, start)),
    )
    np.testing.assert_allclose(fit.cost, cost, rtol=0.005)
    yield faster("one joint refinement", "scipy least_squares", ours_s, theirs_s, 20)

    channel, time_s = Channel(scene), 3 + np.arange(256) / 100
    places, ends = scatterers(scene, time_s)[0], channel.legs(time_s)
    ours_s, ours = timed(lambda: sum_echoes(places, ends, channel.carrier_hz, channel.offsets_hz))
    theirs_s, theirs = timed(
        lambda: peers.numpy_echoes(places, ends, channel.carrier_hz + channel.offsets_hz), 1
    )
    np.testing.assert_allclose(ours, theirs, atol=2e-3 * np.abs(theirs).max())
    yield faster("CSI synthesis, 256 packets", "NumPy", ours_s, theirs_s, 5)


def trials() -> Iterator[Line]:
    def run(laps: int, count: int) -> float:
        scenario = load_scenario("circle", {"walk.laps": laps})
        for index in range(count):
            run_task(
                Task(0, [SimulatedTrial(scenario, index)], choose_methods(["paper", "joint"])),
                strict=True,
            )
        return float(
            np.mean([draw_scene(scenario, index).people[0].duration_s for index in range(count)])
        )

    def peak_mb(laps: int) -> float:
        tracemalloc.start()
        run(laps, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    seconds, duration_s = timed(lambda: run(1, 6), 2)
    yield faster("a whole circle trial", "the walk", seconds / 6, duration_s, 15)
    short_s, long_s = seconds / 6, timed(lambda: run(13, 1), 1)[0]
    yield (
        "13 laps (ten times as long): time",
        "1 lap",
        f"{long_s:.2f} s",
        f"{short_s:.2f} s",
        long_s / short_s,
        "≤ 11",
    )
    short, long = peak_mb(1), peak_mb(13)
    yield "13 laps: peak memory", "1 lap", f"{long:.0f} MB", f"{short:.0f} MB", long / short, "≤ 11"


def standing(doppler: Doppler, known: Known) -> Estimate:
    """A solver that costs nothing, to leave only the cost of running trials."""
    return Estimate(
        doppler.time_s, np.ones((len(doppler.time_s), 2)), np.ones((doppler.hz.shape[1], 2))
    )


def sweeps(folder: Path) -> Iterator[Line]:
    def sweep(arguments: str) -> tuple[float, float, str]:
        script = (
            "import time; from wislat_sim import sweep; began = time.time(); table = "
            f"sweep({arguments}).to_json();"
            "print(time.time() - began, "
            "open('/proc/self/status').read().split('VmHWM:')[1].split()[0], table)"
        )
        seconds, peak_kb, table = subprocess.check_output(
            [sys.executable, "-c", script], text=True
        ).split(maxsplit=2)
        return float(seconds), float(peak_kb) / 1e3, table

    one, two = (
        sweep(f"'circle', trials=120, methods=['paper', 'joint'], jobs={jobs}") for jobs in (1, 2)
    )
    assert one[2] == two[2]
    yield (
        "2 workers, 120 trials, start-up included",
        "1 worker",
        f"{two[0]:.0f} s",
        f"{one[0]:.0f} s",
        one[0] / two[0],
        "≥ 1.8",
    )
    method = "methods=['experiments.benchmark:standing'], jobs=2"
    few, many = (
        sweep(f"'doppler-only', trials={n}, {method}, out='{folder / str(n)}'")[1]
        for n in (150, 1500)
    )
    yield (
        "1,500 trials: the parent's peak memory",
        "150 trials",
        f"{many:.0f} MB",
        f"{few:.0f} MB",
        many / few,
        "near 1",
    )


def main(witraj: Path | None) -> None:
    with TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        if witraj is None:
            wislat_sim.simulate("witraj-twin", trials=4, out=folder / "logs")
        firsts = sorted(witraj.rglob("*-1"))[::4] if witraj else sorted(folder.rglob("*-1.dat"))
        walks = [
            [first.with_stem(f"{first.stem[:-1]}{m}") for m in (1, 2, 3)] for first in firsts[:6]
        ]
        lines = [*recordings(walks), *inner_loops(), *trials(), *sweeps(folder)]
        row_kb = (folder / "1500/trials.sqlite").stat().st_size / 1500e3
    help_s = timed(lambda: subprocess.check_output([sys.executable, "-m", "wislat_sim", "--help"]))[
        0
    ]
    models = [
        line.partition(": ")[2]
        for line in Path("/proc/cpuinfo").read_text().splitlines()
        if "model name" in line
    ]
    text = (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}; "
        f"{'real' if witraj else 'simulated'} logs; one core unless stated. Each peer's answer "
        "is checked against ours."
    )
    table = pd.DataFrame(lines, columns=["stage", "beside", "ours", "theirs", "ratio", "target"])
    rest = f"`wislat-sim --help` takes {help_s:.2f} s. A run folder stores {row_kb:.1f} kB per trial and method."
    write_page(
        "benchmark",
        "Speed and memory",
        "python -m experiments.benchmark --witraj PATH",
        text,
        table,
        rest,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--witraj", type=Path, help="a clone of github.com/Soccerene/WiTraj, or part of one"
    )
    main(parser.parse_args().witraj)
