"""The walker's echo relative to the static channel, by antenna and by delay.

A ratio of antennas would mix their echoes and hide both delay and angle. Instead each packet x is
fitted to a template T of the static channel, with one gain g and one delay τ for all antennas:

    y = P (x · exp(j2π f τ) / g)           P projects out T, and f·T for what is left of the delay
    beam(a, L) = Σ_f y(a, f) · conj(T(a, f)) · exp(j2π f L / c)

The conjugate cancels each chain's own phase and cable, so nothing needs calibrating, and an echo
whose path is L longer than the static channel's peaks in the beam of that excess path.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.ndimage import median_filter

from wislat_sim.data import LIGHT_SPEED_M_S, Array
from wislat_sim.geometry import phasor

GRID_HZ = 200
#: Excess paths at which beams aim. Multipath in the template smears an echo to negative ones too.
BEAMS_M = np.array([-12, -7, -3, 0, 2.5, 5, 8, 11, 14.5, 18.5, 23, 29, 38, 50])
#: A Gaussian taper of this deviation keeps the beams of a wide band from leaving gaps.
_TAPER_HZ = 25e6
#: Deviation of the Gaussian mean over time that is removed as static.
_STATIC_S = 0.15
#: A packet's timing is sought within this much of the template's.
_LARGEST_DELAY_S = 600e-9
_TEMPLATE_PACKETS = 400


@dataclass(frozen=True, eq=False)
class Echo:
    """One link's echo over a stretch of time.

    Attributes:
        beams: (cells, antennas, beams) on a grid of `GRID_HZ`; a copy of the static channel gives 1.
        filled: (cells,) about 1 where packets came, 0 in gaps.
        gram: (beams, antennas, antennas) inner products of the beams' signatures after P.
        static: (beams,) the beams of the template itself, which show its multipath.
    """

    beams: Array
    filled: Array
    gram: Array
    static: Array


def extract_echo(csi: Array, time_s: Array, subcarrier_hz: Array, cells: int) -> Echo:
    """The echo in a stretch of packets.

    Args:
        csi: (packets, antennas, subcarriers) complex64, free of phase jumps between antennas.
        time_s: (packets,) from the first of `cells` grid points, and before the last.
        subcarrier_hz: (subcarriers,).
    """
    offsets_hz = subcarrier_hz - subcarrier_hz.mean()
    template = _template(csi, offsets_hz)
    aligned, trust = _aligned(csi, template, offsets_hz)
    antennas, subcarriers = template.shape

    removed = np.stack([template, template * offsets_hz / np.ptp(offsets_hz)], axis=-1)
    removed = np.linalg.qr(removed.reshape(-1, 2))[0]
    taper = np.exp(-0.5 * (offsets_hz / _TAPER_HZ) ** 2)
    steering = np.exp(-2j * np.pi * offsets_hz[:, None] * BEAMS_M / LIGHT_SPEED_M_S)
    steering *= (taper / taper.sum())[:, None]
    # Echoes are about as strong at every antenna, whatever the static channel's fading there.
    shapes = template / (np.sqrt((np.abs(template) ** 2).mean(axis=1, keepdims=True)) + 1e-12)
    signatures = np.einsum("as,sb,ac->ascb", shapes, steering, np.eye(antennas))
    signatures = signatures.reshape(antennas * subcarriers, -1)
    signatures -= removed @ (removed.conj().T @ signatures)
    beams = aligned.reshape(len(csi), -1) @ signatures.conj().astype(np.complex64)

    by_beam = signatures.reshape(-1, antennas, len(BEAMS_M))
    gram = np.einsum("iab,icb->bac", by_beam.conj(), by_beam) * taper.sum() ** 2 / (taper @ taper)
    moving, filled = _moving_on_grid(beams, time_s, trust, cells)
    static = (np.abs(shapes) ** 2).mean(axis=0) @ steering.conj()
    return Echo(moving.reshape(cells, antennas, -1), filled, gram, static)


def _template(csi: Array, offsets_hz: Array) -> Array:
    """(antennas, subcarriers) the mean of a sample of aligned packets, with unit mean power."""
    sample = csi[:: max(len(csi) // _TEMPLATE_PACKETS, 1)]
    amplitude = np.abs(sample).reshape(len(sample), -1)
    amplitude /= np.linalg.norm(amplitude, axis=1, keepdims=True)
    template = sample[np.argmax(amplitude @ amplitude.mean(axis=0))]  # the most typical packet
    for _ in range(3):
        aligned, trust = _aligned(sample, template, offsets_hz)
        template = np.tensordot(trust, aligned, 1)
        template /= np.sqrt(np.mean(np.abs(template) ** 2))
    return np.asarray(template)


def _aligned(csi: Array, template: Array, offsets_hz: Array) -> tuple[Array, Array]:
    """Packets with their delay and gain undone, and their weights (packets,) from 0 to 1."""
    product = sum(csi[:, a] * template[a].conj() for a in range(len(template)))
    per_s = (2 * np.pi * offsets_hz).astype(np.float32)
    step_s = 0.25 / np.ptp(offsets_hz)
    reach = int(min(_LARGEST_DELAY_S, 0.5 / np.median(np.diff(offsets_hz))) / step_s)
    delays_s = step_s * np.arange(-reach, reach + 1)
    match = np.abs(product @ phasor(per_s[:, None] * delays_s))
    peak = match[:, 1:-1].argmax(axis=1)[:, None] + np.arange(3)
    before, at, after = np.take_along_axis(match, peak, axis=1).T
    between = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-12)
    delay_s = delays_s[peak[:, 1]] + step_s * between.clip(-1, 1)

    undo = phasor(delay_s.astype(np.float32)[:, None] * per_s)
    gain = (product * undo).sum(axis=1) / np.sum(np.abs(template) ** 2)
    aligned = csi * (undo * (gain.conj() / (np.abs(gain) ** 2 + 1e-20))[:, None])[:, None]
    # A packet that is far more unlike the template than its neighbours is damaged, or a stranger's.
    parts = (aligned - template).reshape(len(csi), -1).view(np.float32)
    misfit = np.einsum("pi,pi->p", parts, parts) + 1e-12
    usual = median_filter(misfit, 15, mode="mirror")
    return aligned, np.minimum(4 * usual / misfit, 1).astype(np.float32) ** 2


def _moving_on_grid(values: Array, time_s: Array, trust: Array, cells: int) -> tuple[Array, Array]:
    """Values (packets, streams) shared between cells, less their static part; and cells' mass."""
    interval_s = np.gradient(time_s)
    share = trust * np.minimum(interval_s, 3 * np.median(interval_s)) * GRID_HZ
    cell, late = np.divmod(time_s * GRID_HZ, 1)
    rows = np.r_[cell, cell + 1].astype(int)
    weights = np.r_[share * (1 - late), share * late].astype(np.float32)
    packets = np.tile(np.arange(len(time_s)), 2)
    spreading = sparse.csr_array((weights, (rows, packets)), shape=(cells, len(time_s)))
    grid = spreading @ values
    mass = spreading.sum(axis=1)

    size = fft.next_fast_len(cells + round(4 * _STATIC_S * GRID_HZ))
    smooth = np.exp(-2 * (np.pi * _STATIC_S * fft.fftfreq(size, 1 / GRID_HZ)) ** 2)
    both = fft.fft(np.column_stack([mass, grid]), size, axis=0)
    both = fft.ifft(both * smooth.astype(np.float32)[:, None], axis=0)[:cells]
    nearby = both[:, 0].real
    return grid - both[:, 1:] * (mass / np.maximum(nearby, 1e-3))[:, None], nearby
