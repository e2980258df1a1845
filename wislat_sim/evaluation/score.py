"""Pairing an estimate with the truth, in a common frame."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Estimate, Truth
from wislat_sim.core.floor import FloorPlan, follow_zones
from wislat_sim.core.geometry import arc_length, interpolate, scene_weights
from wislat_sim.core.known import Known
from wislat_sim.slat.model.space import SceneSpace

METRICS = ("track", "receiver")
MARKED_POINTS = 200


@dataclass(frozen=True, eq=False)
class Score:
    """Paired points in metres, each row (estimated x, y, true x, y, 95% radius).

    Attributes:
        track: (true points, 5). A failure's estimates are infinite.
        receiver: (receivers, 5); no rows without their truth.
    """

    track: Array
    receiver: Array

    def errors_m(self, metric: str) -> Array:
        """(pairs,) distance within each pair."""
        pairs = getattr(self, metric).astype(float)
        return np.hypot(pairs[:, 0] - pairs[:, 2], pairs[:, 1] - pairs[:, 3])

    def radii_m(self, metric: str) -> Array:
        """(pairs,) 95% radii, NaN where the method gives none."""
        return getattr(self, metric)[:, 4]

    def median_m(self, metric: str) -> float:
        """NaN without truth for this metric."""
        errors = self.errors_m(metric).tolist()
        return float(median(errors)) if errors else np.nan

    def zone_right(self, plan: FloorPlan) -> float:
        """The share of the true points at which the zone, as `track` names it, is the true one."""
        found = np.isfinite(self.track[:, 0])
        zones = follow_zones(plan, np.where(found[:, None], self.track[:, :2], np.nan))
        return float(np.mean(found & (plan.zone_of(self.track[:, 2:4]) == zones)))


def within(truth: Truth, time_s: Array, name: str) -> Truth:
    """Timed truth cut to the recording's times (instants,). `name` is its file, for a message."""
    if truth.time_s is None or truth.track_m is None:
        return truth
    inside = (truth.time_s >= time_s[0] - 0.05) & (truth.time_s <= time_s[-1] + 0.05)
    if not inside.any():
        raise InputError(
            f"{name}: no t_s lies within the recording; it counts from the first packet of the "
            "first log"
        )
    return Truth(truth.track_m[inside], truth.time_s[inside], truth.receivers_m)


def score(estimate: Estimate | None, truth: Truth, known: Known) -> Score:
    """Pair an estimate with the truth, and turn or mirror it as far as the given positions allow.

    Args:
        estimate: None for a failure, whose errors are infinite.
        truth: paired by time, or by arc length if it is a marked path.
        known: what the solver was told. With a floor plan, nothing is turned.
    """
    true_track = np.empty((0, 2)) if truth.track_m is None else truth.track_m
    if truth.time_s is None and len(true_track):
        true_track = resampled(true_track, MARKED_POINTS)
    true_receivers = np.empty((0, 2)) if truth.receivers_m is None else truth.receivers_m
    true = np.vstack([true_track, true_receivers])
    found = np.tile([np.inf, np.inf, np.nan], (len(true), 1))
    if estimate is not None:
        track = with_radii(estimate.track_m, estimate.track_radius95_m)
        if truth.time_s is None:
            track = resampled(track, MARKED_POINTS)[: len(true_track)]
        else:
            track = interpolate(truth.time_s, estimate.time_s, track)
        receivers = with_radii(estimate.receivers_m, estimate.receiver_radius95_m)
        found = np.vstack([track, receivers[: len(true_receivers)]])
        space = SceneSpace(known, len(estimate.receivers_m))
        if space.free[1:].any() and known.floor is None:
            weights = scene_weights(len(true_track), len(true_receivers))
            found[:, :2] = found[:, :2] @ space.frame_toward(found[:, :2], true, weights)
    pairs = np.column_stack([found[:, :2], true, found[:, 2]]).astype(np.float32)
    return Score(pairs[: len(true_track)], pairs[len(true_track) :])


def with_radii(points_m: Array, radii_m: Array | None) -> Array:
    """(points, 3) from positions (points, 2) and radii (points,)."""
    return np.column_stack(
        [points_m, np.full(len(points_m), np.nan) if radii_m is None else radii_m]
    )


def resampled(path: Array, count: int, part: tuple[float, float] = (0, 1)) -> Array:
    """A path at even steps of arc length.

    Args:
        path: (points, columns) x and y in metres, and any values that go with them.
        count: how many points to return.
        part: where to begin and end, as shares of the length.

    Returns:
        (count, columns).
    """
    along_m = arc_length(path[:, :2])
    return interpolate(along_m[-1] * np.linspace(*part, count), along_m, path)
