"""Users' own maps, and the settings of a unit."""

import copy
import json
import re
import tomllib
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge import Bridge, MapError, Unit, check_units, load_model, model_names
from firmware_bridge.mapfile import POINT_KEYS, read_points
from firmware_bridge.model import MAPS, MODEL_KEYS, model_from_texts
from firmware_bridge.textmap import PROTOCOL_KEYS
from tests.firmware_bridge.peers import HERE

MANUAL = HERE.parents[1] / "docs/hardware.md"
PROBE = 'title = "Kühlraum"\r\n[points.temperature]\r\naddress = 1\r\nunit = "°C"\r\n'
OUTPUT = 'address = 0, access = "read-write", minimum = 0, maximum = 9'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_map_loads_however_it_was_saved(own_map, encoding):
    model = own_map(PROBE, encoding)
    assert (model.name, model.title, model.points["temperature"].unit) == ("mine", "Kühlraum", "°C")


@pytest.mark.parametrize(("title", "encoding"), [("Холодильник", "cp1251"), ("冷库", "gbk"), ("°C", "gbk")])
def test_another_code_page_is_not_guessed_at(own_map, title, encoding):
    with pytest.raises(MapError, match=r"line 2 is neither .* save it as UTF-8"):
        own_map(f'baud = 9600\ntitle = "{title}"', encoding)


def test_the_manuals_example_works_and_every_key_is_documented(own_map, rig):
    manual = MANUAL.read_text()
    chiller = rig(own_map(re.search(r"## Your own map.*?```toml\n(.*?)```", manual, re.DOTALL)[1]))
    assert chiller.bridge.write("u.setpoint", 6.5) == 6.5
    assert [key for key in (*POINT_KEYS, *MODEL_KEYS, *TEXT_KEYS) if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ("adress = 1", "adress: unknown key; did you mean 'address'"),
        ('address = "1"', "address: must be a whole number"),
        ("address = 400001", "0 to 65535"),
        ('address = 65535, type = "f32"', "runs outside"),
        ('address = 1, type = "int"', "type: must be one of 'u16'"),
        ("address = 1, scale = 0", "other than 0"),
        ("address = 1, scale = nan", "scale: must be a number"),
        ("address = 1, bits = 16", "bits: must lie within"),
        ("address = 1, count = 2", "need {n} in the name"),
        ("address = 1, minimum = 2, maximum = 1", "swap them"),
        ('address = 1, access = "read-write"', "needs both minimum and maximum"),
        (OUTPUT + ', table = "input"', "only one coil or holding value"),
        ('address = 1, faults = { 70000 = "x" }', "faults.70000: give a raw u16"),
        ('address = 1, exponent = "sf"', "there is no point 'sf'"),
        ('address = 1, exponent = "p"', "refers back to itself"),
        ('address = 1, scale = "$gain"', "no option sets $gain"),
        (OUTPUT + ', countdown = { seconds = "q", max_s = 9 }', "would wear this register out"),
        (OUTPUT + ", before = { q = 1 }", 'q needs access = "read-write"'),
        (OUTPUT + ", pulse = { max_s = 9 }", "pulse.step_s: missing"),
    ],
)
def test_a_bad_point_names_file_key_and_fix(own_map, point, message):
    with pytest.raises(MapError, match=r"mine\.toml: points\.p[.:]") as caught:
        own_map(f"[points]\nq = {{ address = 9 }}\np = {{ {point} }}")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "points: missing"),
        ("[points]\np = 3", "points.p: must be a table"),
        ("baud = 9600\nbaud: 3", "line 2"),
        ("x = " + "[" * 9000, "nested more than"),
        ("[points" + ".a" * 40 + "]", "nested more than"),
        ("#" * 300_000, "at most 256 KiB"),
        ("".join(f'[points."p{n}_{{n}}"]\naddress = 0\ncount = 64\n' for n in range(40)), "more than 2000"),
        ('[points]\n"p{n}" = { address = [1, 2] }\np2 = { address = 5 }', "p2 is defined twice"),
        ("[points]\na = {}\nb = {}", "points.b.address: missing"),
    ],
    ids=range(9),
)
def test_a_bad_file(own_map, text, message):
    with pytest.raises(MapError, match=rf"mine\.toml.*{re.escape(message)}"):
        own_map(text)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_map_is_built_again_from_its_remembered_text(own_map, tmp_path, encoding):
    model = own_map("baud = 19200\n" + PROBE, encoding)
    remembered = json.loads(json.dumps(model.texts | load_model("sdm630").texts))
    (tmp_path / "mine.toml").unlink()
    assert vars(model_from_texts("mine.toml", remembered, tmp_path)) == vars(model)
    assert model_from_texts("sdm630", remembered) is load_model("sdm630")
    with pytest.raises(MapError, match=r"other\.toml: no earlier text"):
        model_from_texts("other.toml", remembered)


