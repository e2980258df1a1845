"""`simulate --real-time`, on a clock that only moves when the command sleeps."""

import numpy as np
import pytest
import yaml

import wislat_sim
from tests.scenes import ROOT
from wislat_sim.commands import real_time
from wislat_sim.radios.stream import read_records

pytestmark = pytest.mark.usefixtures("no_plots")

LAP = ROOT / "tests/lap.yaml"
SETTINGS = {"radio.packet_rate_hz": 100, "traffic.start_stagger_s": 2, "detector": "ridge"}
OPTIONS = [word for key, value in SETTINGS.items() for word in ("--set", f"{key}={value}")]


class Clock:
    """Oversleeps as on a busy machine, and calls `look` with the time before each sleep."""

    def __init__(self, look):
        self.now_s = 0.0
        self.look = look

    def monotonic(self):
        return 1000 + self.now_s

    def sleep(self, duration_s):
        self.look(self.now_s)
        self.now_s += duration_s + 0.2


def logs_in(folder):
    return sorted(folder.glob("*/*.dat"))


def test_logs_grow_with_the_clock_into_those_of_a_plain_run(cli, tmp_path, monkeypatch):
    wislat_sim.simulate(LAP, out=tmp_path / "plain", trials=1, settings=SETTINGS)
    whole = [path.read_bytes() for path in logs_in(tmp_path / "plain")]
    live = tmp_path / "live"
    sizes = {}

    def look(now_s):
        walk = yaml.safe_load((live / "dataset.yaml").read_text())["sites"][0]["walks"][0]
        truth = (live / walk["truth"]).read_bytes()
        assert truth == (tmp_path / "plain" / walk["truth"]).read_bytes()
        sizes[round(now_s, 2)] = [(live / log).stat().st_size for log in walk["logs"]]

    monkeypatch.setattr(real_time, "time", Clock(look))
    status, _, errors = cli("simulate", LAP, *OPTIONS, "--real-time", "--out", "live")
    assert status == 0 and "live/layout-000/walk-000-1.dat live/" in errors.replace("\\", "/")
    assert [path.read_bytes() for path in logs_in(live)] == whole
    record_bytes = len(whole[0]) / len(read_records(logs_in(live)[0]))
    records = {now_s: np.array(size) / record_bytes for now_s, size in sizes.items()}
    assert not records[0].any() and not (np.array(list(records.values())) % 1).any()
    assert records[8] - records[3] == pytest.approx([500] * 3, rel=0.05)
    assert records[3].max() == pytest.approx(300, rel=0.05)
    assert np.ptp(records[3]) > 8  # the loggers start at different times


def test_ctrl_c_leaves_whole_records_and_a_second_run_starts_afresh(cli, tmp_path, monkeypatch):
    counts = []
    for stop_s in (6, 3):

        def look(now_s, stop_s=stop_s):
            if now_s >= stop_s:
                raise KeyboardInterrupt

        monkeypatch.setattr(real_time, "time", Clock(look))
        status, _, errors = cli("simulate", LAP, *OPTIONS, "--real-time", "--out", "live")
        logs = [read_records(path) for path in logs_in(tmp_path / "live")]
        assert status == 130 and f"Stopped after {stop_s}.0 s" in errors
        assert not any(log.damage for log in logs)
        counts.append(max(map(len, logs)))
    assert counts == pytest.approx([600, 300], rel=0.05)


def test_a_scenario_without_logs_is_refused_before_anything_is_written(cli, tmp_path):
    status, _, errors = cli("simulate", "doppler-only", "--real-time", "--out", "live")
    assert status == 2 and "--real-time writes a card's logs" in errors
    assert not (tmp_path / "live").exists()
