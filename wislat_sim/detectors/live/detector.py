"""All receivers' packets, hop by hop, into short pieces of `Doppler`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wislat_sim.core.capture import Capture, Link, select_packets
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.doppler import PER_SAMPLE, Doppler, Spectrogram
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.detectors.learned.features import FRAME_S, RATES_M_S
from wislat_sim.detectors.learned.measure import (
    SURELY_WALKING,
    WALKING,
    unlike_training,
    walking_evidence,
    with_subcarriers,
)
from wislat_sim.detectors.learned.network import Network
from wislat_sim.detectors.live.link import ANSWERED, HOP_FRAMES, LAG_FRAMES, SEEN, LiveLink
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
        self.waiting: list[tuple[Array, Array, Array]] = []  # times, CSI and subcarriers
        self.newest_s = -math.inf
        self.heard_s: float | None = None
        self.left_out = False
        self.checked = False
        self.shape: tuple[int, ...] = ()
        self.link: LiveLink | None = None

    def take(self, now_s: float) -> list[tuple[Array, Array, Array]]:
        """The waiting packets before a time."""
        taken = []
        while self.waiting and self.waiting[0][0][0] < now_s:
            time_s, csi, subcarrier_hz = self.waiting.pop(0)
            count = np.searchsorted(time_s, now_s)
            taken.append((time_s[:count], csi[:count], subcarrier_hz))
            if count < len(time_s):
                self.waiting.insert(0, (time_s[count:], csi[count:], subcarrier_hz))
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

    def add(self, receiver: int, time_s: Array, csi: Array, subcarrier_hz: Array) -> None:
        """Queue packets: increasing times (packets,) and complex64 (packets, antennas, tones)."""
        state = self._receivers[receiver]
        first = np.searchsorted(time_s, state.newest_s, side="right")
        if first < len(time_s):
            state.waiting.append((time_s[first:], csi[first:], subcarrier_hz))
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
            if piece.time_s[-1] >= self._first_s or piece.warnings:
                yield piece

    def last_pieces(self) -> Iterator[Doppler]:
        """The pieces that the packets so far still allow, when no more will come."""
        end_s = max(state.newest_s for state in self._receivers)
        return self.pieces(end_s + HOP_S)

    def _next_packet_s(self) -> float:
        return min(
            (state.waiting[0][0][0] for state in self._receivers if state.waiting), default=np.inf
        )

    def _piece(self, hop: int) -> Doppler:
        notices: list[str] = []
        frames = SEEN.stop - SEEN.start
        series = np.full((4, frames, len(self._receivers)), np.nan)
        power = np.zeros((frames, len(self._receivers), len(RATES_M_S)), np.float32)
        for m, state in enumerate(self._receivers):
            packets = self._packets(state, hop * HOP_S, notices)
            if state.link is not None and (seen := state.link.hop(hop * HOP_S, *packets)):
                series[:, :, m] = seen.found
                power[:, m] = seen.power
                notices += self._untrained(state)

        walking = np.zeros((HOP_FRAMES, 1), dtype=bool)
        for k, level in enumerate(np.median(walking_evidence(*series[:2])[_JUDGED], axis=1)):
            self._walking = level > (WALKING if self._walking else SURELY_WALKING)
            walking[k] = self._walking
        rate, rate_sd, excess, excess_sd = series[:, ANSWERED]
        wavelength_m = LIGHT_SPEED_M_S / self._carrier_hz
        return Doppler(
            (hop * HOP_FRAMES - LAG_FRAMES + np.arange(HOP_FRAMES)) / round(1 / FRAME_S),
            -rate * walking / wavelength_m + 0.0,
            self._carrier_hz,
            warnings=tuple(notices),
            spectrogram=Spectrogram(-RATES_M_S[::-1] / wavelength_m, power[ANSWERED, :, ::-1]),
            sd_hz=rate_sd / wavelength_m,
            excess_path_m=np.where(walking, excess, np.nan),
            excess_path_sd_m=np.where(walking, excess_sd, np.nan),
        )

    def _packets(
        self, state: _ReceiverState, now_s: float, notices: list[str]
    ) -> tuple[Array, Array]:
        """A receiver's times and CSI for this hop. It begins anew after a gap or another mode."""
        taken = state.take(now_s)
        if not taken:
            since_s = self._first_s if state.heard_s is None else state.heard_s
            if now_s - since_s > self._settings.live.patience_s and not state.left_out:
                state.left_out = True
                state.link = None
                text = f"no packets since {since_s:.1f} s; left out until they come"
                notices.append(Notice("receiver-lost", text).about(state.name))
            return np.empty(0), np.empty((0, *state.shape), np.complex64)
        if state.left_out:
            state.left_out = False
            text = f"packets come at {taken[0][0][0]:.1f} s; taken in"
            notices.append(Notice("receiver-back", text).about(state.name))
        state.heard_s = float(taken[-1][0][-1])
        shape = taken[-1][1].shape[1:]
        subcarrier_hz = taken[-1][2]
        same = state.link is not None and np.array_equal(state.link.subcarrier_hz, subcarrier_hz)
        if not same or shape != state.shape:
            state.link = LiveLink(subcarrier_hz, self._carrier_hz, self._network, self._settings)
            state.shape = shape
        alike = [part[:2] for part in taken if part[1].shape[1:] == shape]
        time_s, csi = (np.concatenate(each) for each in zip(*alike))
        return time_s, csi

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
    csi = np.ascontiguousarray(link.iq, np.float32).view(np.complex64)[..., 0]
    detector.add(receiver, link.time_s, csi, tones_hz)


def joined(pieces: Sequence[Doppler]) -> Doppler:
    """Successive pieces as one."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("time_s", "hz", *PER_SAMPLE)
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
