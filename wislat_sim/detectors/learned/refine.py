"""The direct echo alone: its finer rate, and its phase between neighbouring antennas.

The echo is turned back by the path that the rate predicts, and low-pass filtered. That leaves the
direct echo nearly still and rejects the others; how fast it still turns is the rate's error,
and its phases at the antennas are the direct echo's.

Fitting each packet's gain removes the part of the echo that is alike at all antennas, which
distorts a plain difference of phases. So the phases φ are fitted, with s = exp(j · cumsum φ):

    score(φ) = sᴴ C s / sᴴ G s

C is the antennas' covariance at the echo's rate and delay, and G what the removal leaves of an
echo.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.filters import gaussian_mean
from wislat_sim.core.geometry import phasor
from wislat_sim.detectors.learned.features import FRAME_CELLS
from wislat_sim.detectors.learned.network import Readout
from wislat_sim.preprocess.echo import PHASE_BEAMS_M, EchoBeams
from wislat_sim.preprocess.grid import GRID_HZ

#: Beams are blended with Gaussian weights about half as wide as they are apart.
_BLEND_M = 1.5
#: The beam aims this much early, away from reflections.
_LEAD_M = 1.5
#: The turning is read between cells this many apart on either side.
_LAG_CELLS = 2
#: Deviation of the low-pass filter at 5 GHz: about ±0.13 m/s passes.
_FILTER_S = 0.07
#: That for the phases, which passes a torso's spread of rates.
_PHASE_FILTER_S = 0.035
#: The same of the mean that bridges the echo's fades.
_MEAN_S = 0.08
#: Slower echoes are corrected only in proportion.
_SLOWEST_HZ = 4.0
_STEPS = 24
#: Deviation of the mean over time; angles change slowly.
_SMOOTHING_S = 0.15
#: Added to G's diagonal, since the flat template is not exact.
_LOADING = 0.03
#: From relative scores to log probabilities.
_SHARPNESS = 12.0


def refine(
    echo: EchoBeams, first: int, found: Readout, wavelength_m: float, passes: int
) -> tuple[Array, Array, Array]:
    """The rate (frames,) in m/s, corrected so many times, and what `echo_phases` gives.

    Args:
        first: the echo's frame at which the network's answers begin.
    """
    beams = echo.phase_beams[first * FRAME_CELLS :]
    cells, frames = np.arange(len(beams)), FRAME_CELLS * np.arange(len(found.rate_m_s))
    is_lone = beams.shape[1] == 1
    if is_lone:  # its beams hold mostly late reflections; the direct echo is in its level
        moments = echo.moments[first * FRAME_CELLS :]
        aimed = moments[..., 0] + 1j * moments[..., 1]
    else:
        blend = _beam_weights(np.interp(cells, frames, found.excess_m))
        aimed = np.einsum("cab,bc->ca", beams, blend)
    turning_hz = np.interp(cells, frames, found.rate_m_s / wavelength_m)
    longer = 2 if wavelength_m > 0.1 else 1  # at 2.4 GHz an echo turns half as fast

    def direct_echo(filter_s: float) -> Array:
        cycles = np.cumsum(turning_hz) / GRID_HZ
        still = aimed * phasor(2 * np.pi * (cycles - np.rint(cycles)))[:, None]
        return gaussian_mean(still, filter_s * longer * GRID_HZ)

    # Near zero the static filter has taken the echo, and only the network can tell its rate.
    trust = np.minimum(np.abs(turning_hz) / _SLOWEST_HZ, 1)
    turn = np.zeros(len(cells), np.complex64)
    for _ in range(passes):
        direct = direct_echo(_FILTER_S)
        lagged = direct[: -2 * _LAG_CELLS].conj() * direct[2 * _LAG_CELLS :]
        turn[_LAG_CELLS:-_LAG_CELLS] = sum(lagged.T)
        turn_rad = np.angle(gaussian_mean(turn, _MEAN_S * longer * GRID_HZ))
        turning_hz -= trust * turn_rad * (GRID_HZ / (2 * np.pi * 2 * _LAG_CELLS))
    rate_m_s = wavelength_m * turning_hz[frames]
    if is_lone:
        return rate_m_s, np.empty((len(frames), 0)), np.empty((len(frames), 0))
    gram = np.einsum("bf,bac->fac", blend[:, frames], echo.phase_gram)
    return rate_m_s, *echo_phases(direct_echo(_PHASE_FILTER_S), gram)


def _beam_weights(excess_m: Array) -> Array:
    """(phase beams, cells) weights that aim at the direct echo's excess paths (cells,)."""
    aim_m = (excess_m - _LEAD_M).clip(PHASE_BEAMS_M[0], PHASE_BEAMS_M[-1])
    off = ((PHASE_BEAMS_M[:, None] - aim_m) / _BLEND_M).astype(np.float32)
    blend = np.exp(-0.5 * np.minimum(off**2, 50))  # smaller weights would only slow the arithmetic
    return blend / blend.sum(axis=0)


def echo_phases(direct: Array, gram: Array) -> tuple[Array, Array]:
    """Phases and their deviations, each (frames, antennas - 1) in radians.

    Args:
        direct: (cells, antennas) the direct echo alone, from the first frame on.
        gram: (frames, antennas, antennas) G.
    """
    count, antennas, _ = gram.shape
    covariance = (direct[:, :, None] * direct[:, None].conj()).reshape(len(direct), -1)
    covariance = gaussian_mean(covariance, _SMOOTHING_S * GRID_HZ)[::FRAME_CELLS][:count]
    gram = (gram + _LOADING * np.eye(antennas)).reshape(count, -1).astype(np.complex64)
    tried, outer = _trials(antennas)
    score = covariance.view(np.float32) @ outer
    score /= gram.view(np.float32) @ outer
    belief = np.exp(_SHARPNESS * (score / (score.max(axis=1, keepdims=True) + 1e-30) - 1))
    mean = (belief @ tried / belief.sum(axis=1, keepdims=True)).astype(float).view(complex)
    return np.angle(mean), np.sqrt(-2 * np.log(np.abs(mean).clip(1e-3, 0.999)))


@lru_cache
def _trials(antennas: int) -> tuple[Array, Array]:
    """Each exp(jφ) (trials, 2 · pairs) and s sᴴ (2 · antennas², trials), as real numbers."""
    tried_rad = 2 * np.pi / _STEPS * np.array(list(product(range(_STEPS), repeat=antennas - 1)))
    s = phasor(np.pad(tried_rad.cumsum(axis=1), ((0, 0), (1, 0))))
    outer = (s[:, :, None] * s[:, None].conj()).reshape(len(s), -1)
    return phasor(tried_rad).view(np.float32), outer.view(np.float32).T.copy()
