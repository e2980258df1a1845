"""Reading logs, damaged ones included. Each record is its length, its code and its body."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.intel5300.log import (
    CSI_CODE,
    FRAME_CODE,
    HEADER,
    SUBCARRIERS,
    WIDE_FLAG,
    Log,
    chain_antennas,
    payload_bytes,
    subcarrier_offsets_hz,
)
from wislat_sim.radios.parsing import FramedParser
from wislat_sim.radios.records import Mode, Records

_MOST_BYTES = 4097


class Intel5300Parser(FramedParser):
    """The log does not record its carrier."""

    format = "Intel 5300"
    header = np.dtype([("length", ">u2"), ("code", "u1"), ("body", HEADER)])

    def may_begin(self, header: Array) -> Array:
        return header["code"] == CSI_CODE

    def sizes(self, header: Array) -> Array:
        body = header["body"]
        chains, streams = body["chains"], body["streams"]
        size = self.header.itemsize + payload_bytes(chains, streams)
        sound = (np.minimum(chains, streams) >= 1) & (np.maximum(chains, streams) <= 3)
        sound &= body["payload_bytes"] == size - self.header.itemsize
        return np.where(sound & (header["length"] == size - 2), size, 0)

    def other_sizes(self, header: Array) -> Array:
        size = header["length"].astype(int) + 2
        return np.where((size > 2) & (size <= _MOST_BYTES) & (header["code"] != CSI_CODE), size, 0)

    def records(self, data: Array, starts: Array, header: Array) -> Records:
        """A frame that is logged just before a CSI record names its sender."""
        firsts = np.append(0, starts + self.sizes(header))[:-1]
        last, reached = self.pass_others(data, firsts, starts)
        named = (reached == starts) & (data[last + 2] == FRAME_CODE) & (starts - last >= 19)
        sender = np.zeros(len(starts), np.uint64)
        sender[named] = parsing.addresses(parsing.rows(data, last[named] + 13, 6))
        iq = unpack(data, starts + self.header.itemsize, header["body"])
        return to_records(Log(header["body"], iq[:, None], sender))


def unpack(data: Array, starts: Array, header: Array, stream: int = 0) -> Array:
    """(n, 3, 30, 2) int8 of one stream, by antenna, from the card's CSI at each offset (n,).

    Each subcarrier has three spare bits, and then two bytes for each chain and stream.

    Args:
        header: (n,) with the fields `chains`, `streams` and `antenna_order`.
    """
    antennas = chain_antennas(header)[0]
    iq = np.zeros((len(starts), 3, SUBCARRIERS, 2), np.int8)
    kinds = parsing.groups(header["chains"], header["streams"], where=header["streams"] > stream)
    for (chains, streams), rows in kinds:
        first_bits = np.arange(SUBCARRIERS) * (3 + 16 * chains * streams) + 3
        first_bits = first_bits + 16 * (np.arange(chains)[:, None] * streams + stream)
        pairs = parsing.unpack_pairs(data, starts[rows], first_bits, 8).astype(np.int8)
        iq[rows[:, None], antennas[rows, :chains]] = pairs
    return iq


def to_records(log: Log) -> Records:
    """The log's records. They share its CSI unless it mixes bandwidths or stream counts."""
    header = log.header
    width_mhz = np.where(header["rate_flags"] & WIDE_FLAG, 40, 20)
    kinds = parsing.groups(header["streams"], width_mhz, where=chain_antennas(header)[1])
    modes = []
    for (streams, width), rows in kinds:
        iq = log.iq[:, 0] if len(rows) == len(log) else log.iq[rows, 0]
        modes.append(Mode(rows, iq, subcarrier_offsets_hz(width), width, streams))
    return Records(
        clock_us=header["timestamp_us"].astype(np.int64),
        rss_dbm=log.rss_dbm(),
        sender=log.sender.astype(np.uint64),
        rate=header["rate_flags"].astype(np.int64),
        counter=header["counter"].astype(np.int64),
        modes=tuple(modes),
        name=log.name,
        unusable="their antenna order is invalid",
        antenna_order=header["antenna_order"].copy(),
    )
