"""Every format: written and read back, cut anywhere, damaged, and fuzzed."""

import gzip
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from tests.radios.packets import KINDS, column, content, csi_of, packets, streamed, tones_hz
from wislat_sim import InputError, inspect
from wislat_sim.radios import source
from wislat_sim.radios.records import concatenate_records
from wislat_sim.radios.stream import read_records, stream_records
from wislat_sim.radios.writers import WRITERS

WIDTHS = [(kind, w) for kind in WRITERS for w in (20, 40, 80) if w <= WRITERS[kind].widest_mhz]


@pytest.fixture
def read(tmp_path):
    def from_bytes(data):
        (tmp_path / "log").write_bytes(data)
        return read_records(tmp_path / "log")

    return from_bytes


@pytest.mark.parametrize(("kind", "width_mhz"), WIDTHS)
def test_write_then_read_is_the_identity(read, kind, width_mhz):
    sent = packets(kind, bandwidth_mhz=width_mhz)
    back = read(content(kind, sent))
    (mode,) = back.modes
    scale = np.abs(mode.iq).mean(axis=(1, 2, 3)) / np.abs(sent.iq).mean(axis=(1, 2, 3))
    np.testing.assert_allclose(mode.iq / scale[:, None, None, None], sent.iq, atol=0.1)
    np.testing.assert_array_equal(mode.subcarrier_hz, tones_hz(kind, width_mhz))
    np.testing.assert_array_equal(np.diff(back.clock_us), 5000)
    np.testing.assert_allclose(back.rss_dbm, -50, atol=0.1)
    assert mode.bandwidth_mhz == width_mhz
    assert mode.carrier_hz == (None if kind == "feitcsi" else 5.18e9)
    assert set(back.sender) == {0x020000000001} and not back.damage and len(mode.records) == 40


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("step", [7, 1000])
def test_records_do_not_depend_on_how_the_bytes_arrive(read, kind, step):
    data = content(kind, packets(kind, 4 if step < 100 else 40))
    whole = read(data)
    pieces = streamed(data, step)
    for key in ("clock_us", "sender", "counter"):
        np.testing.assert_array_equal(column(pieces, key), getattr(whole, key))
    np.testing.assert_array_equal(column([p.modes[0] for p in pieces], "iq"), whole.modes[0].iq)
    assert not any(piece.damage for piece in pieces)


@pytest.mark.parametrize("kind", KINDS)
def test_a_record_is_given_as_soon_as_it_is_whole(kind):
    assert len(next(stream_records("log", [content(kind)]))) == 40 - kind.startswith("nexmon")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("step", [333, None])
def test_a_logger_that_restarts_in_a_record_costs_that_record(kind, step):
    data = content(kind)
    pieces = streamed(data[:-60] + data, step)
    assert len(column(pieces, "clock_us")) in (79, 80)  # Nexmon keeps the cores that came
    assert sum(length for piece in pieces for _, length in piece.damage) > 20
    last = concatenate_records(pieces).modes[0].iq[-40:]
    np.testing.assert_array_equal(last, concatenate_records(streamed(data)).modes[0].iq)


@pytest.mark.parametrize("kind", KINDS)
def test_damage_is_counted_and_a_cut_off_end_is_none(read, kind):
    data = content(kind)
    cut = read(data[:-50])
    assert len(cut) >= 39 and not cut.damage
    middle = len(data) // 2
    spoiled = read(data[:middle] + np.random.default_rng(0).bytes(3000) + data[middle:])
    assert len(spoiled) >= 38 and spoiled.damage


@pytest.mark.parametrize("kind", [kind for kind in KINDS if not kind.startswith("nexmon")])
def test_a_stream_may_be_joined_anywhere(kind):
    assert len(column(streamed(content(kind)[777:], 500), "clock_us")) >= 35


def test_the_firmwares_record_inside_a_frame_is_not_taken_for_feitcsi():
    assert streamed(content("picoscenes")[50:3000], 10)[0].format == "PicoScenes"


