"""Solvers and detectors by name, ours and the user's own."""

import importlib
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.data import Capture, Doppler, Estimate, Known
from wislat_sim.doppler import DETECTORS, detect
from wislat_sim.errors import InputError, nearest
from wislat_sim.slat import SITE_SOLVERS, WALK_SOLVERS, WalkSolver

MethodChoice = str | WalkSolver
DetectorChoice = str | Callable[[Capture], Doppler]


@dataclass(frozen=True)
class Method:
    """A solver under its name in the tables."""

    name: str
    function: Callable[..., Any]

    @property
    def takes_site(self) -> bool:
        """Whether it solves all walks of a site together."""
        return self.name in SITE_SOLVERS

    def solve(self, dopplers: Sequence[Doppler], known: Known) -> list[Estimate]:
        """One checked estimate per walk."""
        estimates = (
            self.function(dopplers, known)
            if self.takes_site
            else [self.function(d, known) for d in dopplers]
        )
        for one, doppler in zip(estimates, dopplers, strict=True):
            if not isinstance(one, Estimate):
                raise TypeError(f"{self.name} must return an Estimate")
            if np.shape(one.track_m) != (len(one.time_s), 2) or np.shape(one.receivers_m) != (
                doppler.hz.shape[1],
                2,
            ):
                raise ValueError(
                    f"{self.name} must return one (x, y) per instant, and one per receiver"
                )
            if not (np.isfinite(one.track_m).all() and np.isfinite(one.receivers_m).all()):
                raise FloatingPointError(f"{self.name} returned positions that are not finite")
        return list(estimates)


@dataclass(frozen=True)
class Detector:
    """A detector under its name."""

    name: str
    function: Callable[[Capture], Doppler]


def choose_methods(choices: Sequence[MethodChoice] | MethodChoice) -> tuple[Method, ...]:
    """Methods from names, from `module:function`, or from functions (Doppler, Known) -> Estimate."""
    ours: dict[str, Callable[..., Any]] = {**WALK_SOLVERS, **SITE_SOLVERS}
    listed = [choices] if isinstance(choices, str) or callable(choices) else choices
    methods = [Method(*_resolve(choice, ours, "method")) for choice in dict.fromkeys(listed)]
    if len({method.name for method in methods}) < len(methods):
        raise InputError("two of the methods have the same name; rename one function")
    return tuple(methods)


def choose_detector(choice: DetectorChoice) -> Detector:
    """A detector from its name, from `module:function`, or from a function Capture -> Doppler."""
    return Detector(
        *_resolve(choice, {name: partial(detect, detector=name) for name in DETECTORS}, "detector")
    )


def _resolve(choice: Any, ours: dict[str, Any], kind: str) -> tuple[str, Callable[..., Any]]:
    if callable(choice):
        name = getattr(choice, "__name__", type(choice).__name__)
        return f"own_{name}" if name in ours else name, choice
    if choice in ours:
        return choice, ours[choice]
    if ":" not in choice:
        raise InputError(f"unknown {kind} '{choice}'. {nearest(choice, ours)}")
    module, _, function = choice.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return choice, getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"{kind} '{choice}' cannot be loaded: {error}") from None
