"""SunSpec against devices whose registers pysunspec2 lays out and decodes, from SunSpec's own definitions."""

import struct
from dataclasses import replace

import pytest
from sunspec2.device import Device, Model

from firmware_bridge import BridgeError, NotApplied, load_model

STORAGE = {"WChaMax_SF": 1, "WChaMax": 500, "StorCtl_Mod": 0, "InOutWRte_SF": -2, "OutWRte": 10000, "InWRte": 10000}
TIMED = STORAGE | {"InOutWRte_RvrtTms": 0, "ChaGriSet": 0}
SET_POINT = "u.battery_setpoint"


class Product:
    """Points that are not given read "not implemented", and refuse writes, as do those in `fixed`."""

    def __init__(self, models):
        self.models, self.places, self.fixed = {}, {}, set()
        self.image = bytearray(b"SunS")
        device = Device()
        for model_id, values in ({1: {"Mn": "Acme", "Md": "Sun 5"}} | models).items():
            device.add_model(model := Model(model_id, data=values))
            model.L.value = model.len - 2
            start = len(self.image) // 2
            self.places |= {start + model.points[name].offset: (model.points[name], name) for name in values}
            self.image += model.get_mb()
            self.models[model_id] = model
        self.image += bytes.fromhex("FFFF 0000")

    def answer(self, request):
        function, address, count = struct.unpack_from(">BHH", request)
        start, end = address - 40000, address - 40000 + count
        if not 0 <= start < end <= len(self.image) // 2:
            return bytes([function | 0x80, 2])
        if function == 3:
            return bytes([3, 2 * count]) + self.image[2 * start : 2 * end]
        if any(place not in self.places or self.places[place][1] in self.fixed for place in range(start, end)):
            return bytes([function | 0x80, 2])
        self.image[2 * start : 2 * end] = request[6:]
        for place in range(start, end):
            self.places[place][0].set_mb(bytes(self.image[2 * place : 2 * place + 2]))
        return request[:5]

    def storage(self, *names):
        return [self.models[124].points[name].cvalue for name in names]


@pytest.fixture
def product(rig):
    def connect(models, model="sunspec", **options):
        unit, made = rig(model, options=options), Product(models)
        unit.device.answer = made.answer
        return unit, made

    return connect


@pytest.mark.parametrize("model_id", [101, 102, 103, 111, 112, 113])
def test_integer_and_float_inverters_read_alike(product, model_id):
    values = {"W": 4321.0, "DCW": 4500.0, "WH": 1234000.0, "St": 5}
    if model_id < 111:
        values = {"W_SF": 0, "DCW_SF": 1, "WH_SF": 3, "W": 4321, "DCW": 450, "WH": 1234, "St": 5}
    unit, _ = product({model_id: values})
    found = unit.bridge.read(["u.power", "u.dc_power", "u.energy", "u.state"])
    assert [reading.value for reading in found.values()] == [4.321, 4.5, 1234, 5]


def test_a_float_that_is_not_implemented_is_missing(product):
    assert product({113: {"W": 1.0}})[0].read("dc_power").value is None


@pytest.mark.parametrize("model_id", [201, 202, 203, 204, 211, 212, 213, 214])
def test_meters(product, model_id):
    values = {"W_SF": -1, "W": -12500} if model_id < 211 else {"W": -1250.0}
    assert product({model_id: values}, "sunspec-meter")[0].read("power").value == -1.25


def test_holding_a_battery_differs_from_handing_it_back(product):
    unit, made = product({124: TIMED})
    unit.bridge.write(SET_POINT, 2, safe=0, hold_s=900)
    assert made.storage("StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_RvrtTms", "ChaGriSet") == [3, -40, 40, 900, 1]
    unit.bridge.idle(SET_POINT, hold_s=600)
    assert made.storage("StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_RvrtTms") == [3, 0, 0, 600]
    assert (unit.read("battery_setpoint").value, unit.read("battery_setpoint").idle) == (0, True)
    unit.bridge.write(SET_POINT, 0, safe=0, hold_s=600)
    assert made.storage("StorCtl_Mod") == [0]
    assert (unit.read("battery_setpoint").value, unit.read("battery_setpoint").idle) == (0, False)


def test_a_hold_ends_with_its_timer(rig):
    unit = rig("sunspec")
    for unit.now in (0, 500):
        unit.bridge.idle(SET_POINT, hold_s=600)
    unit.now = 1099
    assert unit.read("battery_setpoint").idle
    unit.now = 1100
    assert not unit.read("battery_setpoint").idle


def test_a_hold_or_a_release_that_does_not_land_is_noticed(rig):
    unit = rig(replace(load_model("sunspec"), settle_s=0), options={"controls": "flash"})
    unit.device.set("_grid_charging", 1)
    unit.device.set("_rates_enabled", 1)
    unit.device.fault = "ignores_writes"
    with pytest.raises(NotApplied, match="still held idle"):
        unit.bridge.write(SET_POINT, 0)
    unit.device.set("_rates_enabled", 0)
    with pytest.raises(NotApplied, match="not held idle"):
        unit.bridge.idle(SET_POINT)


def test_only_a_battery_can_be_held_idle(rig):
    with pytest.raises(BridgeError, match="cannot be held idle"):
        rig("sunspec").bridge.idle("u.output_limit")


@pytest.mark.parametrize("timer", ["absent", "read-only"])
def test_the_timer_and_the_grid_switch_are_optional_unless_promised(product, timer):
    models = {124: STORAGE if timer == "absent" else STORAGE | {"InOutWRte_RvrtTms": 0}}
    unit, made = product(models)
    made.fixed.add("InOutWRte_RvrtTms")
    assert unit.bridge.write(SET_POINT, 1, safe=0, hold_s=900) == 1
    assert made.storage("StorCtl_Mod", "OutWRte") == [3, -20]

    unit, made = product(models, controls="timed")
    made.fixed.add("InOutWRte_RvrtTms")
    with pytest.raises(BridgeError, match="timer could not be armed"):
        unit.bridge.write(SET_POINT, 1, safe=0, hold_s=900)
    with pytest.raises(BridgeError, match="timer could not be armed"):
        unit.bridge.idle(SET_POINT, hold_s=900)
    assert made.storage("StorCtl_Mod") == [0]


@pytest.mark.parametrize(("controls", "promised"), [("ram", False), ("timed", True), ("flash", False)])
def test_a_safe_state_is_promised_only_on_request(controls, promised):
    point = load_model("sunspec").all_points({"controls": controls})["battery_setpoint"]
    assert point.protects(0, 900) == bool(point.timer_max_s) == promised
