"""`simulate --format hdf5`: labelled walks, a file each, written in parallel and resumably."""

import io
import json
from collections.abc import Iterator
from functools import reduce
from itertools import islice
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.geometry import doppler_hz, excess_path_m
from wislat_sim.core.version import __version__
from wislat_sim.files.folder import Folder, csv_writer, output_folder, point_columns, write_whole
from wislat_sim.files.model import split_key
from wislat_sim.files.walks import ARRAYS, FORMAT, PADDED, SPLITS
from wislat_sim.runs.progress import logger, progress
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.simulation.channel.record import timed_record
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene, grid_points
from wislat_sim.simulation.scenario.scene import CHEST

#: The splits of ten rooms.
_TEN_ROOMS = (*SPLITS, *["train"] * 7)


class WalkFile(NamedTuple):
    """One trial of one grid point's scenario, and where it goes."""

    scenario: Scenario
    trial: int
    path: Path


def write_training_data(
    scenario: Scenario, out: str | Path, jobs: int | None, command: str
) -> Path:
    """Write the walks that the folder lacks, and return the path of the list of them all."""
    points = [point for _, point in grid_points(scenario)]
    total = scenario.trials * len(points)
    workers = LocalWorkers(jobs, total)
    keys = [*scenario.grid, *scenario.vary]
    with output_folder(out, "training data") as folder:
        _begin(folder, scenario, command)
        root = folder.path.absolute()
        left = total - sum(int(path.stem) < total for path in root.glob(f"walks/{'[0-9]' * 7}.h5"))
        logger.info("Walks left to write: %d of %d.", left, total)
        missing = (walk for walk in _files(points, root) if not walk.path.exists())
        with progress("Walks", left) as advance:
            while chunk := dict(enumerate(islice(missing, workers.chunk_size))):
                for _ in workers.map(_write_walk, chunk):
                    advance()
        header = ["walk", "file", "trial", "room", "split", "packets", *PADDED, *keys]
        rows = ([k, *_row(walk, keys)] for k, walk in enumerate(_files(points, root)))
        folder.write("walks.csv", csv_writer(header, rows))
    return Path(out) / "walks.csv"


def split_of(room: int) -> str:
    """A room's split, which more rooms never change.

    Each ten rooms but the first are shuffled, so that no split keeps step with a scenario's lists.
    """
    ten, place = divmod(room, 10)
    return _TEN_ROOMS[np.random.default_rng(ten).permutation(10)[place] if ten else place]


