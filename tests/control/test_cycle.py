"""Planning, accounting and fallbacks in the live cycle."""

import pytest

from hubctl.control.tracking import Tracker
from tests.sites import at, battery, break_solver

NEXT_DAY = "2026-01-06"
LIGHTS = {
    "kind": "grow_light",
    "power_kw": 2,
    "hours_per_day": 6,
    "timer": "12:00-18:00",
    "switch": "relays.relay1",
}
STORE = battery(soc_sensor="inverter.soc", setpoint="inverter.setpoint", final_soc_pct=0)
CHEAP_MORNING = {"price": ([0.05 + hour / 1000 for hour in range(8)] + [0.3] * 16) * 3}
ONCE_A_DAY = {"replan_every": "1d"}


def test_a_quiet_day_needs_one_plan_and_two_writes_and_the_ledger_is_right(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, plan=ONCE_A_DAY)
    assert not any(outcome.alarms for outcome in rig.until(NEXT_DAY))
    assert rig.rows("SELECT count(*) FROM plans") == [(1,)]
    assert rig.rows("SELECT substr(time, 12, 5), value, read_back FROM commands") == [
        ("00:00", 1, 1),
        ("06:00", 0, 0),
    ]
    costs = dict(rig.rows("SELECT scenario, sum(amount) FROM ledger WHERE quantity = 'cost' GROUP BY 1"))
    assert costs == pytest.approx({"actual": 2 * (6 * 0.05 + 0.015), "baseline": 2 * 6 * 0.3})


@pytest.mark.parametrize("mishap", ["by hand", "reboot", "ignored", "silent", "no cron"])
def test_the_quota_counts_what_really_happened(small, mishap):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, plan=ONCE_A_DAY, control={"every": "5min"})
    relays = rig.emulated.units["relays"]
    if mishap == "ignored":
        relays.fault = "ignores_writes"
    rig.until("02:00")
    if mishap == "by hand":
        rig["relays.relay1"] = 0
    elif mishap == "reboot":
        relays.reboot()
    elif mishap == "silent":
        relays.fault = "exception"
        rig.until("03:00")
    elif mishap == "no cron":
        rig.skip_to("04:00")
    relays.fault = None
    rig.until("09:00")
    really = rig.hours_on("relays.relay1", "00:00", NEXT_DAY)
    assert really == pytest.approx(6, abs=0.1)
    assert rig.rows("SELECT sum(amount) FROM ledger WHERE quantity = 'on_h'")[0][0] == pytest.approx(really, abs=0.1)
    assert rig.rows("SELECT count(*) FROM events")[0][0] > 0


def test_a_first_run_in_the_afternoon_takes_the_timer_to_have_run(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, start="16:00")
    rig.until(NEXT_DAY)
    assert rig.hours_on("relays.relay1", "16:00", NEXT_DAY) == 2


def test_drift_and_new_prices_each_cause_a_plan(small, tmp_path):
    rig = small({"store": STORE}, CHEAP_MORNING, plan=ONCE_A_DAY)
    rig.until("01:00")
    rig.emulated.plant.states["store"]["soc_pct"] -= 20
    assert "store.soc_pct" in rig.cycle().replanned
    assert rig.cycle().replanned == ""
    (tmp_path / "price.csv").write_text((tmp_path / "price.csv").read_text().replace("0.3", "0.45"))
    assert rig.cycle().replanned == "price has new data"


def test_the_ladder_from_a_fresh_plan_down_to_the_safe_state(small, monkeypatch):
    rig = small({"lights": LIGHTS, "store": STORE}, CHEAP_MORNING)
    rig.until("01:00")
    break_solver(monkeypatch)
    assert (rig.cycle().source, rig["relays.relay1"]) == ("last_plan", 1)
    rig.emulated.plant.states["store"]["soc_pct"] = 99 - rig.emulated.plant.states["store"]["soc_pct"] // 50 * 90
    assert rig.cycle().source == "last_plan"  # a leap is believed a cycle later
    assert (rig.cycle().source, rig["relays.relay1"]) == ("baseline", 0)
    rig.until("13:00")
    assert rig["relays.relay1"] == 1
    monkeypatch.setattr(Tracker, "track", lambda *_: 1 / 0)
    assert (rig.cycle().source, rig["relays.relay1"], rig["inverter.setpoint"]) == ("safe", 0, 0)
    monkeypatch.undo()
    assert (rig.cycle().source, rig.outcome.alarms) == ("plan", {})
    assert [source for (source,) in rig.rows("SELECT DISTINCT source FROM runs")] == [
        "plan",
        "last_plan",
        "baseline",
        "safe",
    ]
    assert rig.events("plan:last_plan") == rig.events("plan:baseline") == ["alarm", "cleared"]


@pytest.mark.parametrize("lost_at", ["03:00", "19:00"])
def test_the_baseline_finishes_a_quota_without_doubling_it(small, monkeypatch, lost_at):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING if lost_at == "03:00" else {"price": ([0.3] * 18 + [0.1] * 6) * 3})
    rig.until(lost_at)
    break_solver(monkeypatch)
    rig.changes.append("site.name=edited")
    assert {outcome.source for outcome in rig.until(NEXT_DAY)} == {"baseline"}
    assert rig.hours_on("relays.relay1", "00:00", NEXT_DAY) == 6


@pytest.mark.parametrize(("old", "new"), [("power_kw", "power"), ("price.csv", "prize.csv"), ("}", ""), (None, None)])
def test_a_mistake_in_the_profile_does_not_stop_control(small, old, new):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("05:30")
    good = rig.path.read_text()
    rig.path.write_text(good.replace(old, new)) if old else rig.path.unlink()
    assert all(list(outcome.alarms) == ["profile"] for outcome in rig.until("06:30"))
    assert rig.history("relays.relay1")[-1] == (at("06:00"), 0)
    rig.path.write_text(good)
    rig.cycle()
    assert rig.events("profile") == ["alarm", "cleared"]


