"""No farms, farms on timers and flexible farms, side by side and at other sizes."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from hubctl.studies.feeder.case import Case
from hubctl.studies.feeder.dispatch import Dispatch, schedule

LARGEST_SIZE = 64.0  # times the study's farms: the search for what the feeder can host ends here
SMALLEST_SIZE = 1 / 64
HOSTING_PRECISION = 0.02


class Level(NamedTuple):
    """The feeder with farms that grow a share of the food."""

    share: float
    fixed: Dispatch
    flexible: Dispatch


class Hosting(NamedTuple):
    size: float  # times the study's farms; a load flow has confirmed it
    too_large: float | None  # the least size that was tried and did not fit


def level(case: Case, share: float, deadline: float, known: Mapping[str, Dispatch]) -> Level:
    size = share * demand_kg_per_day(case) / case.grown_kg_per_day
    if abs(size - 1) < 1e-9:
        return Level(share, known["fixed_farms"], known["flexible"])
    return Level(share, *(schedule(case.with_farms(size, flexible), deadline) for flexible in (False, True)))


def demand_kg_per_day(case: Case) -> float:
    return case.study.food.demand_kg_per_day or case.grown_kg_per_day


def food_figures(case: Case, dispatch: Dispatch, without: Dispatch) -> dict[str, float]:
    """The CO2 of feeding the community, where `case` has the study's own farms and `without` has none."""
    food, grown = case.study.food, dispatch.case.grown_kg_per_day * case.days
    figures = {"grown_kg": grown}
    if "co2_kg" not in dispatch.totals:
        return figures
    brought = max(demand_kg_per_day(case) * case.days - grown, 0.0)
    figures["field_co2_kg"] = brought * (food.field_co2_kg_per_kg + food.haulage_co2_kg_per_kg)
    figures["community_co2_kg"] = dispatch.totals["co2_kg"] + figures["field_co2_kg"]
    if grown:
        figures["farms_co2_kg"] = _co2_if_all_served(dispatch) - _co2_if_all_served(without)
        figures["co2_kg_per_kg"] = figures["farms_co2_kg"] / grown
    return figures


def _co2_if_all_served(dispatch: Dispatch) -> float:
    """Farms earn no credit for the load that they push off the feeder."""
    return dispatch.totals["co2_kg"] + float(dispatch.case.hours * dispatch.case.carbon @ dispatch.lost_kw)


def saving_pct(flexible: Dispatch, fixed: Dispatch, without: Dispatch) -> float | None:
    """Of what fixed farms add to the study's aim, with no credit for shed load. None where they add nothing."""

    def aim(dispatch: Dispatch) -> float:
        case, (per_money, per_kg) = dispatch.case, dispatch.case.weights
        served = per_money * dispatch.totals.get("cost", 0.0) + per_kg * dispatch.totals.get("co2_kg", 0.0)
        return served + float(case.hours * case.buying @ dispatch.lost_kw)

    added = aim(fixed) - aim(without)
    return 100 * (aim(fixed) - aim(flexible)) / added if added > 1e-6 * (1 + abs(aim(fixed))) else None


def _fits(dispatch: Dispatch, without: Dispatch) -> bool:
    return not dispatch.sheds_beyond(without.lost_kw).any() and len(dispatch.overloads) <= len(without.overloads)


def hosting(case: Case, flexible: bool, without: Dispatch, known: list[Dispatch], deadline: float) -> Hosting:
    """The largest farms that cost no more lost load than none do, by bisection from the sizes `known`."""
    tried = {each.case.grown_kg_per_day / case.grown_kg_per_day: _fits(each, without) for each in known}
    fits = max((size for size, good in tried.items() if good), default=0.0)
    fails = min((size for size, good in tried.items() if not good and size > fits), default=None)
    while time.monotonic() < deadline and fits < LARGEST_SIZE:
        if fails is not None and (fails - fits <= HOSTING_PRECISION * fails or fails <= SMALLEST_SIZE):
            break
        size = min(2 * fits or 1.0, LARGEST_SIZE) if fails is None else (fits + fails) / 2
        if _fits(schedule(case.with_farms(size, flexible), deadline), without):
            fits = size
        else:
            fails = size
    return Hosting(fits, fails)
