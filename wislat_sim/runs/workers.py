"""Workers on this machine: the command's own process, or processes of their own."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager, suppress
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from wislat_sim.core.errors import InputError, WorkerLostError
from wislat_sim.runs.batches import Answer, packed_batch, run_batch
from wislat_sim.runs.pool import Item, Pool, Result, Silence

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
#: A process waits this long for the next piece of work, since starting one takes seconds.
_IDLE_S = 300
_FILES_PER_WORKER = 16
#: Processes that earlier work has left idle, with the working folder in which they started.
_SPARE: list[tuple[str, ProcessPoolExecutor]] = []


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], count: int, jobs: int | None
) -> Iterator[Result]:
    """Results as they finish. Items are drawn lazily, so memory does not grow with their number."""
    with local_pool(jobs, count) as pool, closing(pool.run(function, items, count)) as harvests:
        for harvest in harvests:
            yield from (result for _, result in harvest.done)
            if harvest.lost:
                raise WorkerLostError("a worker died; is there enough memory for this many --jobs?")


@contextmanager
def local_pool(jobs: int | None, count: int) -> Iterator[Pool]:
    """Up to `jobs` workers, or one per core, for `count` items. A single one is this process."""
    check_jobs(jobs)
    size = min(cpu_count() if jobs is None or jobs == -1 else jobs, count)
    if size <= 1 or multiprocessing.current_process().daemon:  # which may have no children
        yield _Here()
    else:
        with closing(_Processes(size)) as pool:
            yield pool


def check_jobs(jobs: int | None) -> None:
    """Refuse an impossible number of workers."""
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"--jobs: must be at least 1; found {jobs}")


class _Here(Pool):
    def workers(self) -> Mapping[Any, int]:
        return {"this process": 1}

    def batch_size(self, item_s: float, share: float) -> int:
        return 1

    def submit(self, worker: Any, function: Callable[[Any], Any], items: list[Any]) -> Future[Any]:
        future: Future[Answer] = Future()
        future.set_result(run_batch(function, items))
        return future

    def answer(self, worker: Any, future: Future[Answer]) -> Answer:
        return future.result()

    def abandon(self, worker: Any, future: Future[Any]) -> None:
        """Nothing runs between calls."""


class _Processes(Pool):
    """An executor per process, because the death of one of its processes ends a whole executor."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._folder = os.getcwd()  # noqa: PTH109
        self._executors: dict[int, ProcessPoolExecutor] = {}
        _allow_files(size * _FILES_PER_WORKER + 256)
        # Its warning that a process has just gone idle is of no concern: it starts another.
        warnings.filterwarnings("ignore", "A worker stopped while", module="joblib")

    def workers(self) -> Mapping[Any, int]:
        return dict.fromkeys(range(self._size), 1)

    def submit(self, worker: int, function: Callable[[Any], Any], items: list[Any]) -> Future[Any]:
        content = packed_batch(function, items)
        if worker in self._executors or self._adopt(worker):
            with suppress(BrokenExecutor):  # it died while idle
                return self._executors[worker].submit(pickle.loads, content)
        self._executors[worker] = ProcessPoolExecutor(
            1, timeout=_IDLE_S, initializer=_serve_parent, env=_ONE_THREAD
        )
        return self._executors[worker].submit(pickle.loads, content)

    def answer(self, worker: int, future: Future[Any]) -> Answer | Silence:
        try:
            return pickle.loads(future.result())
        except BrokenExecutor:
            self.abandon(worker, future)
            return Silence.DIED

    def abandon(self, worker: int, future: Future[Any]) -> None:
        if executor := self._executors.pop(worker, None):
            executor.shutdown(kill_workers=True)

    def close(self) -> None:
        _SPARE.extend((self._folder, executor) for executor in self._executors.values())
        self._executors = {}

    def _adopt(self, worker: int) -> bool:
        with suppress(IndexError):
            while True:
                folder, executor = _SPARE.pop()
                if folder == self._folder:
                    self._executors[worker] = executor
                    return True
                executor.shutdown(wait=False)
        return False


def _allow_files(count: int) -> None:
    """Raise the limit on open files, as far as the system lets us."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard)
            )


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()


def _follow(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
