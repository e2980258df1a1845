"""Undoing jumps of one chain's gain against another's.

A walker's echo, like noise, moves the ratio of two antennas as much in level as in phase. So steps
of level that the phase does not share come from the card.
"""

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from wislat_sim.core.constants import Array

#: Steps of level are the card's if they have this many times the power of those of phase...
_EXCESS = 3.0
#: ...over this many packets...
_NEARBY = 101
#: ...and this size in nepers (0.1 dB), over the whole log.
_LEAST_STEP = 0.012
#: Sizes of a gain control's step that are tried, in nepers: 0.9 to 13 dB.
_QUANTA = np.geomspace(0.1, 1.5, 300)
#: Steps are multiples of a quantum if their mean phasor, with that period, is this long.
_ON_GRID = 0.5
#: A lone jump is this many times the usual step of phase.
_OUTLIER = 4.0
#: It is surely one if it is this many times most steps within this many packets.
_ALONE = 6.0
_AROUND = 10
#: Fewer lone jumps than these, in all and per second, do no harm.
_FEWEST_JUMPS = 3
_JUMPS_HZ = 0.2
#: Jumps in this share of the packets are too many to take out one by one.
_CROWDED = 0.1
#: What is slower than this is the static channel; the Doppler's sign holds about as long.
_SLOW_S = 0.5


def gain_corrections(level: Array, phase_step_rad: Array, rate_hz: float) -> Array | None:
    """(packets,) factors that undo a pair's jumps of gain, or None if it has none.

    Args:
        level: (packets,) log of the ratio of the two antennas' amplitudes.
        phase_step_rad: (packets,) the change of the ratio's phase since the packet before.
    """
    step = np.diff(level, prepend=level[:1])
    turn = (phase_step_rad + np.pi / 4) % (np.pi / 2) - np.pi / 4
    if len(step) < _NEARBY:
        return None
    usual = _usual(turn)
    large = np.abs(step) > _OUTLIER * usual
    constant = np.mean(step**2) > max(_EXCESS * np.mean(turn**2), _LEAST_STEP**2)
    if not constant and not _has_lone_jumps(step, turn, large, rate_hz):
        return None
    quantum = _quantum(step[large])
    window = max(round(_SLOW_S * rate_hz), 3)
    # Lone jumps are simply taken out. Where they crowd, the walker's level must be inferred.
    mended = _swing(np.cumsum(np.where(large, 0, step)), window)
    crowded = uniform_filter1d(np.where(large, 0, step) ** 2, _NEARBY) > _EXCESS / 2 * usual**2
    crowded |= uniform_filter1d(large.astype(float), _NEARBY) > _CROWDED
    if crowded.any():
        rough = mended if large.mean() < 2 * _CROWDED else _swing(level, window)
        inferred = _walkers_level(level, rough, np.cumsum(turn), quantum, window)
        mended = np.where(maximum_filter1d(crowded, _NEARBY), inferred, mended)
    return np.asarray(np.exp(mended + np.median(level) - level), dtype=np.float32)


def _has_lone_jumps(step: Array, turn: Array, large: Array, rate_hz: float) -> bool:
    """Whether the level often leaps and stays, unlike its steps nearby and unlike the phase."""
    at = np.flatnonzero(large & (np.abs(step) > _QUANTA[0]))
    around = (at[:, None] + np.arange(-_AROUND, _AROUND + 1)).clip(0, len(step) - 1)
    size = np.abs(step[at])
    alone = size > _ALONE * np.percentile(np.abs(step[around]), 70, axis=1) if len(at) else False
    lasting = np.abs(step[around[:, _AROUND - 3 : _AROUND + 4]].sum(axis=1)) > size / 2
    count = np.count_nonzero(alone & lasting & (size > _OUTLIER * np.abs(turn[at])))
    return bool(count >= max(_FEWEST_JUMPS, _JUMPS_HZ * len(step) / rate_hz))


def _walkers_level(
    level: Array, rough: Array, phase_rad: Array, quantum: float | None, window: int
) -> Array:
    """(packets,) the swing that the echo gives the level.

    The echo turns on a circle, so that swing is the phase's, a quarter cycle earlier or later as
    the Doppler's sign has it. A `rough` swing still tells which. If the jumps are multiples of a
    quantum, what is left of the level after taking the nearest multiple off is true as well.
    """
    from scipy.signal import hilbert

    shifted = hilbert(_swing(phase_rad, window), next_fast_len(len(level))).imag[: len(level)]
    known = rough
    for _ in range(3 if quantum else 1):
        noise = uniform_filter1d(np.diff(known, prepend=0) ** 2, window) / 2 + 1e-12
        evidence = window * gaussian_filter1d(known * shifted, window / 4) / noise
        guess = np.tanh(evidence) * shifted
        if quantum is None:
            return np.asarray(guess)
        rest = np.exp(2j * np.pi * (level - guess) / quantum)
        rest *= uniform_filter1d(rest, window).conj()
        known = guess + quantum / (2 * np.pi) * np.angle(rest)
    return known


def _usual(steps: Array) -> Array:
    """(packets,) the root mean square of nearby steps, and never quite 0."""
    power = np.maximum(uniform_filter1d(steps**2, _NEARBY), 0)
    return np.sqrt(power) + _LEAST_STEP / _OUTLIER


def _swing(values: Array, window: int) -> Array:
    return values - gaussian_filter1d(values, window / 2)


def _quantum(jumps: Array) -> float | None:
    """The largest size of which the jumps are multiples, if there is one."""
    if len(jumps) < 20:
        return None
    sample = jumps[:: len(jumps) // 2000 + 1]
    fit = np.cos(2 * np.pi * sample / _QUANTA[:, None]).mean(axis=1)
    fit[1.3 * np.median(np.abs(sample)) < _QUANTA] = 0
    return float(_QUANTA[fit.argmax()]) if fit.max() > _ON_GRID else None
