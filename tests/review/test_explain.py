import json
import shutil

import pytest

from hubctl.control.alarms import event
from hubctl.log.book import Log
from hubctl.log.retention import tidy
from hubctl.review.log_history import events_between
from tests.control.rig import Rig
from tests.review.farm import DEVICES, MARKUP, PRICES
from tests.sites import at, battery, hubctl


def explained(db, time, *options):
    result = hubctl("explain", "--db", db, "--at", time, *options)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_on_because_it_is_cheap(farm_log):
    text = explained(farm_log, "2026-01-05T03:20", "--device", MARKUP)
    assert "The price was 0.100 EUR/kWh: 0 of the plan's 24 h were cheaper" in text
    assert f"{MARKUP}: on, 10 kW\n  at 03:00, by the plan: 1 of 4 h done today\n" in text
    assert "relays.relay1 was set to 1 at 2026-01-05 02:00 (plan)" in text
    assert "Switching it off from 03:00 to 04:00 would have cost 1.00 EUR more" in text  # 10 kWh at 0.20


def test_off_because_it_is_dear(farm_log):
    told = json.loads(explained(farm_log, "2026-01-05T09:00", "--device", MARKUP, "--json"))
    assert told["devices"][MARKUP]["state"] == "off"
    assert "Running from 09:00 to 10:00 would have cost 2.00 EUR more" in told["otherwise"][0]


def test_off_because_of_an_override(farm_log):
    text = explained(farm_log, "2026-01-06T03:00", "--device", MARKUP)
    assert "an override held it at 0 until 2026-01-06 22:00" in text
    assert "runs 2 of 4 h" in text
    assert "would have" not in text


@pytest.mark.parametrize("cleared", [True, False])
def test_an_alarm_is_quoted_as_it_stood_nearest_the_time(tmp_path, cleared):
    rows = [event(at("01:00"), "alarm", "1 h short", topic="goal:a")]
    rows += [event(at("09:00"), "cleared", "5 h short", topic="goal:a")] * cleared
    memory = {
        "time": at("09:00"),
        "alarms": {} if cleared else {"goal:a": {"message": "5 h short", "device": "a", "time": "01:00"}},
    }
    with Log(tmp_path / "a.db") as log:
        log.append([{"events": rows}], {"control": memory})
        quoted = [next(events_between(log, at("00:00"), at(end))).message for end in ("02:00", "08:00", "23:00")]
    assert quoted == ["1 h short", "5 h short", "5 h short"]


def test_the_quota_rule_or_limit_that_bound_is_named(tmp_path):
    light = DEVICES[MARKUP] | {"windows": "02:00-06:00"}
    oven = {"kind": "shiftable", "power_kw": 5, "hours_per_day": 20}
    devices = {"lights": light, "oven": oven, "store": battery(charge_kw=0.1, discharge_kw=0.1)}
    tables = {"grid": {"import_limit_kw": 12}, "plan": {"replan_every": "1d"}, "control": {"every": "1h"}}
    with Rig.small(tmp_path, devices, {"price": PRICES * 2}, **tables) as rig:
        rig.until("10:00")
    assert "would have missed hours_per_day: lights runs 3 of 4 h" in explained(
        rig.db, "2026-01-05T03:00", "--device", "lights"
    )
    assert "would have broken one of its rules (windows)" in explained(rig.db, "2026-01-05T09:00", "--device", "lights")
    assert "would have missed" in explained(rig.db, "2026-01-05T03:00", "--device", "oven")
    assert "store: discharging at 0.1 kW" in explained(rig.db, "2026-01-05T09:00")


def test_a_fallback_is_called_one(tmp_path):
    with Rig.small(tmp_path, {"lights": DEVICES[MARKUP]}, {"price": PRICES * 3}) as rig:
        rig.cycle()
        (tmp_path / "price.csv").unlink()
        rig.skip_to("2026-01-06T09:00")
        rig.cycle()
    text = explained(rig.db, "2026-01-06T15:00", "--device", "lights")
    assert "No later cycle is logged" in text
    assert "Fallback. The timers and thermostats were in control" in text
    assert "price.csv" in text
    assert "followed no plan" in hubctl("explain", "--db", rig.db, "--again").stderr


def test_a_logged_plan_solves_the_same_again(farm_log):
    again = json.loads(explained(farm_log, "2026-01-05T12:00", "--again", "--json"))
    assert again["differing_steps"] == {}
    assert again["totals"]["cost"] == pytest.approx(again["logged_cost"]) == sum(PRICES) + 4
    longer = explained(farm_log, "2026-01-05T12:00", "--again", "--set", "devices.more={kind='fixed_load', power_kw=1}")
    assert f"Cost: {2 * sum(PRICES) + 4:.2f} EUR; as logged, {sum(PRICES) + 4:.2f} EUR" in longer


def test_after_retention_the_writes_are_still_told(farm_log, tmp_path):
    with Log(db := shutil.copy(farm_log, tmp_path / "a.db")) as log:
        tidy(log, at("2026-03-01"))
    assert "relays.relay1 was set to 1 at 2026-01-05 02:00" in explained(db, "2026-01-05T03:00", "--device", MARKUP)
    assert "kept for 35 days" in hubctl("explain", "--db", db, "--run", 1, "--again").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--at", "2020-01-01"], "first run is at 2026-01-05 00:00"),
        (["--run", "99999"], "there is no run 99999"),
        (["--device", "grd"], "did you mean 'grid'"),
        (["--set", "plan.gap=0.1"], "add --again"),
        (["--again", "--set", "plan.step=15min"], "as they were stored"),
    ],
)
def test_bad_requests(farm_log, arguments, message):
    result = hubctl("explain", "--db", farm_log, *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
