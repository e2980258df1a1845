"""A made-up solution, and ways to read the player's screen."""

import io

import numpy as np
from PIL import Image
from scipy.ndimage import binary_erosion

from tests.scenes import RECEIVERS_M
from wislat_sim.core.doppler import Doppler, Spectrogram
from wislat_sim.core.estimate import Estimate
from wislat_sim.files.folder import output_folder
from wislat_sim.report.solution_folder import write_solution_folder

MARKUP = "</script><img src=x onerror=alert(1)> $\\x$"
FREQUENCY_HZ = np.linspace(-60, 60, 81)
WALKER_RGB = (0, 114, 178)
DEVICE_RGB = (213, 94, 0)
DARKEST_RGB = (8, 48, 107)
CURSOR_RGB = (28, 36, 48)
#: Keeps in `labels` the corners of each centred text that a page draws.
KEEP_LABELS = """{
  window.labels = {};
  const draw = CanvasRenderingContext2D.prototype.fillText;
  CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
    const half = this.measureText(text).width / 2;
    labels[text] = [[x - half, y - 6], [x + half, y + 6]];
    draw.call(this, text, x, y);
  };
}"""


def echo_power(instants):
    """A strong echo at +30 Hz at the first receiver, and noise at the others."""
    power = np.ones((instants, len(RECEIVERS_M), len(FREQUENCY_HZ)))
    power[:, 0, np.abs(FREQUENCY_HZ - 30) < 8] = 1e4
    return power


def solution(radius_m=0.25):
    """Nobody until 2 s, a walk along y = 2 from x = -2 at 0.5 m/s, and standing from 10 s to 12."""
    time_s = np.arange(121) / 10
    state = np.select([time_s < 2, time_s < 10], ["searching", "walking"], "standing")
    track_m = np.column_stack([np.minimum(time_s, 10) / 2 - 3, np.full(121, 2.0)])
    track_m[time_s < 2] = np.nan
    spectrogram = Spectrogram(FREQUENCY_HZ, echo_power(121))
    doppler = Doppler(time_s, np.full((121, 4), -20.0), spectrogram=spectrogram)
    radii_m = track_m[:, 0] * 0 + radius_m
    receiver_radii_m = np.full(4, radius_m)
    return doppler, Estimate(
        time_s, track_m, RECEIVERS_M, None, radii_m, receiver_radii_m, state=state
    )


def write(path, doppler, estimate, floor=None):
    settings = {"logs": [MARKUP, "b", "c", "d"], "known": {"receivers_m": RECEIVERS_M.tolist()}}
    settings["floor"] = floor
    with output_folder(path, "solution") as folder:
        write_solution_folder(folder, MARKUP, doppler, estimate, "live", settings, "wislat-sim")
    return path / "report.html"


def picture(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)


def coloured(tab, selector, rgb):
    """(height, width) which pixels of an element have nearly this colour."""
    return np.abs(picture(tab.locator(selector).screenshot()) - rgb).max(axis=2) < 12


def dot(tab):
    """The walker's pixel (y, x) on the map, or None."""
    solid = binary_erosion(coloured(tab, "#map", WALKER_RGB), np.ones((7, 7)))
    return np.argwhere(solid).mean(axis=0) if solid.any() else None


def shows(tab, selector, text):
    """Wait until an element holds this text."""
    tab.locator(selector, has_text=text).wait_for()
