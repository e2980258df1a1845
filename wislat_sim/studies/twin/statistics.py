"""Statistics of a link's CSI. Each is positive, so that two of them compare by their ratio.

A stretch is split into the static channel, the walker's echo and the noise. All powers are relative
to the mean power of the static channel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import phasor
from wislat_sim.preprocess.antennas import antenna_pairs
from wislat_sim.preprocess.template import aligned_packets, static_template

#: Statistics are taken over stretches of walking this long, recorded or simulated.
STRETCH_S = 2.5
_LEAST_PACKETS = 64
#: The time between two spectra, the length of each one's window, and the width of a bin.
_HOP_S, _WINDOW_S, _BIN_HZ = 0.08, 0.28, 2.0
_HIGHEST_HZ = 64.0
#: The static channel is the mean over this long.
_STATIC_S = 0.3
#: Noise is what is left by a difference of this order, which has this gain of power.
_ORDER = 4
_ORDER_GAIN = 70
_MOST_ANTENNAS = 3
#: Power this near the peak is the torso's own echo; beyond `_SKIRT_HZ` it is limbs and walls.
_CORE_HZ = 5.0
_SKIRT_HZ = 15.0
#: Below this Doppler the sign means little.
_SIGNED_HZ = 8.0
#: No share is taken as smaller, in percent, so that logarithms stay finite.
_LEAST = 0.1

#: A receiver's number, and the statistics of one stretch of its log.
Sample = tuple[int, Mapping[str, float]]


@dataclass(frozen=True)
class Statistic:
    """The geometric mean, over stretches and receivers, of one of a link's values.

    Attributes:
        tolerance: the relative misfit that costs 1; it is wide where one room differs much from
            another of the same kind. None: held out of the fit.
        links: a receiver beside the AP hears another channel than those apart from it.
    """

    source: str
    label: str
    tolerance: float | None = None
    links: Literal["all", "apart", "beside"] = "all"

    @property
    def name(self) -> str:
        return f"{self.source}_beside_ap" if self.links == "beside" else self.source


SIGNALS = (
    Statistic("noise", "Noise over static power (%)", 0.1, "apart"),
    Statistic("chain_jitter", "Noise common to a chain's subcarriers (%)", 0.15, "apart"),
    Statistic("echo", "Echo over static power (%)", 0.1, "apart"),
    Statistic("echo", "Echo over static power, beside the AP (%)", 0.15, "beside"),
    Statistic("band_edge", "Static power, middle of the band over its edges", 0.1),
    Statistic("selectivity", "Static channel's ripple across the band (dB)", 0.3, "apart"),
    Statistic("selectivity", "Static channel's ripple, beside the AP (dB)", 0.4, "beside"),
    Statistic("antenna_levels", "Spread of the antennas' levels (dB)", 0.4),
    Statistic("strength_swing", "Swing of the signal strength (dB)", 0.25, "apart"),
    Statistic("delay_spread", "Echo's decorrelation over 1/4 of the band (%)", 0.08),
    Statistic("antenna_spread", "Echo's decorrelation between antennas (%)", 0.08),
    Statistic("off_peak", "Echo's power over 5 Hz from its peak (%)", 0.05),
    Statistic("opposite", "Echo's power with the opposite sign (%)", 0.08),
    Statistic("step_swing", "Swing of the peak within a step (%)", 0.1),
    Statistic("doppler", "Doppler of the peak (Hz)"),
    Statistic("width", "Spectral width (Hz)"),
    Statistic("skirts", "Echo's power over 15 Hz from its peak (%)"),
    Statistic("wide_delay_spread", "Echo's decorrelation over 2/3 of the band (%)"),
    Statistic("echo_fading", "Fading of the echo (dB)"),
    Statistic("noise", "Noise over static power, beside the AP (%)", None, "beside"),
)
TIMING = (
    Statistic("packet_jitter", "Packet jitter (µs)", 0.05),
    Statistic("late_packets", "Intervals over 0.2 ms off (%)", 0.1),
    Statistic("packet_loss", "Packet loss (%)", 0.1),
)


def summarise(
    samples: Sequence[Sample], statistics: Sequence[Statistic], beside: Sequence[int] = ()
) -> dict[Statistic, float]:
    """Each statistic that the samples show. `beside` numbers the receivers by the AP."""
    found = {}
    for statistic in statistics:
        logarithms: dict[int, list[float]] = {}
        for receiver, values in samples:
            place = "beside" if receiver in beside else "apart"
            if statistic.source in values and statistic.links in ("all", place):
                logarithms.setdefault(receiver, []).append(np.log(values[statistic.source]))
        if logarithms:
            found[statistic] = float(np.exp(np.mean([*map(np.mean, logarithms.values())])))
    return found


def link_statistics(link: Link, start_s: float = 0.0) -> dict[str, float]:
    """The values of `SIGNALS` in the stretch that begins then; none if it lacks packets."""
    assert link.subcarrier_hz is not None
    part = slice(*np.searchsorted(link.time_s, [start_s, start_s + STRETCH_S]))
    if part.stop - part.start < _LEAST_PACKETS:
        return {}
    csi, whole = _without_phase_jumps(Link("", link.time_s[part], link.iq[part]))
    time_s = link.time_s[part][whole]
    gap_s = np.diff(np.r_[start_s, time_s, start_s + STRETCH_S]).max()
    if csi.shape[1] < 2 or len(time_s) < _LEAST_PACKETS or gap_s > _WINDOW_S:
        return {}
    rate_hz = (len(time_s) - 1) / (time_s[-1] - time_s[0])
    static, moving = _static_and_moving(csi, link.subcarrier_hz)
    noise, jitter = _noise_powers(static, moving)
    frequency_hz, spectra = _moving_spectra(time_s, moving, rate_hz)
    floor = (noise + jitter) * _BIN_HZ / rate_hz
    cells = spectra.real**2 + spectra.imag**2
    power = np.maximum(cells.mean(axis=(2, 3)) - floor, 1e-3 * floor + 1e-15)
    level = power.sum(axis=1)
    found = {
        "antennas": len(static),
        "noise": 100 * noise + 1e-6,
        "chain_jitter": 100 * jitter + 1e-6,
        "echo": 100 * np.median(level),
        "echo_fading": np.std(10 * np.log10(level)) + 0.01,
        **_static(static, link.subcarrier_hz),
        **_doppler(frequency_hz, power),
        **_coherence(spectra, cells, power, floor),
    }
    if link.rss_dbm is not None and np.ptp(link.rss_dbm):  # a constant one was never measured
        rss_db = uniform_filter1d(link.rss_dbm[part][whole].astype(float), round(0.2 * rate_hz))
        found["strength_swing"] = np.ptp(rss_db) + 0.1
    return {key: float(value) for key, value in found.items()}


def _without_phase_jumps(link: Link) -> tuple[Array, Array]:
    """CSI (packets, antennas, subcarriers) without phase jumps, and which packets those are."""
    pairs = antenna_pairs(link)
    usable = np.flatnonzero(pairs.present.mean(axis=0) > 0.8)[: _MOST_ANTENNAS - 1]
    antennas = np.r_[pairs.reference, pairs.others[usable]]
    whole = np.flatnonzero(pairs.present[:, usable].all(axis=1))
    iq = np.ascontiguousarray(link.iq[whole][:, antennas], dtype=np.float32)
    csi = iq.view(np.complex64)[..., 0]
    csi[:, 1:] *= phasor(-np.pi / 2 * pairs.turns[whole][:, usable, None])
    return csi[:, np.argsort(antennas)], whole


def _static_and_moving(csi: Array, subcarrier_hz: Array) -> tuple[Array, Array]:
    """The static channel (antennas, subcarriers), and what each packet adds to it.

    The second is shaped as the CSI, and lacks all that a packet's gain or timing could give.
    """
    static = static_template(csi, subcarrier_hz)
    rows = aligned_packets(csi, static, subcarrier_hz)[0].reshape(len(csi), -1)
    slope = static * (subcarrier_hz / np.abs(subcarrier_hz).max()).astype(np.float32)
    basis = np.linalg.qr(np.stack([static.ravel(), slope.ravel()], axis=1))[0]
    return static, (rows - rows @ basis.conj() @ basis.T).reshape(csi.shape)


def _noise_powers(static: Array, moving: Array) -> tuple[float, float]:
    """The power of the noise, and that along each chain's static channel, noise included."""
    antennas, subcarriers = static.shape
    fast = np.diff(moving, _ORDER, axis=0)
    chains = static / np.linalg.norm(static, axis=1, keepdims=True)
    along = (np.abs((fast * chains.conj()).sum(axis=2)) ** 2).sum(axis=1)
    across = (np.abs(fast) ** 2).sum(axis=(1, 2)) - along
    noise = np.median(across) / (antennas * (subcarriers - 1))
    jitter = np.median(along) / static.size
    return float(noise / _ORDER_GAIN), float(jitter / _ORDER_GAIN)


