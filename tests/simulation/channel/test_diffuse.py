"""The tail against room electromagnetics, as means over many sites."""

from dataclasses import replace

import numpy as np
import pytest

from wislat_sim import load_scenario
from wislat_sim.core.constants import LIGHT_SPEED_M_S
from wislat_sim.files.floor import InnerWall
from wislat_sim.simulation.channel.body import scatterers
from wislat_sim.simulation.channel.diffuse import DiffuseField, Reverberation
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.simulation.scenario.schema import Room

WAVELENGTH_M = LIGHT_SPEED_M_S / 5.24e9
#: A room of 8 × 8 × 3 m, which absorbs 0.45 at each bounce.
DECAY_M = 4 * 192 / (-224 * np.log(0.55))


def tail_power(distance_m):
    return 0.5 * 4 * np.pi / 192 * DECAY_M * np.exp(-distance_m / DECAY_M)


def coherence(apart_hz, distance_m):
    """The Fourier transform of an exponential profile that begins with the direct path."""
    per_m = 2 * np.pi * apart_hz / LIGHT_SPEED_M_S
    return np.exp(-1j * per_m * distance_m) / (1 + 1j * per_m * DECAY_M)


def correlation(values):
    """Of each column of (sites, columns) with the first."""
    return (values * values[:, :1].conj()).mean(axis=0) / np.mean(np.abs(values) ** 2)


def fields(points_m, antennas_m, offsets_hz, sites):
    room = Reverberation.of(Room(diffuse=0.5, absorption=0.45))
    rng = np.random.default_rng(0)
    draws = (DiffuseField.draw(room, antennas_m, 5.24e9, offsets_hz, rng) for _ in range(sites))
    return np.array([field.at(points_m) for field in draws])


def test_both_faces_of_a_partition_shorten_the_reverberation():
    room = Room(absorption=0.45, inner_walls=[InnerWall(from_m=(0, 0), to_m=(0, 4))])
    assert Reverberation.of(room).decay_m == pytest.approx(DECAY_M * 224 / (224 + 24))


def test_the_delay_profile_begins_with_the_direct_path_and_decays_exponentially():
    step_hz = LIGHT_SPEED_M_S / 128  # 256 such steps resolve 0.5 m
    field = fields(np.array([[4.0, 0, 0]]), np.zeros((1, 3)), step_hz * np.arange(256), 300)
    window = np.hanning(256) / np.sqrt(np.mean(np.hanning(256) ** 2))
    profile = np.mean(np.abs(np.fft.ifft(field[:, 0, 0] * window)) ** 2, axis=0)
    assert profile[:6].sum() < 0.005 * profile.sum()
    for length_m in (6, 12, 18):
        expected = tail_power(length_m) - tail_power(length_m + 6)
        assert profile[2 * length_m : 2 * length_m + 12].sum() == pytest.approx(expected, rel=0.15)


def test_the_field_is_correlated_as_a_sinc_across_places_and_antennas():
    apart = np.array([0, 0.125, 0.25, 0.5, 0.75, 1.5])
    line_m = WAVELENGTH_M * np.outer(apart, [0.6, 0.8, 0])
    field = fields(line_m + np.array([3, 0, 1]), line_m, np.zeros(1), 2000)[..., 0]
    np.testing.assert_allclose(correlation(field[:, :, 0]), np.sinc(2 * apart), atol=0.07)
    np.testing.assert_allclose(correlation(field[:, 0, :]), np.sinc(2 * apart), atol=0.07)


@pytest.fixture(scope="module")
def sites():
    """The diffuse part of the static channel and of the echo in one scene, with many tails."""
    settings = {
        "receivers.positions_m": [[3, 0], [-3, 0], [0, -1.5]],
        "receivers.spacing_wavelengths": 0.25,
        "room.reflection_order": 0,
        "room.diffuse": 0.5,
        "room.absorption": 0.45,
    }
    scene = draw_scene(load_scenario("ideal", settings), 0)
    time_s = 4 + np.array([0, 0.008, 0.016, 0.032])
    bare = Channel(draw_scene(load_scenario("ideal", settings | {"room.diffuse": 0}), 0))
    bare_echo = bare.at(time_s) - bare.static
    static = []
    echo = []
    for site in range(700):
        channel = Channel(replace(scene, trial=site))
        static.append((channel.static - bare.static)[0])
        echo.append((channel.at(time_s) - channel.static - bare_echo)[:, 0])
    chest_m = scatterers(scene, time_s)[0][0].T
    return np.array(static), np.array(echo), chest_m, scene


def test_the_static_channel_holds_the_tail(sites):
    static, *_, scene = sites
    offsets_hz = scene.scenario.radio.subcarrier_hz
    expected = tail_power(3) * (WAVELENGTH_M / (4 * np.pi)) ** 2
    assert np.mean(np.abs(static) ** 2) / expected == pytest.approx(1, rel=0.1)
    across_band = coherence(offsets_hz - offsets_hz[0], 3)
    np.testing.assert_allclose(correlation(static[:, 0]), across_band, atol=0.12)
    np.testing.assert_allclose(correlation(static[:, :, 0]), np.sinc([0, 0.5, 1]), atol=0.12)


def test_both_legs_of_the_echo_hold_the_tail(sites):
    _, echo, chest_m, scene = sites
    ends_m = np.array([scene.layout.ap_m, scene.layout.antennas_m[0, 1]])
    legs_m = np.linalg.norm(chest_m[:, None] - ends_m, axis=2)
    direct = 1.5 / (legs_m[0] ** 2 + 0.3**2)
    diffuse = tail_power(legs_m[0])
    power = np.prod(direct + diffuse) - np.prod(direct)
    radar = WAVELENGTH_M**2 * 0.5 / (4 * np.pi) ** 3
    assert np.mean(np.abs(echo) ** 2) / (radar * power) == pytest.approx(1, rel=0.12)

    def expected(of_direct, of_diffuse):
        """The correlation of the sum, from those (columns, 2) of each leg's two parts."""
        both = np.prod(direct * of_direct + diffuse * of_diffuse, axis=1)
        return (both - np.prod(direct * of_direct, axis=1)) / power

    apart_hz = scene.scenario.radio.subcarrier_hz[:, None] + 8.75e6
    delayed = np.exp(-2j * np.pi * apart_hz * legs_m[0] / LIGHT_SPEED_M_S)
    across_band = expected(delayed, coherence(apart_hz, legs_m[0]))
    np.testing.assert_allclose(correlation(echo[:, 0, 1]), across_band, atol=0.15)
    moved = np.linalg.norm(chest_m - chest_m[0], axis=1, keepdims=True) / WAVELENGTH_M
    turned = np.exp(-2j * np.pi * (legs_m - legs_m[0]) / WAVELENGTH_M)
    along_walk = expected(turned, np.sinc(2 * moved))
    np.testing.assert_allclose(correlation(echo[:, :, 1, 0]), along_walk, atol=0.15)
