"""Tariffs against hubs that plan."""

import json
from itertools import combinations, product

import numpy as np
import pytest

from hubctl.macro import client
from hubctl.milp.model import Model
from hubctl.milp.solve import solve
from hubctl.studies.market.hub_search import CAUTION
from tests.sites import DAY, hubctl, toml_value, write_profile
from tests.studies.market.test_market import LOAD, write_study

BASE = {"kind": "fixed_load", "power_kw": 1}


def pump(hours, window="00:00-24:00"):
    return {"kind": "shiftable", "power_kw": 1, "hours_per_day": hours, "windows": window}


def hub_study(folder, hubs, scales=(), tables=None, **keys):
    """`hubs` has each one's devices, and `tables` more of every profile."""
    document = {"bands": {"flat_price": 0.2, "load": LOAD}, "hubs": {}} | keys
    for name, devices in hubs.items():
        (folder / name).mkdir()
        write_profile(folder / name, devices, **(tables or {}))
        document["hubs"][name] = {"profile": f"{name}/site.toml", "scale": dict(scales).get(name, 1)}
    (folder / "study.toml").write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in document.items()))
    return folder / "study.toml"


def market(study, *options, day=DAY):
    done = hubctl("market", study, "--start", day, "--json", *options)
    assert done.exit_code in (0, 3), done.output
    return json.loads(done.stdout)


def best_margin(supplier, cap, mean, hubs):
    """Try every combination of the hubs' schedules, each with the best prices at which all are the cheapest."""
    best = -np.inf
    for choice in product(*(schedules for _, schedules in hubs)):
        model = Model()
        price = model.variable("price", 24, supplier, cap)
        model.require("mean", price.sum() == 24 * mean)
        for chosen, (_, schedules) in zip(choice, hubs, strict=True):
            for other in schedules:
                model.require("cheapest", ((chosen - other) * (price + CAUTION * (price - supplier))).sum() <= 0)
        kwh = sum(scale * chosen for chosen, (scale, _) in zip(choice, hubs, strict=True))
        if (solution := solve(model, [-(kwh * price).sum()])).values is not None:
            best = max(best, (solution(price) - supplier) @ kwh)
    return best


def schedules(hours, first, last):
    return [np.isin(np.arange(24), chosen).astype(float) for chosen in combinations(range(first, last), hours)]


@pytest.mark.parametrize("seed", range(3))
def test_the_search_comes_near_brute_force_for_two_hubs(tmp_path, seed):
    supplier = np.random.default_rng(seed).uniform(0.1, 0.3, 24).round(3)
    contract = {"supplier_price": supplier.tolist(), "floor_price": 0, "cap_price": 0.5}
    contract["mean_price"] = mean = float(supplier.mean()) + 0.02
    hubs = {"a": {"pump": pump(2, "00:00-04:00")}, "b": {"pump": pump(1, "02:00-06:00")}}
    result = market(hub_study(tmp_path, hubs, {"b": 3}, contract=contract))
    best = best_margin(supplier, 0.5, mean, [(1, schedules(2, 0, 4)), (3, schedules(1, 2, 6))])
    chosen, prices = result["chosen"], np.array(result["chosen"]["price"])
    assert 0.97 * best <= chosen["margin"] <= best + 1e-5
    assert prices.mean() == pytest.approx(mean, abs=1e-6) and (prices >= supplier - 1e-6).all() and prices.max() <= 0.5
    assert [hub["cost"] for hub in chosen["hubs"]] == pytest.approx(
        [np.sort(prices[:4])[:2].sum(), 3 * prices[2:6].min()], abs=1e-5
    )
    assert list(result["signals"]) == ["a", "b"] and result["tariffs"] == []


def test_on_ten_dates_a_hub_does_with_the_written_tariff_what_the_study_said(tmp_path):
    """On hourly steps and with a short search, for speed."""
    room = ["site.currency=COP", "plan.step=1h"]
    load = [52, 49, 47, 47, 51, 62, 73, 78, 80, 80, 79, 77, 73, 70, 70, 73, 78, 88, 97, 100, 96, 86, 72, 60]
    study = hub_study(tmp_path, {}, search_rounds=2, bands={"flat_price": 200, "load": load})
    hub = f"hubs.room={toml_value({'profile': 'flower-cold-room', 'set': room})}"
    tariff = tmp_path / "tariff.csv"

    def planned_kwh(day, *changes):
        options = [word for change in (*room, *changes) for word in ("--set", change)]
        done = hubctl("plan", "flower-cold-room", "--start", day, "--json", *options)
        return np.array(json.loads(done.stdout)["grid"]["import_kw"])

    for day in (f"2026-{month:02}-{3 * month - 2:02}" for month in range(1, 11)):
        result = market(study, "--set", hub, "--write-tariff", tariff, day=day)
        kwh = planned_kwh(day, f"series.price={toml_value({'file': str(tariff)})}")
        flat = planned_kwh(day, f"grid.import_price={result['mean_price']}")
        markup, high = (
            np.subtract(result["chosen"]["price"], result["supplier_price"]),
            np.equal(result["bands"], "high"),
        )
        assert kwh[high].sum() < 0.5 * flat[high].sum() and not result["problems"]
        assert markup @ kwh == pytest.approx(result["chosen"]["margin"], rel=1e-4) and markup @ kwh > 0


