"""Writing logs of PicoScenes."""

import struct

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.atheros import write as atheros
from wislat_sim.radios.atheros.read import NOISE_DBM
from wislat_sim.radios.feitcsi import write as feitcsi
from wislat_sim.radios.intel5300 import write as intel_write
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.picoscenes.read import AX200, IWL5300, MAGIC, QCA9300
from wislat_sim.radios.tones import SPACING_HZ


def encode(packets: Packets, device: int = AX200) -> bytes:
    """Frames with version 3 of the segments RxSBasic and CSI."""
    count, antennas, tones = packets.iq.shape[:3]
    width_mhz = packets.bandwidth_mhz
    carrier_mhz = round(packets.carrier_hz / 1e6)
    kind = 1 if width_mhz < 80 else 2  # 802.11n, or ac
    antenna_order = 0
    extra = []
    if device == QCA9300:
        values = atheros.pack(packets.iq)
    elif device == IWL5300:
        values = intel_write.pack(packets.iq[:, :, None])
        antenna_order = 0b100100
    else:
        firmware, values = feitcsi.pack(packets)
        tones = values.shape[2]
        extra = [_segment(b"MVMExtra", 1, count, struct.pack("<H", firmware.itemsize), firmware)]
    radio = (carrier_mhz, carrier_mhz, width_mhz, kind, width_mhz, 800, 0, 1, 0, antennas, 1, 0)
    basic = _segment(
        b"RxSBasic",
        3,
        count,
        struct.pack("<H", device),
        packets.clock_us.astype("<u8"),
        struct.pack("<3HB2H6Bb", *radio, NOISE_DBM),
        np.clip(np.round(packets.rss_dbm), -127, 0).astype(np.int8).repeat(4),
    )
    band = (device, kind, width_mhz, round(packets.carrier_hz), width_mhz * 10**6, int(SPACING_HZ))
    shape = (tones, 1, antennas, 0, 1, antenna_order, 0, values[0].nbytes)
    csi = _segment(b"CSI", 3, count, struct.pack("<HbHQQIH3BHBhI", *band, *shape), values)
    segments = [basic, *extra, csi]
    lead = MAGIC + struct.pack("<HB", 1, len(segments))
    return _with_length(parsing.joined(count, lead, *segments, packets.frame_headers())).tobytes()


def _segment(name: bytes, version: int, count: int, *body: bytes | Array) -> Array:
    lead = bytes([len(name) + 1]) + name + struct.pack("<xH", version)
    return _with_length(parsing.joined(count, lead, *body))


def _with_length(records: Array) -> Array:
    return parsing.joined(len(records), struct.pack("<I", records.shape[1]), records)
