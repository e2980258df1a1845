"""`track` and `Tracker`, on the logs of a simulated walk."""

import gzip
import io
import json
import os
import signal
import subprocess
import threading
import time
import urllib.request
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wislat_sim
from tests.scenes import logs_of, write_logs
from tests.spoil import seconds
from wislat_sim import InputError, Tracker
from wislat_sim.core.geometry import interpolate
from wislat_sim.radios.intel5300 import encode_log
from wislat_sim.tracking.sources import Event, Source

WALK = {"walk.truth": "timed", "radio.packet_rate_hz": 200, "receivers.count": 4}
NUMBERS = ["t_s", "x_m", "y_m", "radius95_m"]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    _, logs, truth = logs_of("circle", WALK, trial=2)
    paths = write_logs(logs, tmp_path_factory.mktemp("logs"))
    return logs, truth, paths, wislat_sim.track(paths, receivers_m=truth.receivers_m)


def errors_m(rows, truth, after_s=4.0):
    rows = rows[rows["t_s"] > after_s]
    true_m = interpolate(rows["t_s"].to_numpy(), truth.time_s, truth.track_m)
    return np.linalg.norm(rows[["x_m", "y_m"]].to_numpy() - true_m, axis=1)


def option(receivers_m):
    return "--receivers=" + ";".join(f"{x},{y}" for x, y in receivers_m)


def codes(caplog):
    return [record.code for record in caplog.records if hasattr(record, "code")]


@pytest.fixture
def warned(caplog, monkeypatch):
    monkeypatch.setattr(wislat_sim.runs.progress.logger, "propagate", True)
    return caplog


def test_the_command_prints_rows_and_leaves_a_solution_folder(recorded, cli, tmp_path):
    _, truth, paths, expected = recorded
    status, output, errors = cli("track", *paths, option(truth.receivers_m), "--out", "live")
    assert status == 0 and "warning" not in errors
    assert output.startswith("t_s,x_m,y_m,radius95_m,state\n") and ",,,,searching\n" in output
    rows = pd.read_csv(io.StringIO(output))
    assert np.allclose(rows[NUMBERS], expected[NUMBERS], atol=2e-4, equal_nan=True)
    assert 0 <= rows["t_s"][0] < 0.3
    assert list(dict.fromkeys(rows["state"])) == ["searching", "walking", "standing"]
    assert np.median(errors_m(rows, truth)) < 0.25
    assert len(pd.read_csv(tmp_path / "live/track.csv")) == len(rows)
    assert json.loads((tmp_path / "live/result.json").read_text())["method"] == "live"


@pytest.mark.parametrize("cut_s", [3.33, 7.19])
def test_a_row_depends_on_nothing_more_than_half_a_second_later(recorded, tmp_path, cut_s):
    logs, truth, _, whole = recorded
    paths = write_logs([log.select(seconds(log) < cut_s) for log in logs], tmp_path)
    short = wislat_sim.track(paths, receivers_m=truth.receivers_m)
    due = (whole["t_s"] <= cut_s - 0.5).sum()
    assert whole["x_m"][:due].notna().any()
    pd.testing.assert_frame_equal(short[:due], whole[:due], check_exact=True)


def test_a_site_from_solve_is_tracked_with_wider_radii(recorded, tmp_path):
    _, _, paths, exact = recorded
    survey = wislat_sim.solve(paths, out=tmp_path / "site")
    rows = wislat_sim.track(paths, site=tmp_path / "site")
    assert np.median(errors_m(rows, survey.estimate)) < 0.25
    assert rows["radius95_m"].median() > 1.1 * exact["radius95_m"].median()
    with pytest.raises(InputError, match="is the site itself"):
        wislat_sim.track(paths, site=tmp_path / "site", out=tmp_path / "site")


def test_a_tracker_answers_alike_however_its_packets_are_cut(recorded):
    _, truth, paths, _ = recorded
    links = wislat_sim.read_capture(paths).links

    def run(piece_s):
        tracker = Tracker(receivers_m=truth.receivers_m)
        positions = []
        for start_s in np.arange(0, 8, piece_s):
            for m, link in enumerate(links):
                span = slice(*np.searchsorted(link.time_s, [start_s, start_s + piece_s]))
                csi = link.iq[span, ..., 0] + 1j * link.iq[span, ..., 1]
                positions += tracker.feed(
                    m, 1000 + link.time_s[span], csi, None, link.rss_dbm[span]
                )
        rows = pd.DataFrame([*positions, *tracker.finish()])
        assert not tracker.warnings
        return rows.assign(t_s=rows["t_s"] - 1000)

    fine = run(0.0625)
    pd.testing.assert_frame_equal(fine, run(0.5))
    assert np.median(errors_m(fine, truth)) < 0.3


