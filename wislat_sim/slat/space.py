"""The scenes that a solver may consider, which follow from what the user knows and from nothing else.

A scene is an array (1 + receivers, 2): the start of the walk, then each receiver.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.stats import qmc

from wislat_sim.data import Array, Estimate, Known
from wislat_sim.geometry import align, best_orthogonal


@lru_cache(maxsize=4)
def _sobol(count: int, points: int) -> Array:
    """Sobol points fill the space of scenes more evenly than a product of grids of the same size."""
    return np.asarray(qmc.Sobol(2 * points, seed=0).random(count).reshape(count, points, 2))


@dataclass(frozen=True, eq=False)
class Space:
    """Every scene within the range that agrees with the given positions and bearings."""

    known: Known
    count: int

    @cached_property
    def given_m(self) -> Array:
        """The scene, with NaN for each unknown point."""
        start = np.full(2, np.nan) if self.known.start_m is None else self.known.start_m
        return np.vstack([start, self.known.receivers(self.count)])

    @cached_property
    def free(self) -> Array:
        """(1 + receivers,) which points are unknown."""
        return np.isnan(self.given_m[:, 0])

    @cached_property
    def bearings_rad(self) -> Array:
        """(1 + receivers,) NaN where there is none."""
        return np.where(self.free, np.r_[np.nan, self.known.bearings_rad(self.count)], np.nan)

    @cached_property
    def turns(self) -> bool:
        """Whether no given position fixes the scene's rotation about the AP."""
        return bool((np.linalg.norm(self.known.anchors_m(), axis=1) < 0.05).all())

    @cached_property
    def starts_on_axis(self) -> bool:
        """Whether a search may put the start on +x, since every rotation of a scene is as good."""
        return bool(self.turns and self.free[0] and np.isnan(self.bearings_rad).all())

    @cached_property
    def mirror(self) -> Array | None:
        """The mirroring that leaves all given points in place, if they lie on one line through the AP."""
        anchors = self.known.anchors_m()
        if self.turns or np.isfinite(self.bearings_rad).any():
            return None
        axis = anchors[np.linalg.norm(anchors, axis=1).argmax()]
        matrix = 2 * np.outer(axis, axis) / (axis @ axis) - np.eye(2)
        return matrix if np.abs(anchors @ matrix - anchors).max() < 0.1 else None

    def with_rises(self, rises_m: Array) -> "Space":
        """The same scenes, with the AP and the receivers this far above the torso."""
        return Space(replace(self.known, heights_m=self.known.torso_height_m + rises_m), self.count)

    def spread(self, count: int) -> Array:
        """(count, 1 + receivers, 2) scenes, with points even in bearing, and in distance from the AP."""
        unit = _sobol(count, self.count + 1)
        distance = self.known.max_range_m * unit[..., 0]
        spread = np.radians(self.known.bearing_tolerance_deg) * (2 * unit[..., 1] - 1)
        angle = np.where(
            np.isnan(self.bearings_rad), 2 * np.pi * unit[..., 1], self.bearings_rad + spread
        )
        if self.starts_on_axis:
            angle[:, 0] = 0
        drawn = distance[..., None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        return np.where(self.free[:, None], drawn, self.given_m)

    def allows(self, scenes_m: Array) -> Array:
        """(scenes,) whether each lies within the range and the bearings' tolerance."""
        x, y = scenes_m[..., 0], scenes_m[..., 1]
        distance = np.sqrt(x * x + y * y)
        along = x * np.cos(self.bearings_rad) + y * np.sin(self.bearings_rad)
        astray = along < distance * np.cos(np.radians(self.known.bearing_tolerance_deg))
        return np.asarray(
            ~(((distance > self.known.max_range_m) | astray) & self.free).any(axis=-1)
        )

    def frame_toward(self, points_m: Array, reference_m: Array, weights: Array) -> Array:
        """Of the turns and mirrorings that the given positions leave open, those (..., 2, 2) nearest a reference."""
        if self.turns:
            return align(points_m, reference_m, weights)
        flip = np.eye(2) if self.mirror is None else self.mirror
        side = np.einsum(
            "...pa,pa->...", points_m, weights[:, None] * reference_m @ (np.eye(2) - flip)
        )
        return np.where(side[..., None, None] < 0, flip, np.eye(2))

    def canonical_matrix(self, receivers_m: Array) -> Array:
        """What turns an answer into the reported frame, where the user's knowledge leaves the frame open.

        The first receiver well away from the AP lies on +x, and the first well off that axis has positive y.
        With bearings, the answer is turned to agree with them.
        """
        matrix, flip = np.eye(2), self.mirror
        distance = np.linalg.norm(receivers_m, axis=1)
        if self.turns and (aimed := np.isfinite(self.bearings_rad[1:])).any():
            bearings = self.bearings_rad[1:][aimed]
            return best_orthogonal(
                receivers_m[aimed].T @ np.stack([np.cos(bearings), np.sin(bearings)], axis=1)
            )
        if self.turns and distance.max() > 0:
            x, y = receivers_m[np.argmax(distance > 0.4 * distance.max())]
            matrix, flip = np.array([[x, -y], [y, x]]) / np.hypot(x, y), np.diag([1.0, -1.0])
        if flip is None:
            return matrix
        normal = np.eye(2)[1] - flip[1] if flip[1, 1] < 0.99 else np.eye(2)[0]
        side = receivers_m @ matrix @ normal
        return (
            matrix @ flip
            if side[np.argmax(np.abs(side) > 0.4 * np.abs(side).max())] < 0
            else matrix
        )

    def canonical(self, estimate: Estimate) -> Estimate:
        """An estimate in the reported frame."""
        matrix = self.canonical_matrix(estimate.receivers_m)
        receivers_m = np.where(self.free[1:, None], estimate.receivers_m @ matrix, self.given_m[1:])
        return replace(estimate, track_m=estimate.track_m @ matrix, receivers_m=receivers_m)
