"""`track`, and its rows on standard output."""

import csv
import math
import os
import sys
from typing import Any

import wislat_sim


def track(sources: list[str], **given: Any) -> None:
    """Follow a walker live among surveyed receivers; prints CSV rows as it goes."""
    try:
        wislat_sim.track(sources, **given, keep_serving=given["serve"], each=_RowPrinter())
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _RowPrinter:
    """The header comes with the first row, so that bad input prints nothing here."""

    def __init__(self) -> None:
        from wislat_sim.files.csv_writing import cell

        self._text = cell
        self._began = False

    def __call__(self, row: Any) -> None:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        if not self._began:
            writer.writerow(row._fields)
            self._began = True
        metres = ("" if math.isnan(value) else f"{round(value, 4) + 0:.4f}" for value in row[1:4])
        writer.writerow([f"{row.t_s:.1f}", *metres, *map(self._text, row[4:])])
        sys.stdout.flush()
