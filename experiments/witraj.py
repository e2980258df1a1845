"""Write a dataset file for a clone of github.com/Soccerene/WiTraj, or for any subset of it.

    python -m experiments.witraj PATH/TO/WiTraj --out out/witraj
    wislat-sim evaluate out/witraj/dataset.yaml

The recordings, their geometry and the marked paths are the WiTraj authors'. No log is copied.
"""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from wislat_sim import InputError
from wislat_sim.core.constants import Array
from wislat_sim.files.folder import csv_writer, output_folder

RECEIVERS_M = [[4, 0], [0, 4], [0, 0]]
_NAME = re.compile(r"los4m_(circle|diamond)_(counterclockwise|clockwise)(?:_\w+?)?_t\d+")


def marked_path(shape: str, direction: str) -> Array:
    """One lap from (1, 2.5)."""
    turn = np.linspace(0, 2 * np.pi, 361 if shape == "circle" else 5) * (
        -1 if direction == "clockwise" else 1
    )
    return np.asarray(2.5 - 1.5 * np.stack([np.cos(turn), np.sin(turn)], axis=1)).round(5)


def write_dataset(clone: Path, out: Path, match: str = "") -> Path:
    """List every walk under `clone` whose name holds the pattern `match`.

    They form one site: whatever their names say, all were recorded with one placement in one room.
    """
    walks: list[dict[str, Any]] = []
    paths = {}
    for first in sorted(clone.resolve().rglob("*-1")):
        name = first.name.removesuffix("-1")
        logs = [first.with_name(f"{name}-{receiver}") for receiver in (1, 2, 3)]
        if not first.is_file() or not re.search(match, name):
            continue
        if not (parts := _NAME.fullmatch(name)):
            print(
                f"warning: {first}: left out, because its marked path is not known", file=sys.stderr
            )
            continue
        truth = f"{parts[1]}-{parts[2]}.csv"
        paths[truth] = marked_path(parts[1], parts[2])
        name = (
            f"{first.parent.name}-{name}" if any(walk["name"] == name for walk in walks) else name
        )
        walks.append({"name": name, "logs": list(map(str, logs)), "truth": truth})
    if not walks:
        raise InputError(
            f"{clone}: holds no WiTraj walk (files such as los4m_circle_clockwise_t1-1)"
        )
    with output_folder(out, "WiTraj dataset") as folder:
        for truth, path in paths.items():
            folder.write(truth, csv_writer(["x_m", "y_m"], path))
        dataset = {
            "format": 1,
            "name": "WiTraj",
            "carrier_ghz": 5.24,
            "sites": [{"name": "room", "receivers_m": RECEIVERS_M, "walks": walks}],
        }
        folder.write(
            "dataset.yaml", yaml.safe_dump(dataset, sort_keys=False, default_flow_style=None)
        )
    return out / "dataset.yaml"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("clone", type=Path)
    parser.add_argument("--out", type=Path, default=Path("out/witraj"))
    parser.add_argument(
        "--match", default="", help="keep only walks whose name holds this regular expression"
    )
    arguments = parser.parse_args()
    try:
        print(write_dataset(arguments.clone, arguments.out, arguments.match))
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
