"""Records from the arrays that other tools save, in .npz or MATLAB files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wislat_sim.core.capture import check_subcarriers
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.timestamps import BELIEVED_RATES_HZ, likely_unit, rough_rate
from wislat_sim.radios.arrays.containers import kind_of, open_arrays
from wislat_sim.radios.records import Mode, Records

#: Names of the packets' times, and their units in microseconds. The last two are the tools' own.
_TIMES_US = {
    "time_s": 1e6,
    "time_ms": 1e3,
    "time_us": 1.0,
    "time_ns": 1e-3,
    "timestamp_low": 1.0,
    "timestamp": 1.0,
}
_CARRIERS_HZ = {"carrier_hz": 1.0, "carrier_mhz": 1e6, "carrier_ghz": 1e9}
_NAMES = {"csi", "rss_dbm", "subcarrier_hz", *_TIMES_US, *_CARRIERS_HZ}
_MOST_ANTENNAS = 16
_MOST_SUBCARRIERS = 4096
_BLOCK_VALUES = 2**20
#: CSI is kept in 16 bits: a usual packet's largest value is scaled to this, within these bounds.
_USUAL_PEAK = 4000
_PEAKS = (500, 32_000)


def read_arrays(path: str | Path) -> Records:
    """One receiver's `csi` and times, with `rss_dbm`, `subcarrier_hz` and the carrier if given."""
    with open_arrays(Path(path), _NAMES) as arrays, np.errstate(all="ignore"):
        try:
            return replace(_records(arrays), name=str(path), format=f"{kind_of(path)} arrays")
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(': ')}") from None


def _records(arrays: dict[str, Array]) -> Records:
    time_key = next((key for key in _TIMES_US if key in arrays), None)
    if time_key is None or "csi" not in arrays:
        missing = "csi" if time_key else "time_s"
        raise InputError(f"has no array named {missing}; it needs csi, and time_s, _ms or _us")
    keys = (time_key, "rss_dbm", "subcarrier_hz", *_CARRIERS_HZ)
    rows = {key: _vector(arrays[key], key) for key in keys if key in arrays}
    clock_us = _clock_us(rows[time_key], time_key)
    count = len(clock_us)
    tones_hz = rows.get("subcarrier_hz")
    notes: list[Notice] = []
    csi = _in_order(arrays["csi"], count, tones_hz, notes)
    rss_dbm = rows.get("rss_dbm", np.full(count, np.nan))
    if len(rss_dbm) != count:
        raise InputError("rss_dbm needs one value per packet")
    tones = np.arange(csi.shape[2])
    width_mhz = 0
    if tones_hz is not None:
        check_subcarriers(np.sort(tones_hz), csi.shape[2], "")
        tones = _filled_tones(csi, tones_hz)
        tones_hz = tones_hz[tones]
        width_mhz = 20 * 2 ** int(np.ceil(np.log2(max(np.ptp(tones_hz) / 20e6, 1))))
    iq = _quantised(csi, tones, notes)
    return Records(
        clock_us,
        rss_dbm,
        sender=np.zeros(count, dtype=np.uint64),
        rate=np.zeros(count, dtype=np.int64),
        counter=np.full(count, -1),
        modes=(Mode(np.arange(count), iq, tones_hz, width_mhz, carrier_hz=_carrier_hz(rows)),),
        clock_bits=32 if time_key == "timestamp_low" else 64,
        notes=tuple(notes),
    )


def _vector(values: Array, key: str) -> Array:
    """A row or a column as floats (values,), NaN where not finite."""
    if values.dtype.kind not in "iuf" or not 0 < values.size == max(values.shape, default=1):
        raise InputError(
            f"{key} must be one row of real numbers; found {values.dtype} {values.shape}"
        )
    floats = np.array(values, dtype=float).ravel()
    return np.where(np.isfinite(floats), floats, np.nan)


def _clock_us(times: Array, key: str) -> Array:
    if np.isnan(times).any():
        raise InputError(f"{key}: the time of packet {np.isnan(times).argmax() + 1} is NaN")
    time_us = times * _TIMES_US[key]
    if np.count_nonzero(np.diff(times) < 0) > 0.25 * len(times):
        raise InputError(f"{key}: packet times must be increasing")
    rate_hz = 1e6 * rough_rate(time_us)
    if not BELIEVED_RATES_HZ[0] < rate_hz < BELIEVED_RATES_HZ[1] and (unit := likely_unit(times)):
        remedy = "convert them to time_s" if unit == "days" else f"name the array time_{unit}"
        raise InputError(
            f"{key} gives {rate_hz:.3g} packets a second, so its times are probably in "
            f"{unit}; if so, {remedy}"
        )
    if np.abs(time_us).max() > 2.0**61:
        raise InputError(f"{key}: times of up to {np.abs(times).max():.3g} cannot be right")
    return np.round(time_us).astype(np.int64)


