"""Checks of the values that users' code hands to the pipeline."""

from collections.abc import Mapping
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
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.notices import Notice

#: Beyond this, squared positions overflow the store's 32-bit floats.
_FARTHEST_M = 1e12
#: None allows any length.
Shape = tuple[int | None, ...]


class PlugInError(InputError, TypeError):
    """A solver or detector returned a malformed value."""


def checked_doppler(doppler: Any, name: str) -> Doppler:
    """A copy of a Doppler that was built outside the package, with every field checked.

    Code that replaces the samples of a detected Doppler may know nothing of its other fields. So
    a spectrogram, a deviation or a measurement that no longer matches the samples is dropped.
    """
    if not isinstance(doppler, Doppler):
        raise InputError(f"{name}: must be a Doppler; found {type(doppler).__name__}")
    time_s = _numbers(doppler.time_s, f"{name}: time_s")
    hz = _numbers(doppler.hz, f"{name}: hz")
    carrier_hz = float(_numbers(doppler.carrier_hz, f"{name}: carrier_hz", ()))
    check_samples(time_s, hz, carrier_hz, name, outlier_share=0.1)
    even_s, step_s = np.linspace(time_s[0], time_s[-1], len(time_s), retstep=True)
    if np.abs(time_s - even_s).max() > step_s / 2:
        raise InputError(f"{name}: time_s: must be evenly spaced; use Doppler.from_samples")
    arrays, stale = _optional_arrays(doppler, hz, name)
    warnings = _texts(doppler.warnings, f"{name}: warnings")
    if stale:
        text = f"left out what does not match the samples of hz: {', '.join(stale)}"
        warnings += (Notice("fields-dropped", text).about(name),)
    if "weight" in arrays:
        used = arrays["weight"][np.isfinite(hz)]
        if not ((used >= 0).all() and used.any()):
            raise InputError(f"{name}: weight: must be 0 or more at every sample, and not all 0")
    copy = Doppler(
        time_s,
        hz,
        carrier_hz,
        warnings=warnings,
        spectrogram=_spectrogram(doppler.spectrogram, hz.shape, f"{name}: spectrogram"),
        signal=_signal(doppler.signal, f"{name}: signal"),
        **arrays,
    )
    check_deviations(copy, name)
    return copy


def _optional_arrays(doppler: Doppler, hz: Array, name: str) -> tuple[dict[str, Any], list[str]]:
    """The optional arrays that match `hz` (instants, receivers), and the names of the others."""
    shapes: dict[str, Shape] = dict.fromkeys(PER_SAMPLE, (None, None))
    shapes |= dict.fromkeys(PER_PAIR, (None, None, None)) | {"weight": hz.shape}
    arrays = _fields(doppler, shapes, name)
    for key in (key for key, values in arrays.items() if np.isinf(values).any()):
        raise InputError(f"{name}: {key}: must be finite")
    stale = [key for key, values in arrays.items() if values.shape[:2] != hz.shape]
    if "sd_hz" in arrays and "sd_hz" not in stale:
        gaps_were_filled = np.isnan(arrays["sd_hz"][np.isfinite(hz)]).any()
        stale += ["sd_hz"] if gaps_were_filled else []
    arrays = {key: values for key, values in arrays.items() if key not in stale and values.size}
    for key, sd_key in DEVIATIONS.items():
        if key != "hz" and key not in arrays:
            arrays.pop(sd_key, None)
    return arrays, stale


def checked_estimate(estimate: Any, receivers: int, name: str) -> Estimate:
    """A plain copy of a solver's answer for this many receivers, with every field checked."""
    if not isinstance(estimate, Estimate):
        raise InputError(f"{name}: must return an Estimate; found {type(estimate).__name__}")
    time_s = _numbers(estimate.time_s, f"{name}: time_s", (None,))
    if not len(time_s) or not np.isfinite(time_s).all() or (np.diff(time_s) < 0).any():
        raise InputError(f"{name}: time_s: must be finite and increasing")
    shapes: dict[str, Shape] = {
        "track_m": (len(time_s), 2),
        "receivers_m": (receivers, 2),
        "track_radius95_m": (len(time_s),),
        "receiver_radius95_m": (receivers,),
        "residual_hz": (None, receivers),
        "excess_residual_m": (None, receivers),
        "phase_residual_rad": (None, receivers, None),
    }
    arrays = _fields(estimate, shapes, name)
    for key in ("track_m", "receivers_m"):
        if not np.all(np.abs(arrays.get(key, np.nan)) < _FARTHEST_M):
            raise InputError(f"{name}: {key}: must hold finite positions, in metres")
    for key in ("track_radius95_m", "receiver_radius95_m"):
        if np.any(arrays.get(key, 0) < 0):
            raise InputError(f"{name}: {key}: must not be negative")
    warnings = _texts(estimate.warnings, f"{name}: warnings")
    if not isinstance(estimate.status, str):
        raise InputError(f"{name}: status: must be a string")
    if estimate.status == "failed":
        raise InputError("; ".join([f"{name}: reports that it failed", *warnings]))
    return Estimate(time_s, status=estimate.status, warnings=warnings, **arrays)


def _fields(owner: Any, shapes: dict[str, Shape], name: str) -> dict[str, Any]:
    """Copies of those of the named arrays that are not None."""
    given = (key for key in shapes if getattr(owner, key) is not None)
    return {key: _numbers(getattr(owner, key), f"{name}: {key}", shapes[key]) for key in given}


def _numbers(value: Any, place: str, shape: Shape | None = None) -> Array:
    """A copy as floats, with NaN where masked."""
    try:
        array = value if type(value) is np.ndarray else np.ma.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError(f"{place}: must hold real numbers; found {str(value)[:40]!r}")
    if shape is not None and (
        array.ndim != len(shape)
        or any(wanted not in (None, found) for wanted, found in zip(shape, array.shape))
    ):
        expected = str(shape).replace("None", "any")
        raise InputError(f"{place}: expected the shape {expected}; found {array.shape}")
    return np.array(np.ma.filled(array.astype(float), np.nan))


def _texts(value: Any, place: str) -> tuple[str, ...]:
    texts = (value,) if isinstance(value, str) else value
    if not isinstance(texts, tuple | list) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{place}: must be a tuple of strings")
    return tuple(texts)


def _spectrogram(value: Any, shape: tuple[int, ...], place: str) -> Spectrogram | None:
    if value is None:
        return None
    if not isinstance(value, Spectrogram):
        raise InputError(f"{place}: must be None, or one that `detect` made")
    frequency_hz = _numbers(value.frequency_hz, f"{place}.frequency_hz", (None,))
    power = _numbers(value.power, f"{place}.power").astype(np.float32)
    finite = np.isfinite(frequency_hz).all() and np.isfinite(power).all()
    fits = len(frequency_hz) > 1 and power.shape == (*shape, len(frequency_hz))
    return Spectrogram(frequency_hz, power) if finite and fits else None


def _signal(value: Any, place: str) -> dict[str, list[float]]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{place}: must map names to lists of numbers")
    return {key: _numbers(row, f"{place}: {key}").ravel().tolist() for key, row in value.items()}
