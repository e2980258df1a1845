"""The Cramér-Rao bound of a simulated trial, at the errors that its detector really made."""

from dataclasses import replace

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.geometry import doppler_hz, excess_path_m, interpolate
from wislat_sim.evaluation.signals import equivalent_white_noise
from wislat_sim.simulation.scenario import Scene
from wislat_sim.slat.bound import cramer_rao_bound

_LEAST_NOISE_HZ = 1e-3


def bound_facts(scene: Scene, doppler: Doppler, first_packet_s: float) -> dict[str, float]:
    """The bounds, and the white noise of each measurement that they are for."""
    time_s, track_m, velocity_m_s, rises_m = scene.kinematics(doppler.step_s)
    at_s = doppler.time_s + first_packet_s
    receivers_m = scene.receivers_m
    chosen = scene.scenario.doppler_only
    if chosen is not None and not chosen.correlation_s:
        noise_hz = chosen.noise_hz
    else:
        true_hz = doppler_hz(track_m, velocity_m_s, receivers_m, doppler.wavelength_m, rises_m)
        error_hz = doppler.hz - interpolate(at_s, time_s, true_hz)
        noise_hz = equivalent_white_noise(error_hz, doppler.step_s)
    facts = {"doppler_error_hz": noise_hz}
    baselines_m = scene.layout.baselines_m
    if doppler.excess_path_m is not None and doppler.excess_path_m.shape[1] == len(receivers_m):
        true_m = interpolate(at_s, time_s, excess_path_m(track_m, receivers_m, rises_m))
        error_m = np.ma.masked_invalid(doppler.excess_path_m - true_m)
        if error_m.count():
            unbiased_m = (error_m - error_m.mean(axis=0)).filled(np.nan)
            facts["excess_error_m"] = equivalent_white_noise(unbiased_m, doppler.step_s)
    if doppler.phase_rad is not None and doppler.phase_rad.shape[2] >= baselines_m.shape[1]:
        offset_m = interpolate(at_s, time_s, track_m)[:, None] - receivers_m
        unit = offset_m / np.sqrt((offset_m**2).sum(axis=2) + rises_m[1:] ** 2 + 1e-9)[..., None]
        true_rad = 2 * np.pi / doppler.wavelength_m * np.einsum("nma,mpa->nmp", unit, baselines_m)
        turned = np.exp(1j * (doppler.phase_rad[..., : baselines_m.shape[1]] - true_rad))
        if np.isfinite(turned).any():
            error_rad = np.angle(turned * np.nansum(turned, axis=0).conj())
            facts["phase_error_rad"] = equivalent_white_noise(error_rad, doppler.step_s)
    bound = cramer_rao_bound(
        time_s,
        track_m,
        receivers_m,
        max(noise_hz, _LEAST_NOISE_HZ),
        doppler.carrier_hz,
        replace(scene.known(), heights_m=rises_m, torso_height_m=0.0),
        excess_noise_m=facts.get("excess_error_m"),
        phase_noise_rad=facts.get("phase_error_rad"),
        baselines_m=baselines_m,
    )
    return facts | {"bound_track_m": bound.rms_m[0], "bound_receiver_m": bound.rms_m[1]}
