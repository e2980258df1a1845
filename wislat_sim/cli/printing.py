"""Results on standard output. Heavy modules are imported late, which keeps --help quick."""

import csv
import math
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wislat_sim.report.tables import Columns, TextTable


def print_table(table: "TextTable") -> None:
    """Never cut short: a narrow terminal folds cells, and a file gets whole lines."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, numeric in zip(table.header, table.numeric):
        shown.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(Text, row))
    Console(width=None if Console().is_terminal else 1000).print(shown)
    for note in table.notes:
        print(note)


def print_frame(frame: "Columns", headings: dict[str, str] | None = None) -> None:
    from wislat_sim.report.tables import TextTable

    print_table(TextTable.of(frame, headings))


def print_run(tables: Any) -> None:
    """The summary and the differences of a run, or of a comparison, whose key is the run."""
    from wislat_sim.report.run_folder import cdf_table, difference_table

    swept = tables.summary.attrs.get("swept", ["run"])
    print_table(cdf_table(tables.summary, swept, full=False))
    if len(tables.differences):
        print()
        print_table(difference_table(tables.differences, swept).head(24))


def print_logs(descriptions: list[dict[str, Any]]) -> None:
    from wislat_sim.commands.inspect import HEADINGS, as_text

    for log in (log for log in descriptions if "error" not in log):
        print(log["path"])
        for key, heading in list(HEADINGS.items())[1:]:
            if key in log:
                print(f"  {heading:<22} {as_text(log[key])}")
        for code, warning in zip(log["warning_codes"], log["warnings"]):
            print(f"  ! [{code}] {warning.removeprefix(log['path'] + ': ')}")


def print_position(row: Any, number: int) -> None:
    """A row of `track`. The header comes with the first, so that bad input prints nothing here."""
    from wislat_sim.files.folder import cell

    writer = csv.writer(sys.stdout, lineterminator="\n")
    if not number:
        writer.writerow(row._fields)
    metres = ("" if math.isnan(value) else f"{round(value, 4) + 0:.4f}" for value in row[1:4])
    writer.writerow([f"{row.t_s:.1f}", *metres, *map(cell, row[4:])])
    sys.stdout.flush()
