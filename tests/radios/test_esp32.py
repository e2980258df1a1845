"""ESP32 lines as each chip prints them, and as terminals and spreadsheets pass them on."""

import base64
import re

import numpy as np
import pytest

from tests.radios.packets import column, content, csi_of, packets, streamed
from wislat_sim.preprocess.cleaning import reading_notes
from wislat_sim.radios.records import concatenate_records

MAC = "1a:00:00:00:00:07"
RADIO = f"{MAC},-40,11,1,0,0,1,1,0,0,0,0,-93,0,6,0,777,0,47,0"
LINES = {
    "esp-csi": f'CSI_DATA,5,{RADIO},128,1,"{{}}"',
    "with a time after it": f"CSI_DATA,AP,{RADIO},0,1.5,128,{{}},1700000000.25\r",
    "from a serial monitor": f'I wifi: [up]\n12:01 -> CSI_DATA,5,{RADIO},128,1,"{{}}"',
    "console_test": f'CSI_DATA,5,903,0,unknown,{RADIO},128,0,"{{}}"',
    "console_test with gains": f'CSI_DATA,5,903,0,unknown,{RADIO},31,4,128,0,"{{}}"',
    "C6": f'CSI_DATA,7,{MAC},-40,11,-96,32,4,6,777,47,0,128,0,"{{}}"',
    "own header": f'type,channel,local_timestamp,mac,rssi,data\nCSI_DATA,6,777,{MAC},-40,"{{}}"',
}


def field(bins, nearest, farthest):
    """Imaginary, real: the imaginary part is the tone's number, and empty tones hold noise."""
    used = (np.abs(bins) >= nearest) & (np.abs(bins) <= farthest)
    noise = np.random.default_rng(0).integers(-2, 3, (len(bins), 2))
    return np.where(used[:, None], np.column_stack([bins, np.full(len(bins), 50)]), noise)


def read_line(*fields, line=LINES["C6"]):
    (records,) = streamed(f"{line.format(np.concatenate(fields).ravel().tolist())}\n".encode())
    return records


FFT_20 = field(np.r_[0:32, -32:0], 1, 26)
EDGE_20 = field(np.r_[-32:32], 1, 26)
EDGE_HT20 = field(np.r_[-32:32], 1, 28)
FFT_40 = field(np.r_[0:64, -64:0], 2, 58)
STBC_40 = field(np.r_[0:61, -60:0], 2, 58)
C5_20 = field(np.r_[0:29, -28:0], 1, 28)
C5_40 = field(np.r_[0:59, -58:0], 2, 58)
RADAR = field(np.r_[-26:0, 1:27], 1, 26)
#: The fields of a list, then the bandwidth, the spacing in kHz and the count of the tones read.
LISTS = {
    "opening field": ([FFT_20], 20, 312.5, 51),
    "two fields": ([FFT_20, FFT_20], 20, 312.5, 51),
    "two fields beside a secondary": ([EDGE_20, EDGE_HT20], 20, 312.5, 51),
    "STBC": ([FFT_20] * 3, 20, 312.5, 51),
    "STBC, secondary below": ([EDGE_20, EDGE_HT20[:-1], EDGE_HT20[:-1]], 20, 312.5, 51),
    "STBC, secondary above": ([EDGE_20, EDGE_HT20[2:], EDGE_HT20[2:]], 20, 312.5, 51),
    "40 MHz": ([EDGE_20, FFT_40], 40, 312.5, 114),
    "40 MHz alone": ([FFT_40], 40, 312.5, 114),
    "40 MHz, STBC": ([EDGE_20, STBC_40, STBC_40], 40, 312.5, 114),
    "40 MHz, STBC alone": ([STBC_40, [[9, 9]]], 40, 312.5, 114),
    "C5, 8 bits": ([field(np.r_[0:27, -26:0], 1, 26)], 20, 312.5, 51),
    "C5 beside a secondary": ([field(np.r_[-28:29], 1, 28)], 20, 312.5, 55),
    "C5, STBC": ([C5_20, C5_20], 20, 312.5, 55),
    "C5, 40 MHz": ([C5_40], 40, 312.5, 114),
    "C5, 40 MHz, STBC": ([C5_40, C5_40], 40, 312.5, 114),
    "C5, 802.11ax": ([field(np.r_[0:123, -122:0], 2, 122)], 20, 78.125, 242),
    "C5, decoded": ([field(np.r_[-26:0:2, 2:27:2], 1, 26)], 20, 312.5, 26),
    "C6, 40 MHz": ([field(np.r_[-64:64], 2, 58)], 40, 312.5, 114),
    "C6, 802.11ax": ([field(np.r_[-128:128], 2, 122)], 20, 78.125, 242),
    "esp-radar, two fields": ([RADAR, np.full((56, 2), 9)], 20, 312.5, 52),
    "esp-radar, three fields": ([RADAR, np.full((224, 2), 9)], 20, 312.5, 52),
}


