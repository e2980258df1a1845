"""A drawing of shapes, text and images, saved as PNG, PDF or SVG. Lengths are in points.

Maps and signals are drawn here, since every `solve` waits for them: importing and drawing
Matplotlib's figures and axes takes longer than solving a walk. Its paths and renderers are quick.
"""

import io
import warnings
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import get_data_path
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from wislat_sim.report.style import DPI

_FONT = FontProperties(fname=f"{get_data_path()}/fonts/ttf/DejaVuSans.ttf")
#: The height of a digit, as a share of the font's size.
_DIGIT_HEIGHT = 0.73
#: A PDF's curves become polygons with corners on a grid of this many steps to the point.
_PDF_STEPS = 20


class Pen(NamedTuple):
    """The colours of a shape's outline and inside. `dashes` holds the lengths on and off."""

    line: str = "none"
    width: float = 1.0
    dashes: tuple[float, ...] = ()
    fill: str = "none"


class Canvas:
    """The origin is at the lower left. Images lie under all shapes."""

    def __init__(self, width: float, height: float) -> None:
        self.box = Bbox.from_bounds(0, 0, width, height)
        self.shapes: list[tuple[Path, Pen, Bbox]] = []
        self.images: list[tuple[Image.Image, Bbox]] = []
        #: What was written, and where.
        self.texts: list[tuple[str, Bbox]] = []

    def shape(self, path: Path, pen: Pen, clip: Bbox | None = None) -> None:
        self.shapes.append((path, pen, clip or self.box))

    def image(self, colours: np.ndarray, box: Bbox) -> None:
        """Fill a box with RGB or RGBA bytes (rows, columns, 3 or 4), the first row lowest."""
        self.images.append((Image.fromarray(colours[::-1, :, :3]), box))

    def text(
        self,
        text: str,
        x: float,
        y: float,
        anchor: float = 0.5,
        size: float = 11,
        colour: str = "#262626",
        angle_deg: float = 0,
        rimmed: bool = False,
    ) -> None:
        """Write a line with (x, y) at its left (`anchor` 0), middle (0.5) or right (1).

        A white rim keeps it readable over lines.
        """
        box = Bbox.from_bounds(0, 0, text_width(text, 1), _DIGIT_HEIGHT)
        place = Affine2D().translate(-anchor * box.width, -box.height / 2)
        place.scale(size).rotate_deg(angle_deg).translate(x, y)
        letters = _letters(text).transformed(place)
        if rimmed:
            self.shape(letters, Pen("white", 2))
        self.shape(letters, Pen(fill=colour))
        self.texts.append((text, Bbox(np.sort(place.transform(box.get_points()), axis=0))))

    def png(self) -> bytes:
        scale = DPI / 72
        renderer = RendererAgg(round(self.box.width * scale), round(self.box.height * scale), DPI)
        self._draw(renderer, scale)
        file = io.BytesIO()
        picture = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")
        picture.save(file, "png", compress_level=1, dpi=(DPI, DPI))
        return file.getvalue()

    def svg(self) -> bytes:
        from matplotlib.backends.backend_svg import RendererSVG  # it imports the figures too

        file = io.StringIO()
        renderer = RendererSVG(self.box.width, self.box.height, file)
        self._draw(renderer, 1)
        renderer.finalize()
        return file.getvalue().encode()

    def _draw(self, renderer: RendererBase, scale: float) -> None:
        """Draw on white, with `scale` of the renderer's units to the point."""
        to_pixels = Affine2D().scale(scale)
        paper = Path(self.box.padded(1).corners()[[0, 1, 3, 2]])
        context = renderer.new_gc()
        renderer.draw_path(context, paper, to_pixels, to_rgba("white"))
        for image, box in self.images:
            low, high = np.round(box.get_points() * scale).astype(int)
            resized = image.resize(tuple(high - low), Image.Resampling.BILINEAR).convert("RGBA")
            renderer.draw_image(context, low[0], low[1], np.asarray(resized)[::-1])
        context.set_capstyle("round")
        for path, pen, clip in self.shapes:
            context.set_clip_rectangle(Bbox(clip.get_points() * scale))
            context.set_foreground(pen.line)
            context.set_linewidth(0 if pen.line == "none" else pen.width)
            context.set_dashes(0, pen.dashes or None)
            context.set_snap(None if pen.fill == "none" else False)  # letters keep their shapes
            fill = None if pen.fill == "none" else to_rgba(pen.fill)
            renderer.draw_path(context, path, to_pixels, fill)

    def pdf(self) -> bytes:
        """One page of vectors. Letters are shapes, so it needs no font."""
        images = [_pdf_image(image, box) for image, box in self.images]
        shapes = [_pdf_shape(*shape) for shape in self.shapes]
        steps = f"{1 / _PDF_STEPS} 0 0 {1 / _PDF_STEPS} 0 0 cm 1 J 1 j\n"
        content = zlib.compress("".join([*images, steps, *shapes]).encode(), 1)
        opacities = {_opacities(pen) for _, pen, _ in self.shapes}
        states = " ".join(f"/{a}_{b} <</CA {a} /ca {b}>>" for a, b in sorted(opacities))
        page = f"/MediaBox [0 0 {self.box.width} {self.box.height}] /Contents 4 0 R"
        objects = [
            b"<</Type /Catalog /Pages 2 0 R>>",
            b"<</Type /Pages /Kids [3 0 R] /Count 1>>",
            f"<</Type /Page /Parent 2 0 R {page} /Resources <</ExtGState <<{states}>>>>>>".encode(),
            b"<</Filter /FlateDecode /Length %d>>\nstream\n%b\nendstream" % (len(content), content),
        ]
        file = b"%PDF-1.4\n"
        index = b"xref\n0 5\n0000000000 65535 f \n"
        for number, one in enumerate(objects, 1):
            index += b"%010d 00000 n \n" % len(file)
            file += b"%d 0 obj\n%b\nendobj\n" % (number, one)
        trailer = b"trailer\n<</Size 5 /Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % len(file)
        return file + index + trailer


