"""CSV as spreadsheets save it, and CSV that is safe to open in one."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.data import Array, Truth
from wislat_sim.errors import InputError
from wislat_sim.files.text import NUMBER, read_text

MAX_BYTES = 256 * 2**20
_MAX_TITLE_LINES = 100


def cell(value: Any) -> str:
    """A value as CSV text.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    if isinstance(value, str):
        return (
            f"'{value}"
            if value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
            else value
        )
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def csv_writer(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Callable[[Path], None]:
    """A function that streams these rows to a path."""

    def write(path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(cell, header))
            writer.writerows([cell(value).replace("\r", " ") for value in row] for row in rows)

    return write


@dataclass(frozen=True)
class CsvTable:
    """A file's headers in lower case, and its rows with their line numbers."""

    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]

    def numbers(self, name: str, may_be_empty: bool = False) -> Array:
        if self.header.count(name) > 1:
            raise InputError(f"{self.path}: the column {name} appears twice")
        column = self.header.index(name)
        values = []
        for line, row in self.rows:
            text = row[column].strip().replace("−", "-") if column < len(row) else ""
            plain = text.replace(",", ".")
            if may_be_empty and text.lower() in ("", "nan"):
                values.append(np.nan)
            elif NUMBER.fullmatch(plain) and math.isfinite(float(plain)):
                values.append(float(plain))
            else:
                raise InputError(
                    f"{self.path}, line {line}: {name}: expected a number, found {text[:40]!r}"
                )
        return np.array(values)

    def times(self) -> Array:
        time_s = self.numbers("t_s")
        if (back := np.flatnonzero(np.diff(time_s) <= 0)).size:
            raise InputError(
                f"{self.path}, line {self.rows[back[0] + 1][0]}: t_s: times must increase"
            )
        return time_s


def read_table(path: Path, needed: set[str], expected: str) -> CsvTable:
    """The rows under the first line that holds the needed headers, whichever separator it uses."""
    lines = read_text(path, MAX_BYTES).split("\n")
    try:
        for start, line in enumerate(lines[:_MAX_TITLE_LINES]):
            for separator in ",;\t|":
                cells = next(
                    csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), []
                )
                header = [name.strip().lstrip("# ").lower() for name in cells]
                if needed <= set(header) and len(header) > 1:
                    reader = csv.reader(
                        io.StringIO("\n".join(lines[start + 1 :])),
                        delimiter=separator,
                        skipinitialspace=True,
                    )
                    rows = [
                        (start + 1 + reader.line_num, row) for row in reader if "".join(row).strip()
                    ]
                    return _checked(
                        CsvTable(path, header, [r for r in rows if not r[1][0].startswith("#")])
                    )
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV: {error}") from None
    raise InputError(f"{path}: no header row; expected the columns {expected}")


def _checked(table: CsvTable) -> CsvTable:
    for line, row in table.rows:
        if "".join(row[len(table.header) :]).strip():
            raise InputError(
                f"{table.path}, line {line}: {len(row)} values under {len(table.header)} headers; "
                "with decimal commas, separate the values by semicolons"
            )
    if len(table.rows) < 2:
        raise InputError(f"{table.path}: needs at least two rows of values")
    return table


def read_truth(path: Path) -> Truth:
    """A walk's true track: `t_s,x_m,y_m`, or `x_m,y_m` for a marked path."""
    table = read_table(path, {"x_m", "y_m"}, "t_s,x_m,y_m or x_m,y_m")
    if "t_s" not in table.header and (
        odd := [name for name in table.header if re.match(r"t(_|$|ime|\s)", name)]
    ):
        raise InputError(
            f"{path}: the column '{odd[0]}' looks like times; name it t_s, in seconds, or remove it"
        )
    track_m = np.stack([table.numbers("x_m"), table.numbers("y_m")], axis=1)
    if (far := np.flatnonzero(np.abs(track_m).max(axis=1) > 1e4)).size:
        raise InputError(
            f"{path}, line {table.rows[far[0]][0]}: over 10 km from the AP; positions are in metres"
        )
    return Truth(track_m, table.times() if "t_s" in table.header else None)
