"""Live control of a small zone when sensors, weather or equipment fail, or a person steps in."""

import pytest

from hubctl.core.device import Hold
from hubctl.core.step import Step, by_plan
from hubctl.core.trace import Trace
from tests.climate.rooms import room, site_of, unit
from tests.control.rig import HARDWARE, Rig
from tests.sites import at, plan, request, write_profile

SENSED = room(temp_sensor="air.temperature")
HEATER = unit("heater", power_kw=30, switch="relays.relay1")
COOLER = unit("cooler", power_kw=1.5, switch="relays.relay2")
COLD_ROOM = SENSED | {"temp_min_c": 0.5, "temp_max_c": 4, "outdoor_temp_c": 20}
COLD_ROOM |= {"heat_capacity_kwh_per_k": 0.5, "envelope_kw_per_k": 0.03}
PRICES = {"price": [0.05, 0.05, 0.4, 0.4] * 12}


def temperatures(rig, cycles):
    return [rig.cycle() and rig.emulated.plant.states["room"]["temp_c"] for _ in range(cycles)]


def test_a_compressor_starts_only_where_its_shortest_run_fits_the_band(tmp_path):
    devices = {"room": COLD_ROOM, "cooler": COOLER | {"min_on": "15min"}}
    with Rig.small(tmp_path, devices, PRICES, control={"every": "5min"}) as rig:
        temps = temperatures(rig, 30)
    assert 0.2 < min(temps) < 2 and max(temps) < 4.3


@pytest.mark.parametrize(("min_on", "doubted"), [("5min", False), ("30min", True)])
def test_a_run_that_cannot_fit_the_band_is_doubted(tmp_path, min_on, doubted):
    site = site_of(tmp_path, {"room": COLD_ROOM, "cooler": COOLER | {"min_on": min_on}}, hardware=HARDWARE)
    assert bool(list(site.devices["cooler"].doubts(site))) == doubted


@pytest.mark.parametrize("every", ["5min", "15min"])
def test_a_relay_keeps_the_band_when_a_cycle_is_no_shorter_than_a_step(tmp_path, every):
    tables = {"control": {"every": every}, "plan": {"step": "5min", "horizon": "2h"}}
    with Rig.small(tmp_path, {"room": SENSED, "heater": HEATER}, **tables) as rig:
        temps = temperatures(rig, 10)
    assert 17.85 < min(temps) <= max(temps) < 24


@pytest.mark.parametrize(("temp_c", "levels"), [(15, [1, 0]), (21, [0, 0]), (35, [0, 1])])
def test_without_weather_or_humidity_the_measured_temperature_decides(tmp_path, temp_c, levels):
    devices = {
        "room": room(outdoor_temp_c="outdoor", rh_max_pct=90, volume_m3=300),
        "heater": unit("heater", power_kw=30),
        "vent": unit("vent", air_m3_h=9000, shut_below_c=5),
    }
    asked = request(write_profile(tmp_path, devices, {"outdoor": [0] * 24}))
    asked.forecast.unavailable = {"outdoor": "no data"}
    for rule in ("blind", "baseline"):
        step = Step(asked.site, asked.forecast, 0, {"room": {"temp_c": temp_c, "rh_pct": 60}})
        step.measured = {"room": {"temp_c": temp_c}}
        units = (asked.site.devices[name] for name in ("heater", "vent"))
        assert [getattr(each, rule)(step, step.before[each.name])["level"] for each in units] == levels


def test_a_zones_override_outlives_its_sensor(tmp_path):
    profile = write_profile(tmp_path, {"room": room(), "heater": unit("heater", power_kw=30)})
    made = plan(profile, holds={"room": Hold(23.0, at("06:00"))})

    def blind(device, step, state):
        return device.blind(step, state)

    trace = Trace.simulate(made.request.site, made.request.forecast, {}, blind, made.commands)
    assert trace.column("room", "temp_c")[:6] == pytest.approx(23)


def test_a_heater_waits_for_a_cooler_that_is_held_on_and_the_override_is_named(tmp_path):
    devices = {"room": room(), "heater": unit("heater", power_kw=30), "cooler": unit("cooler", power_kw=1)}
    trace = plan(write_profile(tmp_path, devices), holds={"cooler": Hold(1.0, at("02:00"))}).trace
    assert trace.column("heater", "level")[:3].tolist() == [0, 0, pytest.approx(1, abs=0.1)]
    assert "an override holds cooler" in trace.violations[0].message


def test_what_was_learnt_from_a_dead_heater_stays_out_of_a_replay(tmp_path):
    asked = request(write_profile(tmp_path, {"room": room(), "heater": unit("heater", power_kw=100)}))
    states = {"room": {"temp_c": 18.0, "drift_k_h": -20.0}}
    trace = Trace.simulate(asked.site, asked.forecast, states, by_plan())
    assert trace.column("room", "temp_c") == pytest.approx(18.25)
