"""Random sites against a model written straight in HiGHS, which shares no code with ours."""

import highspy
import numpy as np
import pytest

from tests import sites

STEPS = 24


def random_site(seed):
    random = np.random.default_rng(seed)
    price = random.normal(0.12, 0.12, STEPS).round(3)
    series = {
        "price": price,
        "sell": (price - random.normal(0.04, 0.05, STEPS)).round(3),
        "sun": (np.maximum(0, np.sin((np.arange(STEPS) - 6) / 12 * np.pi)) * random.uniform(0, 9)).round(2),
        "load": random.uniform(0.2, 2, STEPS).round(2),
        "co2": random.uniform(0.05, 0.6, STEPS).round(2),
    }
    flags = [bool(flag) for flag in random.integers(0, 2, 3)]
    devices = {
        "base": {"kind": "fixed_load", "power_kw": "load"},
        "roof": {"kind": "solar", "output_kw": "sun", "curtailable": flags[0]},
        "pump": {"kind": "shiftable", "power_kw": 2.5, "hours_per_day": int(random.integers(1, 12))},
        "store": sites.battery(grid_charging=flags[1], grid_export=flags[2], initial_soc_pct=30, final_soc_pct=0),
    }
    aims = ["cost", "export", "import", "energy", "peak", "carbon", {"cost": 1, "carbon": 0.3, "peak": 0.1}]
    return series, devices, aims[seed % len(aims)]


def oracle(series, devices, aim):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)  # the first use fixes this for the process, and our engine asks for 1
    highs.setOptionValue("mip_rel_gap", 0.0)
    store, stored, peak = devices["store"], 3.0, highs.addVariable()
    sums, running = dict.fromkeys(("cost", "export", "import", "energy", "carbon"), 0), 0
    for t in range(STEPS):
        taken, sent, charge, discharge = (highs.addVariable(ub=most) for most in (8, 20, 5, 5))
        importing, charging, on = (highs.addBinary() for _ in range(3))
        sun = highs.addVariable(0 if devices["roof"]["curtailable"] else series["sun"][t], series["sun"][t])
        stored = stored + 0.9 * charge - discharge
        used = float(series["load"][t]) + 2.5 * on + charge - discharge
        rows = [
            taken - sent == used - sun,
            taken <= 8 * importing,
            sent <= 20 - 20 * importing,
            taken <= peak,
        ]
        rows += [charge <= 5 * charging, discharge <= 5 - 5 * charging, stored >= 0, stored <= 10]
        rows += [] if store["grid_charging"] else [charge <= 5 - 5 * importing]
        rows += [] if store["grid_export"] else [discharge <= 5 * importing]
        for row in rows:
            highs.addConstr(row)
        running += on
        terms = (
            series["price"][t] * taken - series["sell"][t] * sent,
            sent,
            taken,
            used,
            series["co2"][t] * taken,
        )
        sums = {name: sums[name] + term for name, term in zip(sums, terms, strict=True)}
    highs.addConstr(running == devices["pump"]["hours_per_day"])
    sums["peak"] = 1.0 * peak
    highs.minimize(sum(weight * sums[name] for name, weight in aim.items()))
    return highs.getObjectiveValue()


@pytest.mark.parametrize("seed", range(28))
def test_the_replayed_plan_is_as_good_as_the_oracles(tmp_path, seed):
    series, devices, aim = random_site(seed)
    grid = {"export_price": "sell", "import_limit_kw": 8, "carbon_kg_per_kwh": "co2"}
    plan = sites.plan(sites.write_profile(tmp_path, devices, series, grid=grid, plan={"minimize": [aim]}))
    weights, totals = {aim: 1} if isinstance(aim, str) else aim, plan.trace.totals
    names = {"cost": "cost", "peak": "peak_kw", "carbon": "co2_kg"}
    reached = sum(weight * totals[names.get(name, f"{name}_kwh")] for name, weight in weights.items())
    assert plan.trace.violations == []
    assert reached == pytest.approx(oracle(series, devices, weights), rel=1e-3, abs=1e-3)
    drawn = sum(plan.trace.column(name, "power_kw") for name in devices)
    assert drawn == pytest.approx(
        plan.trace.column("grid", "import_kw") - plan.trace.column("grid", "export_kw"), abs=1e-8
    )
