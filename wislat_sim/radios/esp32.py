"""The lines that an ESP32 prints: ESP32-CSI-Tool's and Espressif's esp-csi, with or without header.

A line is CSI_DATA, some fields, and a list in brackets in which each imaginary part comes before
its real part. Other lines, such as the chip's own messages, are passed over.
"""

import re

import numpy as np

from wislat_sim.compiled import kernel
from wislat_sim.data import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.parsing import Packets, Piece
from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import (
    HE_SPACING_HZ,
    LEGACY,
    SPACING_HZ,
    channel_at,
    channel_hz,
    used_tones,
)

MARK = b"CSI_DATA,"
#: As PowerShell saves it, in UTF-16.
WIDE_MARK = MARK.decode().encode("utf-16-le")
#: What is left of a line that lost its beginning.
_END_OF_LIST = re.compile(rb"\d[ ,]+-?\d+[ ,]+-?\d+ ?]")
_RADIO = (
    "mac,rssi,rate,sig_mode,mcs,bandwidth,smoothing,not_sounding,aggregation,stbc,fec_coding,sgi,"
    "noise_floor,ampdu_cnt,channel,secondary_channel,local_timestamp,ant,sig_len,rx_state"
)
_TOOL = f"type,role,{_RADIO},real_time_set,real_timestamp,len"
_TAIL = "channel,local_timestamp,sig_len,rx_state,len,first_word"
#: Without a header, the number of fields before the list tells which program printed them.
_USUAL = (
    _TOOL,
    f"type,id,{_RADIO},len,first_word",
    f"type,seq,mac,rssi,rate,noise_floor,fft_gain,agc_gain,{_TAIL}",
    f"type,seq,mac,rssi,rate,noise_floor,{_TAIL}",
)
#: The numbers that we read; the first two must be there.
_NUMBERS = ("local_timestamp", "rssi", "rate", "mcs", "channel", "secondary_channel", "bandwidth")
_SYNONYMS = {
    "cwb": "bandwidth",
    "channel_primary": "channel",
    "channel_secondary": "secondary_channel",
}
_MOST_LINE_BYTES = 2**16
#: The ESP32-C5 gives one training field, with no guard tones. By count: bandwidth, and 802.11ax.
_SINGLE_FIELDS = {53: (20, False), 57: (20, False), 117: (40, False), 245: (20, True)}
#: The tones of the opening training field, less the one that a hardware fault overwrites.
REPORTED_TONES = LEGACY[LEGACY != 1]


def is_in(text: bytes) -> bool:
    """Whether these bytes hold the beginning of a line of CSI."""
    return MARK in text or WIDE_MARK in text


