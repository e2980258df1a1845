"""The one path from a walk's input to its estimates, which every command takes.

    observe        logs or a scenario -> Doppler, and what is known
    solve_alone    each method, or the base of each site method, on one walk
    solve_site     each site method, on the Doppler and the base estimates of a site's walks

A step that raises fails its own walk or method only, unless `strict` lets the error through.
A fault of the machine always gets through. `spread.TaskRunner` runs the steps on workers.
"""

import errno
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.notices import Notice
from wislat_sim.runs.checks import PlugInError
from wislat_sim.runs.methods import Method
from wislat_sim.runs.trials import Observed, Trial

#: A disk that is full or failing, a network file system that is away, or a limit of the system.
_MACHINE_ERRORS = {
    *("ENOSPC", "EDQUOT", "EFBIG", "EROFS", "EIO"),
    *("ESTALE", "ETIMEDOUT", "ENOTCONN", "EHOSTDOWN", "ENETDOWN"),
    *("ENOMEM", "EMFILE", "ENFILE", "EAGAIN"),
}


@dataclass(frozen=True)
class Fault:
    """Why a walk or a method failed, and whether the input is to blame."""

    cause: str
    bad_input: bool


@dataclass(frozen=True, eq=False)
class Attempt:
    """What one method made of one walk, and how long that took."""

    answer: Estimate | Fault
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Case:
    """A trial on its way through the pipeline. `fault` says why it has no Doppler."""

    trial: Trial
    seen: Observed
    fault: Fault | None = None
    attempts: dict[str, Attempt] = field(default_factory=dict)

    @property
    def doppler(self) -> Doppler:
        """The Doppler of a case without a fault."""
        assert self.seen.doppler is not None
        return self.seen.doppler

    def warnings(self, method: Method) -> tuple[str, ...]:
        """Those of the detector and the method, or the cause of the failure."""
        answer = self.attempts[method.name].answer
        if isinstance(answer, Fault):
            return (Notice("failed", answer.cause),)
        return (*self.doppler.warnings, *answer.warnings)


@dataclass(frozen=True, eq=False)
class Task:
    """Trials of one site at one grid point, and the methods to run on them.

    Attributes:
        trials: the whole site, if any method takes a site.
        done: (method, trial index) for each answer of a single walk that is not needed again.
    """

    point: int
    trials: Sequence[Trial]
    methods: tuple[Method, ...]
    done: frozenset[tuple[str, int]] = frozenset()

    @property
    def site_methods(self) -> tuple[Method, ...]:
        return tuple(method for method in self.methods if method.takes_site)

    def walk_methods(self, trial: Trial) -> tuple[Method, ...]:
        """The methods for single walks that this trial still needs."""
        return tuple(
            method
            for method in self.methods
            if not method.takes_site and (method.name, trial.index) not in self.done
        )

    def walks(self) -> list["Task"]:
        """A task for each trial, with the methods that it still needs."""
        return [
            Task(self.point, [trial], (*self.walk_methods(trial), *self.site_methods))
            for trial in self.trials
        ]

    @property
    def steps(self) -> int:
        """How many results it gives: one per walk, and one for the site if a method takes it."""
        return len(self.trials) + bool(self.site_methods)


Result = TypeVar("Result")
#: Makes a command's result from a grid point, its cases, and the methods that have just answered.
#: It runs in the worker, once for each walk and then once for a site.
Finish = Callable[[int, Sequence[Case], Sequence[Method]], Result]


def observe(trial: Trial, methods: Sequence[Method], strict: bool = False) -> Case:
    """A trial with its Doppler, or with the reason why it has none."""
    seen = Observed(causal=any(method.is_causal for method in methods))
    try:
        trial.observe(seen)
    except (Exception, SystemExit) as error:
        return Case(trial, seen, _fault(error, strict))
    return Case(trial, seen)


def base_methods(methods: Sequence[Method]) -> list[Method]:
    """What these methods run on each walk alone. A base that several share is listed once."""
    return list({method.base.name: method.base for method in methods}.values())


def solve_alone(case: Case, methods: Sequence[Method], strict: bool = False) -> Case:
    """Add an attempt by each method's base."""
    attempts = {}
    for method in base_methods(methods):
        began = time.perf_counter()
        try:
            answer = case.fault or method.solve(case.doppler, case.seen.known, case.trial.tuning)
        except (Exception, SystemExit) as error:
            answer = _fault(error, strict)
        attempts[method.name] = Attempt(answer, time.perf_counter() - began)
    return replace(case, attempts=case.attempts | attempts)


def solve_site(
    cases: Sequence[Case], methods: Sequence[Method], strict: bool = False
) -> list[Case]:
    """Add an attempt by each site method to the cases of a site, which `solve_alone` has seen."""
    found = {method.name: _combine(cases, method, strict) for method in methods}
    return [
        replace(case, attempts=case.attempts | {name: found[name][k] for name in found})
        for k, case in enumerate(cases)
    ]


def _combine(cases: Sequence[Case], method: Method, strict: bool) -> list[Attempt]:
    """One attempt per walk. Its time is that of the base, and an equal share of the combining."""
    bases = [case.attempts[method.base.name] for case in cases]
    answers = [attempt.answer for attempt in bases]
    alone = {k: answer for k, answer in enumerate(answers) if isinstance(answer, Estimate)}
    counts = {k: len(estimate.receivers_m) for k, estimate in alone.items()}
    usual = max(counts.values(), key=list(counts.values()).count, default=0)
    for k, count in counts.items():
        if count != usual:
            answers[k] = Fault(f"{count} logs, unlike the site's other walks", bad_input=True)
            del alone[k]
    began = time.perf_counter()
    if alone:
        dopplers = [cases[k].doppler for k in alone]
        knowns = [cases[k].seen.known for k in alone]
        tuning = cases[0].trial.tuning
        combined: list[Estimate | Fault] = []
        try:
            combined += method.combine(dopplers, knowns, list(alone.values()), tuning)
        except Exception as error:
            combined += [_fault(error, strict)] * len(alone)
        for k, answer in zip(alone, combined):
            answers[k] = answer
    share_s = (time.perf_counter() - began) / len(cases)
    return [Attempt(answer, base.seconds + share_s) for answer, base in zip(answers, bases)]


def _fault(error: BaseException, strict: bool) -> Fault:
    if strict:
        raise error
    if fault := _machine_fault(error):
        raise fault from None
    if isinstance(error, InputError):
        return Fault(str(error), bad_input=not isinstance(error, PlugInError))
    return Fault(f"{type(error).__name__}: {error}", bad_input=False)


def _machine_fault(error: BaseException) -> BaseException | None:
    """What to stop with, if the error says something of this machine and nothing of the trial."""
    if isinstance(error, ImportError):
        return InputError(f"a module that a trial needs cannot be imported where it runs: {error}")
    own_deadline = isinstance(error, TimeoutError) and error.errno is None
    if isinstance(error, OSError) and not own_deadline:
        return error
    # Readers and libraries raise errors of their own over these. A damaged file, though, may
    # well ask for more memory than any machine has.
    causes: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in causes:
        if isinstance(cause, OSError) and errno.errorcode.get(cause.errno or 0) in _MACHINE_ERRORS:
            return cause
        if isinstance(cause, MemoryError) and not isinstance(error, InputError):
            return cause
        causes.append(cause)
        cause = cause.__cause__ or cause.__context__
    return None
