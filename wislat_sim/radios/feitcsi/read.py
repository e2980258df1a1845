"""Logs of FeitCSI, for Intel's AX200 and AX210: the firmware's header, then its CSI.

PicoScenes wraps the same two. The tools disagree on which half of a value is real. We follow
PicoScenes, whose order is imaginary, real: read the other way, FeitCSI's own recordings have their
echoes before the line of sight, and the 90° turn of a 40 MHz frame has the wrong sign.
"""

from functools import cache

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records, merge_modes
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
#: The header up to the number of tones, which is enough to know it by.
_START = parsing.layout(
    56, csi_bytes=(0, "<u4"), antennas=(46, "u1"), streams=(47, "u1"), tones=(52, "<u4")
)
_MOST_TONES = 4096
_PLACEHOLDER = 0xEFBEADDEADDE
WIDTH_BIT = 11


class FeitCsiParser:
    """The log does not record its carrier."""

    format = "FeitCSI"

    def parse(self, data: Array, final: bool) -> Piece:
        starts, piece = parsing.frame(*_candidates(data), len(data), _START.itemsize, final)
        if not len(starts):
            return piece
        header = parsing.fields(data, starts, HEADER)
        modes = []
        width_mhz = 20 << (header["rate"] >> WIDTH_BIT & 3)
        kinds = (width_mhz, header["tones"], header["antennas"], header["streams"])
        for kind, records in parsing.groups(*kinds):
            if mode := unpack(data, starts[records] + HEADER.itemsize, records, *kind):
                modes.append(mode)
        loss_db = np.where(
            (header["loss_db"] > 0) & (header["loss_db"] < 127), header["loss_db"], np.inf
        )
        power_mw = (10 ** (-loss_db / 10)).sum(axis=1)
        piece.records = Records(
            "",
            self.format,
            clock_us=header["clock_us"].astype(np.int64),
            clock_bits=32,
            rss_dbm=10 * np.log10(np.where(power_mw > 0, power_mw, np.nan)),
            sender=senders(header),
            rate=header["rate"].astype(np.int64),
            counter=header["counter"].astype(np.int64),
            modes=merge_modes(modes),
            unusable="their subcarriers are in no known layout",
        )
        return piece


def senders(header: Array) -> Array:
    """(n,) the addresses in the firmware's headers (n,); 0 where it left its placeholder."""
    found = parsing.addresses(header["sender"])
    return np.asarray(found * (found != _PLACEHOLDER))


def unpack(
    data: Array,
    starts: Array,
    records: Array,
    bandwidth_mhz: int,
    tones: int,
    antennas: int,
    streams: int,
) -> Mode | None:
    """The mode of the CSI at these offsets: int16 over antennas, then streams, then tones.

    Pilots are left out, as the firmware gives no channel on them. None: an unknown layout.
    """
    bandwidth_mhz = 20 if tones == len(LEGACY) else bandwidth_mhz
    if (known := _layouts().get((bandwidth_mhz, tones))) is None:
        return None
    columns, subcarrier_hz = known
    words = parsing.rows(data, starts, 4 * antennas * streams * tones).view("<u4")
    words = np.take(words, np.arange(antennas)[:, None] * streams * tones + columns, axis=1)
    swapped = words << 16 | words >> 16
    iq = swapped[..., None].view(np.int16)
    return Mode(records, iq, subcarrier_hz, bandwidth_mhz, streams)


def _candidates(data: Array) -> tuple[Array, Array]:
    count = max(len(data) - _START.itemsize + 1, 0)
    one_or_two = data - np.uint8(1) <= 1
    starts = np.flatnonzero(one_or_two[46:][:count] & one_or_two[47:][:count])
    header = parsing.fields(data, starts, _START)
    tones = header["tones"].astype(np.int64)
    csi_bytes = 4 * tones * header["antennas"] * header["streams"]
    sound = (tones >= len(LEGACY)) & (tones <= _MOST_TONES) & (csi_bytes == header["csi_bytes"])
    return starts[sound], (starts + HEADER.itemsize + csi_bytes)[sound]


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
