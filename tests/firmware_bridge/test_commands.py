"""Chargers, hybrid inverters and SG Ready: the registers that each command writes, from the sources' own numbers."""

import struct
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from firmware_bridge import Bridge, BridgeError, MapError, Unit, load_model

BATTERY, CHARGER = "u.battery_setpoint", "u.current_limit"
INVERTERS = ["sungrow-sh", "huawei-sun2000", "solaredge-hybrid", "goodwe-et"]
LEASE = {"safe": 0, "hold_s": 590}


@pytest.fixture
def plain(rig):
    """A bridge to bare registers that know nothing of the map, and the list of (address, words...) written to them."""

    def connect(model, refuses=(), ignores=()):
        unit, registers, writes = rig(replace(load_model(model), settle_s=0)), {}, []

        def answer(request):
            function, address, count = struct.unpack_from(">BHH", request)
            if function in (3, 4):
                words = [registers.get({0x4020: 0x4106}.get(at, at), 0) for at in range(address, address + count)]
                return struct.pack(f">BB{count}H", function, 2 * count, *words)
            if address in refuses:
                return bytes([function | 0x80, 3])
            words = struct.unpack_from(f">{count}H", request, 6) if function == 16 else [count]
            writes.append((address, *words))
            if address not in ignores:
                registers.update(enumerate(words, address))
            return request[:5]

        unit.device.answer = answer
        return unit.bridge, writes, registers

    return connect


@pytest.mark.parametrize(
    ("model", "value", "expected"),
    [
        ("sungrow-sh", 2.5, [(13051, 2500), (13050, 0xAA), (13049, 3), (13079, 590)]),
        ("sungrow-sh", -2.5, [(13051, 2500), (13050, 0xBB), (13049, 3), (13079, 590)]),
        ("sungrow-sh", "idle", [(13050, 0xCC), (13049, 3), (13079, 590)]),
        ("huawei-sun2000", 2.5, [(47087, 1), (47247, 0, 2500), (47083, 10), (47100, 1)]),
        ("huawei-sun2000", -2.5, [(47249, 0, 2500), (47083, 10), (47100, 2)]),
        ("solaredge-hybrid", 2.5, [(0xE004, 4), (0xE00A, 7), (0xE00E, 0x4000, 0x451C), (0xE00D, 3)]),
        ("solaredge-hybrid", -2.5, [(0xE004, 4), (0xE00A, 7), (0xE010, 0x4000, 0x451C), (0xE00D, 4)]),
        ("solaredge-hybrid", "idle", [(0xE004, 4), (0xE00A, 7), (0xE00D, 0)]),
        ("goodwe-et", 2.5, [(47512, 2500), (47511, 11)]),
        ("goodwe-et", -2.5, [(47512, 2500), (47511, 12)]),
        ("goodwe-et", "idle", [(47511, 8)]),
    ],
)
def test_what_an_inverter_is_sent(plain, model, value, expected):
    bridge, writes, _ = plain(model)
    if value == "idle":
        bridge.idle(BATTERY, hold_s=590)
    else:
        assert bridge.write(BATTERY, value, **LEASE) == value
    assert writes == expected
    assert bridge.read([BATTERY])[BATTERY].idle == (value == "idle")
    writes.clear()
    assert bridge.write(BATTERY, 0, **LEASE) == 0
    bridge.renew(BATTERY, 0, **LEASE)
    hand_back = dict(zip(INVERTERS, [(13049, 0), (47100, 0), (0xE004, 1), (47511, 1)], strict=True))
    assert writes == [hand_back[model]]


@pytest.mark.parametrize(
    ("model", "expected"),
    list(zip(INVERTERS, [[(13079, 590)], [(47083, 10), (47100, 1)], [(0xE00D, 3)], []], strict=True)),
)
def test_a_renewal_rewrites_no_setting(plain, model, expected):
    bridge, writes, _ = plain(model)
    bridge.write(BATTERY, 2.5, **LEASE)
    writes.clear()
    bridge.renew(BATTERY, 2.5, **LEASE)
    assert writes == expected


