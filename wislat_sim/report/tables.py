"""Tables as people read them: in a terminal, in HTML, in CSV, in Markdown and in LaTeX."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wislat_sim.evaluation.differences import FEWEST_TRIALS
from wislat_sim.files.csv_writing import csv_writer
from wislat_sim.files.folder import Folder
from wislat_sim.report.style import axis_label

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "∞": r"$\infty$",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "–": "--",
}


@dataclass(frozen=True)
class TextTable:
    """Cells as plain text, and which columns hold numbers."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]

    @classmethod
    def of(cls, frame: pd.DataFrame, headings: Mapping[str, str] | None = None) -> "TextTable":
        """All of a frame, or those of the named columns that it has values for, under these
        headings.
        """
        named = headings or {column: column for column in frame}
        columns = [column for column in named if column in frame and frame[column].notna().any()]
        rows = [
            [_text(value) for value in row]
            for row in frame[columns].astype(object).itertuples(index=False)
        ]
        return cls(
            [named[column] for column in columns],
            rows,
            [frame[column].dtype.kind in "if" for column in columns],
        )

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            texts = (re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(c.split())) for c in cells)
            return f"| {' | '.join(texts)} |\n"

        rule = "|" + "|".join("--:" if numeric else "---" for numeric in self.numeric) + "|\n"
        return line(self.header) + rule + "".join(map(line, self.rows))

    def latex(self) -> str:
        def line(cells: list[str]) -> str:
            texts = (
                "".join(_LATEX.get(c, f"\\{c}" if c in "&%$#_{}" else c) for c in cell)
                for cell in cells
            )
            return " & ".join(" ".join(text.split()) for text in texts) + " \\\\\n"

        columns = "".join("r" if numeric else "l" for numeric in self.numeric)
        body = f"\\hline\n{line(self.header)}\\hline\n{''.join(map(line, self.rows))}\\hline\n"
        return f"\\begin{{tabular}}{{{columns}}}\n{body}\\end{{tabular}}\n"


def write_frame(folder: Folder, name: str, frame: pd.DataFrame) -> None:
    """A table as CSV."""
    folder.write(name, csv_writer(list(frame.columns), frame.itertuples(index=False)))


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "-∞" if value < 0 else "∞"
    decimals = 3 if 0 < abs(value) < 0.1 else 2 if abs(value) < 100 else 0
    return f"{value:.{decimals}f}"


def metres(value: float) -> str:
    """A length in a sentence."""
    return f"{_text(float(value))} m"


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
    return [None if math.isnan(a) else f"{_text(a)}{between}{_text(b)}" for a, b in pairs]