class Esp32Parser:
    """Every ESP32 has one receiving chain. `char_bytes` is 2 for UTF-16."""

    format = "ESP32"

    def __init__(self, char_bytes: int = 1) -> None:
        self._char_bytes = char_bytes
        self._columns = dict(map(_columns, _USUAL))

    def parse(self, data: Array, final: bool) -> Piece:
        step = self._char_bytes
        piece = self._parse(data[: len(data) // step * step : step].tobytes(), final)
        piece.used *= step
        piece.damage = [(offset * step, length * step) for offset, length in piece.damage]
        return piece

    def _parse(self, text: bytes, final: bool) -> Piece:
        used = len(text) if final else text.rfind(b"\n") + 1
        piece = Piece(used)
        if len(text) - used > _MOST_LINE_BYTES:
            used = piece.used = len(text)
        table = []
        at = 0
        for line in text[:used].split(b"\n"):
            # After a restart, or bytes lost on the serial line, a whole line follows a broken one.
            start = line.rfind(MARK)
            if b"local_timestamp" in line:
                self._read_header(line)
                if start >= 0 and line.startswith(MARK):
                    piece.damage.append((at, len(line) + 1))
            elif start >= 0 and (row := self._row(line, start)):
                table.append((at + row[0], at + row[1], *row[2:]))
                if (first := line.find(MARK)) < start:
                    piece.damage.append((at + first, start - first))
            elif (start >= 0 or _END_OF_LIST.search(line[-40:])) and at + len(line) < used:
                piece.damage.append((at, len(line) + 1))
            at += len(line) + 1
        if table:
            data = np.frombuffer(text, np.uint8)
            piece.records = self._records(data, piece, np.array(table, dtype=np.int64))
        return piece

    def _read_header(self, line: bytes) -> None:
        names = line[max(line.find(b"type,"), 0) :].decode("latin-1").replace('"', "").strip()
        fields = names.split(",")
        lists = [k for k, name in enumerate(fields) if name.lower() in ("data", "csi_data")]
        if lists and {"mac", *_NUMBERS[:2]} <= set(fields[: lists[0]]) and lists[0] < 64:
            self._columns.update([_columns(",".join(fields[: lists[0]]))])

    def _row(self, line: bytes, start: int) -> tuple[int, ...] | None:
        """Where the list begins and ends, the sender, and `_NUMBERS`. None: a broken line."""
        opening = line.find(b"[", start)
        closing = line.find(b"]", start)
        if not 0 < opening < closing:
            return None
        fields = line[start:opening].split(b",")
        fields[-1] = b"0"  # stands in for the fields that this program does not print
        if (columns := self._columns.get(len(fields) - 1)) is None:
            return None
        try:
            sender = int(fields[columns[0]].replace(b":", b""), 16)
            numbers = [int(fields[column]) for column in columns[1:]]
        except ValueError:
            return None
        if not (0 <= sender < 2**48 and min(numbers) > -(2**62) and max(numbers) < 2**62):
            return None
        return opening + 1, closing, sender, *numbers

    def _records(self, data: Array, piece: Piece, table: Array) -> Records:
        starts, ends, sender, clock_us, rssi, rate, mcs, channel, secondary, wide = table.T
        values, firsts, counts = _read_lists(data, starts.copy(), ends.copy())
        modes = []
        for (count, *band), records in parsing.groups(counts, channel, secondary, wide):
            if count >= 2 * len(LEGACY) and count % 2 == 0:
                lists = values[firsts[records, None] + np.arange(count)]
                modes += _modes(records, lists.reshape(len(records), -1, 2)[..., ::-1], *band)
        why = "their list of CSI is damaged or of no known length"
        piece.left_out[why] = len(table) - sum(len(mode.records) for mode in modes)
        return Records(
            "",
            self.format,
            clock_us=clock_us % 2**32,
            clock_bits=32,
            rss_dbm=np.where((rssi < 0) & (rssi > -128), rssi, np.nan),
            sender=sender.astype(np.uint64),
            rate=rate % 256 + 256 * (mcs % 256),
            counter=np.full(len(table), -1),
            modes=parsing.combined(modes),
        )


def _columns(names: str) -> tuple[int, list[int]]:
    """The number of fields, and where the address and `_NUMBERS` are among them (-1: nowhere)."""
    fields = [_SYNONYMS.get(name, name) for name in names.split(",")]
    return len(fields), [fields.index(key) if key in fields else -1 for key in ("mac", *_NUMBERS)]


def _modes(records: Array, iq: Array, channel: int, secondary: int, wide: int) -> list[Mode]:
    """From lists (n, values, 2) of one length, which hold one training field after another."""
    count = iq.shape[1]
    carrier_hz = channel_hz(channel)
    width_mhz = 20
    he = False
    if count == 192 and wide == 1 and secondary in (1, 2):
        # 64 bins of the opening field, then the FFT of the whole 40 MHz; 1 is "above".
        width_mhz = 40
        tones = used_tones(40)
        values = iq[:, 64 + tones % 128]
        carrier_hz = carrier_hz and carrier_hz + (10e6 if secondary == 1 else -10e6)
    elif count == len(LEGACY):  # esp-radar leaves out the empty tones itself
        tones = LEGACY
        values = iq
    else:
        if count in _SINGLE_FIELDS:
            width_mhz, he = _SINGLE_FIELDS[count]
            tones = REPORTED_TONES if count == 53 else used_tones(width_mhz, he)
            tones = tones[tones != 1]
            bins = count
            empty = np.array([0])
        elif count in (64, 128, 188, 190, 192, 306):
            tones = REPORTED_TONES
            bins = 64
            empty = np.r_[-30:-28, 29:31]
        else:
            return []
        # The bins begin at the carrier or at the band's edge, depending on the chip and on the
        # secondary channel. The empty tones show which.
        level = np.abs(iq[:, :bins].astype(np.int32)).sum(axis=2)
        from_edge = level[:, bins // 2 + empty].sum(axis=1) < level[:, empty % bins].sum(axis=1)
        values = np.where(from_edge[:, None, None], iq[:, bins // 2 + tones], iq[:, tones % bins])
    subcarrier_hz = tones * (HE_SPACING_HZ if he else SPACING_HZ)
    values = np.ascontiguousarray(values[:, None])
    return [Mode(records, values, subcarrier_hz, width_mhz, 1, carrier_hz)]


@kernel
def _read_lists(data: Array, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """All the lists' numbers, each list's first index into them, and its count (0 if damaged)."""
    values = np.empty(len(data) // 2 + 1, np.int16)
    firsts = np.zeros(len(starts), np.int64)
    counts = np.zeros(len(starts), np.int64)
    total = 0
    for row in range(len(starts)):
        firsts[row] = total
        number = 0
        digits = 0
        sign = 1
        sound = True
        for at in range(starts[row], ends[row] + 1):
            byte = data[at]
            if 48 <= byte <= 57 and digits < 4:
                number = 10 * number + byte - 48
                digits += 1
            elif byte == 45 and digits == 0:  # minus
                sign = -1
            elif byte == 32 or byte == 44 or byte == 93:  # space, comma, bracket
                if digits:
                    values[total] = sign * number
                    total += 1
                number = 0
                digits = 0
                sign = 1
            else:
                sound = False
        counts[row] = total - firsts[row] if sound else 0
    return values, firsts, counts


def file_header() -> bytes:
    """The line that names the fields of `encode`."""
    return f"{_TOOL},CSI_DATA\n".encode()


def encode(packets: Packets) -> bytes:
    """Lines as ESP32-CSI-Tool prints them, of the first antenna on `REPORTED_TONES`."""
    bins = np.zeros((len(packets.iq), 64, 2), dtype=int)
    bins[:, REPORTED_TONES] = packets.iq[:, 0, :, ::-1]
    sender = packets.sender.hex(":").upper()
    channel = channel_at(packets.carrier_hz) or 0
    lines = (
        f"CSI_DATA,PASSIVE,{sender},{rss_dbm:.0f},11,0,0,0,0,0,0,0,0,0,-95,0,{channel},0,{time_us},"
        f"0,28,0,0,{time_us / 1e6:.6f},128,[{' '.join(map(str, values))} ]\n"
        for time_us, rss_dbm, values in zip(
            packets.clock_us % 2**32, packets.rss_dbm, bins.reshape(len(bins), -1).tolist()
        )
    )
    return "".join(lines).encode()
