"""`solve`: the track and the receivers from one recording, with no truth."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.commands.line import command_line
from wislat_sim.core.capture import Capture
from wislat_sim.core.compiled import compile_ahead
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.detectors import DEFAULT_DETECTOR
from wislat_sim.files.checks import checked_doppler
from wislat_sim.files.dataset import load_tuning
from wislat_sim.files.floor import FloorChoice, load_floor
from wislat_sim.files.folder import output_folder
from wislat_sim.files.logs import find_logs
from wislat_sim.preprocess.carrier import Carrier, stated_carrier
from wislat_sim.report.solution_folder import (
    FILES,
    recorded_settings,
    solution_tables,
    write_solution_folder,
)
from wislat_sim.report.tables import Columns
from wislat_sim.runs.methods import DetectorChoice, MethodChoice, choose_detector, choose_methods
from wislat_sim.runs.progress import logger, warn
from wislat_sim.runs.recordings import holds_doppler, read_walk, unused_detector
from wislat_sim.slat import PRECOMPILE

if TYPE_CHECKING:
    import pandas as pd

#: The arguments of `solve` that say what was measured of the site, and how to read its files.
KNOWN_KEYS = ("receivers_m", "start_m", "heights_m", "bearings_deg", "distances_m")
READING_KEYS = ("carrier_ghz", "channel", "offsets_s", "sender", "rate_hz")


@dataclass(frozen=True, eq=False)
class Solution:
    """One solved walk: the tables of track.csv and receivers.csv, and what they came from."""

    tables: tuple[Columns, Columns] = field(repr=False)
    warnings: tuple[str, ...]
    doppler: Doppler
    estimate: Estimate

    @cached_property
    def track(self) -> "pd.DataFrame":
        return _frame(self.tables[0])

    @cached_property
    def receivers(self) -> "pd.DataFrame":
        return _frame(self.tables[1])


def _frame(table: Columns) -> "pd.DataFrame":
    import pandas as pd  # the command does not wait for it

    return pd.DataFrame(table)


def solve(
    walk: Sequence[str | Path] | str | Path | Capture | Doppler,
    *,
    method: MethodChoice = "joint",
    detector: DetectorChoice | None = None,
    carrier_ghz: float | None = None,
    channel: int | None = None,
    max_range_m: float | None = None,
    receivers_m: ArrayLike | None = None,
    start_m: ArrayLike | None = None,
    heights_m: ArrayLike | None = None,
    bearings_deg: ArrayLike | None = None,
    offsets_s: Sequence[float] | None = None,
    sender: str | None = None,
    rate_hz: float | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    distances_m: ArrayLike | Mapping[int, float] | None = None,
    floor: FloorChoice | None = None,
) -> Solution:
    """Solve one walk.

    Args:
        walk: a log or a file of arrays per receiver, a folder or a pattern of them, one Doppler
            CSV, a `Capture` or a `Doppler`. The last two are read already: they refuse
            `offsets_s`, `sender`, `rate_hz`, and any carrier but their own.
        method: a name, or your own function (Doppler, Known) -> Estimate.
        detector: a name, a file from `train`, or your own function Capture -> Doppler. None:
            `learned`.
        carrier_ghz, channel: the carrier or its Wi-Fi channel, for files that do not record it.
            With neither, 5.24 GHz is assumed.
        max_range_m, receivers_m, start_m, heights_m, bearings_deg: what you know of the site; see
            `Known`. None marks an unknown range, receiver or bearing.
        offsets_s: when each log's first packet came, on any one clock. None: found from the
            packets' timing.
        sender: the address whose packets to use, if the logs hold several.
        rate_hz: the packet rate, for logs whose clock stands still.
        settings: the tuning by dotted key, such as {"tuning.joint.priors.pace_sd": 0.3}.
        out: the solution folder. None: write nothing.
        distances_m: receivers' distances from the AP: one entry each, with None where unknown, or
            by the receiver's number from 1, as {2: 4.8}.
        floor: a floor plan's file, or its keys. Every position, given or found, is then on it.
    """
    arguments = dict(locals())
    solver = choose_methods([method])[0]
    chosen = replace(choose_detector(detector or DEFAULT_DETECTOR), causal=solver.is_causal)
    tuning = load_tuning(settings)
    plan = None if floor is None else load_floor(floor)
    reading = {key: arguments[key] for key in READING_KEYS}
    source = _source(arguments.pop("walk"), reading)
    logs = source if isinstance(source, list) else []
    if isinstance(source, Doppler):
        doppler = checked_doppler(source, "Doppler")
    elif isinstance(source, Capture):
        doppler = replace(chosen.detect(source, tuning), carrier_source=source.carrier_source)
    else:
        compile_ahead(PRECOMPILE)
        doppler = read_walk(source, chosen, tuning, **reading)
    detects = not (isinstance(source, Doppler) or holds_doppler(logs))
    if not detects:
        unused = unused_detector(logs[0] if logs else "the input", detector is not None, tuning)
        doppler = replace(doppler, warnings=(*unused, *doppler.warnings))
    arguments["distances_m"] = _by_receiver(distances_m, doppler.hz.shape[1])
    if plan and receivers_m is None and len(plan.receivers_m) not in (0, doppler.hz.shape[1]):
        raise InputError(
            f"{floor if isinstance(floor, str | Path) else 'floor'}: receivers_m: lists "
            f"{len(plan.receivers_m)} receivers, but the walk has {doppler.hz.shape[1]}"
        )
    measured = {key: arguments[key] for key in KNOWN_KEYS}
    known = (plan.known if plan else Known.of)(max_range_m, **measured)
    known.check(doppler.hz.shape[1])
    logger.info("%s", Carrier(doppler.carrier_hz, doppler.carrier_source))
    with nullcontext() if out is None else output_folder(out, "solution", logs) as folder:
        if folder:
            folder.claim(FILES)
        estimate = solver.base.solve(doppler, known, tuning)
        if solver.takes_site:
            (estimate,) = solver.combine([doppler], [known], [estimate], tuning)
        if folder:
            given = Known.of(None, **measured)
            arguments |= {key: getattr(given, key) for key in KNOWN_KEYS}
            arguments |= {"method": solver, "detector": chosen if detects else None}
            arguments["offsets_s"] = None if offsets_s is None else np.array(offsets_s)
            command = command_line("solve", *logs, **arguments)
            title = Path(logs[0]).name if logs else "Walk"
            recorded = recorded_settings(logs, reading, chosen, tuning, known, plan, doppler)
            write_solution_folder(folder, title, doppler, estimate, solver.name, recorded, command)
    warnings = (*doppler.warnings, *estimate.warnings)
    for warning in warnings:
        warn(warning)
    estimate = estimate.shifted(known.ap_m)
    return Solution(solution_tables(estimate, plan), warnings, doppler, estimate)


def _by_receiver(distances_m: Any, count: int) -> Any:
    """Distances by the receiver's number, as a list with an entry for each receiver."""
    if not isinstance(distances_m, Mapping):
        return distances_m
    for number in distances_m.keys() - set(range(1, count + 1)):
        raise InputError(f"--distance {number}=...: the receivers count from 1 to {count}")
    return [distances_m.get(m + 1) for m in range(count)]


