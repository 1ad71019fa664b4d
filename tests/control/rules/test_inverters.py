"""A battery is forced, held, or left to its inverter."""

import pytest

from tests.control.bench import Bench
from tests.sites import battery

POINT = "hybrid.battery_setpoint"


def home(point=POINT, load_kw=2, obedient=True, others=None, tables=None, **output):
    store = battery(setpoint={"point": point, "writes_per_day": 288} | output, soc_sensor="probe.soc")
    devices = {"house": {"kind": "fixed_load", "power_kw": load_kw}, "store": store} | (others or {})
    return Bench(devices, obedient=obedient, **(tables or {}))


def calls(bench, power_kw=None):
    """What one cycle sends, as (method, value)."""
    bench.boards.calls.clear()
    if power_kw is not None:
        bench.plan(store={"power_kw": power_kw})
    bench.cycle()
    return [(method, value) for method, _, value, _ in bench.boards.calls]


@pytest.mark.parametrize("point", [POINT, "sunspec.battery_setpoint", "solaredge.battery_setpoint"])
@pytest.mark.parametrize("lease", ["16min", "0s"])
def test_a_planned_0_is_held_in_every_cycle_and_logged_once(point, lease):
    bench = home(point, tables={"control": {"lease": lease}})
    assert calls(bench, 0) == [("idle", 0)] and len(bench.last.board.written) == 1
    for _ in range(6):
        assert calls(bench) == [("idle", 0)]
        assert not bench.last.board.written and not bench.last.observed.surprises
    assert bench.boards.calls[0][3] == (960 if lease == "16min" else None)


def test_a_power_too_small_to_write_is_a_hold():
    assert calls(home(), 1e-7) == [("idle", 0)]


def test_an_inverter_is_left_alone_while_the_plan_is_to_follow_the_load():
    bench = home()
    assert calls(bench, -2) == calls(bench) == []
    assert calls(bench, -1) == [("write", -1)]
    assert calls(bench) == [("renew", -1)]
    assert calls(bench, -2) == [("write", 0)]
    assert calls(bench, 0) == [("idle", 0)]
    assert calls(bench, -2) == [("write", 0)] and not bench.boards.held
    assert calls(bench) == [] and not bench.last.observed.surprises


@pytest.mark.parametrize(("power_kw", "from_grid_kw"), [(0, 2), (-2, 0)])
def test_the_estimate_tells_a_hold_from_a_hand_back(power_kw, from_grid_kw):
    bench = home()
    calls(bench, power_kw)
    (step,) = bench.cycle().accounted
    assert (step.states["store"]["power_kw"], step.net_kw) == (power_kw, from_grid_kw)


def test_a_meter_at_0_is_not_taken_for_a_load_that_has_gone():
    bench = home(obedient=False, tables={"grid": {"meter": "probe.meter"}})
    assert [calls(bench, -2) for _ in range(4)] == [[]] * 4
    assert bench.memory.estimate.unexplained_kw == 0


@pytest.mark.parametrize("keys", [{"min": -3}, {"max": 3}, {"others": {"second": battery(discharge_kw=0)}}])
def test_an_inverter_is_not_left_alone_with_what_it_cannot_know(keys):
    assert calls(home(**keys), -2) == [("write", -2)]


@pytest.mark.parametrize(("held_safe", "fault"), [(True, None), (False, "silent")])
def test_the_safe_state_and_a_lost_sensor_hand_a_held_battery_back(held_safe, fault):
    bench = home()
    calls(bench, 0)
    bench.held_safe, bench.boards.faults["probe"] = held_safe, fault
    assert calls(bench) == [("write", 0)] and not bench.boards.held
    assert calls(bench) == []


def test_an_override_is_taken_at_its_word():
    bench = home()
    bench.override("store", -2)
    assert calls(bench, 1) == [("write", -2)]
    bench.override("store", 0)
    assert calls(bench) == [("idle", 0)]


def test_a_hold_that_lapsed_is_noticed_and_begun_again():
    bench = home()
    calls(bench, 0)
    bench.clock.now += 1800
    assert calls(bench) == [("idle", 0)] and len(bench.last.board.written) == 1
    assert bench.last.observed.surprises == {POINT: "is no longer held idle: its own timer ran out"}


def test_a_hold_that_does_not_take_is_an_alarm_and_is_tried_again():
    bench = home()
    bench.boards.faults["hybrid"] = "deaf"
    assert calls(bench, 0) == [("idle", 0)] and "was told to hold idle" in bench.alarms["hardware:hybrid"]
    assert not bench.memory.idle
    bench.boards.faults.clear()
    assert calls(bench) == [("idle", 0)] and bench.memory.idle == {POINT}


def test_a_hand_back_whose_answer_was_lost_is_no_surprise():
    bench = home()
    calls(bench, 0)
    bench.boards.faults["hybrid"] = "lossy"
    calls(bench, -2)
    bench.boards.faults.clear()
    assert calls(bench) == [] and not bench.last.observed.surprises


def test_an_inverter_that_cannot_hold_is_handed_back():
    bench = home("huawei.battery_setpoint")
    assert (calls(bench, 1), calls(bench, 0), calls(bench)) == ([("write", 1)], [("write", 0)], [])


def test_a_forced_power_always_ends_but_holds_keep_to_the_budget():
    bench = home(writes_per_day=24)
    assert (calls(bench, 1), calls(bench, 0), calls(bench, -2)) == ([("write", 1)], [("idle", 0)], [("write", 0)])
    assert calls(bench, 0) == [] and "writes_per_day" in bench.last.waiting[POINT]
