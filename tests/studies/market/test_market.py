import json

import numpy as np
import pytest

from hubctl.core.forecast import Forecast
from hubctl.core.trace import Trace
from hubctl.series.timegrid import TimeGrid
from hubctl.studies.market.room import Room, cold_rooms
from tests.sites import DAY, hubctl, plan, request, toml_value, write_profile
from tests.studies.market.rooms import COOLER, ZONE

LOAD = [50] * 8 + [80] * 10 + [100] * 3 + [60] * 3


def write_study(folder, devices=None, zone="UTC", name="Cold <b>room</b>", **tables):
    write_profile(folder, devices or {"room": ZONE, "unit": COOLER}, zone=zone, site={"name": name})
    document = {"room": {"profile": "site.toml", "shifts_k": 2}, "bands": {"flat_price": 0.2, "load": LOAD}}
    document = {key: document.get(key, {}) | tables.get(key, {}) for key in {*document, *tables}}
    path = folder / "study.toml"
    path.write_text(
        "search_rounds = 2\n" + "".join(f"{key} = {toml_value(table)}\n" for key, table in document.items())
    )
    return path


def test_the_room_is_the_profiles_zone(tmp_path):
    """The same switching, replayed through the zone and cooler themselves, gives the same air and energy."""
    zone = ZONE | {"outdoor_temp_c": "air", "soil_kw_per_k": 0.02, "volume_m3": 80, "leakage_per_h": 2}
    devices = {
        "fans": {"kind": "fixed_load", "power_kw": 0.2},
        "room": zone | {"contains": ["fans"]},
        "unit": COOLER | {"follows_weather": True},
    }
    asked = request(write_profile(tmp_path, devices, {"air": [5, 25, 15]}, plan={"horizon": "3h"}))
    room = Room.of(asked.baseline, "room")
    response = room.respond([0, 2, 0])
    minutes = TimeGrid(asked.forecast.grid.edges[0] + 60 * np.arange(181), asked.site.zone, 60)
    forecast = Forecast(minutes, {"air": np.repeat(asked.forecast["air"], 60)})
    replay = Trace.simulate(asked.site, forecast, {}, lambda _d, step, _s: {"level": float(response.on[step.index])})
    assert room.band_c == (2, 3) and response.temp_c.max() > 4
    assert replay.column("room", "temp_c") == pytest.approx(response.temp_c, abs=1e-6)
    assert replay.column("unit", "power_kw").sum() / 60 == pytest.approx(response.kwh.sum())


def test_a_zone_that_is_also_heated_is_no_cold_room(tmp_path):
    heater = {"kind": "heater", "zone": "room", "power_kw": 1}
    assert cold_rooms(request(write_profile(tmp_path, {"room": ZONE, "unit": COOLER})).site) == ["room"]
    assert not cold_rooms(request(write_profile(tmp_path, {"room": ZONE, "unit": COOLER, "heat": heater})).site)


def test_the_example_keeps_its_contract_and_more_freedom_earns_more():
    done = hubctl("market", "flower-market", "--start", DAY, "--set", "search_rounds=2", "--json")
    result = json.loads(done.stdout)
    assert done.exit_code == 0 and result["made_up"] == ["outdoor"]
    margins = {(tariff["scheme"], tariff["shift_k"]): tariff["margin"] for tariff in result["tariffs"]}
    for shift in (1, 2, 3):
        assert margins["fixed", 0] <= margins["time_of_use", shift] < margins["hourly", shift]
    for tariff in result["tariffs"]:
        prices = np.array(tariff["price"])
        assert tariff["status"] == "optimal" and tariff["warm_h"] <= 12 and tariff["highest_c"] < 6.05
        assert prices.mean() == pytest.approx(result["mean_price"])
        assert result["band_prices"]["low"] - 1e-5 <= prices.min() <= prices.max() <= result["cap_price"] + 1e-5
        assert tariff["cost"] == pytest.approx(prices @ tariff["power_kw"])
    low, middle, high = result["band_prices"].values()
    for tariff in (*result["tariffs"][1:], *result["hub_tariffs"][1:]):
        assert (np.array(tariff["price"]) >= np.array(result["supplier_price"]) - 1e-5).all()
        if tariff["scheme"] == "time_of_use":
            cheap, *others = sorted(set(tariff["price"]))
            assert others == pytest.approx([middle, high]) and low <= cheap < 1.2 * low
    assert result["signals"]["Flower cold room"]["price"] == result["hub_tariffs"][-1]["price"]


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_the_tariff_is_a_series_that_a_hub_plans_on(tmp_path, day, hours):
    study = write_study(tmp_path, zone="Europe/Amsterdam")
    done = hubctl("market", study, "--start", day, "--write-tariff", tmp_path / "tariff.csv", "--json")
    (signal,) = json.loads(done.stdout)["signals"].values()
    profile = tmp_path / "hub.toml"
    profile.write_text(
        'site.timezone = "Europe/Amsterdam"\nseries.tariff = "tariff.csv"\ngrid.import_price = "tariff"\n'
        'devices.base = { kind = "fixed_load", power_kw = 1 }'
    )
    assert len(signal["price"]) == hours
    assert plan(profile, day).trace.column("grid", "import_price") == pytest.approx(signal["price"])


