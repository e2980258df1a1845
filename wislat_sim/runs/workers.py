"""Work spread over local processes or a Dask cluster, through joblib."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from wislat_sim.errors import InputError, WorkerLostError
from wislat_sim.version import SOLVER_REVISION

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    count: int,
    jobs: int | None,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """Results as they finish. Items are drawn lazily, so memory does not grow with their number."""
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"--jobs: must be at least 1; found {jobs}")
    workers = -1 if scheduler else max(min(cpu_count() if jobs in (None, -1) else jobs, count), 1)
    parent = None if scheduler else os.getpid()
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", module="joblib"
        )  # it counts the tasks that an interruption cancels
        if scheduler:
            stack.enter_context(_cluster(scheduler))
        elif workers > 1:
            stack.enter_context(parallel_config("loky", inner_max_num_threads=1))
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            yield from parallel(
                delayed(_work)(function, item, parent, SOLVER_REVISION) for item in items
            )
        except Exception as error:
            lost = ("TerminatedWorkerError", "BrokenProcessPool", "KilledWorker", "CommClosedError")
            if type(error).__name__ in lost or "CancelledError" in type(error).__name__:
                raise WorkerLostError(type(error).__name__) from None
            raise


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install wislat-sim with its extra, as wislat-sim[dask]"
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error})"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=600)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: no worker joined within 10 minutes") from None
        with parallel_config("dask"):
            yield


def _work(function: Callable[[Any], Any], item: Any, parent: int | None, revision: int) -> Any:
    if revision != SOLVER_REVISION:
        raise InputError(
            "a worker has another version of wislat-sim; install the same one everywhere"
        )
    with _prepare(parent).limit(limits=1):
        return function(item)


@cache
def _prepare(parent: int | None) -> ThreadpoolController:
    """Once per process.

    A local worker leaves Ctrl-C to its parent, and ends if the parent is killed.
    """
    if parent is not None and parent != os.getpid():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()
    return ThreadpoolController()


def _follow(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
