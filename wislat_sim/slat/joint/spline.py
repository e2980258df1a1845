"""Tracks as uniform cubic B-splines, whose normal equations are banded."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array

_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Basis(NamedTuple):
    """How the walker's state at some times follows from four control points each.

    Attributes:
        first: (times,) the first of those.
        by_control: (times, 6, 10) the gradient of the position, the velocity and the acceleration,
            x before y, by their eight coordinates. Two zeros come first, to shift them by a point.
    """

    first: Array
    by_control: Array

    def state(self, control_m: Array) -> Array:
        """(3, 2, scenes, times) those six, for control points (scenes, size, 2)."""
        coordinates_m = control_m.reshape(len(control_m), -1).T
        state = self.by_control[..., 2:] @ coordinates_m[2 * self.first[:, None] + np.arange(8)]
        return np.ascontiguousarray(state.transpose(1, 2, 0)).reshape(3, 2, len(control_m), -1)


@dataclass(frozen=True)
class Spline:
    """Knots `knot_s` apart from `start_s` on. A track is an array (size, 2) of control points."""

    start_s: float
    knot_s: float
    size: int

    @classmethod
    def over(cls, time_s: Array, knot_s: float) -> "Spline":
        """Knots about this far apart that span these times."""
        pieces = max(round((time_s[-1] - time_s[0]) / knot_s), 1)
        return cls(float(time_s[0]), float(time_s[-1] - time_s[0]) / pieces, pieces + 3)

    @property
    def knots_s(self) -> Array:
        return self.start_s + self.knot_s * np.arange(self.size - 2)

    def basis(self, time_s: Array) -> Basis:
        """That of some times (times,)."""
        return _basis((time_s - self.start_s) / self.knot_s, self.knot_s, self.size)

    @cached_property
    def knot_basis(self) -> Basis:
        """That of the knots, where only three control points have a weight."""
        return _knot_basis(self.knot_s, self.size)

    def near(self, time_s: Array, tracks_m: Array) -> Array:
        """Control points (scenes, size, 2) that run close to tracks (scenes, times, 2)."""
        control_s = self.start_s + self.knot_s * (np.arange(self.size) - 1)
        place = np.interp(control_s, time_s, np.arange(len(time_s)))
        before = place.astype(int).clip(max=len(time_s) - 2)
        share = (place - before)[:, None]
        return (1 - share) * tracks_m[:, before] + share * tracks_m[:, before + 1]


@lru_cache(maxsize=4)
def _knot_basis(knot_s: float, size: int) -> Basis:
    return _basis(np.arange(size - 2.0), knot_s, size)


def _basis(place: Array, knot_s: float, size: int) -> Basis:
    """At places (times,), counted in knots."""
    first = np.clip(place.astype(np.int64), 0, size - 4)
    powers = (place - first)[:, None] ** np.arange(4)
    by_control = np.zeros((len(place), 6, 10))
    by_control[:, 0, 2::2] = powers @ _CUBIC
    by_control[:, 2, 2::2] = powers[:, :3] * [1, 2, 3] @ _CUBIC[1:] / knot_s
    by_control[:, 4, 2::2] = powers[:, :2] * [2, 6] @ _CUBIC[2:] / knot_s**2
    by_control[:, 1::2, 1:] = by_control[:, ::2, :-1]
    return Basis(first, by_control)
