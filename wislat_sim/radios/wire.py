"""Receivers that send their CSI over a serial line or UDP, each as the bytes of a log."""

import ipaddress
import re
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from queue import Full, Queue
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import serial

from wislat_sim.core.constants import MAX_RECEIVERS
from wislat_sim.core.errors import InputError
from wislat_sim.radios.esp32.lines import MARK
from wislat_sim.radios.esp32.read import ARRIVAL
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.stream import recognise

#: That of esp-csi's examples.
DEFAULT_BAUD = 921_600
#: A wire is read this often, which bounds the error of an arrival time.
_READ_S = 0.02
#: Bytes are handed on this often, as parsing many at once is cheaper.
_BATCH_S = 0.1
_WAITING_BLOCKS = 10_000
#: Linux's number for the option, and the time that it then gives with each datagram.
_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("ll")


def is_udp(name: str) -> bool:
    """Whether a source is named as udp://HOST:PORT."""
    return name.lower().startswith("udp://")


def is_wire(name: str) -> bool:
    """Whether a source is a UDP port or a serial device, and not a file or a pipe."""
    if is_udp(name) or re.match(r"(?i)(\\\\\.\\)?COM\d+$|/dev/(tty|cu\.|serial/)", name):
        return True
    with suppress(OSError):
        return Path(name).is_char_device()
    return False


def udp_socket(name: str) -> tuple[socket.socket, Any]:
    """An unbound socket for udp://HOST:PORT, and that address."""
    try:
        parts = urlsplit(name)
        if not parts.hostname or not parts.port or parts.path.strip("/"):
            raise ValueError
        found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
    except ValueError:
        raise InputError(f"{name}: expected udp://HOST:PORT, as in udp://127.0.0.1:5500") from None
    except OSError as error:
        raise InputError(f"{name}: unknown host: {error.strerror}") from None
    family, kind, _, _, address = min(found)  # IPv4 first
    return socket.socket(family, kind), address


class ArrivalStamper:
    """Appends the host's time to each line of an ESP32. Other formats pass as they are."""

    def __init__(self) -> None:
        self._start = b""  # the latest bytes, until they show a line of CSI

    def __call__(self, block: bytes) -> bytes:
        if MARK not in self._start:
            self._start = self._start[-len(MARK) :] + block
        if MARK not in self._start:
            return block
        return block.replace(b"\r", b"").replace(b"\n", b"%s%d\n" % (ARRIVAL, _now_us()))


class Wire:
    """One receiver's bytes, from the thread that listens to the one that reads."""

    def __init__(self, name: str, stopped: threading.Event) -> None:
        self.name = name
        self._stopped = stopped
        self._queue: Queue[bytes] = Queue(_WAITING_BLOCKS)
        self._stamped = ArrivalStamper()
        self._begun = False

    def __str__(self) -> str:
        return self.name

    def put(self, block: bytes) -> None:
        """Take in bytes as they arrive. They are dropped if the reader is minutes behind."""
        with suppress(Full):
            self._queue.put_nowait(self._stamped(block))

    def put_datagram(self, datagram: bytes, arrival_us: int) -> None:
        """Nexmon's go into a pcap, since they have no time, and an ESP32's line is ended."""
        if _is_nexmon(datagram):
            payload = np.frombuffer(datagram, np.uint8)[None]
            record = pcap.encode(np.array([arrival_us]), payload)
            datagram = record if self._begun else pcap.FILE_HEADER + record
        elif datagram.startswith(MARK) and datagram.rstrip(b'"').endswith(b"]"):
            datagram += b"\n"
        self._begun = True
        self.put(datagram)

    def blocks(self) -> Iterator[bytes]:
        """The log's bytes, until the listening has stopped."""
        stopped = False
        while not stopped:
            stopped = self._stopped.wait(_BATCH_S)
            if block := b"".join(self._queue.get() for _ in range(self._queue.qsize())):
                yield block


