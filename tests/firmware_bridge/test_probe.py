"""`hubctl probe`: identifying a device, the Pi's own sensors, and the switch test."""

import json
import tomllib
from dataclasses import replace
from types import SimpleNamespace

import pytest

from firmware_bridge import Bridge, Unit, load_model
from firmware_bridge.emulator import EmulatedUnit
from hubctl.site.hardware import read_unit
from tests.firmware_bridge.peers import answering, rtu_server
from tests.firmware_bridge.test_http import http, serving
from tests.sites import hubctl


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    """No model waits for a device's sake."""
    monkeypatch.setattr(
        "firmware_bridge.identify.load_model", lambda name: replace(load_model(name), pause_s=0, connect_s=0)
    )
    monkeypatch.setenv("KEY", "s3cr3t")


def pasted(result, folder):
    """The units that a profile would get from the printed lines."""
    assert result.exit_code == 0, result.output
    return [read_unit(name, table, folder) for name, table in tomllib.loads(result.stdout)["hardware"].items()]


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("shelly-gen1", {"options": {"channels": 2}, "password": "s3cr3t"}),
        ("shelly-gen2", {"options": {"channels": 4}, "password": "s3cr3t"}),
        ("shelly-gen2", {}),
        ("shelly-em", {"options": {"channels": 3}}),
        ("tasmota", {"password": "s3cr3t"}),
        ("homewizard-meter", {}),
        ("homewizard-socket", {}),
        ("sunspec", {}),
        ("sungrow-sh", {}),
        ("victron-gx", {}),
        ("waveshare-relay-8", {}),
        ("dsmr-p1", {}),
    ],
)
def test_the_printed_lines_reach_the_device(rig, tmp_path, monkeypatch, model, settings):
    monkeypatch.setattr("firmware_bridge.identify.NETWORK_TIMEOUT_S", 0.02 if model == "dsmr-p1" else 10)
    device = rig(model, **settings)
    result = hubctl("probe", "--identify", device.link, "--password", "env:KEY")
    (unit,) = pasted(result, tmp_path)
    assert (unit.model.name, unit.options) == (model, settings.get("options", {}))
    assert (unit.password is None) == ("password" not in settings) and "s3cr3t" not in result.output
    with Bridge([unit]) as bridge:
        assert not any(found.problem for found in bridge.read(f"{unit.name}.{key}" for key in unit.points).values())
    assert not device.device.writes


def test_two_sensors_on_a_serial_line(pty, tmp_path):
    devices = [EmulatedUnit(Unit("u", load_model("xy-md02"), pty.path, unit_id)) for unit_id in (2, 3)]
    with answering(pty.far, rtu_server(*devices)) as frames:
        units = pasted(hubctl("probe", "--identify", pty.path, "--unit-ids", "2-3", "--baud", "115200"), tmp_path)
    assert [(unit.name, unit.unit_id, unit.baud) for unit in units] == [
        ("xy_md02_2", 2, 115200),
        ("xy_md02_3", 3, 115200),
    ]
    assert {frame[3:5] for frame in frames} <= {"01", "02", "03", "04"}


def test_home_assistants_entities_are_listed(tmp_path):
    states = [
        {"entity_id": "sensor.tunnel", "attributes": {"device_class": "temperature"}},
        {"entity_id": "switch.tunnel"},
        {"entity_id": "sun.sun"},
        {"entity_id": 'switch.x"\n[evil]'},
        7,
    ]
    pages = {"/api/config": {"unit_system": {"temperature": "°C"}}, "/api/states": states}

    def answer(request):
        if (path := request.split()[1]) not in pages:
            return http(b"", "404 No")
        return http(pages[path]) if "Bearer s3cr3t" in request else http(b"", "401 No")

    with serving(answer) as (link, _):
        assert "add --password" in hubctl("probe", "--identify", link).stderr
        (unit,) = pasted(hubctl("probe", "--identify", link, "--password", "env:KEY"), tmp_path)
    assert unit.options == {"temperature": {"tunnel": "sensor.tunnel"}, "switch": {"switch-tunnel": "switch.tunnel"}}


def test_a_password_for_a_digest_is_never_tried_in_the_clear():
    with serving(lambda _: http(b"", "401 No", 'WWW-Authenticate: Digest realm="r", nonce="n"')) as (link, requests):
        result = hubctl("probe", "--identify", link, "--password", "env:KEY")
    assert result.exit_code == 1 and "refused the login" in result.stderr
    assert not any("s3cr3t" in request or "Basic" in request for request in requests)


def test_what_cannot_be_identified():
    with serving(lambda _: http(b"<html>a printer</html>")) as (link, _):
        result = hubctl("probe", "--identify", link)
        assert (result.exit_code, result.stdout[:21]) == (3, "No bundled model fits")
        result = hubctl("probe", "--identify", link, "--password", "s3cr3t")
        assert result.exit_code == 2 and "s3cr3t" not in result.output
    assert hubctl("probe", "--identify", "gpio").exit_code == 2


