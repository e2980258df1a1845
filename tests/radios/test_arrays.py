"""Arrays in .npz and MATLAB files."""

import io
import sys
import tracemalloc
import zipfile
from contextlib import suppress

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from wislat_sim import InputError
from wislat_sim.preprocess.cleaning import to_link
from wislat_sim.radios.arrays.read import read_arrays
from wislat_sim.radios.stream import read_records

TIME_S = 7 + np.arange(60) / 200
TONES_HZ = 312.5e3 * np.arange(-6, 6)
CSI = np.random.default_rng(0).normal(size=(60, 3, 12, 2)) @ [1e-3, 1e-3j]


def read_link(path):
    return to_link(read_records(path))


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def save_v5(path, arrays):
    savemat(path, arrays, appendmat=False, do_compression=False)


def save_v73(path, arrays):
    """As MATLAB lays it out: a header before HDF5, reversed axes, and pairs for complex values."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T
            if np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file[name] = values
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def assert_is_the_csi(link, expected=CSI):
    csi = link.iq @ np.array([1, 1j])
    scale = np.abs(expected).mean() / np.abs(csi).mean()
    np.testing.assert_allclose(csi * scale, expected, atol=2e-6)
    np.testing.assert_allclose(link.time_s, TIME_S - 7, atol=1e-6)


@pytest.mark.parametrize("save", [save_npz, save_v5, save_v73])
def test_each_container_is_known_by_its_content(tmp_path, save):
    extra = {"subcarrier_hz": TONES_HZ, "carrier_ghz": 2.437, "rss_dbm": np.full(60, -50)}
    save(tmp_path / "log.dat", {"time_s": TIME_S, "csi": CSI, **extra})
    link = read_link(tmp_path / "log.dat")
    assert_is_the_csi(link)
    assert (link.carrier_hz, link.start_s, link.warnings) == (2.437e9, 7, ())
    assert (link.rss_dbm == -50).all() and (link.subcarrier_hz == TONES_HZ).all()


@pytest.mark.parametrize(
    "arrays",
    [
        {"time_ms": 1e3 * TIME_S, "csi": CSI.transpose(0, 2, 1)},
        {"time_us": np.round(1e6 * TIME_S).astype(np.uint32), "CSI": CSI.transpose(1, 2, 0)},
        {"time_s": TIME_S[:, None], "csi": np.stack([CSI.real, CSI.imag], axis=-1)},
        {"time_s": TIME_S, "csi": np.stack([CSI, 1 + CSI], axis=1)},
        {"time_s": TIME_S, "csi": np.stack([CSI, 1 + CSI], axis=-1).transpose(0, 2, 1, 3)},
        {"time_s": TIME_S, "csi": CSI[..., ::-1], "subcarrier_hz": TONES_HZ[::-1]},
        {
            "time_s": TIME_S,
            "csi": np.pad(CSI, ((0, 0), (0, 0), (0, 1))),
            "subcarrier_hz": np.r_[TONES_HZ, 9e6],
        },
    ],
)
def test_units_and_orders_of_axes(tmp_path, arrays):
    save_npz(tmp_path / "log", arrays)
    assert_is_the_csi(read_link(tmp_path / "log"))


def test_a_cell_of_structs_as_the_csi_tool_gives_it(tmp_path):
    cells = np.empty((60, 1), dtype=object)
    for k, time_s in enumerate(TIME_S):
        cells[k, 0] = {"csi": CSI[k][None], "timestamp_low": round(1e6 * time_s), "perm": [1, 2, 3]}
    save_v5(tmp_path / "log", {"csi_trace": cells})
    assert_is_the_csi(read_link(tmp_path / "log"))


def test_a_file_saved_by_matlab_equals_its_log(shared):
    samples = shared / "intel5300" / "samples"
    iq = read_link(samples / "example.mat").iq.ravel()
    assert np.corrcoef(iq, read_records(samples / "example.dat").modes[0].iq.ravel())[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time_s": 1e3 * TIME_S}, "probably in ms; if so, name the array time_ms"),
        ({"time_s": 1e6 * TIME_S + 1.7e15}, "probably in us"),
        ({"time_s": None, "time_ms": TIME_S}, "probably in s"),
        ({"time_s": TIME_S[::-1]}, "must be increasing"),
        ({"time_s": None}, "no array named time_s"),
        ({"time_s": TIME_S[1:]}, "one time per packet"),
        ({"csi": np.abs(CSI)}, "amplitudes alone"),
        ({"csi": np.array([{}])}, "cannot be read"),
        ({"carrier_hz": 5.24}, "carrier_hz must be like"),
        ({"subcarrier_hz": np.arange(12)}, "in Hz"),
    ],
)
def test_mistakes_are_named(tmp_path, changes, words):
    arrays = {"time_s": TIME_S, "csi": CSI} | changes
    save_npz(tmp_path / "log", {key: value for key, value in arrays.items() if value is not None})
    with pytest.raises(InputError, match=words):
        read_link(tmp_path / "log")


def test_a_long_array_is_never_held_whole(tmp_path):
    csi = np.ones((100_000, 3, 30), complex)
    np.savez(tmp_path / "log.npz", time_s=np.arange(len(csi)) / 1e3, csi=csi)
    tracemalloc.start()
    read_arrays(tmp_path / "log.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * csi.nbytes


def damaged(content, rng, within=None):
    content = bytearray(content)
    for at in rng.integers(6, within or len(content), rng.integers(1, 5)):
        content[at] = rng.choice([0, 1, 127, 255, rng.integers(256)])
    return content[: rng.integers(8, len(content))] if rng.random() < 0.2 else content


def test_damaged_npz_gives_a_result_or_our_own_error(tmp_path):
    rng = np.random.default_rng(0)
    arrays = {"time_s": TIME_S, "csi": CSI, "subcarrier_hz": TONES_HZ, "carrier_hz": 5e9}
    save_npz(tmp_path / "whole", arrays)
    read = 0
    for trial in range(400):
        if trial % 2:
            (tmp_path / "log").write_bytes(damaged((tmp_path / "whole").read_bytes(), rng))
        else:  # damage within sound members gets past the archive's checksums
            with zipfile.ZipFile(tmp_path / "log", "w") as archive:
                for k, (name, values) in enumerate(arrays.items()):
                    np.save(member := io.BytesIO(), values)
                    content = member.getvalue()
                    spoiled = damaged(content, rng) if k == trial // 2 % 4 else content
                    archive.writestr(f"{name}.npy", bytes(spoiled))
        with suppress(InputError):
            assert (np.diff(read_link(tmp_path / "log").time_s) > 0).all()
            read += 1
    assert 10 < read < 390


@pytest.mark.parametrize(("save", "within"), [(save_v5, 330), (save_v73, 2000)])
def test_damaged_matlab_gives_a_result_or_our_own_error(tmp_path, save, within):
    rng = np.random.default_rng(1)
    save(tmp_path / "whole", {"csi": CSI, "time_s": TIME_S})
    for _ in range(6):
        (tmp_path / "log").write_bytes(damaged((tmp_path / "whole").read_bytes(), rng, within))
        try:
            assert len(read_link(tmp_path / "log").time_s)
        except InputError as error:
            assert str(error).startswith(str(tmp_path / "log")) and "\n" not in str(error)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_small_file_cannot_take_much_memory(tmp_path):
    with h5py.File(tmp_path / "log", "w") as file:
        file.create_dataset("csi", (2**16, 2**12), float, chunks=True, fillvalue=1)
    with pytest.raises(InputError, match="more memory than its size"):
        read_link(tmp_path / "log")
