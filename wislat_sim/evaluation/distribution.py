"""Errors pooled over any number of trials in constant memory, with bootstrap intervals."""

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array

#: Errors are counted in bins 0.02% wide, from this size up.
_SMALLEST_M = 1e-5
_BINS_PER_E = 5000
_BINS = 110_000
#: Walks kept for resampling, and the points that stand for each.
_KEPT_WALKS = 400
_KEPT_POINTS = 40


class Distribution:
    """All errors of one method and metric.

    A failure's errors are infinite, and count like any others.
    """

    def __init__(self) -> None:
        self.trials = self.failed = 0
        self._counts = np.zeros(_BINS + 1, dtype=np.int64)
        self._squares = self._held = self._with_radius = 0.0
        self._walks: list[tuple[Array, int]] = []

    def add(self, errors_m: Array, radii_m: Array | None = None) -> None:
        """Count one trial's errors (points,) and their 95% radii (points,), in metres."""
        self.trials += 1
        self.failed += int(np.isinf(errors_m).any())
        place = np.log(np.maximum(errors_m, _SMALLEST_M) / _SMALLEST_M) * _BINS_PER_E
        bins = np.where(np.isinf(place), _BINS, np.minimum(place + 0.5, _BINS - 1))
        np.add.at(self._counts, bins.astype(int), 1)
        self._squares += float(errors_m @ errors_m)
        if radii_m is not None:
            self._held += (errors_m <= radii_m + 1e-6).sum()
            self._with_radius += (np.isfinite(radii_m) | np.isinf(errors_m)).sum()
        if len(self._walks) < _KEPT_WALKS:
            kept = min(len(errors_m), _KEPT_POINTS)
            ranks = ((np.arange(kept) + 0.5) * len(errors_m) / kept).astype(int)
            self._walks.append((np.sort(errors_m)[ranks], len(errors_m)))

    @property
    def rms_m(self) -> float:
        return float(np.sqrt(self._squares / self._counts.sum()))

    @property
    def coverage(self) -> float:
        """Share of points within their 95% radius; NaN for a method that gives none."""
        return self._held / self._with_radius if self._with_radius > self._counts[-1] else np.nan

    def quantiles(self, shares: ArrayLike) -> Array:
        """As `numpy.quantile` of all errors would give them, to within 0.01%."""
        total = np.cumsum(self._counts)
        rank = np.asarray(shares) * (total[-1] - 1)
        ranks = [np.floor(rank), np.ceil(rank)]
        low, high = self._value(np.searchsorted(total, ranks, side="right"))
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(high), low * (1 - rank % 1) + high * (rank % 1), np.inf)

    def cdf(self, points: int = 200) -> tuple[Array, Array]:
        """Errors and the probability of each or less. With failures it ends below 1."""
        total = np.cumsum(self._counts)
        counts = np.r_[np.linspace(1, total[-1], points), total[-2]]
        bins = np.unique(np.searchsorted(total, counts))
        bins = bins[(bins < _BINS) & (total[bins] > 0)]
        return self._value(bins), total[bins] / total[-1]

    def interval(self, share: float) -> tuple[float, float]:
        """A 95% bootstrap interval for a quantile.

        Walks are resampled, since the points of one walk err together.
        """
        values = np.concatenate([kept for kept, _ in self._walks])
        owner = np.repeat(np.arange(len(self._walks)), [len(kept) for kept, _ in self._walks])
        order = np.argsort(values)
        weight = np.array([size / len(kept) for kept, size in self._walks])[owner[order]]
        rng = np.random.default_rng(0)
        walks = len(self._walks)
        found = []
        for picks in [np.ones(walks), *rng.multinomial(walks, np.full(walks, 1 / walks), 400)]:
            total = np.cumsum(weight * picks[owner[order]])
            found.append(values[order[np.searchsorted(total, share * total[-1])]])
        ends = np.quantile(found[1:], [0.025, 0.975], method="nearest")
        centre = float(self.quantiles(share))
        if walks < self.trials and np.isfinite(found[0] + centre):
            # The walks that were not kept narrow it by the usual square root.
            ends = centre + (ends - found[0]) * np.sqrt(walks / self.trials)
        return min(float(ends[0]), centre), max(float(ends[1]), centre)

    def distance(self, other: "Distribution") -> tuple[float, float]:
        """The Kolmogorov-Smirnov distance of two CDFs, and their Wasserstein distance in m."""
        ours, theirs = (np.cumsum(one._counts) / one._counts.sum() for one in (self, other))
        gap = np.abs(ours - theirs)
        widths_m = np.diff(self._value(np.arange(_BINS)))
        area = gap[: _BINS - 1] @ widths_m if gap[-2] < 1e-12 else np.inf
        return float(gap.max()), float(area)

    @staticmethod
    def _value(bins: Array) -> Array:
        return np.where(
            bins >= _BINS, np.inf, _SMALLEST_M * np.exp(bins / _BINS_PER_E) * (bins > 0)
        )
