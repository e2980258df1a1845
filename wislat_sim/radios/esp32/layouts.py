"""What each chip puts in its list of CSI, after ESP-IDF's Wi-Fi guide and esp-csi's programs.

A list holds one training field after another, each imaginary part before its real part. Nothing in
a line names the chip, and several layouts share a length, so the empty tones tell them apart.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.tones import LEGACY, mirrored, used_tones

#: The tones of the opening training field, less the one that a hardware fault overwrites.
REPORTED_TONES = LEGACY[LEGACY != 1]
#: That fault spoils this many values at the start of a list.
_FIRST_WORD = 2


class TrainingField(NamedTuple):
    """`bins` (values,) is the tone of each value, and `tones` are those that we read."""

    bins: Array
    tones: Array
    bandwidth_mhz: int = 20
    he: bool = False

    @property
    def empty(self) -> Array:
        """(values,) those on which no frame of this width has any power."""
        return ~np.isin(self.bins, used_tones(self.bandwidth_mhz, self.he))


def _orders(
    count: int, tones: Array, bandwidth_mhz: int = 20, he: bool = False
) -> tuple[TrainingField, TrainingField]:
    """A field whose bins begin at the carrier, as an FFT's do, and one that begins at the edge."""
    bins = np.arange(count) - count // 2
    from_edge = TrainingField(bins, tones, bandwidth_mhz, he)
    return from_edge._replace(bins=np.fft.ifftshift(bins)), from_edge


_FFT_20, _EDGE_20 = _orders(64, REPORTED_TONES)
_FFT_40, _EDGE_40 = _orders(128, used_tones(40), 40)
_STBC_40 = _orders(121, used_tones(40), 40)[0]
_BELOW = _EDGE_20._replace(bins=np.arange(-32, 31))
_ABOVE = _EDGE_20._replace(bins=np.arange(-30, 32))
_C5_HT = (*_orders(57, np.setdiff1d(used_tones(20), 1)), *_orders(117, used_tones(40), 40))
_TWELVE_BITS = TrainingField(2 * mirrored(1, 13), 2 * mirrored(1, 13))


def _skipped(count: int) -> TrainingField:
    """Values that are neither read nor checked."""
    return TrainingField(np.ones(count, int), np.zeros(0, int))


LAYOUTS: dict[str, list[tuple[TrainingField, ...]]] = {
    "ESP32, S2, S3 and C3": [
        # With no secondary channel, then with one. Fields may be switched off.
        *[(_FFT_20,) * count for count in (1, 2, 3)],
        *[(_EDGE_20,) * count for count in (1, 2)],
        *[(_EDGE_20, field, field) for field in (_BELOW, _ABOVE)],
        (_EDGE_20, _ABOVE),
        (_EDGE_20, _FFT_40),
        (_EDGE_20, _STBC_40, _STBC_40),
        (_EDGE_20, _STBC_40, _skipped(1)),
        (_FFT_40,),
        (_STBC_40, _STBC_40),
        (_STBC_40, _skipped(1)),
    ],
    "C5 and C61": [
        *[(field,) for field in _orders(53, REPORTED_TONES)],
        (_TWELVE_BITS,),
        *[(field,) * count for field in _C5_HT for count in (1, 2)],
        *[(field,) for field in _orders(245, used_tones(20, True), he=True)],
    ],
    # Espressif publishes no table for the C6. Its 20 MHz lists are among the ESP32's.
    "C6": [
        (_EDGE_40,),
        (_EDGE_40, _EDGE_40),
        *[(field,) for field in _orders(256, used_tones(20, True), he=True)],
    ],
    # It leaves out the empty tones itself, and up to two more fields follow the opening one.
    "esp-radar": [
        (TrainingField(LEGACY, LEGACY), _skipped(count))
        for count in (0, 56, 112, 114, 2 * 112, 2 * 114)
    ],
}
_ALL = [(sum(len(field.bins) for field in one), one) for one in chain(*LAYOUTS.values())]


def read_channel(iq: Array) -> list[tuple[Array, TrainingField, Array]]:
    """The widest training field of each list; those that fit no layout are left out.

    Args:
        iq: (lists, values, 2) int16, as printed.

    Returns:
        For each layout found: which lists have it, the field, and (those, tones, 2) its tones.
    """
    packed = _are_twelve_bits(iq)
    words = (iq[packed, :52, 1] << 12 >> 4) | (iq[packed, :52, 0] & 0xFF)
    found = []
    if packed.any():
        found.append((np.flatnonzero(packed), _TWELVE_BITS, words.reshape(-1, 26, 2)))
    if not (layouts := [one for count, one in _ALL if count == iq.shape[1]]):
        return found
    size = (np.abs(iq[..., 0]) + np.abs(iq[..., 1])).astype(np.float32)
    # Positive for a value under a quarter of the mean. A spoiled first word is no evidence.
    emptiness = np.log((size.mean(axis=1, keepdims=True) / 4 + 1) / (size + 1))
    emptiness[:, :_FIRST_WORD] = emptiness[:, :_FIRST_WORD].clip(0)
    empties = np.array([np.concatenate([field.empty for field in one]) for one in layouts])
    best = np.where(packed, -1, (emptiness @ empties.T).argmax(axis=1))
    for k in np.unique(best[best >= 0]):
        widest = int(np.argmax([field.bandwidth_mhz for field in layouts[k]]))
        field = layouts[k][widest]
        start = sum(len(earlier.bins) for earlier in layouts[k][:widest])
        columns = start + (field.bins == field.tones[:, None]).argmax(axis=1)
        empty = start + np.flatnonzero(field.empty)
        empty = empty[empty >= _FIRST_WORD]
        fits = size[:, empty].sum(axis=1) <= 0.5 * len(empty) * size[:, columns].mean(axis=1)
        if len(which := np.flatnonzero(fits & (best == k))):
            found.append((which, field, iq[which].take(columns, axis=1)))
    return found


def _are_twelve_bits(iq: Array) -> Array:
    """(lists,) those in which the C5 has split 52 numbers of 12 bits into bytes, low byte first."""
    if iq.shape[1] != 53:
        return np.zeros(len(iq), dtype=bool)
    high = iq[:, :52, 1]
    carrier_is_empty = np.any(np.abs(iq[:, [0, 26]]).sum(axis=2) == 0, axis=1)
    are_signs = np.isin(high, (0, 1, 14, 15)).all(axis=1)
    return (high >> 4 == 0).all(axis=1) & (are_signs | ~carrier_is_empty)
