"""The arguments of `track`, and its rows on standard output."""

import csv
import math
import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import wislat_sim
from wislat_sim.cli import options as o


def track(
    logs: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="Files, pipes, serial devices or udp://HOST:PORT, in the site's order.",
        ),
    ],
    site: Annotated[
        Path | None, Option(metavar="DIR", help="A folder that `solve` wrote: the survey.")
    ] = None,
    receivers_m: Annotated[
        str | None,
        Option("--receivers", metavar="X,Y;...", help='Or measured positions: "4,0;0,4;0,0".'),
    ] = None,
    floor: o.FloorFile = None,
    mqtt: Annotated[
        str | None, Option(metavar="HOST[:PORT]", help="Publish every row to this MQTT broker.")
    ] = None,
    follow: Annotated[
        bool, Option("--follow", help="Read the logs as they grow, until Ctrl-C.")
    ] = False,
    serve: Annotated[
        bool, Option("--serve", help="Show the walk in a browser here, until Ctrl-C.")
    ] = False,
    port: Annotated[int, Option(metavar="N", help="Port of --serve; any free one by default.")] = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Solution folder to write at the end.")
    ] = None,
    detector: Annotated[
        str | None, Option(metavar="FILE", help="Weights from `train`, in place of ours.")
    ] = None,
    carrier_ghz: o.Carrier = None,
    channel: o.Channel = None,
    heights_m: o.Heights = None,
    offsets_s: o.Offsets = None,
    sender: o.Sender = None,
    rate_hz: o.Rate = None,
    baud: o.Baud = None,
    settings: o.DatasetSettings = None,
) -> None:
    """Follow a walker live among surveyed receivers; prints CSV rows as it goes."""
    arguments = o.for_python(locals())
    try:
        wislat_sim.track(**arguments, keep_serving=serve, each=_RowPrinter())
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
