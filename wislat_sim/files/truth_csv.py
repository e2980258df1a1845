"""Truth files: a table of times and positions, a marked path, or a TUM trajectory."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.geometry import arc_length
from wislat_sim.files.headers import METRES, SECONDS
from wislat_sim.files.tables import CsvTable, read_table

_TUM = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
#: Trackers write zeros while they have lost the walker. A step to or from zero that is this many
#: times the longest other step shows it.
_LOST_STEP = 5


@dataclass(frozen=True, eq=False)
class TruthTable:
    """A truth file's usable rows, on its own clock and in its own frame.

    Attributes:
        points_m: (rows, 3), with z = 0 if the file has none.
        time_s: (rows,) increasing; None for a marked path.
        rows: how many the file holds.
        left_out: how many of them were not usable, by reason.
    """

    points_m: Array
    time_s: Array | None
    rows: int
    left_out: dict[str, int]
    time_unit: str = "s"
    length_unit: str = "m"


def read_truth(
    path: Path, time_unit: str | None = None, length_unit: str | None = None
) -> TruthTable:
    """A walk's true track. Units that are given replace those of the headers."""
    table = read_table(path, {"x", "y"}, "t_s,x_m,y_m or x_m,y_m, or TUM's eight", _TUM)
    _check_tum(table)
    points_m = np.zeros((len(table.rows), 3))
    for k, axis in enumerate("xyz"):
        if axis in table.names:
            column = table.column(axis)
            unit = length_unit or table.unit(column, METRES)
            points_m[:, k] = table.numbers(column) * METRES[unit]
    if np.isnan(points_m[:, 2]).mean() > 0.5:
        points_m[:, 2] = 0
    length_unit = length_unit or table.unit(table.column("x"), METRES)
    usable = np.asarray(np.isfinite(points_m[:, :2]).all(axis=1))
    if "t" not in table.names:
        _refuse_unknown_times(table)
        _need_two(path, usable)
        left_out = {"without a value": int((~usable).sum())}
        return TruthTable(_filled(points_m[usable]), None, len(usable), left_out, "s", length_unit)

    column = table.column("t")
    time_unit = time_unit or table.unit(column, SECONDS)
    time_s = table.numbers(column) * SECONDS[time_unit]
    usable &= np.isfinite(time_s)
    usable[usable] = ~_lost(points_m[usable, :2])
    _need_two(path, usable)
    lines = np.array([line for line, _ in table.rows])[usable]
    time_s, points_m = _in_order(path, lines, time_s[usable], _filled(points_m[usable]))
    left_out = {
        "without a value": int((~usable).sum()),
        "with a repeated time": len(lines) - len(time_s),
    }
    return TruthTable(points_m, time_s, len(usable), left_out, time_unit, length_unit)


def _check_tum(table: CsvTable) -> None:
    """Eight columns without a header are TUM's only if the last four are a quaternion, or zero."""
    if tuple(header.text for header in table.headers) != _TUM:
        return
    norms = np.linalg.norm([table.numbers(column) for column in range(4, 8)], axis=0)
    if ((norms > 0) & (np.abs(norms - 1) > 0.1)).mean() > 0.5:
        raise InputError(
            f"{table.path}: has eight columns, but not TUM's {' '.join(_TUM)}: the last four are "
            "no rotation. Add a header that names t_s, x_m and y_m"
        )


def _need_two(path: Path, usable: Array) -> None:
    if usable.sum() < 2:
        raise InputError(f"{path}: needs at least two rows of values; {usable.sum()} are complete")


def _filled(points_m: Array) -> Array:
    """The points, with each missing z taken from the rows round it."""
    known = np.flatnonzero(np.isfinite(points_m[:, 2]))
    z_m = np.interp(np.arange(len(points_m)), known, points_m[known, 2]) if len(known) else 0
    points_m[:, 2] = z_m
    return points_m


def _refuse_unknown_times(table: CsvTable) -> None:
    """Times under another name would be ignored, and the walk scored as a marked path."""
    for header in table.headers:
        timely = re.search(
            r"^(ts?|secs?|seconds?|zeit|temps|tiempo)(_|$)|time|时间|時", header.name
        )
        if timely or header.unit in SECONDS:
            raise InputError(
                f"{table.path}: the column '{header.text}' looks like times; name it t_s, in "
                "seconds, or remove it"
            )


def _lost(points_m: Array) -> Array:
    """(rows,) which points (rows, 2) are a tracker's zeros."""
    zero = np.asarray(~points_m.any(axis=1))
    steps_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    others_m = steps_m[~zero[1:] & ~zero[:-1]]
    jumps_m = steps_m[zero[1:] != zero[:-1]]
    if len(others_m) < _LOST_STEP or not len(jumps_m):
        return np.zeros_like(zero)
    return np.asarray(zero & (np.median(jumps_m) > _LOST_STEP * others_m.max()))


def _in_order(path: Path, lines: Array, time_s: Array, points_m: Array) -> tuple[Array, Array]:
    """Increasing times, each with the mean of its rows' points."""
    firsts = np.sort(np.unique(np.column_stack([time_s, points_m]), axis=0, return_index=True)[1])
    lines = lines[firsts]
    time_s = time_s[firsts]
    points_m = points_m[firsts]
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        # Sorting mends rows that are out of order, but would interleave the parts of a clock that
        # started again, which lengthens the path.
        sorted_m = points_m[np.argsort(time_s, kind="stable")]
        if arc_length(sorted_m)[-1] > 1.01 * arc_length(points_m)[-1]:
            raise InputError(
                f"{path}, line {lines[back[0] + 1]}: times must increase; did the clock start "
                "again?"
            )
    distinct_s, group, counts = np.unique(time_s, return_inverse=True, return_counts=True)
    if len(distinct_s) < 2:
        raise InputError(f"{path}, line {lines[-1]}: times must increase, but all are the same")
    means_m = [np.bincount(group, values) / counts for values in points_m.T]
    return distinct_s, np.column_stack(means_m)
