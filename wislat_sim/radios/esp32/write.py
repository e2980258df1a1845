"""Writing logs of the ESP32 family."""

import numpy as np

from wislat_sim.radios.esp32.read import REPORTED_TONES, TOOL
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.tones import channel_at


def file_header() -> bytes:
    """The line that names the fields of `encode`."""
    return f"{TOOL},CSI_DATA\n".encode()


def encode(packets: Packets) -> bytes:
    """Lines as ESP32-CSI-Tool prints them, of the first antenna on `REPORTED_TONES`."""
    bins = np.zeros((len(packets.iq), 64, 2), dtype=int)
    bins[:, REPORTED_TONES] = packets.iq[:, 0, :, ::-1]
    sender = packets.sender.hex(":").upper()
    channel = channel_at(packets.carrier_hz) or 0
    printed = (
        f"CSI_DATA,PASSIVE,{sender},{rss_dbm:.0f},11,0,0,0,0,0,0,0,0,0,-95,0,{channel},0,{time_us},"
        f"0,28,0,0,{time_us / 1e6:.6f},128,[{' '.join(map(str, values))} ]\n"
        for time_us, rss_dbm, values in zip(
            packets.clock_us % 2**32, packets.rss_dbm, bins.reshape(len(bins), -1).tolist()
        )
    )
    return "".join(printed).encode()
