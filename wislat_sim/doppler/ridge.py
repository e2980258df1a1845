"""Reading one Doppler value per instant from a spectrogram."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.compiled import kernel
from wislat_sim.data import Array
from wislat_sim.doppler.spectrum import FREQUENCY_HZ, GRID_HZ, Spectrum

#: Cost of the ridge's step between instants, per Hz², beside the log of its power.
_STEP_COST = 0.1
_LARGEST_STEP_BINS = 20
#: The ridge is refined to the mean frequency under a Gaussian this wide, which spans the torso's echo.
_REFINE_HZ = 7.0


def noise_floor(spectrum: Spectrum, rate_hz: float) -> Array:
    """(instants, frequencies) power of the noise, from the quietest part of the band."""
    band = (np.abs(FREQUENCY_HZ) <= min(rate_hz, GRID_HZ) / 2) & (np.abs(FREQUENCY_HZ) > 4)
    white = uniform_filter1d(spectrum.power[:, band] / spectrum.noise_shape[band], 5, axis=0)
    quiet = np.partition(white, band.sum() // 4, axis=1)[:, band.sum() // 4]
    return np.maximum(quiet, 1e-15)[:, None] * spectrum.noise_shape


def motion_to_noise(spectrum: Spectrum, floor: Array, rate_hz: float) -> Array:
    """(instants,) power over noise at the frequencies of walking."""
    band = (np.abs(FREQUENCY_HZ) > 3) & (np.abs(FREQUENCY_HZ) < min(45, rate_hz / 2))
    return np.asarray((spectrum.power[:, band] / floor[:, band]).mean(axis=1))


def echo_power(spectrum: Spectrum, floor: Array) -> Array:
    """(instants,) power of all that moves, less the noise, over the power of the static channel."""
    gain = (np.abs(FREQUENCY_HZ) < 50) / spectrum.emphasis
    return np.asarray(np.maximum(spectrum.power - floor, 0.05 * floor) @ gain)


def strongest(spectrum: Spectrum, rate_hz: float) -> Array:
    """The paper's detector: the frequency of each instant's highest peak."""
    return FREQUENCY_HZ[np.argmax(spectrum.power * (np.abs(FREQUENCY_HZ) <= rate_hz / 2), axis=1)]


def follow_ridge(
    spectrum: Spectrum, floor: Array, rate_hz: float, moving: Array
) -> tuple[Array, Array]:
    """The frequency along the strongest continuous ridge, and the spectrum's standard deviation about it.

    Continuity lets the ridge run a little past half the packet rate, where a lone peak would fold over.
    """
    band = np.abs(FREQUENCY_HZ) <= min(80, 0.6 * rate_hz)
    hz = FREQUENCY_HZ[band]
    # With no echo in sight, the likeliest reason is one so slow that it was removed with the static part.
    hidden = np.exp(-0.5 * (FREQUENCY_HZ / 2) ** 2) + 1e-6
    power = (np.maximum(spectrum.power - floor, 0) + hidden * floor)[:, band]
    power /= power.sum(axis=1, keepdims=True)
    score = np.log(power + 0.002) * spectrum.covered[:, None]
    score[~moving] = -np.abs(hz) / 10
    ridge = hz[_best_path(score, _STEP_COST * (hz[1] - hz[0]) ** 2)]
    ridge = _mean_shift(power, hz, ridge, _REFINE_HZ)
    offset = (hz - ridge[:, None] + rate_hz / 2) % rate_hz - rate_hz / 2
    return ridge, np.sqrt((power * np.minimum(offset**2, 30**2)).sum(axis=1))


@kernel
def _mean_shift(power: Array, hz: Array, start: Array, width_hz: float) -> Array:
    ridge = start.copy()
    for n in range(len(ridge)):
        for _ in range(3):
            total = moment = 0.0
            for k in range(len(hz)):
                offset = (hz[k] - ridge[n]) / width_hz
                if abs(offset) < 3.5:
                    weight = power[n, k] * np.exp(-0.5 * offset * offset)
                    total, moment = total + weight, moment + weight * hz[k]
            ridge[n] = moment / total
    return ridge


@kernel
def _best_path(score: Array, step_cost: float) -> Array:
    """Viterbi: the bins that give the highest total score less the squared steps' cost."""
    instants, bins = score.shape
    came_by = np.zeros((instants, bins), np.int8)
    total = score[0].copy()
    for n in range(1, instants):
        before = total.copy()
        for step in range(-_LARGEST_STEP_BINS, _LARGEST_STEP_BINS + 1):
            first, last = max(-step, 0), min(bins - step, bins)
            source, best, by = (
                before[first + step : last + step],
                total[first:last],
                came_by[n, first:last],
            )
            for k in range(last - first):
                value = source[k] - step_cost * step * step
                by[k] = step if value > best[k] else by[k]
                best[k] = max(value, best[k])
        total += score[n]
    path = np.empty(instants, np.int64)
    path[-1] = np.argmax(total)
    for n in range(instants - 1, 0, -1):
        path[n - 1] = path[n] + came_by[n, path[n]]
    return path
