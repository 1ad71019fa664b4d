"""How far a site can move its power from its plan for a while, and what that costs."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from hubctl.clock import iso
from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.core.trace import Trace
from hubctl.planning.planner import Request, make_plan
from hubctl.series.timegrid import Floats, Mask

Way = Literal["shed", "absorb"]

SIGNS = {"shed": -1.0, "absorb": 1.0}
SMALLEST_KW = 1e-3
CALL = "flexibility.call"  # no device of a profile has a dot in its name


class Offer(NamedTuple):
    """Every figure is from a replay through the devices' true physics, at the meter."""

    way: Way
    start: int
    end: int
    planned_kw: float  # the mean without the call
    power_kw: float = 0.0  # the change that holds in every step of the call
    energy_kwh: float = 0.0
    cost: float = 0.0  # added over the whole horizon
    before_kwh: float = 0.0  # moved the other way, to get ready
    rebound_kwh: float = 0.0  # moved the other way afterwards
    rebound_peak_kw: float = 0.0
    proven: bool = False  # that no more can be had
    trace: Trace | None = None

    def data(self) -> dict[str, Any]:
        figures = {
            key: round(value, 4) + 0.0 for key, value in self._asdict().items() if type(value) is float
        }
        when = {"way": self.way, "start": iso(self.start), "end": iso(self.end)}
        return when | figures | {"proven": self.proven}


@dataclass(frozen=True, kw_only=True)
class _Call(Device):
    """A request from the grid. As a device it reaches the model through the ordinary planner."""

    order = Order.METER

    sign: float
    during: Mask
    planned_kw: Floats

    def formulate(self, hub: Hub) -> None:
        """moved <= sign * (net[t] - planned[t]) in each step of the call"""
        change = (self.sign * (hub.electricity.net("grid") - self.planned_kw))[self.during]
        least, most = hub.model.range(change)
        moved = hub.variable(self, "moved_kw", least.min(), most.min(), size=1)
        hub.require(self, "moved", change >= moved)
        hub.add("flexibility", -moved)

    def advance(self, step: Step, state: State, command: Command) -> State:
        return {"power_kw": 0.0}


def offer(request: Request, reference: Trace, way: Way, start: int, end: int) -> Offer:
    """The most that can be moved throughout the steps from `start` to `end`, and then the cheapest way.

    Goals rank above the call, so crop, comfort and the connection are kept as well as in `reference`.
    """
    grid, site, planned = reference.grid, request.site, reference.column("grid", "power_kw")
    during = (grid.ends > start) & (grid.starts < end)
    call = _Call(name=CALL, sign=SIGNS[way], during=during, planned_kw=planned)
    aims = replace(site.plan, minimize=("flexibility", *site.plan.minimize), keep_within_pct=0.0)
    called = replace(site, plan=aims, devices={**site.devices, CALL: call})
    plan = make_plan(replace(request, site=called))
    trace = request.replay(plan.commands)
    change = call.sign * (trace.column("grid", "power_kw") - planned)
    nothing = Offer(way, start, end, float(np.average(planned[during], weights=grid.hours[during])))
    if plan.status == "fallback" or _misses_more(trace, reference):
        return nothing
    if change[during].min() < SMALLEST_KW:
        return nothing._replace(proven=plan.status == "optimal")
    energy, after = change * grid.hours, grid.starts >= end
    return nothing._replace(
        power_kw=float(change[during].min()),
        energy_kwh=float(energy[during].sum()),
        cost=trace.totals["cost"] - reference.totals["cost"],
        before_kwh=-float(energy[grid.ends <= start].sum()),
        rebound_kwh=-float(energy[after].sum()),
        rebound_peak_kw=float(np.max(-change[after], initial=0.0)),
        proven=plan.status == "optimal",
        trace=trace,
    )


def _misses_more(trace: Trace, reference: Trace) -> bool:
    excess: dict[tuple[str, str], float] = defaultdict(float)
    for sign, violations in ((1.0, trace.violations), (-1.01, reference.violations)):
        for violation in violations:
            excess[violation.device, violation.goal] += sign * abs(violation.amount)
    return any(amount > 0 for amount in excess.values())
