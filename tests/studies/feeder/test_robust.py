import math
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest

from hubctl.studies.feeder import robust as robust_module
from hubctl.studies.feeder.dispatch import schedule
from hubctl.studies.feeder.robust import robust
from tests.studies.feeder import small
from tests.studies.feeder.oracles import cone_optimum, newton

SCHEDULES = [tuple(float(hour in hours) for hour in range(4)) for hours in combinations(range(4), 2)]


def outlooks(budget):
    """Every way for up to `budget` of the 4 x 3 values to be off, in either direction."""
    for count in range(budget + 1):
        for places, directions in product(combinations(range(12), count), product((1, -1), repeat=count)):
            signs = np.zeros(12)
            signs[list(places)] = directions
            yield signs.reshape(4, 3)


@cache
def hour_by_newton(hour, on, factors):
    """With no storage an hour stands alone, and the far load is the best to shed."""

    def flow(shed):
        drawn = small.SHAPE[hour] * small.LOADS * [0, factors[0], factors[1]]
        lost = shed * drawn[2]
        drawn[2] += on * small.LIGHT - small.SUN[hour] * factors[2] - lost
        voltage, supply = newton(3, [(*line, 0, 1) for line in small.LINES], drawn)
        return abs(voltage[2]) >= small.FLOOR, 1000 * (small.CARBON[hour] * supply.real + 10 * lost.real)

    low, high = 0.0, float(not flow(0)[0])
    while high - low > 1e-9:
        low, high = (low, (low + high) / 2) if flow((low + high) / 2)[0] else ((low + high) / 2, high)
    return flow(high)[1]


def worst_days(deviation, budget):
    return {
        lights: max(
            sum(hour_by_newton(hour, lights[hour], tuple(1 + deviation * signs[hour])) for hour in range(4))
            for signs in outlooks(budget)
        )
        for lights in SCHEDULES
    }


def doubting(folder, deviation, budget, *changes):
    doubt = f"uncertainty={{ deviation_pct = {100 * deviation}, budget_pct = {100 * budget / 12} }}"
    return small.case(folder, doubt, *changes)


@pytest.mark.parametrize("proof", [True, False])
@pytest.mark.parametrize(("deviation", "budget"), [(0.1, 0), (0.05, 1), (0.1, 2), (0.3, 2)])
def test_the_result_equals_full_enumeration(tmp_path, monkeypatch, deviation, budget, proof):
    if not proof:
        monkeypatch.setattr(robust_module, "PROOF_WORK", 0)
    worst = worst_days(deviation, budget)
    result = robust(doubting(tmp_path, deviation, budget), math.inf)
    assert result.proven == proof
    assert tuple(small.lit(result.expected)) == tuple(small.lit(result.worst)) == min(worst, key=worst.get)
    assert result.upper == pytest.approx(min(worst.values()), rel=2e-5)
    assert result.lower == pytest.approx(result.upper, rel=1e-3)
    assert result.worst.objective == pytest.approx(result.upper, rel=2e-4)
    assert np.count_nonzero(result.signs) <= budget


def test_guarding_changes_the_schedule_and_the_bounds_close_in(tmp_path):
    case, worst = doubting(tmp_path, 0.1, 2), worst_days(0.1, 2)
    trusting, result = tuple(small.lit(schedule(case, math.inf))), robust(case, math.inf)
    assert result.unguarded == pytest.approx(worst[trusting], rel=2e-5)
    assert result.upper < 0.95 * result.unguarded
    lower, upper = np.array(result.history).T
    assert len(lower) > 1 and (np.diff(lower) >= -1e-6).all() and (np.diff(upper) <= 0).all()


def test_a_battery_adapts_after_the_lights_are_fixed(tmp_path):
    lines = [(*line, 9) for line in small.LINES]

    def day(lights, factors):
        demand = np.outer(small.SHAPE, small.LOADS) * factors[:, [0, 0, 1]]
        sun, fixed = small.at_far(small.SUN * factors[:, 2]), small.at_far(small.LIGHT * np.array(lights))
        return 1000 * cone_optimum(lines, demand, sun, fixed, small.CARBON, small.FLOOR, 10, (2, 0.01, 0.03))

    worst = {lights: max(day(lights, 1 + 0.2 * signs) for signs in outlooks(1)) for lights in SCHEDULES}
    result = robust(doubting(tmp_path, 0.2, 1, small.WITH_BATTERY), math.inf)
    assert result.proven and tuple(small.lit(result.expected)) == min(worst, key=worst.get)
    assert result.upper == pytest.approx(min(worst.values()), rel=2e-5)


def test_without_time_for_the_proof_none_is_claimed(tmp_path):
    result = robust(doubting(tmp_path, 0.1, 2), -math.inf)
    assert not result.proven and result.lower < result.upper == result.unguarded
