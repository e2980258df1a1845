"""Figures of places: the building, the walk, the devices and their 95% radii."""

import numpy as np
from matplotlib import colormaps
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array
from wislat_sim.evaluation.score import Score, with_radii
from wislat_sim.files.floor import Floor
from wislat_sim.report import panels
from wislat_sim.report.canvas import Canvas, Pen, text_width
from wislat_sim.report.page import Plot
from wislat_sim.report.panels import BELOW, CIRCLE, DIAMOND, LEFT, LINE, WIDTH, Panel
from wislat_sim.report.scene import areas
from wislat_sim.report.style import BLUE, ORANGE, short
from wislat_sim.report.tables import metres

_HEIGHT = 374
_TRUE = "#333333"
_ALTERNATIVE = Pen("#cc79a7", 1.3)
#: Where a label may stand, in steps from its point, the best place first.
_SIDES = [(right, up) for up in (1, -1, 0, 2.2, -2.2) for right in (1, -1, 0)]
#: A radius over this share of the map's longer side is wide: its disc would cover the walk.
_WIDE_SHARE = 0.15
_MOST_RINGS = 8
#: Rings along the track are this many times as far apart as if they touched.
_RING_SPACING = 1.6


def unpaired(
    track_m: Array,
    receivers_m: Array,
    track_radius_m: Array | None = None,
    receiver_radius_m: Array | None = None,
) -> Score:
    """A track (instants, 2), receivers (receivers, 2) and their 95% radii, without any truth."""
    track = np.insert(with_radii(track_m, track_radius_m), [2, 2], np.nan, axis=1)
    return Score(track, np.insert(with_radii(receivers_m, receiver_radius_m), [2, 2], np.nan, 1))


def plan_plot(
    name: str,
    caption: str,
    score: Score,
    floor: Floor | None = None,
    alternative: tuple[Array, Array] | None = None,
    drift: tuple[Array, float] | None = None,
) -> Plot:
    """Truth, estimate, 95% radii and the building, whichever there are.

    Args:
        score: the paired points, with NaN for an estimate or a truth that is lacking.
        floor: the plan that the positions are on. None: the AP is at the origin.
        alternative: see `Estimate`.
        drift: errors (y, x) in metres over the plan's bounds, NaN outside the room; and the low
            end of their colour scale, which spans a factor of ten.
    """
    track, receivers = score.track, score.receiver
    ap_m = np.array(floor.ap_m if floor else (0, 0))
    places_m = np.vstack([ap_m, track[:, :2], track[:, 2:4], receivers[:, :2], receivers[:, 2:4]])
    wide_m = _WIDE_SHARE * np.max(np.nanmax(places_m, axis=0) - np.nanmin(places_m, axis=0))
    rings = track[ring_indices(track[:, :2], track[:, 4], wide_m)]
    # The map makes room for a narrow ring, and does not shrink for a wide one.
    narrow = np.vstack([rings[rings[:, 4] <= wide_m], receivers[receivers[:, 4] <= wide_m]])
    shown_m = [places_m, narrow[:, :2] - narrow[:, 4:], narrow[:, :2] + narrow[:, 4:]]
    shown_m += [*(alternative or ()), *([floor.plan.bounds_m] if floor else ())]
    panel = _empty_map(np.vstack(shown_m), panels.COLOUR_BAR if drift else panels.RIGHT)
    panel.axes(grid=not drift)
    if floor:
        _draw_building(panel, floor, drift)
    if alternative:
        panel.line(alternative[0], _ALTERNATIVE, "alternative")
        panel.marks(alternative[1], DIAMOND, 5, _ALTERNATIVE)
    _draw_track(panel, track, rings, wide_m)
    panel.marks(ap_m, panels.TRIANGLE, 7, Pen("white", fill="black"), "AP")
    _draw_receivers(panel, receivers, ap_m, wide_m)
    panels.annotate(panel.canvas, panel.box, ("x (m)", "y (m)"), panel.legend, 2.3 * LINE)
    return Plot(name, caption, panel.canvas)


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
    while len(narrow) and len(chosen) < _MOST_RINGS:
        apart_m = np.linalg.norm(track_m[narrow, None] - track_m[chosen], axis=2)
        room_m = (apart_m - _RING_SPACING * (radius_m[narrow, None] + radius_m[chosen])).min(axis=1)
        if room_m.max() <= 0:
            break
        chosen.append(int(narrow[room_m.argmax()]))
    return chosen


def _empty_map(points_m: Array, right: float) -> Panel:
    """A panel that holds these points (points, 2) with a margin, and has one scale for x and y."""
    box = Bbox.from_extents(LEFT, BELOW + 3 * LINE, WIDTH - right, _HEIGHT - 9)
    low_m, high_m = np.nanmin(points_m, axis=0), np.nanmax(points_m, axis=0)
    half_m = 0.58 * np.max(np.maximum(high_m - low_m, 0.1) / box.size) * np.array(box.size)
    limits = Bbox((low_m + high_m) / 2 + np.array([-half_m, half_m]))
    return Panel(Canvas(WIDTH, _HEIGHT), box, limits, {})


