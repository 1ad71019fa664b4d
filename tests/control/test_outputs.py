"""Limits, interlocks, guards, minimum times and wear, judged at the emulated hardware."""

from itertools import pairwise

import pytest

from firmware_bridge import Bridge, BridgeError
from hubctl.control import cycle
from hubctl.control.decision import Decision
from tests.control.rig import RELAYS
from tests.sites import at, battery


def load(point, **output):
    return {"kind": "shiftable", "power_kw": 1, "hours_per_day": 24, "switch": {"point": point} | output}


@pytest.fixture
def wishes(monkeypatch):
    """Stands in for the plan: what each device is told."""
    told = {}
    monkeypatch.setattr(cycle, "decide", lambda *_: Decision({name: dict(c) for name, c in told.items()}))
    return told


def tell(rig, wishes, **on):
    wishes |= {name: {"on": value} for name, value in on.items()}
    rig.cycle()
    return [rig[f"relays.relay{number}"] for number in range(1, len(wishes) + 1)]


def test_starts_are_staggered(small):
    rig = small({f"load{n}": load(f"relays.relay{n}") for n in (1, 2, 3)}, control={"stagger": "5s"})
    rig.cycle()
    assert [rig.history(f"relays.relay{n}")[-1][0] - at("00:00") for n in (1, 2, 3)] == [0, 5, 10]


@pytest.mark.parametrize(
    ("output", "running", "abandoned"), [({}, 1, 0), ({"invert": True}, 0, 1), ({"safe": "on"}, 1, 1)]
)
def test_when_the_hub_dies_the_boards_own_timer_reaches_the_safe_state(small, output, running, abandoned):
    rig = small({"load": load("relays.relay1", **output)})
    rig.until("02:00")
    assert rig["relays.relay1"] == running
    rig.skip_to("03:00")
    assert rig["relays.relay1"] == abandoned


@pytest.mark.parametrize("duty", [0.1, 0.35, 0.8])
def test_a_duty_becomes_periods_that_keep_their_minimum_times(small, wishes, duty):
    rig = small({"heater": load("relays.relay1", min_on="20min", min_off="10min")}, control={"every": "5min"})
    wishes["heater"] = {"on": duty}
    rig.until("10:00")
    assert rig.hours_on("relays.relay1", "00:00", "10:00") == pytest.approx(10 * duty, abs=0.35)
    spells = [(on, until - since) for (since, on), (until, _) in pairwise(rig.history("relays.relay1"))]
    assert len(spells) > 3
    assert all(seconds >= (1200 if on else 600) for on, seconds in spells)


def test_rivals_never_run_together_even_when_a_stop_fails(small, wishes):
    rig = small({"heat": load("relays.relay1", never_with="relays.relay2"), "cool": load("relays.relay2")})
    assert tell(rig, wishes, heat=0, cool=1) == [0, 1]
    assert tell(rig, wishes, heat=1, cool=1) == [0, 1]
    rig.emulated.units["relays"].fault = "ignores_writes"
    assert tell(rig, wishes, heat=1, cool=0) == [0, 1]
    assert [write["point"] for write in rig.outcome.writes] == ["relays.relay2"]
    rig.emulated.units["relays"].fault = None
    assert tell(rig, wishes, heat=1, cool=0) == [1, 0]
    rig["relays.relay2"] = 1
    assert tell(rig, wishes, heat=1, cool=0) == [1, 0]


def test_a_valve_opens_after_its_fan_and_the_fan_outlasts_it(small, wishes):
    rig = small(
        {
            "valve": load("relays.relay1", only_with="relays.relay2", min_on="30min"),
            "fan": load("relays.relay2"),
        }
    )
    assert tell(rig, wishes, valve=1, fan=0) == [0, 0]
    assert tell(rig, wishes, valve=1, fan=1) == [1, 1]
    assert tell(rig, wishes, valve=1, fan=0) == [1, 1]
    assert tell(rig, wishes, valve=1, fan=0) == [0, 0]
    order = [(point, value) for _, point, value in rig.emulated.units["relays"].history]
    assert order == [("relay2", 1), ("relay1", 1), ("relay1", 0), ("relay2", 0)]


