"""Tables as people read them: in a terminal, in HTML, in CSV, in Markdown and in LaTeX."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wislat_sim.files.folder import Folder, csv_writer

#: A DataFrame, or columns by name, for which nobody need wait until pandas is imported.
Columns = Any

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_LATEX |= {"[": "{[}", "]": "{]}", "–": "--", "∞": r"$\infty$"}
#: What a column means, by its heading, where a reader could not guess.
_NOTES = {
    "within radius": "the share of errors inside the stated 95% radius; 0.95 is honest",
    "radius / error": "the median radius over the median error; about 2.1 is honest",
    "zone right": "the share of a walk in which its zone is named rightly, on average",
    "bound (m)": "the median trial's Cramér-Rao RMS error for one walk, at its own noise",
    "used ridge": "the trials in which the learned detector gave way to ridge",
    "difference (m)": "this median less the other. Its interval resamples trials, paired if shared",
}


@dataclass(frozen=True)
class TextTable:
    """Cells as plain text, which columns hold numbers, and sentences to go below."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    notes: list[str]

    @classmethod
    def of(cls, table: Columns, headings: Mapping[str, str] | None = None) -> "TextTable":
        """All of a table, or the named columns under these headings; but no empty column."""
        named = headings or {key: key for key in table}
        cells = {key: list(map(cell_text, table[key])) for key in named if key in table}
        shown = [key for key in cells if any(cells[key])]
        rows = [list(row) for row in zip(*(cells[key] for key in shown))]
        numeric = [np.asarray(table[key]).dtype.kind in "if" for key in shown]
        header = [named[key] for key in shown]
        notes = [f"{name.capitalize()}: {_NOTES[name]}." for name in header if name in _NOTES]
        return cls(header, rows, numeric, notes)

    def head(self, most: int) -> "TextTable":
        cut = [f"These are the first {most} of {len(self.rows)} rows."] * (len(self.rows) > most)
        return replace(self, rows=self.rows[:most], notes=self.notes + cut)

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            texts = (re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(c.split())) for c in cells)
            return f"| {' | '.join(texts)} |\n"

        rule = "|" + "|".join("--:" if numeric else "---" for numeric in self.numeric) + "|\n"
        return line(self.header) + rule + "".join(map(line, self.rows))

    def latex(self) -> str:
        def line(cells: list[str]) -> str:
            texts = (cell.translate(str.maketrans(_LATEX)) for cell in cells)
            return " & ".join(" ".join(text.split()) for text in texts) + " \\\\\n"

        columns = "".join("r" if numeric else "l" for numeric in self.numeric)
        body = f"\\hline\n{line(self.header)}\\hline\n{''.join(map(line, self.rows))}\\hline\n"
        return f"\\begin{{tabular}}{{{columns}}}\n{body}\\end{{tabular}}\n"


def write_frame(folder: Folder, name: str, table: Columns) -> None:
    """A table as CSV."""
    folder.write(name, csv_writer(list(table), zip(*(table[key] for key in table))))


def cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return "" if value is None else str(value)
    value = float(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "-∞" if value < 0 else "∞"
    decimals = 3 if 0 < abs(value) < 0.1 else 2 if abs(value) < 100 else 0
    return f"{value:.{decimals}f}"


def metres(value: float) -> str:
    """A length in a sentence."""
    return f"{cell_text(float(value))} m"
