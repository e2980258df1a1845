"""The pipeline's steps spread over workers, and what is done when one of them dies.

A dead worker's walks are set aside until the round ends. Each then runs alone on a worker. One that
kills that too is run step by step, and only a step that kills twice more is recorded as failed.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

from wislat_sim.core.errors import InputError, WorkerLostError
from wislat_sim.core.notices import Notice
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import (
    Attempt,
    Case,
    Fault,
    Finish,
    Result,
    Task,
    observe,
    solve_alone,
    solve_site,
)
from wislat_sim.runs.pool import Pool
from wislat_sim.runs.progress import warn
from wislat_sim.runs.trials import Observed
from wislat_sim.runs.workers import local_pool

_TRIES_PER_STEP = 2
#: So many deaths without a result between them, beyond one per worker, put the machines in doubt.
_DEATHS_IN_A_ROW = 5
_KILLS = Fault("it kept killing its worker: a crash, or more memory than a worker has", False)
_DYING = "workers keep dying, whatever they run: a plug-in that crashes, or too little memory."


@dataclass(frozen=True, eq=False)
class _Walk:
    """A task of one trial, and the stamp of its input as the command sees it."""

    task: Task
    stamp: str


Site = tuple[Task, list[Case]]


def run_spread(
    tasks: Iterable[Task], finish: Finish[Result], steps: int, jobs: int | None
) -> Iterator[Result]:
    """The results of tasks as local workers finish them. `steps` is the sum of the tasks' steps."""
    with local_pool(jobs, steps) as pool, closing(Spread(pool, finish).run(tasks, steps)) as groups:
        for results in groups:
            yield from results


