"""A vehicle's power goes to its charger in amps: 0, or at least 6."""

import json

import pytest

from hubctl.errors import InputError
from tests.control.bench import Bench, load
from tests.control.rules.test_inverters import calls
from tests.sites import hubctl, plan, write_profile

CAR = {"kind": "vehicle", "capacity_kwh": 60, "charge_kw": 11, "trips": [{"away": "08:00-17:00", "kwh": 25}]}


def garage(unit="alfen", car=None, tables=None, **output):
    setpoint = {"point": f"{unit}.current_limit", "phases": 3} | output
    setpoint = {key: value for key, value in setpoint.items() if value is not None}
    return Bench({"car": CAR | {"setpoint": setpoint} | (car or {})}, **(tables or {}))


@pytest.mark.parametrize(
    ("output", "power_kw", "amps"),
    [({}, 6.9, 10), ({}, 0, 0), ({}, 1, 6), ({}, 11, 15.9), ({"max": 8}, 11, 8), ({"phases": 1}, 2.3, 10),
     ({"phases": 1, "volts": 240}, 2.4, 10), ({"phases": 1}, 11, 32)],
)  # fmt: skip
def test_planned_power_is_written_in_amps(output, power_kw, amps):
    assert garage(**output).tell(car={"power_kw": power_kw}) == [amps]


def test_an_override_for_less_than_the_least_current_pauses():
    bench = garage()
    bench.override("car", 4)
    assert bench.tell(car={"power_kw": 11}) == [0]


@pytest.mark.parametrize("min_charge_kw", [0, 4.14, 4.17, 5])
def test_the_least_current_is_counted_as_charging(min_charge_kw):
    bench = garage(car={"min_charge_kw": min_charge_kw})
    (amps,) = bench.tell(car={"power_kw": 0.1})
    assert bench.cycle().accounted[0].states["car"]["power_kw"] == pytest.approx(amps * 0.69)
    assert amps * 0.69 >= max(min_charge_kw, 4.14) - 1e-9


@pytest.mark.parametrize(
    ("unit", "method"), [("alfen", "renew"), ("heidelberg", "renew"), ("keba", "write"), ("abb", "write")]
)
@pytest.mark.parametrize(("power_kw", "amps"), [(6.9, 10), (0, 0)])
def test_a_charger_hears_its_limit_in_every_cycle(unit, method, power_kw, amps):
    bench = garage(unit)
    bench.tell(car={"power_kw": power_kw})
    for _ in range(4):
        assert calls(bench) == [(method, amps)]
        assert not bench.last.board.written and not bench.last.observed.surprises


def test_keba_gets_the_ten_minutes_that_its_timer_has():
    bench = garage("keba", safe=0)
    bench.tell(car={"power_kw": 6.9})
    assert bench.boards.calls == [("write", "keba.current_limit", 10, 600)]
    assert bench.wiring.channels["keba.current_limit"].has_timer


@pytest.mark.parametrize(("limit_kw", "amps"), [(5.02, 7.2), (4.14, 6), (4, 0)])
def test_a_charger_is_turned_down_for_the_fuse_and_then_paused(limit_kw, amps):
    assert garage(tables={"grid": {"import_limit_kw": limit_kw}}).tell(car={"power_kw": 6.9}) == [amps]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"phases": None}, "needs the phases"),
        ({"safe": 3}, "takes 0, or 6 to 32 A"),
        ({"min": 3}, "takes 0, or 6 to 32 A"),
        ({"max": 5}, "has a max below the least"),
        ({"car": {"charge_kw": 3.7}}, "takes 0, or 6 to 32 A"),
        ({"car": {"count": 2}}, "serves one vehicle"),
        ({"point": "dials.power"}, "phases: is only for"),
        ({"only_with": "a.relay1"}, "does not apply"),
    ],
)
def test_a_binding_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        garage(**keys)


def test_only_a_vehicle_takes_amps():
    with pytest.raises(InputError, match="phases: is only for"):
        Bench({"fan": load("a.relay1", phases=3)})


def profile(tmp_path, model, **output):
    car = CAR | {"setpoint": {"point": "charger.current_limit", "phases": 3} | output}
    hardware = {"charger": {"model": model, "link": "tcp://127.0.0.1:5020"}}
    return write_profile(tmp_path, {"car": car}, {"price": [0.3, 0.1, 0.2, 0.4] * 12}, hardware=hardware)


def test_the_plan_keeps_between_the_least_current_and_the_max(tmp_path):
    powers = plan(profile(tmp_path, "alfen-eve", max=10)).trace.column("car", "power_kw")
    assert powers.any() and all(power == 0 or 4.14 - 1e-6 <= power <= 6.9 + 1e-6 for power in powers)


@pytest.mark.parametrize(
    ("model", "output", "why"),
    [
        ("alfen-eve", {}, "keeps it from timing out"),
        ("abb-terra-ac", {"safe": 0}, "hubctl renews its timer"),
        ("heidelberg-ec", {}, "its timer reaches 65 s"),
        ("keba-p30", {}, "only at 0 A"),
        ("keba-p30", {"safe": 0}, None),
    ],
)
def test_check_says_what_a_charger_does_alone(tmp_path, model, output, why):
    found = json.loads(hubctl("check", profile(tmp_path, model, **output), "--json").stdout)
    unprotected = found["outputs"][0]["unprotected"]
    assert why in unprotected if why else unprotected is None
    assert any("cannot be read back" in each for each in found["warnings"]) == model.startswith(("keba", "abb"))


@pytest.mark.parametrize(
    ("model", "scheme", "system"), [("home-assistant", "http", "Home Assistant"), ("zigbee2mqtt", "mqtt", "MQTT")]
)
def test_check_says_plainly_what_has_no_lease(tmp_path, model, scheme, system):
    hardware = {
        "hub": {"model": model, "link": f"{scheme}://127.0.0.1:5021", "options": {"switch": {"fan": "switch.fan"}}}
    }
    result = hubctl("check", write_profile(tmp_path, {"fan": load("hub.fan")}, hardware=hardware))
    assert f"stays as it is if this computer dies: {system} outputs have no lease" in result.stderr
