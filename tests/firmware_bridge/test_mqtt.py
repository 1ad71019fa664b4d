"""MQTT topics on a real Mosquitto, with paho's client as the device; and the emulator's own broker."""

import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from paho.mqtt import client as mqtt

from firmware_bridge import Bridge, BridgeError, MapError, NotApplied, Unit, load_model
from tests.firmware_bridge.peers import need, unavailable
from tests.macro.broker import Mosquitto

FAN = {"switch": {"fan": {"id": "shed/fan/state", "write": "shed/fan/command"}}, "available": "shed/status"}
ZIGBEE = {"temperature": {"air": "z/air"}, "contact": {"door": "z/door"}, "switch": {"fan": "z/fan"}}
ZIGBEE |= {"power": {"drawn": "z/fan"}, "available": "z/bridge/state"}


@pytest.fixture
def stopped(tmp_path):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin") or unavailable("mosquitto")
    broker = Mosquitto(program, tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def broker(stopped):
    return stopped.start()


def bridge_to(link, model, options, timeout_s=10, settle_s=10, **settings):
    model = replace(load_model(model), settle_s=settle_s)
    return Bridge([Unit("u", model, link, options=options, timeout_s=timeout_s, **settings)])


def read(link, model, options, point, **settings):
    with bridge_to(link, model, options, **settings) as bridge:
        return bridge.read([f"u.{point}"])[f"u.{point}"]


@contextmanager
def device(broker, topic, react):
    """Yields the messages that it gets on `topic`, each of which it hands to `react(client, payload)`."""
    heard, ready = [], threading.Event()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
    client.on_connect = lambda *_: client.subscribe(topic, options=mqtt.SubscribeOptions(1, retainAsPublished=True))
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _c, _u, message: (heard.append(message), react(client, message.payload))
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        assert ready.wait(10)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.mark.parametrize("retain", [True, False])
def test_a_switch_is_commanded_and_read_back(broker, retain):
    broker.put({"shed/status": b"online", "shed/fan/state": b"OFF"})
    with (
        device(broker, "shed/fan/command", lambda me, word: me.publish("shed/fan/state", word, retain=retain)) as heard,
        bridge_to(broker.url, "mqtt", FAN) as bridge,
    ):
        assert [bridge.write("u.fan", value, safe=0, hold_s=60) for value in (1, 0)] == [1, 0]
        bridge.renew("u.fan", 0, safe=0, hold_s=60)
    assert [(got.payload, got.retain) for got in heard] == [(b"ON", False), (b"OFF", False)]
    assert all(got.properties.MessageExpiryInterval <= 10 for got in heard)


def test_a_command_that_nothing_obeys_is_not_applied(broker):
    broker.put({"shed/status": b"online", "shed/fan/state": b"OFF"})
    with bridge_to(broker.url, "mqtt", FAN, settle_s=0.1) as bridge, pytest.raises(NotApplied):
        bridge.write("u.fan", 1)


def test_zigbee2mqtt(broker):
    now = datetime.now(UTC).isoformat()
    online = dict.fromkeys(["z/bridge/state", "z/fan/availability", "z/door/availability"], b'{"state":"online"}')
    broker.put(online | {"z/air": {"temperature": 21.4, "last_seen": now}, "z/door": {"contact": False}})
    broker.put({"z/fan": {"state": "OFF", "power": 40, "last_seen": int(time.time() * 1000)}})
    with (
        device(broker, "z/fan/set", lambda me, body: me.publish("z/fan", body)) as heard,
        bridge_to(broker.url, "zigbee2mqtt", ZIGBEE) as bridge,
    ):
        assert [found.value for found in bridge.read(["u.air", "u.door", "u.fan", "u.drawn"]).values()] == [
            21.4,
            1,
            0,
            0.04,
        ]
        assert bridge.write("u.fan", 1) == 1
    assert [json.loads(got.payload) for got in heard] == [{"state": "ON"}]


def test_what_is_unavailable_stale_or_garbled_is_missing(broker):
    cases = {
        "offline": ({"available": "gone"}, b"21", "unavailable: gone does not say online"),
        "unannounced": ({"available": "never"}, b"21", "no message on never"),
        "ageless": ({}, b"21", "unknown age"),
        "old": ({"field": "t", "time_field": "at"}, {"t": 21, "at": time.time() - 9000}, "150 min old"),
        "ahead": ({"field": "t", "time_field": "at"}, {"t": 21, "at": time.time() + 9000}, "150 min ahead"),
        "zoneless": ({"field": "t", "time_field": "at"}, {"t": 21, "at": "2026-07-01T12:00:00"}, "age is unknown"),
        "nan": ({"available": "here"}, b"nan", "reports it as nan"),
        "bytes": ({"available": "here"}, b"\xff\x00\x9c", "other than a number"),
        "comma": ({"available": "here"}, b"21,5", "other than a number"),
        "json": ({"available": "here"}, {"t": 21}, "say which `field`"),
        "huge": ({"available": "here"}, b"21" + b" " * 200_000, "no message on huge"),
        "good": ({"available": "here"}, b" 21.0\n", ""),
        "trusted": ({"max_age_s": 0}, b"21", ""),
    }
    broker.put({"gone": b"offline", "here": b"Online"} | {name: case[1] for name, case in cases.items()})
    options = {"temperature": {name: {"id": name} | case[0] for name, case in cases.items()}}
    with bridge_to(broker.url, "mqtt", options, timeout_s=1) as bridge:
        found = bridge.read(f"u.{name}" for name in cases)
    for name, (_, _, problem) in cases.items():
        assert problem in found[f"u.{name}"].problem and found[f"u.{name}"].value == (None if problem else 21)


def test_a_live_message_needs_no_proof_of_age(broker):
    broker.put({"air": b"5"})

    def again(me, _):
        time.sleep(0.05)
        me.publish("air", b"21")

    with device(broker, "air", again):
        assert read(broker.url, "mqtt", {"temperature": {"air": "air"}}, "air").value == 21


def test_logins_and_a_forbidden_topic(stopped, tmp_path):
    need("mosquitto_passwd")
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "hub", "s3cr3t"], check=True)
    (tmp_path / "acl").write_text("user hub\ntopic read #\n")
    broker = stopped.start(f"password_file {tmp_path}/users", f"acl_file {tmp_path}/acl")
    for login in ({}, {"username": "hub", "password": "s3cr3t-not"}):
        problem = read(broker.url, "mqtt", FAN, "fan", **login).problem
        assert "refused the login" in problem and "s3cr3t" not in problem
    with (
        bridge_to(broker.url, "mqtt", FAN, username="hub", password="s3cr3t") as bridge,
        pytest.raises(BridgeError, match="refused the command on shed/fan/command"),
    ):
        bridge.write("u.fan", 1)


