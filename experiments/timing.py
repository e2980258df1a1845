"""Timing work, and the rows of the benchmark's table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Line(NamedTuple):
    """A row of the table."""

    stage: str
    beside: str
    ours: str
    theirs: str
    ratio: float
    target: str = ""


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest of a few warm runs, and the result."""
    result = work()
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def python(*words: str | Path, folder: Path = ROOT, **variables: str) -> list[str]:
    """The lines that a new interpreter prints, with the package in this folder."""
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(folder)} | variables
    command = [sys.executable, *map(str, words)]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{scale * seconds:.3g} {unit}"


def faster(stage: str, peer: str, ours_s: float, theirs_s: float, target: float = 0) -> Line:
    """A row whose ratio is their time over ours."""
    wanted = f"≥ {target:g}" if target else ""
    return Line(stage, peer, _duration(ours_s), _duration(theirs_s), theirs_s / ours_s, wanted)


def growth(stage: str, beside: str, large: float, small: float, unit: str, target: str) -> Line:
    """A row whose ratio is a large job's need over a small one's."""
    return Line(stage, beside, f"{large:.3g} {unit}", f"{small:.3g} {unit}", large / small, target)
