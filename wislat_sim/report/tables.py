"""Tables as people read them: in a terminal, in HTML, in CSV, in Markdown and in LaTeX."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wislat_sim.files.csv_writing import csv_writer
from wislat_sim.files.folder import Folder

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
        return "" if math.isnan(value) else "∞"
    decimals = 3 if 0 < abs(value) < 0.1 else 2 if abs(value) < 100 else 0
    return f"{value:.{decimals}f}"


def metres(value: float) -> str:
    """A length in a sentence."""
    return f"{_text(float(value))} m"


def cdf_table(summary: pd.DataFrame, swept: list[str], full: bool = True) -> TextTable:
    """The percentiles of a summary."""
    frame = summary.assign(
        interval=[
            f"{_text(a)}–{_text(b)}" for a, b in zip(summary["p50_low_m"], summary["p50_high_m"])
        ],
        **{key: summary[key].map(str) for key in swept},
    )
    headings = {key: key for key in (*swept, "method", "metric")} | {
        "p50_m": "median (m)",
        "p90_m": "p90 (m)",
    }
    if full:
        headings |= {"p25_m": "p25 (m)", "p75_m": "p75 (m)", "interval": "median's 95% interval"}
    headings |= {
        "coverage95": "within radius",
        "bound_p50_m": "bound (m)",
        "trials": "trials",
        "failed": "failed",
    }
    return TextTable.of(frame, headings)
