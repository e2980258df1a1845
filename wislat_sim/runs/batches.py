"""A few items and their function, packed so that any worker can run them.

All travels as bytes that `pickle.loads` turns into the answer. So a scheduler needs neither this
package nor a user's plug-in, and a worker that lacks a plug-in can say so.
"""

import pickle
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from wislat_sim.core.errors import InputError

#: A batch that proves slower than expected hands back the rest, so that its results are saved.
_LONGEST_S = 3.0


@dataclass
class Answer:
    """The results of a batch's first items, the time they took, and what stopped it, if any."""

    results: list[Any] = field(default_factory=list)
    seconds: float = 0.0
    error: BaseException | None = None


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def packed_call(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Bytes of which `pickle.loads` gives `function(*arguments)`."""
    return pickle.dumps(_Call(function, arguments))


def packed_batch(function: Callable[[Any], Any], items: Sequence[Any]) -> bytes:
    """Bytes of which `pickle.loads` gives a pickled `Answer`."""
    try:
        return packed_call(_run_packed, cloudpickle.dumps((function, items)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"a plug-in cannot be sent to workers ({error}); put it in a module, or use --jobs 1"
        ) from None


def run_batch(function: Callable[[Any], Any], items: Sequence[Any]) -> Answer:
    """Run items in this process, on one thread, until one raises."""
    answer = Answer()
    began = time.perf_counter()
    with _libraries().limit(limits=1):
        for item in items:
            try:
                answer.results.append(function(item))
            except Exception as error:
                answer.error = error
            answer.seconds = time.perf_counter() - began
            if answer.error or answer.seconds > _LONGEST_S:
                break
    return answer


def _run_packed(content: bytes) -> bytes:
    try:
        function, items = pickle.loads(content)
    except (MemoryError, OSError) as error:
        return cloudpickle.dumps(Answer(error=error))
    except (Exception, SystemExit) as error:
        refusal = InputError(
            f"a worker cannot load the method or detector ({type(error).__name__}: {error}); "
            "install its module on every worker, or put it on their PYTHONPATH"
        )
        return cloudpickle.dumps(Answer(error=refusal))
    answer = run_batch(function, items)
    if answer.error:
        answer.error = _portable(answer.error)
    return cloudpickle.dumps(answer)


def _portable(error: BaseException) -> BaseException:
    """A copy that survives pickling, with the worker's traceback as a note."""
    try:
        copy: BaseException = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        kind = next((one for one in (OSError, MemoryError) if isinstance(error, one)), RuntimeError)
        copy = kind(f"{type(error).__name__}: {error}")
    copy.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return copy


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
