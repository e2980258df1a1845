"""Logs of the Linux 802.11n CSI Tool for the Intel 5300."""

from wislat_sim.radios.intel5300.convert import to_link, to_records
from wislat_sim.radios.intel5300.log import Log, subcarrier_offsets_hz
from wislat_sim.radios.intel5300.read import parse_log, read_log
from wislat_sim.radios.intel5300.write import encode_log, write_log

__all__ = [
    "Log",
    "encode_log",
    "parse_log",
    "read_log",
    "subcarrier_offsets_hz",
    "to_link",
    "to_records",
    "write_log",
]
