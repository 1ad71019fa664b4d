"""Reads, writes and timers against the emulator."""

import math
import socket
import subprocess
import sys
import threading

import pytest

from firmware_bridge import Bridge, BridgeError, MapError, NotApplied, Unit, load_model, scan
from firmware_bridge.emulator import EmulatedUnit, Emulator
from tests.firmware_bridge.peers import mbpoll


def test_importing_loads_nothing_heavy():
    heavy = "{'pymodbus', 'serial', 'gpiod', 'numpy', 'hubctl', 'socket'}"
    code = f"import sys, firmware_bridge as f; f.load_model('sunspec'); print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_modbus_loads_no_other_protocol(rig):
    others = "{'ssl', 'http', 'json', 'paho', 'hashlib', 'firmware_bridge.textmap', 'firmware_bridge.drivers.fields'}"
    code = f"""import sys, firmware_bridge as f
f.Bridge([f.Unit("u", f.load_model("sungrow-sh"), "{rig("sungrow-sh").link}")]).write("u.battery_setpoint", 1)
print(*{others} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_neighbouring_points_share_a_request(rig):
    meter = rig("sdm630")
    meter.device.set("power", -3.25)
    found = meter.bridge.read(["u.export_energy", "u.power", "u.import_energy"])
    assert (found["u.power"].value, meter.requests) == (-3.25, 1)


def test_requests_keep_to_the_models_limit(rig, own_map):
    wide = rig(own_map('max_registers = 8\n[points."p{n}"]\naddress = 0\ncount = 9\ntype = "u32"'))
    assert {reading.value for reading in wide.bridge.read(f"u.p{n}" for n in range(1, 10)).values()} == {0}
    assert wide.requests == 3


@pytest.mark.parametrize("fault", ["silent", "short_reply", "wrong_function", "exception"])
def test_a_lying_device_gives_no_reading_and_recovers(rig, fault):
    sensor = rig("xy-md02", timeout_s=1 if fault == "silent" else 10)
    sensor.device.fault = fault
    found = sensor.bridge.read(["u.temperature", "u.humidity"])
    assert all(reading.value is None and reading.problem for reading in found.values())
    sensor.device.fault = None
    assert sensor.read("temperature").value == 20


@pytest.mark.parametrize("fault", ["short_reply", "wrong_function", "wrong_echo", "exception", "ignores_writes"])
@pytest.mark.parametrize("timer", [{}, {"safe": 0, "hold_s": 60}])
def test_a_lying_device_fails_the_write(rig, fault, timer):
    board = rig("waveshare-relay-8")
    board.device.fault = fault
    with pytest.raises(BridgeError, match=r"u\.relay1: ") as caught:
        board.bridge.write("u.relay1", 1, **timer)
    assert isinstance(caught.value, NotApplied) == (fault == "ignores_writes")
    assert getattr(caught.value, "read_back", 0) == 0


def test_a_slow_device_is_given_time_to_apply_a_write(rig, monkeypatch):
    gateway = rig("intesis-ac")
    gateway.device.fault = "ignores_writes"
    monkeypatch.setattr("firmware_bridge.device.time.sleep", lambda _: gateway.device.set("setpoint", 25))
    assert gateway.bridge.write("u.setpoint", 25) == 25


def test_links_are_read_side_by_side(stack):
    """No device answers until all six have been asked."""
    all_asked, units = threading.Barrier(6, timeout=10), []
    for name in "abcdef":
        device = EmulatedUnit(Unit(name, load_model("xy-md02"), "tcp://127.0.0.1"))
        emulator = stack.enter_context(Emulator([device]))
        emulator.before_request = all_asked.wait
        units.append(Unit(name, device.unit.model, emulator.link, timeout_s=30))
    with Bridge(units) as bridge:
        assert [reading.value for reading in bridge.read(f"{name}.temperature" for name in "abcdef").values()] == [
            20
        ] * 6


def test_a_fault_of_our_own_on_any_link_reaches_the_caller(monkeypatch):
    monkeypatch.setattr("firmware_bridge.reader.Reader.read", lambda _, points: {"humidity": 1 / (len(points) - 2)})
    units = [Unit(name, load_model("xy-md02"), f"tcp://127.0.0.1:{port}") for name, port in (("a", 1), ("b", 2))]
    with pytest.raises(ZeroDivisionError):
        Bridge(units).read(["a.humidity", "b.humidity", "b.temperature"])


def test_a_host_that_refuses_connections():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        link = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with Bridge([Unit("u", load_model("victron-gx"), link)]) as bridge:
            assert "cannot reach 127.0.0.1" in bridge.read(["u.soc"])["u.soc"].problem
            with pytest.raises(BridgeError, match="refused"):
                bridge.write("u.grid_setpoint", 1)


@pytest.mark.parametrize(
    ("model", "point", "value", "timer"),
    [
        ("waveshare-analog-8", "channel1", 100.1, {}),
        ("waveshare-analog-8", "channel1", -1, {}),
        ("waveshare-analog-8", "channel1", math.nan, {}),
        ("waveshare-relay-8", "relay1", 0.5, {}),
        ("waveshare-relay-8", "relay1", 1, {"safe": 2, "hold_s": 1}),
        ("waveshare-relay-8", "relay1", 1, {"safe": 0, "hold_s": 0}),
        ("waveshare-relay-8", "relay9", 1, {}),
        ("hubctl-relay", "_lease1", 1, {}),
        ("xy-md02", "temperature", 20, {}),
    ],
)
def test_a_bad_write_never_reaches_the_wire(rig, model, point, value, timer):
    unit = rig(model)
    with pytest.raises(BridgeError, match=f"u.{point}: "):
        unit.bridge.write(f"u.{point}", value, **timer)
    assert unit.requests == 0


def test_a_misspelt_name_suggests_the_right_one(rig):
    with pytest.raises(MapError, match="did you mean 'humidity'"):
        rig("xy-md02").read("humidty")


def test_a_stored_register_is_not_rewritten_with_the_value_it_has(rig):
    controller = rig("autonics-tk4")
    assert [controller.bridge.write("u.setpoint", value) for value in (21.5, 21.52, 21.5)] == [21.5] * 3
    controller.bridge.renew("u.setpoint", 21.5, safe=20, hold_s=60)
    assert controller.device.writes == {"setpoint": 1}


def test_the_scale_follows_the_controllers_decimal_places(rig):
    controller = rig("autonics-tk4")
    controller.device.set("_decimals", 0)
    assert controller.bridge.write("u.setpoint", 21.4) == 21
    assert mbpoll(controller.link, 4, 0) == [21]


def test_a_controller_in_fahrenheit_is_neither_believed_nor_written(rig):
    controller = rig("autonics-tk4")
    controller.device.set("_display_unit", 1)
    assert "set the controller to °C" in controller.read("temperature").problem
    with pytest.raises(BridgeError, match="set the controller to °C"):
        controller.bridge.write("u.setpoint", 4)
    assert not controller.device.writes


def test_omron_is_put_back_in_ram_mode_after_a_power_cut(rig):
    controller = rig("omron-e5cc")
    controller.bridge.write("u.setpoint", 21)
    controller.bridge.write("u.setpoint", 22)
    controller.device.reboot()
    controller.bridge.write("u.setpoint", 23)
    assert controller.device.writes == {"_writing_enabled": 1, "_ram_mode": 2, "setpoint": 3}


TIMED = [
    ("waveshare-relay-8", "relay2", 1, 0),
    ("waveshare-relay-8", "relay2", 0, 1),
    ("r421a08", "relay8", 1, 0),
    ("hubctl-relay", "relay2", 1, 0),
    ("hubctl-relay", "relay2", 0, 1),
    ("generic-battery", "setpoint", -3.5, 0),
    ("sunspec", "battery_setpoint", -3.5, 0),
    ("sunspec", "output_limit", 0, 100),
    ("danfoss-fc51", "speed", 50, 0),
    ("danfoss-fc51", "run", 1, 0),
    ("shelly-gen1", "relay1", 1, 0),
    ("shelly-gen1", "relay1", 0, 1),
    ("shelly-gen2", "relay1", 1, 0),
    ("shelly-gen2", "relay1", 0, 1),
    ("tasmota", "relay1", 1, 0),
]


@pytest.mark.parametrize(("model", "point", "value", "safe"), TIMED)
def test_an_output_holds_while_renewed_and_then_goes_safe(rig, model, point, value, safe):
    unit = rig(model)
    assert unit.bridge.write(f"u.{point}", value, safe=safe, hold_s=200) == value
    unit.device.history.clear()
    stored = [name for name, known in unit.device.unit.all_points.items() if known.stored]
    wear = [unit.device.writes[name] for name in stored]
    for unit.now in (150, 300, 450):
        unit.bridge.renew(f"u.{point}", value, safe=safe, hold_s=200)
    unit.now = 5000
    assert [change for change in unit.device.history if change[1] == point] == [(650, point, safe)]
    assert unit.read(point).value == safe
    assert [unit.device.writes[name] for name in stored] == wear


@pytest.mark.parametrize(("model", "point", "value", "safe"), TIMED)
@pytest.mark.parametrize("hold_s", [None, 1e6])
def test_a_write_that_no_timer_covers_outlasts_an_earlier_timer(rig, model, point, value, safe, hold_s):
    unit = rig(model)
    unit.bridge.write(f"u.{point}", value, safe=safe, hold_s=200)
    unit.bridge.write(f"u.{point}", value, safe=safe, hold_s=hold_s)
    unit.now = 1e7
    assert unit.device.get(point) == value


@pytest.mark.parametrize(
    ("model", "point", "safe", "hold_s", "protects"),
    [
        ("waveshare-relay-8", "relay1", 0, 3276.7, True),
        ("waveshare-relay-8", "relay1", 0, 3277, False),
        ("r421a08", "relay1", 0, 300, False),
        ("r421a08", "relay1", 1, 100, False),
        ("sunspec", "output_limit", 0, 100, False),
        ("victron-gx", "grid_setpoint", 0, 100, False),
        ("waveshare-hat-3", "relay1", 0, 100, False),
    ],
)
def test_protects(model, point, safe, hold_s, protects):
    assert load_model(model).points[point].protects(safe, hold_s) == protects


@pytest.mark.parametrize(("timer", "writes", "later"), [("repeat", 2, 0), ("cancel-first", 4, 0), ("off", 1, 1)])
def test_the_unverified_pulse_behaviour_is_an_option(rig, timer, writes, later):
    board = rig("waveshare-relay-8", options={"timer": timer})
    board.bridge.write("u.relay1", 1, safe=0, hold_s=60)
    board.bridge.renew("u.relay1", 1, safe=0, hold_s=60)
    board.now = 61
    assert (board.device.writes["relay1"], board.device.get("relay1")) == (writes, later)


def test_renewing_stores_a_changed_safe_state(rig):
    board = rig("hubctl-relay")
    board.bridge.write("u.relay1", 1, safe=0, hold_s=60)
    board.bridge.renew("u.relay1", 1, safe=1, hold_s=60)
    board.device.reboot()
    assert board.device.get("relay1") == 1


def test_a_timer_that_cannot_be_armed_blocks_all_but_the_safe_value(rig, monkeypatch):
    inverter = rig("sunspec", options={"controls": "timed"})
    inverter.device.set("output_limit", 40)
    answer = inverter.device.answer

    def without_timer(request):
        return b"\x90\x02" if request[0] == 16 and request.endswith((600).to_bytes(2)) else answer(request)

    monkeypatch.setattr(inverter.device, "answer", without_timer)
    with pytest.raises(BridgeError, match="timer could not be armed"):
        inverter.bridge.write("u.output_limit", 0, safe=100, hold_s=600)
    assert inverter.device.get("output_limit") == 40
    assert inverter.bridge.write("u.output_limit", 100, safe=100, hold_s=600) == 100


def test_scan_skips_ids_that_a_gateway_cannot_reach(rig):
    assert list(scan(rig("victron-gx").link, range(98, 103), timeout_s=10)) == [100]
