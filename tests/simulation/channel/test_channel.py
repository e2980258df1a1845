import tracemalloc

import numpy as np
import pytest

from tests.scenes import EASY, logs_of
from tests.spoil import to_link
from wislat_sim import Capture, detect, load_scenario
from wislat_sim.core.constants import LIGHT_SPEED_M_S
from wislat_sim.core.geometry import doppler_hz, interpolate
from wislat_sim.simulation.channel import model_doppler, record
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.channel.traffic import run_traffic
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.simulation.scenario.cards import CARDS
from wislat_sim.simulation.scenario.schema import Traffic

FIXED = {"receivers.positions_m": [[2, 0], [-2, 0], [1, -1]]}


def doppler_of(name, settings, detector="ridge"):
    """Detected Doppler, and that of the chest by the formula."""
    scene, logs, truth = logs_of(name, settings)
    doppler = detect(
        Capture(tuple(map(to_link, logs)), scene.scenario.radio.carrier_ghz * 1e9), detector
    )
    time_s, track, velocity, rises = scene.kinematics(0.05)
    expected = doppler_hz(track, velocity, scene.receivers_m, doppler.wavelength_m, rises)
    return doppler, interpolate(doppler.time_s - truth.time_s[0], time_s, expected)


@pytest.mark.parametrize("detector", ["paper", "ridge"])
def test_walking_toward_a_link_gives_positive_doppler(detector):
    toward = {"walk": {"shape": "waypoints", "waypoints_m": [[0.5, 5], [0.5, 1]], "stand_s": 2}}
    doppler, _ = doppler_of("circle", FIXED | EASY | toward | {"room.diffuse": 0}, detector)
    assert (
        np.nanmedian(doppler.hz[(doppler.time_s > 3.5) & (doppler.time_s < 5.5)], axis=0) > 18
    ).all()
    assert (doppler.hz[doppler.time_s < 1.5] == 0).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"radio.carrier_ghz": 2.437},
        {"radio.bandwidth_mhz": 40, "radio.packet_rate_hz": 1000},
        {"receivers.antennas": 2, "radio.packet_rate_hz": 137},
        {"impairments.phase_jump_share": 0.3, "impairments.quantise": False},
        {"traffic.start_stagger_s": 2, "traffic.loss": 0.15, "traffic.loss_burst_packets": 3},
        {"ap.height_m": 2.5, "walk.shape": "random", "walk.pauses": 2},
    ],
)
def test_doppler_that_arises_from_path_lengths_agrees_with_the_formula(settings):
    doppler, expected = doppler_of("ideal", FIXED | settings)
    assert np.nanmedian(np.abs(doppler.hz - expected)) < 0.5 < np.median(np.abs(expected)) / 5


def test_a_body_in_the_line_of_sight_excludes_that_receiver_alone():
    across = {
        "receivers.positions_m": [[0, 4], [3, -1], [-3, -1]],
        "body.shadowing": True,
        "room.reflection_order": 0,
    }
    across |= {"walk": {"shape": "waypoints", "waypoints_m": [[-2, 2], [2, 2]], "speed_m_s": 0.6}}
    doppler, _ = doppler_of("ideal", across)
    excluded = np.isnan(doppler.hz[5:-5])
    assert 4 < excluded[:, 0].sum() < 40 and not excluded[:, 1:].any()
    assert any("blocked" in warning for warning in doppler.warnings)


def test_fast_walking_at_a_low_packet_rate_is_warned_of():
    assert any(
        "folds over" in note
        for note in doppler_of("ideal", FIXED | {"walk.speed_m_s": 1.8})[0].warnings
    )


def test_a_far_walker_with_a_faint_echo_is_not_taken_to_stand():
    far = {
        "walk": {"centre_m": [0, 4.2], "radius_m": 2.6, "start_deg": 270},
        "room.y_m": [-2, 9],
        "solver.max_range_m": 9,
    }
    doppler, expected = doppler_of("ideal", FIXED | far | {"impairments.snr_db": 27})
    assert not ((doppler.hz == 0).all(axis=1) & (np.abs(expected).max(axis=1) > 15)).any()
    assert any("barely above the noise" in warning for warning in doppler.warnings)


