"""95% radii on a floor plan: a few rings to scale, and figures where rings would hide the map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Circle

from wislat_sim.core.constants import Array
from wislat_sim.report.tables import metres

#: A radius over this share of the map's longer side is wide: its disc would cover the walk.
_WIDE_SHARE = 0.15
_MOST_RINGS = 8
_MOST_CANDIDATES = 500
#: Rings along the track are this many times as far apart as if they touched.
_SPACING = 1.6


def wide_radius_m(points_m: Array) -> float:
    """The radius that is wide on a map of the AP and of these points (points, 2), NaN or not."""
    shown_m = np.vstack([points_m, [0, 0]])
    sides_m = np.nanmax(shown_m, axis=0) - np.nanmin(shown_m, axis=0)
    return _WIDE_SHARE * float(sides_m.max())


def ring_indices(track_m: Array, radius_m: Array, wide_m: float) -> list[int]:
    """Where a track gets rings: at its median radius, then wherever a narrow one has most room.

    Args:
        track_m: (instants, 2).
        radius_m: (instants,); either may be NaN.
    """
    known = np.flatnonzero(np.isfinite(track_m[:, 0]) & np.isfinite(radius_m))
    if not len(known):
        return []
    chosen = [int(known[np.argsort(radius_m[known])[len(known) // 2]])]
    narrow = known[radius_m[known] <= wide_m]
    candidates = narrow[:: max(len(narrow) // _MOST_CANDIDATES, 1)]
    while len(candidates) and len(chosen) < _MOST_RINGS:
        apart_m = np.linalg.norm(track_m[candidates, None] - track_m[chosen], axis=2)
        needed_m = _SPACING * (radius_m[candidates, None] + radius_m[chosen])
        room_m = (apart_m - needed_m).min(axis=1)
        if room_m.max() <= 0:
            break
        chosen.append(int(candidates[room_m.argmax()]))
    return chosen


def draw_track_radii(
    axes: Axes, track_m: Array, radius_m: Array, wide_m: float, colour: str
) -> None:
    """Rings that never overlap, each round a dot on the track, and the median radius in words.

    `track_m` is (instants, 2) and `radius_m` is (instants,). `wide_m` is from `wide_radius_m`.
    """
    chosen = ring_indices(track_m, radius_m, wide_m)
    if not chosen:
        return
    fill = to_rgba(colour, 0.1 if radius_m[chosen].max() <= wide_m else 0.0)
    edge = to_rgba(colour, 0.45)
    style = {"facecolor": fill, "edgecolor": edge, "linewidth": 0.9, "linestyle": "--"}
    for k in chosen:
        _draw_ring(axes, track_m[k], radius_m[k], wide_m, **style)
    axes.plot(*track_m[chosen].T, "o", color=colour, markersize=4.5)
    axes.plot(
        [],
        [],
        "o",
        markersize=11,
        markerfacecolor=fill,
        markeredgecolor=edge,
        label=f"95% radius, median {metres(np.median(radius_m[np.isfinite(radius_m)]))}",
    )


def draw_receiver_radius(
    axes: Axes, place_m: Array, radius_m: float, wide_m: float, colour: str
) -> str:
    """Draw a narrow radius round `place_m` (2,). A wide one is returned as text for its label."""
    if radius_m > wide_m:
        return f" (± {metres(radius_m)})"
    if radius_m > 0:
        _draw_ring(axes, place_m, radius_m, wide_m, fill=False, color=colour, linestyle=":")
    return ""


def _draw_ring(axes: Axes, centre_m: Array, radius_m: float, wide_m: float, **style: Any) -> None:
    """The map makes room for a narrow ring, and does not shrink for a wide one."""
    ring = Circle(tuple(centre_m), radius_m, zorder=1, **style)
    ring.set_in_layout(False)
    axes.add_artist(ring)
    if radius_m <= wide_m:
        axes.update_datalim([centre_m - radius_m, centre_m + radius_m])
