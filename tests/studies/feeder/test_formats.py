"""pandapower and .mat files, and several feeders in one network."""

import copy
import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from hubctl.errors import InputError
from hubctl.studies.feeder import matfile
from hubctl.studies.feeder.loadflow import load_flow
from hubctl.studies.feeder.matlab import Script
from hubctl.studies.feeder.matpower import read_matpower
from hubctl.studies.feeder.pandapower import read_pandapower
from tests.studies.feeder import made_up_net, small
from tests.studies.feeder.oracles import newton
from tests.studies.feeder.test_command import answer, feeder
from tests.studies.feeder.test_readers import DRAWN, LINES, PER_UNIT, assert_solves_as

# From runpp of pandapower 3.5.6, on the same tables.
VOLTAGES = [1.03, *[1.02559806] * 3, 1.02485211, 1.00607507, 0.99, 0.98351218, 1.00712287, 0.97779439]
ANGLES = [0, *[-0.17146] * 3, -0.28341, -152.47352, 0, -0.07119, -149.46769, -0.13781]
SOURCES = {"0": [2226.0128, -784.4033], "6": [882.2025, -12.5822]}
LOSS_KW = 33.38613 + 6.08084  # of lines and transformers, and of the switch

MATRICES = {name[4:]: value for name, value in Script(PER_UNIT, "", {}).values.items() if name[4:] in matfile.FIELDS}


def test_a_pandapower_network_solves_as_in_pandapower(tmp_path):
    data = answer("--load-flow", made_up_net.write(tmp_path), "--out", tmp_path / "flow.html")
    buses = sorted(data["buses"], key=lambda bus: int(bus["bus"]))
    assert [bus["voltage_pu"] for bus in buses] == pytest.approx(VOLTAGES, abs=1e-8)
    assert [bus["angle_deg"] for bus in buses] == pytest.approx(ANGLES, abs=1e-5)
    for source in data["sources"]:
        assert [source["import_kw"], source["import_kvar"]] == pytest.approx(SOURCES[source["bus"]], abs=1e-4)
    assert data["loss_kw"] == pytest.approx(LOSS_KW, abs=1e-4)
    loading = {line["to_bus"]: line["loading_pct"] for line in data["lines"]}
    assert "6" not in loading and len(loading) == 8
    assert [loading["5"], loading["8"]] == pytest.approx([68.30, 32.48], abs=0.4)  # it adds the magnetising 0.4 %
    assert read_pandapower(tmp_path / "net.json").rating_kva[1] == pytest.approx(3**0.5 * 20 * 200 * 2 * 0.8)


def test_taps_as_pandapower_2_wrote_them(tmp_path):
    net = made_up_net.tables()
    net["trafo"][2]["tap_pos"] = 0
    for row in net["trafo"]:
        del row["tap_changer_type"]
        row["tap_phase_shifter"] = False
    assert load_flow(read_pandapower(made_up_net.write(tmp_path, net))).import_kw == pytest.approx(3108.2153, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "index", "cells", "message"),
    [
        ("switch", 5, {"closed": True}, "net.line index 3: .* joins the sources at bus '0', '6'"),
        ("line", 5, {"in_service": True}, "meshed"),
        ("line", 2, {"in_service": False}, "disconnected.*'7'"),
        ("line", 0, {"to_bus": 99}, "there is no bus 99"),
        ("line", 0, {"length_km": None}, "net.line index 0: has no length_km"),
        ("load", 0, {"p_mw": "2"}, "p_mw must be a number"),
        ("load", 0, {"const_z_p_percent": 30}, "set const_z_p_percent to 0"),
        ("trafo", 0, {"tap_dependency_table": True}, "characteristics are not read"),
        ("gen", 0, {"bus": 4, "vm_pu": 1}, "make it an sgen"),
        ("trafo3w", 0, {}, "net.trafo3w index 0: this kind cannot be studied"),
        ("ext_grid", 1, {"vm_pu": 20}, "per unit"),
    ],
)
def test_what_a_pandapower_network_cannot_have(tmp_path, table, index, cells, message):
    net = made_up_net.tables()
    net.setdefault(table, [{}])[index].update(cells)
    with pytest.raises(InputError, match=message):
        read_pandapower(made_up_net.write(tmp_path, net))


@pytest.mark.parametrize("text", ["{", "[]", '{"bus": 1}', '{"bus": {"_object": "[[1]]"}}', "[" * 100_000])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    result = feeder("--load-flow", tmp_path / "net.json")
    assert result.exit_code == 2 and "to_json" in result.stderr


