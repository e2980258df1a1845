"""Forms of each format that our writers do not produce, built here from the tools' layouts."""

import struct

import numpy as np
import pytest

from tests.radios.packets import column, content, csi_of, packets, streamed
from wislat_sim.preprocess.cleaning import reading_notes, to_link
from wislat_sim.radios.feitcsi import write as feitcsi
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.tones import LEGACY, SPACING_HZ, pilots, used_tones


def only_mode(data):
    pieces = streamed(data)
    assert not any(reading_notes(piece) for piece in pieces)
    (mode,) = pieces[0].modes
    return mode


def pcap_records(data):
    at = 24
    while at < len(data):
        seconds, micros, size, _ = struct.unpack_from("<4I", data, at)
        yield seconds * 10**6 + micros, data[at + 16 : at + 16 + size]
        at += 16 + size


def as_pcap(records, order, nano):
    out = struct.pack(f"{order}IHH4I", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1)
    for time_us, frame in records:
        fraction = time_us % 10**6 * (1000 if nano else 1)
        out += struct.pack(f"{order}4I", time_us // 10**6, fraction, len(frame), len(frame)) + frame
    return out


def as_pcapng(records, order):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    out = block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    out += block(1, struct.pack(f"{order}HHIHHB3xI", 1, 0, 0, 9, 1, 9, 0))  # nanoseconds
    for time_us, frame in records:
        stamp = divmod(time_us * 1000, 2**32)
        out += block(6, struct.pack(f"{order}5I", 0, *stamp, len(frame), len(frame)) + frame)
    return out


CONTAINERS = {
    "big-endian": lambda records: as_pcap(records, ">", False),
    "nanoseconds": lambda records: as_pcap(records, "<", True),
    "pcapng": lambda records: as_pcapng(records, "<"),
    "big-endian pcapng": lambda records: as_pcapng(records, ">"),
    "any interface": lambda records: as_pcap([(t, bytes(2) + f) for t, f in records], "<", False),
    "other traffic": lambda records: as_pcap(
        [one for t, f in records for one in ((t, f), (t, f[:42] + b"hello"), (t, bytes(60)))],
        "<",
        False,
    ),
    "unknown chip": lambda records: as_pcap(
        [(t, f[:58] + b"\x77\x77" + f[60:]) for t, f in records], "<", False
    ),
    "no sequence numbers": lambda records: as_pcap(
        [(t, f[:52] + bytes(2) + f[54:]) for t, f in records], "<", False
    ),
    "big-endian cores": lambda records: as_pcap(
        [(t, f[:54] + f[55:53:-1] + f[56:]) for t, f in records], "<", False
    ),
}


@pytest.mark.parametrize("kind", ["nexmon", "nexmon-4358", "nexmon-43455c0"])
@pytest.mark.parametrize("name", CONTAINERS)
def test_nexmon_in_any_capture(kind, name):
    data = content(kind)
    usual = streamed(data)
    other = streamed(CONTAINERS[name](list(pcap_records(data))), 999)
    np.testing.assert_array_equal(column(other, "clock_us"), column(usual, "clock_us"))
    np.testing.assert_array_equal(
        *(column([piece.modes[0] for piece in pieces], "iq") for pieces in (other, usual))
    )
    assert not any(reading_notes(piece) for piece in other)


def test_a_narrow_frame_in_a_wide_capture_is_read_on_its_own_channel():
    header = np.zeros(3, pcap.HEADER)
    header[["magic", "channel", "chip"]] = pcap.MAGIC, 0xE22A, 0x65  # 80 MHz about 42, third part
    bins = np.random.default_rng(0).integers(-3, 4, (3, 256, 2)).astype("<i2")
    bins[:, 32 + LEGACY] = np.column_stack([np.full(52, 500), LEGACY])
    payloads = np.hstack([header.view("u1").reshape(3, -1), bins.reshape(3, -1).view("u1")])
    mode = only_mode(pcap.FILE_HEADER + pcap.encode(np.arange(3), payloads))
    assert (mode.bandwidth_mhz, mode.carrier_hz) == (20, 5.22e9)
    np.testing.assert_array_equal(csi_of(mode)[0, 0], 500 + 1j * mode.subcarrier_hz / SPACING_HZ)


def test_a_capture_that_cut_its_packets_short_says_so():
    records = [(t, f[:200]) for t, f in pcap_records(content("nexmon"))]
    pieces = streamed(as_pcap(records, "<", False))
    assert not pieces[0].modes and "tcpdump -s 0" in reading_notes(pieces[0])[0]


@pytest.mark.parametrize(("he", "padding"), [(False, 0), (False, 14), (True, 0), (True, 28)])
def test_160_mhz_with_and_without_the_firmwares_padding(he, padding):
    tones = used_tones(160, he)
    values = np.column_stack([tones, np.full(len(tones), 5000)])
    values = np.insert(values, [len(tones) // 2] * padding, -1, axis=0).astype("<i2")
    header = np.zeros(1, feitcsi.HEADER)
    header[["csi_bytes", "antennas", "streams"]] = 4 * values.nbytes, 2, 2
    header[["tones", "rate"]] = len(values), 3 << 11
    mode = only_mode(header.tobytes() + (values.tobytes() + bytes(values.nbytes)) * 2)
    numbers = mode.subcarrier_hz / SPACING_HZ * (4 if he else 1)
    assert len(numbers) == (1960 if he else 468)
    np.testing.assert_array_equal(csi_of(mode)[0], [5000 + 1j * numbers] * 2)


@pytest.mark.parametrize(
    ("version", "before", "after"), [(4, 0, 0), (5, 0, 0), (6, 5, 0), (7, 0, 9)]
)
def test_later_versions_of_picoscenes(version, before, after):
    def segment(name, version, body):
        body = bytes([len(name) + 1]) + name + struct.pack("<xH", version) + body
        return struct.pack("<I", len(body)) + body

    sent = packets("picoscenes", 1)
    values = feitcsi.pack(sent)[1].tobytes()
    later = version >= 5
    basic = struct.pack("<HQQ", 0x2100, 1234, 0) + bytes(17 + 2 * later) + b"\xa4\xce"
    csi = struct.pack("<HBbHQ", 0x2100, 68, 1, 40 - 20, 5_190_000_000) + bytes(9 * later)
    csi += struct.pack("<QIH3BHBh", 0, 312_500, 56, 1, 2, 0, 1, 1, -32)  # antSel is 1
    csi += b"\1" * before + struct.pack("<I", len(values)) + values + b"\1" * after
    frame = b"\x15\x03\x15\x20" + struct.pack("<HBH", 2, 2, 1)
    frame += segment(b"RxSBasic", version, basic + bytes(3 + 5 * later))
    frame += segment(b"CSI", version, csi) + struct.pack("<I", 24) + sent.frame_headers().tobytes()
    (records,) = streamed(struct.pack("<I", len(frame)) + frame)
    assert records.clock_us[0] == 1234
    np.testing.assert_array_equal(records.rss_dbm, -50 if version <= 5 else np.nan)
    assert records.sender[0] == 0x020000000001 and records.modes[0].carrier_hz == 5.18e9
    np.testing.assert_array_equal(records.modes[0].iq, sent.iq)


def ax200(sent, **firmware):
    """PicoScenes frames (n, bytes), with other values in these fields of the firmware's header."""
    frames = np.frombuffer(content("picoscenes", sent), np.uint8).reshape(len(sent.iq), -1).copy()
    at = frames[0].tobytes().index(b"MVMExtra") + 13
    for name, value in firmware.items():
        frames[:, at : at + 272].view(feitcsi.HEADER)[:, 0][name] = value
    return frames


PLACEHOLDER = list(bytes.fromhex("efbeaddeadde"))


def test_the_firmwares_zero_clock_and_placeholder_hide_nothing():
    sent = packets("picoscenes")
    (records,) = streamed(ax200(sent, clock_us=0, sender=PLACEHOLDER).tobytes())
    np.testing.assert_array_equal(records.clock_us, sent.clock_us)
    assert set(records.sender) == {0x020000000001}


def test_802_11a_frames_have_pilots_first_and_without_a_sender_outvote_nobody():
    sent = packets("feitcsi", 200)
    header = feitcsi.pack(sent)[0]
    header[["csi_bytes", "tones", "sender"]] = 2 * 52 * 4, 52, PLACEHOLDER
    tones = np.setdiff1d(LEGACY, pilots(20))
    values = np.column_stack([np.r_[pilots(20), tones], np.full(52, 500)]).astype("<i2")
    named = np.frombuffer(content("feitcsi", sent), np.uint8).reshape(200, -1)
    frames = [one.tobytes() + 2 * values.tobytes() for one in header]
    frames[::5] = map(bytes, named[::5])
    (records,) = streamed(b"".join(frames))
    (legacy,) = [mode for mode in records.modes if len(mode.records) == 160]
    np.testing.assert_array_equal(legacy.subcarrier_hz, tones * SPACING_HZ)
    np.testing.assert_array_equal(csi_of(legacy)[0], [500 + 1j * tones] * 2)
    np.testing.assert_array_equal(to_link(records).iq, sent.iq[::5])


@pytest.mark.parametrize(("width_mhz", "spoiled"), [(20, [28, 29, 30]), (40, [0, 1, 2])])
def test_nexmons_status_words_and_padding_change_nothing(width_mhz, spoiled):
    data = content("nexmon", packets("nexmon", bandwidth_mhz=width_mhz))
    at = 60 + 4 * spoiled[0]
    records = [
        (time_us, frame[:at] + b"\x7f" * 12 + frame[at + 12 :] + bytes(4 * (k % 7 == 1)))
        for k, (time_us, frame) in enumerate(pcap_records(data))
    ]
    np.testing.assert_array_equal(only_mode(as_pcap(records, "<", False)).iq, only_mode(data).iq)
