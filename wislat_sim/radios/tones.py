"""Wi-Fi's channels, and the subcarriers (tones) that 802.11a, n, ac and ax put in them."""

import numpy as np

from wislat_sim.core.constants import Array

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
