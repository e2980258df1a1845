"""Axes, legends and colour bars on a canvas. Lengths are in points, unless they are data."""

import numpy as np
from matplotlib import colormaps
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, Bbox, BboxTransform
from numpy.typing import ArrayLike

from wislat_sim.report.canvas import Canvas, Pen, text_width

WIDTH = 389
#: Room left of the axes and below them for the ticks and a label, and right of them for a colour
#: bar or for nothing.
LEFT, BELOW, COLOUR_BAR, RIGHT = 55, 38, 70, 14
#: Room for one line of a title or legend.
LINE = 17
_FRAME = Pen("#b3b3b3", 0.8)
_GRID = Pen("#e3e7ec", 0.8)
_LEGEND_SIZE = 9.5

#: Marks of radius 1.
CIRCLE = Path.unit_circle()
TRIANGLE = Path.unit_regular_polygon(3)
DIAMOND = Path.unit_regular_polygon(4)
SQUARE = DIAMOND.transformed(Affine2D().rotate_deg(45))
STROKE = Path([(-1, 0), (1, 0)])

#: For each label, its mark, the mark's radius and its pen.
Legend = dict[str, tuple[Path, float, Pen]]


class Panel:
    """A box on a canvas that shows the data within `limits`."""

    def __init__(self, canvas: Canvas, box: Bbox, limits: Bbox, legend: Legend) -> None:
        self.canvas = canvas
        self.box = box
        self.limits = limits
        self.legend = legend
        self.to_points = BboxTransform(limits, box)

    def line(self, points: ArrayLike, pen: Pen, label: str = "") -> None:
        """Join data (points, 2), breaking at each NaN. A pen that fills makes it an area."""
        known = ~np.isnan(np.sum(points, axis=1))
        if known.any():
            codes = np.where(np.r_[False, known[:-1]], Path.LINETO, Path.MOVETO)
            path = Path(self.to_points.transform(points)[known], codes[known])
            self.canvas.shape(path, pen, self.box)
            if label:
                self.legend[label] = (STROKE if pen.fill == "none" else SQUARE), 7, pen

    def marks(
        self, points: ArrayLike, mark: Path, radius: float, pen: Pen, label: str = ""
    ) -> None:
        """Put a mark on each of the data (points, 2) that is not NaN."""
        for at in self.to_points.transform(np.reshape(points, (-1, 2))):
            if np.isfinite(at).all():
                self.canvas.shape(_placed(mark, radius, *at), pen, self.box)
                if label:
                    self.legend[label] = mark, radius, pen

    def axes(self, grid: bool, number_x: bool = True) -> None:
        """Draw the frame, and along each axis as many round values as there is room for."""
        for along, (low, high) in enumerate(self.limits.get_points().T):
            room = 22 if along else text_width("0") * len(f"{high:.0f}") + 26
            most = int(np.clip(self.box.size[along] / room, 2, 8))
            ticks = np.array(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
            for tick in ticks[(low <= ticks) & (ticks <= high)]:
                ends = self.limits.get_points().copy()
                ends[:, along] = tick
                if grid:
                    self.line(ends, _GRID)
                x, y = self.to_points.transform(ends[0])
                text = f"{round(tick, 9) + 0:.12g}".replace("-", "−")
                if along:
                    self.canvas.text(text, x - 6, y, anchor=1)
                elif number_x:
                    self.canvas.text(text, x, y - 11)
        self.canvas.shape(Path(self.box.corners()[[0, 1, 3, 2, 0]]), _FRAME)


def annotate(canvas: Canvas, box: Bbox, names: tuple[str, str], legend: Legend, y: float) -> None:
    """Name the axes of the panels in a box, and centre the legend in rows from height `y` down."""
    canvas.text(names[0], box.x0 + box.width / 2, box.y0 - 27)
    canvas.text(names[1], 9, box.y0 + box.height / 2, angle_deg=90)
    rows: list[dict[str, float]] = [{}]
    for label in legend:
        width = text_width(label, _LEGEND_SIZE) + 32
        if sum(rows[-1].values()) + width > WIDTH:
            rows.append({})
        rows[-1][label] = width
    for row in rows:
        x = (WIDTH - sum(row.values())) / 2
        for label, width in row.items():
            mark, radius, pen = legend[label]
            canvas.shape(_placed(mark, radius, x + 13, y), pen)
            canvas.text(label, x + 25, y, anchor=0, size=_LEGEND_SIZE)
            x += width
        y -= LINE - 2


def draw_colour_bar(
    canvas: Canvas, beside: Bbox, colours: str, label: str, ticks: dict[str, float]
) -> None:
    """A scale of Matplotlib's `colours`, with each tick's text at its share of the height."""
    box = Bbox.from_bounds(beside.x1 + 12, beside.y0, 7, beside.height)
    canvas.image(colormaps[colours](np.linspace(0, 1, 256)[:, None], bytes=True), box)
    canvas.shape(Path(box.corners()[[0, 1, 3, 2, 0]]), _FRAME)
    for text, share in ticks.items():
        canvas.text(text, box.x1 + 4, box.y0 + share * box.height, anchor=0, size=_LEGEND_SIZE)
    canvas.text(label, WIDTH - 9, box.y0 + box.height / 2, angle_deg=90)


def _placed(mark: Path, radius: float, x: float, y: float) -> Path:
    return mark.transformed(Affine2D().scale(radius).translate(x, y))
