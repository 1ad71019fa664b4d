import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.errors import InputError
from hubctl.settings import keys_of
from hubctl.site.document import BUNDLED, examples
from hubctl.site.profile import load_site, site_from_text

FARM = (BUNDLED / "fern-farm.toml").read_text()


def problems(*changes):
    with pytest.raises(InputError) as raised:
        load_site("fern-farm", changes)
    return raised.value.problems


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("devices.lights.powr_kw=5", "devices.lights.powr_kw: unknown key; did you mean 'power_kw'?"),
        ("devices.lights.kind=growlight", "did you mean 'grow_light'?"),
        ("devices.lights.kind=greenhouse", 'a space with a climate is a "zone"'),
        ("devices.lights.hours_per_day=25", "at most 24"),
        ('devices.lights.power_kw="50"', "a number without quotes"),
        ("devices.lights.power_kw=nan", "devices.lights.power_kw"),
        ("devices.lights.min_dark=13h", "do not fit in 24 hours"),
        ("devices.lights.min_on=3", '"15min"'),
        ("devices.lights.timer=9-17", '"09:00-21:00"'),
        ("devices.lights.pattern=12/11", "add up to 24"),
        ("devices.lights.racks=2", "give one for each"),
        ("devices.lights.switch=relays.relay2", "already driven by"),
        ("devices.lights.switch=relays.relay9", "has no point 'relay9'"),
        ("devices.lights.switch=meter.power", "needs a relay"),
        ("devices.lights.switch={point='relays.relay1', only_with='relays.relay1'}", "cannot depend on"),
        ("devices.battery.setpoint={point='inverter.setpoint', min=5, safe=0}", "not within its limits"),
        ("devices.battery.soc_sensor=meter.power", "needs a reading in %"),
        ("devices.battery.max_soc_pct=0.9", "write 90, not 0.9"),
        ("devices.pump.run_time=7min", "shorten control.every"),
        ("devices.pump.max_gap=3h", "needs more than 4 runs"),
        ("devices.grid={kind='fixed_load', power_kw=1}", "is taken"),
        ("grid.import_price=prices", "did you mean 'price'?"),
        ("devices.base.power_kw=price", "serves as"),
        ("site.timezone=amsterdam", "'Europe/Amsterdam'"),
        ("plan.step=7min", "does not divide an hour"),
        ("plan.horizon=400d", "plan.horizon"),
        ("plan.minimize=['costs']", "did you mean 'cost'?"),
        ("control.lease=1min", "longer than a cycle"),
        ("hardware.relays.model=waveshare-relay8", "'waveshare-relay-8'"),
        ("format=2", "upgrade hubctl"),
        ("site.name.first=x", "is not a table"),
        ("nothing", "KEY=VALUE"),
    ],
)
def test_a_mistake_names_its_key_and_its_fix(change, words):
    assert any(words in problem for problem in problems(change))


def test_carbon_cannot_be_minimised_without_an_intensity():
    (problem,) = problems("grid={import_price=0.2}", "plan.minimize=['carbon']")
    assert "grid.carbon_kg_per_kwh" in problem


def test_all_mistakes_come_at_once_with_the_file():
    found = problems("plan.gap=9", "devices.base.power_kw=-1", "devices.battery.capacity=1", "gird.x=1")
    assert len(found) == 4
    assert all("fern-farm.toml: " in problem for problem in found)


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_profiles_from_windows_editors(tmp_path, encoding):
    (path := tmp_path / "a.toml").write_bytes(FARM.replace("Fern farm", "Färn").replace("\n", "\r\n").encode(encoding))
    assert load_site(path).name == "Färn"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "limit of 16"),
        ("a" + ".a" * 50_000 + " = 1", "limit of 16"),
        ("#" * 1_000_001, "limit of 1 MB"),
        ("name = “farm”", "curly quotes"),
        ('file = "C:\\users\\x.csv"', "single quotes"),
        ("[site]\ntimezone = 'UTC'\n[grid", "end of document"),
    ],
    ids=range(6),
)
def test_broken_and_oversized_files(tmp_path, text, words):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_site(path)


ODD_VALUES = [
    "0",
    "-1",
    "1e308",
    "inf",
    "true",
    "''",
    "'x'",
    "[]",
    "[[]]",
    "[1, 'a']",
    "{}",
    "{a=1}",
    "'0s'",
    "2026-01-01",
]


@pytest.mark.parametrize("example", examples())
@given(data=st.data())
def test_any_value_for_any_key_gives_a_site_or_a_clean_error(example, data):
    site = load_site(example)
    tables = {"grid" if name == "grid" else f"devices.{name}": device for name, device in site.devices.items()}
    keys = [f"{place}.{key}" for place, table in (tables | {"plan": site.plan}).items() for key in keys_of(type(table))]
    key = data.draw(st.sampled_from([*keys, *tables, "series", "hardware"]))
    change = f"{key}={data.draw(st.sampled_from(ODD_VALUES))}"
    try:
        assert site_from_text(site.text, site.path, [change]).changes == (change,)
    except InputError as error:
        assert all(str(site.path) in problem for problem in error.problems)


def test_settings_cannot_be_changed():
    plan = load_site("fern-farm").plan
    with pytest.raises(AttributeError):
        plan.gap = 0.5
    with pytest.raises(AttributeError):
        del plan.gap
    assert plan.gap == 0.001
