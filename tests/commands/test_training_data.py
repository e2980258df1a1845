import pickle
import subprocess
import sys
from collections import Counter

import h5py
import numpy as np
import pytest

import wislat_sim
from tests.scenes import ROOT
from wislat_sim import InputError, open_walks
from wislat_sim.commands.training_data import split_of

FLOOR = {
    "corners_m": [[0, 0], [8, 0], [8, 5], [0, 5]],
    "ap_m": [0.5, 2],
    "zones": {"west": [[0, 0], [3, 0], [3, 5], [0, 5]], "east": [[4, 0], [8, 0], [8, 5], [4, 5]]},
}
SHORT = {"walk.length_m": 3, "radio.packet_rate_hz": 50}
MIXED = SHORT | {
    "vary.receivers.count": {"one_of": [2, 3]},
    "grid.receivers.card": ["intel5300", "esp32"],
}


def write(out, scenario="training", settings=MIXED, **options):
    options = {"trials": 3, "jobs": 1} | options
    return wislat_sim.simulate(scenario, settings=settings, format="hdf5", out=out, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write(tmp_path_factory.mktemp("walks")).parent


def test_the_labels_are_those_of_the_csi(tmp_path):
    walk = {"shape": "waypoints", "waypoints_m": [[2, 3], [6, 3]]}
    settings = {
        "floor": FLOOR,
        "walk": walk,
        "receivers.positions_m": [[1, 4], [1, 1]],
        "traffic.loss": 0.1,
    }
    walks = open_walks(write(tmp_path, "ideal", settings, trials=1).parent)
    (item,) = walks
    zones = np.array([*walks.zones, ""])[item["zone"]]
    x_m = item["position_m"][:, 0]
    assert zones.tolist() == np.select([x_m < 3, x_m > 4], ["west", "east"], "").tolist()
    slope = {
        key: np.gradient(item[key], item["time_s"], axis=0)
        for key in ("position_m", "excess_path_m")
    }
    np.testing.assert_allclose(item["velocity_m_s"], slope["position_m"], atol=0.03)
    np.testing.assert_allclose(item["doppler_hz"], -slope["excess_path_m"] / 0.0572, atol=1)
    assert 0.8 < item["heard"].mean() < 0.95 and not item["csi"][~item["heard"]].any()
    links = tuple(
        wislat_sim.Link.from_csi(item["time_s"][heard], item["csi"][heard, m])
        for m, heard in enumerate(item["heard"].T)
    )
    firsts_s = tuple(item["time_s"][item["heard"].argmax(axis=0)])
    found = wislat_sim.detect(wislat_sim.Capture(links, item["carrier_hz"], firsts_s), "ridge")
    true_hz = item["doppler_hz"][np.searchsorted(item["time_s"], found.time_s) - 1]
    assert np.nanmedian(np.abs(found.hz - true_hz)) < 1.5 < 10 < np.abs(true_hz).mean()


def test_files_state_their_units_and_the_table_what_was_drawn(folder):
    table = open_walks(folder).table
    assert table["receivers.card"].tolist() == ["intel5300", "esp32"] * 3
    assert (table["receivers.count"] == table["receivers"]).all() and table[
        "room.height_m"
    ].nunique() == 3
    with h5py.File(folder / table["file"][0]) as file:
        assert file["velocity_m_s"].attrs["unit"] == "m/s" and len(file["walls_m"]) >= 4


def test_splits_share_no_room(folder):
    rooms = [
        set(open_walks(folder, split).table["room"]) for split in ("train", "validation", "test")
    ]
    assert rooms == [{0}, {1}, {2}]
    assert Counter(map(split_of, range(200))) == {"train": 160, "validation": 20, "test": 20}
    assert {room % 4 for room in range(200) if split_of(room) == "test"} == {0, 1, 2, 3}


def test_windows_are_slices_of_the_walks_and_all_of_one_shape(folder):
    whole = open_walks(folder)
    windows = pickle.loads(pickle.dumps(open_walks(folder, window=100, step=60)))
    assert len(windows) == sum((packets - 40) // 60 for packets in whole.table["packets"])
    np.testing.assert_array_equal(windows[1]["csi"], whole[0]["csi"][60:160])
    assert len({item["csi"].shape for item in windows}) == 1 and windows[-1]["walk"] == 5
    assert whole[0]["measured"].sum() != whole[1]["measured"].sum()


def test_a_data_loader_batches_windows_in_workers(folder):
    torch = pytest.importorskip("torch")
    windows = open_walks(folder, window=100)
    batches = list(torch.utils.data.DataLoader(windows, batch_size=4, shuffle=True, num_workers=1))
    assert sum(len(batch["csi"]) for batch in batches) == len(windows)
    assert batches[0]["csi"].dtype == torch.complex64 and batches[0]["position_m"].shape == (
        4,
        100,
        2,
    )


def test_reading_imports_neither_torch_nor_the_simulator(folder):
    code = f"import sys, wislat_sim; wislat_sim.open_walks({str(folder)!r})[0]; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert {"h5py", "torch", "numba"} & set(done.stdout.split()) == {"h5py"}


def test_workers_finish_only_what_is_missing_to_the_same_bytes(folder, tmp_path):
    write(tmp_path, trials=2)
    kept = tmp_path / "walks/0000000.h5"
    written_ns = kept.stat().st_mtime_ns
    (tmp_path / "walks/0000001.h5").rename(tmp_path / "walks/0000001.part")
    assert write(tmp_path, jobs=2).read_text() == (folder / "walks.csv").read_text()
    ours, theirs = (
        {path.name: path.read_bytes() for path in one.glob("walks/*")} for one in (tmp_path, folder)
    )
    assert ours == theirs and kept.stat().st_mtime_ns == written_ns
    with pytest.raises(InputError, match="its seed is 1000"):
        write(tmp_path, seed=2)


def test_bad_calls_are_named(folder, tmp_path):
    for options, words in (
        ({"folder": tmp_path}, "no finished training data"),
        ({"split": "valid"}, "Did you mean 'validation'"),
        ({"window": 0}, "above 0"),
        ({"window": 10**6}, "the longest walk"),
    ):
        with pytest.raises(InputError, match=words):
            open_walks(**{"folder": folder} | options)
