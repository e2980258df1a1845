"""A log that is cleaned as it grows gives the packets of the whole log."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import spoil_records as spoil
from tests.preprocess.test_cleaning import CLOCKS
from wislat_sim import InputError
from wislat_sim.core.capture import concatenate_links
from wislat_sim.preprocess.cleaning import to_link
from wislat_sim.preprocess.windowed import WindowedCleaner
from wislat_sim.radios.intel5300 import to_records


@pytest.fixture(scope="module")
def logs(walk):
    return [to_records(log) for log in walk[1]]


def streamed(records, size=333, hurry=False, rate_hz=None):
    cleaner = WindowedCleaner(records.name, None, rate_hz)
    chunks = []
    for first in range(0, len(records), size):
        cleaner.add(records.between(first, first + size))
        while (more := cleaner.take(hurry, first + size >= len(records))) is not None:
            chunks += more
    return chunks, cleaner


def narrower_midway(logs):
    mode = logs[0].modes[0]
    count = min(map(len, logs[:2]))
    first, other = (spoil.picked(log, slice(count)) for log in logs[1::-1])
    mode = replace(
        other.modes[0], iq=mode.iq[:count, :, :24], subcarrier_hz=mode.subcarrier_hz[:24]
    )
    return spoil.spliced(first, replace(other, modes=(mode,)), spoil.seconds(first) > 7)


def clock(stamps):
    return lambda logs: spoil.stamped(stamps)(logs[1])


FAULTS = {
    "none": lambda logs: logs[1],
    "the clock wraps": clock(lambda us, s: (us - us[2000]) % 2**32),
    "a stamp is damaged": clock(lambda us, s: us + 4_000_000 * (np.arange(len(s)) == 2000)),
    "another mode": narrower_midway,
    "a busier sender": lambda logs: spoil.merged(logs[1], spoil.stranger(logs[1], logs[0], 1.5)),
    "a long gap": lambda logs: spoil.picked(logs[1], abs(spoil.seconds(logs[1]) - 7) > 3),
} | {f"the clock {kind}": clock(stamps) for kind, (stamps, *_) in CLOCKS.items()}


@pytest.mark.parametrize("kind", FAULTS)
def test_windows_give_the_packets_times_and_warnings_of_the_whole(logs, kind):
    records = FAULTS[kind](logs)
    whole = to_link(records)
    chunks, cleaner = streamed(records)
    link = concatenate_links([chunk.link for chunk in chunks])
    np.testing.assert_array_equal(link.iq, whole.iq)
    assert np.abs(link.time_s - whole.time_s).max() < (0.04 if whole.assumed_s else 1e-9)
    assert {one.code for one in cleaner.notices} == {one.code for one in whole.warnings}
    assert len(link.changes) == len(whole.changes)
    assert not any(chunk.restarted for chunk in chunks)
    assert len(cleaner.records) < 0.5 * len(records)


def test_records_that_cannot_wait_give_the_same_packets(logs):
    chunks, _ = streamed(logs[1], size=45, hurry=True)
    assert len(chunks) > 100
    link = concatenate_links([chunk.link for chunk in chunks])
    np.testing.assert_array_equal(link.time_s, to_link(logs[1]).time_s)


def test_a_tidy_log_passes_in_one_block_but_no_repair_draws_on_later_records(logs):
    assert len(streamed(logs[1], size=len(logs[1]))[0]) == 1
    legacy = np.random.default_rng(0).random(len(logs[1])) < 0.3
    mixed = replace(logs[1], rate=logs[1].rate + legacy, rss_dbm=logs[1].rss_dbm + 4 * legacy)
    whole, short = (
        concatenate_links([chunk.link for chunk in streamed(log, size=len(log))[0]])
        for log in (mixed, mixed.between(0, 3000))
    )
    due = np.count_nonzero(short.time_s < short.time_s[-1] - 0.3)
    np.testing.assert_array_equal(short.rss_dbm[:due], whole.rss_dbm[:due])


@pytest.mark.parametrize("leap_s", [-900, -2, 900])
def test_a_restart_of_the_clock_is_marked_once(logs, leap_s):
    chunks, _ = streamed(clock(lambda us, s: us + leap_s * 10**6 * (s > 7))(logs))
    (at,) = np.flatnonzero([chunk.restarted for chunk in chunks])
    assert chunks[at - 1].link.time_s[-1] == pytest.approx(7, abs=0.01)


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([0, 1, 2500, 2500, 2500, -2500, 10**7, -(10**7), 2**40]), min_size=1),
    st.integers(1, 200),
    st.sampled_from([32, 64]),
    st.sampled_from([None, 400.0]),
)
def test_any_stamps_give_increasing_times_or_our_own_error(logs, steps, repeats, bits, rate_hz):
    clock_us = np.cumsum(np.r_[np.full(600, 2500), np.repeat(steps, repeats)])[:1500]
    records = logs[1].between(0, len(clock_us))
    records = replace(records, clock_us=clock_us % 2 ** min(bits, 62), clock_bits=bits)
    with suppress(InputError):
        chunks, _ = streamed(records, rate_hz=rate_hz)
        assert (np.diff(np.concatenate([chunk.link.time_s for chunk in chunks])) > 0).all()
