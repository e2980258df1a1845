"""Floor plans: their geometry, their mistakes, and answers in their coordinates."""

import json

import numpy as np
import pandas as pd
import pytest

import wislat_sim
from tests.scenes import ROOT
from wislat_sim import Estimate, InputError
from wislat_sim.core.estimate import Truth
from wislat_sim.core.floor import follow_zones
from wislat_sim.evaluation.score import score
from wislat_sim.files.floor import load_floor

FILE = ROOT / "scenarios/flat-floor.yaml"
FLAT = load_floor(FILE)


def test_a_door_is_a_gap_and_the_solver_gets_the_plan_from_the_ap():
    known = FLAT.known(None, start_m=[3, 1])
    assert known.floor.walls_m[4:].round(9).tolist() == [[[4, -2], [4, -0.5]], [[4, 0.4], [4, 3]]]
    assert not known.floor.blocks(np.array([[3.0, 0], [5, 0]]))
    assert known.floor.zone_of([[3, 0], [5, 0], [9, 0]]).tolist() == ["living room", "bedroom", ""]
    assert known.anchors_m().tolist() == [[7, -1.5], [2.5, -1]]
    assert known.max_range_m == pytest.approx(np.hypot(7.5, 3)) and known.range_stated
    assert known.as_given()["start_m"] == [3, 1]


def test_a_zone_is_kept_along_its_border_and_beyond_the_walls():
    desk = [[1, 1], [2, 1], [2, 2], [1, 2]]
    plan = load_floor(FLAT.stated() | {"zones": {"desk": desk} | FLAT.zones}).plan
    steps = [
        *((x_m, "living room") for x_m in (4.4, 4.6, 4.45, 4.62)),
        *((x_m, "bedroom") for x_m in (4.7, 4.4, 8.5)),
        (np.nan, ""),
        (4.4, "living room"),
        (1.95, "living room"),
        (1.5, "desk"),
    ]
    track_m = np.array([(x_m, 1.5) for x_m, _ in steps])
    assert follow_zones(plan, track_m) == [zone for _, zone in steps]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[0.5, 2.0]", "[-0.5, 2.0]", "ap_m: (-0.5, 2) is outside"),
        ("[7.5, 0.5]", "[7.5, 5.5]", "receivers_m[0]: (7.5, 5.5) is outside"),
        ("[[1.5, 2.4]]", "[[4.5, 5.4]]", "inner_walls[0].doors_m: must lie apart"),
        ("to_m: [4.5, 5]", "to_m: [4.5, 6]", "inner_walls[0]: the wall from (4.5, 2.4)"),
        ("[7.0, 3.5]", "[5.0, 3.5]", "furniture[3]: reaches through a wall"),
        ("material: metal", "material: steel", "furniture[2].material: should be"),
        ("[8, 5], [4.5, 5]]", "[4.5, 5], [8, 5]]", "zones.bedroom: its outline crosses itself"),
        ("[8, 5], [4.5, 5]]", "[8], [4.5, 5]]", "zones.bedroom[2][1]: needs two values"),
    ],
)
def test_a_mistake_is_named_with_its_line_wherever_the_plan_is_used(cli, tmp_path, old, new, cause):
    text = FILE.read_text()
    line = text[: text.index(old)].count("\n") + 1
    (tmp_path / "plan.yaml").write_text(text.replace(old, new))
    (tmp_path / "scenario.yaml").write_text("floor: plan.yaml")
    site = "{name: a, known: {floor: plan.yaml}, walks: [{name: b, logs: c.csv}]}"
    (tmp_path / "dataset.yaml").write_text(f"sites: [{site}]")
    for words in (
        ("show", "plan.yaml", "--out", "a.png"),
        ("show", "scenario.yaml", "--out", "a.png"),
        ("solve", "c.csv", "--floor", "plan.yaml", "--out", "a"),
        ("solve", "dataset.yaml", "--out", "a"),
    ):
        status, _, error = cli(*words)
        assert status == 2 and f"plan.yaml, line {line}: " in error and cause in error


def test_nothing_is_aligned_on_a_plan_and_a_failure_has_every_zone_wrong():
    time_s = np.arange(10.0)
    track_m = np.column_stack([np.linspace(1, 7, 10), np.ones(10)])
    truth = Truth(track_m, time_s)
    mirrored = Estimate(time_s, track_m * [1, -1], np.ones((3, 2)))
    known = load_floor(FLAT.stated() | {"receivers_m": []}).known(None)
    assert score(mirrored, truth, known).median_m("track") == pytest.approx(2)
    late = Estimate(time_s, track_m - [1, 0], np.ones((3, 2)))
    assert score(late, truth, known).zone_right(known.floor) == pytest.approx(0.8)
    assert score(None, truth, known).zone_right(known.floor) == 0


@pytest.mark.usefixtures("no_plots")
def test_a_simulated_dataset_and_its_solutions_are_on_the_plan(tmp_path):
    settings = {"doppler_only.noise_hz": 0.1, "solver.given": ["floor", "receivers", "start"]}
    dataset = wislat_sim.simulate("flat", trials=1, settings=settings, out=tmp_path / "walks")
    assert load_floor(tmp_path / "walks/floor.yaml") == FLAT
    wislat_sim.solve_dataset(dataset, out=tmp_path / "solved", jobs=1)
    folder = tmp_path / "solved/layout-000/walk-000"
    truth = pd.read_csv(tmp_path / "walks/layout-000/walk-000.csv")
    track = pd.read_csv(folder / "track.csv")
    for axis in ("x_m", "y_m"):
        assert (
            np.median(abs(np.interp(track["t_s"], truth["t_s"], truth[axis]) - track[axis])) < 0.2
        )
    assert set(track["zone"]) == set(FLAT.zones)
    known = json.loads((folder / "result.json").read_text())["settings"]["known"]
    assert known["receivers_m"][0] == [7.5, 0.5]
    summary = wislat_sim.evaluate(dataset, methods=["joint"], jobs=1).set_index("metric")
    assert summary["p50_m"].max() < 0.2 and summary["zone_right"]["track"] > 0.9

    for wrong, cause in (
        ({"start_m": [-0.5, 2]}, r"\(-0.5, 2\) is given, but lies outside"),
        ({"floor": FLAT.stated() | {"receivers_m": [None] * 3}}, "3 receivers, but .* 4"),
    ):
        with pytest.raises(InputError, match=cause):
            wislat_sim.solve(folder / "doppler.csv", **{"floor": FILE} | wrong)
