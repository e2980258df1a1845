import numpy as np
import pytest

from wislat_sim import load_scenario
from wislat_sim.core.constants import LIGHT_SPEED_M_S
from wislat_sim.files.floor import InnerWall
from wislat_sim.simulation.channel.body import scatterers
from wislat_sim.simulation.channel.echoes import NEAR_M
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.channel.specular import Surfaces, slab_coefficients
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.simulation.scenario.schema import Room

L_SHAPE = [(-4, -2), (4, -2), (4, 2), (0.5, 2), (0.5, 5), (-4, 5)]
OPEN = {"walls": "none", "floor": "none", "ceiling": "none"}


def paths(room, sender_m, receiver_m, order):
    surfaces = Surfaces.of(room, 5e9)
    ends_m = np.array([sender_m, receiver_m])
    offset_m, field = surfaces.paths(*ends_m, surfaces.routes(order))
    return np.linalg.norm(offset_m, axis=1), field


def test_metal_mirrors_an_upright_dipole_as_image_theory_says():
    surfaces = Surfaces.of(Room(walls="metal", floor="metal", ceiling="metal"), 5e9)
    sender_m = np.array([0.3, 0.1, 1.0])
    receiver_m = np.array([2.0, 3.0, 1.7])
    routes = surfaces.routes(3)
    exists = surfaces.fields(sender_m[None], receiver_m, routes)[0] != 0
    offset_m, field = surfaces.paths(sender_m, receiver_m, routes)
    length_m = np.linalg.norm(offset_m, axis=1)
    flat_m = np.linalg.norm((surfaces.images(receiver_m, routes) - sender_m)[exists, :2], axis=1)
    sign = (-1.0) ** (routes.walls[exists] >= 0).sum(axis=1)
    assert len(length_m) == 63
    np.testing.assert_allclose(field, 1.5 * (flat_m / length_m) ** 2 * sign, atol=0.01)


@pytest.mark.parametrize("cosine", [1.0, 0.6, 0.05])
def test_a_slab_loses_energy_only_if_it_conducts(cosine):
    def kept(permittivity):
        parts = [slab_coefficients(cosine, permittivity, 2.3, way) for way in (True, False)]
        return (np.abs(parts) ** 2).sum(axis=0)

    np.testing.assert_allclose(kept(4 + 0j), 1)
    assert (kept(4 - 0.5j) < 0.99).all()


def test_a_partition_reflects_and_weakens_only_where_it_stands():
    room = Room(inner_walls=[InnerWall(from_m=(1, -1), to_m=(1, 1), material="brick")], **OPEN)
    permittivity, thickness = Surfaces.of(room, 5e9).slabs[0]
    through = slab_coefficients(1.0, permittivity, thickness.real, False)[0]
    off = slab_coefficients(0.8, permittivity, thickness.real, True)[0]
    np.testing.assert_allclose(paths(room, (0, 0, 1), (2, 0, 1), 2)[1], [1.5 * through], rtol=1e-5)
    np.testing.assert_allclose(paths(room, (0, 0, 1), (2, 3, 1), 2)[1], [1.5], rtol=1e-5)
    length_m, field = paths(room, (0, 0, 1), (0, 1.5, 1), 2)
    np.testing.assert_allclose(length_m, [1.5, 2.5])
    np.testing.assert_allclose(field, [1.5, 1.5 * off], rtol=1e-5)
    assert len(paths(room, (0, 0, 1), (0, 2.5, 1), 2)[0]) == 1


def test_paths_round_a_corner_are_reciprocal_and_gain_no_energy():
    room = Room(corners_m=L_SHAPE, inner_walls=[InnerWall(from_m=(1.5, -2), to_m=(1.5, 0.5))])
    ends_m = (3.1, 1.2, 0.9), (-0.7, 4.1, 1.6)
    there_m, there = paths(room, *ends_m, 3)
    back_m, back = paths(room, *ends_m[::-1], 3)
    assert len(there) == len(back) > 20
    assert np.abs(there).max() < 1.5
    assert abs(there[0]) < 0.01  # the direct path passes two walls of concrete
    assert there @ np.exp(-1j * there_m) == pytest.approx(back @ np.exp(-1j * back_m), abs=1e-5)


@pytest.mark.parametrize(
    "radio",
    [
        {},
        {"subcarriers": [7]},
        {"bandwidth_mhz": 80, "subcarriers": [-122, -121, 3, 90]},
        {
            "bandwidth_mhz": 80,
            "subcarrier_spacing_khz": 78.125,
            "subcarriers": [*range(-500, -2), *range(3, 501)],
        },
    ],
)
def test_interpolated_echoes_equal_the_direct_sum(radio):
    room = {"x_m": [-9, 14], "y_m": [-6, 12], "diffuse": 0, "walls": "metal"}
    scene = draw_scene(load_scenario("ideal", {"radio": radio, "room": room}), 0)
    channel = Channel(scene)
    time_s = np.array([4.0])
    legs = channel.legs(time_s)
    fields = np.apply_along_axis(
        lambda row: np.interp(legs.knot[0], np.arange(len(row)), row), 2, legs.fields[:, 0]
    )
    near_m = np.linalg.norm(legs.sources[..., :3] - scatterers(scene, time_s)[0][0, :, 0], axis=2)
    length_m = near_m + legs.sources[..., 3]
    cycles = length_m[..., None] * (channel.carrier_hz + channel.offsets_hz) / LIGHT_SPEED_M_S
    amplitude = fields[legs.device] / np.hypot(near_m, NEAR_M)
    sums = (amplitude[..., None] * np.exp(-2j * np.pi * cycles)).sum(axis=1)
    expected = legs.gains[0] * sums[0] * sums[1:]
    found = (channel.at(time_s)[0] - channel.static).reshape(expected.shape)
    np.testing.assert_allclose(found, expected, atol=0.003 * np.abs(expected).max())
