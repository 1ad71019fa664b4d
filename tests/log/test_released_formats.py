import contextlib
import json
import sqlite3
from pathlib import Path

import pytest

from hubctl.log.book import Log
from tests.sites import hubctl


def test_a_format_1_log_is_reviewed_and_carried_on(tmp_path):
    db, profile = tmp_path / "old.db", Path(__file__).with_name("format_1.toml")
    with contextlib.closing(sqlite3.connect(db)) as connection:
        connection.executescript(profile.with_suffix(".sql").read_text())
    status = json.loads(hubctl("status", "--db", db, "--now", "2026-01-05T04:00", "--json").stdout)
    assert status["devices"]["lights"]["state"]["today_h"] == 4
    assert hubctl("report", "--db", db, "--out", tmp_path / "old.html").exit_code == 0
    assert hubctl("explain", "--db", db, "--run", 1, "--again").exit_code == 0
    for hour in range(5, 9):
        assert hubctl("run", profile, "--db", db, "--now", f"2026-01-05T{hour:02}:00").exit_code == 0
    with Log(db, read_only=True) as log:
        assert log.db["runs"].count == 9
        cost = log.first("SELECT sum(amount) AS cost FROM ledger WHERE quantity = 'cost' AND scenario = 'actual'")
    assert cost["cost"] == pytest.approx(6 * 2 * 0.1)
