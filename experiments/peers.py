"""The benchmark's peers: csiread for reading; NumPy, and Sionna RT if it is there, for paths."""

from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import csiread
import numpy as np

from experiments import readers
from experiments.timing import Line, faster, timed
from wislat_sim.core.constants import Array
from wislat_sim.radios.stream import read_records
from wislat_sim.simulation.channel.specular import Surfaces, slab_coefficients
from wislat_sim.simulation.scenario.schema import Room

ORDER = 2


def reading(log: Path, folder: Path) -> Iterator[Line]:
    """A real Intel 5300 log, and a made-up one of an ESP32."""

    def theirs() -> csiread.Intel:
        other = csiread.Intel(str(log), nrxnum=3, ntxnum=1, if_report=False)
        other.read()
        return other

    def ours() -> Array:
        return read_records(log).modes[0].iq.astype(float).view(complex)[..., 0]

    ours_s, csi = timed(ours, 20)
    theirs_s, other = timed(theirs, 20)
    np.testing.assert_array_equal(csi, other.csi[: len(csi), :, :, 0].transpose(0, 2, 1))
    yield faster("reading an Intel 5300 log", "csiread", ours_s, theirs_s, 1)

    readers.write("esp32", readers.PACKETS, path := folder / "esp32.csv")
    both = (read_records, readers.peers()["esp32"][1])
    ours_s, theirs_s = (readers.least_s(read, path, 8) for read in both)
    yield faster("reading an ESP32 log", "csiread", ours_s, theirs_s, 1)


def numpy_fields(sources_m: Array, device_m: Array, box_m: Array, slabs: Array) -> Array:
    """(sources, images) `Surfaces.fields` in a box, where every image has exactly one path.

    Args:
        sources_m: (sources, 3). device_m: (3,).
        box_m: (2, 3) the lowest and the highest corner.
        slabs: (3, 2) as in `Surfaces`, of the surfaces across x, y and z.
    """
    cells = np.array(list(product(range(-ORDER, ORDER + 1), repeat=3)))
    cells = cells[np.abs(cells).sum(axis=1) <= ORDER]
    size_m = box_m[1] - box_m[0]
    images_m = cells * size_m + np.where(cells % 2, box_m.sum(axis=0) - device_m, device_m)
    k = (images_m - sources_m[:, None]).reshape(-1, 3)
    k /= np.linalg.norm(k, axis=1, keepdims=True)
    at_m = np.repeat(sources_m, len(cells), axis=0)
    bounces = np.tile(np.abs(cells).sum(axis=1), len(sources_m))
    level = np.hypot(k[:, 0], k[:, 1])
    e = np.c_[k[:, :2] * (k[:, 2] / level)[:, None], -level].astype(complex)
    for bounce in range(ORDER):
        rays = np.flatnonzero(bounces > bounce)
        way, field = k[rays], e[rays]
        distances_m = (np.where(way > 0, box_m[1], box_m[0]) - at_m[rays]) / way
        axis = distances_m.argmin(axis=1)
        at_m[rays] += distances_m.min(axis=1, keepdims=True) * way
        normal = np.eye(3)[axis]
        cosine = np.abs(np.einsum("ra,ra->r", way, normal))
        across, within = slab_coefficients(cosine, *slabs[axis].T, True)
        s = np.cross(way, normal)
        e_across = s * (np.einsum("ra,ra->r", field, s) / (1 - cosine**2))[:, None]
        in_plane = field * (2 * normal - 1) + e_across
        e[rays] = across[:, None] * e_across + within[:, None] * in_plane
        k[rays] = way * (1 - 2 * normal)
    upright = (e[:, 0] * k[:, 0] + e[:, 1] * k[:, 1]) * k[:, 2] - e[:, 2] * level**2
    return np.sqrt(1.5) * upright.reshape(len(sources_m), -1)


def static_paths(sources: int = 1000) -> Iterator[Line]:
    """Every path of up to two reflections in a concrete box, with polarisation."""
    room = Room(walls="concrete", floor="concrete", ceiling="concrete")
    surfaces = Surfaces.of(room, 5.24e9)
    box_m = np.c_[room.plan.bounds_m, [0, room.height_m]]
    device_m, *points_m = np.random.default_rng(0).uniform(*box_m, (sources + 1, 3))
    given = np.array(points_m), device_m
    ours_s, ours = timed(lambda: surfaces.fields(*given, surfaces.routes(ORDER)), 10)
    theirs_s, theirs = timed(lambda: numpy_fields(*given, box_m, surfaces.slabs[:3]), 10)
    np.testing.assert_allclose(ours.sum(axis=1), theirs.sum(axis=1), atol=1e-4)
    work = f"{theirs.size:,} static paths"
    yield faster(work, "NumPy, for boxes only", ours_s, theirs_s, 1)
    if find_spec("sionna"):
        from experiments.sionna_check import path_counter, rt

        theirs_s, count = timed(path_counter(room, device_m, given[0]), 2)
        assert count > 0.97 * theirs.size
        yield faster(work, f"Sionna RT {rt.__version__}, on the CPU", ours_s, theirs_s, 1)
