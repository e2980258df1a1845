"""Wi-Fi's channels, and the subcarriers (tones) that 802.11a, n, ac and ax put in them.

To lower its peak power, a sender of 802.11n or ac turns the upper half of 40 MHz by 90°, and all
but the lowest quarter of 80 MHz by 180°. Some cards leave these turns in their CSI, where they
would smear every path over delay. Which cards do is not documented, so the turns are measured.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.records import Mode, Records

SPACING_HZ = 312.5e3
#: 802.11ax ("high efficiency") has four times as many tones.
HE_SPACING_HZ = SPACING_HZ / 4

#: By bandwidth in MHz: the nearest and the farthest tone above the carrier, then the pilots.
_TONES = {20: (1, 28, (7, 21)), 40: (2, 58, (11, 25, 53)), 80: (2, 122, (11, 39, 75, 103))}
_HE_TONES = {
    20: (2, 122, (22, 48, 90, 116)),
    40: (3, 244, (10, 36, 78, 104, 144, 170, 212, 238)),
    80: (3, 500, (24, 92, 158, 226, 266, 334, 400, 468)),
}
#: Tones on each side of a boundary that give the slope of the phase there.
_SIDE = 6
_PACKETS = 64
#: A log that hops over more channels and layouts than this is a scan, not a walk.
_MOST_MODES = 64


def mirrored(nearest: int, farthest: int) -> Array:
    """The numbers from -farthest to -nearest, then from nearest to farthest."""
    return np.r_[-farthest : 1 - nearest, nearest : farthest + 1]


#: The tones of 802.11a and g, which also open every later kind of frame.
LEGACY = mirrored(1, 26)


def used_tones(bandwidth_mhz: int, he: bool = False) -> Array:
    """Increasing numbers of the tones that carry data or pilots."""
    if bandwidth_mhz == 160:
        return _doubled(used_tones(80, he), he)
    return mirrored(*(_HE_TONES if he else _TONES)[bandwidth_mhz][:2])


def pilots(bandwidth_mhz: int, he: bool = False) -> Array:
    """The tones on which some cards report nothing, or not the channel."""
    if bandwidth_mhz == 160:
        return _doubled(pilots(80, he), he)
    upper = np.array((_HE_TONES if he else _TONES)[bandwidth_mhz][2])
    return np.r_[-upper[::-1], upper]


def channel_hz(channel: int) -> float | None:
    """The middle of a channel of the 2.4 or 5 GHz band; None if the number is in neither."""
    if 1 <= channel <= 13:
        return 2407e6 + 5e6 * channel
    if channel == 14:
        return 2484e6
    in_plan = channel % 2 == 0 if channel <= 144 else channel % 2 == 1 and channel >= 149
    return 5000e6 + 5e6 * channel if 32 <= channel <= 177 and in_plan else None


def channel_at(carrier_hz: float) -> int | None:
    """The channel whose middle this is, if any."""
    return next((n for n in range(1, 178) if abs((channel_hz(n) or 0) - carrier_hz) < 1e5), None)


def _doubled(tones: Array, he: bool) -> Array:
    """160 MHz are two bands of 80, side by side."""
    shift = 512 if he else 128
    return np.r_[tones - shift, tones + shift]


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
