"""The manual's flat, from its drawing to zones on a real broker."""

import io
import json
import os
import queue
import shutil
import signal
import socket
import subprocess

import jinja2
import numpy as np
import pandas as pd
import pytest
import yaml

import wislat_sim
from tests.test_docs import FLOOR_PAGE, run_commands
from wislat_sim import InputError, Position
from wislat_sim.tracking.mqtt import Publisher

PATH = f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin"
ROW = Position(1.0, 2.0, 0.0, 0.5, "walking")


class Broker:
    """A Mosquitto on loopback that wants a password, and a subscriber to all that it is sent."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.config = folder / "mosquitto.conf"
        subprocess.run(
            ["mosquitto_passwd", "-c", "-b", folder / "users", "me", "secret"], check=True
        )
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"password_file {folder / 'users'}",
            "user root",
        ]
        self.config.write_text("\n".join(lines) + "\n")
        self.messages = queue.Queue()

    def start(self):
        from paho.mqtt.client import CallbackAPIVersion, Client

        command = [shutil.which("mosquitto", path=PATH), "-c", self.config]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.username_pw_set("me", "secret")
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_subscribe = lambda *_: self.messages.put(("subscribed", ""))
        self.client.on_message = lambda *got: self.messages.put(
            (got[2].topic, got[2].payload.decode())
        )
        self.client.connect_async("127.0.0.1", self.port)
        self.client.loop_start()
        self.until("subscribed", "")

    def stop(self):
        self.client.disconnect()
        self.process.kill()
        self.process.wait()
        self.client.loop_stop()

    def until(self, *last):
        """The topics and payloads up to this one."""
        return list(iter(lambda: self.messages.get(timeout=60), last))


@pytest.fixture
def optional_broker(tmp_path, monkeypatch):
    if not (shutil.which("mosquitto", path=PATH) and shutil.which("mosquitto_passwd")):
        yield None
        return
    monkeypatch.setenv("WISLAT_MQTT_USERNAME", "me")
    monkeypatch.setenv("WISLAT_MQTT_PASSWORD", "secret")
    monkeypatch.delenv("WISLAT_MQTT_NAME", raising=False)
    running = Broker(tmp_path)
    try:
        running.start()
        yield running
    finally:
        running.stop()


@pytest.fixture
def broker(optional_broker):
    return optional_broker or pytest.skip("needs mosquitto")


@pytest.fixture
def warned(monkeypatch):
    warnings = queue.Queue()
    monkeypatch.setattr("wislat_sim.tracking.mqtt.warn", warnings.put)
    return warnings


@pytest.mark.usefixtures("no_plots")
def test_the_worked_example(cli, optional_broker, tmp_path, monkeypatch):
    monkeypatch.setattr("wislat_sim.studies.plan.design._STEPS", 150)  # a shorter search
    monkeypatch.setattr("wislat_sim.commands.plan.CLEARANCES_M", (1.0,))
    broker = optional_broker
    option = f"--mqtt {broker.address}" if broker else ""
    output = run_commands(FLOOR_PAGE, cli, monkeypatch, {"--mqtt localhost:1883": option})

    advised = yaml.safe_load((tmp_path / "advice/advised.yaml").read_text())
    true_m = np.array(advised["receivers"]["positions_m"])
    plan = wislat_sim.load_scenario("flat").floor.plan
    assert true_m[0].tolist() == [7.5, 0.5] and plan.clearance_m(true_m).max() <= 0.6
    found_m = pd.read_csv(tmp_path / "survey/receivers.csv")[["x_m", "y_m"]].to_numpy()
    assert np.linalg.norm(found_m - true_m, axis=1).max() < 1

    rows = pd.read_csv(io.StringIO(output))
    assert list(rows) == ["t_s", "x_m", "y_m", "radius95_m", "state", "zone"]
    assert rows["zone"].isna().equals(rows["x_m"].isna()) and rows["x_m"].notna().mean() > 0.8
    found = rows.dropna()
    truth = pd.read_csv(tmp_path / "walks/layout-000/walk-001.csv")
    true_m = np.transpose([np.interp(found["t_s"], truth["t_s"], truth[k]) for k in ("x_m", "y_m")])
    assert np.median(np.linalg.norm(found[["x_m", "y_m"]] - true_m, axis=1)) < 0.5
    assert (found["zone"] == plan.zone_of(true_m)).mean() > 0.9

    if broker:
        messages = broker.until("wislat-sim/status", "offline")
        sent = [json.loads(text) for topic, text in messages if topic == "wislat-sim/position"]
        assert [row["zone"] or "" for row in sent] == rows["zone"].fillna("").tolist()
        assert pd.DataFrame(sent)["x_m"].to_numpy() == pytest.approx(
            rows["x_m"].to_numpy(), abs=1e-3, nan_ok=True
        )
        config = json.loads(dict(messages)["homeassistant/sensor/wislat-sim/zone/config"])
        last = json.loads(dict(messages)[config["state_topic"]])
        shown = jinja2.Template(config["value_template"]).render(value_json=last)
        assert shown == rows["zone"].iloc[-1]
        assert dict(messages)[config["availability_topic"]] == "online"

    logs = sorted(tmp_path.glob("walks/layout-000/walk-001-*.dat"))
    other = advised["floor"] | {"ap_m": [1, 1]}
    with pytest.raises(InputError, match="survey: is not on this floor plan"):
        wislat_sim.track(logs, site="survey", floor=other)
    with pytest.raises(InputError, match="tracking needs every position"):
        wislat_sim.track(logs, floor="flat-floor.yaml")


def test_a_broker_that_goes_away_is_told_and_found_again(broker, warned):
    with Publisher(broker.address, has_zones=False) as publisher:
        broker.until("wislat-sim/status", "online")
        broker.stop()
        assert warned.get(timeout=60).code == "broker-lost"
        publisher.publish(ROW._replace(t_s=0.0))
        broker.start()
        again = dict(broker.until("wislat-sim/status", "online"))
        assert "homeassistant/sensor/wislat-sim/state/config" in again
        publisher.publish(ROW)
    sent = broker.until("wislat-sim/status", "offline")
    assert [json.loads(text) for topic, text in sent if "position" in topic] == [ROW._asdict()]
    assert warned.empty()


@pytest.mark.skipif(os.name == "nt", reason="needs SIGSTOP")
def test_a_frozen_broker_holds_up_neither_the_rows_nor_the_end(broker, monkeypatch):
    """The rows overfill the socket's buffers, so a publisher that waited would hang here."""
    with Publisher(broker.address, has_zones=False) as publisher:
        broker.until("wislat-sim/status", "online")
        monkeypatch.setattr("wislat_sim.tracking.mqtt._PATIENCE_S", 0.1)
        broker.process.send_signal(signal.SIGSTOP)
        for _ in range(200):
            publisher.publish(ROW._replace(state="x" * 100_000))
    assert broker.process.poll() is None


def test_a_wrong_password_is_told_once_and_never_shown(broker, warned, monkeypatch):
    monkeypatch.setenv("WISLAT_MQTT_PASSWORD", "guess")
    monkeypatch.setattr("wislat_sim.tracking.mqtt._PATIENCE_S", 60)
    with Publisher(broker.address, has_zones=True) as publisher:
        publisher.publish(ROW)
    text = warned.get_nowait()
    assert "Not authorized" in text and "guess" not in text and warned.empty()


@pytest.mark.parametrize("address", ["", "me:guess@127.0.0.1", "127.0.0.1:port", "127.0.0.1:0"])
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError, match="--mqtt: expected HOST") as refusal:
        Publisher(address, has_zones=True)
    assert "guess" not in str(refusal.value)
