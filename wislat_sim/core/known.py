"""What the user knows of a site. Positions are in metres, with the AP at the origin."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.floor import TOUCH_M, FloorPlan

#: Without a stated range: an outer bound, and what methods that read Doppler alone must assume.
DEFAULT_RANGE_M = 20.0
DOPPLER_ALONE_RANGE_M = 6.0
#: The fields with an entry for each receiver, which may be unknown.
_PER_RECEIVER = ("receivers_m", "bearings_deg", "distances_m")
_POSITIONS = ("receivers_m", "start_m")
_ORIGIN_M = np.broadcast_to(0.0, 2)


@dataclass(frozen=True, eq=False)
class Known:
    """What the user knows of a site. A solver sees this and the Doppler, and nothing else.

    Attributes:
        max_range_m: no receiver, and no point of the walk, is farther than this from the AP.
            If it is not given it follows from the floor plan. Without one it is 20 m, and 6 m for
            methods that read Doppler alone.
        receivers_m: (receivers, 2), with a row of NaN for each unknown receiver.
        start_m: (2,) where the walk begins.
        heights_m: heights of the AP, then of each receiver. None: about the height of the torso.
        bearings_deg: (receivers,) rough direction of each receiver from the AP, anticlockwise from
            +x; NaN if unknown.
        range_stated: False if `max_range_m` is only the default outer bound.
        distances_m: (receivers,) each receiver's distance from the AP, along the floor; NaN if
            unknown. One is enough to fix the scene's size.
        floor: the floor plan, moved so that the AP is at the origin. Its axes are the user's.
        ap_m: (2,) the AP's place on the user's plan, which is added to all that is written.
    """

    max_range_m: float = None  # type: ignore[assignment]
    receivers_m: Array | None = None
    start_m: Array | None = None
    heights_m: Array | None = None
    torso_height_m: float = 1.2
    bearings_deg: Array | None = None
    bearing_tolerance_deg: float = 30.0
    range_stated: bool = True
    distances_m: Array | None = None
    floor: FloorPlan | None = None
    ap_m: Array = field(default_factory=lambda: _ORIGIN_M)

    def __post_init__(self) -> None:
        if self.max_range_m is None and self.floor:
            object.__setattr__(self, "max_range_m", self.floor.reach_m())
        elif self.max_range_m is None:
            object.__setattr__(self, "max_range_m", DEFAULT_RANGE_M)
            object.__setattr__(self, "range_stated", False)
        elif self.max_range_m != DEFAULT_RANGE_M:
            object.__setattr__(self, "range_stated", True)

    @classmethod
    def of(
        cls,
        max_range_m: float | None,
        floor: FloorPlan | None = None,
        ap_m: ArrayLike = (0, 0),
        **measured: Any,
    ) -> "Known":
        """From plain lists, in which None marks an unknown range or entry.

        With a floor plan, it and the measured positions are in coordinates with the AP at `ap_m`.
        """
        arrays: dict[str, Any] = {}
        for key, value in measured.items():
            try:
                rows = value
                if key == "receivers_m" and value is not None:
                    rows = [(np.nan, np.nan) if row is None else row for row in value]
                arrays[key] = None if rows is None else np.array(rows, dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{key}: expected numbers; found {str(value)[:60]}") from None
        if floor:
            ap_m = np.array(ap_m, dtype=float)
            arrays |= _moved(arrays, -ap_m) | {"floor": floor.shifted(-ap_m), "ap_m": ap_m}
        return cls(max_range_m, **arrays)  # type: ignore[arg-type]

    def as_given(self) -> dict[str, Any]:
        """All but the floor plan as plain lists, with positions in the user's coordinates."""
        given = vars(self) | _moved(vars(self), self.ap_m)
        return {key: np.asarray(value).tolist() for key, value in given.items() if key != "floor"}

    def reordered(self, order: Array) -> "Known":
        """For the receivers in another order (receivers,)."""
        rows = dict.fromkeys(_PER_RECEIVER, order) | {"heights_m": np.r_[0, order + 1]}
        given = {key: getattr(self, key) for key in rows if getattr(self, key) is not None}
        moved: dict[str, Any] = {key: np.asarray(value)[rows[key]] for key, value in given.items()}
        return replace(self, **moved)

    def for_doppler_alone(self) -> "Known":
        """Doppler barely fixes a scene's size, so without a stated range it needs a room's."""
        if self.range_stated:
            return self
        farthest_m = self.farthest_m()
        range_m = DOPPLER_ALONE_RANGE_M if farthest_m <= DOPPLER_ALONE_RANGE_M else 1.5 * farthest_m
        return replace(self, max_range_m=float(range_m), range_stated=True)

    def check(self, count: int) -> None:
        """Refuse what does not fit this many receivers, or the range."""
        if not 0.5 <= self.max_range_m <= 1000:
            raise InputError(f"max_range_m: must be from 0.5 to 1000; found {self.max_range_m:g}")
        shapes = {
            "receivers_m": (count, 2),
            "start_m": (2,),
            "heights_m": (count + 1,),
            "bearings_deg": (count,),
            "distances_m": (count,),
        }
        for key, shape in shapes.items():
            if (value := getattr(self, key)) is None:
                continue
            if np.shape(value) != shape:
                what = (
                    "x and y" if key == "start_m" else f"{shape[0]} entries for {count} receivers"
                )
                hint = {"heights_m": ", the AP first", "start_m": ""}.get(
                    key, " (? or null marks an unknown one)"
                )
                raise InputError(f"{key}: expected {what}{hint}; found the shape {np.shape(value)}")
            unknown = np.isnan(value).reshape(shape[0], -1).all(axis=1) & (key in _PER_RECEIVER)
            if not np.isfinite(np.asarray(value)[~unknown]).all():
                raise InputError(f"{key}: every value must be a finite number")
        if (
            self.heights_m is not None
            and not ((self.heights_m >= 0) & (self.heights_m <= 50)).all()
        ):
            raise InputError("heights_m: must be in metres, from 0 to 50")
        for m, distance_m in enumerate(self.distances(count)):
            if distance_m < 0 or distance_m > self.max_range_m:
                raise InputError(
                    f"distances_m: receiver {m + 1} is given as {distance_m:g} m from the AP, "
                    f"which must be from 0 to the range (--max-range-m {self.max_range_m:g})"
                )
            if abs(np.hypot(*self.receivers(count)[m]) - distance_m) > 0.2:
                raise InputError(
                    f"distances_m: receiver {m + 1} is given as {distance_m:g} m from the AP, "
                    "which contradicts its given position"
                )
        for point_m in self.anchors_m():
            x, y = point_m + self.ap_m
            if self.floor and self.floor.clearance_m(point_m)[0] < -TOUCH_M:
                raise InputError(f"({x:g}, {y:g}) is given, but lies outside the floor plan")
            if np.hypot(*point_m) > self.max_range_m + 1e-9:
                raise InputError(
                    f"({x:g}, {y:g}) is given, but lies beyond the range (--max-range-m "
                    f"{self.max_range_m:g})"
                )

    def receivers(self, count: int) -> Array:
        """(count, 2) given positions, NaN where unknown."""
        return (
            np.full((count, 2), np.nan)
            if self.receivers_m is None
            else np.array(self.receivers_m, dtype=float)
        )

    def distances(self, count: int) -> Array:
        """(count,) given distances from the AP, NaN where unknown."""
        return np.full(count, np.nan) if self.distances_m is None else np.asarray(self.distances_m)

    def farthest_m(self) -> float:
        """How far from the AP anything is known to be."""
        given_m = np.nan_to_num(0.0 if self.distances_m is None else self.distances_m)
        return float(np.r_[np.linalg.norm(self.anchors_m(), axis=1), given_m].max())

    def bearings_rad(self, count: int) -> Array:
        """(count,) given bearings, NaN where unknown."""
        return (
            np.full(count, np.nan) if self.bearings_deg is None else np.radians(self.bearings_deg)
        )

    def rises_m(self, count: int) -> Array:
        """(count + 1,) height of the AP and of each receiver above the torso."""
        return (
            np.zeros(count + 1)
            if self.heights_m is None
            else np.asarray(self.heights_m) - self.torso_height_m
        )

    def anchors_m(self) -> Array:
        """(points, 2) given positions, which tie the answer to the user's frame."""
        rows = [
            np.reshape(part, (-1, 2))
            for part in (self.receivers_m, self.start_m)
            if part is not None
        ]
        points = np.concatenate([np.empty((0, 2)), *rows])
        return points[np.isfinite(points[:, 0])]


def _moved(given: dict[str, Any], by_m: Array) -> dict[str, Any]:
    """The positions among these fields, plus (2,). `Known.check` refuses those of other shapes."""
    pairs = [key for key in _POSITIONS if np.asarray(given.get(key)).shape[-1:] == (2,)]
    return {key: given[key] + by_m for key in pairs}
