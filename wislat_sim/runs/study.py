"""A study as tasks, and the scored rows that they give."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.notices import code_of
from wislat_sim.evaluation.mismatch import mismatches
from wislat_sim.evaluation.score import Score, score
from wislat_sim.evaluation.signals import residual_statistics
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import Case, Fault, Task, observe, solve_alone, solve_site
from wislat_sim.runs.trials import Trial

#: Grid point, method, trial, and a stamp of the input.
RowKey = tuple[int, str, int, str]
#: Reports show the Doppler of one of the first few trials, unless it is very long.
_SHOWN_TRIALS = 3
_SHOWN_INSTANTS = 20_000


@dataclass(frozen=True, eq=False)
class Row:
    """One method's outcome in one trial.

    `facts` holds labels, status, warnings, time and signal statistics.
    """

    key: RowKey
    facts: dict[str, Any]
    score: Score

    @property
    def failed(self) -> bool:
        return bool(self.facts["status"] == "failed")

    @property
    def warning_codes(self) -> list[str]:
        """One code per warning, also for a row that was stored without codes."""
        unknown = ["failed" if self.failed else "other"] * len(self.facts["warnings"])
        return list(self.facts.get("warning_codes", unknown))


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's rows, and the Doppler of the first few trials, which reports show."""

    rows: list[Row]
    shown: dict[int, Doppler]


@dataclass(frozen=True, eq=False)
class Study:
    """Every trial of a sweep or an evaluation.

    `sites` lists a grid point's trials anew each time it is called.
    """

    points: list[dict[str, Any]]
    sites: Callable[[int], Iterable[Sequence[Trial]]]
    methods: tuple[Method, ...]

    def tasks(self) -> Iterator[Task]:
        """A task per site if any method takes a site, and otherwise a task per trial."""
        together = any(method.takes_site for method in self.methods)
        for point in range(len(self.points)):
            for site in self.sites(point):
                for trials in [site] if together else ([trial] for trial in site):
                    yield Task(point, trials, self.methods)


def row_keys(point: int, site: Sequence[Trial], method: Method) -> list[RowKey]:
    """One key per trial. The stamp covers all that the answer depends on: the walk, or its site."""
    if method.takes_site:
        stamps = [_stamp(site)] * len(site)
    else:
        stamps = [_stamp([trial]) for trial in site]
    return [(point, method.name, trial.index, stamp) for trial, stamp in zip(site, stamps)]


def score_cases(point: int, cases: Sequence[Case], methods: Sequence[Method]) -> Outcome:
    """The rows of these methods, for one walk or for a whole site."""
    trials = [case.trial for case in cases]
    rows = [
        _row(key, case, method)
        for method in methods
        for key, case in zip(row_keys(point, trials, method), cases)
    ]
    shown = {
        case.trial.index: case.doppler
        for case in cases
        if point == 0 and case.trial.index < _SHOWN_TRIALS
        if case.fault is None and len(case.doppler.time_s) < _SHOWN_INSTANTS
    }
    return Outcome(rows, shown)


def run_task(task: Task, strict: bool = False) -> Outcome:
    """Run and score a task in this process. `strict` lets a trial's exception through."""
    cases = [
        solve_alone(observe(trial, task.methods, strict), task.methods, strict)
        for trial in task.trials
    ]
    return score_cases(task.point, solve_site(cases, task.site_methods, strict), task.methods)


def _stamp(trials: Sequence[Trial]) -> str:
    stamps = " ".join(trial.stamp for trial in trials)
    return hashlib.sha256(stamps.encode()).hexdigest()[:12] if stamps else ""


def _row(key: RowKey, case: Case, method: Method) -> Row:
    attempt = case.attempts[method.name]
    warnings = case.warnings(method)
    if (recorded := case.seen.recorded) and not isinstance(attempt.answer, Fault):
        warnings += (
            *mismatches(recorded, attempt.answer, case.doppler, case.seen.known),
            *recorded.warnings(case.doppler.time_s),
        )
    facts = {
        "labels": case.trial.labels,
        "time_s": attempt.seconds,
        **case.seen.facts,
        "warnings": list(warnings),
        "warning_codes": [code_of(warning) for warning in warnings],
    }
    if isinstance(attempt.answer, Fault):
        facts |= {"status": "failed", "bad_input": attempt.answer.bad_input}
        return Row(key, facts, score(None, case.seen.truth, case.seen.known))
    facts |= {"status": attempt.answer.status, "signal": case.doppler.signal}
    facts |= residual_statistics(case.doppler, attempt.answer)
    return Row(key, facts, score(attempt.answer, case.seen.truth, case.seen.known))
