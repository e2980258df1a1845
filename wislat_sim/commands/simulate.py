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
    card_settings,
    formats_of,
    simulated_logs,
    write_arrays,
)
from wislat_sim.commands.solve import KNOWN_KEYS
from wislat_sim.commands.study import load_with, refuse_grid, scenario_command
from wislat_sim.commands.training_data import write_training_data
from wislat_sim.core.errors import InputError
from wislat_sim.files.floor import Floor
from wislat_sim.files.folder import Folder, output_folder
from wislat_sim.radios.tones import channel_hz
from wislat_sim.report import maps, signals
from wislat_sim.report.page import Page, Plot, Section, write_report
from wislat_sim.report.solution_folder import doppler_table
from wislat_sim.report.tables import write_frame
from wislat_sim.runs.methods import choose_detector
from wislat_sim.runs.progress import progress
from wislat_sim.runs.simulated import scene_doppler
from wislat_sim.simulation.channel import model_doppler
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene, load_scenario
from wislat_sim.simulation.scenario.faults import material_warnings
from wislat_sim.simulation.scenario.variation import layout_scenario

#: A dataset has one value of each of these for all its sites.
_SHARED_KEYS = ("radio.carrier_ghz", "solver.max_range_m")
#: In real time, a function for each walk that lets its logs grow, and takes `to`.
_Playbacks = list[Callable[[str | None], None]] | None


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
    if kind == "hdf5":
        if real_time:
            raise InputError("--real-time writes a card's logs, so --format hdf5 cannot apply")
        command = scenario_command(
            "simulate", scenario, loaded, settings=settings, format=kind, out=out
        )
        return write_training_data(loaded, out, jobs, command)
    if jobs not in (None, 1):
        raise InputError("--jobs: only --format hdf5 is written in parallel")
    refuse_grid(loaded, "simulate")
    if kind is not None:
        loaded = load_scenario(loaded, card_settings(loaded, kind))
    elif loaded.doppler_only is None:
        for own in sorted(set(formats_of(loaded, None)) - {"intel5300"}):
            card_settings(loaded, own)  # refuses a channel that its logs cannot hold
    _check_dataset_holds(loaded, kind, real_time)
    first = draw_scene(loaded, 0)
    options = {"settings": settings, "format": kind, "out": out, "real_time": real_time, "to": to}
    command = scenario_command("simulate", scenario, loaded, **options)
    playbacks: _Playbacks = [] if real_time else None
    with output_folder(out, "simulation") as folder:
        folder.claim(["dataset.yaml", "report.html"])
        folder.discard("dataset.yaml")
        floor = _floor(first.scenario) if loaded.floor or first.known().floor else None
        if floor:
            folder.write_yaml("floor.yaml", floor.stated())
        sites, warnings = _write_walks(loaded, kind, folder, playbacks, floor)
        dataset = {
            "format": 1,
            "name": loaded.name,
            "carrier_ghz": _unlike_a_channel(first.scenario.radio.carrier_ghz),
            "max_range_m": first.scenario.solver.max_range_m,
            "detector": loaded.detector,
            **loaded.model_dump(mode="json", exclude_defaults=True, include={"tuning"}),
            "sites": sites,
        }
        folder.write_yaml("dataset.yaml", dataset)
        answer = (
            f"{loaded.trials} simulated walks at {len(sites)} sites are listed in dataset.yaml."
        )
        sections = [Section("The first walk", plots=_plots(first, real_time))]
        write_report(folder, Page(loaded.name, answer, command, sections, warnings))
        for playback in playbacks or ():
            playback(to)
    return Path(out) / "dataset.yaml"


def _unlike_a_channel(carrier_ghz: float) -> float:
    """The carrier, moved by 1 kHz if a dataset would take it for a channel's number."""
    is_channel = carrier_ghz == int(carrier_ghz) and channel_hz(int(carrier_ghz))
    return carrier_ghz + 1e-6 if is_channel else carrier_ghz


def _check_dataset_holds(scenario: Scenario, kind: str | None, real_time: bool) -> None:
    """Refuse, before anything is written, what a dataset or its logs have no place for."""
    first = layout_scenario(scenario, 0)
    for layout, trial in enumerate(range(0, scenario.trials, scenario.walks_per_layout)):
        drawn = layout_scenario(scenario, layout)
        for key in _SHARED_KEYS:
            if attrgetter(key)(drawn) != attrgetter(key)(first):
                raise InputError(
                    f"{scenario.name}: vary: {key} differs between layouts, and a dataset holds "
                    f"one value; choose it with --set {key}=VALUE"
                )
        writes_logs = drawn.doppler_only is None and formats_of(drawn, kind)[0] not in ARRAYS
        if real_time and not writes_logs:
            raise InputError(
                f"{scenario.name}: --real-time writes a card's logs, and this scenario gives "
                + ("`doppler_only`" if drawn.doppler_only else "arrays; choose a card's --format")
            )
        if writes_logs and not drawn.impairments.quantise:
            raise InputError(
                f"{scenario.name}: impairments.quantise: logs hold 8-bit CSI, so it must be true "
                "to write them"
            )
        walks = range(trial, min(trial + scenario.walks_per_layout, scenario.trials))
        if "start" in drawn.solver.given and len(walks) > 1:
            starts_m = [draw_scene(scenario, walk).marked_m[0] for walk in walks]
            if not np.allclose(starts_m, starts_m[0]):
                raise InputError(
                    f"{scenario.name}: solver.given: a dataset holds one `start` for each site, "
                    "and these walks start in several places; use --set walks_per_layout=1"
                )


