"""Run the tutorial, and take its pictures in a browser. It needs the `dev` extra and Chromium."""

import io
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from PIL import Image
from playwright.sync_api import sync_playwright

from wislat_sim.report.live_view import LiveView
from wislat_sim.slat.live.solve import Position

DOCS = Path(__file__).parents[1] / "docs"
#: The animation shows this part of the walk, at twice its pace.
SHOWN_S = (0.0, 30.0)
FRAME_ROWS = 3


def run_commands(folder: Path) -> None:
    """The tutorial's own, without the waiting."""
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for line in re.findall("```sh\n(.*?)\n```", text, re.DOTALL):
        words = shlex.split(line.replace("--real-time", "--trials 1"))[1:]
        words = [word for word in words if word not in ("--follow", "--serve")]
        command = [sys.executable, "-m", "wislat_sim", *words]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def animate(tab: Any, folder: Path) -> None:
    """The live view, fed the rows that `track` wrote."""
    receivers = pd.read_csv(folder / "site/receivers.csv")
    rows = pd.read_csv(folder / "tracked/track.csv")
    rows = rows[rows["t_s"].between(*SHOWN_S)]
    positions = [Position(*row) for row in rows.itertuples(index=False)]
    names = [f"rx{m}" for m in receivers["receiver"]]
    frames = []
    with LiveView(receivers[["x_m", "y_m"]], receivers["radius95_m"], names) as view:
        tab.goto(view.url)
        for first in range(0, len(positions), FRAME_ROWS):
            view.add(positions[first : first + FRAME_ROWS])
            tab.wait_for_timeout(300)
            frames.append(Image.open(io.BytesIO(tab.locator("#map").screenshot())).convert("RGB"))
    palette = frames[-1].quantize(64, Image.Quantize.MAXCOVERAGE)
    first_frame, *others = (
        one.quantize(palette=palette, dither=Image.Dither.NONE) for one in frames
    )
    path = DOCS / "pictures/live.gif"
    first_frame.save(path, save_all=True, append_images=others, duration=50 * FRAME_ROWS, loop=0)


def main() -> None:
    (DOCS / "pictures").mkdir(exist_ok=True)
    with TemporaryDirectory() as name, sync_playwright() as driver:
        folder = Path(name)
        run_commands(folder)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1000, "height": 800})
        tab.goto((folder / "site/report.html").as_uri())
        tab.locator("#seek").fill("17")
        tab.locator("#player").screenshot(path=DOCS / "pictures/survey.png")
        animate(tab, folder)
        browser.close()


if __name__ == "__main__":
    main()
