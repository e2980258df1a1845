"""`simulate --real-time`: logs that grow at the pace of the walk, and go to a wire if asked."""

import os
import select
import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from wislat_sim.commands.simulated_logs import SimulatedLog
from wislat_sim.core.errors import InputError
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.wire import is_udp, udp_socket
from wislat_sim.runs.progress import logger

#: Records are appended this often, which is twice for each row that `track` prints.
TICK_S = 0.05
#: A wire is served this often, since Nexmon's packets are timed by their arrival.
_WIRE_TICK_S = 0.001
#: A reader empties a terminal as it opens it, and has done so after this long.
_OPENING_S = 0.3

#: Sends some successive records of the log with this number.
_Send = Callable[[int, slice], None]


def check_target(to: str | None) -> None:
    """Refuse what `play` cannot send to."""
    if to is not None and is_udp(to):
        udp_socket(to)[0].close()
    elif to is not None and not (to == "pty" and hasattr(os, "openpty")):
        raise InputError(f"--to {to}: expected udp://HOST:PORT, or pty, which Windows lacks")


def play(paths: Sequence[Path], logs: Sequence[SimulatedLog], to: str | None) -> None:
    """Append each record once its time has come. Even Ctrl-C leaves whole records."""
    first_s = min(log.sent_s[0] for log in logs)
    last_s = max(log.sent_s[-1] for log in logs)
    names = " ".join(shlex.quote(str(path)) for path in paths)
    written = [0] * len(logs)
    now_s = first_s
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("ab")) for path in paths]
        send = to and (_to_terminals(logs, stack) if to == "pty" else _to_port(to, logs, stack))
        logger.info("Writing %.0f s of walking in real time to: %s", last_s - first_s, names)
        began_s = time.monotonic()
        try:
            while written != [len(log.sent_s) for log in logs]:
                time.sleep(_WIRE_TICK_S if send else TICK_S)
                # By the clock, not by counting ticks, so that a busy machine catches up.
                now_s = first_s + time.monotonic() - began_s
                for m, (file, log) in enumerate(zip(files, logs)):
                    due = slice(written[m], int(np.searchsorted(log.sent_s, now_s, side="right")))
                    if due.start < due.stop:
                        if send:
                            send(m, due)
                        file.write(log.encode(due))
                        file.flush()
                    written[m] = due.stop
        except KeyboardInterrupt:
            logger.info("Stopped after %.1f s; the logs hold the walk so far.", now_s - first_s)
            raise


def _to_port(to: str, logs: Sequence[SimulatedLog], stack: ExitStack) -> _Send:
    """Each receiver sends from a port of its own, and the ports rise in the receivers' order."""
    ports = []
    for _ in logs:
        port, address = udp_socket(to)
        stack.enter_context(port).connect(address)
        ports.append(port)
    ports.sort(key=lambda port: port.getsockname()[1])

    def send(m: int, rows: slice) -> None:
        for row in range(rows.start, rows.stop):
            record = logs[m].encode(slice(row, row + 1))
            for datagram in pcap.payloads(record) if logs[m].suffix == ".pcap" else [record]:
                with suppress(ConnectionError):  # nobody listens yet
                    ports[m].send(datagram)

    return send


def _to_terminals(logs: Sequence[SimulatedLog], stack: ExitStack) -> _Send:
    """A pseudo-terminal for each receiver. It returns when a reader has opened all of them."""
    import tty

    masters = []
    names = []
    unopened = select.poll()
    for _ in logs:
        master, slave = os.openpty()
        stack.callback(os.close, master)
        os.set_blocking(master, False)
        tty.setraw(slave)
        masters.append(master)
        names.append(os.ttyname(slave))
        os.close(slave)
        unopened.register(master, select.POLLHUP)
    logger.info("Waiting for a reader of: %s", " ".join(names))
    while unopened.poll(0):
        time.sleep(TICK_S)
    time.sleep(_OPENING_S)
    stack.callback(time.sleep, _OPENING_S)  # closing would discard what is not yet read

    def send(m: int, rows: slice) -> None:
        data = (b"" if rows.start else logs[m].header) + logs[m].encode(rows)
        with suppress(OSError):  # as on a serial line, what nobody reads is lost
            while data and select.select([], [masters[m]], [], TICK_S)[1]:
                data = data[os.write(masters[m], data) :]

    return send
