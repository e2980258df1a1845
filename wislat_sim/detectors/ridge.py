"""Reading one Doppler value per instant from a spectrogram."""

import numpy as np

from wislat_sim.core import memmap
from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.detectors.settings import RidgeSettings
from wislat_sim.detectors.spectrum import FREQUENCY_HZ, Spectrum

#: Continuity lets the ridge run to this share of the packet rate, past the fold at a half.
_PAST_THE_FOLD = 0.6
#: Instants at a time, which bounds the memory that a long walk needs.
_BLOCK = 2048
#: No walk gives more Doppler.
_HIGHEST_HZ = 80.0
#: No walker's Doppler changes more in 0.05 s.
_LARGEST_STEP_HZ = 16.0
#: Added to each bin's share of power, to bridge fades.
_LEAST_SHARE = 0.002
#: Slower echoes are lost with the static part.
_HIDDEN_HZ = 2.0
#: While nobody moves, each such Doppler costs 1.
_STANDING_HZ = 10.0
#: The ridge is the mean under a Gaussian as wide as a torso's.
_REFINE_HZ = 7.0
#: Power farther off counts for the width as if it were here.
_WIDEST_HZ = 30.0
#: A sample's weight is 1 / (width² + this²).
_NARROWEST_HZ = 2.0


def highest_peak(spectrum: Spectrum) -> Array:
    """(instants,) the paper's detector: the frequency in Hz of each instant's highest peak."""
    unfolded = np.abs(FREQUENCY_HZ) <= spectrum.rate_hz / 2
    return FREQUENCY_HZ[np.argmax(spectrum.power * unfolded, axis=1)]


def follow_ridge(spectrum: Spectrum, moving: Array, settings: RidgeSettings) -> tuple[Array, Array]:
    """The strongest continuous ridge: it maximises Σₙ log share(fₙ) - step_cost (fₙ - fₙ₋₁)².

    Args:
        moving: (instants,) whether the person walks; elsewhere the ridge is drawn to 0 Hz.

    Returns:
        Its frequency, and the spectrum's standard deviation about it, each (instants,) in Hz.
    """
    rate_hz = spectrum.rate_hz
    band = np.abs(FREQUENCY_HZ) <= min(_HIGHEST_HZ, _PAST_THE_FOLD * rate_hz)
    hz = FREQUENCY_HZ[band].astype(np.float32)
    bin_hz = float(hz[1] - hz[0])
    # With no echo in sight, the likeliest reason is one that was removed with the static part.
    hidden = np.exp(-0.5 * (hz / _HIDDEN_HZ) ** 2) + 1e-6
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(moving), _BLOCK)]
    share, score = (memmap.zeros((len(moving), len(hz)), np.float32) for _ in range(2))
    for block in blocks:
        floor = spectrum.floor(band, block)
        echo = np.maximum(spectrum.power[block].compress(band, axis=1) - floor, 0) + hidden * floor
        share[block] = echo / echo.sum(axis=1, keepdims=True)
        walking = np.log(share[block] + _LEAST_SHARE) * spectrum.covered[block, None]
        score[block] = np.where(moving[block, None], walking, -np.abs(hz) / _STANDING_HZ)
        memmap.release(spectrum.power, share)
    largest_step = min(int(_LARGEST_STEP_HZ / bin_hz), len(hz) - 1)
    ridge_hz = hz[best_path(score, settings.step_cost * bin_hz**2, largest_step)]
    variance = np.empty(len(moving))
    for block in blocks:
        for _ in range(3):  # steps toward the local mean frequency
            squared = ((hz - ridge_hz[block, None]) / _REFINE_HZ) ** 2
            weight = share[block] * np.exp(-0.5 * np.minimum(squared, 3.5**2)) * (squared < 3.5**2)
            ridge_hz[block] = weight @ hz / weight.sum(axis=1)
        offset_hz = hz - ridge_hz[block, None]
        offset_hz -= rate_hz * np.rint(offset_hz / rate_hz)
        variance[block] = np.vecdot(share[block], np.minimum(offset_hz**2, _WIDEST_HZ**2))
    return ridge_hz.astype(float), np.sqrt(variance)


def ridge_weights(width_hz: Array, moving: Array) -> Array:
    """(instants, receivers) relative inverse variances, from the spectrum's width; 1 is usual."""
    weight = 1 / (width_hz**2 + _NARROWEST_HZ**2)
    usual = np.median(weight[moving] if moving.any() else weight)
    return np.where(moving[:, None], weight / usual, 1.0)


def best_path(score: Array, step_cost: float, largest_step: int) -> Array:
    """Viterbi: (instants,) the bins of most score (instants, bins), less squared steps' cost."""
    steps = np.arange(-largest_step, largest_step + 1)
    # The best total up to each bin, between bins that cannot be reached.
    totals = memmap.zeros((len(score), score.shape[1] + 2 * largest_step), np.float32)
    totals[:] = -1e30
    totals[0, largest_step : largest_step + score.shape[1]] = score[0]
    path = np.empty(len(score), np.int64)
    _viterbi(score, (step_cost * steps**2).astype(np.float32), totals, path)
    return path


@kernel
def _viterbi(score: Array, costs: Array, totals: Array, path: Array) -> None:
    """Fill `totals` (instants, bins + steps - 1) and `path`, for the costs (steps,) of steps."""
    instants, bins = score.shape
    reach = np.uintp(len(costs) // 2)
    for n in range(1, instants):
        for step in range(len(costs)):
            for k in range(np.uintp(bins)):
                value = totals[n - 1, k + np.uintp(step)] - costs[step]
                totals[n, k + reach] = (
                    value if value > totals[n, k + reach] else totals[n, k + reach]
                )
        level = totals[n, reach + np.uintp(bins // 2)]  # which keeps the totals small
        for k in range(np.uintp(bins)):
            totals[n, k + reach] += score[n, k] - level
    for n in range(instants - 1, -1, -1):
        is_last = n == instants - 1
        first = len(costs) // 2 if is_last else path[n + 1]
        best = -np.inf
        for k in range(bins if is_last else len(costs)):
            value = totals[n, first + k] - (0.0 if is_last else costs[k])
            if value > best:
                best, path[n] = value, first + k - len(costs) // 2
