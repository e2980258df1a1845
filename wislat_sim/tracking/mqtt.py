"""Publishing the tracker's rows to an MQTT broker, with Home Assistant's discovery messages.

The client's own thread connects and reconnects. Rows that come while there is no broker are
dropped, so the tracker never waits for one.
"""

import json
import math
import os
import re
import threading
from typing import Any, Self
from urllib.parse import urlsplit

from wislat_sim.core.errors import InputError, Notice
from wislat_sim.runs.progress import logger, warn
from wislat_sim.tracking.zones import Row

#: How long the start and the end wait for the broker's answer.
_PATIENCE_S = 2.0
_KEEPALIVE_S = 10
#: Positions change ten times a second, so Home Assistant records them only if it is asked to.
_COORDINATE = {"unit_of_measurement": "m", "enabled_by_default": False}
_SENSORS: dict[str, dict[str, Any]] = {
    "x_m": {"name": "x", **_COORDINATE},
    "y_m": {"name": "y", **_COORDINATE},
    "state": {"name": "State"},
    "zone": {"name": "Zone"},
}


class Publisher:
    """Publishes from entering a `with` block until leaving it.

    Args:
        address: HOST or HOST:PORT.
        has_zones: whether the rows will have a zone.
    """

    def __init__(self, address: str, has_zones: bool) -> None:
        host, port = _host_and_port(address)
        try:
            from paho.mqtt import client, enums
        except ImportError:
            raise InputError('--mqtt needs paho-mqtt: pip install "wislat-sim[mqtt]"') from None
        self._name = os.environ.get("WISLAT_MQTT_NAME") or "wislat-sim"
        if not re.fullmatch(r"[A-Za-z0-9_-]+", self._name):
            raise InputError("WISLAT_MQTT_NAME: may hold only letters, digits, _ and -")
        self._address = address
        self._has_zones = has_zones
        self._status = f"{self._name}/status"
        self._trouble = ""
        self._ending = False
        self._answered = threading.Event()
        self._client = client.Client(enums.CallbackAPIVersion.VERSION2)
        if user := os.environ.get("WISLAT_MQTT_USERNAME"):
            self._client.username_pw_set(user, os.environ.get("WISLAT_MQTT_PASSWORD"))
        self._client.will_set(self._status, "offline", retain=True)
        self._client.reconnect_delay_set(1, _KEEPALIVE_S)
        self._client.on_connect = self._connected
        self._client.on_connect_fail = lambda *_: self._lost("cannot be reached")
        self._client.on_disconnect = lambda *_: self._lost("has gone")
        self._client.connect_async(host, port, _KEEPALIVE_S)

    def __enter__(self) -> Self:
        self._client.loop_start()
        if not self._answered.wait(_PATIENCE_S):
            self._lost("does not answer")
        return self

    def __exit__(self, *_: object) -> None:
        self._ending = True
        self._answered.clear()
        self._client.publish(self._status, "offline", retain=True)
        if not self._client.disconnect():  # its thread sends what is left, and then ends
            self._answered.wait(_PATIENCE_S)

    def publish(self, row: Row) -> None:
        """A row as JSON, with null for an unknown position or zone."""
        values: dict[str, Any] = {key: value or None for key, value in row._asdict().items()}
        for key, number in zip(row._fields, row[:4]):
            values[key] = None if math.isnan(number) else round(float(number), 3)
        if self._client.is_connected():
            self._client.publish(f"{self._name}/position", json.dumps(values))

    def _connected(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._lost(f"says '{reason}' (set WISLAT_MQTT_USERNAME and WISLAT_MQTT_PASSWORD)")
            return
        for key, sensor in _SENSORS.items():
            config = sensor | {
                "unique_id": f"{self._name}_{key}",
                "state_topic": f"{self._name}/position",
                "value_template": f"{{{{ value_json.{key} }}}}",
                "availability_topic": self._status,
                "device": {"identifiers": [self._name], "name": self._name},
            }
            # An empty message removes the sensor that an earlier run with zones has left.
            text = json.dumps(config) if key != "zone" or self._has_zones else ""
            client.publish(f"homeassistant/sensor/{self._name}/{key}/config", text, retain=True)
        client.publish(self._status, "online", retain=True)
        logger.info("Publishing to %s, as %s/position.", self._address, self._name)
        self._trouble = ""
        self._answered.set()

    def _lost(self, trouble: str) -> None:
        if not (self._trouble or self._ending):
            text = f"the broker {trouble}; tracking goes on, and publishing will when it can"
            warn(Notice("broker-lost", text).about(self._address))
        self._trouble = trouble
        self._answered.set()


def _host_and_port(address: str) -> tuple[str, int]:
    """The message does not repeat the address, in which a password may stand."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.netloc == address and "@" not in address and parts.hostname and parts.port != 0:
            return parts.hostname.encode("idna").decode(), parts.port or 1883
    except ValueError:
        pass
    raise InputError(
        "--mqtt: expected HOST or HOST:PORT; credentials go in WISLAT_MQTT_USERNAME and "
        "WISLAT_MQTT_PASSWORD"
    )
