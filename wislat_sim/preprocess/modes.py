"""One series from a log whose bandwidth, channel or number of streams changes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wislat_sim.core import memmap
from wislat_sim.core.capture import Change
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.preprocess.clock import left_out
from wislat_sim.preprocess.runs import runs, viterbi_labels
from wislat_sim.preprocess.senders import signatures, usual_distance
from wislat_sim.radios.records import Mode, Records, merge_modes

#: A change of mode restarts the static channel, so it must gain this long a stretch of packets.
_CHANGE_S = 0.5
_MOST_MODES = 8
#: Carriers that differ by less than this share count as one.
_SAME_BAND = 0.02
#: Two modes hold one channel if their packets are less than this much farther apart than one's.
_ALIKE = 1.5
_COMPARED = 40
_BLOCK = 8192

#: By `Mode.key`, the modes that are read as another, and that one without its CSI.
Labels = dict[tuple[Any, ...], Mode]


class JoinedModes(NamedTuple):
    """The records that are `kept` (records,), and their CSI as `Link` holds it."""

    kept: Array
    iq: Array
    subcarrier_hz: Array | None
    carrier_hz: float | None
    changes: tuple[Change, ...] = ()
    mislabelled: Labels | None = None


def join_modes(records: Records, keep: Array, time_s: Array, notes: list[Notice]) -> JoinedModes:
    """At each time, the packets of the mode that prevails then.

    Args:
        keep, time_s: (records,) the usable records, of which there are some, and their times.
    """
    modes = [mode for mode in records.modes if keep[mode.records].any()]
    modes = sorted(modes, key=lambda mode: -keep[mode.records].sum())[:_MOST_MODES]
    # Doppler is in proportion to the carrier, and a link has only one.
    main_hz = modes[0].carrier_hz or np.nan
    modes = [one for one in modes if not abs((one.carrier_hz or np.nan) / main_hz - 1) > _SAME_BAND]
    if len(modes) == 1 and keep[modes[0].records].sum() == keep.sum():
        return JoinedModes(keep, _gather(modes, keep), modes[0].subcarrier_hz, modes[0].carrier_hz)
    # Where labels differ and the channel does not, the narrowest label is believed.
    modes.sort(key=lambda mode: mode.bandwidth_mhz)
    label = np.full(len(records), len(modes))
    mislabelled = {}
    for k, mode in enumerate(modes):
        twin = next((j for j in range(k) if _same_channel(modes[j], mode, keep)), k)
        label[mode.records] = k if twin == k else label[modes[twin].records[0]]
        if twin != k:
            mislabelled[mode.key] = replace(modes[twin], iq=np.empty(0))
            text = (
                f"{keep[mode.records].sum()} of {len(records)} records are marked {_name(mode)}, "
                f"but show the same channel as those of {_name(modes[twin])}; read them as such"
            )
            notes.append(Notice("mode-changes", text))
    usable = np.flatnonzero(keep)
    step_s = float(np.median(np.diff(time_s[usable])))
    worth = np.eye(len(modes) + 1, len(modes))
    choice = viterbi_labels(label[usable], worth, _CHANGE_S / step_s)
    kept = keep.copy()
    kept[usable] = choice == label[usable]
    if lost := len(usable) - kept.sum():
        why = "their bandwidth, channel or number of streams is not that of the packets around them"
        notes.append(left_out(lost, len(records), why))
    firsts = np.flatnonzero(kept)[runs(label[kept])[0]]
    chosen = [modes[k] for k in label[firsts]]
    changes: tuple[Change, ...] = ()
    if len(chosen) > 1:
        changes = tuple(
            Change(float(at_s), mode.subcarrier_hz) for at_s, mode in zip(time_s[firsts], chosen)
        )
        text = (
            f"changes from {_name(chosen[0])} to {_name(chosen[1])} at {changes[1].time_s:.1f} s; "
            f"each of its {len(chosen)} stretches is read separately"
        )
        notes.append(Notice("mode-changes", text))
    fullest = max(chosen, key=lambda mode: mode.iq.shape[2])
    used = [mode for mode in modes if kept[mode.records].any()]
    return JoinedModes(
        kept, _gather(used, kept), fullest.subcarrier_hz, chosen[0].carrier_hz, changes, mislabelled
    )


def relabelled(records: Records, labels: Labels) -> Records:
    """The records with their mislabelled modes put right."""
    modes = (replace(labels.get(m.key, m), records=m.records, iq=m.iq) for m in records.modes)
    return replace(records, modes=merge_modes(modes))


def _name(mode: Mode) -> str:
    carrier = f" at {mode.carrier_hz / 1e9:.4g} GHz" if mode.carrier_hz else ""
    return f"{mode.bandwidth_mhz} MHz{carrier} with {mode.streams} stream(s)"


def _same_channel(first: Mode, second: Mode, keep: Array) -> bool:
    """Whether, tone by tone, packets of one mode are as like the other's as like each other."""
    if first.iq.shape[1:] != second.iq.shape[1:] or first.iq.shape[1] < 2:
        return False
    (rows, at), (other, other_at) = first.rows(keep), second.rows(keep)
    if len(rows) < 2:
        return False
    beside = np.searchsorted(at, other_at).clip(0, len(rows) - 1)
    lag = np.abs(at[beside] - other_at)
    nearest = np.argsort(lag, kind="stable")[:_COMPARED]
    beside, lag = beside[nearest], lag[nearest]
    # The walker changes the channel too, so the first mode is compared with itself as far apart.
    equally_far = np.where(beside >= lag, beside - lag, beside + lag).clip(0, len(rows) - 1)
    here = signatures(first.iq, rows[beside])
    between = usual_distance(here, signatures(second.iq, other[nearest]))
    within = usual_distance(here, signatures(first.iq, rows[equally_far]))
    return between < min(_ALIKE * within + 1e-4, 0.5)


def _gather(modes: list[Mode], kept: Array) -> Array:
    """The CSI of the kept records; a copy only if some are left out or the modes are several."""
    rows, _ = modes[0].rows(kept)
    if len(modes) == 1 and rows[-1] - rows[0] < len(rows):
        return modes[0].iq[rows[0] : rows[-1] + 1]
    antennas, tones = np.max([mode.iq.shape[1:3] for mode in modes], axis=0)
    kind = np.result_type(*(mode.iq for mode in modes))
    wanted = np.flatnonzero(kept)
    gathered = memmap.GrowingArray()
    for block in np.array_split(wanted, len(wanted) // _BLOCK + 1):
        iq = np.zeros((len(block), antennas, tones, 2), kind)
        for mode in modes:
            rows = np.searchsorted(mode.records, block).clip(0, len(mode.records) - 1)
            found = mode.records[rows] == block
            iq[found, : mode.iq.shape[1], : mode.iq.shape[2]] = mode.iq[rows[found]]
            memmap.release(mode.iq)
        gathered.add(iq)
    return gathered.array()
