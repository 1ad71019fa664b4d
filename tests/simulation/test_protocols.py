"""An emulated site speaks every protocol, and behaves as the boards in memory do."""

import pytest

from firmware_bridge import Bridge
from hubctl.control.timing import TrialClock
from hubctl.live.cycle import Options, run_cycle
from hubctl.simulation.emulation import EmulatedSite
from hubctl.site.profile import load_site
from tests.simulation.test_one_controller import ONE_DAY, answer
from tests.sites import at, battery, write_profile

PRICES = {"price": ([0.1] * 4 + [0.2] * 12 + [0.6] * 4 + [0.3] * 4) * 3}
HOURLY = {"control": {"every": "1h", "stagger": "0s"}, "plan": {"step": "1h", "replan_every": "1d"}}
LOCAL = "127.0.0.1:5021"


def agreed(profile, tmp_path, *options):
    """The totals, once a back-test and a demo have given the same."""
    tested = answer("backtest", profile, *ONE_DAY, *options)
    shown = answer("demo", profile, "--start", "2026-01-05", "--days", 1, "--db", tmp_path / "demo.db", *options)
    assert shown["alarms"] == tested["alarms"] == []
    for scenario, totals in tested["scenarios"].items():
        assert shown["scenarios"][scenario] == pytest.approx(totals, rel=1e-6)
    return shown["scenarios"]["optimized"]


def fan(point, hours=4):
    return {"kind": "shiftable", "power_kw": 1, "hours_per_day": hours, "switch": point}


def test_every_protocol_in_one_site(tmp_path):
    pytest.importorskip("paho.mqtt")
    secret = {"password": "env:HUBCTL_TEST_NOT_SET"}
    hardware = {
        "shelly": {"model": "shelly-gen2", "link": f"http://{LOCAL}"} | secret,
        "ha": {"model": "home-assistant", "link": "http://127.0.0.1:5022", "options": {"switch": {"fan": "switch.a"}}},
        "zigbee": {"model": "zigbee2mqtt", "link": "mqtt://127.0.0.1:5023", "options": {"switch": {"fan": "z/fan"}}},
        "hat": {"model": "gpio-relays", "link": f"gpio:{tmp_path}/chip", "options": {"lines": [5, 6]}},
        "usb": {"model": "lcus", "link": str(tmp_path / "relay")},
        "meter": {"model": "dsmr-p1", "link": str(tmp_path / "meter")},
        "probe": {"model": "ds18b20", "link": f"sysfs:{tmp_path}/probe"},
    }
    hardware["ha"] |= secret
    points = "shelly.relay1", "ha.fan", "zigbee.fan", "hat.relay2", "usb.relay3"
    devices = {f"fan{number}": fan(point) for number, point in enumerate(points)}
    devices["tank"] = {"kind": "water_heater", "power_kw": 0.2, "volume_l": 100, "temp_sensor": "probe.temperature"}
    devices["tank"]["switch"] = "hat.relay1"
    profile = write_profile(tmp_path, devices, PRICES, hardware=hardware, grid={"meter": "meter.power"}, **HOURLY)
    assert 20 < agreed(profile, tmp_path)["import_kwh"] < 22  # five fans for four hours, and the tank's loss


@pytest.mark.parametrize("model", ["sunspec", "solaredge-hybrid"])
def test_a_hybrid_keeps_its_charge_for_the_dearest_hours(tmp_path, model):
    """4 kWh are there, and no more can be bought. Handed back at midnight, they would go at 0.1 and not at 0.6."""
    store = battery(capacity_kwh=8, grid_charging=False, charge_kw=3, discharge_kw=3)
    store |= {"setpoint": "inverter.battery_setpoint", "soc_sensor": "inverter.soc"}
    devices = {"house": {"kind": "fixed_load", "power_kw": 1}, "store": store}
    hardware = {"inverter": {"model": model, "link": f"tcp://{LOCAL}"}}
    profile = write_profile(tmp_path, devices, PRICES, hardware=hardware, **HOURLY)
    assert agreed(profile, tmp_path)["cost"] == pytest.approx(4 * 0.1 + 12 * 0.2 + 4 * 0.3)


