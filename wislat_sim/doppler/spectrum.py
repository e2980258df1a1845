"""From packets to the short-time spectrum of what moves.

Antenna ratios are spread onto an even grid by their times, so lost and late packets need no interpolation.
A recording goes through in blocks, which keeps the memory independent of its length.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from wislat_sim.compiled import kernel
from wislat_sim.data import Array, Link
from wislat_sim.doppler.antennas import Pairs

GRID_HZ = 200
STEP_S = 0.05
#: Long enough to resolve 3 Hz, short enough that a turn sweeps through little more.
WINDOW_S = 0.3
FREQUENCY_HZ = fft.fftshift(fft.fftfreq(256, 1 / GRID_HZ))

_HOP = round(STEP_S * GRID_HZ)
_WINDOW = np.hanning(round(WINDOW_S * GRID_HZ) + 3)[1:-1].astype(np.float32)
_MARGIN = GRID_HZ
_BLOCK_FRAMES = 600
#: The static part is a Gaussian mean over this standard deviation in time.
_STATIC_S = 0.15
#: A ratio spikes when its reference fades, so each stream is limited to this many times the usual amplitude.
_LIMIT = 2.0
#: Turns of phase across the band at which the beam aims, and how much amplitude it adds there.
_EARLY_CYCLES, _EARLY_GAIN = 0.4, 3.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One link's spectra, a row per instant.

    Attributes:
        power: (instants, frequencies), on `FREQUENCY_HZ`; a row sums to the power over that of the static channel.
        emphasis: (frequencies,) power gain that was applied.
        noise_shape: (frequencies,) what white noise gives, once shared between cells and emphasised.
        covered: (instants,) whether packets fill about half of the window, or more.
    """

    power: Array
    emphasis: Array
    noise_shape: Array
    covered: Array


def emphasis(frequency_hz: Array, rate_hz: float) -> Array:
    """Power gain that offsets the pull toward 0 Hz of planted feet and of echoes off the floor, ceiling and walls.

    It filters the signal rather than weighting its spectrum, so a single clean echo keeps its frequency.
    """
    folded = np.abs((frequency_hz + rate_hz / 2) % rate_hz - rate_hz / 2)
    return np.sqrt(1 + folded / 5)


