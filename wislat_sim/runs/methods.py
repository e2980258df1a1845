"""Solvers and detectors by name, ours and the user's own."""

import hashlib
import importlib
import sys
from collections.abc import Callable, Collection, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wislat_sim.core.capture import Capture
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError, nearest
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.detectors import DETECTORS, detect, names_weights
from wislat_sim.detectors.learned.network import Network, load_network
from wislat_sim.detectors.live.detector import detect_live
from wislat_sim.files.tuning import Tuning
from wislat_sim.runs.checks import PlugInError, checked_doppler, checked_estimate
from wislat_sim.slat import SITE_SOLVERS, WALK_SOLVERS

MethodChoice = str | Callable[[Doppler, Known], Estimate]
DetectorChoice = str | Path | Callable[[Capture], Doppler]


@dataclass(frozen=True)
class Method:
    """A solver under its name in the tables. Without `plug_in` it is ours of that name."""

    name: str
    plug_in: Callable[[Doppler, Known], Estimate] | None = None

    @property
    def takes_site(self) -> bool:
        """Whether it combines all walks of a site."""
        return self.name in SITE_SOLVERS

    @property
    def is_causal(self) -> bool:
        """Whether it needs measurements that have not seen the future."""
        return self.name == "live"

    @property
    def base(self) -> "Method":
        """What it runs on each walk alone: itself, unless it takes a site."""
        return Method(SITE_SOLVERS[self.name].base) if self.takes_site else self

    def solve(self, doppler: Doppler, known: Known, tuning: Tuning) -> Estimate:
        """The checked estimate of one walk.

        A plug-in works on copies. It may read Doppler alone, so it is always given a range.
        """
        if self.plug_in is None:
            estimate = WALK_SOLVERS[self.name](doppler, known, tuning)
            self._checked(estimate, doppler)
            return estimate  # not the copy: a site method needs all that its base returned
        estimate = self.plug_in(deepcopy(doppler), deepcopy(known.for_doppler_alone()))
        return self._checked(estimate, doppler)

    def combine(
        self,
        dopplers: Sequence[Doppler],
        knowns: Sequence[Known],
        alone: Sequence[Estimate],
        tuning: Tuning,
    ) -> list[Estimate]:
        """One checked estimate per walk of a site, from those of the base method."""
        estimates = SITE_SOLVERS[self.name].combine(dopplers, knowns, alone, tuning)
        return [self._checked(*pair) for pair in zip(estimates, dopplers, strict=True)]

    def _checked(self, estimate: Any, doppler: Doppler) -> Estimate:
        try:
            return checked_estimate(estimate, doppler.hz.shape[1], f"method {self.name}")
        except InputError as error:
            raise PlugInError(str(error)) from None


@dataclass(frozen=True)
class Detector:
    """A detector under its name. Without `plug_in` or `network` it is ours of that name.

    A file's weights travel in `network`, so workers need not see the file.
    """

    name: str
    plug_in: Callable[[Capture], Doppler] | None = None
    network: Network | None = None
    #: Whether `learned` also measures each walk as `track` would, for the method `live`.
    causal: bool = False

    @property
    def identity(self) -> str:
        """What tells runs apart: the name, or for a file a hash of its weights."""
        if self.network is None:
            return self.name
        content = b"".join(array.tobytes() for _, array in sorted(self.network.arrays.items()))
        return f"weights {hashlib.sha256(content).hexdigest()[:16]}"

    def detect(self, capture: Capture, tuning: Tuning) -> Doppler:
        """The Doppler of one walk. A plug-in works on a copy, and its answer is checked."""
        if self.plug_in is None:
            doppler = detect(capture, self.network or self.name, settings=tuning.detector)
            if not self.causal or doppler.excess_path_m is None:
                return doppler
            network = self.network or load_network()
            return replace(doppler, causal=detect_live(capture, network, tuning.detector))
        doppler = self.plug_in(deepcopy(capture))
        try:
            return checked_doppler(doppler, f"the answer of detector {self.name}")
        except InputError as error:
            raise PlugInError(str(error)) from None


def choose_methods(choices: Sequence[MethodChoice] | MethodChoice) -> tuple[Method, ...]:
    """Methods from names, `module:function`, or functions (Doppler, Known) -> Estimate."""
    ours = [*WALK_SOLVERS, *SITE_SOLVERS]
    listed = [choices] if isinstance(choices, str) or callable(choices) else choices
    resolved = dict.fromkeys(_resolve(choice, ours, "method") for choice in listed)
    methods = [Method(*pair) for pair in resolved]
    if len({method.name for method in methods}) < len(methods):
        raise InputError("two of the methods have the same name; rename one function")
    return tuple(methods)


def choose_detector(choice: DetectorChoice) -> Detector:
    """A detector from a name, a file of weights, `module:function`, or a function."""
    if names_weights(choice):
        name = f"./{choice}" if str(choice) in DETECTORS else str(choice)
        return Detector(name, network=load_network(name))
    return Detector(*_resolve(choice, DETECTORS, "detector"))


def _resolve(
    choice: Any, ours: Collection[str], kind: str
) -> tuple[str, Callable[..., Any] | None]:
    if callable(choice):
        name = getattr(choice, "__name__", type(choice).__name__)
        return f"own_{name}" if name in ours else name, choice
    if choice.lower() in ours:
        return choice.lower(), None
    if ":" not in choice:
        no_file = ", and no file has that name" * (kind == "detector")
        raise InputError(f"unknown {kind} '{choice}'{no_file}. {nearest(choice, ours)}")
    module, _, function = choice.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return choice, getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"{kind} '{choice}' cannot be loaded: {error}") from None
