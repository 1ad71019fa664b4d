"""Wrong clocks, damaged logs, overlapping runs and alarm calls."""

import contextlib
import json
import signal
import sqlite3
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from hubctl.cli import cycles, run
from hubctl.live import keeper
from hubctl.live.lock import Busy, run_lock
from hubctl.live.spare import forget_spare, scratch_path
from hubctl.log import book
from tests.control.rig import RELAYS
from tests.control.test_cycle import CHEAP_MORNING, LIGHTS, NEXT_DAY
from tests.sites import hubctl

DAY_S = 86400


@pytest.mark.parametrize("error", [-1800, -3 * 3600, -50 * 365 * DAY_S])
def test_a_wrong_clock_neither_doubles_a_quota_nor_rewrites_history(small, error):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("05:00")
    history = rig.rows("SELECT * FROM runs")
    rig.clock.error, rig.clock.booted = error, rig.clock.now - 60
    assert rig.cycle().source == "baseline"
    assert "clock" in rig.outcome.alarms
    rig.until("14:00")
    rig.clock.error = 0
    assert (rig.cycle().source, rig.outcome.alarms) == ("plan", {})
    rig.until(NEXT_DAY)
    assert rig.hours_on("relays.relay1", "00:00", NEXT_DAY) == 6
    assert rig.rows("SELECT * FROM runs")[: len(history)] == history


