"""Repairing one log's timestamps: they wrap, jump, stop, or are rounded."""

from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.filters import quantile
from wislat_sim.core.timestamps import COARSEST_TICK_S, spread_ties
from wislat_sim.preprocess.runs import runs

#: A step back in time smaller than this is two records in the wrong order, not a jump of the clock.
_DISORDER_US = 20_000
#: A few records this far from all the others carry a damaged timestamp.
_STRAY_US = 10_000_000
#: A longer step is no pause of the sender, but a change of the date.
LEAP_US = 600_000_000
#: A clock has stopped if a stamp is repeated this often, and five times as often as is usual.
_STOPPED_RECORDS = 10
#: Packets are even if counting them tells the time to within this, which is two instants.
_EVEN_US = 100_000
#: Stamps are rounded if this share of them repeat; fewer repeats are faults of single records.
_ROUNDED_SHARE = 0.01
_FROZEN = "the timestamps never advance"


class Clock(NamedTuple):
    """A log's repaired times.

    Attributes:
        time_us: (records,) increasing, and NaN where a record's time cannot be known.
        assumed: (records,) where the time is inferred, and so shows nothing of the sender's jitter.
        counted_hz: the rate at which packets were counted while the clock stood still, if it did.
    """

    time_us: Array
    assumed: Array
    counted_hz: float | None


def repair_clock(
    stamps: Array, bits: int, rate_hz: float | None, name: str, notes: list[Notice]
) -> Clock:
    """Times from stamps (records,) that wrap at 2 ** bits. What was done is added to `notes`."""
    step = unwrapped(np.diff(stamps), bits)
    if len(step) and step.min() > 0 and step.max() <= _STRAY_US:  # most clocks need no repair
        return Clock(np.append(0.0, step.cumsum()), np.zeros(len(stamps), dtype=bool), None)
    stopped = _stopped(stamps)
    live = stamps[~stopped]
    step = unwrapped(np.diff(live), bits).astype(float)
    ties = np.count_nonzero(step == 0)
    rounded = ties > _ROUNDED_SHARE * len(step)
    tick_us = quantile(step[step > 0], 0.25) if (step > 0).any() else np.inf
    too_coarse = tick_us > 1.5e6 * COARSEST_TICK_S or np.count_nonzero(step) < 3
    if stopped.all() or (ties > 0.9 * len(step) and too_coarse):
        if rate_hz is None:
            raise InputError(f"{name}: {_FROZEN}; give the packet rate with --rate-hz")
        text = f"{_FROZEN}; assuming an even {rate_hz:g} packets/s and no loss"
        notes.append(Notice("clock-repaired", text))
        return Clock(np.arange(len(stamps)) * 1e6 / rate_hz, np.ones_like(stopped), rate_hz)

    live_us, trusted = _without_jumps(step, np.diff(live) < 0, notes)
    latest = np.maximum.accumulate(np.where(trusted, live_us, -np.inf))
    trusted[1:] &= live_us[1:] >= latest[:-1] if rounded else live_us[1:] > latest[:-1]
    if rounded and np.ptp(live_us[trusted]) > 0:
        live_us[trusted] = spread_ties(live_us[trusted])
        text = (
            f"{ties} of {len(stamps)} timestamps repeat, as if rounded to {tick_us / 1e3:.4g} ms; "
            "spread those packets evenly"
        )
        notes.append(Notice("clock-repaired", text))
    time_us = np.full(len(stamps), np.nan)
    time_us[~stopped] = np.where(trusted, live_us, np.nan)
    counted_hz = _bridge(time_us, stopped, rate_hz, notes) if stopped.any() else None
    # After a leap of years, floats are too coarse to keep close times apart.
    latest = np.fmax.accumulate(time_us)
    tied = np.flatnonzero(time_us[1:] <= latest[:-1] + 1e-14 * np.abs(latest[:-1])) + 1
    time_us[tied] = np.nan
    if disordered := int((~trusted).sum()) + len(tied):
        notes.append(left_out(disordered, len(stamps), "their timestamps are out of order"))
    return Clock(time_us, stopped | rounded, counted_hz)


def unwrapped(difference: Array, bits: int) -> Array:
    """Differences (int64) of stamps that wrap at 2 ** bits, taken the short way round."""
    spare = 64 - min(bits, 64)
    return difference << spare >> spare


def left_out(count: int, total: int, why: str, code: str = "records-left-out") -> Notice:
    """The warning that some of a log's records are not used."""
    return Notice(code, f"left out {count} of {total} records: {why}")


