"""Aligning boards by the sender's counter, through reboots, and their kinds of frame."""

from dataclasses import replace

import numpy as np
import pytest

from tests.radios.packets import content, packets, streamed
from wislat_sim.core.capture import concatenate_links
from wislat_sim.preprocess.alignment import match_clocks
from wislat_sim.preprocess.cleaning import to_link
from wislat_sim.preprocess.counters import Timing, match_counters
from wislat_sim.preprocess.windowed import WindowedCleaner


def boards(count=3000, late=130, loss=0.03, jitter_s=0.0, noise_s=3e-4, bits=32, local=False):
    """Two logs at 100 packets/s. The second begins `late` packets later, and reads 7 s less."""
    rng = np.random.default_rng(0)
    sent_s = np.arange(count) / 100 + jitter_s * rng.random(count)
    logs = []
    for first, offset_s in ((0, 0), (late, -7)):
        heard = first + np.flatnonzero(rng.random(count - first) >= loss)
        counter = np.arange(len(heard)) if local else (heard + 3900) % 2**bits
        logs.append(Timing(sent_s[heard] + offset_s + rng.normal(0, noise_s, len(heard)), counter))
    return logs


@pytest.mark.parametrize(
    "case",
    [{}, {"bits": 12, "count": 12_000}, {"loss": 0, "jitter_s": 1e-3, "noise_s": 5e-5}],
    ids=["rough stamps", "802.11 sequence", "no loss"],
)
def test_the_senders_counter_aligns_two_clocks(case):
    assert match_counters(*boards(**case)) == pytest.approx((1, 7), abs=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        {"local": True},
        {"local": True, "loss": 0.001},
        {"local": True, "loss": 0, "jitter_s": 1e-3, "noise_s": 5e-5},
        {"bits": 8},
        {"bits": 0},
    ],
    ids=["local", "local, little loss", "local, no loss", "one byte", "constant"],
)
def test_a_counter_that_proves_nothing_is_not_trusted(case):
    assert match_counters(*boards(**case)) is None


@pytest.mark.parametrize(("late", "loss"), [(100_000, 0.01), (20_000, 0.3)])
def test_shared_jitter_aligns_long_logs_that_start_far_apart(late, loss):
    logs = boards(150_000, late, loss, jitter_s=1e-3, noise_s=3e-7, local=True)
    assert match_clocks(*logs) == pytest.approx((1, 7), abs=1e-6)


@pytest.mark.parametrize("uptime_us", [9_000_000, 3_000_000_000, 4_200_000_000])
def test_a_reboot_costs_only_its_own_packets(uptime_us):
    sent = packets("esp32", 1000)
    before = replace(sent, clock_us=sent.clock_us + uptime_us).select(slice(300), 1)
    after = replace(sent, clock_us=sent.clock_us - 2_200_000).select(slice(500, None), 1)
    boot = b"ets Jul 29 2019 12:21:46\r\n\xff\xfe\nrst:0x1 (POWERON_RESET)\n"
    (records,) = streamed(content("esp32", before)[:-90] + boot + content("esp32", after))
    np.testing.assert_allclose(to_link(records).time_s, np.r_[:299, 500:1000] / 200, atol=1e-5)
    cleaner = WindowedCleaner("log", None, None)
    cleaner.add(records)
    chunks = [chunk for block in iter(lambda: cleaner.take(ended=True), None) for chunk in block]
    assert [chunk.link.counter[0] for chunk in chunks if chunk.restarted] == [500]


@pytest.mark.parametrize("kind", ["esp32", "nexmon-43455c0"])
def test_another_kind_of_frame_does_not_move_the_signal_strength(kind):
    sent = packets(kind, 2000)
    legacy = np.random.default_rng(0).random(2000) < 0.5  # the usual kind differs between windows
    true_dbm = -50 + np.round(2 * np.sin(np.arange(2000) / 20))
    data = content(kind, replace(sent, rss_dbm=true_dbm + 4 * legacy, legacy=legacy))
    cleaner = WindowedCleaner("log", None, None)
    for piece in streamed(data):
        cleaner.add(piece)
    whole = to_link(cleaner.records)
    chunks = [chunk for block in iter(lambda: cleaner.take(ended=True), None) for chunk in block]
    for link in (whole, concatenate_links([chunk.link for chunk in chunks])):
        assert np.ptp(link.rss_dbm - true_dbm) < 0.3
