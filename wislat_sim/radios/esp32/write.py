"""Writing logs of the ESP32 family."""

import numpy as np

from wislat_sim.radios.esp32.layouts import REPORTED_TONES
from wislat_sim.radios.esp32.read import ESP_CSI
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.tones import channel_at

#: The line that names the fields of `encode`.
FILE_HEADER = f"{ESP_CSI},data\n".encode()


def encode(packets: Packets) -> bytes:
    """Lines as esp-csi's csi_recv prints them, of the first antenna on `REPORTED_TONES`."""
    bins = np.zeros((len(packets.iq), 64, 2), dtype=int)
    bins[:, REPORTED_TONES] = packets.iq[:, 0, :, ::-1]
    sender = packets.sender.hex(":")
    channel = channel_at(packets.carrier_hz) or 0
    sig_modes = np.ones(len(bins), int) if packets.legacy is None else 1 - packets.legacy
    lists = (",".join(map(str, values)) for values in bins.reshape(len(bins), 128).tolist())
    printed = (
        f"CSI_DATA,{count},{sender},{rss_dbm:.0f},11,{sig_mode},0,0,0,0,0,0,0,0,-95,0,{channel},0,"
        f'{time_us},0,47,0,128,1,"[{values}]"\n'
        for count, rss_dbm, sig_mode, time_us, values in zip(
            packets.counter, packets.rss_dbm, sig_modes, packets.clock_us % 2**32, lists
        )
    )
    return "".join(printed).encode()
