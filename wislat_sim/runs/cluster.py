"""The workers of a Dask cluster.

A batch is a future that is tied to one worker. Left to itself, Dask would run a dead worker's tasks
again elsewhere, and blame all that happened to wait behind the one that kills.
"""

import asyncio
import logging
import pickle
import time
import uuid
from collections.abc import Awaitable, Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

from wislat_sim.core.errors import InputError, WorkerLostError
from wislat_sim.runs.batches import Answer, packed_batch, packed_call
from wislat_sim.runs.pool import POLL_S, Pool, Silence
from wislat_sim.runs.versions import code_digest, differences, introduce, versions

logger = logging.getLogger("wislat_sim")

#: How long to go without any worker, unless the user says otherwise.
WAIT_S = 40.0
_CONNECT_S = 10
#: A scheduler that does not answer for this long is lost.
_SILENT_S = 30
#: Dask pauses a worker whose memory is nearly full. After this long, its batches go to others.
_PAUSED_S = 10.0
_SAME_EVERYWHERE = "install the same wislat-sim everywhere"

#: Is told the versions of each worker that joins.
OnVersions = Callable[[dict[str, Any]], None]


@contextmanager
def cluster_pool(address: str, wait_s: float, on_versions: OnVersions) -> Iterator[Pool]:
    """The workers of the scheduler at `address`. It may have none for up to `wait_s` at a time."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the folder of wislat-sim, run pip install ".[dask]"'
        ) from None
    with _quiet_dask():
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error})"
            ) from None
        try:
            yield _Cluster(client, address, wait_s, on_versions)
        finally:
            with suppress(OSError):
                client.close(timeout=2)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs each lost connection with a traceback, and we say it in one line."""
    names = ("distributed.client", "distributed.batched", "distributed.core", "asyncio")

    def is_not_from_dask(record: logging.LogRecord) -> bool:
        return record.name == "asyncio" and "distributed" not in record.getMessage()

    for name in names:
        logging.getLogger(name).addFilter(is_not_from_dask)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(is_not_from_dask)