def test_an_output_taken_out_of_the_profile_is_made_safe(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, control={"lease": "0s"})
    rig.cycle()
    rig.changes.append("devices.lights.switch=relays.relay5")
    rig.cycle()
    assert rig["relays.relay1"] == 0
    rig.until("01:15")
    assert rig["relays.relay5"] == 1


def test_stale_prices_are_estimated_with_an_alarm(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, start="2026-01-07T23:45")
    assert "series:price" not in rig.cycle().alarms
    assert (rig.cycle().source, list(rig.outcome.alarms), rig["relays.relay1"]) == (
        "plan",
        ["series:price"],
        1,
    )


def test_a_battery_without_its_reading_is_made_safe_and_the_rest_go_on(small):
    rig = small({"lights": LIGHTS, "store": STORE | {"final_soc_pct": 100, "charge_kw": 0.2}}, CHEAP_MORNING)
    rig.cycle()
    assert rig["inverter.setpoint"] > 0
    rig.emulated.dead.add("inverter.soc")
    rig.emulated.units["inverter"].set_fault_code("soc")
    assert "not reporting" in rig.cycle().alarms["hardware:inverter"].message
    assert (rig["inverter.setpoint"], rig["relays.relay1"]) == (0, 1)
    assert rig.rows("SELECT measured FROM readings WHERE name = 'soc_pct'") == [(1,), (0,)]


def test_a_frozen_sensor_counts_as_missing(small):
    rig = small({"store": STORE | {"soc_sensor": {"point": "inverter.soc", "frozen_after": "1h"}}})
    rig.emulated.dead.add("inverter.soc")
    assert [bool(outcome.alarms) for outcome in rig.until("01:15")] == [False] * 4 + [True]
    assert "frozen" in rig.outcome.alarms["hardware:inverter"].message


def test_a_silent_unit_does_not_starve_the_others(small):
    rig = small({"store": STORE, "lights": LIGHTS}, CHEAP_MORNING)
    rig.emulated.units["inverter"].fault = "silent"
    assert (list(rig.cycle().alarms), rig["relays.relay1"]) == (["hardware:inverter"], 1)


def test_a_dry_run_writes_no_output_and_leaves_the_memory_alone(small):
    rig = small({"lights": LIGHTS, "store": STORE}, CHEAP_MORNING)
    assert ("relays.relay1", 1, None) in [(w["point"], w["value"], w["ok"]) for w in rig.cycle(dry_run=True).writes]
    assert not any(any(unit.writes.values()) for unit in rig.emulated.units.values())
    assert rig.rows("SELECT dry_run FROM runs") == [(1,)]
    assert rig.rows("SELECT * FROM memory") == []


def test_loads_are_shed_in_order_and_return(small):
    pump = {"kind": "shiftable", "power_kw": 3, "hours_per_day": 8, "switch": "relays.relay2"}
    rig = small({"lights": LIGHTS, "pump": pump}, CHEAP_MORNING, grid={"import_limit_kw": 6, "meter": "meter.power"})
    seen = []
    for rig.emulated.plant.extra_kw in (0, 2, 2, 5, 7, 0):
        seen.append((list(rig.cycle().alarms), rig["relays.relay1"], rig["relays.relay2"]))
    assert seen == [([], 1, 1), ([], 1, 0), ([], 1, 0), ([], 0, 0), (["limit"], 0, 0), ([], 1, 1)]


def test_the_battery_covers_an_overload_before_anything_is_shed(small):
    rig = small({"lights": LIGHTS, "store": STORE}, CHEAP_MORNING, grid={"import_limit_kw": 6, "meter": "meter.power"})
    rig.cycle()
    rig.emulated.plant.extra_kw = 7
    rig.cycle()
    rig.emulated.catch_up()
    assert rig["relays.relay1"] == 1
    assert rig["meter.power"] <= 6 + 1e-3


def test_the_export_limit_is_held_when_a_load_drops_out(small):
    roof = {"kind": "solar", "output_kw": 10, "peak_kw": 10, "curtailable": True, "limit": "pv.output_limit"}
    devices = {"base": {"kind": "fixed_load", "power_kw": 7}, "roof": roof}
    grid = {"export_limit_kw": 4, "export_price": 0.1, "meter": "meter.power"}
    rig = small(
        devices,
        grid=grid,
        hardware={"pv": {"model": "sunspec", "link": "tcp://127.0.0.1:5020", "unit_id": 9}},
    )
    exports = []
    for rig.emulated.plant.extra_kw in (0, -5, -5, 0):
        rig.cycle()
        rig.emulated.catch_up()
        exports.append(-rig["meter.power"])
    assert exports == pytest.approx([3, 4, 4, 3], abs=0.1)


def test_a_grid_set_point_gives_the_planned_battery_power(small):
    store = battery(soc_sensor="gx.soc", grid_setpoint="gx.grid_setpoint", power_sensor="gx.battery_power")
    devices = {
        "base": {"kind": "fixed_load", "power_kw": 1},
        "store": store | {"charge_kw": 2, "final_soc_pct": 50},
    }
    hardware = {"gx": {"model": "victron-gx", "link": "tcp://127.0.0.1:5020"}}
    rig = small(devices, CHEAP_MORNING, grid={"meter": "gx.grid_power"}, hardware=hardware, plan=ONCE_A_DAY)
    assert not any(outcome.alarms for outcome in rig.until("08:15"))
    assert rig["gx.soc"] == pytest.approx(100, abs=1)
