"""A recorded walk's truth: its frame, what cannot be scored, and how much of the walk it covers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice, errors_about, require
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import interpolate
from wislat_sim.evaluation.doppler_misfit import gaps
from wislat_sim.files.cells import METRES, SECONDS
from wislat_sim.files.truth_csv import TruthTable, read_truth

#: Truth may lie this many times max_range_m from the AP before it is refused.
FARTHEST_RANGES = 3
#: Detectors lose up to about this much at the ends of a recording, so less is not worth a warning.
EDGE_S = 1.0
_WALKING_M_S = (0.1, 4.0)
#: Slower or faster than this, times are in another unit.
_POSSIBLE_M_S = (0.01, 15.0)
_STRIDE_M = 0.3
#: The size of a walk, from corner to corner, by which its unit is guessed.
_USUAL_WALK_M = 5.0
_UNIT_NAMES = ("seconds", "milliseconds", "microseconds", "nanoseconds", "minutes")


@dataclass(frozen=True, eq=False)
class RecordedTruth:
    """A truth file, the site's true receivers (receivers, 2), and the dataset's `truth_` keys.

    Our t = t' - offset and p = (p' - origin) @ matrix, from the file's t' and p' in s and m.
    """

    name: str
    table: TruthTable
    receivers_m: Array | None
    offset_s: float = 0.0
    origin_m: Any = (0.0, 0.0)
    axes: tuple[str, str] = ("x", "y")
    turn_deg: float = 0.0

    @classmethod
    def read(cls, name: str, keys: Mapping[str, Any], receivers_m: Array | None) -> "RecordedTruth":
        frame = {key.removeprefix("truth_"): value for key, value in keys.items()}
        table = read_truth(Path(name), frame.pop("time_unit", None), frame.pop("length_unit", None))
        return cls(name, table, receivers_m, **frame)

    @property
    def matrix(self) -> Array:
        """(3, 2) picks the two axes, and then turns anticlockwise."""
        signs = [-1 if axis.startswith("-") else 1 for axis in self.axes]
        picked = np.eye(3)[:, ["xyz".index(axis[-1]) for axis in self.axes]] * signs
        cos, sin = np.cos(np.radians(self.turn_deg)), np.sin(np.radians(self.turn_deg))
        return picked @ [[cos, sin], [-sin, cos]]

    @property
    def track_m(self) -> Array:
        """(rows, 2) in our frame."""
        return (self.table.points_m - [*self.origin_m, 0][:3]) @ self.matrix

    @property
    def time_s(self) -> Array | None:
        """(rows,) on our clock; None for a marked path."""
        return None if self.table.time_s is None else self.table.time_s - self.offset_s

    def truth(self) -> Truth:
        return Truth(self.track_m, self.time_s, self.receivers_m)

    def key(self, name: str) -> str:
        """`offset`, `origin`, `axes`, `turn` or `unit`, as it would stand in a dataset."""
        origin_m = np.round([*self.origin_m, 0][: 2 + ("z" in str(self.axes))], 2) + 0.0
        return {
            "offset": f"`truth_offset_s: {round(self.offset_s, 2) + 0.0:.2f}`",
            "origin": f"`truth_origin_m: {origin_m.tolist()}`",
            "axes": f"`truth_axes: [{', '.join(self.axes)}]`",
            "turn": f"`truth_turn_deg: {round((self.turn_deg + 180) % 360 - 180)}`",
            "unit": f"`truth_length_unit: {self.table.length_unit}`",
        }[name]

    def check(self, max_range_m: float) -> None:
        """Refuse a truth that cannot be of a walk in the room, and name the key that would fit."""
        with errors_about(self.name):
            has_axes = "z" not in str(self.axes) or self.table.points_m[:, 2].any()
            require(has_axes, f"has no values of z, which {self.key('axes')} asks for")
            self._check_place(max_range_m)
            if self.time_s is not None:
                self._check_pace(self.time_s)

    def _check_place(self, max_range_m: float) -> None:
        far_m = np.linalg.norm(self.track_m, axis=1).max()
        size_m = np.linalg.norm(np.ptp(self.track_m, axis=0)) + 1e-9
        usual = _USUAL_WALK_M / size_m * METRES[self.table.length_unit]
        unit = min(("m", "cm", "mm"), key=lambda one: abs(np.log(METRES[one] / usual)))
        middle = replace(self, origin_m=np.median(self.table.points_m, axis=0)).key("origin")
        advice = f"give the AP's position in its coordinates; the walk's middle would be {middle}"
        if unit != self.table.length_unit and (size_m > 2 * max_range_m or far_m < 10 * size_m):
            advice = f"if it is in {unit}, set `truth_length_unit: {unit}`"
        cause = f"{far_m:.0f} m from the AP, far beyond max_range_m; truth must be in metres"
        require(far_m <= FARTHEST_RANGES * max_range_m, f"{cause} from the AP: {advice}")

    def _check_pace(self, time_s: Array) -> None:
        speed_m_s = _pace_m_s(time_s, self.table.points_m)
        is_possible = _POSSIBLE_M_S[0] < speed_m_s < _POSSIBLE_M_S[1]
        for (unit, seconds), word in zip(SECONDS.items(), _UNIT_NAMES):
            factor = seconds / SECONDS[self.table.time_unit]
            if not is_possible and _WALKING_M_S[0] < speed_m_s / factor < _WALKING_M_S[1]:
                raise InputError(
                    f"its times span {np.ptp(time_s):.6g} s, for a walk at {speed_m_s:.2g} m/s. "
                    f"They are likely in {word}; if so, set `truth_time_unit: {unit}`"
                )

    def start_m(self, time_s: Array) -> Array:
        """(2,) where the walker was when the recording at `time_s` began."""
        if self.time_s is None:
            return self.track_m[0]
        late_s = self.time_s[0] - time_s[0]
        cause = f"begins {late_s:.1f} s into the recording, so it lacks what --given start needs"
        require(late_s <= EDGE_S, f"{self.name}: {cause}")
        return interpolate(np.zeros(1), self.time_s, self.track_m)[0]

    def coverage(self, time_s: Array) -> tuple[float, list[Notice]]:
        """The share of a recording's times (instants,) that have truth; NaN for a marked path.

        The warnings say which times have none, and what of the file is not scored.
        """
        left_out = dict(self.table.left_out)
        rows = len(self.table.points_m) + sum(left_out.values())
        covered = np.nan
        notices = []
        if (truth_s := self.time_s) is not None:
            for where, beyond_s in ("before", time_s[0] - truth_s), ("after", truth_s - time_s[-1]):
                left_out[f"{where} the recording"] = (beyond_s > 0).sum() * (
                    beyond_s.max() > EDGE_S
                )
            clipped_s = truth_s.clip(time_s[0], time_s[-1])
            lacking_s = {
                "at the start": clipped_s[0] - time_s[0],
                "in gaps": np.diff(clipped_s)[gaps(np.diff(truth_s))].sum(),
                "at the end": time_s[-1] - clipped_s[-1],
            }
            covered = float(1 - sum(lacking_s.values()) / np.ptp(time_s))
            if max(lacking_s.values()) > EDGE_S:
                lacks = ", ".join(
                    f"{s:.1f} s {where}" for where, s in lacking_s.items() if s > 0.05
                )
                text = f"covers {covered:.0%} of the recording, and only that is scored"
                notices.append(Notice("truth-partial", f"{text}; it lacks {lacks}"))
        if total := sum(left_out.values()):
            reasons = ", ".join(f"{count} {why}" for why, count in left_out.items() if count)
            notices.append(Notice("truth-left-out", f"{total} of {rows} rows left out: {reasons}"))
        return covered, [notice.about(self.name) for notice in notices]


def _pace_m_s(time_s: Array, points_m: Array) -> float:
    """The median speed over strides, which neither jitter nor standing still can sway."""
    speeds_m_s = []
    points = points_m.tolist()
    last = 0
    for row, point in enumerate(points):
        if (moved_m := math.dist(point, points[last])) >= _STRIDE_M:
            speeds_m_s.append(moved_m / (time_s[row] - time_s[last]))
            last = row
    return float(np.median(speeds_m_s)) if len(speeds_m_s) >= 3 else np.nan
