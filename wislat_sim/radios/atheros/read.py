"""Logs of the Atheros CSI Tool, for the AR9300 family, in either byte order.

A record is a header, the CSI, and the frame as it was received. Some loggers open the file with one
byte that names their byte order; the records show it anyway.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.parsing import FramedParser
from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import SPACING_HZ, used_tones

HEADER = parsing.layout(
    27,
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
BANDWIDTH_MHZ = {56: 20, 114: 40}


class AtherosParser(FramedParser):
    """`order` is "<" for little-endian and ">" for big-endian logs."""

    format = "Atheros CSI Tool"
    slack = 1

    def __init__(self, order: Literal["<", ">"]) -> None:
        self.header = HEADER.newbyteorder(order)
        self._high_byte = 13 if order == "<" else 12  # of the channel

    def may_begin(self, header: Array) -> Array:
        band = header.getfield(np.uint8, self._high_byte)
        in_band = (band >= 2300 >> 8) & (band <= 6100 >> 8)
        chains = header["antennas"] | header["streams"]
        return in_band & (header["wide"] <= 1) & (chains <= 3)

    def sizes(self, header: Array) -> Array:
        csi_bytes = header["csi_bytes"].astype(int)
        channel_mhz = header["channel_mhz"]
        values = header["tones"].astype(int) * header["antennas"] * header["streams"]
        size = HEADER.itemsize + csi_bytes + header["frame_bytes"]
        on_a_channel = (channel_mhz % 5 == 0) | (channel_mhz < 2500)
        sound = np.where(csi_bytes > 0, 2 * csi_bytes == 5 * values, on_a_channel)
        sound &= np.isin(header["tones"], [0, *BANDWIDTH_MHZ]) & (size - 2 == header["length"])
        return np.where(sound, size, 0)

    def records(self, data: Array, starts: Array, header: Array) -> Records:
        starts = starts + HEADER.itemsize
        usable = (header["csi_bytes"] > 0) & (header["error"] == 0)
        kinds = (header[key] for key in ("channel_mhz", "tones", "antennas", "streams"))
        modes = [
            replace(unpack(data, starts[rows], rows, *shape), carrier_hz=channel_mhz * 1e6)
            for (channel_mhz, *shape), rows in parsing.groups(*kinds, where=usable)
        ]
        sender, counter = parsing.origins(data, starts + header["csi_bytes"], header["frame_bytes"])
        return Records(
            clock_us=(header["clock_us"] & 0xFFFFFFFF).astype(np.int64),
            rss_dbm=np.where(header["rssi_db"] < 128, header["rssi_db"] + float(NOISE_DBM), np.nan),
            sender=sender,
            rate=header["rate"].astype(np.int64),
            counter=counter,
            modes=tuple(modes),
            unusable="the card reported an error or no CSI",
        )


def unpack(
    data: Array, starts: Array, records: Array, tones: int, antennas: int, streams: int
) -> Mode:
    """The mode of the CSI at these offsets (n,).

    The numbers have 10 bits. They run over tones, then streams, then antennas, and each imaginary
    part comes before its real part.
    """
    first_bits = 20 * (np.arange(tones) * streams * antennas + np.arange(antennas)[:, None])
    iq = parsing.unpack_pairs(data, starts, first_bits, 10, swap=True)
    width_mhz = BANDWIDTH_MHZ[tones]
    return Mode(records, iq, used_tones(width_mhz) * SPACING_HZ, width_mhz, streams)
