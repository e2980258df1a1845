"""Simulated walks through each format, their carrier, and folders of logs."""

import json
import shutil

import numpy as np
import pytest
import yaml

import wislat_sim
from tests.radios.packets import content, packets
from tests.scenes import EASY, ROOT
from wislat_sim import InputError, read_capture
from wislat_sim.core.errors import code_of
from wislat_sim.files.dataset import load_dataset
from wislat_sim.files.logs import find_logs

#: At 2.4 GHz, so that a carrier that is not read from the logs more than doubles every speed.
WALK = {
    **EASY,
    "walk.truth": "timed",
    "radio.packet_rate_hz": 200,
    "radio.carrier_ghz": 2.437,
    "solver.given": ["receivers"],
    "detector": "ridge",
}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("wislat_sim.commands.simulate._plots", lambda *_: [])


def simulated(folder, kind):
    return wislat_sim.simulate(
        ROOT / "tests/lap.yaml", out=folder, trials=1, settings=WALK, format=kind
    )


@pytest.mark.parametrize(
    "kind",
    [
        "picoscenes",
        "picoscenes-qca9300",
        "picoscenes-iwl5300",
        "feitcsi",
        "atheros",
        "atheros-big-endian",
        "nexmon",
        "nexmon-4358",
    ],
)
def test_a_walk_is_solved_from_each_format(tmp_path, kind):
    path = simulated(tmp_path, kind)
    dataset = yaml.safe_load(path.read_text())
    del dataset["carrier_ghz"]
    path.write_text(yaml.safe_dump(dataset | ({"channel": 6} if kind == "feitcsi" else {})))
    summary = wislat_sim.evaluate(path, methods=["joint"], jobs=1).set_index("metric")
    assert summary.loc["track", "p50_m"] < 0.4


@pytest.mark.parametrize("kind", ["esp32", "nexmon-43455c0"])
def test_two_logs_of_one_antenna_pass_through_every_command(cli, no_plots, tmp_path, kind):
    simulated(tmp_path / "logs", kind)
    status, _, _ = cli("record", "logs/layout-000/walk-000-[12].*", "--out", "two")
    assert status == 0
    status, out, _ = cli("inspect", "two", "--json")
    summary = json.loads(out)
    assert status == 0 and [one["antennas"] for one in summary] == [[1]] * 2
    assert summary[0]["rate_hz"] == pytest.approx(200, rel=0.05) and summary[0]["usable"]
    assert summary[0]["carrier_ghz"] == [2.437]
    assert cli("solve", "two/dataset.yaml", "--out", "walk")[0] == 0
    assert cli("track", "two", "--site", "walk/site/walk")[0] == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--format", "picoscene"], "Did you mean 'picoscenes'"),
        (["--format", "atheros", "--set", "radio.bandwidth_mhz=80"], "at most 40"),
        (["--format", "nexmon", "--set", "radio.carrier_ghz=3.5"], "cannot hold 3.5"),
    ],
)
def test_simulate_refuses_what_a_format_cannot_hold(cli, words, cause):
    status, _, err = cli("simulate", "circle", "--trials", "1", "--out", "logs", *words)
    assert status == 2 and cause in err


def test_solve_says_which_carrier_it_used(cli, tmp_path):
    simulated(tmp_path / "logs", "feitcsi")
    quick = ("--detector", "ridge", "--method", "coarse", "--out", "walk")
    for words, ghz, source, said in [
        ((), 5.24, "default", "5.24 GHz (channel 48), ASSUMED"),
        (("--channel", "6"), 2.437, "channel", "2.437 GHz (channel 6), from the channel given"),
    ]:
        status, _, err = cli("solve", "logs/*/walk-000*", *quick, *words)
        settings = json.loads((tmp_path / "walk/result.json").read_text())["settings"]
        assert status == 0 and said in err and said in (tmp_path / "walk/report.html").read_text()
        assert (settings["carrier_ghz"], settings["carrier_source"]) == (ghz, source)


def logs(folder, kind, *carriers_hz):
    for m, hz in enumerate(carriers_hz):
        (folder / f"rx{m}").write_bytes(content(kind, packets(kind, carrier_hz=hz)))
    return folder


