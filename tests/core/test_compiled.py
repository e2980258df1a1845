"""The cache of compiled kernels: never stale, and never in the way."""

import errno
import importlib
import sys
from pathlib import Path

import pytest

from wislat_sim.core import compiled

INNER = """
from wislat_sim.core.compiled import kernel
from k_values import GAIN
UNUSED = 1

@kernel
def inner(x):
    return GAIN * x + 1
"""
OUTER = """
import k_values
from k_inner import inner
from wislat_sim.core.compiled import kernel

@kernel
def outer(x):
    return inner(x) + k_values.TABLE[1]
"""
VALUES = "import numpy as np\nGAIN = 2\nTABLE = np.array([0, 100])\n"


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import three modules anew after an edit. Gives outer(10), and whether it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiled, "_KERNELS", [])
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(old="", new=""):
        for name, text in {"k_inner": INNER, "k_outer": OUTER, "k_values": VALUES}.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        outer = importlib.import_module("k_outer").outer
        return outer(10), bool(outer.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + 1", "x - 1", (119, False)),
        ("GAIN = 2", "GAIN = 3", (131, False)),
        ("0, 100", "0, 200", (221, False)),
        ("UNUSED = 1", "UNUSED = 2\n\n", (121, True)),
    ],
)
def test_a_kernel_is_compiled_again_just_when_what_it_uses_changes(call, old, new, expected):
    assert call() == (121, False)
    assert call(old, new) == expected
    assert call(old, new) == (expected[0], True)


def test_a_damaged_cache_is_replaced(call, tmp_path):
    call()
    for path in tmp_path.rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-20])
    assert [call(), call()] == [(121, False), (121, True)]


def test_a_full_disk_neither_stops_a_kernel_nor_revives_an_old_one(call, monkeypatch, tmp_path):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    call()
    monkeypatch.setattr(Path, "write_bytes", full)
    assert [call("GAIN = 2", "GAIN = 3") for _ in range(2)] == [(131, False)] * 2
    assert not list(tmp_path.rglob("*.part"))


def test_no_kernel_of_ours_is_keyed_by_an_address_in_memory():
    for name in ("commands.study", "commands.solve"):
        importlib.import_module(f"wislat_sim.{name}")
    assert len(compiled._KERNELS) > 10
    for one in compiled._KERNELS:
        assert " at 0x" not in "".join(compiled._describe(one, (), set()))
