"""CSV that is safe to open in a spreadsheet."""

import csv
import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

#: Wherever a cell may begin, if a spreadsheet splits at other signs than the comma, and a formula
#: follows. Some spreadsheets take the full-width and small forms of the signs too.
_FORMULA = re.compile(
    r"""(?:^|(?<=[;\t\n\r|]))(?=[\s"\u200b\ufeff]*[-=+@＝＋－＠﹦﹢﹣﹫−])|^(?=[\t\r])"""
)


def cell(value: Any) -> str:
    """A value as CSV text. An apostrophe leads whatever a spreadsheet might run as a formula."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    if isinstance(value, str):
        return _FORMULA.sub("'", value).replace("\r", " ")
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def point_columns(values: dict[str, Any]) -> dict[str, Any]:
    """A grid point's values as they stand in a table."""
    return {
        key: json.dumps(value) if isinstance(value, list | dict | bool | None) else value
        for key, value in values.items()
    }


def csv_writer(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Callable[[Path], None]:
    """A function that streams these rows to a path."""

    def write(path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(cell, header))
            writer.writerows(map(cell, row) for row in rows)

    return write
