"""From a log's records to one time series of one channel, saying what was left out."""

import numpy as np

from wislat_sim.data import Array, Link
from wislat_sim.errors import InputError
from wislat_sim.notices import Notice
from wislat_sim.radios.records import Records

#: A step back in time smaller than this is two records in the wrong order, not a jump of the clock.
_DISORDER_US = 20_000
#: A few records this far from all the others carry a damaged timestamp.
_STRAY_US = 10_000_000


def format_address(address: int) -> str:
    """A sender's address as aa:bb:cc:dd:ee:ff."""
    return int(address).to_bytes(6, "big").hex(":")


def to_link(records: Records, sender: str | None = None, rate_hz: float | None = None) -> Link:
    """The log's usable packets.

    Args:
        sender: the address whose packets to keep. None: the most frequent one.
        rate_hz: the packet rate, used only if the log's clock never advances.
    """
    notes = list(records.notes)
    if records.damage:
        offsets = ", ".join(str(offset) for offset, _ in records.damage[:5]) + (
            ", ..." if len(records.damage) > 5 else ""
        )
        notes.append(
            Notice(
                "damaged-bytes",
                f"skipped {sum(n for _, n in records.damage)} damaged bytes at byte offset {offsets}",
            )
        )
    keep = _one_sender(records, sender, notes)
    time_us = np.zeros(len(records))
    time_us[keep] = _repair_clock(
        records.clock_us[keep], records.clock_bits, rate_hz, records.name, notes
    )
    keep &= np.isfinite(time_us)
    origin_us = time_us[keep][0]

    def leave_out(unwanted: Array, why: str) -> None:
        if (unwanted & keep).any():
            notes.append(
                Notice(
                    "records-left-out",
                    f"left out {(unwanted & keep).sum()} of {len(records)} records: {why}",
                )
            )
            keep[unwanted] = False

    if not records.modes:
        raise InputError(f"{records.name}: no usable packet: {'; '.join(notes)}")
    mode = max(records.modes, key=lambda mode: keep[mode.records].sum())
    for other in records.modes:
        if other is not mode:
            why = "bandwidth" if other.streams == mode.streams else "number of streams"
            leave_out(np.isin(np.arange(len(records)), other.records), f"they have another {why}")
    present = np.zeros((len(records), mode.iq.shape[1]), dtype=bool)
    present[mode.records] = mode.iq.any(axis=(2, 3))
    keep &= np.isin(np.arange(len(records)), mode.records)
    leave_out(~present.any(axis=1), "their CSI is all zero")
    if not keep.any():
        raise InputError(f"{records.name}: no usable packet: {'; '.join(notes)}")
    if fewer := (~present[keep].all(axis=1)).sum():
        text = f"{fewer} of {keep.sum()} packets lack an antenna; using the antennas present"
        notes.append(Notice("antenna-missing", text))
    rows = keep[mode.records]
    return Link(
        records.name,
        (time_us[keep] - origin_us) / 1e6,
        mode.iq if rows.all() else mode.iq[rows],
        records.rss_dbm[keep],
        tuple(note.about(records.name) for note in notes),
        mode.subcarrier_hz,
    )


def _one_sender(records: Records, wanted: str | None, notes: list[Notice]) -> Array:
    addresses, counts = np.unique(records.sender[records.sender > 0], return_counts=True)
    if not len(addresses):
        if wanted is not None:
            notes.append(
                Notice(
                    "senders",
                    f"the log names no senders, so {wanted} could not be selected; using every "
                    "packet",
                )
            )
        return np.ones(len(records), dtype=bool)
    names = [format_address(address) for address in addresses]
    choice = names[counts.argmax()] if wanted is None else wanted.lower().replace("-", ":")
    if choice not in names:
        raise InputError(
            f"{records.name}: no packet from sender {wanted}; its senders are {', '.join(names[:8])}"
        )
    if len(names) == 1:
        return np.ones(len(records), dtype=bool)
    keep: Array = records.sender == addresses[names.index(choice)]
    notes.append(
        Notice(
            "senders",
            f"{len(names)} senders; kept {choice} and left out {(~keep).sum()} records "
            "(--sender picks another)",
        )
    )
    return keep


def _repair_clock(
    stamps: Array, bits: int, rate_hz: float | None, name: str, notes: list[Notice]
) -> Array:
    """Increasing times in microseconds, with NaN for each record whose time cannot be trusted."""
    spare = 64 - min(bits, 64)
    step = (np.diff(stamps) << spare >> spare).astype(float)  # the short difference undoes wrapping
    if len(step) and np.mean(step == 0) > 0.9:
        if rate_hz is None:
            raise InputError(
                f"{name}: the timestamps never advance; give the packet rate with --rate-hz"
            )
        notes.append(
            Notice(
                "clock-repaired",
                f"the timestamps never advance; assuming an even {rate_hz:g} packets/s and no loss",
            )
        )
        return np.arange(len(stamps)) * 1e6 / rate_hz
    usual = float(np.median(step[step > 0])) if (step > 0).any() else 1.0
    trusted = np.ones(len(stamps), dtype=bool)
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
        step[last], step[first] = step[first] + step[last] - usual, usual
        if last - first <= 2:
            trusted[first + 1 : last + 1] = False
    if len(backs):
        notes.append(
            Notice(
                "clock-repaired",
                f"repaired {len(backs)} backward jumps of the timestamp, the first at record "
                f"{jumps[backs[0]] + 2}",
            )
        )
    time_us = np.concatenate([[0.0], np.cumsum(step)])
    for gap in np.flatnonzero(step > _STRAY_US) if len(stamps) > 20 else ():
        if gap < 3:
            trusted[: gap + 1] = False
        elif gap >= len(step) - 3:
            trusted[gap + 1 :] = False
    latest = np.maximum.accumulate(np.where(trusted, time_us, -np.inf))
    trusted[1:] &= time_us[1:] > latest[:-1]
    if not trusted.all():
        notes.append(
            Notice(
                "records-left-out",
                f"left out {(~trusted).sum()} of {len(stamps)} records: their timestamps are "
                "out of order",
            )
        )
    return np.where(trusted, time_us, np.nan)
