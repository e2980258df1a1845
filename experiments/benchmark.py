"""Time each stage beside its peer, check that both agree, and write results/benchmark.md.

It needs the `dev` extra, Linux, and an otherwise idle machine. Without --witraj, simulated logs
stand in for real ones.
"""

import argparse
import os
import platform
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import csiread
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from wislat_sim.slat.joint.doppler_alone.multistart import starting_fits, walk_problem

import wislat_sim
from experiments import peers
from experiments.output import write_page
from experiments.release import against_release
from experiments.timing import Line, faster, growth, python, timed
from wislat_sim import Doppler, Estimate, Known, load_scenario
from wislat_sim.detectors import detect
from wislat_sim.files.dataset import load_dataset
from wislat_sim.files.tuning import Tuning
from wislat_sim.radios.stream import read_records
from wislat_sim.runs.methods import choose_methods
from wislat_sim.runs.pipeline import site_tasks
from wislat_sim.runs.simulated import SimulatedTrial
from wislat_sim.runs.study import run_site
from wislat_sim.simulation.channel import capture, model_doppler
from wislat_sim.simulation.channel.body import scatterers
from wislat_sim.simulation.channel.echoes import sum_echoes
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.simulation.scenario.schema import DopplerOnly
from wislat_sim.slat.paper.cost import PaperCost

#: Prints a sweep's seconds, its parent's peak memory in kB, and its table.
_SWEEP = """
import time
from wislat_sim import sweep
began = time.perf_counter()
table = sweep({arguments}).to_json()
print(time.perf_counter() - began)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(table)
"""


def recordings(walks: list[list[Path]], folder: Path) -> Iterator[Line]:
    def theirs() -> Any:
        other = csiread.Intel(str(walks[0][0]), nrxnum=3, ntxnum=1, if_report=False)
        other.read()
        return other

    def ours() -> Any:
        return read_records(walks[0][0]).modes[0].iq.astype(float).view(complex)[..., 0]

    ours_s, csi = timed(ours, 20)
    theirs_s, other = timed(theirs, 20)
    np.testing.assert_array_equal(csi, other.csi[: len(csi), :, :, 0].transpose(0, 2, 1))
    yield faster("reading a log, to complex CSI", "csiread", ours_s, theirs_s, 1)

    seconds, solved = timed(lambda: [wislat_sim.solve(logs) for logs in walks], 1)
    durations_s = [float(np.ptp(one.estimate.time_s)) for one in solved]
    stage = "logs to joint solution, in a running Python"
    yield faster(stage, "the recording", seconds / len(walks), float(np.mean(durations_s)), 20)

    outs = (folder / f"solution-{k}" for k in range(2))
    seconds, _ = timed(
        lambda: python("-m", "wislat_sim", "solve", *walks[0], "--out", next(outs)), 1
    )
    stage = "the whole solve command, with start-up and report"
    yield faster(stage, "the recording", seconds, durations_s[0])


def learned_detector() -> Iterator[Line]:
    for rate_hz in (400, 1000):
        scenario = load_scenario("circle", {"radio.packet_rate_hz": rate_hz})
        recorded = capture(draw_scene(scenario, 1))[0]
        seconds, _ = timed(partial(detect, recorded, "learned"))
        duration_s = float(np.mean([np.ptp(link.time_s) for link in recorded.links]))
        stage = f"the learned detector, per link, {rate_hz} packets/s"
        yield faster(stage, "the recording", seconds / len(recorded.links), duration_s, 100)