def test_the_logs_carrier_wins_and_a_contradiction_is_told(tmp_path):
    folder = logs(tmp_path, "atheros", 2.437e9, 2.437e9)
    for given, codes in [(None, []), (2.437, []), (5.24, ["carrier-differs"])]:
        capture = read_capture(folder, given)
        assert (capture.carrier_hz, capture.carrier_source) == (2.437e9, "logs")
        assert [code_of(warning) for warning in capture.links[0].warnings] == codes


def test_logs_of_different_channels_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"rx1: was recorded at 5\.2 GHz, but .*rx0 at 5\.18"):
        read_capture(logs(tmp_path, "atheros", 5.18e9, 5.2e9))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *(({"carrier_ghz": n}, f"--channel {n}") for n in (1, 6, 11, 36, 48, 60, 149)),
        ({"carrier_ghz": 5180}, "in MHz, give 5.18"),
        ({"carrier_ghz": 2.437e9}, "in Hz, give 2.437"),
        ({"carrier_ghz": np.nan}, "from 0.5 to 70"),
        ({"channel": 15}, "1 to 14"),
        ({"channel": 6, "carrier_ghz": 5.24}, "give only one"),
    ],
)
def test_what_is_no_carrier_is_refused(tmp_path, given, cause):
    with pytest.raises(InputError, match=cause):
        read_capture(logs(tmp_path, "intel5300", 0), **given)


def test_arrays_may_be_of_a_radio_at_60_ghz(tmp_path):
    csi = packets("atheros").iq @ np.array([1, 1j])
    np.savez(tmp_path / "rx.npz", time_s=np.arange(40) / 200, csi=csi)
    capture = read_capture(tmp_path, 60)
    assert (
        capture.carrier_hz == 60e9 and code_of(capture.links[0].warnings[0]) == "carrier-doubtful"
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("carrier_ghz: 48", "carrier_ghz: this is a channel's number.*`channel: 48`"),
        ("channel: 300", "channel: must be a channel"),
        ("channel: 6\ncarrier_ghz: 5.24", "channel: is at 2.437 GHz"),
    ],
)
def test_a_dataset_names_the_key_of_a_wrong_carrier(tmp_path, keys, cause):
    (tmp_path / "d.yaml").write_text(f"{keys}\nsites: [{{name: a, walks: [{{name: b, logs: c}}]}}]")
    with pytest.raises(InputError, match=cause):
        load_dataset(tmp_path / "d.yaml")


def test_folders_and_patterns_give_their_logs_in_natural_order(tmp_path):
    folder = tmp_path / "walk [1]"
    (folder / "inner").mkdir(parents=True)
    for name in ("rx10", "Rx2.txt", "._rx1.dat", "inner/rx4", "photo.JPG"):
        (folder / name).write_bytes(content("atheros"))
    (folder / "rx1.csv").write_bytes(content("esp32"))
    (folder / "rx3.dat").touch()  # a failed log must not shift the receivers after it
    for name in ("truth.csv", "README"):
        (folder / name).write_text("t_s,x_m,y_m\n")
    expected = [str(folder / name) for name in ("rx1.csv", "Rx2.txt", "rx3.dat", "rx10")]
    assert find_logs(folder) == find_logs("*", folder) == expected
    assert find_logs([tmp_path / "*" / "rx1*", "other"]) == [expected[0], expected[3], "other"]

    walks = [
        {"name": "a", "logs": "."},
        {"name": "b", "logs": ["rx1*"]},
        {"name": "c", "logs": "z*"},
    ]
    (folder / "d.yaml").write_text(yaml.safe_dump({"sites": [{"name": "s", "walks": walks}]}))
    loaded = load_dataset(folder / "d.yaml").sites[0].walks
    assert [walk.logs for walk in loaded] == [expected, expected[::3], [str(folder / "z*")]]

    shutil.rmtree(folder)
    with pytest.raises(InputError, match="holds no log"):
        read_capture(tmp_path)
    with pytest.raises(InputError, match="matches no log"):
        wislat_sim.inspect(tmp_path / "*.dat")
