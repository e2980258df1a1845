"""From records to one time series of one sender, saying what was left out.

`clean` is the only way from records to packets. `to_link` gives it a finished log whole, and
`windowed.WindowedCleaner` gives it a growing one, a window at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wislat_sim.core import memmap
from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.notices import Notice
from wislat_sim.preprocess.clock import Clock, left_out, repair_clock
from wislat_sim.preprocess.counters import through_reboots
from wislat_sim.preprocess.duplicates import copies, seconds_of_pairs
from wislat_sim.preprocess.modes import JoinedModes, join_modes
from wislat_sim.preprocess.senders import by_address, choose_senders, other_senders
from wislat_sim.radios.records import Records


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A link, and how it came from the records: `clock` and `modes.kept` have a row for each.

    Its signal strength is as frames of the kind `frame_kind` read it. It `is_tidy` if it holds
    every record just as it was logged.
    """

    link: Link
    clock: Clock
    modes: JoinedModes
    frame_kind: int
    is_tidy: bool


def to_links(
    logs: Sequence[Records], sender: str | None = None, rate_hz: float | None = None
) -> tuple[Link, ...]:
    """The logs of one walk. Unless a sender is given, they keep one that all of them hear."""
    senders, notes = choose_senders(logs, sender)
    links = [to_link(log, address, rate_hz) for log, address in zip(logs, senders)]
    if notes:
        links[0] = replace(links[0], warnings=(*links[0].warnings, *notes))
    return tuple(links)


def to_link(records: Records, sender: str | None = None, rate_hz: float | None = None) -> Link:
    """The usable packets of a whole log; see `clean`."""
    records = through_reboots(records)  # a growing log is aligned anew after one
    link = clean(records, sender, rate_hz, np.zeros(len(records), dtype=bool)).link
    memmap.release(link.iq, *(mode.iq for mode in records.modes))
    return link


def clean(
    records: Records,
    sender: str | None,
    rate_hz: float | None,
    rejected: Array,
    frame_kind: int | None = None,
) -> Cleaned:
    """Keep one sender, repair the clock, and leave out copies and unusable records.

    Args:
        sender: the address whose packets to keep. None: the one that sends most, and most evenly.
        rate_hz: the packet rate, used only where the log's clock does not advance.
        rejected: (records,) those that an earlier call left out.
        frame_kind: what an earlier call gave, so that the signal strength goes on evenly.
    """
    notes = reading_notes(records)
    if not records.modes:
        raise _nothing_usable(records, notes)
    keep = by_address(records, sender, notes)
    doubled = _copies(records, keep)
    keep &= ~doubled

    clock = repair_clock(records.clock_us[keep], records.clock_bits, rate_hz, records.name, notes)
    time_us = np.full(len(records), np.nan)
    time_us[keep] = clock.time_us
    assumed = np.zeros(len(records), dtype=bool)
    assumed[keep] = clock.assumed
    keep &= np.isfinite(time_us)
    origin = int(keep.argmax())
    time_s = (time_us - time_us[origin]) / 1e6

    antennas = np.full(len(records), -1)
    for mode in records.modes:
        antennas[mode.records] = mode.iq.any(axis=(2, 3)).sum(axis=1)
    if empty := (keep & (antennas == 0)).sum():
        notes.append(left_out(empty, len(records), "their CSI is all zero"))
    keep &= antennas > 0
    keep &= ~_other_senders(records, keep, time_us, rejected, notes)
    doubled[keep] = seconds_of_pairs(time_us[keep])
    keep &= ~doubled
    if doubled.any():
        text = f"left out {doubled.sum()} of {len(records)} records: packets are doubled"
        notes.append(Notice("packets-doubled", text))
    if not keep.any():
        raise _nothing_usable(records, notes)

    joined = join_modes(records, keep, time_s, notes)
    keep = joined.kept
    if fewer := (antennas[keep] < joined.iq.shape[1]).sum():
        text = f"{fewer} of {keep.sum()} packets lack an antenna; using the antennas present"
        notes.append(Notice("antenna-missing", text))
    stamped = ~assumed[keep] if not assumed[keep].all() else np.ones(keep.sum(), dtype=bool)
    first = np.flatnonzero(keep)[stamped.argmax()]
    rss_dbm, frame_kind = _as_one_kind(records.rss_dbm[keep], records.rate[keep], frame_kind)
    link = Link(
        records.name,
        time_s[keep],
        joined.iq,
        rss_dbm if np.isfinite(records.rss_dbm).any() else None,
        tuple(note.about(records.name) for note in notes),
        joined.subcarrier_hz,
        carrier_hz=joined.carrier_hz,
        start_s=float(records.clock_us[first] / 1e6 - time_s[first]),
        assumed_s=spans(time_s[keep], assumed[keep]),
        changes=joined.changes,
        counter=records.counter[keep],
    )
    is_tidy = not notes and np.array_equal(rss_dbm, records.rss_dbm, equal_nan=True)
    return Cleaned(link, Clock(time_us, assumed, clock.counted_hz), joined, frame_kind, is_tidy)


