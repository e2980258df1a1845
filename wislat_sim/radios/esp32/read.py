"""The lines that an ESP32 prints: ESP32-CSI-Tool's and Espressif's esp-csi, with or without header.

A line is CSI_DATA, some fields, and a list in brackets or in base64. Other lines, such as the
chip's own messages, are passed over, and what a terminal or a spreadsheet did to the text is
undone. `record` appends the time at which each line arrived, which puts the board's clock on the
host's.
"""

import base64
import re
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.notices import Notice
from wislat_sim.radios import parsing
from wislat_sim.radios.esp32 import lines
from wislat_sim.radios.esp32.layouts import read_channel
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import HE_SPACING_HZ, SPACING_HZ, channel_hz

MARK = b"CSI_DATA,"
#: Between a line and its arrival, in microseconds since 1970.
ARRIVAL = b",@"
#: What a board prints before it has heard a packet: its boot messages, or a header.
BOOTING = re.compile(rb"rst:0x|ESP-ROM|[IWE] \(\d+\) |local_timestamp")
#: A line that needs no mending: as far as its closing bracket, its fields, and its arrival.
_PLAIN = re.compile(rb'((CSI_DATA,(?:[A-Z]+,)?[-,.:\da-f]*+"?)\[[^]]*+])"?(?:,@(\d{16}))?\r?\n')
_MARK_IN_TABLE = re.compile(rb'CSI_DATA"*[,;\t]')
#: Ends of lines, the zeros of UTF-16, and marks of byte order.
_NO_TEXT = b"\r\n\0\xef\xbb\xbf\xfe\xff"
#: A terminal's colours and movements of the cursor.
_ESCAPE = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|\(B)")
#: The length of a list, one more field, and the list.
_BASE64 = re.compile(rb"(?i),(\d{2,3}),\d+,((?:[a-z\d+/]{4}){17,}(?:[a-z\d+/]{2}[a-z\d+/=]=)?)")
#: What is left of a line that lost its beginning.
_END_OF_LIST = re.compile(rb"\d[ ,]+-?\d+[ ,]+-?\d+ ?]")
_RADIO = (
    "mac,rssi,rate,sig_mode,mcs,bandwidth,smoothing,not_sounding,aggregation,stbc,fec_coding,sgi,"
    "noise_floor,ampdu_cnt,channel,secondary_channel,local_timestamp,ant,sig_len,rx_state"
)
TOOL = f"type,role,{_RADIO},real_time_set,real_timestamp,len"
ESP_CSI = f"type,id,{_RADIO},len,first_word"
_TAIL = "channel,local_timestamp,sig_len,rx_state,len,first_word"
#: Without a header, the number of fields before the list tells which program printed them.
_USUAL = (
    TOOL,
    ESP_CSI,
    f"type,sequence,timestamp,taget_seq,taget,{_RADIO},len,first_word",
    f"type,sequence,timestamp,taget_seq,taget,{_RADIO},agc_gain,fft_gain,len,first_word",
    f"type,seq,mac,rssi,rate,noise_floor,fft_gain,agc_gain,{_TAIL}",
    f"type,seq,mac,rssi,rate,noise_floor,{_TAIL}",
)
#: The numbers that we read; the first two must be there.
_NUMBERS = ("local_timestamp", "rssi", "rate", "mcs", "channel", "secondary_channel", "sig_mode")
_SYNONYMS = {"seq": "id", "channel_primary": "channel", "channel_secondary": "secondary_channel"}
_MOST_LINE_BYTES = 2**14
#: A board's clock has begun anew if it leaps by this much, and the host's does not.
_LEAP_US = 500_000
_NO_SECONDARY = Notice(
    "carrier-doubtful",
    "its 40 MHz lines name no secondary channel, so the carrier is 10 MHz (0.4%) off",
)


def is_in(text: bytes) -> bool:
    """Whether these bytes hold the beginning of a line of CSI."""
    return bool(_MARK_IN_TABLE.search(text.replace(b"\0", b"")))


