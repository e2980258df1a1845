"""Tone rotation: the steps of phase between the 20 MHz parts of a wide channel.

To lower its peak power, a sender of 802.11n or ac turns the upper half of 40 MHz by 90°, and all
but the lowest quarter of 80 MHz by 180°. Some cards leave these turns in their CSI, where they
would smear every path over delay. Which cards do is not documented, so the turns are measured.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from wislat_sim.radios.records import Mode, Records
from wislat_sim.radios.tones import SPACING_HZ

#: Tones on each side of a boundary that give the slope of the phase there.
_SIDE = 6
_PACKETS = 64
#: A log that hops over more channels and layouts than this is a scan, not a walk.
_MOST_MODES = 64


class ToneRotations:
    """Those of one log, each measured on the first packets of its mode."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], list[int]] = {}

    def undo(self, records: Records) -> Records:
        """Turn the log's next records back, in place. Modes beyond the limit are left out."""
        for mode in records.modes:
            if mode.key not in self._known and len(self._known) < _MOST_MODES:
                self._known[mode.key] = _quarter_turns(mode)
            for above in self._known.get(mode.key, ()):  # times -j
                upper = mode.iq[:, :, above:]
                upper[..., 0], upper[..., 1] = upper[..., 1], -upper[..., 0]
        if len(self._known) < _MOST_MODES:
            return records
        modes = tuple(mode for mode in records.modes if mode.key in self._known)
        cause = f"or the log has more than {_MOST_MODES} channels and layouts of CSI"
        return replace(records, modes=modes, unusable=f"{records.unusable}, {cause}")


def _quarter_turns(mode: Mode) -> list[int]:
    """The index of the first subcarrier above each step, once for each of its quarter turns."""
    tones = np.asarray(mode.subcarrier_hz) / SPACING_HZ
    if mode.bandwidth_mhz < 40 or np.diff(tones).min() != 1:
        return []
    csi = mode.iq[:_PACKETS].astype(np.float32).view(np.complex64)[..., 0]
    steps = csi[..., 1:] * csi[..., :-1].conj()  # (packets, antennas, subcarriers - 1)
    spans = np.diff(tones)
    parts = mode.bandwidth_mhz // 20
    found = []
    for boundary in 64 * (np.arange(1, parts) - parts // 2):
        above = int(np.searchsorted(tones, boundary))
        near = np.r_[above - 1 - _SIDE : above - 1, above : above + _SIDE]
        slope_rad = np.angle(steps[..., near[spans[near] == 1]].sum(axis=-1))
        across = (steps[..., above - 1] * np.exp(-1j * slope_rad * spans[above - 1])).sum()
        found += [above] * (round(float(np.angle(across)) / (np.pi / 2)) % 4)
    return found
