"""The memory through JSON, from older versions, and with parts that cannot be read."""

import json
from dataclasses import replace

import pytest

from hubctl.control.memory import Leap, Memory, ProfileRecord, Rest, SensorMemory
from hubctl.control.storage import from_data, to_data
from hubctl.core.device import Hold
from tests.control.bench import Bench, load
from tests.control.worlds import live
from tests.sites import battery


@pytest.fixture(scope="module")
def memory():
    return live(3, 120).bench.memory


def stored(memory):
    return json.loads(json.dumps(to_data(memory), default=vars))


def test_a_lived_in_memory_comes_back_whole(memory):
    assert from_data(stored(memory)) == (memory, []) and memory != Memory()


def test_keys_that_are_not_known_are_left_out(memory):
    data = stored(memory) | {"version": 99, "novel": [1]}
    data["clock"]["novel"] = next(iter(data["outputs"].values()))["novel"] = 1
    assert from_data(data) == (memory, [])


@pytest.mark.parametrize(
    "wrong",
    [
        7,
        "text",
        [1],
        None,
        {"a.relay1": {"value": "on"}},
        {"a.relay1": {"writes": 3}},
        {"a.relay1": {"value": float("nan")}},
    ],
)
def test_a_part_that_cannot_be_read_costs_only_itself(memory, wrong):
    found, lost = from_data(stored(memory) | {"outputs": wrong})
    assert (lost, found.outputs, found.estimate) == (["outputs"], {}, memory.estimate)


@pytest.mark.parametrize("wrong", [7, "version", [1], {"outputs": 3}])
def test_what_is_no_memory_at_all_gives_a_fresh_one(wrong):
    found, lost = from_data(wrong)
    assert found == Memory() and "outputs" in lost


def test_version_1_is_carried_over():
    profile = {"path": "site.toml", "text": "x", "changes": ["a=1"]}
    output = {"value": 1.0, "changed_at": 5.0, "attempt": [0.0, 6.0], "owed_s": 30.0, "forced": 1.0, "writes": [4.0]}
    old = {
        "identity": "id", "sequence": 3, "profile": profile, "time": 600, "cycle_s": 60, "replan": "why",
        "clock": {"wall": 601.0, "before_leap": {"time": 1, "to": 2, "by": 3.0, "states": {"x": {"k": 1}}}},
        "states": {"x": {"k": 2.0}}, "baseline_states": {"x": {"k": 3.0}}, "measured": {"x": {"k": 4.0}},
        "commands": {"x": {"on": 1.0}}, "why": {"x": "plan"}, "unexplained_kw": 1.5, "outputs": {"a.r": output},
        "sensors": {"a.t": [20.0, 300]}, "holds": {"x": [1.0, 900]}, "dropped": [{"point": "a.s", "profile": profile}],
        "shed": {"x": [700, 2]}, "strayed": {"t": 5}, "usual": {"s": {"0": 1.0}}, "tidied_day": 9, "history_lost": True,
        "alarms": {"t": {"message": "m", "device": None, "time": "then"}}, "unsent": [{"way": "w", "body": {"a": [1]}}],
    }  # fmt: skip
    new, lost = from_data(old)
    assert lost == []
    assert (new.clock.time, new.clock.cycle_s, new.clock.wall, new.clock.leap) == (600, 60, 601, Leap(1, 2, 3))
    states = new.estimate.before_leap, new.estimate.states, new.baseline, new.estimate.measured
    assert [each["x"]["k"] for each in states] == [1, 2, 3, 4] and new.estimate.unexplained_kw == 1.5
    relay = new.outputs["a.r"]
    assert (relay.value, relay.changed_at, relay.attempted, relay.attempted_at, relay.writes) == (1, 5, 0, 6, [4])
    assert (new.guards, new.owed_s, new.shed) == ({"a.r": 1}, {"a.r": 30}, {"x": Rest(700, 2)})
    assert (new.sensors, new.holds) == ({"a.t": SensorMemory(20, 300, 20, 600)}, {"x": Hold(1, 900)})
    assert new.profiles.last_good == new.profiles.dropped[0].profile == ProfileRecord(**profile)
    assert (new.orders.commands, new.orders.why, new.plan.unfit) == (old["commands"], old["why"], "why")
    assert vars(new.keeping) == {"identity": "id", "sequence": 3, "history_lost": True, "tidied_day": 9}
    assert (new.strayed, new.usual, new.alarms["t"].time, new.unsent[0].body) == (
        {"t": 5},
        old["usual"],
        "then",
        {"a": [1]},
    )


def test_states_from_before_an_edit_of_the_profile_get_what_they_lack():
    bench = Bench({"lights": load("a.relay1")})
    bench.tell(lights=1)
    del bench.memory.estimate.states["lights"]["today_h"]
    bench.controller = replace(bench.controller)  # as in the next process
    bench.cycle()
    assert bench.memory.estimate.states["lights"]["today_h"] == pytest.approx(5 / 60)


@pytest.mark.parametrize(("unfit", "charged_kwh"), [(False, 0.5), (True, 0)])
def test_a_device_without_outputs_is_taken_to_follow_the_plan_while_that_is_fit(unfit, charged_kwh):
    bench = Bench({"store": battery(charge_kw=6)}, grid={"meter": "probe.meter"})
    bench.tell(store={"power_kw": 6})
    if unfit:
        bench.plan()
    bench.reading("probe.meter", 6)
    assert bench.last.accounted[0].totals["import_kwh"] == pytest.approx(charged_kwh)
    assert bench.memory.estimate.unexplained_kw == pytest.approx(6 if unfit else 0)
