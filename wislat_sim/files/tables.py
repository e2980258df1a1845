"""Tables of numbers, as spreadsheets and other programs save them."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain, product
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.files.headers import SECONDS, Header, is_unit, unit_of
from wislat_sim.files.numbers import decimal_marks, is_ambiguous, number
from wislat_sim.files.text import read_text

MAX_BYTES = 256 * 2**20
MAX_COLUMNS = 2000
_MAX_TITLE_LINES = 100
_MAX_HEADER_LETTERS = 100_000
_SEPARATORS = ",;\t|"
#: What a spreadsheet shows for a failed formula, in any language, or for too narrow a column.
_ERROR = re.compile(r"#(N/[ADVB]|NV|N\.A\.|Н/Д|[^\sa-z]{2,20}[!?]|#+)|Err:\d+")
_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "–", "—", "?"}
_TIME_OF_DAY = re.compile(r"(?:(\d{1,3}):)?(\d\d?):(\d\d(?:\.\d{1,9})?)")

#: A line's number, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class CsvTable:
    """A file's headers, and its rows with their line numbers."""

    path: Path
    headers: list[Header]
    rows: list[Row]

    @property
    def names(self) -> list[str]:
        return [header.name for header in self.headers]

    def column(self, name: str) -> int:
        if self.names.count(name) > 1:
            both = [header.text for header in self.headers if header.name == name]
            raise InputError(f"{self.path}: a column appears twice, as {both[0]} and {both[1]}")
        return self.names.index(name)

    def cells(self, column: int) -> Iterator[str]:
        return (row[column].strip() if column < len(row) else "" for _, row in self.rows)

    def numbers(self, column: int) -> Array:
        """(rows,) as written, and NaN where a cell is empty or says that it has no value."""
        header = self.headers[column]
        mark = self._decimal_mark(column)
        values = []
        for (line, _), text in zip(self.rows, self.cells(column)):
            value = number(text, header.unit, mark)
            if value is None:  # a cell that only the other mark makes a number of
                value = number(text, header.unit)
            if value is None and header.name == "t":
                value = _clock_reading_s(text)
            if value is None and not is_missing(text):
                raise InputError(
                    f"{self.path}, line {line}: {header.text}: expected a number, "
                    f"found {text[:40]!r}"
                )
            values.append(np.nan if value is None else value)
        return np.array(values)

    def unit(self, column: int, units: Mapping[str, float]) -> str:
        """The column's unit, which is the first of `units` unless the header states another."""
        header = self.headers[column]
        if header.unit and header.unit not in units:
            raise InputError(
                f"{self.path}: {header.text}: the unit '{header.unit}' is not one of "
                f"{', '.join(units)}"
            )
        return header.unit or next(iter(units))

    def times_s(self) -> Array:
        """(rows,) NaN where a row has no time."""
        column = self.column("t")
        return self.numbers(column) * SECONDS[self.unit(column, SECONDS)]

    @cached_property
    def _has_only_points(self) -> bool:
        """Whether no cell has a comma, or points between groups of digits."""
        text = "\n".join(chain.from_iterable(row for _, row in self.rows))
        return "," not in text and not re.search(r"\.\d{3}\.", text)

    @cached_property
    def _proven_marks(self) -> list[set[str]]:
        """For each column, the decimal marks that its cells prove."""
        return [decimal_marks(self.cells(k), header.unit) for k, header in enumerate(self.headers)]

    def _decimal_mark(self, column: int) -> str:
        """How to read a cell such as 1,100 or 1.100: as its column does, or else the whole file."""
        if self._has_only_points:
            return "."
        header = self.headers[column]
        marks = self._proven_marks[column] or set().union(*self._proven_marks)
        if len(marks) == 1:
            return next(iter(marks))
        for (line, _), text in zip(self.rows, self.cells(column)):
            if is_ambiguous(text, header.unit) and ("," in text or self._proven_marks[column]):
                small, large = sorted(number(text, header.unit, mark) or 0 for mark in ".,")
                why = "the table has both decimal marks" if marks else "no other cell shows which"
                raise InputError(
                    f"{self.path}, line {line}: {header.text}: {text[:40]!r} may be {small:g} or "
                    f"{large:g}, and {why}; save the table with decimal points and without "
                    "thousands separators"
                )
        return "."


def is_error(text: str) -> bool:
    """Whether a cell holds a spreadsheet's error, such as #N/A."""
    return bool(_ERROR.fullmatch(text)) or text == "#n/a"


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return text.lower() in _MISSING or is_error(text)


