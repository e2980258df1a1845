"""From a walk's files to its Doppler: Intel 5300 logs, other radios' arrays, or Doppler itself."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from wislat_sim.data import DEFAULT_CARRIER_GHZ, Capture, Doppler, Link
from wislat_sim.errors import InputError
from wislat_sim.files.doppler_csv import read_doppler
from wislat_sim.notices import Notice
from wislat_sim.radios.arrays import holds_arrays, read_arrays
from wislat_sim.radios.intel5300 import read_log, to_records
from wislat_sim.radios.records import Records
from wislat_sim.radios.series import to_link, to_links
from wislat_sim.runs.methods import Detector
from wislat_sim.tuning import Tuning


def read_records(path: str | Path) -> Records:
    """One receiver's log or arrays, told apart by their content."""
    with suppress(OSError), Path(path).open("rb") as file:
        if Path(path).is_file() and holds_arrays(file.read(8)):
            return read_arrays(path)
    return to_records(read_log(path))


def read_link(path: str | Path, sender: str | None = None, rate_hz: float | None = None) -> Link:
    """One receiver's packets."""
    return to_link(read_records(path), sender, rate_hz)


def read_capture(
    paths: Sequence[str | Path],
    carrier_ghz: float = DEFAULT_CARRIER_GHZ,
    offsets_s: Sequence[float] | None = None,
    sender: str | None = None,
    rate_hz: float | None = None,
) -> Capture:
    """One walk from a file per receiver."""
    paths = [paths] if isinstance(paths, str | Path) else paths
    check_rate(rate_hz)
    if offsets_s is not None and not np.isfinite(offsets_s).all():
        raise InputError("--offsets-s: every value must be a finite number")
    links = to_links([read_records(path) for path in paths], sender, rate_hz)
    return Capture(links, _carrier_hz(carrier_ghz), None if offsets_s is None else tuple(offsets_s))


def read_walk(
    paths: Sequence[str | Path],
    detector: Detector,
    tuning: Tuning,
    carrier_ghz: float | None,
    offsets_s: Sequence[float] | None,
    sender: str | None,
    rate_hz: float | None,
) -> Doppler:
    """One walk's Doppler, detected in its logs or read from one CSV file.

    Without `carrier_ghz`, the carrier is the one saved with the CSV file, or else the default.
    """
    if holds_doppler(paths):
        if offsets_s is not None or sender is not None or rate_hz is not None:
            raise InputError(
                f"{paths[0]}: holds Doppler, so offsets, a sender or a packet rate cannot apply "
                "to it"
            )
        carrier_hz = None if carrier_ghz is None else _carrier_hz(carrier_ghz)
        return read_doppler(Path(paths[0]), carrier_hz)
    carrier_ghz = DEFAULT_CARRIER_GHZ if carrier_ghz is None else carrier_ghz
    return detector.detect(read_capture(paths, carrier_ghz, offsets_s, sender, rate_hz), tuning)


def holds_doppler(paths: Sequence[str | Path]) -> bool:
    """Whether a walk's files are one Doppler CSV, and not logs."""
    return len(paths) == 1 and Path(paths[0]).suffix.lower() in (".csv", ".tsv", ".txt")


def unused_detector(place: str, chosen: bool, tuning: Tuning) -> tuple[Notice, ...]:
    """The warning for input that is Doppler already, if a detector was chosen or tuned."""
    if not chosen and tuning.detector == Tuning().detector:
        return ()
    choice = "--detector" if chosen else "tuning.detector"
    return (Notice("detector-unused", f"{place}: is Doppler already, so {choice} has no effect"),)


def check_rate(rate_hz: float | None) -> None:
    """Refuse an impossible packet rate."""
    if rate_hz is not None and not 0 < rate_hz <= 1e5:
        raise InputError(f"--rate-hz: must be above 0 and at most 100000; found {rate_hz:g}")


def _carrier_hz(carrier_ghz: float) -> float:
    if not 0.5 <= carrier_ghz <= 70:
        raise InputError(f"--carrier-ghz: must be from 0.5 to 70, in GHz; found {carrier_ghz:g}")
    return carrier_ghz * 1e9
