"""The walker's echo relative to the static channel, by antenna and by delay.

A ratio of antennas would mix their echoes and hide both delay and angle. Instead each packet x is
fitted to a template T of the static channel, with one gain g and one delay τ for all antennas:

    y = P (x · exp(j2π f τ) / g)           P projects out T, and f·T for what is left of the delay
    beam(a, L) = Σ_f y(a, f) · conj(T(a, f)) · exp(j2π f L / c)

The conjugate cancels each chain's own phase and cable, so nothing needs calibrating, and an echo
whose path is L longer than the static channel's peaks in the beam of that excess path.

P takes most of a lone antenna's echo. But an echo of relative size a and phase φ adds
a·cos(φ - 2πfL/c) to the log amplitude. So the level goes as cos φ and the slope across the band as
L·sin φ, and together they hold the Doppler's sign and L. The signal strength gives the level back.
"""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.filters import quantile, running_median
from wislat_sim.core.products import complex_product, real_form
from wislat_sim.preprocess.grid import on_grid, packet_shares_s, static_part
from wislat_sim.preprocess.template import aligned_packets, static_template, strongest_path

#: Excess paths at which beams aim. Multipath in the template smears an echo to negative ones too.
BEAMS_M = np.array([-12, -7, -3, 0, 2.5, 5, 8, 11, 14.5, 18.5, 23, 29, 38, 50])
PHASE_BEAMS_M = np.arange(-1, 21, 3.0)
#: A Gaussian taper of this deviation keeps the beams of a wide band from leaving gaps.
_TAPER_HZ = 25e6
#: The level, the slope and the curvature across the band.
MOMENTS = 3
#: A level this many median deviations off the median of so many packets is another kind of frame.
_STRAY_LEVEL = 4.0
_LEVEL_PACKETS = 31
#: This many times the slope is as strong as the level, for an excess path of 4 m at 20 MHz.
_SLOPE_GAIN = 2.5
#: Nepers per radian, which makes 1.5 dB of noise.
_DROWNING = 0.1
_NEPER_DB = 20 / np.log(10)


@dataclass(frozen=True, eq=False)
class EchoBeams:
    """One link's echo over a stretch of time.

    Attributes:
        beams: (cells, antennas, beams) on a grid of `GRID_HZ`; a copy of the static channel gives
            1.
        passed: (beams,) the share of each beam's power that P leaves.
        static: (beams,) the beams of the template itself, which show its multipath.
        phase_beams: (cells, antennas, phase beams) the same for the phases, against a flat
            template.
        phase_gram: (phase beams, antennas, antennas) what P leaves of an echo in those.
        moments: (cells, antennas, MOMENTS) the echo's level and its slope, which are real, and its
            curvature, on orthonormal polynomials across the band.
        fading: (5,) how unevenly the template's amplitude is spread; see `_fading`.
    """

    beams: Array
    passed: Array
    static: Array
    phase_beams: Array
    phase_gram: Array
    moments: Array
    fading: Array


