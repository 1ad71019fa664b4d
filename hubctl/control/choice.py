"""Which plan to follow: a fresh one, the last good one while it fits, or none."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from hubctl.clock import Duration
from hubctl.control.forecasts import Forecasts
from hubctl.control.memory import Memory, PlanMemory
from hubctl.control.meter import standing_load_is_gone, with_standing_load
from hubctl.core.control_settings import control_of
from hubctl.core.device import Hold, States
from hubctl.core.site import Site
from hubctl.errors import HubctlError
from hubctl.planning.request import Request
from hubctl.planning.running import RunningPlan, commands_at
from hubctl.planning.situation import horizon, next_replan

if TYPE_CHECKING:
    from hubctl.planning.planner import Plan

LONGEST_SOLVE_S = 300
SWING_S = 1800  # a relay's bursts carry the air to and fro; only a drift that outlasts this is one
SUDDEN = 2.5  # times a device's tolerance: this is no swing


@dataclass(frozen=True)
class Planner:
    """How plans are made. A trial that ends at a time has none look past it, so that no quota is put off."""

    solve: Callable[[Request], "Plan"]
    until: int | None = None
    closing: Site | None = None  # the site for a plan that reaches that time

    def plan(self, site: Site, forecasts: Forecasts, memory: Memory, last: RunningPlan | None, now: int) -> "Plan":
        grid = horizon(site, now)
        if self.until is not None and now < self.until <= grid.ends[-1]:
            site, grid = self.closing or site, site.steps(now, self.until)
        holds, running = memory.active_holds(site, now), last.since(now) if last else []
        forecast = with_standing_load(forecasts.ahead(grid), memory)
        return self.solve(Request(_hurried(site), forecast, memory.estimate.states, holds, running))


def _hurried(site: Site) -> Site:
    """The outputs wait for the solver, so it gets at most half a cycle."""
    limit = Duration(min(control_of(site).every.seconds // 2, LONGEST_SOLVE_S))
    return replace(site, plan=replace(site.plan, time_limit=min(site.plan.time_limit, limit)))


class Choice(NamedTuple):
    source: str  # plan, last_plan, baseline or safe
    plan: RunningPlan | None = None
    made: "Plan | None" = None  # in this cycle, whether or not it is followed
    reason: str = ""  # for a new plan
    failure: str = ""


def discard_plan(memory: PlanMemory, reason: str) -> None:
    """The last plan is not to be followed again, even if no new one can be had."""
    memory.unfit = reason


def choose(
    site: Site,
    forecasts: Forecasts,
    planner: Planner | None,
    memory: Memory,
    last: RunningPlan | None,
    blind: set[str],
    now: int,
) -> Choice:
    """Without a planner, the last plan is followed to its end."""
    if planner is None:
        return Choice("plan", last) if last and last.covers(now) else Choice("baseline")
    made, misfit = None, "it is the first"
    try:
        if last:
            misfit = memory.plan.unfit or _misfit(last, memory, memory.active_holds(site, now), blind, now)
        reason = _staleness(last, forecasts, memory, now) if last and not misfit else misfit
        if not reason:
            return Choice("plan", last)
        made = planner.plan(site, forecasts, memory, last, now)
        if made.status != "fallback":
            memory.plan = PlanMemory()
            return Choice("plan", RunningPlan.of(made), made, reason)
        failure = made.failure
    except Exception as error:  # whatever it is, the outputs still need a decision
        failure = str(error) if isinstance(error, HubctlError) else f"{type(error).__name__}: {error}"
    if misfit:
        return Choice("baseline", None, made, failure=f"no new plan, so the baseline rules are in control: {failure}")
    return Choice("last_plan", last, made, failure=f"no new plan, so the last one stays in control: {failure}")


def _misfit(last: RunningPlan, memory: Memory, holds: Mapping[str, Hold], blind: set[str], now: int) -> str:
    """Why a plan can no longer be followed."""
    if not last.covers(now):
        return "the plan ran out"
    if holds != last.holds:
        return "an override changed"
    drift, is_sudden = _drift(last, memory.estimate.states, blind, now)
    if not drift:
        memory.plan.drifting_since = None
        return ""
    if memory.plan.drifting_since is None:
        memory.plan.drifting_since = now
    return drift if is_sudden or now - memory.plan.drifting_since >= SWING_S else ""


def _drift(plan: RunningPlan, states: States, blind: set[str], now: int) -> tuple[str, bool]:
    """A state that has left the plan, if one has, and whether that is more than a swing could be."""
    swing = ""
    for name, device in plan.site.devices.items():
        if not blind.isdisjoint(device.relies_on):
            continue
        for key, tolerance in device.drift.items():
            found = states[name].get(key)
            planned = None if found is None else plan.nearest(device, key, found, now)
            if found is None or planned is None or abs(found - planned) <= tolerance:
                continue
            drift = f"{name}.{key} is {found:.4g}, where the plan had {planned:.4g}"
            if key not in device.swings or abs(found - planned) > SUDDEN * tolerance:
                return drift, True
            swing = swing or drift
    return swing, False


def _staleness(last: RunningPlan, forecasts: Forecasts, memory: Memory, now: int) -> str:
    """Why a plan that still fits could be bettered."""
    if now >= next_replan(last.site, last.start):
        return "a re-plan was due"
    if standing_load_is_gone(commands_at(last, now), memory):
        return "a load that only the meter showed has gone"
    series = forecasts.news(last, now)
    return f"{series} has new data" if series else ""
