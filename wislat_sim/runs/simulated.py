"""Trials drawn from a scenario. Only these need the simulator, which is slow to import."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Truth
from wislat_sim.evaluation.score import within
from wislat_sim.files.tuning import Tuning
from wislat_sim.runs.bounds import bound_facts
from wislat_sim.runs.methods import Detector, choose_detector
from wislat_sim.runs.trials import SOME_PATH, Observed, Trial
from wislat_sim.simulation.channel import capture, model_doppler
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene
from wislat_sim.simulation.scenario.faults import material_warnings


@dataclass(frozen=True)
class SimulatedTrial:
    scenario: Scenario
    index: int
    detector: Detector | None = None
    stamp: str = ""

    @property
    def labels(self) -> dict[str, Any]:
        return {"seed": self.scenario.seed, "layout": self.index // self.scenario.walks_per_layout}

    @property
    def tuning(self) -> Tuning:
        return self.scenario.tuning

    def stand_in_truth(self) -> Truth:
        receivers = self.scenario.receivers
        count = len(receivers.positions_m or range(receivers.count))
        return Truth(SOME_PATH, None, np.zeros((count, 2)))

    def observe(self, into: Observed) -> None:
        scenario = self.scenario
        scene = draw_scene(scenario, self.index)
        into.truth = scene.truth()
        into.known = scene.known()
        detector = replace(self.detector or choose_detector(scenario.detector), causal=into.causal)
        doppler, first_packet_s = scene_doppler(scene, detector)
        into.truth = within(scene.truth(first_packet_s), doppler.time_s, scenario.name)
        into.metadata |= {"floor": scene.scenario.drawn_floor.stated()}
        into.metadata |= bound_facts(scene, doppler, first_packet_s)
        warnings = (*material_warnings(scene.scenario), *doppler.warnings)
        into.doppler = replace(doppler, warnings=warnings)


def scene_doppler(scene: Scene, detector: Detector) -> tuple[Doppler, float]:
    """A scene's Doppler, detected or modelled, and the scene's time at its first packet."""
    if scene.scenario.doppler_only is not None:
        return model_doppler(scene, scene.scenario.doppler_only), 0.0
    recorded, first_packet_s = capture(scene)
    return detector.detect(recorded, scene.scenario.tuning), first_packet_s


def simulated_sites(scenario: Scenario, detector: Detector | None) -> Iterator[list[Trial]]:
    """The scenario's trials, grouped by layout."""
    for first in range(0, scenario.trials, scenario.walks_per_layout):
        indices = range(first, min(first + scenario.walks_per_layout, scenario.trials))
        yield [SimulatedTrial(scenario, index, detector) for index in indices]
