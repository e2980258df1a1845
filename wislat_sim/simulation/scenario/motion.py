"""A person walking a path: rounded corners, slower turns, starts, stops and steps."""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.geometry import arc_length, interpolate
from wislat_sim.simulation.scenario.paths import SPACING_M, evenly_spaced
from wislat_sim.simulation.scenario.schema import Body, Walk

STEP_S = 0.02
#: Comfortable accelerations along and across the path, in m/s².
_ALONG = 0.8
_ACROSS = 1.2
_CORNER_M = 0.2
#: Step length over cadence, in m·s, which people keep nearly constant across speeds.
_WALK_RATIO = 0.39


@dataclass(frozen=True, eq=False)
class Motion:
    """One person's movement, sampled every `STEP_S`.

    Attributes:
        position_m: (samples, 2) of the torso.
        heading_rad, gait_rad: (samples,) the way they face, and the phase of the stride (2π per two
            steps).
        swing_m: (samples,) how far a foot swings ahead of the torso.
    """

    time_s: Array
    position_m: Array
    heading_rad: Array
    gait_rad: Array
    swing_m: Array
    height_m: float
    _latest_spline: dict[tuple[int, int], CubicSpline] = field(
        default_factory=dict, init=False, repr=False
    )

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def state(self, time_s: Array, derivative: int = 0) -> Array:
        """(times, 5) x, y, heading, gait phase and swing, or their rates of change, at increasing
        times.
        """
        time_s = np.clip(time_s, 0, self.duration_s)
        ends = max(int(time_s[0] / STEP_S) - 20, 0), int(time_s[-1] / STEP_S) + 22
        if ends not in self._latest_spline:
            near = slice(*ends)
            parts = (self.position_m, self.heading_rad, self.gait_rad, self.swing_m)
            columns = np.column_stack([part[near] for part in parts])
            self._latest_spline.clear()
            self._latest_spline[ends] = CubicSpline(self.time_s[near], columns)
        return np.asarray(self._latest_spline[ends](time_s, derivative))


def walk_along(
    path_m: Array,
    walk: Walk,
    body: Body,
    build: Array,
    rng: np.random.Generator,
    plan: FloorPlan | None = None,
) -> Motion:
    """The motion of a walker along a marked path (points, 2).

    Args:
        path_m: the corners of the path, in the room's coordinates.
        walk: the speed, the stops and how far they stray.
        body: their height and gait.
        build: (3,) how many deviations their speed, height and cadence stand from the mean.
        rng: draws their straying, their changes of pace and the phase of their stride.
        plan: walls that the path does not cross, and that the walker then does not either.
    """
    pace, size, cadence = np.exp(walk.walker_spread * np.clip(build, -2.5, 2.5) * [1, 0.5, 0.5])
    marked = evenly_spaced(path_m)
    wander = walk.wander_m * _drift((len(marked), 2), 0.8, rng) / np.sqrt(2)
    path = _smooth(marked, _CORNER_M / SPACING_M) + wander
    if plan is not None and plan.blocks(path):
        path = _held_back(path, marked, plan)
    along = arc_length(path)
    heading = np.unwrap(np.arctan2(*np.gradient(path, axis=0).T[::-1]))
    curvature = np.abs(np.gradient(heading)) / np.maximum(np.gradient(along), 1e-6)
    pace_spread = walk.walker_spread / 2 if walk.pace_spread is None else walk.pace_spread
    cruise = walk.speed_m_s * pace * np.exp(pace_spread * _drift((len(path),), 1.0, rng))
    limit = np.minimum(cruise**2, _ACROSS / np.maximum(curvature, 1e-6))
    stops = np.linspace(0, len(path) - 1, walk.pauses + 2).astype(int)
    limit[stops] = 0
    reach = 2 * _ALONG * along  # v² changes by at most 2·a·s
    forward = np.minimum.accumulate(limit - reach)
    backward = np.minimum.accumulate((limit + reach)[::-1])[::-1]
    speed = np.sqrt(np.maximum(np.minimum(forward + reach, backward - reach), 0))
    arrival = np.concatenate(
        [[0], np.cumsum(2 * np.diff(along) / np.maximum(speed[1:] + speed[:-1], 0.02))]
    )
    waits = np.r_[walk.stand_s, [walk.pause_s] * walk.pauses, walk.stand_s] + 1e-6
    delay = np.cumsum(np.insert(np.zeros(len(path)), stops + 1, waits))
    arrival = np.insert(arrival, stops + 1, arrival[stops]) + delay
    passed = np.insert(along, stops + 1, along[stops])
    time_s = np.arange(0, arrival[-1] + STEP_S, STEP_S)
    walked = gaussian_filter1d(np.interp(time_s, arrival, passed), 0.08 / STEP_S, mode="nearest")
    speed = np.maximum(np.gradient(walked, STEP_S), 0)
    steps_hz = cadence * np.sqrt(np.maximum(speed, 0.3) / _WALK_RATIO)
    gait = 2 * np.pi * rng.random() + np.pi * np.cumsum(steps_hz) * STEP_S
    walked = walked + body.step_ripple * speed / (2 * np.pi * steps_hz) * np.sin(2 * gait)
    position = CubicSpline(along + 1e-9 * np.arange(len(along)), path)(
        np.clip(walked, 0, along[-1])
    )
    facing = gaussian_filter1d(
        interpolate(walked, along, heading[:, None])[:, 0], 0.1 / STEP_S, mode="nearest"
    )
    # With this swing a foot stands still once in each stride.
    return Motion(
        time_s, position, facing, gait, speed / (np.pi * steps_hz), float(body.height_m * size)
    )


def _held_back(path_m: Array, marked_m: Array, plan: FloorPlan) -> Array:
    """A path (points, 2) drawn smoothly toward the marked one (points, 2) where a wall is near."""
    astray_m = path_m - marked_m
    allowed_m = plan.clearance_m(marked_m) / 2
    share = np.minimum(allowed_m / (np.linalg.norm(astray_m, axis=1) + 1e-9), 1)
    # A mean of minima over the same window is nowhere above the share itself.
    radius = round(2 * _CORNER_M / SPACING_M)
    share = gaussian_filter1d(minimum_filter1d(share, 2 * radius + 1), radius / 3, radius=radius)
    return marked_m + share[:, None] * astray_m


def _smooth(path_m: Array, width: float) -> Array:
    """A path (points, 2) with its corners rounded, with both ends kept in place."""
    pad = int(4 * width) + 1
    padded = np.pad(path_m, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded, width, axis=0)[pad:-pad]


def _drift(shape: tuple[int, ...], scale_m: float, rng: np.random.Generator) -> Array:
    """Unit noise that changes over about this distance along the path."""
    width = scale_m / SPACING_M
    pad = int(4 * width)
    noise = gaussian_filter1d(rng.standard_normal((shape[0] + 2 * pad, *shape[1:])), width, axis=0)[
        pad:-pad
    ]
    return np.clip(noise * np.sqrt(2 * np.sqrt(np.pi) * width), -3.5, 3.5)
