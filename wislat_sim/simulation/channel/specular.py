"""Specular paths in a floor plan, by the image method, between upright short dipoles.

Walls are upright, so a path is a sequence of walls in the plan and, apart from that, a number of
bounces between floor and ceiling. A wall that a path meets on the way is passed through.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wislat_sim.core.compiled import inner, kernel
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.simulation.scenario.materials import MATERIALS
from wislat_sim.simulation.scenario.schema import Room

_NO_WALL = -1
#: Sources move this far, so that no ray runs exactly through a corner or straight up.
_NUDGE_M = np.array([3.1e-8, 1.3e-8, 0.7e-8])
_DIPOLE_GAIN = 1.5

Vector = tuple[float, float, float]
Field = tuple[complex, complex, complex]


class Routes(NamedTuple):
    """The ways that a path may take. The first is the direct one.

    Attributes:
        walls: (routes, order) the walls that it reflects off, from the source on; then -1.
        vertical: (routes,) bounces off floor and ceiling; positive if the ceiling comes first.
    """

    walls: Array
    vertical: Array


@dataclass(frozen=True, eq=False)
class Surfaces:
    """A room's walls, floor and ceiling at one frequency.

    Attributes:
        walls_m: (walls, 2, 2) both ends of each wall that is there.
        slabs: (walls + 2, 2) complex permittivity, and thickness in radians of free space, of each
            wall, the floor and the ceiling.
    """

    walls_m: Array
    slabs: Array
    height_m: float

    @classmethod
    def of(cls, room: Room, carrier_hz: float) -> "Surfaces":
        plan = room.plan
        there = [k for k, name in enumerate(plan.materials) if name != "none"]
        names = [*(plan.materials[k] for k in there), room.floor, room.ceiling]
        per_m = 2 * np.pi * carrier_hz / LIGHT_SPEED_M_S
        slabs = [
            (slab.complex_permittivity(carrier_hz), per_m * slab.thickness_m)
            for slab in (MATERIALS[name] for name in names)
        ]
        return cls(plan.walls_m[there], np.array(slabs), room.height_m)

    def routes(self, order: int) -> Routes:
        """Every route with up to this many bounces. For given ends, many have no path."""
        floor, ceiling = self.slabs[-2:, 1] != 0
        sequences: list[tuple[int, ...]] = [()]
        for sequence in sequences:  # the list grows as it is read
            if len(sequence) < order:
                sequences += [
                    (*sequence, w) for w in range(len(self.walls_m)) if (w,) != sequence[-1:]
                ]
        rows = [
            (*sequence, *[_NO_WALL] * (order - len(sequence)), vertical)
            for sequence in sequences
            for vertical in sorted(range(len(sequence) - order, order - len(sequence) + 1), key=abs)
            if (floor or vertical in (0, 1)) and (ceiling or vertical in (0, -1))
        ]
        table = np.array(rows, dtype=np.int64)
        return Routes(table[:, :-1].copy(), table[:, -1].copy())

    def images(self, points_m: Array, routes: Routes) -> Array:
        """(..., routes, 3) mirror images of the ends (..., 3) of each route."""
        images_m = np.repeat(points_m[..., None, :], len(routes.vertical), axis=-2).astype(float)
        for walls in routes.walls.T[::-1] if len(self.walls_m) else ():
            along_m = self.walls_m[walls, 1] - self.walls_m[walls, 0]
            normal = along_m[:, ::-1] * [1, -1] / np.linalg.norm(along_m, axis=1, keepdims=True)
            height_m = ((images_m[..., :2] - self.walls_m[walls, 0]) * normal).sum(axis=-1)
            images_m[..., :2] -= 2 * (height_m * (walls != _NO_WALL))[..., None] * normal
        z_m = np.where(routes.vertical % 2, self.height_m - images_m[..., 2], images_m[..., 2])
        images_m[..., 2] = routes.vertical * self.height_m + z_m
        return images_m

    def fields(self, sources_m: Array, device_m: Array, routes: Routes) -> Array:
        """(sources, routes) field at a device's dipole; 0 where a route has no path.

        The sources (sources, 3) are polarised upright and radiate evenly. The field holds the
        surfaces and the device's pattern, but neither the spreading nor the phase of the length.
        """
        images_m = self.images(device_m, routes)
        fields = np.zeros((len(sources_m), len(images_m)), complex)
        room = self.walls_m, self.slabs, self.height_m
        _trace(sources_m + _NUDGE_M, images_m, routes.walls, *room, fields)
        return fields

    def transmission(self, sources_m: Array, target_m: Array) -> Array:
        """(sources,) the field on each straight line to a target, over that of free space."""
        direct = self.fields(sources_m, target_m, self.routes(0))[:, 0]
        return direct / dipole(sources_m + _NUDGE_M - target_m)

    def paths(self, sender_m: Array, receiver_m: Array, routes: Routes) -> tuple[Array, Array]:
        """Each path between two dipoles, the direct one first.

        Returns:
            (paths, 3) from the sender to the receiver's image, and (paths,) the fields at 1 m.
        """
        field = self.fields(sender_m[None], receiver_m, routes)[0]
        exists = np.r_[True, field[1:] != 0]
        offset_m = self.images(receiver_m, routes)[exists] - sender_m
        return offset_m, field[exists] * dipole(offset_m)


def dipole(offset_m: Array) -> Array:
    """Field pattern of an upright short dipole toward offsets (..., 3)."""
    level_m2 = (offset_m[..., :2] ** 2).sum(axis=-1)
    return np.sqrt(_DIPOLE_GAIN * level_m2 / ((offset_m**2).sum(axis=-1) + 1e-30))


@kernel
def _trace(
    sources: Array, images: Array, sequences: Array, walls: Array, slabs: Array, height: float,
    fields: Array,
) -> None:  # fmt: skip
    """Follow the ray from each source toward each image, turning it at each surface.

    Args:
        sources: (sources, 3) in metres.
        images: (routes, 3) the device's mirror image for each route, in metres.
        sequences: (routes, order) as `Routes.walls`.
        walls, slabs, height: as in `Surfaces`.
        fields: (sources, routes) gets the complex field, unless the ray misses a wall of its route.
    """
    for n in range(len(sources)):
        for route in range(len(images)):
            at = sources[n, 0], sources[n, 1], sources[n, 2]
            x, y, z = images[route, 0] - at[0], images[route, 1] - at[1], images[route, 2] - at[2]
            left = np.sqrt(x * x + y * y + z * z)
            k = x / left, y / left, z / left
            level = np.sqrt(k[0] * k[0] + k[1] * k[1])
            e = complex(k[0] * k[2] / level), complex(k[1] * k[2] / level), complex(-level)
            done = 0  # walls of the sequence that are behind
            surface = _NO_WALL + 0 * n  # a constant would compile `_next_surface` twice
            while True:
                awaited = sequences[route, done] if done < sequences.shape[1] else _NO_WALL
                surface, distance, normal = _next_surface(at, k, walls, height, surface)
                if distance >= left:
                    break
                left -= distance
                at = at[0] + distance * k[0], at[1] + distance * k[1], at[2] + distance * k[2]
                done += surface == awaited
                reflects = surface == awaited or surface >= len(walls)
                e, k = _meet(e, k, normal, slabs[surface, 0], slabs[surface, 1].real, reflects)
            if awaited == _NO_WALL:
                upright = (e[0] * k[0] + e[1] * k[1]) * k[2] - e[2] * (level * level)
                fields[n, route] = np.sqrt(_DIPOLE_GAIN) * upright


@inner
def _next_surface(
    at: Vector, k: Vector, walls: Array, height: float, last: int
) -> tuple[int, float, Vector]:
    """The first surface but `last` on a ray from `at` along `k`, its distance and its normal."""
    surface = len(walls) + (k[2] > 0)
    nearest = ((height if k[2] > 0 else 0.0) - at[2]) / k[2] if k[2] != 0 else np.inf
    normal = 0.0, 0.0, 1.0
    for w in range(len(walls)):
        dx, dy = walls[w, 1, 0] - walls[w, 0, 0], walls[w, 1, 1] - walls[w, 0, 1]
        ox, oy = walls[w, 0, 0] - at[0], walls[w, 0, 1] - at[1]
        turn = k[0] * dy - k[1] * dx
        distance = (ox * dy - oy * dx) / turn
        if w != last and 0 < distance < nearest and 0 <= (ox * k[1] - oy * k[0]) / turn <= 1:
            length = np.sqrt(dx * dx + dy * dy)
            surface, nearest, normal = w, distance, (dy / length, -dx / length, 0.0)
    return surface, nearest, normal


@inner
def _meet(
    e: Field, k: Vector, normal: Vector, permittivity: complex, thickness: float, reflects: bool
) -> tuple[Field, Vector]:
    """A field e and its direction k, once a slab has reflected or passed it."""
    nx, ny, nz = normal
    cosine = k[0] * nx + k[1] * ny + k[2] * nz
    across, within = slab_coefficients(abs(cosine), permittivity, thickness, reflects)
    # s is normal to the plane of incidence. A reflection turns the field within that plane.
    sx, sy, sz = k[1] * nz - k[2] * ny, k[2] * nx - k[0] * nz, k[0] * ny - k[1] * nx
    kept = -within if reflects else within
    e_across = (e[0] * sx + e[1] * sy + e[2] * sz) * (1 / (sx * sx + sy * sy + sz * sz + 1e-30))
    on_s = (across - kept) * e_across
    on_normal = (within - kept) * (e[0] * nx + e[1] * ny + e[2] * nz)
    back = 2 * cosine * reflects
    return (
        kept * e[0] + on_s * sx + on_normal * nx,
        kept * e[1] + on_s * sy + on_normal * ny,
        kept * e[2] + on_s * sz + on_normal * nz,
    ), (k[0] - back * nx, k[1] - back * ny, k[2] - back * nz)


@inner
def slab_coefficients(
    cosine: float, permittivity: complex, thickness: float, reflects: bool
) -> tuple[complex, complex]:
    """A slab's reflection or transmission (ITU-R P.2040), across and in the plane of incidence.

    Args:
        cosine: of the angle between the ray and the slab's normal.
        permittivity: complex, relative to that of free space.
        thickness: 2π h / λ, in radians, for a slab h thick.
        reflects: true for the reflection, false for the transmission.
    """
    root = np.sqrt(permittivity - 1 + cosine * cosine)
    across = (cosine - root) / (cosine + root)
    within = (permittivity * cosine - root) / (permittivity * cosine + root)
    once = np.exp(-1j * thickness * root)
    echo = once * once
    if reflects:
        across_part, within_part = across * (1 - echo), within * (1 - echo)
    else:
        across_part, within_part = (1 - across * across) * once, (1 - within * within) * once
    return across_part / (1 - across * across * echo), within_part / (1 - within * within * echo)
