"""The bundled maps: all of them in general, and their addresses as mbpoll sees them."""

import pytest

from firmware_bridge import load_model, model_names
from tests.firmware_bridge.peers import HERE, mbpoll

SENSED = {"temperature", "humidity", "co2", "par", "soc"}
EMULATED = [name for name in model_names() if load_model(name).protocol not in ("gpio", "lcus")]


@pytest.mark.parametrize("name", model_names())
def test_every_map_is_described_and_documented(name):
    model = load_model(name)
    assert all(point.help for point in model.points.values())
    assert f"| `{name}` | {model.title} | " in (manual := (HERE.parents[1] / "docs/hardware.md").read_text())
    assert f"| {model.evidence} |" in manual
    for option, described in model.options.items():
        for choice in described.get("choices", ()):
            assert model.all_points({option: choice}).keys() == model.all_points({}).keys()


@pytest.mark.parametrize("name", EMULATED)
def test_every_point_can_be_read_and_every_output_written(rig, name):
    unit = rig(name)
    points = unit.device.unit.points
    found = unit.bridge.read(f"u.{name}" for name, point in points.items() if point.readable)
    assert not any(reading.problem for reading in found.values())
    for point in points.values():
        if point.writable:
            for value in (min(point.maximum, 30), max(point.minimum, -30)):
                read_back = unit.bridge.write(f"u.{point.name}", value)
                assert unit.device.get(point.name) == pytest.approx(value, abs=point.resolution / 2)
                assert read_back == (unit.device.get(point.name) if point.readable else None)


@pytest.mark.parametrize("name", [name for name in EMULATED if SENSED & load_model(name).points.keys()])
def test_a_failed_sensor_is_missing_until_it_recovers(rig, name):
    unit = rig(name)
    for point in SENSED & unit.device.unit.points.keys():
        unit.device.set_fault_code(point)
        reading = unit.read(point)
        assert reading.value is None
        assert reading.problem
        unit.device.set(point, value := 500 if point == "co2" else 12)
        assert unit.read(point).value == value


@pytest.mark.parametrize(
    ("model", "options", "point", "value", "table", "address", "registers"),
    [
        ("sensecap-co2", {}, "temperature", 21.55, "4", 1, [2155]),
        ("sdm120", {}, "power", 1.5, "3:float", 12, [1500]),
        ("sdm630", {}, "export_energy", 77.5, "3:float", 74, [77.5]),
        ("sdm630", {"direction": "reversed"}, "power", 2, "3:float", 52, [-2000]),
        ("sdm630", {}, "voltage3", 231, "3:float", 4, [231]),
        ("apogee-sq422", {}, "par", 850, "4:float", 0, [850]),
        ("victron-gx", {}, "grid_setpoint", -70, "4:int", 2716, [-70000]),
        ("victron-gx", {}, "grid_power", 60.001, "4", 820, [20000, 20000, 20001]),
        ("victron-gx", {}, "soc", 81, "4", 843, [81]),
        ("autonics-tk4", {}, "run", 0, "4", 50, [1]),
        ("delta-dtb", {}, "setpoint", 4.5, "4", 4097, [45]),
        ("dixell-xr77u", {}, "setpoint", -18, "4", 853, [65356]),
        ("danfoss-ekc202b", {}, "setpoint", 2, "4", 99, [20]),
        ("eliwell-idplus", {}, "defrosting", 1, "4", 32886, [32]),
        ("intesis-ac", {}, "setpoint", 25, "4", 4, [25]),
        ("intesis-ac", {"temperatures": "tenths"}, "setpoint", 25, "4", 4, [250]),
        ("intesis-ac", {"temperatures": "fahrenheit"}, "setpoint", 25, "4", 4, [77]),
        ("stiebel-isg", {}, "setpoint", 55, "4", 1509, [550]),
        ("nibe-s", {}, "setpoint", 21, "4", 206, [210]),
        ("danfoss-fc51", {}, "speed", 50, "4", 50009, [8192]),
        ("alfen-eve", {}, "current_limit", 10.5, "4:float", 1210, [10.5]),
        ("alfen-eve", {}, "plugged", 1, "4", 1201, [ord("B") << 8]),
        ("keba-p30", {}, "power", 7.4, "4", 1020, [112, 59968]),
        ("abb-terra-ac", {}, "plugged", 1, "4:int", 0x400A, [0x100]),
        ("heidelberg-ec", {}, "power", 3.7, "3", 14, [3700]),
        ("sungrow-sh", {}, "battery_power", 2, "3", 5213, [65536 - 2000, 65535]),
        ("sungrow-sh", {}, "grid_power", -3, "3", 13009, [3000, 0]),
        ("huawei-sun2000", {}, "grid_power", 3, "4:int", 37113, [-3000]),
        ("huawei-sun2000", {}, "soc", 61.5, "4", 37760, [615]),
        ("solaredge-hybrid", {}, "soc", 50, "4", 0xE184, [0, 0x4248]),
        ("goodwe-et", {}, "battery_power", 2, "4:int", 35182, [-2000]),
        ("solax-hybrid", {}, "grid_power", -3, "3", 70, [3000, 0]),
        ("deye-1p", {}, "battery_power", -2, "4", 190, [2000]),
        ("deye-3p", {"battery": "high-voltage"}, "battery_power", -2, "4", 590, [200]),
    ],
)
def test_values_lie_where_the_sources_say(rig, model, options, point, value, table, address, registers):
    unit = rig(model, options=options)
    if unit.device.unit.points[point].writable:
        unit.bridge.write(f"u.{point}", value)
    else:
        unit.device.set(point, value)
    unit_id = unit.device.unit.unit_id
    assert mbpoll(unit.link, table, address, count=len(registers), unit_id=unit_id, options=["-B"]) == registers
    assert unit.read(point).value == pytest.approx(value)