def test_a_charger_without_read_back_charges_in_the_cheapest_hours(tmp_path):
    car = {"kind": "vehicle", "capacity_kwh": 50, "charge_kw": 11, "efficiency": 1, "initial_soc_pct": 20}
    car |= {"trips": [{"away": "08:00-23:00", "kwh": 13.8}], "setpoint": {"point": "box.current_limit", "phases": 3}}
    hardware = {"box": {"model": "keba-p30", "link": f"tcp://{LOCAL}"}}
    totals = agreed(write_profile(tmp_path, {"car": car}, PRICES, hardware=hardware, **HOURLY), tmp_path)
    assert totals["import_kwh"] == pytest.approx(13.8, abs=0.15)
    assert totals["cost"] == pytest.approx(0.1 * totals["import_kwh"])


def test_a_point_that_names_another_entity_leaves_the_old_one_safe(tmp_path):
    def profile(**switches):
        hardware = {"ha": {"model": "home-assistant", "link": f"http://{LOCAL}", "options": {"switch": switches}}}
        hardware["ha"]["password"] = "env:HUBCTL_TEST_NOT_SET"
        return write_profile(tmp_path, {"fan": fan(f"ha.{next(iter(switches))}", 24)}, hardware=hardware)

    clock = TrialClock(at("00:00", "UTC"))
    emulated = EmulatedSite(load_site(profile(fan="switch.old", spare="switch.new")), clock.wall)
    with emulated.serving() as links:

        def cycle(**switches):
            outcome = run_cycle(profile(**switches), links, tmp_path / "log.db", clock, Options(offline=True))
            clock.now += 300
            return len(outcome.writes), emulated.get("ha.fan"), emulated.get("ha.spare")

        assert cycle(fan="switch.old") == (1, 1, 0)
        assert cycle(renamed="switch.old") == (0, 1, 0)
        assert cycle(renamed="switch.new") == (2, 0, 1)
        assert cycle(renamed="switch.new") == (0, 0, 1)


def test_a_kernel_sensor_follows_the_plant(tmp_path):
    tank = {"kind": "water_heater", "power_kw": 2, "volume_l": 10, "temp_sensor": "probe.temperature"}
    hardware = {"probe": {"model": "ds18b20", "link": f"sysfs:{tmp_path}/probe"}}
    profile, clock = write_profile(tmp_path, {"tank": tank}, hardware=hardware), TrialClock(at("00:00", "UTC"))
    emulated = EmulatedSite(load_site(profile), clock.wall)
    with emulated.serving() as links, Bridge(load_site(profile, links).hardware.values()) as bridge:
        emulated.plant.states["tank"]["temp_c"] = 41.3
        emulated.catch_up()
        assert bridge.read(["probe.temperature"])["probe.temperature"].value == pytest.approx(41.3125, abs=1e-3)


def test_short_runs_last_their_two_minutes(tmp_path):
    pump = {"kind": "irrigation", "power_kw": 3, "runs_per_day": 4, "run_time": "2min", "switch": "board.relay1"}
    hardware = {"board": {"model": "tasmota", "link": f"http://{LOCAL}"}}
    totals = agreed(write_profile(tmp_path, {"pump": pump}, PRICES, hardware=hardware, **HOURLY), tmp_path)
    assert totals["import_kwh"] == pytest.approx(4 * 3 * 2 / 60)


@pytest.mark.parametrize(
    ("example", "every"), [("polytunnel", "30min"), ("hybrid-home", "15min"), ("shop-cold-room", "1h")]
)
def test_the_examples_run_without_an_alarm(tmp_path, example, every):
    assert agreed(example, tmp_path, f"--set=control.every={every}")["out_of_band_h"] == 0
