"""Compare our static paths with Sionna RT's in the same box room, and write results/sionna.md.

It needs `pip install sionna-rt==2.2.*`, which nothing else here does. On a CPU, Sionna needs LLVM
19 (it aborts with 15): on Debian, install libllvm19 and set DRJIT_LIBLLVM_PATH to its
libLLVM-19.so.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sionna import rt
from wislat_sim.channel.room import MATERIALS, Box

from experiments.output import write_page
from wislat_sim.data import LIGHT_SPEED_M_S, Array
from wislat_sim.scenario.schema import Room

SENDER_M = np.array([0.1, -0.2, 1.3])
#: Paths are matched by delay, so no two may be equally long.
RECEIVERS_M = np.array([[3.1, 0.7, 0.9], [-2.3, 4.1, 1.55], [0.9, 2.9, 2.2]])
CASES = [
    (5.24e9, Room()),
    (5.24e9, Room(walls="plasterboard", floor="wood", ceiling="ceiling_board")),
    (2.437e9, Room(walls="brick", floor="metal", ceiling="glass")),
]


def sionna_scene(room: Room, folder: Path) -> Any:
    """The room as six rectangles of ITU materials."""
    limits, shapes = np.array([room.x_m, room.y_m, (0, room.height_m)]), []
    for axis, side in np.ndindex(3, 2):
        corners = np.full((4, 3), limits[axis, side])
        corners[:, (axis + 1) % 3], corners[:, (axis + 2) % 3] = (
            limits[(axis + 1) % 3, [0, 1, 1, 0]],
            limits[(axis + 2) % 3, [0, 0, 1, 1]],
        )
        mesh = folder / f"face{axis}{side}.obj"
        mesh.write_text("".join(f"v {x} {y} {z}\n" for x, y, z in corners) + "f 1 2 3\nf 1 3 4\n")
        material = room.walls if axis < 2 else (room.floor, room.ceiling)[side]
        shapes.append(
            f'<bsdf type="itu-radio-material" id="m{axis}{side}"><string name="type" value="{material}"/>'
            f'<float name="thickness" value="{MATERIALS[material][3]}"/></bsdf>'
            f'<shape type="obj" id="{mesh.stem}"><string name="filename" value="{mesh}"/>'
            f'<boolean name="face_normals" value="true"/><ref id="m{axis}{side}" name="bsdf"/></shape>'
        )
    (folder / "room.xml").write_text(f'<scene version="2.1.0">{"".join(shapes)}</scene>')
    return rt.load_scene(str(folder / "room.xml"), merge_shapes=False)


def sionna_paths(room: Room, carrier_hz: float, receiver_m: Array) -> tuple[Array, Array]:
    """Delays and complex gains between upright short dipoles, to the second order."""
    with TemporaryDirectory() as folder:
        scene = sionna_scene(room, Path(folder))
    scene.frequency = carrier_hz
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="dipole", polarization="V"
    )
    scene.add(rt.Transmitter("ap", position=SENDER_M.tolist()))
    scene.add(rt.Receiver("receiver", position=receiver_m.tolist()))
    paths = rt.PathSolver()(scene, max_depth=2, refraction=False, diffuse_reflection=False)
    valid = np.ravel(paths.valid.numpy())
    return np.ravel(paths.tau.numpy())[valid], np.ravel(
        paths.a[0].numpy() + 1j * paths.a[1].numpy()
    )[valid]


def compare(room: Room, carrier_hz: float, receiver_m: Array) -> dict[str, Any]:
    length_m, field = Box.of(room, carrier_hz).paths(SENDER_M, receiver_m, 2)
    delay_s, gain = sionna_paths(room, carrier_hz, receiver_m)
    apart_ns = 1e9 * np.abs(length_m[:, None] / LIGHT_SPEED_M_S - delay_s)
    ours, theirs = linear_sum_assignment(apart_ns)
    ratio = (field / length_m * LIGHT_SPEED_M_S / carrier_hz / (4 * np.pi))[ours] / gain[theirs]
    return {
        "GHz": f"{carrier_hz / 1e9:g}",
        "walls, floor, ceiling": f"{room.walls}, {room.floor}, {room.ceiling}",
        "our paths": len(length_m),
        "Sionna's": len(delay_s),
        "delay (ps)": 1e3 * apart_ns[ours, theirs].max(),
        "gain (dB)": np.abs(20 * np.log10(np.abs(ratio))).max(),
        "phase (°)": np.degrees(np.abs(np.angle(ratio / ratio[0]))).max(),
    }


if __name__ == "__main__":
    table = pd.DataFrame(
        compare(room, hz, receiver) for hz, room in CASES for receiver in RECEIVERS_M
    )
    text = (
        "Every path to the second order in an 8 × 8 × 3 m room, between vertically polarised "
        "short dipoles, against "
        f"Sionna RT {rt.__version__}. Each row is one receiver, and gives the largest "
        "difference over its paths."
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
    )
    sys.exit(0 if agree.all() else "The paths differ by more than 0.01 ns or 1 dB.")
