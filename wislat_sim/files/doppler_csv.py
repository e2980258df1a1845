"""Doppler as CSV: a plain table of Hz, and a sidecar with all that a solver's answer depends on."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.constants import DEFAULT_CARRIER_GHZ, Array
from wislat_sim.core.doppler import DEVIATIONS, PER_PAIR, PER_SAMPLE, Doppler, check_samples
from wislat_sim.core.errors import InputError, Notice, require
from wislat_sim.files.cells import ERROR, HERTZ, SECONDS, is_missing, readings
from wislat_sim.files.checks import checked_doppler
from wislat_sim.files.tables import CsvTable, open_table

#: The plain table is rounded to this many decimals; the sidecar is exact.
DECIMALS = 4
_ROUNDING = 10.0**-DECIMALS
_REMARKS = re.compile(r"t|((remark|note|comment|label|event|description|annotation)s?)?")
_NOT_DOPPLER = re.compile(r"index|id|n|no|row|frame|carrier|unnamed.*|.*_dbm?")
_RECEIVER = re.compile(r"(?:^|_)(?:receiver|rx|link|doppler)_?(?:\d|[a-z](?:_|$))")


def sidecar_path(path: Path) -> Path:
    """Where the sidecar of a Doppler CSV lies: doppler.exact.csv for doppler.csv."""
    return path.with_name(f"{path.stem}.exact.csv")


def sidecar_text(doppler: Doppler) -> str:
    """`t_s`, `carrier_hz`, then a column per receiver, or per pair of antennas, for each array."""
    arrays = _arrays(doppler)
    names = [name for key, values in arrays.items() for name in _columns(key, values.shape[1:])]
    carrier_hz = np.full(len(doppler.time_s), doppler.carrier_hz)
    series = (values.reshape(len(values), -1) for values in arrays.values())
    rows = np.column_stack([doppler.time_s, carrier_hz, *series]).tolist()
    lines = (",".join(map(repr, row)).replace("nan", "") for row in rows)
    return "\n".join([",".join(["t_s", "carrier_hz", *names]), *lines, ""])


def _arrays(doppler: Doppler) -> dict[str, Any]:
    """Those that it has of the shape (instants, receivers, ...)."""
    keys = ("hz", *PER_SAMPLE, *PER_PAIR)
    return {key: values for key in keys if (values := getattr(doppler, key)) is not None}


def _columns(key: str, shape: tuple[int, ...]) -> list[str]:
    """The sidecar's headers for an array of the shape (receivers,) or (receivers, pairs)."""
    places = ("_pair_".join(str(k + 1) for k in place) for place in np.ndindex(shape))
    return [f"receiver_{place}_{key}" for place in places]


def read_doppler(path: Path, carrier_hz: float | None = None) -> Doppler:
    """`t_s`, then one column of Hz per receiver, empty where there is no value.

    The sidecar's arrays are used while the table agrees with them: rows may have been cut from
    either end, and an emptied cell leaves out all that its receiver measured at that instant.
    The sidecar's carrier is used unless one is given.
    """
    time_s, hz, warnings = _read_table(path)
    sidecar = sidecar_path(path)
    saved = None
    try:
        saved = _read_sidecar(sidecar) if sidecar.exists() else None
    except InputError as error:
        warnings.append(Notice("sidecar-ignored", f"{error}; solving without this file"))
    source = "given" if carrier_hz else "sidecar" if saved else "default"
    carrier_hz = carrier_hz or (saved.carrier_hz if saved else DEFAULT_CARRIER_GHZ * 1e9)
    if saved and abs(carrier_hz - saved.carrier_hz) > 1:
        text = f"was saved at {saved.carrier_hz / 1e9:g} GHz; solving at {carrier_hz / 1e9:g} GHz"
        warnings.append(Notice("carrier-differs", f"{sidecar}: {text}, as given"))
    if doppler := saved and _matching(saved, time_s, hz):
        check_samples(doppler.time_s, doppler.hz, carrier_hz, str(path), outlier_share=0.1)
    elif saved:
        text = f"{path}: differs from {sidecar.name}, so only the carrier saved there applies"
        warnings.append(Notice("sidecar-ignored", text))
    doppler = doppler or Doppler.from_samples(time_s, hz, carrier_hz, str(path))
    return replace(doppler, carrier_hz=carrier_hz, carrier_source=source, warnings=tuple(warnings))