def test_light_given_during_a_leap_into_the_future_counts_when_the_clock_returns(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("03:00")
    rig.clock.error = 2 * DAY_S
    rig.until("04:00")
    rig.clock.error = 0
    assert not any(outcome.alarms for outcome in rig.until("12:00"))
    assert rig.hours_on("relays.relay1", "00:00", "12:00") == 6


def test_a_jump_of_the_clock_does_not_shorten_a_minimum_time(small):
    rig = small({"lights": LIGHTS | {"min_on": "2h"}}, CHEAP_MORNING)
    rig.until("00:30")
    rig.clock.error = 20 * 3600
    rig.until("02:00")
    assert rig.hours_on("relays.relay1", "00:00", "02:00") == 2
    assert "jumped" in rig.rows("SELECT message FROM events WHERE kind = 'note'")[0][0]


def test_a_person_can_vouch_for_a_clock_that_went_back(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, start="2026-01-07T03:00")
    rig.cycle()
    rig.clock.error = -2 * DAY_S
    assert "clock" in rig.cycle().alarms
    assert "clock" not in rig.cycle(trust_clock=True).alarms
    assert rig.cycle().source == "plan"


@pytest.mark.parametrize("damage", ["header", "pages", "cut"])
def test_a_damaged_log_is_set_aside_and_the_quota_survives(small, damage):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("05:00")
    sound = rig.db.read_bytes()
    broken = {
        "header": b"junk" * 9 + sound,
        "pages": sound[:4096] + b"\xff" * len(sound),
        "cut": sound[:9000],
    }[damage]
    rig.db.write_bytes(broken)
    assert "damaged" in rig.cycle().alarms["log"].message
    assert [path.read_bytes() for path in rig.db.parent.glob("*.damaged-*")] == [broken]
    rig.until(NEXT_DAY)
    assert rig.hours_on("relays.relay1", "00:00", NEXT_DAY) == 6
    assert rig.events("log") == ["alarm", "cleared"]


def test_with_all_history_lost_a_running_load_gets_its_whole_minimum_time(small):
    rig = small({"lights": LIGHTS | {"min_on": "3h"}}, {"price": [0.1] * 3 + [0.9] * 9 + [0.2] * 60})
    rig.until("02:45")
    rig.db.write_bytes(b"junk" * 999)
    forget_spare(rig.db)
    rig.until("05:45")
    assert len(rig.history("relays.relay1")) == 1


def test_control_goes_on_under_a_locked_log_and_no_row_is_lost(small, monkeypatch):
    monkeypatch.setattr(book, "BUSY_S", 0.01)
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("05:00")
    with contextlib.closing(sqlite3.connect(rig.db)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert all("log" in outcome.alarms for outcome in rig.until("07:00"))
    rig.until("08:00")
    assert rig.hours_on("relays.relay1", "00:00", "08:00") == 6
    assert rig.rows("SELECT count(*), count(DISTINCT time) FROM runs") == [(32, 32)]
    assert rig.rows("SELECT sum(amount) FROM ledger WHERE quantity = 'on_h'") == [(6,)]
    assert rig.events("log") == ["alarm", "cleared"]


def test_with_no_room_for_the_unlogged_rows_the_memory_is_still_kept(small, monkeypatch):
    """Without it, hubctl's own start would pass for one by hand, which owes no minimum time."""
    monkeypatch.setattr(book, "BUSY_S", 0.01)
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("05:00")
    room, write_text = scratch_path(rig.db, ".json").stat().st_size + 1500, Path.write_text

    def cramped(path, text):
        if len(text) > room:
            raise OSError("no space left")
        return write_text(path, text)

    with contextlib.closing(sqlite3.connect(rig.db)) as other, monkeypatch.context() as patch:
        other.execute("BEGIN EXCLUSIVE")
        patch.setattr(Path, "write_text", cramped)
        rig.until("07:00")
    rig.until("08:00")
    assert rig.rows("SELECT message FROM events WHERE kind = 'changed'") == []
    assert rig.hours_on("relays.relay1", "00:00", "08:00") == 6
    assert 24 <= rig.rows("SELECT count(*) FROM runs")[0][0] < 32


def test_a_second_run_waits_and_then_leaves_the_outputs_alone(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    with run_lock(rig.db, 0), pytest.raises(Busy):
        rig.cycle(wait_s=0.1)
    assert rig["relays.relay1"] == 0
    rig.cycle()
    assert rig["relays.relay1"] == 1


def test_an_alarm_calls_the_users_command_once_each_way(small, tmp_path):
    command = [sys.executable, "-c", "import sys; print(sys.stdin.read(), file=open('heard', 'a'))"]
    rig = small({"lights": LIGHTS}, CHEAP_MORNING, control={"alarm_command": command}, site={"name": "$(boom); 'x'"})
    for rig.emulated.units["relays"].fault in ("exception", "exception", None, None):
        rig.cycle()
    heard = [json.loads(line) for line in (tmp_path / "heard").read_text().splitlines()]
    assert [(call["kind"], call["topic"], call["site"]) for call in heard] == [
        ("alarm", "hardware:relays", "$(boom); 'x'"),
        ("cleared", "hardware:relays", "$(boom); 'x'"),
    ]


def test_a_failed_webhook_is_tried_again_and_its_url_is_never_shown(small, monkeypatch):
    statuses, heard = [500, 200], []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["topic"])
            self.send_response_only(statuses.pop(0))
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("HOOK", f"http://127.0.0.1:{server.server_port}/s3cret")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        rig = small({"lights": LIGHTS}, CHEAP_MORNING, control={"alarm_webhook": "env:HOOK"})
        rig.emulated.units["relays"].fault = "exception"
        warnings = [rig.cycle().warnings for _ in range(3)]
        server.shutdown()
    assert warnings == [["control.alarm_webhook failed (HTTP 500); it will be tried again"], [], []]
    assert heard == ["hardware:relays"] * 2
    assert b"s3cret" not in rig.db.read_bytes()


def test_an_alarms_latest_wording_is_kept_while_it_stands_and_once_it_clears(small):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    first, latest = (
        rig.cycle().alarms["hardware:relays"].message for rig.emulated.units["relays"].fault in ("exception", "silent")
    )
    with book.Log(rig.db, read_only=True) as log:
        assert log.recall("control")["alarms"]["hardware:relays"]["message"] == latest != first
    rig.emulated.units["relays"].fault = None
    rig.cycle()
    assert rig.rows("SELECT message FROM events WHERE topic = 'hardware:relays' ORDER BY id") == [(first,), (latest,)]


def notes(rig):
    return [message for (message,) in rig.rows("SELECT message FROM events WHERE kind = 'note'")]


@contextlib.contextmanager
def locked(rig, monkeypatch):
    monkeypatch.setattr(book, "BUSY_S", 0.01)
    with contextlib.closing(sqlite3.connect(rig.db)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@pytest.mark.parametrize("reboot_after", [0, 2])
def test_cycles_under_a_locked_log_outlive_the_loss_of_the_copy_in_ram(small, monkeypatch, reboot_after):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("05:00")
    with locked(rig, monkeypatch):
        for number in range(3):
            if number == reboot_after:
                forget_spare(rig.db)
            rig.cycle()
    rig.until("13:00")
    assert rig.rows("SELECT count(DISTINCT time) FROM runs") == [(52,)]
    assert bool(notes(rig)) == (reboot_after == 0) and not Path(f"{rig.db}.unlogged").exists()
    assert rig.hours_on("relays.relay1", "00:00", "13:00") == pytest.approx(6, abs=0.25 if reboot_after else 1)


def test_cycles_that_are_lost_for_good_leave_an_event(small, monkeypatch):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.cycle()
    with locked(rig, monkeypatch):
        rig.until("01:30")
    forget_spare(rig.db)
    Path(f"{rig.db}.unlogged").unlink()
    rig.cycle()
    monkeypatch.setattr(keeper, "MOST_UNLOGGED_CYCLES", 2)
    with locked(rig, monkeypatch):
        rig.until("02:45")
    rig.cycle()
    assert [note.split(":")[0] for note in notes(rig)] == [
        "no cycle is on record since 2026-01-05 00",
        "3 cycle(s) are missing",
    ]


@pytest.mark.parametrize(
    "edit",
    [
        "json_set(value, '$.novel', 1, '$.clock.novel', 1, '$.outputs.\"relays.relay1\".novel', 1)",
        "json_set(value, '$.outputs', 7)",
        "'no JSON'",
    ],
)
def test_a_memory_that_is_not_understood_never_condemns_the_log(small, edit):
    rig = small({"lights": LIGHTS}, CHEAP_MORNING)
    rig.until("00:30")
    with contextlib.closing(sqlite3.connect(rig.db)) as log, log:
        log.execute(f"UPDATE memory SET value = {edit}")
    forget_spare(rig.db)
    assert rig.cycle().alarms == {}
    assert rig.rows("SELECT count(*) FROM runs") == [(3,)] and bool(notes(rig)) == ("novel" not in edit)
    rig.until("08:00")
    forgotten_h = 0.5 if "JSON" in edit else 0  # the day's counters went with the rest
    assert rig.hours_on("relays.relay1", "00:00", "08:00") == 6 + forgotten_h


def test_a_loop_outwaits_a_lock_that_its_first_cycle_meets(small, monkeypatch):
    rig, answers = small({"lights": LIGHTS}, CHEAP_MORNING), [Busy("another hubctl")]

    def cycle(*_):
        if answers:
            raise answers.pop()
        signal.raise_signal(signal.SIGINT)
        return rig.cycle()

    monkeypatch.setattr(cycles.Target, "cycle", cycle)
    monkeypatch.setattr(run, "RETRY_S", 0)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    result = hubctl("run", rig.path, "--loop")
    for number, handler in handlers.items():
        signal.signal(number, handler)
    assert (result.exit_code, rig["relays.relay1"]) == (0, 1) and "another hubctl" in result.stderr


@pytest.mark.parametrize("mistake", ["scael = 1", "[", None])
def test_a_mistake_in_a_users_map_stops_neither_control_nor_safe(small, tmp_path, mistake):
    own = tmp_path / "own.toml"
    own.write_text(
        'title = "Mine"\nevidence = "none"\n[points.lamp]\naddress = 0\nswitch = true\naccess = "read-write"\n'
    )
    rig = small(
        {"lights": LIGHTS | {"switch": "own.lamp"}},
        CHEAP_MORNING,
        hardware={"own": RELAYS | {"model": "own.toml", "unit_id": 7}},
    )
    rig.cycle()
    own.write_text(own.read_text() + mistake) if mistake else own.unlink()
    assert (list(rig.cycle().alarms), rig["own.lamp"]) == (["profile"], 1) and "own.toml" in rig.outcome.alarms[
        "profile"
    ].message
    hubctl(
        "safe", rig.path, *(f"--set={change}" for change in rig.changes), "--db", rig.db, "--now", "2026-01-05T00:30"
    )
    assert rig["own.lamp"] == 0
