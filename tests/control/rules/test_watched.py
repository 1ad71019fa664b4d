"""Points that are only watched."""

import sqlite3
from contextlib import closing

import pytest

from hubctl.errors import InputError
from tests.control.bench import Bench, load
from tests.sites import hubctl, write_profile


def alarmed(bench, point, *values):
    """Whether the alarm stands after each reading; None is no reply."""
    found = []
    for value in values:
        bench.boards.faults["probe"] = "silent" if value is None else None
        bench.reading(point, value or 0)
        found.append(int("watch:it" in bench.alarms))
    return found


def watching(**watch):
    return Bench({"fan": load("a.relay1")}, watch={"it": watch})


@pytest.mark.parametrize("bad", [9, 1])
def test_an_alarm_begins_and_ends_after_ten_minutes(bad):
    bench = watching(point="probe.temp", alarm_below=2, alarm_above=8)
    assert alarmed(bench, "probe.temp", 8, 2, bad, bad, 5, bad, bad, bad) == [0] * 7 + [1]
    assert bench.alarms["watch:it"].startswith(f"it (probe.temp) reads {bad} °C, {'above' if bad > 8 else 'below'} its")
    assert alarmed(bench, "probe.temp", 5, bad, 5, 5, 5) == [1, 1, 1, 1, 0]
    assert [event["kind"] for event in bench.events if event["topic"] == "watch:it"] == ["alarm", "cleared"]


def test_a_missing_reading_neither_clears_an_alarm_nor_puts_it_off():
    bench = watching(point="probe.temp", alarm_above=8)
    assert alarmed(bench, "probe.temp", 9, None, 9, None, None, None) == [0, 0, 1, 1, 1, 1]
    assert "hardware:probe" in bench.alarms


@pytest.mark.parametrize(("when", "expected"), [("on", [0, 1, 0]), ("off", [1, 0, 1]), ("never", [0, 0, 0])])
def test_a_contact_is_an_alarm_at_once(when, expected):
    assert alarmed(watching(point="probe.contact", alarm_when=when), "probe.contact", 0, 1, 0) == expected


def test_a_controllers_own_alarm_bit_is_an_alarm():
    assert alarmed(watching(point="danfoss.alarm"), "danfoss.alarm", 0, 1, 0) == [0, 1, 0]
    assert alarmed(watching(point="danfoss.compressor"), "danfoss.compressor", 0, 1) == [0, 0]


def test_a_watch_switches_nothing_and_goes_on_while_all_is_held_safe():
    bench = watching(point="probe.temp", alarm_above=8, delay="0s")
    assert bench.tell(fan=1) == [1] and "watch:it" in bench.alarms
    assert alarmed(bench, "probe.temp", None) == [1] and bench.outputs == [1]
    bench.held_safe = True
    assert alarmed(bench, "probe.temp", 5, 9) == [0, 1]


@pytest.mark.parametrize(
    ("watch", "message"),
    [
        ({"it": "probe.tmep"}, "watch.it: probe has no point 'tmep'"),
        ({"it": "nowhere.temp"}, r"no \[hardware.nowhere\]"),
        ({"it": "usb.relay1"}, "cannot be read"),
        ({"grid": "probe.temp"}, "is taken"),
        ({"it": {"point": "probe.temp", "alarm_below": 5, "alarm_above": 5}}, "must be below"),
        ({"it": {"point": "probe.temp", "alarm_below": 5, "alarm_when": "on"}}, "keep one kind"),
        ("probe.temp", "expected named tables"),
    ],
)
def test_a_bad_watch_is_named(watch, message):
    with pytest.raises(InputError, match=message):
        Bench({}, watch=watch)


def test_a_site_with_nothing_but_a_watch_logs_and_charts_it(tmp_path):
    hardware = {"air": {"model": "xy-md02", "link": "tcp://127.0.0.1:5020"}}
    watch = {"<cellar>": {"point": "air.temperature", "alarm_below": 2, "alarm_above": 8}}
    profile = write_profile(tmp_path, {}, hardware=hardware, watch=watch, control={"every": "1h"})
    result = hubctl("demo", profile, "--start", "2026-01-05", "--days", 1, "--db", tmp_path / "demo.db")
    assert result.exit_code == 0 and "ALARM" not in result.stdout, result.output
    with closing(sqlite3.connect(tmp_path / "demo.db")) as log:
        rows = log.execute("SELECT name, value, measured FROM readings WHERE device = '<cellar>'").fetchall()
    assert rows == [("value_c", 5, 1)] * 25
    page = (tmp_path / "demo.html").read_text()
    assert "&lt;cellar&gt;" in page and "<cellar>" not in page and "Alarm above" in page