def test_losing_an_outside_partner_stops_a_load_at_once(small, wishes):
    rig = small({"pump": load("relays.relay1", only_with="relays.relay8", min_on="3h")})
    rig["relays.relay8"] = 1
    assert tell(rig, wishes, pump=1) == [1]
    rig["relays.relay8"] = 0
    assert tell(rig, wishes, pump=1) == [0]


def test_a_guard_overrules_the_plan_with_hysteresis_and_fails_safe(small, wishes):
    guard = {"sensor": "air.temperature", "on_below": 5, "off_above": 30, "hysteresis": 2}
    rig = small({"heater": load("relays.relay1", guard=guard)})
    for reading, wish, expected in [
        (10, 0, 0),
        (4, 0, 1),
        (6, 0, 1),
        (8, 0, 0),
        (31, 1, 0),
        (29, 1, 0),
        (27, 1, 1),
    ]:
        rig["air.temperature"] = reading
        assert tell(rig, wishes, heater=wish) == [expected], reading
    rig.emulated.units["air"].fault = "exception"
    assert tell(rig, wishes, heater=1) == [0]


def test_a_frost_guard_outlives_a_fault_of_our_own_but_not_a_frozen_sensor(small, monkeypatch):
    guard = {"sensor": "air.temperature", "on_below": 5, "frozen_after": "30min"}
    rig = small({"heater": load("relays.relay1", guard=guard)})
    monkeypatch.setattr(cycle, "decide", lambda *_: 1 / 0)
    rig["air.temperature"] = 2
    assert [(rig.cycle().source, rig["relays.relay1"]) for _ in range(3)] == [
        ("safe", 1),
        ("safe", 1),
        ("safe", 0),
    ]


@pytest.mark.parametrize(("wish", "written"), [(4.0, 3), (-9.0, -5), (float("nan"), 0)])
def test_hard_limits_hold_whatever_is_asked(small, wishes, wish, written):
    rig = small({"store": battery(setpoint={"point": "inverter.setpoint", "max": 3})})
    rig["inverter.setpoint"] = 1
    wishes["store"] = {"power_kw": wish}
    rig.cycle()
    assert rig["inverter.setpoint"] == written


def test_a_set_point_that_is_out_of_writes_rests_at_its_safe_value(small, wishes, tmp_path):
    point = 'address = 0\ntype = "s16"\nunit = "kW"\naccess = "read-write"\nstored = true\nminimum = -9\nmaximum = 9'
    (tmp_path / "flash.toml").write_text(f'title = "Mine"\nevidence = "none"\n[points.power]\n{point}')
    store = battery(setpoint={"point": "own.power", "writes_per_day": 12})
    rig = small({"store": store}, hardware={"own": RELAYS | {"model": "flash.toml", "unit_id": 7}})
    seen = []
    for power in (1.0, 2.0, 3.0, 4.0):
        wishes["store"] = {"power_kw": power}
        rig.cycle()
        seen.append(rig["own.power"])
    assert seen == [1, 2, 0, 0]


def test_a_stored_register_has_a_dead_band_and_a_budget_that_spares_safety(small, wishes):
    dimmer = {"point": "analog.channel1", "writes_per_day": 12, "deadband": 3}
    lights = {"kind": "grow_light", "power_kw": 1, "hours_per_day": 12, "dimmable": True, "dimmer": dimmer}
    rig = small({"lights": lights}, hardware={"analog": RELAYS | {"model": "waveshare-analog-8", "unit_id": 7}})
    seen = []
    for level in (0.5, 0.5, 0.52, 0.6, 0.7, 0.8, 0.0):
        wishes["lights"] = {"on": 1.0, "level": level}
        rig.cycle()
        seen.append(rig["analog.channel1"])
    assert seen == [50, 50, 50, 60, 60, 60, 0]
    assert rig.emulated.units["analog"].writes["channel1"] == 3


def test_a_start_of_unknown_outcome_is_followed_by_a_whole_pause(small, wishes, monkeypatch):
    rig = small({"load": load("relays.relay1", min_off="30min")})
    write = Bridge.write

    def lands_unconfirmed(*arguments, **keywords):
        write(*arguments, **keywords)
        raise BridgeError("no reply")

    with monkeypatch.context() as patch:
        patch.setattr(Bridge, "write", lands_unconfirmed)
        assert tell(rig, wishes, load=1) == [1]
    rig.emulated.units["relays"].reboot()
    assert [tell(rig, wishes, load=1) for _ in range(3)] == [[0], [0], [1]]