@pytest.mark.parametrize("name", LISTS)
def test_each_chips_list_is_read_on_its_own_tones(name):
    fields, bandwidth_mhz, spacing_khz, count = LISTS[name]
    (mode,) = read_line(*fields).modes
    assert (mode.bandwidth_mhz, len(mode.subcarrier_hz)) == (bandwidth_mhz, count)
    np.testing.assert_array_equal(csi_of(mode)[0, 0], 50 + 1e-3j * mode.subcarrier_hz / spacing_khz)


def test_the_c5s_twelve_bits_are_put_together():
    numbers = np.random.default_rng(0).integers(-2048, 2048, 53)
    (mode,) = read_line((numbers & 0xFFF).astype("<u2").view(np.int8)).modes
    np.testing.assert_array_equal(mode.iq[0, 0], numbers[:52].reshape(26, 2)[:, ::-1])


@pytest.mark.parametrize("values", [np.full((64, 2), 30), np.roll(FFT_40, 20, 0), FFT_20[:60]])
def test_a_list_that_fits_no_chip_is_left_out(values):
    records = read_line(values)
    assert not records.modes and "of no chip" in reading_notes(records)[0]


@pytest.mark.parametrize(
    ("channel", "side", "carrier_mhz"),
    [
        (6, 1, 2447),
        (6, 2, 2427),
        (6, 0, 2437),
        (1, 0, 2422),
        (11, 0, 2452),
        (48, 0, 5230),
        (149, 0, 5755),
    ],
)
def test_the_carrier_of_40_mhz_is_found_or_doubted(channel, side, carrier_mhz):
    line = LINES["esp-csi"].replace(",6,0,777", f",{channel},{side},777")
    records = read_line(C5_40, line=line)
    assert records.modes[0].carrier_hz == carrier_mhz * 1e6
    assert len(records.notes) == (carrier_mhz == 2437)


@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize("values", [FFT_20, EDGE_20])
def test_lines_of_each_program_in_either_order_of_tones(name, values):
    records = read_line(np.full((2, 2), 99), values[2:], line=LINES[name])  # a spoiled first word
    (mode,) = records.modes
    assert (records.clock_us[0], records.rss_dbm[0], mode.carrier_hz) == (777, -40, 2.437e9)
    assert not records.damage
    np.testing.assert_array_equal(csi_of(mode)[0, 0], 50 + 1j * mode.subcarrier_hz / 312.5e3)


def in_base64(line):
    def encoded(found):
        return base64.b64encode(np.array(found[1].split(","), np.int8)).decode()

    return re.sub(r'"\[(.*)]"', encoded, line)


def wrapped(line):
    return "\r\n".join(line[at : at + 80].rstrip() for at in range(0, len(line), 80))


def with_spaces(line):
    return re.sub(r",(?![^[]*\[)(?=.*])", " ", line)


def in_cells(line):
    return re.split(r",(?![^[]*])", line.replace('"', ""))


PASSAGES = {
    "colours": lambda line: f"\x1b[0;32m{line}\x1b[0m\x1b[0K",
    "returns": lambda line: f"{line}\r\r",
    "times": lambda line: f"[2025-01-02 10:11:12.123] {line} [10:11]",
    "wrapped": wrapped,
    "wrapped at spaces": lambda line: wrapped(with_spaces(line)),
    "one quoted cell": lambda line: '"' + line.replace('"', '""') + '";;',
    "quoted cells": lambda line: ",".join(f'"{cell}"' for cell in in_cells(line)),
    "semicolons": lambda line: ";".join(in_cells(line)).replace(";47;", ";47,0;"),
    "only semicolons": lambda line: line.replace(",", ";"),
    "tabs": lambda line: "\t".join(in_cells(line)),
    "base64": in_base64,
    "base64, wrapped after a time": lambda line: wrapped(f"[10:11] {in_base64(line)}"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", PASSAGES)
def test_text_that_passed_through_other_programs_reads_as_the_clean_one(name, encoding):
    clean = content("esp32").decode().splitlines()
    text = "".join(f"{PASSAGES[name](line)}\n" for line in clean)
    pieces = streamed(text.encode(encoding), 777)
    assert not any(map(reading_notes, pieces))
    np.testing.assert_array_equal(column(pieces, "clock_us"), packets("esp32").clock_us)
    np.testing.assert_array_equal(concatenate_records(pieces).modes[0].iq, packets("esp32").iq)
