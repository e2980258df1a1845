"""Whether CSI is what an antenna received: not noise alone, and not stripped by another tool."""

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening, uniform_filter1d

from wislat_sim.data import Array, Link
from wislat_sim.doppler.antennas import Pairs

#: With fewer subcarriers, noise cannot be told from a channel.
_FEWEST_TONES = 8
#: Antennas are tested this often, and a test is averaged over this many.
_TESTS_HZ = 25
_AVERAGED = 13
#: A channel is at least this many times as coherent as noise, down to about -3 dB.
_COHERENT = 2.5
_BLOCK = 4096
_SAMPLE = 600
#: Packets this far apart differ by the walker's echo.
_APART_S = 0.25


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
        noisy = binary_opening(found.max(axis=1) < _COHERENT, np.ones(_TESTS_HZ))
        if noisy.any():
            noisy = binary_dilation(noisy, iterations=2)
            dead[packets, antenna] = noisy[
                np.minimum(np.arange(len(packets)) // stride, len(noisy) - 1)
            ]
    return dead


def _coherence(first: Array, second: Array) -> Array:
    """(packets, 2) across tones and between two packets (packets, tones, 2); noise gives 1."""
    csi = _complex(np.stack([first, second]))
    # A product of neighbouring tones is free of the packet's phase and, but for a factor, timing.
    slopes = np.sign(csi[..., 1:] * csi[..., :-1].conj())
    sums = np.stack([slopes[0].sum(axis=1), (slopes[0] * slopes[1].conj()).sum(axis=1)], axis=1)
    return np.asarray(np.abs(sums) ** 2 / np.maximum(np.count_nonzero(slopes[0], 1), 1)[:, None])


def stripped(link: Link, pairs: Pairs) -> str | None:
    """What another tool has taken from the CSI, if it has.

    An echo, like noise, changes the ratio of two antennas as much in phase as in level. A part of
    the phase that stands still while the level moves was therefore removed, and the reverse.
    """
    packets = np.flatnonzero(pairs.present[:, 0])
    lag = max(round(_APART_S * link.rate_hz), 1)
    if len(packets) < lag + 20:
        return None
    at = np.linspace(0, len(packets) - lag - 1, _SAMPLE).astype(int)
    csi = _complex(link.iq[packets[np.stack([at, at + lag])]])
    own, reference = csi[:, :, pairs.others[0]], csi[:, :, pairs.reference]
    filled = (own != 0) & (reference != 0)
    tones = filled.mean(axis=(0, 1)) > 0.9
    ratio = np.where(filled, own, 1)[..., tones] / np.where(filled, reference, 1)[..., tones]
    if not tones.any():
        return None
    change = np.log(ratio[1] / ratio[0])
    level, phase = (np.median(np.abs(part), axis=0) for part in (change.real, change.imag))
    if np.median(level) < 0.05 * np.median(phase) > 1e-4:
        return "its amplitudes were removed"
    shape = change.real - change.real.mean(axis=1, keepdims=True)  # free of the chains' gains
    if np.median(phase) < 0.05 * np.median(np.abs(shape)) > 1e-4:
        return "it has amplitudes but no phase"
    mean_level, mean_phase = (np.median(np.abs(p.mean(axis=1))) for p in (change.real, change.imag))
    of_noise = np.median(change.imag.std(axis=1)) / np.sqrt(tones.sum())
    centred = mean_phase < min(0.25 * mean_level, 0.5 * of_noise)
    anchored = (phase < 0.1 * np.minimum(level, np.median(phase))).any()
    if tones.sum() >= _FEWEST_TONES and np.median(phase) > 1e-3 and (centred or anchored):
        return "each antenna's phase was 'cleaned' on its own (a line or an offset was taken off)"
    return None


def _complex(iq: Array) -> Array:
    return np.ascontiguousarray(iq, dtype=np.float32).view(np.complex64)[..., 0]
