"""Logs of the Atheros CSI Tool, for the AR9300 family, in either byte order.

A record is a header, the CSI, and the frame as it was received. Some loggers open the file with one
byte that names their byte order; the records show it anyway.
"""

from typing import Literal

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records, merge_modes
from wislat_sim.radios.tones import SPACING_HZ, used_tones

_HEADER_BYTES = 27
HEADER = parsing.layout(
    _HEADER_BYTES,
    length=(0, "<u2"),
    clock_us=(2, "<u8"),
    csi_bytes=(10, "<u2"),
    channel_mhz=(12, "<u2"),
    error=(14, "u1"),
    rate=(16, "u1"),
    wide=(17, "u1"),
    tones=(18, "u1"),
    antennas=(19, "u1"),
    streams=(20, "u1"),
    rssi_db=(21, "u1"),
    frame_bytes=(25, "<u2"),
)
#: The card gives signal strength above a noise floor, for which the driver assumes this.
NOISE_DBM = -95
_BANDWIDTH_MHZ = {56: 20, 114: 40}
FRAME_HEADER_BYTES = 24


class AtherosParser:
    """`order` is "<" for little-endian and ">" for big-endian logs."""

    format = "Atheros CSI Tool"

    def __init__(self, order: Literal["<", ">"]) -> None:
        self._header = HEADER.newbyteorder(order)
        self._high_byte = 13 if order == "<" else 12

    def parse(self, data: Array, final: bool) -> Piece:
        starts, piece = parsing.frame(
            *self._candidates(data), len(data), HEADER.itemsize, final, slack=1
        )
        if not len(starts):
            return piece
        header = parsing.fields(data, starts, self._header)
        usable = np.flatnonzero((header["csi_bytes"] > 0) & (header["error"] == 0))
        modes = []
        kinds = (header[key][usable] for key in ("channel_mhz", "tones", "antennas", "streams"))
        for (channel_mhz, tones, antennas, streams), which in parsing.groups(*kinds):
            records = usable[which]
            iq = unpack(data, starts[records] + HEADER.itemsize, tones, antennas, streams)
            width_mhz = _BANDWIDTH_MHZ[tones]
            tones_hz = used_tones(width_mhz) * SPACING_HZ
            modes.append(Mode(records, iq, tones_hz, width_mhz, streams, channel_mhz * 1e6))
        sender, counter = frame_origins(
            data, starts + HEADER.itemsize + header["csi_bytes"], header["frame_bytes"]
        )
        piece.records = Records(
            "",
            self.format,
            clock_us=(header["clock_us"] & 0xFFFFFFFF).astype(np.int64),
            clock_bits=32,
            rss_dbm=np.where(header["rssi_db"] < 128, header["rssi_db"] + float(NOISE_DBM), np.nan),
            sender=sender,
            rate=header["rate"].astype(np.int64),
            counter=counter,
            modes=merge_modes(modes),
            unusable="the card reported an error or no CSI",
        )
        return piece

    def _candidates(self, data: Array) -> tuple[Array, Array]:
        starts = np.flatnonzero(_likely_headers(data, self._high_byte))
        header = parsing.fields(data, starts, self._header)
        csi_bytes = header["csi_bytes"].astype(int)
        values = header["tones"].astype(int) * header["antennas"] * header["streams"]
        size = HEADER.itemsize + csi_bytes + header["frame_bytes"]
        filled = np.isin(header["tones"], list(_BANDWIDTH_MHZ)) & (2 * csi_bytes == 5 * values)
        on_a_channel = (header["channel_mhz"] % 5 == 0) | (header["channel_mhz"] < 2500)
        empty = (csi_bytes == 0) & np.isin(header["tones"], [0, *_BANDWIDTH_MHZ]) & on_a_channel
        sound = (filled | empty) & (size - 2 == header["length"])
        return starts[sound], (starts + size)[sound]


def _likely_headers(data: Array, high_byte: int) -> Array:
    """Which offsets show a channel of 2.3 to 6.1 GHz, a flag of width, and up to 3 × 3 chains."""
    count = max(len(data) - _HEADER_BYTES + 1, 0)
    band, wide, receiving, sending = (data[at : at + count] for at in (high_byte, 17, 19, 20))
    in_band = (band >= 2300 >> 8) & (band <= 6100 >> 8)
    return np.asarray(in_band & (wide <= 1) & (receiving | sending <= 3))


@kernel
def unpack(data: Array, starts: Array, tones: int, antennas: int, streams: int) -> Array:
    """(n, antennas, tones, 2) int16 of the first stream, from the CSI at each of the offsets.

    The numbers have 10 bits, lowest first. They run over tones, then streams, then antennas, and
    each imaginary part comes before its real part.
    """
    iq = np.empty((len(starts), antennas, tones, 2), np.int16)
    for record in range(len(starts)):
        for antenna in range(antennas):
            for tone in range(tones):
                bit = 8 * starts[record] + 20 * (tone * streams * antennas + antenna)
                at = np.uint64(bit >> 3)
                word = np.int64(data[at]) | np.int64(data[at + np.uint64(1)]) << 8
                word = (word | np.int64(data[at + np.uint64(2)]) << 16) >> (bit & 7)
                iq[record, antenna, tone, 0] = np.int16(word >> 4) >> 6
                iq[record, antenna, tone, 1] = np.int16(word << 6) >> 6
    return iq


def frame_origins(data: Array, starts: Array, lengths: Array) -> tuple[Array, Array]:
    """The sender (n,) and sequence number (n,) of the 802.11 frames at these offsets."""
    named = lengths >= FRAME_HEADER_BYTES
    sender = np.zeros(len(starts), np.uint64)
    counter = np.full(len(starts), -1, np.int64)
    sender[named] = parsing.addresses(parsing.rows(data, starts[named] + 10, 6))
    counter[named] = parsing.fields(data, starts[named] + 22, "<u2") >> 4
    return sender, counter
