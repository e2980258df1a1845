"""The checks that `solve` makes of a whole walk, made on a tracker's latest seconds."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from wislat_sim.core.capture import concatenate_links
from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError, Notice, code_of
from wislat_sim.detectors.live.detector import HOP_S, joined
from wislat_sim.detectors.reversal import Reversal
from wislat_sim.detectors.screening import folding_warnings, screen
from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.detectors.spectrum import STEP_S
from wislat_sim.preprocess import health
from wislat_sim.preprocess.segments import SegmentedLink, split_link
from wislat_sim.preprocess.wavelength import wavelength_warnings
from wislat_sim.tracking.merge import HopPackets

#: The checks come after 7 s and 21 s, and from then on once in a window, which is 30 s.
_FIRST_HOPS = (round(7 / HOP_S), round(21 / HOP_S))
_WINDOW_HOPS = round(30 / HOP_S)
#: After a window with this much walking, whether I and Q are swapped is settled.
_SETTLING_S = 12.0
#: Less of a log than this is not judged.
_SHORTEST_S = 2.0


class Monitor:
    """Warns once of each kind of fault in each log.

    Attributes:
        reversals: how each receiver's CSI is reversed, as far as the walk has shown it.
        doppler: what the detector measured in the latest hops, for the caller to add to.
    """

    def __init__(self, names: Sequence[str], settings: DetectorSettings) -> None:
        self.reversals = [Reversal.NONE] * len(names)
        self._names = names
        self._settings = settings
        self._hops: deque[HopPackets] = deque(maxlen=_WINDOW_HOPS)
        self.doppler: deque[Doppler] = deque(maxlen=_WINDOW_HOPS)
        self._count = 0
        self._checked = 0
        self._settled = False
        self._ends_s = np.full(len(names), -math.inf)
        self._told: set[tuple[str, str]] = set()

    def add_packets(self, hop: HopPackets) -> list[Notice]:
        """Take in a hop's packets as they were logged. Returns new warnings if a check is due."""
        self._hops.append(hop)
        self._count += 1
        for receiver, pieces in enumerate(hop.packets):
            if pieces:
                self._ends_s[receiver] = pieces[-1].time_s[-1]
        due = self._count in _FIRST_HOPS or self._count - self._checked == _WINDOW_HOPS
        return self._check(self._count > _FIRST_HOPS[0]) if due else []

    def finish(self) -> list[Notice]:
        """The warnings about the last seconds, and about logs that ended early."""
        last = self._check(True) if self._count > self._checked else []
        return last + (health.early_ends(self._names, self._ends_s) if self._count else [])

    def _check(self, judge_carrier: bool) -> list[Notice]:
        """New warnings. A walk's first steps overstate its delays, and cannot show the carrier."""
        self._checked = self._count
        end_s = self._hops[-1].until_s
        hops = [hop for hop in self._hops if hop.until_s > end_s - (_WINDOW_HOPS - 0.5) * HOP_S]
        start_s = hops[0].until_s - HOP_S
        warnings: list[str] = []
        usable: dict[int, SegmentedLink] = {}
        for receiver in range(len(self._names)):
            pieces = [piece for hop in hops for piece in hop.packets[receiver]]
            if not pieces or pieces[-1].time_s[-1] - pieces[0].time_s[0] < _SHORTEST_S:
                continue
            segmented = split_link(concatenate_links(pieces))
            try:
                health.check_link(segmented)
                usable[receiver] = segmented
            except InputError as error:
                warnings += [*health.link_warnings(segmented), Notice("doppler-thin", str(error))]
        if usable:
            warnings += self._screen(usable, np.arange(start_s, end_s, STEP_S))
        if usable and self.doppler:
            doppler = joined(self.doppler)
            for receiver, one in usable.items():
                rate_hz = one.segments[0].pairs.rate_hz
                folding = folding_warnings(doppler.hz[:, receiver], rate_hz, doppler.step_s)
                warnings += [notice.about(one.link.name) for notice in folding]
            if judge_carrier and not any(one.link.carrier_hz for one in usable.values()):
                warnings += wavelength_warnings(doppler)
        place = f" (checking {max(start_s, 0):.0f} to {end_s:.0f} s)"
        return [Notice(code_of(one), one + place) for one in warnings if self._is_new(one)]

    def _screen(self, usable: dict[int, SegmentedLink], instants_s: Array) -> list[str]:
        timed = [(one, one.link.time_s) for one in usable.values()]
        seen = screen(timed, instants_s, self._settings)
        if self._settled:
            return [warning for warning in seen.warnings if code_of(warning) != "iq-swapped"]
        walked_s = np.sum(seen.moving & seen.covered.any(axis=1)) * STEP_S
        self._settled = bool(walked_s > _SETTLING_S)
        for receiver, reversal in zip(usable, seen.reversals):
            if self._settled or reversal is not Reversal.NONE:
                if reversal is not self.reversals[receiver]:
                    self.doppler.clear()
                self.reversals[receiver] = reversal
        return seen.warnings

    def _is_new(self, warning: str) -> bool:
        log = next((name for name in self._names if warning.startswith(f"{name}: ")), "")
        new = (code_of(warning), log) not in self._told
        self._told.add((code_of(warning), log))
        return new
