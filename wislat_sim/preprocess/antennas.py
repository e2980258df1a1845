"""Choosing a reference antenna, and undoing the jumps of phase and gain between antennas."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from wislat_sim.core.capture import Link, as_complex
from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile
from wislat_sim.core.timestamps import sending_interval_s
from wislat_sim.preprocess.gains import gain_corrections

#: The static channel is averaged over this long when a packet is compared with it.
_MEMORY_S = 0.02
#: Below this share of the packets sent, their mean rate no longer says where Doppler folds.
_THINNED = 0.7
_BLOCK = 2048
_UNDO_TURNS = np.array([1, -1j, -1, 1j], dtype=np.complex64)


@dataclass(frozen=True, eq=False)
class Pairs:
    """A link's antenna pairs. Dividing by the reference cancels every error that antennas share.

    A lone antenna is paired with itself, and its own static channel is its reference.

    Attributes:
        others: (pairs,) antennas, strongest first.
        present: (packets, pairs) whether both antennas of the pair were there.
        turns: (packets, pairs) quarter turns by which the pair's phase stands off.
        rate_hz: the rate at which packets were sent, at half of which Doppler folds.
        gains: (packets, pairs) factors that undo jumps of gain; None if there are none.
    """

    reference: int
    others: Array
    present: Array
    turns: Array
    rate_hz: float
    gains: Array | None = None

    @property
    def is_lone(self) -> bool:
        """Whether there is only one antenna."""
        return bool(self.others[0] == self.reference)

    @property
    def jumps(self) -> int:
        """How many packets' phases jumped."""
        return int(np.diff(self.turns, axis=0).any(axis=1).sum())

    def corrections(self, span: slice) -> Array:
        """(packets, pairs) complex factors that undo the jumps of each of the `others`."""
        undo = _UNDO_TURNS[self.turns[span]]
        return undo if self.gains is None else undo * self.gains[span]


def antenna_pairs(link: Link, power: Array | None = None) -> Pairs:
    """Pair the strongest of the most reliable antennas with each other one.

    Args:
        power: the link's `antenna_power`, with zeros for whatever is not to be used.
    """
    power = antenna_power(link.iq) if power is None else power
    share = (power > 0).mean(axis=0)
    strength = power.mean(axis=0)
    reference = int(np.argmax(np.where(share > 0.98 * share.max(), strength, -1)))
    others = np.array(
        [a for a in np.argsort(-strength) if a != reference and share[a] > 0], dtype=np.int64
    )
    others = others if len(others) else np.array([reference])
    present = (power[:, others] > 0) & (power[:, [reference]] > 0)
    rate_hz = _sending_rate_hz(link, np.asarray(present.any(axis=1)))
    turns = np.zeros(present.shape, dtype=np.int8)
    gains = None
    for pair, antenna in enumerate(others[others != reference]):
        there = np.flatnonzero(present[:, pair])
        products = partial(_unit_products, link.iq, there, antenna, reference)
        step = np.concatenate([np.vecdot(block[:-1], block[1:]) for block in products()])
        if _has_jumps(step):
            turns[there, pair] = _quarter_turns(products(), link.time_s[there])
        level = 0.5 * np.log(power[there, antenna] / power[there, reference])
        if (factors := gain_corrections(level, np.angle(step), rate_hz)) is not None:
            gains = np.ones(present.shape, dtype=np.float32) if gains is None else gains
            gains[there, pair] = factors
    return Pairs(reference, others, present, turns, rate_hz, gains)


def _sending_rate_hz(link: Link, used: Array) -> float:
    """Packets that go missing at random do not lower the rate of folding; a pattern does."""
    rate_hz = link.rate_hz
    if used.sum() < 2:
        return rate_hz
    interval_s = np.diff(link.time_s[used])
    sending_hz = 1 / sending_interval_s(interval_s)
    if not used.all():
        return float(min(max(rate_hz, sending_hz), 1 / np.percentile(interval_s, 10)))
    periodic = np.mean(np.abs((interval_s * sending_hz + 0.5) % 1 - 0.5) < 0.15) > 0.8
    return sending_hz if periodic and rate_hz < _THINNED * sending_hz else rate_hz


def _has_jumps(step: Array) -> bool:
    """Whether large steps gather at quarter turns, which those of motion and noise do not."""
    angle = np.abs(np.angle(step)) / (np.pi / 2)
    if not (angle > 0.8).any():
        return False
    off = np.abs(angle - np.round(angle))
    clear = (median_filter(off, 9) < 0.12) & (np.abs(step) > 0.8 * quantile(np.abs(step)))
    return bool((clear & (angle > 0.5) & (off < 0.15)).sum() > 2 * (clear & (off > 0.35)).sum())


def antenna_power(iq: Array) -> Array:
    """(packets, antennas) the sum over subcarriers of |CSI|²."""
    power = np.empty(iq.shape[:2], np.float32)
    for first in range(0, len(iq), _BLOCK):
        parts = iq[first : first + _BLOCK].astype(np.float32)
        power[first : first + _BLOCK] = np.einsum("pasc,pasc->pa", parts, parts)
    return power


def _unit_products(iq: Array, rows: Array, antenna: int, reference: int) -> Iterator[Array]:
    """Blocks (1 + packets, subcarriers) of one antenna times the other's conjugate, at unit size.

    Each block begins with the packet before it; the first packet stands twice.
    """
    rows = np.r_[rows[:1], rows]
    for first in range(0, max(len(rows) - 1, 1), _BLOCK):
        csi = as_complex(iq.take(rows[first : first + _BLOCK + 1], axis=0))
        product = csi[:, antenna] * csi[:, reference].conj()
        parts = product.view(np.float32)
        parts *= 1 / np.sqrt(np.vecdot(parts, parts) + 1e-30)[:, None]
        yield product


def _quarter_turns(products: Iterator[Array], time_s: Array) -> Array:
    """(packets,) by which each product stands off the running mean of those before, once mended."""
    share = 1 - np.exp(-np.diff(time_s, prepend=-np.inf) / _MEMORY_S)
    turns = np.zeros(len(time_s), np.int8)
    mean = None
    for k, block in enumerate(products):
        mean = block[0].copy() if mean is None else mean
        _follow_turns(block[1:], share[k * _BLOCK :], mean, turns[k * _BLOCK :])
    return turns


@kernel
def _follow_turns(products: Array, share: Array, mean: Array, turns: Array) -> None:
    """Fill `turns` (packets,), and mix each mended product into `mean` (subcarriers,)."""
    for p in range(len(products)):
        match = 0j
        for s in range(len(mean)):
            match += products[p, s] * mean[s].conjugate()
        if abs(match.real) >= abs(match.imag):
            turns[p] = 0 if match.real >= 0 else 2
        else:
            turns[p] = 1 if match.imag > 0 else 3
        undo = share[p] * _UNDO_TURNS[turns[p]]
        for s in range(len(mean)):
            mean[s] += undo * products[p, s] - share[p] * mean[s]
