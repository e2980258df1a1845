"""What changes within a log, as far as its records show it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import spoil_records as spoil
from wislat_sim import InputError, Link
from wislat_sim.preprocess.cleaning import to_link, to_links
from wislat_sim.radios.intel5300 import to_records


@pytest.fixture(scope="module")
def logs(walk):
    return [to_records(log) for log in walk[1]]


def codes(link):
    return [warning.code for warning in link.warnings]


def assert_same_packets(link, records, lost=0):
    clean = to_link(records)
    shared = np.isin(link.time_s.round(6), clean.time_s.round(6))
    assert (~shared).sum() <= lost and len(clean.time_s) - shared.sum() <= lost


def test_a_clean_log_is_neither_copied_nor_warned_of(logs):
    for records, link in zip(logs, to_links(logs)):
        assert link.warnings == () and np.shares_memory(link.iq, records.modes[0].iq)


@pytest.mark.parametrize(
    ("share", "fields"), [(0.05, {}), (0.25, {"rate": 7, "rss_dbm": -80}), (1.5, {})]
)
def test_a_sender_without_an_address_is_told_by_its_channel(logs, share, fields):
    link = to_link(spoil.merged(logs[1], spoil.stranger(logs[1], logs[0], share, **fields)))
    assert "senders" in codes(link)
    assert_same_packets(link, logs[1], lost=10)


def test_one_senders_changing_rate_and_power_are_no_second_sender(logs):
    weak = np.random.default_rng(0).random(len(logs[1])) < 0.3
    records = replace(logs[1], rate=logs[1].rate + weak, rss_dbm=logs[1].rss_dbm - 12 * weak)
    assert to_link(records).warnings == ()


def test_all_logs_keep_one_sender(logs):
    named = [replace(log, sender=np.full(len(log), 1, np.uint64)) for log in logs]
    mixed = [
        spoil.merged(log, spoil.stranger(log, logs[m - 1], share, sender=2))
        for m, (log, share) in enumerate(zip(named, (0.1, 6, 0.1)))
    ]
    assert "kept 00:00:00:00:00:02" in to_link(mixed[1]).warnings[0]
    for link, log in zip(to_links(mixed), logs):
        assert "kept 00:00:00:00:00:01" in link.warnings[0]
        assert_same_packets(link, log)
    apart = [replace(log, sender=log.sender + np.uint64(m)) for m, log in enumerate(named)]
    assert "no sender is in every log" in to_links(apart)[0].warnings[0]


@pytest.mark.parametrize(("late_us", "every", "noise"), [(0, 1, 0), (150, 4, 0), (90, 1, 2)])
def test_doubled_packets_are_named_and_left_out(logs, late_us, every, noise):
    stamps_us = logs[1].clock_us  # two different packets of one stamp would be another fault
    while late_us and np.isin(stamps_us + late_us, stamps_us).any():
        late_us += 1
    again = spoil.picked(logs[1], slice(None, None, every))
    csi = spoil.csi_of(again)
    again = spoil.with_csi(again, csi + np.random.default_rng(0).normal(0, noise, csi.shape))
    link = to_link(spoil.merged(logs[1], replace(again, clock_us=again.clock_us + late_us)))
    assert codes(link) == ["packets-doubled"]
    assert_same_packets(link, logs[1], lost=60 * noise)


def test_a_stretch_written_twice_is_no_jump_of_the_clock(logs):
    link = to_link(spoil.picked(logs[1], np.r_[:2000, 1500 : len(logs[1])]))
    assert codes(link) == ["packets-doubled"] and "left out 500 of" in link.warnings[0]
    assert_same_packets(link, logs[1])


CLOCKS = {
    "dies": (lambda us, s: us * (s < 7), "clock stops at record", 0.03),
    "freezes": (lambda us, s: np.where((s > 5) & (s < 9), us[s > 5][0], us), "clock stops", 0.03),
    "starts late": (lambda us, s: us * (s > 4), "from the start", 0.03),
    "skips readings": (lambda us, s: us * (np.arange(len(s)) % 9 != 4), "more times", 0.02),
    "ticks at 10 ms": (lambda us, s: us // 10_000 * 10_000, "rounded to 10 ms", 0.01),
    "ticks at 1 s": (lambda us, s: us // 10**6 * 10**6, "rounded to 1000 ms", 0.03),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_faulty_clock_is_named_and_bridged(logs, kind):
    stamps, words, limit_s = CLOCKS[kind]
    link = to_link(spoil.stamped(stamps)(logs[1]))
    assert codes(link) == ["clock-repaired"] and words in link.warnings[0]
    assert (np.diff(link.time_s) > 0).all()
    assert np.abs(link.time_s - spoil.seconds(logs[1])).max() < limit_s


def test_uneven_packets_are_not_counted_through_a_dead_clock(logs):
    time_s = spoil.seconds(logs[1])
    records = spoil.picked(logs[1], (time_s < 2) | (time_s > 4))
    link = to_link(spoil.stamped(lambda us, s: us * (s < 7))(records))
    assert codes(link) == ["records-left-out"] and "clock stops" in link.warnings[0]
    assert link.time_s[-1] == pytest.approx(7, abs=0.01)


def test_rounded_times_are_spread_from_python_too():
    time_s = np.arange(1000) / 200 + 0.002
    link = Link.from_csi(np.floor(time_s * 100) / 100, np.ones((1000, 2, 4), complex))
    assert codes(link) == ["clock-repaired"]
    np.testing.assert_allclose(link.time_s, time_s - time_s[0], atol=1e-4)


def test_a_flag_that_changes_alone_changes_nothing(logs):
    mode = logs[1].modes[0]
    wide = replace(mode, bandwidth_mhz=40, subcarrier_hz=2 * mode.subcarrier_hz)
    link = to_link(
        spoil.spliced(logs[1], replace(logs[1], modes=(wide,)), spoil.seconds(logs[1]) > 7)
    )
    assert codes(link) == ["mode-changes"] and link.changes == ()
    np.testing.assert_array_equal(link.iq, mode.iq)
    np.testing.assert_array_equal(link.subcarrier_hz, mode.subcarrier_hz)


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([0, 0, 1, 7, 2500, 2500, -2500, 10**7, -(10**7), 2**40]), min_size=1),
    st.integers(1, 30),
    st.sampled_from([32, 64]),
    st.sampled_from([None, 400.0]),
)
def test_any_stamps_give_increasing_times_or_our_own_error(logs, steps, repeats, bits, rate_hz):
    clock_us = np.cumsum(np.repeat(steps, repeats))[:1000] % 2 ** min(bits, 62)
    records = spoil.picked(logs[1], slice(len(clock_us)))
    with suppress(InputError):
        link = to_link(replace(records, clock_us=clock_us, clock_bits=bits), rate_hz=rate_hz)
        assert np.isfinite(link.time_s).all() and (np.diff(link.time_s) > 0).all()


@pytest.mark.parametrize(
    ("bits", "before_s", "after_s", "way"),
    [(32, uptime_s, 2, "backward") for uptime_s in (60, 2400, 4250)]
    + [(64, 1.7e9, 1.7e9 + leap_s, "forward") for leap_s in (3600, 4e7)],
)
def test_a_reboot_or_a_new_date_is_a_jump_whenever_it_comes(logs, bits, before_s, after_s, way):
    records = spoil.picked(logs[1], slice(400))
    index = np.arange(400)
    clock_us = 2500 * index + (1e6 * np.where(index < 200, before_s, after_s)).astype(np.int64)
    link = to_link(replace(records, clock_us=clock_us, clock_bits=bits))
    np.testing.assert_allclose(link.time_s, 0.0025 * index)
    (warning,) = link.warnings
    assert f"1 {way} jumps of the timestamp, the first at record 201" in warning
