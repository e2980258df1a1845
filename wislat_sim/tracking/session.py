"""One run of the tracker over merged logs, with its carrier and its warnings."""

import threading
from collections.abc import Callable, Iterable, Iterator

from wislat_sim.core.constants import DEFAULT_CARRIER_GHZ
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.notices import Notice
from wislat_sim.detectors.learned.measure import with_subcarriers
from wislat_sim.detectors.learned.network import Network
from wislat_sim.detectors.live.detector import add_link
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import Carrier, walk_carrier
from wislat_sim.radios.wire import Listener, name_of
from wislat_sim.runs.progress import logger, warn
from wislat_sim.tracking.merge import HopPackets, Merge
from wislat_sim.tracking.monitor import Monitor
from wislat_sim.tracking.site import SurveyedSite
from wislat_sim.tracking.tracker import KEPT_WARNINGS, Engine, Step

#: A tracker that keeps up with its logs is less than this far behind them.
_TOLD_BEHIND_S = 3.0


class Session:
    """Hands each hop's packets to the detector, the solver and the checks.

    Attributes:
        carrier: settled when the first packets have come.
        packets: how many of each log have been used.

    Args:
        stated: the user's carrier.
        tell: is given each warning, beside the logger.
    """

    def __init__(
        self,
        merge: Merge,
        site: SurveyedSite,
        stated: Carrier | None,
        network: Network,
        tuning: Tuning,
        tell: Callable[[str], None] | None,
    ) -> None:
        self.carrier = Carrier(DEFAULT_CARRIER_GHZ * 1e9, "default")
        self.packets = [0] * len(merge.feeds)
        self._names = [feed.name for feed in merge.feeds]
        self._monitor = Monitor(self._names, tuning.detector)
        self._merge = merge
        self._site = site
        self._stated = stated or site.carrier
        self._network = network
        self._tuning = tuning
        self._tell = tell
        self._engine: Engine | None = None
        self._warnings: list[str] = []
        self._say(site.warnings)

    def steps(self, stop: threading.Event, listener: Listener) -> Iterator[Step]:
        """Hop after hop, until the logs have ended or `stop` is set."""
        heard = set(self._names)
        for due in self._merge.hops(stop):
            for name in set(map(name_of, listener.receivers)) - heard:
                heard.add(name)
                text = "began to send after the tracking had begun, so it is not used"
                self._say([Notice("receiver-ignored", text).about(name)])
            self._say(self._merge.notices)
            self._merge.notices.clear()
            if due is not None:
                yield from self._hop(due)
        if stop.is_set() and self._merge.behind_s > _TOLD_BEHIND_S:
            text = f"stopped at least {self._merge.behind_s:.0f} s before the end of the logs"
            self._say([Notice("records-left-out", f"{text}; that part is not tracked")])
        if self._engine is not None and not stop.is_set():
            yield from self._steps(self._engine.detector.last_pieces())

    def finish(self) -> list[str]:
        """Say the last warnings, and return all of them, up to a limit."""
        self._say(self._engine.solver.finish() if self._engine else ())
        self._say(self._monitor.finish(self.carrier))
        for feed in self._merge.feeds:
            self._say(feed.cleaner.notices)
        return self._warnings

    def _hop(self, hop: HopPackets) -> Iterator[Step]:
        engine = self._engine = self._engine or self._begin()
        reversals = list(self._monitor.reversals)
        for receiver, pieces in enumerate(hop.packets):
            for piece in pieces:
                self.packets[receiver] += len(piece.time_s)
                add_link(engine.detector, receiver, reversals[receiver].undo(piece))
        yield from self._steps(engine.detector.pieces(hop.until_s))
        self._say(self._monitor.add_packets(hop, self.carrier))
        if reversals != self._monitor.reversals:  # what was measured so far misled the solver
            engine.solver = self._new_engine().solver
            for receiver in range(len(reversals)):
                engine.detector.restart(receiver)

    def _begin(self) -> Engine:
        links = self._merge.openings
        logs = [feed.cleaner.records for feed in self._merge.feeds]
        from_cards = any(log is not None and log.from_card for log in logs)
        self.carrier, notices = walk_carrier(links, self._stated, from_cards)
        logger.info("%s", self.carrier)
        self._say(notices)
        engine = self._new_engine()
        for link in links:
            self._say(with_subcarriers(link)[1])
            engine.detector.expect(self._names.index(link.name), float(link.time_s[0]))
        return engine

    def _new_engine(self) -> Engine:
        return Engine(self._site.survey, self._names, self.carrier.hz, self._network, self._tuning)

    def _steps(self, pieces: Iterable[Doppler]) -> Iterator[Step]:
        assert self._engine is not None
        for step in self._engine.steps(pieces):
            self._monitor.add_doppler(step.measured)
            self._say(step.warnings)
            yield step

    def _say(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            warn(warning)
            if self._tell is not None:
                self._tell(warning)
            if len(self._warnings) < KEPT_WARNINGS:
                self._warnings.append(warning)
