"""Trials drawn from a scenario. Only these need the simulator, which is slow to import."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import doppler_hz, excess_path_m, interpolate
from wislat_sim.core.known import Known
from wislat_sim.evaluation.score import within
from wislat_sim.evaluation.signals import equivalent_white_noise
from wislat_sim.files.tuning import Tuning
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.trials import SOME_PATH, Observed, Trial
from wislat_sim.simulation.channel import capture, model_doppler
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene
from wislat_sim.simulation.scenario.faults import material_warnings
from wislat_sim.slat.bound import cramer_rao_bound

_LEAST_NOISE_HZ = 1e-3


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
        return Truth(SOME_PATH, None, np.zeros((len(self.scenario.receivers.cards), 2)))

    def observe(self, into: Observed) -> None:
        scene = draw_scene(self.scenario, self.index)
        into.truth = scene.truth()
        into.known = scene.known()
        detector = replace(self.detector or Detector(self.scenario.detector), causal=into.causal)
        doppler, first_packet_s = scene_doppler(scene, detector)
        into.truth = within(scene.truth(first_packet_s), doppler.time_s, self.scenario.name)
        into.metadata["floor"] = scene.scenario.drawn_floor.stated()
        into.metadata |= _bound(scene, into.known, doppler, first_packet_s)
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
    for indices in scenario.sites():
        yield [SimulatedTrial(scenario, index, detector) for index in indices]


def _bound(scene: Scene, known: Known, doppler: Doppler, first_packet_s: float) -> dict[str, float]:
    """The Cramér-Rao bounds at the errors that the detector made, and those as white noise."""
    time_s, track_m, velocity_m_s, rises_m = scene.kinematics(doppler.step_s)
    at_s = doppler.time_s + first_packet_s
    receivers_m = scene.receivers_m
    baselines_m = scene.layout.baselines_m
    true_hz = doppler_hz(track_m, velocity_m_s, receivers_m, doppler.wavelength_m, rises_m)
    errors = {"doppler_error_hz": doppler.hz - interpolate(at_s, time_s, true_hz)}
    if doppler.excess_path_m is not None and doppler.excess_path_m.shape[1] == len(receivers_m):
        true_m = interpolate(at_s, time_s, excess_path_m(track_m, receivers_m, rises_m))
        error_m = doppler.excess_path_m - true_m
        bias_m = np.nansum(error_m, axis=0) / np.isfinite(error_m).sum(axis=0).clip(1)
        errors["excess_error_m"] = error_m - bias_m
    if doppler.phase_rad is not None and doppler.phase_rad.shape[2] >= baselines_m.shape[1]:
        offset_m = interpolate(at_s, time_s, track_m)[:, None] - receivers_m
        unit = offset_m / np.sqrt((offset_m**2).sum(axis=2) + rises_m[1:] ** 2 + 1e-9)[..., None]
        true_rad = 2 * np.pi / doppler.wavelength_m * np.einsum("nma,mpa->nmp", unit, baselines_m)
        turned = np.exp(1j * (doppler.phase_rad[..., : baselines_m.shape[1]] - true_rad))
        errors["phase_error_rad"] = np.angle(turned * np.nansum(turned, axis=0).conj())
    measured = (key for key in errors if np.isfinite(errors[key]).any())
    noise = {key: equivalent_white_noise(errors[key], doppler.step_s) for key in measured}
    if (chosen := scene.scenario.doppler_only) and not chosen.correlation_s:
        noise["doppler_error_hz"] = chosen.noise_hz
    bound = cramer_rao_bound(
        time_s,
        track_m,
        receivers_m,
        max(noise["doppler_error_hz"], _LEAST_NOISE_HZ),
        doppler.carrier_hz,
        replace(known, heights_m=rises_m, torso_height_m=0.0),
        excess_noise_m=noise.get("excess_error_m"),
        phase_noise_rad=noise.get("phase_error_rad"),
        baselines_m=baselines_m,
    )
    return noise | dict(zip(("bound_track_m", "bound_receiver_m"), bound.rms_m))
