import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wislat_sim
from wislat_sim import load_scenario
from wislat_sim.core.errors import InputError
from wislat_sim.runs.store import open_store
from wislat_sim.simulation.channel.propagation import Channel
from wislat_sim.simulation.scenario import Scenario, draw_scene
from wislat_sim.simulation.scenario.schema import Room
from wislat_sim.simulation.scenario.variation import layout_scenario

POINTS = st.tuples(st.integers(-5, 5), st.integers(-3, 7))


def walls(*ends):
    return {"room.inner_walls": [{"from_m": start, "to_m": end} for start, end in ends]}


@pytest.mark.parametrize("head", ["", "format: 1\n"])
def test_format_1_gives_the_channel_of_the_first_release(head, tmp_path):
    text = "seed: 5\nroom: {walls: brick}\ndisturbances: {fan_m: [1, -1]}\n"
    (tmp_path / "old.yaml").write_text(head + text)
    channel = Channel(draw_scene(load_scenario(tmp_path / "old.yaml"), 2))
    echo = channel.at(np.array([2.0, 5.0, 8.0])) - channel.static
    where = [0, 1, 3], [0, 1, 2], [0, 14, 29]
    static = [0.0443 + 0.3178j, -1.3163 + 4.3592j, 5.2813 + 2.2264j]
    moving = [0.6755 + 0.2623j, 0.0655 - 1.5072j, 0.0201 + 0.3669j]
    np.testing.assert_allclose(1e3 * channel.static[where], static, atol=1e-3)
    np.testing.assert_allclose(1e3 * echo[([0, 1, 2], *where)], moving, atol=1e-3)


def test_a_scenario_built_in_python_has_the_defaults_of_its_format():
    room = Room(walls="brick")
    assert Scenario(room=room).room == Room(walls="brick", clutter=12, clutter_rcs_m2=16, diffuse=0)
    assert Scenario(format=2, room=room).room == room


def test_init_writes_the_newest_format(tmp_path):
    written = load_scenario(wislat_sim.init("scenario", tmp_path / "scenario.yaml"))
    assert written == Scenario(format=3)


def test_rooms_are_varied_and_nobody_passes_a_wall():
    rooms = load_scenario("rooms")
    scenes = [draw_scene(rooms, trial) for trial in range(60)]
    sides_m = np.array([np.ptp(scene.layout.plan.bounds_m, axis=0) for scene in scenes])
    assert 4 <= sides_m.min() < 5.5 and 13.5 < sides_m.max() <= 15
    assert {len(scene.layout.plan.walls_m) for scene in scenes} == {4, 5, 6}
    assert {len(scene.receivers_m) for scene in scenes} == {3, 4, 5, 6}
    assert np.ptp(np.concatenate([scene.heights_m[1:] for scene in scenes])) > 0.8
    closed = [scene for scene in scenes if np.allclose(scene.marked_m[0], scene.marked_m[-1])]
    angles = [np.angle((scene.marked_m - scene.layout.ap_m[:2]) @ [1, 1j]) for scene in closed]
    assert 20 < len(closed) < 40
    assert sum(np.ptp(np.unwrap(angle)) > 6.2 for angle in angles) >= 5
    for scene in scenes:
        assert scene.layout.plan.clearance_m(scene.people[0].position_m).min() > 0.2
        assert scene.layout.plan.clearance_m(scene.layout.receivers_m[:, :2]).min() >= 0.3


@pytest.mark.parametrize("wander_m", [0, 0.6])
def test_a_walker_who_hugs_a_partition_does_not_cut_through_it(wander_m):
    hairpin = [[0.9, 5], [0.95, 1.95], [1.05, 1.95], [1.1, 5]]
    walk = {"shape": "waypoints", "waypoints_m": hairpin, "wander_m": wander_m}
    scenario = load_scenario("circle", walls([(1, 2), (1, 6)]) | {"walk": walk})
    for trial in range(4):
        scene = draw_scene(scenario, trial)
        assert not scene.layout.plan.crossings(scene.people[0].position_m).any()


