"""The lines that an ESP32 prints: ESP32-CSI-Tool's and Espressif's esp-csi, with or without header.

A line is CSI_DATA, some fields, and a list in brackets or in base64. Other lines, such as the
chip's own messages, are passed over, and what a terminal or a spreadsheet did to the text is
undone. `record` appends the time at which each line arrived, which puts the board's clock on the
host's.
"""

import re
from itertools import compress
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.radios import parsing
from wislat_sim.radios.esp32.layouts import read_channel
from wislat_sim.radios.esp32.lines import (
    MARK,
    NO_NUMBER,
    as_printed,
    read_fields,
    read_lists,
    visible,
)
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import HE_SPACING_HZ, SPACING_HZ, channel_hz

#: Between a line and its arrival, in microseconds since 1970.
ARRIVAL = b",@"
_ARRIVAL = re.compile(ARRIVAL + rb"(\d{16})")
#: What a board prints before it has heard a packet: its boot messages, or a header.
BOOTING = re.compile(rb"rst:0x|ESP-ROM|[IWE] \(\d+\) |local_timestamp")
_MARK_IN_TABLE = re.compile(rb'CSI_DATA"*[,;\t]')
_BEGINS_ANEW = re.compile(rb"CSI_DATA|local_timestamp")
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
#: The fields that we read.
_FIELDS = "mac,local_timestamp,rssi,rate,mcs,channel,secondary_channel,sig_mode,id"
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
        found: list[tuple[bytes, bytes, int, int, int]] = []  # see `_records`
        rows: list[bytes] = []  # of a line that is not whole yet, as a console may have wrapped it
        at = 0
        for line in text[:end].splitlines(keepends=True):
            begins, at = at, at + len(line)
            if rows or line.rfind(MARK) or line.rfind(b"]") < 0 or 0 in line or 0x1B in line:
                row = visible(line)
                if rows and (_BEGINS_ANEW.search(row) or begins - piece.used > _MOST_LINE_BYTES):
                    piece.damage.append((piece.used, begins - piece.used))
                    piece.used = begins
                    rows = []
                rows += [row] if row or not rows else []
                line = as_printed(rows)
                if b"local_timestamp" in row:
                    self._read_header(line)
                    line = line.partition(b"type,")[0]
                # After a restart, or when bytes are lost, a whole line follows a broken one.
                first, last = line.find(MARK), line.rfind(MARK)
                if first >= 0 and not 0 <= line.find(b"[", last) < line.rfind(b"]"):
                    continue
                if first < last or (first < 0 and _END_OF_LIST.search(line[-60:])):
                    piece.damage.append((piece.used, last - first or at - piece.used))
                line = line[last:] if last >= 0 else b""
                rows = []
            if line:
                head, _, rest = line.partition(b"[")
                numbers, _, tail = rest.partition(b"]")
                arrival_us = int(stamp[1]) if (stamp := _ARRIVAL.search(tail)) else 0
                found.append((head, numbers, arrival_us, piece.used, at))
            piece.used = at
        if found:
            piece.records = self._records(piece, *zip(*found))
        return piece

    def _read_header(self, line: bytes) -> None:
        fields = line[max(line.find(b"type,"), 0) :].decode("latin-1").replace(" ", "").split(",")
        count = next((k for k, one in enumerate(fields) if one.lower() in ("data", "csi_data")), 0)
        if {"mac", "local_timestamp", "rssi"} <= set(fields[:count]):
            self._columns.update([_columns(",".join(fields[:count]))])

    def _records(self, piece: Piece, heads: Any, lists: Any, *numbers: Any) -> Records | None:
        """From each line's fields, its list, its arrival or 0, and its start and end in the log."""
        arrival_us, starts, ends = np.array(numbers)
        table = np.full((len(heads), _FIELDS.count(",") + 1), NO_NUMBER)
        for (count,), which in parsing.groups(np.array([head.count(b",") for head in heads])):
            if count in self._columns:
                table[which] = read_fields([heads[k] for k in which.tolist()], self._columns[count])
        sound = (table != NO_NUMBER).all(axis=1)
        broken = zip(starts[~sound].tolist(), (ends - starts)[~sound].tolist())
        piece.damage = sorted([*piece.damage, *broken])
        if not sound.any():
            return None
        sender, stamp_us, rssi, rate, mcs, channel, secondary, sig_mode, counter = table[sound].T
        clock_us = self._on_host_clock(stamp_us % 2**32, arrival_us[sound])
        text = np.frombuffer(b"]".join([*compress(lists, sound), b""]), np.uint8)
        values, firsts, counts = read_lists(text, len(clock_us))
        modes = []
        notes = set()
        kinds = parsing.groups(counts, channel, secondary, where=(counts > 0) & (counts % 2 == 0))
        for (count, number, side), records in kinds:
            printed = parsing.rows(values, firsts[records], count).reshape(len(records), -1, 2)
            for which, field, iq in read_channel(printed):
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
    """The number of fields, and the places of `_FIELDS` among them; -1 for one that they lack."""
    fields = [_SYNONYMS.get(name, name) for name in names.split(",")]
    return len(fields), [fields.index(key) if key in fields else -1 for key in _FIELDS.split(",")]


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
