"""Lemma 1 of the paper: a Doppler sample on a known track puts the receiver on one of two rays."""

from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.settings import RaySettings


class Rays(NamedTuple):
    """Origins and unit directions, each (rays, 2). Rays 2n and 2n + 1 share an instant."""

    origins_m: Array
    directions: Array


def lemma_rays(track_m: Array, velocity_m_s: Array, rate_m_s: Array, settings: RaySettings) -> Rays:
    """Both rays of every instant that is fast enough: ±β from the heading.

    Args:
        track_m, velocity_m_s: (instants, 2) p and v.
        rate_m_s: (instants,) one receiver's path rate z, NaN where missing.
            cos β = (p·v / |p| - z) / |v|.
    """
    speed_m_s = np.linalg.norm(velocity_m_s, axis=1)
    usable = (speed_m_s > settings.slowest_m_s) & np.isfinite(rate_m_s)
    p = track_m[usable]
    v = velocity_m_s[usable]
    away_from_ap = (p * v).sum(axis=1) / np.maximum(np.linalg.norm(p, axis=1), 1e-9)
    beta = np.arccos(np.clip((away_from_ap - rate_m_s[usable]) / speed_m_s[usable], -1, 1))
    angle = (np.arctan2(v[:, 1], v[:, 0])[:, None] + beta[:, None] * [1, -1]).ravel()
    return Rays(np.repeat(p, 2, axis=0), np.stack([np.cos(angle), np.sin(angle)], axis=1))


def nearest_point(rays: Rays) -> Array:
    """(2,) the point with the least squared distance to all the lines: the printed guess."""
    across = np.eye(2) - rays.directions[:, :, None] * rays.directions[:, None]
    pull_m = np.einsum("nij,nj->i", across, rays.origins_m)
    return np.linalg.solve(across.sum(axis=0) + 1e-9 * np.eye(2), pull_m)


def densest_crossing(
    rays: Rays,
    range_m: float,
    settings: RaySettings,
    bearing_rad: float = np.nan,
    tolerance_rad: float = np.pi,
) -> Array | None:
    """(2,) the point that fits the rays of the densest cluster of crossings, if there is one.

    Only crossings within the range, and within the tolerance of the bearing, count.
    """
    last = len(rays.origins_m) // 2 - 1
    instants = np.unique(np.linspace(0, last, settings.instants).astype(int))
    chosen = (2 * instants[:, None] + [0, 1]).ravel()
    origin = rays.origins_m[chosen] @ [1, 1j]  # points as complex numbers
    direction = rays.directions[chosen] @ [1, 1j]

    i, j = np.triu_indices(len(chosen), 1)
    sine = (direction[i].conj() * direction[j]).imag
    i, j, sine = (part[np.abs(sine) > settings.least_sine] for part in (i, j, sine))
    along_i = ((origin[j] - origin[i]).conj() * direction[j]).imag / sine
    along_j = ((origin[j] - origin[i]).conj() * direction[i]).imag / sine
    crossing = origin[i] + along_i * direction[i]

    ahead = np.minimum(along_i, along_j) > settings.nearest_m
    astray = np.cos(np.angle(crossing) - bearing_rad) < np.cos(tolerance_rad)
    kept = np.flatnonzero(ahead & (np.abs(crossing) < range_m) & ~astray)
    if len(kept) < 3:
        return None
    kept = kept[:: len(kept) // settings.crossings + 1]

    members = kept[_densest_cluster(crossing[kept], settings)]
    fitting = chosen[np.r_[i[members], j[members]]]
    return nearest_point(Rays(rays.origins_m[fitting], rays.directions[fitting]))


def _densest_cluster(points_m: Array, settings: RaySettings) -> Array:
    """(points,) which complex points DBSCAN puts in one cluster with the densest of them."""
    near = np.abs(points_m[:, None] - points_m) < settings.cluster_radius_m
    density = near.sum(axis=1)
    is_core = density > settings.core_share * density.max()
    members = near[density.argmax()]
    while ((grown := near[members & is_core].any(axis=0)) != members).any():
        members = grown
    return members
