"""Specular paths in a box, by the image method, between upright short dipoles."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from wislat_sim.compiled import kernel
from wislat_sim.data import LIGHT_SPEED_M_S, Array
from wislat_sim.scenario.schema import Room

#: Relative permittivity, conductivity c·f^d in S/m with f in GHz (ITU-R P.2040), and the thickness
#: that we assume.
MATERIALS = {
    "concrete": (5.24, 0.0462, 0.7822, 0.2),
    "brick": (3.91, 0.0238, 0.16, 0.12),
    "plasterboard": (2.73, 0.0085, 0.9395, 0.0125),
    "wood": (1.99, 0.0047, 1.0718, 0.04),
    "glass": (6.31, 0.0036, 1.3394, 0.006),
    "ceiling_board": (1.48, 0.0011, 1.075, 0.015),
    "metal": (1.0, 1e7, 0.0, 0.002),
    "none": (1.0, 0.0, 0.0, 0.0),
}
_VACUUM_PERMITTIVITY = 8.8541878128e-12


@dataclass(frozen=True, eq=False)
class Box:
    """A room at one frequency.

    Attributes:
        low_m, size_m: (3,) its lowest corner and its extent.
        surfaces: (3, 2) complex permittivity, and thickness in radians of free space, of walls,
            floor and ceiling.
    """

    low_m: Array
    size_m: Array
    surfaces: Array

    @classmethod
    def of(cls, room: Room, carrier_hz: float) -> "Box":
        surfaces = []
        for name in (room.walls, room.floor, room.ceiling):
            permittivity, c, d, thickness_m = MATERIALS[name]
            loss = c * (carrier_hz / 1e9) ** d / (2 * np.pi * carrier_hz * _VACUUM_PERMITTIVITY)
            surfaces.append(
                (permittivity - 1j * loss, 2 * np.pi * thickness_m * carrier_hz / LIGHT_SPEED_M_S)
            )
        low, high = np.array([room.x_m, room.y_m, (0, room.height_m)]).T
        return cls(low, high - low, np.array(surfaces))

    def bounces(self, order: int) -> Array:
        """(images, 3) signed numbers of bounces along each axis, up to this many in all; the first row is zero."""
        wall, floor, ceiling = self.surfaces[:, 1] != 0
        return np.array([
            (x, y, z)
            for x, y, z in sorted(product(range(-order, order + 1), repeat=3), key=lambda n: np.abs(n).sum())
            if abs(x) + abs(y) + abs(z) <= order
            and (wall or x == y == 0) and (floor or z in (0, 1)) and (ceiling or z in (0, -1))
        ])  # fmt: skip

    def images(self, point_m: Array, bounces: Array) -> Array:
        """(..., images, 3) mirror images of points (..., 3)."""
        inside = point_m[..., None, :] - self.low_m
        return np.asarray(
            self.low_m + bounces * self.size_m + np.where(bounces % 2, self.size_m - inside, inside)
        )

    def fields(self, sources_m: Array, device_m: Array, bounces: Array) -> Array:
        """(sources, images) field at a device's dipole from upright-polarised sources that radiate evenly.

        It holds the reflections and the device's pattern, but neither the spreading nor the phase
        of the length.
        """
        targets = self.images(device_m, bounces) - self.low_m
        return _fields(
            np.ascontiguousarray(sources_m - self.low_m),
            targets,
            bounces,
            self.size_m,
            self.surfaces,
        )

    def paths(self, sender_m: Array, receiver_m: Array, order: int) -> tuple[Array, Array]:
        """Length of each path between two dipoles, and its field at 1 m. The first is the line of sight."""
        bounces = self.bounces(order)
        offset = self.images(receiver_m, bounces) - sender_m
        length = np.maximum(np.linalg.norm(offset, axis=1), 1e-3)
        return length, self.fields(sender_m[None], receiver_m, bounces)[0] * dipole(offset)


def dipole(offset_m: Array) -> Array:
    """Field pattern of an upright short dipole toward offsets (..., 3)."""
    return np.asarray(
        np.sqrt(1.5 * (offset_m[..., :2] ** 2).sum(axis=-1) / ((offset_m**2).sum(axis=-1) + 1e-12))
    )


@kernel
def _slab(cosine: float, permittivity: complex, thickness: float) -> tuple[complex, complex]:
    """Reflection coefficients of a slab for the field across, and in, the plane of incidence."""
    root = np.sqrt(permittivity - 1 + cosine * cosine)
    across, within = (
        (cosine - root) / (cosine + root),
        (permittivity * cosine - root) / (permittivity * cosine + root),
    )
    echo = np.exp(-2j * thickness * root)
    return across * (1 - echo) / (1 - across**2 * echo), within * (1 - echo) / (
        1 - within**2 * echo
    )


@kernel
def _fields(sources: Array, targets: Array, bounces: Array, size: Array, surfaces: Array) -> Array:
    fields = np.zeros((len(sources), len(targets)), np.complex128)
    ray, k, e, done = np.empty(3), np.empty(3), np.empty(3, np.complex128), np.empty(3, np.int64)
    for n in range(len(sources)):
        for i in range(len(targets)):
            for axis in range(3):
                ray[axis], done[axis] = targets[i, axis] - sources[n, axis] + 1e-9, 0
            length = np.sqrt(ray[0] ** 2 + ray[1] ** 2 + ray[2] ** 2)
            k[0], k[1], k[2] = ray[0] / length, ray[1] / length, ray[2] / length
            flat = np.hypot(k[0], k[1])
            e[0], e[1], e[2] = k[0] * k[2] / flat, k[1] * k[2] / flat, -flat
            for _ in range(abs(bounces[i, 0]) + abs(bounces[i, 1]) + abs(bounces[i, 2])):
                a, soonest = 0, np.inf  # the next surface that the unfolded ray crosses
                for axis in range(3):
                    plane = done[axis] + 1 if bounces[i, axis] > 0 else -done[axis]
                    when = (plane * size[axis] - sources[n, axis]) / ray[axis]
                    if done[axis] < abs(bounces[i, axis]) and when < soonest:
                        a, soonest = axis, when
                done[a] += 1
                surface = 0 if a < 2 else 1 if k[2] < 0 else 2
                across, within = _slab(abs(k[a]), surfaces[surface, 0], surfaces[surface, 1].real)
                b, c = (a + 1) % 3, (a + 2) % 3
                sine = np.hypot(k[b], k[c])
                tb, tc = k[b] / sine, k[c] / sine  # along the surface, in the plane of incidence
                along, sideways = (
                    -within * (e[b] * tb + e[c] * tc),
                    across * (e[c] * tb - e[b] * tc),
                )
                e[a], e[b], e[c] = (
                    within * e[a],
                    along * tb - sideways * tc,
                    along * tc + sideways * tb,
                )
                k[a] = -k[a]
            fields[n, i] = np.sqrt(1.5) * ((e[0] * k[0] + e[1] * k[1]) * k[2] - e[2] * flat * flat)
    return fields
