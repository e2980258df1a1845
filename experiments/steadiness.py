"""How far an answer moves with what should not matter: the logs' order, the seed and the BLAS."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import wislat_sim
from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import align, interpolate, scene_weights
from wislat_sim.files.dataset import load_dataset

#: What OpenBLAS and Numba compile for on a processor with no AVX, which rounds differently.
_OTHER_KERNELS = {
    "OPENBLAS_CORETYPE": "Nehalem",
    "NUMBA_CPU_NAME": "nehalem",
    "NUMBA_CPU_FEATURES": "",
}
_OTHER_SEED = {"tuning.joint.radii.seed": 1}
_POINTS = 50


def scene_m(logs: list[str], detector: str, backward: bool = False, **options: object) -> Array:
    """(points + receivers, 2) the track at even shares of its time, and the receivers."""
    order = slice(None, None, -1 if backward else 1)
    estimate = wislat_sim.solve(logs[order], detector=detector, **options).estimate  # type: ignore[arg-type]
    at_s = np.linspace(estimate.time_s[0], estimate.time_s[-1], _POINTS)
    return np.vstack(
        [interpolate(at_s, estimate.time_s, estimate.track_m), estimate.receivers_m[order]]
    )


def steadiness_table(dataset: Path) -> pd.DataFrame:
    """The largest move of any position of each walk, once frames are aligned."""
    walks = [walk.logs for site in load_dataset(dataset).sites for walk in site.walks][::2]
    rows = []
    for detector in ("learned",):
        usual = [scene_m(logs, detector) for logs in walks]
        changed = {
            "the logs in reverse order": [scene_m(logs, detector, backward=True) for logs in walks],
            "another seed": [scene_m(logs, detector, settings=_OTHER_SEED) for logs in walks],
            "other BLAS and compiled kernels": _elsewhere(walks, detector),
        }
        for change, scenes in changed.items():
            moves_m = [_largest_move_m(*pair) for pair in zip(scenes, usual)]
            figures = {"median walk (m)": np.median(moves_m), "worst walk (m)": max(moves_m)}
            rows.append({"detector": detector, "change": change} | figures)
    return pd.DataFrame(rows).round(3)


def _largest_move_m(moved_m: Array, usual_m: Array) -> float:
    matrix = align(moved_m, usual_m, scene_weights(_POINTS, len(usual_m) - _POINTS))
    return float(np.linalg.norm(moved_m @ matrix - usual_m, axis=1).max())


def _elsewhere(walks: list[list[str]], detector: str) -> list[Array]:
    with TemporaryDirectory() as folder:
        environment = os.environ | _OTHER_KERNELS
        environment["NUMBA_CACHE_DIR"] = str(Path("out/results/other-kernels").absolute())
        path = Path(folder) / "scenes.json"
        command = [sys.executable, "-m", "experiments.steadiness", detector, str(path)]
        subprocess.run(command, input=json.dumps(walks), text=True, env=environment, check=True)
        return [np.array(scene) for scene in json.loads(path.read_text())]


if __name__ == "__main__":
    found = [scene_m(logs, sys.argv[1]).tolist() for logs in json.load(sys.stdin)]
    Path(sys.argv[2]).write_text(json.dumps(found))
