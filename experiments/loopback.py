"""A Dask scheduler and its workers as processes on this machine, reachable from no other."""

import json
import os
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).parents[1]
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Loopback:
    """Starts a scheduler in `folder`, and on leaving ends every process that it has started."""

    def __init__(self, folder: Path, **environment: str) -> None:
        self.folder = folder
        self._environment = environment
        self._started: list[subprocess.Popen] = []

    def __enter__(self) -> Self:
        note = self.folder / "scheduler.json"
        self.scheduler = self.start(
            "dask", "scheduler", *_LOOPBACK, "--port", 0, "--scheduler-file", note
        )
        try:
            wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        except BaseException:
            self.__exit__()
            raise
        self.address = json.loads(note.read_text())["address"]
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._started:
            process.kill()
            process.wait()

    def worker(self, threads: int = 1, **options: Any) -> subprocess.Popen:
        """One that nothing restarts, in a session of its own as on another machine."""
        words = ["worker", self.address, *_LOOPBACK, "--nthreads", threads, "--no-nanny"]
        return self.start("dask", *words, start_new_session=True, **options)

    def start(self, *words: object, **options: Any) -> subprocess.Popen:
        """`python -m` with these words, on the code of this checkout."""
        usual = {
            "cwd": self.folder,
            "env": os.environ | {"PYTHONPATH": str(ROOT)} | self._environment,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        command = [sys.executable, "-m", *map(str, words)]
        self._started.append(subprocess.Popen(command, **usual | options))
        return self._started[-1]


def rows_written(run: Path) -> int:
    """How often a row was saved in a run folder. One that is saved twice counts twice."""
    store = run / "trials.sqlite"
    if not store.exists():
        return 0
    with closing(sqlite3.connect(store, timeout=60)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'rows'").fetchone():
            return 0
        return connection.execute("SELECT max(rowid) FROM rows").fetchone()[0] or 0


def wait_until(condition: Callable[[], object], most_s: float = 180) -> None:
    end = time.monotonic() + most_s
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError(f"gave up waiting after {most_s} s")
        time.sleep(0.05)
