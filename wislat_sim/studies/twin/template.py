"""A scenario from a solved site: all that is read off directly, with room for the fitted values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import arc_length, clip_to_range
from wislat_sim.core.known import Known
from wislat_sim.files.dataset import Dataset
from wislat_sim.files.model import Document, validate
from wislat_sim.simulation.scenario import Scenario
from wislat_sim.simulation.scenario.motion import walk_along
from wislat_sim.simulation.scenario.paths import evenly_spaced
from wislat_sim.simulation.scenario.schema import FORMAT, AccessPoint, Body, Walk
from wislat_sim.studies.twin.parameters import BELOW, BESIDE, MARGIN
from wislat_sim.studies.twin.recorded import evenly_picked, walking

#: Doppler cannot tell how near the AP a receiver is that it puts within this distance...
_BESIDE_M = 0.7
#: ...and a given position this near means "at the AP".
_AT_AP_M = 0.05
_MOST_PATHS = 12
_PATH_STEP_M = 0.3
_MOST_POINTS = 200
_LOWEST_M = 0.1
#: No wall is known to a wavelength, so each trial moves the walls out by one pair of these.
_SHIFTS_M = np.array([[0, 0.17], [0.04, 0.02], [0.09, 0.11], [0.13, 0.06], [0.18, 0.14]])
_CEILING_M = [2.8, 3.2]


@dataclass(frozen=True, eq=False)
class Template:
    """A twin without its fitted values. The AP is at the origin.

    Attributes:
        measured: values by dotted key. `fixed` are the user's, which win over all others.
        receivers_m: (receivers, 2). `beside` numbers those whose distance is still to be fitted.
        paths_m: each (points, 2).
    """

    measured: dict[str, Any]
    fixed: dict[str, Any]
    receivers_m: Array
    beside: tuple[int, ...]
    paths_m: list[Array]

    def values(self, fitted: Mapping[str, Any]) -> dict[str, Any]:
        """All that the twin's file says, by dotted key."""
        keys = dict(fitted)
        receivers_m = self.receivers_m.copy()
        distance_m = keys.pop(BESIDE, 0.0)
        for m in self.beside:
            angle = np.arctan2(*receivers_m[m, ::-1])
            receivers_m[m] = distance_m * np.array([np.cos(angle), np.sin(angle)])
        points_m = np.vstack([[0, 0], receivers_m, *self.paths_m])
        margin_m = keys.pop(MARGIN, 1.0)
        spans_m = np.column_stack([points_m.min(axis=0), points_m.max(axis=0)])
        x_m, y_m = (spans_m + np.array([-margin_m, margin_m])).round(2).tolist()
        placed = {
            "room.x_m": x_m,
            "room.y_m": y_m,
            "receivers.positions_m": (receivers_m.round(3) + 0.0).tolist(),
            "walk.paths_m": [(path_m.round(2) + 0.0).tolist() for path_m in self.paths_m],
        }
        if "walk.shape" in self.fixed and "paths" not in self.fixed["walk.shape"]:
            del placed["walk.paths_m"]
        if BELOW in keys:
            ap_m = self.fixed.get("ap.height_m", AccessPoint().height_m)
            lower_m = round(max(ap_m - keys.pop(BELOW), _LOWEST_M), 3)
            heights_m = [lower_m if m in self.beside else ap_m for m in range(len(receivers_m))]
            placed["receivers.height_m"] = heights_m
        drawn: dict[str, Any] = {
            key: {"one_of": (placed[key] + _SHIFTS_M * [-1, 1]).round(2).tolist()}
            for key in ("room.x_m", "room.y_m")
            if not {key, "room.corners_m"} & {*self.fixed}
        }
        if "room.height_m" not in self.measured | self.fixed:
            drawn["room.height_m"] = {"between": _CEILING_M}
        values = self.measured | placed | keys | self.fixed
        values["vary"] = drawn | values.get("vary", {})
        return values

    def scenario(self, fitted: Mapping[str, Any]) -> Scenario:
        return validate(Scenario, document(self.values(fitted)))

    def is_open(self, key: str) -> bool:
        """Whether a parameter would change anything."""
        if key == BESIDE:
            return bool(self.beside)
        if key == BELOW:
            return bool(self.beside) and "receivers.height_m" not in self.measured | self.fixed
        if key == MARGIN:
            return not ("room.corners_m" in self.fixed or {"room.x_m", "room.y_m"} <= {*self.fixed})
        if key == "receivers.spacing_wavelengths" and "receivers.antennas_m" in self.fixed:
            return False
        return key not in self.fixed and key not in self.fixed.get("vary", {})


def document(values: Mapping[str, Any]) -> Document:
    """Values by dotted key, as a scenario's file would hold them."""
    nested = Document("twin", {"format": FORMAT})
    for key, value in values.items():
        nested = nested.with_value(key, value, "as set for this run")
    return nested


