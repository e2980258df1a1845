"""The steps from a trial's input to its estimates.

A walk is first observed, which gives its Doppler. Each further step is one stage of a method, and
runs once however many methods share it. The steps of site methods take all walks of a site.

A step that raises fails its own walks and methods only, unless `strict` lets the error through.
A fault of the machine always gets through. `spread.TaskRunner` runs the steps on workers.
"""

import errno
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode
from typing import Any, NamedTuple

from wislat_sim.core.compiled import running_s
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.estimate import Estimate
from wislat_sim.runs.methods import Method, PlugInError
from wislat_sim.runs.trials import Observed, Trial

#: A disk that is full or failing, a network file system that is away, or a limit of the system.
_MACHINE_ERRORS = {
    *("ENOSPC", "EDQUOT", "EFBIG", "EROFS", "EIO"),
    *("ESTALE", "ETIMEDOUT", "ENOTCONN", "EHOSTDOWN", "ENETDOWN"),
    *("ENOMEM", "EMFILE", "ENFILE", "EAGAIN"),
}
#: A stage of a method, or None for observing the walk.
Step = Method | None


class Fault(NamedTuple):
    """Why a walk or a method failed, and whether the input is to blame."""

    cause: str
    bad_input: bool


class Attempt(NamedTuple):
    """What one method made of one walk, and how long that took with all its stages."""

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

    def steps(self, of_site: bool) -> list[Step]:
        """Those for this walk alone, or those for its site afterwards."""
        stages = {stage.solver: stage for method in self.methods for stage in method.stages}
        chosen: list[Step] = [stage for stage in stages.values() if stage.takes_site == of_site]
        return chosen if of_site else [None, *chosen]

    def key(self, method: Method) -> RowKey:
        stamp = self.site_stamp if method.takes_site else self.stamp
        return RowKey(self.point, method.name, self.trial.index, stamp)


def site_tasks(trials: Sequence[Trial], methods: tuple[Method, ...], point: int = 0) -> list[Task]:
    """A task for each walk of one site."""
    stamps = [trial.stamp for trial in trials]
    site_stamp = hashlib.sha256(" ".join(stamps).encode()).hexdigest()[:12]
    return [Task(point, trial, methods, stamp, site_stamp) for trial, stamp in zip(trials, stamps)]


class Case:
    """A task on its way through the steps, with the attempts so far by the method's name."""

    def __init__(self, task: Task) -> None:
        self.task = task
        causal = any(method.is_causal for method in task.methods)
        self.seen = Observed(task.trial.stand_in_truth(), causal=causal)
        self.attempts: dict[str, Attempt] = {}

    @property
    def doppler(self) -> Doppler:
        """The Doppler of a walk that has not failed."""
        assert self.seen.doppler is not None
        return self.seen.doppler

    def record(self, step: Step, attempt: Attempt) -> None:
        """Keep a step's outcome under each of its names. A fault also ends all that needs it."""
        for method in (stage for one in self.task.methods for stage in one.stages):
            reached = method.stages if isinstance(attempt.answer, Fault) else [method]
            if step is None or step.solver in (stage.solver for stage in reached):
                self.attempts.setdefault(method.name, attempt)

    def warnings(self, method: Method) -> tuple[str, ...]:
        """Those of the detector and the method, or the cause of the failure."""
        answer = self.attempts[method.name].answer
        if isinstance(answer, Fault):
            return (Notice("failed", answer.cause),)
        return (*self.doppler.warnings, *answer.warnings)


def take_step(step: Step, cases: list[Case], strict: bool = False) -> list[Case]:
    """Take a step for one walk or for a site's, leaving out those that have failed before it."""
    left = [case for case in cases if step is None or step.name not in case.attempts]
    try:
        if step is None:
            left[0].task.trial.observe(left[0].seen)
        elif left:
            _solve(step, left)
    except (Exception, SystemExit) as error:
        if strict:
            raise
        fault = _fault(error)
        if step is None and left[0].task.stamp != left[0].task.trial.stamp:
            raise InputError(
                f"a worker does not see the files that this command sees: {fault.cause}. Every "
                "worker needs them under the same paths"
            ) from None
        for case in left:
            case.record(step, Attempt(fault))
    return cases


def _solve(method: Method, cases: list[Case]) -> None:
    """Each walk's time is that of its earlier stages, and an equal share of this one."""
    usual = mode(case.doppler.hz.shape[1] for case in cases)
    earlier: dict[Case, list[Any]] = {}
    for case in cases:
        if (count := case.doppler.hz.shape[1]) == usual:
            earlier[case] = [case.attempts[stage.name] for stage in method.stages[-2:-1]]
        else:
            case.record(method, Attempt(Fault(f"{count} logs, unlike the site's others", True)))
    dopplers = [case.doppler for case in earlier]
    knowns = [case.seen.known for case in earlier]
    starts = [attempt.answer for attempts in earlier.values() for attempt in attempts]
    tuning = cases[0].task.trial.tuning
    began = running_s()
    if method.takes_site:
        estimates = method.combine(dopplers, knowns, starts, tuning)
    else:
        estimates = [method.solve(dopplers[0], knowns[0], tuning, *starts)]
    share_s = (running_s() - began) / len(estimates)
    for (case, attempts), estimate in zip(earlier.items(), estimates):
        case.record(method, Attempt(estimate, share_s + sum(one.seconds for one in attempts)))


def _fault(error: BaseException) -> Fault:
    """The error as a trial's fault. One that says something of this machine stops the run."""
    if isinstance(error, ImportError):
        raise InputError(f"a module that a trial needs cannot be imported where it runs: {error}")
    own_deadline = isinstance(error, TimeoutError) and error.errno is None
    if isinstance(error, OSError) and not own_deadline:
        raise error
    # Readers and libraries raise errors of their own over these. A damaged file, though, may
    # well ask for more memory than any machine has.
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    for cause in causes:
        code = errno.errorcode.get(cause.errno or 0) if isinstance(cause, OSError) else None
        no_memory = isinstance(cause, MemoryError) and not isinstance(error, InputError)
        if code in _MACHINE_ERRORS or no_memory:
            raise cause from None
    if isinstance(error, InputError):
        return Fault(str(error), bad_input=not isinstance(error, PlugInError))
    return Fault(f"{type(error).__name__}: {error}", bad_input=False)
