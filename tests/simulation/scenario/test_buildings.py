"""Scenarios with a floor plan."""

import numpy as np
import pytest

from wislat_sim import InputError, load_scenario
from wislat_sim.core.geometry import arc_length
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.scenario import draw_scene, grid_points


def test_walks_go_through_a_narrow_door_and_round_the_furniture():
    scenario = load_scenario("flat", {"floor.inner_walls.0.doors_m": [[1.53, 2.23]]})
    for trial in range(4):
        scene = draw_scene(scenario, trial)
        plan = scene.layout.plan
        walked_m = scene.people[0].position_m
        assert arc_length(scene.marked_m)[-1] == pytest.approx(20)
        assert set(plan.zone_of(walked_m)) == {"living room", "bedroom"}
        assert not plan.furnished.blocks(walked_m) and plan.free_m(walked_m).min() > 0
        assert scene.layout.receivers_m[0, :2].tolist() == [7.5, 0.5]
        assert (plan.clearance_m(scene.layout.receivers_m[:, :2]) <= 0.6).all()


def test_the_solver_is_told_only_the_receivers_on_the_plan():
    known = draw_scene(load_scenario("flat"), 0).known()
    assert np.isfinite(known.receivers_m[:, 0]).tolist() == [True, False, False, False]
    untold = draw_scene(load_scenario("flat", {"solver.given": []}), 0).known()
    assert untold.floor is None and untold.receivers_m is None
    assert untold.max_range_m == known.max_range_m > 8


def test_furniture_scatters_by_its_size_and_material():
    pieces = [
        {"centre_m": [3, 4], "size_m": [side_m] * 2, "height_m": side_m, "material": material}
        for side_m, material in ((0.5, "metal"), (0.25, "metal"), (0.5, "wood"))
    ]
    layout = draw_scene(load_scenario("flat", {"floor.furniture": pieces}), 0).layout
    wood = ((1.99**0.5 - 1) / (1.99**0.5 + 1)) ** 2
    assert layout.clutter_rcs_m2 == pytest.approx(6 * 0.5**2 / 4 * np.r_[1, 0.25, wood], rel=0.02)
    assert np.abs(layout.clutter_m[:, :2] - [3, 4]).max() < 0.25


def test_devices_may_hang_on_a_wall():
    settings = {"floor.ap_m": [0, 0], "floor.receivers_m": [[8, 2], [4.5, 4], None]}
    channel = Channel(draw_scene(load_scenario("flat", settings), 0))
    field = channel.at(np.array([3.0, 9.0]))
    assert np.isfinite(field).all() and (field != channel.static).any(axis=(0, 2, 3)).all()


def test_a_range_that_nobody_set_grows_with_the_room(tmp_path):
    (tmp_path / "flat.yaml").write_text(
        "room: {x_m: [0, 8], y_m: [0, 5]}\nap: {position_m: [0.5, 2]}\nwalk: {centre_m: [4, 2.5]}\n"
        "receivers: {positions_m: [[7.5, 0.5], [7.5, 4.5], [1, 4.5]]}"
    )
    assert load_scenario(tmp_path / "flat.yaml").solver.max_range_m == 10
    with pytest.raises(InputError, match=r"is over solver.max_range_m \(6 m\)"):
        load_scenario(tmp_path / "flat.yaml", {"solver.max_range_m": 6})


def test_the_plans_keys_can_be_swept():
    swept = load_scenario("flat-floor", {"grid.floor.ap_m": [[1, 1], [5, 4]]})
    places_m = [draw_scene(point, 0).layout.ap_m[:2].tolist() for _, point in grid_points(swept)]
    assert places_m == [[1, 1], [5, 4]]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"walk": {"shape": "waypoints", "waypoints_m": [[3, 1], [6, 1]]}}, "crosses the wall"),
        ({"walk": {"shape": "waypoints", "waypoints_m": [[1, 2.6], [4, 2.6]]}}, "into furniture"),
        ({"receivers.positions_m": [[7, 1], [1, 1]]}, r"the floor plan has it at \(7.5, 0.5\)"),
        ({"receivers.positions_m": [[7.5, 0.5], [9, 1]]}, r"\(9, 1\) is outside"),
        ({"ap.position_m": [1, 1]}, "the floor plan gives this"),
        ({"grid.room.walls": ["wood", "glass"]}, "the floor plan gives this"),
        ({"random_room": {}}, "the floor plan gives this"),
    ],
)
def test_what_contradicts_the_plan_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("flat", settings)
