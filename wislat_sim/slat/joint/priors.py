"""Priors. Those on the walker are weak and free of scale: twice the scene costs the same.

With λ and μ the logs of the walker's usual speed and distance from a device, both unknown:

    (log |v| - λ) / pace_sd                    while striding: Student t, correlated in time
    |a| exp(-λ) / acceleration_sd              Gaussian
    (mean log d - μ) / distance_sd             all devices are about equally far, d: Student t
    max(|point| - range, 0) / RANGE_SD_M       the outer bound, for the track and the receivers
    max(half a body - clearance, 0) / WALL_SD_M   with a floor plan; receivers are only kept inside

What the user has measured is a Gaussian prior too: a narrow one for positions, distances and
heights, and for a bearing one as wide as its tolerance. Unknown heights are all taken to be
above the chest.

A `state` is the walker's position, velocity and acceleration: (3, 2, scenes, instants).
"""

from collections.abc import Iterator

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.known import Known
from wislat_sim.slat.joint.settings import PriorSettings
from wislat_sim.slat.joint.terms import Equations, Terms
from wislat_sim.slat.measurements.base import Leg
from wislat_sim.slat.model.parameters import FREE_SD, GIVEN_SD, Parameter, ParameterVector
from wislat_sim.slat.model.space import SceneSpace

RANGE_SD_M = 0.05
#: ν of the prior on the layout, which lets one device stand far from the others.
_LAYOUT_TAIL = 2.0
#: ν of that on heights. It leaves room for an AP on a ceiling; a lower one gives errors a minimum.
_HEIGHT_TAIL = 8.0
TAPE_SD_M = 0.03
#: A walker's middle keeps this far from walls, to within the second figure.
BODY_HALF_WIDTH_M = 0.25
_WALL_SD_M = 0.2
#: No device is level with all of a body, and no speed has the logarithm of 0.
LEAST_RISE_M = 0.02
_LEAST_SPEED_M_S = 0.1


def scene_parameters(space: SceneSpace, settings: PriorSettings) -> list[Parameter]:
    """λ, μ, each device's position, and the log of its distance from the height of the chest."""
    devices_m = np.vstack([np.zeros(2), space.given_m[1:]])
    rise = Parameter(
        "log_rise",
        np.full(len(devices_m), np.log(settings.rise_m)),
        settings.log_rise_sd,
        tail=_HEIGHT_TAIL,
    )
    if space.known.heights_m is not None:
        rise = Parameter("log_rise", np.log(np.hypot(space.rises_m, LEAST_RISE_M)), GIVEN_SD)
    log_speed = np.array([-settings.slowness * settings.usual_pace_sd**2])
    log_distance = np.log([settings.usual_distance_m])
    return [
        Parameter("log_speed", log_speed, settings.usual_pace_sd, per_walk=True),
        Parameter("log_distance", log_distance, settings.usual_distance_sd),
        Parameter(
            "device_m", np.nan_to_num(devices_m), np.where(np.isnan(devices_m), FREE_SD, GIVEN_SD)
        ),
        rise,
    ]


def add_own_priors(
    equations: Equations, parameters: Array, vector: ParameterVector, site_share: float
) -> None:
    """Add each parameter's own prior, at the values (scenes, parameters)."""
    share = np.where(np.arange(vector.size) < vector.per_walk, 1.0, site_share)
    offset = parameters - vector.mean
    squared = (offset / vector.sd) ** 2
    precision = share * (vector.tail + 1) / (vector.tail + squared) / vector.sd**2
    equations.cost[:] += 0.5 * np.log1p(squared / vector.tail) @ (share * (vector.tail + 1))
    equations.gradient[:, -vector.size :] -= precision * offset
    np.einsum("hii->hi", equations.corner)[:] += precision


def pace(
    state: Array,
    log_speed: Array,
    vector: ParameterVector,
    striding: Array,
    step_s: float,
    settings: PriorSettings,
) -> Terms:
    """The first line, for λ (scenes, 1) and the instants of `striding` (instants,)."""
    velocity = state[1, :, :, None]
    speed2 = velocity[0] ** 2 + velocity[1] ** 2 + _LEAST_SPEED_M_S**2
    by_state = np.zeros((4, *speed2.shape))
    by_state[2:] = velocity / speed2
    return Terms(
        0.5 * np.log(speed2) - log_speed[..., None],
        striding / settings.pace_sd**2,
        by_state,
        np.full((1, *speed2.shape), -1.0),
        vector.index["log_speed"][None],
        memory=np.exp(-step_s / settings.pace_memory_s),
        tail=settings.tail,
    )


def acceleration(
    state: Array, log_speed: Array, vector: ParameterVector, step_s: float, settings: PriorSettings
) -> Terms:
    """The second line, with a series per axis. Its deviation is that of a mean over one second."""
    slowness = np.exp(-log_speed)
    relative = (state[2] * slowness).swapaxes(0, 1)
    by_state = np.zeros((6, *relative.shape))
    by_state[4, :, 0] = by_state[5, :, 1] = slowness
    index = vector.index["log_speed"][None].repeat(2, axis=0)
    return Terms(relative, step_s / settings.acceleration_sd**2, by_state, -relative[None], index)


