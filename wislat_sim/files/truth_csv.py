"""Truth files: a table of times and positions, a marked path, or a TUM trajectory."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import require
from wislat_sim.core.geometry import arc_length
from wislat_sim.files.cells import METRES, SECONDS
from wislat_sim.files.tables import CsvTable, open_table

_TUM = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
#: Times under such a name would be ignored, and the walk scored as a marked path.
_TIMELY = re.compile(r"^(ts?|secs?|seconds?|zeit|temps|tiempo)(_|$)|time|时间|時")
#: Trackers write zeros while they have lost the walker. A step to or from zero that is this many
#: times the longest other step shows it.
_LOST_STEP = 5


class TruthTable(NamedTuple):
    """A truth file's usable rows, on its own clock and in its own frame.

    Attributes:
        points_m: (rows, 3), with z = 0 if the file has none.
        time_s: (rows,) increasing; None for a marked path.
        left_out: how many other rows the file holds, by the reason why they were not usable.
    """

    points_m: Array
    time_s: Array | None
    left_out: dict[str, int]
    time_unit: str
    length_unit: str


def read_truth(path: Path, time_unit: str | None = None, unit: str | None = None) -> TruthTable:
    """A walk's true track. Units of time and length that are given replace those of the headers."""
    with open_table(path, {"x", "y"}, "t_s,x_m,y_m or x_m,y_m, or TUM's eight", _TUM) as table:
        _check_headers(table)
        points_m = np.full((len(table.rows), 3), np.nan)
        for axis in set("xyz").intersection(table.names):
            points_m[:, "xyz".index(axis)] = _column(table, axis, METRES, unit)[0]
        unit = unit or table.unit(table.column("x"), METRES)
        usable = np.asarray(np.isfinite(points_m[:, :2]).all(axis=1))
        time_s = None
        if "t" in table.names:
            time_s, time_unit = _column(table, "t", SECONDS, time_unit)
            usable &= np.isfinite(time_s)
            usable[usable] = ~_lost(points_m[usable, :2])
        require(usable.sum() > 1, f"needs at least two rows of values; {usable.sum()} are complete")
        points_m = _filled(points_m[usable])
        left_out = {"without a value": int((~usable).sum())}
        if time_s is not None:
            time_s, points_m = _in_order(table.lines[usable], time_s[usable], points_m)
            left_out["with a repeated time"] = int(usable.sum()) - len(time_s)
    return TruthTable(points_m, time_s, left_out, time_unit or "s", unit)


def _column(
    table: CsvTable, name: str, units: dict[str, float], unit: str | None
) -> tuple[Array, str]:
    """(rows,) in s or m, and the unit that they were written in."""
    unit = unit or table.unit(table.column(name), units)
    return table.numbers(table.column(name)) * units[unit], unit


def _check_headers(table: CsvTable) -> None:
    if tuple(header.text for header in table.headers) == _TUM:
        norms = np.linalg.norm([table.numbers(column) for column in range(4, 8)], axis=0)
        is_rotation = ((norms > 0) & (np.abs(norms - 1) > 0.1)).mean() <= 0.5
        cause = f"has eight columns, but not TUM's {' '.join(_TUM)}: the last four are no rotation"
        require(is_rotation, f"{cause}. Add a header that names t_s, x_m and y_m")
    for text, name, unit in table.headers if "t" not in table.names else ():
        cause = f"the column '{text}' looks like times; name it t_s, in seconds, or remove it"
        require(not _TIMELY.search(name) and unit not in SECONDS, cause)


def _filled(points_m: Array) -> Array:
    """The points, with each missing z taken from the rows round it, or 0 if most lack one."""
    known = np.flatnonzero(np.isfinite(points_m[:, 2]))
    rows = np.arange(len(points_m))
    points_m[:, 2] = np.interp(rows, known, points_m[known, 2]) if 2 * len(known) > rows[-1] else 0
    return points_m


def _lost(points_m: Array) -> Array:
    """(rows,) which points (rows, 2) are a tracker's zeros."""
    zero = np.asarray(~points_m.any(axis=1))
    steps_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    others_m = steps_m[~zero[1:] & ~zero[:-1]]
    jumps_m = steps_m[zero[1:] != zero[:-1]]
    can_tell = len(others_m) >= _LOST_STEP and len(jumps_m) > 0
    return zero & (can_tell and np.median(jumps_m) > _LOST_STEP * others_m.max())


def _in_order(lines: Array, time_s: Array, points_m: Array) -> tuple[Array, Array]:
    """Increasing times, each with the mean of its rows' points."""
    firsts = np.sort(np.unique(np.column_stack([time_s, points_m]), axis=0, return_index=True)[1])
    lines, time_s, points_m = lines[firsts], time_s[firsts], points_m[firsts]
    # Sorting mends rows that are out of order, but would interleave the parts of a clock that
    # started again, which lengthens the path.
    sorted_m = points_m[np.argsort(time_s, kind="stable")]
    for line in lines[1:][np.diff(time_s) < 0][:1]:
        is_mended = arc_length(sorted_m)[-1] <= 1.01 * arc_length(points_m)[-1]
        require(is_mended, f"line {line}: times must increase; did the clock start again?")
    distinct_s, group, counts = np.unique(time_s, return_inverse=True, return_counts=True)
    require(len(distinct_s) > 1, f"line {lines[-1]}: times must increase, but all are the same")
    return distinct_s, np.column_stack([np.bincount(group, one) / counts for one in points_m.T])
