"""What an Intel 5300 makes of a channel: its errors, its gain control and its records."""

import numpy as np

from wislat_sim.channel.propagation import Channel
from wislat_sim.data import Array
from wislat_sim.intel5300.log import HEADER, UNKNOWN_NOISE, WIDE_FLAG
from wislat_sim.scenario.schema import Impairments

_SENT_DBM = 0.0
#: `snr_db` is that of two dipoles this far apart in free space. Every receiver has the same noise.
_REFERENCE_M = 3.0
#: The gain control holds the strongest antenna's CSI near this RMS, and its RSSI near this value.
_CSI_RMS, _RSSI_DB = 28.0, 40
_HT_RATE = 0x101


class Card:
    """One receiver. It keeps its oscillator's phase from one stretch of packets to the next."""

    def __init__(
        self, impairments: Impairments, channel: Channel, rng: np.random.Generator
    ) -> None:
        self._impairments, self._offsets_hz = impairments, channel.offsets_hz.astype(np.float32)
        antennas = channel.static.shape[1]
        gain_db = impairments.antenna_gain_spread_db * rng.standard_normal(antennas)
        self._gain = (10 ** (gain_db / 20) * np.exp(2j * np.pi * rng.random(antennas))).astype(
            np.complex64
        )
        self._offset_hz = impairments.frequency_offset_hz * rng.uniform(-1, 1)
        reference = 1.5 * channel.wavelength_m / (4 * np.pi * _REFERENCE_M)
        self._noise = np.float32(reference / np.sqrt(2) * 10 ** (-impairments.snr_db / 20))
        self._phase_rad = self._last_s = 0.0
        self._turns = np.zeros(antennas, dtype=int)

    def receive(
        self, channel: Array, time_s: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Headers, less their timestamps, and CSI (packets, antennas, subcarriers, 2) for a stretch of packets."""
        impairments, (packets, antennas, _) = self._impairments, channel.shape
        walk = np.sqrt(
            2 * np.pi * impairments.phase_noise_linewidth_hz * np.diff(time_s, prepend=self._last_s)
        )
        drift = self._phase_rad + np.cumsum(walk * rng.standard_normal(packets))
        self._phase_rad, self._last_s = drift[-1], time_s[-1]
        shared = ((drift + 2 * np.pi * self._offset_hz * time_s) % (2 * np.pi)).astype(np.float32)
        delay_s = np.asarray(
            rng.normal(0, 1e-9 * impairments.timing_offset_ns, packets), dtype=np.float32
        )
        phase = shared[:, None] - np.float32(2 * np.pi) * delay_s[:, None] * self._offsets_hz
        jumps = (rng.random((packets, 1)) < impairments.phase_jump_share) * rng.integers(
            4, size=(packets, antennas)
        )
        turns = self._turns + np.cumsum(jumps, axis=0)
        self._turns = turns[-1]
        csi = channel * (np.cos(phase) + 1j * np.sin(phase))[:, None]
        csi *= (self._gain * np.array([1, 1j, -1, -1j], dtype=np.complex64)[turns % 4])[:, :, None]
        iq = np.ascontiguousarray(csi).view(np.float32).reshape(*csi.shape, 2)
        iq += self._noise * rng.standard_normal(iq.shape, dtype=np.float32)

        level_db = 10 * np.log10(np.einsum("pasc,pasc->pa", iq, iq) / iq.shape[2] + 1e-30)
        strongest_db = level_db.max(axis=1)
        gain_db = np.round(impairments.gain_jitter_db * rng.standard_normal(packets) - strongest_db)
        iq *= (_CSI_RMS * 10 ** (gain_db / 20)).astype(np.float32)[:, None, None, None]
        header = np.zeros(packets, dtype=HEADER)
        agc_db = np.clip(gain_db + _RSSI_DB - 44 - _SENT_DBM, 0, 255)
        rssi = np.clip(np.round(level_db + _SENT_DBM + 44 + agc_db[:, None]), 1, 255)
        order = (
            np.argsort(-rssi, axis=1, kind="stable")
            if impairments.antenna_order_changes
            else np.arange(antennas)
        )
        header["agc_db"], header["rssi"][:, :antennas] = agc_db, rssi
        header["antenna_order"] = (order << 2 * np.arange(antennas)).sum(axis=-1)
        header["chains"], header["streams"], header["noise_dbm"] = antennas, 1, UNKNOWN_NOISE
        header["payload_bytes"] = 60 * antennas + 12
        header["rate_flags"] = _HT_RATE | (WIDE_FLAG if self._offsets_hz[-1] > 10e6 else 0)
        return header, np.clip(
            np.round(iq, out=iq), -128, 127, out=iq
        ) if impairments.quantise else iq
