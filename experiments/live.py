"""Measure live tracking, and write results/live.md.

Without the options, only the simulated rows are made.
"""

import argparse
import logging
import resource
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import wislat_sim
from experiments.output import write_page
from experiments.witraj import write_dataset
from wislat_sim import Estimate, Known, Tuning
from wislat_sim.core.constants import Array
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import arc_length, interpolate
from wislat_sim.evaluation.score import MARKED_POINTS, score
from wislat_sim.files.dataset import load_dataset
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.simulated import SimulatedTrial
from wislat_sim.runs.trials import Observed, Trial, recorded_sites
from wislat_sim.slat import WALK_SOLVERS
from wislat_sim.slat.live.solve import track_walk
from wislat_sim.slat.live.survey import Survey

COMMAND = "python -m experiments.live --witraj PATH --rooms PATH --boards PATH"
FOUND_AFTER_S = 3.0
FOUND_M = 0.5
_ALARMS = ("device-moved", "log-order", "several-walkers")
#: Truth that has moved this far has begun to walk.
_SET_OFF_M = 0.1
LONG = {
    "seed": 7,
    "radio.packet_rate_hz": 200,
    "walk.shape": "roam",
    "walk.length_m": 500,
    "walk.pauses": 19,
    "walk.pause_s": 30,
}


def observed(trials: list[Trial]) -> list[Observed]:
    walks = [Observed(causal=True) for _ in trials]
    for trial, walk in zip(trials, walks):
        trial.observe(walk)
    return walks


def given(walks: list[Observed]) -> Iterator[tuple[Estimate, Truth, Known]]:
    for walk in walks:
        known = replace(walk.known, receivers_m=walk.truth.receivers_m)
        yield track_walk(walk.doppler, Survey.given(known), Tuning()), walk.truth, known


def surveyed(walks: list[Observed], others: int) -> Iterator[tuple[Estimate, Truth, Known]]:
    """Each walk of a site surveys it for the next few."""
    for k, first in enumerate(walks):
        survey = Survey.of(WALK_SOLVERS["joint"](first.doppler, first.known, Tuning()), first.known)
        for walk in (walks * 2)[k + 1 : k + 1 + others]:
            yield track_walk(walk.doppler, survey, Tuning()), walk.truth, walk.known


def early_error_m(errors_m: Array, estimate: Estimate, truth: Truth) -> float:
    """The error after 3 s of walking. A marked path has no times; its pace is taken as even."""
    if truth.time_s is None:
        moving = np.linalg.norm(np.diff(estimate.track_m, axis=0), axis=1) > 0
        walked_s = moving.sum() * (estimate.time_s[1] - estimate.time_s[0])
        return float(
            errors_m[min(int(MARKED_POINTS * FOUND_AFTER_S / walked_s), len(errors_m) - 1)]
        )
    set_off_s = truth.time_s[np.argmax(arc_length(truth.track_m) > _SET_OFF_M)]
    return float(np.interp(set_off_s + FOUND_AFTER_S, truth.time_s, errors_m))


def row(walks: str, receivers: str, tracked: Iterator[tuple[Estimate, Truth, Known]]) -> dict:
    errors_m, radii_m, found, alarms = [], [], [], 0
    for estimate, truth, known in tracked:
        scored = score(estimate, truth, known)
        errors_m.append(scored.errors_m("track"))
        radii_m.append(scored.radii_m("track"))
        found.append(early_error_m(errors_m[-1], estimate, truth) < FOUND_M)
        alarms += any(warning.code in _ALARMS for warning in estimate.warnings)
    return {
        "walks": walks,
        "receivers": receivers,
        **accuracy(np.concatenate(errors_m), np.concatenate(radii_m)),
        "found in 3 s": f"{sum(found)} of {len(found)}",
        "false alarms": alarms,
    }


def accuracy(errors_m: Array, radii_m: Array) -> dict[str, float]:
    return {
        "median (m)": np.median(errors_m),
        "p90 (m)": np.quantile(errors_m, 0.9, method="higher"),
        "95% radius (m)": np.nanmedian(radii_m),
        "within it": np.mean(errors_m <= radii_m),
    }


