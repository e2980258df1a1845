"""Tables of numbers, as spreadsheets and other programs save them."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, product
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, errors_about, require
from wislat_sim.files.cells import (
    ERROR,
    UNITS,
    Header,
    clock_reading_s,
    is_missing,
    readings,
    unit_of,
)
from wislat_sim.files.text import read_every_way

MAX_MIB = 256
MAX_COLUMNS = 2000
_MAX_TITLE_LINES = 100
_MAX_HEADER_LETTERS = 100_000
_SEPARATORS = ",;\t|"

#: Each row's cells, by the number of its line.
Rows = dict[int, list[str]]


class CsvTable:
    """A file's headers, and the rows under them without comments and without a row of units."""

    def __init__(self, cells: Sequence[str], rows: Rows) -> None:
        self.headers = [Header.of(text) for text in cells]
        self.names = [header.name for header in self.headers]
        firsts = (row[0] for row in rows.values() if not row[0].startswith("#"))
        has_labels = not any(readings(text) or clock_reading_s(text) for text in firsts)
        self.rows: Rows = {}
        for line, row in rows.items():
            if row == cells or _is_comment(row, has_labels and len(row) == len(cells)):
                continue
            if any(map(readings, row[len(cells) :])):
                raise InputError(
                    f"line {line}: {len(row)} values under {len(cells)} headers; "
                    "with decimal commas, separate the values by semicolons"
                )
            if self.rows or any(map(readings, row)) or not UNITS.keys() & map(unit_of, row):
                self.rows[line] = row
                continue
            for k, (header, unit) in enumerate(zip(self.headers, map(unit_of, row))):
                agree = not unit or header.unit in ("", unit)
                require(agree, f"line {line}: the unit '{unit}' contradicts {header.text}")
                self.headers[k] = header._replace(unit=header.unit or unit)
        require(len(self.rows) > 1, "needs at least two rows of values")
        self.lines = np.array(list(self.rows))

    def column(self, name: str) -> int:
        texts = [header.text for header in self.headers if header.name == name]
        require(len(texts) == 1, f"a column appears twice, as {' and '.join(texts[:2])}")
        return self.names.index(name)

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows.values()]

    def unit(self, column: int, units: Mapping[str, float]) -> str:
        """The column's unit, which is the first of `units` unless the header states another."""
        text, _, unit = self.headers[column]
        require(unit in ("", *units), f"{text}: the unit '{unit}' is not one of {', '.join(units)}")
        return unit or next(iter(units))

    def numbers(self, column: int, units: Mapping[str, float] | None = None) -> Array:
        """(rows,) in the first of `units`, or else as written; NaN where a cell has no value.

        A cell such as 1,100 or 1.100 is read with the decimal mark of its column, or else of the
        whole file.
        """
        header = self.headers[column]
        cells = self._readings(column)
        own = _proven_marks(cells)
        values = np.full(len(cells), np.nan)
        for row, (text, found) in enumerate(zip(self.cells(column), cells)):
            choices = set(found.values())
            if len(choices) == 2 and len(marks := own or self._marks) == 1:
                choices = {found[mark] for mark in marks}
            if len(choices) == 2 and (own or "," in text):
                why = "the table has both decimal marks" if marks else "no other cell shows which"
                raise InputError(
                    f"line {self.lines[row]}: {header.text}: {text[:40]!r} may be "
                    f"{min(choices):g} or {max(choices):g}, and {why}; save the table with "
                    "decimal points and without thousands separators"
                )
            if choices:
                values[row] = min(choices, key=abs)
            elif header.name == "t" and (reading_s := clock_reading_s(text)) is not None:
                values[row] = reading_s
            elif not is_missing(text):
                cause = f"expected a number, found {text[:40]!r}"
                raise InputError(f"line {self.lines[row]}: {header.text}: {cause}")
        return values * (units[self.unit(column, units)] if units else 1)

    def _readings(self, column: int) -> list[dict[str, float]]:
        return [readings(text, self.headers[column].unit) for text in self.cells(column)]

    @cached_property
    def _marks(self) -> set[str]:
        return set().union(*(_proven_marks(self._readings(k)) for k in range(len(self.names))))


def _proven_marks(cells: list[dict[str, float]]) -> set[str]:
    """The decimal marks that some cell proves: "," for 0,5 and "." for 0.5 or 1,100,000."""
    return {mark for found in cells if len(found) == 1 for mark in found}


def _is_comment(row: list[str], may_be_labelled: bool) -> bool:
    """A row that begins with # is a comment, unless that is an error or a label such as #12."""
    if ERROR.fullmatch(row[0]):
        return not row[0].strip("#") and not any(map(readings, row))
    return row[0].startswith("#") and not (may_be_labelled and any(map(readings, row)))


@contextmanager
def open_table(
    path: Path, needed: set[str], expected: str, unnamed: Sequence[str] = ()
) -> Iterator[CsvTable]:
    """The rows under the first line that names the needed columns, whichever separator it uses.

    Any refusal within the block is made to begin with the path.

    Args:
        path: a text file in any encoding.
        needed: names as `Header` gives them.
        expected: the columns in words, for a message.
        unnamed: the headers of a file that has none, if its rows are just this long.
    """
    with errors_about(path):
        lines = next(read_every_way(path, MAX_MIB))[1].split("\n")
        table = _find_table(lines, needed, unnamed)
        if table is None:
            raise InputError(f"no header row with values under it; expected the columns {expected}")
        yield table


def _find_table(lines: list[str], needed: set[str], unnamed: Sequence[str]) -> CsvTable | None:
    starts = range(min(len(lines), _MAX_TITLE_LINES))
    # Spaces come last, because a title in plain words may name the columns too.
    for start, separator in chain(product(starts, _SEPARATORS), product(starts, " ")):
        cells = _header_cells(lines[start], separator)
        if len(cells) > 1 and needed <= {Header.of(text).name for text in cells}:
            below = _rows(lines[: start + _MAX_TITLE_LINES], start + 1, separator).values()
            rows = [row[:MAX_COLUMNS] for row in below if not row[0].startswith("# ")]
            header_follows = rows and {"t", "x"} & {Header.of(text).name for text in rows[0]}
            if any(len(row) > 1 for row in rows) and not header_follows:
                return CsvTable(cells, _rows(lines, start + 1, separator))
    first = next((start for start in starts if lines[start].strip()[:1] not in ("", "#", "%")), 0)
    for separator in f"{_SEPARATORS} " if unnamed else "":
        cells = _header_cells(lines[first], separator)
        if len(cells) == len(unnamed) and readings(cells[0]):
            return CsvTable(unnamed, _rows(lines, first, separator))
    return None


def _header_cells(line: str, separator: str) -> list[str]:
    line = line[:_MAX_HEADER_LETTERS]
    if separator == " ":
        line = re.sub(r" ([(\[])", r"\1", line.lstrip("#% "))
    return _rows([line], 0, separator).get(1, [])[:MAX_COLUMNS]


def _rows(lines: list[str], first: int, separator: str) -> Rows:
    """Those from this index on that are not blank, with their cells stripped."""
    ended = (" ".join(line.split()) if separator == " " else f"{line}\n" for line in lines[first:])
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    try:
        rows = ((first + reader.line_num, [text.strip() for text in row]) for row in reader)
        return {line: row for line, row in rows if any(row)}
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}") from None
