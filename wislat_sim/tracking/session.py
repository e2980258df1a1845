"""One run of the tracker over merged logs, with its carrier and its warnings."""

import threading
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import DEFAULT_CARRIER_GHZ
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.notices import Notice
from wislat_sim.detectors.learned.network import Network
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import Carrier, walk_carrier
from wislat_sim.runs.progress import logger, warn
from wislat_sim.tracking.merge import Merge
from wislat_sim.tracking.site import Site
from wislat_sim.tracking.tracker import KEPT_WARNINGS, Engine, Step

#: Less than this share of a log is left out without a word, as every log has a few bad records.
_TOLD_SHARE = 0.01
#: A tracker that keeps up with its logs is less than this far behind them.
_TOLD_BEHIND_S = 3.0


class Session:
    """`carrier` is settled when the first packets have come.

    Args:
        stated: the user's carrier.
        tell: is given each warning, beside the logger.
    """

    def __init__(
        self,
        merge: Merge,
        site: Site,
        stated: Carrier | None,
        network: Network,
        tuning: Tuning,
        tell: Callable[[str], None] | None,
    ) -> None:
        self.carrier = Carrier(DEFAULT_CARRIER_GHZ * 1e9, "default")
        self._merge = merge
        self._site = site
        self._stated = stated or site.carrier
        self._network = network
        self._tuning = tuning
        self._tell = tell
        self._engine: Engine | None = None
        self._warnings: list[str] = []
        self._say(site.warnings)

    def steps(self, stop: threading.Event) -> Iterator[Step]:
        """Hop after hop, until the logs have ended or `stop` is set."""
        for due in self._merge.slices(stop):
            self._say(self._merge.notices)
            self._merge.notices.clear()
            if due is None:
                continue
            self._engine = self._engine or self._begin()
            for receiver, pieces in enumerate(due.packets):
                for packets in pieces:
                    csi = np.ascontiguousarray(packets.iq, np.float32).view(np.complex64)[..., 0]
                    self._engine.detector.add(receiver, packets.time_s, csi, packets.subcarrier_hz)
            yield from self._steps(self._engine.detector.pieces(due.until_s))
        if stop.is_set() and self._merge.behind_s > _TOLD_BEHIND_S:
            text = f"stopped at least {self._merge.behind_s:.0f} s before the end of the logs"
            self._say([Notice("records-left-out", f"{text}; that part is not tracked")])
        if self._engine is not None and not stop.is_set():
            yield from self._steps(self._engine.detector.last_pieces())

    def finish(self) -> list[str]:
        """Say the last warnings, and return all of them, up to a limit."""
        self._say(self._engine.solver.finish() if self._engine else ())
        for feed in self._merge.feeds:
            self._say(feed.filter.notices)
            for what, count in feed.filter.left_out.items():
                if count > _TOLD_SHARE * feed.filter.records:
                    text = f"of {feed.filter.records} records, left out {count} {what}"
                    self._say([Notice("records-left-out", text).about(feed.name)])
        return self._warnings

    def _begin(self) -> Engine:
        nothing = np.empty(0)
        links = [
            Link(feed.name, nothing, nothing, None, (), mode.subcarrier_hz, mode.carrier_hz)
            for feed in self._merge.feeds
            if (mode := feed.filter.mode) is not None
        ]
        self.carrier, notices = walk_carrier(links, self._stated, from_cards=False)
        logger.info("%s", self.carrier)
        self._say(notices)
        names = [feed.name for feed in self._merge.feeds]
        return Engine(self._site.survey, names, self.carrier.hz, self._network, self._tuning)

    def _steps(self, pieces: Iterable[Doppler]) -> Iterator[Step]:
        assert self._engine is not None
        for step in self._engine.steps(pieces):
            self._say(step.warnings)
            yield step

    def _say(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            warn(warning)
            if self._tell is not None:
                self._tell(warning)
            if len(self._warnings) < KEPT_WARNINGS:
                self._warnings.append(warning)