def text_width(text: str, size: float = 11) -> float:
    return size * float(np.asarray(_letters(text).vertices)[:, 0].max(initial=0))


@lru_cache(1000)
def _letters(text: str) -> Path:
    """The outlines of a line of text, at a size of 1."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page around it has any script
        corners, codes = text_to_path.get_text_path(_FONT, text)
    return Path(np.reshape(corners, (-1, 2)) / text_to_path.FONT_SCALE, codes)


def _pdf_image(image: Image.Image, box: Bbox) -> str:
    place = f"{box.width:.2f} 0 0 {box.height:.2f} {box.x0:.2f} {box.y0:.2f} cm"
    form = f"/W {image.width} /H {image.height} /CS /RGB /BPC 8 /F /AHx"
    return f"q {place} BI {form} ID {image.tobytes().hex()}> EI Q\n"


def _pdf_shape(path: Path, pen: Pen, clip: Bbox) -> str:
    def steps(lengths: Any) -> str:
        return " ".join(str(round(length * _PDF_STEPS)) for length in lengths)

    outline = ""
    for corners in path.to_polygons(Affine2D().scale(_PDF_STEPS), closed_only=False):
        moves = "%d %d m " + "%d %d l\n" * (np.size(corners) // 2 - 1)
        outline += moves % tuple(np.ravel(corners).tolist())
    line, fill = ("{:.3f} {:.3f} {:.3f}".format(*to_rgba(one)) for one in (pen.line, pen.fill))
    style = f"{line} RG {fill} rg {steps([pen.width])} w [{steps(pen.dashes)}] 0 d"
    paint = "f" if pen.line == "none" else "S" if pen.fill == "none" else "B"
    state = "/{}_{} gs".format(*_opacities(pen))
    return f"q {steps(clip.bounds)} re W n {state} {style} {outline} {paint} Q\n"


def _opacities(pen: Pen) -> tuple[float, float]:
    return round(to_rgba(pen.line)[3], 2), round(to_rgba(pen.fill)[3], 2)
