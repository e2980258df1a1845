"""Regenerate the accuracy tables and figures in results/.

Without --witraj, the pages that need the real walks are left as they are. Runs are kept in
out/results, so a second call resumes; delete that folder after changing the code.
"""

import argparse
import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import wislat_sim
from experiments.ablation import ablation_table
from experiments.output import side_by_side, write_page
from experiments.steadiness import steadiness_table
from experiments.witraj import write_dataset
from wislat_sim.commands.plan import HEADINGS
from wislat_sim.evaluation.score import METRICS
from wislat_sim.files.dataset import load_dataset
from wislat_sim.report import curves, maps
from wislat_sim.report.page import Plot
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.simulated import SimulatedTrial
from wislat_sim.runs.store import open_store
from wislat_sim.runs.study import Row
from wislat_sim.runs.summary import badness
from wislat_sim.runs.trials import recorded_sites

COMMAND = "python -m experiments.results --witraj PATH --rooms PATH"
RUNS = Path("out/results")
PAIRS = "Each figure is track / receivers."


def _panels(figure: Figure, draws: list[Any]) -> None:
    for part, draw in zip(figure.subfigures(1, len(draws)), draws):
        draw(part)


def _by_metric(name: str, caption: str, draw: Any, **arguments: Any) -> Plot:
    draws = [partial(draw, metric=metric, **arguments) for metric in METRICS]
    return Plot(name, caption, partial(_panels, draws=draws), (9.0, 3.5))


def _stored(run: str, method: str) -> list[Row]:
    with open_store(RUNS / run, write=False) as store:
        return list(store.rows(0, method, 10**6))


def _rows(run: str, summary: pd.DataFrame, **labels: object) -> list[dict[str, object]]:
    """A row per method, with its median 95% radius."""
    rows = side_by_side(summary, **labels)
    for row in rows:
        scores = [one.score for one in _stored(run, str(row["method"])) if not one.failed]
        radii_m = [np.median(np.concatenate([s.radii_m(m) for s in scores])) for m in METRICS]
        failed = row.pop("failed")
        row["95% radius (m)"] = (
            "" if np.isnan(radii_m).any() else "{:.2f} / {:.2f}".format(*radii_m)
        )
        row["failed"] = failed
    return rows


def _swept(run: str, scenario: str, labels: dict[str, object], **options: Any) -> list[dict]:
    return _rows(run, wislat_sim.sweep(scenario, out=RUNS / run, **options), **labels)


def _evaluated(dataset: Path, methods: list[str], **options: Any) -> list[dict]:
    labels = {
        "detector": options.get("detector", "learned"),
        "given": ", ".join(options.get("given", ["nothing"])),
        "range (m)": str(options.get("max_range_m", "default")),
    }
    run = "-".join([dataset.parent.name, *labels.values()]).replace(", ", "-")
    summary = wislat_sim.evaluate(dataset, methods=methods, out=RUNS / run, **options)
    return _rows(run, summary, **labels)


def scenarios(arguments: argparse.Namespace) -> None:
    rows = []
    for name in ("rooms", "circle", "square", "triangle", "ideal"):
        rows += _swept(
            name, name, {"scenario": name, "detector": "learned"}, methods=["paper", "joint"]
        )
    labels: dict[str, object] = {"scenario": "rooms", "detector": "ridge"}
    rows += _swept("rooms-ridge", "rooms", labels, methods=["joint"], detector="ridge")
    labels = {"scenario": "rooms, 4 walks each", "detector": "learned"}
    sites = {"walks_per_layout": 4}
    rows += _swept("rooms-sites", "rooms", labels, methods=["joint", "pooled"], settings=sites)
    text = f"Simulated, with nothing surveyed, at each scenario's own range. {PAIRS}"
    parts: list[Any] = [text, pd.DataFrame(rows)]
    if arguments.rooms:
        other = arguments.rooms / "dataset.yaml"
        text = (
            "Fourteen walks in nine box rooms from a simulator that shares no code with ours, and "
            "that has no furniture, diffuse scattering or shadowing. The range is 15 m. Only one "
            "room has several walks to pool. Nothing was trained on them."
        )
        rows = _evaluated(other, ["joint", "pooled"], max_range_m=15)
        rows += _evaluated(other, ["joint"], detector="ridge", max_range_m=15)
        parts += ["## Rooms from another simulator", text, pd.DataFrame(rows)]
    parts += [
        "## Do warnings mark the worse answers?",
        *_warnings(),
        "## Against the bound",
        *_bound(),
    ]
    write_page("scenarios", "Simulated rooms", COMMAND, *parts)


def _warnings() -> list[Any]:
    runs = ("rooms", "circle", "square", "triangle")
    trials = pd.concat(pd.read_csv(RUNS / run / "trials.csv") for run in runs).query(
        "method == 'joint'"
    )
    codes = (
        trials["warning_codes"].fillna("none").str.split("; ").map(lambda each: sorted(set(each)))
    )
    groups = trials.assign(warning=codes).explode("warning").groupby("warning")
    table = groups[["track_error_m", "receiver_error_m"]].median()
    table.columns = ["track (m)", "receivers (m)"]
    text = f"`joint` on the {len(trials)} trials of {', '.join(runs)}: median errors by warning."
    return [text, table.assign(trials=groups.size()).reset_index()]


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


