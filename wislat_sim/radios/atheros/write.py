"""Writing logs of the Atheros CSI Tool."""

from typing import Literal

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.atheros.read import HEADER, NOISE_DBM
from wislat_sim.radios.parsing import FRAME_HEADER_BYTES, Packets


def pack(iq: Array) -> Array:
    """(n, bytes) from CSI (n, antennas, tones, 2) of one stream: the inverse of `unpack`."""
    return parsing.pack_bits(iq.transpose(0, 2, 1, 3)[..., ::-1].reshape(len(iq), 1, -1), 10)


def encode(packets: Packets, order: Literal["<", ">"] = "<") -> bytes:
    """Records as the tool's logger writes them."""
    csi = pack(packets.iq)
    header = np.zeros(len(csi), HEADER.newbyteorder(order))
    header["length"] = HEADER.itemsize - 2 + csi.shape[1] + FRAME_HEADER_BYTES
    header["clock_us"] = packets.clock_us % 2**32
    header["csi_bytes"] = csi.shape[1]
    header["channel_mhz"] = round(packets.carrier_hz / 1e6)
    header["rate"] = 0x80  # MCS 0
    header["wide"] = packets.bandwidth_mhz == 40
    header["antennas"] = packets.iq.shape[1]
    header["tones"] = packets.iq.shape[2]
    header["streams"] = 1
    header["rssi_db"] = np.clip(np.round(packets.rss_dbm - NOISE_DBM), 0, 127)
    header["frame_bytes"] = FRAME_HEADER_BYTES
    return parsing.joined(len(csi), header, csi, packets.frame_headers()).tobytes()
