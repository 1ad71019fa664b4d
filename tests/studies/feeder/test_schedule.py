import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.clock import from_iso
from hubctl.studies.feeder import dispatch
from hubctl.studies.feeder.case import read_case
from hubctl.studies.feeder.compare import food_figures, hosting
from hubctl.studies.feeder.cone import Cone
from hubctl.studies.feeder.dispatch import import_caps, schedule
from hubctl.studies.feeder.matpower import read_matpower
from hubctl.studies.feeder.network import Branch, Bus, radial
from hubctl.studies.feeder.study import load_study
from tests.studies.feeder import small
from tests.studies.feeder.oracles import cone_optimum, newton

LINES = [(*line, 0, 1) for line in small.LINES]
DEMAND = np.outer(small.SHAPE, small.LOADS)


def solved(case):
    return schedule(case, math.inf)


def by_newton(day, step, more_kva=0):
    """The voltages and the kW of import that a dispatch's draws really cause."""
    served = np.append(0, day.served_kw[step]) * (1 + 1j / 3)
    hubs = sum(member.drawn_kva[step] for member in day.case.members)
    voltage, supply = newton(3, LINES, (served + np.array([0, 0, hubs + more_kva - day.sun_kw[step, 0]])) / 1000)
    return np.abs(voltage), 1000 * supply.real


@pytest.mark.parametrize(("floor", "rating"), [(0.9, 9), (small.FLOOR, 9), (0.955, 9), (0.9, 0.55)])
def test_the_schedule_is_the_best_of_all_by_the_whole_cone(tmp_path, floor, rating):
    (tmp_path / "lines.csv").write_text(
        f"from_bus,to_bus,r_ohm,x_ohm,rating_kva\nsource,near,4,3,{1000 * rating}\nnear,far,8,4,\n"
    )
    day = solved(small.case(tmp_path, f"network.min_voltage_pu={floor}"))
    lines = [(*small.LINES[0], rating), (*small.LINES[1], 9)]
    costs = {}
    for hours in combinations(range(4), 2):
        on = tuple(float(hour in hours) for hour in range(4))
        lights = small.at_far(small.LIGHT * np.array(on))
        costs[on] = 1000 * cone_optimum(lines, DEMAND, small.at_far(small.SUN), lights, small.CARBON, floor, 10)
    assert tuple(small.lit(day)) == min(costs, key=costs.get)
    assert day.objective == pytest.approx(min(costs.values()), rel=2e-4)
    assert not day.inexact.any() and not day.breaches
    for step in range(4):
        voltage, supply = by_newton(day, step)
        assert voltage.min() >= floor - 1e-5
        assert day.flow.import_kw[step] == pytest.approx(supply)


def random_case(folder, random, size):
    buses = [
        Bus(str(bus), complex(*random.uniform(20, 150, 2)), 1j * random.uniform(-30, 0), random.uniform(0, 10))
        for bus in range(size)
    ]
    parents = [int(random.integers(bus)) for bus in range(1, size)]
    impedances = random.uniform(0.005, 0.04, size - 1) + 1j * random.uniform(0.005, 0.04, size - 1)
    branches = [
        Branch(str(parent), str(bus), z / 1000, "", 400, ratio=random.uniform(0.98, 1.02))
        for bus, (parent, z) in enumerate(zip(parents, impedances, strict=True), 1)
    ]
    return replace(small.case(folder), network=radial("random", buses, branches, "0"))


@given(st.integers(0, 10**6), st.integers(3, 12))
def test_a_tangent_is_exact_where_it_touches_and_cuts_off_no_load_flow(tmp_path_factory, seed, size):
    random = np.random.default_rng(seed)
    cone = Cone(random_case(tmp_path_factory.mktemp("cone"), random, size))
    draws = random.uniform(0, 200, (4, len(cone.placing)))
    draws[:, size] *= 5  # enough sun to reverse the flow
    draws[:, -1] = 1
    flow = cone.flow(draws)
    supply, limits = cone.tangent(flow, 0)
    excess, low = cone.excess(flow), slice(1, size)
    real = np.isfinite(excess[0])
    assert supply @ draws[0] == pytest.approx(flow.import_kw[0], abs=1e-5)
    assert limits[real] @ draws[0] == pytest.approx(excess[0, real], abs=1e-5)
    assert (draws @ supply <= flow.import_kw + 1e-5)[flow.solved].all()
    assert (draws @ limits[low].T <= excess[:, low] + 1e-5)[flow.solved].all()


