"""A recorded walk's truth: its frame, what cannot be scored, and how much of the walk it covers."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import interpolate
from wislat_sim.core.notices import Notice
from wislat_sim.evaluation.doppler_misfit import gaps
from wislat_sim.files.dataset import TruthKeys
from wislat_sim.files.headers import METRES, SECONDS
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
_UNIT_NAMES = {
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
    "min": "minutes",
}


@dataclass(frozen=True, eq=False)
class Frame:
    """t = t' - offset and p = (p' - origin) @ matrix, from the file's t' and p' in s and m."""

    offset_s: float
    origin_m: Array
    axes: tuple[str, str]
    turn_deg: float

    @classmethod
    def of(cls, keys: TruthKeys) -> "Frame":
        origin_m = np.r_[keys.truth_origin_m or (0.0, 0.0), 0.0][:3]
        axes = keys.truth_axes or ("x", "y")
        return cls(keys.truth_offset_s or 0.0, origin_m, axes, keys.truth_turn_deg or 0.0)

    @property
    def matrix(self) -> Array:
        """(3, 2) picks the two axes, and then turns anticlockwise."""
        picked = np.zeros((3, 2))
        for k, axis in enumerate(self.axes):
            picked["xyz".index(axis[-1]), k] = -1 if axis.startswith("-") else 1
        cos = np.cos(np.radians(self.turn_deg))
        sin = np.sin(np.radians(self.turn_deg))
        return picked @ np.array([[cos, sin], [-sin, cos]])

    def place(self, points_m: Array) -> Array:
        """(..., 2) from the file's points (..., 3)."""
        return np.asarray((points_m - self.origin_m) @ self.matrix)

    def key(self, name: str) -> str:
        """`offset`, `origin`, `axes` or `turn`, as it would stand in a dataset."""
        upright = any("z" in axis for axis in self.axes)
        origin = ", ".join(_rounded(value, 2) for value in self.origin_m[: 2 + upright])
        return {
            "offset": f"`truth_offset_s: {_rounded(self.offset_s, 2)}`",
            "origin": f"`truth_origin_m: [{origin}]`",
            "axes": f"`truth_axes: [{', '.join(self.axes)}]`",
            "turn": f"`truth_turn_deg: {_rounded((self.turn_deg + 180) % 360 - 180, 0)}`",
        }[name]