def _stopped(stamps: Array) -> Array:
    """(records,) which stamps are frozen, or are a zero that stands for no reading."""
    starts, stops = runs(stamps)
    lengths = stops - starts
    frozen = lengths >= max(_STOPPED_RECORDS, 5 * quantile(lengths))
    zero = stamps[starts] == 0
    # A clock may count from zero; one that reads zero later on has no reading.
    zero[0] &= len(starts) > 1 and frozen[0]
    zero &= zero.sum() > 1 or lengths[zero].sum() > 5 * quantile(lengths)
    stopped = np.repeat(frozen | zero, lengths)
    stopped[starts[1:][(frozen & ~zero)[1:]]] = False  # the last reading before the stop
    return stopped


def _without_jumps(step: Array, fell: Array, notes: list[Notice]) -> tuple[Array, Array]:
    """Times (records,) from their steps, and which of them are trusted.

    Args:
        step, fell: (records - 1,) the short way round, and whether the stamp as logged fell.
    """
    usual = quantile(step[step > 0]) if (step > 0).any() else 1.0
    trusted = np.ones(len(step) + 1, dtype=bool)
    jumps = np.flatnonzero(np.abs(step) > max(_DISORDER_US, 5 * usual))
    backs = np.flatnonzero(step[jumps] < 0)
    for k in backs:
        back = jumps[k]
        # The clock may have jumped forward as far just before, or may do so just after: an
        # excursion.
        near = jumps[max(k - 20, 0) : k + 20]
        mismatch = np.abs(step[near] + step[back])
        partner = near[mismatch.argmin()]
        if mismatch.min() > max(0.05 * -step[back], 5 * usual):
            adjacent = [j for j in near if abs(j - back) <= 2 and step[j] > -step[back]]
            partner = adjacent[0] if adjacent else back
        first, last = sorted((back, partner))
        step[last] += step[first] - usual
        step[first] = usual
        if last - first <= 2:
            trusted[first + 1 : last + 1] = False
    for gap in np.flatnonzero(step > _STRAY_US) if len(step) >= 20 else ():
        if gap < 3:
            trusted[: gap + 1] = False
        elif gap >= len(step) - 3:
            trusted[gap + 1 :] = False
    # A reboot late in the clock's cycle looks like a wrap during a long gap.
    leaps = jumps[step[jumps] > np.where(fell[jumps], _STRAY_US, LEAP_US)]
    step[leaps] = usual
    leaps = leaps[trusted[leaps] & trusted[leaps + 1]]
    backward = np.union1d(jumps[backs], leaps[fell[leaps]])
    for way, found in (("backward", backward), ("forward", leaps[~fell[leaps]])):
        if len(found):
            text = f"repaired {len(found)} {way} jumps of the timestamp, the first at record "
            notes.append(Notice("clock-repaired", f"{text}{found[0] + 2}"))
    return np.r_[0.0, np.cumsum(step)], trusted


def _bridge(
    time_us: Array, stopped: Array, rate_hz: float | None, notes: list[Notice]
) -> float | None:
    """Count the packets through each stop of the clock if they come evenly; returns their rate."""
    known = np.flatnonzero(np.isfinite(time_us))
    first = int(stopped.argmax())
    when = "from the start" if first == 0 else f"at record {first + 1}"
    stops = np.count_nonzero(stopped[runs(stopped)[0]])
    fault = f"the clock stops {when}" + (f" and {stops - 1} more times" if stops > 1 else "")
    interval_us = _even_interval_us(time_us) if rate_hz is None else 1e6 / rate_hz
    if interval_us is None:
        why = f"{fault}, and the packets are too uneven to be counted (--rate-hz does so anyway)"
        notes.append(left_out(stopped.sum(), len(stopped), why))
        return None
    # A clock that goes on from where it stopped has missed the stop's length.
    skipped = np.diff(np.cumsum(stopped)[known])
    missed = (skipped > 2) & (np.diff(time_us[known]) < 0.5 * skipped * interval_us)
    time_us[known[1:]] += np.cumsum(np.where(missed, skipped * interval_us, 0))
    records = np.flatnonzero(stopped)
    beyond = records - records.clip(known[0], known[-1])
    time_us[records] = np.interp(records, known, time_us[known]) + beyond * interval_us
    text = (
        f"{fault}; timed {len(records)} of {len(stopped)} records by an even "
        f"{1e6 / interval_us:.4g} packets/s"
    )
    notes.append(Notice("clock-repaired", text))
    return 1e6 / interval_us


def _even_interval_us(time_us: Array) -> float | None:
    """The mean interval while the clock runs, if counting packets keeps time with it."""
    step = np.diff(time_us)
    step = step[np.isfinite(step)]
    if len(step) < 2 * _STOPPED_RECORDS:
        return None
    strayed_us = np.abs(np.cumsum(step - step.mean())).max()
    # Errors of counting grow as a random walk over the records that have no time.
    growth = np.sqrt(max(np.isnan(time_us).sum() / len(step), 1))
    return float(step.mean()) if strayed_us * growth < _EVEN_US else None
