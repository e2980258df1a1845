"""Timing work, here or in a new process, and the rows of the benchmark's tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: Code for a new process's peak memory in MB. `getrusage` would count its parent's.
PEAK_MB = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e3"


class Line(NamedTuple):
    """A row of a table."""

    work: str
    beside: str
    ours: str
    theirs: str
    ratio: float
    target: str = ""


class Finished(NamedTuple):
    """A process's time on the clock, its processor time with its children's, and its last line."""

    clock_s: float
    processor_s: float
    printed: str


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least processor time of a few warm runs, and the result."""
    result = work()
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def python(*words: object, folder: Path = ROOT, **variables: str) -> Finished:
    """Run a new interpreter, with the package in this folder."""
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(folder)} | variables
    command = [sys.executable, *map(str, words)]
    began = time.perf_counter(), sum(os.times()[2:4])
    output = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    spent = time.perf_counter() - began[0], sum(os.times()[2:4]) - began[1]
    return Finished(*spent, output.rstrip().rpartition("\n")[2])


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{scale * seconds:.3g} {unit}"


def faster(work: str, peer: str, ours_s: float, theirs_s: float, target: float = 0) -> Line:
    """A row whose ratio is their time over ours."""
    wanted = f"≥ {target:g}" if target else ""
    return Line(work, peer, duration(ours_s), duration(theirs_s), theirs_s / ours_s, wanted)
