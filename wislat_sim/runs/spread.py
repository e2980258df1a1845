"""The pipeline's steps on workers, and what is done when one of them dies.

Each walk that a dead worker may have held is run again alone, a step at a time. A step that keeps
killing its worker is recorded as failed, provided that a walk which was solved before still runs.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any, Generic

from wislat_sim.core.errors import InputError, WorkerLostError
from wislat_sim.core.notices import Notice
from wislat_sim.runs.pipeline import (
    Attempt,
    Case,
    Fault,
    Finish,
    Result,
    Task,
    base_methods,
    observe,
    solve_alone,
    solve_site,
)
from wislat_sim.runs.progress import warn
from wislat_sim.runs.trials import Observed
from wislat_sim.runs.workers import LocalWorkers, WorkerDiedError, Workers

#: If more walks than this kill their workers before any is solved, the fault is not the walks'.
_MOST_KILLERS = 4
_KILLS = Fault("it kept killing its worker: a crash, or more memory than a worker has", False)


def run_spread(
    tasks: Iterable[Task], finish: Finish[Result], steps: int, jobs: int | None
) -> Iterator[Result]:
    """The results of tasks as local workers finish them. `steps` is the sum of the tasks' steps."""
    return TaskRunner(LocalWorkers(jobs, steps), finish).run(tasks)


class TaskRunner(Generic[Result]):
    """Takes tasks in chunks: first every walk, on any worker, and then the sites of those walks.

    Args:
        solved_before: gives a task of one trial that an earlier command solved, if there is any.
    """

    def __init__(
        self,
        workers: Workers,
        finish: Finish[Result],
        solved_before: Callable[[], Task | None] = lambda: None,
    ) -> None:
        self._workers = workers
        self._finish = finish
        self._solved_before = solved_before
        self._solved: Task | None = None
        self._warned = False

    def run(self, tasks: Iterable[Task]) -> Generator[Result, None, None]:
        """A result for each step of each task. Tasks are drawn lazily, so memory does not grow."""
        for chunk in self._chunks(tasks):
            cases = {}
            for walk, result, case in self._walks([w for task in chunk for w in task.walks()]):
                cases[walk.point, walk.trials[0].index] = case
                yield result
            sites = [
                (task, [cases[task.point, trial.index] for trial in task.trials])
                for task in chunk
                if task.site_methods
            ]
            for k, result in self._map(partial(_run_site, self._finish), sites):
                yield self._site_by_steps(*sites[k]) if result is None else result

    def _chunks(self, tasks: Iterable[Task]) -> Iterator[list[Task]]:
        chunk = []
        walks = 0
        for task in tasks:
            chunk.append(task)
            walks += len(task.trials)
            if walks >= self._workers.chunk_size:
                yield chunk
                chunk = []
                walks = 0
        yield chunk

    def _walks(self, walks: list[Task]) -> Iterator[tuple[Task, Result, Any]]:
        """Each walk, its result, and its case if a site method needs that."""
        stamped = [(walk, walk.trials[0].stamp) for walk in walks]
        killers = []
        for k, answer in self._map(partial(_run_walk, self._finish), stamped):
            walk = walks[k]
            killed = False
            if answer is None:
                case = self._walk_by_steps(*stamped[k])
                answer = _finish_walk(self._finish, walk, case)
                killed = any(attempt.answer == _KILLS for attempt in case.attempts.values())
            if killed:
                killers.append((walk, *answer))
            else:
                self._solved = walk
                yield walk, *answer
            if killers and (self._solved or len(killers) > _MOST_KILLERS):
                self._check_workers()
                yield from killers
                killers = []
        if killers:
            self._check_workers()
            yield from killers

    def _walk_by_steps(self, walk: Task, stamp: str) -> Case:
        """A method that kills its worker fails, and the other methods still answer."""
        (trial,) = walk.trials
        case = self._alone(partial(_observe, stamp=stamp), walk)
        case = case or Case(trial, Observed(trial.stand_in_truth()), _KILLS)
        for method in base_methods(walk.methods):
            failed = replace(case, attempts=case.attempts | {method.name: Attempt(_KILLS)})
            case = self._alone(partial(solve_alone, methods=[method]), case) or failed
        return case

    def _site_by_steps(self, task: Task, cases: list[Case]) -> Result:
        for method in task.site_methods:
            if solved := self._alone(partial(solve_site, methods=[method]), cases):
                cases = solved
            else:
                self._check_workers()
                for case in cases:
                    case.attempts[method.name] = Attempt(_KILLS)
        return self._finish(task.point, cases, task.site_methods)

    def _check_workers(self) -> None:
        """Stop, unless a walk that was solved before can still be."""
        self._solved = self._solved or self._solved_before()
        if self._solved is None or self._alone(_solve_walk, self._solved) is None:
            raise WorkerLostError(
                "workers keep dying, whatever they run: a plug-in that crashes, or too little "
                "memory."
            )

    def _alone(self, function: Callable[[Any], Any], item: Any) -> Any:
        """The result of one item, with no other running; None if it kills a worker at each try."""
        for _ in range(self._workers.tries):
            with suppress(WorkerDiedError):
                return dict(self._workers.map(function, {0: item}))[0]
        return None

    def _map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Each item's index and result. That is None for a suspect in a worker's death."""
        unfinished = dict(enumerate(items))
        while unfinished:
            try:
                with closing(self._workers.map(function, dict(unfinished))) as results:
                    for k, result in results:
                        del unfinished[k]
                        yield k, result
            except WorkerDiedError as death:
                if not self._warned:
                    warn(Notice("worker-lost", "a worker died; its trials will be run again"))
                    self._warned = True
                for k in death.suspects:
                    del unfinished[k]
                    yield k, None


def _observe(walk: Task, stamp: str | None = None) -> Case:
    """`stamp` is that of the walk's input as the command sees it."""
    case = observe(walk.trials[0], walk.methods)
    if case.fault and stamp not in (None, case.trial.stamp):
        raise InputError(
            f"a worker does not see the files that this command sees: {case.fault.cause}. Every "
            "worker needs them under the same paths"
        )
    return case


def _solve_walk(walk: Task, stamp: str | None = None) -> Case:
    return solve_alone(_observe(walk, stamp), walk.methods)


def _run_walk(finish: Finish[Result], stamped: tuple[Task, str]) -> tuple[Result, Case | None]:
    return _finish_walk(finish, stamped[0], _solve_walk(*stamped))


def _finish_walk(finish: Finish[Result], walk: Task, case: Case) -> tuple[Result, Case | None]:
    result = finish(walk.point, [case], walk.walk_methods(case.trial))
    return result, case if walk.site_methods else None


def _run_site(finish: Finish[Result], site: tuple[Task, list[Case]]) -> Result:
    task, cases = site
    return finish(task.point, solve_site(cases, task.site_methods), task.site_methods)
