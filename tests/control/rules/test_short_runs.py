"""Two minutes of watering in cycles of five."""

import pytest

from hubctl.errors import InputError
from tests.control.bench import Bench, load
from tests.control.rules.test_inverters import calls

PUMP = {"kind": "irrigation", "power_kw": 3, "runs_per_day": 4, "run_time": "2min"}
START = {"start": 1.0}


def tunnel(point="a.relay1", pump=None, others=None, tables=None, **output):
    devices = {"pump": PUMP | {"switch": {"point": point} | output} | (pump or {})}
    return Bench(devices | (others or {}), **(tables or {}))


def runs(bench):
    return bench.memory.estimate.states["pump"]["runs_today"]


@pytest.mark.parametrize("lease", ["16min", "0s"])
def test_one_write_gives_one_run_which_is_counted_as_it_was(lease):
    bench = tunnel(tables={"control": {"lease": lease}})
    bench.tell(pump=START)
    cycles = [bench.cycle() for _ in range(10)]
    assert bench.boards.calls == [("write", "a.relay1", 1, 120)]
    assert bench.changes("a.relay1") == [(0, 1), (2, 0)] and runs(bench) == 1
    assert sum(step.totals["import_kwh"] for cycle in cycles for step in cycle.accounted) == pytest.approx(0.1)
    assert not any(cycle.observed.surprises or cycle.alarms for cycle in cycles) and not bench.memory.owed_s


def test_an_inverted_relay_is_timed_too():
    bench = tunnel(invert=True)
    bench.boards.values["a.relay1"] = 1.0
    bench.tell(pump=START)
    assert not bench.cycle().observed.surprises
    assert bench.changes("a.relay1") == [(0, 0), (2, 1)]


@pytest.mark.parametrize("after_s", [10, 60, 119, 122])
def test_a_cycle_in_the_midst_of_a_run_does_not_lengthen_it(after_s):
    bench = tunnel()
    bench.tell(pump=START)
    bench.clock.now += after_s - 300
    assert not any(bench.cycle().observed.surprises for _ in range(3))
    assert bench.boards.calls == [("write", "a.relay1", 1, 120)] and runs(bench) == 1


@pytest.mark.parametrize("fault", ["lossy", "silent"])
def test_a_start_without_an_answer_is_never_repeated(fault):
    bench = tunnel()
    bench.plan(pump=START)
    bench.remember = lambda: bench.boards.faults.update(a=fault)  # after the reading
    assert "hardware:a" in bench.cycle().alarms
    bench.remember = lambda: None
    bench.boards.faults.clear()
    assert "did not confirm" in bench.cycle().observed.surprises["a.relay1"]
    bench.run(5)
    assert len(bench.boards.sent) == 1 and runs(bench) == 1


def test_a_start_that_is_refused_is_not_counted_and_is_tried_again():
    bench = tunnel()
    bench.boards.faults["a"] = "deaf"
    bench.tell(pump=START)
    bench.boards.faults.clear()
    bench.run(3)
    assert bench.changes("a.relay1") == [(5, 1), (7, 0)] and runs(bench) == 1


def test_a_board_that_falls_silent_is_taken_to_have_ended_the_run():
    bench = tunnel()
    bench.tell(pump=START)
    bench.boards.faults["a"] = "silent"
    assert sum(step.totals["import_kwh"] for step in bench.cycle().accounted) == pytest.approx(0.1)
    bench.boards.faults.clear()
    assert not bench.cycle().observed.surprises and runs(bench) == 1


def test_a_timer_that_fails_is_noticed_and_the_pump_stopped():
    bench = tunnel()
    bench.tell(pump=START)
    bench.boards.timers.clear()
    assert calls(bench) == [("write", 0)] and "its timer failed" in bench.last.observed.surprises["a.relay1"]


def test_an_override_takes_a_run_over_on_the_lease():
    bench = tunnel()
    bench.tell(pump=START)
    bench.clock.now -= 240
    bench.override("pump", 1)
    assert bench.run(3) == [[1]] * 3
    assert [(method, hold_s) for method, _, _, hold_s in bench.boards.calls[1:3]] == [("write", 960), ("renew", 960)]
    assert bench.changes("a.relay1") == [(0, 1)]


def test_safe_cuts_a_run_short():
    bench = tunnel()
    bench.tell(pump=START)
    bench.clock.now -= 240
    bench.held_safe = True
    assert not any(bench.cycle().observed.surprises for _ in range(2))
    assert bench.changes("a.relay1") == [(0, 1), (1, 0)]


def test_a_guard_and_an_interlock_keep_a_run_from_starting():
    assert tunnel(guard={"sensor": "probe.temp", "off_above": 10}).tell(pump=START) == [0]
    assert tunnel(only_with="probe.contact").tell(pump=START) == [0]


def test_min_off_counts_from_the_end_of_the_run():
    bench = tunnel(min_off="9min")
    bench.tell(pump=START)
    bench.override("pump", 1)
    bench.run(4)
    assert bench.changes("a.relay1") == [(0, 1), (2, 0), (15, 1)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"point": "plain.relay1"}, "has no timer to end it"),
        ({"point": "dials.level"}, "has no timer to end it"),
        ({"safe": "on"}, "safe state of on"),
        ({"pump": {"run_time": "90s"}}, "whole minutes"),
        ({"pump": {"run_time": "7min"}}, "shorten control.every"),
        ({"others": {"doser": load("a.relay2", only_with="a.relay1")}}, "a.relay2 needs it"),
    ],
)
def test_a_run_that_cannot_be_timed_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        tunnel(**keys)
