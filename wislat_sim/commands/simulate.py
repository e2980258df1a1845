"""`simulate`: a scenario as logs or arrays, truth and a dataset file."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.commands.real_time import check_target, play
from wislat_sim.commands.simulated_logs import (
    ARRAYS,
    FORMATS,
    card_settings,
    format_faults,
    formats_of,
    simulated_logs,
)
from wislat_sim.commands.solve import KNOWN_KEYS
from wislat_sim.commands.study import load_with, refuse_grid, scenario_command
from wislat_sim.commands.training_data import write_training_data
from wislat_sim.core.errors import InputError, nearest, require
from wislat_sim.files.floor import Floor
from wislat_sim.files.folder import Folder, output_folder
from wislat_sim.files.model import Document, Faults
from wislat_sim.radios.tones import channel_hz
from wislat_sim.report import maps, signals
from wislat_sim.report.page import Plot, write_report
from wislat_sim.report.solution_folder import doppler_table
from wislat_sim.report.tables import write_frame
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.progress import progress
from wislat_sim.runs.simulated import scene_doppler
from wislat_sim.simulation.channel import model_doppler
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene, load_scenario
from wislat_sim.simulation.scenario.faults import material_warnings
from wislat_sim.simulation.scenario.variation import layout_scenario


def simulate(
    scenario: str | Path | Scenario,
    *,
    out: str | Path,
    trials: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    real_time: bool = False,
    format: str | None = None,
    to: str | None = None,
    jobs: int | None = None,
) -> Path:
    """Write the walks that `sweep` would solve, and return the path of their dataset file.

    Args:
        scenario, trials, seed, settings: as for `sweep`.
        out: the folder to write.
        real_time: write all else first, and then let the logs grow at the pace of the walk. There
            is one walk unless you ask for more, which then follow one another.
        format: a card's logs, such as "picoscenes"; the receivers then have that card's
            subcarriers and antennas. None: that of each receiver's card, or .npz arrays for
            subcarriers that it cannot hold. With "hdf5" it writes training data for `open_walks`,
            and returns the path of walks.csv.
        jobs: worker processes for "hdf5". None: one per core.
        to: in real time, also send to udp://HOST:PORT, or with "pty" to pseudo-terminals.
    """
    real_time = real_time or to is not None
    check_target(to)
    if real_time and trials is None and "trials" not in (settings or {}):
        trials = 1
    loaded = load_with(scenario, settings, trials=trials, seed=seed)
    kind = format and format.lower()
    kinds = (*FORMATS, "hdf5")
    require(kind in (None, *kinds), f"--format: unknown '{kind}'. {nearest(str(kind), kinds)}")
    options = {"settings": settings, "format": kind, "out": out, "real_time": real_time, "to": to}
    command = scenario_command("simulate", scenario, loaded, **options)
    if kind == "hdf5":
        require(not real_time, "--real-time writes a card's logs, so --format hdf5 cannot apply")
        return write_training_data(loaded, out, jobs, command)
    require(jobs in (None, 1), "--jobs: only --format hdf5 is written in parallel")
    refuse_grid(loaded, "simulate")
    Document(loaded.name, {}).refuse(_dataset_faults(loaded, kind, real_time))
    if kind and kind not in ARRAYS:
        loaded = load_scenario(loaded, card_settings(layout_scenario(loaded, 0), kind))
    with output_folder(out, "simulation") as folder:
        folder.claim(["dataset.yaml", "report.html"])
        folder.discard("dataset.yaml")
        for playback in _write_dataset(loaded, kind, real_time, folder, command):
            playback(to)
    return Path(out) / "dataset.yaml"


def _dataset_faults(scenario: Scenario, kind: str | None, real_time: bool) -> Faults:
    """What a dataset or its logs have no place for."""
    shared = ["radio.carrier_ghz", "solver.max_range_m"]
    shared += ["radio.bandwidth_mhz"] * (kind not in (None, *ARRAYS))
    first = layout_scenario(scenario, 0)
    for layout, trials in enumerate(scenario.sites()):
        drawn = layout_scenario(scenario, layout)
        for key in (key for key in shared if attrgetter(key)(drawn) != attrgetter(key)(first)):
            yield "vary", f"{key} differs between layouts; choose one value with --set {key}=VALUE"
        yield from format_faults(drawn, kind, real_time)
        if "start" in drawn.solver.given:
            starts_m = [draw_scene(scenario, trial).marked_m[0] for trial in trials]
            if not np.allclose(starts_m, starts_m[0]):
                cause = "a dataset holds one `start` for each site, and these walks have several"
                yield "solver.given", f"{cause}; use --set walks_per_layout=1"


def _write_dataset(
    scenario: Scenario, kind: str | None, real_time: bool, folder: Folder, command: str
) -> list[Callable[[str | None], None]]:
    """In real time, the logs are left empty, and each walk's function lets them grow."""
    first = draw_scene(scenario, 0)
    floor = _floor(first.scenario) if scenario.floor or first.known().floor else None
    if floor:
        folder.write_yaml("floor.yaml", floor.stated())
    sites: dict[int, dict[str, Any]] = {}
    warnings: dict[str, None] = {}
    playbacks: list[Callable[[str | None], None]] = []
    with progress("Walks", scenario.trials) as advance:
        for scene in map(partial(draw_scene, scenario), range(scenario.trials)):
            warnings |= dict.fromkeys(material_warnings(scene.scenario))
            site = sites.setdefault(scene.site, _site(scene, floor))
            inner = folder.inner(site["name"], "simulation")
            walk, logs = _write_walk(scene, kind, inner, real_time)
            site["walks"].append(walk)
            if real_time:
                playbacks.append(partial(play, [folder.path / log for log in walk["logs"]], logs))
            advance()
    carrier_ghz = first.scenario.radio.carrier_ghz
    # It is moved by 1 kHz if a dataset would take it for a channel's number.
    is_channel = carrier_ghz == int(carrier_ghz) and channel_hz(int(carrier_ghz)) is not None
    dataset = {
        "format": 1,
        "name": scenario.name,
        "carrier_ghz": carrier_ghz + 1e-6 * is_channel,
        "max_range_m": first.scenario.solver.max_range_m,
        "detector": scenario.detector,
        **scenario.model_dump(mode="json", exclude_defaults=True, include={"tuning"}),
        "sites": list(sites.values()),
    }
    folder.write_yaml("dataset.yaml", dataset)
    page = {"trials": scenario.trials, "sites": len(sites), "plots": _plots(first, real_time)}
    write_report(folder, "simulation.html", scenario.name, command, warnings=warnings, **page)
    return playbacks


