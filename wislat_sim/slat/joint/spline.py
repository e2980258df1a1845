"""Tracks as uniform cubic B-splines, whose normal equations are banded."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import interpolate

_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True)
class Spline:
    """The knots. A track is an array (size, 2) of control points on them."""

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

    def basis(self, time_s: Array, orders: int = 2) -> tuple[Array, Array]:
        """Each time's first control point (times,), and the weights of four from there on.

        The weights (times, orders, 4) give the position, the velocity and the acceleration.
        """
        place = (time_s - self.start_s) / self.knot_s
        first = np.clip(place.astype(np.int64), 0, self.size - 4)
        powers = (place - first)[:, None] ** np.arange(4)
        weights = [
            powers @ _CUBIC,
            powers[:, :3] * [1, 2, 3] @ _CUBIC[1:] / self.knot_s,
            powers[:, :2] * [2, 6] @ _CUBIC[2:] / self.knot_s**2,
        ]
        return first, np.stack(weights[:orders], axis=1)

    def evaluate(self, control_m: Array, time_s: Array) -> tuple[Array, Array]:
        """Positions and velocities, each (..., times, 2), of control points (..., size, 2)."""
        first, weights = self.basis(time_s)
        both = weights @ control_m[..., first[:, None] + np.arange(4), :]
        return both[..., 0, :], both[..., 1, :]

    def near(self, time_s: Array, track_m: Array) -> Array:
        """Control points of a spline that runs close to a sampled track."""
        return interpolate(self.start_s + self.knot_s * (np.arange(self.size) - 1), time_s, track_m)
