"""Warnings, and progress: a bar in a terminal, or an occasional line in a log file."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from wislat_sim.core.errors import code_of

logger = logging.getLogger("wislat_sim")


def warn(warning: str) -> None:
    """Log a warning, with its code as the record's `code`."""
    logger.warning("%s", warning, extra={"code": code_of(warning)})


def counted(count: int, noun: str) -> str:
    """As "1 trial" or "2 trials"."""
    return f"{count:,} {noun}{'s' * (int(count) != 1)}"


@contextmanager
def progress(what: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each item is done.

    It is silent unless our logger shows information.
    """
    console = Console(stderr=True)
    if console.is_terminal and logger.isEnabledFor(logging.INFO):
        with Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=console, transient=True
        ) as bar:
            task = bar.add_task(what, total=total)
            yield lambda: bar.advance(task)
        return
    done = 0
    said = time.monotonic()

    def advance() -> None:
        nonlocal done, said
        done += 1
        if time.monotonic() > said + 20:
            said = time.monotonic()
            logger.info("%s: %d of %d", what, done, total)

    yield advance
