"""Choosing a reference antenna, and undoing the jumps of phase and gain between antennas."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from wislat_sim.core.capture import Link
from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.filters import quantile
from wislat_sim.core.timestamps import sending_interval_s
from wislat_sim.preprocess.gains import gain_corrections

#: The static channel is averaged over this long when a packet is compared with it.
_MEMORY_S = 0.02
#: Below this share of the packets sent, their mean rate no longer says where Doppler folds.
_THINNED = 0.7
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
    steps, quarters = np.empty(len(link.iq), complex), np.empty(len(link.iq), np.int8)
    work = np.empty((2, link.iq.shape[2]), complex)
    for pair, antenna in enumerate(others[others != reference]):
        there = np.ascontiguousarray(present[:, pair])
        follow = partial(_follow_phase, link.iq, link.time_s, antenna, reference, there)
        follow(False, steps, quarters, work)
        if _has_jumps(step := steps[there]):
            follow(True, steps, quarters, work)
            turns[:, pair] = quarters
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
    return np.asarray(np.einsum("pasc,pasc->pa", iq, iq, dtype=np.float32, casting="same_kind"))


@kernel
def _follow_phase(
    iq: Array, time_s: Array, antenna: int, reference: int, present: Array, undo_jumps: bool,
    step: Array, turns: Array, work: Array,
) -> None:  # fmt: skip
    """Fill `step` and `turns` (packets,), with `work` (2, subcarriers) complex as scratch space.

    They are normalised correlations with the last or the mended packets, and quarter turns.
    """
    product, template = work[0], work[1]
    template[:] = 0
    last, turn = -np.inf, 0
    for p in range(len(iq)):
        step[p] = 1
        match = 0j
        size = known = 0.0
        for s in range(len(product)):
            product[s] = complex(float(iq[p, antenna, s, 0]), float(iq[p, antenna, s, 1]))
            product[s] *= complex(float(iq[p, reference, s, 0]), -float(iq[p, reference, s, 1]))
            match += product[s] * template[s].conjugate()
            size += (product[s] * product[s].conjugate()).real
            known += (template[s] * template[s].conjugate()).real
        if size > 0 and present[p]:
            if known > 0:
                step[p] = match / np.sqrt(size * known)
                quarters = math.atan2(match.imag, match.real) / (math.pi / 2)
                turn = round(quarters) % 4 if undo_jumps else 0
            share = 1 - np.exp((last - time_s[p]) / _MEMORY_S) if undo_jumps else 1.0
            undo = share * _UNDO_TURNS[turn] / np.sqrt(size)
            for s in range(len(product)):
                template[s] = (1 - share) * template[s] + undo * product[s]
            last = time_s[p]
        turns[p] = turn
