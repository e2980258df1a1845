"""The scenes that a solver may consider, which follow from what the user knows and nothing else.

A scene is an array (1 + receivers, 2) in metres: the start of the walk, then each receiver.
Each walk of a site has its own space, as it may have its own given start; `SiteFrame` joins them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import align, best_orthogonal, phasor, scene_weights
from wislat_sim.core.known import Known

AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)

#: Given positions are surveyed to about this accuracy, so nearer points count as one.
_SURVEY_M = 0.05
#: The reported frame rests on receivers beyond this share of the farthest one's distance.
_WELL_AWAY = 0.4
#: Receivers within this share of that distance from the axis are in line with the AP.
_IN_LINE = 0.05
_FLIP_Y = np.diag([1.0, -1.0])
#: So many walks are tried as the central one, which keeps the cost linear.
_TRIED = 16


@lru_cache(maxsize=4)
def _sobol(count: int, points: int) -> Array:
    """(points, 2, count) in the unit square, more even than a product of grids of that size."""
    from scipy.stats import qmc  # slow to import, and the default method does without it

    sequence = qmc.Sobol(2 * points, seed=0).random_base2(int(np.ceil(np.log2(count))))
    return np.ascontiguousarray(sequence[:count].T).reshape(points, 2, count)


@lru_cache(maxsize=4)
def _uniform(count: int, points: int) -> Array:
    """The same, independent of each other."""
    return np.random.default_rng(0).random((points, 2, count), np.float32)


@dataclass(frozen=True, eq=False)
class SceneSpace:
    """Every scene of `count` receivers within the range that agrees with what is known."""

    known: Known
    count: int

    @cached_property
    def given_m(self) -> Array:
        """The scene, with NaN for each unknown point."""
        start_m = np.full(2, np.nan) if self.known.start_m is None else self.known.start_m
        return np.vstack([start_m, self.known.receivers(self.count)])

    @cached_property
    def free(self) -> Array:
        """(1 + receivers,) which points are unknown."""
        return np.isnan(self.given_m[:, 0])

    @cached_property
    def bearings_rad(self) -> Array:
        """(1 + receivers,) NaN where there is none."""
        return np.where(self.free, np.r_[np.nan, self.known.bearings_rad(self.count)], np.nan)

    @cached_property
    def rises_m(self) -> Array:
        """(1 + receivers,) height of the AP and of each receiver above the chest."""
        return self.known.rises_m(self.count)

    @cached_property
    def rotates(self) -> bool:
        """Whether no given position fixes the scene's rotation about the AP."""
        return bool((np.linalg.norm(self.known.anchors_m(), axis=1) < _SURVEY_M).all())

    @cached_property
    def starts_on_axis(self) -> bool:
        """Whether a search may put the start on +x, since every rotation of a scene is as good."""
        return bool(self.rotates and self.free[0] and np.isnan(self.bearings_rad).all())

    @cached_property
    def mirror(self) -> Array | None:
        """(2, 2) the mirroring that keeps all given points, if they are in line with the AP."""
        anchors_m = self.known.anchors_m()
        if self.rotates or np.isfinite(self.bearings_rad).any() or self.known.floor:
            return None
        axis = anchors_m[np.linalg.norm(anchors_m, axis=1).argmax()]
        matrix = 2 * np.outer(axis, axis) / (axis @ axis) - np.eye(2)
        return matrix if np.abs(anchors_m @ matrix - anchors_m).max() < 2 * _SURVEY_M else None

    @cached_property
    def sides(self) -> Array:
        """(1 + receivers,) 1 for a device above the chest, -1 for one below."""
        return np.where(self.rises_m < 0, -1.0, 1.0)

    @cached_property
    def middle(self) -> tuple[Array, float]:
        """The mean (2,) of the AP and the given receivers, and their variance about it in m²."""
        devices_m = np.vstack([np.zeros(2), self.given_m[1:]])
        return devices_m.mean(axis=0), float(devices_m.var(axis=0).sum())

    def unplaced(self) -> "SceneSpace":
        """The same without the floor plan, but for the range that follows from it."""
        return self.with_known(floor=None)

    def with_known(self, **changes: Any) -> "SceneSpace":
        """The scenes that would be left with other fields of `Known`."""
        return SceneSpace(replace(self.known, **changes), self.count)

    def candidates(self, count: int, order: Array | None = None, sobol: bool = True) -> Array:
        """(count, 1 + receivers, 2) scenes, even in bearing and in distance from the AP.

        The receivers take the sequence's dimensions in the given order (receivers,). The
        sequence is Sobol's, or else pseudo-random and always the same.
        """
        unit = (_sobol if sobol else _uniform)(count, self.count + 1)
        dimensions = np.r_[0, 1 + np.argsort(np.arange(self.count) if order is None else order)]
        taped_m = np.r_[np.nan, self.known.distances(self.count)]
        tolerance_rad = np.radians(self.known.bearing_tolerance_deg)
        scenes_m = np.empty((len(dimensions), count), complex)
        for point, (along, around) in enumerate(unit[dimensions]):
            angle_rad = 2 * np.pi * around * (point > 0 or not self.starts_on_axis)
            if np.isfinite(self.bearings_rad[point]):
                angle_rad = self.bearings_rad[point] + tolerance_rad * (2 * around - 1)
            is_taped = np.isfinite(taped_m[point])
            distance_m = taped_m[point] if is_taped else self.known.max_range_m * along
            drawn_m = distance_m * phasor(angle_rad)
            scenes_m[point] = drawn_m if self.free[point] else complex(*self.given_m[point])
        return scenes_m.view(float).reshape(-1, count, 2).swapaxes(0, 1)

    def allows(self, scenes_m: Array) -> Array:
        """(scenes,) whether each lies within the range and the bearings' tolerance."""
        x = scenes_m[..., 0]
        y = scenes_m[..., 1]
        distance_m = np.sqrt(x * x + y * y)
        along_m = x * np.cos(self.bearings_rad) + y * np.sin(self.bearings_rad)
        astray = along_m < distance_m * np.cos(np.radians(self.known.bearing_tolerance_deg))
        outside = distance_m > self.known.max_range_m
        return ~((outside | astray) & self.free).any(axis=-1)

    def frame_toward(self, points_m: Array, reference_m: Array, weights: Array) -> Array:
        """Of the rotations and mirrorings that the given positions leave open, the best.

        Args:
            points_m: (..., points, 2).
            reference_m: (points, 2) what they should come near.
            weights: (points,).

        Returns:
            (..., 2, 2), to be applied as `points_m @ matrix`.
        """
        if self.rotates and self.known.floor is None:
            return align(points_m, reference_m, weights)
        flip = np.eye(2) if self.mirror is None else self.mirror
        across_m = weights[:, None] * reference_m @ (np.eye(2) - flip)
        side = np.einsum("...pa,pa->...", points_m, across_m)
        return np.where(side[..., None, None] < 0, flip, np.eye(2))

    def canonical_matrix(self, receivers_m: Array, track_m: Array) -> Array:
        """(2, 2) what turns an answer with these receivers (receivers, 2) into the reported frame.

        As far as the frame is open, the first receiver well away from the AP lies on +x, and the
        first well off that axis has positive y; if none is, the track (instants, 2) has.
        With bearings, the answer is turned to agree.
        """
        if self.known.floor is not None:
            return np.eye(2)
        aimed = np.isfinite(self.bearings_rad[1:])
        if self.rotates and aimed.any():
            bearings = self.bearings_rad[1:][aimed]
            directions = np.stack([np.cos(bearings), np.sin(bearings)], axis=1)
            return best_orthogonal(receivers_m[aimed].T @ directions)
        matrix = np.eye(2)
        flip = self.mirror
        distance_m = np.linalg.norm(receivers_m, axis=1)
        if self.rotates and distance_m.max() > 0:
            x, y = receivers_m[_first_large(distance_m)]
            matrix = np.array([[x, -y], [y, x]]) / np.hypot(x, y)
            flip = _FLIP_Y
        if flip is None:
            return matrix
        about_y_axis = flip[1, 1] >= 0.99
        normal = np.eye(2)[0] if about_y_axis else np.eye(2)[1] - flip[1]
        side = receivers_m @ matrix @ normal
        if np.abs(side).max() < _IN_LINE * np.linalg.norm(normal) * distance_m.max():
            side = track_m.mean(axis=0, keepdims=True) @ matrix @ normal
        return matrix @ flip if side[_first_large(np.abs(side))] < 0 else matrix

    def canonical(self, estimate: AnyEstimate) -> AnyEstimate:
        """An estimate in the reported frame."""
        matrix = self.canonical_matrix(estimate.receivers_m, estimate.track_m)
        receivers_m = np.where(self.free[1:, None], estimate.receivers_m @ matrix, self.given_m[1:])
        return replace(estimate, track_m=estimate.track_m @ matrix, receivers_m=receivers_m)


