"""Refining the network's rate on the echo's own phase, which its maps of power do not hold.

The echo is turned back by the path that the rate predicts, and low-pass filtered. That leaves the
direct echo nearly still and rejects the others; how fast it still turns is the rate's error,
and its phases at the antennas are the direct echo's.
"""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.filters import gaussian_mean
from wislat_sim.core.geometry import phasor
from wislat_sim.detectors.learned.features import FRAME_CELLS
from wislat_sim.detectors.learned.network import Readout
from wislat_sim.detectors.learned.phase import echo_phases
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
    return np.asarray(blend / blend.sum(axis=0))
