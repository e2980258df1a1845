"""What `track` and `record` share: the sources that a user names, and the end of listening."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wislat_sim.core.errors import InputError
from wislat_sim.files.logs import Paths, find_logs
from wislat_sim.radios.wire import is_wire


def find_sources(sources: Paths) -> list[str]:
    """Serial devices and UDP ports as they are named, and the rest as `find_logs` gives them."""
    given = map(str, [sources] if isinstance(sources, str | os.PathLike) else sources)
    names = [name for one in given for name in ([one] if is_wire(one) else find_logs(one))]
    for name in names:
        if sum(Path(other).absolute() == Path(name).absolute() for other in names) > 1:
            raise InputError(f"{name}: is given twice; each receiver needs its own log")
    return names


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Ctrl-C and a request to terminate only set an event, so that the folder is written whole."""
    stop = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = [signal.signal(number, lambda *_: stop.set()) for number in signals]
    try:
        yield stop
    finally:
        for number, handler in zip(signals, before):
            signal.signal(number, handler)