def test_sunspec_forces_a_charge_by_closing_both_limits_on_it(rig):
    inverter = rig("sunspec")
    start = 40002
    while (header := mbpoll(inverter.link, 4, start, count=2))[0] != 124:
        start += 2 + int(header[1])
    inverter.bridge.write("u.battery_setpoint", 25, safe=0, hold_s=900)
    model = mbpoll(inverter.link, 4, start, count=18)
    assert [model[offset] for offset in (5, 12, 13, 15, 17)] == [3, 65536 - 2500, 2500, 900, 1]
    inverter.bridge.write("u.battery_setpoint", 0)
    assert mbpoll(inverter.link, 4, start + 5) == [0]


def test_sunspec_can_hold_the_battery_idle(rig):
    inverter = rig("sunspec", options={"hold_at_zero": True})
    assert inverter.bridge.write("u.battery_setpoint", 0) == 0
    assert inverter.device.get("_rates_enabled") == 1


@pytest.mark.parametrize(
    ("model", "point", "value", "read", "problem"),
    [
        ("sensecap-co2", "co2", 0, "co2", "warming up"),
        ("autonics-tk4", "temperature", 3100, "temperature", "disconnected"),
        ("senseair-s8", "_status", 32, "co2", "reports a fault (status is 32"),
        ("intesis-ac", "error_code", 65535, "temperature", "cannot reach the air conditioner"),
        ("xy-md02", "temperature", 120, "temperature", "reads 120, outside the plausible -40 to 85 °C"),
    ],
)
def test_problems_are_put_in_words(rig, model, point, value, read, problem):
    unit = rig(model)
    unit.device.set(point, value)
    assert problem in unit.read(read).problem


@pytest.mark.parametrize(
    ("point", "witness", "address"),
    [("soc", "_battery_voltage", 840), ("battery_power", "_battery_voltage", 840), ("grid_power", "_ac_source", 826)],
)
def test_a_victron_zero_is_missing_when_its_witness_is_lost_too(rig, point, witness, address):
    gx = rig("victron-gx")
    gx.device.set(point, 0)
    assert gx.read(point).value == 0
    gx.device.set(witness, 0)
    assert mbpoll(gx.link, 4, address, unit_id=100) == [0]
    assert gx.read(point).value is None
    assert "the GX has lost" in gx.read(point).problem
    gx.device.set(point, 3)
    assert gx.read(point).value == 3