def dependence(_: argparse.Namespace) -> None:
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
        table = summary.pivot(index=key, columns="metric", values=["p50_m", "bound_p50_m"])
        table.columns = [
            f"{metric} {'median' if kind == 'p50_m' else 'bound'} (m)"
            for kind, metric in table.columns
        ]
        plot = _by_metric(
            f"against-{name}", f"Error against {key}", curves.draw_curve, summary=summary, key=key
        )
        parts += [plot, table.reset_index().astype({key: str})]
    write_page(
        "dependence", "Error against SNR, packet rate, bandwidth and receivers", COMMAND, *parts
    )


def plans(_: argparse.Namespace) -> None:
    parts: list[Any] = [
        "`wislat-sim plan SCENARIO` in furnished rooms, for each scenario's first layout: "
        "bounds, and "
        "the medians of 24 fresh simulated walks for each design."
    ]
    for name in ("circle", "rooms"):
        table = wislat_sim.plan(name)
        parts += [
            f"## {name}",
            table[list(HEADINGS)].rename(columns=HEADINGS),
            table.attrs["answer"],
        ]
    write_page("plans", "Does the advice lower the error?", COMMAND, *parts)


def real_walks(arguments: argparse.Namespace) -> None:
    dataset = arguments.dataset
    rows = _evaluated(dataset, ["joint", "pooled", "paper", "control"])
    for range_m in (6, 10, 15):
        rows += _evaluated(dataset, ["joint"], max_range_m=range_m)
    rows += _evaluated(dataset, ["joint"], given=["receivers", "start"])
    for detector in ("ridge", "paper"):
        methods = ["coarse", "paper", "averaged", "joint", "pooled"]
        rows += _evaluated(dataset, methods, detector=detector, max_range_m=6)
    rows += _evaluated(dataset, ["joint"], detector="ridge", max_range_m=10)
    run = "witraj-learned-nothing-default"
    walks = _stored(run, "joint")
    cdf = pd.read_csv(RUNS / run / "cdf.csv")
    typical = sorted(walks, key=badness)[len(walks) // 2]
    title = "The median real walk, with nothing surveyed"
    plan = partial(maps.draw_floor_plan, score=typical.score, title=title)
    pictures = [
        Plot("real-walk", title, plan, maps.PLAN_SIZE),
        _by_metric("real-walks", "Error CDFs at the default range", curves.draw_cdf, cdf=cdf),
    ]
    text = (
        f"{len(walks)} walks recorded and published by the WiTraj authors "
        "(github.com/Soccerene/WiTraj), all in **one room with one placement** of the AP and three "
        f"receivers, so they are one site. {PAIRS} The default range is 20 m for `joint` and "
        "`pooled` "
        "with `learned`, and 6 m otherwise. `control` is the solver for Doppler alone on Doppler "
        "shuffled in time: its prior alone. Truth is a path marked on the floor, so the errors "
        "include the walker's own straying from it."
    )
    caveat = (
        "`learned` was trained on simulated rooms alone, and its solver's settings were chosen on "
        "them. But these walks were looked at while both were designed, and the simulated rooms' "
        "range of reverberation was set to cover this room's. The prior for a receiver beside the "
        "AP was set on this room's twin. The settings of `ridge`, and of the "
        "solver for Doppler alone, were chosen partly on these walks. `pooled` owes much of its "
        "gain to the prior that all devices are about equally far from the walker, which suits "
        "this room. So expect larger errors elsewhere."
    )
    names = ", ".join(f"`{row.metadata['labels']['walk'].removeprefix('los4m_')}`" for row in walks)
    parts = [text, pd.DataFrame(rows), caveat, *pictures, "## The walks", f"`los4m_` and: {names}."]
    write_page("real-walks", "Real walks", COMMAND, *parts)


def ablation(arguments: argparse.Namespace) -> None:
    rooms = wislat_sim.load_scenario("rooms")
    simulated = [SimulatedTrial(rooms, index) for index in range(32)]
    sites = recorded_sites(load_dataset(arguments.dataset), Detector("learned"))
    table = ablation_table(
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
    write_page("ablation", "What each measurement and prior is worth", COMMAND, text, table)


def steadiness(arguments: argparse.Namespace) -> None:
    text = (
        "`joint` on the [real walks](real-walks.md): the largest move of any position, once frames "
        "are aligned. The other kernels are OpenBLAS's and Numba's for a processor without AVX. "
        "With `ridge` the answer is the mean of random particles, so it is less steady."
    )
    table = steadiness_table(arguments.dataset)
    write_page("steadiness", "Is the answer steady?", COMMAND, text, table)


SIMULATED = {"scenarios": scenarios, "dependence": dependence, "plans": plans}
RECORDED = {"real-walks": real_walks, "ablation": ablation, "steadiness": steadiness}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--witraj", type=Path, help="a clone of the WiTraj repository, or part of one"
    )
    parser.add_argument(
        "--rooms", type=Path, help="a folder of another simulator's walks, with dataset.yaml"
    )
    parser.add_argument("--only", nargs="+", choices=[*RECORDED, *SIMULATED], help="these pages")
    chosen = parser.parse_args()
    logging.getLogger("wislat_sim").setLevel(logging.ERROR)
    chosen.dataset = chosen.witraj and write_dataset(chosen.witraj, RUNS / "witraj")
    for page, make in ((RECORDED if chosen.dataset else {}) | SIMULATED).items():
        if page in (chosen.only or [page]):
            make(chosen)
