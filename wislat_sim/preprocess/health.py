"""Whether recordings can give a track, and how their packets came."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from wislat_sim.core import memmap
from wislat_sim.core.capture import Link
from wislat_sim.core.constants import MAX_DURATION_S, MAX_RECEIVERS, Array
from wislat_sim.core.errors import InputError, Notice, code_of
from wislat_sim.core.filters import quantile
from wislat_sim.core.timestamps import BELIEVED_RATES_HZ, likely_unit, sending_interval_s
from wislat_sim.preprocess.raw import stripped
from wislat_sim.preprocess.segments import SegmentedLink, split_link

#: Below this rate even a stroll folds over: 1 m/s gives up to 35 Hz at 5 GHz and 16 Hz at 2.4 GHz.
MIN_RATE_HZ = 40.0
MIN_DURATION_S = 1.0
GAP_S = 0.2
#: Packets are counted over this long; the detectors are used to this share of those sent.
_COUNTED_S = 0.5
_AMPLE_SHARE = 0.7


def check_link(segmented: SegmentedLink) -> None:
    """Refuse a link that cannot show a walk's Doppler."""
    link = segmented.link
    if not segmented.segments and len(link.time_s) > 1:
        raise InputError(f"{link.name}: {_unplugged(segmented) or 'no antenna has CSI'}")
    duration_s = link.time_s[-1] - link.time_s[0]
    believed = BELIEVED_RATES_HZ[0] < link.rate_hz < BELIEVED_RATES_HZ[1]
    unit = None if believed else likely_unit(link.time_s)
    hint = (
        f". If its times are in {unit}, convert them to seconds" if unit not in ("s", None) else ""
    )
    if duration_s < MIN_DURATION_S:
        raise InputError(
            f"{link.name}: too short: {len(link.time_s)} packets over {duration_s:.2f} s{hint}"
        )
    largest = segmented.segments[0]
    if (rate_hz := min(link.rate_hz, largest.pairs.rate_hz)) < MIN_RATE_HZ:
        which = "" if link.rate_hz < MIN_RATE_HZ else " with two antennas"
        raise InputError(
            f"{link.name}: too few packets a second{which}: the rate is {rate_hz:.3g}, and "
            f"walking needs at least {MIN_RATE_HZ:g} (100 or more is better){hint}"
        )
    if cause_text := stripped(largest.link, largest.pairs):
        raise InputError(
            f"{link.name}: {cause_text}, so Doppler cannot be told; give the raw CSI, "
            "as the card reported it"
        )
    if duration_s > MAX_DURATION_S:
        raise InputError(
            f"{link.name}: spans {duration_s / 3600:.1f} h; the limit is "
            f"{MAX_DURATION_S / 3600:g} h"
        )


def check_distinct(links: Sequence[Link]) -> None:
    """Refuse a log that is a copy of another, or of a part of it."""
    for a, b in combinations(links, 2):
        if a.iq.shape[1:] == b.iq.shape[1:] and (_contains(a.iq, b.iq) or _contains(b.iq, a.iq)):
            raise InputError(
                f"{b.name}: the same log as {a.name}, given twice; each receiver needs its own"
            )


def checked_links(links: Sequence[Link]) -> list[SegmentedLink]:
    """The links of one walk in their segments. Refuses a copy, and a link that shows no Doppler."""
    check_distinct(links)
    segmented = []
    for link in links:
        segmented.append(split_link(link))
        check_link(segmented[-1])
        memmap.release(link.iq)
    return segmented


def check_count(links: Sequence[Link]) -> None:
    """Refuse too few or too many links."""
    if not 2 <= len(links) <= MAX_RECEIVERS:
        names = ", ".join(link.name for link in links[:4])
        raise InputError(
            f"{names}: need the logs of at least 2 receivers (at most {MAX_RECEIVERS}), got "
            f"{len(links)}"
        )


def early_ends(names: Sequence[str], ends_s: Array) -> list[Notice]:
    """Warnings of the logs that end before the others, from their last packets' times (links,)."""
    text = "ends {:.1f} s early; that receiver is left out from then on"
    return [
        Notice("ends-early", text.format(early_s)).about(name)
        for name, early_s in zip(names, ends_s.max() - ends_s)
        if 1 < early_s < np.inf
    ]


def _contains(whole: Array, part: Array) -> bool:
    middle = len(part) // 2
    probe = part[middle : middle + 8]
    found = [(rows[:, 0, :4] == probe[0, 0, :4]).all(axis=(1, 2)) for rows in memmap.blocks(whole)]
    alike = np.flatnonzero(np.concatenate(found))[:1000]
    return bool(probe.any()) and any(
        np.array_equal(whole[at : at + len(probe)], probe) for at in alike
    )


