"""Compare our static paths with Sionna RT's in the same rooms, and write results/sionna.md.

It needs `pip install . "sionna-rt==2.2.*"`, best in an environment of its own, as nothing else here
uses Sionna. On a CPU, Sionna needs LLVM 19 (it aborts with 15): on Debian, install libllvm19 and
set DRJIT_LIBLLVM_PATH to its libLLVM-19.so.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sionna import rt

from experiments.output import write_page
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.files.floor import InnerWall
from wislat_sim.simulation.channel.specular import Surfaces
from wislat_sim.simulation.scenario.materials import MATERIALS
from wislat_sim.simulation.scenario.schema import Room

SENDER_M = np.array([0.1, -0.2, 1.3])
#: Paths are matched by delay, so no two may be equally long.
RECEIVERS_M = np.array([[3.1, 0.7, 0.9], [-2.3, 4.1, 1.55], [0.9, 2.9, 2.2]])
#: Before the partition, behind it, and round the corner of the L.
L_RECEIVERS_M = np.array([[-2.3, 1.1, 1.55], [3.1, 0.7, 0.9], [-0.6, 5.3, 2.2]])
L_CORNERS_M = [(-4.0, -2.0), (4.3, -2.0), (4.3, 2.4), (-0.2, 2.4), (-0.2, 6.1), (-4.0, 6.1)]
ORDER = 2
#: Sionna counts passing a wall as an interaction, so it must look deeper than our order.
DEPTH = 6
#: Sionna finds paths by shooting rays. With a tenth of these, it misses some in the L-shaped room.
RAYS = 3_000_000
#: So few find 97% of the paths in a box, and thirty times as many hardly more.
BOX_RAYS = 300
#: Weaker paths, relative to free space over 1 m, are left out on both sides.
FAINTEST_DB = -80


def l_shape(partition: Any, **materials: Any) -> Room:
    wall = InnerWall(from_m=(1.6, -2.0), to_m=(1.6, 1.1), material=partition)
    return Room(corners_m=L_CORNERS_M, inner_walls=[wall], **materials)


CASES = [
    (5.24e9, Room()),
    (5.24e9, Room(walls="plasterboard", floor="wood", ceiling="ceiling_board")),
    (2.437e9, Room(walls="brick", floor="metal", ceiling="glass")),
    (5.24e9, l_shape("plasterboard")),
    (5.24e9, l_shape("glass", walls="plasterboard", floor="wood", ceiling="ceiling_board")),
    (2.437e9, l_shape("brick", walls="brick")),
]


def sionna_scene(room: Room, carrier_hz: float, sender_m: Array, folder: Path) -> Any:
    """The room as rectangles of ITU materials. Floor and ceiling go on beyond the outline."""
    plan = room.plan
    faces = [
        (material, [(*start, 0), (*end, 0), (*end, room.height_m), (*start, room.height_m)])
        for material, (start, end) in zip(plan.materials, plan.walls_m)
    ]
    (left, near), (right, far) = plan.bounds_m
    for material, z in (room.floor, 0), (room.ceiling, room.height_m):
        faces.append(
            (material, [(left, near, z), (right, near, z), (right, far, z), (left, far, z)])
        )
    shapes = []
    for k, (material, corners) in enumerate(faces):
        mesh = folder / f"face{k}.obj"
        mesh.write_text("".join(f"v {x} {y} {z}\n" for x, y, z in corners) + "f 1 2 3\nf 1 3 4\n")
        shapes.append(
            f'<bsdf type="itu-radio-material" id="m{k}"><string name="type" value="{material}"/>'
            f'<float name="thickness" value="{MATERIALS[material].thickness_m}"/></bsdf>'
            f'<shape type="obj" id="{mesh.stem}"><string name="filename" value="{mesh}"/>'
            f'<boolean name="face_normals" value="true"/><ref id="m{k}" name="bsdf"/></shape>'
        )
    (folder / "room.xml").write_text(f'<scene version="2.1.0">{"".join(shapes)}</scene>')
    scene = rt.load_scene(str(folder / "room.xml"), merge_shapes=False)
    scene.frequency = carrier_hz
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="dipole", polarization="V"
    )
    scene.add(rt.Transmitter("ap", position=sender_m.tolist()))
    return scene


def path_counter(room: Room, sender_m: Array, receivers_m: Array) -> Callable[[], int]:
    """For the benchmark, a function that traces the paths in a box to receivers (receivers, 3)."""
    with TemporaryDirectory() as folder:
        scene = sionna_scene(room, 5.24e9, sender_m, Path(folder))
    for k, place_m in enumerate(receivers_m):
        scene.add(rt.Receiver(f"receiver{k}", position=place_m.tolist()))
    solver = partial(rt.PathSolver(), max_depth=ORDER, samples_per_src=BOX_RAYS, refraction=False)
    return lambda: int(np.count_nonzero(solver(scene).a[0].numpy()))


def sionna_paths(room: Room, carrier_hz: float, receiver_m: Array) -> tuple[Array, Array, Array]:
    """Each (paths,): delay, complex gain between upright short dipoles, and walls passed."""
    with TemporaryDirectory() as folder:
        scene = sionna_scene(room, carrier_hz, SENDER_M, Path(folder))
    scene.add(rt.Receiver("receiver", position=receiver_m.tolist()))
    passes = room.corners_m is not None
    paths = rt.PathSolver()(
        scene,
        max_depth=DEPTH if passes else ORDER,
        samples_per_src=RAYS if passes else RAYS // 10,
        refraction=passes,
        diffuse_reflection=False,
    )
    delay_s = np.ravel(paths.tau.numpy())
    gain = np.ravel(paths.a[0].numpy() + 1j * paths.a[1].numpy())
    kinds = paths.interactions.numpy().reshape(-1, len(delay_s))
    bounces = (kinds == rt.InteractionType.SPECULAR).sum(axis=0)
    passed = (kinds == rt.InteractionType.REFRACTION).sum(axis=0)
    kept = np.ravel(paths.valid.numpy()) & (bounces <= ORDER) & audible(gain, carrier_hz)
    return delay_s[kept], gain[kept], passed[kept]


def our_paths(room: Room, carrier_hz: float, receiver_m: Array) -> tuple[Array, Array]:
    """Each (paths,): delay and complex gain."""
    surfaces = Surfaces.of(room, carrier_hz)
    offset_m, field = surfaces.paths(SENDER_M, receiver_m, surfaces.routes(ORDER))
    length_m = np.linalg.norm(offset_m, axis=1)
    gain = field / length_m * LIGHT_SPEED_M_S / carrier_hz / (4 * np.pi)
    kept = audible(gain, carrier_hz)
    return length_m[kept] / LIGHT_SPEED_M_S, gain[kept]


def audible(gain: Array, carrier_hz: float) -> Array:
    at_1_m = LIGHT_SPEED_M_S / carrier_hz / (4 * np.pi)
    return np.abs(gain) > at_1_m * 10 ** (FAINTEST_DB / 20)


def compare(room: Room, carrier_hz: float, receiver_m: Array) -> dict[str, Any]:
    our_delay_s, our_gain = our_paths(room, carrier_hz, receiver_m)
    delay_s, gain, passed = sionna_paths(room, carrier_hz, receiver_m)
    apart_ns = 1e9 * np.abs(our_delay_s[:, None] - delay_s)
    ours, theirs = linear_sum_assignment(apart_ns)
    ratio = our_gain[ours] / gain[theirs]
    return {
        "plan": f"L, {room.inner_walls[0].material} partition" if room.inner_walls else "box",
        "GHz": f"{carrier_hz / 1e9:g}",
        "walls, floor, ceiling": f"{room.walls}, {room.floor}, {room.ceiling}",
        "our paths": len(our_delay_s),
        "Sionna's": len(delay_s),
        "through walls": int((passed > 0).sum()),
        "delay (ps)": 1e3 * apart_ns[ours, theirs].max(),
        "gain (dB)": np.abs(20 * np.log10(np.abs(ratio))).max(),
        "phase (°)": np.degrees(np.abs(np.angle(ratio / ratio[0]))).max(),
    }


if __name__ == "__main__":
    table = pd.DataFrame(
        compare(room, hz, receiver)
        for hz, room in CASES
        for receiver in (L_RECEIVERS_M if room.corners_m else RECEIVERS_M)
    )
    text = (
        "Every path with up to two reflections, between vertically polarised short dipoles, "
        f"against Sionna RT {rt.__version__}: in an 8 × 8 × 3 m box, and in an L-shaped room of "
        "about that size with a partition, where paths also pass through walls. Paths more than "
        f"{-FAINTEST_DB} dB below free space at 1 m are left out. Each row is one receiver, and "
        "gives the largest difference over its paths."
    )
    write_page(
        "sionna",
        "Static paths against Sionna RT",
        "python -m experiments.sionna_check",
        text,
        table,
    )
    agree = (
        (table["our paths"] == table["Sionna's"])
        & (table["delay (ps)"] < 10)
        & (table["gain (dB)"] < 1)
        & (table["phase (°)"] < 5)
    )
    sys.exit(0 if agree.all() else "The paths differ by more than 0.01 ns, 1 dB or 5°.")