def _floor(scenario: Scenario) -> Floor:
    """Its floor plan, with an entry for each log."""
    return Floor(**scenario.drawn_floor.stated() | {"receivers_m": scenario.placed_m})


def _site(scene: Scene, shared: Floor | None) -> dict[str, Any]:
    """A dataset's site without its walks. `shared` is the plan in floor.yaml."""
    given = scene.known().as_given()
    known = {key: given[key] for key in KNOWN_KEYS if given[key] is not None}
    known = {key: np.ma.masked_invalid(value).tolist() for key, value in known.items()}
    if "receivers_m" in known:
        known["receivers_m"] = [None if None in row else row for row in known["receivers_m"]]
    if "floor" in scene.scenario.solver.given:
        floor = _floor(scene.scenario)
        known["floor"] = "floor.yaml" if floor == shared else floor.stated()
    receivers_m = (scene.receivers_m + given["ap_m"]).tolist()
    site = {"name": f"layout-{scene.site:03d}", "receivers_m": receivers_m}
    return site | ({"known": known} if known else {}) | {"walks": []}


def _write_walk(
    scene: Scene, kind: str | None, site: Folder, empty: bool
) -> tuple[dict[str, Any], list[Any]]:
    """A dataset's walk, and its logs. If `empty`, their files hold no records yet."""
    name = f"walk-{scene.trial:03d}"
    if errors := scene.scenario.doppler_only:
        logs, files = [], [f"{name}-doppler.csv"]
        write_frame(site, files[0], doppler_table(model_doppler(scene, errors)))
    else:
        logs = simulated_logs(scene, formats_of(scene.scenario, kind))
        files = [f"{name}-{m + 1}{log.suffix}" for m, log in enumerate(logs)]
    for file, log in zip(files, logs):
        site.write(file, log.header if empty else log.write)
    for person in range(1 + len(scene.scenario.other_walkers)):
        truth = scene.truth(float(logs[0].sent_s[0]) if logs else 0.0, person)
        table = pd.DataFrame(truth.track_m + scene.known().ap_m, columns=["x_m", "y_m"])
        if truth.time_s is not None:
            table.insert(0, "t_s", truth.time_s)
        file = f"{name}-walker-{person + 1}.csv" if person else f"{name}.csv"
        write_frame(site, file, table.round(6))
    paths = [f"{site.path.name}/{file}" for file in (*files, f"{name}.csv")]
    return {"name": name, "logs": paths[:-1], "truth": paths[-1]}, logs


def _plots(scene: Scene, plan_only: bool) -> list[Plot]:
    places = maps.unpaired(scene.people[0].position_m, scene.layout.receivers_m[:, :2])
    caption = "The walls, the walk and the devices."
    plots = [maps.plan_plot("floor-plan", caption, places, floor=scene.scenario.drawn_floor)]
    if not plan_only:
        with suppress(InputError):  # logs too poor to detect in are still worth writing
            doppler, _ = scene_doppler(scene, Detector(scene.scenario.detector))
            plots.append(signals.doppler_plot("doppler", "Its Doppler.", doppler))
    return plots
