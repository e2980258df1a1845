"""A run's trials in one SQLite file.

Each task is one transaction, so an interruption loses no finished work.
"""

import io
import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from wislat_sim.data import Doppler, Spectrogram
from wislat_sim.errors import InputError
from wislat_sim.evaluation.score import Score
from wislat_sim.runs.study import Outcome, Row, RowKey

FILE = "trials.sqlite"
_TABLES = """
CREATE TABLE IF NOT EXISTS rows (
    point INTEGER, method TEXT, trial INTEGER, stamp TEXT, facts TEXT, track BLOB, receiver BLOB,
    UNIQUE (point, method, trial));
CREATE TABLE IF NOT EXISTS shown (trial INTEGER PRIMARY KEY, arrays BLOB);
"""


class Store:
    """Rows by grid point, method and trial.

    Paired points are kept as little-endian float32, five to a row.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        # joblib draws tasks, which asks `has`, from a thread of its own.
        self._lock = threading.Lock()

    def has(self, key: RowKey) -> bool:
        query = "SELECT 1 FROM rows WHERE point = ? AND method = ? AND trial = ? AND stamp = ?"
        with self._lock:
            return self._db.execute(query, key).fetchone() is not None

    def save(self, outcome: Outcome) -> None:
        with self._lock, self._db:
            for row in outcome.rows:
                pairs = (
                    part.astype("<f4").tobytes() for part in (row.score.track, row.score.receiver)
                )
                values = (*row.key, json.dumps(row.facts), *pairs)
                self._db.execute("INSERT OR REPLACE INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", values)
            for trial, doppler in outcome.shown.items():
                self._db.execute(
                    "INSERT OR REPLACE INTO shown VALUES (?, ?)", (trial, _pack(doppler))
                )

    def methods(self, trials: int) -> list[str]:
        """Every method that has a row among the first trials."""
        query = "SELECT DISTINCT method FROM rows WHERE trial < ? ORDER BY method"
        return [name for (name,) in self._db.execute(query, (trials,))]

    def drop_stale(self, keys: Iterable[RowKey]) -> None:
        """Remove the rows that stand in these keys' places, but came from other input."""
        query = "DELETE FROM rows WHERE point = ? AND method = ? AND trial = ? AND stamp != ?"
        with self._lock, self._db:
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
        address = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'ro'}"
        connection = sqlite3.connect(address, uri=True, check_same_thread=False)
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
