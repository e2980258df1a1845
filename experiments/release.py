"""The benchmark's rows that set this code beside commit 2b6bbba, each in processes of its own."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.timing import ROOT, Line, faster, growth, python, timed
from wislat_sim import load_scenario
from wislat_sim.radios.intel5300 import encode_log
from wislat_sim.simulation.channel import record
from wislat_sim.simulation.scenario import draw_scene

BESIDE = "commit 2b6bbba"
#: Prints where the package lies, the seconds per packet and link of synthesis, and per trial.
_WARM = """
import timeit, wislat_sim
from wislat_sim.simulation.channel import record
from wislat_sim.simulation.scenario import draw_scene
scene = draw_scene(wislat_sim.load_scenario("circle"), 1)
packets = sum(map(len, record(scene)[0]))
wislat_sim.sweep("circle", trials=1, jobs=1)
print(wislat_sim.__file__)
print(min(timeit.repeat(lambda: record(scene), number=1, repeat=7)) / packets)
print(timeit.timeit(lambda: wislat_sim.sweep("circle", trials=12, jobs=1), number=1) / 12)
"""
#: Runs the command line, and then prints its seconds and its peak memory in kB.
_WATCHED = """
import atexit, time
began = time.perf_counter()
status = lambda: open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(time.perf_counter() - began, status()))
from wislat_sim.cli import main
main()
"""


class Costs(NamedTuple):
    fresh_s: float
    solve_s: float
    packet_s: float
    trial_s: float
    hour_s: float
    hour_gb: float


def write_hour(folder: Path) -> list[Path]:
    """Three logs at 400 packets/s, of one lap that is repeated for an hour."""
    settings = {"radio.packet_rate_hz": 400, "receivers.count": 3}
    logs = record(draw_scene(load_scenario("circle", settings), 1))[0]
    stamps_us = logs[0].header["timestamp_us"]
    lap_us = int(np.diff(stamps_us).sum(dtype=np.int64)) + 2500
    paths = [folder / f"hour-{m + 1}.dat" for m in range(len(logs))]
    for log, path in zip(logs, paths):
        with path.open("wb") as file:
            for shift_us in range(0, 3_600_000_000, lap_us):
                header = log.header.copy()
                header["timestamp_us"] += np.uint32(shift_us)
                file.write(encode_log(replace(log, header=header)))
    return paths


def costs(checkout: Path, walk: list[Path], hour: list[Path], folder: Path) -> Costs:
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}

    def run(*words: str | Path) -> list[str]:
        return python(*words, folder=checkout, **cache)

    solve = ("-m", "wislat_sim", "solve", *walk, "--out", folder / "walk")
    fresh_s = float(run("-c", _WATCHED, *solve[2:])[-1].split()[0])
    solve_s, _ = timed(lambda: run(*solve))
    package, packet_s, trial_s = run("-c", _WARM)[-3:]
    if not Path(package).is_relative_to(checkout):
        raise SystemExit(f"{checkout} holds no wislat_sim")
    hour_s, hour_kb = run("-c", _WATCHED, "solve", *hour, "--out", folder / "hour")[-1].split()
    return Costs(
        fresh_s, solve_s, float(packet_s), float(trial_s), float(hour_s), float(hour_kb) / 1e6
    )


def against_release(released: Path, walk: list[Path], folder: Path) -> Iterator[Line]:
    hour = write_hour(folder)
    ours = costs(ROOT, walk, hour, folder / "ours")
    theirs = costs(released, walk, hour, folder / "theirs")
    stages = {
        "solve_s": ("the solve command on one walk, report included", 2.5),
        "fresh_s": ("the same, with nothing compiled yet", 2.5),
        "trial_s": ("a circle trial, with its three methods", 2),
        "packet_s": ("logs of the furnished circle room, per packet and link", 1),
        "hour_s": ("solve on three logs of an hour", 1),
    }
    for key, (stage, target) in stages.items():
        yield faster(stage, BESIDE, getattr(ours, key), getattr(theirs, key), target)
    yield growth("its peak memory", BESIDE, ours.hour_gb, theirs.hour_gb, "GB", "under 1 GB")