def _read_sidecar(path: Path) -> Doppler:
    arrays: dict[str, Any] = {}
    with open_table(path, {"t", "carrier", "receiver_1"}, "that `solve` writes") as table:
        written = {header.text.lower(): k for k, header in enumerate(table.headers)}
        for key in ("hz", *PER_SAMPLE, *PER_PAIR):
            count = sum(bool(re.fullmatch(rf"receiver_\d+_(pair_\d+_)?{key}", n)) for n in written)
            require(count or arrays, "the column receiver_1_hz is missing")
            receivers = arrays["hz"].shape[1] if arrays else count
            shape = (receivers, -(-count // receivers)) if key in PER_PAIR else (receivers,)
            if count:
                names = _columns(key, shape)
                require(set(names) <= written.keys(), f"a column of {key} is missing")
                series = [table.numbers(written[name]) for name in names]
                arrays[key] = np.column_stack(series).reshape(-1, *shape)
        carrier_hz = table.numbers(table.column("carrier"))[0]
        saved = Doppler(table.numbers(table.column("t"), SECONDS), carrier_hz=carrier_hz, **arrays)
        require(np.diff(saved.time_s).max() < 1.9 * saved.step_s, "t_s: rows are missing")
    return checked_doppler(saved, str(path))


def _matching(saved: Doppler, time_s: Array, hz: Array) -> Doppler | None:
    """The part of the saved Doppler that these rounded samples show, if they show one."""
    first = int(np.abs(saved.time_s - time_s[0]).argmin())
    rows = slice(first, first + len(time_s))
    if saved.hz[rows].shape != hz.shape or np.abs(saved.time_s[rows] - time_s).max() > _ROUNDING:
        return None
    if not (np.isnan(hz) | (np.abs(saved.hz[rows] - hz) <= _ROUNDING)).all():
        return None
    arrays = {key: values[rows].copy() for key, values in _arrays(saved).items()}
    for key in arrays.keys() & {*DEVIATIONS, *DEVIATIONS.values()}:
        arrays[key][np.isnan(hz) & ~np.isnan(saved.hz[rows])] = np.nan
    return Doppler(saved.time_s[rows], **arrays)


def _read_table(path: Path) -> tuple[Array, Array, list[Notice]]:
    """Times (instants,), Hz (instants, receivers), and what was left out or put in order."""
    with open_table(path, {"t"}, "t_s, then one per receiver") as table:
        time_s = table.numbers(table.column("t"), SECONDS)
        as_written = [k for k in range(len(table.headers)) if _is_receiver(table, k)]
        columns = _in_order(table, as_written)
        hz = np.reshape([table.numbers(k, HERTZ) for k in columns], (-1, len(time_s))).T
        timed = np.isfinite(time_s)
        for line in table.lines[timed][1:][np.diff(time_s[timed]) <= 0]:
            raise InputError(f"line {line}: t_s: times must increase")
    notes = []
    if len(lines := table.lines[~timed]):
        text = f"{len(lines)} of {len(timed)} rows have no time, the first on line {lines[0]}"
        notes.append(Notice("cells-left-out", f"{text}, and were left out"))
    if errors := [text for k in columns for text in table.cells(k) if ERROR.fullmatch(text)]:
        text = f"{len(errors)} of {hz.size} values are a spreadsheet's errors, such as {errors[0]}"
        notes.append(Notice("cells-left-out", f"{text}, and were left out"))
    if columns != as_written:
        order = ", ".join(table.headers[column].text for column in columns)
        notes.append(Notice("columns-reordered", f"the receivers were put in order: {order}"))
    return time_s[timed], hz[timed], [note.about(str(path)) for note in notes]


def _is_receiver(table: CsvTable, column: int) -> bool:
    """False for the times and for remarks. Numbers that are not Doppler are refused."""
    text, name, unit = table.headers[column]
    if _REMARKS.fullmatch(name) or (unit in HERTZ and name != "carrier"):
        return not _REMARKS.fullmatch(name)
    are_words = [not readings(cell) for cell in table.cells(column) if not is_missing(cell)]
    if 2 * sum(are_words) > len(are_words) and not _RECEIVER.search(name):
        return False
    cause = f"the column '{text}' is not Doppler in Hz; keep only t_s and one column per receiver"
    require(not unit and not _NOT_DOPPLER.fullmatch(name), cause)
    return True


def _in_order(table: CsvTable, columns: list[int]) -> list[int]:
    """The columns by the one number or letter in which their names differ, if that counts them."""
    names = [table.names[table.column(table.names[column])] for column in columns]
    ranks = []
    for pattern in (r"(?:(?<![a-z])|(?<=rx))[a-z](?![a-z])", r"\d{1,9}"):  # a number wins
        marks = [re.findall(pattern, name) for name in names]
        differing = [place for place in zip(*marks) if len(set(place)) > 1]
        if len(set(map(len, marks))) == len(differing) == 1:
            ranks = [int(one) if one.isdigit() else ord(one) - ord("a") for one in differing[0]]
    if ranks and sorted(ranks) in (list(range(len(ranks))), list(range(1, len(ranks) + 1))):
        return [column for _, column in sorted(zip(ranks, columns))]
    numbered = all(_RECEIVER.search(name) and re.search(r"\d", name) for name in names)
    if numbered and ranks != sorted(set(ranks)):
        raise InputError(
            f"the columns {', '.join(table.headers[k].text for k in columns)} are out of order, "
            f"and do not count from 1 to {len(columns)}; rename or reorder them"
        )
    return columns
