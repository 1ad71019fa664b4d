"""Which plan to follow: a fresh one, the last good one while it fits, or none."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hubctl.clock import Duration
from hubctl.control.memory import Memory
from hubctl.core.control_settings import control_of
from hubctl.core.device import Hold
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import by_plan
from hubctl.core.trace import Trace
from hubctl.errors import HubctlError
from hubctl.log.book import Row
from hubctl.log.records import StoredPlan, plan_row
from hubctl.planning.request import Request
from hubctl.planning.situation import horizon, next_replan
from hubctl.series.catalog import Catalog

LONGEST_SOLVE_S = 300


class Choice(NamedTuple):
    source: str  # plan, last_plan or baseline
    plan: StoredPlan | None = None
    new_row: Row | None = None
    failure: str = ""

    def missed_goals(self) -> list[dict[str, str]]:
        return json.loads(self.plan.row["violations"]) if self.plan else []


def choose(
    site: Site, catalog: Catalog, memory: Memory, last: StoredPlan | None, blind: set[str], now: int, dry_run: bool
) -> Choice:
    holds, misfit, running = memory.active_holds(site, now), "it is the first", []
    try:
        if last:
            misfit, running = memory.replan or _misfit(last, memory, holds, blind, now), last.since(now)
        if last and not misfit and not (reason := _staleness(last, catalog, now)):
            return Choice("plan", last)
        from hubctl.planning.planner import make_plan  # most cycles end above, without loading the solver

        forecast = Forecast.sample(site, catalog, horizon(site, now))
        plan = make_plan(Request(_hurried(site), forecast, memory.states, holds, running))
        if plan.status != "fallback":
            row, memory.replan = plan_row(plan, misfit or reason, dry_run), ""
            return Choice("plan", StoredPlan(row, site), row)
        failure = plan.failure
    except Exception as error:  # whatever it is, the outputs still need a decision
        failure = str(error) if isinstance(error, HubctlError) else f"{type(error).__name__}: {error}"
    if misfit:
        return Choice("baseline", failure=f"no new plan, so the baseline rules are in control: {failure}")
    return Choice("last_plan", last, failure=f"no new plan, so the last one stays in control: {failure}")


def _hurried(site: Site) -> Site:
    """The outputs wait for the solver, so it gets at most half a cycle."""
    every = control_of(site).every
    limit = min(site.plan.time_limit, Duration(min(every.seconds // 2, LONGEST_SOLVE_S)))
    return replace(site, plan=replace(site.plan, time_limit=limit))


def _misfit(last: StoredPlan, memory: Memory, holds: Mapping[str, Hold], blind: set[str], now: int) -> str:
    """Why a plan can no longer be followed."""
    if not last.grid.edges[0] <= now < last.grid.edges[-1]:
        return "the plan ran out"
    if holds != last.holds:
        return "an override changed"
    site, expected = last.site, last.states
    if now > last.grid.edges[0]:
        grid = site.steps(int(last.grid.edges[0]), now)
        forecast = Forecast(grid, {name: values[: len(grid)] for name, values in last.series.items()})
        expected = Trace.simulate(site, forecast, last.states, by_plan(holds), last.commands).after[-1]
    for name, device in site.devices.items():
        for key, tolerance in device.drift.items() if blind.isdisjoint(device.relies_on) else ():
            found, planned = memory.states[name].get(key), expected.get(name, {}).get(key)
            if found is not None and planned is not None and abs(found - planned) > tolerance:
                return f"{name}.{key} is {found:.4g}, where the plan had {planned:.4g}"
    return ""


def _staleness(last: StoredPlan, catalog: Catalog, now: int) -> str:
    """Why a plan that still fits could be bettered."""
    if now >= next_replan(last.site, int(last.grid.edges[0])):
        return "a re-plan was due"
    current, ahead = Forecast.sample(last.site, catalog, last.grid), slice(last.grid.index(now), None)
    for name, values in current.values.items():
        if not np.allclose(values[ahead], last.series[name][ahead], rtol=1e-6, atol=1e-8):
            return f"{name} has new data"
    return ""
