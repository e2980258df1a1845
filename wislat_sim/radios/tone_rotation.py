"""Tone rotation: the steps of phase between the 20 MHz parts of a wide channel.

To lower its peak power, a sender of 802.11n or ac turns the upper half of 40 MHz by 90°, and all
but the lowest quarter of 80 MHz by 180°. Some cards leave these turns in their CSI, where they
would smear every path over delay. Which cards do is not documented, so the turns are measured.
"""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.records import Mode
from wislat_sim.radios.tones import SPACING_HZ

#: Tones on each side of a boundary that give the slope of the phase there.
_SIDE = 6
_PACKETS = 64


def measure_rotations(mode: Mode) -> list[tuple[int, int]]:
    """For each step: the index of the first subcarrier above it, and its quarter turns (1 to 3)."""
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
        if turns := round(float(np.angle(across)) / (np.pi / 2)) % 4:
            found.append((above, turns))
    return found


def undo_rotations(iq: Array, rotations: list[tuple[int, int]]) -> None:
    """Turn back, in place, the part of `iq` (n, antennas, subcarriers, 2) above each boundary."""
    for above, turns in rotations:
        upper = iq[:, :, above:]
        if turns >= 2:
            np.negative(upper, out=upper)
        if turns % 2:  # times -j
            real = upper[..., 0].copy()
            upper[..., 0] = upper[..., 1]
            upper[..., 1] = -real
