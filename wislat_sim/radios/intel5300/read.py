"""Reading logs, damaged ones included."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.radios import parsing, source
from wislat_sim.radios.intel5300.log import (
    CSI_CODE,
    FRAME_CODE,
    HEADER,
    SUBCARRIERS,
    Log,
    chain_antennas,
)

_SMALLEST_RECORD = 95


def read_log(path: str | Path) -> Log:
    """Read a log, plain or gzipped, with every stream and header field.

    Damage is skipped, and listed in the result.
    """
    content = bytearray()
    broken = False
    for block in source.read_blocks(path):
        content += block
        broken = not block
        if len(content) - len(block) < source.PROBE_BYTES <= len(content):
            parse_log(bytes(content), str(path))
    log = parse_log(content, str(path))
    return replace(log, damage=(*log.damage, (len(content), 0))) if broken else log


def parse_log(content: bytes | bytearray, name: str = "log") -> Log:
    """The records in a log's bytes."""
    if not content:
        raise InputError(f"{name}: the file is empty")
    data = np.frombuffer(memoryview(content).toreadonly(), dtype=np.uint8)
    bodies, sender, damage = scan(data)
    if not len(bodies):
        cause = source.why_no_log(bytes(content[:4096]))
        raise InputError(f"{name}: not an Intel 5300 log: {cause}")
    stretches = tuple((offset, length) for offset, length in damage.tolist())
    return replace(unpack(data, bodies, sender), name=name, damage=stretches)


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


@kernel
def scan(data: Array) -> tuple[Array, Array, Array]:
    """Offsets of the bodies of sound CSI records, their senders, and the damaged stretches."""
    size = len(data)
    bodies = np.empty(size // _SMALLEST_RECORD + 1, np.int64)
    senders = np.empty(len(bodies), np.int64)
    damage = np.empty((len(bodies) + 1, 2), np.int64)
    count = faults = at = sound_until = sender = 0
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
    return bodies[:count], senders[:count], damage[:faults]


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