class Esp32Parser:
    """Every ESP32 has one receiving chain."""

    format = "ESP32"

    def __init__(self) -> None:
        self._columns = dict(map(_columns, _USUAL))
        self._latest: tuple[int, int, int] | None = None  # a line's stamp, arrival and time

    def parse(self, data: Array, final: bool) -> Piece:
        text = data.tobytes()
        end = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        end = len(text) if final or len(text) - end > _MOST_LINE_BYTES else end
        piece = Piece(0)
        found: list[Any] = []  # five entries a line: see `_records`
        rows: list[bytes] = []  # of a line that is not whole yet, as a console may have wrapped it
        at = 0
        for raw in text[:end].splitlines(keepends=True):
            plain = not rows and _PLAIN.fullmatch(raw)
            if plain and raw.rfind(b"[") == (opening := plain.end(2)) and 0 not in raw:
                found += plain[1], at, len(raw), opening, int(plain[3] or 0)
                piece.used = at = at + len(raw)
                continue
            row = _ESCAPE.sub(b"", raw.translate(None, _NO_TEXT))
            is_header = b"local_timestamp" in row
            if rows and (is_header or b"CSI_DATA" in row or at - piece.used > _MOST_LINE_BYTES):
                piece.damage.append((piece.used, at - piece.used))
                piece.used = at
                rows = []
            at += len(raw)
            rows += [row] if row or not rows else []
            line = _as_printed(rows)
            first = line.find(MARK)
            if is_header:
                self._read_header(line)
                first = line.find(MARK, 0, max(line.find(b"type,"), 0))
            # After a restart, or bytes lost on the serial line, a whole line follows a broken one.
            start = line.rfind(MARK)
            opening = line.find(b"[", start)
            closing = line.find(b"]", opening)
            if 0 <= start < opening < closing:
                arrival = line[closing:].partition(ARRIVAL)[2][:16]
                arrival_us = int(arrival) if len(arrival) == 16 and arrival.isdigit() else 0
                place = (piece.used, at - piece.used, opening - start, arrival_us)
                found += line[start : closing + 1], *place
                if 0 <= first < start:
                    piece.damage.append((piece.used, start - first))
            elif first >= 0:
                continue
            elif _END_OF_LIST.search(line[-60:]):
                piece.damage.append((piece.used, at - piece.used))
            piece.used = at
            rows = []
        if found:
            piece.records = self._records(piece, found)
        return piece

    def _read_header(self, line: bytes) -> None:
        fields = line[max(line.find(b"type,"), 0) :].decode("latin-1").replace(" ", "").split(",")
        count = next((k for k, one in enumerate(fields) if one.lower() in ("data", "csi_data")), 0)
        if {"mac", *_NUMBERS[:2]} <= set(fields[:count]) and count <= lines.MOST_FIELDS:
            self._columns.update([_columns(",".join(fields[:count]))])

    def _records(self, piece: Piece, found: list[Any]) -> Records | None:
        """From each line, its offset and size in the log, where its list opens, and its arrival."""
        whole = found[::5]
        offsets, sizes, openings, arrivals_us = (np.array(found[k::5]) for k in range(1, 5))
        data = np.frombuffer(b"".join(whole), np.uint8)
        closings = np.cumsum(list(map(len, whole))) - 1
        starts = np.r_[0, closings[:-1] + 1]
        openings = starts + openings
        fields, lengths = lines.read_fields(data, starts, openings)
        table = np.full((len(starts), 2 + len(_NUMBERS)), lines.NO_NUMBER)
        for length, columns in self._columns.items():
            table[lengths == length] = fields[lengths == length][:, columns]
        sound = (table != lines.NO_NUMBER).all(axis=1) & (table[:, 0] >> 48 == 0)
        broken = zip(offsets[~sound].tolist(), sizes[~sound].tolist())
        piece.damage = sorted([*piece.damage, *broken])
        if not sound.any():
            return None
        sender, clock_us, rssi, rate, mcs, channel, secondary, sig_mode, counter = table[sound].T
        clock_us = self._on_host_clock(clock_us % 2**32, arrivals_us[sound])
        values, firsts, counts = lines.read_lists(data, openings[sound] + 1, closings[sound])
        modes = []
        notes = set()
        kinds = parsing.groups(counts, channel, secondary, where=(counts > 0) & (counts % 2 == 0))
        for (count, number, side), records in kinds:
            lists = parsing.rows(values, firsts[records], count).reshape(len(records), -1, 2)
            for which, field, iq in read_channel(lists):
                carrier_hz = channel_hz(number)
                if carrier_hz and field.bandwidth_mhz == 40:
                    carrier_hz += (shift_hz := _secondary_hz(number, side) / 2)
                    notes |= set() if shift_hz else {_NO_SECONDARY}
                subcarrier_hz = field.tones * (HE_SPACING_HZ if field.he else SPACING_HZ)
                band = (subcarrier_hz, field.bandwidth_mhz, 1, carrier_hz)
                modes.append(Mode(records[which], iq[:, None, :, ::-1].copy(), *band))
        return Records(
            clock_us=clock_us,
            clock_bits=64 if self._latest else 32,
            rss_dbm=np.where((rssi < 0) & (rssi > -128), rssi, np.nan),
            sender=sender.astype(np.uint64),
            rate=rate % 256 + 256 * (mcs % 256) + 256**2 * (sig_mode % 256),
            counter=counter % 2**32,
            modes=tuple(modes),
            notes=tuple(notes),
            unusable="their list of CSI is damaged, or fits the length and empty tones of no chip",
        )

    def _on_host_clock(self, stamps_us: Array, arrivals_us: Array) -> Array:
        """(lines,) the stamps, counted from the arrival of the first line after each boot."""
        if self._latest is None and not arrivals_us[0]:
            return stamps_us
        times_us = []
        for stamp, arrival in zip(stamps_us.tolist(), arrivals_us.tolist()):
            last_stamp, last_arrival, time_us = self._latest or (stamp, arrival, arrival)
            step = (stamp - last_stamp + _LEAP_US) % 2**32 - _LEAP_US
            rebooted = step > _LEAP_US and abs(step - (arrival - last_arrival)) > _LEAP_US
            times_us.append(arrival if arrival and rebooted else time_us + step)
            self._latest = stamp, arrival or last_arrival, times_us[-1]
        return np.array(times_us)


