"""From packets to the short-time spectrum of what moves.

Antenna ratios are spread onto an even grid by their times, so lost and late packets need no
interpolation. A recording goes through in blocks, so working memory does not grow with its length.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from wislat_sim.core import memmap
from wislat_sim.core.capture import Link, as_complex
from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile
from wislat_sim.core.products import complex_product, real_form
from wislat_sim.detectors.settings import SpectrumSettings
from wislat_sim.preprocess.antennas import Pairs
from wislat_sim.preprocess.echo import lone_antenna_echo
from wislat_sim.preprocess.grid import GRID_HZ, on_grid, packet_shares_s, static_part
from wislat_sim.preprocess.segments import SegmentedLink

STEP_S = 0.05
FREQUENCY_HZ = fft.fftshift(fft.fftfreq(256, 1 / GRID_HZ))

_HOP = round(STEP_S * GRID_HZ)
_MARGIN = GRID_HZ
_BLOCK_FRAMES = 600
_DELAY_LAGS = 6
#: Long enough to resolve 3 Hz; a longer one smears turns.
_WINDOW_S = 0.3
#: Ratios spike in fades, so amplitudes stop at this many usual ones.
_CLIP_LEVEL = 2.0
#: Turns of phase across the band that the early beam aims at.
_EARLY_CYCLES = 0.4
#: Share of a window that packets must fill.
COVERAGE = 0.42
_SAMPLED_TONES = 8

#: Which subcarriers and pairs are read: all, as `ridge` does; a sample of the subcarriers, which is
#: enough to check and to draw a link; or a single one of one pair, as in the paper.
Reading = Literal["all", "sample", "single"]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One link's spectra, a row per instant.

    Attributes:
        power: (instants, frequencies) on `FREQUENCY_HZ`, over the static channel's power.
        emphasis: (frequencies,) power gain that was applied.
        noise_shape: (frequencies,) what white noise gives, once spread and emphasised.
        filled: (instants,) the share of the window that packets fill.
        covered: (instants,) whether that is about half, or more.
        rate_hz: packets per second.
        delay: (instants,) the echo's correlation between subcarriers a sixth of the band apart.
    """

    power: Array
    emphasis: Array
    noise_shape: Array
    filled: Array
    covered: Array
    rate_hz: float
    delay: Array

    def floor(self, band: Array, instants: slice = slice(None)) -> Array:
        """(instants, frequencies in `band`) power of the noise. It is not kept, as it is large."""
        return self.white_noise[instants, None] * self.noise_shape[band].astype(np.float32)

    def over_noise(self, band: Array) -> Array:
        """(instants, frequencies in `band`) the power over that of the noise."""
        floor = self.floor(band)
        return np.divide(self._power_in(band), floor, out=floor)

    def _power_in(self, band: Array) -> Array:
        power = self.power[:, band]
        memmap.release(self.power)
        return power

    @cached_property
    def white_noise(self) -> Array:
        """(instants,) its level: the lower quartile beyond ±4 Hz."""
        size_hz = np.abs(FREQUENCY_HZ)
        band = (size_hz <= min(self.rate_hz, GRID_HZ) / 2) & (size_hz > 4)
        white = self._power_in(band)
        white /= self.noise_shape[band]
        uniform_filter1d(white, 5, axis=0, output=white)
        white.partition(band.sum() // 4, axis=1)
        return np.maximum(white[:, band.sum() // 4], 1e-15)

    def echo_power(self) -> Array:
        """(instants,) power within ±50 Hz, less the noise, over that of the static channel."""
        band = np.abs(FREQUENCY_HZ) < 50
        floor = self.floor(band)
        above = np.maximum(self._power_in(band) - floor, 0.05 * floor)
        return np.asarray(above @ (1 / self.emphasis[band]).astype(np.float32), float)

    def delay_turns(self, instants: int) -> Array:
        """(instants,) the echo's delay after the static channel, in turns across the band."""
        mean = uniform_filter1d(np.sign(self.delay), instants)
        return -np.angle(mean) / (2 * np.pi) * _DELAY_LAGS


def segmented_spectrum(
    segmented: SegmentedLink,
    time_s: Array,
    instants_s: Array,
    settings: SpectrumSettings,
    reading: Reading = "all",
) -> Spectrum:
    """The sum of `link_spectrum` over a link's segments, each over its own time only."""
    total = None
    for segment in segmented.segments:
        local_s = time_s[segment.span]
        near = slice(*np.searchsorted(instants_s, local_s[[0, -1]] + [-1, 1]))
        near = slice(None) if total is None else near
        if not len(instants_s[near]):
            continue
        one = link_spectrum(
            segment.link, segment.pairs, local_s, instants_s[near], settings, reading
        )
        if total is None:
            total = one
        else:
            total.power[near] += one.power
            total.filled[near] += one.filled
            total.delay[near] += one.delay
    assert total is not None
    return replace(total, covered=total.filled > COVERAGE)


def link_spectrum(
    link: Link,
    pairs: Pairs,
    time_s: Array,
    instants_s: Array,
    settings: SpectrumSettings,
    reading: Reading,
) -> Spectrum:
    """Spectra summed over the subcarriers and pairs that are read.

    Args:
        time_s: (packets,) on the clock of `instants_s` (instants,).
    """
    single = reading == "single"
    rate_hz = pairs.rate_hz
    window = np.hanning(2 * round(_WINDOW_S * GRID_HZ / 2) + 3)[1:-1].astype(np.float32)
    used = pairs.present.any(axis=1)
    share = np.zeros(len(time_s))
    share[used] = packet_shares_s(time_s[used])
    power = memmap.zeros((len(instants_s), len(FREQUENCY_HZ)), np.float32)
    filled = np.zeros(len(instants_s))
    delay = np.zeros(len(instants_s), dtype=np.complex64)
    for block in np.array_split(np.arange(len(instants_s)), -(-len(instants_s) // _BLOCK_FRAMES)):
        size = fft.next_fast_len(len(block) * _HOP + 2 * _MARGIN)
        origin_s = instants_s[block[0]] - _MARGIN / GRID_HZ
        span = slice(*np.searchsorted(time_s, [origin_s + 1e-6, origin_s + (size - 2) / GRID_HZ]))
        present = pairs.present[span].astype(np.float32)
        ratios = _ratios(link, pairs, span)
        ratios *= (present * pairs.corrections(span))[..., None]
        grid, mass = on_grid(ratios, present, time_s[span] - origin_s, share[span], size)
        if single:
            pair = int(np.argmax(mass.sum(axis=0).round(-1)))
            grid = grid[:, [pair]][:, :, [grid.shape[2] // 2]]
            mass = mass[:, [pair]]
        moving, across = _moving_part(grid, mass, settings)
        if reading == "sample":
            sample = moving[..., :: max(moving.shape[2] // _SAMPLED_TONES, 1)]
            moving = sample * np.float32(np.sqrt(moving.size / sample.size))
        moving = _clipped(moving.reshape(size, -1), len(window))
        if not single:
            gain = np.sqrt(_emphasis(fft.fftfreq(size, 1 / GRID_HZ), rate_hz, settings))
            moving = fft.fft(moving, axis=0, overwrite_x=True)
            moving *= gain.astype(np.complex64)[:, None]
            moving = fft.ifft(moving, axis=0, overwrite_x=True)
        centres = _MARGIN + _HOP * np.arange(len(block))
        lags = _autocorrelation(moving[_MARGIN - len(window) // 2 :], window, len(block))
        spectra = fft.hfft(lags.astype(complex), len(FREQUENCY_HZ), norm="forward")
        power[block] = np.maximum(fft.fftshift(spectra, axes=1), 0)
        filled[block] = np.convolve(mass.max(axis=1), window / window.sum(), "same")[centres]
        delay[block] = uniform_filter1d(across, _HOP)[centres]
        memmap.release(link.iq, power)
    gains = np.ones(len(FREQUENCY_HZ)) if single else _emphasis(FREQUENCY_HZ, rate_hz, settings)
    late = (time_s - instants_s[0]) * GRID_HZ % 1
    taper = 1 - 2 * np.mean(late * (1 - late)) * (1 - np.cos(2 * np.pi * FREQUENCY_HZ / GRID_HZ))
    power /= np.sum(window**2)
    memmap.release(power)
    covered = filled > COVERAGE
    return Spectrum(power, gains, gains * taper, filled, covered, rate_hz, delay)


def _ratios(link: Link, pairs: Pairs, span: slice) -> Array:
    """(packets, pairs, subcarriers) over the reference; a lone antenna over its static channel."""
    csi = as_complex(link.iq[span])
    reference = csi.take([pairs.reference], axis=1)
    if not pairs.is_lone:
        inverse = reference.conj() * (1 / (np.abs(reference) ** 2 + 1e-12))
        return csi.take(pairs.others, axis=1) * inverse
    ratios = np.ones((len(csi), 1, 1), np.complex64)
    if (present := pairs.present[span, 0]).sum() > 1:
        assert link.subcarrier_hz is not None
        rss_dbm = None if link.rss_dbm is None else link.rss_dbm[span][present]
        ratios[present, 0, 0] = lone_antenna_echo(reference[present], rss_dbm, link.subcarrier_hz)
    return ratios


def _emphasis(frequency_hz: Array, rate_hz: float, settings: SpectrumSettings) -> Array:
    """Power gain that offsets the pull toward 0 Hz of planted feet and of reflected echoes.

    It filters the signal rather than weighting its spectrum, so a clean echo keeps its frequency.
    """
    folded_hz = np.abs((frequency_hz + rate_hz / 2) % rate_hz - rate_hz / 2)
    return np.sqrt(1 + folded_hz / settings.emphasis_hz)


def _moving_part(grid: Array, mass: Array, settings: SpectrumSettings) -> tuple[Array, Array]:
    """(cells, pairs, subcarriers) each less its static part, all at one power so none dominates.

    Beside it, (cells,) its correlation across the band, as in `Spectrum.delay`.
    """
    across = np.zeros(len(grid), dtype=np.complex64)
    static = static_part(grid, mass[..., None]).reshape(len(grid), -1)
    moving = grid.reshape(static.shape) - static
    static_size = np.abs(static)
    parts = moving.view(np.float32)
    power = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
    static_power = np.einsum("ij,ij->j", static_size, static_size)
    usable = power > 1e-9 * static_power
    if not usable.any():
        return np.zeros_like(grid), across
    level = quantile(power[usable] / static_power[usable]) * mass.mean(axis=1).sum() / usable.sum()
    gain = np.where(usable, np.sqrt(level / (power + 1e-20)), 0).astype(np.float32)
    if grid.shape[2] == 1:
        return (moving * gain)[..., None], across
    moving *= np.conj(static, out=static)
    moving *= gain / (static_size + np.float32(1e-20))
    moving = moving.reshape(grid.shape)
    if lag := grid.shape[2] // _DELAY_LAGS:
        across = np.vecdot(moving[..., :-lag], moving[..., lag:]).sum(axis=1)
    return _favour_early(moving, settings), across


def _clipped(moving: Array, window: int) -> Array:
    """Streams (cells, streams) without their spikes, by their usual size over so many cells."""
    size = np.abs(moving)
    usual = uniform_filter1d(np.einsum("ij->i", size) / max(int(size.any(axis=0).sum()), 1), window)
    return moving * np.minimum(_CLIP_LEVEL * usual[:, None] / (size + 1e-20), 1)


def _favour_early(moving: Array, settings: SpectrumSettings) -> Array:
    """Weight (cells, pairs, subcarriers) toward the earliest echo, which is the direct one.

    Echoes by way of walls come later, with another Doppler. The band cannot resolve them, but a
    beam across the subcarriers, aimed a little before the static channel, falls off over them.
    """
    across = np.linspace(-0.5, 0.5, moving.shape[2])
    beam = np.exp(2j * np.pi * _EARLY_CYCLES * across).astype(np.complex64)
    flat = moving.reshape(-1, len(beam)) * np.float32(1 / (1 + settings.early_gain / 2))
    along = (flat @ (settings.early_gain / len(beam) * beam.conj()))[:, None]
    flat += complex_product(along, real_form(beam[None]))
    return np.reshape(flat, moving.shape)


def _autocorrelation(moving: Array, window: Array, frames: int) -> Array:
    """(frames, lags) windowed autocorrelation, summed over streams: one FFT then serves all.

    Args:
        moving: (cells, streams) from the first window's first cell on.
    """
    lags = len(window)
    ahead = sliding_window_view(moving, lags + _HOP - 1, axis=0)[::_HOP][: frames + lags // _HOP]
    gram = ahead[..., :_HOP].mT.conj() @ ahead
    # Row t of a hop's products begins at the lag -t.
    products = sliding_window_view(gram.reshape(len(gram), -1), lags, axis=1)[:, :: lags + _HOP]
    products = sliding_window_view(products.reshape(-1, lags).view(np.float32), lags, axis=0)
    weights = window[:, None] * sliding_window_view(np.pad(window, (0, lags - 1)), lags)
    summed: Array = np.einsum("flt,tl->fl", products[::_HOP][:frames], weights.repeat(2, axis=1))
    return summed.view(np.complex64)
