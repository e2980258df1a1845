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
from scipy.ndimage import gaussian_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import phasor
from wislat_sim.detectors.learned.features import FRAME_S, RATES_M_S, aimed_spectra
from wislat_sim.preprocess.echo import PHASE_BEAMS_M, EchoBeams

_STEPS = 24
#: Beams are blended with Gaussian weights about half as wide as they are apart.
_BLEND_M = 1.5
#: The beam aims this much early, away from reflections.
_LEAD_M = 1.5
#: Rates this near the direct echo's count: a torso's spread.
_WIDTH_M_S = 0.15
#: Deviation of the mean over time; angles change slowly.
_SMOOTHING_S = 0.15
#: Added to G's diagonal, since the flat template is not exact.
_LOADING = 0.03
#: From relative scores to log probabilities.
_SHARPNESS = 12.0


def beam_weights(excess_m: Array) -> Array:
    """(instants, phase beams) weights that aim at the direct echo's excess paths (instants,)."""
    aim_m = (excess_m - _LEAD_M).clip(PHASE_BEAMS_M[0], PHASE_BEAMS_M[-1])
    blend = np.exp(-0.5 * ((PHASE_BEAMS_M - aim_m[:, None]) / _BLEND_M) ** 2)
    return np.asarray(blend / blend.sum(axis=1, keepdims=True), np.float32)


def echo_phases(
    echo: EchoBeams, rate_m_s: Array, excess_m: Array, wavelength_m: float, frames: slice
) -> tuple[Array, Array]:
    """Phases and their deviations, each (frames, antennas - 1) in radians.

    Args:
        rate_m_s, excess_m: (frames,) where the direct echo is.
        frames: which of the echo's frames those are.
    """
    antennas = echo.phase_beams.shape[1]
    count = len(rate_m_s)
    if antennas == 1:
        return np.empty((count, 0)), np.empty((count, 0))
    blend = beam_weights(excess_m)
    aimed = aimed_spectra(echo.phase_beams, blend, wavelength_m, frames)
    near = np.exp(-0.5 * ((RATES_M_S - rate_m_s[:, None]) / _WIDTH_M_S) ** 2)
    covariance = ((aimed * near[..., None]).mT @ aimed.conj()).reshape(count, -1).view(float)
    covariance = gaussian_filter1d(covariance, _SMOOTHING_S / FRAME_S, axis=0)
    gram = (echo.phase_gram + _LOADING * np.eye(antennas)).reshape(blend.shape[1], -1)

    tried, outer = _trials(antennas)
    score = covariance.astype(np.float32) @ outer
    score /= (blend @ gram).view(float).astype(np.float32) @ outer
    belief = np.exp(_SHARPNESS * (score / (score.max(axis=1, keepdims=True) + 1e-30) - 1))
    mean = (belief @ tried / belief.sum(axis=1, keepdims=True)).astype(float).view(complex)
    return np.angle(mean), np.sqrt(-2 * np.log(np.abs(mean).clip(1e-3, 0.999)))


@lru_cache
def _trials(antennas: int) -> tuple[Array, Array]:
    """Each exp(jφ) (trials, 2 · pairs) and s sᴴ (2 · antennas², trials), as real numbers."""
    tried_rad = 2 * np.pi / _STEPS * np.array(list(product(range(_STEPS), repeat=antennas - 1)))
    s = phasor(np.pad(tried_rad.cumsum(axis=1), ((0, 0), (1, 0))))
    outer = (s[:, :, None] * s[:, None].conj()).reshape(len(s), -1)
    return phasor(tried_rad).view(np.float32), outer.view(np.float32).T