def test_vary_draws_once_for_each_layout():
    vary = {"body.limbs": {"one_of": [True, False]}, "walk.speed_m_s": {"between": [0.5, 1]}}
    scenario = load_scenario("circle", {"vary": vary, "walks_per_layout": 2})
    drawn = [draw_scene(scenario, trial).scenario for trial in range(16)]
    assert drawn[::2] == drawn[1::2]
    assert {one.body.limbs for one in drawn} == {True, False}
    assert len({one.walk.speed_m_s for one in drawn if 0.5 < one.walk.speed_m_s < 1}) == 8
    assert list(load_scenario(scenario, {"walk.speed_m_s": 2}).vary) == ["body.limbs"]


def test_a_layout_that_is_drawn_impossible_is_refused():
    scenario = Scenario(vary={"walk.radius_m": {"one_of": [5]}})
    with pytest.raises(InputError, match=r"walk\.radius_m: .* outside the room.* layout 7"):
        layout_scenario(scenario, 7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"room.corners_m": [[-4, -2], [4, 6], [4, -2], [-4, 6]]}, "room.corners_m: .* crosses"),
        ({"room.corners_m": [[-4, -2], [4, -2], [0, 9], [-4, -2]]}, "corners_m: .* no length"),
        ({"room.walls": ["brick"]}, "room.walls: 1 materials for 4"),
        (walls([(3, 5), (5, 5)]), r"room.inner_walls\[0\]: .* crosses"),
        (walls([(5, 5), (6, 5)]), r"room.inner_walls\[0\]: .* outside"),
        (walls([(3, 1), (3, 1.1)], [(3, -2), (3, 6)]), r"inner_walls\[1\]: .* lies on another"),
        (walls([(-1, -1), (0.3, 0.3)]), "ap.position_m: .* in a wall"),
        (walls([(0.1, 3), (0.1, 6)]), "walk.radius_m: the path crosses"),
        ({"ap.position_m": [5, 0]}, "ap.position_m: .* outside"),
        ({"radio.subcarriers": [40]}, "radio.subcarriers: must lie within"),
        ({"vary.receivers.count": {"between": [3, 6]}}, "vary.receivers.count: .* `one_of`"),
        ({"vary.ap.height_m": {"between": [1, 3.001]}}, "vary.ap.height_m: .* ceiling"),
        ({"random_room": {}, "ap.position_m": [1, 1]}, "ap.position_m: random_room draws"),
    ],
)
def test_an_impossible_plan_names_its_key(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario("circle", settings)


@given(
    st.none() | st.lists(POINTS, min_size=3, max_size=6),
    st.lists(st.tuples(POINTS, POINTS), max_size=2),
)
def test_any_plan_is_simulated_or_gets_one_message(corners, inner):
    settings = walls(*inner) | {"room.corners_m": corners, "walk.shape": "roam"}
    try:
        scene = draw_scene(load_scenario("circle", settings), 0)
    except InputError as error:
        assert re.fullmatch(
            r".*(: |--set )(room\.\S+|ap\.\S+|receivers|walk\.shape): .+", str(error)
        )
    else:
        assert not scene.layout.plan.crossings(scene.people[0].position_m).any()
        assert np.isfinite(Channel(scene).at(np.array([3.0]))).all()


def test_a_carrier_beyond_a_material_is_warned_of_and_trials_keep_their_walls(tmp_path, caplog):
    load_scenario("ideal")
    assert not caplog.text
    settings = {"radio.carrier_ghz": 0.9}
    load_scenario("ideal", settings)
    assert caplog.text.count("gives concrete for 1 to 100 GHz") == 1
    assert caplog.records[0].code == "material-range"
    wislat_sim.sweep("ideal", trials=1, methods=["coarse"], settings=settings, jobs=1, out=tmp_path)
    assert "material-range" in pd.read_csv(tmp_path / "trials.csv")["warning_codes"][0]
    assert "ITU-R P.2040" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with open_store(tmp_path, write=False) as store:
        assert next(store.rows(0, "coarse", 1)).metadata["floor"]["corners_m"][0] == [-4, -2]
