"""Logs of FeitCSI, for Intel's AX200 and AX210: the firmware's header, then its CSI.

PicoScenes wraps the same two. The tools disagree on which half of a value is real. We follow
PicoScenes, whose order is imaginary, real: read the other way, FeitCSI's own recordings have their
echoes before the line of sight, and the 90° turn of a 40 MHz frame has the wrong sign.
"""

from functools import cache

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.parsing import FramedParser
from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import HE_SPACING_HZ, LEGACY, SPACING_HZ, pilots, used_tones

HEADER = parsing.layout(
    272,
    csi_bytes=(0, "<u4"),
    fine_clock=(8, "<u4"),
    antennas=(46, "u1"),
    streams=(47, "u1"),
    tones=(52, "<u4"),
    loss_db=(60, ("<u4", 2)),
    sender=(68, ("u1", 6)),
    counter=(76, "u1"),
    clock_us=(88, "<u4"),
    rate=(92, "<u4"),
)
_MOST_TONES = 4096
_PLACEHOLDER = 0xEFBEADDEADDE
WIDTH_BIT = 11


class FeitCsiParser(FramedParser):
    """The log does not record its carrier."""

    format = "FeitCSI"
    header = HEADER

    def may_begin(self, header: Array) -> Array:
        return (header["antennas"] - 1) | (header["streams"] - 1) <= 1

    def sizes(self, header: Array) -> Array:
        tones = header["tones"].astype(np.int64)
        csi_bytes = 4 * tones * header["antennas"] * header["streams"]
        sound = (tones >= len(LEGACY)) & (tones <= _MOST_TONES) & (csi_bytes == header["csi_bytes"])
        return (HEADER.itemsize + csi_bytes) * sound

    def records(self, data: Array, starts: Array, header: Array) -> Records:
        width_mhz = 20 << (header["rate"] >> WIDTH_BIT & 3)
        kinds = parsing.groups(width_mhz, header["tones"], header["antennas"], header["streams"])
        modes = [unpack(data, starts[rows] + HEADER.itemsize, rows, *kind) for kind, rows in kinds]
        heard = (header["loss_db"] > 0) & (header["loss_db"] < 127)
        power_mw = np.sum(0.1 ** (header["loss_db"] / 10), axis=1, where=heard)
        return Records(
            clock_us=header["clock_us"].astype(np.int64),
            rss_dbm=10 * np.log10(np.where(power_mw > 0, power_mw, np.nan)),
            sender=senders(header),
            rate=header["rate"].astype(np.int64),
            counter=header["counter"].astype(np.int64),
            modes=tuple(filter(None, modes)),
            unusable="their subcarriers are in no known layout",
        )


def senders(header: Array) -> Array:
    """(n,) the addresses in the firmware's headers (n,); 0 where it left its placeholder."""
    found = parsing.addresses(header["sender"])
    return found * (found != _PLACEHOLDER)


def unpack(
    data: Array,
    starts: Array,
    records: Array,
    width_mhz: int,
    tones: int,
    antennas: int,
    streams: int,
) -> Mode | None:
    """The mode of the CSI at these offsets: int16 over antennas, then streams, then tones.

    Pilots are left out, as the firmware gives no channel on them. None: an unknown layout.
    """
    width_mhz = 20 if tones == len(LEGACY) else width_mhz
    if (known := _layouts().get((width_mhz, tones))) is None:
        return None
    columns, subcarrier_hz = known
    words = parsing.rows(data, starts, 4 * antennas * streams * tones).view("<u4")
    words = np.take(words, np.arange(antennas)[:, None] * streams * tones + columns, axis=1)
    swapped = words << 16 | words >> 16
    iq = swapped[..., None].view(np.int16)
    return Mode(records, iq, subcarrier_hz, width_mhz, streams)


@cache
def _layouts() -> dict[tuple[int, int], tuple[Array, Array]]:
    """By bandwidth and count of values: which of them are the channel, and at what frequencies."""
    found = {}
    kinds = [
        (width, used_tones(width, he), he) for he in (False, True) for width in (20, 40, 80, 160)
    ]
    for width_mhz, tones, he in [(20, LEGACY, False), *kinds]:
        columns = np.flatnonzero(~np.isin(tones, pilots(width_mhz, he)))
        subcarrier_hz = tones[columns] * (HE_SPACING_HZ if he else SPACING_HZ)
        if tones is LEGACY:  # the four pilots come first
            columns = np.arange(4, len(LEGACY))
        found[width_mhz, len(tones)] = columns, subcarrier_hz
        if width_mhz == 160:  # later firmware pads the lower half to a power of two
            padding = (1024 if he else 256) - len(tones) // 2
            padded = columns + padding * (subcarrier_hz > 0)
            found[width_mhz, len(tones) + padding] = padded, subcarrier_hz
    return found
