"""The simulated ESP32 and Raspberry Pi: their logs, and how like real ones these are."""

import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from wislat_sim.preprocess.alignment import common_times
from wislat_sim.preprocess.health import packet_statistics

MIXED = {"receivers.card": ["esp32", "nexmon", "esp32", "intel5300"], "walk.length_m": 6}


def simulated(folder, settings, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("wislat_sim.commands.simulate._plots", lambda *_: [])
        path = wislat_sim.simulate("boards", out=folder, trials=1, settings=settings, **options)
    walk = yaml.safe_load(path.read_text())["sites"][0]["walks"][0]
    return [folder / log for log in walk["logs"]]


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("mixed"), MIXED | {"traffic.start_stagger_s": 2})


def test_each_card_is_written_in_its_format_and_the_boards_are_aligned(logs):
    formats = [one["format"] for one in wislat_sim.inspect(logs)]
    assert formats == ["ESP32", "Nexmon", "ESP32", "Intel 5300"]
    capture = wislat_sim.read_capture(logs)
    times, _ = common_times(capture)
    sent_s = [time_s - link.counter / 100 for time_s, link in zip(times, capture.links)]
    assert np.ptp([np.median(one) for one in sent_s[:3]]) < 1e-3


def test_a_format_overrides_the_cards_and_each_walker_has_a_truth(tmp_path):
    settings = MIXED | {"other_walkers": [{"walk": {"shape": "loop"}}]}
    found = wislat_sim.inspect(simulated(tmp_path, settings, format="feitcsi"))
    assert {(one["format"], *one["antennas"]) for one in found} == {("FeitCSI", 2)}
    first, second = (
        pd.read_csv(tmp_path / "layout-000" / name)
        for name in ("walk-000.csv", "walk-000-walker-2.csv")
    )
    assert second["t_s"][0] == first["t_s"][0] and second["x_m"][0] != first["x_m"][0]


def statistics(path):
    (link,) = wislat_sim.read_capture([path]).links
    size_db = 10 * np.log10((link.iq.astype(float) ** 2).sum(axis=-1).mean(axis=(1, 2)))
    return {
        "tones_hz": link.subcarrier_hz.tolist(),
        "size_db": np.median(size_db),
        "size_jitter_db": np.diff(size_db).std() / 2**0.5,
        "rss_scatter_db": np.diff(link.rss_dbm).std() / 2**0.5,
        "loss_percent": packet_statistics(link.time_s)["loss_percent"],
    }


def test_the_esp32_is_like_a_real_one(logs, shared):
    ours = statistics(logs[0])
    real = statistics(shared / "radios/esp32/example_100hz_pitraffic.csv")
    assert ours["tones_hz"] == real["tones_hz"]
    assert ours["size_db"] == pytest.approx(real["size_db"], abs=1)
    assert ours["size_jitter_db"] == pytest.approx(real["size_jitter_db"], rel=0.15)
    assert 1 <= ours["rss_scatter_db"] / real["rss_scatter_db"] < 1.5
    assert 1 <= ours["loss_percent"] / real["loss_percent"] < 2.5


def test_the_raspberry_pi_is_like_a_real_one_and_no_calmer(logs, shared):
    """The real log is of one second of bursts, which cannot show a loss."""
    ours = statistics(logs[1])
    real = statistics(shared / "radios/nexmon/example_43455c0.pcap")
    assert ours["tones_hz"] == real["tones_hz"]
    assert ours["size_db"] == pytest.approx(real["size_db"], abs=1)
    assert 0 <= ours["size_jitter_db"] - real["size_jitter_db"] < 0.5
    assert 1 <= ours["rss_scatter_db"] / real["rss_scatter_db"] < 2
