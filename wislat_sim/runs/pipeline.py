"""The path from a trial's input to its estimates.

    observe        logs or a scenario -> Doppler, and what is known
    solve_alone    each method, or the base of each site method, on one walk
    solve_site     each site method, on the Doppler and the base estimates of a site's walks

A step that raises fails its own walk or method only, unless `strict` lets the error through.
A fault of the machine always gets through. `spread.TaskRunner` runs the steps on workers.
"""

import errno
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wislat_sim.core.compiled import running_s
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


class Attempt(NamedTuple):
    """What one method made of one walk, and how long that took."""

    answer: Estimate | Fault
    seconds: float = 0.0


class RowKey(NamedTuple):
    """Names an answer in the store. `stamp` changes whenever any of its input does."""

    point: int
    method: str
    trial: int
    stamp: str


@dataclass(frozen=True, eq=False)
class Task:
    """One walk at one grid point, and the methods to run on it. `site_tasks` makes them."""

    point: int
    trial: Trial
    methods: tuple[Method, ...]
    stamp: str
    site_stamp: str

    @property
    def site_methods(self) -> list[Method]:
        return [method for method in self.methods if method.takes_site]

    def key(self, method: Method) -> RowKey:
        stamp = self.site_stamp if method.takes_site else self.stamp
        return RowKey(self.point, method.name, self.trial.index, stamp)


def site_tasks(trials: Sequence[Trial], methods: tuple[Method, ...], point: int = 0) -> list[Task]:
    """A task for each walk of one site."""
    stamps = [trial.stamp for trial in trials]
    site_stamp = _digest(" ".join(stamps))
    return [
        Task(point, trial, methods, _digest(stamp), site_stamp)
        for trial, stamp in zip(trials, stamps)
    ]


def _digest(stamps: str) -> str:
    return stamps and hashlib.sha256(stamps.encode()).hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class Case:
    """A task on its way through the pipeline, with the attempts so far by method."""

    task: Task
    seen: Observed
    attempts: dict[str, Attempt] = field(default_factory=dict)

    @classmethod
    def failed(cls, task: Task, seen: Observed, fault: Fault) -> "Case":
        """A walk that has no Doppler, and so fails with every method."""
        return cls(task, seen, {method.base.name: Attempt(fault) for method in task.methods})

    @property
    def doppler(self) -> Doppler:
        """The Doppler of a walk that has not failed."""
        assert self.seen.doppler is not None
        return self.seen.doppler

    def warnings(self, method: Method) -> tuple[str, ...]:
        """Those of the detector and the method, or the cause of the failure."""
        answer = self.attempts[method.name].answer
        if isinstance(answer, Fault):
            return (Notice("failed", answer.cause),)
        return (*self.doppler.warnings, *answer.warnings)


def observe(task: Task, strict: bool = False) -> Case:
    """A task with its Doppler, or with the reason why it has none."""
    causal = any(method.is_causal for method in task.methods)
    seen = Observed(task.trial.stand_in_truth(), causal=causal)
    try:
        task.trial.observe(seen)
    except (Exception, SystemExit) as error:
        fault = _fault(error, strict)
        if task.stamp != _digest(task.trial.stamp):
            raise InputError(
                f"a worker does not see the files that this command sees: {fault.cause}. Every "
                "worker needs them under the same paths"
            ) from None
        return Case.failed(task, seen, fault)
    return Case(task, seen)


def solve_alone(case: Case, methods: Sequence[Method], strict: bool = False) -> Case:
    """Add an attempt by each method's base, unless the case has one."""
    for base in (method.base for method in methods if method.base.name not in case.attempts):
        began = running_s()
        answer: Estimate | Fault
        try:
            answer = base.solve(case.doppler, case.seen.known, case.task.trial.tuning)
        except (Exception, SystemExit) as error:
            answer = _fault(error, strict)
        case.attempts[base.name] = Attempt(answer, running_s() - began)
    return case


def solve_site(cases: list[Case], methods: Sequence[Method], strict: bool = False) -> list[Case]:
    """Add an attempt by each site method to the cases of a site, which `solve_alone` has seen.

    Its time is that of the base, and an equal share of the combining.
    """
    for method in methods:
        began = running_s()
        answers = _combine(cases, method, strict)
        share_s = (running_s() - began) / len(cases)
        for case, answer in answers.items():
            seconds = case.attempts[method.base.name].seconds + share_s
            case.attempts[method.name] = Attempt(answer, seconds)
    return cases


def _combine(cases: list[Case], method: Method, strict: bool) -> dict[Case, Estimate | Fault]:
    answers = {case: case.attempts[method.base.name].answer for case in cases}
    alone = {case: answer for case, answer in answers.items() if isinstance(answer, Estimate)}
    counts = {case: len(estimate.receivers_m) for case, estimate in alone.items()}
    usual = max(counts.values(), key=list(counts.values()).count, default=0)
    for case, count in counts.items():
        if count != usual:
            answers[case] = Fault(f"{count} logs, unlike the site's other walks", bad_input=True)
            del alone[case]
    if not alone:
        return answers
    dopplers = [case.doppler for case in alone]
    knowns = [case.seen.known for case in alone]
    try:
        found = method.combine(dopplers, knowns, [*alone.values()], cases[0].task.trial.tuning)
    except Exception as error:
        return answers | dict.fromkeys(alone, _fault(error, strict))
    return answers | dict(zip(alone, found))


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
