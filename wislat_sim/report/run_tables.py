"""A run's summary and differences as people read them."""

import numpy as np
import pandas as pd

from wislat_sim.evaluation.differences import FEWEST_TRIALS
from wislat_sim.report.style import axis_label
from wislat_sim.report.tables import TextTable, cell_text


def cdf_table(summary: pd.DataFrame, swept: list[str], full: bool = True) -> TextTable:
    """The percentiles of a summary. The `full` one is for pages, and names swept keys in words."""
    frame = summary.assign(
        interval=_intervals(summary["p50_low_m"], summary["p50_high_m"], "–"),
        fell_back=summary["fell_back"] if np.any(summary.get("fell_back")) else None,
        **{key: summary[key].map(str) for key in swept},
    )
    headings = _names(swept, full) | {"p50_m": "median (m)", "p90_m": "p90 (m)"}
    if full:
        headings |= {"p25_m": "p25 (m)", "p75_m": "p75 (m)", "interval": "median's 95% interval"}
    headings |= {"zone_right": "zone right", "coverage95": "within radius"}
    headings |= {"radius_ratio": "radius / error", "bound_p50_m": "bound (m)"}
    headings |= {"trials": "trials", "failed": "failed", "fell_back": "used ridge"}
    return TextTable.of(frame, headings)


def difference_table(differences: pd.DataFrame, swept: list[str], full: bool = True) -> TextTable:
    """The rows of differences.csv. `full` is as in `cdf_table`."""
    names = _names(swept, full)
    keys = {key: f"{names[key]} = " for key in swept if key not in ("detector", "run")}
    signs = differences["difference_m"].map(lambda gap_m: "better" if gap_m < 0 else "worse")
    pairs = zip(differences["differs_in"], differences["against"])
    frame = differences.assign(
        against=[f"{keys.get(key, '')}{value}" for key, value in pairs],
        interval=_intervals(differences["low_m"], differences["high_m"], " to "),
        verdict=signs.where(differences["resolved"].astype(bool), "not resolved"),
        paired=None if differences["paired"].all() else differences["paired"],
        **{key: differences[key].map(str) for key in swept if key in differences},
    )
    headings = names | {"against": "against", "difference_m": "difference (m)"}
    headings |= {"interval": "95% interval", "verdict": "verdict", "paired": "paired"}
    table = TextTable.of(frame, headings)
    table.notes.append(f"Not resolved: the interval holds 0, or under {FEWEST_TRIALS} trials ran.")
    return table


def _names(swept: list[str], in_words: bool) -> dict[str, str]:
    keys = {key: axis_label(key) if in_words else key for key in swept}
    return keys | {"method": "method", "metric": "metric"}


def _intervals(low_m: pd.Series, high_m: pd.Series, between: str) -> list[str | None]:
    pairs = zip(low_m, high_m)
    return [None if pd.isna(a) else f"{cell_text(a)}{between}{cell_text(b)}" for a, b in pairs]