def test_shedding_on_the_33_bus_feeder_equals_the_whole_cone(shared, tmp_path):
    network = read_matpower(shared / "data/feeders/case33bw.m")
    network = replace(network, min_pu=np.full(33, 0.93))
    case = replace(small.case(tmp_path), network=network, members=(), solar={"roof": 17})
    sun = np.zeros((4, 33))
    sun[:, 17] = small.SUN
    lines = [(network.parent[bus], bus, 1000 * network.impedance[bus], 99) for bus in range(1, 33)]
    demand = np.outer(small.SHAPE, network.load_kva / 1000)
    day = solved(case)
    assert day.sheds
    expected = 1000 * cone_optimum(lines, demand, sun, 0 * demand, small.CARBON, 0.93, 10)
    assert day.objective == pytest.approx(expected, rel=1e-4)


SURPLUS = ("solar.roof.output_kw=1500", "network.min_voltage_pu=0.9")


def test_surplus_sun_is_curtailed_to_the_export_limit_and_not_lost_in_the_lines(tmp_path):
    day = solved(small.case(tmp_path, *SURPLUS, "grid.export_limit_kw=200", "grid.import_price=1"))
    assert [by_newton(day, step)[1] for step in range(4)] == pytest.approx([-200] * 4, abs=0.05)
    assert day.totals["curtailed_kwh"] > 2000 and not day.breaches
    energy = day.served_kw.sum() + day.totals["farms_kwh"] + day.totals["loss_kwh"] + day.totals["export_kwh"]
    assert day.sun_kw.sum() == pytest.approx(energy)


def test_overvoltage_is_reported_as_inexact_and_repaired(tmp_path):
    day = solved(small.case(tmp_path, *SURPLUS, "network.max_voltage_pu=1.04"))
    assert day.inexact.all() and not day.breaches
    assert [by_newton(day, step)[0].max() for step in range(4)] == pytest.approx([1.04] * 4, abs=1e-5)


