"""The limit that a site can hold its meter to for a while, and what that costs."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from hubctl.clock import iso
from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.core.trace import Trace
from hubctl.planning.planner import Plan, Request, make_plan
from hubctl.series.timegrid import Mask
from hubctl.settings import settings_class

Way = Literal["shed", "absorb"]

WAYS: tuple[Way, ...] = ("shed", "absorb")
SIGNS = {"shed": -1.0, "absorb": 1.0}
SMALLEST_KW = 1e-3
CALL = "flexibility.call"  # no device of a profile has a dot in its name


class Offer(NamedTuple):
    """Every figure is from a replay through the devices' true physics, at the meter."""

    way: Way
    start: int
    end: int
    planned_kw: float  # the mean without the call
    limit_kw: float  # with the call, the meter's highest when shedding and its lowest when absorbing
    power_kw: float = 0.0  # firm: from the plan's mean to the limit
    energy_kwh: float = 0.0  # moved in the call; at least the firm power throughout
    cost: float = 0.0  # added over the whole horizon
    before_kwh: float = 0.0  # moved the other way, to get ready
    rebound_kwh: float = 0.0  # moved the other way afterwards
    rebound_peak_kw: float = 0.0
    proven: bool = False  # that no more can be had, nor this much for less
    given_up_kw: float | None = None  # of the plan's firm power, since the controller kept less; None if not tried
    trace: Trace | None = None
    plan: Plan | None = None  # that answers the call

    def data(self) -> dict[str, Any]:
        figures = {key: round(value, 4) + 0.0 for key, value in self._asdict().items() if type(value) is float}
        when = {"way": self.way, "start": iso(self.start), "end": iso(self.end)}
        return when | figures | {"proven": self.proven, "given_up_kw": figures.get("given_up_kw")}


@settings_class
class _Call(Device):
    """A request from the grid. As a device it reaches the model through the ordinary planner."""

    order = Order.METER

    sign: float
    during: Mask

    def formulate(self, hub: Hub) -> None:
        """sign * net[t] >= sign * limit in every step of the call, for the furthest limit."""
        signed_kw = (self.sign * hub.electricity.net("grid"))[self.during]
        least, most = hub.model.range(signed_kw)
        signed_limit = hub.variable(self, "limit_kw", least.min(), most.min(), size=1)
        hub.require(self, "firm", signed_kw >= signed_limit)
        hub.add("flexibility", -signed_limit)

    def advance(self, step: Step, state: State, command: Command) -> State:
        return {"power_kw": 0.0}


def offer(request: Request, reference: Trace, way: Way, start: int, end: int) -> Offer:
    """The furthest limit that holds in every step from `start` to `end`, and then the cheapest way to keep it.

    Goals rank above the call, so crop, comfort and the connection are kept as well as in `reference`.
    """
    grid, site, planned = reference.grid, request.site, reference.column("grid", "power_kw")
    during = (grid.ends > start) & (grid.starts < end)
    call = _Call(name=CALL, sign=SIGNS[way], during=during)
    aims = replace(site.plan, minimize=("flexibility", *site.plan.minimize), keep_within_pct=0.0)
    called = replace(site, plan=aims, devices={**site.devices, CALL: call})
    plan = make_plan(replace(request, site=called))
    trace = request.replay(plan.commands)
    change = call.sign * (trace.column("grid", "power_kw") - planned)
    energy, after, nothing = change * grid.hours, grid.starts >= end, no_offer(reference, way, start, end)
    limit = limit_kw(trace, way, start, end)
    if plan.status == "fallback" or misses_more(trace, reference):
        return nothing
    if (firm_kw := call.sign * (limit - nothing.planned_kw)) < SMALLEST_KW:
        return nothing._replace(proven=plan.status == "optimal")
    return nothing._replace(
        limit_kw=limit,
        power_kw=firm_kw,
        energy_kwh=float(energy[during].sum()),
        cost=trace.totals["cost"] - reference.totals["cost"],
        before_kwh=-float(energy[grid.ends <= start].sum()),
        rebound_kwh=-float(energy[after].sum()),
        rebound_peak_kw=float(np.max(-change[after], initial=0.0)),
        proven=plan.status == "optimal",
        trace=trace,
        plan=replace(plan, request=request, trace=trace),
    )


def limit_kw(trace: Trace, way: Way, start: int, end: int) -> float:
    """The meter's highest mean of a step when shedding, and its lowest when absorbing."""
    during = (trace.grid.ends > start) & (trace.grid.starts < end)
    return SIGNS[way] * float(np.min(SIGNS[way] * trace.column("grid", "power_kw")[during]))


def no_offer(reference: Trace, way: Way, start: int, end: int) -> Offer:
    during = (reference.grid.ends > start) & (reference.grid.starts < end)
    mean_kw = np.average(reference.column("grid", "power_kw")[during], weights=reference.grid.hours[during])
    return Offer(way, start, end, float(mean_kw), limit_kw(reference, way, start, end))


def misses_more(trace: Trace, reference: Trace) -> bool:
    excess: dict[tuple[str, str], float] = defaultdict(float)
    for sign, violations in ((1.0, trace.violations), (-1.01, reference.violations)):
        for violation in violations:
            excess[violation.device, violation.goal] += sign * abs(violation.amount)
    return any(amount > 0 for amount in excess.values())
