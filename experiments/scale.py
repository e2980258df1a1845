"""The benchmark's rows on scale: workers, bookkeeping, eight boards and an hour of logs."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import wislat_sim
from experiments.timing import PEAK_MB, Line, duration, faster, python, timed
from wislat_sim import Doppler, Estimate, Known, load_scenario
from wislat_sim.commands.study import prepare_sweep, run_study
from wislat_sim.files.dataset import RecordedSite, load_dataset
from wislat_sim.radios.intel5300 import encode_log
from wislat_sim.runs.simulated import SimulatedTrial
from wislat_sim.runs.trials import Observed
from wislat_sim.simulation.channel import record
from wislat_sim.simulation.scenario import draw_scene

_EMPTY = f"import experiments.scale as s; s.empty_sweep({{}}, {{!r}}); print({PEAK_MB})"
_SOLVE = f"""
import atexit
atexit.register(lambda: print({PEAK_MB}))
from wislat_sim.cli import main
main()
"""


@cache
def _one_walk() -> Observed:
    SimulatedTrial(load_scenario("doppler-only"), 0).observe(seen := Observed())
    return seen


class EmptyTrial(SimulatedTrial):
    """Travels, is scored and is stored like any trial, but simulates nothing."""

    def observe(self, into: Observed) -> None:
        vars(into).update(vars(_one_walk()))


def no_solver(doppler: Doppler, known: Known) -> Estimate:
    return Estimate(doppler.time_s, doppler.hz[:, :2], doppler.hz[:2].T)


def empty_sweep(trials: int, out: str) -> None:
    """A sweep on two workers, with its tables and report, whose trials cost nothing."""
    study = prepare_sweep("circle", trials, methods=[no_solver])
    scenario = load_scenario("circle")
    sites = partial(map, lambda index: [EmptyTrial(scenario, index)], range(trials))
    tables = run_study(replace(study, trials=lambda _: sites()), jobs=2, out=out)
    assert not tables.failures


def workers(trials: int = 48) -> tuple[Line, float]:
    """Two running workers against one, and a trial's time on the clock with two.

    Each is the faster of two turns, since other load on the machine only ever adds time.
    """
    sweep = partial(wislat_sim.sweep, "circle", methods=["joint"])
    seconds, tables = [], []
    for jobs in (2, 1, 2, 1):
        sweep(trials=2 * jobs, jobs=jobs)
        began = time.perf_counter()
        tables.append(sweep(trials=trials, jobs=jobs))
        seconds.append(time.perf_counter() - began)
    assert tables[0].equals(tables[1])
    two_s, one_s = min(seconds[::2]), min(seconds[1::2])
    work = f"{trials} trials of circle on two workers, once started"
    return faster(work, "one worker", two_s, one_s, 1.85), two_s / trials


def bookkeeping(trial_s: float, folder: Path, few: int = 600, many: int = 6000) -> Iterator[Line]:
    """What each further empty trial costs, beside a real one that takes `trial_s`."""
    small, large = (python("-c", _EMPTY.format(n, str(folder / str(n)))) for n in (few, many))
    each_s = (large.clock_s - small.clock_s) / (many - few)
    work = "sending, scoring, storing and tabulating a trial"
    yield faster(work, "a whole trial of circle", each_s, trial_s, 33)
    small_mb, large_mb = float(small.printed), float(large.printed)
    sizes = f"{large_mb:.0f} MB", f"{small_mb:.0f} MB"
    work = f"the parent's peak memory, {many:,} trials"
    yield Line(work, f"{few:,} trials", *sizes, small_mb / large_mb, "near 1")


def simulated_site(scenario: str, settings: dict[str, object], out: Path) -> RecordedSite:
    """The logs of one walk."""
    dataset = wislat_sim.simulate(scenario, trials=1, settings=settings, out=out, jobs=1)
    return load_dataset(dataset).sites[0]


def eight_boards(folder: Path) -> Line:
    site = simulated_site("boards", {"receivers.count": 8}, folder / "boards")
    track = partial(wislat_sim.track, site.walks[0].logs, receivers_m=site.receivers_m)
    seconds, rows = timed(track, 1)
    work = "track on eight ESP32 boards, processor time"
    return faster(work, "the walk", seconds, float(np.ptp(rows["t_s"])))


def long_logs(folder: Path, duration_s: int = 3600) -> Iterator[Line]:
    """`solve` on three logs at 400 packets/s, of one simulated lap that is repeated."""
    settings = {"radio.packet_rate_hz": 400, "receivers.count": 3}
    logs = record(draw_scene(load_scenario("circle", settings), 1))[0]
    lap_us = int(np.diff(logs[0].header["timestamp_us"]).sum(dtype=np.int64)) + 2500
    paths = [folder / f"long-{m + 1}.dat" for m in range(len(logs))]
    for log, path in zip(logs, paths):
        with path.open("wb") as file:
            for shift_us in range(0, duration_s * 10**6, lap_us):
                header = log.header.copy()
                header["timestamp_us"] += np.uint32(shift_us)
                file.write(encode_log(replace(log, header=header)))
    run = python("-c", _SOLVE, "solve", *paths, "--out", folder / "long")
    work = f"solve on three logs of {duration_s / 60:.0f} min"
    yield Line(work, "the limit", duration(run.clock_s), "60 s", 60 / run.clock_s, "≥ 1")
    peak_mb = float(run.printed)
    yield Line("its peak memory", "the limit", f"{peak_mb:.0f} MB", "1 GB", 1e3 / peak_mb, "≥ 1")
