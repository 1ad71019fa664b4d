"""Everyday events that must not cost a crop its night, its light or its water."""

import pytest

from hubctl.errors import InputError
from hubctl.live import latch
from hubctl.planning import planner
from hubctl.site.profile import load_site
from tests.control.test_cycle import CHEAP_MORNING, LIGHTS, NEXT_DAY
from tests.sites import at, break_solver, hubctl, plan, write_profile

PUMP = {
    "kind": "irrigation",
    "power_kw": 1,
    "runs_per_day": 4,
    "run_time": "15min",
    "switch": "relays.relay2",
}
CHEAP_EVENING = {"price": ([0.3] * 19 + [0.1] * 5) * 3}


def edit(rig, old, new):
    rig.path.write_text(rig.path.read_text().replace(old, new))
    rig.changes = [change.replace(old.strip('"'), new.strip('"')) for change in rig.changes]


@pytest.mark.parametrize("way", ["override", "hand"])
def test_a_look_at_the_crop_does_not_light_the_night(small, way):
    rig = small({"lights": LIGHTS | {"min_on": "6h"}}, CHEAP_MORNING)
    rig.until("10:00")
    if way == "hand":
        rig["relays.relay1"] = 1
    else:
        options = [word for change in rig.changes for word in ("--set", change)]
        hubctl(
            "override",
            rig.path,
            "lights",
            "on",
            "--for",
            "15min",
            "--db",
            rig.db,
            "--now",
            "2026-01-05T10:00",
            *options,
        )
    assert rig["relays.relay1"] == 1
    rig.until("12:00")
    assert rig.hours_on("relays.relay1", "10:00", "12:00") <= 0.25


@pytest.mark.parametrize(("old", "new"), [('"lights"', '"ferns"'), ("relays", "board")])
def test_a_rename_restarts_neither_the_quota_nor_the_relay(small, old, new):
    rig = small({"lights": LIGHTS | {"min_on": "3h"}}, CHEAP_MORNING)
    rig.until("02:00")
    edit(rig, old, new)
    assert not any(outcome.alarms for outcome in rig.until("20:00"))
    assert rig.history("relays.relay1") == [(at("00:00"), 1), (at("06:00"), 0)]


def test_a_dropped_output_is_tried_until_it_is_safe(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, control={"lease": "0s"})
    rig.cycle()
    edit(rig, "relay1", "relay5")
    rig.emulated.units["relays"].fault = "exception"
    assert "dropped:relays.relay1" in rig.cycle().alarms
    rig.emulated.units["relays"].fault = None
    assert (rig.cycle().alarms, rig["relays.relay1"]) == ({}, 0)


def test_a_guard_that_loses_its_sensor_stops_a_long_run(small):
    switch = {"point": "relays.relay1", "guard": {"sensor": "air.temperature", "off_above": 35}}
    rig = small({"lights": LIGHTS | {"min_on": "6h", "switch": switch}}, CHEAP_MORNING)
    rig.cycle()
    rig.emulated.units["air"].fault = "exception"
    rig.cycle()
    assert rig.history("relays.relay1") == [(at("00:00"), 1), (at("00:15"), 0)]


@pytest.mark.parametrize(
    ("partner", "expected"), [("relays.relay2", (1, [])), ("relays.relay8", (0, ["guard:relays.relay1"]))]
)
def test_a_frost_guard_starts_its_fan_or_raises_an_alarm(small, partner, expected):
    idle = {"kind": "shiftable", "power_kw": 1, "hours_per_day": 0}
    switch = {
        "point": "relays.relay1",
        "only_with": partner,
        "guard": {"sensor": "air.temperature", "on_below": 5},
    }
    rig = small({"heater": idle | {"switch": switch}, "fan": idle | {"switch": "relays.relay2"}})
    rig["air.temperature"], rig["relays.relay8"] = -2, 0
    alarms = list(rig.cycle().alarms)
    assert (rig["relays.relay1"], alarms) == expected


def test_rivals_are_planned_to_take_turns(small):
    rival = LIGHTS | {"switch": {"point": "relays.relay2", "never_with": "relays.relay1"}}
    rig = small({"left": LIGHTS, "right": rival}, CHEAP_MORNING, plan={"replan_every": "1d"})
    assert not any(outcome.alarms for outcome in rig.until(NEXT_DAY))
    hours = [rig.hours_on(f"relays.relay{n}", "00:00", NEXT_DAY) for n in (1, 2)]
    assert hours == pytest.approx([6, 6], abs=0.01)
    assert rig.rows("SELECT count(*) FROM plans") == [(1,)]


@pytest.mark.parametrize(
    "change",
    [
        "devices.pump.switch={point='relays.relay2', min_on='1h'}",
        "devices.lights={kind='grow_light', power_kw=1, hours_per_day=9, dimmable=true, dimmer={point='a.b', min=10}}",
    ],
)
def test_output_limits_that_would_undo_the_device_are_refused(change):
    with pytest.raises(InputError, match=r"flood|spoil the night"):
        load_site("fern-farm", [change])


def test_the_fallback_makes_up_watering_that_the_plan_had_put_off(small, monkeypatch):
    rig = small({"pump": PUMP}, CHEAP_EVENING)
    rig.until("18:30")
    break_solver(monkeypatch)
    rig.changes.append("site.name=edited")
    rig.until(NEXT_DAY)
    assert [on for _, on in rig.history("relays.relay2")] == [1, 0] * 4


