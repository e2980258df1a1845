"""Keeping one sender's packets: by address where logs name it, and else by their channel.

Channels are compared by the product of two antennas, which is free of the packet's phase and
timing. At unit size and up to quarter turns, it is free of each chain's gain and phase jumps too.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.filters import quantile
from wislat_sim.preprocess.clock import left_out
from wislat_sim.radios.records import Records

#: Packets that are compared, or pairs of them, wherever a sample serves.
_SAMPLE = 400
#: Leaps are sought in runs of this many packets.
_RUN = 8
_BLOCK = 20_000
#: Packets are sorted by the nearest of this many typical ones.
_TYPES = 8
#: Channels differ if neighbours of two types lie this many times as far apart as those of one...
_APART = 2.0
#: ...and this much more, which the chains' own jitter can give.
_JITTER = 0.02
#: In this long an echo can turn a whole cycle and so return too, from up to this far.
_CYCLE_US = 14_000
_ECHO = 0.2
#: Another rate, or 10 dB of strength, counts as much as this distance between channels.
_HINT = 0.05
#: Two senders share the air if their packets alternate this often.
_ALTERNATIONS = 10
#: If no sender has this share of the packets, the channel is just erratic.
_LEAST_SHARE = 0.2
_MOST_ANTENNAS = 3
_PAIRS = np.array([[0, 0, 1], [1, 2, 2]])
_MOST_TONES = 32


def format_address(address: int) -> str:
    """A sender's address as aa:bb:cc:dd:ee:ff."""
    return (int(address) % 2**48).to_bytes(6, "big").hex(":")


def choose_senders(
    logs: Sequence[Records], wanted: str | None
) -> tuple[list[str | None], list[Notice]]:
    """The address to keep in each log of a walk: the user's, or else one that all of them hear."""
    named = [log for log in logs if log.sender.any()]
    shared = wanted or common_sender(named)
    notes = []
    if shared is None and len(named) > 1:
        heard = "; ".join(f"{log.name} hears {common_sender([log])}" for log in named)
        text = f"no sender is in every log ({heard}); the track is wrong unless these are one radio"
        notes.append(Notice("senders", text))
    return [shared if log in named else wanted for log in logs], notes


def common_sender(logs: Sequence[Records]) -> str | None:
    """The address that serves best in the log where it serves worst; None if logs share none."""
    named = [merit for records in logs if (merit := _merits(records))]
    shared = set.intersection(*map(set, named)) if named else set()
    if not shared:
        return None
    return format_address(max(sorted(shared), key=lambda one: min(m[one] for m in named)))


def by_address(records: Records, wanted: str | None, notes: list[Notice]) -> Array:
    """(records,) which come from the wanted sender, or from the best one."""
    addresses = np.unique(records.sender[records.sender > 0])
    if not len(addresses):
        if wanted is not None:
            text = f"the log names no senders, so {wanted} could not be selected"
            notes.append(Notice("senders", text))
        return np.ones(len(records), dtype=bool)
    names = [format_address(address) for address in addresses]
    choice = (wanted or common_sender([records]) or names[0]).lower().replace("-", ":")
    if choice not in names:
        raise InputError(
            f"{records.name}: no packet from sender {wanted}; its senders are "
            f"{', '.join(names[:8])}"
        )
    keep = named = np.asarray(records.sender == addresses[names.index(choice)])
    if len(names) == 1:  # records that name no sender are its, unless they are of another mode
        keep = np.ones(len(records), dtype=bool)
        for mode in records.modes:
            keep[mode.records] = named[mode.records].any()
        if keep.all():
            return keep
    text = (
        f"{max(len(names), 2)} senders; kept {choice} and left out {(~keep).sum()} of "
        f"{len(records)} records (--sender picks another)"
    )
    notes.append(Notice("senders", text))
    return keep


