import json
import re
import shutil
import sqlite3
from contextlib import closing
from html import unescape

import numpy as np
import pytest

from hubctl.clock import iso
from hubctl.log.book import Log
from hubctl.log.retention import tidy
from hubctl.review.log_history import log_history
from hubctl.review.report import write_log_report
from tests.review.farm import BASELINE_COST, COST, DEVICES, FORMULA, MARKUP, PRICES
from tests.sites import at, battery, hubctl, write_profile


def words(page):
    body = page.read_text(encoding="utf-8").partition("<body>")[2].partition("<script>")[0]
    return " ".join(unescape(re.sub(r'<(?:[^>"]|"[^"]*")*>', " ", body)).split())


def changed(farm_log, tmp_path, *statements):
    path = shutil.copy(farm_log, tmp_path / "changed.db")
    with closing(sqlite3.connect(path)) as db, db:
        for statement in statements:
            db.execute(statement)
    return path


@pytest.fixture(scope="module")
def page(farm_log, tmp_path_factory):
    write_log_report(farm_log, path := tmp_path_factory.mktemp("page") / "farm.html")
    return path


def test_opens_with_figures_worked_out_by_hand(page):
    text = words(page)
    assert f"Saved {BASELINE_COST - COST:.2f} EUR" in text
    assert f"Energy cost {COST:.2f} EUR baseline {BASELINE_COST:.2f}" in text
    assert "Carbon 54.0 kg CO₂ baseline 64.0" in text
    assert "Peak import 11.0 kW" in text
    assert "Goals kept 1 of 2 days" in text
    assert "2 of 4 h of light" in text
    assert "are measured: the meter was read in every cycle" in text


def test_reads_a_copy_without_changing_it(farm_log, tmp_path):
    before = farm_log.read_bytes()
    result = hubctl("report", "--db", farm_log, "--out", tmp_path / "a.html", "--to", "2026-01-06", "--json")
    assert json.loads(result.stdout)["saving"] == pytest.approx(40 * (0.3 - 0.1))
    assert farm_log.read_bytes() == before


def test_a_meter_reading_counts_for_the_time_before_it(farm_log):
    with Log(farm_log, read_only=True) as log:
        detail = log_history(log, end=at("2026-01-06")).detail
    expected = np.repeat([1.0] * 2 + [11.0] * 4 + [1.0] * 18, 4)
    assert detail.values["grid", "power_kw"] == pytest.approx(expected)
    assert detail.planned["grid", "power_kw"] == pytest.approx(expected)


def test_faults_fallbacks_and_gaps_are_told(farm_log, tmp_path):
    db = changed(
        farm_log,
        tmp_path,
        "UPDATE runs SET source = 'baseline' WHERE time BETWEEN '2026-01-05T12:00' AND '2026-01-05T14:59'",
        "DELETE FROM ledger WHERE hour BETWEEN '2026-01-05T18' AND '2026-01-05T20'",
        "DELETE FROM ledger WHERE quantity = 'metered_h'",
        "INSERT INTO events (time, kind, topic, message) VALUES ('2026-01-05T01:00:00Z', 'alarm', 'a', 'mute'),"
        " ('2026-01-05T01:30:00Z', 'cleared', 'a', 'mute'), ('2026-01-05T09:00:00Z', 'alarm', 'b', 'frozen')",
        "INSERT INTO runs (time, dry_run, source) VALUES ('2026-01-05T20:00:00Z', 1, 'safe')",
    )
    write_log_report(db, page := tmp_path / "a.html")
    text = words(page)
    assert "Needs attention, since 05 Jan 09:00: frozen" in text
    assert "Alarm 30 min mute" in text
    assert "Fallback 3 h The timers and thermostats" in text
    assert "No cycle accounted for 2.0 h" in text
    assert "No meter was read" in text
    assert "safe state" not in text


def test_rolled_up_days_still_have_a_timeline_and_the_same_totals(farm_log, tmp_path):
    with Log(changed(farm_log, tmp_path)) as log:
        tidy(log, at("2026-03-01"))
        assert not log.rows("SELECT * FROM readings")
        history = log_history(log)
    assert history.total("cost") == pytest.approx(COST)
    assert history.detail.values[MARKUP, "power_kw"][:8].tolist() == [0, 0, 10, 10, 10, 10, 0, 0]


def test_a_profile_that_no_longer_loads_costs_only_the_quotas(farm_log, tmp_path):
    write_log_report(changed(farm_log, tmp_path, "UPDATE profiles SET text = '['"), page := tmp_path / "a.html")
    assert f"Energy cost {COST:.2f}" in words(page)
    assert "quotas are not checked" in words(page)


