"""A report: the answer first, then sections of tables and figures, warnings, and the command."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import matplotlib
import seaborn
from matplotlib.figure import Figure

from wislat_sim.files.folder import Folder
from wislat_sim.report.markup import report_html
from wislat_sim.report.scene import Scene, packed
from wislat_sim.report.tables import TextTable

_STYLE = {
    **seaborn.axes_style("whitegrid"),
    "font.family": "DejaVu Sans",
    "font.size": 11,
    "axes.titlesize": 11,
    "legend.fontsize": 9.5,
    "grid.color": "#e3e7ec",
    "text.parse_math": False,  # users' names may hold dollar signs
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Plot:
    """A figure, saved as figures/NAME.png and .pdf."""

    name: str
    caption: str
    draw: Callable[[Figure], object]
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
    warnings: Sequence[str] = field(default_factory=list)
    #: A walk for the player, which follows the answer.
    scene: Scene | None = None


def render(plot: Plot, formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """A plot's files, by format."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # the HTML around a figure shows any script
        figure = Figure(plot.size_in, dpi=140, layout="constrained")
        found = {}
        plot.draw(figure)
        for kind in formats:
            figure.savefig(
                buffer := io.BytesIO(),
                format=kind,
                metadata={"CreationDate": None} if kind == "pdf" else {},
            )
            figure.set_layout_engine("none")
            found[kind] = buffer.getvalue()
    return found


def write_report(folder: Folder, page: Page) -> None:
    """Write report.html, and each of its figures as a file."""
    sections = []
    for section in page.sections:
        figures = []
        for plot in section.plots:
            images = render(plot)
            for kind, content in images.items():
                folder.inner("figures", "figure").write(f"{plot.name}.{kind}", content)
            figures.append((plot.caption, base64.b64encode(images["png"]).decode()))
        if figures or section.table:
            sections.append(vars(section) | {"figures": figures})
    scene = packed(page.scene) if page.scene else ""
    folder.write("report.html", report_html(page.title, scene, page=page, sections=sections))