def link_spectrum(
    link: Link, pairs: Pairs, time_s: Array, instants_s: Array, single: bool = False
) -> Spectrum:
    """Spectra summed over all subcarriers and pairs, or, if `single`, of one subcarrier of one pair."""
    rate_hz = link.rate_hz
    share = np.minimum(np.gradient(time_s), 3 / rate_hz) * GRID_HZ
    power = np.zeros((len(instants_s), len(FREQUENCY_HZ)), dtype=np.float32)
    covered = np.zeros(len(instants_s), dtype=bool)
    for block in np.array_split(np.arange(len(instants_s)), -(-len(instants_s) // _BLOCK_FRAMES)):
        size = fft.next_fast_len(len(block) * _HOP + 2 * _MARGIN)
        origin_s = instants_s[block[0]] - _MARGIN / GRID_HZ
        span = slice(*np.searchsorted(time_s, [origin_s + 1e-6, origin_s + (size - 2) / GRID_HZ]))
        grid, mass = _spread(
            link.iq[span], (time_s[span] - origin_s) * GRID_HZ, share[span, None] * pairs.present[span],
            pairs.turns[span], pairs.others, pairs.reference, size,
        )  # fmt: skip
        centres = _MARGIN + _HOP * np.arange(len(block))
        if single:
            pair = int(np.argmax(mass.sum(axis=0).round(-1)))
            grid, mass = grid[:, [pair]][:, :, [grid.shape[2] // 2]], mass[:, [pair]]
        moving = _moving_part(grid, mass)
        if not single:
            gain = np.sqrt(emphasis(fft.fftfreq(size, 1 / GRID_HZ), rate_hz)).astype(np.float32)
            moving = fft.ifft(
                fft.fft(moving, axis=0, overwrite_x=True) * gain[:, None], axis=0, overwrite_x=True
            )
        spare = (
            (0, 0),
            (0, -moving.shape[1] % 32 * (not single)),
        )  # whole vectors are twice as fast
        lags = _autocorrelation(
            np.pad(moving.real, spare), np.pad(moving.imag, spare), _WINDOW, centres
        )
        power[block] = np.maximum(
            fft.fftshift(fft.hfft(lags, len(FREQUENCY_HZ), norm="forward"), axes=1), 0
        )
        covered[block] = (
            np.convolve(mass.max(axis=1), _WINDOW / _WINDOW.sum(), "same")[centres] > 0.42
        )
    gains = np.ones(len(FREQUENCY_HZ)) if single else emphasis(FREQUENCY_HZ, rate_hz)
    late = (time_s - instants_s[0]) * GRID_HZ % 1
    taper = 1 - 2 * np.mean(late * (1 - late)) * (1 - np.cos(2 * np.pi * FREQUENCY_HZ / GRID_HZ))
    return Spectrum(power / np.sum(_WINDOW**2), gains, gains * taper, covered)


def _moving_part(grid: Array, mass: Array) -> Array:
    """Each stream less its static part, as (cells, streams). All get the same power, so that none dominates."""
    smooth = np.exp(-2 * (np.pi * _STATIC_S * fft.fftfreq(len(grid), 1 / GRID_HZ)) ** 2).astype(
        np.float32
    )
    nearby = fft.ifft(fft.fft(mass, axis=0) * smooth[:, None], axis=0).real
    static = fft.ifft(fft.fft(grid, axis=0) * smooth[:, None, None], axis=0, overwrite_x=True)
    static *= (mass / np.maximum(nearby, 1e-3))[:, :, None]
    moving, static = (grid - static).reshape(len(grid), -1), static.reshape(len(grid), -1)
    power, static_power = (
        np.einsum("ij,ij->j", part, part.conj()).real for part in (moving, static)
    )
    usable = power > 1e-9 * static_power
    if not usable.any():
        return np.zeros_like(moving)
    level = np.median(power[usable] / static_power[usable]) * mass.mean(axis=1).sum() / usable.sum()
    moving *= np.where(usable, np.sqrt(level / (power + 1e-20)), 0).astype(np.float32)
    if grid.shape[2] > 1:
        moving *= static.conj() / (np.abs(static) + np.float32(1e-20))
        moving = _favour_early(moving.reshape(grid.shape)).reshape(len(grid), -1)
    size = np.abs(moving)
    usual = uniform_filter1d(size.sum(axis=1) / usable.sum(), len(_WINDOW))
    return moving * np.minimum(np.float32(_LIMIT) * usual[:, None] / (size + np.float32(1e-20)), 1)


def _favour_early(moving: Array) -> Array:
    """Weight (cells, pairs, subcarriers) toward the earliest echo, which comes straight off the person.

    Echoes by way of walls and furniture come later, with another Doppler. The band is too narrow to resolve them,
    but a beam across the subcarriers, aimed a little before the static channel's delay, falls off over their delays.
    """
    beam = np.exp(2j * np.pi * _EARLY_CYCLES * np.linspace(-0.5, 0.5, moving.shape[2])).astype(
        np.complex64
    )
    gain = np.float32(_EARLY_GAIN / len(beam))
    return np.asarray(
        (moving + gain * (moving @ beam.conj())[..., None] * beam) / np.float32(1 + _EARLY_GAIN / 2)
    )


@kernel
def _spread(
    iq: Array, place: Array, share: Array, turns: Array, others: Array, reference: int, size: int
) -> tuple[Array, Array]:
    """Antenna ratios (cells, pairs, subcarriers) and packet mass (cells, pairs), each shared between two cells."""
    grid = np.zeros((size, len(others), iq.shape[2]), np.complex64)
    mass = np.zeros((size, len(others)), np.float32)
    quarter = np.array([1, -1j, -1, 1j], np.complex64)
    inverse = np.empty(iq.shape[2], np.complex64)
    for p in range(len(iq)):
        cell = int(place[p])
        for s in range(len(inverse)):
            re, im = np.float32(iq[p, reference, s, 0]), np.float32(iq[p, reference, s, 1])
            scale = np.float32(1) / (re * re + im * im + np.float32(1e-12))
            inverse[s] = complex(re * scale, -im * scale)
        for pair, antenna in enumerate(others):
            late = np.float32(share[p, pair] * (place[p] - cell))
            early = np.float32(share[p, pair]) - late
            mass[cell, pair] += early
            mass[cell + 1, pair] += late
            for s in range(len(inverse)):
                value = complex(np.float32(iq[p, antenna, s, 0]), np.float32(iq[p, antenna, s, 1]))
                value *= inverse[s] * quarter[turns[p, pair]]
                grid[cell, pair, s] += early * value
                grid[cell + 1, pair, s] += late * value
    return grid, mass


@kernel
def _autocorrelation(re: Array, im: Array, window: Array, centres: Array) -> Array:
    """Windowed autocorrelation (frames, lags), summed over streams: one FFT of it replaces one FFT per stream."""
    length = len(window)
    products = np.zeros((len(re), length), np.complex64)
    for t in range(centres[0] - length // 2, centres[-1] + length // 2 + 1):
        for lag in range(length):
            real = imag = np.float32(0)
            for k in range(re.shape[1]):
                real += re[t + lag, k] * re[t, k] + im[t + lag, k] * im[t, k]
                imag += im[t + lag, k] * re[t, k] - re[t + lag, k] * im[t, k]
            products[t, lag] = complex(real, imag)
    lags = np.zeros((len(centres), length), np.complex128)
    for frame in range(len(centres)):
        for t in range(length):
            for lag in range(length - t):
                lags[frame, lag] += (
                    window[t] * window[t + lag] * products[centres[frame] - length // 2 + t, lag]
                )
    return lags