def test_table_and_report(tmp_path):
    done = hubctl("market", write_study(tmp_path), "--start", DAY, "--out", tmp_path / "market.html")
    page = (tmp_path / "market.html").read_text()
    assert done.exit_code == 0 and "time of use" in done.stdout and "proven" in done.stdout
    assert "Cold &lt;b&gt;room" in page and "<b>room" not in page and "Best hourly tariff (2 K)" in page


def test_load_and_supplier_from_files_and_never_below_cost(tmp_path):
    rows = (f"05.01.2026 {hour:02}:00;{load};{load},5\n" for hour, load in enumerate(LOAD))
    (tmp_path / "day.csv").write_text("Zeit;load (MW);price (EUR/MWh)\n" + "".join(rows))
    bands = {"load": {"file": "day.csv", "column": "load (MW)", "date_order": "dmy"}}
    supplier = bands["load"] | {"column": "price (EUR/MWh)"}
    contract = {"supplier_price": supplier, "never_below_cost": True, "floor_price": 0, "mean_price": 0.09}
    done = hubctl("market", write_study(tmp_path, bands=bands, contract=contract), "--start", DAY, "--json")
    result = json.loads(done.stdout)
    assert result["bands"] == ["low"] * 8 + ["middle"] * 10 + ["high"] * 3 + ["low"] * 3
    assert result["supplier_price"] == pytest.approx([(load + 0.5) / 1000 for load in LOAD])
    assert (np.array(result["tariffs"][-1]["price"]) >= np.array(result["supplier_price"]) - 1e-6).all()
    assert "does not cover" in hubctl("market", tmp_path / "study.toml", "--start", "2026-01-06").stderr


def test_a_cooler_too_small_for_the_warm_hours_is_reported(tmp_path):
    zone = ZONE | {"warm_above_c": 3, "warm_hours_per_day": 2}
    study = write_study(tmp_path, {"room": zone, "unit": COOLER | {"power_kw": 0.5}})
    files = ("--write-tariff", tmp_path / "t.csv", "--out", tmp_path / "m.html")
    done = hubctl("market", study, "--start", DAY, "--made-for", "thermostat", *files)
    assert done.exit_code == 3 and "cannot hold the band" in done.stdout and "no hourly tariff" in done.stdout
    assert not (tmp_path / "t.csv").exists() and "not written" in done.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("room.shifts_k=4", "room.shifts_k: the thermostat reaches 3 °C, so temp_max_c (6) leaves 3 K"),
        ("room.zone=rom", "did you mean 'room'?"),
        ("room.profile=fern-farm", "has no cold room"),
        ("room.profile=gone.toml", "no such file"),
        ("bands.load=[1, 2, 3]", "bands.load: has 3 values; give 24"),
        ("bands.load=0", "at least one above 0"),
        ("bands.load=gone.csv", "bands.load: "),
        ("bands.flat_prize=1", "did you mean 'flat_price'?"),
        ("bands.middle_from_pct=99", "must be below high_from_pct"),
        ("contract.cap_price=0.01", "must rise in turn"),
        ("contract={ never_below_cost = true, supplier_price = 0.4 }", "do not fit under mean_price"),
        (
            "hubs.farm.profile=fern-farm",
            "hubs.farm: its timezone is Europe/Amsterdam, but the market's is UTC; add set",
        ),
        ('hubs.b={ profile = "site.toml", set = ["site.currency=CHF"] }', "hubs.b: its currency is CHF"),
        ('hubs={ "Cold <b>room</b>" = { profile = "site.toml" } }', "is a hub already"),
    ],
)
def test_bad_input_names_the_key(tmp_path, change, message):
    done = hubctl("market", write_study(tmp_path), "--start", DAY, "--set", change)
    assert done.exit_code == 2 and message in done.stderr


def test_a_profile_is_not_a_study(tmp_path):
    assert "this is a profile" in hubctl("market", write_study(tmp_path).with_name("site.toml")).stderr
