"""Putting a solved scene on the user's floor plan.

The measurements leave the scene's rotation about the AP open, or at least its mirroring. Each such
frame is weighted by how well the walk and the receivers then keep within the walls. The scene is
fitted again in the likeliest one, with the walls as priors.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from wislat_sim.core.constants import Array
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.geometry import best_orthogonal, scene_weights
from wislat_sim.slat.joint.fit import Minima, minimise
from wislat_sim.slat.joint.multistart import with_first_guesses
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.joint.priors import BODY_HALF_WIDTH_M
from wislat_sim.slat.joint.uncertainty import (
    RADIUS95_SD,
    curvature,
    minimum_weights,
    spread_of,
)
from wislat_sim.slat.model.space import SceneSpace

_ANGLES_RAD = np.radians(np.arange(0, 360, 2))
#: The track is judged at so many points, which hold the second figure of independent ones.
_TRACK_POINTS = 24
_INDEPENDENT_POINTS = 6
#: No plan is drawn more exactly than this.
_PLAN_SD_M = 0.1
#: A receiver is so many times as likely to stand within the second figure of a wall as elsewhere.
_BY_WALL_ODDS = 5.0
_BY_WALL_M = 0.8
#: The log odds against a step through an inner wall.
_THROUGH_WALL = 1.5
#: Scenes within this RMS distance are in the same frame. It is in doubt with less of the posterior.
_SAME_FRAME_M = 1.0
_SURE = 0.85


class Placed(NamedTuple):
    """Walks on a floor plan.

    Attributes:
        objectives, walks: each walk's objective with the walls, and its minimum (1, unknowns).
        offsets: for each walk, what the open frame adds to its draws (draws, unknowns).
        other: if the frame is in doubt, each walk's unknowns (1, unknowns) in the next best.
    """

    objectives: list[Objective]
    walks: tuple[Array, ...]
    offsets: list[Array]
    other: list[Array] | None


def place(objectives: Sequence[Objective], minima: Minima, floor: FloorPlan) -> Placed:
    """From the minima of one or more walks of a site, which were fitted without the plan."""
    settings = objectives[0].settings
    space = min((one.space for one in objectives), key=lambda one: len(_open_frames(one)))
    frames = _open_frames(space)
    points_m = _judged_points(objectives, minima.walks)
    sd_m = _deviations_m(objectives, minima)
    log_weight = np.log(minimum_weights(minima) + 1e-300)[:, None] + [
        _log_likelihood(one_m @ frames, sd_m, floor, space.count, settings.priors.layout)
        for one_m in points_m
    ]
    total = np.cumsum(np.exp(log_weight - log_weight.max()))
    evenly = (np.arange(settings.radii.draws) + 0.5) / settings.radii.draws
    scene, frame = np.divmod(np.searchsorted(total, evenly * total[-1]), len(frames))

    drawn_m = points_m[scene] @ frames[frame]
    weights = scene_weights(_TRACK_POINTS, space.count)
    near = ((drawn_m[:, None] - drawn_m) ** 2).sum(axis=3) @ weights < _SAME_FRAME_M**2

    def likeliest(among: Array) -> tuple[Array, list[Array]]:
        """The draws of the likeliest frame among some (draws,), and the walks at their middle."""
        members = near[np.argmax(among * (near @ among.astype(int)))] & among
        usual = int(np.bincount(scene[members]).argmax())
        matrix = best_orthogonal(frames[frame[members & (scene == usual)]].sum(axis=0))
        return members, [
            turned(*each, matrix) for each in zip(objectives, minima.of_scenes([usual]).walks)
        ]

    members, starts = likeliest(np.ones(len(scene), dtype=bool))
    offsets = [
        turned(one, x[scene], frames[frame]) - start
        for one, x, start in zip(objectives, minima.walks, starts)
    ]
    walled = [replace(one, space=one.space.with_known(floor=floor)) for one in objectives]
    fit = settings.fit
    found = minimise(walled, with_first_guesses(walled, starts), fit.iterations, fit.tolerance)
    other = None if members.mean() >= _SURE else likeliest(~members)[1]
    return Placed(walled, found.walks, offsets, other)


def turned(objective: Objective, x: Array, matrix: Array) -> Array:
    """Scenes (scenes, unknowns) with the track and free devices times a matrix (..., 2, 2)."""
    x = x.copy()
    objective.control_m(x)[:] = objective.control_m(x) @ matrix
    free = objective.index("device_m")[1:][objective.space.free[1:]]
    x[:, free] = x[:, free] @ matrix
    return x


def _open_frames(space: SceneSpace) -> Array:
    """(frames, 2, 2) the rotations and mirrorings that what the user gave leaves open."""
    if not space.rotates or np.isfinite(space.bearings_rad).any():
        return np.array([np.eye(2)] + ([] if space.mirror is None else [space.mirror]))
    cos, sin = np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)
    rotations = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
    return np.concatenate([rotations, rotations * [1, -1]])


def _judged_points(objectives: Sequence[Objective], walks: Sequence[Array]) -> Array:
    """(scenes, points, 2) some of all the walks' tracks, then the receivers."""
    tracks_m = np.concatenate([one.tracks(x) for one, x in zip(objectives, walks)], axis=1)
    some = np.linspace(0, tracks_m.shape[1] - 1, _TRACK_POINTS).astype(int)
    return np.concatenate([tracks_m[:, some], objectives[0].receivers(walks[0])], axis=1)


def _deviations_m(objectives: Sequence[Objective], minima: Minima) -> Array:
    """(points,) how well the best minimum knows each of those points, apart from the frame."""
    walks = minima.of_scenes(np.s_[:1]).walks
    unit = np.random.default_rng(0).standard_normal((64, walks[0].size))
    spread = spread_of(
        objectives[0], walks[0], walks[0] + curvature(objectives, walks).draws(0, unit)
    )
    radius_m = np.r_[np.full(_TRACK_POINTS, np.median(spread.track_m)), spread.receivers_m]
    return np.hypot(radius_m / RADIUS95_SD, _PLAN_SD_M)


def _log_likelihood(
    scenes_m: Array, sd_m: Array, floor: FloorPlan, receivers: int, layout: float
) -> Array:
    """(frames,) for one scene in each frame (frames, points, 2), with deviations (points,)."""
    clearance_m = floor.clearance_m(scenes_m).reshape(scenes_m.shape[:2])
    track, devices = np.s_[..., :-receivers], np.s_[..., -receivers:]
    walked = log_ndtr((clearance_m[track] - BODY_HALF_WIDTH_M) / sd_m[track]).mean(axis=1)
    by_wall = ndtr((_BY_WALL_M - clearance_m[devices]) / sd_m[devices])
    stood = log_ndtr(clearance_m[devices] / sd_m[devices])
    stood += layout * np.log1p((_BY_WALL_ODDS - 1) * by_wall)
    # The frames' tracks go through as one path, so the step from each to the next is left out.
    inner = floor.crossings(scenes_m[:, :-receivers].reshape(-1, 2))[:, len(floor.corners_m) :]
    through = np.r_[inner.any(axis=1), False].reshape(len(scenes_m), -1)[:, :-1].sum(axis=1)
    return _INDEPENDENT_POINTS * walked + stood.sum(axis=1) - _THROUGH_WALL * through