def test_tls_checks_the_certificate(stopped, certificate, monkeypatch):
    link = stopped.start("allow_anonymous true", f"certfile {certificate}", f"keyfile {certificate}").url
    link = link.replace("mqtt:", "mqtts:")
    assert "not trusted" in read(link, "mqtt", FAN, "fan").problem
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert "no message on" in read(link, "mqtt", FAN, "fan", timeout_s=0.5).problem


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        (None, "no reply"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "check the port"),
        (b"\x20\x03\x00\x07\xff", "check the port"),
    ],
)
def test_something_that_is_no_broker(reply, problem):
    def serve():
        with suppress(OSError), listener.accept()[0] as peer:
            peer.recv(999)
            peer.recv(9) if reply is None else peer.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        link = f"mqtt://127.0.0.1:{listener.getsockname()[1]}"
        with bridge_to(link, "mqtt", FAN, timeout_s=10 if reply else 0.2) as bridge:
            assert problem in bridge.read(["u.fan"])["u.fan"].problem
            with pytest.raises(BridgeError, match=problem):
                bridge.write("u.fan", 0)


def test_a_connection_that_lay_idle_is_replaced(broker, monkeypatch):
    broker.put({"shed/status": b"online", "shed/fan/state": b"OFF"})
    with bridge_to(broker.url, "mqtt", FAN) as bridge:
        assert bridge.read(["u.fan"])["u.fan"].value == 0
        broker.stop()
        broker.start().put({"shed/status": b"online", "shed/fan/state": b"OFF"})
        monkeypatch.setattr("firmware_bridge.drivers.mqtt.LONGEST_IDLE_S", 0)
        assert bridge.write("u.fan", 0) == 0


@pytest.mark.parametrize(
    ("model", "options"), [("zigbee2mqtt", ZIGBEE), ("mqtt", FAN | {"temperature": {"air": "a" * 200}})]
)
def test_the_emulator(rig, model, options):
    unit = rig(model, options=options, username="hub", password="s3cr3t")
    unit.device.set("air", -3.5)
    assert (unit.read("air").value, unit.bridge.write("u.fan", 1), unit.device.get("fan")) == (-3.5, 1, 1)
    unit.device.set_fault_code("air")
    assert unit.read("air").value is None
    assert "refused the login" in read(unit.link, model, options, "air").problem


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"temperature": {"air": "shed/#"}}, "air.id: must be one topic"),
        ({"switch": {"fan": "shed/fan"}}, "fan.write: missing"),
        ({"switch": {"fan": {"id": "shed/fan", "write": "shed/+/set"}}}, "fan.write: must be one topic"),
        ({"switch": {"fan": {"id": "shed/fan", "write": "shed/fan"}}}, "its own read-back"),
        ({"switch": {"fan": {"id": "a", "write": "b", "pulse": {}}}}, "fan.pulse: unknown key"),
    ],
)
def test_bad_topics(options, message):
    with pytest.raises(MapError, match=message):
        Unit("u", load_model("mqtt"), "mqtt://127.0.0.1", options=options)
