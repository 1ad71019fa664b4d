from itertools import product

import numpy as np
import pytest

from hubctl.errors import InputError
from hubctl.review.risk import followed
from hubctl.site.profile import load_site
from tests.sites import plan, write_profile

# 400 kWh in all, so 4 kWh is a point of charge.
FLEET = {"kind": "fleet", "count": 10, "capacity_kwh": 40, "charge_kw": 4, "efficiency": 1, "away_kw": 2}
FLEET |= {"connected_pct": "plugged", "min_soc_pct": 55, "max_soc_pct": 65}


@pytest.mark.parametrize("seed", range(6))
def test_a_fleet_charges_as_brute_force_would(tmp_path, seed):
    """All amounts are multiples of 10 kWh, so the best plan's are too."""
    random = np.random.default_rng(seed)
    price, plugged = random.uniform(0.1, 0.5, 5), random.choice([0, 50, 100], 5)
    plugged[[0, -1]] = 100
    made = plan(write_profile(tmp_path, {"vans": FLEET}, {"price": price, "plugged": plugged}, plan={"horizon": "5h"}))
    costs = []
    for kw in product(*(range(0, int(0.4 * share) + 1, 10) for share in plugged)):
        kwh = 240 + np.cumsum(kw - 20 * (1 - plugged / 100))
        if kwh.min() >= 220 and kwh.max() <= 260 and kwh[-1] >= 240:
            costs.append(price @ kw)
    for trace in (made.trace, followed(made)):
        assert trace.totals["cost"] == pytest.approx(min(costs), abs=1e-4) and not trace.violations


def test_shares_by_hour_losses_and_a_shortfall(tmp_path):
    """A tenth plugged in stores 3.6 kW against 18 kW of driving: 3.6 points an hour."""
    fleet = FLEET | {"connected_pct": [10] * 4 + [100] * 20, "efficiency": 0.9}
    made = plan(write_profile(tmp_path, {"vans": fleet}))
    assert made.trace.column("vans", "soc_pct")[:4] == pytest.approx(60 - 3.6 * np.arange(1, 5))
    (missed,) = made.trace.violations
    assert missed.amount == pytest.approx(9.4) and "cannot make up for the driving" in missed.message
    assert made.request.baseline.column("vans", "soc_pct")[-1] == pytest.approx(60)
    with pytest.raises(InputError, match="has 3 values"):
        load_site(write_profile(tmp_path, {"vans": fleet | {"connected_pct": [1, 2, 3]}}))


def test_a_fleet_saves_nothing_at_a_flat_price(tmp_path):
    """Half are away and use 10 kW, so plan and baseline both buy 12.5 kW at an efficiency of 0.8."""
    fleet = FLEET | {"connected_pct": 50, "efficiency": 0.8, "max_soc_pct": 90}
    made = plan(write_profile(tmp_path, {"vans": fleet}, {"price": [0.2] * 4}, plan={"horizon": "4h"}))
    assert made.request.baseline.column("vans", "power_kw") == pytest.approx(12.5)
    for trace in (made.trace, made.request.baseline):
        assert trace.totals["cost"] == pytest.approx(4 * 12.5 * 0.2, abs=1e-4)
