"""Logs that are followed as they come, on a clock that the test turns."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.radios.packets import content, packets, streamed
from wislat_sim.preprocess.windowed import WindowedCleaner
from wislat_sim.tracking import feed, merge


@pytest.mark.parametrize("jitter_us", [0, 500])
def test_a_board_that_reboots_is_placed_again_by_its_timing_or_its_arrival(monkeypatch, jitter_us):
    clock = SimpleNamespace(now_s=0.0)
    for module in (feed, merge):
        now = SimpleNamespace(monotonic=lambda: clock.now_s, time=lambda: 1.7e9 + clock.now_s)
        monkeypatch.setattr(module, "time", now)
    monkeypatch.setattr(merge, "POLL_S", 0)
    sent = packets("esp32", 4000)
    sent_us = sent.clock_us + np.random.default_rng(0).integers(jitter_us + 1, size=4000)
    feeds = []
    for m, heard in enumerate([np.r_[:4000], np.r_[:1400, 1900:4000]]):
        stamps_us = sent_us + np.where((np.r_[:4000] < 1400) | (m == 0), 10**8, 0)
        noisy = sent.iq + np.random.default_rng(m).integers(-2, 3, sent.iq.shape, np.int8)
        board = replace(sent, clock_us=stamps_us, iq=noisy, counter=0 * sent.counter)
        (records,) = streamed(content("esp32", board))
        waiting = heard[::10].tolist()

        def take(records=records, waiting=waiting):
            if waiting and waiting[0] + 10 <= 200 * clock.now_s:
                return records.between(first := waiting.pop(0), first + 10)

        source = SimpleNamespace(follow=True, take=take)
        feeds.append(feed.Feed(source, WindowedCleaner(f"rx{m}", None, None)))
    times_s = []
    for hop in merge.Merge(feeds, True, None, 1.0).hops(threading.Event()):
        if hop is None:
            clock.now_s += 0.05
            assert clock.now_s < 20
            continue
        times_s += [time_s for link in hop.packets[1] for time_s in link.time_s]
        if hop.until_s > 17:
            break
    assert clock.now_s - hop.until_s < 0.15  # a hop waits for no later packets
    returned_s = times_s[1400]
    assert returned_s == pytest.approx(9.5, abs=1e-3 if jitter_us else 0.15)
