"""What every format's parser gives: a log's records in file order, with nothing yet left out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.notices import Notice

#: The fields of `Records` that have a value per record.
COLUMNS = ("clock_us", "rss_dbm", "sender", "rate", "counter", "antenna_order")


@dataclass(frozen=True, eq=False)
class Mode:
    """The records of a log that report the same subcarriers of the same channel.

    Attributes:
        records: (n,) increasing indices into the log's records.
        iq: (n, antennas, subcarriers, 2) of the first transmit stream, by antenna and not by chain;
            zero where an antenna is absent. A path of length d contributes exp(-j2π f d / c).
        subcarrier_hz: (subcarriers,) increasing distances from the carrier, without empty tones.
            None for arrays that do not say; their `bandwidth_mhz` is 0.
        streams: how many streams the sender used.
        carrier_hz: the middle of this band, if the file tells it.
    """

    records: Array
    iq: Array
    subcarrier_hz: Array | None
    bandwidth_mhz: int
    streams: int = 1
    carrier_hz: float | None = None


@dataclass(frozen=True, eq=False)
class Records:
    """One log, or a piece of one.

    Attributes:
        format: its name as users know it, such as "Intel 5300".
        clock_us: (records,) int64 timestamps as logged.
        clock_bits: the timestamps wrap at 2 to this power.
        rss_dbm: (records,) NaN where unknown.
        sender: (records,) uint64 addresses, 0 where unknown.
        rate: (records,) int64 code of the modulation and rate; it only tells packets apart.
        counter: (records,) int64 the card's or the frame's sequence number, -1 where unknown.
        modes: a record is in one of them, or in none if its CSI is unusable.
        damage: (offset, length) in bytes of each stretch that held no sound record.
        notes: what the parser left out, and why.
        antenna_order: (records,) the card's code for which antenna was on which chain, if any.
    """

    name: str
    format: str
    clock_us: Array
    clock_bits: int
    rss_dbm: Array
    sender: Array
    rate: Array
    counter: Array
    modes: tuple[Mode, ...]
    damage: tuple[tuple[int, int], ...] = ()
    notes: tuple[Notice, ...] = ()
    antenna_order: Array | None = None

    def __len__(self) -> int:
        return len(self.clock_us)

    @property
    def from_card(self) -> bool:
        """Whether this is a Wi-Fi card's log, and not arrays, which may be of any radio."""
        return not self.format.endswith("arrays")

    def between(self, start: int, stop: int) -> "Records":
        """A view of the records from one index to before another, without damage and notes."""
        modes = []
        for mode in self.modes:
            rows = slice(*np.searchsorted(mode.records, [start, stop]))
            if rows.start < rows.stop:
                modes.append(replace(mode, records=mode.records[rows] - start, iq=mode.iq[rows]))
        columns: dict[str, Any] = {
            key: values[start:stop] for key in COLUMNS if (values := getattr(self, key)) is not None
        }
        return replace(self, modes=tuple(modes), damage=(), notes=(), **columns)
