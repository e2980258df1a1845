"""Tracks as uniform cubic B-splines, whose normal equations are banded."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wislat_sim.core.constants import Array

_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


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

    def basis(self, time_s: Array) -> tuple[Array, Array]:
        """Each time's first control point (times,), and the weights of four from there on.

        The weights (times, 3, 4) give the position, the velocity and the acceleration.
        """
        place = (time_s - self.start_s) / self.knot_s
        first = np.clip(place.astype(np.int64), 0, self.size - 4)
        powers = (place - first)[:, None] ** np.arange(4)
        weights = [
            powers @ _CUBIC,
            powers[:, :3] * [1, 2, 3] @ _CUBIC[1:] / self.knot_s,
            powers[:, :2] * [2, 6] @ _CUBIC[2:] / self.knot_s**2,
        ]
        return first, np.stack(weights, axis=1)

    @cached_property
    def knot_basis(self) -> tuple[Array, Array]:
        """The same at the knots, where only three control points have a weight."""
        weights = _CUBIC[:3, :3] * np.array([[1], [1 / self.knot_s], [2 / self.knot_s**2]])
        return np.arange(self.size - 2), np.tile(weights, (self.size - 2, 1, 1))

    def near(self, time_s: Array, tracks_m: Array) -> Array:
        """Control points (scenes, size, 2) that run close to tracks (scenes, times, 2)."""
        control_s = self.start_s + self.knot_s * (np.arange(self.size) - 1)
        place = np.interp(control_s, time_s, np.arange(len(time_s)))
        before = place.astype(int).clip(max=len(time_s) - 2)
        share = (place - before)[:, None]
        return np.asarray((1 - share) * tracks_m[:, before] + share * tracks_m[:, before + 1])


def walker_state(control_m: Array, first: Array, weights: Array) -> Array:
    """Position, velocity and acceleration (3, 2, scenes, times), the second axis being x and y.

    Args:
        control_m: (scenes, size, 2).
        first, weights: a basis of their spline.
    """
    near_m = control_m.transpose(1, 2, 0)[first[:, None] + np.arange(weights.shape[2])]
    state = weights @ near_m.reshape(*near_m.shape[:2], -1)
    return np.ascontiguousarray(state.reshape(len(first), 3, 2, -1).transpose(1, 2, 3, 0))
