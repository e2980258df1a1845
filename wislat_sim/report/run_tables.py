"""A run's summary and differences as people read them."""

import pandas as pd

from wislat_sim.evaluation.differences import FEWEST_TRIALS
from wislat_sim.report.style import axis_label
from wislat_sim.report.tables import TextTable, cell_text


def cdf_table(summary: pd.DataFrame, swept: list[str], full: bool = True) -> TextTable:
    """The percentiles of a summary. The `full` one is for pages, and names swept keys in words."""
    frame = summary.assign(
        interval=_intervals(summary["p50_low_m"], summary["p50_high_m"], "–"),
        fell_back=summary["fell_back"] if summary["fell_back"].any() else None,
        **{key: summary[key].map(str) for key in swept},
    )
    headings = _names(swept, full) | {"p50_m": "median (m)", "p90_m": "p90 (m)"}
    if full:
        headings |= {"p25_m": "p25 (m)", "p75_m": "p75 (m)", "interval": "median's 95% interval"}
    headings |= {
        "zone_right": "zone right",
        "coverage95": "within radius",
        "radius_ratio": "radius / error",
        "bound_p50_m": "bound (m)",
        "trials": "trials",
        "failed": "failed",
        "fell_back": "used ridge",
    }
    return TextTable.of(frame, headings)


def cdf_notes(summary: pd.DataFrame) -> list[str]:
    """What the columns of `cdf_table` mean, where a reader could not guess."""
    notes = []
    if summary["coverage95"].notna().any():
        notes += [
            "Within radius: the share of errors inside the stated 95% radius; 0.95 is honest.",
            "Radius / error: the median radius over the median error; about 2.1 is honest.",
        ]
    if "zone_right" in summary:
        notes.append(
            "Zone right: the share of a walk in which its zone is named rightly, on average."
        )
    if summary["fell_back"].any():
        notes.append("Used ridge: the trials in which the learned detector gave way to ridge.")
    return notes


def difference_table(
    differences: pd.DataFrame, swept: list[str], full: bool = True
) -> tuple[TextTable, list[str]]:
    """The first rows of differences.csv, and what they mean. `full` is as in `cdf_table`."""
    shown = differences.head(200 if full else 24)
    signs = shown["difference_m"].map(lambda gap_m: "better" if gap_m < 0 else "worse")
    keys = shown["differs_in"].map(lambda key: axis_label(key) if full else key)
    named = shown["differs_in"].isin(swept) & ~shown["differs_in"].isin(["detector", "run"])
    frame = shown.assign(
        against=[
            f"{key} = {to}" if say else to for key, to, say in zip(keys, shown["against"], named)
        ],
        interval=_intervals(shown["low_m"], shown["high_m"], " to "),
        verdict=signs.where(shown["resolved"].astype(bool), "not resolved"),
        paired=None if shown["paired"].all() else shown["paired"].map({True: "yes", False: "no"}),
        **{key: shown[key].map(str) for key in swept if key in shown},
    )
    headings = _names(swept, full) | {"against": "against", "difference_m": "difference (m)"}
    headings |= {"interval": "95% interval", "verdict": "verdict", "paired": "paired"}
    notes = [
        "Difference: this median less the other. Its interval resamples trials, paired if shared.",
        f"Not resolved: the interval holds 0, or there are fewer than {FEWEST_TRIALS} trials.",
    ]
    if len(shown) < len(differences):
        notes.append(f"These are the first {len(shown)} rows of differences.csv.")
    return TextTable.of(frame, headings), notes


def _names(swept: list[str], in_words: bool) -> dict[str, str]:
    keys = {key: axis_label(key) if in_words else key for key in swept}
    return keys | {"method": "method", "metric": "metric"}


def _intervals(low_m: pd.Series, high_m: pd.Series, between: str) -> list[str | None]:
    pairs = zip(low_m, high_m)
    return [None if pd.isna(a) else f"{cell_text(a)}{between}{cell_text(b)}" for a, b in pairs]
