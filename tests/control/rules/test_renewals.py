"""Whatever can lapse is renewed, whether or not it is sure to end in the safe state."""

import pytest

from tests.control.bench import Bench, load
from tests.control.rules.test_inverters import calls, home


@pytest.mark.parametrize("unit", ["solaredge", "sunspec", "hybrid", "huawei"])
def test_a_forced_battery_is_renewed(unit):
    bench = home(f"{unit}.battery_setpoint")
    assert (calls(bench, 1), calls(bench), calls(bench)) == ([("write", 1)], [("renew", 1)], [("renew", 1)])


def test_a_heartbeat_goes_on_without_a_lease():
    bench = home(tables={"control": {"lease": "0s"}})
    calls(bench, 1)
    calls(bench)
    assert bench.boards.calls == [("renew", "hybrid.battery_setpoint", 1, None)]


def test_what_cannot_lapse_is_not_renewed():
    bench = Bench({"fan": load("plain.relay1")})
    bench.tell(fan=1)
    assert calls(bench) == []


@pytest.mark.parametrize(("every", "hold_s", "protected"), [("5min", 960, 1), ("15min", 1000, 1), ("20min", 3660, 0)])
def test_a_timer_shorter_than_the_lease_is_used_if_it_outlasts_a_cycle(every, hold_s, protected):
    bench = home(tables={"control": {"every": every}})
    calls(bench, 1)
    assert bench.boards.calls[0][3] == hold_s
    assert bench.wiring.channels["hybrid.battery_setpoint"].has_timer == protected


def test_an_outage_is_judged_by_the_shorter_timer():
    bench = home(tables={"control": {"every": "15min"}})
    calls(bench, 1)
    bench.clock.now += 900
    assert "its own timer ran out" in bench.cycle().observed.surprises["hybrid.battery_setpoint"]
