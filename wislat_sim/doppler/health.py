"""Whether recordings can give a track, and how their packets came."""

from itertools import combinations

import numpy as np

from wislat_sim.data import MAX_DURATION_S, MAX_RECEIVERS, Array, Capture, Link
from wislat_sim.doppler.antennas import Pairs
from wislat_sim.errors import InputError
from wislat_sim.notices import Notice

#: Below this rate even a stroll folds over: 1 m/s gives up to 35 Hz at 5 GHz and 16 Hz at 2.4 GHz.
MIN_RATE_HZ = 40.0
MIN_DURATION_S = 1.0
GAP_S = 0.2


def check_link(link: Link, pairs: Pairs) -> None:
    """Refuse a link that cannot show a walk's Doppler."""
    if pairs.present.any(axis=1).sum() <= 0.1 * len(link.time_s):
        raise InputError(f"{link.name}: only one antenna has CSI; Doppler needs the ratio of two")
    duration_s = link.time_s[-1] - link.time_s[0]
    if duration_s < MIN_DURATION_S:
        raise InputError(
            f"{link.name}: too short: {len(link.time_s)} packets over {duration_s:.2f} s"
        )
    if link.rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"{link.name}: too few packets a second: the rate is {link.rate_hz:.3g}, and "
            "walking needs at least "
            f"{MIN_RATE_HZ:g} (100 or more is better)"
        )
    if duration_s > MAX_DURATION_S:
        raise InputError(
            f"{link.name}: spans {duration_s / 3600:.1f} h; the limit is "
            f"{MAX_DURATION_S / 3600:g} h"
        )


def check_distinct(capture: Capture) -> None:
    """Refuse too few or too many links, or one recording given twice, whole or in part."""
    links = capture.links
    if not 3 <= len(links) <= MAX_RECEIVERS:
        names = ", ".join(link.name for link in links[:4])
        raise InputError(
            f"{names}: need the logs of at least 3 receivers (at most {MAX_RECEIVERS}), got "
            f"{len(links)}"
        )
    for a, b in combinations(links, 2):
        if a.iq.shape[1:] == b.iq.shape[1:] and (_contains(a.iq, b.iq) or _contains(b.iq, a.iq)):
            raise InputError(
                f"{b.name}: the same log as {a.name}, given twice; each receiver needs its own"
            )


def _contains(whole: Array, part: Array) -> bool:
    middle = len(part) // 2
    probe = part[middle : middle + 8]
    alike = np.flatnonzero((whole[:, 0, :4] == probe[0, 0, :4]).all(axis=(1, 2)))[:1000]
    return bool(probe.any()) and any(
        np.array_equal(whole[at : at + len(probe)], probe) for at in alike
    )


def packet_statistics(time_s: Array) -> dict[str, float]:
    """The usual interval between packets, its jitter, and the share of packets that never came."""
    interval = np.diff(time_s) if len(time_s) > 1 else np.ones(1)
    usual = float(np.median(interval))
    slots = np.maximum(np.round(interval / usual), 1)
    return {
        "interval_ms": 1e3 * usual,
        "jitter_us": 1e6 * float(np.percentile(np.abs(interval - slots * usual), 68)),
        "loss_percent": max(100 * float(1 - len(interval) / np.round(interval.sum() / usual)), 0.0),
    }


def link_warnings(link: Link, pairs: Pairs) -> list[str]:
    """What was repaired or is missing in one link."""
    notes = []
    interval = np.diff(link.time_s)
    gaps = np.flatnonzero(interval > max(GAP_S, 5 / max(link.rate_hz, 1e-9)))
    if len(gaps):
        longest = gaps[interval[gaps].argmax()]
        notes.append(
            Notice(
                "packet-gaps",
                f"{len(gaps)} gap(s) without packets left empty, the longest "
                f"{interval[longest]:.2f} s "
                f"at {link.time_s[longest]:.2f} s",
            )
        )
    if (loss := packet_statistics(link.time_s)["loss_percent"]) > 10:
        notes.append(
            Notice(
                "packet-loss",
                f"{loss:.0f}% of the packets were lost; the rest are used by their times",
            )
        )
    if pairs.jumps:
        notes.append(
            Notice(
                "phase-jumps",
                f"undid {pairs.jumps} quarter- or half-turn phase jumps between antennas",
            )
        )
    if (
        len(pairs.others) == 1
        and link.iq.shape[1] > 2
        and not any("antenna" in note for note in link.warnings)
    ):
        notes.append(Notice("antenna-missing", "one antenna has no CSI; using the other two"))
    return [*link.warnings, *(note.about(link.name) for note in notes)]