class _Cluster(Pool):
    depth = 2  # a worker need not wait while its answer travels and is saved
    round_walks = 4096

    def __init__(self, client: Any, address: str, wait_s: float, on_versions: OnVersions) -> None:
        self._client = client
        self._address = address
        self._wait_s = wait_s
        self._on_versions = on_versions
        name = f"wislat-{uuid.uuid4().hex}"
        self._keys = ((name, number) for number in count())
        self._greetings: dict[str, Future[Any]] = {}
        self._greeted: set[str] = set()
        self._ready: dict[str, int] = {}
        self._held: dict[str, set[Future[Any]]] = {}
        self._paused_since: dict[str, float] = {}
        self._looked = -POLL_S
        self._staffed = time.monotonic()
        self._ever_staffed = False
        self._said_waiting = False

    def workers(self) -> Mapping[str, int]:
        if time.monotonic() >= self._looked + POLL_S:
            self._look()
        for worker in [worker for worker, future in self._greetings.items() if future.done()]:
            self._admit(worker, self._greetings.pop(worker))
        return {worker: n for worker, n in self._ready.items() if worker in self._greeted}

    def submit(self, worker: str, function: Callable[[Any], Any], items: list[Any]) -> Future[Any]:
        future = self._send(worker, packed_batch(function, items))
        self._held.setdefault(worker, set()).add(future)
        return future

    def answer(self, worker: str, future: Future[Any]) -> Answer | Silence:
        self._held.get(worker, set()).discard(future)
        content = self._content(future)
        if content is Silence.DIED:
            self._forget(worker)
        if isinstance(content, Silence):
            return content
        answer: Answer = pickle.loads(content)
        if isinstance(answer.error, OSError):
            place = f"worker {worker}: {answer.error.filename or ''}".removesuffix(": ")
            cause = answer.error.strerror or str(answer.error)
            answer.error = OSError(answer.error.errno, cause, place)
        return answer

    def abandon(self, worker: str, future: Future[Any]) -> None:
        future.cancel()

    def _look(self) -> None:
        """Ask the scheduler who is there. Greet the new, and take back the work of the absent."""
        present = self._ask(self._client.scheduler.ncores)
        running = self._ask(self._client.scheduler.ncores_running)
        now = self._looked = time.monotonic()
        for worker in {*self._greeted, *self._greetings} - set(present):
            self._forget(worker)
        self._paused_since = {
            worker: self._paused_since.get(worker, now)
            for worker in present
            if worker not in running
        }
        for worker, since in self._paused_since.items():
            if now > since + _PAUSED_S:
                self._take_back(worker, Silence.WITHDRAWN)
        self._ready = running
        for worker in set(running) - self._greeted - set(self._greetings):
            self._greetings[worker] = self._send(worker, packed_call(introduce))
        if self._greeted & set(running):
            self._staffed = now
            self._said_waiting = False
        elif not running:
            self._bear_absence(now - self._staffed)

    def _bear_absence(self, absent_s: float) -> None:
        if absent_s > self._wait_s:
            advice = "give a slow queue longer with --wait-s"
            if self._paused_since:
                cause = "Dask has paused every worker, as their memory is nearly full"
                raise WorkerLostError(f"--scheduler {self._address}: {cause}.")
            if not self._ever_staffed:
                cause = f"no worker joined within {self._wait_s:g} s; {advice}"
                raise InputError(f"--scheduler {self._address}: {cause}")
            cause = f"all workers are gone, and none joined within {self._wait_s:g} s; {advice}"
            raise WorkerLostError(f"--scheduler {self._address}: {cause}.")
        if absent_s > WAIT_S and not self._said_waiting:
            logger.info("Waiting for workers.")
            self._said_waiting = True

    def _admit(self, worker: str, greeting: Future[Any]) -> None:
        """Let a worker take trials, if it would compute what we would."""
        try:
            said = self._content(greeting)
        except (ImportError, AttributeError, SyntaxError) as error:
            raise InputError(
                f"worker {worker} has no wislat-sim, or another version ({error}); "
                f"{_SAME_EVERYWHERE}"
            ) from None
        if said is Silence.DIED:
            return
        digest, theirs = said
        ours = {name: versions()[name] for name in ("wislat-sim", "solver")}
        if found := differences(theirs, ours) or differences(
            {"code": digest}, {"code": code_digest()}
        ):
            raise InputError(
                f"worker {worker} has another version of wislat-sim ({found}); "
                f"{_SAME_EVERYWHERE}, and start the workers anew"
            )
        self._on_versions(theirs)
        self._greeted.add(worker)
        self._ever_staffed = True
        self._staffed = time.monotonic()

    def _forget(self, worker: str) -> None:
        self._take_back(worker, Silence.DIED)
        self._greeted.discard(worker)
        self._ready.pop(worker, None)
        if greeting := self._greetings.pop(worker, None):
            greeting.cancel()

    def _take_back(self, worker: str, why: Silence) -> None:
        for future in self._held.pop(worker, ()):
            with suppress(InvalidStateError):  # its answer has arrived
                future.set_result(why)

    def _send(self, worker: str, content: bytes) -> Future[Any]:
        """Dask's future, behind one of the standard library that we may settle before it."""
        try:
            remote = self._client.submit(
                pickle.loads, content, key=next(self._keys), workers=[worker]
            )
        except Exception:
            if self._client.status != "running":
                raise self._lost() from None
            raise
        future: Future[Any] = Future()

        def settle(awaited: Future[Any]) -> None:
            with suppress(InvalidStateError):
                if error := CancelledError() if awaited.cancelled() else awaited.exception():
                    future.set_exception(error)
                else:
                    future.set_result(awaited.result())

        self._on_loop(lambda: remote).add_done_callback(settle)
        future.add_done_callback(lambda _: remote.release())
        return future

    def _content(self, future: Future[Any]) -> Any:
        """What the worker has sent, or why it has not."""
        try:
            return future.result()
        except Exception as error:
            if type(error).__name__ in ("KilledWorker", "NoValidWorkerError", "NoWorkerError"):
                return Silence.DIED
            if self._client.status != "running" or type(error).__name__ == "CommClosedError":
                raise self._lost() from None
            if isinstance(error, CancelledError):
                raise self._lost("has cancelled the trials, or was lost") from None
            raise

    def _ask(self, question: Callable[[], Awaitable[Any]]) -> dict[str, int]:
        if self._client.status != "running":
            raise self._lost()
        try:
            return dict(self._on_loop(question).result(_SILENT_S))
        except (OSError, RuntimeError, CancelledError):
            raise self._lost() from None

    def _on_loop(self, start: Callable[[], Awaitable[Any]]) -> Future[Any]:
        """Await something in the client's own thread, so that ours never blocks on it."""

        async def finish() -> Any:
            return await start()

        return asyncio.run_coroutine_threadsafe(finish(), self._client.loop.asyncio_loop)

    def _lost(self, how: str = "was lost") -> WorkerLostError:
        return WorkerLostError(f"the scheduler at {self._address} {how}.")