def other_senders(
    records: Records, keep: Array, time_us: Array, rejected: Array, notes: list[Notice]
) -> Array:
    """(records,) the packets that come through another channel, in between the main sender's.

    A walker changes the channel little from one packet to the next, and so does a sender's change
    of rate or power. So packets are sorted into types, and two types are one sender if neighbouring
    packets of both are as alike as those of either.

    Args:
        keep, time_us: (records,) the packets to judge, and their times.
        rejected: (records,) packets that were left out before, and so are not the main sender's.
    """
    found = np.zeros(len(records), dtype=bool)
    for mode in records.modes:
        rows, at = mode.rows(keep)
        iq = mode.iq
        if iq.shape[1] < 2 or len(at) < 4 * _ALTERNATIONS or not _flickers(iq, rows, time_us[at]):
            continue
        kind = _types(iq, rows, records.rate[at], records.rss_dbm[at])
        rows, at, kind = rows[kind >= 0], at[kind >= 0], kind[kind >= 0]
        sender = _senders_of_types(iq, rows, kind)[kind]
        masks = [sender == one for one in np.unique(sender)]
        main = max(masks, key=lambda mask: _merit(time_us[at[mask & ~rejected[at]]]))
        for other in masks if main.mean() >= _LEAST_SHARE else ():
            found[at[other]] = other is not main and _interrupts(iq, rows, time_us[at], main, other)
        found[at] &= found[at].sum() >= _ALTERNATIONS
    if found.any():
        why = (
            "their channel is unlike that of the packets around them, as with another sender or "
            "another setting of a radio"
        )
        notes.append(left_out(found.sum(), len(records), why, "senders"))
    return found


def _interrupts(iq: Array, rows: Array, time_us: Array, main: Array, other: Array) -> bool:
    """Whether the main channel often leaps to the other, and then goes on as it was.

    A walker near the line of sight makes the channel swing between types too, but it moves on.
    """
    members = np.flatnonzero(main)
    before = np.flatnonzero(other[members[:-1] + 1])
    if not len(before):
        return False
    before = before[_sample(len(before))]
    last = signatures(iq, rows[members[before]])
    leap = usual_distance(last, signatures(iq, rows[members[before] + 1]))
    back = usual_distance(last, signatures(iq, rows[members[before + 1]]))
    slow = quantile(np.diff(time_us[members])[before]) > _CYCLE_US
    return leap > _APART * back + (_ECHO if slow else _JITTER)


def _merits(records: Records) -> dict[int, float]:
    """The `_merit` of each of a log's most frequent addresses."""
    addresses, counts = np.unique(records.sender[records.sender > 0], return_counts=True)
    frequent = addresses[np.argsort(-counts, kind="stable")[:32]]
    return {int(one): _merit(records.clock_us[records.sender == one]) for one in frequent}


def _merit(time_us: Array) -> float:
    """Counts a sender's packets. Evenly timed ones count fivefold: they were sent for sensing."""
    step = np.diff(time_us).astype(float)
    usual = quantile(step) if len(step) else 0.0
    return 0.25 * len(time_us) + np.count_nonzero(np.abs(step - usual) < 0.1 * usual)


@lru_cache(maxsize=256)
def _sample(count: int) -> Array:
    """Sorted indices below `count`; random, so that no pattern of packets hides among them."""
    return np.unique(np.random.default_rng(0).integers(count, size=_SAMPLE if count else 0))


def _flickers(iq: Array, rows: Array, time_us: Array) -> bool:
    """Whether the channel often leaps between neighbouring packets. Most logs end here.

    A leap is far larger than both steps beside it, or is undone at once. A walker's steps are not,
    once it is allowed that they grow with the square of their duration.
    """
    at = np.unique(_sample(len(rows) - _RUN + 1)[::4, None] + np.arange(_RUN))
    seen = signatures(iq, rows[at])
    steps, across = (distances(seen[:-lag], seen[lag:]) for lag in (1, 2))
    step = steps[1:-1]
    step_us = np.diff(time_us[at])
    before = steps[:-2] * np.maximum(step_us[1:-1] / step_us[:-2], 1) ** 2
    after = steps[2:] * np.maximum(step_us[1:-1] / step_us[2:], 1) ** 2
    calm = np.fmin.reduce([np.maximum(before, after), across[:-1], across[1:]])
    known = np.isfinite(step + calm).sum()
    return bool(known >= _ALTERNATIONS and np.sum(step > _APART * calm + _JITTER) > 0.01 * known)


