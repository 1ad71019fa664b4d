"""What the meter shows beyond the model: room to follow, a load that stands, and a clamp that lies."""

import math

import pytest

from hubctl.control.meter import with_standing_load
from hubctl.core.forecast import UNFORECAST
from tests.control.bench import Bench, load
from tests.sites import battery

LIGHTS = {"kind": "grow_light", "power_kw": 4, "hours_per_day": 12, "dimmable": True, "min_level_pct": 25}
LIGHTS |= {"dimmer": "dials.level"}


def lit(key="import_limit_kw", **devices):
    bench = Bench({"lights": LIGHTS} | devices, grid={key: 6, "meter": "probe.meter"})
    bench.plan(lights={"on": 1, "level": 1}, **dict.fromkeys(devices, 1))
    return bench


def levels(bench, *others_kw):
    found = []
    for kw in others_kw:
        bench.reading("probe.meter", kw + 0.04 * bench.boards["dials.level"] + bench.boards["a.relay1"])
        found.append(bench.boards["dials.level"])
    return found


@pytest.mark.parametrize("key", ["import_limit_kw", "import_cap_kw"])
def test_a_dimmer_takes_the_room_that_is_left_and_is_shed_only_below_its_least(key):
    bench = lit(key)
    assert levels(bench, 0, 2, 3, 4) == [100, 100, 75, 50]
    assert bench.memory.orders.why["lights"] == "turned down to the room that the meter shows"
    assert levels(bench, 5, 5.2, 1) == [25, 0, 100]


def test_dimming_goes_before_any_stop():
    bench = lit(pump=load("a.relay1"))
    assert levels(bench, 0, 3) == [100, 50] and bench.boards["a.relay1"] == 1


@pytest.mark.parametrize(("key", "expected"), [("import_limit_kw", [100, 100, 75]), ("import_cap_kw", [100] * 3)])
def test_an_overridden_dimmer_goes_last_and_only_for_the_fuse(key, expected):
    bench = lit(key, pump=load("a.relay1"))
    bench.override("lights", 1)
    assert levels(bench, 0, 2, 3) == expected and bench.boards["a.relay1"] == 0


def test_a_dimmer_keeps_under_the_peak_that_the_plan_has_paid_for():
    bench = lit()
    bench.plan(grid={"peak_kw": 5})
    assert levels(bench, 0, 2, 4.5) == [100, 75, 25]


def switching(bench, factor, times):
    for _ in range(times):
        bench.plan(pump=1 - bench.boards["a.relay1"])
        bench.reading("probe.meter", factor * (0.2 + 0.5 * bench.boards["a.relay1"]))


@pytest.mark.parametrize(("factor", "advice"), [(-1, "scale = -1"), (1000, "scale = 0.001"), (1, None), (0, None)])
def test_a_meter_is_condemned_by_two_switchings_and_cleared_by_two(factor, advice):
    bench = Bench({"pump": load("a.relay1", 0.5)}, grid={"meter": "probe.meter"})
    switching(bench, factor, 2)
    assert bench.alarms == {}
    switching(bench, factor, 1)
    if advice:
        assert advice in bench.alarms["meter"] and bench.memory.estimate.unexplained_kw is None
        switching(bench, 1, 3)
    assert bench.alarms == {} and bench.memory.estimate.unexplained_kw is not None


def expected_kw(bench):
    forecast = bench.ahead(bench.site.steps(int(bench.clock.now), int(bench.clock.now) + 86400))
    return with_standing_load(forecast, bench.memory).values.get(UNFORECAST)


def test_a_load_that_stands_is_planned_for_and_a_kettle_is_not():
    bench = Bench({"store": battery()}, grid={"meter": "probe.meter"})
    bench.reading("probe.meter", 0, 2, 0)
    assert expected_kw(bench) is None
    bench.reading("probe.meter", *[2] * 45)
    assert expected_kw(bench)[[0, 6]] == pytest.approx([2, 2 / math.e], abs=0.01)
    bench.reading("probe.meter", 0)
    assert expected_kw(bench) is None


def test_a_dimmer_that_keeps_under_a_cap_waits_for_its_dead_band_and_for_the_fuse_does_not():
    for key, level in (("import_cap_kw", 100), ("import_limit_kw", 99)):
        bench = Bench({"lights": LIGHTS | {"dimmer": {"point": "dials.level", "deadband": 5}}}, grid={key: 6})
        bench.tell(lights={"on": 1, "level": 1})
        bench.memory.meter.others_kw = 2.04
        assert bench.run(1) == [[level]]


def test_an_overridden_dimmer_comes_down_to_the_fuse_and_not_to_the_cap():
    bench = Bench({"lights": LIGHTS}, grid={"import_limit_kw": 6, "import_cap_kw": 5, "meter": "probe.meter"})
    bench.override("lights", 1)
    assert levels(bench, 0, 2, 3) == [100, 100, 75]
