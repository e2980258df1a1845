"""Checks of the values that users' code hands to the pipeline."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import (
    DEVIATIONS,
    PER_PAIR,
    PER_SAMPLE,
    Doppler,
    Spectrogram,
    check_deviations,
    check_samples,
)
from wislat_sim.core.errors import InputError, Notice, errors_about, require
from wislat_sim.core.estimate import Estimate

#: Beyond this, squared positions overflow the store's 32-bit floats.
_FARTHEST_M = 1e12


def checked_doppler(doppler: Any, name: str) -> Doppler:
    """A copy of a Doppler that was built outside the package, with every field checked.

    Code that replaces the samples of a detected Doppler may know nothing of its other fields. So
    a spectrogram, a deviation or a measurement that no longer matches the samples is dropped.
    """
    with errors_about(name):
        require(isinstance(doppler, Doppler), f"must be a Doppler; found {type(doppler).__name__}")
        time_s = _numbers(doppler.time_s, "time_s")
        hz = _numbers(doppler.hz, "hz")
        carrier_hz = float(_numbers(doppler.carrier_hz, "carrier_hz", ()))
    check_samples(time_s, hz, carrier_hz, name, outlier_share=0.1)
    with errors_about(name):
        even_s, step_s = np.linspace(time_s[0], time_s[-1], len(time_s), retstep=True)
        is_even = np.abs(time_s - even_s).max() <= step_s / 2
        require(is_even, "time_s: must be evenly spaced; use Doppler.from_samples")
        fields, stale = _optional_arrays(doppler, hz)
        fields["spectrogram"] = _spectrogram(doppler.spectrogram, hz.shape)
        signal = doppler.signal
        require(isinstance(signal, Mapping), "signal: must map names to lists of numbers")
        fields["signal"] = {str(k): _numbers(signal[k], "signal").ravel().tolist() for k in signal}
        copy = Doppler(time_s, hz, carrier_hz, warnings=_texts(doppler.warnings), **fields)
    check_deviations(copy, name)
    text = f"{name}: left out what does not match the samples of hz: {', '.join(stale)}"
    dropped = Notice("fields-dropped", text)
    return replace(copy, warnings=(*copy.warnings, dropped)) if stale else copy


def _optional_arrays(doppler: Doppler, hz: Array) -> tuple[dict[str, Any], list[str]]:
    """The optional arrays that match `hz` (instants, receivers), and the names of the others."""
    shapes = dict.fromkeys(PER_SAMPLE, ("any",) * 2) | dict.fromkeys(PER_PAIR, ("any",) * 3)
    arrays = _fields(doppler, shapes | {"weight": hz.shape})
    stale = []
    for key, values in arrays.items():
        require(not np.isinf(values).any(), f"{key}: must be finite")
        fits = values.shape[:2] == hz.shape
        if not fits or (key == "sd_hz" and np.isnan(values[np.isfinite(hz)]).any()):
            stale.append(key)
    if "weight" in arrays:
        used = arrays["weight"][np.isfinite(hz)]
        require((used >= 0).all() and used.any(), "weight: must be 0 or more, and not all 0")
    arrays = {key: values for key, values in arrays.items() if key not in stale and values.size}
    for key in DEVIATIONS.keys() - {"hz", *arrays}:
        arrays.pop(DEVIATIONS[key], None)
    return arrays, stale


def checked_estimate(estimate: Any, receivers: int) -> Estimate:
    """A plain copy of a solver's answer for this many receivers, with every field checked."""
    found = type(estimate).__name__
    require(isinstance(estimate, Estimate), f"must return an Estimate; found {found}")
    time_s = _numbers(estimate.time_s, "time_s", ("any",))
    increases = len(time_s) and np.isfinite(time_s).all() and (np.diff(time_s) >= 0).all()
    require(increases, "time_s: must be finite and increasing")
    shapes = {
        "track_m": (len(time_s), 2),
        "receivers_m": (receivers, 2),
        "track_radius95_m": (len(time_s),),
        "receiver_radius95_m": (receivers,),
        "residual_hz": ("any", receivers),
        "excess_residual_m": ("any", receivers),
        "phase_residual_rad": ("any", receivers, "any"),
    }
    arrays = _fields(estimate, shapes)
    for key in ("track_m", "receivers_m"):
        is_near = np.abs(arrays.get(key, np.nan)) < _FARTHEST_M
        require(is_near.all(), f"{key}: must hold finite positions, in metres")
    for key in ("track_radius95_m", "receiver_radius95_m"):
        require(not np.any(arrays.get(key, 0) < 0), f"{key}: must not be negative")
    warnings = _texts(estimate.warnings)
    require(isinstance(estimate.status, str), "status: must be a string")
    require(estimate.status != "failed", "; ".join(["reports that it failed", *warnings]))
    return Estimate(time_s, status=estimate.status, warnings=warnings, **arrays)


def _fields(owner: Any, shapes: Mapping[str, Any]) -> dict[str, Any]:
    """Copies of those of the named arrays that are not None."""
    given = (key for key in shapes if getattr(owner, key) is not None)
    return {key: _numbers(getattr(owner, key), key, shapes[key]) for key in given}


def _numbers(value: Any, key: str, shape: tuple[int | str, ...] | None = None) -> Array:
    """A copy as floats, with NaN where masked. In `shape`, "any" allows any length."""
    try:
        array = value if type(value) is np.ndarray else np.ma.asarray(value)
        array = np.array(np.ma.filled(array.astype(float, casting="same_kind"), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{key}: must hold real numbers; found {str(value)[:40]!r}") from None
    if shape is not None:
        fits = array.ndim == len(shape) and all(n in ("any", m) for n, m in zip(shape, array.shape))
        require(fits, f"{key}: expected the shape {shape}; found {array.shape}".replace("'", ""))
    return array


def _texts(warnings: Any) -> tuple[str, ...]:
    texts = (warnings,) if isinstance(warnings, str) else warnings
    are_texts = isinstance(texts, tuple | list) and all(isinstance(text, str) for text in texts)
    require(are_texts, "warnings: must be a tuple of strings")
    return tuple(texts)


def _spectrogram(value: Any, shape: tuple[int, ...]) -> Spectrogram | None:
    if value is None:
        return None
    require(isinstance(value, Spectrogram), "spectrogram: must be None, or one that `detect` made")
    frequency_hz = _numbers(value.frequency_hz, "spectrogram.frequency_hz", ("any",))
    power = _numbers(value.power, "spectrogram.power").astype(np.float32)
    finite = np.isfinite(frequency_hz).all() and np.isfinite(power).all()
    fits = len(frequency_hz) > 1 and power.shape == (*shape, len(frequency_hz))
    return Spectrogram(frequency_hz, power) if finite and fits else None
