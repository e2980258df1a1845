"""What the network sees of an echo: maps over time and path rate, and scalars of the link.

Trained weights depend on every number here and in `echo`, so none is a setting; a change needs a
new `FEATURES` version.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from wislat_sim.core import memmap
from wislat_sim.core.capture import Link, as_complex
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.filters import smoothed
from wislat_sim.core.products import sliding_product
from wislat_sim.preprocess.antennas import Pairs
from wislat_sim.preprocess.echo import BEAMS_M, EchoBeams, extract_echo
from wislat_sim.preprocess.grid import GRID_HZ

#: Version 2 appends maps and scalars to those of version 1, whose weights still read theirs.
FEATURES = 2
FRAME_S = 0.1
#: Rates of path length. They make the maps the same at every carrier.
RATES_M_S = (np.arange(56) - 27.5) * 0.125
FEATURE_MAPS = len(BEAMS_M) + 24
SCALARS = 21
#: Feature maps are stored as integers of this size per unit, in training and in use alike.
LEVELS = 127

FRAME_CELLS = round(FRAME_S * GRID_HZ)
#: Hann windows at `_WAVELENGTH_M`: a short one that follows turns, and a long one that parts
#: echoes.
SHORT_WINDOW_S = 0.3
_LONG_WINDOW_S = 0.7
_WAVELENGTH_M = 0.057
_ALL = slice(None)
MOST_ANTENNAS = 3
#: An antenna is used in a stretch if it is there in this share of the packets.
_PRESENT = 0.7
_FEWEST_PACKETS = 32


class Features(NamedTuple):
    """The network's input.

    Attributes:
        maps: (frames, rates, FEATURE_MAPS) int8: power over the frame's peak and over the noise,
            that peak, the early and the late echoes in the long window, how alike a cell is at all
            antennas, how like the frame's peak it is, each beam's share of it, and the
            maps of `_moment_maps` and `_lone_maps`; the last are zero with several antennas.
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
    evened = echo.beams * (1 / np.sqrt(passed + 0.02)).astype(np.complex64)
    cells = _spectra(evened, SHORT_WINDOW_S, wavelength_m, frames)
    power = _summed_power(cells, "each")
    total = power.sum(axis=0) / len(power) + 1e-12
    peak = smoothed(total.max(axis=1), 2)[:, None]
    fine = _spectra(evened[..., 1:-2], _LONG_WINDOW_S, wavelength_m, frames)
    summed = sum((cells[:, :, antenna] for antenna in range(1, antennas)), cells[:, :, 0])
    maps = np.zeros((FEATURE_MAPS, *total.shape), np.float32)
    parts = [
        1 + np.log10(total / peak) / 2,
        np.log10(total / _noise(total)) / 2 - 1,
        np.log10(peak) / 3 + 1,
        *(1 + np.log10(_summed_power(fine, "halves") / peak + 1e-6) / 2),
        2 * np.vecdot(summed, summed).real / (cells[0, 0].size * total) - 1,
        2 * _like_the_strongest(cells, total) - 1,
        *(np.sqrt(power / total) * 0.7 - 0.7),
        *_moment_maps(_spectra(echo.moments, SHORT_WINDOW_S, wavelength_m, frames), peak),
        *(_lone_maps(echo.moments, wavelength_m, frames) if antennas == 1 else ()),
    ]
    for k, part in enumerate(parts):
        maps[k] = part
    levels = np.rint(LEVELS * maps.clip(-1, 1)).astype(np.int8)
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
        *echo.fading,
    ]
    return Features(levels.transpose(1, 2, 0), np.array(scalars, dtype=np.float32))


def power_over_noise(maps: Array) -> Array:
    """(frames, rates) the spectrogram that the maps hold, up to 40 dB."""
    return 10 ** (2 + 2 / LEVELS * maps[..., 1].astype(np.float32))