def _types(iq: Array, rows: Array, rate: Array, rss_dbm: Array) -> Array:
    """(rows,) the nearest of a few typical packets; -1 for a packet with one antenna."""

    def costs(some: Array, typical: Array) -> Array:
        apart = all_distances(signatures(iq, rows[some]), signatures(iq, rows[typical]))
        louder = np.nan_to_num((rss_dbm[some, None] - rss_dbm[typical]) / 10).clip(-1, 1) ** 2
        hints = _HINT * (louder + (rate[some, None] != rate[typical]))
        return np.nan_to_num(apart + hints, nan=2)

    sample = _sample(len(rows))
    table = costs(sample, sample)
    nearest = np.full(len(sample), 2.0)
    chosen = []
    for _ in range(_TYPES):  # each is the one that lowers the sum of costs most
        chosen.append(np.minimum(table, nearest[:, None]).sum(axis=0).argmin())
        nearest = np.minimum(nearest, table[:, chosen[-1]])
    kind = np.empty(len(rows), dtype=np.int64)
    for block in np.array_split(np.arange(len(rows)), -(-len(rows) // _BLOCK)):
        cost = costs(block, sample[chosen])
        kind[block] = np.where(cost.min(axis=1) < 2, cost.argmin(axis=1), -1)
    return kind


def _senders_of_types(iq: Array, rows: Array, kind: Array) -> Array:
    """(types,) a number that types of one sender share."""

    def apart(first: Array, second: Array) -> float:
        at = _sample(len(first))[::4]
        return usual_distance(signatures(iq, first[at]), signatures(iq, second[at]))

    members = [rows[kind == one] for one in range(_TYPES)]
    # Noise, and a rare type whose packets are long apart, must not join two senders.
    within = np.fmin([apart(some[:-1], some[1:]) for some in members], _ECHO)
    meeting = np.minimum(kind[:-1], kind[1:]) * _TYPES + np.maximum(kind[:-1], kind[1:])
    alike = np.zeros((_TYPES, _TYPES), dtype=bool)
    for pair in np.unique(meeting[kind[:-1] != kind[1:]]):
        a, b = divmod(pair, _TYPES)
        between = apart(rows[:-1][meeting == pair], rows[1:][meeting == pair])
        alike[a, b] = not between > _APART * (within[a] + within[b]) / 2 + _JITTER
    joined = np.linalg.matrix_power(alike | alike.T | np.eye(_TYPES, dtype=bool), _TYPES)
    return np.asarray(joined.argmax(axis=1))


def signatures(iq: Array, rows: Array) -> Array:
    """(rows, pairs, tones) unit products of antennas, from `iq` (packets, antennas, tones, 2).

    A pair that lacks an antenna is zero.
    """
    stride = -(-iq.shape[2] // _MOST_TONES)
    parts = np.ascontiguousarray(iq[:, :_MOST_ANTENNAS, ::stride][rows], dtype=np.float32)
    flat = parts.reshape(len(parts), math.prod(parts.shape[1:]))
    flat /= np.abs(flat).max(axis=1, keepdims=True, initial=1e-30)
    csi = parts.view(np.complex64)[..., 0]
    first, second = _PAIRS[:, : math.comb(csi.shape[1], 2)]
    products = csi.take(first, axis=1) * csi.take(second, axis=1).conj()
    size = np.sqrt(np.vecdot(products, products).real)
    return products * (1 / (size[..., None] + 1e-20))


def distances(first: Array, second: Array) -> Array:
    """(rows,) between signatures, row by row: 0 if alike, 1 if unrelated, NaN without a pair."""
    return _distance(np.vecdot(second, first))


def all_distances(first: Array, second: Array) -> Array:
    """(rows of the first, rows of the second) the same for every two signatures."""
    match = first.transpose(1, 0, 2) @ second.transpose(1, 2, 0).conj()
    return _distance(match.transpose(1, 2, 0))


def usual_distance(first: Array, second: Array) -> float:
    """The median of `distances`; NaN if no row has one."""
    found = distances(first, second)
    found = found[np.isfinite(found)]
    return quantile(found) if len(found) else np.nan


def _distance(match: Array) -> Array:
    """From the inner products (..., pairs)."""
    best_turn = np.maximum(np.abs(match.real), np.abs(match.imag))
    ones = np.ones(match.shape[-1], np.float32)
    shared = np.sign(best_turn) @ ones
    return np.asarray(1 - best_turn @ ones / np.where(shared > 0, shared, np.nan), float)