def read_table(
    path: Path, needed: set[str], expected: str, unnamed: Sequence[str] = ()
) -> CsvTable:
    """The rows under the first line that names the needed columns, whichever separator it uses.

    Args:
        path: a text file in any encoding.
        needed: names as `Header` gives them.
        expected: the columns in words, for a message.
        unnamed: the headers of a file that has none, if its rows are just this long.
    """
    lines = read_text(path, MAX_BYTES).split("\n")
    starts = range(min(len(lines), _MAX_TITLE_LINES))
    first = next((start for start in starts if lines[start].strip()[:1] not in ("", "#", "%")), 0)
    try:
        # Spaces come last, because a title in plain words may name the columns too.
        for start, separator in chain(product(starts, _SEPARATORS), product(starts, " ")):
            cells = _header_cells(lines[start], separator)
            named = len(cells) > 1 and needed <= {Header.of(text).name for text in cells}
            if named and _begins_table(lines[start + 1 : start + _MAX_TITLE_LINES], separator):
                return _table(path, cells, _rows(lines, start + 1, separator))
        for separator in f"{_SEPARATORS} " if unnamed else "":
            cells = _header_cells(lines[first], separator)
            if len(cells) == len(unnamed) and number(cells[0]) is not None:
                return _table(path, unnamed, _rows(lines, first, separator))
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV: {error}") from None
    raise InputError(f"{path}: no header row with values under it; expected the columns {expected}")


def _header_cells(line: str, separator: str) -> list[str]:
    line = line[:_MAX_HEADER_LETTERS]
    if separator == " ":
        line = re.sub(r" ([(\[])", r"\1", line.lstrip("#% "))
    return next(_split([line], separator), (0, []))[1][:MAX_COLUMNS]


def _split(lines: Sequence[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        return enumerate((line.split() for line in lines), 1)
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader)


def _rows(lines: Sequence[str], first: int, separator: str) -> list[Row]:
    rows = _split(lines[first:], separator)
    return [(first + line, row) for line, row in rows if "".join(row).strip()]


def _begins_table(lines: Sequence[str], separator: str) -> bool:
    """Whether values follow, and not the true header after a title that names the columns too."""
    rows = [row for _, row in _rows(lines, 0, separator) if not row[0].startswith("# ")]
    if not rows or {"t", "x"} & {Header.of(text).name for text in rows[0][:MAX_COLUMNS]}:
        return False
    return any(len(row) > 1 for row in rows)


def _table(path: Path, cells: Sequence[str], rows: list[Row]) -> CsvTable:
    headers = [Header.of(text) for text in cells]
    rows = [row for row in _without_comments(rows, len(headers)) if row[1] != cells]
    if rows and _holds_units(rows[0][1]):
        headers = _with_units(path, headers, rows.pop(0))
    for line, row in rows:
        if any(number(text.strip()) is not None for text in row[len(headers) :]):
            raise InputError(
                f"{path}, line {line}: {len(row)} values under {len(headers)} headers; "
                "with decimal commas, separate the values by semicolons"
            )
    if len(rows) < 2:
        raise InputError(f"{path}: needs at least two rows of values")
    return CsvTable(path, headers, rows)


def _without_comments(rows: list[Row], columns: int) -> list[Row]:
    """A row that begins with # is a comment, unless that is an error or a label such as #12."""
    firsts = [row[0].strip() for _, row in rows if not row[0].startswith("#")]
    has_labels = not any(number(text) is not None or _clock_reading_s(text) for text in firsts)

    def is_comment(row: list[str]) -> bool:
        first = row[0].strip()
        if is_error(first):
            return not first.strip("#") and not any(number(text) is not None for text in row)
        holds_values = len(row) == columns and any(number(text) is not None for text in row)
        return first.startswith("#") and not (has_labels and holds_values)

    return [(line, row) for line, row in rows if not is_comment(row)]


def _holds_units(row: list[str]) -> bool:
    return any(map(is_unit, row)) and all(number(text.strip()) is None for text in row)


def _with_units(path: Path, headers: list[Header], row: Row) -> list[Header]:
    line, cells = row
    units = [unit_of(text) for text in cells] + [""] * len(headers)
    for header, unit in zip(headers, units):
        if header.unit and unit and header.unit != unit:
            raise InputError(f"{path}, line {line}: the unit '{unit}' contradicts {header.text}")
    return [replace(header, unit=header.unit or unit) for header, unit in zip(headers, units)]


def _clock_reading_s(text: str) -> float | None:
    """Seconds since midnight for 14:03:07.25, or since 1970 for an ISO date with its time."""
    if found := _TIME_OF_DAY.fullmatch(text.replace(",", ".")):
        return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3])
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        return None