def _spectra(beams: Array, window_s: float, wavelength_m: float, frames: slice) -> Array:
    """(frames, rates, antennas, beams) short-time spectra of beams (cells, antennas, beams).

    Opposite rates share their cosine and their sine, which halves the work.
    """
    half = len(RATES_M_S) // 2
    transform = _transform(window_s, wavelength_m)
    first, stop, _ = frames.indices(-(-len(beams) // FRAME_CELLS))
    start = first * FRAME_CELLS - transform.shape[1] // 2
    cells = sliding_product(transform, beams, start, FRAME_CELLS, stop - first)
    falling, cosine = cells[:, half - 1 :: -1], cells[:, half:]
    sine = falling * np.complex64(1j)
    np.subtract(cosine, sine, out=falling)
    cosine += sine
    return cells


def _summed_power(cells: Array, sums: Literal["each", "halves"]) -> Array:
    """(sums, frames, rates) power of cells (frames, rates, antennas, beams), over the antennas."""
    squares = np.square(cells.view(np.float32)).reshape(-1, 2 * cells[0, 0].size)
    return (_power_weights(sums, cells.shape[2]) @ squares.T).reshape(-1, *cells.shape[:2])


@lru_cache
def _power_weights(sums: str, antennas: int) -> Array:
    """Of each beam alone, or of the mean of the early and of the late beams of the long window."""
    halves = np.array([BEAMS_M[1:-2] <= 8, BEAMS_M[1:-2] > 8])
    weights = np.eye(len(BEAMS_M)) if sums == "each" else halves / halves.sum(axis=1, keepdims=True)
    return np.tile(weights.repeat(2, axis=1), antennas).astype(np.float32)


@lru_cache(maxsize=8)
def _transform(window_s: float, wavelength_m: float) -> Array:
    """(rates, cells) the windowed sines of the falling rates, and cosines of the rising ones."""
    half = round(window_s * np.sqrt(wavelength_m / _WAVELENGTH_M) * GRID_HZ / 2)
    window = np.hanning(2 * half + 3)[1:-1]
    lag_s = np.arange(-half, half + 1) / GRID_HZ
    angle_rad = 2 * np.pi * np.abs(RATES_M_S[:, None]) / wavelength_m * lag_s
    waves = np.where(RATES_M_S[:, None] < 0, np.sin(angle_rad), np.cos(angle_rad))
    return np.asarray(waves * window / window.sum(), np.float32)


def _noise(power: Array) -> Array:
    """(..., frames, 1) the level that 15% of the rates of power (..., frames, rates) fall below."""
    ordered = np.sort(power)
    return smoothed(0.75 * ordered[..., 8] + 0.25 * ordered[..., 9], 5)[..., None]


def _moment_maps(cells: Array, peak: Array) -> list[Array]:
    """The spectra of the echo's level and slope, and their cross-spectra with its curvature too.

    The slope over the level is -j2π·delay·(the band's deviation) at the echo's own rate, and the
    opposite at its mirror image. Its spread over the antennas shows how far each may be off.

    Args:
        cells: (frames, rates, antennas, MOMENTS). peak: (frames, 1) of the beams' power.
    """
    cells = cells.transpose(3, 2, 0, 1).copy()
    each = _power(cells)
    power = each.sum(axis=1) / cells.shape[1] + 1e-12
    noise = _noise(power)
    size = np.sqrt(power + noise)
    maps = []
    for k in (0, 1):
        maps.append(np.log10(power[k] / noise[k]) / 2 - 1)
        maps.append(np.log10(power[k] / peak) / 3)
    for later, earlier in ((1, 0), (2, 1), (2, 0)):
        cross = (cells[later] * cells[earlier].conj()).sum(axis=0)
        scale = cells.shape[1] * size[later] * size[earlier]
        maps += [cross.real / scale, cross.imag / scale]
    ratios = cells[1] * cells[0].conj() * (1 / (each[0] + 2 * noise[0]))
    mean = ratios.sum(axis=0) / len(ratios)
    spread = 3 * np.sqrt(((ratios.imag - mean.imag) ** 2).sum(axis=0) / len(ratios))
    return [*maps, *np.tanh([mean.real, mean.imag, spread])]


def _lone_maps(moments: Array, wavelength_m: float, frames: slice) -> Array:
    """(4, frames, rates) the level's and the slope's spectra in the long window, and their cross.

    One antenna has no angle by which to tell the direct echo from a reflection, only the rate.

    Args:
        moments: (cells, 1, MOMENTS).
    """
    cells = _spectra(moments[..., :2], _LONG_WINDOW_S, wavelength_m, frames)[:, :, 0]
    level, slope = cells = cells.transpose(2, 0, 1)
    power = _power(cells) + 1e-12
    peak = smoothed(power.max(axis=2), 2)[..., None]
    cross = slope * level.conj() / np.sqrt((power + _noise(power)).prod(axis=0))
    return np.array([*(1 + np.log10(power / peak) / 1.5), cross.real, cross.imag])


def _like_the_strongest(cells: Array, total: Array) -> Array:
    """(frames, rates) share of each cell's power with the angle and delay of the frame's peak."""
    cells = cells.reshape(*cells.shape[:2], -1)
    strongest = cells[np.arange(len(cells)), total.argmax(axis=1)]
    along = _power(cells @ strongest.conj()[..., None])[..., 0]
    size = total * len(BEAMS_M)
    return along / (size * size.max(axis=1, keepdims=True))


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


@dataclass(frozen=True, eq=False)
class EchoBlock:
    """`antennas` lists those of the link that the echo and the features hold, in order."""

    antennas: Array
    echo: EchoBeams
    features: Features


def read_block(
    link: Link, pairs: Pairs, time_s: Array, carrier_hz: float, start_s: float, frames: int
) -> EchoBlock | None:
    """The frames from a time on, or None if there are too few packets.

    Args:
        time_s: (packets,) the link's packet times, on the clock of `start_s`.
    """
    assert link.subcarrier_hz is not None
    cells = round((frames - 1) * FRAME_S * GRID_HZ) + 2
    span = slice(*np.searchsorted(time_s, [start_s, start_s + (cells - 1.001) / GRID_HZ]))
    if (corrected := corrected_packets(link, pairs, span)) is None:
        return None
    antennas, whole, csi = corrected
    memmap.release(link.iq)
    rss_dbm = None if link.rss_dbm is None else link.rss_dbm[span][whole]
    echo = extract_echo(csi, rss_dbm, time_s[span][whole] - start_s, link.subcarrier_hz, cells)
    span_hz = float(np.ptp(link.subcarrier_hz))
    features = extract_features(echo, LIGHT_SPEED_M_S / carrier_hz, span_hz, pairs.rate_hz)
    return EchoBlock(antennas, echo, features)


def corrected_packets(link: Link, pairs: Pairs, span: slice) -> tuple[Array, Array, Array] | None:
    """The packets of a span that have the antennas to be used, free of jumps; None if too few.

    Returns:
        Those antennas, which of the span's packets have them, and their complex CSI.
    """
    present = pairs.present[span]
    if len(present) < _FEWEST_PACKETS:
        return None
    share = present.mean(axis=0)
    used = np.flatnonzero(share >= min(_PRESENT, share.max()))[: MOST_ANTENNAS - 1]
    whole = np.asarray(present[:, used].all(axis=1))
    if whole.sum() < _FEWEST_PACKETS:
        return None
    antennas = np.r_[pairs.reference, pairs.others[used]]
    order = np.unique(antennas, return_index=True)[1]
    csi = as_complex(link.iq[span][whole][:, antennas[order]])
    if ((undo := pairs.corrections(span)[whole][:, used]) != 1).any():
        csi *= np.pad(undo, ((0, 0), (1, 0)), constant_values=1)[:, order, None]
    return antennas[order], whole, csi
