"""Profiles, plans and steps as rows of the log, and back."""

import json
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hubctl.clock import HOUR, iso
from hubctl.core.device import Commands, Hold
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import CALENDAR, Step
from hubctl.log.book import Row, compact
from hubctl.planning.request import Request
from hubctl.planning.running import MissedGoal, RunningPlan
from hubctl.planning.summary import device_data, estimates_data, violation_data
from hubctl.series.timegrid import TimeGrid
from hubctl.site.profile import KINDS, site_from_text

if TYPE_CHECKING:
    from hubctl.planning.planner import Plan

Columns = dict[str, dict[str, list[float]]]


def profile_row(site: Site, now: int) -> Row:
    kinds = {place: kind for kind, place in KINDS.items()}
    places = {n: f"{type(d).__module__.removeprefix('hubctl.')}:{type(d).__name__}" for n, d in site.devices.items()}
    return {
        "time": iso(now),
        "name": site.name,
        "timezone": str(site.zone),
        "currency": site.currency,
        "path": str(site.path),
        "text": site.text,
        "changes": compact(site.changes),
        "devices": compact({name: kinds.get(place, name) for name, place in places.items()}),
        "made_up": compact([name for name, source in site.series.items() if source.made_up]),
    }


def site_of(profile: Row, wired: bool = True) -> Site:
    return site_from_text(profile["text"], Path(profile["path"]), json.loads(profile["changes"]), wired)


def plan_row(plan: "Plan", reason: str, dry_run: bool = False) -> Row:
    request, trace = plan.request, plan.trace
    inputs = {
        "edges": trace.grid.edges.tolist(),
        "series": {name: np.round(values, 9).tolist() for name, values in request.forecast.values.items()},
        "estimated": estimates_data(trace),
        "states": request.states,
        "holds": request.holds,
        "running": _columns(request.running),
    }
    return {
        "time": iso(trace.grid.edges[0]),
        "dry_run": int(dry_run),
        "reason": reason,
        "status": plan.status,
        "gap": plan.gap,
        "seconds": round(plan.seconds, 3),
        "until": iso(trace.grid.edges[-1]),
        "cost": trace.totals["cost"],
        "baseline_cost": request.baseline.totals["cost"],
        "violations": compact([violation_data(violation) for violation in trace.violations]),
        "inputs": compact(inputs),
        "commands": compact(_columns(plan.commands)),
        "expected": compact(device_data(trace, 4)),
    }


def _columns(steps: list[Commands]) -> Columns:
    return {
        device: {key: [commands[device][key] for commands in steps] for key in command}
        for device, command in (steps[0] if steps else {}).items()
    }


def _steps(columns: Columns) -> list[Commands]:
    steps: dict[int, Commands] = defaultdict(dict)
    for device, command in columns.items():
        for key, values in command.items():
            for index, value in enumerate(values):
                steps[index].setdefault(device, {})[key] = value
    return list(steps.values())


class StoredPlan(RunningPlan):
    """A row of `plans`, with the site that it was made for."""

    def __init__(self, row: Row, site: Site) -> None:
        self.row, self.inputs = row, json.loads(row["inputs"])
        self.grid = TimeGrid(self.inputs["edges"], site.zone, site.plan.step.seconds)
        series = {name: np.array(values, dtype=float) for name, values in self.inputs["series"].items()}
        super().__init__(
            site,
            Forecast(self.grid, series),
            self.inputs["states"],
            {name: Hold(*hold) for name, hold in self.inputs["holds"].items()},
            _steps(json.loads(row["commands"])) or [{}] * len(self.grid),
            [MissedGoal(each["device"], each["goal"], each["message"]) for each in json.loads(row["violations"])],
        )

    def request(self) -> Request:
        """What the planner was asked, so that it can be asked again."""
        return Request(self.site, self.forecast, self.states, self.holds, _steps(self.inputs["running"]))


def plan_of(row: Row | None, site: Site) -> StoredPlan | None:
    """None for no row, and for one that damage has made unreadable."""
    try:
        return StoredPlan(row, site) if row else None
    except (ValueError, TypeError, LookupError):
        return None


def ledger_rows(steps: list[Step], scenario: str, metered: bool) -> list[Row]:
    """Hours start on the local clock, so that they add up to local days in every time zone."""
    sums: dict[tuple[int, str, str], float] = defaultdict(float)
    for step in steps:
        hour = step.start - round(step.clock_hour % 1 * HOUR)
        for quantity, amount in (step.totals | {"hours": step.hours, "metered_h": metered * step.hours}).items():
            sums[hour, CALENDAR, quantity] += amount
        peak = hour, CALENDAR, "peak_kw"
        sums[peak] = max(sums[peak], step.states["grid"]["import_kw"])
        for name, state in step.states.items() if scenario == "actual" else ():
            if name != "grid" and (power := state.get("power_kw")):
                sums[hour, name, "drawn_kwh" if power > 0 else "supplied_kwh"] += abs(power) * step.hours
            sums[hour, name, "on_h"] += state.get("on", 0.0) * step.hours
    return [
        {"hour": iso(hour), "scenario": scenario, "device": device, "quantity": quantity, "amount": amount}
        for (hour, device, quantity), amount in sums.items()
        if amount
    ]