def _moving_spectra(time_s: Array, moving: Array, rate_hz: float) -> tuple[Array, Array]:
    """Frequencies, and short-time spectra (instants, frequencies, antennas, subcarriers).

    Their power sums over frequencies to that of the moving part.
    """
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
    starts = np.arange(0, len(even) - size, _HOP_S * rate_hz).astype(int)
    spectra = np.stack([transform @ even[start : start + size] for start in starts])
    return frequency_hz, spectra.reshape(*spectra.shape[:2], *moving.shape[1:])


def _static(static: Array, subcarrier_hz: Array) -> dict[str, float]:
    """How the static channel (antennas, subcarriers) differs along each of its axes."""
    power = np.abs(static) ** 2 + 1e-6
    level_db = 10 * np.log10(power)
    shape_db = level_db - level_db.mean(axis=1, keepdims=True)
    outward = np.abs(subcarrier_hz) / np.abs(subcarrier_hz).max()
    inner = outward <= np.median(outward)
    edge_db = shape_db[:, inner].mean() - shape_db[:, outward > 0.9].mean()
    return {
        "band_edge": 10 ** (edge_db / 10),
        # What all antennas share may be the sender's filter, so it is left out.
        "selectivity": np.std(shape_db - shape_db.mean(axis=0)) + 0.01,
        "antenna_levels": np.std(10 * np.log10(power.mean(axis=1))) + 0.1,
    }