def _columns(names: str) -> tuple[int, list[int]]:
    """The number of fields, and the places of the address, `_NUMBERS` and counter (-1: a zero)."""
    fields = [_SYNONYMS.get(name, name) for name in names.split(",")]
    keys = ("mac", *_NUMBERS, "id")
    return len(fields), [fields.index(key) if key in fields else -1 for key in keys]


def _as_printed(rows: list[bytes]) -> bytes:
    """One line from a console's rows: with commas, no quotes, and its list in brackets."""
    width = max(map(len, rows))  # a console drops the space that ends a row
    line = b"".join([*(row.ljust(width) for row in rows[:-1]), rows[-1]]).replace(b'"', b"")
    for separator in (b";", b"\t"):
        if separator in line and re.search(b"(CSI_DATA|type)" + separator, line):
            line = re.sub(rb"(?<=\d),(?![^[]*])", b".", line).replace(separator, b",")
    if line.find(b"[", line.find(MARK)) < 0 and (match := _BASE64.search(line)):
        values = np.frombuffer(base64.b64decode(match[2]), np.int8)
        if len(values) == int(match[1]):
            return line.replace(match[2], str(values.tolist()).encode())
    return line


def _secondary_hz(channel: int, side: int) -> float:
    """From a primary channel to its secondary: `side` 1 is above and 2 below. 0 if not known.

    The C5 and C6 print no side, but the plan of channels leaves a choice only on channels 5 to 9.
    """
    if side in (1, 2):
        above = side == 1
    elif channel > 14:
        above = channel // 4 % 2 == 1
    elif 5 <= channel <= 9:
        return 0.0
    else:
        above = channel < 5
    return 20e6 if above else -20e6
