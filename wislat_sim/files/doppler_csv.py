"""Doppler as CSV: a plain table of Hz, and a sidecar with all that a solver's answer depends on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.constants import DEFAULT_CARRIER_GHZ, Array
from wislat_sim.core.doppler import (
    DEVIATIONS,
    PER_PAIR,
    PER_SAMPLE,
    Doppler,
    check_deviations,
    check_samples,
)
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.files.doppler_table import read_doppler_table
from wislat_sim.files.tables import CsvTable, read_table

#: The plain table is rounded to this many decimals; the sidecar is exact.
DECIMALS = 4
_ROUNDING = 10.0**-DECIMALS


def sidecar_path(path: Path) -> Path:
    """Where the sidecar of a Doppler CSV lies: doppler.exact.csv for doppler.csv."""
    return path.with_name(f"{path.stem}.exact.csv")


def sidecar_text(doppler: Doppler) -> str:
    """`t_s`, `carrier_hz`, then a column per receiver, or per pair of antennas, for each array."""
    columns = {
        "t_s": doppler.time_s,
        "carrier_hz": np.full(len(doppler.time_s), doppler.carrier_hz),
    }
    for key in ("hz", *PER_SAMPLE):
        if (values := getattr(doppler, key)) is not None:
            columns |= {_column(m, key): series for m, series in enumerate(values.T)}
    for key in PER_PAIR:
        if (values := getattr(doppler, key)) is not None:
            places = np.ndindex(values.shape[1:])
            columns |= {_column(m, key, pair): values[:, m, pair] for m, pair in places}
    rows = np.column_stack(list(columns.values())).tolist()
    lines = [",".join(columns), *(",".join(map(repr, row)).replace("nan", "") for row in rows)]
    return "\n".join(lines) + "\n"


def read_doppler(path: Path, carrier_hz: float | None = None) -> Doppler:
    """`t_s`, then one column of Hz per receiver, empty where there is no value.

    The sidecar's arrays are used while the table agrees with them: rows may have been cut from
    either end, and an emptied cell leaves out all that its receiver measured at that instant.
    The sidecar's carrier is used unless one is given.
    """
    time_s, hz, warnings = read_doppler_table(path)
    sidecar = sidecar_path(path)
    saved = None
    if sidecar.exists():
        try:
            saved = _read_sidecar(sidecar)
        except InputError as error:
            warnings.append(Notice("sidecar-ignored", f"{error}; solving without this file"))
    source = "given" if carrier_hz else "sidecar" if saved else "default"
    if carrier_hz is None:
        carrier_hz = saved.carrier_hz if saved else DEFAULT_CARRIER_GHZ * 1e9
    elif saved and abs(carrier_hz - saved.carrier_hz) > 1:
        text = (
            f"{sidecar}: was saved at {saved.carrier_hz / 1e9:g} GHz; "
            f"solving at the {carrier_hz / 1e9:g} GHz given"
        )
        warnings.append(Notice("carrier-differs", text))
    doppler = _matching(saved, time_s, hz) if saved else None
    if doppler:
        check_samples(doppler.time_s, doppler.hz, carrier_hz, str(path), outlier_share=0.1)
    else:
        doppler = Doppler.from_samples(time_s, hz, carrier_hz, str(path))
        if saved:
            text = f"{path}: differs from {sidecar.name}, so only the carrier saved there applies"
            warnings.append(Notice("sidecar-ignored", text))
    return replace(doppler, carrier_hz=carrier_hz, carrier_source=source, warnings=tuple(warnings))


def _column(receiver: int, key: str, pair: int | None = None) -> str:
    of_pair = "" if pair is None else f"pair_{pair + 1}_"
    return f"receiver_{receiver + 1}_{of_pair}{key}"


def _read_sidecar(path: Path) -> Doppler:
    table = read_table(path, {"t", "carrier", "receiver_1"}, "that `solve` writes")
    written = [header.text.lower() for header in table.headers]
    count = next(m for m in range(len(written)) if _column(m, "hz") not in written)
    if not count:
        raise InputError(f"{path}: the column {_column(0, 'hz')} is missing")
    arrays: dict[str, Any] = {}
    for key in ("hz", *PER_SAMPLE):
        arrays[key] = _read_columns(table, [_column(m, key) for m in range(count)])
    for key in PER_PAIR:
        pairs = -(-sum(name.endswith(f"_{key}") for name in written) // count)
        names = [_column(m, key, pair) for m, pair in np.ndindex(count, pairs)]
        if (values := _read_columns(table, names)) is not None:
            arrays[key] = values.reshape(-1, count, pairs)
    carrier_hz = float(table.numbers(table.column("carrier"))[0])
    saved = Doppler(table.times_s(), carrier_hz=carrier_hz, **arrays)
    check_samples(saved.time_s, saved.hz, saved.carrier_hz, str(path), outlier_share=0.1)
    if np.abs(np.diff(saved.time_s) - saved.step_s).max() > 0.9 * saved.step_s:
        raise InputError(f"{path}: t_s: rows are missing")
    if saved.weight is not None:
        used = saved.weight[np.isfinite(saved.hz)]
        if not ((used >= 0).all() and used.any()):
            raise InputError(f"{path}: weights must be 0 or more at every sample, and not all 0")
    check_deviations(saved, str(path))
    return saved


def _read_columns(table: CsvTable, names: list[str]) -> Array | None:
    """(instants, names), or None if the table has none of these columns."""
    written = [header.text.lower() for header in table.headers]
    missing = [name for name in names if name not in written]
    if missing == names:
        return None
    if missing:
        raise InputError(f"{table.path}: the column {missing[0]} is missing")
    return np.stack([table.numbers(written.index(name)) for name in names], axis=1)


def _matching(saved: Doppler, time_s: Array, hz: Array) -> Doppler | None:
    """The part of the saved Doppler that these rounded samples show, if they show one."""
    first = int(np.abs(saved.time_s - time_s[0]).argmin())
    rows = slice(first, first + len(time_s))
    if saved.hz[rows].shape != hz.shape or np.abs(saved.time_s[rows] - time_s).max() > _ROUNDING:
        return None
    kept = ~np.isnan(hz)
    if not (np.abs(saved.hz[rows] - hz)[kept] <= _ROUNDING).all():
        return None
    arrays: dict[str, Any] = {
        key: values[rows].copy()
        for key in ("hz", *PER_SAMPLE, *PER_PAIR)
        if (values := getattr(saved, key)) is not None
    }
    emptied = ~kept & ~np.isnan(saved.hz[rows])
    for key in arrays.keys() & {*DEVIATIONS, *DEVIATIONS.values()}:
        arrays[key][emptied] = np.nan
    return Doppler(saved.time_s[rows], **arrays)
