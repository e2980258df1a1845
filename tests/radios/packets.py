"""Small logs in every format."""

import numpy as np

from wislat_sim.radios.intel5300 import Log, encode_log
from wislat_sim.radios.intel5300.log import HEADER, subcarrier_offsets_hz
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.stream import stream_records
from wislat_sim.radios.tones import SPACING_HZ
from wislat_sim.radios.writers import WRITERS

KINDS = ("intel5300", *WRITERS)


def tones_hz(kind, bandwidth_mhz=20):
    tones = WRITERS[kind].tones if kind in WRITERS else None
    return tones(bandwidth_mhz) * SPACING_HZ if tones else subcarrier_offsets_hz(bandwidth_mhz)


def packets(kind, count=40, bandwidth_mhz=20, carrier_hz=5.18e9):
    """A line of sight and one later echo, with noise, at 200 packets/s."""
    rng = np.random.default_rng(0)
    shape = (count, WRITERS[kind].antennas if kind in WRITERS else 3, 1)
    echo = np.exp(2j * np.pi * (rng.random(shape[1:]) - 60e-9 * tones_hz(kind, bandwidth_mhz)))
    turns = rng.random((count, 1, 1)) - 100e-9 * tones_hz(kind, bandwidth_mhz)
    csi = (70 + 20 * echo) * np.exp(2j * np.pi * turns)
    iq = np.stack([csi.real, csi.imag], axis=-1)
    iq = np.round(iq + rng.normal(0, 1, iq.shape)).astype(np.int8)
    index = np.arange(count)
    return Packets(1000 + 5000 * index, iq, np.full(count, -50.0), index, carrier_hz, bandwidth_mhz)


def content(kind, sent=None):
    sent = sent or packets(kind)
    if kind in WRITERS:
        return WRITERS[kind].header + WRITERS[kind].encode(sent)
    header = np.zeros(len(sent.iq), HEADER)
    header["timestamp_us"] = sent.clock_us
    header["chains"] = 3
    header["streams"] = 1
    header["antenna_order"] = 0b100100
    return encode_log(Log(header, sent.iq[:, None], np.full(len(header), 0x020000000001)))


def streamed(data, step=None):
    """The pieces of a log whose bytes come in steps."""
    step = step or max(len(data), 1)
    return list(stream_records("log", (data[at : at + step] for at in range(0, len(data), step))))


def column(pieces, key):
    return np.concatenate([getattr(piece, key) for piece in pieces])


def csi_of(mode):
    return mode.iq @ np.array([1, 1j])
