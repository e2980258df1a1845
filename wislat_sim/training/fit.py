"""Fitting the network to examples, with a checkpoint from which it resumes."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from wislat_sim.core.constants import Array
from wislat_sim.detectors.learned.network import ENVELOPE, Network
from wislat_sim.training.examples import Examples
from wislat_sim.training.model import TorchNetwork, loss

_BATCH_LINKS = 16
_CROP_FRAMES = 64
_LEARNING_RATE = 4e-3
_WEIGHT_DECAY = 0.03
_WARM_UP_SHARE = 0.04
_LARGEST_GRADIENT = 3.0
_CHECKPOINT_STEPS = 100


class Fitter:
    """The model and its optimiser. `done` counts the steps taken, also before a checkpoint.

    Args:
        start: weights to go on from, at half the learning rate. None: random ones.
    """

    def __init__(
        self,
        examples: Examples,
        steps: int,
        seed: int,
        checkpoint: Path,
        start: Network | None = None,
    ) -> None:
        self._examples = examples
        self._steps = steps
        self._seed = seed
        self._checkpoint = checkpoint
        self._first_frame = np.cumsum(examples.frames) - examples.frames
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self._model = TorchNetwork()
        self._learning_rate = _LEARNING_RATE / (2 if start else 1)
        if start:
            self._model.take(start.arrays)
        self._optimiser = torch.optim.AdamW(self._model.parameters(), weight_decay=_WEIGHT_DECAY)
        self.done = 0
        if checkpoint.exists():
            state = torch.load(checkpoint, weights_only=True)
            self._model.load_state_dict(state["model"])
            self._optimiser.load_state_dict(state["optimiser"])
            self.done = state["done"]

    def run(self, threads: int, advance: Callable[[], None]) -> dict[str, Array]:
        """Take the remaining steps. Returns the weights, and the envelope of the examples."""
        torch.set_num_threads(threads)
        while self.done < self._steps:
            self._step()
            advance()
            if self.done % _CHECKPOINT_STEPS == 0 or self.done == self._steps:
                self._save()
        envelope = self._examples.envelope
        limits = np.stack([envelope.min(axis=0), envelope.max(axis=0)], axis=1)
        return self._model.arrays() | dict(zip(ENVELOPE, limits))

    def _step(self) -> None:
        progress = (self.done + 0.5) / self._steps
        for group in self._optimiser.param_groups:
            group["lr"] = self._learning_rate * min(progress / _WARM_UP_SHARE, 1 - progress)
        maps, scalars, answers = self._batch()
        self._optimiser.zero_grad()
        loss(self._model(maps, scalars), answers, self._model.rates).backward()
        torch.nn.utils.clip_grad_norm_(self._model.parameters(), _LARGEST_GRADIENT)
        self._optimiser.step()
        self.done += 1

    def _batch(self) -> list[torch.Tensor]:
        """Random crops, half of them reversed in time. They depend on the seed and step alone."""
        examples = self._examples
        rng = np.random.default_rng([self._seed, self.done])
        links = rng.integers(len(examples.frames), size=_BATCH_LINKS)
        crop = min(_CROP_FRAMES, examples.frames[links].min())
        first = self._first_frame[links] + rng.integers(examples.frames[links] - crop + 1)
        frames = first[:, None] + np.arange(crop)
        maps = examples.maps[frames]
        answers = examples.answers[frames]
        maps[::2] = maps[::2, ::-1, ::-1]
        answers[::2] = answers[::2, ::-1] * [-1, 1, 1, 1]
        return [torch.from_numpy(part) for part in (maps, examples.scalars[links], answers)]

    def _save(self) -> None:
        state = {"model": self._model.state_dict(), "optimiser": self._optimiser.state_dict()}
        part = self._checkpoint.with_suffix(".part")
        torch.save(state | {"done": self.done}, part)
        part.replace(self._checkpoint)