def test_only_the_tariffs_day_counts_and_the_hubs_own_price_need_not_exist_yet(tmp_path):
    tables = {"series": {"price": [0.1]}, "plan": {"horizon": "2d"}, "grid": {"tax_pct": 21}}
    study = hub_study(tmp_path, {"a": {"base": BASE}}, {"a": 2}, tables, search_rounds=1)
    (tmp_path / "a/price.csv").unlink()
    result = market(study)
    assert result["chosen"]["power_kw"] == [2] * 24
    assert result["chosen"]["margin"] == pytest.approx(
        2 * (24 * result["mean_price"] - sum(result["supplier_price"])), abs=1e-4
    )


def test_a_hub_that_bounds_the_price_plans_on_the_bounded_one(tmp_path):
    """Below its lowest price the night looks no cheaper than 0.15, and its own markup then sends it to the day."""
    mqtt = {"broker": "mqtt://127.0.0.1", "accept": "price", "lowest_price": 0.3, "highest_price": 1}
    grid = {"periods": [{"hours": "00:00-08:00", "import_markup": 0.01}]}
    study = hub_study(tmp_path, {"a": {"pump": pump(1, "07:00-09:00")}}, (), {"mqtt": mqtt, "grid": grid})
    assert market(study, "--scheme", "time_of_use", "--set", "search_rounds=0")["chosen"]["power_kw"][7:9] == [0, 1]


def test_a_tariff_that_would_move_load_into_the_peak_is_passed_over(tmp_path):
    """Power is cheapest to buy in the peak, but the pump's timer keeps out of it. A flat price changes nothing."""
    contract = {"supplier_price": [0.1] * 18 + [0.09] * 3 + [0.1] * 3, "floor_price": 0, "mean_price": 0.11}
    result = market(hub_study(tmp_path, {"a": {"pump": pump(1, "17:00-19:00")}}, contract=contract, search_rounds=6))
    assert result["hub_tariffs"][0]["high_band_kwh"] == result["chosen"]["high_band_kwh"] == 0
    assert result["chosen"]["margin"] > 0.1


def test_supplier_prices_beyond_the_contract_are_followed_as_far_as_they_fit(tmp_path):
    contract = {"supplier_price": [0.2] * 18 + [0.9] * 6, "floor_price": 0.1, "mean_price": 0.2, "cap_price": 0.5}
    study = hub_study(tmp_path, {"a": {"base": BASE}}, contract=contract, search_rounds=0)
    done = hubctl("market", study, "--start", DAY, "--out", tmp_path / "market.html")
    assert "may be priced below cost" in done.stderr and "the aggregator loses 4.20" in done.stdout
    assert done.exit_code == 3 and "no thermostat" in hubctl("market", study, "--made-for", "thermostat").stderr


def test_publish_says_first_how_hubs_answer_and_when_that_backfires(tmp_path, monkeypatch):
    sent = []
    monkeypatch.setattr(client, "publish", lambda broker, folder, messages: sent.extend(messages))
    result = market(write_study(tmp_path, contract={"never_below_cost": False}), "--made-for", "thermostat")
    chosen = result["chosen"]

    def publish(result):
        (tmp_path / "result.json").write_text(json.dumps(result))
        return hubctl("publish", tmp_path / "result.json", "--broker", "mqtt://127.0.0.1", "--now", DAY).stderr

    assert chosen["margin"] == result["tariffs"][-1]["with_hubs"]["margin"] != result["tariffs"][-1]["margin"]
    assert f"{chosen['high_band_kwh']:.2f} kWh in the high band" in publish(result)
    assert "backfires" in publish(result | {"chosen": chosen | {"margin": -1}})
    assert "backfires" not in publish(result | {"chosen": chosen | {"margin": 1, "high_band_kwh": 0}})
    assert "does not say" in publish(result | {"chosen": None}) and len(sent) == 4
