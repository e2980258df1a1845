"""A run's trials in one SQLite file.

Results are saved as they arrive, in whole transactions, so an interruption loses no finished work.
"""

import io
import json
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from wislat_sim.core.doppler import Doppler, Spectrogram
from wislat_sim.core.errors import InputError, require
from wislat_sim.evaluation.score import Score
from wislat_sim.runs.pipeline import RowKey
from wislat_sim.runs.study import Row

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
        self._committed = 0.0

    def status(self, key: RowKey) -> str | None:
        """That of a row, such as "failed"; None if there is no such row."""
        query = "SELECT facts FROM rows WHERE point = ? AND method = ? AND trial = ? AND stamp = ?"
        found = self._db.execute(query, key).fetchone()
        return json.loads(found[0])["status"] if found else None

    def save(self, rows: Iterable[Row]) -> None:
        """A transaction waits for the disk, so rows that come in a rush share one."""
        for row in rows:
            pairs = (part.astype("<f4").tobytes() for part in (row.score.track, row.score.receiver))
            values = (*row.key, json.dumps(row.metadata), *pairs)
            self._db.execute("INSERT OR REPLACE INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", values)
            earlier = "SELECT 1 FROM shown WHERE trial < ?"
            if row.shown and not self._db.execute(earlier, (row.key.trial,)).fetchone():
                shown = (row.key.trial, _pack(row.shown))
                self._db.execute("INSERT OR REPLACE INTO shown VALUES (?, ?)", shown)
        if time.monotonic() > self._committed + 0.05:
            self.commit()

    def commit(self) -> None:
        self._db.commit()
        self._committed = time.monotonic()

    def methods(self, trials: int) -> list[str]:
        """Every method that has a row among the first trials."""
        query = "SELECT DISTINCT method FROM rows WHERE trial < ? ORDER BY method"
        return [name for (name,) in self._db.execute(query, (trials,))]

    def last_trial(self) -> int:
        """The highest number of a stored trial, or -1."""
        return int(self._db.execute("SELECT COALESCE(MAX(trial), -1) FROM rows").fetchone()[0])

    def drop_stale(self, keys: Iterable[RowKey]) -> None:
        """Remove the rows that stand in these keys' places, but came from other input."""
        query = "DELETE FROM rows WHERE point = ? AND method = ? AND trial = ? AND stamp != ?"
        self._db.executemany(query, keys)
        self.commit()

    def rows(self, point: int, method: str, trials: int) -> Iterator[Row]:
        """The first trials of one method, in order."""
        query = "SELECT * FROM rows WHERE point = ? AND method = ? AND trial < ? ORDER BY trial"
        for *key, metadata, track, receiver in self._db.execute(query, (point, method, trials)):
            score = Score(*(np.frombuffer(one, "<f4").reshape(-1, 5) for one in (track, receiver)))
            yield Row(RowKey(*key), json.loads(metadata), score)

    def shown(self) -> tuple[int, Doppler] | None:
        """The first trial whose Doppler was kept."""
        found = self._db.execute("SELECT * FROM shown ORDER BY trial LIMIT 1").fetchone()
        if found is None:
            return None
        arrays = np.load(io.BytesIO(found[1]), allow_pickle=False)
        spectrogram = None
        if "db" in arrays:
            spectrogram = Spectrogram(arrays["frequency_hz"], 10 ** (arrays["db"] / 10))
        return found[0], Doppler(arrays["time_s"], arrays["hz"], spectrogram=spectrogram)


@contextmanager
def open_store(folder: Path, write: bool, lasting: bool = True) -> Iterator[Store]:
    """The store of a run folder. A failure to write is an OSError, as for any other file.

    One that is not `lasting` never waits for the disk.
    """
    path = folder / FILE
    require(write or path.is_file(), f"{path}: missing")
    try:
        with closing(sqlite3.connect(path.absolute())) as connection:
            if not lasting:
                connection.execute("PRAGMA synchronous = OFF")
            if write:
                connection.executescript(_TABLES)
            yield Store(connection)
    except sqlite3.DatabaseError as error:
        if write and isinstance(error, sqlite3.OperationalError):
            raise OSError(None, str(error), str(path)) from None
        raise InputError(f"{path}: damaged ({error})") from None


def _pack(doppler: Doppler) -> bytes:
    arrays = {"time_s": doppler.time_s, "hz": doppler.hz}
    if doppler.spectrogram is not None:
        db = np.round(10 * np.log10(np.maximum(doppler.spectrogram.power, 1))).clip(max=255)
        arrays |= {"frequency_hz": doppler.spectrogram.frequency_hz, "db": db.astype(np.uint8)}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()