def _draw_building(panel: Panel, floor: Floor, drift: tuple[Array, float] | None) -> None:
    if drift:
        error_m, least_m = drift
        scale = colormaps["YlOrBr"].with_extremes(bad="white")
        colours = scale(np.log10(error_m / least_m), bytes=True)
        panel.canvas.image(colours, Bbox(panel.to_points.transform(floor.plan.bounds_m)))
        ticks = {f"{least_m * 10**share:.2g}": share for share in np.linspace(0, 1, 5)}
        label = "Expected drift in 10 s (m)"
        panels.draw_colour_bar(panel.canvas, panel.box, "YlOrBr", label, ticks)
    named = areas(floor.plan)
    for _, outline_m, colour, _ in named:
        panel.line([*outline_m, outline_m[0]], Pen("#b0b6be", fill="none" if drift else colour))
    for wall_m in floor.plan.walls_m:
        panel.line(wall_m, Pen("#8c6d5a", 3), "wall")
    for name, _, _, label_m in named:
        x, y = panel.to_points.transform(label_m)
        panel.canvas.text(short(name, 24), x, y, size=8, colour="#505b6b")


def _draw_track(panel: Panel, track: Array, rings: Array, wide_m: float) -> None:
    """From rows of estimated x and y, true x and y, and radius. `rings` are some of those rows."""
    found = track[np.isfinite(track[:, 0])]
    panel.line(track[:, 2:4], Pen(_TRUE, 1.3, (3.5, 3.4)), "true track")
    # Some minutes of walking cross themselves often, so a long track is drawn thin.
    panel.line(track[:, :2], Pen(BLUE, 2 if len(found) < 3000 else 0.3), "track")
    for *place_m, _, _, radius_m in rings:
        pen = Pen(f"{BLUE}73", 0.9, (2.4, 2.4), f"{BLUE}1a" if radius_m <= wide_m else "none")
        _draw_ring(panel, place_m, radius_m, pen)
        panel.marks(place_m, CIRCLE, 2.7, Pen(fill=BLUE))
        panel.legend[f"95% radius, median {metres(np.nanmedian(track[:, 4]))}"] = CIRCLE, 5.5, pen
    panel.marks(found[:1, :2], CIRCLE, 3, Pen(BLUE, fill="white"), "start")


def _draw_receivers(panel: Panel, receivers: Array, ap_m: Array, wide_m: float) -> None:
    """From rows as of a track. A wide radius is written beside its receiver, and not drawn."""
    estimated_m, true_m = receivers[:, :2], receivers[:, 2:4]
    panel.marks(true_m, panels.SQUARE, 5.6, Pen(_TRUE), "true receiver")
    places_m = np.where(np.isfinite(estimated_m), estimated_m, true_m)
    labels = {}
    for m, (place_m, radius_m) in enumerate(zip(places_m, receivers[:, 4])):
        panel.line([estimated_m[m], true_m[m]], Pen(ORANGE, 0.8))
        if 0 < radius_m <= wide_m:
            _draw_ring(panel, place_m, radius_m, Pen(ORANGE, dashes=(0.1, 2.5)))
        if np.isfinite(place_m).all():
            labels[f"{m + 1} (± {metres(radius_m)})" if radius_m > wide_m else f"{m + 1}"] = place_m
    panel.marks(estimated_m, DIAMOND, 5.6, Pen("white", fill=ORANGE), "receiver")
    _place_labels(panel, labels, ap_m)


def _draw_ring(panel: Panel, centre_m: ArrayLike, radius_m: float, pen: Pen) -> None:
    if radius_m < sum(panel.limits.size):  # else it lies outside, and its dashes are countless
        panel.marks(centre_m, CIRCLE, radius_m * panel.box.width / panel.limits.width, pen)


def _place_labels(panel: Panel, labels: dict[str, Array], ap_m: Array) -> None:
    """Write each label on the side of its place where the frame, devices and labels hide least."""
    devices = panel.to_points.transform([ap_m, *labels.values()])
    taken = [np.array([at - 5, at + 5]) for at in devices]
    for text, at in zip(labels, devices[1:]):
        half = np.array([text_width(text) / 2, 5.5])
        centres = at + np.array(_SIDES) * (half + 5.5)
        low, high = np.stack([*taken, panel.box.get_points()], axis=1)[:, :, None]
        shared = (np.minimum(high, centres + half) - np.maximum(low, centres - half)).clip(0)
        *covered, inside = shared.prod(axis=2)
        best = centres[np.argmin(np.round(sum(covered) - 2 * inside))]
        panel.canvas.text(text, best[0], best[1], rimmed=True)
        taken.append(np.array([best - half - 1, best + half + 1]))
