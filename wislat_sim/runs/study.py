"""A study as tasks, and what a worker does with one."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from wislat_sim.data import Doppler, Estimate
from wislat_sim.errors import InputError
from wislat_sim.evaluation.score import Score, score
from wislat_sim.evaluation.signals import residual_statistics
from wislat_sim.runs.methods import Method
from wislat_sim.runs.trials import Observed, Trial

#: Grid point, method, trial, and a stamp of the input.
Key = tuple[int, str, int, str]


@dataclass(frozen=True, eq=False)
class Row:
    """One method's outcome in one trial. `facts` holds labels, status, warnings, time and signal statistics."""

    key: Key
    facts: dict[str, Any]
    score: Score

    @property
    def failed(self) -> bool:
        return bool(self.facts["status"] == "failed")


@dataclass(frozen=True, eq=False)
class Task:
    """One trial with the methods for single walks, or one site's trials with those that take them all."""

    point: int
    trials: Sequence[Trial]
    methods: tuple[Method, ...]

    def keys(self, method: Method) -> list[Key]:
        stamp = " ".join(trial.stamp for trial in self.trials)
        stamp = hashlib.sha256(stamp.encode()).hexdigest()[:12] if stamp else ""
        return [(self.point, method.name, trial.index, stamp) for trial in self.trials]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's rows, and the Doppler of the first few trials, which reports show."""

    rows: list[Row]
    shown: dict[int, Doppler]


@dataclass(frozen=True, eq=False)
class Study:
    """Every trial of a sweep or an evaluation. `sites` lists a grid point's trials anew each time it is called."""

    points: list[dict[str, Any]]
    sites: Callable[[int], Iterable[Sequence[Trial]]]
    methods: tuple[Method, ...]

    def tasks(self) -> Iterator[Task]:
        alone, together = (
            tuple(m for m in self.methods if m.takes_site == wanted) for wanted in (False, True)
        )
        for point in range(len(self.points)):
            for site in self.sites(point):
                yield from (Task(point, site, (method,)) for method in together)
                yield from (Task(point, [trial], alone) for trial in site if alone)


def run_task(task: Task, strict: bool = False) -> Outcome:
    """Run a task. Whatever a trial raises makes it a failure, unless `strict` lets it through."""
    seen, faults = [Observed() for _ in task.trials], {}
    for k, trial in enumerate(task.trials):
        try:
            trial.observe(seen[k])
        except Exception as error:
            faults[k] = _fault(error, strict)
    dopplers = {k: one.doppler for k, one in enumerate(seen) if one.doppler is not None}
    faults |= {k: _fault(InputError(cause), False) for k, cause in leave_out_odd(dopplers).items()}
    rows = []
    for method in task.methods:
        estimates: dict[int, Estimate] = {}
        began, fault = time.perf_counter(), {}
        try:
            if dopplers:
                estimates = dict(
                    zip(dopplers, method.solve(list(dopplers.values()), seen[min(dopplers)].known))
                )
        except Exception as error:
            fault = _fault(error, strict)
        seconds = (time.perf_counter() - began) / len(seen)
        for k, (key, trial, one) in enumerate(zip(task.keys(method), task.trials, seen)):
            facts = {"labels": trial.labels, "time_s": seconds, **one.facts}
            if k in estimates:
                warnings = [*dopplers[k].warnings, *estimates[k].warnings]
                facts |= {
                    "status": estimates[k].status,
                    "warnings": warnings,
                    "signal": dopplers[k].signal,
                }
                facts |= residual_statistics(dopplers[k], estimates[k])
            else:
                facts |= faults.get(k, fault)
            rows.append(Row(key, facts, score(estimates.get(k), one.truth, one.known)))
    shown = {
        task.trials[k].index: one
        for k, one in dopplers.items()
        if task.point == 0 and task.trials[k].index < 3
    }
    return Outcome(rows, {index: one for index, one in shown.items() if len(one.time_s) < 20_000})


def leave_out_odd(dopplers: dict[int, Doppler]) -> dict[int, str]:
    """Remove the walks of a site that have an unusual number of receivers, and say so for each."""
    counts = [doppler.hz.shape[1] for doppler in dopplers.values()]
    odd = [k for k, count in zip(dopplers, counts) if count != max(counts, key=counts.count)]
    return {k: f"{dopplers.pop(k).hz.shape[1]} logs, unlike the site's other walks" for k in odd}


def _fault(error: Exception, strict: bool) -> dict[str, Any]:
    if strict or isinstance(
        error, MemoryError
    ):  # a lack of memory is the machine's fault, not the trial's
        raise error
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "warnings": [cause], "bad_input": isinstance(error, InputError)}
