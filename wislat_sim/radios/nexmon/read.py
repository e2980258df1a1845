"""Captures of Nexmon CSI, for Broadcom's 4339, 43455c0, 4358 and 4366c0.

The firmware sends a UDP datagram for each core (antenna) and stream of a frame. It holds every bin
of the FFT over the whole tuned band, however narrow the frame was. The times are the host's.
"""

from functools import cache

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.nexmon.pcap import PcapParser
from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import LEGACY, SPACING_HZ, channel_hz, pilots, used_tones

#: A value is two int16, real first; or signs, mantissas and an exponent of these many bits.
INTEGERS = (0, 0)
FLOATS_4358 = (9, 5)
FLOATS_4366 = (12, 6)
CHIPS = {
    **dict.fromkeys((0x0065, 0xA6DC, 0x0001), INTEGERS),
    **dict.fromkeys((0x0003, 0xDEAD), FLOATS_4358),
    **dict.fromkeys((0x006A, 0xE834), FLOATS_4366),
}
#: The datagrams of one frame reach the host within this time.
_FRAME_US = 20_000
#: Floating-point CSI is brought to this RMS, as a gain control would, to fit 16 bits.
_RMS = 1000.0
#: A frame is wide if the tones between the 20 MHz parts have this share of the primary's power.
_FILLED = 10 ** (-15 / 10)
_MOST_CORES = 4
#: A frame waits for further cores until so many bytes of other traffic have come.
_MOST_KEPT_BYTES = 2**18


