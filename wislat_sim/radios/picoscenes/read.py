"""Logs of PicoScenes, for the AX200 and AX210, the QCA9300 and the Intel 5300.

A frame is a header, some named segments, and the 802.11 frame that was received. A segment is its
length, its name, its version and its body. The CSI in it is packed as the card packs it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.atheros import read as atheros
from wislat_sim.radios.feitcsi import read as feitcsi
from wislat_sim.radios.intel5300 import read as intel_read
from wislat_sim.radios.intel5300.log import SUBCARRIERS, subcarrier_offsets_hz
from wislat_sim.radios.parsing import FramedParser
from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import HE_SPACING_HZ, SPACING_HZ

MAGIC = b"\x15\x03\x15\x20"
AX200 = 0x2000
AX210 = 0x2100
IWL5300 = 0x5300
QCA9300 = 0x9300
#: By device: the spare bytes in its CSI, and the bytes of each value.
_PACKING = {AX200: (0, 4), AX210: (0, 4), IWL5300: (12, 2), QCA9300: (0, 2.5)}

_HEADER = parsing.layout(
    11, length=(0, "<u4"), magic=(4, ("u1", 4)), version=(8, "<u2"), segments=(10, "u1")
)
#: Frames of software radios carry their samples, and can be far longer; they count as damage.
_MOST_FRAME_BYTES = 2**20
_MOST_SEGMENTS = 16
_MOST_ADDED_BYTES = 128
_UNUSABLE = "they are damaged, or not of an AX200, AX210, QCA9300 or Intel 5300 in a known version"
_NAMES = (b"RxSBasic", b"MVMExtra", b"CSI")
#: By version of the RxSBasic segment: its size, and the offsets of the MCS and the noise floor.
#: The signal strength follows the noise floor, and was relative to it before version 3.
_BASIC = {1: (26, 17, 21), 2: (28, 17, 23), 3: (32, 21, 27), 4: (40, 29, 35), 5: (47, 31, 37)}


def _csi_header(size: int, width_at: int, tones_at: int, order_at: int) -> np.dtype[np.void]:
    return parsing.layout(
        size,
        device=(0, "<u2"),
        bandwidth_mhz=(width_at, "<u2"),
        carrier_hz=(width_at + 2, "<i8"),
        spacing_hz=(tones_at - 4, "<u4"),
        tones=(tones_at, "<u2"),
        streams=(tones_at + 2, "u1"),
        chains=(tones_at + 3, "u1"),
        antenna_order=(order_at, "u1"),
        shift=(order_at + 1, "<i2"),
        csi_bytes=(size - 4, "<u4"),
    )


#: By version of the CSI segment. The first has no `shift` of the tones.
_CSI = {
    1: _csi_header(35, 3, 25, 30),
    2: _csi_header(37, 3, 25, 30),
    3: _csi_header(39, 3, 25, 32),
    4: _csi_header(40, 4, 26, 33),
    5: _csi_header(49, 4, 35, 42),
}


#: Frames are unpacked together if these fields of theirs agree.
_KIND = ["device", "bandwidth_mhz", "tones", "chains", "csi_bytes"]
#: A segment's body in a frame; the version is 0 where there is none.
_SEGMENT = np.dtype([("start", int), ("size", int), ("version", int)])


class PicoScenesParser(FramedParser):
    """Frames of other devices, or of unknown versions, are counted and left out."""

    format = "PicoScenes"
    header = _HEADER

    def may_begin(self, header: Array) -> Array:
        return (header["magic"][:, 0] == MAGIC[0]) & (header["magic"][:, 3] == MAGIC[3])

    def sizes(self, header: Array) -> Array:
        size = header["length"].astype(np.int64) + 4
        sound = (header["magic"] == list(MAGIC)).all(axis=1) & (size <= _MOST_FRAME_BYTES)
        # PicoScenes also puts its magic word in frames that it sends, with no segments after it.
        sound &= (size > 64) & (header["segments"] >= 2) & (header["segments"] <= _MOST_SEGMENTS)
        return size * (sound & (header["version"] >= 1) & (header["version"] < 16))

    def records(self, data: Array, starts: Array, header: Array) -> Records:
        (basic, extra, csi), frames = _segments(data, starts, header)
        sender, counter = parsing.origins(data, frames, starts + 4 + header["length"] - frames)
        clock_us = np.zeros(len(starts), np.int64)
        timed = basic["size"] >= 10  # every version begins with the device and the clock
        clock_us[timed] = parsing.fields(data, basic["start"][timed] + 2, "<u4")
        # Where those are missing, the AX200's own header may have the clock and the sender.
        wrapped = extra["size"] >= 2 + feitcsi.HEADER.itemsize
        firmware = parsing.fields(data, extra["start"][wrapped] + 2, feitcsi.HEADER)
        for column, other in (clock_us, firmware["clock_us"]), (sender, feitcsi.senders(firmware)):
            column[wrapped] += other * (column[wrapped] == 0)
        rss_dbm = np.full(len(starts), np.nan)
        rate = np.zeros(len(starts), np.int64)
        for version, (size, rate_at, noise_at) in _BASIC.items():
            which = (basic["version"] == version) & (basic["size"] >= size)
            rate[which] = data[basic["start"][which] + rate_at]
            levels = parsing.rows(data, basic["start"][which] + noise_at, 2).view(np.int8)
            rss_dbm[which] = levels @ [version < 3, 1.0]
        csi["version"] *= timed | wrapped
        modes = tuple(_modes(data, csi))
        return Records(clock_us, rss_dbm, sender, rate, counter, modes, unusable=_UNUSABLE)


def _segments(data: Array, starts: Array, header: Array) -> tuple[Array, Array]:
    """(names, frames) the `_SEGMENT` of each of `_NAMES`, and (frames,) the 802.11 frames."""
    ends = starts + 4 + header["length"]
    # From version 2, the header counts the 802.11 frames, and each is led by its length.
    counted = header["version"] >= 2
    at = starts + _HEADER.itemsize + 2 * counted
    found = np.zeros((len(_NAMES), len(starts)), _SEGMENT)
    for index in range(header["segments"].max()):
        live = np.flatnonzero((index < header["segments"]) & (at + 16 <= ends))
        lead = parsing.fields(data, at[live], [("size", "<u4"), ("name", "u1"), ("text", "S8")])
        body = at[live] + 7 + lead["name"]
        at[live] += 4 + lead["size"].astype(np.int64)
        fits = (body <= at[live]) & (at[live] <= ends[live])
        for name, segments in zip(_NAMES, found):
            # Later versions count the name's closing zero.
            named = fits & (lead["name"] - np.uint8(len(name)) <= 1)
            named &= lead["text"].astype(f"S{len(name)}") == name
            which = live[named]
            segments["start"][which] = body[named]
            segments["size"][which] = at[which] - body[named]
            segments["version"][which] = parsing.fields(data, body[named] - 2, "<u2")
    return found, at + 4 * counted


def _modes(data: Array, csi: Array) -> Iterator[Mode]:
    """From each frame's CSI segment (frames,)."""
    for version in set(csi["version"].tolist()) - {0}:
        dtype = _CSI[min(version, max(_CSI))]
        frames = np.flatnonzero((csi["version"] == version) & (csi["size"] > dtype.itemsize))
        header = parsing.fields(data, csi["start"][frames], dtype)
        starts = csi["start"][frames] + dtype.itemsize
        ends = csi["start"][frames] + csi["size"][frames]
        sound = header["csi_bytes"] == ends - starts
        if version not in _CSI:
            starts, header["csi_bytes"] = _csi_blocks(data, starts, ends)
            sound = np.isin(header["spacing_hz"], (SPACING_HZ, HE_SPACING_HZ))
        sound &= (header["chains"] >= 1) & (header["chains"] <= 3)
        sound &= (header["carrier_hz"] > 5e8) & (header["carrier_hz"] < 8e9)
        shift_hz = header["shift"].astype(np.int64) * header["spacing_hz"] * (version > 1)
        kinds = [header["carrier_hz"] + shift_hz, *(header[key] for key in _KIND)]
        for (carrier_hz, *_), rows in parsing.groups(*kinds, where=sound):
            if mode := _unpack(data, starts[rows], frames[rows], header[rows]):
                yield replace(mode, carrier_hz=float(carrier_hz))