def _first_large(sizes: Array) -> int:
    return int(np.argmax(sizes > _WELL_AWAY * sizes.max()))


@dataclass(frozen=True, eq=False)
class SiteFrame:
    """What is known of each walk of a site."""

    spaces: tuple[SceneSpace, ...]

    @classmethod
    def of(cls, knowns: Sequence[Known], count: int) -> "SiteFrame":
        return cls(tuple(SceneSpace(known, count) for known in knowns))

    @property
    def rotates(self) -> bool:
        """Whether nothing fixes the site's rotation about the AP."""
        return all(space.rotates for space in self.spaces)

    def frames_toward(self, layouts_m: Array, reference_m: Array) -> Array:
        """(walks, 2, 2) what turns each walk's receivers (walks, receivers, 2) to a reference."""
        weights = scene_weights(0, len(reference_m))
        each = zip(self.spaces, layouts_m)
        return np.array([space.frame_toward(own_m, reference_m, weights) for space, own_m in each])

    def central_layout(self, layouts_m: Array, usable: Array) -> tuple[Array, Array]:
        """The usable (walks,) layout nearest to the others, and each one's distance from it."""
        anchored = usable & [not space.rotates for space in self.spaces]
        tried = np.flatnonzero(anchored if anchored.any() else usable)
        references_m = []
        for walk in tried[:: -(-len(tried) // _TRIED)]:
            mirror = self.spaces[walk].mirror
            references_m += [layouts_m[walk]] + (
                [] if mirror is None else [layouts_m[walk] @ mirror]
            )

        def distances_m(reference_m: Array) -> Array:
            turned_m = layouts_m @ self.frames_toward(layouts_m, reference_m)
            return np.linalg.norm(turned_m - reference_m, axis=2).mean(axis=1)

        # Two walks always tie, and the processor's rounding must not choose between them.
        apart_m = np.round([np.median(distances_m(one_m)[usable]) for one_m in references_m], 6)
        central_m = references_m[apart_m.argmin()]
        return central_m, distances_m(central_m)

    def canonical_matrix(self, receivers_m: Array, track_m: Array) -> Array:
        """(2, 2) into the reported frame. Starts in different directions leave nothing open."""
        first, *others = [space for space in self.spaces if not space.rotates] or self.spaces[:1]
        for space in others:
            if first.mirror is None or space.mirror is None:
                return np.eye(2)
            if not np.allclose(first.mirror, space.mirror, atol=0.05):
                return np.eye(2)
        return first.canonical_matrix(receivers_m, track_m)