def _doppler(frequency_hz: Array, power: Array) -> dict[str, float]:
    """The shape of the spectra `power` (instants, frequencies), and how their peak moves."""
    share = power / power.sum(axis=1, keepdims=True)
    peak_hz = frequency_hz[gaussian_filter1d(power, 1.0, axis=1).argmax(axis=1)]
    core = share * (np.abs(frequency_hz - peak_hz[:, None]) <= _CORE_HZ)
    peak_hz = core @ frequency_hz / core.sum(axis=1)
    off_hz = np.abs(frequency_hz - peak_hz[:, None])
    found = {
        "doppler": np.abs(peak_hz).mean() + 0.1,
        "width": (share * off_hz).sum(axis=1).mean(),
        "off_peak": 100 * (1 - core.sum(axis=1).mean()) + _LEAST,
        "skirts": 100 * (share * (off_hz > _SKIRT_HZ)).sum(axis=1).mean() + _LEAST,
    }
    signed = np.abs(peak_hz) > _SIGNED_HZ
    if signed.sum() * _HOP_S > 0.5:
        opposite = frequency_hz * np.sign(peak_hz[:, None]) < 0
        # Over a step the peak swings about its course; a jump to another path is not that.
        swing_hz = np.abs(peak_hz - gaussian_filter1d(peak_hz, 0.2 / _HOP_S, mode="nearest"))
        found["opposite"] = 100 * (share * opposite).sum(axis=1)[signed].mean() + _LEAST
        found["step_swing"] = 100 * np.median(swing_hz[signed] / np.abs(peak_hz[signed])) + _LEAST
    return found


def _coherence(spectra: Array, cells: Array, power: Array, floor: float) -> dict[str, float]:
    """How much the echo differs between subcarriers and between antennas, in percent.

    Only cells that stand clear of the noise count, and the noise's power is taken from them.

    Args:
        spectra, cells: (instants, frequencies, antennas, subcarriers) the echo, and its power.
        power: (instants, frequencies) its mean, less the noise's `floor` in a cell.
    """
    instants, _, antennas, subcarriers = cells.shape
    clear = (power > floor).astype(np.float32)
    clear[np.arange(instants), power.argmax(axis=1)] = 1
    spectra = spectra * clear[:, :, None, None]
    net = np.einsum("tf,tfas->tas", clear, cells) - floor * clear.sum(axis=1)[:, None, None]
    net = np.maximum(net, 0.1 * floor + 1e-15)

    def lost(product: Array, first: Array, second: Array) -> float:
        return float(max(100 * (1 - np.mean(np.abs(product) / np.sqrt(first * second))), _LEAST))

    def across_band(lag: int) -> float:
        product = np.einsum("tfas,tfas->ta", spectra[..., lag:], spectra[..., :-lag].conj())
        return lost(product, net[..., lag:].sum(axis=2), net[..., :-lag].sum(axis=2))

    first, second = np.triu_indices(antennas, 1)
    pairs = np.einsum("tfas,tfas->ta", spectra[:, :, first], spectra[:, :, second].conj())
    by_antenna = net.sum(axis=2)
    return {
        "delay_spread": across_band(max(subcarriers // 4, 1)),
        "wide_delay_spread": across_band(2 * subcarriers // 3),
        "antenna_spread": lost(pairs, by_antenna[:, first], by_antenna[:, second]),
    }


def timing_statistics(time_s: Array) -> dict[str, float]:
    """How evenly packets came at these times (packets,), leaving out long gaps."""
    interval_s = np.diff(time_s)
    usual_s = np.median(interval_s)
    interval_s = interval_s[interval_s < max(0.2, 5 * usual_s)]
    slots = np.round(interval_s / usual_s)
    off_us = 1e6 * np.abs(interval_s - slots * usual_s)
    due = interval_s.sum() / usual_s
    return {
        # Clocks count whole microseconds, which a median would stick to.
        "packet_jitter": float(np.sort(off_us)[: 3 * len(off_us) // 4 + 1].mean() + 0.5),
        "late_packets": float(100 * np.mean(off_us > 200) + _LEAST),
        "packet_loss": float(100 * max(slots.sum() - len(slots), 0) / due + _LEAST),
    }
