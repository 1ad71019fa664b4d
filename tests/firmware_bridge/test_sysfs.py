"""Kernel sensors, on files in the kernel's formats. Temperatures are from the DS18B20 data sheet's table."""

import pytest

from firmware_bridge import Bridge, MapError, Unit, check_units, load_model
from firmware_bridge.emulator.sysfs import _w1_slave

PROBE = "28-0316a2794dff"


def read(model, place, *points):
    with Bridge([Unit("u", load_model(model), f"sysfs:{place}")]) as bridge:
        return list(bridge.read(f"u.{point}" for point in points).values())


def w1_slave(scratchpad, verdict, millidegrees):
    return f"{scratchpad} : crc={scratchpad[-2:]} {verdict}\n{scratchpad} t={millidegrees}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (w1_slave("91 01 4b 46 7f ff 0f 10 25", "YES", 25062), 25.062),
        (w1_slave("5e ff 4b 46 7f ff 02 10 b6", "YES", -10125), -10.125),
        (w1_slave("00 00 4b 46 7f ff 10 10 69", "YES", 0), 0),
        (w1_slave("50 05 4b 46 7f ff 10 10 bd", "YES", 85000), 85),
        (w1_slave("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000), "power-on value"),
        (w1_slave("ff 07 4b 46 7f ff 01 10 2f", "YES", 127937), "outside the plausible"),
        (w1_slave("00 00 00 00 00 00 00 00 00", "YES", 0), "held low"),
        (w1_slave("ff ff ff ff ff ff ff ff ff", "NO", -62), "checksum fails"),
        ("", "checksum fails"),
    ],
)
def test_ds18b20(kernel, text, expected):
    kernel({f"w1/{PROBE}/w1_slave": text})
    (found,) = read("ds18b20", PROBE.upper(), "temperature")
    assert (expected in found.problem and found.value is None) if isinstance(expected, str) else found.value == expected


def test_the_emulators_scratchpad_is_a_real_chips():
    assert _w1_slave(23125) == w1_slave("72 01 4b 46 7f ff 0e 10 57", "YES", 23125) + "\n"


def test_a_disturbed_reading_is_taken_again(kernel, monkeypatch):
    from firmware_bridge.drivers import sysfs

    kernel({f"w1/{PROBE}/w1_slave": "noise"})
    parse = sysfs._w1_temperature

    def mended_meanwhile(text):
        kernel({f"w1/{PROBE}/w1_slave": _w1_slave(4500)})
        return parse(text)

    monkeypatch.setattr(sysfs, "_w1_temperature", mended_meanwhile)
    assert read("ds18b20", PROBE, "temperature")[0].value == 4.5


@pytest.mark.parametrize(("first", "second"), [(2, 3), (3, 2)])
def test_sensors_keep_their_identity_whatever_order_they_boot_in(kernel, first, second):
    kernel(
        {f"i2c/1-0044/hwmon/hwmon{first}/temp1_input": "21500", f"i2c/1-0045/hwmon/hwmon{second}/temp1_input": "-1250"}
    )
    kernel({f"i2c/1-0044/hwmon/hwmon{first}/humidity1_input": "64250"})
    assert [found.value for found in read("sht3x", "1-0044", "temperature", "humidity")] == [21.5, 64.25]
    assert read("sht3x", "1-0045", "temperature")[0].value == -1.25


@pytest.mark.parametrize(("chip", "values"), [("bme280", [22.31, 45.123, 1008.5]), ("bme680", [None] * 3)])
def test_bme280_and_its_look_alike(kernel, chip, values):
    files = {
        "name": chip,
        "in_temp_input": "22310",
        "in_humidityrelative_input": "45123",
        "in_pressure_input": "100.850000000",
    }
    kernel({f"i2c/1-0076/iio:device1/{name}": text for name, text in files.items()})
    assert [found.value for found in read("bme280", "1-0076", "temperature", "humidity", "pressure")] == values


def test_a_sensor_that_is_gone_unbound_or_failing(kernel):
    kernel({"i2c/1-0044/name": "sht3x", "i2c/1-0045/hwmon/hwmon0/temp1_input/unreadable": ""})
    assert "sees no sensor" in read("ds18b20", PROBE, "temperature")[0].problem
    assert "its overlay" in read("sht3x", "1-0044", "temperature")[0].problem
    assert "does not answer" in read("sht3x", "1-0045", "temperature")[0].problem


def test_mistakes(own_map):
    twice = [Unit(name, load_model("ds18b20"), f"sysfs:{PROBE}") for name in "ab"]
    assert "same sensor" in check_units(twice)[0]
    with pytest.raises(MapError, match="reached through"):
        Unit("u", load_model("ds18b20"), "gpio")
    for key in ('read = "a/../../b"', 'read = "/etc/a"', 'read = "a", access = "write"'):
        with pytest.raises(MapError, match=r"points\.p\.(read|access)"):
            own_map(f'protocol = "sysfs"\npoints.p = {{ {key} }}')
