"""The path marked on the floor, in the room's coordinates."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import arc_length, interpolate
from wislat_sim.simulation.scenario.schema import Walk

#: The name of a shape, or the number of one of `paths_m`.
Shape = str | int
#: Shapes that are drawn to fit the floor plan, once the devices stand.
ROAMING = ("roam", "loop", "round_ap")
SPACING_M = 0.02
_CORNERS = {"triangle": 3, "square": 4, "circle": 120}


def shapes(walk: Walk) -> list[Shape]:
    """The shapes that take turns."""
    named = [walk.shape] if isinstance(walk.shape, str) else walk.shape
    recorded = range(len(walk.paths_m or ()))
    return [each for name in named for each in (recorded if name == "paths" else [name])]


def fixed_shapes(walk: Walk) -> list[Shape]:
    """Those that the scenario places, so that devices must keep clear of them."""
    return [shape for shape in shapes(walk) if shape not in ROAMING]


def outline(walk: Walk, shape: Shape) -> Array:
    """(points, 2) corners of one lap of a fixed shape. A random walk stays inside the circle."""
    if isinstance(shape, int):
        return np.array((walk.paths_m or [])[shape], dtype=float)
    if shape == "waypoints":
        return np.array(walk.waypoints_m, dtype=float)
    turn = np.linspace(0, -2 * np.pi if walk.clockwise else 2 * np.pi, _CORNERS.get(shape, 120) + 1)
    angle = np.radians(walk.start_deg) + turn
    return walk.centre_m + walk.radius_m * np.stack([np.cos(angle), np.sin(angle)], axis=1)


def length_m(walk: Walk, shape: Shape) -> float:
    """Length of the whole walk."""
    drawn = shape == "random" or shape in ROAMING
    return walk.laps * (walk.length_m if drawn else float(arc_length(outline(walk, shape))[-1]))


def marked_path(walk: Walk, shape: Shape, rng: np.random.Generator) -> Array:
    """(points, 2) corners of the whole walk of a fixed shape, all laps included."""
    return in_laps(_random_lap(walk, rng) if shape == "random" else outline(walk, shape), walk.laps)


def in_laps(lap_m: Array, laps: int) -> Array:
    """A closed lap (points, 2) again and again, or an open one to and fro."""
    closed = np.allclose(lap_m[0], lap_m[-1])
    each = ((lap_m if closed or k % 2 == 0 else lap_m[::-1])[1:] for k in range(laps))
    return np.vstack([lap_m[:1], *each])


def evenly_spaced(path_m: Array, spacing_m: float = SPACING_M) -> Array:
    """A path (points, 2) resampled at equal steps of about this length."""
    along = arc_length(path_m)
    return interpolate(
        np.linspace(0, along[-1], max(round(along[-1] / spacing_m), 2) + 1), along, path_m
    )


def _random_lap(walk: Walk, rng: np.random.Generator) -> Array:
    """Curvature drifts at random, and the walker turns back toward the centre near the edge."""
    step_m = min(0.05, walk.radius_m / 20)
    radius = walk.radius_m
    place = 0.5 * radius * rng.random() * np.exp(2j * np.pi * rng.random())
    heading = 2 * np.pi * rng.random()
    curvature = 0.0
    points = [place]
    for kick in rng.standard_normal(round(walk.length_m / step_m)):
        curvature += -curvature * step_m + np.sqrt(2 * step_m) * 0.9 * kick
        inward = np.angle(-place * np.exp(-1j * heading))
        heading += step_m * (
            curvature + 6 / radius * (abs(place) / radius) ** 4 * np.clip(inward, -1, 1)
        )
        place += step_m * np.exp(1j * heading)
        place *= radius / max(abs(place), radius)
        points.append(place)
    return walk.centre_m + np.stack([np.real(points), np.imag(points)], axis=1)
