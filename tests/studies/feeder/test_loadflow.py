import csv
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.errors import HubctlError, InputError
from hubctl.studies.feeder.loadflow import load_flow
from hubctl.studies.feeder.matpower import read_matpower
from hubctl.studies.feeder.network import Branch, Bus, radial
from hubctl.studies.feeder.summary import flow_data
from hubctl.studies.feeder.tables import read_tables
from tests.studies.feeder.oracles import newton


@pytest.mark.parametrize("form", ["case", "tables"])
def test_the_33_bus_feeder_matches_the_reference(shared, form):
    folder = shared / "data/feeders"
    if form == "case":
        network = read_matpower(folder / "case33bw.m")
    else:
        network = read_tables(folder / "ieee33_branches.csv", folder / "ieee33_loads.csv", 12.66, None)
    data = flow_data(load_flow(network))
    assert (round(data["loss_kw"], 2), data["min_voltage_bus"]) == (202.68, "18")
    buses = {bus["bus"]: bus for bus in data["buses"]}
    lines = {(line["from_bus"], line["to_bus"]): line for line in data["lines"]}
    for row in csv.DictReader((folder / "ieee33_reference_voltages.csv").read_text().splitlines()):
        bus = buses.pop(row["bus"])
        assert bus["voltage_pu"] == pytest.approx(float(row["voltage_pu"]), abs=1e-7)
        assert bus["angle_deg"] == pytest.approx(float(row["angle_deg"]), abs=1e-5)
    for row in csv.DictReader((folder / "ieee33_reference_branch_flows.csv").read_text().splitlines()):
        line = lines.pop((row["from_bus"], row["to_bus"]))
        assert line["power_kw"] == pytest.approx(float(row["p_from_kw"]), abs=1e-3)
    assert not buses and not lines


def two_buses(load_kw):
    return radial("two", [Bus("a"), Bus("b", load_kw)], [Branch("a", "b", 1e-4, "line 2")], "a")


def test_a_resistive_line_by_hand():
    flow = load_flow(two_buses(900))  # V (1 - V) = 0.09
    assert flow.voltage_pu[0] == pytest.approx([1, 0.9])
    assert (flow.loss_kw[0], flow.import_kw[0]) == pytest.approx((100, 1000))


def test_a_load_beyond_the_nose_of_the_curve_is_explained():
    assert load_flow(two_buses(2490)).voltage_pu[0, 1] == pytest.approx(0.5 + math.sqrt(0.001))
    with pytest.raises(HubctlError, match="voltage collapses under 2,510 kW"):
        load_flow(two_buses(2510))


@given(st.integers(0, 10**6), st.integers(2, 40))
def test_random_trees_with_shunts_and_transformers_agree_with_newton(seed, size):
    random = np.random.default_rng(seed)
    drawn = (random.uniform(-1, 2, size) + 1j * random.uniform(-0.5, 1, size)) / size
    shunts = (random.uniform(0, 0.1, size) + 1j * random.uniform(-0.3, 0.3, size)) / size
    lines = []
    for bus in range(1, size):
        ends = random.permutation([bus, random.integers(bus)]).tolist()
        tap = random.choice([1, 1, random.uniform(0.95, 1.05) * np.exp(1j * random.choice([0, 0.5]))])
        lines.append((*ends, complex(*random.uniform(0.001, 0.03, 2)), random.uniform(0, 0.01), tap))
    voltage, supply = newton(size, lines, drawn, shunts, 1.02)

    buses = [Bus(str(bus), drawn[bus], shunts[bus].conjugate()) for bus in random.permutation(size)]
    branches = [Branch(str(a), str(b), z, "", np.inf, charging, tap) for a, b, z, charging, tap in lines]
    network = radial("random", buses, branches, "0", 1.02)
    flow = load_flow(network)
    found = flow.voltage_pu[0] * np.exp(1j * np.radians(flow.angle_deg[0]))
    assert found == pytest.approx(voltage[list(map(int, network.names))], abs=1e-9)
    assert flow.sent_kva[0, 0] == pytest.approx(supply, abs=1e-8)


def test_a_long_chain_needs_no_recursion():
    size = 5000
    branches = [Branch(str(bus), str(bus + 1), 1e-9, "") for bus in range(size - 1)]
    flow = load_flow(radial("chain", [Bus(str(bus), 1) for bus in range(size)], branches, "0"))
    assert flow.import_kw[0] == pytest.approx(size + flow.loss_kw[0])
    assert (np.diff(flow.voltage_pu[0]) < 0).all()


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (["ab", "bc", "ca"], "line 3: the network is meshed: the line from bus 'c' to 'a'"),
        (["ab", "ab", "bc"], "line 2: the network is meshed.*merge parallel lines"),
        (["ab", "bb", "bc"], "line 2: the network is meshed"),
        (["ab"], "disconnected.*to bus 'c'"),
        (["ab", "bd"], "line 2: there is no bus 'd'"),
    ],
)
def test_what_is_no_tree_is_refused(pairs, message):
    branches = [Branch(*pair, 1e-4, f"line {number}") for number, pair in enumerate(pairs, 1)]
    with pytest.raises(InputError, match=message):
        radial("net", [Bus(name) for name in "abc"], branches, "a")