def inner_loops() -> Iterator[Line]:
    tuning = Tuning()
    scene = draw_scene(load_scenario("circle"), 1)
    doppler = model_doppler(scene, DopplerOnly())
    cost = PaperCost(doppler, Known(), tuning.paper)
    scenes_m = cost.space.candidates(tuning.paper.candidates)
    ours_s, ours = timed(lambda: cost.filter.run(scenes_m).misfit)
    theirs_s, theirs = timed(lambda: peers.numpy_misfits(cost.filter, scenes_m))
    # A wrong scene's filter can be chaotic and magnify rounding, so a few may differ.
    assert np.isclose(ours, theirs, rtol=1e-6).mean() > 0.99
    assert ours.argmin() == theirs.argmin()
    yield faster(f"the EKF, {len(scenes_m):,} candidates", "batched NumPy", ours_s, theirs_s)

    unbounded = PaperCost(doppler, Known(max_range_m=100), tuning.paper)
    problem = walk_problem(unbounded.rates, unbounded.space, tuning.doppler_alone)
    truth_m = np.vstack([scene.marked_m[0], scene.receivers_m])
    guess_m = truth_m + np.random.default_rng(0).normal(0, 0.3, truth_m.shape)
    start = starting_fits(problem, guess_m[None], tuning.doppler_alone)[0]
    ours_s, fit = timed(lambda: problem.refine(start, 200, 1e-4), 10)
    theirs_s, lowest = timed(lambda: peers.scipy_refine(problem, start, 200, 1e-4), 10)
    np.testing.assert_allclose(fit.cost, lowest, rtol=1e-4)
    yield faster("one joint refinement, Doppler alone", "NumPy, banded SciPy", ours_s, theirs_s)

    channel = Channel(scene)
    time_s = 3 + np.arange(256) / 100
    given = scatterers(scene, time_s)[0], channel.legs(time_s)
    band = channel.carrier_hz, channel.offsets_hz
    ours_s, (ours, _) = timed(lambda: sum_echoes(*given, *band, np.zeros(0, int)), 10)
    theirs_s, theirs = timed(lambda: peers.numpy_echoes(*given, *band), 10)
    np.testing.assert_allclose(ours, theirs, atol=2e-3 * np.abs(theirs).max())
    yield faster("specular echoes, 256 packets", "complex64 NumPy", ours_s, theirs_s)


def live_tracking(folder: Path) -> Line:
    settings = {"radio.packet_rate_hz": 1000, "walk.laps": 3}
    dataset = wislat_sim.simulate("circle", trials=1, settings=settings, out=folder / "live")
    (site,) = load_dataset(dataset).sites
    run = partial(wislat_sim.track, site.walks[0].logs, receivers_m=site.receivers_m)
    seconds, rows = timed(run, 2)
    stage = "track, four logs at 1,000 packets/s"
    return faster(stage, "the recording", seconds, float(np.ptp(rows["t_s"])), 10)


def trials() -> Iterator[Line]:
    methods = choose_methods(["paper", "joint"])

    def run(laps: int, index: int = 0) -> tuple[float, float]:
        """The seconds that a trial takes, and those that its walk lasts."""
        scenario = load_scenario("circle", {"walk.laps": laps})
        began = time.perf_counter()
        run_site(site_tasks([SimulatedTrial(scenario, index)], methods), strict=True)
        return time.perf_counter() - began, draw_scene(scenario, index).people[0].duration_s

    def peak_mb(laps: int) -> float:
        tracemalloc.start()
        run(laps)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6

    run(1)
    short_s, walk_s = np.mean([run(1, index) for index in range(4)], axis=0)
    yield faster("a whole circle trial, paper and joint", "the walk", short_s, walk_s, 15)
    long_s, long_walk_s = run(13)
    stage = f"13 laps ({long_walk_s / walk_s:.0f} times as long)"
    yield growth(f"{stage}: time", "1 lap", long_s, short_s, "s", "≤ 11")
    yield growth(f"{stage}: peak memory", "1 lap", peak_mb(13), peak_mb(1), "MB", "≤ 11")


def standing(doppler: Doppler, known: Known) -> Estimate:
    """A solver that costs nothing, to leave only the cost of running trials."""
    track_m = np.ones((len(doppler.time_s), 2))
    return Estimate(doppler.time_s, track_m, np.ones((doppler.hz.shape[1], 2)))


