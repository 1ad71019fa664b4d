"""Guards, `safe` and overrides on one output."""

import pytest

from tests.control.bench import Bench, load


def guarded(safe="off", **guard):
    return Bench({"heater": load("a.relay1", safe=safe, guard={"sensor": "probe.temp"} | guard)})


@pytest.mark.parametrize(
    ("limit", "planned", "readings"),
    [
        ("on_below", 0, [10, 9.9, 11.9, 12, 11]),
        ("off_below", 1, [10, 9.9, 11.9, 12, 11]),
        ("on_above", 0, [10, 10.1, 8.1, 8, 9]),
        ("off_above", 1, [10, 10.1, 8.1, 8, 9]),
    ],
)
def test_a_guard_overrules_the_plan_until_the_reading_is_back_by_its_hysteresis(limit, planned, readings):
    bench = guarded(hysteresis=2, **{limit: 10})
    bench.plan(heater=planned)
    assert [on != planned for (on,) in bench.reading("probe.temp", *readings)] == [False, True, True, False, False]
    assert bench.alarms == {}


def test_the_hysteresis_is_for_the_limit_that_is_forcing():
    bench = guarded(on_below=10, off_above=14, hysteresis=2)
    assert bench.tell(heater=0) == [0]
    assert bench.reading("probe.temp", 17, 14.5, 11, 9, 13) == [[0], [0], [0], [1], [0]] and bench.memory.guards == {}


@pytest.mark.parametrize("safe", ["on", "off"])
def test_without_its_reading_a_guarded_output_is_safe_whatever_the_override(safe):
    bench = guarded(safe, on_below=5)
    bench.override("heater", safe == "off")
    bench.boards.faults["probe"] = "silent"
    assert bench.run(1) == [[safe == "on"]]
    assert bench.memory.orders.why["heater"] == "no reading from its guard, probe.temp"


def test_a_frozen_sensor_counts_as_missing():
    bench = guarded(on_below=5, frozen_after="10min")
    assert bench.reading("probe.temp", 2, 2, 2, 2.1) == [[1], [1], [0], [1]]
    assert [event["message"] for event in bench.events] == ["probe.temp: is frozen at 2"] * 2


@pytest.mark.parametrize(("safe", "limit"), [("off", {"on_below": 30}), ("on", {"off_above": 10})])
def test_safe_outranks_a_guard_and_an_override(safe, limit):
    bench = guarded(safe, **limit)
    bench.override("heater", safe == "off")
    assert bench.run(1) == [[safe == "off"]]
    bench.held_safe = True
    assert bench.run(1) == [[safe == "on"]]
    assert (bench.last.choice.source, list(bench.alarms), bench.last.waiting) == ("safe", ["safe"], {})


def test_a_guard_outranks_an_override():
    bench = guarded(off_above=10)
    bench.override("heater", 1)
    assert bench.run(1) == [[0]] and bench.last.waiting == {"a.relay1": "guard: probe.temp reads 20"}


def test_a_guard_keeps_to_its_outputs_limits():
    dimmer = {"point": "dials.level", "max": 70, "guard": {"sensor": "probe.temp", "on_below": 30}}
    bench = Bench({"lamp": load(**dimmer)})
    assert bench.run(1) == [[70]]


def test_an_override_ends_on_time_and_says_so():
    bench = Bench({"lights": load("a.relay1")})
    bench.plan(lights=0)
    bench.override("lights", 1, seconds=600)
    assert bench.run(2) == [[1], [1]] and bench.memory.orders.why["lights"] == "override until 2026-01-05 00:10"
    assert bench.run(1) == [[0]] and bench.memory.orders.why["lights"] == "plan"


def test_a_zones_other_heater_works_around_one_that_its_guard_forbids():
    room = {"kind": "zone", "temp_min_c": 21, "temp_max_c": 30, "outdoor_temp_c": 0, "temp_sensor": "probe.temp"}
    room |= {"heat_capacity_kwh_per_k": 1, "envelope_kw_per_k": 0.1}
    heater = {"kind": "heater", "zone": "room", "power_kw": 20}
    forbidden = {"point": "a.relay1", "guard": {"sensor": "probe.temp", "off_above": 0}}
    bench = Bench({"room": room, "first": heater | {"switch": forbidden}, "second": heater | {"switch": "a.relay2"}})
    assert bench.run(1) == [[0, 1]]