def test_a_late_start_a_stall_and_a_restart_are_told_and_ridden_out(recorded, tmp_path, warned):
    logs, truth, _, _ = recorded
    late = logs[1].select(seconds(logs[1]) > 2)
    stalled = logs[2].select(abs(seconds(logs[2]) - 5) > 1)
    restarted = logs[3].select(abs(seconds(logs[3]) - 8.5) > 0.7)
    header = restarted.header.copy()
    header["timestamp_us"][seconds(restarted) > 8.5] -= 900_000_000
    paths = write_logs([logs[0], late, stalled, replace(restarted, header=header)], tmp_path)
    rows = wislat_sim.track(paths, receivers_m=truth.receivers_m)
    assert np.median(errors_m(rows, truth)) < 0.5
    assert codes(warned).count("receiver-back") == 2
    assert f"{paths[3]}: no packets since 7.8 s" in warned.text  # its first part was used
    assert set(codes(warned)) == {
        *("offset-recovered", "clock-repaired", "packet-gaps", "packet-loss"),
        *("receiver-lost", "receiver-back"),
    }
    paths = write_logs([logs[0], late, stalled, restarted], tmp_path)
    one_clock = wislat_sim.track(paths, receivers_m=truth.receivers_m)
    assert np.allclose(rows[NUMBERS], one_clock[NUMBERS], atol=0.02, equal_nan=True)


def test_a_gzipped_log_is_tracked_and_its_broken_end_is_told(recorded, tmp_path, warned):
    logs, truth, _, _ = recorded
    paths = write_logs([log.select(seconds(log) < 3) for log in logs], tmp_path)
    paths[1].write_bytes(gzip.compress(paths[1].read_bytes())[:-100])
    assert wislat_sim.track(paths, receivers_m=truth.receivers_m)["t_s"].max() > 2.5
    assert "damaged-bytes" in codes(warned) and "receiver-lost" not in codes(warned)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipes_give_the_rows_of_files(recorded, tmp_path):
    logs, truth, _, expected = recorded
    pipes = [tmp_path / f"pipe-{m}" for m in range(len(logs))]
    for pipe, log in zip(pipes, logs):
        os.mkfifo(pipe)
        threading.Thread(target=pipe.write_bytes, args=[encode_log(log)], daemon=True).start()
    patient = {"tuning.detector.live.patience_s": 30}
    rows = wislat_sim.track(pipes, receivers_m=truth.receivers_m, follow=True, settings=patient)
    assert np.allclose(rows[NUMBERS], expected[NUMBERS], atol=0.02, equal_nan=True)


def test_growing_files_are_followed_and_ctrl_c_leaves_a_whole_folder(recorded, tmp_path, launch):
    """The files appear late, and one of them stalls for good."""
    logs, truth, _, _ = recorded
    paths = [tmp_path / f"log-{m}.dat" for m in range(len(logs))]
    words = ["track", *paths, option(truth.receivers_m), "--follow", "--out", "live"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = launch("-m", "wislat_sim", *words, **pipes)

    def grow(first_s, last_s, which):
        for m in which:
            with paths[m].open("ab") as file:
                at_s = seconds(logs[m])
                file.write(encode_log(logs[m].select((at_s >= first_s) & (at_s < last_s))))

    def read_until(time_s):
        while not (line := process.stdout.readline()).startswith(f"{time_s},"):
            assert line, process.stderr.read()

    grow(0, 5, range(4))
    read_until(4.0)
    for first_s in np.arange(5, 9, 0.5):
        grow(first_s, first_s + 0.5, range(3))
        time.sleep(0.2)
    read_until(8.0)
    process.send_signal(signal.SIGINT)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert f"[receiver-lost] {paths[3]}: no packets since 5.0 s" in errors
    assert np.median(errors_m(pd.read_csv(tmp_path / "live/track.csv"), truth)) < 0.35
    assert all((tmp_path / "live" / name).exists() for name in ("result.json", "report.html"))


def test_the_method_live_is_what_track_runs(recorded):
    _, truth, paths, expected = recorded
    solved = wislat_sim.solve(paths, method="live", receivers_m=truth.receivers_m).estimate
    # Their clocks are aligned 0.2 ms apart, which shows only while the walker is barely found.
    assert errors_m(expected, solved).max() < 0.1
    assert errors_m(expected, solved, after_s=6).max() < 0.03
    given = wislat_sim.sweep("doppler-only", trials=2, methods=["live"], jobs=1)
    assert not given["failed"].any()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "either --site"),
        (["--site", "."], "a folder that `solve` wrote"),
        (["--receivers", "4,0;0,4;1,1"], "3 receivers, but 4 logs"),
        (["--receivers", "4,0;0,4;1,1;?"], "needs every position"),
        (["--receivers", "4,0;0,4;1,1;2,2", "--detector", "ridge"], "needs `learned`"),
        (["--receivers", "4,0;0,4;1,1;2,2", "--offsets-s", "0,1"], "each of 4 logs"),
    ],
)
def test_bad_arguments_get_one_message(recorded, cli, words, cause):
    status, output, errors = cli("track", *recorded[2], *words)
    assert (status, output) == (2, "") and cause in errors and errors.count("\n") == 1


