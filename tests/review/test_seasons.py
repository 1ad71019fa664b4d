import json

import pytest

from tests.sites import DAY, hubctl, write_profile

SEASON = ("--from", DAY, "--to", "2026-01-08")


@pytest.fixture
def profile(tmp_path):
    """The pump's timer pays 0.5 every day. Its best hour saves 0.1, 0.2 and 0.4 on the three days."""
    price = [value for best in (0.4, 0.3, 0.1) for value in [0.5] * 23 + [best]]
    pump = {"kind": "shiftable", "power_kw": 1, "hours_per_day": 1}
    return write_profile(tmp_path, {"pump": pump}, {"price": price}, uncertainty={"price_error_pct": 0})


def test_trials_draw_their_days_from_the_season(profile):
    options = ("risk", profile, *SEASON, "--trials", 60, "--jobs", 1, "--what-if", "double:devices.pump.power_kw=2")
    result = json.loads(hubctl(*options, "--json").stdout)
    saving, double = (result["plans"][label]["saving"] for label in ("plan", "double"))
    assert [saving[key]["value"] for key in ("p5", "p50", "p95")] == pytest.approx([0.1, 0.2, 0.4])
    assert saving["mean"]["low"] < 0.7 / 3 < saving["mean"]["high"]
    assert double["mean"]["value"] == pytest.approx(2 * saving["mean"]["value"], abs=1e-5)  # on the same days
    assert (result["season"], result["to"]) == ({"days": 3}, "2026-01-08T00:00:00Z")


def test_the_draws_do_not_depend_on_the_number_of_jobs(profile):
    alone, together = (hubctl("risk", profile, *SEASON, "--trials", 10, "--jobs", jobs).stdout for jobs in (1, 2))
    assert alone == together and "one of the 3 days" in alone


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--from", DAY), "needs both"),
        ((*SEASON, "--start", DAY), "no --start"),
        (("--from", DAY, "--to", "2026-01-06"), "at least two days"),
        (("--from", DAY, "--to", "2026-01-09"), "series.price: has no data for the plan from 2026-01-08"),
    ],
)
def test_a_season_must_lie_within_the_data(profile, options, message):
    done = hubctl("risk", profile, *options)
    assert done.exit_code == 2 and message in done.stderr
