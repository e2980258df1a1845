"""One-file pages, from the templates, styles and scripts in web/.

A report gives the answer first, then sections of tables and figures, warnings, and the command.
"""

import base64
import hashlib
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from wislat_sim.core.version import __version__
from wislat_sim.files.folder import Folder
from wislat_sim.report.scene import PlayerData, packed
from wislat_sim.report.style import DPI, MATPLOTLIB_STYLE
from wislat_sim.report.tables import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wislat_sim.report.canvas import Canvas

#: The player's scripts, each of which uses those before it.
_PLAYER = ("drawing.js", "map.js", "strips.js", "player.js")
_SAVING: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},
}


@dataclass(frozen=True)
class Plot:
    """A canvas, or a function that draws on a figure; saved as figures/NAME.png and .pdf."""

    name: str
    caption: str
    draw: "Canvas | Callable[[Figure], object]"
    size_in: tuple[float, float] = (5.4, 3.9)

    @classmethod
    def of(
        cls, name: str, caption: str, plot: Callable[..., Any], *data: Any, **options: Any
    ) -> "Plot":
        """From a function that takes `ax`, as `plot_cdf` does. A `title` goes on the axes."""
        title = options.pop("title", "")

        def draw(figure: "Figure") -> None:
            plot(*data, ax=figure.subplots(), **options).set_title(title, loc="left")

        return cls(name, caption, draw)


@dataclass(frozen=True)
class Section:
    """It is left out if it has neither rows nor plots."""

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


def render(plot: Plot, formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """A plot's files, by format."""
    if not callable(plot.draw):
        return {kind: getattr(plot.draw, kind)() for kind in formats}
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.patheffects import Normal
    from matplotlib.text import Text

    with matplotlib.rc_context(MATPLOTLIB_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page around it has any script
        figure = Figure(plot.size_in, dpi=DPI, layout="constrained")
        plot.draw(figure)
        files = {kind: io.BytesIO() for kind in formats}
        for kind, file in files.items():
            if kind == "pdf":  # letters as shapes: to embed their font costs more than the figure
                for text in figure.findobj(Text):
                    text.set_path_effects([Normal()])
            figure.savefig(file, format=kind, **_SAVING.get(kind, {}))
            figure.set_layout_engine(None)  # laid out once, for all formats
    return {kind: file.getvalue() for kind, file in files.items()}


def write_report(folder: Folder, page: Page) -> None:
    """Write report.html, and each of its figures as files."""
    pictures = {}
    for plot in (plot for section in page.sections for plot in section.plots):
        files = render(plot)
        for kind, content in files.items():
            folder.inner("figures", "figure").write(f"{plot.name}.{kind}", content)
        pictures[plot.name] = base64.b64encode(files["png"]).decode()
    values = vars(page) | {"pictures": pictures, "scene": page.scene and packed(page.scene)}
    folder.write("report.html", html("page.html", "replay.js" if page.scene else None, **values))


def html(template: str, script: str | None, *allowed: str, **values: Any) -> str:
    """A template's page, with the player and the script that starts it if there is one.

    Its policy permits what is `allowed`, and names our script by its hash, so that no other runs.
    """
    policy = ["default-src 'none'", "img-src data:", "style-src 'unsafe-inline'", *allowed]
    style = _source("page.css")
    if script:
        style += _source("player.css")
        script = "\n".join(['"use strict";', *map(_source, [*_PLAYER, script])])
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy.append(f"script-src 'sha256-{digest}'")
    values |= {"policy": "; ".join(policy), "style": style, "script": script}
    return _templates().get_template(template).render(values, version=__version__)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FunctionLoader(_source)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)


def _source(name: str) -> str:
    return resources.files("wislat_sim.report").joinpath("web", name).read_text(encoding="utf-8")
