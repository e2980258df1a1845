"""Undoing jumps of one chain's gain against another's.

A walker's echo, like noise, moves the ratio of two antennas as much in level as in phase. So steps
of level that the phase does not share come from the card.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from wislat_sim.data import Array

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
#: Errors in the jumps add up, so the level is pulled to its median over this time.
_LEAK_S = 0.1


def steadying_gains(level: Array, phase_step_rad: Array, rate_hz: float) -> Array | None:
    """(packets,) factors that undo a pair's jumps of gain, or None if it has none.

    Args:
        level: (packets,) log of the ratio of the two antennas' amplitudes.
        phase_step_rad: (packets,) the change of the ratio's phase since the packet before.
    """
    step = np.diff(level, prepend=level[:1])
    turn = (phase_step_rad + np.pi / 4) % (np.pi / 2) - np.pi / 4
    if len(step) < _NEARBY or np.mean(step**2) < max(_EXCESS * np.mean(turn**2), _LEAST_STEP**2):
        return None
    from scipy.signal import lfilter

    usual = np.sqrt(np.maximum(uniform_filter1d(turn**2, _NEARBY), 0)) + _LEAST_STEP / _OUTLIER
    jumping = uniform_filter1d(step**2, _NEARBY) > _EXCESS * usual**2
    large = np.abs(step) > _OUTLIER * usual
    quantum = _quantum(step[large])
    if quantum is not None:
        # The walker's own step changes slowly, which tells it from a jump when it is large.
        rest = np.exp(2j * np.pi * step / quantum)
        own = np.angle(uniform_filter1d(rest, 3) + 0.5) * quantum / (2 * np.pi)
        jump = quantum * np.round((step - own) / quantum)
    else:
        # Where jumps of any size come all the time, nothing of the walker's level can be kept.
        dense = median_filter(np.abs(step), _NEARBY) > 1.5 * usual
        jump = np.where(large | dense, step, 0)
    kept = np.exp(-1 / (_LEAK_S * rate_hz))
    mended = lfilter([1], [1, -kept], step - jump * jumping)
    return np.asarray(np.exp(mended + np.median(level) - level), dtype=np.float32)


def _quantum(jumps: Array) -> float | None:
    """The largest size of which the jumps are multiples, if there is one."""
    if len(jumps) < 20:
        return None
    sample = jumps[:: len(jumps) // 2000 + 1]
    fit = np.cos(2 * np.pi * sample / _QUANTA[:, None]).mean(axis=1)
    fit[1.3 * np.median(np.abs(sample)) < _QUANTA] = 0
    return float(_QUANTA[fit.argmax()]) if fit.max() > _ON_GRID else None
