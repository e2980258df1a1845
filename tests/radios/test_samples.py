"""Public recordings of each card, beside what csiread and CSIKit make of them."""

import csiread
import numpy as np
import pytest

from tests.radios.packets import content, csi_of, packets
from wislat_sim import inspect
from wislat_sim.radios.stream import read_records
from wislat_sim.radios.tones import LEGACY, SPACING_HZ, pilots, used_tones

#: Format, packets, most antennas, bandwidth in MHz, and carrier in GHz.
SAMPLES = {
    "atheros/ath_csi_1.dat": ("Atheros CSI Tool", 401, 3, 20, [2.437]),
    "esp32/example_100hz_pitraffic.csv": ("ESP32", 834, 1, 20, [2.447]),
    "esp32/example_csi.csv": ("ESP32", 13, 1, 20, [2.412]),
    "feitcsi/HESU80_5500.csi": ("FeitCSI", 28, 2, 80, []),
    "feitcsi/HT20_2452.csi": ("FeitCSI", 48, 2, 20, []),
    "feitcsi/VHT40_5500.csi": ("FeitCSI", 26, 2, 40, []),
    "nexmon/example_43455c0.pcap": ("Nexmon", 566, 1, 20, [5.18]),
    "nexmon/example_4358.pcap": ("Nexmon", 1, 2, 80, [5.775]),  # two cores and two streams
    "nexmon/example_4366c0.pcap": ("Nexmon", 293, 1, 20, [5.5]),
    "picoscenes/ax200_demo.csi": ("PicoScenes", 885, 2, 20, [2.412]),
    "picoscenes/rx_by_iwl5300.csi": ("PicoScenes", 383, 3, 20, [2.417]),
    "picoscenes/rx_by_qca9300.csi": ("PicoScenes", 1000, 3, 20, [5.2]),
}


@pytest.fixture(scope="module")
def samples(shared):
    if not (shared / "radios").is_dir():
        pytest.skip("needs the samples of csiread and CSIKit; see docs/architecture.md")
    return shared / "radios"


def main_mode(path):
    return max(read_records(path).modes, key=lambda mode: len(mode.records))


def numbers(mode, spacing_hz=SPACING_HZ):
    return np.round(mode.subcarrier_hz / spacing_hz).astype(int)


@pytest.mark.parametrize("name", SAMPLES)
def test_inspect_describes_each_sample(samples, name):
    (summary,) = inspect(samples / name)
    found = (
        summary["format"],
        summary["packets"],
        summary["antennas"][-1],
        *summary["bandwidth_mhz"],
    )
    assert (*found, summary["carrier_ghz"]) == SAMPLES[name]
    assert "damaged-bytes" not in summary["warning_codes"]
    if summary["antennas"] == [1]:
        assert summary["rate_hz"] > 0 and "one antenna" not in str(summary["warnings"])


def test_atheros_equals_csiread_but_for_its_order_of_antennas_and_streams(samples):
    path = samples / "atheros/ath_csi_1.dat"
    other = csiread.Atheros(str(path), 3, 2, if_report=False)
    other.read()
    stored = other.csi.reshape(401, 56, 6)
    np.testing.assert_array_equal(csi_of(main_mode(path)), stored[..., :3].transpose(0, 2, 1))
    np.testing.assert_array_equal(read_records(path).clock_us, other.timestamp)
    # Each antenna has its own gain control, which shows that values three apart share an antenna.
    alike = np.corrcoef(np.log((np.abs(stored) ** 2).sum(axis=1)).T)
    assert (np.diagonal(alike, 3) > 0.99).all() and (np.diagonal(alike, 1) < 0.5).all()


@pytest.mark.parametrize(("kind", "order"), [("atheros", "little"), ("atheros-big-endian", "big")])
def test_csiread_reads_our_atheros_logs(tmp_path, kind, order):
    sent = packets(kind)
    (tmp_path / "log").write_bytes(content(kind)[order == "big" :])
    other = csiread.Atheros(str(tmp_path / "log"), 3, 1, if_report=False)
    other.read(endian=order)
    np.testing.assert_array_equal(other.csi[..., 0].transpose(0, 2, 1), csi_of(sent))
    np.testing.assert_array_equal(other.timestamp, sent.clock_us)


