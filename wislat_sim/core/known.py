"""What the user knows of a site. Positions are in metres, with the AP at the origin."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError

#: Without a stated range: an outer bound, and what methods that read Doppler alone must assume.
DEFAULT_RANGE_M = 20.0
DOPPLER_ALONE_RANGE_M = 6.0
#: The fields with an entry for each receiver, which may be unknown.
_PER_RECEIVER = ("receivers_m", "bearings_deg", "distances_m")


@dataclass(frozen=True, eq=False)
class Known:
    """What the user knows of a site. A solver sees this and the Doppler, and nothing else.

    Attributes:
        max_range_m: no receiver, and no point of the walk, is farther than this from the AP.
            If it is not given it is 20 m, and 6 m for methods that read Doppler alone.
        receivers_m: (receivers, 2), with a row of NaN for each unknown receiver.
        start_m: (2,) where the walk begins.
        heights_m: heights of the AP, then of each receiver. None: about the height of the torso.
        bearings_deg: (receivers,) rough direction of each receiver from the AP, anticlockwise from
            +x; NaN if unknown.
        range_stated: False if `max_range_m` is only the default outer bound.
        distances_m: (receivers,) each receiver's distance from the AP, along the floor; NaN if
            unknown. One is enough to fix the scene's size.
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

    def __post_init__(self) -> None:
        if self.max_range_m is None:
            object.__setattr__(self, "max_range_m", DEFAULT_RANGE_M)
            object.__setattr__(self, "range_stated", False)
        elif self.max_range_m != DEFAULT_RANGE_M:
            object.__setattr__(self, "range_stated", True)

    @classmethod
    def of(cls, max_range_m: float | None, **measured: Any) -> "Known":
        """From plain lists, in which None marks an unknown range or entry."""
        arrays: dict[str, Any] = {}
        for key, value in measured.items():
            try:
                rows = value
                if key == "receivers_m" and value is not None:
                    rows = [(np.nan, np.nan) if row is None else row for row in value]
                arrays[key] = None if rows is None else np.array(rows, dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{key}: expected numbers; found {str(value)[:60]}") from None
        return cls(max_range_m, **arrays)  # type: ignore[arg-type]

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
        for x, y in self.anchors_m():
            if np.hypot(x, y) > self.max_range_m + 1e-9:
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