class NexmonParser(PcapParser):
    """Gives a record for each frame, with its cores as antennas."""

    format = "Nexmon"

    def frame(self, data: Array, final: bool) -> tuple[Array, Array, int]:
        """The last frame waits, as more of its cores may come."""
        starts, ends, used = super().frame(data, final)
        if final or not len(starts) or used - ends[-1] > _MOST_KEPT_BYTES:
            return starts, ends, used
        frames = self._frames(parsing.fields(data, starts, self.header))
        count = np.searchsorted(frames, frames[-1])
        return starts[:count], ends[:count], int(starts[count])

    def records(self, data: Array, starts: Array, header: Array) -> Records:
        frames = self._frames(header)
        first = np.flatnonzero(np.diff(frames, prepend=-1))
        # Some records are padded, so only a power of two of the bins counts.
        bins = 2 ** np.log2(self.csi_bytes(header) // 4).astype(int)
        time_us = self.time_us(header)[first]
        header = header["nexmon"]
        stream, core = np.divmod(_chains(header), 8)
        lowest = np.minimum.reduceat(stream, first)[frames]
        streams = np.maximum.reduceat(stream, first)[frames] + 1
        stated = 16 << (header["channel"].astype(np.int64) >> 11 & 7)  # bins in the channel
        whole = (bins >= 64) & (bins <= 512) & ((bins >= stated) | (stated > 512))
        # A capture may ask for any of the streams; the lowest is used.
        wanted = (stream == lowest) & (core < _MOST_CORES) & whole
        modes = []
        kinds = parsing.groups(header["channel"], header["chip"], bins, streams, where=wanted)
        for (channel, chip, count, sent), which in kinds:
            opens = np.diff(frames[which], prepend=-1) > 0
            words = np.zeros((opens.sum(), core[which].max() + 1, count), "<u4")
            values = parsing.rows(data, starts[which] + self.header.itemsize, 4 * count)
            words[np.cumsum(opens) - 1, core[which]] = values.view("<u4")
            encoding = CHIPS.get(chip) or _encoding(words)
            modes += _modes(frames[which][opens], words, encoding, channel, sent)
        return Records(
            clock_us=time_us,
            clock_bits=64,
            rss_dbm=np.where(header["rss_dbm"] < 0, header["rss_dbm"].astype(float), np.nan)[first],
            sender=parsing.addresses(header["sender"][first]),
            rate=header["frame_control"][first].astype(np.int64),
            counter=header["sequence"][first].astype(np.int64) >> 4,
            modes=tuple(modes),
            unusable="their CSI is cut short (capture with `tcpdump -s 0`) or of no known layout",
        )

    def _frames(self, header: Array) -> Array:
        """(datagrams,) which frame each belongs to, from 0."""
        datagram = header["nexmon"]
        goes_on = np.abs(np.diff(self.time_us(header))) <= _FRAME_US
        for column in (*datagram["sender"].T, datagram["sequence"], datagram["channel"]):
            goes_on &= column[1:] == column[:-1]
        return _number_frames(goes_on, _chains(datagram))


def _chains(header: Array) -> Array:
    """(datagrams,) 8 · stream + core, which some firmware writes in the high byte."""
    chain = header["chain"].astype(np.int64)
    return np.where(chain > 63, chain >> 8, chain) & 63


@cache
def reported_tones(bandwidth_mhz: int) -> Array:
    """The tones that hold the channel in any frame of this width.

    Pilots do not in 802.11ac, and the firmware's status overwrites bins up to 1, or 2 if wide.
    """
    tones = LEGACY if bandwidth_mhz == 20 else used_tones(bandwidth_mhz)
    return np.setdiff1d(tones, [*pilots(bandwidth_mhz), 1 if bandwidth_mhz == 20 else 2])


def _encoding(words: Array) -> tuple[int, int]:
    """For a chip of unknown number: floats leave their top bits empty, negative integers do not."""
    bits = int(np.percentile(words, 95)).bit_length()
    return FLOATS_4358 if bits <= 23 else FLOATS_4366 if bits <= 30 else INTEGERS


def _modes(
    records: Array, words: Array, encoding: tuple[int, int], channel: int, streams: int
) -> list[Mode]:
    """Frames (n, cores, bins) that fill the tuned band; and the others, on its primary 20 MHz."""
    parts = words.shape[2] // 64
    primary = 64 * ((channel >> 8 & 7) % parts) - 32 * (parts - 1)
    narrow = reported_tones(20)
    wide = np.zeros(len(words), dtype=bool)
    if parts > 1:
        tones = reported_tones(20 * parts)
        between = tones[np.abs(tones % 64 - 32) > 28] if parts > 2 else np.r_[-3, -2, 3]
        sample = _decode(words, np.r_[between, primary + narrow[::4]], encoding)
        power = np.einsum("natc,natc->nt", sample, sample, dtype=np.float32)
        filled = np.median(power[:, : len(between)], axis=1)
        wide = filled > _FILLED * np.median(power[:, len(between) :], axis=1)
    carrier_hz = channel_hz(channel & 0xFF) if channel >> 14 in (0, 3) else None
    modes = []
    for which, width_mhz, middle in ((wide, 20 * parts, 0), (~wide, 20, primary)):
        if which.any():
            tones = reported_tones(width_mhz)
            iq = _decode(words if which.all() else words[which], middle + tones, encoding)
            iq = iq if encoding == INTEGERS else _rescaled(iq).astype(np.int16)
            middle_hz = carrier_hz and carrier_hz + middle * SPACING_HZ
            modes.append(
                Mode(records[which], iq, tones * SPACING_HZ, width_mhz, streams, middle_hz)
            )
    return modes


def _rescaled(values: Array) -> Array:
    """Floats (n, cores, tones, 2) rounded to 16 bits, in place, with each frame at one power."""
    power = np.einsum("natc,natc->na", values, values) / values.shape[2]
    power = power.sum(axis=1) / np.maximum(np.count_nonzero(power, axis=1), 1)
    values *= (_RMS / np.sqrt(np.where(power > 0, power, 1)))[:, None, None, None]
    return np.clip(np.rint(values, out=values), -32767, 32767, out=values)


def _decode(words: Array, tones: Array, encoding: tuple[int, int]) -> Array:
    """(n, cores, tones, 2) from the FFT's bins (n, cores, bins): int16, or float32."""
    words = words.take(tones % words.shape[2], axis=2)
    values = words.view("<i2") if encoding == INTEGERS else _floats(words.ravel(), *encoding)
    return np.reshape(values, (*words.shape, 2))


@kernel
def _floats(words: Array, mantissa_bits: int, exponent_bits: int) -> Array:
    """(words, 2). From the top, a word has sign and magnitude of each part, and their exponent."""
    values = np.empty((len(words), 2), np.float32)
    half = 1 << exponent_bits - 1
    powers = 2.0 ** ((np.arange(2 * half) ^ half) - half)  # of two's-complement exponents
    sign = mantissa_bits - 1
    for k in range(len(words)):
        scale = powers[np.uint64(words[k] & 2 * half - 1)]
        for part in range(2):
            bits = np.int64(words[k]) >> exponent_bits + mantissa_bits * (1 - part)
            values[k, part] = scale * (bits & (1 << sign) - 1) * (1 - 2 * (bits >> sign & 1))
    return values


@kernel
def _number_frames(goes_on: Array, chain: Array) -> Array:
    """(datagrams,) which frame each belongs to, from 0.

    Some firmware gives every frame the sequence number 0, so a chain (datagrams,) that comes a
    second time begins a frame, even where the header `goes_on` (datagrams - 1,).
    """
    frames = np.zeros(len(chain), np.int64)
    seen = 1 << chain[0]
    for k in range(1, len(chain)):
        new = seen & 1 << chain[k] != 0 or not goes_on[k - 1]
        frames[k] = frames[k - 1] + new
        seen = (0 if new else seen) | 1 << chain[k]
    return frames
