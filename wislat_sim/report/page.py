"""One-file pages, from the templates, styles and scripts in web/, and their figures."""

import base64
import hashlib
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from wislat_sim.core.version import __version__
from wislat_sim.files.folder import Folder
from wislat_sim.report.style import DPI
from wislat_sim.report.tables import TextTable, metres
from wislat_sim.runs.progress import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wislat_sim.report.canvas import Canvas

#: The player's scripts, each of which uses those before it.
_PLAYER = ("drawing.js", "map.js", "strips.js", "player.js")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("wislat_sim.report", "web"), autoescape=True, trim_blocks=True
)
_TEMPLATES.globals |= {"table": TextTable.of, "counted": counted, "version": __version__}
_TEMPLATES.filters["metres"] = metres


@dataclass(frozen=True)
class Plot:
    """A canvas, or a function that draws on a figure; saved as figures/NAME.png and .pdf."""

    name: str
    caption: str
    draw: "Canvas | Callable[[Figure], object]"
    size_in: tuple[float, float] = (5.4, 3.9)

    @classmethod
    def of(cls, name: str, caption: str, plot: Callable[..., Any], title: str = "") -> "Plot":
        """From a function that takes `ax`, as `plot_cdf` does."""
        return cls(name, caption, lambda on: plot(ax=on.subplots()).set_title(title, loc="left"))


def render(plot: Plot, formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """A plot's files, by format."""
    if not callable(plot.draw):
        return {kind: getattr(plot.draw, kind)() for kind in formats}
    import matplotlib
    import seaborn as sns
    from matplotlib.figure import Figure
    from matplotlib.patheffects import Normal
    from matplotlib.text import Text

    style = sns.axes_style("whitegrid", {"font.family": "DejaVu Sans", "grid.color": "#e3e7ec"})
    style |= {"font.size": 11, "axes.titlesize": 11, "legend.fontsize": 9.5, "axes.titley": 1}
    style |= {"text.parse_math": False, "axes.formatter.use_mathtext": False}  # names may hold $
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page around it has any script
        figure = Figure(plot.size_in, dpi=DPI, layout="constrained")
        plot.draw(figure)
        files = {kind: io.BytesIO() for kind in formats}
        for kind, file in files.items():
            if kind == "pdf":  # letters as shapes: to embed their font costs more than the figure
                for text in figure.findobj(Text):
                    text.set_path_effects([Normal()])
            figure.savefig(file, format=kind, metadata={"CreationDate": None})
            figure.set_layout_engine(None)  # laid out once, for all formats
    return {kind: file.getvalue() for kind, file in files.items()}


def write_report(folder: Folder, template: str, title: str, command: str, **values: Any) -> None:
    """Write report.html from a template that extends page.html, and its figures as files."""

    def saved(plot: Plot) -> str:
        files = render(plot)
        for kind, content in files.items():
            folder.inner("figures", "figure").write(f"{plot.name}.{kind}", content)
        return base64.b64encode(files["png"]).decode()

    folder.write("report.html", html(template, title=title, command=command, saved=saved, **values))


def html(template: str, script: str | None = None, **values: Any) -> str:
    """A template's page, with the player and the script that starts it if there is one.

    Its policy names our script by its hash, so that no other runs.
    """
    if script:
        web = resources.files("wislat_sim.report") / "web"
        sources = [(web / name).read_text(encoding="utf-8") for name in (*_PLAYER, script)]
        script = "\n".join(['"use strict";', *sources])
        values["digest"] = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _TEMPLATES.get_template(template).render(values, script=script)
