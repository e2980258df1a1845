"""A run's trials in one SQLite file.

Results are saved as they arrive, in whole transactions, so an interruption loses no finished work.
"""

import io
import json
import os
import re
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath, PureWindowsPath
from urllib.parse import quote

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler, Spectrogram
from wislat_sim.core.errors import InputError
from wislat_sim.evaluation.score import Score
from wislat_sim.runs.study import Outcome, Row, RowKey

FILE = "trials.sqlite"
_TABLES = """
CREATE TABLE IF NOT EXISTS rows (
    point INTEGER, method TEXT, trial INTEGER, stamp TEXT, facts TEXT, track BLOB, receiver BLOB,
    UNIQUE (point, method, trial));
CREATE TABLE IF NOT EXISTS shown (trial INTEGER PRIMARY KEY, arrays BLOB);
"""
_KEY = "point = ? AND method = ? AND trial = ? AND stamp = ?"


class Store:
    """Rows by grid point, method and trial.

    Paired points are kept as little-endian float32, five to a row.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self._unsaved: list[Outcome] = []
        self._committed = 0.0

    def is_empty(self) -> bool:
        return self._db.execute("SELECT 1 FROM rows LIMIT 1").fetchone() is None

    def has(self, key: RowKey) -> bool:
        return self._db.execute(f"SELECT 1 FROM rows WHERE {_KEY}", key).fetchone() is not None

    def has_solved(self, key: RowKey) -> bool:
        """Whether it has the row, and not as a failure."""
        found = self._db.execute(f"SELECT facts FROM rows WHERE {_KEY}", key).fetchone()
        return found is not None and json.loads(found[0])["status"] != "failed"

    def save(self, outcome: Outcome) -> None:
        """A transaction waits for the disk, so outcomes that come in a rush share one."""
        self._unsaved.append(outcome)
        if time.monotonic() > self._committed + 0.05:
            self.commit()

    def commit(self) -> None:
        """Write all that `save` has held back."""
        outcomes, self._unsaved = self._unsaved, []
        rows = (
            (*row.key, json.dumps(row.facts), _bytes(row.score.track), _bytes(row.score.receiver))
            for outcome in outcomes
            for row in outcome.rows
        )
        shown = (
            (trial, _pack(doppler))
            for outcome in outcomes
            for trial, doppler in outcome.shown.items()
        )
        with self._db:
            self._db.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
            self._db.executemany("INSERT OR REPLACE INTO shown VALUES (?, ?)", shown)
        self._committed = time.monotonic()

    def methods(self, trials: int) -> list[str]:
        """Every method that has a row among the first trials."""
        query = "SELECT DISTINCT method FROM rows WHERE trial < ? ORDER BY method"
        return [name for (name,) in self._db.execute(query, (trials,))]

    def drop_stale(self, keys: Iterable[RowKey]) -> None:
        """Remove the rows that stand in these keys' places, but came from other input."""
        query = "DELETE FROM rows WHERE point = ? AND method = ? AND trial = ? AND stamp != ?"
        with self._db:
            self._db.executemany(query, keys)

    def rows(self, point: int, method: str, trials: int) -> Iterator[Row]:
        """The first trials of one method, in order."""
        query = "SELECT * FROM rows WHERE point = ? AND method = ? AND trial < ? ORDER BY trial"
        for point_, name, trial, stamp, facts, *pairs in self._db.execute(
            query, (point, method, trials)
        ):
            score = Score(*(np.frombuffer(part, "<f4").reshape(-1, 5) for part in pairs))
            yield Row((point_, name, trial, stamp), json.loads(facts), score)

    def shown(self) -> tuple[int, Doppler] | None:
        """The first trial whose Doppler was kept."""
        found = self._db.execute(
            "SELECT trial, arrays FROM shown ORDER BY trial LIMIT 1"
        ).fetchone()
        if found is None:
            return None
        arrays = np.load(io.BytesIO(found[1]), allow_pickle=False)
        spectrogram = (
            Spectrogram(arrays["frequency_hz"], 10 ** (arrays["db"] / 10))
            if "db" in arrays
            else None
        )
        return found[0], Doppler(arrays["time_s"], arrays["hz"], spectrogram=spectrogram)


@contextmanager
def open_store(folder: Path, write: bool) -> Iterator[Store]:
    """The store of a run folder.

    A failure to write comes out as an OSError, as for any other file.
    """
    path = folder / FILE
    connection = None
    try:
        connection = sqlite3.connect(address(path.absolute(), write), uri=True)
        if write:
            connection.executescript(_TABLES)
        yield Store(connection)
    except sqlite3.DatabaseError as error:
        if write and isinstance(error, sqlite3.OperationalError):
            raise OSError(None, str(error), str(path)) from None
        raise InputError(f"{path}: missing or damaged ({error})") from None
    finally:
        if connection is not None:
            connection.close()


def address(path: PurePath, write: bool) -> str:
    """SQLite's URI of an absolute path.

    It takes no host, so a Windows share goes into the path: file:////server/share/trials.sqlite.
    """
    name = path.as_posix()
    if isinstance(path, PureWindowsPath):  # without the prefix of long paths
        name = re.sub(r"^//\?/UNC/", "//", name, flags=re.IGNORECASE).removeprefix("//?/")
    name = name if name.startswith("/") else f"/{name}"
    return f"file://{quote(os.fsencode(name), safe='/:')}?mode={'rwc' if write else 'ro'}"


def _bytes(pairs: Array) -> bytes:
    return pairs.astype("<f4").tobytes()


def _pack(doppler: Doppler) -> bytes:
    arrays = {"time_s": doppler.time_s, "hz": doppler.hz}
    buffer = io.BytesIO()
    if doppler.spectrogram is not None:
        db = (
            np.round(10 * np.log10(np.maximum(doppler.spectrogram.power, 1)))
            .clip(max=255)
            .astype(np.uint8)
        )
        arrays |= {"frequency_hz": doppler.spectrogram.frequency_hz, "db": db}
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()
