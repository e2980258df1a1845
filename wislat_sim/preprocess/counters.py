"""What a sender's sequence counter tells about time.

Some firmware prints the sender's count of packets, and some its own, in the same column. Only the
sender's goes on through lost packets and through a reboot, and names one packet in every log.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.preprocess.clock import unwrapped
from wislat_sim.radios.records import Records

_FEWEST_PAIRS = 48
#: A counter that wraps sooner than this cannot tell a late start from a common one.
_SHORTEST_CYCLE_S = 20.0
#: A reboot costs at least this many packets, and at most this long.
_REBOOT_PACKETS = 10
_LONGEST_REBOOT_US = 600e6


class Timing(NamedTuple):
    """Packets' times (packets,) and sequence numbers (packets,), which are -1 if unknown."""

    time_s: Array
    counter: Array

    @classmethod
    def of(cls, *links: Link) -> "Timing":
        """Of successive links' packets, those whose times are the card's own readings."""
        parts = [(np.empty(0), np.empty(0, np.int64))]
        for link in links:
            time_s, counter = link.time_s, link.counter
            if counter is None or len(counter) != len(time_s):  # a user has cut the packets alone
                counter = np.full(len(time_s), -1)
            if link.assumed_s:
                firsts_s, lasts_s = np.transpose(link.assumed_s)
                read = firsts_s.searchsorted(time_s, "right") == lasts_s.searchsorted(time_s)
                time_s, counter = time_s[read], counter[read]
            parts.append((time_s, counter))
        return cls(*map(np.concatenate, zip(*parts)))

    def select(self, which: Array | slice) -> "Timing":
        return Timing(self.time_s[which], self.counter[which])


def fit_line(x: Array, y: Array) -> tuple[float, float]:
    """The slope and the intercept of y (n,) against x (n,), by least squares."""
    centred = x - x.mean()
    slope = float(centred @ (y - y.mean()) / (centred @ centred))
    return slope, float(y.mean() - slope * x.mean())


def match_counters(first: Timing, second: Timing) -> tuple[float, float] | None:
    """(rate, offset) that turn the second clock's times into the first's, if both count alike.

    Packets of one number must then lie on a line. Two boards that count for themselves and lose
    nothing would too, so the packets must also share their jitter, or the numbers skip the losses.
    """
    logs = first, second
    if any(len(log.counter) < _FEWEST_PAIRS or log.counter.min() < 0 for log in logs):
        return None
    bits = int(max(log.counter.max() for log in logs)).bit_length()
    steps = [_steps(log.counter, bits) for log in logs]
    step = np.concatenate(steps)
    if np.mean(step == 1) < 0.2:
        return None
    interval_s = np.concatenate([np.diff(log.time_s) for log in logs])
    period_s = float(np.median(interval_s[step == 1]))
    wraps = any((np.diff(log.counter) < -(2**bits) / 2).any() for log in logs)
    if wraps and 2**bits * period_s < _SHORTEST_CYCLE_S:
        return None
    a, b = (log.counter[0] + np.r_[0, np.cumsum(one)] for log, one in zip(logs, steps))
    b += 2**bits * round((np.median(a) - np.median(b)) / 2**bits) if wraps else 0
    _, i, j = np.intersect1d(a, b, return_indices=True)
    if len(i) < _FEWEST_PAIRS:
        return None
    first_s = first.time_s[i]
    second_s = second.time_s[j]
    rate, offset_s = fit_line(second_s, first_s)
    misfit_s = np.abs(first_s - rate * second_s - offset_s)
    if np.percentile(misfit_s, 80) > 0.4 * period_s or abs(rate - 1) > 2e-3:
        return None
    paired_s = np.diff(first_s - second_s)[np.diff(a[i]) == 1]
    jitter_s = interval_s[step == 1] - period_s
    share_jitter = np.abs(paired_s).sum() < 0.5 * len(paired_s) * np.abs(jitter_s).mean() - 1e-5
    gaps = interval_s > 1.7 * period_s
    skip_losses = gaps.sum() >= 2 and np.mean(step[gaps] > 1) > 0.7
    return (rate, offset_s) if share_jitter or skip_losses else None


def _steps(counter: Array, bits: int) -> Array:
    """(packets - 1,) how far a counter of so many bits moves, which may wrap."""
    step = np.diff(counter)
    return np.where(step < -(2**bits) / 2, step + 2**bits, step)


def through_reboots(records: Records) -> Records:
    """The records with stamps that go on by the counter where the board's clock began anew."""
    step = np.where(np.diff(records.sender) == 0, np.diff(records.counter), 0)
    rebooted = (np.diff(records.clock_us) < 0) & (step >= _REBOOT_PACKETS)
    if not rebooted.any() or np.mean(step == 1) < 0.2:
        return records
    read_us = unwrapped(np.diff(records.clock_us), records.clock_bits)
    usual = (step > 0) & (step < _REBOOT_PACKETS) & (read_us > 0) & (read_us < 1e6)
    counted_us = step * (read_us[usual].sum() / max(step[usual].sum(), 1))
    rebooted &= (counted_us < _LONGEST_REBOOT_US) & (np.abs(read_us - counted_us) > 1e5)
    if not rebooted.any():
        return records
    missed_us = np.where(rebooted, counted_us - read_us, 0).astype(np.int64)
    text = (
        f"the clock began anew {rebooted.sum()} time(s), first at record {rebooted.argmax() + 2}; "
        "the packets' counter gave the time that was lost"
    )
    notes = (*records.notes, Notice("clock-repaired", text))
    return replace(records, clock_us=records.clock_us + np.r_[0, missed_us.cumsum()], notes=notes)
