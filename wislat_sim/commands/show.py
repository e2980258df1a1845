"""`show`: a picture of a floor plan or of a scenario, before anything is run."""

from pathlib import Path

import numpy as np

from wislat_sim.core.errors import InputError
from wislat_sim.files.floor import load_floor
from wislat_sim.report import maps
from wislat_sim.report.page import render
from wislat_sim.simulation.scenario import Scenario, draw_scene, load_scenario
from wislat_sim.simulation.scenario.load import floor_file


def show(file: str | Path | Scenario, *, out: str | Path) -> Path:
    """Check and draw a floor plan, or a scenario with its first layout and walk.

    Args:
        file: a floor plan or a scenario, as a file or a built-in name; or a loaded scenario.
        out: the picture to write, such as flat.png, flat.pdf or flat.svg. Its path is returned.
    """
    if (kind := Path(out).suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise InputError(f"{out}: the picture's name must end in .png, .pdf or .svg")
    if path := floor_file(file):
        floor = load_floor(path)
        receivers_m = [place_m or (np.nan, np.nan) for place_m in floor.receivers_m]
        places = maps.unpaired(np.empty((0, 2)), np.reshape(receivers_m, (-1, 2)))
    else:
        scene = draw_scene(load_scenario(file), 0)
        floor = scene.scenario.drawn_floor
        places = maps.unpaired(scene.marked_m, scene.layout.receivers_m[:, :2])
    plot = maps.plan_plot("", "", places, floor=floor)
    try:
        Path(out).write_bytes(render(plot, [kind])[kind])
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    return Path(out)
