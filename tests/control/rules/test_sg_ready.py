"""A heat pump that is boosted or blocked."""

import pytest

from hubctl.errors import InputError
from tests.control.bench import Bench

HOUSE = {"kind": "zone", "temp_min_c": 19, "temp_max_c": 23, "outdoor_temp_c": 0, "initial_temp_c": 20}
HOUSE |= {"heat_capacity_kwh_per_k": 12, "envelope_kw_per_k": 0.2}
PUMP = {"kind": "sg_ready_heat_pump", "zone": "house", "power_kw": 2.5, "normal_c": 20, "follows_weather": False}
WARM_UP = {"house": {"temp_c": 22}, "pump": {"level": 1}}
COAST = {"house": {"temp_c": 19.5}, "pump": {"level": 0}}
NEITHER, BOOST, REDUCE = [0, 0], [1, 0], [0, 1]


def house(**pump):
    pump = {key: value for key, value in ({"boost": "a.relay1", "reduce": "a.relay2"} | pump).items() if value}
    return Bench({"house": HOUSE | {"temp_sensor": "probe.temp"}, "pump": PUMP | pump})


@pytest.mark.parametrize(
    ("temp_c", "planned", "signals", "power_kw"),
    [
        (20, WARM_UP, BOOST, 2.5),
        (20, COAST, REDUCE, 0),
        (20, {"house": {"temp_c": 20}, "pump": {"level": 0.4}}, NEITHER, 1),  # 4 kW of loss at a COP of 4
        (22.5, WARM_UP, NEITHER, 0),
        (19.02, COAST, NEITHER, 2.5),  # ten minutes would cool it by 0.05 K
    ],
)
def test_the_plan_becomes_a_signal_and_the_signal_a_power(temp_c, planned, signals, power_kw):
    bench = house()
    bench.boards.set("probe.temp", temp_c)
    assert bench.tell(**planned) == signals
    assert bench.cycle().accounted[0].states["pump"]["power_kw"] == pytest.approx(power_kw, abs=0.01)


def test_one_contact_opens_before_the_other_closes_and_each_lasts_ten_minutes():
    bench = house()
    assert [bench.tell(**COAST), bench.tell(**WARM_UP), *bench.run(1)] == [REDUCE, REDUCE, BOOST]
    assert [(point, value) for _, point, value in bench.boards.sent[-2:]] == [("a.relay2", 0), ("a.relay1", 1)]


def test_a_contact_that_sticks_keeps_the_other_open():
    bench = house(reduce="b.relay1")
    bench.tell(**COAST)
    bench.boards.faults["b"] = "deaf"
    bench.plan(**WARM_UP)
    assert bench.run(3) == [REDUCE] * 3


def test_a_block_ends_in_time_and_a_pause_as_long_follows():
    bench = house(max_reduce="30min")
    for _ in range(14):
        bench.tell(**COAST)
    assert bench.changes("a.relay2") == [(0, 1), (30, 0), (60, 1)]


@pytest.mark.parametrize("lost", ["temperature", "plan"])
def test_without_a_temperature_or_a_plan_it_runs_normally(lost):
    bench = house()
    assert bench.tell(**COAST) == REDUCE
    if lost == "plan":
        bench.solve = lambda request: 1 / 0
        bench.plan()
    else:
        bench.boards.faults["probe"] = "silent"
    assert bench.run(2)[-1] == NEITHER


def test_a_signal_that_is_not_wired_is_not_counted_on():
    bench = house(reduce=None)
    assert bench.tell(**COAST) == [0]
    assert bench.cycle().accounted[0].states["pump"]["power_kw"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"switch": "a.relay3"}, "bind boost and reduce"),
        ({"max_reduce": "5min"}, "at least min_on"),
        ({"control": "on_off"}, "unknown 'on_off'"),
        ({"boost": {"point": "a.relay1", "safe": "on"}, "reduce": {"point": "a.relay2", "safe": "on"}}, "interlock"),
    ],
)
def test_a_bad_binding_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        house(**keys)