def like_distances(
    legs: Leg, log_distance: Array, places: Array, settings: PriorSettings, site_share: float
) -> Terms:
    """The third line, for μ (scenes, 1), with a series per device and its places (devices, 4).

    Every instant carries an equal share of its device's mean. That gives the exact cost and
    gradient, and keeps the equations banded.
    """
    instants = legs.distance_m.shape[2]
    mean = np.log(legs.distance_m).sum(axis=2, keepdims=True) / instants - log_distance[..., None]
    by_walker = legs.unit / legs.distance_m
    by_parameters = np.full((4, *legs.distance_m.shape), -1.0)
    by_parameters[:3] = -by_walker
    by_parameters[2] *= legs.device_m[2]
    return Terms(
        mean.repeat(instants, axis=2),
        1 / settings.distance_sd**2,
        by_walker[:2],
        by_parameters,
        places,
        tail=_LAYOUT_TAIL,
        share=settings.layout * site_share / instants,
    )


def track_limits(state: Array, known: Known, lead_s: float) -> Iterator[Terms]:
    """The track within the range, and its start `lead_s` before the first instant, if given."""
    position_m = state[0, :, :, None]
    distance_m = np.sqrt(position_m[0] ** 2 + position_m[1] ** 2 + 1e-12)
    if (beyond := distance_m > known.max_range_m).any():
        outward = position_m / distance_m
        yield _on_track(distance_m - known.max_range_m, beyond / RANGE_SD_M**2, outward)
    if known.floor is not None:
        clearance_m, away = _clearance(position_m, known.floor)
        near = clearance_m < BODY_HALF_WIDTH_M
        yield _on_track(clearance_m - BODY_HALF_WIDTH_M, near / _WALL_SD_M**2, away)
    if known.start_m is not None:
        off_m = (state[0, ..., 0] - lead_s * state[1, ..., 0]).T - known.start_m
        by_state = np.vstack([np.eye(2), -lead_s * np.eye(2)])[:, None, :, None]
        yield _on_track(off_m[..., None], 1 / GIVEN_SD**2, by_state.repeat(len(off_m), axis=1))


def among_devices(state: Array, space: SceneSpace, settings: PriorSettings) -> Iterator[Terms]:
    """Where all receivers are given, a walk begins about as near their middle as they stand."""
    if settings.among and space.free[0] and not space.free[1:].any():
        middle_m, spread_m2 = space.middle
        off_m = state[0, ..., 0].T - middle_m
        by_state = np.eye(2)[:, None, :, None].repeat(len(off_m), axis=1)
        precision = settings.layout * settings.among / (spread_m2 + 1e-2)
        yield _on_track(off_m[..., None], precision, by_state)


def device_limits(
    device_m: Array, vector: ParameterVector, space: SceneSpace, site_share: float
) -> Iterator[Terms]:
    """The range, and given distances and bearings, for devices (3, scenes, devices, 1)."""
    x, y = place_m = device_m[:2, :, 1:]
    distance_m = np.sqrt(x * x + y * y + 1e-12)

    def on_receivers(residual: Array, precision: Array, gradient: Array) -> Terms:
        index = vector.index["device_m"][1:]
        return Terms(
            np.nan_to_num(residual), precision, gradient[:0], gradient, index, share=site_share
        )

    range_m = space.known.max_range_m
    if (beyond := distance_m > range_m).any():
        yield on_receivers(distance_m - range_m, beyond / RANGE_SD_M**2, place_m / distance_m)
    if space.known.floor is not None:
        clearance_m, away = _clearance(place_m, space.known.floor)
        yield on_receivers(clearance_m, (clearance_m < 0) / RANGE_SD_M**2, away)
    if space.known.distances_m is not None:
        taped_m = space.known.distances(space.count)[:, None]
        precision = np.isfinite(taped_m) / TAPE_SD_M**2
        yield on_receivers(distance_m - taped_m, precision, place_m / distance_m)
    if space.known.bearings_deg is not None:
        bearing_rad = space.bearings_rad[1:, None]
        aimed = np.isfinite(bearing_rad)
        sd_rad = np.radians(space.known.bearing_tolerance_deg) / np.sqrt(3)  # even within it
        off_rad = np.angle((x + 1j * y) * np.exp(-1j * np.nan_to_num(bearing_rad)))
        yield on_receivers(off_rad, aimed / sd_rad**2, np.stack([-y, x]) / distance_m**2)


def _clearance(points_m: Array, floor: FloorPlan) -> tuple[Array, Array]:
    """The distance (...) of points (2, ...) from the nearest wall, and its gradient (2, ...).

    Outside the outline it is negative.
    """
    flat_m = points_m.reshape(2, -1).T
    offsets_m = floor.wall_offsets_m(flat_m)
    distances_m = np.sqrt((offsets_m**2).sum(axis=2) + 1e-12)
    nearest = np.arange(len(flat_m)), distances_m.argmin(axis=1)
    clearance_m = np.where(floor.contains(flat_m), 1, -1) * distances_m[nearest]
    away = offsets_m[nearest].T / clearance_m
    return clearance_m.reshape(points_m.shape[1:]), away.reshape(points_m.shape)


def _on_track(residual: Array, precision: Array | float, by_state: Array) -> Terms:
    """Terms that depend on no parameter."""
    return Terms(residual, precision, by_state, by_state[:0], np.zeros((residual.shape[1], 0), int))
