"""From a log's records, as they come, to packets of one sender and one mode in time order."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.detectors.learned.measure import usual_subcarriers
from wislat_sim.preprocess.senders import format_address
from wislat_sim.radios.records import Mode, Records

#: The sender and the mode are chosen from this many records, and anew if so many lack them.
_DECIDING_RECORDS = 64
#: A timestamp this far from the one before may be damaged, so its packet is left out.
_STRAY_S = 0.5
#: A clock that leaps farther ahead than this, or back by more than a stray, was restarted.
_LEAP_S = 600.0
#: A run of records at one timestamp this long is a clock that stands still.
_STUCK_RECORDS = 200


class Packets(NamedTuple):
    """Times (packets,) on the log's own clock, and iq (packets, antennas, subcarriers, 2).

    `restarted`: the clock has nothing to do with that of the packets before.
    """

    time_s: Array
    iq: Array
    subcarrier_hz: Array
    restarted: bool = False

    def part(self, which: slice) -> "Packets":
        return Packets(self.time_s[which], self.iq[which], self.subcarrier_hz)


@dataclass
class SenderChoice:
    """The sender that all logs follow: the user's, or else the first that any log chose."""

    wanted: str | None = None
    address: int | None = None


class PacketFilter:
    """One log's state between pieces. `notices` gathers warnings for the caller to take.

    Args:
        rate_hz: the packet rate, for a clock that stands still.
    """

    def __init__(self, name: str, sender: SenderChoice, rate_hz: float | None) -> None:
        self.name = name
        self.notices: list[Notice] = []
        #: The mode in use, without its packets.
        self.mode: Mode | None = None
        self.records = 0
        self.left_out: Counter[str] = Counter()
        self._sender = sender
        self._rate_hz = rate_hz
        self._opening: list[Records] | None = []
        self._address = 0
        self._mode: tuple[object, ...] = ()
        self._without_mode = 0
        self._stamp_us: int | None = None
        self._own_us = 0
        self._latest_s = -np.inf
        self._stuck = 0
        self._restarted = False

    def restart(self) -> None:
        """The next records are of a new recording."""
        self._restarted = self._stamp_us is not None
        self._stamp_us = None
        self._latest_s = -np.inf

    def take(self, records: Records) -> list[Packets]:
        """The usable packets, a piece for each stretch between restarts of the clock."""
        if self._opening is None:
            return self._packets(records)
        self._opening.append(records)
        return self.flush() if sum(map(len, self._opening)) >= _DECIDING_RECORDS else []

    def flush(self) -> list[Packets]:
        """The packets that were held back to choose the sender."""
        if not self._opening:
            return []
        opening, self._opening = self._opening, None
        self._choose_sender(np.concatenate([one.sender for one in opening])[:_DECIDING_RECORDS])
        return [packets for records in opening for packets in self._packets(records)]

    def _choose_sender(self, senders: Array) -> None:
        choice = self._sender
        heard = Counter(senders[senders > 0].tolist())
        names = {format_address(address): address for address in heard}
        if not heard:
            return
        if choice.wanted is not None:
            choice.address = names.get(choice.wanted.lower().replace("-", ":"))
            if choice.address is None:
                raise InputError(
                    f"{self.name}: no packet from sender {choice.wanted}; its senders are "
                    f"{', '.join(list(names)[:8])}"
                )
        self._address = max(heard, key=lambda one: (one == choice.address, heard[one]))
        choice.address = choice.address or self._address
        if len(heard) > 1 or self._address != choice.address:
            text = f"following sender {format_address(self._address)} (--sender picks another)"
            self.notices.append(Notice("senders", text).about(self.name))

    def _packets(self, records: Records) -> list[Packets]:
        self.records += len(records)
        if damaged := sum(length for _, length in records.damage):
            self.left_out["damaged bytes"] += damaged
        ours = (records.sender == self._address) | (records.sender == 0) | (self._address == 0)
        self.left_out["records of other senders"] += int((~ours).sum())
        mode = self._choose_mode(records, ours)
        rows = np.flatnonzero(ours[mode.records]) if mode else np.arange(0)
        self.left_out["records that are unusable or of another mode"] += int(ours.sum()) - len(rows)
        if mode is None or not len(rows):
            return []
        if mode.iq.shape[1] < 2:
            raise InputError(f"{self.name}: has one antenna, and tracking needs two")
        tones_hz = mode.subcarrier_hz
        tones_hz = usual_subcarriers(mode.iq.shape[2]) if tones_hz is None else tones_hz
        if tones_hz is None or len(tones_hz) < 2:
            raise InputError(f"{self.name}: tracking needs several subcarriers, and subcarrier_hz")
        self.mode = replace(mode, records=np.arange(0), iq=np.empty(0))
        step_us = self._steps_us(records.clock_us[mode.records[rows]], records.clock_bits)
        time_s = (self._own_us + np.cumsum(step_us)) / 1e6
        self._own_us += int(step_us.sum())
        pieces = []
        for run in self._runs(time_s, np.abs(step_us) <= 1e6 * _STRAY_S):
            leap_s = time_s[run[0]] - self._latest_s if np.isfinite(self._latest_s) else 0.0
            restarted = self._restarted or not -_STRAY_S < leap_s < _LEAP_S
            before_s = -np.inf if restarted else self._latest_s
            latest_s = np.maximum.accumulate(np.r_[before_s, time_s[run]])
            kept = run[time_s[run] > latest_s[:-1]]
            self._latest_s = float(latest_s[-1])
            self._restarted = False
            if len(kept):
                pieces.append(Packets(time_s[kept], mode.iq[rows[kept]], tones_hz, restarted))
        late = len(rows) - sum(len(piece.time_s) for piece in pieces)
        self.left_out["records that are doubled or out of order"] += late
        return pieces

    @staticmethod
    def _runs(time_s: Array, steady: Array) -> list[Array]:
        """The indices of each run of packets between strays."""
        runs = np.split(np.arange(len(time_s)), np.flatnonzero(~steady))
        return [run[steady[run]] for run in runs if steady[run].any()]

    def _choose_mode(self, records: Records, ours: Array) -> Mode | None:
        """The mode so far, until it has been missing for long; then the most frequent."""
        modes: dict[tuple[object, ...], Mode] = {
            (mode.streams, mode.iq.shape[1:], mode.bandwidth_mhz): mode for mode in records.modes
        }
        counts = {key: int(ours[mode.records].sum()) for key, mode in modes.items()}
        self._without_mode = 0 if counts.get(self._mode) else self._without_mode + ours.sum()
        if counts and (not self._mode or self._without_mode >= _DECIDING_RECORDS):
            self._mode = max(counts, key=counts.__getitem__)
        return modes.get(self._mode)

    def _steps_us(self, stamps_us: Array, bits: int) -> Array:
        """(packets,) the time since the packet before."""
        if self._stamp_us is None:
            self._own_us = self._stamp_us = int(stamps_us[0])
        before_us = self._stamp_us
        self._stamp_us = int(stamps_us[-1])
        spare = 64 - min(bits, 64)
        step_us = np.diff(stamps_us, prepend=before_us) << spare >> spare  # this undoes wrapping
        self._stuck = 0 if step_us.any() else self._stuck + len(step_us)
        if self._stuck < _STUCK_RECORDS:
            return np.asarray(step_us)
        if self._rate_hz is None:
            if self._stuck - len(step_us) < _STUCK_RECORDS:
                text = "its clock stands still, so it is left out; give --rate-hz to use it"
                self.notices.append(Notice("receiver-lost", text).about(self.name))
            return np.zeros_like(step_us)
        return np.full_like(step_us, round(1e6 / self._rate_hz))