@pytest.mark.parametrize(
    "change",
    [
        {"body.limbs": True},
        {"room.echo_reflection_order": 1, "room.walls": "metal"},
        {"room.clutter": 12, "room.clutter_rcs_m2": 16},
        {"room.diffuse": 0.5},
        {"disturbances.fan_m": [1, 0.5], "body.rcs_m2": 0.1},
        {"disturbances.second_person_m": [[-3, 1], [-3, 5]]},
    ],
)
def test_each_added_echo_widens_the_spectrum(change):
    plain, changed = (
        doppler_of("ideal", FIXED | settings)[0].signal["spectral_width_hz"]
        for settings in ({}, change)
    )
    assert np.mean(changed) > 1.1 * np.mean(plain)


def test_a_point_in_free_space_follows_friis_and_the_radar_equation():
    scene = draw_scene(
        load_scenario("ideal", FIXED | {"room.reflection_order": 0, "receivers.antennas": 3}), 0
    )
    channel, time_s = Channel(scene), np.array([4.0, 4.013, 4.2])
    wavelengths = LIGHT_SPEED_M_S / (channel.carrier_hz + channel.offsets_hz)
    direct = 1.5 * channel.wavelength_m / (4 * np.pi * 2) * np.exp(-2j * np.pi * 2 / wavelengths)
    np.testing.assert_allclose(channel.static[0, 1], direct, rtol=1e-4)
    chest = np.c_[scene.people[0].state(time_s)[:, :2], [0.72 * scene.people[0].height_m] * 3]
    out, back = (
        np.linalg.norm(chest - device, axis=1)[:, None] for device in ([0, 0, 1.2], [2, 0, 1.2])
    )
    echo = (
        1.5
        * channel.wavelength_m
        * np.sqrt(0.5 / (4 * np.pi) ** 3)
        / (np.hypot(out, 0.3) * np.hypot(back, 0.3))
    )
    np.testing.assert_allclose(
        channel.at(time_s)[:, 0, 1] - direct,
        echo * np.exp(-2j * np.pi * (out + back) / wavelengths),
        rtol=0.01,
    )


def test_traffic_has_the_asked_rate_loss_and_drift():
    line = run_traffic(
        Traffic(loss=0.1, loss_burst_packets=4, busy_share=0.2),
        200,
        100,
        [CARDS["intel5300"]] * 3,
        np.random.default_rng(0),
    )
    lost = ~line.heard
    assert len(line.sent_s) == pytest.approx(20_000, abs=2) and lost.mean() == pytest.approx(
        0.1, abs=0.015
    )
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(4, rel=0.25)
    drift_us = (line.stamp_us[-1] - line.stamp_us[0]) - 1e6 * np.ptp(line.sent_s)
    assert 10 < np.abs(drift_us).max() < 1005 and np.std(np.diff(line.sent_s)) > 1e-4


def test_doppler_only_errors_are_as_asked():
    errors = {"noise_hz": 2, "correlation_s": 0.2}
    clean, noisy = (
        load_scenario("doppler-only", {"doppler_only": e, "walk.laps": 8})
        for e in ({"noise_hz": 0}, errors)
    )
    error = (
        model_doppler(draw_scene(noisy, 0), noisy.doppler_only).hz
        - model_doppler(draw_scene(clean, 0), clean.doppler_only).hz
    )
    assert error.std() == pytest.approx(2, rel=0.1)
    assert np.mean(error[4:] * error[:-4]) / error.var() == pytest.approx(np.exp(-1), abs=0.08)


def test_memory_beyond_the_logs_does_not_grow_with_the_walk():
    def extra_bytes(laps):
        scene = draw_scene(load_scenario("ideal", {"walk.laps": laps}), 0)
        tracemalloc.start()
        logs = record(scene)[0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - sum(log.iq.nbytes + log.header.nbytes + log.sender.nbytes for log in logs)

    assert extra_bytes(12) < 1.2 * extra_bytes(3)
