import csv
import io
import json
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from hubctl.log.book import Log
from hubctl.log.place import state_folder
from hubctl.review.listing import LISTINGS, write_csv
from tests.review.farm import COST, FORMULA, MARKUP
from tests.sites import hubctl


def listed(db, what, *options):
    return json.loads(hubctl("log", what, "--db", db, "--json", *options).stdout)[what]


@pytest.mark.parametrize("what", LISTINGS)
def test_exports_hold_every_row(farm_log, what):
    with closing(sqlite3.connect(farm_log)) as db:
        (count,) = db.execute(f"SELECT count(*) FROM {LISTINGS[what].table}").fetchone()
    rows = list(csv.DictReader(io.StringIO(hubctl("log", what, "--db", farm_log, "--csv").stdout)))
    assert len(rows) == len(listed(farm_log, what)) == count
    assert listed(farm_log, what, "--last", 3) == listed(farm_log, what)[-3:]


def test_filters(farm_log):
    writes = listed(farm_log, "commands", "--device", MARKUP, "--from", "2026-01-05T01:00", "--to", "2026-01-06")
    assert [(row["time"][11:16], row["value"]) for row in writes] == [("02:00", 1), ("06:00", 0)]
    costs = listed(farm_log, "ledger", "--only", "cost")
    assert sum(row["amount"] for row in costs if row["scenario"] == "actual") == pytest.approx(COST)


def test_a_misspelt_filter_gets_a_hint(farm_log):
    result = hubctl("log", "readings", "--db", farm_log, "--only", "power")
    assert "did you mean 'power_kw'" in result.stderr
    assert "Nothing in readings matches" in result.stdout


def test_a_table_shows_the_newest_rows_in_local_time(farm_log, tmp_path):
    with closing(sqlite3.connect(path := shutil.copy(farm_log, tmp_path / "a.db"))) as db, db:
        db.execute("UPDATE profiles SET timezone = 'Asia/Kolkata'")
    lines = hubctl("log", "runs", "--db", path).stdout.splitlines()
    assert lines[40].startswith("2026-01-07 05:30")
    assert "These are the last 40" in lines[-1]


def test_formulas_stay_text_in_csv(farm_log, tmp_path):
    hubctl("log", "readings", "--db", farm_log, "--out", out := tmp_path / "a.csv")
    with out.open(encoding="utf-8-sig", newline="") as stream:
        assert {row["device"] for row in csv.DictReader(stream)} == {f"'{FORMULA}", MARKUP, "grid"}


def test_only_text_is_guarded():
    cells = ["+1", "-x", "@a", " =1", "\t1", -1.5, "a,\n=b", None]
    write_csv(stream := io.StringIO(), "abcdefgh", [dict(enumerate(cells))])
    row = list(csv.reader(io.StringIO(stream.getvalue())))[1]
    assert row == ["'+1", "'-x", "'@a", "' =1", "'\t1", "-1.5", "a,\n=b", ""]


def test_a_backup_is_consistent_while_cycles_write(farm_log, tmp_path):
    live, started, refused = shutil.copy(farm_log, tmp_path / "live.db"), threading.Event(), []
    with closing(sqlite3.connect(live)) as db, db:
        db.execute("INSERT INTO cache VALUES ('bulk', zeroblob(5000000))")  # so that it takes several steps

    def cycles():
        try:
            with Log(live) as log:
                for count in range(1, 40):
                    log.append([{"events": [{"time": "2026-01-08T00:00:00Z", "kind": "test"}]}], {"count": count})
                    started.set()
        except Exception as error:
            refused.append(error)

    (writer := threading.Thread(target=cycles)).start()
    assert started.wait(60)
    result = hubctl("log", "backup", "--db", live, "--out", copy := tmp_path / "copy.db")
    writer.join()
    assert (result.exit_code, refused) == (0, []), result.output
    with Log(copy, read_only=True) as log:
        assert len(log.rows("SELECT * FROM events WHERE kind = 'test'")) == log.recall("count") > 0


def test_a_damaged_log_does_not_replace_a_good_backup(farm_log, tmp_path):
    content = bytearray(farm_log.read_bytes())
    content[-20 * 4096 :] = b"\xff" * (20 * 4096)
    (damaged := tmp_path / "damaged.db").write_bytes(content)
    good = shutil.copy(farm_log, tmp_path / "good.db")
    assert hubctl("log", "backup", "--db", damaged, "--out", good, "--overwrite").exit_code == 1
    assert good.read_bytes() == farm_log.read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["damaged.db", "good.db"]


def test_files_are_replaced_only_on_request(farm_log, tmp_path):
    (out := tmp_path / "a.json").write_text("mine")
    assert hubctl("log", "--db", farm_log, "--out", out).exit_code == 2
    assert out.read_text() == "mine"
    assert "is the log itself" in hubctl("log", "--db", farm_log, "--out", farm_log, "--overwrite").stderr
    hubctl("log", "--db", farm_log, "--out", out, "--overwrite")
    assert json.loads(out.read_text()) == {"events": listed(farm_log, "events")}


def test_the_only_log_needs_no_name(farm_log):
    assert "name a PROFILE" in hubctl("log").stderr
    state_folder().mkdir()
    shutil.copy(farm_log, state_folder() / "one.db")
    assert hubctl("log", "runs").exit_code == 0
    shutil.copy(farm_log, state_folder() / "two.db")
    assert "there are several" in hubctl("log", "runs").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["reading"], "did you mean 'readings'"),
        (["runs", "events"], "give one of"),
        (["runs", "--device", "a"], "belong to no device"),
        (["backup"], "give --out FILE"),
        (["--csv", "--json"], "keep one"),
    ],
)
def test_bad_requests(farm_log, arguments, message):
    result = hubctl("log", "--db", farm_log, *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
