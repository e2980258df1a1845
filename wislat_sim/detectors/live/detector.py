"""All receivers' packets, hop by hop, into short pieces of `Doppler`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wislat_sim.core.capture import Capture, Link, as_complex, select_packets
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.doppler import PER_PAIR, PER_SAMPLE, Doppler, Spectrogram
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.detectors.learned.features import FRAME_S, MOST_ANTENNAS, RATES_M_S
from wislat_sim.detectors.learned.measure import (
    SURELY_WALKING,
    WALKING,
    LinkMeasurements,
    unlike_training,
    walking_odds,
    with_measurements,
    with_subcarriers,
)
from wislat_sim.detectors.learned.network import Network, Readout
from wislat_sim.detectors.live.link import ANSWERED, HOP_FRAMES, LAG_FRAMES, SEEN, Hop, LiveLink
from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.preprocess.alignment import common_times

HOP_S = HOP_FRAMES * FRAME_S
#: A longer silence of all receivers is skipped, and not answered frame by frame.
LONGEST_SILENCE_S = 60.0
#: Walking is judged on the median of the frames from two before an answer to one after.
_JUDGED = np.arange(ANSWERED.start, ANSWERED.stop)[:, None] + np.arange(-2, 2)


class _ReceiverState:
    """The packets that wait for their hop, and whether the receiver is heard."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.waiting: list[tuple[Hop, Array]] = []  # each with its subcarriers
        self.newest_s = -math.inf
        self.heard_s: float | None = None
        self.left_out = False
        self.checked = False
        self.shape: tuple[int, ...] = ()
        self.link: LiveLink | None = None

    def take(self, now_s: float) -> list[tuple[Hop, Array]]:
        """The waiting packets before a time."""
        taken = []
        while self.waiting and self.waiting[0][0].time_s[0] < now_s:
            packets, subcarrier_hz = self.waiting.pop(0)
            count = np.searchsorted(packets.time_s, now_s)
            taken.append((packets.select(np.s_[:count]), subcarrier_hz))
            if count < len(packets.time_s):
                self.waiting.insert(0, (packets.select(np.s_[count:]), subcarrier_hz))
        return taken


