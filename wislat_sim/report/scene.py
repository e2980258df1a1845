"""What the player in web/ is given: a scene, as JSON in which null stands for no value.

| key | holds |
|---|---|
| `receivers` | for each, `name`, and `x`, `y` and the 95% `radius` in metres |
| `ap`, `walls`, `areas` | the AP's `[x, y]`, both ends of each wall, and what `areas` gives |
| `rows` | `[t_s, x_m, y_m, radius95_m, state]`, in the order of time |
| `lost` | `[receiver, from_s, to_s]` while a receiver is lost; the last is null until it is back |
| `strips` | how many receivers' Doppler is shown |
| `doppler` | `[t_s, Hz, Hz, ...]`, with a value per strip |
| `spectra` | `[t_s, letters]`: strip after strip, a letter per frequency, from a (noise) to p |
| `band_hz` | the frequencies at the bottom and at the top of a strip |
| `spectrum_step_s` | the time between spectra |
"""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from itertools import cycle, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.floor import FloorPlan, sides_m
from wislat_sim.evaluation.doppler_misfit import even_indices
from wislat_sim.evaluation.score import with_radii
from wislat_sim.files.floor import Floor

#: More strips than this are too low to read.
MOST_STRIPS = 6
#: The power over the noise that is drawn darkest, here and in the figures.
DARKEST_DB = 28
_LEVELS = 16
_ZONE_COLOURS = ("#f0e44233", "#009e7322", "#cc79a726", "#56b4e92b", "#e69f0026")
_FURNITURE_COLOUR = "#dfe2e6"
#: A long walk is thinned to these, which keeps its scene near a megabyte: for an hour, five rows
#: a second, and three spectra a second at three receivers.
_MOST_ROWS = 18_001
_MOST_SPECTRUM_VALUES = 1_500_000

PlayerData = dict[str, Any]


def empty_scene(
    receivers_m: ArrayLike,
    radius95_m: Array | None,
    names: Sequence[str],
    floor: Floor | None = None,
) -> PlayerData:
    """The devices, before anyone walks.

    Args:
        receivers_m: (receivers, 2).
        radius95_m: (receivers,), if known.
        names: one per receiver, or none at all.
        floor: the plan that the positions are on. None: the AP is at the origin.
    """
    places = with_radii(np.asarray(receivers_m, dtype=float), radius95_m)
    receivers = [
        {"name": str(name), "x": _number(x), "y": _number(y), "radius": _number(radius)}
        for (x, y, radius), name in zip(places, names or repeat(""))
    ]
    return {
        "receivers": receivers,
        "ap": floor.ap_m if floor else (0, 0),
        "walls": floor.plan.walls_m.tolist() if floor else [],
        "areas": areas(floor.plan) if floor else [],
        "strips": min(len(places), MOST_STRIPS),
        **{kind: [] for kind in ("rows", "lost", "doppler", "spectra")},
        "band_hz": [-60, 60],
        "spectrum_step_s": 0.1,
    }


def areas(plan: FloorPlan) -> list[tuple[str, list[list[float]], str, list[float]]]:
    """The name, outline, colour and label's place of the zones and furniture, lowest first."""
    points_m = plan.grid_m(0.2)
    zones = plan.zone_of(points_m)
    drawn: list[Any] = []
    for (name, outline_m), colour in zip(plan.zones.items(), cycle(_ZONE_COLOURS)):
        if len(own_m := points_m[zones == name]):
            to_border_m = FloorPlan(outline_m, sides_m(outline_m), ()).clearance_m(own_m)
            label_m = own_m[np.minimum(plan.free_m(own_m), to_border_m).argmax()]
            drawn.insert(0, (name, outline_m.tolist(), colour, label_m.tolist()))
    for name, outline_m in plan.furniture:
        drawn.append((name, outline_m.tolist(), _FURNITURE_COLOUR, outline_m.mean(axis=0).tolist()))
    return drawn


def walk_scene(
    doppler: Doppler, estimate: Estimate, names: Sequence[str], floor: Floor | None = None
) -> PlayerData:
    """A solved walk."""
    scene = empty_scene(estimate.receivers_m, estimate.receiver_radius95_m, names, floor)
    count = len(estimate.time_s)
    places = np.c_[estimate.time_s, with_radii(estimate.track_m, estimate.track_radius95_m)]
    states = [None] * count if estimate.state is None else estimate.state
    rows = list(zip(*places.T, states))
    scene["rows"] = [row(*rows[k]) for k in even_indices(count, _MOST_ROWS)]
    hz = doppler.hz[:, :MOST_STRIPS]
    scene["doppler"] = [
        [_number(doppler.time_s[k], 3), *(_number(value, 1) for value in hz[k])]
        for k in even_indices(len(hz), _MOST_ROWS)
    ]
    if doppler.spectrogram is None:
        top_hz = 1.1 * max(float(np.abs(hz[np.isfinite(hz)]).max(initial=0)), 1.0)
        return scene | {"band_hz": [-top_hz, top_hz]}
    power = doppler.spectrogram.power[:, :MOST_STRIPS]
    frequency_hz = doppler.spectrogram.frequency_hz
    if power.size > _MOST_SPECTRUM_VALUES:  # a strip is low, so time is worth more than frequency
        power = power[:, :, ::2]
        frequency_hz = frequency_hz[::2]
    step = math.ceil(power.size / _MOST_SPECTRUM_VALUES)
    return scene | {
        "spectra": spectra(doppler.time_s[::step], power[::step]),
        "band_hz": band_hz(frequency_hz),
        "spectrum_step_s": step * doppler.step_s,
    }


def row(t_s: float, x_m: float, y_m: float, radius95_m: float, state: Any) -> list[Any]:
    """One of a scene's rows. Without both coordinates, it has no position and no radius."""
    found = math.isfinite(x_m) and math.isfinite(y_m)
    place = [_number(value) if found else None for value in (x_m, y_m, radius95_m)]
    return [_number(t_s, 3), *place, None if state is None else str(state)]


def darkness(power: Array) -> Array:
    """From 0 to 1, for power over the noise of any shape; 0 where it is NaN."""
    return np.minimum(10 * np.log10(np.fmax(power, 1, dtype=np.float32)) / DARKEST_DB, 1)


def spectra(time_s: Array, power: Array) -> list[list[Any]]:
    """A scene's spectra, from power over the noise: (instants, receivers, frequencies)."""
    share = darkness(power[:, :MOST_STRIPS])
    letters = (ord("a") + np.round(share * (_LEVELS - 1))).astype(np.uint8)
    return [
        [_number(t, 3), spectrum.tobytes().decode()]
        for t, spectrum in zip(time_s, letters, strict=True)
    ]


def band_hz(frequency_hz: Array) -> list[float]:
    """The outer edges of evenly spaced, increasing bins (frequencies,)."""
    half_hz = (frequency_hz[-1] - frequency_hz[0]) / max(len(frequency_hz) - 1, 1) / 2 or 0.5
    return [float(frequency_hz[0] - half_hz), float(frequency_hz[-1] + half_hz)]


def to_json(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def packed(scene: PlayerData) -> str:
    """A scene as a page carries it: JSON, deflated, in base 64."""
    return base64.b64encode(zlib.compress(to_json(scene))).decode()


def _number(value: float, decimals: int = 2) -> float | None:
    return round(float(value), decimals) if math.isfinite(value) else None
