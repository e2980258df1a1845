"""How well a truth explains the measured Doppler, which no solver's error can sway."""

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import doppler_hz, interpolate
from wislat_sim.core.known import Known

#: Instants that are compared, which bounds the time of a search whatever the walk's length.
INSTANTS = 120
#: A clock is tried only if this share of the shorter of truth and recording then overlaps.
_LEAST_OVERLAP = 0.6
_OFFSET_STEP_S = 0.2
_MOST_OFFSETS = 20_000
#: Velocity is taken over twice this time, as a detector's window smooths it.
_HALF_WINDOW_S = 0.2


def even_indices(count: int, most: int = INSTANTS) -> Array:
    """At most `most` indices, evenly spread below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def trial_offsets_s(truth_s: Array, time_s: Array, most: int = _MOST_OFFSETS) -> Array:
    """(offsets,) that, taken from `truth_s` (rows,), let it cover most of `time_s` (instants,)."""
    needed_s = _LEAST_OVERLAP * min(np.ptp(truth_s), np.ptp(time_s))
    first_s = truth_s[0] - time_s[-1] + needed_s
    last_s = truth_s[-1] - time_s[0] - needed_s
    count = int(min((last_s - first_s) / _OFFSET_STEP_S, most)) + 2
    return np.linspace(first_s, last_s, count)


def unexplained(doppler: Doppler, known: Known, truth: Truth, offsets_s: ArrayLike = 0.0) -> Array:
    """mean |measured - predicted| / mean |measured| Doppler, over the instants that have truth.

    Args:
        truth: with times and receivers. `known` gives the devices' heights.
        offsets_s: (offsets,) to take from the truth's times.

    Returns:
        (offsets,) 0 is perfect, and 1 is no better than a walker who stands still. It is infinite
        without any overlap.
    """
    assert truth.time_s is not None and truth.track_m is not None and truth.receivers_m is not None
    rows = even_indices(len(doppler.time_s))
    hz = doppler.hz[rows]
    at_s = np.add.outer(np.atleast_1d(offsets_s), doppler.time_s[rows])
    before_m = interpolate(at_s.ravel() - _HALF_WINDOW_S, truth.time_s, truth.track_m)
    after_m = interpolate(at_s.ravel() + _HALF_WINDOW_S, truth.time_s, truth.track_m)
    predicted = doppler_hz(
        (before_m + after_m) / 2,
        (after_m - before_m) / (2 * _HALF_WINDOW_S),
        truth.receivers_m,
        doppler.wavelength_m,
        known.rises_m(hz.shape[1]),
    ).reshape(len(at_s), *hz.shape)
    used = has_truth(at_s, truth.time_s)[..., None] & np.isfinite(hz)
    misfit = np.abs(predicted - hz).sum(axis=(1, 2), where=used)
    measured = np.abs(np.broadcast_to(hz, used.shape)).sum(axis=(1, 2), where=used)
    return np.divide(misfit, measured, out=np.full(len(at_s), np.inf), where=measured > 0)


def best_offset_s(doppler: Doppler, known: Known, truth: Truth) -> tuple[float, float]:
    """The further offset of the truth's clock that leaves least `unexplained`, and how much."""
    if truth.time_s is None or truth.receivers_m is None:
        return 0.0, np.inf
    offsets_s = trial_offsets_s(truth.time_s, doppler.time_s)
    batches = np.array_split(offsets_s, len(offsets_s) // 500 + 1)
    coarse = np.concatenate([unexplained(doppler, known, truth, batch) for batch in batches])
    near_s = offsets_s[coarse.argmin()] + _OFFSET_STEP_S * np.linspace(-1, 1, 21)
    fine = unexplained(doppler, known, truth, near_s)
    return float(near_s[fine.argmin()]), float(fine.min())


def has_truth(at_s: Array, truth_s: Array) -> Array:
    """Whether each of `at_s` (any shape) lies among `truth_s` (rows,), and not in a gap."""
    steps_s = np.diff(truth_s)
    step = (np.searchsorted(truth_s, at_s) - 1).clip(0, len(steps_s) - 1)
    return (at_s >= truth_s[0]) & (at_s <= truth_s[-1]) & ~gaps(steps_s)[step]


def gaps(steps_s: Array) -> Array:
    """Which steps (rows - 1,) of a truth's times last over a second, and thrice the usual time."""
    return steps_s > max(1.0, 3 * np.median(steps_s))
