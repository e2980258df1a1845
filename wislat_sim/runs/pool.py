"""Handing items to workers that may come and go, the same for local processes and a cluster.

Each batch goes to one named worker, so it is known what a worker was running when it died.
"""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice
from typing import Any, Generic, TypeVar

from wislat_sim.runs.batches import Answer

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Quick items travel in batches of about this much work, since sending one costs a few ms.
_BATCH_S = 0.5
_BATCH_ITEMS = 200
#: How often to look for workers that have come or gone, while none answers.
POLL_S = 0.25


class Silence(Enum):
    """Why a batch has no answer."""

    DIED = "its worker died"
    WITHDRAWN = "it was taken back from a worker that does not work"


@dataclass
class Harvest(Generic[Item, Result]):
    """What has arrived at one time: results, and the items of workers that died."""

    done: list[tuple[Item, Result]] = field(default_factory=list)
    lost: list[Item] = field(default_factory=list)
    deaths: int = 0


class Pool(ABC):
    """Workers, each of which runs the batches that are sent to it."""

    #: Batches that a thread may hold: the one that it runs, and those that wait.
    depth = 1
    #: Sites are taken in rounds of about this many walks, which bounds what waits in memory.
    round_walks = 256

    @abstractmethod
    def workers(self) -> Mapping[Any, int]:
        """The threads of each worker that takes batches now. Raises if work cannot go on."""

    @abstractmethod
    def submit(self, worker: Any, function: Callable[[Any], Any], items: list[Any]) -> Future[Any]:
        """Start a batch."""

    @abstractmethod
    def answer(self, worker: Any, future: Future[Any]) -> Answer | Silence:
        """What a finished future holds."""

    @abstractmethod
    def abandon(self, worker: Any, future: Future[Any]) -> None:
        """Give up a batch whose answer is no longer wanted."""

    def batch_size(self, item_s: float, share: float) -> int:
        """From the latest time per item, and a thread's share of the items that are left."""
        return max(int(min(_BATCH_S / max(item_s, 1e-6), share / 4, _BATCH_ITEMS)), 1)

    def run(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        count: int,
        alone: bool = False,
    ) -> Generator[Harvest[Item, Result], None, None]:
        """Each item once, as done or as lost. Items are drawn lazily, so memory does not grow.

        Args:
            count: about how many items there are.
            alone: a worker holds one item at a time, which is then the only suspect if it dies.
        """
        backlog = _Backlog(iter(items), count)
        running: dict[Future[Any], tuple[Hashable, list[Item]]] = {}
        item_s = _BATCH_S

        def hand_out() -> None:
            workers = self.workers()
            held = Counter(worker for worker, _ in running.values())
            threads = max(sum(workers.values()), 1)
            for layer in range(1 if alone else self.depth):
                for worker, its_threads in workers.items():
                    while held[worker] < (1 if alone else its_threads * (layer + 1)):
                        share = backlog.count / threads
                        if layer and share < 1:  # the last items go to whoever is free first
                            return
                        batch = backlog.take(1 if alone else self.batch_size(item_s, share))
                        if not batch:
                            return
                        running[self.submit(worker, function, batch)] = worker, batch
                        held[worker] += 1

        try:
            while running or backlog.any():
                hand_out()
                harvest = Harvest[Item, Result]()
                errors = []
                dead = set()
                # The idle future makes the wait last while there is no worker.
                for future in wait(running or [Future()], POLL_S, FIRST_COMPLETED).done:
                    worker, batch = running.pop(future)
                    answer = self.answer(worker, future)
                    if answer is Silence.DIED:
                        harvest.lost += batch
                        dead.add(worker)
                    elif answer is Silence.WITHDRAWN:
                        backlog.give_back(batch)
                    else:
                        harvest.done += zip(batch, answer.results)
                        backlog.give_back(batch[len(answer.results) :])
                        item_s = answer.seconds / max(len(answer.results), 1)
                        errors += [answer.error] if answer.error else []
                harvest.deaths = len(dead)
                if harvest.done or harvest.lost:
                    yield harvest
                if errors:
                    raise errors[0]
        finally:
            for future, (worker, _) in running.items():
                self.abandon(worker, future)


class _Backlog(Generic[Item]):
    """The items that no worker holds, and about how many they are."""

    def __init__(self, items: Iterator[Item], count: int) -> None:
        self.count = count
        self._items = items
        self._ahead: deque[Item] = deque()

    def any(self) -> bool:
        self._draw(1)
        return bool(self._ahead)

    def take(self, most: int) -> list[Item]:
        self._draw(most)
        taken = [self._ahead.popleft() for _ in range(min(most, len(self._ahead)))]
        self.count -= len(taken)
        return taken

    def give_back(self, items: list[Item]) -> None:
        self._ahead.extend(items)
        self.count += len(items)

    def _draw(self, wanted: int) -> None:
        self._ahead.extend(islice(self._items, max(wanted - len(self._ahead), 0)))
