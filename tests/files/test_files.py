import csv
import json

import numpy as np
import pytest

from wislat_sim import InputError, init, load_scenario
from wislat_sim.files.dataset import load_dataset
from wislat_sim.files.doppler_csv import read_doppler
from wislat_sim.files.folder import csv_writer, output_folder, safe_names
from wislat_sim.runs.methods import choose_detector, choose_methods
from wislat_sim.simulation.scenario import Scenario, built_in_scenarios, draw_scene, grid_points

SCENARIO = "name: Büro\nradio:\n  carrier_ghz: 524e-2\ntraffic:\n  loss: 1e-3\n"
BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}*a{n}]\n" for n in range(9)
)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (path := tmp_path / "é b.yaml").write_bytes(SCENARIO.replace("\n", newline).encode(encoding))
    scenario = load_scenario(path)
    assert (scenario.name, scenario.radio.carrier_ghz, scenario.traffic.loss) == (
        "Büro",
        5.24,
        0.001,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("walk:\n  sped_m_s: 1\n", "line 2: walk.sped_m_s: unknown key. Did you mean 'speed_m_s'"),
        ("seed: 1\nsnr_db: 3\n", "line 2: snr_db: unknown key. It belongs under 'impairments'"),
        ("seed: 1\ntrials: 2\nseed: 3\n", "line 3: duplicate key 'seed', first given on line 1"),
        (
            "radio:\n  packet_rate_hz: -5\n",
            "line 2: radio.packet_rate_hz: should be greater than 0",
        ),
        ("radio: {carrier_ghz: 5.24e9}\n", "radio.carrier_ghz: should be less than or equal to 70"),
        ("walk:\n  speed_m_s: .nan\n", "line 2: walk.speed_m_s: should be"),
        ("walk:\n  start_deg: NaN\n", "line 2: walk.start_deg: should be a finite number"),
        ("trials: true\n", "line 1: trials: true and false"),
        ("walk:\n  radius_m: 9\n", "line 2: walk.radius_m: .* is outside the room"),
        ("walk: {shape: waypoints}\n", "needs the key waypoints_m"),
        (
            "receivers:\n  positions_m: [[1, 1], [2], [3, 1]]\n",
            r"line 2: receivers.positions_m\[1\]",
        ),
        ("receivers: {count: 30}\n", "no room for 30 receivers"),
        ("methods: [joint, jiont]\n", r"methods\[1\]: should be 'coarse'"),
        ("grid:\n  walk.speed: [1]\n", "line 2: walk.speed: unknown key"),
        ("grid:\n  walk.speed_m_s: [1, -1]\n", "line 2: walk.speed_m_s: should be greater"),
        (
            f"grid: {{seed: {list(range(99))}, walk.laps: {list(range(1, 99))}}}",
            "the limits are 2,000 points",
        ),
        ("walk: {laps: 2000}\n", "the limits are 14,400 s"),
        ("format: 4\n", "newer than this wislat-sim"),
        ("walk:\n\tlaps: 2\n", "line 2: not valid YAML.*spaces, not tabs"),
        ("seed: !!python/name:os.getcwd\n", "tag"),
        ("a: " + "[" * 30 + "]" * 30, "nested deeper"),
        ("a:\n" + "- " * 100_000, "nested deeper"),
        ("a: &a [*a]", "nested deeper"),
        (BOMB, "counting what aliases repeat"),
        ("", "empty"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_names_the_file_the_line_and_the_key(tmp_path, text, message):
    (path := tmp_path / "room.yaml").write_text(text)
    with pytest.raises(InputError, match=f"room.yaml.*{message}"):
        load_scenario(path)


@pytest.mark.parametrize("name", built_in_scenarios())
def test_built_in_scenarios_give_scenes_within_their_limits(name):
    scenario = load_scenario(name)
    for trial in range(4):
        scene = draw_scene(scenario, trial)
        _, track, velocity, _ = scene.kinematics(0.05)
        assert (
            np.linalg.norm(np.vstack([track, scene.receivers_m]), axis=1).max() < scenario.bound_m
        )
        walk = scene.scenario.walk
        assert 0.5 < np.linalg.norm(velocity, axis=1).max() < 1.67 * walk.speed_m_s
        standing = max(round((walk.stand_s - 0.5) / 0.05), 0)
        assert (np.abs(velocity[:standing]) < 1e-3).all()


def test_a_setting_replaces_the_sweep_over_its_key(tmp_path):
    (path := tmp_path / "grid.yaml").write_text(
        "grid: {walk.laps: [1, 2], receivers.count: [3, 4]}"
    )
    points = grid_points(load_scenario(path, {"walk.laps": 3}))
    assert [(one.walk.laps, one.receivers.count) for _, one in points] == [(3, 3), (3, 4)]


def test_init_writes_files_that_load_and_never_overwrites(tmp_path):
    assert load_scenario(init("scenario", tmp_path / "scenario.yaml")) == Scenario(format=3)
    assert load_dataset(init("dataset", tmp_path / "walks.yaml")).sites[0].walks[0].logs[0] == str(
        tmp_path / "first-1.dat"
    )
    assert (
        "packet_rate_hz"
        in json.loads(init("scenario-schema", tmp_path / "s.json").read_text())["$defs"]["Radio"][
            "properties"
        ]
    )
    with pytest.raises(InputError, match="already exists"):
        init("circle", tmp_path / "walks.yaml")


def test_a_setting_changes_one_place_of_an_alias(tmp_path):
    text = "walk: &w {laps: 2}\nother_walkers: [{walk: *w}, {walk: {<<: *w, pauses: 1}}]"
    (path := tmp_path / "s.yaml").write_text(text)
    one = load_scenario(path, {"walk.laps": 3})
    assert [walker.walk.laps for walker in (one, *one.other_walkers)] == [3, 2, 2]


def test_names_in_a_dataset_stay_as_written(tmp_path):
    (path := tmp_path / "d.yaml").write_text(
        "sites: [{name: 007, walks: [{name: 1e3, logs: [01, 1.10, no]}]}]"
    )
    site = load_dataset(path).sites[0]
    assert (site.name, site.walks[0].name, site.walks[0].logs[1]) == (
        "007",
        "1e3",
        str(tmp_path / "1.10"),
    )


def test_doppler_with_a_gap_keeps_it_empty(tmp_path):
    (path := tmp_path / "d.csv").write_text(
        "t_s,a,b,c\n"
        + "".join(
            f"{n / 10},1,,3\n" if n == 3 else f"{n / 10},1,2,3\n" for n in range(20) if n != 9
        )
    )
    assert np.argwhere(np.isnan(read_doppler(path, 5e9).hz)).tolist() == [
        [3, 1],
        [9, 0],
        [9, 1],
        [9, 2],
    ]


def test_text_stays_text_in_csv(tmp_path):
    csv_writer(["=a"], [["@SUM(A1)"], ["-x"], [-1.5], ['say "hi",\nthen']])(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=a"],
            ["'@SUM(A1)"],
            ["'-x"],
            ["-1.5"],
            ['say "hi",\nthen'],
        ]


@pytest.mark.parametrize("separator", ",;\t|")
def test_text_stays_text_wherever_a_spreadsheet_splits(tmp_path, separator):
    names = ["a;=1+1", "a\t+1", "a|@b", 'a;"=1', "a; -1", "＝1+1", "a;＠b", "a\n=1", "a\r=1", "a,b"]
    csv_writer(["n", "name"], enumerate(names))(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        cells = [text for row in csv.reader(file, delimiter=separator) for text in row]
    assert len(cells) > len(names)
    assert not [text for text in cells if text.lstrip(' "').startswith(tuple("=+-@＝＠"))]


def test_choices_may_be_in_capitals_and_numbers_in_quotes(tmp_path):
    (path := tmp_path / "s.yaml").write_text(
        "format: '2'\ndetector: Ridge\nmethods: [JOINT]\nwalk: {shape: SQUARE, laps: '2'}\n"
        "radio: {bandwidth_mhz: '40', subcarriers: ALL}\nname: RIDGE"
    )
    one = load_scenario(path)
    assert (one.detector, one.methods, one.walk.shape) == ("ridge", ["joint"], "square")
    assert (one.radio.bandwidth_mhz, one.radio.subcarriers, one.walk.laps) == (40, "all", 2)
    assert one.name == "RIDGE"
    assert [method.name for method in choose_methods(["JOINT", "joint"])] == ["joint"]
    assert choose_detector("Ridge").name == "ridge"


def test_a_scenario_pasted_from_a_web_page_is_read(tmp_path):
    text = "```yaml\ndetector: ｒｉｄｇｅ\nwalk:\n\xa0\xa0laps:\xa03\n```\n"
    (path := tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    assert (load_scenario(path).detector, load_scenario(path).walk.laps) == ("ridge", 3)


def test_names_become_distinct_folders_inside_their_parent(tmp_path):
    names = safe_names(
        ["..", "../x", "/etc", "a\\b", "A", "a", ".wislat-sim.json", "é" * 300, "report.html"]
    )
    assert len({name.lower() for name in names}) == 9
    assert all(
        (tmp_path / name).resolve().parent == tmp_path and not name.startswith(".")
        for name in names
    )


def test_a_folder_keeps_what_is_not_ours_and_survives_a_failed_write(tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path.parent)

    def fail(path):
        path.write_text("half")
        raise OSError

    with output_folder(tmp_path, "run") as folder:
        folder.write("ours.csv", "whole")
        for attempt in (
            lambda: folder.write("notes.csv", "x"),
            lambda: folder.inner("link", "run"),
        ):
            with pytest.raises(InputError, match="wislat-sim's"):
                attempt()
        with pytest.raises(OSError):
            folder.write("ours.csv", fail)
        with (
            pytest.raises(InputError, match="another run is writing"),
            output_folder(tmp_path, "run"),
        ):
            pass
    assert ((tmp_path / "notes.csv").read_text(), (tmp_path / "ours.csv").read_text()) == (
        "mine",
        "whole",
    )
