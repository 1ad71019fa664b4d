"""P1 telegrams over a pty, with dsmr-parser as the judge of checksums and values."""

import os
import threading
from contextlib import suppress

import pytest
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import Bridge, Unit, check_units, load_model
from firmware_bridge.drivers.p1 import crc, values_of
from firmware_bridge.emulator.p1 import telegram

LINES = """/XMX5LGF0000000000001

1-3:0.2.8(50)
0-0:1.0.0(260701120000S)
1-0:1.8.1(001000.250*kWh)
1-0:1.8.2(000234.500*kWh)
1-0:2.8.1(000010.000*kWh)
1-0:2.8.2(000002.125*kWh)
0-0:96.14.0(0002)
1-0:1.7.0(00.300*kW)
1-0:2.7.0(01.500*kW)
1-0:99.97.0(1)(0-0:96.7.19)(260101000001W)(0000000240*s)
0-0:96.13.0()
1-0:32.7.0(231.4*V)
1-0:31.7.0(001*A)
1-0:51.7.0(006*A)
1-0:21.7.0(00.300*kW)
1-0:22.7.0(00.000*kW)
1-0:41.7.0(00.000*kW)
1-0:42.7.0(01.500*kW)
0-1:24.2.1(260701115500S)(00123.456*m3)
!"""
VALUES = {"power": -1.2, "import_energy": 1234.75, "export_energy": 12.125, "power1": 0.3, "power2": -1.5}
VALUES |= {"current2": 6, "voltage1": 231.4, "tariff": 2, "power3": None, "demand": None}


def sealed(text):
    text = text.replace("\n", "\r\n")
    return f"{text}{TelegramParser.crc16(text):04X}\r\n".encode()


GOOD = sealed(LINES)
DAMAGED = GOOD.replace(b"01.500", b"09.500")


@pytest.fixture
def meter(pty, stack):
    """A bridge to a meter that sends `burst[0]` again and again, in small pieces."""

    def start(burst, timeout_s=10):
        def send():
            while not stop.wait(0.01):
                data = burst[0]
                for start in range(0, len(data), 61):
                    with suppress(BlockingIOError):
                        os.write(pty.far, data[start : start + 61])

        os.set_blocking(pty.far, False)
        stop, thread = threading.Event(), threading.Thread(target=send)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        return stack.enter_context(Bridge([Unit("u", load_model("dsmr-p1"), pty.path, timeout_s=timeout_s)]))

    return start


@pytest.mark.parametrize(
    "before", [b"", GOOD[200:], DAMAGED, b"\xff/\x00!\r\n/"], ids=["clean", "half", "damaged", "noise"]
)
def test_the_first_whole_good_telegram_is_read(meter, before):
    found = meter([before + GOOD]).read(f"u.{name}" for name in VALUES)
    assert [reading.value for reading in found.values()] == [*VALUES.values()]


def test_totals_and_watts(meter):
    lines = (
        "/ADN9 1\n\n1-0:1.8.0(000012345*Wh)\n1-0:1.7.0(000000286*W)\n1-0:2.7.0(000000000*W)\n1-0:1.4.0(02.351*kW)\n!"
    )
    found = meter([sealed(lines)]).read(["u.power", "u.import_energy", "u.demand"])
    assert [reading.value for reading in found.values()] == [0.286, 12.345, 2.351]


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (b"", "nothing came"),
        (DAMAGED, "checksum fails"),
        (GOOD[:-6] + b"\r\n", "no checksum"),
        (bytes(byte ^ 0xFF for byte in GOOD), "only noise"),
        (b"/" + b"1-0:1.7.0(00.300*kW)\r\n" * 150, "only noise"),
    ],
    ids=["silent", "damaged", "DSMR 2", "not inverted", "endless"],
)
def test_a_bad_telegram_is_never_a_value(meter, data, problem):
    reading = meter([data], timeout_s=0.4).read(["u.power"])["u.power"]
    assert reading.value is None and problem in reading.problem


def test_a_telegram_from_before_the_reading_is_not_believed(pty):
    os.write(pty.far, GOOD)
    with Bridge([Unit("u", load_model("dsmr-p1"), pty.path, timeout_s=0.05)]) as bridge:
        for _ in range(2):
            assert bridge.read(["u.power"])["u.power"].value is None
            os.write(pty.far, GOOD)


@given(st.text(st.characters(max_codepoint=127), max_size=60))
def test_the_checksum_is_dsmr_parsers_and_any_text_parses(text):
    assert crc(text.encode()) == TelegramParser.crc16(text)
    assert values_of(b"1-0:1.7.0(1*kW)\r\n" + text.encode())["1-0:1.7.0"] == 1


def test_dsmr_parser_reads_the_emulator_as_we_do(rig):
    unit = rig("dsmr-p1")
    values = {"power": -2.5, "import_energy": 100, "power3": 0.75, "power2": -1, "current3": 4, "voltage2": 228.5}
    for name, value in values.items():
        unit.device.set(name, value)
    theirs = TelegramParser(telegram_specifications.V5).parse(telegram(unit.device).decode(), throw_ex=True)
    assert [
        theirs.CURRENT_ELECTRICITY_USAGE.value - theirs.CURRENT_ELECTRICITY_DELIVERY.value,
        theirs.ELECTRICITY_USED_TARIFF_1.value + theirs.ELECTRICITY_USED_TARIFF_2.value,
        theirs.INSTANTANEOUS_ACTIVE_POWER_L3_POSITIVE.value,
        -theirs.INSTANTANEOUS_ACTIVE_POWER_L2_NEGATIVE.value,
        theirs.INSTANTANEOUS_CURRENT_L3.value,
        theirs.INSTANTANEOUS_VOLTAGE_L2.value,
    ] == [*values.values()]
    assert [reading.value for reading in unit.bridge.read(f"u.{name}" for name in values).values()] == [
        *values.values()
    ]


def test_a_p1_cable_shares_its_port_with_nothing():
    units = [Unit(name, load_model(name), "/dev/ttyUSB0", baud=115200) for name in ("dsmr-p1", "sdm630")]
    assert "port to itself" in check_units(units)[0]