def _source(walk: Any, reading: dict[str, Any]) -> list[str] | Capture | Doppler:
    """The walk's files, or the walk itself if it is read already."""
    if isinstance(walk, Capture | Doppler):
        kind = type(walk).__name__
        for key in ("offsets_s", "sender", "rate_hz"):
            if reading[key] is not None:
                raise InputError(f"{key}: cannot apply to a {kind}; give it to read_capture")
        stated = stated_carrier(reading["carrier_ghz"], reading["channel"])
        if stated and abs(stated.hz - walk.carrier_hz) > 1e6:
            raise InputError(
                f"a carrier of {stated.hz / 1e9:g} GHz was given, but a {kind} carries its own, "
                f"here {walk.carrier_hz / 1e9:g} GHz; set its carrier_hz"
            )
        return walk
    is_numeric = isinstance(walk, np.ndarray) and walk.dtype.kind in "iufc"
    if is_numeric or hasattr(walk, "columns"):
        raise InputError(
            "solve takes files, a Capture or a Doppler; for numbers, use Doppler.from_samples"
        )
    named = [str(path) for path in ([walk] if isinstance(walk, str | Path) else walk)]
    logs = find_logs(named)
    if logs != named:
        logger.info("Logs, in the receivers' order: %s", ", ".join(logs))
    return logs
