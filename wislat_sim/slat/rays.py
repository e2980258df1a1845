"""Lemma 1 of the paper: one Doppler sample on a known track puts the receiver on one of two rays."""

import numpy as np

from wislat_sim.data import Array

#: Slower than this, the heading is noise.
_SLOWEST_M_S = 0.3
_MOST_INSTANTS, _MOST_CROSSINGS = 24, 200
#: Rays that cross at a smaller sine than this do not say where.
_LEAST_SINE = 0.25
_CLUSTER_RADIUS_M = 0.35


def lemma_rays(track_m: Array, velocity_m_s: Array, rate_m_s: Array) -> tuple[Array, Array]:
    """Origins and unit directions, each (2·instants, 2), of both rays of every instant that is fast enough."""
    speed = np.linalg.norm(velocity_m_s, axis=1)
    use = (speed > _SLOWEST_M_S) & np.isfinite(rate_m_s)
    p, v = track_m[use], velocity_m_s[use]
    away_from_ap = (p * v).sum(axis=1) / np.maximum(np.linalg.norm(p, axis=1), 1e-9)
    beta = np.arccos(np.clip((away_from_ap - rate_m_s[use]) / speed[use], -1, 1))
    angle = (np.arctan2(v[:, 1], v[:, 0])[:, None] + beta[:, None] * [1, -1]).ravel()
    return np.repeat(p, 2, axis=0), np.stack([np.cos(angle), np.sin(angle)], axis=1)


def nearest_point(origins_m: Array, directions: Array) -> Array:
    """The point with the least squared distance to all the rays' lines. Over both rays, this is the printed guess."""
    across = np.eye(2) - directions[:, :, None] * directions[:, None]
    return np.linalg.solve(
        across.sum(axis=0) + 1e-9 * np.eye(2), np.einsum("nij,nj->i", across, origins_m)
    )


def densest_crossing(
    origins_m: Array,
    directions: Array,
    range_m: float,
    bearing_rad: float = np.nan,
    tolerance_rad: float = np.pi,
) -> Array | None:
    """The point that fits the rays of the densest cluster of crossings, within the range and near the bearing."""
    from sklearn.cluster import dbscan  # slow to import, and only this method needs it

    instants = np.unique(np.linspace(0, len(origins_m) // 2 - 1, _MOST_INSTANTS).astype(int))
    rays = (2 * instants[:, None] + [0, 1]).ravel()
    o, d = origins_m[rays] @ [1, 1j], directions[rays] @ [1, 1j]
    i, j = np.triu_indices(len(rays), 1)
    sine = (d[i].conj() * d[j]).imag
    i, j, sine = (part[np.abs(sine) > _LEAST_SINE] for part in (i, j, sine))
    along_i, along_j = (((o[j] - o[i]).conj() * other).imag / sine for other in (d[j], d[i]))
    crossing = o[i] + along_i * d[i]
    astray = np.cos(np.angle(crossing) - bearing_rad) < np.cos(tolerance_rad)
    keep = (along_i > 0.2) & (along_j > 0.2) & (np.abs(crossing) < range_m) & ~astray
    if keep.sum() < 3:
        return None
    keep = np.flatnonzero(keep)[:: keep.sum() // _MOST_CROSSINGS + 1]
    points = np.stack([crossing[keep].real, crossing[keep].imag], axis=1)
    crowd = (np.abs(crossing[keep, None] - crossing[keep]) < _CLUSTER_RADIUS_M).sum(axis=1)
    labels = dbscan(
        points, _CLUSTER_RADIUS_M, min_samples=int(0.6 * crowd.max()) + 1, algorithm="kd_tree"
    )[1]
    members = labels == labels[crowd.argmax()]
    chosen = rays[np.r_[i[keep][members], j[keep][members]]]
    return nearest_point(origins_m[chosen], directions[chosen])