class Beamformer:
    """Turns packets into beams, against the template of some packets of the same link.

    Args:
        csi: (packets, antennas, subcarriers) complex64, free of phase jumps between antennas.
        subcarrier_hz: (subcarriers,).
    """

    def __init__(self, csi: Array, subcarrier_hz: Array) -> None:
        offsets_hz = subcarrier_hz - subcarrier_hz.mean()
        template = static_template(csi, offsets_hz)
        removed = np.stack([template, template * offsets_hz / np.ptp(offsets_hz)], axis=-1)
        removed = np.linalg.qr(removed.reshape(-1, 2))[0]

        # Echoes are about as strong at every antenna, whatever the static channel's fading there.
        level = np.sqrt((np.abs(template) ** 2).mean(axis=1, keepdims=True))
        shapes = template / (level + 1e-12)
        signatures, gram = _signatures(shapes, offsets_hz, BEAMS_M, removed, (1, 1))
        # A packet's delay is one real number, so fitting it takes half of the second direction.
        flat = strongest_path(template, offsets_hz)
        for_phase = _signatures(flat, offsets_hz, PHASE_BEAMS_M, removed, (1, 0))[0]
        phase_gram = _signatures(flat, offsets_hz, PHASE_BEAMS_M, removed, (1, 1 - 0.5**0.5))[1]
        moments = np.einsum("ask,ac->asck", _polynomials(shapes, offsets_hz), np.eye(len(shapes)))
        moments = moments.reshape(shapes.size, len(shapes), MOMENTS)
        both = np.concatenate([signatures, for_phase, moments], axis=2).reshape(shapes.size, -1)

        self.template = template
        self._offsets_hz = offsets_hz
        self._weights = real_form(np.pad(both.conj(), ((0, 0), (0, 1))))
        self._passed = np.einsum("baa->b", gram).real / len(template)
        self._static = (np.abs(shapes) ** 2).mean(axis=0) @ _steering(offsets_hz, BEAMS_M).conj()
        self._phase_gram = phase_gram
        self._level = level[:, 0].astype(np.float32)
        self._fading = _fading(template, offsets_hz)

    def beams(self, csi: Array, rss_dbm: Array | None) -> tuple[Array, Array]:
        """Each packet's beams (packets, antennas · beams + 1), and its weight (packets,) up to 1.

        The last column is its level in nepers.

        Args:
            rss_dbm: (packets,) the signal strength. Without it, the CSI's own size stands in.
        """
        if not len(csi):
            return np.empty((0, self._weights.shape[1] // 2), np.complex64), np.empty(0, np.float32)
        aligned, trust = aligned_packets(csi, self.template, self._offsets_hz)
        values = complex_product(aligned.reshape(len(csi), -1), self._weights)
        if rss_dbm is None or (unknown := np.isnan(rss_dbm)).all():
            level = np.log(np.linalg.norm(csi.reshape(len(csi), -1), axis=1))
            # Gain control makes that size mislead. Several antennas do better without it, so it
            # is drowned in noise that the detector knows to ignore: the packet's random phase.
            level += (len(self.template) > 1) * _DROWNING * np.angle(csi[:, 0, 0])
        else:
            level = np.where(unknown, quantile(rss_dbm[~unknown]), rss_dbm) / _NEPER_DB
        values[:, -1] = _without_strays(level)
        return values, trust

    def echo(self, values: Array, trust: Array, time_s: Array, cells: int) -> EchoBeams:
        """The echo in what `beams` gave.

        Args:
            time_s: (packets,) from the first of `cells` grid points, and before the last.
        """
        share_s = trust * packet_shares_s(time_s)
        moving, mass = on_grid(values, np.ones((len(trust), 1), np.float32), time_s, share_s, cells)
        moving -= static_part(moving, mass)
        by_antenna = moving[:, :-1].reshape(cells, len(self.template), -1)
        beams, moments = by_antenna[..., : len(BEAMS_M)], by_antenna[..., -MOMENTS:].copy()
        phase_beams = by_antenna[..., len(BEAMS_M) : -MOMENTS]
        moments[..., :2].imag = 0
        moments[..., 0] += moving[:, -1:].real * self._level
        static = self._passed, self._static
        return EchoBeams(beams, *static, phase_beams, self._phase_gram, moments, self._fading)


def extract_echo(
    csi: Array, rss_dbm: Array | None, time_s: Array, subcarrier_hz: Array, cells: int
) -> EchoBeams:
    """The echo in a stretch of packets, against their own template; see `Beamformer`."""
    former = Beamformer(csi, subcarrier_hz)
    return former.echo(*former.beams(csi, rss_dbm), time_s, cells)


def lone_antenna_echo(csi: Array, rss_dbm: Array | None, subcarrier_hz: Array) -> Array:
    """(packets,) about 1 + a·exp(jφ), from one antenna's CSI (packets, 1, subcarriers)."""
    values = Beamformer(csi, subcarrier_hz).beams(csi, rss_dbm)[0].real
    slope = _SLOPE_GAIN * values[:, -MOMENTS]
    return np.asarray(1 + values[:, -1] - values[:, -1].mean() + 1j * slope, np.complex64)


def _without_strays(level: Array) -> Array:
    """Levels (packets,) with those that leap held to the usual swing."""
    usual = running_median(level, _LEVEL_PACKETS)
    swing = _STRAY_LEVEL * running_median(np.abs(level - usual), _LEVEL_PACKETS)
    swing += 1 / _NEPER_DB  # a strength in whole decibels may not swing at all
    return np.asarray(level.clip(usual - swing, usual + swing))


def _polynomials(shapes: Array, offsets_hz: Array) -> Array:
    """(antennas, subcarriers, MOMENTS) each shape times polynomials orthonormal under its power."""
    weight = _steering(offsets_hz, np.zeros(1)).real
    root = np.sqrt(weight) * (np.abs(shapes)[..., None] + 1e-6)
    powers = (offsets_hz / np.ptp(offsets_hz))[:, None] ** np.arange(MOMENTS)
    inverse = np.linalg.pinv(upper := np.linalg.qr(root * powers, mode="r"))
    signs = np.sign(np.einsum("akk->ak", upper))[:, None]
    return shapes[..., None] * weight * (powers @ inverse) * signs


def _fading(template: Array, offsets_hz: Array) -> Array:
    """(5,) from the level, the slope and the curvature of each antenna's log amplitude."""
    log_size = np.log(np.abs(template) + 0.02)
    across = 2 * offsets_hz / np.ptp(offsets_hz)
    basis = np.column_stack([across**0, across, 1.5 * across**2 - 0.5])  # Legendre's
    level, slope, curvature = moments = np.linalg.lstsq(basis, log_size.T)[0]
    rest = (log_size.T - basis @ moments).std(axis=0)
    shape = 3 * np.array([np.abs(slope).mean(), curvature.mean(), curvature.std()])
    return np.array([np.ptp(level), *shape, 5 * rest.mean()])


def _steering(offsets_hz: Array, paths_m: Array) -> Array:
    """(subcarriers, paths) a path's phase across the band, tapered to a sum of 1."""
    taper = np.exp(-0.5 * (offsets_hz / _TAPER_HZ) ** 2)
    turns = offsets_hz[:, None] * paths_m / LIGHT_SPEED_M_S
    return np.exp(-2j * np.pi * turns) * (taper / taper.sum())[:, None]


def _signatures(
    shapes: Array, offsets_hz: Array, paths_m: Array, removed: Array, shares: tuple[float, float]
) -> tuple[Array, Array]:
    """What an echo at each antenna and excess path looks like, less shares of two directions.

    Args:
        shapes: (antennas, subcarriers) an echo with no excess path.
        removed: (antennas · subcarriers, 2) orthonormal.

    Returns:
        The signatures (antennas · subcarriers, antennas, paths), and their inner products
        (paths, antennas, antennas), which are the identity if nothing is removed.
    """
    steering = _steering(offsets_hz, paths_m)
    whole = (shapes[..., None] * steering)[:, :, None] * np.eye(len(shapes))[:, None, :, None]
    whole = whole.reshape(shapes.size, -1)
    left = whole - (removed * shares) @ (removed.conj().T @ whole)
    left = left.reshape(shapes.size, len(shapes), -1)
    return left, left.T.conj() @ left.T.mT / np.sum(np.abs(steering[:, 0]) ** 2)
