"""One call made in a forked copy of this process, so that a command uses a second core.

A fork starts at once, with all that has been imported. It is safe only in a process that we know,
so the command line allows it and the Python API does not. Wherever there is no fork, or the fork
fails, the call is made in this process: the result is the same, and so is any error.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, Generic, NoReturn, Self, TypeVar

Result = TypeVar("Result")

_allowed = False


def allow_forks() -> None:
    """For a program that owns its process."""
    global _allowed
    _allowed = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class Aside(Generic[Result]):
    """A call of a function without side effects. Its fork runs `prepare` while it waits."""

    def __init__(
        self, function: Callable[..., Result], prepare: Callable[[], object] = lambda: None
    ) -> None:
        self._function = function
        self._prepare = prepare
        self._arguments: tuple[Any, ...] = ()
        self._fork: tuple[int, Connection] | None = None

    def __enter__(self) -> Self:
        if _allowed and threading.active_count() == 1:
            with suppress(OSError):
                ours, theirs = Pipe()
                pid = os.fork()
                if pid == 0:
                    ours.close()  # so that it sees this process end
                    self._serve(theirs)
                theirs.close()
                self._fork = pid, ours
        return self

    def __exit__(self, *_: object) -> None:
        if self._fork:
            pid, line = self._fork
            self._fork = None
            line.close()
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)

    def start(self, *arguments: Any) -> None:
        """Hand over the function's arguments."""
        self._arguments = arguments
        if self._fork:
            try:
                self._fork[1].send(arguments)
            except Exception:  # it has died, or a plug-in's value does not pickle
                self.__exit__()

    def result(self) -> Result:
        """Wait for the call."""
        if self._fork:
            with suppress(EOFError, OSError):
                return self._fork[1].recv()
        return self._function(*self._arguments)

    def _serve(self, line: Connection) -> NoReturn:
        try:
            self._prepare()
            line.send(self._function(*line.recv()))
        finally:
            os._exit(0)