def make_template(
    dataset: Dataset,
    known: Known,
    estimates: Sequence[Estimate],
    radio: dict[str, Any],
    fixed: Mapping[str, Any],
) -> Template:
    """The layout, the walks, the radio and the study of a twin.

    Args:
        dataset, known: what the solvers were given.
        estimates, radio: as in `SolvedSite`.
        fixed: the user's values by dotted key, which are not fitted.
    """
    estimates = evenly_picked(estimates, _MOST_PATHS)
    reach_m = known.max_range_m - 0.01  # rounding must not carry a point out of range
    paths_m = [clip_to_range(_path_m(estimate), reach_m) for estimate in estimates]
    receivers_m = clip_to_range(estimates[0].receivers_m, reach_m)
    if not (len(known.anchors_m()) or known.floor) and known.bearings_deg is None:
        turn = _squarest(np.vstack([[0, 0], receivers_m, *paths_m]))
        paths_m = [path_m @ turn for path_m in paths_m]
        receivers_m = receivers_m @ turn
    given = np.isfinite(known.receivers(len(receivers_m))[:, 0])
    near = np.linalg.norm(receivers_m, axis=1) < np.where(given, _AT_AP_M, _BESIDE_M)
    if near.all() or "receivers.positions_m" in fixed:
        near[:] = False
    measured = {
        "name": f"{dataset.name}-twin",
        "trials": 48,
        "methods": ["paper", "joint"],
        **dataset.model_dump(mode="json", exclude_unset=True, include={"detector"}),
        **dataset.model_dump(mode="json", exclude_defaults=True, include={"tuning"}),
        "ap.position_m": [0, 0],
        **_heights(known.heights_m),
        **radio,
        "walk.shape": "paths",
        **_pace(estimates),
        "solver.max_range_m": known.max_range_m if known.range_stated else None,
    }
    told = {
        "receivers": given.all(),
        "start": known.start_m is not None,
        "heights": known.heights_m is not None,
        "bearings": known.bearings_deg is not None,
    }
    if any(told.values()):
        measured["solver.given"] = [name for name, is_told in told.items() if is_told]
    beside = tuple(np.flatnonzero(near).tolist())
    return Template(measured, dict(fixed), receivers_m, beside, paths_m)


def _path_m(estimate: Estimate) -> Array:
    """(points, 2) a solved track without its steps and its standing."""
    step_s = estimate.time_s[1] - estimate.time_s[0]
    smooth_m = gaussian_filter1d(estimate.track_m, 0.1 / step_s, axis=0, mode="nearest")
    under_way = walking(estimate.time_s, estimate.track_m)
    return evenly_spaced(smooth_m[under_way], _PATH_STEP_M)[:_MOST_POINTS]


def _squarest(points_m: Array) -> Array:
    """The rotation (2, 2) that puts points (points, 2) in the smallest box along the axes."""
    angles = np.radians(np.arange(-45, 45))
    turned = (points_m @ [1, 1j])[:, None] * np.exp(1j * angles)
    angle = angles[np.argmin(np.ptp(turned.real, axis=0) * np.ptp(turned.imag, axis=0))]
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _pace(estimates: list[Estimate]) -> dict[str, float]:
    """The speed on the straight at which simulated walkers take as long as the recorded ones."""

    def mean_speed_m_s(time_s: Array, track_m: Array) -> float:
        under_way = walking(time_s, track_m)
        return float(arc_length(track_m[under_way])[-1] / under_way.sum() / np.diff(time_s)[0])

    def simulated_m_s(path_m: Array, speed_m_s: float) -> float:
        walk = Walk(speed_m_s=speed_m_s, walker_spread=0, wander_m=0)
        motion = walk_along(path_m, walk, Body(), np.zeros(3), np.random.default_rng(0))
        return mean_speed_m_s(motion.time_s, motion.position_m)

    recorded = np.array([mean_speed_m_s(one.time_s, one.track_m) for one in estimates])
    speed_m_s = float(np.clip(np.median(recorded), 0.4, 2.5))
    for _ in range(2):
        simulated = [simulated_m_s(_path_m(one), speed_m_s) for one in estimates]
        speed_m_s = float(np.clip(speed_m_s * np.median(recorded / simulated), 0.4, 2.5))
    site = {"walk.speed_m_s": round(speed_m_s, 2)}
    if len(estimates) > 2:
        site["walk.walker_spread"] = round(min(float(np.log(recorded).std(ddof=1)), 0.25), 2)
    return site


def _heights(heights_m: Array | None) -> dict[str, Any]:
    if heights_m is None:
        return {}
    ap_m, *receivers_m = np.maximum(heights_m, _LOWEST_M).tolist()
    return {
        "room.height_m": min(max(3.0, round(float(heights_m.max()) + 0.2, 2)), 50),
        "ap.height_m": ap_m,
        "receivers.height_m": receivers_m,
    }
