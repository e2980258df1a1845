"""Results on standard output."""

from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wislat_sim.commands.inspect import HEADINGS, as_text
from wislat_sim.report.tables import TextTable, cdf_table


def print_table(table: TextTable) -> None:
    """Never cut short: a narrow terminal folds cells, and a file gets whole lines."""
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, numeric in zip(table.header, table.numeric):
        shown.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(Text, row))
    Console(width=None if Console().is_terminal else 1000).print(shown)


def print_frame(frame: pd.DataFrame, headings: dict[str, str] | None = None) -> None:
    print_table(TextTable.of(frame, headings))


def print_summary(summary: pd.DataFrame) -> None:
    print_table(cdf_table(summary, summary.attrs["swept"], full=False))


def print_logs(descriptions: list[dict[str, Any]]) -> None:
    for facts in (facts for facts in descriptions if "error" not in facts):
        print(facts["path"])
        for key, heading in list(HEADINGS.items())[1:]:
            if key in facts:
                print(f"  {heading:<22} {as_text(facts[key])}")
        for code, warning in zip(facts["warning_codes"], facts["warnings"]):
            print(f"  ! [{code}] {warning.removeprefix(facts['path'] + ': ')}")
