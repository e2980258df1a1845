import numpy as np
import pytest

import wislat_sim
from tests.scenes import ROOT
from wislat_sim import load_scenario
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.studies.plan import design
from wislat_sim.studies.plan.design import Design, WhiteNoise, improve

L_SHAPE = ROOT / "tests/stored/format-2/scenario.yaml"
PATHS = {"shape": "paths", "paths_m": [[[-3, 0], [-1, 3], [-3, 3]], [[-2, 0], [-2, 3]]]}


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(design, "_STEPS", 60)


@pytest.mark.parametrize("settings", [{}, {"walk": PATHS}, {"walk.shape": "round_ap"}])
def test_a_better_design_keeps_clear_of_the_walls(settings):
    given = Design.of(load_scenario(L_SHAPE, settings))
    found = improve(given, WhiteNoise(), (1.5, 4.5), (True, 0.4))
    assert found is not given
    assert found.plan.clearance_m(found.devices_m[1:]).min() >= 0.3
    assert not found.plan.crossings(found.track_m).any()
    assert load_scenario(found.scenario).vary == {}


def test_receivers_move_along_the_walls_to_serve_the_zones(monkeypatch):
    """The zones do not bear on the walk, so both searches begin alike."""
    monkeypatch.setattr(design, "_STEPS", 200)
    strips = [[[x_m, 0], [x_m + 2, 0], [x_m + 2, 5], [x_m, 5]] for x_m in (0, 6)]
    given = [Design.of(load_scenario("flat", {"floor.zones": {"a": strip}})) for strip in strips]
    west, east = (improve(one, WhiteNoise(4, 2, 2), (1, 9), (False, 0.7)) for one in given)
    for found in west, east:
        assert found.devices_m[1].tolist() == [7.5, 0.5]
        assert found.plan.clearance_m(found.devices_m[1:]).max() <= 0.6
    places_m = west.plan.grid_m(0.5)
    in_west_m = places_m[places_m[:, 0] < 2]
    assert west.drift_m(in_west_m, 1).mean() < 0.9 * east.drift_m(in_west_m, 1).mean()


def test_the_error_map_is_empty_outside_the_room():
    given = Design.of(load_scenario(L_SHAPE))
    error_m = given.drift_map(1.0)
    x_m, y_m = np.linspace(*given.plan.bounds_m, len(error_m)).T
    notch = (x_m > 0.501) & (y_m[:, None] > 2.001)
    np.testing.assert_array_equal(np.isnan(error_m), notch)


def test_a_random_room_is_planned_as_its_first_layout(tmp_path, monkeypatch):
    monkeypatch.setattr("wislat_sim.commands.plan.CLEARANCES_M", (0.7,))
    settings = {"doppler_only": {}, "walk.length_m": 8}
    table = wislat_sim.plan("rooms", trials=1, settings=settings, jobs=1, out=tmp_path)
    assert table.attrs["answer"].startswith("Too few walks for advice")
    first = draw_scene(load_scenario("rooms", settings), 0)
    advised = draw_scene(load_scenario(tmp_path / "advised.yaml"), 5)
    np.testing.assert_allclose(advised.layout.plan.walls_m, first.layout.plan.walls_m)
    np.testing.assert_allclose(advised.heights_m, first.heights_m, atol=0.006)
