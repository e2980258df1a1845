"""`plan`: where to put the receivers and how to walk, checked by Monte Carlo."""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.commands.line import command_line
from wislat_sim.commands.study import load_with, prepare_sweep, refuse_grid, run_study
from wislat_sim.core.errors import InputError
from wislat_sim.core.geometry import arc_length
from wislat_sim.evaluation.distribution import FEWEST_TRIALS, difference
from wislat_sim.evaluation.score import METRICS
from wislat_sim.files.floor import FloorChoice
from wislat_sim.files.folder import Folder, output_folder
from wislat_sim.report import curves, maps
from wislat_sim.report.page import Plot, write_report
from wislat_sim.report.tables import TextTable, metres, write_frame
from wislat_sim.runs.progress import counted
from wislat_sim.runs.summary import Tables
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.simulation.scenario import Scenario
from wislat_sim.simulation.scenario.faults import material_warnings
from wislat_sim.simulation.scenario.variation import layout_scenario
from wislat_sim.studies.plan.design import CLEARANCES_M, Design, WhiteNoise, improve

HEADINGS = {
    "design": "design",
    "p50_track_m": "track median (m)",
    "p50_receiver_m": "receiver median (m)",
    "zone_right": "zone right",
    "walk_m": "walk (m)",
    "bound_track_m": "track bound (m)",
    "bound_receiver_m": "receiver bound (m)",
}
_DEFAULT_TRIALS = 24
_LONGEST_S = 300