class Listener:
    """Listens to those sources that are serial devices or UDP ports, until it is closed.

    Args:
        names: the sources, as the user gave them.
        baud: of the serial devices. None: `DEFAULT_BAUD`.
    """

    def __init__(self, names: Sequence[str], baud: int | None) -> None:
        if baud is not None and not 0 < baud < 2**31:
            raise InputError(f"--baud {baud}: must be a positive number, such as {DEFAULT_BAUD}")
        self._stopped = threading.Event()
        self._receivers: dict[str, list[str | Wire]] = {name: [name] for name in names}
        self._threads = []
        with ExitStack() as opened:  # if one cannot be opened, the others are closed
            for name in filter(is_wire, names):
                if is_udp(name):
                    self._receivers[name] = []
                    read = partial(self._read_udp, name, opened.enter_context(_bound(name)))
                else:
                    self._receivers[name] = [wire := Wire(name, self._stopped)]
                    port = opened.enter_context(_opened(name, baud or DEFAULT_BAUD))
                    read = partial(self._read_serial, wire, port)
                self._threads.append(threading.Thread(target=read, daemon=True))
            opened.pop_all()
        for thread in self._threads:
            thread.start()

    @property
    def receivers(self) -> list[str | Wire]:
        """In the order of the sources. A UDP port gives the boards heard so far, by address."""
        return [one for some in self._receivers.values() for one in some]

    def close(self) -> None:
        self._stopped.set()
        for thread in self._threads:
            thread.join()

    def _read_serial(self, wire: Wire, port: serial.Serial) -> None:
        while not self._stopped.is_set():
            try:
                if not port.is_open:
                    port = _opened(wire.name, port.baudrate)
                if block := port.read(2**16):
                    wire.put(block)
            except (OSError, InputError):  # it is unplugged, and may return
                port.close()
                self._stopped.wait(_BATCH_S)
        port.close()

    def _read_udp(self, name: str, port: socket.socket) -> None:
        boards: dict[tuple[Any, int], Wire] = {}
        with port:
            while not self._stopped.is_set():
                try:
                    datagram, origin, arrival_us = _receive(port)
                except OSError:
                    continue
                board = ipaddress.ip_address(origin[0]), origin[1]
                # No packet names its receiver, so a host's new port is always a new board.
                if board not in boards and len(boards) < MAX_RECEIVERS and _is_csi(datagram):
                    boards[board] = Wire(f"{name} from {origin[0]}:{origin[1]}", self._stopped)
                    self._receivers[name] = [boards[key] for key in sorted(boards)]
                if board in boards:
                    boards[board].put_datagram(datagram, arrival_us)


def _is_csi(datagram: bytes) -> bool:
    is_header = b"local_timestamp" in datagram
    return is_header or _is_nexmon(datagram) or recognise(datagram) is not None


def _now_us() -> int:
    return time.time_ns() // 1000


def _is_nexmon(datagram: bytes) -> bool:
    return datagram.startswith(pcap.MAGIC) and pcap.HEADER.itemsize + 256 <= len(datagram) < 2**12


def _bound(name: str) -> socket.socket:
    port, address = udp_socket(name)
    try:
        port.bind(address)
    except OSError as error:
        port.close()
        hint = "HOST is an address of this computer, and the port must be free"
        raise InputError(f"{name}: cannot listen there: {error.strerror}; {hint}") from None
    with suppress(OSError):
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
    if sys.platform == "linux":
        port.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    port.settimeout(_BATCH_S)
    return port


def _receive(port: socket.socket) -> tuple[bytes, Any, int]:
    """A datagram, its origin and its arrival: by the kernel, since this thread may be ms late."""
    if sys.platform != "linux":
        return *port.recvfrom(2**16), _now_us()
    datagram, extras, _, origin = port.recvmsg(2**16, socket.CMSG_SPACE(_TIMEVAL.size))
    second, microsecond = _TIMEVAL.unpack(extras[0][2]) if extras else (0, _now_us())
    return datagram, origin, second * 10**6 + microsecond


def _opened(name: str, baud: int) -> serial.Serial:
    """RTS without DTR resets an ESP32. So both are asserted on opening, and RTS is let go first."""
    try:
        port = serial.Serial(name, baud, timeout=_READ_S, exclusive=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot be opened as a serial device: {error}") from None
    with suppress(OSError):  # a pseudo-terminal has no such lines
        port.rts = False
        port.dtr = False
    return port