@pytest.mark.parametrize("kind", ["intel5300", "picoscenes", "atheros", "nexmon", "esp32"])
def test_memory_is_flat_in_a_stream_and_that_of_the_result_for_a_file(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 2**16)
    data = content(kind, packets(kind, 100))
    (tmp_path / "log").write_bytes(data * 100)
    stream = stream_records("log", [data] * 32)
    next(stream)
    tracemalloc.start()
    try:
        next(stream)
        one_piece = tracemalloc.get_traced_memory()[0]
        for _ in range(30):
            next(stream)
        assert tracemalloc.get_traced_memory()[0] - one_piece < len(data)
        tracemalloc.reset_peak()
        whole = read_records(tmp_path / "log")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(whole) == 10_000 and peak < 1.15 * (whole.modes[0].iq.nbytes + 50 * 10_000) + 1.2e6


def test_antennas_that_appear_later_join_the_same_mode(read, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 2**12)
    sent = packets("atheros")
    (mode,) = read(content("atheros", replace(sent, iq=sent.iq[:, :2])) + content("atheros")).modes
    np.testing.assert_array_equal(mode.iq[:40, :2], sent.iq[:, :2])
    np.testing.assert_array_equal(mode.iq[40:], sent.iq)
    assert not mode.iq[:40, 2].any()


@pytest.mark.parametrize(("width_mhz", "seam_hz", "turn"), [(40, 0, 1j), (80, -20e6, -1)])
def test_the_turns_of_a_wide_frame_are_undone(read, width_mhz, seam_hz, turn):
    sent = packets("feitcsi", bandwidth_mhz=width_mhz)
    csi = csi_of(sent) * np.where(tones_hz("feitcsi", width_mhz) >= seam_hz, turn, 1)
    turned = replace(sent, iq=np.stack([csi.real, csi.imag], axis=-1).astype(np.int8))
    np.testing.assert_array_equal(read(content("feitcsi", turned)).modes[0].iq, sent.iq)


def test_gzip_opens_even_when_cut_off(read):
    packed = gzip.compress(content("atheros"))
    assert len(read(packed)) == 40
    assert 10 < len(cut := read(packed[: len(packed) // 2])) < 40 and cut.damage


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"t_s,x_m\n", "looks like text"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (bytes(257) + b"ustar" + content("atheros"), "tar archive"),
        (WRITERS["nexmon"].header, "Nexmon, but holds no whole CSI record"),
        (bytes(5 * 2**20), "not a log of a known format"),
    ],
    ids=range(6),
)
def test_what_is_no_log_is_named(read, data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def mutants(data, rng, count):
    """Headers and values overwritten, stretches lost, added or repeated, and ends cut off."""
    for _ in range(count):
        mutant = bytearray(data)
        for _ in range(rng.integers(1, 12)):
            at = int(rng.integers(len(mutant) + 1) if rng.random() < 0.6 else rng.integers(400))
            size = int(rng.choice([1, 1, 2, 4, 8, 300]))
            other = int(rng.integers(len(data)))
            fillings = (rng.bytes(size), b"\xff" * size, bytes(size), data[other : other + size])
            mutant[at : at + (size if rng.random() < 0.8 else rng.integers(500))] = fillings[
                rng.integers(4)
            ]
        yield bytes(mutant[: rng.integers(len(mutant) + 1)] if rng.random() < 0.2 else mutant)


def fuzz(folder, count):
    """Any bytes give a description or our own error, whole and in pieces."""
    for seed, kind in enumerate(KINDS):
        rng = np.random.default_rng(seed)
        width_mhz = min(40, WRITERS[kind].widest_mhz) if kind in WRITERS else 20
        data = content(kind, packets(kind, 5, width_mhz))
        for k, mutant in enumerate(mutants(data, rng, count)):
            with suppress(InputError):
                pieces = streamed(mutant, int(rng.integers(500, 9000)))
                assert sum(m.iq.nbytes for p in pieces for m in p.modes) <= 8 * len(mutant)
            if k % 10 == 0:
                (folder / "log").write_bytes(mutant)
                assert inspect(folder / "log")[0]["warnings"]  # five packets are never usable


_CAPPED = """
import pathlib, resource, warnings, psutil
from tests.radios.test_stream import fuzz
warnings.simplefilter("error", RuntimeWarning)
fuzz(pathlib.Path(), 2)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(0)[:2])) + 60,) * 2)
fuzz(pathlib.Path(), 100)
"""


def test_fuzzed_logs_stay_within_caps_on_memory_and_time(launch):
    pytest.importorskip("resource")
    pytest.importorskip("psutil")
    assert launch("-c", _CAPPED).wait(600) == 0
