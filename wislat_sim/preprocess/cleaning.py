"""From records to one time series of one sender, saying what was left out.

`clean` is the only way from records to packets. `to_link` gives it a finished log whole, and
`windowed.WindowedCleaner` gives it a growing one, a window at a time.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wislat_sim.core import memmap
from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.filters import quantile
from wislat_sim.preprocess.clock import Clock, left_out, repair_clock
from wislat_sim.preprocess.counters import through_reboots
from wislat_sim.preprocess.modes import JoinedModes, join_modes
from wislat_sim.preprocess.senders import by_address, choose_senders, other_senders
from wislat_sim.radios.records import Records

_BLOCK = 20_000
#: A copy is sought this many records on, since other packets may come in between.
_FARTHEST = 3
#: Two records this near, as a share of the longer intervals, were sent as one.
_TOGETHER = 0.15


class Cleaned(NamedTuple):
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
    columns = records.clock_us, records.rss_dbm, records.sender, records.rate, records.counter
    memmap.release(link.iq, *columns, *(a for m in records.modes for a in (m.iq, m.records)))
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
    doubled = copies(records, keep)
    keep &= ~doubled

    clock = repair_clock(records.clock_us[keep], records.clock_bits, rate_hz, records.name, notes)
    time_us = np.full(len(records), np.nan)
    time_us[keep] = clock.time_us
    assumed = np.zeros(len(records), dtype=bool)
    assumed[keep] = clock.assumed
    keep &= np.isfinite(time_us)
    time_s = (time_us - time_us[keep.argmax()]) / 1e6

    antennas = np.full(len(records), -1)
    for mode in records.modes:
        antennas[mode.records] = mode.antennas()
    if empty := (keep & (antennas == 0)).sum():
        notes.append(left_out(empty, len(records), "their CSI is all zero"))
    keep &= antennas > 0
    keep &= ~other_senders(records, keep, time_us, rejected, notes)
    doubled[keep] = seconds_of_pairs(time_us[keep])
    keep &= ~doubled
    if doubled.any():
        notes.append(left_out(doubled.sum(), len(keep), "packets are doubled", "packets-doubled"))
    if not keep.any():
        raise _nothing_usable(records, notes)

    joined = join_modes(records, keep, time_s, notes)
    keep = joined.kept
    if fewer := (antennas[keep] < joined.iq.shape[1]).sum():
        text = f"{fewer} of {keep.sum()} packets lack an antenna; using the antennas present"
        notes.append(Notice("antenna-missing", text))
    first = np.flatnonzero(keep)[assumed[keep].argmin()]  # of those that the card has stamped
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
    excess_db = np.zeros(len(kinds))
    step_db = np.diff(rss_dbm)
    met = np.diff(kind == main) & np.isfinite(step_db)
    rises = kind[:-1][met] == main
    other = np.where(rises, index[1:][met], index[:-1][met])
    np.add.at(excess_db, other, np.where(rises, step_db[met], -step_db[met]))
    excess_db /= np.maximum(np.bincount(other, minlength=len(kinds)), 1)
    return rss_dbm - excess_db[index], main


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


def spans(time_s: Array, marked: Array) -> tuple[tuple[float, float], ...]:
    """The first and the last time of each run of marked packets."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return tuple(zip(time_s[edges[::2]].tolist(), time_s[edges[1::2] - 1].tolist()))


def copies(records: Records, keep: Array) -> Array:
    """(records,) those kept that repeat the CSI or the number of one of about the same time."""
    found = np.zeros(len(records), dtype=bool)
    for mode in records.modes:
        rows, at = mode.rows(keep)
        # In order of time, a stretch that was written twice lies beside its first copy.
        order = np.argsort(records.clock_us[at], kind="stable")
        rows, at = rows[order], at[order]
        time_us = records.clock_us[at].astype(float)
        step_us = np.diff(time_us)
        near_us = 0.5 * np.minimum(step_us, 1e5).sum() / max(len(step_us), 1)
        spaced = np.flatnonzero(step_us > near_us)
        if not 0 < len(spaced) < len(step_us):
            continue
        spaced = spaced[:: len(spaced) // 100 + 1]
        for values, index in (mode.iq, rows), (records.counter, at):
            # A channel without noise, or a counter that stands still, repeats without any copy.
            if _equal(values, index[spaced], index[spaced + 1]).mean() >= 0.5:
                continue
            for lag in range(1, _FARTHEST + 1):
                near = np.flatnonzero(time_us[lag:] - time_us[:-lag] <= near_us)
                for block in (near[k : k + _BLOCK] for k in range(0, len(near), _BLOCK)):
                    found[at[block + lag]] |= _equal(values, index[block], index[block + lag])
    return found


def _equal(values: Array, first: Array, second: Array) -> Array:
    return np.asarray((values[first] == values[second]).reshape(len(first), -1).all(axis=1))


def seconds_of_pairs(time_us: Array) -> Array:
    """(packets,) the second of each pair, if nearly all packets come in close pairs."""
    found = np.zeros(len(time_us), dtype=bool)
    if len(time_us) > 20:
        step = np.diff(time_us)
        close = step < _TOGETHER * quantile(step, 0.75)
        found[1:] = close & (np.mean(close[1:] != close[:-1]) > 0.85)
    return found
