"""`train`: the weights of the `learned` detector, from simulated walks."""

import json
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.commands.study import load_with, refuse_grid
from wislat_sim.core.errors import InputError, require
from wislat_sim.core.version import SOLVER_REVISION, __version__
from wislat_sim.detectors.learned.features import FEATURES
from wislat_sim.detectors.learned.network import FORMAT, Network, load_network, weight_shapes
from wislat_sim.files.folder import MANIFEST, Folder, output_folder
from wislat_sim.runs.workers import worker_count
from wislat_sim.simulation.scenario import Scenario, draw_scene
from wislat_sim.training.examples import save_arrays, write_shards

DEFAULT_STEPS = 16_000
#: The trials of the `training` scenario, and about how long all its links are together.
ENOUGH_TRIALS = 3000
_ENOUGH_LINK_S = 100_000
_SAMPLED_TRIALS = 3
#: The network is too small to gain from more.
_MOST_THREADS = 4
_ARGUMENTS = "arguments.json"
_CHECKPOINT = "checkpoint.pt"
#: What a training leaves in its work folder, in an order of removal that can be resumed.
_WORK_FILES = ("*.part", "shard-*.npz", _CHECKPOINT, _ARGUMENTS, ".wislat-sim.*")
_WITHOUT_EFFECT = {"name", "methods", "detector", "tuning"}


def train(
    scenario: str | Path | Scenario = "training",
    *,
    out: str | Path,
    trials: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    start: str | Path | None = None,
) -> Path:
    """Train the `learned` detector, and return the path of its file. It needs PyTorch.

    Args:
        scenario: a file, a built-in name, or a loaded scenario.
        out: the file, to be passed as `detector`. Until it is written, the folder `OUT.work` holds
            what is done, and the same call goes on from there.
        trials: walks to simulate. None: the scenario's, raised to enough for training.
        seed: of the walks and of the fit. None: the scenario's.
        steps: of the fit. None: 16,000.
        settings: values of the scenario by dotted key.
        jobs: processes that simulate, and threads that fit. None: one per core.
        start: a file of weights to go on from. None: random ones.
    """
    steps = DEFAULT_STEPS if steps is None else steps
    require(steps >= 1, f"--steps: must be at least 1; found {steps}")
    jobs = worker_count(jobs)
    loaded = training_scenario(scenario, trials, seed, settings)
    out = Path(out)
    _check_replaceable(out)
    first = None if start is None else load_network(start)
    if first and first.arrays["pictures"].shape != weight_shapes()["pictures"]:
        raise InputError(f"{start}: is from an earlier release, whose network had another shape")
    try:
        import torch

        from wislat_sim.training.fit import fit
    except ImportError:
        raise InputError("train needs PyTorch, which the extra wislat-sim[train] adds") from None
    work = out.with_name(f"{out.name}.work")
    _check_work_folder(work)
    with output_folder(work, "training") as folder:
        threads = _begin(folder, loaded, steps, jobs, first)
        shards = write_shards(loaded, work, jobs)
        callers_threads = torch.get_num_threads()
        try:
            torch.set_num_threads(threads)
            weights = fit(shards, work / _CHECKPOINT, steps, loaded.seed, first)
        finally:
            torch.set_num_threads(callers_threads)
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError(f"{out}: the fit diverged; delete {work} and try another --seed")
        _check_replaceable(out)
        save_arrays(out, work / "weights.part", format=FORMAT, features=FEATURES, **weights)
        with out.open("rb+") as file:  # the checkpoint is about to be deleted
            os.fsync(file.fileno())
    with suppress(OSError):  # a file that the user has put there keeps the folder
        for path in [path for pattern in _WORK_FILES for path in work.glob(pattern)]:
            path.unlink()
        work.rmdir()
    return out


def training_scenario(
    source: str | Path | Scenario,
    trials: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Scenario:
    """The checked scenario, with enough trials unless their number is given."""
    scenario = load_with(source, settings, trials=trials, seed=seed)
    refuse_grid(scenario, "train")
    name = scenario.name if isinstance(source, Scenario) else source
    if scenario.doppler_only or any(key.startswith("doppler_only") for key in scenario.vary):
        raise InputError(f"{name}: doppler_only: skips the radio, so it has no packets to train on")
    drawn = scenario.vary.get("radio.subcarriers")
    choices = drawn.one_of if drawn and drawn.one_of else [scenario.radio.subcarriers]
    if any(isinstance(choice, list) and len(choice) < 2 for choice in choices):
        raise InputError(f"{name}: radio.subcarriers: one shows no delay; training needs several")
    if trials or "trials" in (settings or {}) or scenario.trials >= ENOUGH_TRIALS:
        return scenario
    scenes = [draw_scene(scenario, trial) for trial in range(_SAMPLED_TRIALS)]
    link_s = np.mean([len(scene.receivers_m) * scene.people[0].duration_s for scene in scenes])
    enough = min(math.ceil(_ENOUGH_LINK_S / link_s), ENOUGH_TRIALS)
    return scenario.model_copy(update={"trials": max(scenario.trials, enough)})


def _check_replaceable(out: Path) -> None:
    if os.path.lexists(out):
        try:
            load_network(out)
        except InputError:
            raise InputError(f"{out}: exists, and is no detector's file; change --out") from None


def _check_work_folder(work: Path) -> None:
    """Refuse to work in a folder, or in place of a file, that is someone else's."""
    if not os.path.lexists(work) or (work / MANIFEST).exists():
        return
    if not work.is_dir() or any(not one.name.startswith(".wislat-sim") for one in work.iterdir()):
        raise InputError(f"{work}: exists and is not wislat-sim's own; choose another --out")


def _begin(folder: Folder, scenario: Scenario, steps: int, jobs: int, start: Network | None) -> int:
    """Record the arguments, or check them against those recorded. Returns the fit's threads.

    Their number changes the rounding, so a resumed training keeps the one it began with.
    """
    identity = scenario.model_dump(mode="json", exclude=_WITHOUT_EFFECT)
    identity |= {"steps": steps, "version": [__version__, SOLVER_REVISION, FEATURES]}
    identity["start"] = start and start.arrays["score"].tolist()
    path = folder.path / _ARGUMENTS
    if not path.exists():
        folder.write_json(_ARGUMENTS, {"identity": identity, "threads": min(jobs, _MOST_THREADS)})
    try:
        begun = json.loads(path.read_text(encoding="utf-8"))
        earlier, threads = begun["identity"], int(begun["threads"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: damaged; delete {folder.path} to start afresh") from None
    folder.refuse_changes(earlier, identity)
    return threads
