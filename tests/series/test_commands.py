import json

import pytest
from click.testing import CliRunner

from hubctl.cli import cli
from hubctl.clock import iso
from tests.series.helpers import tidy
from tests.series.samples import T10, T11, T12
from tests.series.test_services import NOW, SERVICES, day, server  # noqa: F401

PROFILE = """format = 1
[site]
name = "Café"
timezone = "Europe/Amsterdam"
currency = "EUR"
[series]
price = {source}
[grid]
import_price = "price"
[devices.base]
kind = "fixed_load"
power_kw = 2
"""


def hubctl(*arguments):
    return CliRunner().invoke(cli, [str(argument) for argument in arguments])


def test_series_for_people_and_machines(tmp_path):
    (path := tmp_path / "a.csv").write_text(tidy(T10, [100, None, 300], "price [EUR/MWh]"))
    data = json.loads(hubctl("series", path, "--json").stdout)
    assert (data["times"], data["values"], data["unit"]) == ([T10, T11, T12], [0.1, None, 0.3], "EUR/kWh")
    shown = hubctl("series", path, "--timezone", "Europe/Amsterdam")
    for fact in ("2026-01-15 11:00 to 2026-01-15 14:00", "1h", "EUR/kWh", "0.1 to 0.3, mean 0.2", "▁▅█"):
        assert fact in shown.stdout
    assert shown.exit_code == 0 and "1 short gap is filled" in shown.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "(--timezone)"),
        (("--timezone", "Mars"), "--timezone: unknown"),
        (("--date-order", "x"), "--date-order: "),
    ],
)
def test_series_names_the_option_at_fault(tmp_path, options, message):
    (tmp_path / "a.csv").write_text("time,kw\n2026-01-15 10:00,1\n")
    result = hubctl("series", tmp_path / "a.csv", *options)
    assert result.exit_code == 2 and message in result.stderr


def test_fetch_fills_the_log_that_plan_reads(tmp_path, server):  # noqa: F811
    source = f'{{ service = "awattar", area = "DE", base_url = "{server.url}" }}'
    (tmp_path / "site.toml").write_bytes(PROFILE.format(source=source).replace("\n", "\r\n").encode("utf-16"))
    site = (tmp_path / "site.toml", "--db", tmp_path / "log.db")
    server.answer = (200, SERVICES["awattar"].success(day(), 50))
    fetched = hubctl("fetch", *site, "--now", iso(NOW))
    assert fetched.exit_code == 0 and "2026-01-16 00:00" in fetched.stdout
    server.answer = (500, "")
    failed = hubctl("fetch", *site, "--now", iso(NOW), "--force", "--json")
    assert failed.exit_code == 3 and "HTTP 500" in json.loads(failed.stdout)["series"]["price"]["problem"]
    plan = json.loads(hubctl("plan", *site, "--start", "2026-01-15", "--json").stdout)
    assert plan["totals"]["cost"] == pytest.approx(24 * 2 * 0.05)


def test_zeeland_plans_the_same_from_the_raw_export(shared):
    raw = shared / "data/formats/entsoe_csv_nl_2023_july_negative.csv"
    command = ("plan", shared / "cases/zeeland/site.toml", "--start", "2023-07-02", "--json")
    plans = [json.loads(hubctl(*command, *more).stdout) for more in ((), ("--set", f"series.price.file={raw}"))]
    for key in ("totals", "grid", "devices"):
        assert plans[0][key] == plans[1][key]