def plan(
    scenario: str | Path | Scenario,
    *,
    trials: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: str | Path | None = None,
    floor: FloorChoice | None = None,
) -> pd.DataFrame:
    """The bound and simulated error of a scenario's first layout and walk, and of two better ones.

    Args:
        scenario: a file, a built-in name, or a loaded scenario.
        trials: simulated walks for each design. None: the scenario's, up to 24.
        settings: values by dotted key, such as {"receivers.count": 3}.
        jobs: worker processes. None: one per core.
        out: the folder for the tables, advised.yaml and the report. None: write nothing.
        floor: a floor plan's file or its keys, for the scenario's `floor`. The receivers that it
            places stay there. If it has zones, the others are placed to serve them.

    Returns:
        The table of plan.csv. Its `attrs` hold the "answer" in words and the "advised" scenario.
    """
    loaded = load_with(scenario, settings, trials=trials, floor=floor)
    refuse_grid(loaded, "plan")
    trials = trials or min(loaded.trials, _DEFAULT_TRIALS)
    given = Design.of(loaded)
    if given.time_s[-1] > _LONGEST_S:
        raise InputError(
            f"{loaded.name}: walk: takes {given.time_s[-1]:.0f} s; plan a calibration walk of at "
            f"most {_LONGEST_S} s"
        )
    with nullcontext() if out is None else output_folder(out, "plan") as folder:
        if folder:
            folder.claim(["plan.csv", "plan.json", "advised.yaml", "report.html"])
        receivers = layout_scenario(loaded, 0).receivers
        reach_m = (0.0, np.inf) if receivers.positions_m else receivers.distance_m
        designs = {"as given": given}
        runs = {"as given": _simulated(given, trials, jobs)}
        noise = WhiteNoise.of([row.metadata for row in runs["as given"].first["joint"].rows])
        searches = {"better layout": False} if given.movable.any() else {}
        if not given.plan.zones:  # else the walk stands for those that the zones will see
            searches["better layout and walk"] = True
        for name, move_walk in searches.items():
            choices = [(move_walk, clearance_m) for clearance_m in CLEARANCES_M]
            search = partial(improve, given, noise, reach_m)
            found = LocalWorkers(jobs, len(choices)).in_order(search, choices, lambda: None)
            designs[name] = _shortlisted(found, max(trials // 3, 1), jobs)
            runs[name] = _simulated(designs[name], trials, jobs)
        rows = [_row(name, designs[name], runs[name], noise) for name in designs]
        table = pd.DataFrame(rows).round(4)
        total = table["p50_track_m"] + table["p50_receiver_m"]
        best = table.loc[total.idxmin() if total.min() < 0.95 * total[0] else 0]
        answer = _answer(table.iloc[0], best, runs)
        table.attrs = {"answer": answer, "advised": designs[best["design"]].scenario}
        if folder:
            source = loaded.name if isinstance(scenario, Scenario) else scenario
            options = {"trials": trials, "floor": floor, "settings": settings, "out": out}
            command = command_line("plan", source, **options)
            _write(folder, table, designs, runs, noise, command)
    return table


def _simulated(design: Design, trials: int, jobs: int | None, seed: int | None = None) -> Tables:
    return run_study(prepare_sweep(design.scenario, trials, seed, ["joint"]), jobs)


def _shortlisted(designs: list[Design], trials: int, jobs: int | None) -> Design:
    """The design that does best in a few trials, with another seed than those that confirm it."""

    def error_m(design: Design) -> float:
        run = _simulated(design, trials, jobs, design.scenario.seed ^ 1)
        return float(run.summary[["p50_m", "p75_m"]].to_numpy().sum())

    return min(designs, key=error_m) if len(designs) > 1 else designs[0]


def _row(name: str, design: Design, run: Tables, noise: WhiteNoise) -> dict[str, Any]:
    track = run.summary.iloc[0]
    row = {"design": name, "walk_m": arc_length(design.track_m)[-1], "trials": track["trials"]}
    for found, bound_m in zip(run.summary.to_dict("records"), design.bound(noise).rms_m):
        row[f"bound_{found['metric']}_m"] = bound_m
        for key in ("p50", "p50_low", "p50_high", "p90"):
            row[f"{key}_{found['metric']}_m"] = found[f"{key}_m"]
    return row | track.filter(["zone_right"]).to_dict()


def _answer(given: pd.Series, best: pd.Series, runs: dict[str, Tables]) -> str:
    """The advice is firm only if a median is lower beyond doubt, on the same walkers."""
    name = best["design"]
    groups = [runs[design].first["joint"] for design in (given["design"], name)]
    gaps = [difference(*(one.median({"metric": m}) for one in groups)) for m in METRICS]
    if any(gap["resolved"] and gap["difference_m"] < 0 for gap in gaps):
        advice = f"Use the {name}."
    elif best["trials"] < FEWEST_TRIALS:
        advice = f"Too few walks for advice: raise --trials to {FEWEST_TRIALS} or more."
    elif name == given["design"]:
        advice = "Keep the layout and walk as given: none beat them by 5%."
    else:
        advice = f"The {name} may help, but the difference is not resolved; raise --trials."
    medians = {
        row["design"]: f"{metres(row['p50_track_m'])} / {metres(row['p50_receiver_m'])}"
        for row in (best, given)
    }
    figures = "; ".join(f"{design}, {text}" for design, text in medians.items())
    walks = counted(best["trials"], "simulated walk")
    return f"{advice} Median errors of the track / receivers in {walks}: {figures}."


def _write(
    folder: Folder,
    table: pd.DataFrame,
    designs: dict[str, Design],
    runs: dict[str, Tables],
    noise: WhiteNoise,
    command: str,
) -> None:
    advised = table.attrs["advised"]
    write_frame(folder, "plan.csv", table)
    keys = advised.model_dump(mode="json", exclude_none=True, exclude={"tuning"})
    tuning = advised.model_dump(mode="json", exclude_defaults=True, include={"tuning"})
    folder.write_yaml("advised.yaml", keys | tuning)
    placed: Any = {"walk": True, "receivers": {"positions_m"}}
    places = {k: one.scenario.model_dump(mode="json", include=placed) for k, one in designs.items()}
    record = {"format": 1, "answer": table.attrs["answer"], "noise_hz": noise.doppler_error_hz}
    folder.write_json("plan.json", record | {"noise": noise._asdict(), "designs": places})
    noise_hz = max(noise.doppler_error_hz, 1e-3)
    drifts = {name: design.drift_map(noise_hz) for name, design in designs.items()}
    least_m = np.nanmin(list(drifts.values()))
    plans = []
    for k, (name, design) in enumerate(designs.items(), 1):
        drawn = maps.unpaired(design.track_m, design.devices_m[1:]), design.scenario.drawn_floor
        drift = drifts[name], least_m
        plans.append(maps.plan_plot(f"map-{k}", f"{name.capitalize()}.", *drawn, drift=drift))
    cdf = pd.concat([run.cdf.assign(design=name) for name, run in runs.items()], ignore_index=True)
    draw = partial(curves.plot_cdf, cdf, hue="design")
    write_report(
        folder,
        "plan.html",
        f"Plan for {advised.name}",
        command,
        answer=table.attrs["answer"],
        errors=TextTable.of(table, HEADINGS),
        noise=noise,
        designs=designs,
        maps=plans,
        cdfs=[Plot.of(f"cdf-{m}", f"{m.title()} error.", partial(draw, m)) for m in METRICS],
        warnings=list(material_warnings(advised)),
    )
