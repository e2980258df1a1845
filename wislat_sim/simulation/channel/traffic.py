"""The packet timeline, run by SimPy: contention, bursts of loss, and each receiver's own clock."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import simpy

from wislat_sim.core.constants import Array
from wislat_sim.simulation.scenario.cards import CardModel
from wislat_sim.simulation.scenario.schema import Traffic

Process = Generator[simpy.Event, None, None]

_OTHER_FRAME_S = 1e-3
_TIMESTAMP_NOISE_S = 0.3e-6


@dataclass(frozen=True, eq=False)
class Timeline:
    """When packets left, who heard them, and how the receivers' clocks read.

    Attributes:
        sent_s: (packets,) true times. heard: (packets, receivers). stamp_us: (packets, receivers),
            wrapped at 2³².
    """

    sent_s: Array
    heard: Array
    stamp_us: Array


def run_traffic(
    traffic: Traffic,
    rate_hz: float,
    duration_s: float,
    cards: list[CardModel],
    rng: np.random.Generator,
) -> Timeline:
    """Send packets at a steady rate through a shared medium.

    Args:
        traffic: contention, loss and the clocks' errors.
        rate_hz: packets due per second.
        duration_s: how long to send.
        cards: that of each receiver.
        rng: draws every wait, loss and clock.
    """
    env = simpy.Environment()
    receivers = len(cards)
    due_s = np.arange(int(duration_s * rate_hz) + 1) / rate_hz
    waits_s = 2e-6 + traffic.backoff_us * 1e-6 * rng.random(len(due_s))
    departures_s: list[float] = []
    switches_s: list[list[float]] = [[] for _ in cards]  # when each begins or ceases to hear
    clear = env.event().succeed()

    def other_stations() -> Process:
        nonlocal clear
        while True:
            yield env.timeout(rng.exponential(_OTHER_FRAME_S * (1 / traffic.busy_share - 1)))
            clear = env.timeout(rng.exponential(_OTHER_FRAME_S))
            yield clear

    def sender() -> Process:
        for at_s, wait_s in zip(due_s.tolist(), waits_s.tolist()):
            yield env.timeout(max(at_s - env.now, 0) + wait_s)
            while not clear.processed:
                yield clear
                yield env.timeout(traffic.backoff_us * 1e-6 * rng.random())
            departures_s.append(env.now)

    def receiver(m: int) -> Process:
        yield env.timeout(traffic.start_stagger_s * rng.random())
        switches_s[m].append(env.now)
        while traffic.loss:
            burst_s = traffic.loss_burst_packets / rate_hz
            yield env.timeout(rng.exponential(burst_s * (1 / traffic.loss - 1)))
            switches_s[m].append(env.now)
            yield env.timeout(rng.geometric(1 / traffic.loss_burst_packets) / rate_hz)
            switches_s[m].append(env.now)

    for m in range(receivers):
        env.process(receiver(m))
    env.process(sender())
    if traffic.busy_share:
        env.process(other_stations())
    env.run(until=duration_s)
    sent_s = np.array(departures_s)
    heard = np.column_stack([np.searchsorted(one_s, sent_s) % 2 == 1 for one_s in switches_s])
    drift = 1e-6 * traffic.clock_drift_ppm * rng.uniform(-1, 1, receivers)
    zero_us = rng.uniform(0, 2**32, receivers)
    jitter_s = [_TIMESTAMP_NOISE_S + 1e-6 * card.stamp_jitter_us for card in cards]
    local_s = sent_s[:, None] * (1 + drift) + rng.normal(0, jitter_s, heard.shape)
    local_s.sort(axis=0)  # a late stamp does not overtake the next
    heard &= rng.random(heard.shape) >= [card.loss for card in cards]
    return Timeline(sent_s, heard, ((1e6 * local_s + zero_us) % 2**32).astype(np.uint32))