class Spread(Generic[Result]):
    """Every walk goes to any worker. After a round of walks, their sites are combined.

    Args:
        proven: gives a task of one trial that has been solved before, if there is any. Before a
            trial is blamed for deaths, one that is known to be sound must still run.
    """

    def __init__(
        self, pool: Pool, finish: Finish[Result], proven: Callable[[], Task | None] = lambda: None
    ) -> None:
        self._pool = pool
        self._finish = finish
        self._proven = proven
        self._sound: Task | None = None
        self._deaths_in_a_row = 0
        self._warned = False

    def run(self, tasks: Iterable[Task], steps: int) -> Generator[list[Result], None, None]:
        """Results, as many at a time as have arrived. `steps` is the sum of the tasks' steps."""
        remaining = iter(tasks)
        while steps > 0:
            waiting: list[Task] = []
            cases: dict[tuple[int, int], Case] = {}
            before = steps
            for done in self._walks(self._round(remaining, waiting), steps):
                for walk, (_, case) in done:
                    if case is not None:
                        cases[walk.task.point, case.trial.index] = case
                steps -= len(done)
                yield [result for _, (result, _) in done]
            sites = [
                (task, [cases[task.point, trial.index] for trial in task.trials])
                for task in waiting
            ]
            yield from self._sites(sites)
            steps -= len(sites)
            if steps == before:
                return

    def _round(self, tasks: Iterator[Task], waiting: list[Task]) -> Iterator[_Walk]:
        """Walks, until the sites put in `waiting` fill a round, or workers do nothing but die."""
        held = 0
        for task in tasks:
            if task.site_methods:
                waiting.append(task)
                held += len(task.trials)
            for trial in task.trials:
                methods = (*task.walk_methods(trial), *task.site_methods)
                yield _Walk(Task(task.point, [trial], methods), trial.stamp)
            if held >= self._pool.round_walks or self._in_doubt():
                return

    def _in_doubt(self) -> bool:
        deaths = self._deaths_in_a_row - _DEATHS_IN_A_ROW
        return deaths > 0 and deaths > len(self._pool.workers())

    def _walks(self, walks: Iterable[_Walk], count: int) -> Iterator[list[tuple[_Walk, Any]]]:
        step = partial(_walk_step, self._finish)
        suspects: list[_Walk] = []
        killers: list[_Walk] = []
        for done in self._pass(step, walks, count, suspects):
            self._sound = done[-1][0].task
            yield done
        if self._in_doubt():
            self._check_machines()
        for done in self._pass(step, suspects, len(suspects), killers, alone=True):
            self._sound = done[-1][0].task
            yield done
        if killers:
            self._check_machines()
        # As many at a time as keep the workers busy, so that each verdict is saved soon.
        while killers:
            size = max(len(self._pool.workers()), 1)
            group = killers[:size]
            del killers[:size]
            yield list(zip(group, self._walks_by_step([walk.task for walk in group])))

    def _walks_by_step(self, tasks: list[Task]) -> list[tuple[Result, Case | None]]:
        """As `_walk_step`, but a step that kills fails alone, and the other methods answer."""
        cases = []
        for task, case in zip(tasks, self._each(_observe, tasks)):
            trial = task.trials[0]
            cases.append(case or Case(trial, Observed(trial.stand_in_truth()), _KILLS))
        pairs = [
            (k, base)
            for k, task in enumerate(tasks)
            for base in {method.base.name: method.base for method in task.methods}.values()
        ]
        attempts = self._each(_attempt, [(cases[k], base) for k, base in pairs])
        for (k, base), attempt in zip(pairs, attempts):
            cases[k].attempts[base.name] = attempt or Attempt(_KILLS)
        self._check_machines()
        return [_finish_walk(self._finish, task, case) for task, case in zip(tasks, cases)]

    def _sites(self, sites: list[Site]) -> Iterator[list[Result]]:
        suspects: list[Site] = []
        killers: list[Site] = []
        step = partial(_site_step, self._finish)
        for done in self._pass(step, sites, len(sites), suspects):
            yield [result for _, result in done]
        for done in self._pass(step, suspects, len(suspects), killers, alone=True):
            yield [result for _, result in done]
        for task, cases in killers:
            methods = task.site_methods
            for method, solved in zip(methods, self._each(_combine, [(cases, m) for m in methods])):
                for k, case in enumerate(cases):
                    case.attempts[method.name] = solved[k] if solved else Attempt(_KILLS)
            self._check_machines()
            yield [self._finish(task.point, cases, methods)]

    def _check_machines(self) -> None:
        """Stop, unless a walk that was solved before can still be."""
        self._sound = self._sound or self._proven()
        if self._sound is None or self._each(_solve_walk, [self._sound]) == [None]:
            raise WorkerLostError(_DYING)

    def _each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """The items' results in order, each run alone; None for one that kills at every try."""
        results = [None] * len(items)
        left = list(enumerate(items))
        for _ in range(_TRIES_PER_STEP):
            lost: list[tuple[int, Any]] = []
            for done in self._pass(partial(_numbered, function), left, len(left), lost, alone=True):
                for (k, _), result in done:
                    results[k] = result
            left = lost
        return results

    def _pass(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        count: int,
        lost: list[Any],
        alone: bool = False,
    ) -> Iterator[list[tuple[Any, Any]]]:
        """Items with their results. Those whose worker dies are put in `lost`."""
        with closing(self._pool.run(function, items, count, alone)) as harvests:
            for harvest in harvests:
                lost += harvest.lost
                self._deaths_in_a_row += harvest.deaths
                if harvest.lost and not self._warned:
                    warn(Notice("worker-lost", "a worker died; its trials will be run again"))
                    self._warned = True
                if harvest.done:
                    self._deaths_in_a_row = 0
                    yield harvest.done


def _observe(task: Task) -> Case:
    return observe(task.trials[0], task.methods)


def _solve_walk(task: Task) -> Case:
    return solve_alone(_observe(task), task.methods)


def _walk_step(finish: Finish[Result], walk: _Walk) -> tuple[Result, Case | None]:
    case = _solve_walk(walk.task)
    if case.fault and case.trial.stamp != walk.stamp:
        raise InputError(
            f"a worker does not see the files that this command sees: {case.fault.cause}. Every "
            "worker needs them under the same paths"
        )
    return _finish_walk(finish, walk.task, case)


def _finish_walk(finish: Finish[Result], task: Task, case: Case) -> tuple[Result, Case | None]:
    result = finish(task.point, [case], task.walk_methods(case.trial))
    return result, case if task.site_methods else None


def _site_step(finish: Finish[Result], site: Site) -> Result:
    task, cases = site
    return finish(task.point, solve_site(cases, task.site_methods), task.site_methods)


def _attempt(pair: tuple[Case, Method]) -> Attempt:
    case, method = pair
    return solve_alone(replace(case, attempts={}), [method]).attempts[method.name]


def _combine(pair: tuple[list[Case], Method]) -> list[Attempt]:
    cases, method = pair
    return [case.attempts[method.name] for case in solve_site(cases, [method])]


def _numbered(function: Callable[[Any], Any], item: tuple[int, Any]) -> Any:
    return function(item[1])
