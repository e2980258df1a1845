"""The records of one log, as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from wislat_sim.core.constants import Array

SUBCARRIERS = 30
CSI_CODE = 0xBB
FRAME_CODE = 0xC1
HT_FLAG = 0x100
WIDE_FLAG = 0x800
UNKNOWN_NOISE = -127
#: The power that each RSSI stands for; 0 is an absent antenna.
_RSSI_POWER = np.append(0, 10 ** (np.arange(1, 256) / 10))

#: The 20 bytes that open the body of a CSI record.
HEADER = np.dtype(
    [
        ("timestamp_us", "<u4"),
        ("counter", "<u2"),
        ("reserved", "<u2"),
        ("chains", "u1"),
        ("streams", "u1"),
        ("rssi", "u1", (3,)),
        ("noise_dbm", "i1"),
        ("agc_db", "u1"),
        ("antenna_order", "u1"),
        ("payload_bytes", "<u2"),
        ("rate_flags", "<u2"),
    ]
)


def subcarrier_offsets_hz(bandwidth_mhz: int) -> Array:
    """Distance of each of the 30 reported subcarriers from the carrier.

    The card has no 80 MHz; for the simulator, the pattern of 40 MHz is doubled.
    """
    if bandwidth_mhz == 20:
        return np.r_[-28:-1:2, -1:28:2, 28] * 312.5e3
    return np.arange(-58, 59, 4) * (bandwidth_mhz / 40 * 312.5e3)


def payload_bytes(chains: Array, streams: Array) -> Array:
    """(records,) the size of the CSI in each record."""
    return 60 * chains.astype(int) * streams + 12


def chain_antennas(header: Array) -> tuple[Array, Array]:
    """The antenna on each chain (records, 3), and whether that order is possible (records,).

    An impossible order is replaced by A, B, C.
    """
    chain = np.arange(3, dtype=np.uint8)[:, None]
    order = header["antenna_order"] >> 2 * chain & 3
    seen = np.bitwise_or.reduce((chain < header["chains"]) << order)
    valid = (seen < 8) & (np.bitwise_count(seen) == header["chains"])
    return np.where(valid, order, chain).T, valid


@dataclass(frozen=True, eq=False)
class Log:
    """CSI records in file order.

    Attributes:
        header: (records,) of dtype `HEADER`.
        iq: (records, streams, 3, 30, 2) int8, by antenna rather than by chain; zero where absent.
        sender: (records,) the address in the frame before the record; 0 if there was none.
    """

    header: Array
    iq: Array
    sender: Array
    name: str = "log"

    def __len__(self) -> int:
        return len(self.header)

    def select(self, which: Array | slice) -> "Log":
        """The records that a mask, an index array or a slice picks."""
        return replace(
            self, header=self.header[which], iq=self.iq[which], sender=self.sender[which]
        )

    def csi(self) -> Array:
        """(records, streams, 3, 30) complex CSI as the card reports it."""
        return self.iq.astype(np.float64).view(np.complex128)[..., 0]

    def rss_dbm(self) -> Array:
        """Total received power of each record; NaN if no antenna reports any."""
        total = sum(_RSSI_POWER[rssi] for rssi in self.header["rssi"].T)
        return 10 * np.log10(np.where(total > 0, total, np.nan)) - 44 - self.header["agc_db"]
