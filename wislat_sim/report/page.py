"""A report: the answer first, then sections of tables and figures, warnings, and the command."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wislat_sim.files.folder import Folder
from wislat_sim.report.markup import report_html
from wislat_sim.report.scene import PlayerData, packed
from wislat_sim.report.tables import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE: dict[Any, Any] = {
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], ".15"),
    "figure.facecolor": "white",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.facecolor": "white",
    "axes.edgecolor": ".8",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titley": 1.0,  # spares measuring the ticks
    "xtick.bottom": False,
    "ytick.left": False,
    "lines.solid_capstyle": "round",
    "patch.edgecolor": "white",
    "patch.force_edgecolor": True,
    "font.family": "DejaVu Sans",
    "font.size": 11,
    "axes.titlesize": 11,
    "legend.fontsize": 9.5,
    "grid.color": "#e3e7ec",
    "text.parse_math": False,  # users' names may hold dollar signs
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "pdf.compression": 3,
}
_SAVING: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},
}


@dataclass(frozen=True)
class Plot:
    """A figure, saved as figures/NAME.png and .pdf."""

    name: str
    caption: str
    draw: Callable[["Figure"], object]
    size_in: tuple[float, float] = (5.4, 3.9)


@dataclass(frozen=True)
class Section:
    heading: str = ""
    table: TextTable | None = None
    note: str = ""
    plots: Sequence[Plot] = ()


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    command: str
    sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()
    #: A walk for the player, which follows the answer.
    scene: PlayerData | None = None


def render(
    plot: Plot, formats: Sequence[str] = ("png", "pdf"), outlines: bool = False
) -> dict[str, bytes]:
    """A plot's files, by format.

    Args:
        outlines: draw a PDF's letters as shapes. Embedding their font costs more than the figure.
    """
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.patheffects import Normal
    from matplotlib.text import Text

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The HTML around a figure shows any script.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(plot.size_in, dpi=140, layout="constrained")
        plot.draw(figure)
        found = {}
        for kind in formats:
            buffer = io.BytesIO()
            if kind == "pdf" and outlines:
                for text in figure.findobj(Text):
                    text.set_path_effects([Normal()])
            figure.savefig(buffer, format=kind, **_SAVING.get(kind, {}))
            figure.set_layout_engine(None)  # laid out once, for all formats
            found[kind] = buffer.getvalue()
    return found


def write_report(folder: Folder, page: Page, outlines: bool = False) -> None:
    """Write report.html, and each of its figures as files. `outlines` is as in `render`."""
    sections = []
    for section in page.sections:
        figures = []
        for plot in section.plots:
            files = render(plot, outlines=outlines)
            for kind, content in files.items():
                folder.inner("figures", "figure").write(f"{plot.name}.{kind}", content)
            figures.append((plot.caption, base64.b64encode(files["png"]).decode()))
        if figures or section.table:
            sections.append(vars(section) | {"figures": figures})
    scene = packed(page.scene) if page.scene else ""
    folder.write("report.html", report_html(page.title, scene, page=page, sections=sections))
