"""From a walk's files to its Doppler: cards' logs, other tools' arrays, or Doppler itself."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.capture import Capture
from wislat_sim.core.constants import MAX_RECEIVERS
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError, Notice, require
from wislat_sim.files.dataset import Dataset
from wislat_sim.files.doppler_csv import read_doppler
from wislat_sim.files.logs import Paths, find_logs, is_esp32_text
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import doubts, stated_carrier, walk_carrier
from wislat_sim.preprocess.cleaning import to_links
from wislat_sim.preprocess.wavelength import wavelength_warnings
from wislat_sim.radios.stream import read_records
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.progress import warn


def read_capture(
    paths: Paths,
    carrier_ghz: float | None = None,
    offsets_s: Sequence[float] | None = None,
    sender: str | None = None,
    rate_hz: float | None = None,
    *,
    channel: int | None = None,
) -> Capture:
    """One walk from a file per receiver, or from a folder or a pattern that holds them.

    The carrier is the one that the logs record; else `carrier_ghz` or that of the Wi-Fi `channel`;
    else 5.24 GHz. The result's `carrier_source` says which.

    Args:
        paths: the files in the receivers' order, a folder, or a pattern.
        carrier_ghz, channel, offsets_s, sender, rate_hz: as for `solve`.
    """
    stated = stated_carrier(carrier_ghz, channel)
    check_rate(rate_hz)
    require(offsets_s is None or np.isfinite(offsets_s).all(), "--offsets-s: must all be finite")
    logs = [read_records(path) for path in find_logs(paths)]
    links = list(to_links(logs, sender, rate_hz))
    carrier, notes = walk_carrier(links, stated, any(log.from_card for log in logs))
    if notes and links:
        links[0] = replace(links[0], warnings=(*notes, *links[0].warnings))
    offsets = None if offsets_s is None else tuple(offsets_s)
    return Capture(tuple(links), carrier.hz, offsets, carrier_source=carrier.source)


def read_walk(
    paths: Sequence[str | Path], detector: Detector, tuning: Tuning, **reading: Any
) -> Doppler:
    """One walk's Doppler, detected in its logs or read from one CSV file.

    Unless one is given, the carrier of a CSV file is the one saved with it, or else the default.
    `reading` holds the arguments of `read_capture`.
    """
    if holds_doppler(paths):
        of_logs = any(reading.get(key) is not None for key in ("offsets_s", "sender", "rate_hz"))
        cause = "holds Doppler, so offsets, a sender or a packet rate cannot apply to it"
        require(not of_logs, f"{paths[0]}: {cause}")
        stated = stated_carrier(reading.get("carrier_ghz"), reading.get("channel"))
        if stated is None:
            return read_doppler(Path(paths[0]))
        doppler = read_doppler(Path(paths[0]), stated.hz)
        warnings = (*doubts(stated, from_cards=False), *doppler.warnings)
        return replace(doppler, warnings=warnings, carrier_source=stated.source)
    cause = f"one walk has a log per receiver, and at most {MAX_RECEIVERS}"
    if len(paths) > MAX_RECEIVERS:
        raise InputError(f"{paths[0]} and {len(paths) - 1} more: {cause}")
    capture = read_capture(paths, **reading)
    doppler = detector.detect(capture, tuning)
    suspicions = () if capture.carrier_source == "logs" else wavelength_warnings(doppler)
    warnings = (*suspicions, *doppler.warnings)
    return replace(doppler, warnings=warnings, carrier_source=capture.carrier_source)


def holds_doppler(paths: Sequence[str | Path]) -> bool:
    """Whether a walk's files are one Doppler CSV, and not logs."""
    is_table = len(paths) == 1 and Path(paths[0]).suffix.lower() in (".csv", ".tsv", ".txt")
    return is_table and not is_esp32_text(paths[0])


def unused_detector(place: str, chosen: bool, tuning: Tuning) -> tuple[Notice, ...]:
    """The warning for input that is Doppler already, if a detector was chosen or tuned."""
    if not chosen and tuning.detector == Tuning().detector:
        return ()
    choice = "--detector" if chosen else "tuning.detector"
    return (Notice("detector-unused", f"{place}: is Doppler already, so {choice} has no effect"),)


def warn_of_unused_detector(dataset: Dataset, chosen: bool) -> None:
    """Say so, once, if a detector was chosen or tuned for walks that are Doppler already."""
    walks = (walk for site in dataset.sites for walk in site.walks)
    files = [walk.logs[0] for walk in walks if holds_doppler(walk.logs)]
    if files:
        place = files[0] + f" (and {len(files) - 1} more)" * (len(files) > 1)
        for warning in unused_detector(place, chosen, dataset.tuning):
            warn(warning)


def check_rate(rate_hz: float | None) -> None:
    """Refuse an impossible packet rate."""
    if rate_hz is not None and not 0 < rate_hz <= 1e5:
        raise InputError(f"--rate-hz: must be above 0 and at most 100000; found {rate_hz:g}")
