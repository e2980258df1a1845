"""Reading logs, damaged ones included."""

from dataclasses import replace

import numpy as np

from wislat_sim.core.compiled import kernel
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
    subcarrier_offsets_hz,
)
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records

_SMALLEST_RECORD = 95
#: The length, code and header that open a CSI record.
_LEAD_BYTES = 3 + HEADER.itemsize
#: What follows the last CSI record is kept, as it may name the next one's sender; up to this much.
_MOST_KEPT_BYTES = 2**18
_LONGEST_RECORD_BYTES = 4097


class Intel5300Parser:
    """The log does not record its carrier."""

    format = "Intel 5300"

    def parse(self, data: Array, final: bool) -> Piece:
        bodies, sender, damage = scan(data)
        ends = bodies + HEADER.itemsize + data[bodies + 16] + 256 * data[bodies + 17].astype(int)
        # A header may be hidden in the last bytes of a record until more bytes show it.
        whole = final | (ends == len(data)) | (ends + _LEAD_BYTES <= len(data))
        used = len(data) if final else int(ends[whole].max(initial=0))
        if len(data) - used > _MOST_KEPT_BYTES:
            used = len(data) - 2 * _LONGEST_RECORD_BYTES
        piece = Piece(used, [(at, min(n, used - at)) for at, n in damage.tolist() if at < used])
        if whole.any():
            log = unpack(data, bodies[whole], sender[whole])
            piece.records = replace(to_records(log), antenna_order=log.header["antenna_order"])
        return piece


def to_records(log: Log) -> Records:
    """The log's records. They share its CSI unless it mixes bandwidths or stream counts."""
    header = log.header
    valid = chain_antennas(header)[1]
    kind = 2 * header["streams"] + ((header["rate_flags"] & WIDE_FLAG) > 0)
    modes = []
    for each in np.unique(kind[valid]).tolist():
        records = np.flatnonzero(valid & (kind == each))
        iq = log.iq[:, 0] if len(records) == len(log) else log.iq[records, 0]
        bandwidth_mhz = 40 if each % 2 else 20
        tones_hz = subcarrier_offsets_hz(bandwidth_mhz)
        modes.append(Mode(records, iq, tones_hz, bandwidth_mhz, streams=each // 2))
    return Records(
        log.name,
        "Intel 5300",
        clock_us=header["timestamp_us"].astype(np.int64),
        clock_bits=32,
        rss_dbm=log.rss_dbm(),
        sender=log.sender.astype(np.uint64),
        rate=header["rate_flags"].astype(np.int64),
        counter=header["counter"].astype(np.int64),
        modes=tuple(modes),
        unusable="their antenna order is invalid",
    )


def unpack(data: Array, bodies: Array, sender: Array) -> Log:
    """The records whose bodies `scan` found."""
    header = parsing.fields(data, bodies, HEADER)
    iq = np.zeros((len(header), header["streams"].max(), 3, SUBCARRIERS, 2), dtype=np.int8)
    _unpack(data, bodies, chain_antennas(header)[0], iq)
    return Log(header, iq, sender)


def unpack_payloads(payloads: Array, chains: int, streams: int, antenna_order: Array) -> Array:
    """(n, 3, 30, 2) of the first stream, by antenna, from the card's bare CSI (n, bytes)."""
    header = np.zeros(len(payloads), HEADER)
    header["chains"] = chains
    header["streams"] = streams
    header["antenna_order"] = antenna_order
    bodies = parsing.joined(len(header), header, payloads)
    data = bodies.ravel()
    data.flags.writeable = False  # as a file's bytes are, so that one compiled kernel serves
    starts = np.arange(len(header)) * bodies.shape[1]
    return np.ascontiguousarray(unpack(data, starts, np.zeros(len(header), np.int64)).iq[:, 0])


@kernel
def _csi_length(data: Array, at: int) -> int:
    """Size of the CSI record whose header is at this offset, or 0 if no sound header is there."""
    if at + 23 > len(data) or data[at + 2] != CSI_CODE:
        return 0
    chains, streams = np.int64(data[at + 11]), np.int64(data[at + 12])
    payload = np.int64(data[at + 19]) + 256 * np.int64(data[at + 20])
    length = 256 * np.int64(data[at]) + np.int64(data[at + 1])
    sound = (
        1 <= chains <= 3
        and 1 <= streams <= 3
        and payload == 60 * chains * streams + 12
        and length == payload + 21
    )
    return int(length + 2) if sound else 0


@kernel
def _next_csi(data: Array, start: int, stop: int) -> int:
    """Offset of the first CSI header in [start, stop), or `stop`."""
    for at in range(start, min(stop, len(data) - 2)):
        if data[at + 2] == CSI_CODE and _csi_length(data, at):
            return at
    return stop


def scan(data: Array) -> tuple[Array, Array, Array]:
    """Offsets of the bodies of sound CSI records, their senders, and the damaged stretches."""
    bodies, senders = np.empty((2, len(data) // _SMALLEST_RECORD + 1), np.int64)
    damage = np.empty((len(bodies) + 1, 2), np.int64)
    count, faults = _scan(data, bodies, senders, damage)
    return bodies[:count], senders[:count], damage[:faults]


@kernel
def _scan(data: Array, bodies: Array, senders: Array, damage: Array) -> tuple[int, int]:
    size = len(data)
    count = faults = at = sound_until = sender = 0 * size  # a literal 0 would compile callees twice
    while at + 3 <= size:
        end = int(at + 2 + 256 * np.int64(data[at]) + np.int64(data[at + 1]))
        is_csi = _csi_length(data, at) > 0
        plausible = is_csi or (
            3 <= end - at <= 4097 and (data[at + 2] != CSI_CODE or at + 23 > size)
        )
        # A record that lost bytes, or a false length, runs over the header of the next CSI record.
        followed = is_csi and (end == size or _csi_length(data, end) > 0)
        if plausible and (followed or _next_csi(data, at + 1, min(end, size)) == min(end, size)):
            if end > size:
                break  # loggers are stopped in the middle of a record
            if is_csi:
                bodies[count], senders[count] = at + 3, sender
                count += 1
                sound_until = end
            sender = 0
            if data[at + 2] == FRAME_CODE and end - at >= 19:
                for byte in range(13, 19):
                    sender = int(256 * sender + np.int64(data[at + byte]))
            at = end
            continue
        at, sender = _next_csi(data, at + 1, size), 0
        if faults and damage[faults - 1, 0] == sound_until:
            faults -= 1
        damage[faults, 0], damage[faults, 1] = sound_until, at - sound_until
        faults += 1
    return count, faults


@kernel
def _unpack(data: Array, bodies: Array, antennas: Array, iq: Array) -> None:
    for record in range(len(bodies)):
        body = bodies[record]
        chains, streams = data[body + 8], data[body + 9]
        for chain in range(chains):
            for stream in range(streams):
                values = iq[record, stream, antennas[record, chain]]
                bit = 8 * (body + 20) + 3 + 16 * (np.int64(chain) * streams + stream)
                for subcarrier in range(SUBCARRIERS):
                    at = np.uint64(bit >> 3)
                    word = np.int64(data[at]) | np.int64(data[at + np.uint64(1)]) << 8
                    word = (word | np.int64(data[at + np.uint64(2)]) << 16) >> (bit & 7)
                    values[subcarrier, 0], values[subcarrier, 1] = np.int8(word), np.int8(word >> 8)
                    bit += 3 + 16 * np.int64(chains) * streams
