"""Regenerate the accuracy tables and figures in results/. It takes about a quarter of an hour on two cores.

Without --witraj, the pages that need the real walks are left as they are. Runs are kept in
out/results, so a second call resumes; delete that folder after changing the code.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import wislat_sim
from experiments.ablation import ablation_table
from experiments.output import side_by_side, write_page
from experiments.witraj import write_dataset
from wislat_sim.commands.plan import HEADINGS
from wislat_sim.evaluation.score import METRICS
from wislat_sim.report import curves, maps
from wislat_sim.report.page import Plot
from wislat_sim.runs.store import open_store
from wislat_sim.runs.summary import badness

COMMAND = "python -m experiments.results --witraj PATH"
RUNS = Path("out/results")
PAIRS = "Each figure is track / receivers."


def _panels(figure: Figure, draws: list[Any]) -> None:
    for part, draw in zip(figure.subfigures(1, len(draws)), draws):
        draw(part)


def _by_metric(name: str, caption: str, draw: Any, **arguments: Any) -> Plot:
    draws = [partial(draw, metric=metric, **arguments) for metric in METRICS]
    return Plot(name, caption, partial(_panels, draws=draws), (9.0, 3.5))


def paper_study(_: Path | None) -> None:
    settings = {
        "walk.shape": ["circle", "square", "triangle"],
        "walk.walkers": 3,
        "walks_per_layout": 45,
    }
    methods = ["coarse", "paper", "averaged", "joint", "pooled"]
    summary = wislat_sim.sweep(
        "circle", trials=45, methods=methods, settings=settings, out=RUNS / "paper-study"
    )
    table = pd.DataFrame(side_by_side(summary))
    table.insert(1, "published (m)", ["1.02 / 1.30", "0.68 / 1.07", "receivers: mean 0.45", "", ""])
    text = (
        "Three shapes, three walkers and five repeats on one layout of four receivers. **Ours "
        "is simulated**, because "
        "the paper's recordings are not public; the room and the layout are therefore not the "
        f"paper's. {PAIRS}"
    )
    cdf = _by_metric(
        "paper-study", "Error CDFs", curves.draw_cdf, cdf=pd.read_csv(RUNS / "paper-study/cdf.csv")
    )
    write_page("paper-study", "The paper's study", COMMAND, text, table, cdf)


def scenarios(_: Path | None) -> None:
    rows = [
        row
        for name in ("circle", "square", "triangle", "ideal")
        for row in side_by_side(wislat_sim.sweep(name), scenario=name)
    ]
    summary = wislat_sim.sweep("doppler-only", trials=500, methods=["joint"], out=RUNS / "white")
    trials = pd.read_csv(RUNS / "white/trials.csv")
    wrong = (trials["receiver_error_m"] > np.maximum(3 * trials["bound_receiver_m"], 0.5)).sum()
    bound = summary.assign(ratio=summary["rmse_m"] / summary["bound_rmse_m"])
    names = {
        "metric": "metric",
        "rmse_m": "RMSE (m)",
        "bound_rmse_m": "bound (m)",
        "ratio": "ratio",
        "coverage95": "within 95% radius",
    }
    text = (
        "`joint` on 500 trials of `doppler-only`: 1 Hz of white noise, four receivers, a new "
        "layout each time. "
        f"{wrong} ended in a wrong minimum: a median receiver error above both 0.5 m and three "
        "times the bound."
    )
    write_page(
        "scenarios",
        "The built-in scenarios",
        COMMAND,
        PAIRS,
        pd.DataFrame(rows),
        "## Against the bound",
        text,
        bound[list(names)].rename(columns=names),
    )


def dependence(_: Path | None) -> None:
    parts: list[Any] = [
        "`joint` on `circle` with one key changed, 24 trials a point; for the number of walks, "
        "`pooled` on 48. "
        "Bands are 95% intervals. The bound is for an unbiased solver on one walk, at the "
        "detector's own error; "
        "`joint` gets below it where the walkers' habits say more than the Doppler does."
    ]
    grids = {
        "impairments.snr_db": [0, 6, 12, 19, 30],
        "radio.packet_rate_hz": [50, 100, 200, 400],
        "receivers.count": [3, 4, 6, 8],
        "walks_per_layout": [1, 2, 4, 8],
    }
    for key, values in grids.items():
        method, trials = ("pooled", 48) if key == "walks_per_layout" else ("joint", 24)
        summary = wislat_sim.sweep(
            "circle", trials=trials, methods=[method], settings={f"grid.{key}": values}
        )
        table = summary.pivot(index=key, columns="metric", values=["p50_m", "bound_p50_m"])
        table.columns = [
            f"{metric} {'median' if kind == 'p50_m' else 'bound'} (m)"
            for kind, metric in table.columns
        ]
        name = key.rpartition(".")[2].replace("_", "-")
        parts += [
            _by_metric(
                f"against-{name}",
                f"Error against {key}",
                curves.draw_curve,
                summary=summary,
                key=key,
            ),
            table.reset_index().astype({key: str}),
        ]
    write_page("dependence", "Error against SNR, packet rate, receivers and walks", COMMAND, *parts)


def plans(_: Path | None) -> None:
    parts: list[Any] = [
        "`wislat-sim plan SCENARIO`: bounds, and the medians of 24 fresh simulated walks for "
        "each design."
    ]
    for name in ("witraj-twin", "doppler-only"):
        table = wislat_sim.plan(name)
        parts += [
            f"## {name}",
            table[list(HEADINGS)].rename(columns=HEADINGS),
            table.attrs["answer"],
        ]
    write_page("plans", "Does the advice lower the error?", COMMAND, *parts)


def real_walks(dataset: Path) -> None:
    methods = ["coarse", "paper", "averaged", "joint", "pooled", "control"]
    summary = wislat_sim.evaluate(dataset, methods=methods, out=RUNS / "real")
    rows = side_by_side(summary, given="nothing", range_m="6")
    rows += side_by_side(
        wislat_sim.evaluate(dataset, methods=["paper", "joint"], given=["receivers", "start"]),
        given="receivers, start",
        range_m="6",
    )
    for range_m in (5, 8, 10):
        rows += side_by_side(
            wislat_sim.evaluate(dataset, methods=["paper", "joint"], max_range_m=range_m),
            given="nothing",
            range_m=str(range_m),
        )
    with open_store(RUNS / "real", write=False) as store:
        found = {method: list(store.rows(0, method, 10**6)) for method in ("joint", "pooled")}
    by_site = pd.DataFrame(
        {"site": site, "walks": len(own), "method": method}
        | {
            f"{m} median (m)": np.median(np.concatenate([row.score.errors_m(m) for row in own]))
            for m in METRICS
        }
        for site in sorted({row.facts["labels"]["site"] for row in found["joint"]})
        for method in found
        if (own := [row for row in found[method] if row.facts["labels"]["site"] == site])
    )
    cdf = pd.read_csv(RUNS / "real/cdf.csv")
    typical = sorted(found["joint"], key=badness)[len(found["joint"]) // 2]
    draws = [
        partial(
            maps.draw_floor_plan,
            score=typical.score,
            title="The median real walk, with nothing surveyed",
        ),
        partial(
            curves.draw_cdf,
            cdf=cdf[cdf["method"].isin(["paper", "joint", "pooled", "control"])],
            metric="receiver",
        ),
    ]
    text = (
        f"{summary['trials'][0]} walks recorded and published by the WiTraj authors "
        "(github.com/Soccerene/WiTraj), "
        f"with three receivers. {PAIRS} `control` is `joint` on Doppler shuffled in time: the "
        "prior alone. "
        "The walk reaches 5.04 m from the AP, so a range of 5 m is slightly too small."
    )
    caveat = (
        "The detector's and the solver's constants were chosen on simulated rooms and on these "
        "walks, keeping only "
        "changes that held in the corridor and in the other rooms alike. No site was fully "
        "held out, so these figures "
        "are optimistic; the [twin](twin.md) shows what the same layout gives in rooms that "
        "played no part."
    )
    picture = Plot(
        "real-walks",
        "A real walk and the receivers' error CDFs",
        partial(_panels, draws=draws),
        (10.0, 4.8),
    )
    write_page(
        "real-walks",
        "Real walks",
        COMMAND,
        text,
        pd.DataFrame(rows).rename(columns={"range_m": "range (m)"}),
        picture,
        "## By site",
        caveat,
        by_site,
    )


def ablation(dataset: Path) -> None:
    text = (
        "Median errors on the real walks with one thing taken out. Numbers are those of the "
        "[corrections to the paper](../docs/solvers.md#corrections-to-the-paper). The finer "
        "candidates leave the "
        "alternation little to do, so 3 and 4 are measured without them. With 24 walks, "
        "differences under about 20% "
        "are within chance. Alignment (1) matters little here only because the reported frame "
        "happens to be the "
        "surveyed one."
    )
    write_page(
        "ablation",
        "What each correction and addition is worth",
        COMMAND,
        text,
        ablation_table(dataset),
    )


SIMULATED = {
    "scenarios": scenarios,
    "paper-study": paper_study,
    "dependence": dependence,
    "plans": plans,
}
RECORDED = {"real-walks": real_walks, "ablation": ablation}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--witraj", type=Path, help="a clone of github.com/Soccerene/WiTraj, or part of one"
    )
    parser.add_argument(
        "--only", nargs="+", choices=[*RECORDED, *SIMULATED], help="make only these pages"
    )
    arguments = parser.parse_args()
    walks = arguments.witraj and write_dataset(arguments.witraj, RUNS / "witraj")
    for page, make in ((RECORDED if walks else {}) | SIMULATED).items():
        if page in (arguments.only or [page]):
            make(walks)
