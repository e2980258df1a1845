"""The UDP datagrams in a pcap or pcapng capture, which may be damaged or begin anew."""

import struct
from dataclasses import dataclass

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing

_MICRO = 0xA1B2C3D4
_NANO = 0xA1B23C4D
_SECTION = 0x0A0D0D0A
_SECTION_ORDER = 0x1A2B3C4D
MAGICS = tuple(
    struct.pack(f"{order}I", word) for word in (_MICRO, _NANO, _SECTION) for order in "<>"
)

_INTERFACE_BLOCK = 1
_PACKET_BLOCK = 6
_RESOLUTION_OPTION = 9
_MOST_PACKET_BYTES = 2**17
#: Enough to tell any header of either container.
_LOOK_BYTES = 16
_IP_UDP_BYTES = 28
#: What the walk remembers: pcapng or not, big-endian or not, ticks per second, lost or in step.
_NG, _BIG, _TICKS, _LOST = range(4)


@dataclass(frozen=True, eq=False)
class Datagrams:
    """(n,) each: where a payload begins and ends, where its record begins, and when it came."""

    start: Array
    end: Array
    record: Array
    time_us: Array


class PcapReader:
    """Walks through one file."""

    def __init__(self) -> None:
        self._state = np.array([0, 0, 10**6, 0], dtype=np.int64)

    def datagrams(self, data: Array, final: bool) -> tuple[Datagrams, parsing.Piece]:
        """Those in the whole records of these bytes, and a piece that has yet no records."""
        blocks, packets, used = _walk(data, self._state, final)
        piece = parsing.Piece(used, parsing.gaps(blocks[:, 0], blocks[:, 1], used))
        return Datagrams(*packets.T), piece


def file_header() -> bytes:
    """What opens a pcap of Ethernet frames, timed in microseconds."""
    return struct.pack("<IHHiIII", _MICRO, 2, 4, 0, 0, 2**18, 1)


def encode(time_us: Array, payloads: Array, source: bytes, port: int) -> bytes:
    """The records of UDP broadcasts from one Ethernet address; `payloads` is (n, bytes)."""
    size = payloads.shape[1]
    ip = struct.pack(">BBHHHBBH", 0x45, 0, size + _IP_UDP_BYTES, 1, 0, 1, 17, 0)
    ip += b"\x0a" * 4 + b"\xff" * 4
    checksum = -sum(struct.unpack(">10H", ip)) % 0xFFFF
    ip = ip[:10] + struct.pack(">H", checksum) + ip[12:]
    lead = b"\xff" * 6 + source + b"\x08\x00" + ip + struct.pack(">4H", port, port, size + 8, 0)
    stamps = np.column_stack(np.divmod(time_us, 10**6)).astype("<u4")
    lengths = struct.pack("<I", len(lead) + size) * 2
    return parsing.joined(len(payloads), stamps, lengths + lead, payloads).tobytes()


def payloads(records: bytes) -> list[bytes]:
    """The datagrams in what `encode` gave."""
    found = PcapReader().datagrams(np.frombuffer(records, np.uint8), True)[0]
    return [records[start:end] for start, end in zip(found.start, found.end)]


@kernel
def _number(data: Array, at: int, size: int, big: int) -> int:
    value = 0
    for byte in range(size):
        value = value << 8 | int(data[at + (byte if big else size - 1 - byte)])
    return value


@kernel
def _file_order(data: Array, at: int) -> int:
    """1 or 0 if a big- or little-endian file begins here, else -1."""
    for big in range(2):
        word = _number(data, at, 4, big)
        if word == _MICRO or word == _NANO:  # noqa: SIM109
            return big
        if word == _SECTION and _number(data, at + 8, 4, big) == _SECTION_ORDER:
            return big
    return -1


@kernel
def _size(data: Array, at: int, state: Array) -> int:
    """The length of the header, record or block that begins here; 0 if none can."""
    big = _file_order(data, at)
    if big >= 0 and _number(data, at, 4, big) != _SECTION:
        return 24
    if big >= 0 or state[_NG]:
        known = big >= 0 or 1 <= _number(data, at, 4, state[_BIG]) <= 10
        size = _number(data, at + 4, 4, big if big >= 0 else state[_BIG])
        return size if known and size % 4 == 0 and 16 <= size <= _MOST_PACKET_BYTES else 0
    kept = _number(data, at + 8, 4, state[_BIG])
    sent = _number(data, at + 12, 4, state[_BIG])
    sound = 14 <= kept <= sent <= _MOST_PACKET_BYTES and (kept == sent or not state[_LOST])
    return 16 + kept if sound and _number(data, at + 4, 4, state[_BIG]) < state[_TICKS] else 0


@kernel
def _interface_ticks(data: Array, at: int, end: int, big: int) -> int:
    """Ticks per second, from the options of an interface's block."""
    at += 16
    while at + 8 <= end:
        if _number(data, at, 2, big) == _RESOLUTION_OPTION:
            power = int(data[at + 4])
            return int(10 ** min(power, 12)) if power < 128 else 1 << min(power - 128, 40)
        at += 4 + (_number(data, at + 2, 2, big) + 3) // 4 * 4
    return 10**6


@kernel
def _walk(data: Array, state: Array, final: bool) -> tuple[Array, Array, int]:
    """Start and end (n, 2) of the sound blocks, `Datagrams` as columns, and the bytes used."""
    blocks = np.empty((len(data) // 16 + 1, 2), np.int64)
    packets = np.empty((len(data) // 44 + 1, 4), np.int64)
    found = 0
    count = 0
    at = 0
    while at + _LOOK_BYTES <= len(data):
        end = at + _size(data, at, state)
        order = _file_order(data, at)
        next_seen = end + _LOOK_BYTES <= len(data)
        if end > len(data) or (end > at and not (next_seen or final or end == len(data))):
            break
        # What has lost or gained bytes is followed by no header.
        if end == at or (order < 0 and next_seen and _size(data, end, state) == 0):
            state[_LOST] = 1
            at += 1
            continue
        state[_LOST] = 0
        big = state[_BIG] if order < 0 else order
        word = _number(data, at, 4, big)
        frame = end
        frame_end = end
        ticks = 0
        if order >= 0:
            state[_NG] = word == _SECTION
            state[_BIG] = big
            state[_TICKS] = 10**9 if word == _NANO else 10**6
        elif not state[_NG]:
            frame = at + 16
            ticks = word * state[_TICKS] + _number(data, at + 4, 4, big)
        elif word == _INTERFACE_BLOCK:
            state[_TICKS] = _interface_ticks(data, at, end, big)
        elif word == _PACKET_BLOCK and end - at >= 32:
            frame = at + 28
            frame_end = min(end, frame + _number(data, at + 20, 4, big))
            ticks = _number(data, at + 12, 4, big) << 32 | _number(data, at + 16, 4, big)
        # Ethernet, Linux's two "cooked" headers, a tagged VLAN, or bare IP.
        for link_bytes in (14, 16, 20, 18, 0):
            ip = frame + link_bytes
            if ip + _IP_UDP_BYTES <= frame_end and data[ip] == 0x45 and data[ip + 9] == 17:
                second = state[_TICKS]
                packets[count, 0] = ip + _IP_UDP_BYTES
                packets[count, 1] = frame_end
                packets[count, 2] = at
                packets[count, 3] = ticks // second * 10**6 + ticks % second * 10**6 // second
                count += 1
                break
        blocks[found, 0] = at
        blocks[found, 1] = end
        found += 1
        at = end
    return blocks[:found], packets[:count], at
