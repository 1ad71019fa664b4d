"""Why a device did what it did, from the log alone."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from hubctl.clock import HOUR, from_iso, iso, local
from hubctl.core.hub import Hub
from hubctl.core.trace import Trace
from hubctl.errors import InputError, nearest
from hubctl.log.book import Log, Row
from hubctl.log.records import StoredPlan, plan_of
from hubctl.log.retention import DETAIL_DAYS
from hubctl.planning.planner import Plan, Request, make_plan
from hubctl.review.log_history import FALLBACKS, events_between
from hubctl.review.logged import logged_site, zone_of

IDLE = 1e-4
_FAR_OFF_K = 3.0
_RULES = (
    "pattern",
    "windows",
    "min_on",
    "min_off",
    "max_on",
    "min_dark",
    "max_starts_per_day",
    "max_gap",
    "min_gap",
)
_OBJECTIVES = {  # the total behind each, and how to say more of it
    "cost": ("cost", "cost {amount} {currency} more"),
    "export": ("export_kwh", "exported {amount} kWh more"),
    "import": ("import_kwh", "imported {amount} kWh more"),
    "energy": ("energy_kwh", "used {amount} kWh more"),
    "peak": ("peak_kw", "raised the peak by {amount} kW"),
    "carbon": ("co2_kg", "emitted {amount} kg more CO2"),
    "comfort": ("comfort", "been less comfortable"),
}


class Account(NamedTuple):
    """Of one device."""

    state: str
    reasons: list[str]


def run_at(log: Log, moment: int | None) -> Row:
    """The cycle that was in force; without a time, the last."""
    until = "9" if moment is None else iso(moment)
    if run := log.first("SELECT * FROM runs WHERE time <= ? AND NOT dry_run ORDER BY time DESC, id DESC", until):
        return run
    if first := log.first("SELECT time FROM runs WHERE NOT dry_run ORDER BY time"):
        raise InputError(f"--at: the log's first run is at {local(from_iso(first['time']), zone_of(log))}")
    raise InputError(f"{log.path}: no run has been logged yet")


def run_numbered(log: Log, number: int) -> Row:
    if run := log.first("SELECT * FROM runs WHERE id = ?", number):
        return run
    raise InputError(f"--run: there is no run {number}; `hubctl log runs` lists them")


class Explainer:
    def __init__(self, log: Log, run: Row, moment: int | None = None) -> None:
        self.log, self.run, self.zone = log, run, zone_of(log)
        self.time = from_iso(run["time"])
        self.moment = self.time if moment is None else moment
        self.kinds: dict[str, str] = json.loads(self._profile(run)["devices"])
        self.plan_row = log.first("SELECT * FROM plans WHERE id = ?", run["plan_id"])
        self.readings: dict[str, dict[str, float]] = {}
        for row in log.rows("SELECT * FROM readings WHERE time = ? AND value NOT NULL", run["time"]):
            self.readings.setdefault(row["device"], {})[row["name"]] = row["value"]

    def _profile(self, row: Row) -> Row:
        if profile := self.log.first("SELECT * FROM profiles WHERE id = ?", row["profile_id"]):
            return profile
        raise InputError(f"{self.log.path}: the profile of that run is not in the log")

    def stored(self, changes: Sequence[str] = ()) -> StoredPlan | None:
        if self.plan_row is None or self.plan_row["inputs"] is None:
            return None
        return plan_of(self.plan_row, logged_site(self._profile(self.plan_row), changes))

    @cached_property
    def plan(self) -> StoredPlan | None:
        plan = self.stored()
        return plan if plan and 0 <= plan.grid.index(self.time) < len(plan.grid) else None

    @cached_property
    def trace(self) -> Trace:
        assert self.plan
        return self.plan.request().replay(self.plan.commands)

    @property
    def index(self) -> int:
        return self.trace.grid.index(self.time)

    def _when(self, time: str | int) -> str:
        return local(from_iso(time) if isinstance(time, str) else time, self.zone)

    def setting(self) -> Iterator[str]:
        """What held for the whole site."""
        if self.moment - self.time > HOUR:
            yield f"No later cycle is logged up to {self._when(self.moment)}; this is the last one before."
        if self.run["dry_run"]:
            yield "This was a dry run: nothing was switched."
        if self.run["source"] != "plan":
            yield f"Fallback. {FALLBACKS[self.run['source']]}."
        if row := self.plan_row:
            yield f"It followed the plan of {self._when(row['time'])} ({row['status']}), made because {row['reason']}."
            if row["inputs"] is None:
                yield f"Readings and a plan's inputs are kept for {DETAIL_DAYS} days, so only the writes can be told."
        if self.plan:
            yield from self._price_and_sun()
        for alarm in events_between(self.log, self.time, self.time + 1):
            if alarm.kind in ("alarm", "goal"):
                yield f"Alarm since {self._when(alarm.start)}: {alarm.message}"

    def _price_and_sun(self) -> Iterator[str]:
        trace, index = self.trace, self.index
        prices, hours = trace.column("grid", "import_price"), trace.grid.hours
        words = f"The price was {prices[index]:.3f} {trace.site.currency}/kWh"
        if np.ptp(prices) < 1e-9:
            yield f"{words}, as in all of the plan."
        else:
            cheaper = hours[prices < prices[index] - 1e-9].sum()
            words += f": {cheaper:.3g} of the plan's {hours.sum():.3g} h were cheaper"
            yield f"{words} (from {prices.min():.3f} to {prices.max():.3f})."
        states = trace.after[index]
        if (sun := sum(state.get("produced_kw", 0.0) for state in states.values())) > IDLE:
            used = sum(max(s.get("power_kw", 0), 0) for n, s in states.items() if n != "grid" and "soc_pct" not in s)
            yield f"The plan expected {sun:.3g} kW of sun, against {used:.3g} kW of load."

    def devices(self, only: str | None) -> list[str]:
        if only is not None and only not in self.kinds:
            raise InputError(f"--device: the site had no {only!r}; {nearest(only, self.kinds)}")
        passive = ("fixed_load", "grid", "gas", "fuel")
        return [only] if only else [name for name, kind in self.kinds.items() if kind not in passive]

    def account(self, name: str) -> Account:
        write = self.log.first(
            "SELECT * FROM commands WHERE time < ? AND device = ? AND ok NOT NULL ORDER BY time DESC, id DESC",
            iso(max(self.moment, self.time + 59) + 1),
            name,
        )
        state, reasons = _state_text(self.readings.get(name, {})), list[str]()
        if self.plan and name in self.trace.site.devices:
            reasons += self._planned(name, state)
        if write:
            outcome = "" if write["ok"] else ", and the write FAILED"
            when = self._when(write["time"])
            reasons.append(f"{write['point']} was set to {write['value']:g} at {when} ({write['reason']}){outcome}")
        since = write["time"] if write else self.run["time"]
        sql = "SELECT * FROM events WHERE time >= ? AND time <= ? AND device = ? AND kind = 'changed' ORDER BY id DESC"
        if changed := self.log.first(sql, since, self.run["time"], name):
            reasons.append(f"at {self._when(changed['time'])}, {changed['message']}")
        return Account(state or "not logged", reasons)

    def _planned(self, name: str, state: str) -> Iterator[str]:
        trace, index = self.trace, self.index
        if (hold := trace.holds.get(name)) and self.time < hold.until:
            yield f"an override held it at {hold.value:g} until {self._when(hold.until)}"
            return
        planned = _state_text(trace.after[index][name])
        if _action(planned) != _action(state):
            share = " (a relay gives a share as on and off periods)" * planned.startswith("on at")
            yield f"the plan for this step was: {planned}{share}"
        for other in trace.site.devices[name].relies_on:
            if other != name and (found := self.readings.get(other, {}).get("temp_c")) is not None:
                yield f"{other} was logged at {found:.1f} °C"
        if need := trace.site.devices[name].reason(trace, index):
            yield f"at {trace.when(index, '%H:%M')}, by the plan: {need}"
        yield from (f"the plan could not keep a goal: it {v.message}" for v in trace.violations if v.device == name)

    def otherwise(self, name: str) -> Iterator[str]:
        """Plan again with this one step of the device the other way, and say what that would have done."""
        if self.plan is None or name not in self.trace.site.devices or name in self.plan.holds:
            return
        if self._strayed(name):
            return
        device, request = self.trace.site.devices[name], self.plan.request()
        command = self.plan.commands[self.index].get(name, {})
        if (key := next((key for key in ("on", "start", "level", "power_kw") if key in command), None)) is None:
            return
        value, (low, high, _) = command[key], device.range(key)
        ways = (
            {"Running": (high / 10, high)}
            if low >= 0
            else {"Charging": (high / 10, high), "Discharging": (low, low / 10)}
        )
        if abs(value) > IDLE:
            ways = {"Switching it off" if low >= 0 else "Leaving it idle": (0.0, 0.0)}
        span = f"from {self.trace.when(self.index, '%H:%M')} to {self.trace.when(self.index + 1, '%H:%M')}"
        for way, bounds in ways.items():
            given = {field.name: getattr(request, field.name) for field in fields(Request)}
            pinned = _Pinned(**given, pin=_Pin(name, key, self.index, *bounds))
            yield f"{way} {span} {_consequence(self.trace, make_plan(pinned), pinned.pin)}."

    def _strayed(self, name: str) -> bool:
        """Whether the site had left its plan, so that the plan's reasoning says nothing of what happened."""
        device, expected = self.trace.site.devices[name], self.trace.before[self.index]
        return self.run["source"] != "plan" or any(
            abs(found - expected[other][key]) > _FAR_OFF_K
            for other in device.relies_on
            for key, found in self.readings.get(other, {}).items()
            if key == "temp_c" and abs(found - self.trace.after[self.index][other][key]) > _FAR_OFF_K
        )

    def solve_again(self, changes: Sequence[str]) -> Plan:
        if (stored := self.stored(changes)) is None:
            why = f"its inputs are kept for {DETAIL_DAYS} days" if self.plan_row else "it followed no plan"
            raise InputError(f"--again: run {self.run['id']} cannot be solved again: {why}")
        if missing := sorted(stored.site.series_units.keys() - stored.forecast.values.keys()):
            raise InputError(f"--set: the series {missing[0]!r} is not among that plan's inputs")
        if fixed := [c for c in changes if c.startswith(("series.", "site.", "plan.step", "plan.horizon"))]:
            raise InputError(f"--set {fixed[0]}: a logged plan's series and steps are as they were stored")
        return make_plan(stored.request())


