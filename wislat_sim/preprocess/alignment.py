"""Putting the receivers on one clock.

Every receiver sees the same sender's timing jitter, so a run of packet intervals is a fingerprint
that finds the same packets in another log. Pairing packets from there on gives the offset and the
drift between two clocks. Where the stamps are too rough for that, the sender's counter pairs them.
"""

from itertools import combinations, product

import numpy as np

from wislat_sim.core.capture import Capture, Link
from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.filters import quantile
from wislat_sim.preprocess.counters import Timing, fit_line, match_counters

#: One probe is sought in the whole log, and settles clean ones. Lossy or barely overlapping logs
#: need more, which are sought within so many packets of where a common start would put them.
_SEARCHES = ((1, 2**40), (12, 30_000))
_PROBE_PACKETS = 96
_TOLERANCES_S = (2.5e-6, 10e-6, 25e-6)
_MAX_DRIFT = 100e-6
#: A clock that reads more than this many seconds counts from 1970, and so is no card's own.
EPOCH_S = 1e9
#: Starts that differ by less than this need no word.
_LATE_S = 0.1


def common_times(capture: Capture, refuse: bool = True) -> tuple[list[Array], list[str]]:
    """Each link's packet times (packets,) on the first link's clock, and warnings.

    Args:
        refuse: whether a log that evidently shares no packet with the others is an error.
    """
    times = [link.time_s for link in capture.links]
    names = [link.name for link in capture.links]
    if capture.offsets_s is not None:
        if len(capture.offsets_s) != len(times):
            raise InputError(f"offsets: {len(capture.offsets_s)} values for {len(times)} logs")
        return [
            time + offset - capture.offsets_s[0] for time, offset in zip(times, capture.offsets_s)
        ], []
    links = capture.links
    stamped = [Timing.of(link) for link in links]
    # Links known to share a clock carry the lowest index among them.
    group = list(range(len(times)))
    for a, b in combinations(range(len(times)), 2):
        if group[a] != group[b] and (fit := match_clocks(stamped[a], stamped[b])):
            rate, offset = fit if group[a] < group[b] else (1 / fit[0], -fit[1] / fit[0])
            kept, moved = sorted((group[a], group[b]))
            for k in [k for k in range(len(times)) if group[k] == moved]:
                times[k] = rate * times[k] + offset
                stamped[k] = Timing(rate * stamped[k].time_s + offset, stamped[k].counter)
                group[k] = kept
    warnings: list[str] = [
        Notice("offset-recovered", f"{late}; offset recovered from the packet timing")
        for k, member in enumerate(group)
        if member == 0 and (late := _late(names, times, k))
    ]
    largest = max(group, key=group.count)
    outsiders = [k for k in range(len(times)) if group[k] != largest]
    if not outsiders:
        return times, warnings
    if (shared := _on_one_clock(links, times, group)) is not None:
        remedy = "if their clocks disagree, give --offsets-s"
        return shared, warnings + [
            Notice("shared-clock", f"{late}, going by the logs' own times; {remedy}")
            for k, member in enumerate(group)
            if member != 0 and (late := _late(names, shared, k))
        ]
    for k in outsiders if refuse and group.count(largest) > 1 else ():
        if not links[k].assumed_s and _same_jitter(times[k], times[largest]):
            raise InputError(
                f"{names[k]}: does not overlap in time with {names[largest]}: the other logs "
                "share packets, and it shares none. If it is of the same walk, give the logs' "
                "start times with --offsets-s"
            )
    text = (
        f"{', '.join(names[k] for k in outsiders)}: no packet timing shared with {names[largest]}, "
        "so a common start is assumed; if the loggers started at different moments, give "
        "--offsets-s"
    )
    return times, [*warnings, Notice("common-start-assumed", text)]


def _late(names: list[str], times: list[Array], k: int) -> str:
    """How much later than the first a log started; empty if hardly."""
    late_s = times[k][0] - times[0][0]
    when = f"{abs(late_s):.3f} s {'after' if late_s > 0 else 'before'}"
    return f"{names[k]}: started {when} {names[0]}" if abs(late_s) > _LATE_S else ""


def _on_one_clock(
    links: tuple[Link, ...], times: list[Array], group: list[int]
) -> list[Array] | None:
    """The times by the logs' own readings, if those are evidently of one clock.

    They are if the logs then overlap, and either count from 1970 or end together more nearly than
    they would after a common start.
    """
    starts_s = np.array([links[leader].start_s for leader in group], dtype=float)
    if np.isnan(starts_s).any():
        return None
    shared = [time + (start_s - starts_s[0]) for time, start_s in zip(times, starts_s)]
    ends_s = np.array([time[-1] for time in shared])
    overlap_s = ends_s.min() - max(time[0] for time in shared)
    if overlap_s < 0.25 * min(np.ptp(time) for time in shared):
        return None
    closer = np.ptp(ends_s) < np.ptp([time[-1] for time in times]) - _LATE_S
    return shared if closer or starts_s.min() > EPOCH_S else None


def clock_lag_s(packets: Timing, fingerprint: Timing) -> float | None:
    """What must be added to a few packets' times to give the same packets' among `packets`."""
    if (fit := match_clocks(packets, fingerprint)) is None:
        return None
    rate, offset_s = fit
    return float((rate - 1) * fingerprint.time_s.mean() + offset_s)


def match_clocks(first: Timing, second: Timing) -> tuple[float, float] | None:
    """(rate, offset) that turn the second clock's times into the first's, if packets prove one."""
    return _match_jitter(first.time_s, second.time_s) or match_counters(first, second)


