"""Bistatic Doppler, its derivatives, and the frame that Doppler cannot see.

A person at p with velocity v lengthens the path AP -> person -> receiver at the rate
u(p - p_ap)·v + u(p - p_rx)·v, where u is the unit vector. Doppler is minus that rate over the
wavelength.
"""

from typing import Any

import numpy as np

from wislat_sim.core.compiled import inner
from wislat_sim.core.constants import Array

#: Added to every squared distance, so that a walk over a device stays finite.
SOFTENING_M2 = 1e-6
#: `points @ QUARTER_TURN` is how the points move as the scene rotates about the AP.
QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])
_FIRST_ROWS = np.array([[1, 1], [1j, 1j], [-1j, 1j], [1, -1]])


@inner
def leg(dx: Any, dy: Any, rise2: Any, vx: Any, vy: Any) -> tuple[Any, Any, Any, Any, Any]:
    """One leg of the path, from a device to a person (dx, dy) away and sqrt(rise2) above or below.

    Returns the rate at which the leg lengthens, that rate's gradient by the velocity, and its
    gradient by the person's position. The gradient by the device's position is minus the last.
    All are numbers, or arrays that broadcast. `rise2` must be positive.
    """
    distance = np.sqrt(dx * dx + dy * dy + rise2)
    ux, uy = dx / distance, dy / distance
    rate = ux * vx + uy * vy
    return rate, ux, uy, (vx - rate * ux) / distance, (vy - rate * uy) / distance


def legs(
    track_m: Array, velocity_m_s: Array, devices_m: Array, rises_m: Array | None = None
) -> tuple[Array, ...]:
    """`leg` for every instant and device.

    Args:
        track_m, velocity_m_s: (instants, 2).
        devices_m: (devices, 2).
        rises_m: (devices,) heights above the person. None: level.

    Returns:
        The rate (instants, devices) in m/s, and its gradients (instants, devices, 2) by the
        velocity and by the position.
    """
    offset_m = track_m[:, None] - devices_m
    rise2 = SOFTENING_M2 + (0.0 if rises_m is None else rises_m**2)
    vx, vy = velocity_m_s[:, :1], velocity_m_s[:, 1:]
    parts = leg(offset_m[..., 0], offset_m[..., 1], rise2, vx, vy)
    return parts[0], np.stack(parts[1:3], axis=-1), np.stack(parts[3:], axis=-1)


def doppler_hz(
    track_m: Array,
    velocity_m_s: Array,
    receivers_m: Array,
    wavelength_m: float,
    rises_m: Array | None = None,
) -> Array:
    """(instants, receivers) Doppler; arguments as for `legs`, with the AP first in `rises_m`."""
    rate = legs(track_m, velocity_m_s, np.vstack([np.zeros(2), receivers_m]), rises_m)[0]
    return -(rate[:, :1] + rate[:, 1:]) / wavelength_m


def excess_path_m(track_m: Array, receivers_m: Array, rises_m: Array | None = None) -> Array:
    """How much longer the walker's echo is than the line of sight: |p| + |p - r| - |r|.

    Args:
        track_m: (instants, 2) positions p, with the AP at the origin.
        receivers_m: (receivers, 2) positions r.
        rises_m: (1 + receivers,) heights of the AP and the receivers above the person.

    Returns:
        (instants, receivers), never negative.
    """
    heights_m = np.zeros(len(receivers_m) + 1) if rises_m is None else rises_m
    devices_m = np.column_stack([np.vstack([np.zeros(2), receivers_m]), heights_m])
    legs_m = np.linalg.norm(np.pad(track_m, ((0, 0), (0, 1)))[:, None] - devices_m, axis=2)
    direct_m = np.linalg.norm(devices_m[1:] - devices_m[0], axis=1)
    return legs_m[:, :1] + legs_m[:, 1:] - direct_m


def best_orthogonal(cross: Array, mirror: bool = True) -> Array:
    """The orthogonal Q that brings x @ Q nearest to y, from `cross` = x.T @ y (..., 2, 2)."""
    # As complex numbers, the first row of the best rotation and of the best mirroring, unscaled.
    rows = np.reshape(cross, (*cross.shape[:-2], 4)) @ _FIRST_ROWS
    flip = mirror & (np.abs(rows[..., 1]) > np.abs(rows[..., 0]))
    matrix = np.empty((*flip.shape, 2), complex)
    matrix[..., 0] = np.sign(np.where(flip, rows[..., 1], rows[..., 0]) + 1e-300)
    matrix[..., 1] = matrix[..., 0] * np.where(flip, -1j, 1j)
    return matrix.view(float).reshape(cross.shape)


def scene_weights(track_points: int, receivers: int) -> Array:
    """(points,) weights, track first, that give the track and the receivers equal shares."""
    return np.concatenate(
        [np.ones(track_points) / max(track_points, 1), np.ones(receivers) / max(receivers, 1)]
    )


def align(scene_m: Array, reference_m: Array, weights: Array) -> Array:
    """Orthogonal matrices (..., 2, 2) that bring scenes (..., points, 2) nearest to a reference."""
    return best_orthogonal(np.swapaxes(scene_m, -1, -2) @ (reference_m * weights[:, None]))


def clip_to_range(points_m: Array, range_m: float) -> Array:
    """Points moved straight toward the AP until they lie within the range."""
    return points_m * (
        range_m / np.maximum(np.linalg.norm(points_m, axis=-1, keepdims=True), range_m)
    )


def arc_length(path_m: Array) -> Array:
    """Distance walked up to each point of a path."""
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(path_m, axis=0), axis=1))])


def interpolate(at: Array, known_at: Array, values: Array) -> Array:
    """Each column of `values` interpolated linearly, and held beyond its ends."""
    return np.stack([np.interp(at, known_at, column) for column in values.T], axis=1)


def bridged(time_s: Array, values: Array) -> Array:
    """Columns (instants, columns) with their NaN interpolated; zeros for one without any value."""
    columns = [(column, np.isfinite(column)) for column in values.T]
    return np.column_stack(
        [np.interp(time_s, time_s[k], one[k]) if k.any() else 0 * time_s for one, k in columns]
    )


def phasor(angle_rad: Array) -> Array:
    """exp(j · angle) in single precision, which is several times as fast."""
    angle = np.asarray(angle_rad, np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real = np.cos(angle)
    result.imag = np.sin(angle)
    return result