def long_walk() -> list[Any]:
    """`track` on the logs of a long walk, by quarters, with the process's memory as it goes."""
    with TemporaryDirectory() as folder:
        dataset = load_dataset(wislat_sim.simulate("circle", trials=1, settings=LONG, out=folder))
        (site,) = dataset.sites
        truth = pd.read_csv(site.walks[0].truth).to_numpy()
        memory_mb = []

        def watch(position: wislat_sim.Position) -> None:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            memory_mb.append(pages * resource.getpagesize() / 1e6)

        rows = wislat_sim.track(site.walks[0].logs, receivers_m=site.receivers_m, each=watch)
    true_m = interpolate(rows["t_s"].to_numpy(), truth[:, 0], truth[:, 1:3])
    errors_m = np.linalg.norm(rows[["x_m", "y_m"]].to_numpy() - true_m, axis=1)
    errors_m = np.nan_to_num(errors_m, nan=np.inf)
    table = [
        {
            "minutes": f"{rows['t_s'][part[0]] / 60:z.0f} to {rows['t_s'][part[-1]] / 60:.0f}",
            **accuracy(errors_m[part], rows["radius95_m"].to_numpy()[part]),
            "standing": np.mean(rows["state"][part] == "standing"),
            "searching": np.mean(rows["state"][part] == "searching"),
            "memory (MB)": round(memory_mb[part[-1]]),
        }
        for part in np.array_split(np.arange(len(rows)), 4)
    ]
    text = (
        "`track` on the logs of one simulated walk in the room of `circle`: 500 m at random, "
        "with 19 stops of 30 s, and four given receivers at 200 packets/s. A row without a "
        "position counts as an infinite error. Memory includes what simulating the logs left "
        "allocated, so a slight growth would not show."
    )
    return ["## Twenty minutes of walking and standing", text, pd.DataFrame(table)]


def main(witraj: Path | None, rooms: Path | None, boards: Path | None) -> None:
    def recorded(path: Path) -> list[list[Observed]]:
        return [observed(site) for site in recorded_sites(load_dataset(path), Detector("learned"))]

    scenario = wislat_sim.load_scenario("rooms")
    simulated = observed([SimulatedTrial(scenario, index) for index in range(30)])
    rows = [row("30 random rooms", "given", given(simulated))]
    scenario = wislat_sim.load_scenario("boards")
    simulated = observed([SimulatedTrial(scenario, index) for index in range(20)])
    rows.append(row("20 rooms with ESP32 boards", "given", given(simulated)))
    if witraj:
        with TemporaryDirectory() as folder:
            (real,) = recorded(write_dataset(witraj, Path(folder)))
        name = f"{len(real)} real ones, in one room"
        rows += [row(name, "given", given(real)), row(name, "from another walk", surveyed(real, 1))]
    if rooms:
        sites = recorded(rooms / "dataset.yaml")
        walks = [walk for site in sites for walk in site]
        largest = max(sites, key=len)
        rows.append(row(f"{len(walks)} from another simulator", "given", given(walks)))
        name = f"the {len(largest)} of one of its rooms"
        rows.append(row(name, "from other walks", surveyed(largest, 2)))
    if boards:
        sites = recorded(boards / "dataset.yaml")
        walks, largest = [walk for site in sites for walk in site], max(sites, key=len)
        rows.append(row(f"{len(walks)} with that simulator's ESP32 boards", "given", given(walks)))
        rows.append(row(f"the {len(largest)} of one of their rooms", "given", given(largest)))
    text = (
        "Errors of the track with `live`, which is what `track` runs, with no start given. Until "
        "the walker is found, the first position found is scored. A walker counts as found if the "
        "error is under 0.5 m after 3 s of walking. No device was moved, and one person "
        "walks. With surveyed "
        "receivers, the frame is aligned as for `joint`."
        " The cost is in [the benchmark](benchmark.md)."
    )
    write_page("live", "Live tracking", COMMAND, text, pd.DataFrame(rows), *long_walk())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--witraj", type=Path, help="a clone of the WiTraj repository")
    parser.add_argument("--rooms", type=Path, help="another simulator's walks, with dataset.yaml")
    parser.add_argument("--boards", type=Path, help="the same for ESP32 boards")
    arguments = parser.parse_args()
    logging.getLogger("wislat_sim").setLevel(logging.ERROR)
    main(arguments.witraj, arguments.rooms, arguments.boards)
