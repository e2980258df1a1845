"""The pipeline's steps on workers, and what is done when one of them dies.

Each walk that a dead worker may have held is run again alone, a step at a time. A step that keeps
killing its worker is recorded as failed, provided that a walk which was solved before still runs.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, Generic

from wislat_sim.core.errors import WorkerLostError
from wislat_sim.core.notices import Notice
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import Attempt, Case, Fault, Task, observe, solve_alone, solve_site
from wislat_sim.runs.progress import progress, warn
from wislat_sim.runs.trials import Observed
from wislat_sim.runs.workers import LocalWorkers, Result, WorkerDiedError, Workers

#: Makes a command's result of one walk and method. It runs in the worker.
Finish = Callable[[Case, Method], Result]
#: If more walks than this kill their workers before any is solved, the fault is not the walks'.
_MOST_KILLERS = 4
_KILLS = Fault("it kept killing its worker: a crash, or more memory than a worker has", False)


def run_locally(sites: list[list[Task]], finish: Finish[Result], jobs: int | None) -> list[Result]:
    """The results of every walk and method, in any order, with progress shown."""
    # A step for each walk, and one for the site if a method takes it.
    steps = sum(len(site) + bool(site[0].site_methods) for site in sites)
    found: list[Result] = []
    with progress("Walks", steps) as advance:
        for results in TaskRunner(LocalWorkers(jobs, steps), finish).run(sites):
            found += results
            advance()
    return found


class TaskRunner(Generic[Result]):
    """Takes sites in chunks: first every walk, on any worker, and then the sites as wholes.

    Args:
        solved_before: tasks that an earlier command solved, drawn only if workers die.
    """

    def __init__(
        self, workers: Workers, finish: Finish[Result], solved_before: Iterable[Task] = ()
    ) -> None:
        self._workers = workers
        self._finish = finish
        self._solved_before = iter(solved_before)
        self._solved: Task | None = None
        self._warned = False

    def run(self, sites: Iterable[list[Task]]) -> Generator[list[Result], None, None]:
        """The results of each step. Sites are drawn lazily, so memory does not grow."""
        chunk = []
        walks = 0
        for site in sites:
            chunk.append(site)
            walks += len(site)
            if walks >= self._workers.chunk_size:
                yield from self._run_chunk(chunk)
                chunk, walks = [], 0
        yield from self._run_chunk(chunk)

    def _run_chunk(self, chunk: list[list[Task]]) -> Iterator[list[Result]]:
        cases = {}
        for task, results, case in self._walks([task for site in chunk for task in site]):
            cases[task] = case
            yield results
        sites = [[cases[task] for task in site] for site in chunk if site[0].site_methods]
        for site, results in self._map(partial(_run_site, self._finish), sites):
            yield results or self._site_by_steps(site)

    def _walks(self, tasks: list[Task]) -> Iterator[tuple[Task, list[Result], Any]]:
        """Each task, its results, and its case if a site method needs that."""
        killers = []
        for task, answer in self._map(partial(_run_walk, self._finish), tasks):
            killed = False
            if answer is None:
                case = self._walk_by_steps(task)
                answer = _finish_walk(self._finish, case)
                killed = Attempt(_KILLS) in case.attempts.values()
            if killed:
                killers.append((task, *answer))
            else:
                self._solved = task
                yield task, *answer
            if killers and (self._solved or len(killers) > _MOST_KILLERS):
                self._check_workers()
                yield from killers
                killers = []
        if killers:
            self._check_workers()
            yield from killers

    def _walk_by_steps(self, task: Task) -> Case:
        """A method that kills its worker fails, and the other methods still answer."""
        unseen = Case.failed(task, Observed(task.trial.stand_in_truth()), _KILLS)
        case: Case = self._alone(observe, task) or unseen
        for method in task.methods:
            case = self._alone(partial(solve_alone, methods=[method]), case) or case
            case.attempts.setdefault(method.base.name, Attempt(_KILLS))
        return case

    def _site_by_steps(self, cases: list[Case]) -> list[Result]:
        results = []
        for method in cases[0].task.site_methods:
            solved = self._alone(partial(solve_site, methods=[method]), cases)
            if not solved:
                self._check_workers()
            for case in solved or cases:
                case.attempts.setdefault(method.name, Attempt(_KILLS))
                results.append(self._finish(case, method))
        return results

    def _check_workers(self) -> None:
        """Stop, unless a walk that was solved before can still be."""
        self._solved = self._solved or next(self._solved_before, None)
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
        """Each item and its result. That is None for a suspect in a worker's death."""
        unfinished = dict(enumerate(items))
        while unfinished:
            try:
                with closing(self._workers.map(function, dict(unfinished))) as results:
                    for k, result in results:
                        yield unfinished.pop(k), result
            except WorkerDiedError as death:
                if not self._warned:
                    warn(Notice("worker-lost", "a worker died; its trials will be run again"))
                    self._warned = True
                for k in death.suspects:
                    yield unfinished.pop(k), None


def _solve_walk(task: Task) -> Case:
    return solve_alone(observe(task), task.methods)


def _run_walk(finish: Finish[Result], task: Task) -> tuple[list[Result], Case | None]:
    return _finish_walk(finish, _solve_walk(task))


def _finish_walk(finish: Finish[Result], case: Case) -> tuple[list[Result], Case | None]:
    results = [finish(case, method) for method in case.task.methods if not method.takes_site]
    return results, case if case.task.site_methods else None


def _run_site(finish: Finish[Result], cases: list[Case]) -> list[Result]:
    methods = cases[0].task.site_methods
    return [finish(case, method) for case in solve_site(cases, methods) for method in methods]