def _state_text(state: dict[str, float]) -> str:
    power = state.get("power_kw", 0.0)
    if "soc_pct" in state and "on" not in state:
        return "idle" if abs(power) < 0.005 else f"{'charging' if power > 0 else 'discharging'} at {abs(power):.3g} kW"
    if (level := state.get("level", state.get("on"))) is not None:
        share = f" at {level:.0%}" if level < 0.995 else ""
        return "off" if level < IDLE else f"on{share}" + f", {power:.3g} kW" * (power > 0)
    if "temp_c" in state:
        return f"{state['temp_c']:.1f} °C"
    return f"{abs(power):.3g} kW{' supplied' * (power < 0)}" if "power_kw" in state else ""


def _action(state: str) -> str:
    """On, off, charging and so on, without the amount."""
    return "".join(takewhile(str.isalpha, state))


class _Pin(NamedTuple):
    device: str
    key: str
    step: int
    least: float
    most: float


@dataclass(frozen=True, kw_only=True)
class _Pinned(Request):
    pin: _Pin

    def hub(self, *arguments: Any, **keywords: Any) -> Hub:
        hub, pin = super().hub(*arguments, **keywords), self.pin
        command = hub.commands[pin.device, pin.key][pin.step]
        hub.model.require("pinned.least", command >= pin.least)
        hub.model.require("pinned.most", command <= pin.most)
        return hub


