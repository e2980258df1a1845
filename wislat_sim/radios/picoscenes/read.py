"""Logs of PicoScenes, for the AX200 and AX210, the QCA9300 and the Intel 5300.

A frame is a header, some named segments, and the 802.11 frame that was received. A segment is its
length, its name, its version and its body. The CSI in it is packed as the card packs it.
"""

from dataclasses import dataclass, replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.atheros import read as atheros
from wislat_sim.radios.feitcsi import read as feitcsi
from wislat_sim.radios.intel5300 import read as intel_read
from wislat_sim.radios.intel5300.log import SUBCARRIERS, subcarrier_offsets_hz
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records, merge_modes
from wislat_sim.radios.tones import HE_SPACING_HZ, SPACING_HZ, used_tones

MAGIC = b"\x15\x03\x15\x20"
AX200 = 0x2000
AX210 = 0x2100
IWL5300 = 0x5300
QCA9300 = 0x9300

_HEADER = parsing.layout(
    11, length=(0, "<u4"), magic=(4, "S4"), version=(8, "<u2"), segments=(10, "u1")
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
        antennas=(tones_at + 3, "u1"),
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


@dataclass(frozen=True, eq=False)
class _Segments:
    """The segment of one name in each frame: (frames,) each, and version 0 where there is none."""

    start: Array
    size: Array
    version: Array


class PicoScenesParser:
    """Frames of other devices, or of unknown versions, are counted and left out."""

    format = "PicoScenes"

    def parse(self, data: Array, final: bool) -> Piece:
        starts, piece = parsing.frame(*_candidates(data), len(data), _HEADER.itemsize, final)
        if not len(starts):
            return piece
        (basic, extra, csi), frame_starts, frame_bytes = _segments(data, starts)
        clock_us, rss_dbm, rate, timed = _basics(data, basic)
        sender, counter = atheros.frame_origins(data, frame_starts, frame_bytes)
        # Where those are missing, the AX200's own header may have the clock and the sender.
        firmware_known = (extra.version > 0) & (extra.size >= 2 + feitcsi.HEADER.itemsize)
        firmware = parsing.fields(data, extra.start[firmware_known] + 2, feitcsi.HEADER)
        for column, other in (clock_us, firmware["clock_us"]), (sender, feitcsi.senders(firmware)):
            column[firmware_known] += other * (column[firmware_known] == 0)
        modes = _modes(data, replace(csi, version=csi.version * (timed | firmware_known)))
        columns = (clock_us, 32, rss_dbm, sender, rate, counter)
        piece.records = Records("", self.format, *columns, merge_modes(modes), unusable=_UNUSABLE)
        return piece


def _candidates(data: Array) -> tuple[Array, Array]:
    count = max(len(data) - _HEADER.itemsize + 1, 0)
    starts = np.flatnonzero((data[4:][:count] == MAGIC[0]) & (data[7:][:count] == MAGIC[3]))
    header = parsing.fields(data, starts, _HEADER)
    size = header["length"].astype(np.int64) + 4
    # PicoScenes also puts its magic word in the frames that it sends, with no segments after it.
    sound = (header["magic"] == MAGIC) & (size > 64) & (size <= _MOST_FRAME_BYTES)
    sound &= (header["version"] >= 1) & (header["version"] < 16) & (header["segments"] >= 2)
    sound &= header["segments"] <= _MOST_SEGMENTS
    return starts[sound], (starts + size)[sound]


def _segments(data: Array, starts: Array) -> tuple[list[_Segments], Array, Array]:
    """The segments of `_NAMES`, then the offsets and lengths of the 802.11 frames."""
    header = parsing.fields(data, starts, _HEADER)
    ends = starts + 4 + header["length"]
    # From version 2, the header counts the 802.11 frames, and each is led by its length.
    counted = header["version"] >= 2
    at = starts + _HEADER.itemsize + 2 * counted
    found = [_Segments(*np.zeros((3, len(starts)), np.int64)) for _ in _NAMES]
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
            segments.start[which] = body[named]
            segments.size[which] = at[which] - body[named]
            segments.version[which] = parsing.fields(data, body[named] - 2, "<u2")
    at += 4 * counted
    return found, at, ends - at


def _basics(data: Array, basic: _Segments) -> tuple[Array, Array, Array, Array]:
    """(frames,) each: timestamps, signal strengths, rates, and whether they could be read."""
    clock_us = np.zeros(len(basic.start), np.int64)
    rss_dbm = np.full(len(clock_us), np.nan)
    rate = np.zeros_like(clock_us)
    read = (basic.version > 0) & (basic.size >= 10)  # every version begins with device and clock
    clock_us[read] = parsing.fields(data, basic.start[read] + 2, "<u4")
    for version, (size, rate_at, noise_at) in _BASIC.items():
        which = (basic.version == version) & (basic.size >= size)
        starts = basic.start[which]
        rate[which] = data[starts + rate_at]
        noise_dbm, level_db = parsing.rows(data, starts + noise_at, 2).view(np.int8).T.astype(float)
        rss_dbm[which] = level_db + noise_dbm * (version < 3)
    return clock_us, rss_dbm, rate, read


def _modes(data: Array, csi: _Segments) -> list[Mode]:
    modes = []
    for version in np.unique(csi.version[csi.version > 0]).tolist():
        dtype = _CSI[min(version, max(_CSI))]
        frames = np.flatnonzero((csi.version == version) & (csi.size > dtype.itemsize))
        header = parsing.fields(data, csi.start[frames], dtype)
        starts = csi.start[frames] + dtype.itemsize
        ends = csi.start[frames] + csi.size[frames]
        sound = header["csi_bytes"] == ends - starts
        if version not in _CSI:
            starts, header["csi_bytes"] = _csi_blocks(data, starts, ends)
            sound = np.isin(header["spacing_hz"], (SPACING_HZ, HE_SPACING_HZ))
        sound &= (header["antennas"] >= 1) & (header["antennas"] <= 3)
        sound &= (header["carrier_hz"] > 5e8) & (header["carrier_hz"] < 8e9)
        frames = frames[sound]
        header = header[sound]
        starts = starts[sound]
        shift_hz = header["shift"].astype(np.int64) * header["spacing_hz"] * (version > 1)
        kinds = [
            header[key] for key in ("device", "bandwidth_mhz", "tones", "antennas", "csi_bytes")
        ]
        for (carrier_hz, *kind), which in parsing.groups(header["carrier_hz"] + shift_hz, *kinds):
            order = header["antenna_order"][which]
            if mode := _unpack(data, starts[which], frames[which], order, *kind):
                modes.append(replace(mode, carrier_hz=float(carrier_hz)))
    return modes


def _csi_blocks(data: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Start and size (n,) of the CSI in later segments, which add fields before or after it.

    It is the first block that is led by its length, and nearly fills `starts` to `ends` (n,).
    """
    places = np.minimum(starts[:, None] + np.arange(_MOST_ADDED_BYTES), ends[:, None])
    sizes = parsing.fields(data, places.ravel() - 4, "<u4").reshape(places.shape)
    left = ends[:, None] - places - sizes
    first = ((left >= 0) & (left < _MOST_ADDED_BYTES) & (sizes > 0)).argmax(axis=1)
    return starts + first, np.where(left >= 0, sizes, 0)[np.arange(len(starts)), first]


def _unpack(
    data: Array,
    starts: Array,
    records: Array,
    antenna_order: Array,
    device: int,
    bandwidth_mhz: int,
    tones: int,
    antennas: int,
    csi_bytes: int,
) -> Mode | None:
    """The mode of frames that agree in all but `antenna_order`; None if it is none that we know."""
    for streams in (1, 2, 3):  # with those that were sent only for sounding
        values = tones * antennas * streams
        if device in (AX200, AX210) and csi_bytes == 4 * values:
            return feitcsi.unpack(data, starts, records, bandwidth_mhz, tones, antennas, streams)
        if bandwidth_mhz not in (20, 40):
            continue
        numbers = used_tones(bandwidth_mhz)
        if device == QCA9300 and tones == len(numbers) and 2 * csi_bytes == 5 * values:
            iq = atheros.unpack(data, starts, tones, antennas, streams)
            return Mode(records, iq, numbers * SPACING_HZ, bandwidth_mhz, streams)
        if device == IWL5300 and tones == SUBCARRIERS and csi_bytes == 2 * values + 12:
            payloads = parsing.rows(data, starts, csi_bytes)
            iq = intel_read.unpack_payloads(payloads, antennas, streams, antenna_order)
            return Mode(records, iq, subcarrier_offsets_hz(bandwidth_mhz), bandwidth_mhz, streams)
    return None
