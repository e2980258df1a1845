"""Differences between median errors, with intervals that pair the trials."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wislat_sim.core.constants import Array
from wislat_sim.evaluation.distribution import interval

#: With fewer, chance alone lets one side win every trial in more than 5% of runs.
FEWEST_TRIALS = 6
_COLUMNS = ["method", "metric", "differs_in", "against", "difference_m", "low_m", "high_m"]
_COLUMNS += ["paired", "resolved"]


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