def _floor(scenario: Scenario) -> Floor:
    """Its floor plan, with an entry for each log."""
    return Floor(**scenario.drawn_floor.stated() | {"receivers_m": scenario.placed_m})


def _given(scene: Scene, shared: Floor | None) -> dict[str, Any]:
    """A site's `known`. `shared` is the plan in floor.yaml."""
    given = scene.known().as_given()
    known = {key: given[key] for key in KNOWN_KEYS if given[key] is not None}
    known = {key: np.ma.masked_invalid(value).tolist() for key, value in known.items()}
    if "receivers_m" in known:
        known["receivers_m"] = [None if None in row else row for row in known["receivers_m"]]
    if "floor" in scene.scenario.solver.given:
        floor = _floor(scene.scenario)
        known["floor"] = "floor.yaml" if floor == shared else floor.stated()
    return {"known": known} if known else {}


def _write_walks(
    scenario: Scenario, kind: str | None, folder: Folder, playbacks: _Playbacks, floor: Floor | None
) -> tuple[list[dict[str, Any]], list[str]]:
    """The dataset's sites, and the warnings."""
    sites: dict[str, dict[str, Any]] = {}
    warnings: dict[str, None] = {}
    with progress("Walks", scenario.trials) as advance:
        for trial in range(scenario.trials):
            scene = draw_scene(scenario, trial)
            name = f"layout-{scene.site:03d}"
            warnings |= dict.fromkeys(material_warnings(scene.scenario))
            receivers_m = scene.receivers_m + scene.known().ap_m
            new = {"name": name, "receivers_m": receivers_m.tolist(), **_given(scene, floor)}
            site = sites.setdefault(name, new | {"walks": []})
            site["walks"].append(
                _write_walk(scene, kind, folder.inner(name, "simulation"), playbacks)
            )
            advance()
    return list(sites.values()), list(warnings)


def _write_walk(
    scene: Scene, kind: str | None, site: Folder, playbacks: _Playbacks
) -> dict[str, Any]:
    """With a list of playbacks, the logs are left empty, and the walk is added to it."""
    name = f"walk-{scene.trial:03d}"
    kinds = formats_of(scene.scenario, kind)
    first_packet_s = 0.0
    if scene.scenario.doppler_only is not None:
        doppler = model_doppler(scene, scene.scenario.doppler_only)
        files = [f"{name}-doppler.csv"]
        write_frame(site, files[0], doppler_table(doppler))
    elif kinds[0] in ARRAYS:
        files, first_packet_s = write_arrays(scene, kinds[0], site, name)
    else:
        logs = simulated_logs(scene, kinds)
        first_packet_s = float(logs[0].sent_s[0])
        files = [f"{name}-{m + 1}{log.suffix}" for m, log in enumerate(logs)]
        for file, log in zip(files, logs):
            site.write(file, log.write if playbacks is None else log.header)
        if playbacks is not None:
            playbacks.append(partial(play, [site.path / file for file in files], logs))
    for person in range(1 + len(scene.scenario.other_walkers)):
        truth = scene.truth(first_packet_s, person)
        table = pd.DataFrame(truth.track_m + scene.known().ap_m, columns=["x_m", "y_m"])
        if truth.time_s is not None:
            table.insert(0, "t_s", truth.time_s)
        file = f"{name}-walker-{person + 1}.csv" if person else f"{name}.csv"
        write_frame(site, file, table.round(6))
    return {
        "name": name,
        "logs": [f"{site.path.name}/{file}" for file in files],
        "truth": f"{site.path.name}/{name}.csv",
    }


def _plots(scene: Scene, plan_only: bool) -> list[Plot]:
    places = maps.unpaired(scene.people[0].position_m, scene.layout.receivers_m[:, :2])
    caption = "The walls, the walk and the devices."
    plots = [maps.plan_plot("floor-plan", caption, places, floor=scene.scenario.drawn_floor)]
    if not plan_only:
        with suppress(InputError):  # logs too poor to detect in are still worth writing
            doppler, _ = scene_doppler(scene, choose_detector(scene.scenario.detector))
            plots.append(signals.doppler_plot("doppler", "Its Doppler.", doppler))
    return plots
