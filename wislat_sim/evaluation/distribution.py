"""Errors pooled in constant memory, with bootstrap intervals and paired differences."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array

#: Errors are counted in bins 0.02% wide, from this size up.
_SMALLEST_M = 1e-5
_BINS_PER_E = 5000
_BINS = 110_000
#: Walks kept for resampling, and the points that stand for each.
_KEPT_WALKS = 400
_KEPT_POINTS = 40
_RESAMPLES = 1000
#: The probabilities at which radii are tested, and for Rayleigh errors each one's circle as a
#: multiple of the 95% radius.
STATED = np.r_[5:100:5, 99] / 100
_CIRCLES = np.sqrt(np.log(1 - STATED) / np.log(0.05))
#: With fewer, chance alone lets one side win every trial in more than 5% of runs.
FEWEST_TRIALS = 6
_COLUMNS = ["method", "metric", "differs_in", "against", "difference_m", "low_m", "high_m"]
_COLUMNS += ["paired", "resolved"]


class Distribution:
    """All errors of one method and metric.

    A failure's errors are infinite, and count like any others.
    """

    def __init__(self) -> None:
        self.trials = self.failed = 0
        self._counts = np.zeros(_BINS + 1, dtype=np.int64)
        self._sum = self._squares = self._with_radius = 0.0
        self._held = np.zeros(len(STATED))
        self._walks: list[tuple[Array, int]] = []

    def add(self, errors_m: ArrayLike, radii_m: Array | None = None) -> None:
        """Count one trial's errors (points,), if it has any, and their 95% radii (points,)."""
        errors_m = np.atleast_1d(errors_m)
        if not len(errors_m):
            return
        self.trials += 1
        self._sum += float(errors_m.sum())
        self.failed += int(np.isinf(errors_m).any())
        place = np.log(np.maximum(errors_m, _SMALLEST_M) / _SMALLEST_M) * _BINS_PER_E
        bins = np.where(np.isinf(place), _BINS, np.minimum(place + 0.5, _BINS - 1))
        np.add.at(self._counts, bins.astype(int), 1)
        self._squares += float(errors_m @ errors_m)
        if radii_m is not None:
            self._held += (errors_m[:, None] <= radii_m[:, None] * _CIRCLES + 1e-6).sum(axis=0)
            self._with_radius += (np.isfinite(radii_m) | np.isinf(errors_m)).sum()
        if len(self._walks) < _KEPT_WALKS:
            kept = min(len(errors_m), _KEPT_POINTS)
            ranks = ((np.arange(kept) + 0.5) * len(errors_m) / kept).astype(int)
            self._walks.append((np.sort(errors_m)[ranks], len(errors_m)))

    @property
    def mean(self) -> float:
        return float(self._sum / self._counts.sum())

    @property
    def rms_m(self) -> float:
        return float(np.sqrt(self._squares / self._counts.sum()))

    @property
    def calibration(self) -> Array:
        """Share of points within the circle of each `STATED` probability; NaN without radii."""
        return self._held / (self._with_radius if self._with_radius > self._counts[-1] else np.nan)

    @property
    def coverage(self) -> float:
        """Share of points within their 95% radius."""
        return float(self.calibration[STATED == 0.95][0])

    def quantiles(self, shares: ArrayLike) -> Array:
        """As `numpy.quantile` of all errors would give them, to within 0.01%."""
        return _quantiles(np.cumsum(self._counts), shares, self._value)

    def cdf(self, points: int = 200) -> tuple[Array, Array]:
        """Errors and the probability of each or less. With failures it ends below 1."""
        total = np.cumsum(self._counts)
        counts = np.r_[np.linspace(1, total[-1], points), total[-2]]
        bins = np.unique(np.searchsorted(total, counts))
        bins = bins[(bins < _BINS) & (total[bins] > 0)]
        return self._value(bins), total[bins] / total[-1]

    def resampled(self, share: float) -> Array:
        """(1 + resamples,) a quantile, and then its value in each bootstrap resample.

        Whole walks are resampled, since the points of one walk err together. The picks depend only
        on the number of trials, so the resamples of two methods on the same trials are paired.
        """
        centre = float(self.quantiles(share))
        if self.trials == 1:
            return np.r_[centre, np.full(_RESAMPLES, np.nan)]
        walks = len(self._walks)
        values = np.concatenate([kept for kept, _ in self._walks])
        order = np.argsort(values)
        owner = np.repeat(np.arange(walks), [len(kept) for kept, _ in self._walks])[order]
        weight = np.array([size / len(kept) for kept, size in self._walks])
        rng = np.random.default_rng(self.trials)
        picks = rng.multinomial(walks, np.full(walks, 1 / walks), _RESAMPLES)
        weights = np.vstack([np.ones(walks), picks]) * weight
        # In blocks, which bounds the memory.
        totals = (
            block[:, owner].cumsum(axis=1) for block in np.array_split(weights, walks // 4 + 1)
        )
        found = np.concatenate([_quantiles(total, share, values[order].take) for total in totals])
        if walks < self.trials and np.isfinite(found[0] + centre):
            # The walks that were not kept narrow the spread by the usual square root.
            found = centre + (found - found[0]) * np.sqrt(walks / self.trials)
        return np.r_[centre, found[1:]]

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


def interval(resampled: Array) -> tuple[float, float]:
    """The 95% interval of a statistic, from its value and then its resamples. NaN for one trial."""
    low, high = np.quantile(resampled[1:], [0.025, 0.975], method="nearest")
    return float(np.minimum(low, resampled[0])), float(np.maximum(high, resampled[0]))


def _quantiles(total: Array, shares: ArrayLike, value: Callable[[Array], Array]) -> Array:
    """NumPy's quantiles, from cumulative counts (..., values) and the sorted value at an index."""
    last = total[..., -1] - 1
    rank = np.asarray(shares) * last
    ranks = np.minimum([np.floor(rank), np.ceil(rank)], last)
    low, high = value((total > ranks[..., None]).argmax(axis=-1))
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(high), low * (1 - rank % 1) + high * (rank % 1), np.inf)


