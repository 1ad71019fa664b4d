"""What stands behind the functions in `hubctl.__all__`."""

from collections.abc import Iterable
from typing import Any

from hubctl.clock import parse_instant
from hubctl.planning.planner import make_plan
from hubctl.planning.situation import fresh_request
from hubctl.planning.summary import plan_data
from hubctl.site.profile import load_site


def plan_as_data(profile: str, start: str, changes: Iterable[str]) -> dict[str, Any]:
    site = load_site(profile, changes)
    return plan_data(make_plan(fresh_request(site, site.catalog(), parse_instant(start, site.zone, "start"))))