def _carrier_hz(rows: dict[str, Array]) -> float | None:
    for key, unit_hz in _CARRIERS_HZ.items():
        if (values := rows.get(key)) is not None:
            carrier_hz = float(np.median(values)) * unit_hz
            if not 5e8 <= carrier_hz <= 7e10:
                raise InputError(f"{key} must be like {5.24e9 / unit_hz:g}; found {values[0]:g}")
            return carrier_hz
    return None


def _in_order(csi: Array, packets: int, tones_hz: Array | None, notes: list[Notice]) -> Array:
    """A view (packets, antennas, subcarriers), with a last axis of two parts if it is real."""
    shape = csi.shape
    parts = csi.dtype.kind in "iuf" and csi.ndim > 3 and shape[-1] == 2
    if not parts and csi.dtype.kind != "c":
        raise InputError("CSI must be complex; amplitudes alone do not show the sign of Doppler")
    sizes = shape[:-1] if parts else shape
    wrong = InputError(
        f"CSI must have axes of packets, antennas and subcarriers, and one time per "
        f"packet; found CSI {shape} and {packets} times"
    )
    if packets not in sizes or not csi.size or not 2 <= len(sizes) <= 4:
        raise wrong
    time_axis = sizes.index(packets)
    rest = [axis for axis in range(len(sizes)) if axis != time_axis]
    named = [axis for axis in rest if tones_hz is not None and sizes[axis] == len(tones_hz)]
    if len(rest) == 2 and sizes[rest[0]] <= 8 and sizes[rest[1]] <= 4 and not named:
        named = rest[1:]  # too few of either to tell, so the order is the documented one
    tone_axis = max(reversed(named or rest), key=lambda axis: sizes[axis])
    # The usual tools all put the receiving antennas beside the subcarriers, and the streams beyond.
    others = sorted(set(rest) - {tone_axis}, key=lambda a: (sizes[a] == 1, abs(a - tone_axis)))
    ordered = csi.transpose(time_axis, *others[::-1], tone_axis, *([len(sizes)] if parts else []))
    if not others:
        ordered = ordered[:, None]
    elif len(others) == 2:
        if ordered.shape[1] > 1:
            text = f"took axis {others[0] + 1} of CSI {shape} for antennas, and the first stream"
            notes.append(Notice("axes-assumed", text))
        ordered = ordered[:, 0]
    if ordered.shape[1] > _MOST_ANTENNAS or ordered.shape[2] > _MOST_SUBCARRIERS:
        raise wrong
    return ordered


def _filled_tones(csi: Array, tones_hz: Array) -> Array:
    """Indices of the tones that are not empty, from the lowest frequency up."""
    sample = np.nan_to_num(csi[:: len(csi) // 200 + 1])
    filled = np.count_nonzero(np.moveaxis(sample, 2, 0).reshape(len(tones_hz), -1), axis=1) > 0
    order = np.argsort(tones_hz)
    return order[filled[order]] if filled.any() else order


def _quantised(csi: Array, tones: Array, notes: list[Notice]) -> Array:
    """(packets, antennas, tones, 2) int16. Only packets that would not fit get their own scale."""
    iq = np.empty((*csi.shape[:2], len(tones), 2), dtype=np.int16)
    rows = max(_BLOCK_VALUES // iq[0].size, 1)
    scale = None
    bad = 0
    for first in range(0, len(csi), rows):
        block = csi[first : first + rows][:, :, tones]
        parts = np.stack([block.real, block.imag], axis=-1) if block.ndim == 3 else block
        parts = np.array(parts, dtype=float)
        broken = ~np.isfinite(parts).all(axis=-1)
        parts[broken] = 0
        bad += broken.sum()
        peak = np.maximum(np.abs(parts).max(axis=(1, 2, 3)), 1e-300)
        scale = scale or _USUAL_PEAK / np.median(peak)
        fits = (peak * scale >= _PEAKS[0]) & (peak * scale <= _PEAKS[1])
        parts *= np.where(fits, scale, _USUAL_PEAK / peak)[:, None, None, None]
        iq[first : first + rows] = parts.round()
    if bad:
        notes.append(Notice("records-left-out", f"left out {bad} CSI values that are not finite"))
    return iq
