"""Writing logs that the CSI Tool's own readers accept."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.intel5300.log import (
    CSI_CODE,
    FRAME_CODE,
    SUBCARRIERS,
    Log,
    chain_antennas,
    payload_bytes,
)


def encode_log(log: Log) -> bytes:
    """A log's bytes. A record with a sender is preceded by an 802.11 header that names it."""
    if not len(log):
        return b""
    header = log.header.copy()
    header["payload_bytes"] = sizes = payload_bytes(header["chains"], header["streams"])
    antennas = chain_antennas(header)[0]
    payloads = np.zeros((len(log), sizes.max()), np.uint8)
    for (chains, streams), which in parsing.groups(header["chains"], header["streams"]):
        packed = pack(log.iq[which[:, None], :streams, antennas[which, :chains]])
        payloads[which, : packed.shape[1]] = packed
    octets = log.sender.astype(">u8")[:, None].view(np.uint8)[:, 2:]
    opening = bytes([0, 1 + parsing.FRAME_HEADER_BYTES, FRAME_CODE]) + parsing.BROADCAST
    frames = parsing.joined(len(log), opening, octets, bytes(8))
    lengths = (1 + header.itemsize + sizes).astype(">u2")
    table = parsing.joined(len(log), frames, lengths, bytes([CSI_CODE]), header, payloads)
    column = np.arange(table.shape[1]) - frames.shape[1]
    written = np.where(column < 0, log.sender[:, None] > 0, column < lengths[:, None] + 2)
    return bytes(table[written])


def pack(iq: Array) -> Array:
    """The card's bare CSI (n, bytes), from int8 (n, chains, streams, 30, 2)."""
    return parsing.pack_bits(iq.transpose(0, 3, 1, 2, 4).reshape(len(iq), SUBCARRIERS, -1), 8, 3)
