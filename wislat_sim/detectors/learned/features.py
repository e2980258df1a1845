"""What the network sees of an echo: maps over time and path rate, and scalars of the link.

Trained weights depend on every number here and in `echo`, so none is a setting; a change needs a
new `FEATURES` version.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import phasor
from wislat_sim.preprocess.echo import BEAMS_M, GRID_HZ, EchoBeams

#: Version 2 appends maps and scalars to those of version 1, whose weights still read theirs.
FEATURES = 2
FRAME_S = 0.1
#: Rates of path length. They make the maps the same at every carrier.
RATES_M_S = (np.arange(56) - 27.5) * 0.125
FEATURE_MAPS = len(BEAMS_M) + 20
SCALARS = 21
#: Feature maps are stored as integers of this size per unit, in training and in use alike.
LEVELS = 127

_HOP = round(FRAME_S * GRID_HZ)
#: Hann windows at `_WAVELENGTH_M`: a short one that follows turns, and a long one that parts
#: echoes.
SHORT_WINDOW_S = 0.3
_LONG_WINDOW_S = 0.7
_WAVELENGTH_M = 0.057
_ALL = slice(None)
_EARLY = (BEAMS_M >= -7) & (BEAMS_M <= 8)


@dataclass(frozen=True, eq=False)
class Features:
    """The network's input.

    Attributes:
        maps: (frames, rates, FEATURE_MAPS) int8: power over the frame's peak and over the noise,
            that peak, the early and the late echoes in the long window, how alike a cell is at all
            antennas, how like the frame's peak it is, each beam's share of it, and the
            maps of `_moment_maps`.
        scalars: (SCALARS,) of order 1.
    """

    maps: Array
    scalars: Array


def extract_features(
    echo: EchoBeams, wavelength_m: float, span_hz: float, rate_hz: float, frames: slice = _ALL
) -> Features:
    """Features at every `FRAME_S` from the echo's first cell, or at some of those `frames`.

    Args:
        span_hz: from the lowest subcarrier to the highest.
        rate_hz: packets per second.
    """
    antennas = echo.beams.shape[1]
    passed = echo.passed
    evened = echo.beams / np.sqrt(passed + 0.02).astype(np.float32)
    cells = spectra(evened, SHORT_WINDOW_S, wavelength_m, frames)
    power = _power(cells).sum(axis=2)
    total = power.mean(axis=2) + 1e-12
    peak = gaussian_filter1d(total.max(axis=1), 2, mode="nearest")[:, None]
    noise = _noise(total)
    fine = _power(spectra(evened[..., 1:-2], _LONG_WINDOW_S, wavelength_m, frames)).sum(axis=2)
    early = _EARLY[1:-2]
    maps = [
        1 + np.log10(total / peak) / 2,
        np.log10(total / noise) / 2 - 1,
        np.broadcast_to(np.log10(peak) / 3 + 1, total.shape),
        1 + np.log10(fine[..., early].mean(axis=2) / peak + 1e-6) / 2,
        1 + np.log10(fine[..., ~early].mean(axis=2) / peak + 1e-6) / 2,
        2 * _power(cells.sum(axis=2)).mean(axis=2) / (antennas * total) - 1,
        2 * _like_the_strongest(cells, total) - 1,
    ]
    shares = np.sqrt(power / total[..., None]) * 0.7 - 0.7
    moments = _moment_maps(spectra(echo.moments, SHORT_WINDOW_S, wavelength_m, frames), peak)
    stacked = np.concatenate([np.stack(maps, axis=2), shares, np.stack(moments, axis=2)], axis=2)
    level, slope, curvature, rest = echo.fading.T
    static = echo.static[[5, 7, 9, 11]]
    scalars = [
        np.log(wavelength_m / _WAVELENGTH_M),
        np.log(span_hz / 35e6),
        min(200 * _WAVELENGTH_M / (rate_hz * wavelength_m), 3) - 1,  # how near the fold is
        antennas - 2.5,
        *passed[[3, 5, 7]],
        *(2 * static.real),
        *(4 * static.imag),
        antennas == 1,
        np.ptp(level),
        3 * np.abs(slope).mean(),
        3 * curvature.mean(),
        3 * curvature.std(),
        5 * rest.mean(),
    ]
    return Features(
        np.round(LEVELS * stacked.clip(-1, 1)).astype(np.int8),
        np.array(scalars, dtype=np.float32),
    )


def power_over_noise(maps: Array) -> Array:
    """(frames, rates) the spectrogram that the maps hold, up to 40 dB."""
    return np.asarray(10 ** (2 + 2 / LEVELS * maps[..., 1].astype(np.float32)))


def spectra(beams: Array, window_s: float, wavelength_m: float, frames: slice = _ALL) -> Array:
    """(frames, rates, antennas, beams) short-time spectra of beams (cells, antennas, beams)."""
    transform = _transform(window_s, wavelength_m)
    size = transform.shape[1]
    padded = np.zeros((len(beams) + size - 1, beams[0].size), beams.dtype)
    padded[size // 2 :][: len(beams)] = beams.reshape(len(beams), -1)
    windows = np.lib.stride_tricks.sliding_window_view(padded, size, axis=0)[::_HOP][frames]
    return np.reshape(transform @ windows.mT, (len(windows), len(RATES_M_S), *beams.shape[1:]))


@lru_cache(maxsize=8)
def _transform(window_s: float, wavelength_m: float) -> Array:
    """(rates, cells) the windowed Fourier transform; the cells are odd in number."""
    half = round(window_s * np.sqrt(wavelength_m / _WAVELENGTH_M) * GRID_HZ / 2)
    window = np.hanning(2 * half + 3)[1:-1]
    lag_s = np.arange(-half, half + 1) / GRID_HZ
    transform = phasor(2 * np.pi * RATES_M_S[:, None] / wavelength_m * lag_s)
    transform *= (window / window.sum()).astype(np.float32)
    return transform


def _noise(power: Array) -> Array:
    """(frames, 1, ...) the level that few rates of power (frames, rates, ...) fall below."""
    lowest = np.quantile(power, 0.15, axis=1, keepdims=True)
    return np.asarray(gaussian_filter1d(lowest, 5, axis=0, mode="nearest"))


def _moment_maps(cells: Array, peak: Array) -> list[Array]:
    """The spectra of the echo's level and slope, and their cross-spectra with its curvature too.

    The slope over the level is -j2π·delay·(the band's deviation) at the echo's own rate, and the
    opposite at its mirror image. Its spread over the antennas shows how far each may be off.

    Args:
        cells: (frames, rates, antennas, MOMENTS). peak: (frames, 1) of the beams' power.
    """
    power = _power(cells).mean(axis=2) + 1e-12
    noise = _noise(power)
    size = np.sqrt(power + noise)
    maps = []
    for k in (0, 1):
        maps.append(np.log10(power[..., k] / noise[..., k]) / 2 - 1)
        maps.append(np.log10(power[..., k] / peak) / 3)
    for later, earlier in ((1, 0), (2, 1), (2, 0)):
        cross = (cells[..., later] * cells[..., earlier].conj()).mean(axis=2)
        coherence = cross / (size[..., later] * size[..., earlier])
        maps += [coherence.real, coherence.imag]
    level, slope = cells[..., 0], cells[..., 1]
    ratios = slope * level.conj() / (_power(level) + 2 * noise[..., :1])
    ratio = ratios.mean(axis=2)
    return [*maps, np.tanh(ratio.real), np.tanh(ratio.imag), np.tanh(3 * ratios.imag.std(axis=2))]


def _like_the_strongest(cells: Array, total: Array) -> Array:
    """(frames, rates) share of each cell's power with the angle and delay of the frame's peak."""
    cells = cells.reshape(*cells.shape[:2], -1)
    strongest = cells[np.arange(len(cells)), total.argmax(axis=1)]
    along = _power(cells @ strongest.conj()[..., None])[..., 0]
    size = total * len(BEAMS_M)
    return np.asarray(along / (size * size.max(axis=1, keepdims=True)))


def _power(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
