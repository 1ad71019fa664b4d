import numpy as np
import pytest

from hubctl.clock import DAY, HOUR
from hubctl.core.forecast import Forecast
from hubctl.core.step import Step, by_baseline
from hubctl.log.book import Log
from hubctl.log.history import Remembering
from hubctl.log.records import ledger_rows
from hubctl.series.catalog import SeriesUnavailable
from tests.homes.sites import at, site_of, write_series

SITE = """latitude = 52
longitude = 5
[series]
load = { file = "old.csv", column = "load_kw" }
sun = { file = "old.csv", column = "irradiance_w_m2" }
price = { file = "old.csv", column = "price_eur_per_kwh" }
[grid]
import_price = "price"
meter = "meter.power"
[devices.house]
kind = "fixed_load"
power_kw = "load"
[devices.pump]
kind = "shiftable"
power_kw = 2
hours_per_day = 5
[devices.roof]
kind = "solar"
irradiance_w_m2 = "sun"
peak_kw = 4
tilt_deg = 35
power_sensor = "inverter.power"
[hardware.meter]
model = "sdm630"
link = "tcp://127.0.0.1:5020"
[hardware.inverter]
model = "sdm120"
link = "tcp://127.0.0.1:5020"
unit_id = 2
"""
HOURS = np.arange(24)
LOAD, SUN, PRICE = 0.3 + HOURS / 20, np.maximum(0, 600 - 120 * np.abs(HOURS - 13.0)), 0.1 + HOURS / 100


@pytest.fixture
def site(tmp_path):
    """Its file ended in May."""
    site = site_of(SITE, folder=tmp_path)
    columns = {"load_kw": [0.1] * 72, "irradiance_w_m2": [0] * 72, "price_eur_per_kwh": np.tile(PRICE, 3)}
    write_series(tmp_path / "old.csv", at(site, "2026-05-01"), **columns)
    return site


def tomorrow(site, tmp_path, days=3, metered=True, today="2026-06-19"):
    """The forecast after some logged days in which the model knew only 0.1 kW of the load."""
    now = at(site, today)
    grid, states, steps = site.steps(now - days * DAY, now), {}, []
    past = Forecast(grid, {"load": np.full(len(grid), 0.1), "sun": np.tile(SUN, days), "price": np.tile(PRICE, days)})
    for index in range(len(grid)):
        steps.append(Step(site, past, index, states))
        steps[-1].draw(LOAD[index % 24] - 0.1)
        states = steps[-1].run(by_baseline).states
    with Log(tmp_path / "log.db") as log:
        log.append([{"ledger": ledger_rows(steps, "actual", metered)}], {})
        catalog = Remembering(site.catalog(), site, log, now + HOUR // 2)
        return Forecast.sample(site, catalog, site.steps(now, now + DAY), lenient=True)


def test_load_and_sun_come_from_the_log_and_the_price_from_its_last_days(site, tmp_path):
    forecast = tomorrow(site, tmp_path)
    assert forecast["load"] == pytest.approx(LOAD)
    assert forecast["sun"] == pytest.approx(SUN, abs=1)
    assert forecast["price"] == pytest.approx(PRICE)
    assert all(mask.all() for mask in forecast.estimated.values())


def test_without_a_meter_no_load_is_learned(site, tmp_path):
    assert tomorrow(site, tmp_path, metered=False)["load"] == pytest.approx(0.1)  # the old file's


def test_real_data_is_never_replaced(site, tmp_path):
    assert tomorrow(site, tmp_path, today="2026-05-03")["load"] == pytest.approx(0.1)


def test_the_log_beats_an_estimate_from_the_file(site, tmp_path):
    assert tomorrow(site, tmp_path, today="2026-05-08")["load"] == pytest.approx(LOAD)


def test_without_a_log_old_weather_is_still_refused(site):
    now = at(site, "2026-06-19")
    with pytest.raises(SeriesUnavailable, match=r"series\.sun: no data"):
        Remembering(site.catalog(), site, None, now).sample("sun", np.array([now, now + HOUR]))
