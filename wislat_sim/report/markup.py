"""One-file pages, from the templates, styles and scripts in web/."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from wislat_sim.core.version import __version__

#: The player's scripts, each of which uses those before it.
_PLAYER = ("drawing.js", "map.js", "strips.js", "player.js")


def report_html(title: str, scene: str = "", **values: Any) -> str:
    """A report. It has a script only if it has a packed scene to replay."""
    scripts = (*_PLAYER, "replay.js") if scene else ()
    return _render("page.html", scripts, [], title=title, scene=scene, **values)


def live_html(scene: str) -> str:
    """The page of `track --serve`, which may talk to its own server and to no other."""
    scripts = (*_PLAYER, "live.js")
    return _render("live.html", scripts, ["connect-src 'self'"], title="Live track", scene=scene)


def _render(template: str, scripts: tuple[str, ...], allowed: list[str], **values: Any) -> str:
    """The page's policy names our script by its hash, so that no other could run."""
    policy = ["default-src 'none'", "img-src data:", "style-src 'unsafe-inline'", *allowed]
    style = _source("page.css")
    script = ""
    if scripts:
        style += _source("player.css")
        script = "\n".join(['"use strict";', *map(_source, scripts)])
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy.append(f"script-src 'sha256-{digest}'")
    page = _templates().get_template(template)
    return page.render(
        policy="; ".join(policy), style=style, script=script, version=__version__, **values
    )


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FunctionLoader(_source)
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)


def _source(name: str) -> str:
    return files("wislat_sim.report").joinpath("web", name).read_text(encoding="utf-8")
