"""Results on standard output."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # imported where they are used, which keeps --help quick
    import pandas as pd

    from wislat_sim.report.tables import Columns, TextTable
    from wislat_sim.runs.summary import Tables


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


def print_frame(frame: "Columns", headings: dict[str, str] | None = None) -> None:
    from wislat_sim.report.tables import TextTable

    print_table(TextTable.of(frame, headings))


def print_run(tables: "Tables") -> None:
    from wislat_sim.report.run_tables import cdf_notes, cdf_table

    swept = tables.summary.attrs["swept"]
    print_table(cdf_table(tables.summary, swept, full=False))
    for note in cdf_notes(tables.summary):
        print(note)
    print_differences(tables.differences, swept)


def print_differences(differences: "pd.DataFrame", swept: list[str]) -> None:
    from wislat_sim.report.run_tables import difference_table

    if len(differences):
        table, notes = difference_table(differences, swept, full=False)
        print()
        print_table(table)
        print("\n".join(notes))


def print_logs(descriptions: list[dict[str, Any]]) -> None:
    from wislat_sim.commands.inspect import HEADINGS, as_text

    for log in (log for log in descriptions if "error" not in log):
        print(log["path"])
        for key, heading in list(HEADINGS.items())[1:]:
            if key in log:
                print(f"  {heading:<22} {as_text(log[key])}")
        for code, warning in zip(log["warning_codes"], log["warnings"]):
            print(f"  ! [{code}] {warning.removeprefix(log['path'] + ': ')}")