def test_the_fallback_dims_so_as_to_finish_the_integral(tmp_path):
    light = {
        "kind": "grow_light",
        "power_kw": 1,
        "hours_per_day": 16,
        "dimmable": True,
        "timer": "00:00-16:00",
    }
    light |= {"dli_mol_m2": 5.76, "ppfd_umol_m2_s": 200}  # eight hours' worth
    state = {
        "on": 1,
        "held_h": 8,
        "today_h": 8,
        "full_today_h": 0.8,
        "starts_today": 1,
        "dark_h": 0,
        "since_night_h": 8,
    }
    trace = plan(write_profile(tmp_path, {"it": light}), "08:00", {"it": state}).request.replay([])
    assert trace.column("it", "power_kw")[:9] == pytest.approx([0.9] * 8 + [0])


def test_an_outage_that_the_clock_missed_still_counts_as_dry_time(small):
    rig = small({"pump": PUMP | {"runs_per_day": 8, "max_gap": "4h"}}, {"price": [0.1] + [0.3] * 11 + [0.2] * 60})
    rig.until("00:30")
    rig.skip_to("09:45")
    rig.clock.error, rig.clock.booted = -9.25 * 3600, rig.clock.now - 60
    rig.cycle()
    rig.clock.error = 0
    rig.cycle()
    assert rig.history("relays.relay2")[-1] == (at("10:00"), 1)


def test_a_first_plan_at_midday_keeps_the_timers_rhythm(small):
    rig = small(
        {"lights": LIGHTS | {"hours_per_day": 12, "pattern": "12/12", "timer": "06:00-18:00"}},
        CHEAP_EVENING,
        start="17:00",
    )
    rig.until(NEXT_DAY)
    assert rig.history("relays.relay1") == [(at("17:00"), 1), (at("18:00"), 0)]


def test_the_safe_latch_holds_a_schedule_that_uses_another_log(small, tmp_path):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    latch.latch(rig.path, tmp_path / "other.db")
    assert (rig.cycle().source, rig["relays.relay1"]) == ("safe", 0)


def test_a_load_that_draws_more_than_it_says_is_not_shed_every_other_cycle(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, grid={"import_limit_kw": 2.1, "meter": "meter.power"})
    for _ in range(24):
        rig.emulated.plant.extra_kw = 0.5 * rig["relays.relay1"]
        rig.cycle()
    assert sum(on for _, on in rig.history("relays.relay1")) <= 5
    assert rig.events("shed:lights") == ["alarm"]


def test_a_board_restart_does_not_use_up_the_days_only_start(small):
    rig = small({"lights": LIGHTS | {"max_starts_per_day": 1}}, CHEAP_MORNING)
    rig.until("01:00")
    rig.emulated.units["relays"].reboot()
    rig.until("09:00")
    assert rig.hours_on("relays.relay1", "00:00", "09:00") == pytest.approx(6, abs=0.25)


def test_check_doubts_settings_that_cannot_be_meant(tmp_path):
    pump = {key: value for key, value in PUMP.items() if key != "switch"}
    light = {
        "kind": "grow_light",
        "power_kw": 1,
        "hours_per_day": 12,
        "windows": "08:00-16:00",
        "timer": "04:00-20:00",
    }
    warnings = hubctl("check", write_profile(tmp_path, {"pump": pump, "lamp": light})).stderr
    assert all(key in warnings for key in ("devices.pump.max_gap", "devices.lamp.windows", "devices.lamp.timer"))


FREEZER = {"kind": "freezer", "power_kw": 0.2, "cooling_k_per_h": 11, "warming_k_per_h": 2}
FREEZER |= {"switch": "relays.relay1", "temp_sensor": "air.temperature"}


def test_a_reading_beyond_its_limit_raises_one_standing_alarm(small):
    rig = small({"freezer": FREEZER})
    rig.cycle()
    rig.emulated.dead.add("air.temperature")
    rig["air.temperature"] = -11
    rig.until("03:00")
    assert "measures -11 °C, above its maximum of -18" in rig.outcome.alarms["reading:freezer:temp_c"].message
    rig["air.temperature"] = -19
    rig.until("03:30")  # a leap is believed a cycle later
    assert rig.events("reading:freezer:temp_c") == ["alarm", "cleared"]


def test_a_fridges_minimum_run_is_not_begun_where_it_would_freeze(small):
    fridge = FREEZER | {"kind": "fridge", "min_on": "10min", "min_off": "10min"}
    rig = small({"fridge": fridge}, {"price": [0.05, 0.4] * 36}, control={"every": "5min"})
    seen = [(rig.cycle(), rig.emulated.plant.states["fridge"]["temp_c"])[1] for _ in range(48)]
    assert 1.85 <= min(seen) < max(seen) <= 6.15


def test_weather_that_has_gone_is_not_taken_as_zero(small, tmp_path):
    rig = small({"base": {"kind": "fixed_load", "power_kw": "load"}}, {"load": [3] * 12 + [7] * 60})
    rig.cycle()
    (tmp_path / "load.csv").unlink()
    rig.skip_to("13:00")
    assert "series:load" in rig.cycle().alarms
    assert rig.rows("SELECT value FROM readings WHERE device = 'base'") == [(3,), (7,)]


def test_timers_that_break_an_interlock_do_not_displace_an_unproven_plan(small, monkeypatch):
    solve = planner.solve
    monkeypatch.setattr(planner, "solve", lambda *given, **more: solve(*given, **more)._replace(status="feasible"))
    long_day = LIGHTS | {"hours_per_day": 13, "timer": "06:00-19:00"}
    rival = long_day | {"switch": {"point": "relays.relay2", "never_with": "relays.relay1"}}
    assert small({"left": long_day, "right": rival}, CHEAP_MORNING).cycle().source == "plan"