def test_a_model_that_is_not_there(tmp_path):
    with pytest.raises(MapError, match="did you mean 'sdm630'"):
        load_model("sdm-630")
    with pytest.raises(MapError, match="no such map file"):
        load_model("gone.toml", tmp_path)


SCALARS = st.sampled_from([0, 1, -1, 70, 65535, 10**30, 0.5, float("inf"), True, "", "run", "coil", "f32", "write"])
VALUES = SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(st.sampled_from(["run", "0", "max_s"]), SCALARS)


@settings(max_examples=300)
@given(st.sampled_from(["omron-e5cc", "hubctl-relay", "generic-battery"]), st.data())
def test_any_edit_to_a_map_loads_or_is_explained(name, data):
    tables = tomllib.loads((MAPS / f"{name}.toml").read_text())["points"]
    point = tables[data.draw(st.sampled_from(list(tables)))]
    point |= data.draw(st.dictionaries(st.sampled_from(list(POINT_KEYS)), VALUES, min_size=1, max_size=2))
    with suppress(MapError):
        assert len(read_points(tables, "modbus", name)) >= len(tables)


TEXT_KEYS = sorted({key for known in PROTOCOL_KEYS.values() for key in known} | {"each", "first"})


@settings(max_examples=300)
@given(
    st.sampled_from(["tasmota", "shelly-gen2", "zigbee2mqtt", "dsmr-p1", "bme280", "sungrow-sh", "keba-p30"]), st.data()
)
def test_any_edit_to_a_map_of_text_or_commands_loads_or_is_explained(name, data):
    tables = copy.deepcopy(load_model(name).tables)
    point = tables[data.draw(st.sampled_from(list(tables)))]
    for key in data.draw(st.lists(st.sampled_from(list(point)), max_size=1)):
        del point[key]
    point |= data.draw(st.dictionaries(st.sampled_from([*POINT_KEYS, *TEXT_KEYS]), VALUES, max_size=2))
    with suppress(MapError):
        assert all(point.name for point in replace(load_model(name), tables=tables).points.values())


def unit(name, model="xy-md02", link="/dev/ttyUSB0", **given):
    return Unit(name, load_model(model), link, **given)


def test_a_unit_takes_the_factory_settings_unless_told():
    assert str(unit("a", "danfoss-fc51").serial_format) == "19200 8E1"
    assert str(unit("a", "danfoss-fc51", baud=9600, parity="none").serial_format) == "9600 8N1"
    assert unit("a", link="tcp://[::1]").route == ("tcp", "::1", 502)
    assert all(load_model(name.upper()).name == name for name in model_names())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"link": "192.0.2.1"}, "tcp://HOST:502"),
        ({"link": "tcp://meter:99999"}, "port must be 1 to 65535"),
        ({"link": "gpio"}, "reached through a serial port"),
        ({"model": "waveshare-hat-3"}, 'reached through "gpio"'),
        ({"unit_id": 0}, "every device on the line"),
        ({"unit_id": 256}, "unit_id: must be"),
        ({"parity": "X"}, "parity: must be"),
        ({"timeout_s": 0}, "timeout_s: must be"),
        ({"model": "intesis-ac", "options": {"temperature": "tenths"}}, "did you mean 'temperatures'"),
        ({"model": "intesis-ac", "options": {"temperatures": 10}}, "one of 'whole', 'tenths'"),
        ({"model": "gpio-relays", "link": "gpio", "options": {"lines": [17, 17]}}, "each address once"),
        (
            {"model": "gpio-relays", "link": "gpio", "options": {"active_low": "yes"}},
            "options.active_low: must be",
        ),
    ],
)
def test_a_bad_unit(given, message):
    with pytest.raises(MapError, match=f"^shed: .*{re.escape(message)}"):
        unit("shed", **given)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"model": "sdm120", "unit_id": 2}, "at 9600 8N1 and 2400 8N1"),
        ({}, {}, "both have unit id 1"),
        ({"link": "tcp://Hub"}, {"link": "tcp://hub:502"}, "both have unit id 1"),
        ({"link": "tcp://hub"}, {"link": "rtu+tcp://hub"}, "different ways"),
        ({}, {"model": "lcus"}, "port to itself"),
        (
            {"model": "waveshare-hat-3", "link": "gpio"},
            {"model": "waveshare-hat-8", "link": "gpio"},
            "line 20",
        ),
    ],
)
def test_conflicts(first, second, message):
    units = [unit("a", **first), unit("b", **second)]
    (conflict,) = check_units(units)
    assert conflict.startswith("a and b ")
    with pytest.raises(MapError, match=message):
        Bridge(units)


def test_units_that_fit_together():
    assert check_units([unit("a"), unit("b", "sdm120", unit_id=2, baud=9600), unit("c", link="/dev/ttyUSB1")]) == []
