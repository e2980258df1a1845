"""The arguments of `track`, and its rows on standard output."""

import math
import os
import sys
from pathlib import Path
from typing import Annotated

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
    follow: Annotated[
        bool, Option("--follow", help="Read the logs as they grow, until Ctrl-C.")
    ] = False,
    serve: Annotated[
        bool, Option("--serve", help="Show the walk in a browser on this machine.")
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
        wislat_sim.track(**arguments, each=_RowPrinter())
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _RowPrinter:
    """The header comes with the first row, so that bad input prints nothing here."""

    def __init__(self) -> None:
        self._header = "t_s,x_m,y_m,radius95_m,state\n"

    def __call__(self, position: tuple[float, float, float, float, str]) -> None:
        time_s, *metres, state = position
        cells = ("" if math.isnan(value) else f"{round(value, 4) + 0:.4f}" for value in metres)
        print(f"{self._header}{time_s:.1f},{','.join(cells)},{state}", flush=True)
        self._header = ""
