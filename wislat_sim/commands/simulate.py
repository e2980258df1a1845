"""`simulate`: a scenario as Intel 5300 logs, truth and a dataset file."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from wislat_sim.channel import model_doppler, record
from wislat_sim.commands.line import command_line
from wislat_sim.data import Capture, Truth
from wislat_sim.doppler import detect
from wislat_sim.errors import InputError
from wislat_sim.evaluation.score import Score
from wislat_sim.files.folder import Folder, output_folder
from wislat_sim.intel5300 import to_link, write_log
from wislat_sim.report import maps
from wislat_sim.report.page import Page, Plot, Section, write_report
from wislat_sim.report.run_folder import PLAN_SIZE, write_frame
from wislat_sim.report.solution_folder import doppler_table
from wislat_sim.runs.progress import progress
from wislat_sim.scenario import Scenario, Scene, draw_scene, load_scenario


def simulate(
    scenario: str | Path | Scenario,
    *,
    out: str | Path,
    trials: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write the walks that `sweep` would solve, and return the path of their dataset file."""
    numbers = {
        key: value for key, value in (("trials", trials), ("seed", seed)) if value is not None
    }
    loaded = load_scenario(scenario, {**(settings or {}), **numbers})
    if loaded.grid:
        raise InputError(
            f"{loaded.name}: grid: one dataset holds one setting; choose it with --set "
            f"{next(iter(loaded.grid))}=VALUE"
        )
    if not loaded.impairments.quantise and loaded.doppler_only is None:
        raise InputError(
            f"{loaded.name}: impairments.quantise: logs hold 8-bit CSI, so it must be true to "
            "write them"
        )
    source = loaded.name if isinstance(scenario, Scenario) else scenario
    command = command_line(
        "simulate",
        source,
        trials=loaded.trials,
        seed=loaded.seed,
        set=dict(settings or {}),
        out=out,
    )
    sites: dict[str, dict[str, Any]] = {}
    with output_folder(out, "simulation") as folder, progress("Walks", loaded.trials) as advance:
        folder.claim(["dataset.yaml", "report.html"])
        folder.discard("dataset.yaml")
        for trial in range(loaded.trials):
            scene = draw_scene(loaded, trial)
            name = f"layout-{trial // loaded.walks_per_layout:03d}"
            site = sites.setdefault(
                name,
                {
                    "name": name,
                    "receivers_m": scene.receivers_m.tolist(),
                    **_given(scene),
                    "walks": [],
                },
            )
            site["walks"].append(_write_walk(scene, folder.inner(name, "simulation")))
            advance()
        dataset = {"format": 1, "name": loaded.name, "carrier_ghz": loaded.radio.carrier_ghz}
        dataset |= {
            "max_range_m": loaded.solver.max_range_m,
            "detector": loaded.detector,
            **loaded.model_dump(mode="json", exclude_defaults=True, include={"tuning"}),
            "sites": list(sites.values()),
        }
        folder.write(
            "dataset.yaml",
            yaml.safe_dump(dataset, sort_keys=False, default_flow_style=None, allow_unicode=True),
        )
        answer = (
            f"{loaded.trials} simulated walks at {len(sites)} sites are listed in dataset.yaml."
        )
        write_report(
            folder,
            Page(
                loaded.name,
                answer,
                command,
                [Section("The first walk", plots=_plots(draw_scene(loaded, 0)))],
            ),
        )
    return Path(out) / "dataset.yaml"


def _given(scene: Scene) -> dict[str, Any]:
    keys = ("receivers_m", "start_m", "heights_m", "bearings_deg")
    known = {
        key: value.tolist() for key in keys if (value := getattr(scene.known(), key)) is not None
    }
    return {"known": known} if known else {}


def _write_walk(scene: Scene, site: Folder) -> dict[str, Any]:
    name = f"walk-{scene.trial:03d}"
    first_packet_s = 0.0
    if scene.scenario.doppler_only is None:
        logs, first_packet_s = record(scene)
        files = [f"{name}-{m + 1}.dat" for m in range(len(logs))]
        for file, log in zip(files, logs):
            site.write(file, partial(write_log, log))
    else:
        doppler = model_doppler(scene, scene.scenario.doppler_only)
        files = [f"{name}-doppler.csv"]
        write_frame(site, files[0], doppler_table(doppler))
    write_frame(site, f"{name}.csv", _truth_table(scene.truth(first_packet_s)))
    return {
        "name": name,
        "logs": [f"{site.path.name}/{file}" for file in files],
        "truth": f"{site.path.name}/{name}.csv",
    }


def _truth_table(truth: Truth) -> pd.DataFrame:
    table = pd.DataFrame(truth.track_m, columns=["x_m", "y_m"])
    if truth.time_s is not None:
        table.insert(0, "t_s", truth.time_s)
    return table.round(6)


def _plots(scene: Scene) -> list[Plot]:
    walked = scene.people[0].position_m - scene.layout.ap_m[:2]
    pairs = Score(
        *(
            np.pad(points, ((0, 0), (2, 1)), constant_values=np.nan)
            for points in (walked, scene.receivers_m)
        )
    )
    plots = [
        Plot(
            "floor-plan",
            "The walk and the devices.",
            partial(maps.draw_floor_plan, score=pairs),
            PLAN_SIZE,
        )
    ]
    errors = scene.scenario.doppler_only
    try:
        doppler = (
            model_doppler(scene, errors)
            if errors
            else detect(Capture(tuple(map(to_link, record(scene)[0]))))
        )
    except InputError:  # logs too poor to detect in are still worth writing
        return plots
    return [
        *plots,
        Plot(
            "doppler",
            "Its Doppler.",
            partial(maps.draw_doppler, doppler=doppler),
            maps.doppler_size(doppler),
        ),
    ]
