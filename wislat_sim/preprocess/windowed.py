"""Cleaning a log while it grows, in constant memory.

Each block of new records is cleaned together with the seconds before it, by the function that
cleans a finished log. Between windows the cleaner keeps only its decisions: the sender, its usual
kind of frame, the modes that are mislabelled, the rate that stands in for a dead clock, and time 0.

A block lasts one hop of the tracker, so no repair draws on later records. Where many records wait
and none of them needs a repair, they pass as one block.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wislat_sim.core.capture import Change, Link, select_packets
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice, code_of
from wislat_sim.core.filters import quantile
from wislat_sim.preprocess.cleaning import Cleaned, clean, reading_notes, spans
from wislat_sim.preprocess.clock import LEAP_US, unwrapped
from wislat_sim.preprocess.modes import Labels, relabelled
from wislat_sim.preprocess.senders import common_sender
from wislat_sim.radios.records import Records, concatenate_records

#: A block ends at a multiple of this time, as a hop of the tracker does.
_BLOCK_US = 300_000
_HISTORY_BLOCKS = 12
#: The first block lasts this long. A log is refused if so many records give no packets.
_OPENING_S = 1.2
_MOST_OPENING_RECORDS = 8192
_MOST_TIDY_RECORDS = 2**15
#: A window's edges can look like a fault, so one is reported when it has lasted so many blocks.
_LASTING_BLOCKS = 4
#: A clock was restarted if it falls back by more than this, or if it leaps.
_FALL_US = 500_000


class Chunk(NamedTuple):
    """Packets of one mode. If `restarted`, their clock is not that of the packets before."""

    link: Link
    restarted: bool


class WindowedCleaner:
    """One log's records in, as they come, and its usable packets out.

    Args:
        sender, rate_hz: as for `clean`. Without a sender, the first that is chosen is kept.

    Attributes:
        records: the history, and the records that wait; None before the first.
        offset_s: from the packets' clock to the one on which blocks end with the hops.
        notices: one warning for each kind of fault, for the caller to take.
    """

    def __init__(self, name: str, sender: str | None, rate_hz: float | None) -> None:
        self.name = name
        self.sender = sender
        self.records: Records | None = None
        self.offset_s = 0.0
        self.notices: list[str] = []
        self._rate_hz = rate_hz
        self._frame_kind: int | None = None
        self._told: set[str] = set()
        self._mislabelled: Labels = {}
        self.restart()

    def restart(self) -> None:
        """The next records are of a new recording."""
        self._restarted = self.records is not None
        self.records = None
        self._time_us = np.empty(0)  # of each record of the history, NaN if it was left out
        self._given = 0  # so many of these are dealt with
        self._block = 64  # records
        self._untidy = 0  # so many of the waiting records are known to hold a fault
        self._counted_hz: float | None = None
        self._latest: tuple[int, float] | None = None  # the stamp and time of the last packet given
        self._latest_assumed = False
        self._lasted: dict[str, int] = {}  # for how many records each fault has been seen

    def add(self, records: Records) -> None:
        """Take in the log's next records."""
        self._tell(reading_notes(records), "")
        pieces = [records] if self.records is None else [self.records, records]
        self.records = concatenate_records(pieces)

    def take(self, hurry: bool = False, ended: bool = False) -> list[Chunk] | None:
        """The packets of the next block, or None if that is not complete.

        Args:
            hurry: clean an incomplete block too, unless it is the first.
            ended: no more records will come.

        Raises:
            InputError: the log's first records hold no usable packet.
        """
        if self.records is None or not (waiting := len(self.records) - len(self._time_us)):
            return None
        if waiting > _HISTORY_BLOCKS * self._block and self._untidy <= 0:
            self._untidy = min(waiting, _MOST_TIDY_RECORDS)
            window = self._window(self._untidy)
            with suppress(InputError):
                cleaned = self._clean(window)
                if cleaned.is_tidy and (self._latest or cleaned.link.time_s[-1] > _OPENING_S):
                    return self._accept(window, cleaned, ended and self._untidy == waiting)
        count = self._block_length(self.records)
        if count > waiting and not (ended or (hurry and self._latest)):
            return None
        window = self._window(count)
        last = ended and count >= waiting
        may_grow = self._latest is None and not last and count < _MOST_OPENING_RECORDS
        try:
            cleaned = self._clean(window)
            if not may_grow or cleaned.link.time_s[-1] > _OPENING_S:
                return self._accept(window, cleaned, last)
        except InputError as error:
            if not may_grow and self._latest is None and not self._restarted:
                raise
            if not may_grow:
                time_us = np.append(self._time_us, np.full(min(count, waiting), np.nan))
                self._advance(time_us, [Notice("records-left-out", str(error))], last)
        if may_grow:  # a log's opening gets more records and another try
            self._block = round(1.4 * count)
        return []

    def _clean(self, window: Records) -> Cleaned:
        rejected = np.zeros(len(window), dtype=bool)
        rejected[: len(self._time_us)] = np.isnan(self._time_us)
        rate_hz = self._rate_hz or self._counted_hz
        return clean(window, self.sender, rate_hz, rejected, self._frame_kind)

    def _accept(self, window: Records, cleaned: Cleaned, last: bool) -> list[Chunk]:
        """Keep the decisions that were made on a window, and give its new packets."""
        link = cleaned.link
        self.sender = self.sender or common_sender([window])
        self._frame_kind = cleaned.frame_kind
        self._counted_hz = cleaned.clock.counted_hz
        if cleaned.modes.mislabelled:  # no later window will show it
            self._mislabelled |= cleaned.modes.mislabelled
            self._lasted["mode-changes"] = _LASTING_BLOCKS * _MOST_OPENING_RECORDS
        records_hz = link.rate_hz * len(window) / len(link.time_s)
        self._block = int(np.clip(records_hz * _BLOCK_US / 1e6, 16, _MOST_OPENING_RECORDS))
        time_us = self._continued(window, cleaned)
        chunks = self._new_packets(window, cleaned, time_us, last)
        self._advance(time_us, link.warnings, last)
        return chunks

    def _block_length(self, records: Records) -> int:
        """How many of the waiting records make the next block; more than there are, if need be."""
        if self._latest is None:
            return self._block
        stamp_us, time_us = self._latest
        stamps_us = records.clock_us[len(self._time_us) :][: 2 * self._block]
        time_us += 1e6 * self.offset_s
        cell = (time_us + unwrapped(stamps_us - stamp_us, records.clock_bits)) // _BLOCK_US
        ends = np.flatnonzero(cell[3:] == cell[0] + 1) + 3
        # With the next hop's first packets, which show that this one is complete.
        return int(ends[0]) + 2 if len(ends) else 2 * self._block

    def _window(self, count: int) -> Records:
        """The history and so many waiting records, with mislabelled modes put right."""
        assert self.records is not None
        window = self.records.between(0, len(self._time_us) + count)
        return relabelled(window, self._mislabelled)

    def _continued(self, window: Records, cleaned: Cleaned) -> Array:
        """(records,) the window's times on the clock of the earlier ones; NaN if left out."""
        time_us = np.where(cleaned.modes.kept, cleaned.clock.time_us, np.nan)
        first = int(cleaned.modes.kept.argmax())
        shifts_us = self._time_us - time_us[: len(self._time_us)]
        if np.isfinite(shifts_us).any():
            return time_us + quantile(shifts_us[np.isfinite(shifts_us)])
        if self._latest is None:
            return time_us - time_us[first] + round(1e6 * cleaned.link.time_s[0])
        stamp_us, latest_us = self._latest
        since_us = unwrapped(window.clock_us[first] - stamp_us, window.clock_bits)
        return time_us - time_us[first] + latest_us + max(since_us, 1)

    def _new_packets(
        self, window: Records, cleaned: Cleaned, time_us: Array, last: bool
    ) -> list[Chunk]:
        """The window's packets that were not given before, cut at restarts and changes of mode."""
        rows = np.flatnonzero(cleaned.modes.kept)
        stamp_us, latest_us = self._latest or (window.clock_us[rows[0]], time_us[rows[0]] - 1)
        first = int(np.searchsorted(rows, self._given))
        new = rows[first:]
        # Two windows infer slightly different times, and after a leap of years floats are coarse.
        least_us = np.arange(1, len(new) + 1) * max(4 * np.spacing(abs(time_us[rows[-1]])), 1)
        time_us[new] = np.maximum.accumulate(np.maximum(time_us[new] - least_us, latest_us))
        time_us[new] += least_us
        step_us = np.diff(time_us[new], prepend=latest_us)
        # Only the records after a leap show whether it was a damaged stamp, so it waits for them.
        if not last and len(leaps := np.flatnonzero(step_us[-3:] > _FALL_US)):
            new = new[: max(len(new) - 3, 0) + leaps[0]]
            step_us = step_us[: len(new)]
        if not len(new):
            return []
        logged_us = np.diff(window.clock_us[new], prepend=stamp_us)
        read_us = unwrapped(logged_us, window.clock_bits)
        assumed = np.r_[self._latest_assumed, cleaned.clock.assumed[new]]
        restarts = (np.abs(read_us - step_us) > _FALL_US) & ~assumed[1:] & ~assumed[:-1]
        # A reboot late in the clock's cycle looks like a gap in which the clock wraps.
        restarts |= step_us > np.where(logged_us < 0, _FALL_US, LEAP_US)
        restarts[0] |= self._restarted
        self._restarted = False
        self._given = int(new[-1]) + 1
        self._latest = int(window.clock_us[new[-1]]), float(time_us[new[-1]])
        self._latest_assumed = bool(assumed[-1])

        link = select_packets(cleaned.link, slice(first, first + len(new)))
        changes = link.changes or (Change(0.0, link.subcarrier_hz),)
        firsts = np.searchsorted(link.time_s, [change.time_s for change in changes])
        start_s = (link.start_s or 0.0) + link.time_s[0] - time_us[new[0]] / 1e6
        link = replace(link, time_s=time_us[new] / 1e6, start_s=start_s, warnings=(), changes=())
        chunks = []
        for start, stop in pairwise(sorted({0, len(new), *firsts, *np.flatnonzero(restarts)})):
            piece = select_packets(link, slice(start, stop))
            tones_hz = changes[np.count_nonzero(firsts[1:] <= start)].subcarrier_hz
            iq = piece.iq[:, :, : None if tones_hz is None else len(tones_hz)].copy()
            assumed_s = spans(piece.time_s, assumed[start + 1 : stop + 1])
            piece = replace(piece, iq=iq, subcarrier_hz=tones_hz, assumed_s=assumed_s)
            chunks.append(Chunk(piece, bool(restarts[start])))
        return chunks

    def _advance(self, time_us: Array, warnings: Sequence[str], last: bool) -> None:
        """Report the window's lasting faults, and keep its end as the history."""
        assert self.records is not None
        count = len(time_us) - len(self._time_us)
        self._untidy -= count
        self._lasted = {code: self._lasted.get(code, 0) + count for code in map(code_of, warnings)}
        least = 0 if last else _LASTING_BLOCKS * self._block
        lasting = [warning for warning in warnings if self._lasted[code_of(warning)] >= least]
        latest_s = self._latest[1] / 1e6 if self._latest else 0.0
        self._tell(lasting, f" (counting in the {len(time_us)} records up to {latest_s:.1f} s)")
        old = max(len(time_us) - _HISTORY_BLOCKS * self._block, 0)
        self.records = self.records.between(old, len(self.records))
        self._time_us = time_us[old:]
        self._given = max(self._given - old, 0)

    def _tell(self, warnings: Sequence[str], place: str) -> None:
        for warning in warnings:
            if (code := code_of(warning)) not in self._told:
                self._told.add(code)
                text = warning.removeprefix(f"{self.name}: ")
                self.notices.append(Notice(code, text + place).about(self.name))
