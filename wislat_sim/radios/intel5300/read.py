"""Reading logs, damaged ones included."""

import gzip
import zlib
from pathlib import Path

import numpy as np

from wislat_sim.compiled import kernel
from wislat_sim.data import Array
from wislat_sim.errors import InputError
from wislat_sim.radios.intel5300.log import (
    CSI_CODE,
    FRAME_CODE,
    HEADER,
    SUBCARRIERS,
    Log,
    chain_antennas,
)

#: An hour at 1,000 packets/s with three streams takes 2.1 GB.
MAX_LOG_BYTES = 4 * 2**30
#: A file with no CSI record in this many leading bytes is not a log.
_PROBE_BYTES = 4 * 2**20
_SMALLEST_RECORD = 95

_OTHER_FORMATS = {
    (
        b"\xd4\xc3\xb2\xa1",
        b"\xa1\xb2\xc3\xd4",
        b"\x4d\x3c\xb2\xa1",
        b"\x0a\x0d\x0d\x0a",
    ): "a pcap capture (Nexmon?)",
    (b"MATLAB",): "a MATLAB file",
    (b"\x89HDF",): "an HDF5 file",
    (b"\x93NUMPY",): "a NumPy array",
    (b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf"): "an archive (only gzip opens directly)",
}


def read_log(path: str | Path) -> Log:
    """Read a log, plain or gzipped. Damage is skipped, and listed in the result."""
    name = str(path)
    try:
        with Path(path).open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            if Path(path).stat().st_size > MAX_LOG_BYTES:
                raise _too_large(name)
            content, broken = bytearray(), False
            try:
                while block := source.read1(2**20):
                    content += block
                    if len(content) - len(block) < _PROBE_BYTES <= len(content):
                        parse_log(bytes(content), name)
                    if len(content) > MAX_LOG_BYTES:
                        raise _too_large(name)
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                if not content:
                    raise InputError(f"{name}: the gzip data is damaged ({error})") from None
                broken = True
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}") from None
    log = parse_log(content, name)
    return (
        Log(log.header, log.iq, log.sender, name, (*log.damage, (len(content), 0)))
        if broken
        else log
    )


def parse_log(content: bytes | bytearray, name: str = "log") -> Log:
    """The records in a log's bytes."""
    if not content:
        raise InputError(f"{name}: the file is empty")
    data = np.frombuffer(memoryview(content).toreadonly(), dtype=np.uint8)
    bodies, sender, damage = _scan(data)
    if not len(bodies):
        raise InputError(f"{name}: {_describe_other(bytes(content[:4096]))}")
    header = np.lib.stride_tricks.sliding_window_view(data, HEADER.itemsize)[bodies].view(HEADER)[
        :, 0
    ]
    iq = np.zeros((len(header), header["streams"].max(), 3, SUBCARRIERS, 2), dtype=np.int8)
    _unpack(data, bodies, chain_antennas(header)[0], iq)
    return Log(
        header, iq, sender, name, tuple((offset, length) for offset, length in damage.tolist())
    )


def _too_large(name: str) -> InputError:
    return InputError(f"{name}: larger than the limit of {MAX_LOG_BYTES // 2**30} GiB for one log")


def _describe_other(start: bytes) -> str:
    kinds = [kind for magic, kind in _OTHER_FORMATS.items() if start.startswith(magic)]
    if b"CSI_DATA" in start:
        kinds.append("an ESP32 CSI file")
    if sum(byte >= 32 or byte in b"\t\r\n" for byte in start) == len(start):
        kinds.append("text")
    if len(start) > 27 and any(
        _is_atheros(start[skip:], order) for skip in (0, 1) for order in ("<", ">")
    ):
        kinds.append("an Atheros CSI Tool log")
    if kinds:
        hint = "Pass other radios' CSI as .npz arrays"
        return f"not an Intel 5300 log: it looks like {kinds[0]}. {hint}"
    return "not an Intel 5300 log: it holds no whole CSI record"


def _is_atheros(start: bytes, order: str) -> bool:
    channel_mhz = np.frombuffer(start, f"{order}u2", 1, 12)[0]
    return bool(2400 <= channel_mhz <= 5900) and start[18] in (0, 56, 114)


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
def _scan(data: Array) -> tuple[Array, Array, Array]:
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
