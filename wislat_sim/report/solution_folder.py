"""The files and the report of one solved walk."""

from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import code_of
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.floor import follow_zones
from wislat_sim.core.known import Known
from wislat_sim.evaluation.signals import echo_residuals, residual_statistics
from wislat_sim.files.doppler_csv import DECIMALS, sidecar_path, sidecar_text
from wislat_sim.files.floor import Floor
from wislat_sim.files.folder import Folder
from wislat_sim.files.model import plain
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import Carrier
from wislat_sim.report.page import write_report
from wislat_sim.report.scene import packed, walk_scene
from wislat_sim.report.tables import Columns, write_frame
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.versions import versions
from wislat_sim.slat.joint.answer import JointEstimate

FORMAT = 3
_SIDECAR = sidecar_path(Path("doppler.csv")).name
_TABLES = ("track.csv", "receivers.csv", "doppler.csv")
FILES = (*_TABLES, _SIDECAR, "track.tum", "result.json", "report.html")
#: A solution has these only if its detector measured what they show.
_ECHO_FIGURES = ("excess-path.png", "excess-path.pdf", "phases.png", "phases.pdf")

_FIX_THE_FRAME = ("receivers_m", "start_m", "bearings_deg")
_FREE_FRAME = (
    "The AP is at (0, 0). Doppler cannot see a rotation or a mirroring of the whole scene, so "
    "the first receiver well away from the AP is put on +x, and the first well off that axis at "
    "positive y."
)
_GIVEN_FRAME = "The AP is at (0, 0), and the axes are those of the positions or bearings given."
_PLAN_FRAME = "Positions are in the coordinates of the floor plan."


def solution_tables(estimate: Estimate, floor: Floor | None = None) -> tuple[Columns, Columns]:
    """The track and the receivers; with zones if the plan that they are on has any."""

    def places(points_m: Array, radii_m: Array | None, **first: Array) -> Columns:
        columns = first | {"x_m": points_m[:, 0], "y_m": points_m[:, 1], "radius95_m": radii_m}
        # Adding 0 leaves no negative zeros.
        return {key: np.round(one, 4) + 0 for key, one in columns.items() if one is not None}

    track = places(estimate.track_m, estimate.track_radius95_m, t_s=estimate.time_s)
    if estimate.state is not None:
        track["state"] = estimate.state
    if floor and floor.zones:
        track["zone"] = follow_zones(floor.plan, estimate.track_m)
    numbers = np.arange(len(estimate.receivers_m)) + 1
    return track, places(estimate.receivers_m, estimate.receiver_radius95_m, receiver=numbers)


def doppler_table(doppler: Doppler) -> Columns:
    """Doppler in the form that `solve` writes and reads."""
    columns = {f"receiver_{m + 1}_hz": series for m, series in enumerate(doppler.hz.T)}
    return {"t_s": doppler.time_s, **columns}


def recorded_settings(
    logs: list[str],
    reading: dict[str, Any],
    detector: Detector,
    tuning: Tuning,
    known: Known,
    floor: Floor | None,
    doppler: Doppler,
) -> dict[str, Any]:
    """The `settings` of result.json. `reading` holds the options for reading the logs."""
    return {
        "logs": logs,
        "detector": detector.name,
        "detector_identity": detector.identity,
        "max_range_m": known.max_range_m,
        "range_stated": known.range_stated,
        "known": known.as_given(),
        "floor": plain(floor),
        **{key: np.asarray(value).tolist() for key, value in reading.items()},
        "carrier_ghz": doppler.carrier_hz / 1e9,
        "carrier_source": doppler.carrier_source,
        "tuning": tuning.model_dump(mode="json"),
    }


def write_solution_folder(
    folder: Folder,
    title: str,
    doppler: Doppler,
    estimate: Estimate,
    method: str,
    settings: dict[str, Any],
    command: str,
) -> None:
    """Write every file of a solution folder, result.json last; or, if any write fails, none.

    Args:
        folder: where to write.
        title: of the report.
        doppler: the measurements.
        estimate: what `method` made of them, with the AP at the origin.
        method: its name.
        settings: as result.json records them; `logs`, `known` and `floor` are also read here.
        command: the command line that repeats this solution.
    """
    floor = settings.get("floor") and Floor(**settings["floor"])
    if floor:
        estimate = estimate.shifted(np.array(floor.ap_m))
    track, receivers = solution_tables(estimate, floor)
    given = any(settings["known"][key] is not None for key in _FIX_THE_FRAME)
    frame = _PLAN_FRAME if floor else _GIVEN_FRAME if given else _FREE_FRAME
    logs = settings["logs"] if len(settings["logs"]) == len(estimate.receivers_m) else []
    warnings = [*doppler.warnings, *estimate.warnings]
    result = {
        "format": FORMAT,
        "method": method,
        "status": estimate.status,
        "settings": settings,
        "frame": frame,
        "residual_hz": residual_statistics(doppler, estimate).get("residual_hz"),
        **echo_residuals(estimate),
        "warnings": warnings,
        "warning_codes": [code_of(warning) for warning in warnings],
        "signal": doppler.signal,
    }
    if isinstance(estimate, JointEstimate):
        result |= {"fitted": plain(estimate.fitted), "advice": estimate.advice}
    rounded = {key: column.round(DECIMALS) for key, column in doppler_table(doppler).items()}
    poses = zip(track["t_s"], track["x_m"], track["y_m"])
    tum = [f"{t:.4f} {x:.4f} {y:.4f} 0 0 0 0 1\n" for t, x, y in poses if not np.isnan(x + y)]
    with folder.together():
        folder.claim(FILES)
        folder.discard("result.json")
        for name, table in zip(_TABLES, (track, receivers, rounded)):
            write_frame(folder, name, table)
        folder.write(_SIDECAR, sidecar_text(doppler))
        folder.write("track.tum", "".join(tum))
        if (folder.path / "figures").is_dir():
            for name in _ECHO_FIGURES:
                folder.inner("figures", "figure").discard(name)
        page = _page(doppler, estimate, logs, frame, floor)
        page |= {"method": method, "receivers": receivers | {"log": logs}, "warnings": warnings}
        write_report(folder, "solution.html", title, command, script="replay.js", **page)
        folder.write_json("result.json", result | {"command": command, "versions": versions()})


def _page(
    doppler: Doppler, estimate: Estimate, logs: list[str], frame: str, floor: Floor | None
) -> dict[str, Any]:
    """The figures and the numbers that solution.html shows."""
    from wislat_sim.report import maps, signals  # only those who write a folder wait for Matplotlib

    found = np.isfinite(estimate.track_m).all(axis=1)
    radii_m, receiver_radii_m = estimate.track_radius95_m, estimate.receiver_radius95_m
    places = maps.unpaired(estimate.track_m, estimate.receivers_m, radii_m, receiver_radii_m)
    return {
        "estimate": estimate,
        "found_share": found.mean(),
        "duration_s": np.ptp(estimate.time_s),
        "length_m": np.nansum(np.linalg.norm(np.diff(estimate.track_m, axis=0), axis=1)),
        "radius_m": np.median(radii_m[found]) if radii_m is not None and found.any() else None,
        "carrier": Carrier(doppler.carrier_hz, doppler.carrier_source),
        "scene": packed(walk_scene(doppler, estimate, logs, floor)),
        "map": maps.plan_plot("floor-plan", frame, places, floor, estimate.alternative),
        "doppler": signals.doppler_plot("doppler", "Doppler.", doppler, estimate.residual_hz),
        "echoes": signals.echo_plots(doppler, estimate),
    }