@pytest.mark.parametrize(("model", "longest_s"), [("sungrow-sh", 1000), ("huawei-sun2000", 3600)])
@pytest.mark.parametrize("hold_s", [600, 1e6])
def test_an_inverter_takes_its_battery_back_once_renewals_stop(rig, model, longest_s, hold_s):
    unit = rig(model)
    unit.bridge.write(BATTERY, -3, safe=0, hold_s=hold_s)
    unit.device.history.clear()
    for unit.now in (500, 1000):
        unit.bridge.renew(BATTERY, -3, safe=0, hold_s=hold_s)
    unit.now = 1e5
    assert unit.device.history == [(1000 + min(hold_s, longest_s), "battery_setpoint", 0)]
    assert unit.read("battery_setpoint").value == 0


@pytest.mark.parametrize("failure", ["refuses", "ignores"])
@pytest.mark.parametrize(
    ("model", "first", "hand_back"), [("huawei-sun2000", 47083, (47100, 0)), ("goodwe-et", 47512, (47511, 1))]
)
def test_a_step_that_fails_hands_the_battery_back(plain, model, first, hand_back, failure):
    bridge, writes, _ = plain(model, **{failure: [first]})
    with pytest.raises(BridgeError, match=r"refused|did not take") as caught:
        bridge.write(BATTERY, 2, **LEASE)
    assert [write for write in writes if write[0] == hand_back[0]] == [hand_back]
    assert not hasattr(caught.value, "read_back")


def test_a_reversal_that_fails_halfway_does_not_leave_the_old_mode_at_the_new_power(rig):
    unit = rig("goodwe-et")
    unit.bridge.write(BATTERY, 1)
    answer = unit.device.answer
    unit.device.answer = lambda request: (
        b"\x86\x03" if request == struct.pack(">BHH", 6, 47511, 12) else answer(request)
    )
    with pytest.raises(BridgeError, match="refused"):
        unit.bridge.write(BATTERY, -10)
    assert unit.read("battery_setpoint").value == 0


def test_a_mode_that_something_else_set_is_no_reading(plain):
    bridge, _, registers = plain("sungrow-sh")
    registers |= {13049: 2, 13050: 0xAA, 13051: 900}
    assert "something else" in bridge.read([BATTERY])[BATTERY].problem


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(INVERTERS), st.lists(st.sampled_from([0, "idle"]) | st.floats(-20, 20), max_size=4))
def test_any_run_of_orders_reads_back_as_the_last(rig, model, orders):
    unit = rig(model)
    for order in orders:
        if order != "idle":
            assert unit.bridge.write(BATTERY, order, **LEASE) == pytest.approx(order, abs=0.00051)
            assert unit.device.get("battery_setpoint") == pytest.approx(order, abs=0.00051)
        elif model != "huawei-sun2000":
            unit.bridge.idle(BATTERY)
        assert unit.read("battery_setpoint").idle == (order == "idle" and model != "huawei-sun2000")


def test_huawei_is_given_time_after_connecting(rig, monkeypatch):
    waits = []
    monkeypatch.setattr("firmware_bridge.drivers.streams.time.sleep", waits.append)
    with Bridge([Unit("u", load_model("huawei-sun2000"), rig("huawei-sun2000").link)]) as bridge:
        assert bridge.read(["u.soc"])["u.soc"].value == 50
    assert waits == [1.5]


@pytest.mark.parametrize(
    ("model", "hold_s", "charge", "pause"),
    [
        ("alfen-eve", 590, [(1210, 0x4128, 0)], [(1210, 0, 0)]),
        ("keba-p30", 590, [(5016, 0), (5018, 590), (5004, 10500), (5014, 1)], [(5014, 0)]),
        ("keba-p30", 960, [(5016, 0), (5018, 0), (5004, 10500), (5014, 1)], [(5014, 0)]),
        ("abb-terra-ac", 590, [(0x4106, 590), (0x4100, 0, 10500)], [(0x4100, 0, 0)]),
        ("heidelberg-ec", 60, [(257, 60000), (258, 4), (261, 105)], [(258, 4), (261, 0)]),
    ],
)
def test_what_a_charger_is_sent(plain, model, hold_s, charge, pause):
    bridge, writes, _ = plain(model)
    for value, expected in ((10.5, charge), (0, pause)):
        writes.clear()
        bridge.write(CHARGER, value, safe=0, hold_s=hold_s)
        assert writes == expected


