"""Worker processes on this machine, through joblib, and what they share with a cluster."""

import ctypes
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import ThreadpoolController

from wislat_sim.core.errors import InputError, WorkerLostError, require
from wislat_sim.core.garbage import collect_seldom

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Per worker. Workers idle for about half a walk at the end of each chunk.
_CHUNK_WALKS = 64
_PR_SET_PDEATHSIG = 1
_thread_pools = cache(ThreadpoolController)
UNSENDABLE = "a plug-in cannot be sent to workers ({}); put it in a module, or use --jobs 1"
UNLOADABLE = (
    "a worker cannot load the method or detector ({}); install its module on every worker, or put "
    "it on their PYTHONPATH"
)


class WorkerDiedError(WorkerLostError):
    """A worker died. `suspects` are the keys of the items that it may have been running."""

    def __init__(self, suspects: list[int]) -> None:
        super().__init__("a worker died; is there enough memory for this many --jobs?")
        self.suspects = suspects


class LocalWorkers:
    """`jobs` processes or one per core, but at most `count`. A single one is this process."""

    #: How often to submit an item before it is blamed for the deaths of its workers.
    tries = 2

    def __init__(self, jobs: int | None, count: int) -> None:
        self._size = max(min(worker_count(jobs), count), 1)
        #: How many walks to hand over at a time. It bounds what waits in memory.
        self.chunk_size = _CHUNK_WALKS * self._size

    def map(
        self, function: Callable[[Item], Result], items: Mapping[int, Item]
    ) -> Generator[tuple[int, Result], None, None]:
        """Each item's key and result, as they finish. A death ends it with `WorkerDiedError`."""
        unfinished = dict(items)
        calls = (delayed(run_item)(function, key, item) for key, item in items.items())
        # joblib reuses the last call's processes unless `initargs` differ.
        with parallel_config("loky", inner_max_num_threads=1):
            parallel = Parallel(
                self._size,
                return_as="generator_unordered",
                batch_size=1,
                max_nbytes=None,
                initializer=_start_worker,
                initargs=(os.getpid(), os.getcwd(), tuple(sys.path)),  # noqa: PTH109
            )
        # After Ctrl-C or an error, joblib would advise on the work that it cancels.
        warnings.filterwarnings("ignore", r"\d+ tasks ", module="joblib")
        try:
            with closing(parallel(calls)) as results:
                for key, result in results:
                    del unfinished[key]
                    yield key, result
        except TerminatedWorkerError:
            # joblib ends all its workers, and starts items in order.
            raise WorkerDiedError(list(unfinished)[: self._size]) from None
        except (BrokenExecutor, pickle.PicklingError) as error:
            message = UNLOADABLE if isinstance(error, BrokenExecutor) else UNSENDABLE
            traceback = str(error.__cause__ or error).strip("\n'\"")
            raise InputError(message.format(traceback.splitlines()[-1])) from None

    def in_order(
        self, function: Callable[[Item], Result], items: Iterable[Item], advance: Callable[[], None]
    ) -> list[Result]:
        """The results in the order of the items. `advance` is called as each is done."""
        results = {}
        for key, result in self.map(function, dict(enumerate(items))):
            results[key] = result
            advance()
        return [results[key] for key in sorted(results)]


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], count: int, jobs: int | None
) -> Iterator[Result]:
    """The results of about `count` small items, as local workers finish them."""
    return (result for _, result in LocalWorkers(jobs, count).map(function, dict(enumerate(items))))


def worker_count(jobs: int | None) -> int:
    """`jobs`, or for None and -1 the number of cores."""
    count = cpu_count() if jobs is None or jobs == -1 else jobs
    require(count >= 1, f"--jobs: must be at least 1; found {jobs}")
    return int(count)


def run_item(function: Callable[[Item], Result], key: int, item: Item) -> tuple[int, Result]:
    """On one BLAS thread, so that sums round alike wherever the item runs."""
    with _thread_pools().limit(limits=1):
        return key, function(item)


def _start_worker(parent: int, *_: Any) -> None:
    """Leave Ctrl-C to the parent. On Linux, end with it too, even if it is killed."""
    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
