"""Fitting the network to examples, with a checkpoint from which it resumes."""

import pickle
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import torch

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.detectors.learned.network import ENVELOPE, Network
from wislat_sim.files.folder import write_whole
from wislat_sim.runs.progress import logger, progress
from wislat_sim.training.examples import Examples
from wislat_sim.training.model import TorchNetwork, array_name, loss

_BATCH_LINKS = 16
_CROP_FRAMES = 64
_LEARNING_RATE = 4e-3
_WEIGHT_DECAY = 0.03
_WARM_UP_SHARE = 0.04
_LARGEST_GRADIENT = 3.0
_CHECKPOINT_STEPS = 100


def fit(
    shards: list[Path], checkpoint: Path, steps: int, seed: int, start: Network | None
) -> dict[str, Array]:
    """Take the steps that the checkpoint lacks. Returns the weights and the examples' envelope.

    Args:
        start: weights to go on from, at half the learning rate. None: random ones.
    """
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        model = TorchNetwork()
    if start:
        weights = {key: torch.tensor(start.arrays[array_name(key)]) for key in model.state_dict()}
        model.load_state_dict(weights)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=_WEIGHT_DECAY)
    done = 0
    try:
        examples = Examples.joined([Examples(**np.load(path)) for path in shards])
        if checkpoint.exists():
            state = torch.load(checkpoint, weights_only=True)
            model.load_state_dict(state["model"])
            optimiser.load_state_dict(state["optimiser"])
            done = state["done"]
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, pickle.UnpicklingError):
        raise InputError(f"{checkpoint.parent}: holds a damaged file; delete it") from None
    logger.info("Fitting to %d links; %d steps are left.", len(examples.frames), steps - done)
    with progress("Steps", steps - done) as advance:
        for step in range(done, steps):
            share = (step + 0.5) / steps
            rate = _LEARNING_RATE / (2 if start else 1) * min(share / _WARM_UP_SHARE, 1 - share)
            optimiser.param_groups[0]["lr"] = rate
            maps, scalars, answers = _batch(examples, np.random.default_rng([seed, step]))
            optimiser.zero_grad()
            loss(model(maps, scalars), answers, model.rates).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), _LARGEST_GRADIENT)
            optimiser.step()
            advance()
            if (step + 1) % _CHECKPOINT_STEPS == 0:
                state = {"model": model.state_dict(), "optimiser": optimiser.state_dict()}
                save = partial(torch.save, state | {"done": step + 1})
                write_whole(checkpoint, checkpoint.with_suffix(".part"), save)
    limits = np.stack([examples.envelope.min(axis=0), examples.envelope.max(axis=0)], axis=1)
    return model.arrays() | dict(zip(ENVELOPE, limits))


def _batch(examples: Examples, rng: np.random.Generator) -> list[torch.Tensor]:
    """The maps, scalars and answers of random crops, half of them reversed in time."""
    links = rng.integers(len(examples.frames), size=_BATCH_LINKS)
    lengths = examples.frames[links]
    crop = min(_CROP_FRAMES, lengths.min())
    first = np.cumsum(examples.frames)[links] - lengths + rng.integers(lengths - crop + 1)
    frames = first[:, None] + np.arange(crop)
    maps = examples.maps[frames]
    answers = examples.answers[frames]
    maps[::2] = maps[::2, ::-1, ::-1]
    answers[::2] = answers[::2, ::-1] * [-1, 1, 1, 1]
    return [torch.from_numpy(part) for part in (maps, examples.scalars[links], answers)]
