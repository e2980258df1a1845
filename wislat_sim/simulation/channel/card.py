"""What a card makes of a channel: its errors, its gain control, and its records.

Every card's records are kept in the form of an Intel 5300's.
"""

import math

import numpy as np

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.geometry import phasor
from wislat_sim.radios.intel5300.log import HEADER, UNKNOWN_NOISE, WIDE_FLAG
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.scenario.cards import CARDS
from wislat_sim.simulation.scenario.schema import Impairments

_SENT_DBM = 0.0
#: `snr_db` is that of two dipoles this far apart in free space. All receivers have the same noise.
_REFERENCE_M = 3.0
#: The gain control holds the strongest antenna's RSSI near this value.
_RSSI_DB = 40
#: The card reports signal strength as RSSI - this - the gain.
_RSSI_OFFSET_DB = 44
_HT_RATE = 0x101
#: 802.11g frames have this rate, and read so much stronger.
_LEGACY_RATE = 0x00D
_LEGACY_GAIN_DB = (1.5, 5.0)
_CABLE_SPEED_M_S = 0.7 * LIGHT_SPEED_M_S
#: A chain's ripple is a sum of cosines with up to this many half periods across the band.
_RIPPLES = 4
_QUARTER_TURNS = np.array([1, 1j, -1, -1j], dtype=np.complex64)


def chain_responses(
    impairments: Impairments,
    antennas: int,
    offsets_hz: Array,
    edge_hz: float,
    rng: np.random.Generator,
) -> Array:
    """(antennas, subcarriers) each chain's cable, ripple and band edges, with gain about 1."""
    delay_s = rng.uniform(0, impairments.cable_spread_m, (antennas, 1)) / _CABLE_SPEED_M_S
    across = offsets_hz / edge_hz  # -1 to 1
    cosines = np.cos(np.pi * np.arange(1, _RIPPLES + 1)[:, None] * (across + 1) / 2)
    weights = rng.standard_normal((antennas, _RIPPLES, 2)) @ [1, 1j] * np.sqrt(2 / _RIPPLES)
    # The channel filter bends the phase where it takes amplitude.
    edges = across**4 + 1j * across**3
    response_db = impairments.band_ripple_db * weights @ cosines - impairments.band_edge_db * edges
    return 10 ** (response_db / 20) * np.exp(-2j * np.pi * delay_s * offsets_hz)