@pytest.mark.parametrize("content", [None, b"", b"no log at all"])
def test_a_bad_log_is_named(recorded, cli, tmp_path, content):
    if content is not None:
        (tmp_path / "bad.dat").write_bytes(content)
    status, _, errors = cli("track", *recorded[2][:3], "bad.dat", option(recorded[1].receivers_m))
    assert status == 2 and errors.startswith("error: bad.dat: ")


def test_stopping_before_the_logs_end_says_so(recorded, warned):
    _, truth, paths, _ = recorded

    def interrupt(position):
        if position.t_s >= 2:
            signal.raise_signal(signal.SIGINT)

    rows = wislat_sim.track(paths, receivers_m=truth.receivers_m, follow=True, each=interrupt)
    assert rows["t_s"].max() < 3
    assert codes(warned) == ["records-left-out"]


def test_a_copy_of_a_log_is_refused(recorded, tmp_path):
    _, truth, paths, _ = recorded
    (tmp_path / "copy.dat").write_bytes(paths[0].read_bytes())
    with pytest.raises(InputError, match="the same log as"):
        wislat_sim.track([*paths[:3], tmp_path / "copy.dat"], receivers_m=truth.receivers_m)


@pytest.mark.parametrize("content", [b"t_s,x_m\n0,1\n", bytes(range(256))])
def test_following_what_is_no_log_says_the_same(recorded, cli, tmp_path, content):
    (tmp_path / "bad.dat").write_bytes(content)
    os.utime(tmp_path / "bad.dat", (0, 0))
    words = ["track", *recorded[2][:3], "bad.dat", option(recorded[1].receivers_m)]
    assert cli(*words, "--follow") == cli(*words)


def test_rotated_logs_are_followed_as_if_they_were_not(recorded, tmp_path, warned):
    logs, truth, _, whole = recorded
    paths = write_logs([log.select(seconds(log) < 5) for log in logs], tmp_path)

    def rotate(position):
        if round(position.t_s, 1) == 3:
            for path, log in zip(paths, logs):
                rest = encode_log(log)[path.stat().st_size :]
                path.rename(f"{path}.1")
                path.write_bytes(rest)
        if position.t_s >= 8:
            signal.raise_signal(signal.SIGINT)

    patient = {"tuning.detector.live.patience_s": 30}
    given = {"receivers_m": truth.receivers_m, "settings": patient}
    rows = wislat_sim.track(paths, follow=True, each=rotate, **given)
    assert np.allclose(rows[NUMBERS], whole[NUMBERS][: len(rows)], atol=0.02, equal_nan=True)
    assert set(codes(warned)) <= {"records-left-out"}  # as it is stopped early


def test_a_new_file_on_another_clock_is_another_recording(recorded, tmp_path):
    log = recorded[0][0].select(slice(100))
    (path,) = write_logs([log], tmp_path)
    source = Source(str(path), follow=True)
    items = (item for _ in iter(int, 1) if (item := source.take() or time.sleep(0.01)))
    assert len(next(items)) == 100
    header = log.header.copy()
    header["timestamp_us"] += 300_000_000
    path.write_bytes(encode_log(replace(log, header=header))[:-1000])
    assert next(items) is Event.REPLACED
    source.stop()


def test_the_page_is_served_until_ctrl_c_after_the_logs_end(recorded, tmp_path, launch):
    logs, truth, _, _ = recorded
    paths = write_logs([log.select(seconds(log) < 3) for log in logs], tmp_path)
    words = ["track", *paths, option(truth.receivers_m), "--serve"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = launch("-m", "wislat_sim", *words, **pipes)
    line = next(line for line in process.stderr if "The logs have ended" in line)
    (url,) = [word for word in line.split() if word.startswith("http://127.0.0.1:")]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"{url}news?seen=0,0,0"
    ) as reply:
        news = json.load(reply)
    assert news["ended"] and news["rows"] and process.poll() is None
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=120)
    assert process.returncode == 0
