"""Logs of the Linux 802.11n CSI Tool for the Intel 5300."""

from wislat_sim.radios.intel5300.log import Log
from wislat_sim.radios.intel5300.read import to_records
from wislat_sim.radios.intel5300.write import encode_log

__all__ = ["Log", "encode_log", "to_records"]
