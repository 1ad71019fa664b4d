"""Offers for several times and lengths of call, against one plan."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hubctl.clock import DAY, HOUR, Duration, iso
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.planning.flexibility import Offer, Way, offer
from hubctl.planning.planner import Plan, Request, make_plan
from hubctl.planning.summary import rounded, violation_data
from hubctl.review.risk import followed
from hubctl.series.catalog import Catalog
from hubctl.studies.flex.proof import proved
from hubctl.studies.flex.shifts import ShiftTable
from hubctl.studies.market.room import Room, cold_rooms

RECOVERY_S = 2 * HOUR  # the least that a plan runs on after a call, so that the rebound shows


class Call(NamedTuple):
    way: Way
    start: int
    end: int


class Flexibility(NamedTuple):
    plan: Plan
    offers: list[Offer]
    tables: list[ShiftTable]

    @property
    def made_up(self) -> list[str]:
        return self.plan.trace.site.catalog().made_up

    def data(self) -> dict[str, Any]:
        trace = self.plan.trace
        return {
            "site": trace.site.name,
            "currency": trace.site.currency,
            "status": self.plan.status,
            "times": [iso(start) for start in trace.grid.starts.tolist()],
            "end": iso(trace.grid.ends[-1]),
            "planned_kw": rounded(trace.column("grid", "power_kw")),
            "offers": [each.data() for each in self.offers],
            "cold_rooms": {table.room.name: table.data() for table in self.tables},
            "violations": [violation_data(violation) for violation in trace.violations],
            "made_up": self.made_up,
        }


def calls_at(
    site: Site, since: int, clock_hours: Sequence[float], lengths: Sequence[Duration], ways: Sequence[Way]
) -> list[Call]:
    """Each begins with the step that next holds its time of day, and lasts whole steps."""
    step, grid, starts = site.plan.step, site.steps(since, since + 2 * DAY + HOUR), set()
    for length in lengths:
        if not 0 < length.seconds <= DAY or length.seconds % step.seconds:
            raise InputError(f"--for: {length} must be a whole number of the plan's {step} steps, up to 24h")
    for clock_hour in clock_hours:
        holds = (grid.clock_hour <= clock_hour + 1e-9) & (clock_hour + 1e-9 < grid.clock_hour + grid.hours)
        starts.add(int(grid.starts[holds.argmax()]))
    return [
        Call(way, start, start + seconds - int(grid.wall[grid.index(start)]) % step.seconds)
        for way in ways
        for start in sorted(starts)
        for seconds in sorted({length.seconds for length in lengths})
    ]


def assess(
    request: Request,
    catalog: Catalog,
    calls: Sequence[Call],
    progress: Callable[[int], None] = lambda done: None,
) -> Flexibility:
    """`progress` is told of the plan, and then of each call."""
    plan, offers = make_plan(request), []
    uncalled = followed(plan)
    progress(1)
    for call in calls if plan.status != "fallback" else ():
        offers.append(proved(offer(request, plan.trace, *call), plan.trace, uncalled))
        progress(1)
    return Flexibility(plan, offers, _tables(request, catalog))


def _tables(request: Request, catalog: Catalog) -> list[ShiftTable]:
    site, start = request.site, int(request.forecast.grid.edges[0])
    if not (names := cold_rooms(site)):
        return []
    day = Request(site, Forecast.sample(site, catalog, site.steps(start, start + DAY)), request.states).baseline
    rooms = (Room.of(day, name) for name in names)
    return [ShiftTable.of(room) for room in rooms if room.usual_shifts_k()]