def _begin(folder: Folder, scenario: Scenario, command: str) -> None:
    """Write walks.json, unless the folder holds the walks of another scenario."""
    folder.claim(["walks.json", "walks.csv", "walks"])
    unused = {"name", "trials", "methods", "detector", "tuning"}
    identity = scenario.model_dump(mode="json", exclude=unused)
    identity |= {"grid": [list(pair) for pair in scenario.grid.items()], "version": __version__}
    path = folder.path / "walks.json"
    if path.exists() or (folder.path / "walks").exists():
        try:
            earlier = json.loads(path.read_text(encoding="utf-8"))["scenario"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise InputError(f"{path}: missing or damaged; choose another --out") from None
        folder.refuse_changes(earlier, identity)
    zones = list(scenario.drawn_floor.plan.zones)
    about = {"format": FORMAT, "zones": zones, "command": command, "scenario": identity}
    folder.write_json(path.name, about)
    (folder.path / "walks").mkdir(exist_ok=True)


def _files(points: list[Scenario], root: Path) -> Iterator[WalkFile]:
    """Trial by trial, so that more trials leave the walks' numbers as they are."""
    for trial in range(points[0].trials):
        for k, point in enumerate(points):
            yield WalkFile(point, trial, root / "walks" / f"{trial * len(points) + k:07d}.h5")


def _row(walk: WalkFile, keys: list[str]) -> list[Any]:
    """A file's row of walks.csv, with the values that it has for these keys."""
    try:
        with h5py.File(walk.path, "r", locking=False) as file:
            drawn = json.loads(file.attrs["scenario"])
            facts = [file.attrs["room"], file.attrs["split"], *file["csi"].shape[:4]]
    except (OSError, KeyError) as error:
        raise InputError(f"{walk.path}: damaged ({error}); delete it and run again") from None
    values = point_columns({key: reduce(getitem, split_key(key), drawn) for key in keys})
    return [f"walks/{walk.path.name}", walk.trial, *facts, *values.values()]


def _write_walk(walk: WalkFile) -> None:
    scene = draw_scene(walk.scenario, walk.trial)
    arrays = _packets(scene)
    arrays |= _labels(scene, arrays["time_s"])
    content = io.BytesIO()  # HDF5 cannot close a file cleanly on a full disk
    with h5py.File(content, "w") as file:
        file.attrs.update(format=FORMAT, room=scene.site, split=split_of(scene.site))
        file.attrs["scenario"] = scene.scenario.model_dump_json(exclude={"trials"})
        for name, (unit, axes) in ARRAYS.items():
            file.create_dataset(name, data=arrays[name]).attrs.update(unit=unit, axes=axes)
        file["zone"].attrs["names"] = json.dumps(list(scene.layout.plan.zones))
    write_whole(walk.path, walk.path.with_suffix(".part"), content.getvalue())


def _packets(scene: Scene) -> dict[str, Any]:
    """All receivers' CSI on one axis of packets, with zeros where nothing was measured."""
    logs, sent_s = timed_record(scene)
    time_s = np.unique(np.concatenate(sent_s))
    antennas = scene.layout.antennas_m.shape[1]
    shape = (len(time_s), len(logs), antennas, max(log.iq.shape[3] for log in logs))
    csi = np.zeros((*shape, 2), np.result_type(*(log.iq for log in logs)))
    rss_dbm = np.zeros(shape[:2], np.float32)
    heard = np.zeros(shape[:2], bool)
    subcarrier_hz = np.zeros((len(logs), shape[3]), np.float32)
    for m, (log, card) in enumerate(zip(logs, scene.scenario.receivers.cards)):
        rows = np.searchsorted(time_s, sent_s[m])
        iq = log.iq[:, 0, :antennas]
        csi[rows, m, : iq.shape[1], : iq.shape[2]] = iq
        rss_dbm[rows, m] = np.nan_to_num(log.rss_dbm())
        heard[rows, m] = True
        subcarrier_hz[m, : iq.shape[2]] = scene.scenario.radio.reported_hz(card)
    packets = {"time_s": time_s, "csi": csi, "rss_dbm": rss_dbm, "heard": heard}
    return packets | {"measured": csi.any(axis=(0, 4)), "subcarrier_hz": subcarrier_hz}


def _labels(scene: Scene, time_s: Array) -> dict[str, Any]:
    """The truth at each packet's time (packets,), and the room, in the room's coordinates."""
    layout = scene.layout
    walker = scene.people[0]
    people_m = np.stack([person.state(time_s)[:, :2] for person in scene.people], axis=1)
    velocity_m_s = walker.state(time_s, 1)[:, :2]
    track_m = people_m[:, 0] - layout.ap_m[:2]
    rises_m = scene.heights_m - CHEST * walker.height_m
    carrier_hz = scene.scenario.radio.carrier_ghz * 1e9
    wavelength_m = LIGHT_SPEED_M_S / carrier_hz
    numbers = {name: k for k, name in enumerate(layout.plan.zones)}
    zone = np.array([numbers.get(name, -1) for name in layout.plan.zone_of(people_m[:, 0])])
    labels = {
        "position_m": people_m[:, 0],
        "other_positions_m": people_m[:, 1:],
        "velocity_m_s": velocity_m_s,
        "doppler_hz": doppler_hz(track_m, velocity_m_s, scene.receivers_m, wavelength_m, rises_m),
        "excess_path_m": excess_path_m(track_m, scene.receivers_m, rises_m),
        "ap_m": layout.ap_m,
        "receivers_m": layout.receivers_m,
        "antennas_m": layout.antennas_m,
        "walls_m": layout.plan.walls_m,
    }
    single = {name: values.astype(np.float32) for name, values in labels.items()}
    return single | {"zone": zone.astype(np.int64), "carrier_hz": carrier_hz}
