"""Ways in which real logs go wrong. Each takes a log and gives the bytes of a spoiled one."""

from dataclasses import replace

import numpy as np

from wislat_sim.preprocess import cleaning
from wislat_sim.radios.intel5300 import Log, encode_log, to_records
from wislat_sim.radios.intel5300.read import Intel5300Parser, unpack
from wislat_sim.radios.parsing import fields


def parse_log(content):
    """An Intel 5300 log's bytes with every stream and header field, to be edited."""
    data = np.frombuffer(bytes(content), np.uint8)
    parser = Intel5300Parser()
    starts = parser.frame(data, True)[0]
    header = fields(data, starts, parser.header)["body"].copy()
    starts += parser.header.itemsize
    iq = np.stack([unpack(data, starts, header, k) for k in range(header["streams"].max())], axis=1)
    return Log(header, iq, parser.parse(data, True).records.sender.astype(np.int64))


def to_link(log):
    return cleaning.to_link(to_records(log))


def edited(edit):
    def spoil(log):
        log = log.select(np.arange(len(log)))
        return encode_log(edit(log, np.random.default_rng(0)) or log)

    return spoil


def seconds(log):
    return (log.header["timestamp_us"] - log.header["timestamp_us"][0]) / 1e6


def cut_off(log):
    return encode_log(log)[:-77]


def missing_bytes(log):
    content = encode_log(log)
    return content[:400_003] + content[400_100:]


@edited
def two_streams_at_times(log, rng):
    iq, which = np.concatenate([log.iq, log.iq], axis=1), np.arange(len(log)) % 3 == 1
    log.header["streams"][which] = 2
    iq[which] = rng.integers(-40, 40, iq[which].shape)
    return replace(log, iq=iq)


def with_antennas(count, which):
    @edited
    def spoil(log, rng):
        log.header["chains"][which], log.header["antenna_order"][which] = count, 0b100100
        log.header["rssi"][which, count:] = 0

    return spoil


@edited
def shuffled_antennas(log, rng):
    log.header["antenna_order"] = rng.permuted(np.tile(np.arange(3), (len(log), 1)), axis=1) @ [
        1,
        4,
        16,
    ]
    log.header["antenna_order"][100::100] = 0


@edited
def wrapped_clock(log, rng):
    log.header["timestamp_us"] -= log.header["timestamp_us"][len(log) // 2]


def clock_back(which):
    @edited
    def spoil(log, rng):
        log.header["timestamp_us"][which] -= np.uint32(4_000_000)

    return spoil


@edited
def frozen_clock(log, rng):
    log.header["timestamp_us"] = 4


@edited
def zeros(log, rng):
    log.iq[rng.random(len(log)) < 0.02] = 0
    log.iq[rng.random(log.iq.shape[:4]) < 0.01] = 0


def phase_jumps(share):
    @edited
    def spoil(log, rng):
        turns = np.cumsum(
            (rng.random((len(log), 3)) < share) * rng.integers(1, 4, (len(log), 3)), axis=0
        )
        csi = log.csi() * 1j ** (turns % 4)[:, None, :, None]
        log.iq[:] = np.stack([csi.real, csi.imag], axis=-1).round().clip(-128, 127)

    return spoil


@edited
def second_sender(log, rng):
    log.sender[:] = 0x0016EA123456
    log.sender[1::4], log.iq[1::4] = 0x0016EA000001, rng.integers(-40, 40, log.iq[1::4].shape)


def keeping(wanted):
    return edited(lambda log, rng: log.select(wanted(seconds(log), rng)))
