"""Captures of Nexmon CSI, for Broadcom's 4339, 43455c0, 4358 and 4366c0.

The firmware sends a UDP datagram for each core (antenna) and stream of a frame. It holds every bin
of the FFT over the whole tuned band, however narrow the frame was. The times are the host's.
"""

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records, merge_modes
from wislat_sim.radios.tones import LEGACY, SPACING_HZ, channel_hz, pilots, used_tones

HEADER = parsing.layout(
    18,
    magic=(0, "<u2"),
    rss_dbm=(2, "i1"),
    frame_control=(3, "u1"),
    sender=(4, ("u1", 6)),
    sequence=(10, "<u2"),
    chain=(12, "<u2"),
    channel=(14, "<u2"),
    chip=(16, "<u2"),
)
MAGIC = 0x1111
PORT = 5500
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


class NexmonParser:
    """Gives a record for each frame, with its cores as antennas."""

    format = "Nexmon"

    def __init__(self) -> None:
        self._capture = pcap.PcapReader()
        # The datagrams of the last frame, which may not be all: times, then headers and CSI.
        self._held = (np.zeros(0, np.int64), np.zeros((0, 0), np.uint8))

    def parse(self, data: Array, final: bool) -> Piece:
        found, piece = self._capture.datagrams(data, final)
        long = np.flatnonzero(found.end - found.start >= HEADER.itemsize + 4)
        ours = long[parsing.fields(data, found.start[long], "<u2") == MAGIC]
        starts = found.start[ours]
        # Some records are padded, so only a power of two of the bins counts.
        bins = 2 ** np.log2((found.end[ours] - starts - HEADER.itemsize) // 4).astype(int)
        sizes = HEADER.itemsize + 4 * bins
        time_us = found.time_us[ours]
        held_us, held = self._held
        if len(held):
            data = np.concatenate([held.ravel(), data])
            starts = np.r_[np.arange(len(held)) * held.shape[1], starts + held.size]
            sizes = np.r_[np.full(len(held), held.shape[1]), sizes]
            time_us = np.r_[held_us, time_us]
        if not len(starts):
            return piece
        header = parsing.fields(data, starts, HEADER)
        chain = np.where(header["chain"] > 63, header["chain"] >> 8, header["chain"]) & 63
        origin = np.column_stack(
            [parsing.addresses(header["sender"]), header["sequence"], header["channel"], sizes]
        ).astype(np.int64)
        frames = _number_frames(origin, chain.astype(np.int64), time_us)
        last = np.zeros(len(frames), dtype=bool) if final else frames == frames[-1]
        self._held = time_us[last], parsing.rows(data, starts[last], int(sizes[-1]))
        if not last.all():
            parts = (starts, sizes, time_us, header, chain, frames)
            piece.records = self._records(data, *(part[~last] for part in parts))
        return piece

    def _records(
        self,
        data: Array,
        starts: Array,
        sizes: Array,
        time_us: Array,
        header: Array,
        chain: Array,
        frames: Array,
    ) -> Records:
        """From datagrams, each with the number of its frame."""
        first = np.flatnonzero(np.diff(frames, prepend=-1))
        core = chain & 7
        stream = chain >> 3
        lowest = np.minimum.reduceat(stream, first)[frames]
        streams = np.maximum.reduceat(stream, first)[frames] + 1
        bins = (sizes - HEADER.itemsize) // 4
        # A capture may ask for any of the streams; the lowest is used.
        wanted = (stream == lowest) & (core < _MOST_CORES) & _is_whole(header["channel"], bins)
        wanted = np.flatnonzero(wanted)
        modes = []
        kinds = (header["channel"], header["chip"], bins, streams)
        for (channel, chip, count, sent), which in parsing.groups(*(k[wanted] for k in kinds)):
            which = wanted[which]
            opens = np.diff(frames[which], prepend=-1) > 0
            records = frames[which][opens]
            row = np.cumsum(opens) - 1
            words = np.zeros((len(records), core[which].max() + 1, count), "<u4")
            values = parsing.rows(data, starts[which] + HEADER.itemsize, 4 * count)
            words[row, core[which]] = values.view("<u4")
            modes += _modes(records, words, CHIPS.get(chip) or _encoding(words), channel, sent)
        header = header[first]
        return Records(
            "",
            self.format,
            clock_us=time_us[first],
            clock_bits=64,
            rss_dbm=np.where(header["rss_dbm"] < 0, header["rss_dbm"], np.nan).astype(float),
            sender=parsing.addresses(header["sender"]),
            rate=header["frame_control"].astype(np.int64),
            counter=(header["sequence"] >> 4).astype(np.int64),
            modes=merge_modes(modes),
            unusable="their CSI is cut short (capture with `tcpdump -s 0`) or of no known layout",
        )


def reported_tones(bandwidth_mhz: int) -> Array:
    """The tones that hold the channel in any frame of this width.

    Pilots do not in 802.11ac, and the firmware's status overwrites bins up to 1, or 2 if wide.
    """
    tones = LEGACY if bandwidth_mhz == 20 else used_tones(bandwidth_mhz)
    return np.setdiff1d(tones, [*pilots(bandwidth_mhz), 1 if bandwidth_mhz == 20 else 2])


def _is_whole(channel: Array, bins: Array) -> Array:
    """Whether datagrams hold as many bins as their channel's specification asks for."""
    stated = 16 << (channel.astype(np.int64) >> 11 & 7)
    return np.asarray((bins >= 64) & (bins <= 512) & ((bins >= stated) | (stated > 512)))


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
        power = _powers(_decode(words, np.r_[between, primary + narrow[::4]], *encoding))
        filled = np.median(power[:, : len(between)], axis=1)
        wide = filled > _FILLED * np.median(power[:, len(between) :], axis=1)
    carrier_hz = channel_hz(channel & 0xFF) if channel >> 14 in (0, 3) else None
    modes = []
    for which, width_mhz, middle in ((wide, 20 * parts, 0), (~wide, 20, primary)):
        if which.any():
            tones = reported_tones(width_mhz)
            values = _decode(words if which.all() else words[which], middle + tones, *encoding)
            iq = _integers(values, encoding != INTEGERS)
            middle_hz = carrier_hz and carrier_hz + middle * SPACING_HZ
            modes.append(
                Mode(records[which], iq, tones * SPACING_HZ, width_mhz, streams, middle_hz)
            )
    return modes


def _powers(values: Array) -> Array:
    """(n, tones) summed over the cores of (n, cores, tones, 2)."""
    return np.asarray(np.einsum("natc,natc->nt", values, values))


def _integers(values: Array, rescale: bool) -> Array:
    if rescale:
        power = np.einsum("natc,natc->na", values, values) / values.shape[2]
        power = power.sum(axis=1) / np.maximum(np.count_nonzero(power, axis=1), 1)
        values *= (_RMS / np.sqrt(np.where(power > 0, power, 1)))[:, None, None, None]
        np.clip(np.rint(values, out=values), -32767, 32767, out=values)
    return values.astype(np.int16)


@kernel
def _signed(word: np.int64, bits: int) -> np.int64:
    """The number in the lowest bits: a sign, then a magnitude."""
    return (word & (1 << bits - 1) - 1) * (1 - 2 * (word >> bits - 1 & 1))


@kernel
def _decode(words: Array, tones: Array, mantissa_bits: int, exponent_bits: int) -> Array:
    """(n, cores, tones, 2) float32 from the FFT's bins (n, cores, bins)."""
    values = np.empty((words.shape[0], words.shape[1], len(tones), 2), np.float32)
    columns = (tones % words.shape[2]).astype(np.uint64)
    half = 1 << exponent_bits >> 1
    powers = 2.0 ** ((np.arange(max(2 * half, 1)) ^ half) - half)  # of two's-complement exponents
    flat = words.reshape(-1, words.shape[2])
    out = values.reshape(len(flat), len(tones), 2)
    for row in range(len(flat)):
        for tone in range(len(tones)):
            word = np.int64(flat[row, columns[tone]])
            if mantissa_bits:
                scale = powers[np.uint64(word & (2 * half - 1))]
                imaginary = word >> exponent_bits
                real = imaginary >> mantissa_bits
                out[row, tone, 0] = scale * _signed(real, mantissa_bits)
                out[row, tone, 1] = scale * _signed(imaginary, mantissa_bits)
            else:
                out[row, tone, 0] = np.int16(word)
                out[row, tone, 1] = np.int16(word >> 16)
    return values


@kernel
def _number_frames(origin: Array, chain: Array, time_us: Array) -> Array:
    """(datagrams,) which frame each belongs to, from 0.

    Some firmware gives every frame the sequence number 0, so a core and stream that comes a
    second time also begins a frame.
    """
    frames = np.zeros(len(chain), np.int64)
    seen = 1 << chain[0]
    for k in range(1, len(chain)):
        new = seen & 1 << chain[k] != 0 or abs(time_us[k] - time_us[k - 1]) > _FRAME_US
        for column in range(origin.shape[1]):
            new = new or origin[k, column] != origin[k - 1, column]
        frames[k] = frames[k - 1] + new
        seen = (0 if new else seen) | 1 << chain[k]
    return frames
