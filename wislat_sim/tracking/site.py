"""The site that a tracker works in: from a solution folder, or from measured positions."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import MAX_RECEIVERS, Array
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.known import DEFAULT_RANGE_M, Known
from wislat_sim.files.floor import Floor
from wislat_sim.files.tables import open_table
from wislat_sim.preprocess.carrier import Carrier
from wislat_sim.slat.live.survey import Survey

#: The radius of receivers from a method that gives none: about the paper's 95th percentile.
_UNSTATED_RADIUS_M = 2.5
#: Warnings of a survey that still hold for whoever uses its receivers.
_LASTING = {
    "nobody-moves",
    "short-walk",
    "straight-walk",
    "poor-fit",
    "ambiguous",
    "frame-in-doubt",
    "several-walkers",
    "underdetermined",
}


@dataclass(frozen=True, eq=False)
class SurveyedSite:
    """A survey, doubts about it, and its carrier, sender and floor plan, if known."""

    survey: Survey
    carrier: Carrier | None = None
    warnings: tuple[Notice, ...] = ()
    sender: str | None = None
    floor: Floor | None = None


def load_site(
    folder: str | Path | None,
    receivers_m: ArrayLike | None,
    heights_m: ArrayLike | None,
    floor: Floor | None = None,
) -> SurveyedSite:
    """From either a solution folder or positions (receivers, 2), which `floor` may hold."""
    if floor and folder is None and receivers_m is None:
        receivers_m = floor.receivers_m or None  # type: ignore[assignment]
    if (folder is None) == (receivers_m is None):
        raise InputError(
            'give either --site, a folder that `solve` wrote, or --receivers, as "4,0;0,4;0,0"'
        )
    site = _measured(receivers_m, floor) if folder is None else _solved(Path(folder))
    if floor and not (site.floor and site.floor.ap_m == floor.ap_m):
        raise InputError(f"{folder}: is not on this floor plan; solve it again with --floor")
    known = site.survey.known
    if heights_m is not None:
        known = replace(known, heights_m=Known.of(None, heights_m=heights_m).heights_m)
    farthest_m = np.linalg.norm(site.survey.receivers_m, axis=1).max()
    known = replace(known, max_range_m=float(np.clip(1.5 * farthest_m, DEFAULT_RANGE_M, 1000)))
    known.check(site.survey.count)
    if floor := floor or site.floor:  # after the check: a survey may err by a wall's thickness
        on_plan = floor.known(None)
        reach_m = max(on_plan.max_range_m, float(farthest_m))
        known = replace(known, floor=on_plan.floor, ap_m=on_plan.ap_m, max_range_m=reach_m)
    return replace(site, survey=replace(site.survey, known=known), floor=floor)


def _measured(receivers_m: ArrayLike | None, floor: Floor | None) -> SurveyedSite:
    known = (floor.known if floor else Known.of)(None, receivers_m=receivers_m)
    points_m = np.asarray(known.receivers_m)
    if points_m.ndim != 2 or points_m.shape[1] != 2 or not 2 <= len(points_m) <= MAX_RECEIVERS:
        raise InputError(f"--receivers: expected x,y for each of 2 to {MAX_RECEIVERS} receivers")
    if not np.isfinite(points_m).all():
        raise InputError("--receivers: tracking needs every position; `solve` finds unknown ones")
    return SurveyedSite(Survey.given(known), floor=floor)


def _solved(folder: Path) -> SurveyedSite:
    table = folder / "receivers.csv"
    if not table.is_file():
        inner = sorted(folder.glob("*/*/receivers.csv")) + sorted(folder.glob("*/receivers.csv"))
        hint = f"; one walk's is {inner[0].parent}" if inner else ""
        raise InputError(f"{folder}: --site needs a folder that `solve` wrote for a walk{hint}")
    receivers_m, radius95_m = _read_receivers(table)
    if not 2 <= len(receivers_m) <= MAX_RECEIVERS:
        raise InputError(f"{table}: needs 2 to {MAX_RECEIVERS} receivers")
    path = folder / "result.json"
    try:
        result: dict[str, Any] = json.loads(path.read_bytes()) if path.exists() else {}
        settings = result.get("settings", {})
        stated = settings.get("known", {})
        floor = Floor(**settings["floor"]) if settings.get("floor") else None
        receivers_m = receivers_m - (floor.ap_m if floor else 0)
        known = Known.of(None, receivers_m=receivers_m, heights_m=stated.get("heights_m"))
        carrier = None
        if settings.get("carrier_ghz") and settings.get("carrier_source") != "default":
            carrier = Carrier(float(settings["carrier_ghz"]) * 1e9, "site")
        given_m = Known.of(None, receivers_m=stated.get("receivers_m")).receivers(len(receivers_m))
        if radius95_m is None:
            radius95_m = np.where(np.isnan(given_m[:, 0]), _UNSTATED_RADIUS_M, 0.0)
        sender = str(settings["sender"]) if settings.get("sender") else None
        survey = Survey(known, radius95_m)
        if fitted := result.get("fitted"):
            bias_m = np.asarray_chkfinite(fitted["bias_m"], float)
            rise_m = np.asarray_chkfinite(fitted["rise_m"], float)
            if bias_m.shape != radius95_m.shape or rise_m.shape != (len(bias_m) + 1,):
                raise ValueError("it is of another number of receivers than receivers.csv")
            if (rise_m <= 0).any():
                raise ValueError("`fitted` holds impossible values")
            survey = replace(survey, bias_m=bias_m, rise_m=rise_m)
            if baselines := fitted.get("baseline_rad"):
                survey = replace(survey, baseline_rad=np.asarray_chkfinite(baselines, float))
        doubts = [
            Notice(code, f"{folder}: when it was surveyed, {text}")
            for code, text in zip(result.get("warning_codes", ()), result.get("warnings", ()))
            if code in _LASTING and radius95_m.any()
        ]
    except (ValueError, TypeError, AttributeError, LookupError, OSError) as error:
        raise InputError(f"{path}: is not as `solve` wrote it: {error}") from None
    return SurveyedSite(survey, carrier, tuple(doubts), sender, floor)


def _read_receivers(path: Path) -> tuple[Array, Array | None]:
    """Positions (receivers, 2), and radii (receivers,) if the method gave any."""
    with open_table(path, {"x", "y"}, "receiver,x_m,y_m") as table:
        names = ["x", "y", *(name for name in table.names if name.startswith("radius95"))]
        values = np.column_stack([table.numbers(table.column(name)) for name in names])
        for line in table.lines[np.isnan(values).any(axis=1) | (values[:, 2:] < 0).any(axis=1)]:
            raise InputError(f"line {line}: a position or radius is missing")
    return values[:, :2], values[:, 2] if len(names) > 2 else None
