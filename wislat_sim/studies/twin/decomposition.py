"""A few seconds of one link, split into the static channel, the walker's echo and the noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.preprocess.antennas import antenna_pairs
from wislat_sim.simulation.channel.diffuse import phasor

#: Time between two spectra.
HOP_S = 0.08
_WINDOW_S = 0.28
_HIGHEST_HZ = 64.0
_BIN_HZ = 2.0
#: The static channel is the mean over this long.
_STATIC_S = 0.3
#: A packet's symbol timing is sought among these.
_DELAYS_S = np.arange(-400e-9, 400e-9, 10e-9)
#: Noise is what is left by a difference of this order, which has this gain of power.
_ORDER = 4
_ORDER_GAIN = 70
_MOST_ANTENNAS = 3
_LEAST_PACKETS = 64


@dataclass(frozen=True, eq=False)
class Decomposition:
    """All powers are relative to the mean power of the static channel.

    Attributes:
        static: (antennas, subcarriers) complex, at `subcarrier_hz` (subcarriers,).
        spectra: (instants, frequencies, antennas, subcarriers) of the moving part, at
            `frequency_hz`; their power sums over frequencies to that of the moving part.
        floor: the power that `noise` and `jitter` add to each of their cells.
        noise: power that is new in each packet and on each subcarrier.
        jitter: power that is new in each packet, and common to a chain's subcarriers.
        rss_db: (packets,) smoothed signal strength, if it is known.
    """

    subcarrier_hz: Array
    static: Array
    frequency_hz: Array
    spectra: Array
    floor: float
    noise: float
    jitter: float
    rss_db: Array | None


def decompose(link: Link, start_s: float, length_s: float) -> Decomposition | None:
    """The static channel, echo and noise over a stretch of a link. None if packets are lacking.

    Args:
        link: one that names its subcarriers.
        start_s: when the stretch begins, on the link's clock.
        length_s: how long it lasts.
    """
    assert link.subcarrier_hz is not None
    part = slice(*np.searchsorted(link.time_s, [start_s, start_s + length_s]))
    if part.stop - part.start < _LEAST_PACKETS:
        return None
    csi, whole = _without_phase_jumps(Link(link.name, link.time_s[part], link.iq[part]))
    time_s = link.time_s[part][whole]
    if csi.shape[1] < 2 or len(time_s) < _LEAST_PACKETS:
        return None
    if np.diff(np.r_[start_s, time_s, start_s + length_s]).max() > _WINDOW_S:
        return None
    static, moving = _align(csi, link.subcarrier_hz)
    noise, jitter = _noise(static, moving)
    rate_hz = (len(time_s) - 1) / (time_s[-1] - time_s[0])
    frequency_hz, spectra = _spectra(time_s, moving, rate_hz)
    rss_db = None
    if link.rss_dbm is not None and np.ptp(link.rss_dbm):  # a constant one was never measured
        rss_db = uniform_filter1d(link.rss_dbm[part][whole].astype(float), round(0.2 * rate_hz))
    floor = (noise + jitter) * _BIN_HZ / rate_hz
    return Decomposition(
        link.subcarrier_hz, static, frequency_hz, spectra, floor, noise, jitter, rss_db
    )


def _without_phase_jumps(link: Link) -> tuple[Array, Array]:
    """CSI (packets, antennas, subcarriers) without phase jumps, and which packets those are."""
    pairs = antenna_pairs(link)
    usable = np.flatnonzero(pairs.present.mean(axis=0) > 0.8)[: _MOST_ANTENNAS - 1]
    antennas = np.r_[pairs.reference, pairs.others[usable]]
    whole = pairs.present[:, usable].all(axis=1)
    iq = np.ascontiguousarray(link.iq[whole][:, antennas], dtype=np.float32)
    csi = iq.view(np.complex64)[..., 0]
    csi[:, 1:] *= phasor(-np.pi / 2 * pairs.turns[whole][:, usable, None])
    return csi[:, np.argsort(antennas)], whole


def _align(csi: Array, subcarrier_hz: Array) -> tuple[Array, Array]:
    """Undo each packet's gain, phase and timing, which all antennas share.

    Returns:
        The static channel (antennas, subcarriers) with a mean power of 1, and what each packet
        adds to it (packets, antennas, subcarriers), less all that a gain or a timing could give.
    """
    turn = 2 * np.pi * subcarrier_hz
    steering = phasor(turn[:, None] * _DELAYS_S)
    static = csi[len(csi) // 2]
    for packets in (csi[::8], csi):
        match = (packets * static.conj()).sum(axis=1)
        beams = np.abs(match @ steering)
        best = beams[:, 1:-1].argmax(axis=1) + 1
        before, peak, after = np.take_along_axis(beams, best[:, None] + [-1, 0, 1], axis=1).T
        between = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9)
        delay_s = _DELAYS_S[best] + between.clip(-1, 1) * (_DELAYS_S[1] - _DELAYS_S[0])
        undo = phasor(delay_s[:, None] * turn)
        undo /= (match * undo).sum(axis=1, keepdims=True) + np.float32(1e-20)
        aligned = packets * undo[:, None]
        static = aligned.mean(axis=0)
        scale = 1 / np.sqrt(np.mean(np.abs(static) ** 2))
        static = static * scale
    slope = static * (turn / np.abs(turn).max()).astype(np.float32)
    basis = np.linalg.qr(np.stack([static.ravel(), slope.ravel()], axis=1))[0]
    rows = aligned.reshape(len(csi), -1) * scale
    return static, (rows - rows @ basis.conj() @ basis.T).reshape(csi.shape)


def _noise(static: Array, moving: Array) -> tuple[float, float]:
    """The power of the noise, and that along each chain's static channel, noise included."""
    antennas, subcarriers = static.shape
    fast = np.diff(moving, _ORDER, axis=0)
    chains = static / np.linalg.norm(static, axis=1, keepdims=True)
    along = (np.abs((fast * chains.conj()).sum(axis=2)) ** 2).sum(axis=1)
    across = (np.abs(fast) ** 2).sum(axis=(1, 2)) - along
    noise = np.median(across) / (antennas * (subcarriers - 1))
    jitter = np.median(along) / static.size
    return float(noise / _ORDER_GAIN), float(jitter / _ORDER_GAIN)


def _spectra(time_s: Array, moving: Array, rate_hz: float) -> tuple[Array, Array]:
    """Frequencies, and short-time spectra (instants, frequencies, antennas, subcarriers)."""
    packets = np.arange(len(time_s))
    nearest = np.interp(time_s[0] + packets / rate_hz, time_s, packets)
    even = moving[nearest.round().astype(int)].reshape(len(time_s), -1)
    parts = even.view(np.float32)
    parts -= uniform_filter1d(parts, round(_STATIC_S * rate_hz) | 1, axis=0)
    bins = min(_HIGHEST_HZ, 0.47 * rate_hz) // _BIN_HZ
    frequency_hz = np.arange(-bins, bins + 1) * _BIN_HZ
    size = round(_WINDOW_S * rate_hz)
    window = np.hanning(size + 2)[1:-1]
    window *= np.sqrt(_BIN_HZ / rate_hz / (window @ window))
    transform = phasor(-2 * np.pi * frequency_hz[:, None] * np.arange(size) / rate_hz)
    transform *= window.astype(np.float32)
    starts = np.arange(0, len(even) - size, HOP_S * rate_hz).astype(int)
    spectra = np.stack([transform @ even[start : start + size] for start in starts])
    return frequency_hz, spectra.reshape(*spectra.shape[:2], *moving.shape[1:])