class LiveDetector:
    """Answers for a hop once every receiver that is heard has passed it.

    A hop reads the packets before its time and no others, however they were cut into pieces.
    """

    def __init__(
        self, names: Sequence[str], carrier_hz: float, network: Network, settings: DetectorSettings
    ) -> None:
        self._receivers = [_ReceiverState(name) for name in names]
        self._carrier_hz = carrier_hz
        self._network = network
        self._settings = settings
        self._hop: int | None = None
        self._first_s = math.nan
        self._walking = False

    def add(
        self,
        receiver: int,
        time_s: Array,
        csi: Array,
        subcarrier_hz: Array,
        rss_dbm: Array | None = None,
    ) -> None:
        """Queue packets at increasing times, in the shapes of a `Hop`."""
        state = self._receivers[receiver]
        first = np.searchsorted(time_s, state.newest_s, side="right")
        if first < len(time_s):
            packets = Hop(time_s, csi, np.full(len(time_s), np.nan) if rss_dbm is None else rss_dbm)
            state.waiting.append((packets.select(np.s_[first:]), subcarrier_hz))
            state.newest_s = float(time_s[-1])

    def expect(self, receiver: int, first_s: float) -> None:
        """Note when a receiver's first packet comes, so that it is not missed before then."""
        self._receivers[receiver].heard_s = first_s

    def restart(self, receiver: int) -> None:
        """Forget a receiver's static channel, as its next packets are unlike those before."""
        self._receivers[receiver].link = None

    def pieces(self, until_s: float | None = None) -> Iterator[Doppler]:
        """A piece for each hop that is due, or for each up to a time before which all has come."""
        if until_s is None:
            newest_s = np.array([state.newest_s for state in self._receivers])
            begun_s = self._next_packet_s() if self._hop is None else self._first_s
            newest_s = np.maximum(newest_s, begun_s)
            until_s = newest_s[newest_s >= newest_s.max() - self._settings.live.patience_s].min()
        while True:
            next_s = self._next_packet_s()
            if self._hop is None and math.isinf(next_s):
                return
            if self._hop is None:
                self._first_s = next_s
            if self._hop is None or self._hop * HOP_S + LONGEST_SILENCE_S < next_s < math.inf:
                self._hop = math.floor(next_s / HOP_S) + 1
            if self._hop * HOP_S > until_s:
                return
            piece = self._piece(self._hop)
            self._hop += 1
            if piece.time_s[0] >= self._first_s or piece.warnings:
                yield piece

    def last_pieces(self) -> Iterator[Doppler]:
        """The pieces that the packets so far still allow, when no more will come."""
        end_s = max(state.newest_s for state in self._receivers)
        return self.pieces(end_s + HOP_S)

    def _next_packet_s(self) -> float:
        return min(
            (state.waiting[0][0].time_s[0] for state in self._receivers if state.waiting),
            default=np.inf,
        )

    def _piece(self, hop: int) -> Doppler:
        notices: list[str] = []
        shape = SEEN.stop - SEEN.start, len(self._receivers)
        series = np.full((len(Readout._fields), *shape), np.nan)
        phases = np.full((2, *shape, MOST_ANTENNAS - 1), np.nan)
        power = np.zeros((*shape, len(RATES_M_S)), np.float32)
        for m, state in enumerate(self._receivers):
            packets = self._packets(state, hop * HOP_S, notices)
            if state.link is not None and (seen := state.link.hop(hop * HOP_S, packets)):
                series[:, :, m] = seen.found[:-2]
                phases[:, :, m, : seen.found.phase_rad.shape[1]] = seen.found[-2:]
                power[:, m] = seen.power
                notices += self._untrained(state)

        measured = LinkMeasurements(*series, *phases)
        walking = np.zeros(HOP_FRAMES, dtype=bool)
        for k, odds in enumerate(np.median(walking_odds(measured)[_JUDGED], axis=1)):
            self._walking = walking[k] = odds > (WALKING if self._walking else SURELY_WALKING)
        frequency_hz = -RATES_M_S[::-1] * self._carrier_hz / LIGHT_SPEED_M_S
        piece = Doppler(
            (hop * HOP_FRAMES - LAG_FRAMES + np.arange(HOP_FRAMES)) / round(1 / FRAME_S),
            np.empty(0),
            self._carrier_hz,
            warnings=tuple(notices),
            spectrogram=Spectrogram(frequency_hz, power[ANSWERED, :, ::-1]),
        )
        answered = LinkMeasurements(*(part[ANSWERED] for part in measured))
        return with_measurements(piece, answered, walking)

    def _packets(self, state: _ReceiverState, now_s: float, notices: list[str]) -> Hop:
        """A receiver's packets for this hop. It begins anew after a gap or another mode."""
        taken = state.take(now_s)
        if not taken:
            since_s = self._first_s if state.heard_s is None else state.heard_s
            if now_s - since_s > self._settings.live.patience_s and not state.left_out:
                state.left_out = True
                state.link = None
                text = f"no packets since {since_s:z.1f} s; left out until they come"
                notices.append(Notice("receiver-lost", text).about(state.name))
            return Hop(np.empty(0), np.empty((0, *state.shape), np.complex64), np.empty(0))
        if state.left_out:
            state.left_out = False
            text = f"packets come at {taken[0][0].time_s[0]:.1f} s; taken in"
            notices.append(Notice("receiver-back", text).about(state.name))
        state.heard_s = float(taken[-1][0].time_s[-1])
        shape = taken[-1][0].csi.shape[1:]
        subcarrier_hz = taken[-1][1]
        same = state.link is not None and np.array_equal(state.link.subcarrier_hz, subcarrier_hz)
        if not same or shape != state.shape:
            state.link = LiveLink(subcarrier_hz, self._carrier_hz, self._network, self._settings)
            state.shape = shape
        return Hop.joined([packets for packets, _ in taken if packets.csi.shape[1:] == shape])

    def _untrained(self, state: _ReceiverState) -> list[str]:
        """Once for each receiver, the warning that its packets are unlike the training's."""
        assert state.link is not None
        if state.checked:
            return []
        state.checked = True
        cause = unlike_training(
            state.link.subcarrier_hz, state.link.rate_hz, self._carrier_hz, self._network
        )
        text = f"{cause}; positions and radii may be wrong"
        return [Notice("detector-untrained", text).about(state.name)] if cause else []


def add_link(detector: LiveDetector, receiver: int, link: Link) -> None:
    """Queue a link's packets, whose times are on the common clock."""
    tones_hz = with_subcarriers(link)[0].subcarrier_hz
    if tones_hz is None or len(tones_hz) < 2:
        raise InputError(f"{link.name}: tracking needs several subcarriers, and subcarrier_hz")
    detector.add(receiver, link.time_s, as_complex(link.iq), tones_hz, link.rss_dbm)


def joined(pieces: Sequence[Doppler]) -> Doppler:
    """Successive pieces as one."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("time_s", "hz", *PER_SAMPLE, *PER_PAIR)
        if getattr(pieces[0], name) is not None
    }
    warnings = tuple(warning for piece in pieces for warning in piece.warnings)
    return replace(pieces[0], **arrays, warnings=warnings, spectrogram=None)


def detect_live(capture: Capture, network: Network, settings: DetectorSettings) -> Doppler:
    """What a tracker would have measured of a finished walk."""
    links = capture.links
    times = common_times(capture)[0]
    detector = LiveDetector([link.name for link in links], capture.carrier_hz, network, settings)
    pieces: list[Doppler] = []
    first_s = math.floor(min(time_s[0] for time_s in times))
    for second in range(first_s, math.floor(max(time_s[-1] for time_s in times)) + 1):
        for m, (link, time_s) in enumerate(zip(links, times)):
            span = slice(*np.searchsorted(time_s, [second, second + 1]))
            add_link(detector, m, select_packets(replace(link, time_s=time_s), span))
        pieces += detector.pieces(min(second + 1, max(time_s[-1] for time_s in times)))
    return joined([*pieces, *detector.last_pieces()])
