"""One run of the tracker over merged logs, with its carrier and its warnings."""

import threading
from collections.abc import Callable, Iterable, Iterator

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import Notice
from wislat_sim.detectors.learned.measure import with_subcarriers
from wislat_sim.detectors.learned.network import Network
from wislat_sim.detectors.live.detector import add_link
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import walk_carrier
from wislat_sim.radios.wire import Listener
from wislat_sim.runs.progress import logger
from wislat_sim.tracking.merge import HopPackets, Merge
from wislat_sim.tracking.monitor import Monitor
from wislat_sim.tracking.site import SurveyedSite
from wislat_sim.tracking.tracker import Engine, Step


class Session(Engine):
    """Hands each hop's packets to the detector, the solver and the checks.

    Attributes:
        carrier: the user's or the site's, until the first packets have settled it.
        packets: how many of each log have been used.
    """

    def __init__(
        self,
        merge: Merge,
        site: SurveyedSite,
        network: Network,
        tuning: Tuning,
        tell: Callable[[str], None] | None,
    ) -> None:
        super().__init__(site, [feed.name for feed in merge.feeds], network, tuning, tell)
        self.carrier = site.carrier
        self.packets = [0] * len(merge.feeds)
        self._monitor = Monitor(self.names, tuning.detector)
        self._merge = merge

    def steps(self, stop: threading.Event, listener: Listener) -> Iterator[Step]:
        """Hop after hop, until the logs have ended or `stop` is set."""
        heard = set(self.names)
        begun = False
        for due in self._merge.hops(stop):
            for name in set(map(str, listener.receivers)) - heard:
                heard.add(name)
                text = "began to send after the tracking had begun, so it is not used"
                self.say([Notice("receiver-ignored", text).about(name)])
            self.say(self._merge.take_notices())
            if due is not None:
                if not begun:
                    self._settle_carrier()
                begun = True
                yield from self._hop(due)
        if begun and not stop.is_set():
            yield from self.solve(self.detector.last_pieces())

    def solve(self, pieces: Iterable[Doppler]) -> Iterator[Step]:
        for step in super().solve(pieces):
            self._monitor.doppler.append(step.measured)
            yield step

    def finish(self) -> list[str]:
        """Say the last warnings, and return all of them, up to a limit."""
        self.say([*self._merge.take_notices(), *self.solver.finish(), *self._monitor.finish()])
        return self.warnings

    def _hop(self, hop: HopPackets) -> Iterator[Step]:
        reversals = list(self._monitor.reversals)
        for receiver, pieces in enumerate(hop.packets):
            for piece in pieces:
                self.packets[receiver] += len(piece.time_s)
                add_link(self.detector, receiver, reversals[receiver].undo(piece))
        yield from self.solve(self.detector.pieces(hop.until_s))
        self.say(self._monitor.add_packets(hop))
        if reversals != self._monitor.reversals:  # what was measured so far misled the solver
            self.solver = self._new_solver()
            for receiver in range(len(reversals)):
                self.detector.restart(receiver)

    def _settle_carrier(self) -> None:
        links = self._merge.openings
        logs = [feed.cleaner.records for feed in self._merge.feeds]
        from_cards = any(log is not None and log.from_card for log in logs)
        self.carrier, notices = walk_carrier(links, self.carrier, from_cards)
        logger.info("%s", self.carrier)
        self.say(notices)
        self.begin(self.carrier.hz)
        for link in links:
            self.say(with_subcarriers(link)[1])
            self.detector.expect(self.names.index(link.name), float(link.time_s[0]))
