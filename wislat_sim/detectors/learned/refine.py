"""Refining the network's rate on the echo's own phase, which its maps of power do not hold.

The echo is turned back by the path that the rate predicts, and low-pass filtered. That leaves the
direct echo nearly still and rejects the others; how fast it still turns is the rate's error.
"""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.filters import gaussian_mean
from wislat_sim.core.geometry import phasor
from wislat_sim.detectors.learned.features import FRAME_S
from wislat_sim.detectors.learned.phase import beam_weights
from wislat_sim.preprocess.echo import GRID_HZ, EchoBeams

#: The turning is read between cells this many apart on either side.
_LAG_CELLS = 2
#: Deviation of the low-pass filter at 5 GHz: about ±0.13 m/s passes.
_FILTER_S = 0.07
#: The same of the mean that bridges the echo's fades.
_MEAN_S = 0.08
#: Slower echoes are corrected only in proportion.
_SLOWEST_HZ = 4.0


def refined_rate(
    echo: EchoBeams, first: int, rate_m_s: Array, excess_m: Array, wavelength_m: float, passes: int
) -> Array:
    """(frames,) the rate in m/s, corrected so many times.

    Args:
        first: the echo's frame at which the answers begin.
        rate_m_s, excess_m: (frames,) the network's answers.
    """
    cells = slice(round(first * FRAME_S * GRID_HZ), None)
    beams = echo.phase_beams[cells]
    cells_s = np.arange(len(beams)) / GRID_HZ
    frames_s = FRAME_S * np.arange(len(rate_m_s))
    if beams.shape[1] > 1:
        weights = beam_weights(np.interp(cells_s, frames_s, excess_m))
        aimed = np.einsum("cab,cb->ca", beams, weights)
    else:  # a lone antenna's beams hold mostly late reflections; the direct echo is in its level
        aimed = echo.moments[cells, :, 0] + 1j * echo.moments[cells, :, 1]
    rate = np.interp(cells_s, frames_s, rate_m_s)
    # Near zero the static filter has taken the echo, and only the network can tell its rate.
    trust = np.minimum(np.abs(rate) / wavelength_m / _SLOWEST_HZ, 1)
    longer = 2 if wavelength_m > 0.1 else 1  # at 2.4 GHz an echo turns half as fast
    for _ in range(passes):
        cycles = np.cumsum(rate) / (GRID_HZ * wavelength_m)
        still = aimed * phasor(2 * np.pi * (cycles - np.rint(cycles)))[:, None]
        still = gaussian_mean(still, _FILTER_S * longer * GRID_HZ)
        turn = np.zeros(len(rate), np.complex64)
        turn[_LAG_CELLS:-_LAG_CELLS] = np.vecdot(still[: -2 * _LAG_CELLS], still[2 * _LAG_CELLS :])
        turn = gaussian_mean(turn, _MEAN_S * longer * GRID_HZ)
        rate -= trust * wavelength_m * np.angle(turn) / (2 * np.pi) * GRID_HZ / (2 * _LAG_CELLS)
    return np.interp(frames_s, cells_s, rate)
