"""The lines that an ESP32 prints: ESP32-CSI-Tool's and Espressif's esp-csi, with or without header.

A line is CSI_DATA, some fields, and a list in brackets in which each imaginary part comes before
its real part. Other lines, such as the chip's own messages, are passed over. `record` appends
the time at which each line arrived, which puts the board's clock on the host's.
"""

import re

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios import parsing
from wislat_sim.radios.esp32 import lines
from wislat_sim.radios.parsing import Piece
from wislat_sim.radios.records import Mode, Records, merge_modes
from wislat_sim.radios.tones import HE_SPACING_HZ, LEGACY, SPACING_HZ, channel_hz, used_tones

MARK = b"CSI_DATA,"
#: As PowerShell saves it, in UTF-16.
WIDE_MARK = MARK.decode().encode("utf-16-le")
#: Between a line and its arrival, in microseconds since 1970.
ARRIVAL = b",@"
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
    f"type,seq,mac,rssi,rate,noise_floor,fft_gain,agc_gain,{_TAIL}",
    f"type,seq,mac,rssi,rate,noise_floor,{_TAIL}",
)
#: The numbers that we read; the first two must be there.
_NUMBERS: tuple[str, ...] = (
    "local_timestamp",
    "rssi",
    "rate",
    "mcs",
    "channel",
    "secondary_channel",
    "bandwidth",
)
_NUMBERS += ("sig_mode", "id")
_SYNONYMS = {
    "seq": "id",
    "cwb": "bandwidth",
    "channel_primary": "channel",
    "channel_secondary": "secondary_channel",
}
_MOST_LINE_BYTES = 2**16
#: A board's clock has begun anew if it leaps by this much, and the host's does not.
_LEAP_US = 500_000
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
        self._latest: tuple[int, int, int] | None = None  # a line's stamp, arrival and time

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
        spans = []
        at = 0
        for line in text[:used].split(b"\n"):
            # After a restart, or bytes lost on the serial line, a whole line follows a broken one.
            opening = line.rfind(b"[")
            start = line.rfind(MARK, 0, max(opening, 0))
            closing = line.find(b"]", opening)
            first = line.find(MARK)
            if 0 <= start < opening < closing:
                arrival = line[closing:].partition(ARRIVAL)[2][:16]
                arrival_us = int(arrival) if len(arrival) == 16 and arrival.isdigit() else 0
                spans.append((at + start, at + opening, at + closing, arrival_us))
                if first < start:
                    piece.damage.append((at + first, start - first))
            elif at + len(line) < used:  # else it is a cut-off last line
                is_header = b"local_timestamp" in line
                if is_header:
                    self._read_header(line)
                if first == 0 or (not is_header and (first > 0 or _END_OF_LIST.search(line[-60:]))):
                    piece.damage.append((at, len(line) + 1))
            at += len(line) + 1
        if spans:
            data = np.frombuffer(text, np.uint8)
            piece.records = self._records(data, piece, *np.array(spans).T.copy())
        return piece

    def _read_header(self, line: bytes) -> None:
        names = line[max(line.find(b"type,"), 0) :].decode("latin-1").replace('"', "").strip()
        fields = names.split(",")
        lists = [k for k, name in enumerate(fields) if name.lower() in ("data", "csi_data")]
        if (
            lists
            and {"mac", *_NUMBERS[:2]} <= set(fields[: lists[0]])
            and lists[0] <= lines.MOST_FIELDS
        ):
            self._columns.update([_columns(",".join(fields[: lists[0]]))])

    def _records(
        self,
        data: Array,
        piece: Piece,
        starts: Array,
        openings: Array,
        closings: Array,
        arrivals_us: Array,
    ) -> Records | None:
        """From the lines that begin at `starts`, their lists' brackets, and their arrivals or 0."""
        fields, lengths = lines.read_fields(data, starts, openings)
        table = np.full((len(starts), 1 + len(_NUMBERS)), lines.NO_NUMBER)
        for length, columns in self._columns.items():
            table[lengths == length] = fields[lengths == length][:, columns]
        sound = (table != lines.NO_NUMBER).all(axis=1) & (table[:, 0] >> 48 == 0)
        broken = zip(starts[~sound].tolist(), (closings + 1 - starts)[~sound].tolist())
        piece.damage = sorted([*piece.damage, *broken])
        if not sound.any():
            return None
        table = table[sound]
        sender, clock_us, rssi, rate, mcs, channel, secondary, wide, sig_mode, counter = table.T
        clock_us = self._on_host_clock(clock_us % 2**32, arrivals_us[sound])
        values, firsts, counts = lines.read_lists(data, openings[sound] + 1, closings[sound])
        modes = []
        for (count, *band), records in parsing.groups(counts, channel, secondary, wide):
            if count >= 2 * len(LEGACY) and count % 2 == 0:
                lists = parsing.rows(values, firsts[records], count)
                modes += _modes(records, lists.reshape(len(records), -1, 2), *band)
        return Records(
            "",
            self.format,
            clock_us=clock_us,
            clock_bits=64 if self._latest else 32,
            rss_dbm=np.where((rssi < 0) & (rssi > -128), rssi, np.nan),
            sender=sender.astype(np.uint64),
            rate=rate % 256 + 256 * (mcs % 256) + 256**2 * (sig_mode % 256),
            counter=counter % 2**32,
            modes=merge_modes(modes),
            unusable="their list of CSI is damaged or of no known length",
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
    """The number of fields, and where the address and `_NUMBERS` are among them (-1: a zero)."""
    fields = [_SYNONYMS.get(name, name) for name in names.split(",")]
    return len(fields), [fields.index(key) if key in fields else -1 for key in ("mac", *_NUMBERS)]


def _modes(records: Array, iq: Array, channel: int, secondary: int, wide: int) -> list[Mode]:
    """From lists (n, values, 2), imaginary first, that hold one training field after another."""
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
        middle, first = (
            np.abs(iq[:, columns]).sum(axis=(1, 2)) for columns in (bins // 2 + empty, empty % bins)
        )
        from_edge = middle < first
        values = np.take(iq, tones % bins, axis=1)
        values[from_edge] = np.take(iq[from_edge], bins // 2 + tones, axis=1)
    subcarrier_hz = tones * (HE_SPACING_HZ if he else SPACING_HZ)
    values = np.stack([values[:, None, :, 1], values[:, None, :, 0]], axis=-1)
    return [Mode(records, values, subcarrier_hz, width_mhz, 1, carrier_hz)]