def _match_jitter(first_s: Array, second_s: Array) -> tuple[float, float] | None:
    if min(len(first_s), len(second_s)) < _PROBE_PACKETS:
        return None
    jitter_s = _jitter(second_s)[-1]
    for tolerance_s, (probes, reach) in product(_TOLERANCES_S, _SEARCHES):
        if jitter_s <= tolerance_s:
            break  # even intervals pair up at any lag
        pairs = _candidates(first_s, second_s, tolerance_s, probes, reach)
        fits = [_fit(first_s, second_s, i, j, tolerance_s) for i, j in pairs]
        share, residual_s, rate, offset_s = max(fits, default=(0.0,) * 4)
        rival = max((fit[0] for fit in fits if abs(fit[3] - offset_s) > 1e-4), default=0.0)
        if share > (0.8 if probes == 1 else 0.4) and residual_s < 0.35 * tolerance_s:
            if rival < 0.85 * share:
                return rate, offset_s
            if probes > 1:
                break  # the jitter repeats itself
    return None


def _fit(
    first_s: Array, second_s: Array, i: int, j: int, tolerance_s: float
) -> tuple[float, float, float, float]:
    """Pair all packets, from one pair outward.

    Returns:
        The share of the overlap that pairs up, the pairs' residual, and the rate and the offset.
    """
    paired_s = np.full(len(second_s), np.nan)
    for way in (1, -1):
        found_s = np.full(len(second_s[j::way]), np.nan)
        times_s, probe_s = way * first_s[i::way], way * second_s[j::way]
        _follow(times_s, probe_s, tolerance_s, len(probe_s), np.zeros(1, np.int64), found_s)
        paired_s[j::way] = way * found_s
    a, b = paired_s[~np.isnan(paired_s)], second_s[~np.isnan(paired_s)]
    if len(a) < _PROBE_PACKETS // 2:
        return 0.0, 0.0, 0.0, 0.0
    lag_s = first_s[i] - second_s[j]
    in_first = np.ptp(np.searchsorted(first_s, second_s[[0, -1]] + lag_s))
    in_second = np.ptp(np.searchsorted(second_s, first_s[[0, -1]] - lag_s))
    rate, offset_s = fit_line(b, a)
    # Clocks wander over minutes, so the residual is judged between neighbouring pairs.
    residual_s = float(np.std(np.diff(a - rate * b)) / np.sqrt(2))
    return len(a) / (min(in_first, in_second) + 20), residual_s, rate, offset_s


def _jitter(time_s: Array) -> Array:
    """Quartiles and 90th percentile of how far intervals stray from multiples of the usual one."""
    interval = np.diff(time_s)
    usual = quantile(interval)
    strayed = np.abs(interval - usual * np.round(interval / usual))
    return np.percentile(strayed, [25, 50, 75, 90])


def _same_jitter(first_s: Array, second_s: Array) -> bool:
    """Whether two logs are timed so alike, and so distinctly, that shared packets would show."""
    if quantile(np.abs((np.diff(first_s) * 1e4 + 0.5) % 1 - 0.5), 0.9) < 0.01:
        return False  # what looks like jitter is rounding, to 0.1 ms or more
    first, second = _jitter(first_s) + 1e-6, _jitter(second_s) + 1e-6
    alike = np.abs(np.log(first / second)).max() < np.log(2.5)
    return bool(alike and first[-1] > 4 * _TOLERANCES_S[0])


def _candidates(
    first_s: Array, second_s: Array, tolerance_s: float, probes: int, reach: int
) -> list[tuple[int, int]]:
    """Pairs of packets from which the next intervals agree best, one for each distinct offset."""
    found = []
    for j in ((np.arange(probes) + 0.5) / probes * (len(second_s) - _PROBE_PACKETS)).astype(int):
        low = max(min(j, len(first_s) - reach) - reach, 0)
        near_s = first_s[low : j + reach]
        for start in (j, j + 1, j + 2):  # the first log may have lost any one packet
            score = np.zeros(len(near_s), np.int64)
            probe_s = second_s[start : start + _PROBE_PACKETS]
            _follow(near_s, probe_s, tolerance_s, 3, score, np.empty(_PROBE_PACKETS))
            best = np.flatnonzero(score > max(_PROBE_PACKETS // 4, 0.7 * score.max()))
            found += [(score[i], low + i, start) for i in best[np.argsort(-score[best])[:3]]]
    chosen: list[tuple[int, int]] = []
    for _, i, j in sorted(found, reverse=True):
        apart = [
            abs(first_s[i] - second_s[j] - first_s[a] + second_s[b])
            - _MAX_DRIFT * abs(second_s[j] - second_s[b])
            for a, b in chosen
        ]
        if len(chosen) < 6 and min(apart, default=1) > 1e-4:
            chosen.append((i, j))
    return chosen


@kernel
def _follow(
    times_s: Array, probe_s: Array, tolerance_s: float, misses: int, score: Array, paired_s: Array
) -> None:
    """Lay a probe's first packet on each of a log's first packets, and follow the clocks' drift.

    Args:
        misses: a try ends when it has missed so many more packets than it has paired.
        score: (tries,) gets the count of the probe's packets that pair up.
        paired_s: (probe,) gets their partners' times.
    """
    for start in range(len(score)):
        i, last_s, lag_s = start, probe_s[0], times_s[start] - probe_s[0]
        for j in range(1, len(probe_s)):
            slack_s = tolerance_s + _MAX_DRIFT * (probe_s[j] - last_s)
            while i < len(times_s) - 1 and times_s[i] < probe_s[j] + lag_s - slack_s:
                i += 1
            if abs(times_s[i] - probe_s[j] - lag_s) <= slack_s:
                score[start] += 1
                paired_s[j] = times_s[i]
                last_s, lag_s = probe_s[j], times_s[i] - probe_s[j]
            elif j > misses + 2 * score[start]:
                break
