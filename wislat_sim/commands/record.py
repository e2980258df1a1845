"""`record`: save what live sources send, as logs and a dataset file."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from wislat_sim.core.errors import InputError, Notice
from wislat_sim.files.folder import Folder, output_folder
from wislat_sim.files.logs import Paths
from wislat_sim.preprocess.health import packet_statistics
from wislat_sim.radios.source import STANDARD_INPUT, read_blocks
from wislat_sim.radios.stream import stream_records
from wislat_sim.radios.wire import ArrivalStamper, Listener, Wire, is_udp, is_wire
from wislat_sim.runs.progress import logger, warn
from wislat_sim.tracking.sources import find_sources, stop_on_signal

_SHOWN_S = 2.0
#: The rate and the loss are those of so many latest packets.
_COUNTED_PACKETS = 500
_SUFFIXES = {"ESP32": ".csv", "Nexmon": ".pcap", "PicoScenes": ".csi"}


def record(
    sources: Paths, *, out: str | Path, seconds: float | None = None, baud: int | None = None
) -> Path:
    """Save one walk, and return the path of its dataset file. Ctrl-C ends the recording.

    Args:
        sources: serial devices, udp://HOST:PORT, pipes or files, in the order of the receivers.
            The boards that send to one UDP port are in the order of their addresses.
        out: a folder that holds no recording yet. The logs are named rx1, rx2 and so on.
        seconds: how long to record. None: until Ctrl-C, or until all sources have ended.
        baud: of the serial devices. None: 921,600.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds {seconds}: must be a positive number")
    names = find_sources(sources)
    for name in names:
        if name != STANDARD_INPUT and not is_wire(name) and not Path(name).exists():
            raise InputError(f"{name}: no such file or device")
    logs: dict[str | Wire, _GrowingLog] = {}
    with output_folder(out, "recording") as folder, stop_on_signal() as stop:
        if any(folder.path.glob("rx*")) or any(folder.path.glob("unfinished-*")):
            raise InputError(f"{out}: holds a recording already; choose another --out")
        folder.claim(["dataset.yaml"])
        with closing(Listener(names, baud)) as listener:
            logger.info("Recording; Ctrl-C ends it.")
            shown_s = time.monotonic()
            end_s = shown_s + (seconds or math.inf)
            while not stop.wait(0.05) and time.monotonic() < end_s:
                for source in listener.receivers:
                    if source not in logs:
                        path = folder.path / f"unfinished-{len(logs) + 1}.log"
                        logs[source] = _GrowingLog(source, path)
                if not any([*map(is_udp, names), *(log.is_alive() for log in logs.values())]):
                    break
                if time.monotonic() > shown_s + _SHOWN_S:
                    shown_s = time.monotonic()
                    states = [logs[one].state() for one in listener.receivers if one in logs]
                    logger.info("%s", " | ".join(states) or "No board has been heard yet.")
        _finish(folder, [logs[one] for one in listener.receivers if one in logs], names)
    return Path(out) / "dataset.yaml"


class _GrowingLog(threading.Thread):
    """Copies one receiver's bytes to a file, and counts its packets."""

    def __init__(self, source: str | Wire, path: Path) -> None:
        super().__init__(name=str(source), daemon=True)
        self.path = path
        self.format = ""
        self.packets = 0
        self.failure: Exception | None = None
        self.source = source
        self._clock_us = np.empty(0, np.int64)
        self._shown = 0
        self.file = path.open("xb", 0)
        self.start()

    def run(self) -> None:
        try:
            for records in stream_records(self.name, self._saved()):
                self.format = records.format
                self.packets += len(records)
                self._clock_us = np.r_[self._clock_us, records.clock_us][-_COUNTED_PACKETS:]
        except (InputError, OSError, ValueError) as error:
            self.failure = error

    def state(self) -> str:
        """The latest rate and loss, or that nothing has come since the last call."""
        before, self._shown = self._shown, self.packets
        return f"{self.name}: {self.pace() if self.packets > before else 'silent'}"

    def pace(self) -> str:
        interval_s = np.diff(self._clock_us) / 1e6
        time_s = np.cumsum(interval_s[(interval_s > 0) & (interval_s < 60)])
        if len(time_s) < 3:
            return "hardly any packets"
        loss = packet_statistics(time_s)["loss_percent"]
        return f"{len(time_s) / time_s[-1]:.0f} packets/s, {loss:.0f}% lost"

    def _saved(self) -> Iterator[bytes]:
        if isinstance(self.source, Wire):
            blocks = self.source.blocks()
        elif Path(self.source).is_file():
            blocks = read_blocks(self.source)
        else:
            blocks = map(ArrivalStamper(), read_blocks(self.source))
        for block in blocks:
            self.file.write(block)
            yield block


def _finish(folder: Folder, logs: list[_GrowingLog], names: list[str]) -> None:
    """Name the logs in the order of the receivers, and list those that hold packets."""
    files = []
    for number, log in enumerate(logs, 1):
        log.join(1.0 if isinstance(log.source, str) else None)  # a pipe may stay silent
        log.file.close()
        if log.packets:
            files.append(f"rx{number}{_SUFFIXES.get(log.format, '.dat')}")
            log.path.rename(folder.path / files[-1])
            logger.info("%s: %d packets from %s; %s", files[-1], log.packets, log.name, log.pace())
        elif not log.path.stat().st_size:
            log.path.unlink()
            warn(Notice("receiver-lost", "sent nothing, and is left out").about(log.name))
        else:
            text = f"sent no CSI (is --baud right?), and is left out; see {log.path}"
            warn(Notice("receiver-lost", text).about(log.name))
    if files:
        site = {"name": "site", "walks": [{"name": "walk", "logs": files}]}
        folder.write_yaml("dataset.yaml", {"sites": [site]})
    for log in logs:
        if isinstance(log.failure, OSError):
            raise log.failure
    if not files:
        raise InputError(f"{', '.join(names)}: no packet of CSI came")
