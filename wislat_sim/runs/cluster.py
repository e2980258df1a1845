"""The workers of a Dask cluster.

Dask places the work, and runs a dead worker's tasks again. A task travels as bytes that
`pickle.loads` turns into its answer, so the scheduler needs neither this package nor a plug-in.
"""

import logging
import pickle
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from typing import Any
from uuid import uuid4

import cloudpickle

from wislat_sim.core.errors import InputError, WorkerLostError, require
from wislat_sim.runs.versions import code_digest, versions
from wislat_sim.runs.workers import UNLOADABLE, UNSENDABLE, Item, Result, WorkerDiedError, run_item

#: Items travel in batches of up to this many, since a task costs Dask a few ms.
_BATCH = 8
_SAME_EVERYWHERE = "install the same wislat-sim everywhere, and start the workers anew"
#: Dask logs each lost connection there with a traceback, and we say it in one line.
_LOGGERS = ("distributed.client", "distributed.batched", "distributed.core", "asyncio")


class DaskWorkers:
    """The workers of the scheduler at `address`, until `close`. They serve as `LocalWorkers` do.

    Args:
        wait_s: how long the scheduler may be without any worker.
        on_versions: is told the library versions that each batch was computed with.
    """

    tries = 1  # Dask reports a death only after several
    chunk_size = 4096

    def __init__(self, address: str, wait_s: float, on_versions: Callable[[Any], None]) -> None:
        try:
            from distributed import Client

            self._client = Client(address, timeout=10, set_as_default=False)
        except ImportError:
            advice = 'in the folder of wislat-sim, run pip install ".[dask]"'
            raise InputError(f"--scheduler needs Dask: {advice}") from None
        except (OSError, ValueError, TypeError) as error:
            cause = f"no Dask scheduler answers there ({error})"
            raise InputError(f"--scheduler {address}: {cause}") from None
        for name in _LOGGERS:
            logging.getLogger(name).addFilter(_is_not_from_dask)
        self._lost = WorkerLostError(f"the scheduler at {address} was lost, or cancelled the work.")
        self._address = address
        self._wait_s = wait_s
        self._on_versions = on_versions
        self._threads = 0
        self._polled = 0.0
        self._last_worker_seen = time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=2)
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(_is_not_from_dask)

    def map(
        self, function: Callable[[Item], Result], items: Mapping[int, Item]
    ) -> Generator[tuple[int, Result], None, None]:
        from distributed import KilledWorker, as_completed

        unfinished = dict(items)
        running: dict[Any, list[int]] = {}
        finished = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)

        def submit(keys: list[int]) -> None:
            future = self._submit(function, {key: items[key] for key in keys})
            running[future] = keys
            finished.add(future)

        self._poll()
        waiting = list(items)
        copied = set[str]()
        try:
            while waiting:  # batches shrink towards the end, so that the workers finish together
                size = min(len(waiting) // (8 * self._threads + 8) + 1, _BATCH)
                submit(waiting[:size])
                del waiting[:size]
            while unfinished:
                # A paused worker may never resume. Others get a copy; the first answer counts.
                if stuck := self._poll() - copied:
                    copied |= stuck
                    for future in [future for future in running if future.key in stuck]:
                        submit(running[future])
                if not finished.has_ready():
                    time.sleep(0.01)
                for future, answer in finished.next_batch(block=False):
                    if future.status == "error" and isinstance(answer[1], KilledWorker):
                        time.sleep(0.2)  # Dask also blames the tasks that waited on that worker
                        blamed = {
                            k for one in running if one.status == "error" for k in running[one]
                        }
                        raise WorkerDiedError(sorted(blamed & unfinished.keys()))
                    results = self._unpack(answer)
                    for key in unfinished.keys() & running.pop(future):
                        del unfinished[key]
                        yield key, results[key]
        finally:
            for future in running:
                future.release()

    def _submit(self, function: Callable[[Item], Result], batch: dict[int, Item]) -> Any:
        try:
            call = pickle.dumps(_Batch(cloudpickle.dumps((function, batch))))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(UNSENDABLE.format(error)) from None
        try:
            return self._client.submit(pickle.loads, call, key=f"wislat-{uuid4().hex}")
        except Exception:
            raise self._lost from None

    def _unpack(self, answer: Any) -> dict[int, Any]:
        """A batch's results by key."""
        if isinstance(answer, bytes):
            results, theirs = pickle.loads(answer)
            self._on_versions(theirs)
            return dict(results)
        if not isinstance(answer, tuple):  # which holds an exception, as `sys.exc_info` does
            raise self._lost
        _, error, traceback = answer
        if isinstance(error, ImportError | AttributeError) and "wislat_sim" in str(error):
            raise InputError(f"a worker lacks this wislat-sim ({error}); {_SAME_EVERYWHERE}")
        raise error.with_traceback(traceback)

    def _poll(self) -> set[str]:
        """Count the threads, and give up if there are none for too long.

        Returns the tasks on workers that Dask has paused for lack of memory.
        """
        if time.monotonic() < self._polled + 0.5:
            return set()
        present, working = self._ask("ncores"), self._ask("ncores_running")
        paused = list(present.keys() - working.keys())
        self._polled = time.monotonic()
        if working:
            self._threads = sum(working.values())
            self.chunk_size = max(DaskWorkers.chunk_size, 64 * self._threads)
            self._last_worker_seen = self._polled
        elif self._polled > self._last_worker_seen + self._wait_s:
            place = f"--scheduler {self._address}"
            late = f"joined within {self._wait_s:g} s; give a slow queue longer with --wait-s"
            require(paused or self._threads, f"{place}: no worker {late}")
            gone = f"all workers are gone, and none {late}"
            cause = "Dask has paused every worker for lack of memory" if paused else gone
            raise WorkerLostError(f"{place}: {cause}.")
        held = self._ask("processing", workers=paused) if paused and working else {}
        return set().union(*held.values())

    def _ask(self, question: str, **arguments: Any) -> dict[str, Any]:
        """The scheduler's answer by worker. One that is silent for 30 s is lost."""
        if self._client.status == "running":
            with suppress(OSError, RuntimeError, AttributeError):
                call = getattr(self._client.scheduler, question)
                return dict(self._client.sync(call, callback_timeout=30, **arguments))
        raise self._lost


def _is_not_from_dask(record: logging.LogRecord) -> bool:
    return record.name == "asyncio" and "distributed" not in record.getMessage()


class _Batch(bytes):
    """A pickled function and its items. It unpickles as the answer of `_run_batch`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_batch, (code_digest(), bytes(self))


def _run_batch(digest: str, content: bytes) -> bytes:
    """In a worker: the pickled results of a batch, and the libraries' versions."""
    from distributed import get_worker

    worker = f"worker {get_worker().address}"
    other = f"another version of wislat-sim (code {code_digest()}, not {digest})"
    require(digest == code_digest(), f"{worker} has {other}; {_SAME_EVERYWHERE}")
    try:
        function, batch = pickle.loads(content)
    except (ImportError, AttributeError, SyntaxError, SystemExit) as error:
        raise InputError(UNLOADABLE.format(f"{type(error).__name__}: {error}")) from None
    try:
        results = [run_item(function, key, item) for key, item in batch.items()]
    except OSError as error:
        place = f"{worker}: {error.filename}" if error.filename else worker
        raise OSError(error.errno, error.strerror or str(error), place) from error
    return cloudpickle.dumps((results, versions()))
