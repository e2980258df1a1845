"""`record` and `track` on pseudo-terminals and on UDP ports of the loopback address."""

import logging
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import yaml

import wislat_sim
from tests.radios.packets import content, packets, streamed
from wislat_sim import InputError
from wislat_sim.commands import real_time
from wislat_sim.files.dataset import load_dataset
from wislat_sim.preprocess.alignment import common_times
from wislat_sim.radios import wire
from wislat_sim.radios.stream import read_records

pytestmark = pytest.mark.usefixtures("no_plots")
terminals = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")

WALK = {"walk.length_m": 6, "traffic.start_stagger_s": 0.5}
BOOT = b"ets Jul 29 2019 12:21:46\r\n\xff\xfe\x00\nrst:0x1 (POWERON_RESET)\r\n"


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition):
    deadline_s = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return found


@pytest.fixture
def said(caplog, monkeypatch):
    """Waits for a message that begins with some words, and gives the rest of it."""
    monkeypatch.setattr(wislat_sim.runs.progress.logger, "propagate", True)
    caplog.set_level(logging.INFO, "wislat_sim")
    return lambda words: wait_for(
        lambda: next((one[len(words) :] for one in caplog.messages if one.startswith(words)), None)
    )


@pytest.fixture
def background(monkeypatch):
    """Runs commands in threads. `stop` stands for Ctrl-C, and walks play five times as fast."""
    stop = threading.Event()
    for command in ("record", "track"):
        signals = contextmanager(lambda: (yield stop))
        monkeypatch.setattr(f"wislat_sim.commands.{command}.stop_on_signal", signals)
    monkeypatch.setattr("wislat_sim.commands.simulate._plots", lambda *_: [])
    fast = SimpleNamespace(monotonic=lambda: 5 * time.monotonic(), sleep=time.sleep)
    monkeypatch.setattr(real_time, "time", fast)
    with ThreadPoolExecutor() as pool:
        yield SimpleNamespace(run=pool.submit, stop=stop)
        stop.set()


def logs_in(dataset):
    return load_dataset(dataset).sites[0].walks[0].logs


def finish(background, command):
    time.sleep(0.3)  # for the last bytes to be read
    background.stop.set()
    return command.result(60)


@pytest.mark.parametrize("kind", ["udp", pytest.param("pty", marks=terminals)])
def test_mixed_cards_are_recorded_as_they_were_played(kind, background, said, tmp_path):
    settings = WALK | {"receivers.card": ["esp32", "nexmon", "intel5300", "esp32"]}
    options = {"out": tmp_path / "played", "settings": settings}
    if kind == "udp":
        port = f"udp://127.0.0.1:{free_port()}"
        recording = background.run(wislat_sim.record, port, out=tmp_path / "saved")
        said("Recording")
        playing = background.run(wislat_sim.simulate, "boards", to=port, **options)
    else:
        playing = background.run(wislat_sim.simulate, "boards", to="pty", **options)
        devices = said("Waiting for a reader of: ").split()
        recording = background.run(wislat_sim.record, devices, out=tmp_path / "saved")
    played = logs_in(playing.result(60))
    saved = logs_in(finish(background, recording))
    assert [Path(log).name for log in saved] == ["rx1.csv", "rx2.pcap", "rx3.dat", "rx4.csv"]
    for one, other in zip(map(read_records, played), map(read_records, saved)):
        assert not other.damage
        np.testing.assert_array_equal(one.counter, other.counter)
        np.testing.assert_array_equal(one.modes[0].iq, other.modes[0].iq)
    assert "packets/s" in said("rx1.csv: ") and "% lost" in said("rx1.csv: ")


def test_boards_on_a_port_are_tracked_as_their_logs_are(background, said, tmp_path):
    plain = wislat_sim.simulate("boards", out=tmp_path / "plain", trials=1, settings=WALK)
    receivers_m = yaml.safe_load(plain.read_text())["sites"][0]["receivers_m"]
    options = {"receivers_m": receivers_m, "settings": {"tuning.detector.live.patience_s": 5}}
    expected = wislat_sim.track(logs_in(plain), **options)
    port = f"udp://127.0.0.1:{free_port()}"
    rows = []
    tracking = background.run(wislat_sim.track, port, each=rows.append, **options)
    said("Waiting for the boards")
    wislat_sim.simulate("boards", out=tmp_path / "played", settings=WALK, to=port)
    wait_for(lambda: len(rows) > len(expected) - 15 or tracking.done())
    with socket.socket(type=socket.SOCK_DGRAM) as late:
        late.bind(("127.0.0.1", 0))
        late.sendto(content("esp32").splitlines()[1], ("127.0.0.1", int(port.split(":")[-1])))
        assert "is not used" in said(f"{port} from 127.0.0.1:{late.getsockname()[1]}: ")
    both = finish(background, tracking).merge(expected, on="t_s")
    apart_m = np.hypot(both["x_m_x"] - both["x_m_y"], both["y_m_x"] - both["y_m_y"])
    assert apart_m.count() > 30 and apart_m.median() < 0.1