def test_a_year_stays_under_two_megabytes(farm_log, tmp_path):
    db = changed(
        farm_log,
        tmp_path,
        "WITH RECURSIVE back(days) AS (SELECT 1 UNION SELECT days + 1 FROM back WHERE days < 363)"
        " INSERT INTO ledger SELECT strftime('%Y-%m-%dT%H:%M:%SZ', hour, -days || ' days'), scenario, device,"
        " quantity, amount FROM ledger, back WHERE hour < '2026-01-06'",
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 20000) INSERT INTO events"
        f" (time, kind, message) SELECT '{iso(at('12:00'))}', 'note', hex(zeroblob(100)) FROM n",
    )
    zone_keys = [key.format(edge) for key in ("temp{}_c", "rh{}_pct") for edge in ("", "_min", "_max")]
    keys = [
        (f"device {n}", key) for n in range(30) for key in ["power_kw", *zone_keys * (n < 8), *["soc_pct"] * (n < 8)]
    ]
    random, week = np.random.default_rng(0), range(at("2025-12-31"), at("2026-01-07"), 900)
    with closing(sqlite3.connect(db)) as large, large:  # more noisy devices than a page shows
        rows = ((iso(time), *key, random.uniform(0, 100)) for time in week for key in keys)
        large.executemany("INSERT INTO readings VALUES (?, ?, ?, ?, 1)", rows)
        names = ((iso(at("12:00")), f"device {n}") for n in range(30))
        large.executemany("INSERT INTO ledger VALUES (?, 'actual', ?, 'drawn_kwh', 1e6)", names)
    write_log_report(db, page := tmp_path / "year.html")
    assert "more charts are left out" in words(page)
    assert "364 of 365 days" in words(page)
    assert f"Saved {363 * 8 + BASELINE_COST - COST:,.0f} EUR" in words(page)
    assert page.stat().st_size < 2_000_000


@pytest.mark.parametrize(
    ("options", "saving"),
    [(["--plan"], 8), (["--backtest", "--to", "2026-01-08"], 24)],
    ids=["plan", "backtest"],
)
def test_a_plan_or_back_test_is_called_modelled(tmp_path, options, saving):
    devices = {"lights": {key: value for key, value in DEVICES[MARKUP].items() if key != "switch"}}
    profile = write_profile(tmp_path, devices, {"price": PRICES * 4})
    result = hubctl("report", profile, "--from", "2026-01-05", "--out", page := tmp_path / "a.html", *options)
    assert result.exit_code == 0, result.output
    assert f"Saved {saving}.00 EUR" in words(page)
    assert "Every figure is modelled" in words(page)
    assert "Measured" not in words(page)


def test_zones_tanks_and_batteries_are_drawn_against_their_limits(tmp_path):
    room = {"kind": "zone", "heat_capacity_kwh_per_k": 1, "envelope_kw_per_k": 0.2, "outdoor_temp_c": 0}
    devices = {
        "room": room | {"temp_min_c": 18, "temp_max_c": 22},
        "heater": {"kind": "heater", "zone": "room", "power_kw": 2},  # it can hold only 10 K
        "tank": {"kind": "water_heater", "power_kw": 2, "volume_l": 100},
        "store": battery(),
    }
    profile = write_profile(tmp_path, devices, {"price": PRICES * 4})
    hubctl("report", profile, "--plan", "--from", "2026-01-05", "--out", page := tmp_path / "a.html")
    text = words(page)
    assert re.search(r"Storage store: state of charge .* tank: temperature °C Band .* Climate room: temp", text)
    assert re.search(r"Within its limits for 0 % of the time shown, and at most 7\.9 °C outside", text)
    assert "Goals kept 0 of 1 day" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "2027-01-01"], "it covers 2026-01-05 00:00 to 2026-01-07 00:00"),
        (["--from", "2026-01-06", "--to", "2026-01-05"], "--to must come after --from"),
        (["--plan"], "need a PROFILE"),
        (["fern-farm", "--backtest"], "needs --from and --to"),
        (["--set", "a=1"], "cannot change what was logged"),
        (["--out", "/no/such/folder/a.html"], "there is no folder"),
    ],
)
def test_bad_requests_say_what_to_do(farm_log, tmp_path, arguments, message):
    result = hubctl("report", "--db", farm_log, "--out", tmp_path / "a.html", *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output


def test_never_writes_over_the_log(farm_log, tmp_path):
    db = changed(farm_log, tmp_path)
    assert hubctl("report", "--db", db, "--out", db).exit_code == 2
    assert db.read_bytes() == farm_log.read_bytes()


def test_an_empty_log_is_explained(tmp_path):
    Log(db := tmp_path / "new.db").close()
    assert "nothing has been logged yet" in hubctl("report", "--db", db, "--out", tmp_path / "a.html").stderr


def test_the_browser_would_notice_a_request_and_an_error(browser, tmp_path):
    (page := tmp_path / "bad.html").write_text("<img src=missing.png><script>nothing()</script>")
    browser.open(page)
    assert browser.requests == [page.as_uri(), (tmp_path / "missing.png").as_uri()]
    assert "nothing is not defined" in str(browser.complaints)


def test_in_a_browser_names_stay_text_and_nothing_is_fetched(browser, page):
    browser.open(page)
    assert browser.value("document.querySelector('h1').textContent") == browser.value("document.title") == MARKUP
    tip = browser.hover(".strips", across=3.1 / 48)
    assert tip.splitlines() == ["Mon 05 Jan 03:00", f"{MARKUP} 10.0 kW", f"{FORMULA} 1.00 kW"]
    assert browser.value("document.images.length + document.scripts.length") == 1
    assert (browser.requests, browser.complaints) == ([page.as_uri()], [])


def test_fits_a_phone_and_follows_dark_mode_but_not_in_print(browser, page):
    def ink():
        return int(re.search(r"\d+", browser.value("getComputedStyle(document.body).color"))[0])

    browser.open(page, width=360, dark=True)
    assert browser.value("document.documentElement.scrollWidth") <= 360
    assert ink() > 200
    browser.open(page, dark=True, media="print")
    assert ink() < 50
