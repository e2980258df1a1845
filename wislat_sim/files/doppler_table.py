"""A plain table of Doppler: which of its columns are receivers, and in what order."""

import re
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.files.headers import HERTZ
from wislat_sim.files.numbers import number
from wislat_sim.files.tables import CsvTable, is_error, is_missing, read_table

_REMARKS = re.compile(r"(remark|note|comment|label|event|description|annotation)s?")
_NOT_DOPPLER = re.compile(r"index|id|n|no|row|frame|carrier|unnamed.*|.*_dbm?")
_RECEIVER = re.compile(r"(?:^|_)(?:receiver|rx|link|doppler)_?(?:\d|[a-z](?:_|$))")


def read_doppler_table(path: Path) -> tuple[Array, Array, list[Notice]]:
    """Times (instants,), Hz (instants, receivers), and what was left out or put in order."""
    table = read_table(path, {"t"}, "t_s, then one per receiver")
    time_s = table.times_s()
    as_written = [k for k in range(len(table.headers)) if _is_receiver(table, k)]
    columns = _in_order(table, as_written)
    hz = np.empty((len(time_s), len(columns)))
    for m, column in enumerate(columns):
        hz[:, m] = table.numbers(column) * HERTZ[table.unit(column, HERTZ)]

    timed = np.isfinite(time_s)
    lines = np.array([line for line, _ in table.rows])
    if (back := np.flatnonzero(np.diff(time_s[timed]) <= 0)).size:
        raise InputError(f"{path}, line {lines[timed][back[0] + 1]}: t_s: times must increase")

    warnings = []
    if not timed.all():
        text = (
            f"{path}: {(~timed).sum()} of {len(timed)} rows have no time and were left out, the "
            f"first on line {lines[~timed][0]}"
        )
        warnings.append(Notice("cells-left-out", text))
    if errors := [text for column in columns for text in table.cells(column) if is_error(text)]:
        text = (
            f"{path}: {len(errors)} of {hz.size} values are a spreadsheet's errors, such as "
            f"{errors[0]}, and were left out"
        )
        warnings.append(Notice("cells-left-out", text))
    if columns != as_written:
        order = ", ".join(table.headers[column].text for column in columns)
        text = f"{path}: the receivers were taken in the order of their names: {order}"
        warnings.append(Notice("columns-reordered", text))
    return time_s[timed], hz[timed], warnings


def _is_receiver(table: CsvTable, column: int) -> bool:
    """False for the times and for remarks. Numbers that are not Doppler are refused."""
    header = table.headers[column]
    if header.name in ("t", "") or _REMARKS.fullmatch(header.name):
        return False
    if header.unit in HERTZ and header.name != "carrier":
        return True
    filled = [text for text in table.cells(column) if not is_missing(text)]
    words = sum(number(text) is None for text in filled)
    if 2 * words > len(filled) and not _RECEIVER.search(header.name):
        return False
    if header.unit or _NOT_DOPPLER.fullmatch(header.name):
        raise InputError(
            f"{table.path}: the column '{header.text}' is not Doppler in Hz; "
            "keep only t_s and one column per receiver"
        )
    return True


def _in_order(table: CsvTable, columns: list[int]) -> list[int]:
    """The columns by the numbers or letters in their names, if those count the receivers."""
    names = [table.names[table.column(table.headers[column].name)] for column in columns]
    ranks = _ranks(names)
    if ranks is None or ranks == sorted(set(ranks)):
        return columns
    if sorted(ranks) in (list(range(len(ranks))), list(range(1, len(ranks) + 1))):
        return [column for _, column in sorted(zip(ranks, columns))]
    if all(_RECEIVER.search(name) and re.search(r"\d", name) for name in names):
        raise InputError(
            f"{table.path}: the columns {', '.join(table.headers[k].text for k in columns)} are "
            f"out of order, and do not count from 1 to {len(columns)}; rename or reorder them"
        )
    return columns


def _ranks(names: list[str]) -> list[int] | None:
    """The one number, or else the one lone letter, in which the names differ."""
    for pattern in (r"\d{1,9}", r"(?:(?<![a-z])|(?<=rx))[a-z](?![a-z])"):
        marks = [re.findall(pattern, name) for name in names]
        if len({len(found) for found in marks}) == 1:
            differing = [place for place in zip(*marks) if len(set(place)) > 1]
            if len(differing) == 1:
                return [int(one) if one.isdigit() else ord(one) - ord("a") for one in differing[0]]
    return None