def _rounded(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


@dataclass(frozen=True, eq=False)
class RecordedTruth:
    """A truth file, the frame that the dataset gives it, and the site's true receivers."""

    name: str
    table: TruthTable
    frame: Frame
    receivers_m: Array | None = None

    @classmethod
    def read(cls, name: str, keys: TruthKeys, receivers_m: Array | None) -> "RecordedTruth":
        """The file `name` under a dataset's keys, with the true receivers (receivers, 2) if any."""
        table = read_truth(Path(name), keys.truth_time_unit, keys.truth_length_unit)
        frame = Frame.of(keys)
        if any("z" in axis for axis in frame.axes) and not table.points_m[:, 2].any():
            raise InputError(f"{name}: has no values of z, which {frame.key('axes')} asks for")
        return cls(name, table, frame, receivers_m)

    def truth(self) -> Truth:
        """In our frame and on our clock."""
        time_s = None if self.table.time_s is None else self.table.time_s - self.frame.offset_s
        return Truth(self.frame.place(self.table.points_m), time_s, self.receivers_m)

    def moved(
        self,
        offset_s: float = 0.0,
        by_m: Array | tuple[int, int] = (0, 0),
        turn_deg: float = 0.0,
        with_receivers: bool = False,
    ) -> "RecordedTruth":
        """With these added to its frame's offset, origin and turn. `by_m` is (2,) in our frame."""
        old = self.frame
        origin_m = old.origin_m + old.matrix @ by_m
        frame = Frame(old.offset_s + offset_s, origin_m, old.axes, old.turn_deg + turn_deg)
        if with_receivers and self.receivers_m is not None:
            return replace(self, frame=frame, receivers_m=self.receivers_m - by_m)
        return replace(self, frame=frame)

    def check_place(self, max_range_m: float) -> None:
        """Refuse positions far outside the room, and name the unit or origin that would fit."""
        track_m = self.frame.place(self.table.points_m)
        far_m = np.linalg.norm(track_m, axis=1).max()
        if far_m <= FARTHEST_RANGES * max_range_m:
            return
        size_m = np.linalg.norm(np.ptp(track_m, axis=0)) + 1e-9
        unit = self.table.length_unit
        if size_m > 2 * max_range_m or far_m < 10 * size_m:
            usual = _USUAL_WALK_M / size_m * METRES[unit]
            unit = min(("m", "cm", "mm"), key=lambda one: abs(np.log(METRES[one] / usual)))
        if unit != self.table.length_unit:
            advice = f"if it is in {unit}, set `truth_length_unit: {unit}`"
        else:
            middle = replace(self.frame, origin_m=np.median(self.table.points_m, axis=0))
            advice = (
                "give the AP's position in its coordinates as `truth_origin_m`; the middle of "
                f"the walk would be {middle.key('origin')}"
            )
        raise InputError(
            f"{self.name}: {far_m:.0f} m from the AP, far beyond max_range_m; truth must be in "
            f"metres from the AP: {advice}"
        )

    def check_pace(self) -> None:
        """Refuse times at which nobody could walk, if another unit would make a walk of them."""
        time_s = self.table.time_s
        if time_s is None:
            return
        speed_m_s = _pace_m_s(time_s, self.table.points_m)
        if _POSSIBLE_M_S[0] < speed_m_s < _POSSIBLE_M_S[1]:
            return
        for unit, seconds in SECONDS.items():
            factor = seconds / SECONDS[self.table.time_unit]
            if _WALKING_M_S[0] < speed_m_s / factor < _WALKING_M_S[1]:
                span_s = time_s[-1] - time_s[0]
                raise InputError(
                    f"{self.name}: its times span {span_s:.6g} s, for a walk at {speed_m_s:.2g} "
                    f"m/s. They are likely in {_UNIT_NAMES[unit]} ({span_s * factor:.1f} s); if "
                    f"so, set `truth_time_unit: {unit}`"
                )

    def start_m(self, time_s: Array) -> Array:
        """(2,) where the walker was when the recording at `time_s` began."""
        truth = self.truth()
        assert truth.track_m is not None
        if truth.time_s is None:
            return np.asarray(truth.track_m[0])
        if (late_s := truth.time_s[0] - time_s[0]) > EDGE_S:
            raise InputError(
                f"{self.name}: begins {late_s:.1f} s into the recording, so it does not hold the "
                "start that --given start needs"
            )
        return np.asarray(interpolate(np.zeros(1), truth.time_s, truth.track_m)[0])

    def covered(self, time_s: Array) -> float:
        """The share of the recording's times (instants,) that have truth; NaN for a marked path."""
        truth_s = self.truth().time_s
        if truth_s is None:
            return np.nan
        return 1 - sum(_uncovered_s(truth_s, time_s).values()) / float(time_s[-1] - time_s[0])

    def warnings(self, time_s: Array) -> list[Notice]:
        """What of the file is not scored, and which of the times (instants,) have no truth."""
        truth_s = self.truth().time_s
        left_out = dict(self.table.left_out)
        notices = []
        if truth_s is not None:
            if time_s[0] - truth_s[0] > EDGE_S:
                left_out["before the recording"] = int((truth_s < time_s[0]).sum())
            if truth_s[-1] - time_s[-1] > EDGE_S:
                left_out["after the recording"] = int((truth_s > time_s[-1]).sum())
            parts = _uncovered_s(truth_s, time_s)
            if max(parts.values()) > EDGE_S:
                lacks = [f"{part:.1f} s {where}" for where, part in parts.items() if part >= 0.05]
                text = (
                    f"covers {self.covered(time_s):.0%} of the {time_s[-1] - time_s[0]:.1f} s "
                    f"recorded, and only that part is scored; it lacks {', '.join(lacks)}"
                )
                notices.append(Notice("truth-partial", text))
        if total := sum(left_out.values()):
            reasons = ", ".join(f"{count} {why}" for why, count in left_out.items() if count)
            text = f"{total} of {self.table.rows} rows were left out: {reasons}"
            notices.append(Notice("truth-left-out", text))
        return [notice.about(self.name) for notice in notices]


def _uncovered_s(truth_s: Array, time_s: Array) -> dict[str, float]:
    """How much of the recording at `time_s` lies before, among and after the truth's times."""
    clipped_s = truth_s.clip(time_s[0], time_s[-1])
    return {
        "at the start": float(clipped_s[0] - time_s[0]),
        "in gaps": float(np.diff(clipped_s)[gaps(np.diff(truth_s))].sum()),
        "at the end": float(time_s[-1] - clipped_s[-1]),
    }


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
