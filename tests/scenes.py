"""Scenes that several tests share."""

from pathlib import Path

import numpy as np

from wislat_sim import Doppler, Known, load_scenario
from wislat_sim.core.constants import LIGHT_SPEED_M_S
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import doppler_hz
from wislat_sim.evaluation.score import score
from wislat_sim.radios.intel5300 import encode_log
from wislat_sim.simulation.channel import record
from wislat_sim.simulation.scenario import draw_scene

ROOT = Path(__file__).parents[1]
WAVELENGTH_M = LIGHT_SPEED_M_S / 5.24e9
RECEIVERS_M = np.array([[3.0, 0.5], [2.2, 4.0], [-2.4, 3.4], [-2.8, 0.2]])
EASY = {"room.clutter_rcs_m2": 3, "impairments.snr_db": 25}


def logs_of(name, settings, trial=0):
    scene = draw_scene(load_scenario(name, settings), trial)
    logs, first_packet_s = record(scene)
    return scene, logs, scene.truth(first_packet_s)


def write_logs(logs, folder):
    paths = [folder / f"log-{m + 1}.dat" for m in range(len(logs))]
    for log, path in zip(logs, paths):
        path.write_bytes(encode_log(log))
    return paths


def loop(receivers_m=RECEIVERS_M, noise_hz=0.0, seed=0, phase=0.0):
    """Doppler and truth of a steady walk round an ellipse, worked out by hand."""
    time_s = np.arange(0, 10, 0.05)
    angle = phase + 2 * np.pi * time_s / 10
    track = np.stack([1.6 * np.cos(angle), 2.1 + 1.3 * np.sin(angle)], axis=1)
    velocity = 2 * np.pi / 10 * np.stack([-1.6 * np.sin(angle), 1.3 * np.cos(angle)], axis=1)
    hz = doppler_hz(track, velocity, receivers_m, WAVELENGTH_M)
    return Doppler(time_s, hz + np.random.default_rng(seed).normal(0, noise_hz, hz.shape)), Truth(
        track, time_s, receivers_m
    )


def errors(estimate, truth, known=None):
    """Median track error, and the largest receiver error."""
    scored = score(estimate, truth, known or Known())
    return scored.median_m("track"), scored.errors_m("receiver").max()


def turn(angle, mirrored):
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin], [-sin, cos]]) @ np.diag([1, -1 if mirrored else 1])
