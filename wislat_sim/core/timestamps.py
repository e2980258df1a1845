"""Packet times as other tools hand them over: rounded, thinned, or in another unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wislat_sim.core.filters import quantile

#: Stamps that are coarser than this cannot place a packet.
COARSEST_TICK_S = 1.0
#: Rounded times are averaged over at least this many packets on either side.
_SMOOTHED_PACKETS = 12
#: Packets per second at which people log.
_USUAL_RATES_HZ = (10.0, 1e4)
#: A packet rate outside these is taken for a mistake of unit.
BELIEVED_RATES_HZ = (2.5, 1e4)
_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": 86400.0}


def spread_ties(times: NDArray[Any]) -> NDArray[Any]:
    """(packets,) increasing times from rounded ones, which never fall and do not all agree.

    A periodic sender's packets lie on a line, so each time is the mean of its neighbours' even
    shares of their ticks, held within its own tick.
    """
    ticks, first, counts = np.unique(times, return_index=True, return_counts=True)
    steps = np.diff(ticks)
    tick = float(np.percentile(steps, 25))
    usual = float(np.median(counts[1:-1] if len(counts) > 2 else counts))
    rank = np.arange(len(times)) - np.repeat(first, counts) + 0.5
    sent = counts.astype(float)
    # A log starts and stops within a tick.
    sent[[0, -1]] = np.maximum(sent[[0, -1]], usual)
    rank[: counts[0]] += sent[0] - counts[0]
    length = np.repeat(np.minimum(np.r_[steps, tick], tick), counts)
    even = times + length * rank / np.repeat(sent, counts)

    reach = min(max(_SMOOTHED_PACKETS, int(usual)), len(times) - 1)
    total = np.cumsum(np.r_[0, np.diff(np.pad(even, reach, "reflect", reflect_type="odd"))])
    sums = np.cumsum(np.r_[0, total - total.mean()])
    smooth = (sums[2 * reach + 1 :] - sums[: -2 * reach - 1]) / (2 * reach + 1)
    smooth += even[0] - smooth[0]
    held = np.maximum.accumulate(smooth.clip(times, times + length))
    return 0.9 * held + 0.1 * even


def sending_interval_s(interval_s: NDArray[Any]) -> float:
    """The interval at which packets were sent, though they come in bursts or most are lost."""
    spaced_s = interval_s[interval_s >= 0.15 * quantile(interval_s, 0.75)]
    usual_s = quantile(spaced_s)
    short_s = quantile(spaced_s[spaced_s < 1.3 * quantile(spaced_s, 0.1)])
    periods = spaced_s / short_s
    periodic = short_s < 0.7 * usual_s and np.mean(np.abs(periods - periods.round()) < 0.15) > 0.8
    return short_s if periodic else usual_s


def rough_rate(times: NDArray[Any]) -> float:
    """Packets per unit of time, though times (packets,) are rounded or stop; NaN if too few."""
    ticks, counts = np.unique(times, return_counts=True)
    if len(ticks) < 8:
        return np.nan
    return float(np.median(counts) / np.percentile(np.diff(ticks), 60))


def likely_unit(times: NDArray[Any]) -> str | None:
    """The unit in which times (packets,) give a usual packet rate, if there is one."""
    rate = rough_rate(times)
    lowest_hz, highest_hz = _USUAL_RATES_HZ
    return next((unit for unit, s in _UNITS_S.items() if lowest_hz <= rate / s < highest_hz), None)
