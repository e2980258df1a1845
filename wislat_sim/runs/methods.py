"""Solvers and detectors by name, ours and the user's own."""

import hashlib
import importlib
import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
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
from wislat_sim.detectors.learned.network import Network, load_network, shipped_network
from wislat_sim.detectors.live.detector import detect_live
from wislat_sim.files.tuning import Tuning
from wislat_sim.runs.checks import PlugInError, checked_doppler, checked_estimate
from wislat_sim.slat import SITE_SOLVERS, WALK_SOLVERS

MethodChoice = str | Callable[[Doppler, Known], Estimate]
DetectorChoice = str | Path | Callable[[Capture], Doppler]
#: One choice, several, or several under names of the user's.
MethodChoices = MethodChoice | Sequence[MethodChoice] | Mapping[str, MethodChoice]
DetectorChoices = DetectorChoice | Sequence[DetectorChoice] | Mapping[str, DetectorChoice]


@dataclass(frozen=True)
class Method:
    """A solver under its name in the tables. Without `plug_in` it is one of ours."""

    name: str
    plug_in: Callable[[Doppler, Known], Estimate] | None = None
    #: What the name stands for, if the user gave the name.
    source: str = ""

    def __str__(self) -> str:
        """As the command line takes it."""
        return f"{self.name}={self.source}" if self.source else self.name

    @property
    def solver(self) -> str:
        """Its name among ours; empty for a plug-in."""
        return "" if self.plug_in else self.source or self.name

    @property
    def takes_site(self) -> bool:
        """Whether it combines all walks of a site."""
        return self.solver in SITE_SOLVERS

    @property
    def is_causal(self) -> bool:
        """Whether it needs measurements that have not seen the future."""
        return self.solver == "live"

    @property
    def base(self) -> "Method":
        """What it runs on each walk alone: itself, unless it takes a site."""
        return Method(SITE_SOLVERS[self.solver].base) if self.takes_site else self

    def solve(self, doppler: Doppler, known: Known, tuning: Tuning) -> Estimate:
        """The checked estimate of one walk.

        A plug-in works on copies. It may read Doppler alone, so it is always given a range.
        """
        if self.plug_in is None:
            estimate = WALK_SOLVERS[self.solver](doppler, known, tuning)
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
        estimates = SITE_SOLVERS[self.solver].combine(dopplers, knowns, alone, tuning)
        return [self._checked(*pair) for pair in zip(estimates, dopplers, strict=True)]

    def _checked(self, estimate: Any, doppler: Doppler) -> Estimate:
        try:
            return checked_estimate(estimate, doppler.hz.shape[1], f"method {self.name}")
        except InputError as error:
            raise PlugInError(str(error)) from None


@dataclass(frozen=True)
class Detector:
    """A detector under its name. Without `plug_in` or `network` it is one of ours.

    A file's weights travel in `network`, so workers need not see the file.
    """

    name: str
    plug_in: Callable[[Capture], Doppler] | None = None
    network: Network | None = None
    #: Whether `learned` also measures each walk as `track` would, for the method `live`.
    causal: bool = False
    #: What the name stands for, if the user gave the name.
    source: str = ""

    def __str__(self) -> str:
        """As the command line takes it."""
        return f"{self.name}={self.source}" if self.source else self.name

    @property
    def identity(self) -> str:
        """What tells runs apart: the name, or for a file a hash of its weights."""
        if self.network is None:
            return str(self)
        content = b"".join(array.tobytes() for _, array in sorted(self.network.arrays.items()))
        return f"weights {hashlib.sha256(content).hexdigest()[:16]}"

    def detect(self, capture: Capture, tuning: Tuning) -> Doppler:
        """The Doppler of one walk. A plug-in works on a copy, and its answer is checked."""
        if self.plug_in is None:
            choice = self.network or self.source or self.name
            doppler = detect(capture, choice, settings=tuning.detector)
            if not self.causal or doppler.excess_path_m is None:
                return doppler
            network = self.network or shipped_network()
            return replace(doppler, causal=detect_live(capture, network, tuning.detector))
        doppler = self.plug_in(deepcopy(capture))
        try:
            return checked_doppler(doppler, f"the answer of detector {self.name}")
        except InputError as error:
            raise PlugInError(str(error)) from None


def choose_methods(choices: MethodChoices) -> tuple[Method, ...]:
    """Methods from names, `module:function`, or functions (Doppler, Known) -> Estimate."""
    ours = [*WALK_SOLVERS, *SITE_SOLVERS]
    return _choose(choices, ours, "method", lambda one: Method(*_resolve(one, ours, "method")))


def choose_detectors(choices: DetectorChoices) -> tuple[Detector, ...]:
    """Detectors from names, files of weights, `module:function`, or functions."""
    return _choose(choices, DETECTORS, "detector", _detector)


def choose_detector(choice: DetectorChoice) -> Detector:
    """One detector, for the commands that cannot compare several."""
    first, *others = choose_detectors(choice)
    if others:
        raise InputError("detector: give one; only `sweep` and `evaluate` take several")
    return first


def _detector(choice: DetectorChoice) -> Detector:
    if names_weights(choice):
        name = f"./{choice}" if str(choice) in DETECTORS else str(choice)
        return Detector(name, network=load_network(name))
    return Detector(*_resolve(choice, DETECTORS, "detector"))


def _choose(
    choices: Any, ours: Collection[str], kind: str, make: Callable[[Any], Any]
) -> tuple[Any, ...]:
    """What `make` gives for each distinct choice, under the user's name for it if there is one."""
    listed = [choices] if isinstance(choices, str | Path) or callable(choices) else choices
    found: dict[str, Any] = {}
    for name, choice in listed.items() if isinstance(listed, Mapping) else map(_split, listed):
        one = make(choice)
        if name is not None and name != one.name:
            if not isinstance(name, str) or not name.strip() or name.lower() in ours:
                raise InputError(
                    f"{kind} {one.name}: cannot be named {name!r}; choose another name"
                )
            one = replace(one, name=name, source=one.name)
        earlier = found.setdefault(one.name, one)
        if (earlier.plug_in, earlier.source) != (one.plug_in, one.source):
            raise InputError(
                f"two of the {kind}s have the same name, {one.name}; give each its own, as "
                "NAME=module:function or in a mapping"
            )
    if not found:
        raise InputError(f"{kind}: give at least one")
    return tuple(found.values())


def _split(choice: Any) -> tuple[str | None, Any]:
    """The two sides of NAME=CHOICE. A file's name may hold that sign too."""
    if isinstance(choice, str) and "=" in choice and not os.path.isfile(choice):  # noqa: PTH113
        name, _, rest = choice.partition("=")
        return name, rest
    return None, choice


def _resolve(
    choice: Any, ours: Collection[str], kind: str
) -> tuple[str, Callable[..., Any] | None]:
    if callable(choice):
        name = getattr(choice, "__name__", type(choice).__name__)
        return f"own_{name}" if name in ours else name, choice
    if not isinstance(choice, str):
        raise InputError(f"a {kind} is a name or a function; found {choice!r:.60}")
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