class Median(NamedTuple):
    """The median error of one method at one setting.

    Attributes:
        names: the method, the metric and the setting, by column.
        resampled_m: from `Distribution.resampled`.
        walks: equal for medians whose trials are the same walks in the same order.
    """

    names: dict[str, Any]
    resampled_m: Array
    trials: int
    walks: object = None


def comparable(medians: Sequence[Median]) -> Iterator[tuple[Median, Median]]:
    """The pairs that differ in one column: any two methods, detectors or runs, and successive
    values of a swept key.
    """
    for key in (key for key in medians[0].names if key != "metric"):
        alike: dict[str, list[Median]] = {}
        for median in medians:
            alike.setdefault(repr(median.names | {key: None}), []).append(median)
        for row in alike.values():
            yield from (
                combinations(row, 2) if key in ("method", "detector", "run") else pairwise(row)
            )


def differences(pairs: Iterable[tuple[Median, Median]]) -> pd.DataFrame:
    """The table of differences.csv: each pair's second median less its first."""
    rows = [difference(*pair) for pair in pairs if any(one.resampled_m[0] for one in pair)]
    return pd.DataFrame(rows, columns=None if rows else _COLUMNS)


def difference(base: Median, other: Median) -> dict[str, Any]:
    """One row of that table. Two infinite medians count as equal."""
    with np.errstate(invalid="ignore"):
        gap_m = np.where(
            other.resampled_m == base.resampled_m, 0, other.resampled_m - base.resampled_m
        )
    low_m, high_m = interval(gap_m)
    keys = [key for key, value in base.names.items() if value != other.names[key]]
    return other.names | {
        "differs_in": ", ".join(keys),
        "against": ", ".join(str(base.names[key]) for key in keys),
        "difference_m": round(float(gap_m[0]), 4),
        "low_m": round(low_m, 4),
        "high_m": round(high_m, 4),
        "paired": (base.trials, base.walks) == (other.trials, other.walks),
        "resolved": min(base.trials, other.trials) >= FEWEST_TRIALS and (low_m > 0 or high_m < 0),
    }
