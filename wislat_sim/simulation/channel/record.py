"""A scene as its receivers would log it, or as Doppler with chosen errors."""

from dataclasses import replace

import numpy as np

from wislat_sim.core.capture import Capture
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.core.geometry import doppler_hz
from wislat_sim.detectors.spectrum import STEP_S
from wislat_sim.preprocess.cleaning import to_link
from wislat_sim.radios.intel5300.log import HEADER, Log
from wislat_sim.radios.intel5300.read import to_records
from wislat_sim.simulation.channel.card import Card
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.channel.traffic import run_traffic
from wislat_sim.simulation.scenario.scene import Scene
from wislat_sim.simulation.scenario.schema import DopplerOnly
from wislat_sim.simulation.scenario.streams import stream

#: Packets synthesised at a time; memory beyond the logs does not depend on the walk's length.
CHUNK_PACKETS = 1008


def record(scene: Scene) -> tuple[list[Log], float]:
    """Each receiver's log, and the time in the scene of the first log's first packet."""
    logs, sent_s = timed_record(scene)
    return logs, float(sent_s[0][0])


def timed_record(scene: Scene) -> tuple[list[Log], list[Array]]:
    """Each receiver's log, and for each the times in the scene of its records."""
    scenario, channel = scene.scenario, Channel(scene)
    timing, noise = stream(scenario, "radio", scene.trial).spawn(2)
    hardware = stream(scenario, "cards", scene.site)
    cards = [Card(name, channel, hardware) for name in scenario.receivers.cards]
    timeline = run_traffic(
        scenario.traffic,
        scenario.radio.packet_rate_hz,
        scene.people[0].duration_s,
        [card.model for card in cards],
        timing,
    )
    logs: list[Log] = []
    for card, packets in zip(cards, timeline.heard.sum(axis=0)):
        integers = np.int8 if card.model.bits == 8 else np.int16
        kind = integers if scenario.impairments.quantise else np.float32
        iq = np.zeros((packets, 1, card.model.antennas, len(card.subcarrier_hz), 2), kind)
        name = f"receiver {len(logs) + 1}"
        logs.append(Log(np.zeros(packets, HEADER), iq, np.zeros(packets, np.int64), name))
    if silent := [log.name for log in logs if not len(log)]:
        raise InputError(
            f"{scenario.name}: {silent[0]} heard no packet; raise radio.packet_rate_hz"
        )
    filled = [0] * len(logs)
    for first in range(0, len(timeline.sent_s), CHUNK_PACKETS):
        chunk = slice(first, first + CHUNK_PACKETS)
        ideal = channel.at(timeline.sent_s[chunk])
        for m, heard in enumerate(timeline.heard[chunk].T):
            if heard.any():
                header, iq = cards[m].receive(ideal[heard, m], timeline.sent_s[chunk][heard], noise)
                rows = slice(filled[m], filled[m] + len(header))
                header["timestamp_us"] = timeline.stamp_us[chunk][heard, m]
                # An Intel card counts what it hears; the others pass on the sender's count.
                own_count = scenario.receivers.cards[m] == "intel5300"
                counts = np.r_[rows] if own_count else first + np.flatnonzero(heard)
                header["counter"] = counts % 2**16
                logs[m].header[rows] = header
                logs[m].iq[rows, 0, : iq.shape[1]] = iq
                filled[m] = rows.stop
    return logs, [timeline.sent_s[heard] for heard in timeline.heard.T]


def capture(scene: Scene) -> tuple[Capture, float]:
    """The logs as a detector takes them, and the time in the scene of the first log's start."""
    radio = scene.scenario.radio
    logs, first_packet_s = record(scene)
    links = tuple(
        replace(to_link(to_records(log)), subcarrier_hz=radio.reported_hz(card))
        for log, card in zip(logs, scene.scenario.receivers.cards)
    )
    return Capture(links, radio.carrier_ghz * 1e9), first_packet_s


def model_doppler(scene: Scene, errors: DopplerOnly) -> Doppler:
    """The chest's Doppler by the solvers' own formula, with noise and outliers."""
    rng = stream(scene.scenario, "radio", scene.trial)
    carrier_hz = scene.scenario.radio.carrier_ghz * 1e9
    time_s, track_m, velocity, rises_m = scene.kinematics(STEP_S)
    hz = doppler_hz(track_m, velocity, scene.receivers_m, LIGHT_SPEED_M_S / carrier_hz, rises_m)
    memory = np.exp(-STEP_S / errors.correlation_s) if errors.correlation_s else 0.0
    kicks = rng.standard_normal(hz.shape)
    kicks[1:] *= np.sqrt(1 - memory**2)
    for n in range(1, len(kicks)):
        kicks[n] += memory * kicks[n - 1]
    hz += errors.noise_hz * kicks
    wild = rng.random(hz.shape) < errors.outlier_share
    return Doppler(time_s, np.where(wild, rng.uniform(-50, 50, hz.shape), hz), carrier_hz)