CELLS = [(table, n, key) for table, rows in made_up_net.tables().items() for n, row in enumerate(rows) for key in row]


@given(st.sampled_from(CELLS), st.sampled_from([None, 0, -1, 3, 1e-300, 1e300, "x", [], {}, True, float("nan")]))
def test_a_damaged_network_is_read_or_refused_but_never_crashes(tmp_path_factory, place, value):
    net = copy.deepcopy(made_up_net.tables())
    net[place[0]][place[1]][place[2]] = value
    try:
        network = read_pandapower(made_up_net.write(tmp_path_factory.mktemp("damaged"), net))
    except InputError:
        return
    assert np.isfinite([network.impedance, network.shunt_kva, network.load_kva, network.ratio]).all()


@pytest.mark.parametrize("variables", [{"mpc": MATRICES}, {"notes": "x", "mine": MATRICES | {"dcline": []}}, MATRICES])
def test_a_mat_file_reads_like_its_script(tmp_path, variables):
    savemat(tmp_path / "case.mat", variables, do_compression="mpc" in variables)
    assert_solves_as(read_matpower(tmp_path / "case.mat"))


def test_iron_losses_that_pandapower_adds_to_a_mat_file_count(tmp_path):
    savemat(tmp_path / "case.mat", {"mpc": MATRICES | {"branch_g": [0.002, 0, 0]}})
    network = read_matpower(tmp_path / "case.mat")
    assert_solves_as(network, shunts=np.array([0.001, 0.001, 0]))
    assert load_flow(network).loss_kw == pytest.approx(load_flow(network).import_kw - 540)


def test_mat_files_that_cannot_be_read(tmp_path, monkeypatch):
    path = tmp_path / "case.mat"

    def refusal():
        result = feeder("--load-flow", path)
        assert result.exit_code == 2
        return result.stderr

    assert "cannot be read" in refusal()
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    assert "save -v7" in refusal()
    savemat(path, {"a": MATRICES, "b": MATRICES})
    assert "several cases, 'a', 'b'" in refusal()
    savemat(path, {"x": np.zeros(2000)}, do_compression=True)
    assert "sets no mpc.baseMVA" in refusal()
    monkeypatch.setattr(matfile, "LARGEST_BYTES", 10_000)
    assert "more than the limit of 10,000 bytes" in refusal()
    monkeypatch.setitem(sys.modules, "scipy.io", None)
    assert "hubctl[mat]" in refusal()


@pytest.mark.parametrize(
    ("changes", "sources"), [([], (1.02, 0.97)), (["network.source_voltage_pu=1.05"], (1.05,) * 2)]
)
def test_each_feeder_of_a_case_has_its_own_source(tmp_path, changes, sources):
    case = copy.deepcopy(MATRICES)
    for field, buses in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        twin = case[field].copy()
        twin[:, buses] += 100
        case[field] = np.vstack([case[field], twin])
    case["gen"][1, 5], case["bus"][3, 5] = 0.97, 0.1
    savemat(tmp_path / "case.mat", case)
    data = answer("--load-flow", tmp_path / "case.mat", changes=changes)
    solved = [newton(3, LINES, DRAWN, np.array([0, 0.01j * n, 0]), source) for n, source in enumerate(sources)]
    assert [bus["voltage_pu"] for bus in data["buses"]] == pytest.approx(np.abs([v for v, _ in solved]).ravel())
    assert [source["import_kw"] for source in data["sources"]] == pytest.approx([1e4 * s.real for _, s in solved])


def test_two_feeders_are_scheduled_as_each_would_be_alone(tmp_path):
    study = small.write(tmp_path)
    alone = answer(study)
    for name, more in (("lines", "source2,near2,4,3\nnear2,far2,8,4\n"), ("loads", "near2,300,100\nfar2,240,80\n")):
        (tmp_path / f"{name}.csv").write_text((tmp_path / f"{name}.csv").read_text() + more)
    changes = [f"{table}.buses={json.dumps(['far', 'far2'])}" for table in ("hubs.farm", "solar.roof")]
    both = answer(study, "--out", tmp_path / "day.html", changes=[*changes, 'network.source_bus=["source", "source2"]'])
    assert both["totals"]["co2_kg"] == pytest.approx(2 * alone["totals"]["co2_kg"], rel=1e-5)
    assert both["voltage_pu"]["far2"] == pytest.approx(alone["voltage_pu"]["far"], abs=1e-5)
    for source in both["sources"]:
        assert source["power_kw"] == pytest.approx(alone["feeder"]["import_kw"], abs=0.01)