def test_a_reverse_flow_keeps_the_rating(tmp_path):
    (tmp_path / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm,rating_kva\nsource,near,4,3,\nnear,far,8,4,700\n")
    day = solved(small.case(tmp_path, *SURPLUS))
    assert day.inexact.all() and not day.breaches
    assert day.flow.loading.max(axis=1) == pytest.approx([1] * 4, abs=1e-4)


def test_a_negative_price_pays_for_real_import_only(tmp_path):
    day = solved(small.case(tmp_path, "plan.minimize=cost", "grid.import_price=-0.1", "network.min_voltage_pu=0.9"))
    assert day.inexact.all() and day.bound < day.objective
    assert day.sun_kw == pytest.approx(0)
    assert day.objective == pytest.approx(-0.1 * sum(by_newton(day, step)[1] for step in range(4)))


def test_a_negative_export_price_stops_the_export(tmp_path):
    prices = "plan.minimize=cost", "grid.import_price=0.2", "grid.export_price=-0.1"
    day = solved(small.case(tmp_path, *SURPLUS, *prices))
    assert [by_newton(day, step)[1] for step in range(4)] == pytest.approx([0] * 4, abs=0.05)


def test_both_objectives_are_weighed_by_the_carbon_price(tmp_path):
    rows = (f"2026-03-02T{20 + hour}:00Z,{price}" for hour, price in enumerate([0.3, 0.3, 0.1, 0.1]))
    (tmp_path / "prices.csv").write_text("\n".join(["time,EUR/kWh", *rows]))
    both = (
        "series.price=prices.csv",
        "grid.import_price=price",
        "plan.minimize=both",
        "network.min_voltage_pu=0.9",
    )
    cheap, clean = (solved(small.case(tmp_path, *both, f"plan.carbon_price_per_t={p}")) for p in (10, 5000))
    assert (small.lit(cheap), small.lit(clean)) == ([0, 0, 1, 1], [1, 1, 0, 0])
    assert clean.objective == pytest.approx(clean.totals["cost"] + 5 * clean.totals["co2_kg"])


def test_the_crop_comes_before_other_loads_and_the_import_limit_holds(tmp_path):
    day = solved(small.case(tmp_path, "grid.import_limit_kw=400"))
    assert day.sheds and sum(small.lit(day)) == 2 and not day.breaches
    assert day.totals["peak_kw"] == pytest.approx(400, abs=0.02)


@pytest.mark.parametrize(("scale", "message"), [(5, "bus far is at 0.8"), (40, "the voltage collapses")])
def test_a_farm_that_no_shedding_makes_room_for_is_flagged(tmp_path, scale, message):
    day = solved(small.case(tmp_path, f"hubs.farm.scale={scale}"))
    assert [message in breach.message for breach in day.breaches] == [True, True]


def test_a_goal_that_a_hub_cannot_meet_alone_is_reported(tmp_path):
    day = solved(small.case(tmp_path, 'hubs.farm.set=["devices.lights.windows=23:00-24:00"]'))
    assert small.lit(day) == [0, 0, 0, 1]
    assert [breach.device for breach in day.breaches] == ["farm.lights"]


def test_a_device_may_have_its_own_power_factor(tmp_path):
    day = solved(small.case(tmp_path, "hubs.farm.device_power_factor.lights=0.6"))
    assert day.case.members[0].drawn_kva.sum() == pytest.approx(300 + 400j)
    assert day.gap < 1e-4  # so the model had the same kvar as the replay


def test_prices_are_what_one_more_kwh_causes(tmp_path):
    day = solved(small.case(tmp_path, "network.min_voltage_pu=0.9"))
    more = [(by_newton(day, step, small.LIGHT / 15)[1] - by_newton(day, step)[1]) / 0.01 for step in range(4)]
    assert day.marginal[:, 0] == pytest.approx(small.CARBON * more, rel=2e-3)


def test_a_hub_at_its_cap_just_keeps_the_voltage(tmp_path):
    day = solved(small.case(tmp_path))
    room = import_caps(day)[:, 0] - day.farms_kw
    lowest = np.array([by_newton(day, step, room[step] * small.LIGHT / 0.15)[0].min() for step in range(4)])
    assert (room >= 0).all() and (lowest >= small.FLOOR - 1e-6).all()
    assert lowest[:2] == pytest.approx(small.FLOOR, abs=1e-4)


@pytest.mark.parametrize(("flexible", "hours"), [(False, (0, 1)), (True, (2, 3))])
def test_the_largest_farm_is_where_the_voltage_gives_out(tmp_path, flexible, hours):
    case = small.case(tmp_path)
    without = solved(case.with_farms(0, False))
    size, too_large = hosting(case, flexible, without, [], math.inf)

    def lowest(size):
        return min(by_newton(without, hour, 1000 * size * small.LIGHT)[0].min() for hour in hours)

    assert lowest(size) >= small.FLOOR > lowest(too_large)
    assert too_large - size <= 0.02 * too_large


def test_the_co2_of_food_by_hand(tmp_path):
    case = small.case(tmp_path, "network.min_voltage_pu=0.9", "food.demand_kg_per_day=2400")
    day, without = solved(case), solved(case.with_farms(0, False))
    added = sum(small.CARBON[step] * (by_newton(day, step)[1] - by_newton(without, step)[1]) for step in (0, 1))
    figures = food_figures(case, day, without)  # a sixth of a day: 100 kg grown and 300 brought in
    assert figures["co2_kg_per_kg"] == pytest.approx(added / 100)
    assert figures["community_co2_kg"] == pytest.approx(day.totals["co2_kg"] + 300 * 2.17)


def test_zones_are_linearised_afresh_until_their_replay_fits_the_feeder(monkeypatch):
    farm = 'hubs={ farm = { profile = "vertical-farm", buses = "mill", scale = 10 } }'
    case = read_case(load_study("valley", [farm, "grid.import_limit_kw=1900"]), from_iso("2026-06-20T22:00Z"))
    day = solved(case)
    assert not day.sheds and not day.breaches
    monkeypatch.setattr(dispatch, "TRUST", (1.0,))
    assert solved(case).lost_kw.sum() > day.lost_kw.sum() + day.margin_kw
