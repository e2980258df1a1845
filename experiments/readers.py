"""Time each log reader beside the library that it replaces, and write results/readers.md.

It needs the `dev` extra. The AX200's rows need CSIKit too: `pip install --no-deps CSIKit`.
"""

import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import csiread
import numpy as np
import pandas as pd

from experiments.output import write_page
from wislat_sim.radios.intel5300 import Log, encode_log
from wislat_sim.radios.intel5300.log import HEADER, SUBCARRIERS
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.stream import read_records
from wislat_sim.radios.writers import WRITERS

PACKETS = 10_000
LONGER = 10

Reader = Callable[[str], object]


def peers() -> dict[str, tuple[str, Reader]]:
    """By format: the fastest library that reads it, with arrays of just the size needed."""

    def by_csiread(reader: Callable, *arguments: object) -> tuple[str, Reader]:
        return "csiread", lambda path: reader(path, *arguments, if_report=False).read()

    found = {
        "intel5300": by_csiread(csiread.Intel, 3, 1),
        "picoscenes-qca9300": by_csiread(csiread.Picoscenes, {"CSI": (56, 3, 1)}),
        "picoscenes-iwl5300": by_csiread(csiread.Picoscenes, {"CSI": (30, 3, 1)}),
        "atheros": by_csiread(csiread.Atheros, 3, 1),
        "nexmon": by_csiread(csiread.Nexmon, "4366c0", 20),
        "nexmon-43455c0": by_csiread(csiread.Nexmon, "43455c0", 20),
        "esp32": by_csiread(csiread.ESP32),
    }
    with suppress(ImportError):
        from CSIKit.reader import FeitCSIBeamformReader, PicoScenesBeamformReader

        found["picoscenes"] = "CSIKit", PicoScenesBeamformReader().read_file
        found["feitcsi"] = "CSIKit", partial(FeitCSIBeamformReader().read_file, interpolate=False)
    return found


def write(kind: str, count: int, path: Path) -> None:
    """Random CSI at 20 MHz, from one stream and all of the card's antennas."""
    writer = WRITERS.get(kind)
    tones = len(writer.tones(20)) if writer and writer.tones else SUBCARRIERS
    shape = (count, writer.antennas if writer else 3, tones, 2)
    iq = np.random.default_rng(0).integers(-40, 40, shape, dtype=np.int8)
    index = np.arange(count)
    if writer:
        packets = Packets(1000 * index, iq, np.full(count, -50.0), index, 5.18e9, 20)
        path.write_bytes(writer.header + writer.encode(packets))
        if kind == "esp32":  # csiread takes only ESP32-CSI-Tool's lines, and no header
            lines = [line.partition('128,1,"') for line in path.read_text().splitlines()[1:]]
            printed = (f"{a}0,0.0,128,{b[:-2].replace(',', ' ')} ]\n" for a, _, b in lines)
            path.write_text("".join(printed))
    else:
        headers = np.zeros(count, HEADER)
        headers[["chains", "streams", "antenna_order"]] = 3, 1, 0b100100
        path.write_bytes(encode_log(Log(headers, iq[:, None], np.zeros(count, np.int64))))


def least_s(read: Reader, path: Path, repeats: int) -> float:
    """The least processor time of some readings."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        read(str(path))
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def main() -> None:
    rows = []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        for kind, (library, read) in peers().items():
            write(kind, PACKETS, path)
            ours_s = least_s(read_records, path, 5)
            theirs_s = least_s(read, path, 5 if library == "csiread" else 1)
            write(kind, LONGER * PACKETS, path)
            longer_s = least_s(read_records, path, 2)
            tracemalloc.start()
            records = read_records(path)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows.append(
                {
                    "format": kind,
                    "library": library,
                    "its time over ours": f"{theirs_s / ours_s:.1f}",
                    f"our time for {LONGER} times the packets": f"{longer_s / ours_s:.1f}",
                    "our peak memory over the CSI's": f"{peak / records.modes[0].iq.nbytes:.1f}",
                }
            )
    method = (
        f"Logs of {PACKETS:,} packets at 20 MHz, read on one core once the kernels are compiled. "
        "Times are the least processor time of several readings. Memory is for the longer log, "
        "and includes about 50 bytes a packet of time, strength and address. CSI beyond 8 MB lives "
        "in a temporary file and is not counted."
    )
    write_page(
        "readers", "Log readers", "python -m experiments.readers", method, pd.DataFrame(rows)
    )


if __name__ == "__main__":
    main()
