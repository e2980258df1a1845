"""From an Intel 5300 log to the records that all formats share."""

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.notices import Notice
from wislat_sim.preprocess import cleaning
from wislat_sim.radios.intel5300.log import WIDE_FLAG, Log, chain_antennas, subcarrier_offsets_hz
from wislat_sim.radios.records import Mode, Records


def to_records(log: Log) -> Records:
    """The log's records. They share its CSI unless it mixes bandwidths or stream counts."""
    header = log.header
    valid = chain_antennas(header)[1]
    kind = 2 * header["streams"] + ((header["rate_flags"] & WIDE_FLAG) > 0)
    modes = []
    for each in np.unique(kind[valid]).tolist():
        records = np.flatnonzero(valid & (kind == each))
        iq = log.iq[:, 0] if len(records) == len(log) else log.iq[records, 0]
        bandwidth_mhz = 40 if each % 2 else 20
        tones_hz = subcarrier_offsets_hz(bandwidth_mhz)
        modes.append(Mode(records, iq, tones_hz, bandwidth_mhz, streams=each // 2))
    text = f"left out {(~valid).sum()} of {len(log)} records: their antenna order is invalid"
    return Records(
        log.name,
        "Intel 5300",
        clock_us=header["timestamp_us"].astype(np.int64),
        clock_bits=32,
        rss_dbm=log.rss_dbm(),
        sender=log.sender.astype(np.uint64),
        rate=header["rate_flags"].astype(np.int64),
        counter=header["counter"].astype(np.int64),
        modes=tuple(modes),
        damage=log.damage,
        notes=() if valid.all() else (Notice("records-left-out", text),),
    )


def to_link(log: Log, sender: str | None = None, rate_hz: float | None = None) -> Link:
    """The log's usable packets, as `radios.cleaning.to_link` gives them."""
    return cleaning.to_link(to_records(log), sender, rate_hz)
