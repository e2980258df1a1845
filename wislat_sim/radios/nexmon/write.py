"""Writing logs of Nexmon CSI."""

import numpy as np

from wislat_sim.radios import parsing
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.nexmon.read import CHIPS, FLOATS_4366, reported_tones
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.tones import channel_at

_EPOCH_US = 1_700_000_000 * 10**6


def encode(packets: Packets, encoding: tuple[int, int] = FLOATS_4366) -> bytes:
    """pcap records, to follow `pcap.FILE_HEADER`, of packets on `reported_tones`."""
    count, cores = packets.iq.shape[:2]
    width_mhz = packets.bandwidth_mhz
    values = packets.iq.astype(np.int64)
    mantissa_bits, exponent_bits = encoding
    if mantissa_bits:
        bits = np.minimum(np.abs(values), 255) | (values < 0) << mantissa_bits - 1
        packed = (bits[..., 0] << mantissa_bits | bits[..., 1]) << exponent_bits
    else:
        packed = values[..., 0] & 0xFFFF | (values[..., 1] & 0xFFFF) << 16
    words = np.zeros((count, cores, width_mhz // 20 * 64), "<u4")
    words[..., reported_tones(width_mhz)] = packed
    channel = channel_at(packets.carrier_hz) or 0
    header = np.zeros((count, cores), pcap.HEADER)
    header["magic"] = pcap.MAGIC
    header["rss_dbm"] = np.clip(np.round(packets.rss_dbm), -127, -1)[:, None]
    header["frame_control"] = 0x08
    if packets.legacy is not None:
        header["frame_control"][~packets.legacy] = 0x88  # 802.11n sends data with QoS
    header["sender"] = list(packets.sender)
    header["sequence"] = (packets.counter[:, None] << 4) % 2**16
    header["chain"] = np.arange(cores)
    header["channel"] = (
        (0xC000 if channel > 14 else 0) | (width_mhz // 10).bit_length() << 11 | channel
    )
    header["chip"] = next(chip for chip, known in CHIPS.items() if known == encoding)
    time_us = _EPOCH_US + packets.clock_us[:, None] + 20 * np.arange(cores)
    payloads = parsing.joined(count * cores, header, words)
    return pcap.encode(time_us.ravel(), payloads)
