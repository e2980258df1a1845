"""The player, live: a server on this machine's loopback address that a tracker feeds.

The page asks ten times a second what is new. The tracker only appends to bounded histories, so it
never waits for a browser, and its memory does not grow.
"""

import errno
import os
import re
import socketserver
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable, Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.errors import InputError, code_of
from wislat_sim.files.floor import Floor
from wislat_sim.report import scene
from wislat_sim.report.page import html

ADDRESS = "127.0.0.1"
#: How many of each are kept: ten minutes of rows, and of spectra at twenty a second.
MOST = {"rows": 6000, "spectra": 12_000, "warnings": 100}
#: How long closing waits for open pages to hear of the end. Hidden tabs ask once a second.
_FAREWELL_S = 1.5
#: Long enough for every page in view to ask again.
_ROUND_S = 0.25
#: Any port, as an ssh tunnel may change it. Another name is that of a site which resolves to us.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_NEWS = re.compile(r"/news\?seen=(\d{1,15}),(\d{1,15}),(\d{1,15})")


class LiveView:
    """Serves the live page at `url`, from entering a `with` block until leaving it.

    Args:
        receivers_m: (receivers, 2).
        receiver_radius95_m: (receivers,), or None if the positions are exact.
        names: of the receivers' logs.
        port: 0 takes any free one.
        floor: the plan that all positions are on. None: the AP is at the origin.
    """

    def __init__(
        self,
        receivers_m: ArrayLike,
        receiver_radius95_m: np.ndarray | None,
        names: Sequence[str],
        port: int = 0,
        floor: Floor | None = None,
    ) -> None:
        self._session = uuid.uuid4().hex
        devices = scene.empty_scene(receivers_m, receiver_radius95_m, names, floor)
        packed = scene.packed(devices | {"session": self._session, "most": MOST})
        page = html("live.html", "live.js", title="Live track", scene=packed)
        self._lock = threading.Lock()
        #: The latest records of each kind, and a count of all that there have been.
        self._kept = {kind: deque[list[Any]](maxlen=most) for kind, most in MOST.items()}
        self._counts = dict.fromkeys(MOST, 0)
        self._axes: dict[str, Any] = {}
        self._names = names
        self._lost = deque[list[Any]](maxlen=MOST["warnings"])
        self._row_at_s = time.monotonic()
        self._ended = False
        self._asked_at_s = -np.inf
        self._end_heard = threading.Event()
        self._server = _Server(port, page.encode(), self)
        self.url = f"http://{ADDRESS}:{self._server.server_address[1]}/"

    def __enter__(self) -> Self:
        serve = self._server.serve_forever
        threading.Thread(target=serve, args=(0.1,), name="live view", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.end()
            watched = time.monotonic() - self._asked_at_s < _FAREWELL_S
            if watched and self._end_heard.wait(_FAREWELL_S):
                time.sleep(_ROUND_S)
        finally:
            self._server.shutdown()
            self._server.server_close()

    def add(self, rows: Iterable[tuple[float, float, float, float, str]]) -> None:
        """Show rows (t_s, x_m, y_m, radius95_m, state), with NaN while nobody is found."""
        with self._lock:
            self._add("rows", [scene.row(*row) for row in rows])
            self._row_at_s = time.monotonic()

    def add_spectra(self, t_s: ArrayLike, frequency_hz: ArrayLike, power: ArrayLike) -> None:
        """Show spectra.

        Args:
            t_s: (instants,), later than those shown so far.
            frequency_hz: (frequencies,), evenly spaced and increasing.
            power: (instants, receivers, frequencies) relative to the noise; NaN if unknown.
        """
        if not np.size(t_s):
            return
        records = scene.spectra(np.asarray(t_s), np.asarray(power))
        with self._lock:
            self._add("spectra", records)
            self._axes = {"band_hz": scene.band_hz(np.asarray(frequency_hz))}
            if len(recent := self._latest("spectra", 9)) > 1:
                steps_s = np.diff([record[0] for record in recent])
                self._axes["spectrum_step_s"] = float(np.median(steps_s))

    def warn(self, text: str) -> None:
        """Show a warning at the time of the latest row, and on the map a receiver's loss."""
        with self._lock:
            rows = self._kept["rows"]
            now_s = rows[-1][0] if rows else None
            self._add("warnings", [[now_s, str(text)]])
            about = [m for m, name in enumerate(self._names) if text.startswith(f"{name}: ")]
            if about and code_of(text) == "receiver-lost":
                self._lost.append([about[0], now_s or 0, None])
            for span in self._lost:
                if code_of(text) == "receiver-back" and span[0] in about and span[2] is None:
                    span[2] = now_s

    def end(self) -> None:
        """Tell the page that tracking has ended, but go on serving it until the block ends."""
        with self._lock:
            self._ended = True

    def _news(self, seen: Sequence[int]) -> dict[str, Any]:
        """What a page lacks that has seen this many rows, spectra and warnings."""
        with self._lock:
            self._asked_at_s = time.monotonic()
            if self._ended:
                self._end_heard.set()
            lacking = {kind: self._counts[kind] - count for kind, count in zip(MOST, seen)}
            return {
                **{kind: self._latest(kind, count) for kind, count in lacking.items()},
                "seen": list(self._counts.values()),
                "axes": self._axes,
                "lost": list(self._lost),
                "quiet_s": time.monotonic() - self._row_at_s,
                "session": self._session,
                "ended": self._ended,
            }

    def _add(self, kind: str, records: Sequence[list[Any]]) -> None:
        self._kept[kind].extend(records)
        self._counts[kind] += len(records)

    def _latest(self, kind: str, count: int) -> list[list[Any]]:
        return list(islice(reversed(self._kept[kind]), max(count, 0)))[::-1]


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # On Windows, reuse would let two servers share a port.
    allow_reuse_address = os.name != "nt"

    def __init__(self, port: int, page: bytes, view: LiveView) -> None:
        self.page = page
        self.view = view
        if not 0 <= port <= 65535:
            raise InputError(f"port {port}: must be from 1 to 65535, or 0 for any free one")
        try:
            super().__init__((ADDRESS, port), _Handler)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error})"
            raise InputError(
                f"port {port} of {ADDRESS} {cause}; choose another, or 0 for any free one"
            ) from None

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may hang up at any time."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    #: Seconds after which a silent or stalled browser loses its thread.
    timeout = 10

    def do_GET(self) -> None:
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open this page at {ADDRESS}")
        elif self.path.partition("?")[0] == "/":
            self._send(self.server.page, "text/html; charset=utf-8")
        elif asked := _NEWS.fullmatch(self.path):
            news = self.server.view._news([int(count) for count in asked.groups()])
            self._send(scene.to_json(news), "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, content_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Standard error is for the tracker's warnings."""
