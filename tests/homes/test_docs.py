import re
import tomllib
from pathlib import Path

import pytest

from tests.homes.sites import plan, site_of

PAGES = [Path(__file__).parents[2] / "docs" / f"{name}.md" for name in ("homes", "tariffs", "uncertainty")]
EXAMPLES = [text for page in PAGES for text in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)]
SERIES = {"spot": "price", "demand": "household_load", "gas": "household_load", "coal": "household_load"}


@pytest.mark.parametrize("text", EXAMPLES, ids=range(len(EXAMPLES)))
def test_every_example_plans_a_weekend_and_a_monday_without_a_miss(text):
    changes = [f"series.{name}.made_up={kind}" for name, kind in SERIES.items()]
    changes += ["devices.base={kind='fixed_load',power_kw=1}"]
    if "import_price" not in tomllib.loads(text).get("grid", {}):
        changes.append("grid.import_price=spot")
    trace = plan(site_of(text, *changes), "2026-07-11", "2026-07-14").trace
    assert (trace.violations, trace.totals["import_kwh"] >= 72) == ([], True)
