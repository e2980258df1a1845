"""Whether CSI is what an antenna received: not noise alone, and not stripped by another tool."""

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, find_objects, label, uniform_filter1d

from wislat_sim.core.capture import Link, as_complex
from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile
from wislat_sim.core.geometry import phasor
from wislat_sim.preprocess.antennas import Pairs

#: With fewer subcarriers, noise cannot be told from a channel.
_FEWEST_TONES = 8
#: Antennas are tested this often, and a test is averaged over this many.
_TESTS_HZ = 25
_AVERAGED = 13
#: A channel is at least this many times as coherent as noise...
_COHERENT = 2.5
#: ...or, if it is faint, this many on average.
_FAINT = 1.4
_BLOCK = 4096
_SAMPLE = 100
#: Packets this far apart differ by the walker's echo.
_APART_S = 0.25
#: A quantity is frozen if it moves less than this share of what noise alone would give it.
_FROZEN = 0.3
#: Phases drawn at random step by 0.39 rad, once the nearest quarter turn is taken off.
_RANDOM_RAD = 0.3


def noise_only(link: Link, present: Array) -> Array:
    """(packets, antennas) where an antenna carries only noise, for a second or more.

    Noise is alike neither from tone to tone nor from packet to packet, and a channel is.

    Args:
        present: (packets, antennas) where there is CSI at all.
    """
    dead = np.zeros(present.shape, dtype=bool)
    tones = link.iq.shape[2]
    stride = max(round(link.rate_hz / _TESTS_HZ), 1)
    for antenna, there in enumerate(present.T) if tones >= _FEWEST_TONES else ():
        packets = np.flatnonzero(there)
        tests = np.arange(0, len(packets) - 1, stride)
        if len(tests) < _TESTS_HZ:
            continue
        blocks = np.array_split(tests, -(-len(tests) // _BLOCK))
        iq = link.iq[:, antenna]
        found = np.concatenate([_coherence(iq[packets[b]], iq[packets[b + 1]]) for b in blocks])
        # The cap keeps a strong signal from smearing into the noise beside it.
        found = uniform_filter1d(np.minimum(found, 2 * _COHERENT), _AVERAGED, axis=0)
        if (noisy := found.max(axis=1) < _COHERENT).sum() < _TESTS_HZ:
            continue
        noisy = binary_opening(noisy, np.ones(_TESTS_HZ))
        for (run,) in find_objects(label(noisy)[0]):
            noisy[run] = found[run].mean(axis=0).max() < _FAINT
        nearest = np.minimum(np.arange(len(packets)) // stride, len(noisy) - 1)
        dead[packets, antenna] = binary_dilation(noisy, iterations=2)[nearest]
    return dead


def _coherence(first: Array, second: Array) -> Array:
    """(packets, 2) across tones and between two packets (packets, tones, 2); noise gives 1."""
    csi = as_complex(np.stack([first, second]))
    # A product of neighbouring tones is free of the packet's phase and, but for a factor, timing.
    slopes = csi[..., 1:] * csi[..., :-1].conj()
    size = np.abs(slopes)
    slopes *= 1 / np.maximum(size, 1e-30)
    sums = np.stack([slopes[0].sum(axis=1), np.vecdot(slopes[1], slopes[0])], axis=1)
    return np.abs(sums) ** 2 / np.maximum(np.count_nonzero(size[0], 1), 1)[:, None]


def stripped(link: Link, pairs: Pairs) -> str | None:
    """What the CSI lacks to show the sign of Doppler, if anything.

    An echo, like noise, changes the ratio of two antennas as much in phase as in level. A part of
    the phase that stands still while the level moves was therefore removed, and the reverse.
    """
    packets = np.flatnonzero(pairs.present[:, 0])
    lag = max(round(_APART_S * link.rate_hz), 1)
    if len(packets) < lag + 20 or pairs.is_lone:
        return None
    first = np.linspace(0, len(packets) - lag - 1, _SAMPLE).astype(int)
    at = packets[np.stack([first, first + lag, first + 1])]
    csi = as_complex(link.iq[at][:, :, [pairs.others[0], pairs.reference]])
    zero = csi == 0
    csi[zero] = 1
    csi = csi.compress(zero.mean(axis=(0, 1)).max(axis=0) < 0.1, axis=-1)
    tones = csi.shape[-1]
    if not tones:
        return None
    csi[:, :, 0] *= ((-1j) ** pairs.turns[at, 0])[..., None]

    def change(values: Array, later: int = 1) -> tuple[Array, Array]:
        """Of the antennas' ratio in level and in phase, from values (3, samples, 2, ...)."""
        both = values[: later + 1 : later] + 1e-20
        ratio = both[:, :, 0] / both[:, :, 1]
        step = ratio[1] / ratio[0]
        return np.log(np.abs(step)), np.angle(step)

    level, phase = change(csi)
    # The shapes across the band are free of each chain's gain and phase.
    level_noise = quantile(level.std(axis=1))
    phase_noise = quantile(np.angle(phasor(phase - phase[:, [tones // 2]])).std(axis=1))
    if _size(phase) < 0.05 * level_noise > 1e-4:
        return "it has amplitudes but no phase"
    if _size(level) < 0.05 * min(phase_noise, _size(phase)) > 1e-4 and np.abs(csi).std() < (
        0.02 * np.abs(csi).mean()
    ):
        return "its amplitudes were removed"
    if tones < _FEWEST_TONES or min(level_noise, phase_noise) < 1e-3:
        return None
    next_level, next_phase = change(csi[..., tones // 2], 2)
    random_rad = _size((next_phase + np.pi / 4) % (np.pi / 2) - np.pi / 4)
    if random_rad > max(_RANDOM_RAD, 3 * _size(next_level)):
        return "its antennas' phases are unrelated, as if they shared no oscillator"
    least = _FROZEN * min(level_noise, phase_noise) / np.sqrt(tones)
    centres = [phase.mean(axis=1), change(csi.sum(axis=-1))[1], *phase.T]
    if np.median(np.abs(centres), axis=1).min() < min(least, 0.25 * _size(level.mean(axis=1))):
        return "each antenna's phase was 'cleaned' on its own (a line or an offset was taken off)"
    sizes = np.abs(csi[:2])
    norms = [change(np.linalg.norm(sizes, order, axis=-1))[0] for order in (1, 2, np.inf)]
    if np.median(np.abs(norms), axis=1).min() < min(least, 0.1 * _size(phase.mean(axis=1))):
        return "each antenna's amplitude was normalised on its own"
    return None


def _size(values: Array) -> float:
    return quantile(np.abs(values))
