"""The workers of a Dask cluster.

Dask places the work, and runs a dead worker's tasks again. A task travels as bytes that
`pickle.loads` turns into its answer, so the scheduler needs neither this package nor a plug-in.
"""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import cloudpickle

from wislat_sim.core.errors import InputError, WorkerLostError
from wislat_sim.runs.versions import code_digest, versions
from wislat_sim.runs.workers import UNLOADABLE, UNSENDABLE, Item, Result, WorkerDiedError, run_item

#: How long to go without any worker, unless the user says otherwise.
WAIT_S = 40.0
#: Quick items travel in batches of about this much work, since a task costs Dask a few ms.
_BATCH_S = 0.5
_SAME_EVERYWHERE = "install the same wislat-sim everywhere, and start the workers anew"


@contextmanager
def connect(
    address: str, wait_s: float, on_versions: Callable[[dict[str, Any]], None]
) -> Iterator["DaskWorkers"]:
    """The workers of the scheduler at `address`.

    Args:
        wait_s: how long the scheduler may be without any worker.
        on_versions: is told each set of library versions that the workers compute with.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the folder of wislat-sim, run pip install ".[dask]"'
        ) from None

    def is_not_from_dask(record: logging.LogRecord) -> bool:
        return record.name == "asyncio" and "distributed" not in record.getMessage()

    with ExitStack() as stack:
        # Dask logs each lost connection with a traceback, and we say it in one line.
        for name in ("distributed.client", "distributed.batched", "distributed.core", "asyncio"):
            logging.getLogger(name).addFilter(is_not_from_dask)
            stack.callback(logging.getLogger(name).removeFilter, is_not_from_dask)
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error})"
            ) from None
        try:
            yield DaskWorkers(client, address, wait_s, on_versions)
        finally:
            with suppress(OSError):
                client.close(timeout=2)


class DaskWorkers:
    """Keeps a few batches per thread submitted, which is a backlog that Dask can adapt to."""

    tries = 1  # Dask reports a death only after several
    chunk_size = 4096

    def __init__(
        self,
        client: Any,
        address: str,
        wait_s: float,
        on_versions: Callable[[dict[str, Any]], None],
    ) -> None:
        self._client = client
        self._address = address
        self._wait_s = wait_s
        self._on_versions = on_versions
        self._versions: list[dict[str, Any]] = []
        self._stuck: set[str] = set()
        self._threads = 0
        self._had_workers = False
        self._polled = 0.0
        self._last_worker_seen = time.monotonic()

    def map(
        self, function: Callable[[Item], Result], items: Mapping[int, Item]
    ) -> Generator[tuple[int, Result], None, None]:
        from distributed import KilledWorker, as_completed

        unfinished = set(items)
        waiting = dict(items)
        running: dict[Any, list[int]] = {}
        finished = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        batch_size = 1
        try:
            while unfinished:
                # A paused worker may never resume. Others get a copy; the first answer counts.
                if stuck := self._poll():
                    for future in (future for future in running if future.key in stuck):
                        waiting |= {key: items[key] for key in running[future] if key in unfinished}
                threads = max(self._threads, 1)
                while waiting and len(running) < 16 * threads + len(self._stuck):
                    # Batches shrink towards the end, so that the workers finish together.
                    size = max(min(batch_size, len(waiting) // (4 * threads)), 1)
                    keys = list(islice(waiting, size))
                    future = self._submit(function, {key: waiting.pop(key) for key in keys})
                    running[future] = keys
                    finished.add(future)
                if not finished.has_ready():
                    time.sleep(0.01)
                for future, answer in finished.next_batch(block=False):
                    if future.status == "error" and isinstance(answer[1], KilledWorker):
                        time.sleep(0.2)  # Dask also blames the tasks that waited on that worker
                        blamed = (running[one] for one in running if one.status == "error")
                        raise WorkerDiedError(sorted(unfinished.intersection(chain(*blamed))))
                    keys = [key for key in running.pop(future) if key in unfinished]
                    results, seconds = self._unpack(answer)
                    batch_size = min(int(_BATCH_S * len(results) / (seconds + 1e-3)), 32)
                    unfinished.difference_update(keys)
                    yield from ((key, results[key]) for key in keys)
        finally:
            for future in running:
                future.release()

    def _submit(self, function: Callable[[Item], Result], batch: dict[int, Item]) -> Any:
        try:
            content = cloudpickle.dumps((function, batch))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(UNSENDABLE.format(error)) from None
        call = pickle.dumps(_Call(_run_batch, (code_digest(), content)))
        try:
            return self._client.submit(pickle.loads, call, key=f"wislat-{uuid.uuid4().hex}")
        except Exception:
            raise self._lost() from None

    def _unpack(self, answer: Any) -> tuple[dict[int, Any], float]:
        """A batch's results by key, and the seconds that they took."""
        if isinstance(answer, bytes):
            results, seconds, theirs = pickle.loads(answer)
            if theirs not in self._versions:
                self._versions.append(theirs)
                self._on_versions(theirs)
            return results, seconds
        if not isinstance(answer, tuple):  # which holds an exception, as `sys.exc_info` does
            raise self._lost()
        _, error, traceback = answer
        if isinstance(error, ImportError | AttributeError) and "wislat_sim" in str(error):
            raise InputError(
                f"a worker has no wislat-sim, or another version ({error}); {_SAME_EVERYWHERE}"
            )
        raise error.with_traceback(traceback)

    def _poll(self) -> set[str]:
        """Count the threads, and give up if there are none for too long.

        Returns the tasks newly found on workers that Dask has paused for lack of memory.
        """
        if time.monotonic() < self._polled + 0.5:
            return set()
        present = self._ask("ncores")
        working = self._ask("ncores_running")
        paused = [worker for worker in present if worker not in working]
        self._polled = time.monotonic()
        self._threads = sum(working.values())
        self.chunk_size = max(DaskWorkers.chunk_size, 64 * self._threads)
        if working:
            self._had_workers = True
            self._last_worker_seen = self._polled
        elif self._polled > self._last_worker_seen + self._wait_s:
            place = f"--scheduler {self._address}"
            late = f"joined within {self._wait_s:g} s; give a slow queue longer with --wait-s"
            if paused:
                raise WorkerLostError(f"{place}: Dask has paused every worker for lack of memory.")
            if self._had_workers:
                raise WorkerLostError(f"{place}: all workers are gone, and none {late}.")
            raise InputError(f"{place}: no worker {late}")
        held = self._ask("processing", workers=paused) if paused and working else {}
        stuck = {key for keys in held.values() for key in keys} - self._stuck
        self._stuck |= stuck
        return stuck

    def _ask(self, question: str, **arguments: Any) -> dict[str, Any]:
        """The scheduler's answer by worker. One that is silent for 30 s is lost."""
        if self._client.status != "running":
            raise self._lost()
        try:
            call = getattr(self._client.scheduler, question)
            return dict(self._client.sync(call, callback_timeout=30, **arguments))
        except (OSError, RuntimeError, AttributeError):
            raise self._lost() from None

    def _lost(self) -> WorkerLostError:
        return WorkerLostError(f"the scheduler at {self._address} was lost, or cancelled the work.")


@dataclass(frozen=True)
class _Call:
    """Unpickles as `function(*arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _run_batch(digest: str, content: bytes) -> bytes:
    """In a worker: the pickled results of a batch, their seconds, and the libraries' versions."""
    from distributed import get_worker

    worker = f"worker {get_worker().address}"
    if digest != code_digest():
        raise InputError(
            f"{worker} has another version of wislat-sim (code {code_digest()}, not {digest}); "
            f"{_SAME_EVERYWHERE}"
        )
    try:
        function, batch = pickle.loads(content)
    except (ImportError, AttributeError, SyntaxError, SystemExit) as error:
        raise InputError(UNLOADABLE.format(f"{type(error).__name__}: {error}")) from None
    began = time.perf_counter()
    try:
        results = dict(run_item(function, key, item) for key, item in batch.items())
    except OSError as error:
        place = f"{worker}: {error.filename}" if error.filename else worker
        raise OSError(error.errno, error.strerror or str(error), place) from error
    return cloudpickle.dumps((results, time.perf_counter() - began, versions()))