def _as_one_kind(rss_dbm: Array, kind: Array, main: int | None) -> tuple[Array, int]:
    """Strengths (packets,) as one kind of frame reads them, and that kind; by default the usual.

    A card reads 802.11g frames some decibels stronger than 802.11n, which would pass for an echo.
    The difference shows wherever packets of two kinds follow each other.
    """
    if (kind == kind[0]).all():
        return rss_dbm, int(kind[0])
    kinds, index, counts = np.unique(kind, return_inverse=True, return_counts=True)
    main = main if main is not None and main in kinds else int(kinds[counts.argmax()])
    earlier = np.arange(len(kind) - 1)
    one, beside = np.r_[earlier, earlier + 1], np.r_[earlier + 1, earlier]
    excess_db = rss_dbm[one] - rss_dbm[beside]
    met = (kind[beside] == main) & (kind[one] != main) & np.isfinite(excess_db)
    total_db = np.bincount(index[one[met]], excess_db[met], len(kinds))
    meetings = np.bincount(index[one[met]], minlength=len(kinds))
    return rss_dbm - (total_db / np.maximum(meetings, 1))[index], main


def reading_notes(records: Records) -> list[Notice]:
    """What the reader skipped or left out."""
    unusable = len(records) - sum(len(mode.records) for mode in records.modes)
    notes = [left_out(unusable, len(records), records.unusable)] if unusable else []
    if records.damage:
        offsets = ", ".join(str(offset) for offset, _ in records.damage[:5])
        more = ", ..." if len(records.damage) > 5 else ""
        count = sum(length for _, length in records.damage)
        text = f"skipped {count} damaged bytes at byte offset {offsets}{more}"
        notes.insert(0, Notice("damaged-bytes", text))
    return [*notes, *records.notes]


def _nothing_usable(records: Records, notes: list[Notice]) -> InputError:
    return InputError(f"{records.name}: no usable packet: {'; '.join(notes) or 'none has CSI'}")


def _copies(records: Records, keep: Array) -> Array:
    found = np.zeros(len(records), dtype=bool)
    for mode in records.modes:
        rows = np.flatnonzero(keep[mode.records])
        at = mode.records[rows]
        found[at] = copies(mode.iq, rows, records.clock_us[at], records.counter[at])
    return found


def _other_senders(
    records: Records, keep: Array, time_us: Array, rejected: Array, notes: list[Notice]
) -> Array:
    found = np.zeros(len(records), dtype=bool)
    for mode in records.modes:
        rows = np.flatnonzero(keep[mode.records])
        at = mode.records[rows]
        found[at] = other_senders(
            mode.iq, rows, time_us[at], records.rate[at], records.rss_dbm[at], rejected[at]
        )
    if found.any():
        text = (
            f"left out {found.sum()} of {len(records)} records: their channel is unlike that of "
            "the packets around them, as with another sender or another setting of a radio"
        )
        notes.append(Notice("senders", text))
    return found


def spans(time_s: Array, marked: Array) -> tuple[tuple[float, float], ...]:
    """The first and the last time of each run of marked packets."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return tuple(zip(time_s[edges[::2]].tolist(), time_s[edges[1::2] - 1].tolist()))
