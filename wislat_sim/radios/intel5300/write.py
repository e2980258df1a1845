"""Writing logs that the CSI Tool's own readers accept."""

from pathlib import Path

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.intel5300.log import (
    CSI_CODE,
    FRAME_CODE,
    HEADER,
    SUBCARRIERS,
    Log,
    chain_antennas,
)

_FRAME_BYTES = 24
_BLOCK_RECORDS = 4096


def write_log(log: Log, path: str | Path) -> None:
    """Write a log to a file."""
    with Path(path).open("wb") as file:
        for start in range(0, len(log), _BLOCK_RECORDS):
            file.write(encode_log(log.select(slice(start, start + _BLOCK_RECORDS))))


def encode_log(log: Log) -> bytes:
    """A log's bytes. A record with a sender is preceded by an 802.11 header that names it."""
    header = log.header.copy()
    header["payload_bytes"] = 60 * header["chains"].astype(int) * header["streams"] + 12
    frame_size = np.where(log.sender > 0, 3 + _FRAME_BYTES, 0)
    size = frame_size + 3 + HEADER.itemsize + header["payload_bytes"]
    start = np.cumsum(size) - size
    out = np.zeros(size.sum(), dtype=np.uint8)

    def place(offsets: Array, code: int, bodies: Array) -> None:
        length = bodies.shape[1] + 1
        out[offsets[:, None] + np.arange(3)] = length >> 8, length & 0xFF, code
        out[offsets[:, None] + 3 + np.arange(length - 1)] = bodies

    named = log.sender > 0
    frames = np.zeros((named.sum(), _FRAME_BYTES), dtype=np.uint8)
    frames[:, 0], frames[:, 4:10] = 0x08, 0xFF  # a data frame to everyone
    frames[:, 10:16] = (log.sender[named, None] >> np.arange(40, -1, -8)) & 0xFF
    place(start[named], FRAME_CODE, frames)

    antennas = chain_antennas(header)[0]
    for chains, streams in set(zip(header["chains"].tolist(), header["streams"].tolist())):
        which = np.flatnonzero((header["chains"] == chains) & (header["streams"] == streams))
        by_chain = log.iq[which[:, None], :streams, antennas[which, :chains]]
        payload = pack_payloads(by_chain)
        head = header[which].view(np.uint8).reshape(len(which), -1)
        place(start[which] + frame_size[which], CSI_CODE, np.hstack([head, payload]))
    return out.tobytes()


def pack_payloads(iq: Array) -> Array:
    """The card's bare CSI (n, bytes), from int8 (n, chains, streams, 30, 2)."""
    values = np.ascontiguousarray(iq.transpose(0, 3, 1, 2, 4)).reshape(len(iq), SUBCARRIERS, -1)
    bits = np.unpackbits(values.view(np.uint8), axis=2, bitorder="little")
    padded = np.pad(bits, ((0, 0), (0, 0), (3, 0)))
    return np.packbits(padded.reshape(len(iq), -1), axis=1, bitorder="little")
