"""Run by scripts/peers, which installs the other side of each check."""

import json
import os
import socket
import subprocess
import time
from pathlib import Path

import pytest

from firmware_bridge import Bridge, BridgeError, Unit, load_model
from firmware_bridge.drivers.web import WebClient

HERE = Path(__file__).parent
PYTHON = Path(os.environ["HUBCTL_PEERS"], "bin/python")
ENTITIES = {
    "temperature": {"air": "sensor.air", "gone": "sensor.gone"},
    "power": {"grid": "sensor.grid"},
    "switch": {"fan": "input_boolean.fan", "nothing": "switch.nothing"},
    "thermostat": {"hall": "climate.hall"},
    "number": {"limit": {"id": "number.limit", "minimum": 0, "maximum": 200}},
}


def client(name, unit, argument):
    command = [PYTHON, HERE / "clients.py", name, unit.link.rpartition(":")[2], argument]
    return json.loads(subprocess.check_output(command, timeout=120))


def test_aioshelly_switches_an_emulated_first_generation_relay(rig):
    unit = rig("shelly-gen1", options={"channels": 2}, password="secret")
    assert [(relay["ison"], relay["has_timer"]) for relay in client("shelly", unit, "secret")] == [(0, 0), (1, 1)]
    unit.now = 31
    assert unit.device.history == [(0, "relay2", 1), (30, "relay2", 0)]


def test_homewizards_client_reads_the_emulated_meter_and_switches_the_socket(rig):
    meter, plug = rig("homewizard-meter"), rig("homewizard-socket")
    for point, value in {"power": -1.5, "import_energy": 12, "export_energy": 3, "power2": 0.25, "current3": 7}.items():
        meter.device.set(point, value)
    assert client("homewizard", meter, "meter") == [-1500, 12, 3, 250, 7]
    assert client("homewizard", plug, "socket") is True and plug.device.get("relay1") == 1


@pytest.fixture(scope="module")
def home_assistant(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    command = [PYTHON, HERE / "home_assistant.py", tmp_path_factory.mktemp("home"), str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            token = process.stdout.readline().strip()
            assert token
            yield lambda password=token, **options: Unit(
                "ha",
                load_model("home-assistant"),
                f"http://127.0.0.1:{port}",
                options=ENTITIES | options,
                password=password,
            )
        finally:
            process.kill()


def report(unit, entity, state, measured_in):
    body = json.dumps({"state": state, "attributes": {"unit_of_measurement": measured_in}})
    WebClient(unit).ask("POST", f"/api/states/{entity}", body)


def read(unit, point):
    with Bridge([unit]) as bridge:
        return bridge.read([f"ha.{point}"])[f"ha.{point}"]


def test_sensors(home_assistant):
    unit = home_assistant()
    report(unit, "sensor.air", "68", "°F")
    report(unit, "sensor.grid", "-1500", "W")
    assert (read(unit, "air").value, read(unit, "grid").value) == (20, -1.5)
    report(unit, "sensor.air", "unavailable", "°C")
    assert "unavailable" in read(unit, "air").problem
    assert "404" in read(unit, "gone").problem
    assert "refused the login" in read(home_assistant("wrong"), "grid").problem


def test_a_sensor_that_stops_reporting_goes_stale_and_a_steady_one_does_not(home_assistant):
    unit = home_assistant(max_age_s=2)
    report(unit, "sensor.air", "21", "°C")
    assert read(unit, "air").value == 21
    time.sleep(3.5)
    assert "stale" in read(unit, "air").problem
    report(unit, "sensor.air", "21", "°C")
    assert read(unit, "air").value == 21


def test_outputs(home_assistant):
    with Bridge([home_assistant()]) as bridge:
        assert [bridge.write("ha.fan", value) for value in (1, 1, 0)] == [1, 1, 0]
        assert bridge.write("ha.hall", 18.4) == 18.5
        assert bridge.write("ha.limit", 42) == 42
        for name, value in (("ha.limit", 150), ("ha.nothing", 1)):
            with pytest.raises(BridgeError, match="HTTP"):
                bridge.write(name, value)