def sweeps(folder: Path, real: int = 32, empty: int = 100) -> Iterator[Line]:
    """Sweeps of `real` whole trials, and of `empty` and ten times as many that solve nothing."""

    def sweep(arguments: str) -> tuple[float, float, str]:
        *_, seconds, peak_kb, table = python("-c", _SWEEP.format(arguments=arguments))
        return float(seconds), float(peak_kb) / 1e3, table

    whole = f"'circle', trials={real}, methods=['paper', 'joint']"
    one_s, _, one_table = sweep(f"{whole}, jobs=1")
    two_s, _, two_table = sweep(f"{whole}, jobs=2")
    assert one_table == two_table
    yield faster(f"2 workers, {real} trials, start-up included", "1 worker", two_s, one_s, 1.8)

    idle = "'doppler-only', methods=['experiments.benchmark:standing'], jobs=2"
    few_mb = sweep(f"{idle}, trials={empty}, out={str(folder / 'few')!r}")[1]
    many_mb = sweep(f"{idle}, trials={10 * empty}, out={str(folder / 'many')!r}")[1]
    stage = f"{10 * empty:,} trials: the parent's peak memory"
    yield growth(stage, f"{empty} trials", many_mb, few_mb, "MB", "near 1")


def find_walks(witraj: Path | None, folder: Path) -> list[list[Path]]:
    """The three logs of each of a few walks, which are simulated into `folder` if need be."""
    if witraj is None:
        wislat_sim.simulate("witraj-twin", trials=4, out=folder / "logs")
    firsts = sorted(witraj.resolve().rglob("*-1"))[::4] if witraj else folder.rglob("*-1.dat")
    return [
        [first.with_stem(f"{first.stem[:-1]}{m}") for m in (1, 2, 3)]
        for first in sorted(firsts)[:6]
    ]


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(": ")[2] for line in lines if "model name" in line)
    model = next(models, platform.machine())
    return f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main(witraj: Path | None, released: Path | None) -> None:
    with TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        walks = find_walks(witraj, folder)
        lines = [*against_release(released.resolve(), walks[0], folder)] if released else []
        lines += [*recordings(walks, folder), *learned_detector(), live_tracking(folder)]
        lines += inner_loops()
        lines += [*trials(), *sweeps(folder)]
        stored = len(pd.read_csv(folder / "many/trials.csv"))
        row_kb = (folder / "many/trials.sqlite").stat().st_size / stored / 1e3
    help_s, _ = timed(lambda: python("-m", "wislat_sim", "--help"))
    options = " --witraj PATH" * bool(witraj) + " --released PATH" * bool(released)
    write_page(
        "benchmark",
        "Speed and memory",
        f"python -m experiments.benchmark{options}",
        f"{_machine()}; {'real' if witraj else 'simulated'} logs; compiled kernels already "
        "cached. Our `solve` command may use both cores; the rest has one unless stated. "
        "A ratio is their time over ours, except where a large "
        "job stands beside a small one.",
        "The NumPy and SciPy [peers](../experiments/peers.py) are vectorised and follow our "
        "algorithms, with analytic Jacobians. Their answers, and csiread's, are checked against "
        "ours." + " Each commit runs its own defaults and `circle`, so only ours measures delay"
        " and angle. The hour is one simulated lap, repeated." * bool(released),
        pd.DataFrame(lines),
        f"`wislat-sim --help` takes {help_s:.2f} s. "
        f"A run folder stores {row_kb:.1f} kB per trial and method.",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--witraj", type=Path, help="a clone of github.com/Soccerene/WiTraj, or part of one"
    )
    parser.add_argument("--released", type=Path, help="a checkout of commit 2b6bbba; needs seaborn")
    arguments = parser.parse_args()
    main(arguments.witraj, arguments.released)
