"""The pipeline's steps on workers, and what is done when one of them dies.

Each walk that a dead worker may have held is run again alone, a step at a time. A step that keeps
killing its worker is recorded as failed, provided that a walk which was solved before still runs.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import Any, Generic

from wislat_sim.core.errors import Notice, WorkerLostError
from wislat_sim.runs.cluster import DaskWorkers
from wislat_sim.runs.methods import Method
from wislat_sim.runs.pipeline import Attempt, Case, Fault, Step, Task, take_step
from wislat_sim.runs.progress import progress, warn
from wislat_sim.runs.workers import LocalWorkers, Result, WorkerDiedError

Workers = LocalWorkers | DaskWorkers
#: Makes a command's result of one walk and method. It runs in the worker.
Finish = Callable[[Case, Method], Result]
#: What a worker is given: a new walk, or the cases of a site's walks for its site methods.
Job = Task | list[Case]
#: If more walks than this kill their workers before any is solved, the fault is not the walks'.
_MOST_KILLERS = 4
_KILLS = Fault("it kept killing its worker: a crash, or more memory than a worker has", False)


def run_locally(sites: list[list[Task]], finish: Finish[Result], jobs: int | None) -> list[Result]:
    """The results of every walk and method, in any order, with progress shown."""
    count = sum(len(site) + bool(site[0].site_methods) for site in sites)
    found: list[Result] = []
    with progress("Walks", count) as advance:
        for results in TaskRunner(LocalWorkers(jobs, count), finish).run(sites):
            found += results
            advance()
    return found


def run_job(
    finish: Finish[Result], take: Callable[[Step, list[Case]], list[Case]], job: Job
) -> tuple[list[Result], list[Case]]:
    """A job's results, with `take` for each step, and its case if a site method needs that."""
    of_site = isinstance(job, list)
    cases = job if isinstance(job, list) else [Case(job)]
    task = cases[0].task
    for step in task.steps(of_site):
        cases = take(step, cases)
    methods = [method for method in task.methods if method.takes_site == of_site]
    results = [finish(case, method) for case in cases for method in methods]
    return results, cases if task.site_methods and not of_site else []


class TaskRunner(Generic[Result]):
    """Takes sites in chunks: first every walk, on any worker, and then the sites as wholes.

    Args:
        solved: tasks that an earlier command solved, drawn only if workers die.
    """

    def __init__(
        self, workers: Workers, finish: Finish[Result], solved: Iterable[Task] = ()
    ) -> None:
        self._workers = workers
        self._finish = finish
        self._solved = iter(solved)
        self._last_solved: Job | None = None
        self._kills = 0
        self._warned = False

    def run(self, sites: Iterable[list[Task]]) -> Generator[list[Result], None, None]:
        """The results of each job. Sites are drawn lazily, so memory does not grow."""
        for chunk in _chunks(sites, self._workers):
            cases: dict[tuple[int, int], Case] = {}
            for results, kept in self._run([task for site in chunk for task in site]):
                cases |= {(case.task.point, case.task.trial.index): case for case in kept}
                yield results
            pooled = (site for site in chunk if site[0].site_methods)
            jobs = [[cases[task.point, task.trial.index] for task in site] for site in pooled]
            yield from (results for results, _ in self._run(jobs))

    def _run(self, jobs: Iterable[Job]) -> Iterator[Any]:
        """The outcome of each job. Those that killed are held back until the workers are sound."""
        killers = []
        for job, outcome in self._map(dict(enumerate(jobs))):
            kills = self._kills
            outcome = outcome or run_job(self._finish, self._take_alone, job)
            if self._kills > kills:
                killers.append(outcome)
            else:
                self._last_solved = job if isinstance(job, Task) else self._last_solved
                yield outcome
            if self._last_solved or len(killers) > _MOST_KILLERS:
                yield from self._released(killers)
        yield from self._released(killers)

    def _map(self, unfinished: dict[int, Job]) -> Iterator[tuple[Job, Any]]:
        """Each job and its outcome. That is None for a suspect in a worker's death."""
        function = partial(run_job, self._finish, take_step)
        while unfinished:
            try:
                with closing(self._workers.map(function, dict(unfinished))) as outcomes:
                    yield from ((unfinished.pop(k), outcome) for k, outcome in outcomes)
            except WorkerDiedError as death:
                if not self._warned:
                    warn(Notice("worker-lost", "a worker died; its trials will be run again"))
                self._warned = True
                yield from ((unfinished.pop(k), None) for k in death.suspects)

    def _take_alone(self, step: Step, cases: list[Case]) -> list[Case]:
        """A step that kills its worker fails, and the other methods still answer."""
        if taken := self._alone(partial(take_step, step), cases):
            return list(taken)
        self._kills += 1
        for case in cases:
            case.record(step, Attempt(_KILLS))
        return cases

    def _released(self, killers: list[Any]) -> Iterator[Any]:
        """Empty the list if a walk that was solved before can still be, and else stop."""
        if killers:
            walk = self._last_solved = self._last_solved or next(self._solved, None)
            if not (walk and self._alone(partial(run_job, lambda *_: None, take_step), walk)):
                cause = "a plug-in that crashes, or too little memory"
                raise WorkerLostError(f"workers keep dying, whatever they run: {cause}.")
        while killers:
            yield killers.pop()

    def _alone(self, function: Callable[[Any], Any], item: Any) -> Any:
        """The result of one item, with no other running; None if it kills a worker at each try."""
        for _ in range(self._workers.tries):
            with suppress(WorkerDiedError):
                return dict(self._workers.map(function, {0: item}))[0]
        return None


def _chunks(sites: Iterable[list[Task]], workers: Workers) -> Iterator[list[list[Task]]]:
    sites = iter(sites)
    for first in sites:
        yield [first, *islice(sites, workers.chunk_size // len(first))]
