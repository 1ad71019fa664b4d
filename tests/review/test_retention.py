import shutil

import pytest

from hubctl.clock import DAY, iso
from hubctl.log.book import Log
from hubctl.log.retention import DETAIL_DAYS, HISTORY_DAYS, MOST_DAYS_AT_ONCE, ROUTINE_DAYS, tidy
from tests.sites import at

START = at("2026-01-05")


@pytest.fixture
def log(tmp_path):
    with Log(tmp_path / "log.db") as opened:
        opened.db.execute("PRAGMA synchronous = OFF")
        yield opened


def readings(*pairs):
    return {"readings": [{"time": iso(t), "device": "a", "name": "x", "value": v, "measured": 1} for t, v in pairs]}


def count(log, table):
    return log.db[table].count


def test_an_hour_rolls_up_and_late_rows_join_it(log):
    log.append([readings((START, 1), (START + 300, 5), (START + 600, None), (START + 3600, 7))], {})
    tidy(log, START + (DETAIL_DAYS + 1) * DAY - 1)
    assert count(log, "readings") == 4
    tidy(log, later := START + (DETAIL_DAYS + 1) * DAY)
    log.append([readings((START + 900, 9))], {})
    tidy(log, later)
    rows = log.rows("SELECT hour, mean, least, most, samples, measured FROM hourly_readings")
    assert [tuple(row.values()) for row in rows] == [
        (iso(START), 5, 1, 9, 3, 3),
        (iso(START + 3600), 7, 7, 7, 1, 1),
    ]
    assert count(log, "readings") == 0


def test_a_backlog_goes_a_few_days_at_a_time(log):
    log.append([readings(*((START + 7 * day * DAY, 1) for day in range(10)))], {})
    tidy(log, START + 200 * DAY)
    assert count(log, "hourly_readings") == MOST_DAYS_AT_ONCE == 10 - count(log, "readings")


def test_totals_and_the_last_plan_outlive_everything(farm_log, tmp_path):
    with Log(shutil.copy(farm_log, tmp_path / "a.db")) as log:
        ledger, plan = log.rows("SELECT * FROM ledger"), log.latest_plan()
        with log.transaction() as db:
            db.execute("UPDATE runs SET source = 'safe' WHERE id = 5")
        tidy(log, START + (DETAIL_DAYS + 3) * DAY)
        assert len(log.rows("SELECT * FROM plans WHERE inputs NOT NULL")) == 1 < count(log, "plans")
        assert count(log, "commands") > 0
        tidy(log, START + (ROUTINE_DAYS + 3) * DAY)
        assert (count(log, "commands"), log.rows("SELECT id FROM runs")) == (0, [{"id": 5}])
        tidy(log, START + (HISTORY_DAYS + 3) * DAY)
        assert [count(log, table) for table in ("runs", "hourly_readings", "plans")] == [0, 0, 1]
        assert (log.rows("SELECT * FROM ledger"), log.latest_plan()) == (ledger, plan)


def test_an_alarm_is_kept_as_long_as_its_end(log):
    events = [
        (0, "alarm", "over"),
        (0, "alarm", "stands"),
        (0, "alarm", "long"),
        (1, "cleared", "over"),
        (50, "cleared", "long"),
    ]
    log.append([{"events": [{"time": iso(START + d * DAY), "kind": k, "topic": t} for d, k, t in events]}], {})
    tidy(log, START + (HISTORY_DAYS + 5) * DAY)
    assert [row["topic"] for row in log.rows("SELECT topic FROM events")] == ["stands", "long", "long"]


def test_the_file_stops_growing(log):
    pages = []
    for day in range(0, 3 * HISTORY_DAYS, 5):
        log.append([readings(*((START + day * DAY + 1800 * i, i) for i in range(48)))], {})
        tidy(log, START + day * DAY)
        pages.append(log.db.execute("PRAGMA page_count").fetchone()[0])
    assert pages[-1] <= pages[len(pages) // 2] + 2
    assert pages[len(pages) // 2] > pages[10] + 15
