"""Regenerate the accuracy tables and figures in results/.

Without --witraj, the pages that need the real walks are left as they are. Runs are kept in
out/results, so a second call resumes; delete that folder after changing the code.
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import wislat_sim
from experiments.ablation import ablation_table
from experiments.boards import boards
from experiments.excess import excess
from experiments.output import by_metric, write_page
from experiments.steadiness import steadiness_table
from experiments.tables import (
    NO_LAYOUT_PRIOR,
    PAIRS,
    RUNS,
    by_what_is_given,
    evaluated,
    stored,
    swept,
    table,
)
from experiments.witraj import write_dataset
from wislat_sim.commands.plan import HEADINGS
from wislat_sim.files.dataset import load_dataset
from wislat_sim.report import curves, maps
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.simulated import SimulatedTrial
from wislat_sim.runs.summary import badness
from wislat_sim.runs.trials import recorded_sites


def scenarios(arguments: argparse.Namespace, command: str) -> None:
    rows = []
    for name in ("rooms", "circle", "square", "triangle", "ideal"):
        rows += swept(name, name, {"scenario": name}, methods=["paper", "joint"])
    rows += swept("obstructed", "obstructed", {"scenario": "obstructed"})
    for name in ("rooms", "obstructed"):
        labels: dict[str, object] = {"scenario": f"{name}, no layout prior"}
        rows += swept(f"{name}-free", name, labels, methods=["joint"], settings=NO_LAYOUT_PRIOR)
    labels = {"scenario": "rooms, with `ridge`"}
    rows += swept("rooms-ridge", "rooms", labels, methods=["joint"], detector="ridge")
    labels = {"scenario": "rooms, 4 walks each"}
    sites = {"walks_per_layout": 4}
    rows += swept("rooms-sites", "rooms", labels, methods=["joint", "pooled"], settings=sites)
    text = f"Simulated, with nothing surveyed, at each scenario's own range. {PAIRS}"
    parts: list[Any] = [text, pd.DataFrame(rows)]
    if arguments.rooms:
        text = (
            "Fourteen walks in nine box rooms from a simulator that shares no code with ours, and "
            "that has no furniture, diffuse scattering or shadowing. The range is 15 m. Only one "
            "room has several walks to pool. Nothing was trained on them."
        )
        rows = by_what_is_given(arguments.rooms / "dataset.yaml")
        parts += ["## Rooms from another simulator", text, table(rows)]
    parts += ["## On a floor plan", *_floors(arguments.rooms)]
    parts += ["## Two people", _company(arguments.rooms)]
    parts += ["## Do warnings mark the worse answers?", *_warnings()]
    parts += ["## Against the bound", *_bound()]
    write_page("scenarios", "Simulated rooms", command, *parts)


def _floors(rooms: Path | None) -> list[str]:
    flat = wislat_sim.sweep("flat", methods=["joint"], out=RUNS / "flat").iloc[0]
    parts = [
        f"In {flat['trials']} walks of the scenario `flat`, with the AP and one receiver known and "
        f"no alignment at all, the track's median error is {flat['p50_m']:.2f} m, and the zone is "
        f"right {flat['zone_right']:.0%} of the time."
    ]
    if rooms:
        content = yaml.safe_load((rooms / "dataset.yaml").read_text(encoding="utf-8"))
        outcomes = []
        for site in content["sites"]:
            plan = rooms / f"floors/{site['name']}.yaml"
            true_m = np.add(site["receivers_m"], yaml.safe_load(plan.read_text())["ap_m"])
            for walk in site["walks"]:
                logs = [rooms / log for log in walk["logs"]]
                solved = wislat_sim.solve(logs, floor=plan, carrier_ghz=content["carrier_ghz"])
                off_m = np.linalg.norm(solved.estimate.receivers_m - true_m, axis=1).mean()
                outcomes.append((off_m < 1.5, solved.estimate.alternative is not None))
        right, doubted = np.transpose(outcomes)
        parts.append(
            f"With only the outline and the AP's place, {right.sum()} of the other simulator's "
            f"{len(right)} walks come out in the right frame (receivers within 1.5 m on average). "
            f"{(doubted & ~right).sum()} of the rest warn `frame-in-doubt`, and so do "
            f"{(doubted & right).sum()} of the right ones."
        )
    return parts


def _company(rooms: Path | None) -> str:
    def warned(run: str) -> str:
        rows = stored(run, "joint")
        return f"{sum('several-walkers' in row.warning_codes for row in rows)} of {len(rows)}"

    two = {"other_walkers": [{}]}
    wislat_sim.sweep("rooms", trials=20, methods=["joint"], settings=two, out=RUNS / "two")
    text = (
        f"`joint` warns `several-walkers` in {warned('two')} walks of `rooms` with a second "
        f"walker. With one, it does in {warned('rooms')}, and in "
        f"{warned('obstructed')} of `obstructed`."
    )
    if rooms:
        names = [str(path)[: -len("-a.csv")] for path in sorted(rooms.glob("two/*-a.csv"))]
        solved = [wislat_sim.solve(f"{name}*.dat", carrier_ghz=5.24) for name in names]
        count = sum(any(one.code == "several-walkers" for one in s.warnings) for s in solved)
        text += f" It does in {count} of the other simulator's {len(names)} walks with two people."
    return text


def _warnings() -> list[Any]:
    runs = ("rooms", "circle", "square", "triangle")
    trials = pd.concat(pd.read_csv(RUNS / run / "trials.csv") for run in runs).query(
        "method == 'joint'"
    )
    codes = (
        trials["warning_codes"].fillna("none").str.split("; ").map(lambda each: sorted(set(each)))
    )
    groups = trials.assign(warning=codes).explode("warning").groupby("warning")
    frame = groups[["track_error_m", "receiver_error_m"]].median()
    frame.columns = ["track (m)", "receivers (m)"]
    text = f"`joint` on the {len(trials)} trials of {', '.join(runs)}: median errors by warning."
    return [text, frame.assign(trials=groups.size()).reset_index()]


def _bound() -> list[Any]:
    summary = wislat_sim.sweep("doppler-only", trials=150, methods=["joint"], out=RUNS / "white")
    trials = pd.read_csv(RUNS / "white/trials.csv")
    wrong = (trials["receiver_error_m"] > np.maximum(3 * trials["bound_receiver_m"], 0.5)).sum()
    names = {
        "metric": "metric",
        "rmse_m": "RMSE (m)",
        "bound_rmse_m": "bound (m)",
        "coverage95": "within 95% radius",
    }
    text = (
        f"`joint` on {len(trials)} trials of `doppler-only`: 1 Hz of white noise, four "
        "receivers, a "
        f"new layout each time. {wrong} ended in a wrong minimum: a median receiver error above "
        "both "
        "0.5 m and three times the bound."
    )
    return [text, summary[list(names)].rename(columns=names)]


def dependence(_: argparse.Namespace, command: str) -> None:
    parts: list[Any] = [
        "`joint` on `circle` with one key changed, 16 trials a point. Bands are 95% intervals. The "
        "bound is for an unbiased solver on one walk, at the detector's own errors."
    ]
    grids = {
        "impairments.snr_db": [6, 14, 22, 32],
        "radio.packet_rate_hz": [100, 200, 400],
        "radio.bandwidth_mhz": [20, 40, 80],
        "receivers.count": [3, 4, 6],
    }
    for key, values in grids.items():
        name = key.rpartition(".")[2].replace("_", "-")
        settings = {f"grid.{key}": values}
        summary = wislat_sim.sweep(
            "circle", trials=16, methods=["joint"], settings=settings, out=RUNS / name
        )
        frame = summary.pivot(index=key, columns="metric", values=["p50_m", "bound_p50_m"])
        frame.columns = [
            f"{metric} {'median' if kind == 'p50_m' else 'bound'} (m)"
            for kind, metric in frame.columns
        ]
        plot = by_metric(
            f"against-{name}", f"Error against {key}", curves.plot_sweep, summary=summary, x=key
        )
        parts += [plot, frame.reset_index().astype({key: str})]
    write_page(
        "dependence", "Error against SNR, packet rate, bandwidth and receivers", command, *parts
    )


def plans(_: argparse.Namespace, command: str) -> None:
    parts: list[Any] = [
        "`wislat-sim plan SCENARIO` in furnished rooms, for each scenario's first layout: "
        "bounds, and "
        "the medians of 24 fresh simulated walks for each design."
    ]
    for name in ("circle", "rooms"):
        frame = wislat_sim.plan(name)
        parts += [
            f"## {name}",
            frame.filter(HEADINGS).rename(columns=HEADINGS),
            frame.attrs["answer"],
        ]
    write_page("plans", "Does the advice lower the error?", command, *parts)


def real_walks(arguments: argparse.Namespace, command: str) -> None:
    dataset = arguments.dataset
    rows = by_what_is_given(dataset)
    rows += evaluated(dataset, ["paper", "control"], max_range_m=6)
    for detector in ("ridge", "paper"):
        rows += evaluated(dataset, ["paper", "joint", "pooled"], detector=detector, max_range_m=6)
    run = "witraj-learned-nothing-default-yes"
    walks = stored(run, "joint")
    cdf = pd.read_csv(RUNS / run / "cdf.csv")
    typical = sorted(walks, key=badness)[len(walks) // 2]
    title = "The median real walk, with nothing surveyed"
    names = ", ".join(f"`{row.metadata['labels']['walk'].removeprefix('los4m_')}`" for row in walks)
    parts = [
        f"{PAIRS} Truth is a path marked on the floor, so the errors include the walker's own "
        "straying from it. `distance` is that of the first receiver from the AP. The detector was "
        "trained on simulated rooms alone, and the solver's settings were chosen on them; but both "
        "sets of walks were looked at while they were designed, so expect larger errors elsewhere.",
        "## WiTraj: three receivers",
        f"{len(walks)} laps recorded and published by the WiTraj authors "
        "(github.com/Soccerene/WiTraj), all in one room with one placement. The default range is "
        "20 m. `control` is `joint` on Doppler shuffled in time: its priors alone.",
        table(rows),
        maps.plan_plot("real-walk", title, typical.score),
        by_metric("real-walks", "Error CDFs with nothing surveyed", curves.plot_cdf, cdf=cdf),
        f"The walks are `los4m_` and: {names}.",
    ]
    if arguments.wivelo:
        parts += [
            "## WiVelo: two receivers, in another room",
            "Ten open walks of 3 to 8 m, recorded and published by Li, Liu, Cao and Zhang "
            "(github.com/liecn/WiVelo_SECON22). The receivers are in line with the AP, and their "
            "antennas are 3.9 wavelengths apart. The range is 10 m. Their excess paths "
            "[read short](excess-path.md).",
            table(by_what_is_given(arguments.wivelo / "dataset.yaml")),
        ]
    write_page("real-walks", "Real walks", command, *parts)


def ablation(arguments: argparse.Namespace, command: str) -> None:
    rooms = wislat_sim.load_scenario("rooms")
    simulated = [SimulatedTrial(rooms, index) for index in range(24)]
    sites = recorded_sites(load_dataset(arguments.dataset), Detector("learned"))
    frame = ablation_table(
        {"rooms (m)": simulated, "real (m)": [t for site in sites for t in site]}
    )
    text = (
        f"Median errors of `joint` with one thing taken out, on {len(simulated)} trials of "
        "`rooms` and "
        f"on the [real walks](real-walks.md), each at its default range. {PAIRS} With so few "
        "walks, "
        "differences under about 15% are within chance. [The paper's study](paper-study.md) "
        "has the "
        "same for the paper's method."
    )
    write_page("ablation", "What each measurement and prior is worth", command, text, frame)


def steadiness(arguments: argparse.Namespace, command: str) -> None:
    text = (
        "`joint` on the [real walks](real-walks.md): the largest move of any position, once frames "
        "are aligned. The other kernels are OpenBLAS's and Numba's for a processor without AVX."
    )
    frame = steadiness_table(arguments.dataset)
    write_page("steadiness", "Is the answer steady?", command, text, frame)


SIMULATED = {
    "scenarios": scenarios,
    "boards": boards,
    "excess-path": excess,
    "dependence": dependence,
    "plans": plans,
}
RECORDED = {"real-walks": real_walks, "ablation": ablation, "steadiness": steadiness}
DATA = {
    "witraj": "a clone of the WiTraj repository, or part of one",
    "wivelo": "a folder of WiVelo walks, with dataset.yaml",
    "rooms": "a folder of another simulator's walks, with dataset.yaml",
    "boards": "the same for ESP32 boards",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, meaning in DATA.items():
        parser.add_argument(f"--{option}", type=Path, help=meaning)
    parser.add_argument("--only", nargs="+", choices=[*RECORDED, *SIMULATED], help="these pages")
    chosen = parser.parse_args()
    logging.getLogger("wislat_sim").setLevel(logging.ERROR)
    chosen.dataset = chosen.witraj and write_dataset(chosen.witraj, RUNS / "witraj")
    options = "".join(f" --{option} PATH" for option in DATA if getattr(chosen, option))
    for page, make in ((RECORDED if chosen.dataset else {}) | SIMULATED).items():
        if page in (chosen.only or [page]):
            make(chosen, f"python -m experiments.results{options} --only {page}")