@terminals
def test_a_board_that_is_unplugged_and_returns_loses_only_its_own_packets(
    background, said, tmp_path
):
    sent = packets("esp32", 300)
    device = tmp_path / "board"
    saved = tmp_path / "saved/unfinished-1.log"

    def plug_in():
        master, slave = os.openpty()
        device.unlink(missing_ok=True)
        device.symlink_to(os.ttyname(slave))
        return master, slave

    def print_lines(master, data):
        os.set_blocking(master, True)
        marks = saved.read_bytes().count(b"ready")
        wait_for(
            lambda: os.write(master, b"ready\n") and saved.read_bytes().count(b"ready") > marks
        )
        os.write(master, data + b"printed")
        wait_for(lambda: saved.read_bytes().endswith(b"printed"))

    ends = plug_in()
    recording = background.run(wislat_sim.record, device, out=saved.parent)
    wait_for(saved.exists)
    before = replace(sent, clock_us=sent.clock_us + 50_000_000).select(slice(100), 1)
    print_lines(ends[0], content("esp32", before)[:-90])
    for end in ends:
        os.close(end)
    time.sleep(0.3)
    ends = plug_in()
    print_lines(ends[0], BOOT + content("esp32", sent.select(slice(200, None), 1)))
    (link,) = wislat_sim.read_capture(logs_in(finish(background, recording))).links
    for end in ends:
        os.close(end)
    assert link.counter.tolist() == [*range(99), *range(200, 300)]


def test_a_hosts_ports_are_never_merged_and_each_keeps_its_log(background, said, tmp_path):
    port = free_port()
    recording = background.run(wislat_sim.record, f"udp://127.0.0.1:{port}", out=tmp_path)
    said("Recording")
    lines = content("esp32").splitlines()[1:]
    with ExitStack() as stack:
        boards = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3)]
        for board in boards:
            board.bind(("127.0.0.1", 0))
        for k, datagrams in [(0, [b"hello"]), (1, lines[:10]), (2, lines[10:30]), (1, lines[30:])]:
            for datagram in datagrams:
                boards[k].sendto(datagram, ("127.0.0.1", port))
            time.sleep(0.4)
    counters = [
        read_records(log).counter.tolist() for log in logs_in(finish(background, recording))
    ]
    assert sorted(counters) == [[*range(10), *range(30, 40)], [*range(10, 30)]]


def test_boards_without_a_shared_counter_are_aligned_by_their_arrivals(monkeypatch, tmp_path):
    sent = packets("esp32", 800)
    rng = np.random.default_rng(0)
    heard = [np.arange(800), np.r_[130:400, 600:800]]
    for m, rows in enumerate(heard):
        stamper = wire.ArrivalStamper()
        blocks = []
        for count, row in enumerate(rows):
            one = sent.select(slice(row, row + 1), 1)
            now_us = 1_800_000_000 * 10**6 + int(one.clock_us[0]) + rng.integers(5000)
            monkeypatch.setattr(wire, "_now_us", lambda now_us=now_us: now_us)
            boot_us = 2_900_000 if m and row >= 600 else -(10 ** (7 + m))
            one = replace(one, clock_us=one.clock_us - boot_us, counter=np.array([count]))
            blocks.append(stamper(content("esp32", one).splitlines(True)[1]))
        (tmp_path / f"rx{m}").write_bytes(b"".join(blocks))
        assert not any(piece.damage for piece in streamed(b"".join(blocks), 50_000))
    times, _ = common_times(wislat_sim.read_capture(tmp_path))
    np.testing.assert_allclose(times[1], heard[1] / 200, atol=0.005)


def test_opening_a_board_never_asserts_rts_without_dtr(monkeypatch):
    states = []

    class Port(SimpleNamespace):
        def __setattr__(self, line, value):
            super().__setattr__(line, value)
            states.append((self.rts, self.dtr))

    monkeypatch.setattr(serial, "Serial", lambda *_, **__: Port(rts=True, dtr=True))
    wire._opened("board", 115200)
    assert states == [(False, True), (False, False)]


def test_bad_sources_are_refused_and_an_earlier_recording_is_kept(cli, tmp_path):
    (tmp_path / "log").write_bytes(content("esp32"))
    assert cli("record", "log", "--out", "first")[0] == 0
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        for words, cause in [
            ([f"udp://127.0.0.1:{taken.getsockname()[1]}"], "cannot listen there"),
            (["udp://:5500"], "expected udp://HOST:PORT"),
            (["udp://127.0.0.1"], "expected udp://HOST:PORT"),
            ([f"udp://127.0.0.1:{free_port()}", "--seconds", 0.1], "no packet of CSI came"),
            (["/dev/ttyMissing"], "cannot be opened as a serial device"),
            (["gone"], "no such file or device"),
            (["log", "log"], "is given twice"),
            (["log", "--baud", 0], "--baud 0"),
        ]:
            status, _, error = cli("record", *words, "--out", "second")
            assert status == 2 and cause in error
    with pytest.raises(InputError, match="holds a recording already"):
        wislat_sim.record("log", out="first")
    assert (tmp_path / "first/rx1.csv").read_bytes() == content("esp32")