def _csi_blocks(data: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Start and size (n,) of the CSI in later segments, which add fields before or after it.

    It is the first block that is led by its length, and nearly fills `starts` to `ends` (n,).
    """
    places = np.minimum(starts[:, None] + np.arange(_MOST_ADDED_BYTES), ends[:, None])
    sizes = parsing.fields(data, places.ravel() - 4, "<u4").reshape(places.shape)
    left = ends[:, None] - places - sizes
    first = ((left >= 0) & (left < _MOST_ADDED_BYTES) & (sizes > 0)).argmax(axis=1)
    return starts + first, np.where(left >= 0, sizes, 0)[np.arange(len(starts)), first]


def _unpack(data: Array, starts: Array, records: Array, header: Array) -> Mode | None:
    """The mode of frames (n,) that differ only in their antenna order; None if it is unknown."""
    device, width_mhz, tones, antennas, csi_bytes = header[_KIND][0].tolist()
    # Its header does not count the streams that were sent only for sounding.
    spare_bytes, value_bytes = _PACKING.get(device, (0, 0))
    fits = {spare_bytes + value_bytes * tones * antennas * k: k for k in (1, 2, 3)}
    if not csi_bytes or not (streams := fits.get(csi_bytes)):
        return None
    if device == QCA9300 and atheros.BANDWIDTH_MHZ.get(tones) == width_mhz:
        return atheros.unpack(data, starts, records, tones, antennas, streams)
    if device == IWL5300 and tones == SUBCARRIERS and width_mhz in (20, 40):
        header["streams"] = streams
        iq = intel_read.unpack(data, starts, header)
        return Mode(records, iq, subcarrier_offsets_hz(width_mhz), width_mhz, streams)
    if device in (AX200, AX210):
        return feitcsi.unpack(data, starts, records, width_mhz, tones, antennas, streams)
    return None
