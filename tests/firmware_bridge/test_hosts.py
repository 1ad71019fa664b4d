"""Host names, against a resolver that exists only here."""

import socket
import threading

import pytest

from firmware_bridge import Bridge, Unit, load_model
from firmware_bridge.emulator import EmulatedUnit, Emulator

UNITS = [
    ("waveshare-relay-8", "tcp", "relay1", {}),
    ("shelly-gen2", "http", "relay1", {}),
    ("zigbee2mqtt", "mqtt", "fan", {"switch": {"fan": "zigbee2mqtt/fan"}}),
]


@pytest.mark.parametrize(("model", "scheme", "point", "options"), UNITS)
def test_a_look_up_that_hangs_is_given_up(monkeypatch, model, scheme, point, options):
    if scheme == "mqtt":
        pytest.importorskip("paho.mqtt")
    released, ended = threading.Event(), []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: ended.append(released.wait(20)) or [])
    unit = Unit("it", load_model(model), f"{scheme}://board.invalid", timeout_s=0.3, options=options)
    with Bridge([unit]) as bridge:
        reading = bridge.read([f"it.{point}"])[f"it.{point}"]
    assert not ended and "its name was not found" in reading.problem
    released.set()


@pytest.mark.parametrize(("model", "scheme", "point", "options"), UNITS[:2])
def test_a_later_address_is_tried_when_the_first_refuses(monkeypatch, model, scheme, point, options):
    real, create = socket.getaddrinfo, socket.create_connection

    def resolve(host, port, *arguments, **keywords):
        if host == "board.invalid":
            return [(0, 0, 0, "", ("::1", port, 0, 0)), (0, 0, 0, "", ("127.0.0.1", port))]
        return real(host, port, *arguments, **keywords)

    def only_ipv4(address, timeout):
        if address[0] == b"::1":
            raise ConnectionRefusedError
        return create(address, timeout)

    with Emulator([EmulatedUnit(Unit("it", load_model(model), f"{scheme}://127.0.0.1"))]) as emulator:
        monkeypatch.setattr(socket, "getaddrinfo", resolve)
        monkeypatch.setattr(socket, "create_connection", only_ipv4)
        link = emulator.links["it"].replace("127.0.0.1", "board.invalid")
        with Bridge([Unit("it", load_model(model), link)]) as bridge:
            assert bridge.write(f"it.{point}", 1) == 1
