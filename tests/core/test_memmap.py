import numpy as np
import psutil

import wislat_sim
from tests.scenes import write_logs
from wislat_sim.core import memmap
from wislat_sim.detectors import parallel


def test_mapped_arrays_keep_what_is_written_to_them(monkeypatch):
    monkeypatch.setattr(memmap, "LARGE_BYTES", 1000)
    values = memmap.zeros((20_001, 3), np.float32)
    assert not values.flags.owndata and not values.any()
    values[:] = np.arange(3)
    memmap.release(values[5:])
    assert np.array_equal(values, np.tile(np.arange(3), (20_001, 1)))


def test_a_growing_array_is_as_wide_as_its_widest_rows(monkeypatch):
    monkeypatch.setattr(memmap, "LARGE_BYTES", 1000)
    growing = memmap.GrowingArray()
    for width in (2, 3, 1):
        growing.add(np.full((300, width), width))
    assert np.array_equal(growing.array(), np.repeat([[2, 2, 0], [3, 3, 3], [1, 0, 0]], 300, 0))


def test_a_released_array_takes_no_memory():
    values = memmap.zeros((64, 2**20), np.uint8)
    values[:] = 1
    before = psutil.Process().memory_info().rss
    memmap.release(values[::2, ::-1])
    assert before - psutil.Process().memory_info().rss > 0.9 * values.nbytes


def test_a_walk_is_measured_alike_from_disk_and_in_threads(monkeypatch, walk, tmp_path):
    paths = write_logs(walk[1], tmp_path)
    in_memory = wislat_sim.detect(wislat_sim.read_capture(paths))
    monkeypatch.setattr(memmap, "LARGE_BYTES", 1000)
    monkeypatch.setattr(parallel, "_LONG_INSTANTS", 1)
    on_disk = wislat_sim.detect(wislat_sim.read_capture(paths))
    assert np.array_equal(in_memory.hz, on_disk.hz, equal_nan=True)
