"""Writing logs of FeitCSI."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.feitcsi.read import HEADER, WIDTH_BIT
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.tones import pilots, used_tones

_FINE_TICKS_PER_US = 320


def reported_tones(bandwidth_mhz: int) -> Array:
    """The tones of an 802.11n or ac frame on which the card measures the channel."""
    return np.setdiff1d(used_tones(bandwidth_mhz), pilots(bandwidth_mhz))


def pack(packets: Packets) -> tuple[Array, Array]:
    """Firmware headers (n,) and CSI (n, antennas, tones, 2), of packets on `reported_tones`."""
    width_mhz = packets.bandwidth_mhz
    tones = used_tones(width_mhz)
    csi = np.zeros((*packets.iq.shape[:2], len(tones), 2), "<i2")
    csi[:, :, np.isin(tones, reported_tones(width_mhz))] = packets.iq[..., ::-1]
    header = np.zeros(len(csi), HEADER)
    header["csi_bytes"] = csi[0].nbytes
    header["fine_clock"] = packets.clock_us * _FINE_TICKS_PER_US % 2**32
    header["antennas"] = csi.shape[1]
    header["streams"] = 1
    header["tones"] = len(tones)
    header["loss_db"] = np.clip(np.round(3 - packets.rss_dbm), 1, 126)[:, None]  # half on each
    header["sender"] = list(packets.sender)
    header["counter"] = packets.counter % 256
    header["clock_us"] = packets.clock_us
    kind = 2 if width_mhz < 80 else 3  # 802.11n, or ac
    header["rate"] = kind << 8 | (width_mhz // 20).bit_length() - 1 << WIDTH_BIT
    return header, csi


def encode(packets: Packets) -> bytes:
    """Records as FeitCSI writes them."""
    return parsing.joined(len(packets.iq), *pack(packets)).tobytes()