def _noise(sd: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """An even number of normal values, by Box and Muller: several times as fast as NumPy's own."""
    noise = np.empty((2, math.prod(shape) // 2), np.float32)
    first, second = rng.bit_generator.random_raw(noise.shape[1]).view(np.int32).reshape(2, -1)
    even = np.abs(first.astype(np.float32) + 0.5) * 2.0**-31
    radius = np.sqrt(np.log(even) * np.float32(-2 * sd * sd))
    angle_rad = second.astype(np.float32) * (np.pi * 2.0**-31)
    np.multiply(np.cos(angle_rad), radius, out=noise[0])
    np.multiply(np.sin(angle_rad), radius, out=noise[1])
    return noise.reshape(shape)


class Card:
    """One receiver. It keeps its oscillator's phase from one stretch of packets to the next."""

    def __init__(self, name: str, channel: Channel, rng: np.random.Generator) -> None:
        radio = channel.scene.scenario.radio
        self.model = CARDS[name]
        self.subcarrier_hz = radio.reported_hz(name)
        self._impairments = impairments = channel.scene.scenario.impairments
        self._offsets_hz = self.subcarrier_hz.astype(np.float32)
        antennas = min(channel.static.shape[1], self.model.antennas)
        tones = np.searchsorted(channel.offsets_hz, self.subcarrier_hz)
        self._heard = np.s_[:, :antennas, tones if len(tones) < len(channel.offsets_hz) else ...]
        gain_db = impairments.antenna_gain_spread_db * rng.standard_normal(antennas)
        gain = 10 ** (gain_db / 20) * np.exp(2j * np.pi * rng.random(antennas))
        edge_hz = self.subcarrier_hz[-1] if name == "esp32" else radio.band_edge_hz
        chains = rng.spawn(1)[0]
        responses = chain_responses(impairments, antennas, self.subcarrier_hz, edge_hz, chains)
        self._legacy_gain_db = chains.uniform(*_LEGACY_GAIN_DB)
        self._response = (gain[:, None] * responses).astype(np.complex64)
        self._offset_hz = impairments.frequency_offset_hz * rng.uniform(-1, 1)
        reference = 1.5 * channel.wavelength_m / (4 * np.pi * _REFERENCE_M)
        self._noise_sd = reference / np.sqrt(2) * 10 ** (-impairments.snr_db / 20)
        self._phase_rad = self._last_s = 0.0
        self._turns = np.zeros(antennas, dtype=int)

    def receive(
        self, channel: Array, time_s: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A stretch of packets as the card reports them.

        Args:
            channel: (packets, antennas, subcarriers) at `time_s` (packets,).

        Returns:
            Headers less their timestamps, and CSI (packets, antennas, subcarriers, 2).
        """
        impairments = self._impairments
        model, packets = self.model, len(time_s)
        csi = channel[self._heard] * self._oscillator(time_s, rng)[:, None]
        csi *= self._response
        csi *= self._chain_gains(csi.shape[:2], rng)[:, :, None]
        if model.tilt_jitter_db:
            tilt = (
                np.float32(model.tilt_jitter_db / 8.686) * self._offsets_hz / self._offsets_hz[-1]
            )
            csi *= 1 + tilt * rng.standard_normal((packets, 1, 1), dtype=np.float32)
        iq = np.ascontiguousarray(csi).view(np.float32).reshape(*csi.shape, 2)
        iq += _noise(self._noise_sd, iq.shape, rng)

        level_db = 10 * np.log10(np.einsum("pasc,pasc->pa", iq, iq) / iq.shape[2] + 1e-30)
        jitter_db = np.hypot(impairments.gain_jitter_db, model.gain_jitter_db)
        jitter_db *= rng.standard_normal(packets)
        gain_db = np.round(jitter_db - level_db.max(axis=1))
        iq *= (model.csi_rms * 10 ** (gain_db / 20)).astype(np.float32)[:, None, None, None]
        if impairments.quantise:
            np.clip(np.round(iq, out=iq), -(largest := 2 ** (model.bits - 1)), largest - 1, out=iq)
        if noise_db := np.hypot(impairments.rss_noise_db, model.rss_noise_db):
            level_db += noise_db * rng.standard_normal((packets, 1))
        legacy = np.zeros(packets, dtype=bool)
        if impairments.other_frames:
            legacy = rng.random(packets) < impairments.other_frames
        header = self._headers(level_db + self._legacy_gain_db * legacy[:, None], gain_db)
        header["rate_flags"][legacy] ^= _HT_RATE ^ _LEGACY_RATE
        return header, iq

    def _oscillator(self, time_s: Array, rng: np.random.Generator) -> Array:
        """(packets, subcarriers) the phase that all antennas share: offset, noise and timing."""
        impairments = self._impairments
        interval_s = np.diff(time_s, prepend=self._last_s)
        step_rad = np.sqrt(2 * np.pi * impairments.phase_noise_linewidth_hz * interval_s)
        drift_rad = self._phase_rad + np.cumsum(step_rad * rng.standard_normal(len(time_s)))
        self._phase_rad = drift_rad[-1]
        self._last_s = time_s[-1]
        common_rad = (drift_rad + 2 * np.pi * self._offset_hz * time_s) % (2 * np.pi)
        delay_s = rng.normal(0, 1e-9 * impairments.timing_offset_ns, (len(time_s), 1))
        slope_rad = np.float32(-2 * np.pi * delay_s) * self._offsets_hz
        return phasor(slope_rad + np.float32(common_rad[:, None]))

    def _chain_gains(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """(packets, antennas) what changes by chain from packet to packet: jumps and jitter."""
        jumping = rng.random((shape[0], 1)) < self._impairments.phase_jump_share
        turns = self._turns + np.cumsum(jumping * rng.integers(4, size=shape), axis=0)
        self._turns = turns[-1]
        gains = _QUARTER_TURNS[turns % 4]
        if self._impairments.chain_jitter_db:
            jitter_db = self._impairments.chain_jitter_db * rng.standard_normal((*shape, 2))
            gains *= np.exp(np.log(10) / 20 * jitter_db.view(complex)[..., 0])
        return np.asarray(gains)

    def _headers(self, level_db: Array, gain_db: Array) -> Array:
        packets, antennas = level_db.shape
        agc_db = np.clip(gain_db + _RSSI_DB - _RSSI_OFFSET_DB - _SENT_DBM, 0, 255)
        rssi = np.clip(np.round(level_db + _SENT_DBM + _RSSI_OFFSET_DB + agc_db[:, None]), 1, 255)
        order = np.arange(antennas)
        if self._impairments.antenna_order_changes:
            order = np.argsort(-rssi, axis=1, kind="stable")
        header = np.zeros(packets, dtype=HEADER)
        header["agc_db"] = agc_db
        header["rssi"][:, :antennas] = rssi
        header["antenna_order"] = (order << 2 * np.arange(antennas)).sum(axis=-1)
        header["chains"] = antennas
        header["streams"] = 1
        header["noise_dbm"] = UNKNOWN_NOISE
        header["payload_bytes"] = 60 * antennas + 12
        header["rate_flags"] = _HT_RATE | (WIDE_FLAG if self._offsets_hz[-1] > 10e6 else 0)
        return header
