"""Nexmon's UDP datagrams in a pcap or pcapng capture, among other traffic."""

import re
import struct

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.parsing import FramedParser

PORT = 5500
MAGIC = b"\x11\x11"
#: What opens each datagram.
HEADER = parsing.layout(
    18,
    magic=(0, "S2"),
    rss_dbm=(2, "i1"),
    frame_control=(3, "u1"),
    sender=(4, ("u1", 6)),
    sequence=(10, "<u2"),
    chain=(12, "<u2"),
    channel=(14, "<u2"),
    chip=(16, "<u2"),
)

_MICRO = 0xA1B2C3D4
_NANO = 0xA1B23C4D
_SECTION = 0x0A0D0D0A
OPENINGS = tuple(
    struct.pack(f"{order}I", word) for word in (_MICRO, _NANO, _SECTION) for order in "<>"
)
#: What opens a pcap of Ethernet frames, timed in microseconds.
FILE_HEADER = struct.pack("<IHHiIII", _MICRO, 2, 4, 0, 0, 2**18, 1)

_MOST_PACKET_BYTES = 2**17
_IP_UDP_BYTES = 28
#: The headers of IPv4 and UDP, before one of Nexmon's datagrams.
DATAGRAM = re.compile(rb"\x45.{8}\x11.{18}" + MAGIC, re.DOTALL)
#: Ethernet, Linux's two "cooked" headers, a tagged VLAN, or bare IP.
_LINK_BYTES = (14, 16, 20, 18, 0)
#: pcapng's option for an interface's ticks: a negative power of ten, or of two from 128 on.
_RESOLUTION = {"<": b"\x09\0\1\0", ">": b"\0\x09\0\1"}


class PcapParser(FramedParser):
    """Its records are those that hold a datagram, whose CSI follows their `header`.

    Args:
        opening: the capture as far as its first `DATAGRAM`, which shows how all are wrapped.
    """

    def __init__(self, opening: bytes) -> None:
        self._is_pcapng = opening.startswith(OPENINGS[-1])
        order = ">" if opening.startswith((b"\xa1", b"\x1a"), 8 * self._is_pcapng) else "<"
        word = f"{order}I"
        self._ticks = 10**9 if opening.startswith(OPENINGS[2:4]) else 10**6
        if self._is_pcapng and (power := opening[:1024].partition(_RESOLUTION[order])[2][:1]):
            self._ticks = min((10 if power[0] < 128 else 2) ** (power[0] % 128), 10**12)
        # Either container gives two words of time, and the bytes kept and sent, before a packet.
        kept = {n: opening[-n - 8 : -n - 4].ljust(4, b"\xff") for n in _LINK_BYTES}
        kept_bytes = {n: struct.unpack(word, four)[0] for n, four in kept.items()}
        self._link = next((n for n in kept if n < kept_bytes[n] < _MOST_PACKET_BYTES), 14)
        packet = 28 if self._is_pcapng else 16
        ip = packet + self._link
        self.header = parsing.layout(
            ip + _IP_UDP_BYTES + HEADER.itemsize,
            kind=(0, word),
            block_bytes=(4, word),
            time=(packet - 16, (word, 2)),
            kept=(packet - 8, word),
            sent=(packet - 4, word),
            ip_version=(ip, "u1"),
            protocol=(ip + 9, "u1"),
            nexmon=(ip + _IP_UDP_BYTES, HEADER),
        )

    def may_begin(self, header: Array) -> Array:
        return (header["ip_version"] == 0x45) & (header["protocol"] == 17)

    def sizes(self, header: Array) -> Array:
        size = self.other_sizes(header)
        csi_bytes = self.csi_bytes(header)
        fits = (csi_bytes >= 4) & (self.header.itemsize + csi_bytes <= size)
        return np.where(fits & (header["nexmon"]["magic"] == MAGIC), size, 0)

    def other_sizes(self, header: Array) -> Array:
        if self._is_pcapng:
            size = header["block_bytes"].astype(int)
            known = (header["kind"] <= 10) | (header["kind"] == _SECTION)
            return np.where(known & (size % 4 == 0) & (size <= _MOST_PACKET_BYTES), size, 0)
        kept = header["kept"].astype(int)
        sound = (kept >= 14) & (kept <= header["sent"]) & (header["sent"] <= _MOST_PACKET_BYTES)
        size = (16 + kept) * (sound & (header["time"][:, 1] < self._ticks))
        return np.where(np.isin(header["kind"], (_MICRO, _NANO)), len(FILE_HEADER), size)

    def csi_bytes(self, header: Array) -> Array:
        """(n,) how much of each datagram's CSI was kept."""
        return header["kept"].astype(int) - self._link - _IP_UDP_BYTES - HEADER.itemsize

    def time_us(self, header: Array) -> Array:
        """(n,) when each datagram came."""
        high, low = header["time"].astype(np.int64).T
        second, ticks = np.divmod(high << 32 | low, self._ticks) if self._is_pcapng else (high, low)
        return second * 10**6 + ticks * 10**6 // self._ticks


def encode(time_us: Array, payloads: Array) -> bytes:
    """The records of the firmware's broadcasts at times (n,), with `payloads` (n, bytes)."""
    size = payloads.shape[1]
    ip = struct.pack(">BBHHHBBH", 0x45, 0, size + _IP_UDP_BYTES, 1, 0, 1, 17, 0)
    ip += b"\x0a" * 4 + b"\xff" * 4
    checksum = -sum(struct.unpack(">10H", ip)) % 0xFFFF
    ip = ip[:10] + struct.pack(">H", checksum) + ip[12:]
    lead = b"\xff" * 6 + b"NEXMON\x08\x00" + ip + struct.pack(">4H", PORT, PORT, size + 8, 0)
    stamps = np.column_stack(np.divmod(time_us, 10**6)).astype("<u4")
    lengths = struct.pack("<I", len(lead) + size) * 2
    return parsing.joined(len(payloads), stamps, lengths + lead, payloads).tobytes()


def payloads(records: bytes) -> list[bytes]:
    """The datagrams in what `encode` gave."""
    size = 16 + int.from_bytes(records[8:12], "little")
    return [records[at + 30 + _IP_UDP_BYTES : at + size] for at in range(0, len(records), size)]
