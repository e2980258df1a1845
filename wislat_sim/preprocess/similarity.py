"""How alike the channels of two packets are, whatever the card did to each.

A product of two antennas is free of the packet's phase and timing. Scaled to unit size and compared
up to quarter turns, it is free of each chain's gain and phase jumps too.
"""

import math

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile

_MOST_ANTENNAS = 3
_PAIRS = np.array([[0, 0, 1], [1, 2, 2]])
_MOST_TONES = 32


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
    return np.asarray(products * (1 / (size[..., None] + 1e-20)))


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