@pytest.mark.parametrize(("chip", "middle"), [("43455c0", -96), ("4366c0", -96), ("4358", 0)])
def test_nexmon_equals_csiread_up_to_scale(samples, chip, middle):
    path = samples / f"nexmon/example_{chip}.pcap"
    other = csiread.Nexmon(str(path), chip, 80, if_report=False)
    other.read()
    mode = main_mode(path)
    theirs = other.csi[other.spatial == 0][:, middle + numbers(mode)]
    ours = csi_of(mode).reshape(theirs.shape)
    if chip == "4358":  # we undo the steps between the parts of its band
        theirs = theirs * np.select([numbers(mode) > 0, numbers(mode) >= -64], [1j, -1], 1)
    match = (ours * theirs.conj()).sum(axis=1).real
    assert (match > 0.9999 * np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)).all()


@pytest.mark.parametrize(("card", "size"), [("qca9300", (56, 3, 1)), ("iwl5300", (30, 3, 2))])
def test_picoscenes_equals_csiread(samples, card, size):
    path = samples / f"picoscenes/rx_by_{card}.csi"
    other = csiread.Picoscenes(str(path), {"CSI": size}, if_report=False)
    other.read()
    mode = main_mode(path)
    theirs = other.raw["CSI"]["CSI"][mode.records, :, :, 0].transpose(0, 2, 1)
    order = [2, 0, 1] if card == "iwl5300" else [0, 1, 2]  # csiread gives chains, not antennas
    np.testing.assert_array_equal(csi_of(mode)[:, order], theirs)
    np.testing.assert_array_equal(numbers(mode), other.raw["CSI"]["SubcarrierIndex"][0])
    stamps = other.raw["RxSBasic"]["Timestamp"]
    np.testing.assert_array_equal(read_records(path).clock_us, stamps % 2**32)


def test_esp32_equals_csiread(samples):
    path = samples / "esp32/example_csi.csv"
    other = csiread.ESP32(str(path), if_report=False)
    other.read()
    mode = main_mode(path)
    np.testing.assert_array_equal(csi_of(mode)[:, 0], other.csi[:, 32 + numbers(mode)])


@pytest.mark.parametrize("name", [name for name in SAMPLES if "feit" in name or "ax200" in name])
def test_the_ax200_equals_csikit_with_i_and_q_exchanged(samples, name):
    readers = pytest.importorskip("CSIKit.reader")
    if "feit" in name:
        other = readers.FeitCSIBeamformReader().read_file(str(samples / name), interpolate=False)
    else:
        other = readers.PicoScenesBeamformReader().read_file(str(samples / name))
    for mode in read_records(samples / name).modes:
        theirs = np.array([other.frames[k].csi_matrix for k in mode.records])
        theirs = theirs.reshape(len(theirs), -1, 2).transpose(0, 2, 1)
        he = "HE" in name
        tones = used_tones(mode.bandwidth_mhz, he)
        if theirs.shape[2] == len(LEGACY):  # the pilots come first
            tones = np.r_[pilots(20), np.setdiff1d(LEGACY, pilots(20))]
        ours = numbers(mode, SPACING_HZ / 4 if he else SPACING_HZ)
        turn = np.where(("VHT40" in name) & (ours > 0), -1j, 1)
        expected = 1j * theirs[..., np.isin(tones, ours)].conj() * turn
        np.testing.assert_array_equal(csi_of(mode), expected)


@pytest.mark.parametrize("name", ["feitcsi/HESU80_5500.csi", "feitcsi/VHT40_5500.csi"])
def test_echoes_of_the_ax200_follow_its_line_of_sight(samples, name):
    mode = main_mode(samples / name)
    delay_s = np.arange(-500, 500) * 2e-9
    window = np.kaiser(len(mode.subcarrier_hz), 6)
    steering = np.exp(2j * np.pi * np.outer(mode.subcarrier_hz, delay_s))
    power = np.abs((csi_of(mode).reshape(-1, len(window)) * window) @ steering) ** 2
    lags = np.arange(30, 60) * 40 // mode.bandwidth_mhz  # just outside the main lobe
    peaks = power.argmax(axis=1)[:, None]
    after, before = (np.take_along_axis(power, peaks + s * lags, axis=1).sum() for s in (1, -1))
    assert after > 3 * before


def test_the_ax200s_802_11a_frames_are_a_sum_of_paths(samples):
    modes = read_records(samples / "picoscenes/ax200_demo.csi").modes
    (mode,) = [mode for mode in modes if len(mode.subcarrier_hz) == 48]
    csi = csi_of(mode).reshape(-1, 48).T
    paths = np.exp(-2j * np.pi * np.outer(mode.subcarrier_hz, np.arange(-8, 20) * 40e-9))
    left = csi - paths @ np.linalg.lstsq(paths, csi)[0]
    assert np.median(np.linalg.norm(left, axis=0) / np.linalg.norm(csi, axis=0)) < 0.05
