"""A scenario's statistics, measured on simulated packets just as on recorded ones."""

from dataclasses import replace

import numpy as np

from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.channel.traffic import run_traffic
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene
from wislat_sim.simulation.scenario.cards import CARDS
from wislat_sim.simulation.scenario.motion import STEP_S
from wislat_sim.simulation.scenario.streams import stream
from wislat_sim.studies.twin.recorded import walking
from wislat_sim.studies.twin.statistics import STRETCH_S, Sample, link_statistics, timing_statistics

_TIMED_PACKETS = 8000
_GOLDEN = (np.sqrt(5) - 1) / 2


def signal_samples(scenario: Scenario, trials: range) -> list[Sample]:
    """One stretch of each trial.

    Rooms differ more than the seconds of one walk do, so many short stretches tell more than a
    few whole walks. A trial's random numbers do not depend on the scenario's values.
    """
    samples: list[Sample] = []
    for trial in trials:
        scene = _stretch(draw_scene(scenario, trial), (0.5 + trial * _GOLDEN) % 1)
        samples += enumerate(map(link_statistics, capture(scene)[0].links))
    return samples


def timing_samples(scenario: Scenario, trials: range) -> list[Sample]:
    """The packets' times at three receivers, for each trial."""
    rate_hz = scenario.radio.packet_rate_hz
    cards = [CARDS[name] for name in (3 * scenario.receivers.cards)[:3]]
    samples: list[Sample] = []
    for trial in trials:
        rng = stream(scenario, "radio", trial)
        timeline = run_traffic(scenario.traffic, rate_hz, _TIMED_PACKETS / rate_hz, cards, rng)
        for m, heard in enumerate(timeline.heard.T):
            stamps_us = np.unwrap(timeline.stamp_us[heard, m].astype(float), period=2**32)
            samples.append((m, timing_statistics(stamps_us / 1e6)))
    return samples


def _stretch(scene: Scene, share: float) -> Scene:
    """The scene over one stretch, which begins after this share of the walk."""
    walker = scene.people[0]
    length = round(STRETCH_S / STEP_S) + 2
    under_way = np.flatnonzero(walking(walker.time_s, walker.position_m))
    starts = under_way[: max(len(under_way) - length, 1)]
    first = starts[int(share * len(starts))] if len(starts) else 0
    part = slice(first, first + length)
    people = []
    for person in (person for person in scene.people if len(person.time_s) > first + 1):
        series = {key: one[part] for key, one in vars(person).items() if np.ndim(one)}
        series["time_s"] = series["time_s"] - person.time_s[first]
        people.append(replace(person, **series))
    return replace(scene, people=tuple(people))
