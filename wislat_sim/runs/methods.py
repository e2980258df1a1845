"""Solvers and detectors by name, ours and the user's own."""

import hashlib
import importlib
import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from wislat_sim.core.capture import Capture
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError, errors_about, nearest, require
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.detectors import DETECTORS, detect, names_weights
from wislat_sim.detectors.learned.network import Network, load_network, shipped_network
from wislat_sim.detectors.live.detector import detect_live
from wislat_sim.files.checks import checked_doppler, checked_estimate
from wislat_sim.files.tuning import Tuning
from wislat_sim.slat import FIRST_STAGES, SITE_SOLVERS, WALK_SOLVERS

MethodChoice = str | Callable[[Doppler, Known], Estimate]
DetectorChoice = str | Path | Callable[[Capture], Doppler]
#: One choice, several, or several under names of the user's.
MethodChoices = MethodChoice | Sequence[MethodChoice] | Mapping[str, MethodChoice]
DetectorChoices = DetectorChoice | Sequence[DetectorChoice] | Mapping[str, DetectorChoice]


class PlugInError(InputError, TypeError):
    """A solver or detector returned a malformed value."""


@dataclass(frozen=True)
class Choice:
    """A solver or a detector under its name in the tables. Without `plug_in` it is one of ours."""

    name: str
    plug_in: Callable[..., Any] | None = None
    #: What the name stands for, if the user gave the name.
    source: str = ""
    kind: ClassVar[str]
    ours: ClassVar[Collection[str]]

    def __str__(self) -> str:
        """As the command line takes it."""
        return f"{self.name}={self.source}" if self.source else self.name

    @classmethod
    def of(cls, choice: Any) -> Self:
        """From one of our names, `module:function`, or a function."""
        if callable(choice):
            name = getattr(choice, "__name__", type(choice).__name__)
            return cls(f"own_{name}" if name in cls.ours else name, choice)
        require(isinstance(choice, str), f"a {cls.kind} is a name or a function: {choice!r:.60}")
        if choice.lower() in cls.ours:
            return cls(choice.lower())
        module, colon, function = choice.partition(":")
        no_file = ", and no file has that name" * (cls.kind == "detector")
        require(colon, f"unknown {cls.kind} '{choice}'{no_file}. {nearest(choice, cls.ours)}")
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        try:
            return cls(choice, getattr(importlib.import_module(module), function))
        except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
            raise InputError(f"{cls.kind} '{choice}' cannot be loaded: {error}") from None

    @classmethod
    def each_of(cls, choices: Any) -> tuple[Self, ...]:
        """Each distinct choice, under the user's name for it if there is one."""
        listed = [choices] if isinstance(choices, str | Path) or callable(choices) else choices
        found: dict[str, Self] = {}
        for name, choice in listed.items() if isinstance(listed, Mapping) else map(_split, listed):
            one = cls.of(choice)
            if name not in (None, one.name):
                is_free = isinstance(name, str) and name.strip() and name.lower() not in cls.ours
                require(is_free, f"{cls.kind} {one.name}: cannot be named {name!r}; choose another")
                one = replace(one, name=str(name), source=one.name)
            earlier = found.setdefault(one.name, one)
            if (earlier.plug_in, earlier.source) != (one.plug_in, one.source):
                raise InputError(
                    f"two of the {cls.kind}s have the same name, {one.name}; give each its own, as "
                    "NAME=module:function or in a mapping"
                )
        require(found, f"{cls.kind}: give at least one")
        return tuple(found.values())


def _split(choice: Any) -> tuple[str | None, Any]:
    """The two sides of NAME=CHOICE. A file's name may hold that sign too."""
    if isinstance(choice, str) and "=" in choice and not os.path.isfile(choice):  # noqa: PTH113
        name, _, rest = choice.partition("=")
        return name, rest
    return None, choice


class Method(Choice):
    """A solver. A plug-in is a function (Doppler, Known) -> Estimate."""

    kind = "method"
    ours = (*WALK_SOLVERS, *SITE_SOLVERS)

    @property
    def solver(self) -> str:
        """Its name among ours, or that of the plug-in in the tables."""
        return self.name if self.plug_in else self.source or self.name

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

    @property
    def stages(self) -> list["Method"]:
        """The methods that it goes on from, and then itself: coarse, paper, averaged."""
        earlier = self.base.solver if self.takes_site else FIRST_STAGES.get(self.solver)
        return [*Method(earlier).stages, self] if earlier else [self]

    def solve(self, doppler: Doppler, known: Known, tuning: Tuning, *first: Estimate) -> Estimate:
        """The checked estimate of one walk. `first` is that of its first stage, if it is at hand.

        A plug-in works on copies. It may read Doppler alone, so it is always given a range.
        """
        if self.plug_in:
            estimate = self.plug_in(deepcopy(doppler), deepcopy(known.for_doppler_alone()))
            return self._checked(estimate, doppler)
        estimate = WALK_SOLVERS[self.solver](doppler, known, tuning, *first)
        self._checked(estimate, doppler)
        return estimate  # not the copy: a later stage needs all that this one returned

    def combine(
        self, dopplers: list[Doppler], knowns: list[Known], alone: list[Estimate], tuning: Tuning
    ) -> list[Estimate]:
        """One checked estimate per walk of a site, from those of the base method."""
        estimates = SITE_SOLVERS[self.solver].combine(dopplers, knowns, alone, tuning)
        return [self._checked(*pair) for pair in zip(estimates, dopplers, strict=True)]

    def _checked(self, estimate: Any, doppler: Doppler) -> Estimate:
        with errors_about(f"method {self.name}", PlugInError):
            return checked_estimate(estimate, doppler.hz.shape[1])


@dataclass(frozen=True)
class Detector(Choice):
    """A detector. A plug-in is a function Capture -> Doppler."""

    #: The weights of a file, which workers then need not see.
    network: Network | None = None
    #: Whether `learned` also measures each walk as `track` would, for the method `live`.
    causal: bool = False
    kind = "detector"
    ours = DETECTORS

    @classmethod
    def of(cls, choice: Any) -> Self:
        if not names_weights(choice):
            return super().of(choice)
        name = f"./{choice}" if str(choice) in DETECTORS else str(choice)
        return cls(name, network=load_network(name))

    @property
    def identity(self) -> str:
        """What tells runs apart: the name, or for a file a hash of its weights."""
        if self.network is None:
            return str(self)
        content = b"".join(array.tobytes() for _, array in sorted(self.network.arrays.items()))
        return f"weights {hashlib.sha256(content).hexdigest()[:16]}"

    def detect(self, capture: Capture, tuning: Tuning) -> Doppler:
        """The Doppler of one walk. A plug-in works on a copy, and its answer is checked."""
        if self.plug_in:
            doppler = self.plug_in(deepcopy(capture))
            with errors_about(f"detector {self.name}", PlugInError):
                return checked_doppler(doppler, "its answer")
        choice = self.network or self.source or self.name
        doppler = detect(capture, choice, settings=tuning.detector)
        if not self.causal or doppler.excess_path_m is None:
            return doppler
        network = self.network or shipped_network()
        return replace(doppler, causal=detect_live(capture, network, tuning.detector))


choose_methods = Method.each_of


def choose_detector(choice: DetectorChoice) -> Detector:
    """One detector, for the commands that cannot compare several."""
    first, *others = Detector.each_of(choice)
    require(not others, "detector: give one; only `sweep` and `evaluate` take several")
    return first
