import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.errors import InputError
from hubctl.studies.feeder.loadflow import load_flow
from hubctl.studies.feeder.matlab import Script
from hubctl.studies.feeder.matpower import read_matpower
from hubctl.studies.feeder.tables import read_tables
from tests.studies.feeder.oracles import newton

PER_UNIT = """function mpc = three
% it's a test: 100 % invented
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    7   1 0.3  0.1   0 0 1 1 0 10 1 1.05 0.95;
    1   3 0    0     0 0 1 1 0 10 1 1    1;
    40  1 0.24 -0.08 0 0 1 1 0 10 1 1.05 0.95  % the last row needs no semicolon
];
mpc.gen = [1 0 0 Inf -Inf 1.02 10 1 10 0];
mpc.branch = [
    1  7  0.4 0.3 0 2 0 0 0 0 1;
    40 7  0.8 0.4 0 0 0 0 0 0 1;
    1  40 0.1 0.1 0 0 0 0 0 0 0;
];
mpc.bus_name = { 'Town; 50%'; 'Source'; 'Mill }' };
"""
NAMES = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
"""
IN_OHMS = PER_UNIT.replace("0.4 0.3", "4 3").replace("0.8 0.4", "8 4")
IN_OHMS = IN_OHMS.replace("0.3  0.1", "300 100").replace("0.24 -0.08", "240 -80")
CONVERSIONS = [
    NAMES + "ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);\n"
    "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;\n"
    "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;\nend\n",
    "mpc.branch(:,3:4) = 0.1 .* mpc.branch(:,3:4); mpc.bus(1:end,3:4) = mpc.bus(:,3:4)./1000;",
    "define_constants\n%{\nmpc.baseMVA = 1;\n%}\nmpc.branch(:, BR_R:BR_X) = mpc.branch(:, BR_R:BR_X) * 10^-1\n"
    "mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) * 1e-3\nreturn\nplot(1)",
]
LINES = [(0, 1, 0.4 + 0.3j, 0, 1), (2, 1, 0.8 + 0.4j, 0, 1)]
DRAWN = np.array([0, 0.03 + 0.01j, 0.024 - 0.008j])


def case(tmp_path, text, encoding="utf-8"):
    (tmp_path / "case.m").write_text(text, encoding=encoding)
    return read_matpower(tmp_path / "case.m")


def assert_solves_as(network, lines=LINES, drawn=DRAWN, shunts=0.0, source=1.02):
    voltage, supply = newton(3, lines, drawn, shunts, source)
    flow = load_flow(network)
    assert flow.voltage_pu[0] == pytest.approx(np.abs(voltage), abs=1e-9)
    assert flow.sent_kva[0, 0] == pytest.approx(1e4 * supply, abs=1e-5)


@pytest.mark.parametrize("text", [PER_UNIT, *(IN_OHMS + ending for ending in CONVERSIONS)])
def test_a_case_reads_the_same_in_any_units(tmp_path, text):
    network = case(tmp_path, text)
    assert network.names == ("1", "7", "40")
    assert (network.rating_kva.tolist(), network.min_pu[1]) == ([np.inf, 2000, np.inf], 0.95)
    assert_solves_as(network)


def test_a_case_as_windows_saves_it_under_another_name(tmp_path):
    assert_solves_as(case(tmp_path, PER_UNIT.replace("mpc", "net").replace("\n", "\r\n"), "utf-16"))


def test_loads_in_kva_with_a_power_factor(tmp_path):
    ending = "pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)); mpc.bus(:, PD) = pf * mpc.bus(:, PD);"
    assert case(tmp_path, PER_UNIT + NAMES + ending).load_kva == pytest.approx([0, 240 + 180j, 192 + 144j])


def test_shunts_charging_taps_and_fixed_generators_count(tmp_path):
    text = PER_UNIT.replace("0.1   0 0", "0.1   0.01 0.2").replace("0.4 0 0 0 0 0 0", "0.4 0.003 0 0 0 0.97 30")
    text = text.replace("10 0];", "10 0; 40 0.1 0.02 1 -1 1 10 1 1 0; 7 5 5 1 -1 1 10 0 1 0];")
    lines = [LINES[0], (2, 1, 0.8 + 0.4j, 0.003, 0.97 * np.exp(1j * math.pi / 6))]
    drawn, shunts = DRAWN - [0, 0, 0.01 + 0.002j], np.array([0, 0.001 + 0.02j, 0])
    assert_solves_as(case(tmp_path, text), lines, drawn, shunts)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1 -2, 3 - 4 +5]", [[1, -2, -1, 5]]),
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("[50/4 12/sqrt(16); 1d2 .5]", [[12.5, 3], [100, 0.5]]),
        ("[1 2 ...\n 3]", [[1, 2, 3]]),
        ("2.^[1 2]", [[2, 4]]),
    ],
)
def test_arithmetic_follows_matlab(text, value):
    assert Script(f"x = {text};", "", {}).values["x"].tolist() == value


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "mpc.version",
            "mpc = scale_load(2, mpc);\nmpc.version",
            "line 3: cannot interpret.*scale_load is not known",
        ),
        ("mpc.bus_name", "if 0\nmpc.baseMVA = 1;\nend\nx", "line 16: cannot interpret 'if 0'"),
        ("mpc.bus_name", "mpc.bus(9, 3) = 1;\nx", "an index lies outside"),
        ("mpc.bus_name", "mpc.bus = mpc.bus';\nx", "line 16: cannot interpret"),
        ("mpc.bus_name", "mpc.bus = mpc.bus * mpc.bus;\nx", "entry by entry"),
        ("mpc.bus_name", "mpc.dcline = [1 7 1];\nx", "DC lines"),
        ("= 10;", "= " + "(" * 5000 + "1", "nested deeper than the limit"),
        ("= 10;", "= 0;", "baseMVA must be"),
        ("function mpc", "function [baseMVA, bus]", "format version 2"),
        ("0.3  0.1", "0,3 0,1", "line 7.*this row has 13 entries, and the first has 15"),
        ("0.3  0.1", "NaN 0.1", "line 6: PD works out as nan"),
        ("7   1 0.3", "40  1 0.3", "bus '40' is listed twice"),
        ("7   1 0.3", "7   3 0.3", "line 12: .* joins the sources at bus '1', '7'"),
        ("1   3 0 ", "1   1 0 ", "no bus of type 3"),
        ("0 0 0 0 0 0 0;", "0 0 0 0 0 0 1;", "line 14: the network is meshed"),
        ("0.4 0 0 0 0 0 0 1", "0.4 0 0 0 0 0 0 0", "disconnected.*'40'"),
        ("0.4 0.3", "-0.4 0.3", "line 12: resistance"),
        ("1.02", "10.2", "per unit"),
        ("mpc.gen", "mpc.generators", "sets no mpc.gen"),
    ],
)
def test_what_cannot_be_interpreted_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        case(tmp_path, PER_UNIT.replace(old, new, 1))


def test_a_second_bus_that_holds_its_voltage_is_refused(tmp_path):
    text = PER_UNIT.replace("7   1 0.3", "7   2 0.3").replace("10 0];", "10 0; 7 1 0 1 -1 1 10 1 1 0];")
    with pytest.raises(InputError, match="holds the voltage of bus '7'"):
        case(tmp_path, text)


def test_a_short_file_cannot_ask_for_endless_work():
    ones = "[" + "1 " * 6000 + "]"
    with pytest.raises(InputError, match="more than the limit"):
        Script(f"a = 1; b = a({ones}, {ones});", "", {})


@given(st.integers(0, 700), st.integers(0, 30), st.text("[](){}=;,:'%.^*/-e19 \n", max_size=4))
def test_a_damaged_case_is_read_or_refused_but_never_crashes(tmp_path_factory, at, cut, noise):
    text = IN_OHMS + CONVERSIONS[0]
    with contextlib.suppress(InputError):
        network = case(tmp_path_factory.mktemp("damaged"), text[:at] + noise + text[at + cut :])
        assert np.isfinite(network.impedance).all() and np.isfinite(network.load_kva).all()


PLAIN_LINES = "from_bus,to_bus,r_ohm,x_ohm\n1,7,4,3\n7,40,8,4\n"
PLAIN_LOADS = "bus,p_kw,q_kvar\n7,300,100\n40,240,-80\n"


def tables(tmp_path, lines=PLAIN_LINES, loads=PLAIN_LOADS, source=None):
    (tmp_path / "lines.csv").write_text(lines)
    (tmp_path / "loads.csv").write_text(loads)
    return read_tables(tmp_path / "lines.csv", tmp_path / "loads.csv", 10, source)


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"lines": "Our feeder\n\nFrom;To;R (Ohm);X (Ohm);Status\n7;40;8,0;4,0;yes\n1;7;4,0;3,0;Closed\n1;40;1;1;open"},
        {"lines": "from_bus,to_bus,r_ohm,x_ohm\n1.0,7.0,4,3\n40,7,8,4\n", "source": "1"},
        {"loads": "Q [kvar]\tP [kW]\tBus\n100\t100\t7\n0\t200\t7\n-80\t240\t40\n"},
    ],
)
def test_tables_as_people_save_them(tmp_path, files):
    assert_solves_as(tables(tmp_path, **files), source=1.0)


def test_a_rating_in_amperes_is_a_current(tmp_path):
    network = tables(tmp_path, "from_bus,to_bus,r_ohm,x_ohm,rating_a\n1,7,4,3,100\n7,40,8,4,\n")
    assert network.rating_kva[1:] == pytest.approx([1732.05, np.inf], rel=1e-5)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"lines": PLAIN_LINES + "40,1,1,1\n"}, "lines.csv, line 4: the network is meshed"),
        ({"lines": PLAIN_LINES + "50,51,1,1\n"}, "disconnected.*'50', '51'"),
        ({"lines": PLAIN_LINES.replace("7,40", "40,7")}, "source could be any of bus '1', '40'"),
        ({"lines": PLAIN_LINES.replace("r_ohm", "r_pu")}, "has no column r_ohm"),
        ({"lines": PLAIN_LINES.replace("8,4", ",4")}, "line 3: r_ohm must be a number of at least 0"),
        ({"loads": PLAIN_LOADS + "41,1,1\n"}, "loads.csv, line 4: .*reaches bus '41'"),
        ({"loads": PLAIN_LOADS.replace("p_kw", "p_mw")}, "has no column p_kw"),
        ({"loads": PLAIN_LOADS.replace("300", "n/a")}, "line 2: p_kw must be a number"),
        ({"lines": PLAIN_LINES.replace("x_ohm", "x_ohm,rating_mva")}, "'rating_mva' looks like a limit"),
        ({"source": "2"}, "has no bus '2'"),
    ],
)
def test_wrong_tables_are_explained(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        tables(tmp_path, **files)
