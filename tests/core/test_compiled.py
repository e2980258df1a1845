"""The cache of compiled kernels: never stale, and never in the way."""

import errno
import importlib
import os
import runpy
import subprocess
import sys
from types import SimpleNamespace

import pytest
from numba.extending import is_jitted

from wislat_sim import slat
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
        ("import k_values", "# a comment\nimport k_values", (121, True)),
    ],
)
def test_a_kernel_is_compiled_again_just_when_what_it_uses_changes(call, old, new, expected):
    assert call() == (121, False)
    assert call(old, new) == expected
    assert call(old, new) == (expected[0], True)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "checksum"])
def test_a_damaged_cache_is_replaced(call, tmp_path, pattern):
    call()
    for path in tmp_path.rglob(pattern):
        content = path.read_bytes()
        middle = len(content) // 2
        path.write_bytes(content[:middle] + bytes(8) + content[middle + 8 :])
    assert [call(), call()] == [(121, False), (121, True)]


def test_a_full_disk_neither_stops_a_kernel_nor_revives_an_old_one(call, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    call()
    monkeypatch.setattr(os, "replace", full)
    assert [call("GAIN = 2", "GAIN = 3") for _ in range(2)] == [(131, False)] * 2


def test_a_read_only_installation_uses_the_users_cache(call, monkeypatch, tmp_path):
    (tmp_path / "core").mkdir()
    (tmp_path / "core/compiled.py").touch()
    (tmp_path / "__pycache__").touch()  # not even root can make a folder there
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "core/compiled.py"))
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [call(), call()] == [(121, False), (121, True)]
    assert list(tmp_path.glob("home/wislat-sim/outer-*/checksum"))
    assert compiled.numba.config.CACHE_DIR == ""  # the user's own Numba code is cached as ever
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert call() == (121, False)


def test_of_two_processes_only_one_compiles(call, launch, monkeypatch, tmp_path):
    call()  # writes the modules
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    code = "from k_outer import outer; print(outer(10), len(outer.stats.cache_misses))"
    processes = [launch("-c", code, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(one.communicate()[0] for one in processes) == ["121 0\n", "121 1\n"]


def test_no_kernel_of_ours_is_keyed_by_an_address_in_memory():
    for name in ("commands.study", "commands.solve"):
        importlib.import_module(f"wislat_sim.{name}")
    modules = [module for name, module in sys.modules.items() if name.startswith("wislat_sim.")]
    kernels = {one for module in modules for one in vars(module).values() if is_jitted(one)}
    assert len(kernels) > 10
    for one in kernels:
        assert " at 0x" not in "".join(compiled._describe(one, (), set()))


def test_the_clock_of_trials_leaves_out_compiling(call, monkeypatch):
    """On a made-up clock, each of two kernels takes 30 s to compile, one within the other."""
    spent_s = [5.0]
    monkeypatch.setattr(compiled, "time", SimpleNamespace(perf_counter=lambda: sum(spent_s)))
    monkeypatch.setattr(compiled, "_compiling_s", 0.0)
    monkeypatch.setattr(compiled, "_announce", lambda: spent_s.append(30))
    call()
    assert (sum(spent_s), compiled.running_s()) == (65, 5)


def test_a_second_process_compiles_ahead_only_into_an_empty_cache(call, monkeypatch, tmp_path):
    call()  # writes the modules
    (tmp_path / "k_ahead.py").write_text("from k_outer import outer; outer(10)")
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", str(tmp_path / "empty"))
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    kills = []
    monkeypatch.setattr(compiled, "atexit", SimpleNamespace(register=kills.append))
    compiled.compile_ahead("k_ahead")
    assert kills[0].__self__.wait(60) == 0
    assert call() == (121, True)
    compiled.compile_ahead("k_ahead")
    assert len(kills) == 1


def test_the_program_that_compiles_ahead_solves_a_walk(monkeypatch):
    monkeypatch.setattr("wislat_sim.core.garbage.collect_seldom", lambda: None)
    found = []
    solve = slat.WALK_SOLVERS["joint"]
    monkeypatch.setitem(slat.WALK_SOLVERS, "joint", lambda *given: found.append(solve(*given)))
    runpy.run_module(slat.PRECOMPILE, run_name="__main__")
    assert found[0].receivers_m.shape == (3, 2)


def test_importing_the_package_loads_nothing_heavy_and_solve_no_more_than_it_needs(launch):
    code = "import sys, wislat_sim as w; print(*sys.modules); w.solve; print(*sys.modules)"
    output = launch("-c", code, stdout=subprocess.PIPE, text=True).communicate()[0]
    package, solve = (set(line.split()) for line in output.splitlines())
    assert not package & {"numpy", "numba", "pandas", "pydantic"}
    assert not solve & {"matplotlib", "seaborn", "scipy.signal", "scipy.stats", "simpy", "joblib"}