def test_the_pis_own_sensors(kernel, tmp_path):
    assert hubctl("probe", "--sensors").exit_code == 3
    scratchpad = "72 01 4b 46 7f ff 0e 10 57"
    kernel(
        {
            "w1/28-0316a2794dff/w1_slave": f"{scratchpad} : crc=57 YES\n{scratchpad} t=23125",
            "w1/00-8000/name": "00-8000",
        }
    )
    kernel({"i2c/1-0044/name": "sht3x", "i2c/1-0068/name": "ds1307", "i2c/i2c-1/name": "bcm2835"})
    result = hubctl("probe", "--sensors")
    assert [unit.link for unit in pasted(result, tmp_path)] == ["sysfs:1-0044", "sysfs:28-0316a2794dff"]
    assert "temperature: 23.125 °C" in result.stdout and "check its wires" in result.stdout
    found = json.loads(hubctl("probe", "--sensors", "--json").stdout)["found"]
    assert (found[1]["hardware"]["model"], found[1]["points"]["temperature"]["value"]) == ("ds18b20", 23.125)


@pytest.fixture
def board(rig, tmp_path, monkeypatch):
    """A relay board on a clock that the test's waits move, and a way to run the test on it."""

    def start(model="waveshare-relay-8", output='"u.relay1"'):
        unit = rig(model)

        def sleep(seconds):
            unit.now += seconds

        monkeypatch.setattr(
            "firmware_bridge.commissioning.time", SimpleNamespace(monotonic=lambda: unit.now, sleep=sleep)
        )
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
        (profile := tmp_path / "site.toml").write_text(
            f"""site = {{ timezone = "UTC" }}
            grid = {{ import_price = 0.2 }}
            hardware.u = {{ model = "{model}", link = "{unit.link}" }}
            devices.lamp = {{ kind = "grow_light", power_kw = 1, hours_per_day = 5, switch = {output} }}"""
        )
        unit.profile = profile
        unit.test = lambda point="u.relay1", *more: hubctl("probe", profile, "--switch-test", point, *more or ["--yes"])
        return unit

    return start


@pytest.mark.parametrize("model", ["waveshare-relay-8", "r421a08", "hubctl-relay", "shelly-gen2", "tasmota"])
def test_a_good_timer_passes(board, model):
    unit = board(model)
    result = unit.test()
    assert result.exit_code == 0 and "passed" in result.stdout
    assert unit.device.history == [(0, "relay1", 1), (20, "relay1", 0)]


def test_a_relay_that_is_safe_when_closed_is_opened(board):
    unit = board(output='{ point = "u.relay1", invert = true }')
    assert "not in its safe state" in unit.test().stderr
    unit.device.set("relay1", 1)
    assert json.loads(unit.test("u.relay1", "--yes", "--json").stdout)["expires"] is True
    assert unit.device.history[1:] == [(0, "relay1", 0), (20, "relay1", 1)]


@pytest.mark.parametrize(
    ("pulses", "words"),
    [(["12 s", "ignored"], "dropped out"), (["12 s", "for good"], "did NOT go safe"), (["1 s"], "before its time")],
)
def test_a_bad_timer_is_named_and_the_relay_left_safe(board, pulses, words):
    unit, pulses = board(), iter(pulses)
    answer = unit.device.answer

    def flawed(request):
        if request[:2] != b"\x05\x02":
            return answer(request)
        instead = {"12 s": request, "1 s": request[:3] + b"\0\x0a", "for good": bytes.fromhex("05 0000 FF00")}
        if sent := instead.get(next(pulses)):
            answer(sent)
        return request

    unit.device.answer = flawed
    result = unit.test()
    assert result.exit_code == 3 and words in result.stdout
    assert unit.device.get("relay1") == 0


def test_an_interrupted_test_leaves_the_relay_safe(board, monkeypatch):
    unit = board()

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("firmware_bridge.commissioning.time.sleep", interrupt)
    assert unit.test().exit_code != 0
    assert unit.device.history == [(0, "relay1", 1), (0, "relay1", 0)]


@pytest.mark.parametrize(
    ("model", "output", "point", "message"),
    [
        ("waveshare-relay-8", '{ point = "u.relay1", min_off = "5min" }', "u.relay1", "spare relay"),
        ("waveshare-relay-8", '{ point = "u.relay1", never_with = ["u.relay2"] }', "u.relay2", "spare relay"),
        ("waveshare-relay-8", '"u.relay1"', "u.rely2", "did you mean"),
        ("homewizard-socket", '"u.relay1"', "u.relay1", "not a relay with read-back and a timer"),
    ],
)
def test_what_is_not_switched(board, model, output, point, message):
    unit = board(model, output)
    result = unit.test(point)
    assert (result.exit_code, unit.requests) == (2, 0) and message in result.stderr


def test_nothing_is_switched_unasked_or_while_held_safe(board):
    unit = board()
    assert unit.test("u.relay1", "--json").exit_code != 0 and unit.requests == 0
    hubctl("safe", unit.profile)
    assert "held safe" in unit.test().stderr and not unit.device.history
