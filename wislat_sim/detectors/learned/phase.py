"""The direct echo's phase between neighbouring antennas.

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
from wislat_sim.preprocess.grid import GRID_HZ

_STEPS = 24
#: Deviation of the mean over time; angles change slowly.
_SMOOTHING_S = 0.15
#: Added to G's diagonal, since the flat template is not exact.
_LOADING = 0.03
#: From relative scores to log probabilities.
_SHARPNESS = 12.0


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
