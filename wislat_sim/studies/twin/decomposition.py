"""A few seconds of one link, split into the static channel, the walker's echo and the noise.

All powers are relative to the mean power of the static channel.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import phasor
from wislat_sim.preprocess.antennas import antenna_pairs
from wislat_sim.preprocess.template import aligned_packets, static_template

#: The time between two spectra, the length of each one's window, and the width of a bin.
HOP_S, WINDOW_S, BIN_HZ = 0.08, 0.28, 2.0
_HIGHEST_HZ = 64.0
#: The static channel is the mean over this long.
_STATIC_S = 0.3
#: Noise is what is left by a difference of this order, which has this gain of power.
_ORDER = 4
_ORDER_GAIN = 70
_MOST_ANTENNAS = 3


def without_phase_jumps(link: Link) -> tuple[Array, Array]:
    """CSI (packets, antennas, subcarriers) without phase jumps, and which packets those are."""
    pairs = antenna_pairs(link)
    usable = np.flatnonzero(pairs.present.mean(axis=0) > 0.8)[: _MOST_ANTENNAS - 1]
    antennas = np.r_[pairs.reference, pairs.others[usable]]
    whole = np.flatnonzero(pairs.present[:, usable].all(axis=1))
    iq = np.ascontiguousarray(link.iq[whole][:, antennas], dtype=np.float32)
    csi = iq.view(np.complex64)[..., 0]
    csi[:, 1:] *= phasor(-np.pi / 2 * pairs.turns[whole][:, usable, None])
    return csi[:, np.argsort(antennas)], whole


def static_and_moving(csi: Array, subcarrier_hz: Array) -> tuple[Array, Array]:
    """The static channel (antennas, subcarriers), and what each packet adds to it.

    The second is shaped as the CSI, and lacks all that a packet's gain or timing could give.
    """
    static = static_template(csi, subcarrier_hz)
    rows = aligned_packets(csi, static, subcarrier_hz)[0].reshape(len(csi), -1)
    slope = static * (subcarrier_hz / np.abs(subcarrier_hz).max()).astype(np.float32)
    basis = np.linalg.qr(np.stack([static.ravel(), slope.ravel()], axis=1))[0]
    return static, (rows - rows @ basis.conj() @ basis.T).reshape(csi.shape)


def noise_powers(static: Array, moving: Array) -> tuple[float, float]:
    """The power of the noise, and that along each chain's static channel, noise included."""
    antennas, subcarriers = static.shape
    fast = np.diff(moving, _ORDER, axis=0)
    chains = static / np.linalg.norm(static, axis=1, keepdims=True)
    along = (np.abs((fast * chains.conj()).sum(axis=2)) ** 2).sum(axis=1)
    across = (np.abs(fast) ** 2).sum(axis=(1, 2)) - along
    noise = np.median(across) / (antennas * (subcarriers - 1))
    jitter = np.median(along) / static.size
    return float(noise / _ORDER_GAIN), float(jitter / _ORDER_GAIN)


def moving_spectra(time_s: Array, moving: Array, rate_hz: float) -> tuple[Array, Array]:
    """Frequencies, and short-time spectra (instants, frequencies, antennas, subcarriers).

    Their power sums over frequencies to that of the moving part.
    """
    packets = np.arange(len(time_s))
    nearest = np.interp(time_s[0] + packets / rate_hz, time_s, packets)
    even = moving[nearest.round().astype(int)].reshape(len(time_s), -1)
    parts = even.view(np.float32)
    parts -= uniform_filter1d(parts, round(_STATIC_S * rate_hz) | 1, axis=0)
    bins = min(_HIGHEST_HZ, 0.47 * rate_hz) // BIN_HZ
    frequency_hz = np.arange(-bins, bins + 1) * BIN_HZ
    size = round(WINDOW_S * rate_hz)
    window = np.hanning(size + 2)[1:-1]
    window *= np.sqrt(BIN_HZ / rate_hz / (window @ window))
    transform = phasor(-2 * np.pi * frequency_hz[:, None] * np.arange(size) / rate_hz)
    transform *= window.astype(np.float32)
    starts = np.arange(0, len(even) - size, HOP_S * rate_hz).astype(int)
    spectra = np.stack([transform @ even[start : start + size] for start in starts])
    return frequency_hz, spectra.reshape(*spectra.shape[:2], *moving.shape[1:])
