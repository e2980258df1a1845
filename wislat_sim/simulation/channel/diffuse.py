"""The dense, decaying tail of a room's multipath, by room electromagnetics.

In a room of volume V and surface S that absorbs a share α at each bounce (Eyring):

    c T = 4 V / (-S ln(1 - α))                        the reverberation time T, as a length
    P(L) = share · (4π / V) · exp(-L / cT)            power per metre of path length L, for L ≥ d

in units in which a direct path of length d has the power 1 / d². The tail is a sum of plane waves
of equal power, with exponential delays and directions even over the sphere. They are drawn once
per site, so the field is coherent across subcarriers, antennas, and the places that a walker
visits.
"""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.geometry import phasor
from wislat_sim.core.products import complex_product, real_form, sliding_product
from wislat_sim.simulation.scenario.schema import Room

#: Plane waves per device. They lie under 1 Hz apart at a walking pace, closer than a detector sees.
WAVES = 48


@dataclass(frozen=True)
class Reverberation:
    """A room's tail: `decay_m` is cT, and `density` is P(0) in 1/m³."""

    decay_m: float
    density: float

    @classmethod
    def of(cls, room: Room) -> "Reverberation":
        plan = room.plan
        volume_m3 = plan.area_m2 * room.height_m
        surface_m2 = 2 * plan.area_m2 + plan.face_length_m * room.height_m
        decay_m = 4 * volume_m3 / (-surface_m2 * np.log(1 - room.absorption))
        return cls(float(decay_m), room.diffuse * 4 * np.pi / volume_m3)

    def amplitude(self, distance_m: Array) -> Array:
        """RMS field in 1/m of the whole tail, at these distances from its source."""
        return np.sqrt(self.density * self.decay_m * np.exp(-distance_m / self.decay_m))


@dataclass(frozen=True, eq=False)
class DiffuseField:
    """The tail between one device's antennas and any point of the room.

    Attributes:
        wave_vectors: (3, waves) in rad/m, at the point.
        responses: the real form of (waves, antennas · subcarriers), each wave's phase at each
            antenna and subcarrier.
    """

    room: Reverberation
    device_m: Array
    offsets_hz: Array
    wave_vectors: Array
    responses: Array

    @classmethod
    def draw(
        cls,
        room: Reverberation,
        antennas_m: Array,
        carrier_hz: float,
        offsets_hz: Array,
        rng: np.random.Generator,
    ) -> "DiffuseField":
        """For antennas (antennas, 3), and subcarriers (subcarriers,) this far from the carrier."""
        device_m = antennas_m.mean(axis=0)
        per_m = 2 * np.pi * carrier_hz / LIGHT_SPEED_M_S
        # One delay from each equal slice of the distribution, which is steadier than free draws.
        detour_m = -room.decay_m * np.log1p(-(np.arange(WAVES) + rng.random(WAVES)) / WAVES)
        at_point, at_device = rng.standard_normal((2, WAVES, 3))
        at_point *= per_m / np.linalg.norm(at_point, axis=1, keepdims=True)
        at_device *= per_m / np.linalg.norm(at_device, axis=1, keepdims=True)
        by_antenna = rng.uniform(0, 2 * np.pi, (WAVES, 1)) + at_device @ (antennas_m - device_m).T
        by_subcarrier = -2 * np.pi * detour_m[:, None] * offsets_hz / LIGHT_SPEED_M_S
        responses = phasor(by_antenna[:, :, None] + by_subcarrier[:, None]) / WAVES**0.5
        wave_vectors = np.ascontiguousarray(at_point.T, np.float32)
        return cls(
            room, device_m, offsets_hz, wave_vectors, real_form(responses.reshape(WAVES, -1))
        )

    def at(self, points_m: Array) -> Array:
        """(points, antennas, subcarriers) field in 1/m, for points (points, 3)."""
        offset_m = (points_m - self.device_m).astype(np.float32)
        distance_m = np.sqrt(np.einsum("pa,pa->p", offset_m, offset_m))[:, None]
        waves = phasor(sliding_product(offset_m, self.wave_vectors, 0, 0, 1)[0])
        field = complex_product(waves, self.responses).reshape(len(waves), -1, len(self.offsets_hz))
        # The tail begins with the direct path.
        per_m = np.float32(-2 * np.pi / LIGHT_SPEED_M_S * self.offsets_hz)
        field *= (phasor(distance_m * per_m) * self.room.amplitude(distance_m))[:, None]
        return field
