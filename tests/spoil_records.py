"""Ways in which the records of any format go wrong. Each gives new records of one mode."""

from dataclasses import replace

import numpy as np

PER_RECORD = ("clock_us", "rss_dbm", "sender", "rate", "counter")


def seconds(records):
    return (records.clock_us - records.clock_us[0]) % 2**32 / 1e6


def csi_of(records):
    return records.modes[0].iq @ np.array([1, 1j])


def with_csi(records, csi):
    iq = np.stack([csi.real, csi.imag], axis=-1).round().astype(np.int16)
    mode = replace(records.modes[0], records=np.arange(len(iq)), iq=iq)
    return replace(records, modes=(mode,))


def picked(records, which):
    fields = {key: getattr(records, key)[which] for key in PER_RECORD}
    return with_csi(replace(records, **fields), csi_of(records)[which])


def merged(*logs):
    """All records, in the order of their stamps, and numbered anew."""
    fields = {key: np.concatenate([getattr(log, key) for log in logs]) for key in PER_RECORD}
    both = with_csi(replace(logs[0], **fields), np.concatenate([csi_of(log) for log in logs]))
    both = picked(both, np.argsort(both.clock_us, kind="stable"))
    return replace(both, counter=np.arange(len(both)))


def stranger(records, other, share, **fields):
    """Packets through another log's channel, at random times within those of `records`."""
    rng = np.random.default_rng(0)
    when = np.sort(rng.uniform(0.001, 1, round(share * len(records))))
    found = picked(other, (when * (len(other) - 1)).astype(int))
    found = with_csi(found, csi_of(found) * np.exp(7j * rng.random((len(found), 1, 1))))
    clock_us = records.clock_us[0] + (when * seconds(records)[-1] * 1e6).astype(int)
    same = {key: np.full(len(found), v, getattr(found, key).dtype) for key, v in fields.items()}
    return replace(found, clock_us=clock_us, **same)


def spliced(first, second, from_second):
    """One log of two modes, from two logs of the same packets."""
    modes = tuple(
        replace(log.modes[0], records=np.flatnonzero(own), iq=log.modes[0].iq[own])
        for log, own in ((first, ~from_second), (second, from_second))
    )
    return replace(first, modes=modes)


def scaled(gains):
    """`gains(seconds, rng)` gives a factor for each packet and antenna."""

    def spoil(records):
        factors = gains(seconds(records), np.random.default_rng(0))
        return with_csi(records, csi_of(records) * factors[..., None])

    return spoil


def unplugged(antennas, from_s=0.0):
    def spoil(records):
        csi = csi_of(records)
        dead = (seconds(records) >= from_s)[:, None] & np.isin(np.arange(3), antennas)
        csi[dead] = np.random.default_rng(0).normal(0, 3, (*csi[dead].shape, 2)) @ [1, 1j]
        return with_csi(records, csi)

    return spoil


def stamped(stamps):
    """`stamps(clock_us, seconds)` gives the new ones."""
    return lambda records: replace(records, clock_us=stamps(records.clock_us, seconds(records)))
