"""The learned detector on the newest packets of one link.

Each hop takes a window that ends now. Its frames, 0.1 s apart, are used thus:

    frame    0 ......... 6   7   8   9   10   11   12   13   14   15 = now
             only filters    └───── the network sees ─────┘   only filters
                                         └─ answers ─┘
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.detectors.learned.features import (
    FRAME_CELLS,
    FRAME_S,
    corrected_packets,
    extract_features,
    power_over_noise,
)
from wislat_sim.detectors.learned.measure import LinkMeasurements, completed
from wislat_sim.detectors.learned.network import Memory, Network
from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.detectors.spectrum import COVERAGE
from wislat_sim.preprocess.echo import Beamformer
from wislat_sim.preprocess.segments import split_link

HOP_FRAMES = 3
WINDOW_FRAMES = 15
SEEN = slice(7, 14)
#: The answers' places among the frames that the network sees.
ANSWERED = slice(3, 3 + HOP_FRAMES)
#: The first answer's frame lies this many before the window's end.
LAG_FRAMES = WINDOW_FRAMES - SEEN.start - ANSWERED.start

_WINDOW_S = WINDOW_FRAMES * FRAME_S
_FEWEST_PACKETS = 16
#: The template's sample gets this many packets from each hop.
_SAMPLED_PACKETS = 8
#: The first template is made of this much.
_WARM_UP_S = 0.6
#: Later ones are the mean of this much...
_TEMPLATE_S = 20.0
#: ...and are made anew so often.
_RENEWAL_S = 5.0


class Hop(NamedTuple):
    """Some packets of one link.

    Attributes:
        time_s, rss_dbm: (packets,); the strength is NaN if it is not known.
        csi: (packets, antennas, subcarriers) complex64.
    """

    time_s: Array
    csi: Array
    rss_dbm: Array

    @classmethod
    def joined(cls, hops: Sequence["Hop"]) -> "Hop":
        return cls(*(np.concatenate(each) for each in zip(*hops)))

    def select(self, packets: Array | slice) -> "Hop":
        return Hop(*(part[packets] for part in self))


class Frames(NamedTuple):
    """The frames that the network saw, and their power over the noise (frames, rates)."""

    found: LinkMeasurements
    power: Array


class LiveLink:
    """One receiver's packets in one mode, from its start or its return after a gap.

    Args:
        subcarrier_hz: (subcarriers,).
    """

    def __init__(
        self, subcarrier_hz: Array, carrier_hz: float, network: Network, settings: DetectorSettings
    ) -> None:
        self.subcarrier_hz = subcarrier_hz
        self.rate_hz = 0.0
        self._carrier_hz = carrier_hz
        self._network = network
        self._settings = settings
        self._memory = Memory(HOP_FRAMES)
        self._hops: list[Hop] = []
        self._beams: list[tuple[Array, Array, Array]] = []  # times, values and weights
        self._sample: list[Array] = []
        self._former: Beamformer | None = None
        self._antennas = np.arange(0)
        self._faulty_until_s = 0.0
        self._age_s = 0.0
        self._renewal_s = _WARM_UP_S

    def hop(self, now_s: float, packets: Hop) -> Frames | None:
        """Take in the packets since the last hop, all before `now_s`. None: they are too few."""
        hop_s = HOP_FRAMES * FRAME_S
        kept_hops = WINDOW_FRAMES // HOP_FRAMES
        self._hops = [*self._hops, packets][-kept_hops:]
        csi = packets.csi
        self._sample.append(csi[:: max(-(-len(csi) // _SAMPLED_PACKETS), 1)].copy())
        del self._sample[: -round(_TEMPLATE_S / hop_s)]
        self._age_s += hop_s
        if self._age_s > self._renewal_s - hop_s / 2 or self._age_s < self._faulty_until_s:
            self._renew()
            self._renewal_s = self._age_s + min(self._age_s, _RENEWAL_S)
        elif self._former is not None:
            self._beams = [*self._beams, self._beamed(packets)][-kept_hops:]
        frames = self._measure(now_s - _WINDOW_S)
        if frames is None:  # the antennas may have changed
            self._memory = Memory(HOP_FRAMES)
            self._renewal_s = min(self._renewal_s, self._age_s + _WARM_UP_S)
        return frames

    def _renew(self) -> None:
        """Choose the antennas and the template anew, and form the window's beams with them.

        A link whose gains, phases or antennas jump is corrected over the whole window, as a
        finished log is. That outdates its older packets, so it is renewed at every hop for a while.
        """
        time_s, csi, rss_dbm = Hop.joined(self._hops)
        self._former = None
        if len(time_s) < _FEWEST_PACKETS:
            return
        iq = csi.view(np.float32).reshape(*csi.shape, 2)
        segments = split_link(
            Link("", time_s, iq, rss_dbm, subcarrier_hz=self.subcarrier_hz)
        ).segments
        # Of segments that follow each other, only the latest can answer.
        segment = max(segments, key=lambda one: (one.packets >= len(iq) // 2).sum(), default=None)
        if segment is None or not (
            corrected := corrected_packets(segment.link, segment.pairs, slice(None))
        ):
            return
        self._antennas, whole, window = corrected
        self.rate_hz = segment.pairs.rate_hz
        if segment.pairs.jumps or segment.pairs.gains is not None or len(segments) > 1:
            self._faulty_until_s = self._age_s + _RENEWAL_S
        if self._age_s < max(self._faulty_until_s, _WINDOW_S):
            self._former = Beamformer(window, self.subcarrier_hz)
            beams = self._former.beams(window, rss_dbm[segment.span][whole])
            self._beams = [(segment.link.time_s[whole], *beams)]
        elif len(sample := self._usable(np.concatenate(self._sample))[1]) >= _FEWEST_PACKETS:
            self._former = Beamformer(sample, self.subcarrier_hz)
            self._beams = [self._beamed(each) for each in self._hops]

    def _usable(self, csi: Array) -> tuple[Array, Array]:
        """Which packets (packets,) have all the antennas in use, and those antennas' CSI."""
        used = csi.take(self._antennas, axis=1)
        whole = np.vecdot(used, used).all(axis=1)
        return whole, used if whole.all() else used[whole]

    def _beamed(self, packets: Hop) -> tuple[Array, Array, Array]:
        assert self._former is not None
        whole, used = self._usable(packets.csi)
        return packets.time_s[whole], *self._former.beams(used, packets.rss_dbm[whole])

    def _measure(self, start_s: float) -> Frames | None:
        if self._former is None:
            return None
        time_s, values, trust = (np.concatenate(each) for each in zip(*self._beams))
        time_s = time_s - start_s
        first = np.searchsorted(time_s, 0)
        seen_s = _WINDOW_S - SEEN.start * FRAME_S
        expected = COVERAGE * self.rate_hz * seen_s
        if (time_s > _WINDOW_S - seen_s).sum() < max(expected, _FEWEST_PACKETS):
            return None
        cells = WINDOW_FRAMES * FRAME_CELLS + 2
        echo = self._former.echo(values[first:], trust[first:], time_s[first:], cells)
        span_hz = float(self.subcarrier_hz[-1] - self.subcarrier_hz[0])
        wavelength_m = LIGHT_SPEED_M_S / self._carrier_hz
        features = extract_features(echo, wavelength_m, span_hz, self.rate_hz, SEEN)
        found = self._network.for_antennas(len(self._antennas)).predict(*features, self._memory)
        answers = completed(found, echo, SEEN.start, wavelength_m, self._settings.learned)
        return Frames(answers, power_over_noise(features.maps))
