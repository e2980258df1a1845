"""The command line: argument parsing and printing, and nothing else."""

import logging
import os
import sys
from typing import NoReturn

from wislat_sim.cli.app import app
from wislat_sim.core.errors import InputError, WorkerLostError
from wislat_sim.core.garbage import collect_seldom

_RESUMABLE = {"sweep", "evaluate", "train"}


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        lead = f"warning: [{getattr(record, 'code', 'other')}] " if is_warning else ""
        # Looked up each time, because a progress bar replaces the stream while it is shown.
        print(f"{lead}{record.getMessage()}", file=sys.stderr)


def main() -> None:
    """Exit with 0 on success, 2 on bad input, 1 if the machine fails, and 130 on Ctrl-C."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        # Trials run in processes; threads within them only compete.
        os.environ.setdefault(name, "1")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    collect_seldom()
    resumable = _RESUMABLE.intersection(sys.argv[1:2]) or {"hdf5", "--format=hdf5"} & set(sys.argv)
    resume = " What is done is kept; run the same command again to go on." if resumable else ""
    logger = logging.getLogger("wislat_sim")
    logger.handlers = [_Messages()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    try:
        app(prog_name="wislat-sim")
    except InputError as error:
        _stop(f"error: {error}", 2)
    except WorkerLostError as error:
        _stop(f"error: {error}{resume}", 1)
    except MemoryError:
        _stop(f"error: out of memory.{resume}", 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _stop(f"error: {place}{error.strerror or error}.{resume}", 1)
    except SystemExit as stop:
        if stop.code == 130:
            _stop(f"Interrupted.{resume}", 130)
        raise


def _stop(message: str, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