def _consequence(chosen: Trace, other: Plan, pin: _Pin) -> str:
    device, site = chosen.site.devices[pin.device], chosen.site
    if other.answer is None:
        return "gives no plan: a limit of the equipment or of the connection forbids it, or time ran out"
    if not other.answer.strict:
        rules = [key for key in _RULES if (rule := getattr(device, key, None)) and getattr(rule, "seconds", 1)]
        return f"would have broken one of its rules ({', '.join(rules) or 'on the weather or other equipment'})"
    already = {(violation.device, violation.goal) for violation in chosen.violations}
    for violation in other.trace.violations:
        if (violation.device, violation.goal) not in already:
            shortfall = violation.message.partition(": ")[0]
            return f"would have missed {violation.goal}: {violation.device} {shortfall}"
    done = other.trace.commands[pin.step][pin.device].get(pin.key, pin.least)
    if not pin.least - 0.01 <= done <= pin.most + 0.01:
        need = device.reason(other.trace, pin.step)
        return f"would have passed its quota or a limit{f' ({need})' if need else ''}"
    effects = []
    for objective in dict.fromkeys(name for rank in site.plan.ranks for name in rank):
        total, words = _OBJECTIVES[objective]
        if (more := other.trace.totals.get(total, 0.0) - chosen.totals.get(total, 0.0)) >= 0.005:
            effects.append(words.format(amount=f"{more:,.2f}", currency=site.currency))
    if effects:
        return f"would have {' and '.join(effects)}, with everything else planned around it"
    if other.trace.totals["cost"] > chosen.totals["cost"] - 0.005:
        return "would have been as good; of equal plans the one already running is kept"
    saved = f"{chosen.totals['cost'] - other.trace.totals['cost']:,.2f} {site.currency}"
    return f"would have cost {saved} less, but left less in reserve, or gained less than plan.keep_within_pct"