@pytest.mark.parametrize("model", ["alfen-eve", "abb-terra-ac", "heidelberg-ec"])
@pytest.mark.parametrize("value", [0, 8])
def test_a_charger_with_a_timeout_of_its_own_is_kept_alive_without_a_promise(plain, model, value):
    bridge, writes, registers = plain(model)
    registers[257] = 15000  # Heidelberg's watchdog, as shipped
    bridge.renew(CHARGER, value, safe=0, hold_s=960)
    assert {1210, 0x4100, 261} & {write[0] for write in writes}
    assert model != "heidelberg-ec" or registers[257] == 0
    assert not load_model(model).points["current_limit"].protects(0, 960)


@pytest.mark.parametrize(("model", "safe", "hold_s"), [("keba-p30", 0, 600), ("heidelberg-ec", 6, 60)])
def test_a_chargers_fail_safe(rig, model, safe, hold_s):
    unit = rig(model)
    assert unit.device.unit.points["current_limit"].protects(safe, hold_s)
    unit.bridge.write(CHARGER, 16, safe=safe, hold_s=hold_s)
    unit.now = 1e4
    assert unit.device.history[-2:] == [(0, "current_limit", 16), (hold_s, "current_limit", safe)]


@pytest.mark.parametrize("model", ["alfen-eve", "keba-p30", "abb-terra-ac", "heidelberg-ec"])
def test_no_charger_is_told_less_than_six_amps(plain, model):
    bridge, writes, _ = plain(model)
    with pytest.raises(BridgeError, match="must be 0, or 6 to"):
        bridge.write(CHARGER, 5.9)
    assert not writes


def test_nibes_sg_ready_is_two_switches_on_one_register(plain):
    bridge, _, registers = plain("nibe-s")
    registers[6008] = 1
    for point, value, request in [
        ("boost", 1, 3),
        ("reduce", 0, 3),
        ("reduce", 1, 0),
        ("boost", 0, 0),
        ("reduce", 0, 1),
    ]:
        assert bridge.write(f"u.{point}", value) == value
        assert (registers[6008], registers[3032]) == (request, 1)
        assert [found.value for found in bridge.read(["u.boost", "u.reduce"]).values()] == [request == 3, request == 0]


HELPERS = """[points]
_m = { address = 1, access = "read-write", minimum = 0, maximum = 9 }
_w = { address = 2, access = "read-write", minimum = 0, maximum = 9 }
_blind = { address = 3, access = "write", minimum = 0, maximum = 9 }
[points.p]
access = "read-write"
maximum = 9
commands.zero = { _m = 0 }
"""
GOOD = 'commands.positive = { _w = "amount", _m = 1 }\n'


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("minimum = 0", "commands.positive: missing"),
        (GOOD + "minimum = -9", "commands.negative: missing"),
        (GOOD + "minimum = 0\naddress = 4", "address: unknown key"),
        (GOOD + 'minimum = 0\ncountdown = { seconds = "_blind", max_s = 9 }', 'needs "seconds"'),
        ("minimum = 0\ncommands.positive = { _m = 1 }", 'needs one step with "amount"'),
        ('minimum = 0\ncommands.positive = { _w = "value" }', "commands.positive: must be"),
        ('minimum = 0\ncommands.positive = { _w = "amount", _x = 1 }', "there is no point '_x'"),
        ('minimum = 0\ncommands.positive = { _w = "amount", p = 1 }', "commands of its own"),
        ('minimum = 0\ncommands.positive = { _blind = "amount", _m = 1 }', "cannot be read back"),
        ('minimum = 0\ncommands.positive = { _w = "amount", _blind = "seconds", _m = 1 }', 'needs "seconds"'),
    ],
)
def test_bad_commands(own_map, rest, message):
    with pytest.raises(MapError, match=message):
        own_map(HELPERS + rest)