def packet_statistics(time_s: Array) -> dict[str, float]:
    """The usual interval between packets, its jitter, and the share of packets that never came."""
    interval = np.diff(time_s) if len(time_s) > 1 else np.ones(1)
    usual = sending_interval_s(interval)
    periods = np.maximum(np.round(interval / usual), 1)
    return {
        "interval_ms": 1e3 * usual,
        "jitter_us": 1e6 * quantile(np.abs(interval - periods * usual), 0.68),
        "loss_percent": max(100 * float(1 - len(interval) / np.round(interval.sum() / usual)), 0.0),
    }


def packet_share(segmented: SegmentedLink, time_s: Array, instants_s: Array) -> Array:
    """(instants,) the packets in use, as a share of an ample number; at most 1.

    A measurement's variance grows with the inverse of this.
    """
    ends_s = (instants_s[:, None] + [-_COUNTED_S / 2, _COUNTED_S / 2]).clip(time_s[0], time_s[-1])
    count = np.diff(np.searchsorted(time_s[segmented.used], ends_s))[:, 0]
    sent = np.diff(ends_s)[:, 0] / sending_interval_s(np.diff(time_s))
    return np.minimum((count + 1) / (_AMPLE_SHARE * sent + 1), 1)


def link_warnings(segmented: SegmentedLink) -> list[str]:
    """What was repaired or is missing in one link."""
    link = segmented.link
    notes = []
    interval = np.diff(link.time_s)
    gaps = np.flatnonzero(interval > max(GAP_S, 5 / max(link.rate_hz, 1e-9)))
    if len(gaps):
        longest = gaps[interval[gaps].argmax()]
        text = (
            f"{len(gaps)} gap(s) without packets left empty, the longest "
            f"{interval[longest]:.2f} s at {link.time_s[longest]:.2f} s"
        )
        notes.append(Notice("packet-gaps", text))
    if (loss := packet_statistics(link.time_s)["loss_percent"]) > 10:
        text = f"{loss:.0f}% of the packets were lost; the rest are used by their times"
        notes.append(Notice("packet-loss", text))
    notes += _antenna_warnings(segmented)
    return [*link.warnings, *(note.about(link.name) for note in notes)]


def _antenna_warnings(segmented: SegmentedLink) -> list[Notice]:
    link = segmented.link
    notes = []
    if unplugged := _unplugged(segmented):
        notes.append(Notice("antenna-unplugged", f"{unplugged}; left that CSI out"))
    sets = list(dict.fromkeys(_letters(segment.antennas, "") for segment in segmented.segments))
    said = any(code_of(note) == "antenna-missing" for note in link.warnings)
    if len(sets) > 1:
        text = f"its antennas change between {', '.join(sets)}; each set is read on its own"
        notes.append(Notice("antennas-change", text))
    elif sets and len(sets[0]) < link.iq.shape[1] and not (said or unplugged):
        text = f"not every antenna has CSI; using {_letters(segmented.segments[0].antennas)}"
        notes.append(Notice("antenna-missing", text))
    used = segmented.used
    if used.any() and not used.all():
        apart_s = np.diff(np.r_[link.time_s[0], link.time_s[used], link.time_s[-1]])
        # Gaps between the packets themselves have a warning of their own.
        step_s = np.diff(link.time_s)
        lost_s = step_s[(apart_s[np.cumsum(used)[:-1]] > GAP_S) & (step_s <= GAP_S)].sum()
        lost = f"is left out for {lost_s:.1f} s" if lost_s > GAP_S else "is less certain"
        text = (
            f"left out {(~used).sum()} of {len(used)} packets ({1 - used.mean():.0%}) for want of "
            f"antennas, so its Doppler {lost}"
        )
        notes.append(Notice("doppler-thin", text))
    if jumps := segmented.phase_jumps:
        text = f"undid {jumps} quarter- or half-turn phase jumps between antennas"
        notes.append(Notice("phase-jumps", text))
    if any(segment.pairs.gains is not None for segment in segmented.segments):
        text = "its antennas' gains jump against each other between packets; undid the jumps"
        notes.append(Notice("gain-jumps", text))
    return notes


def _unplugged(segmented: SegmentedLink) -> str:
    """Which antennas carry only noise, and when; empty if none does."""
    time_s = segmented.link.time_s
    by_time: dict[str, list[int]] = {}
    for antenna in np.flatnonzero(segmented.dead.any(axis=0)).tolist():
        first_s, last_s = time_s[segmented.dead[:, antenna]][[0, -1]]
        always = first_s - time_s[0] + time_s[-1] - last_s < MIN_DURATION_S
        when = "" if always else f" between {first_s:.0f} and {last_s:.0f} s"
        by_time.setdefault(when, []).append(antenna)
    return "; ".join(
        f"antenna{'s' * (len(some) > 1)} {_letters(some)} carr{'y' if len(some) > 1 else 'ies'} "
        f"only noise{when} (unplugged?)"
        for when, some in by_time.items()
    )


def _letters(antennas: list[int], between: str = " and ") -> str:
    """Antennas as cards name them: A is the first."""
    return between.join(chr(ord("A") + antenna) for antenna in antennas)
