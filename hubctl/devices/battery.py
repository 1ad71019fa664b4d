import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub, Rank
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, Range, Sensor, output, sensor
from hubctl.devices.grid import grid_of
from hubctl.milp.expression import Expr, total
from hubctl.settings import setting, settings_class

SOC_PLAY_PCT = 0.05
IDLE_KW = 1e-6
SOC_CORRECTION_PCT = 10.0  # by which a battery monitor may set its own count right


@settings_class
class Battery(Device):
    """Electrical storage. Powers are on the grid's side of the converter."""

    order = Order.STORAGE
    main_command = "power_kw"
    shown = ("soc_pct",)
    drift: ClassVar[Mapping[str, float]] = {"soc_pct": 5.0}
    ramps = ("soc_pct",)

    capacity_kwh: float = setting("Energy between 0 and 100 % charge.", above=0)
    charge_kw: float = setting("Most power drawn.", low=0)
    discharge_kw: float = setting("Most power delivered.", low=0)
    charge_efficiency: float = setting("Share of the power drawn that is stored.", 0.95, low=0.1, high=1)
    discharge_efficiency: float = setting("Share of the stored energy that is delivered.", 0.95, low=0.1, high=1)
    min_soc_pct: float = setting("Lowest charge.", 10.0, low=0, high=100)
    max_soc_pct: float = setting("Highest charge.", 100.0, low=0, high=100)
    initial_soc_pct: float = setting("The charge where there is no reading or history.", 50.0, low=0, high=100)
    final_soc_pct: float | None = setting(
        "At least this at the horizon's end. Default: as near to the starting charge as the limits allow, if "
        "grid_charging; otherwise min_soc_pct.",
        None,
        low=0,
        high=100,
    )
    self_discharge_pct_per_day: float = setting(
        "Share of the charge above min_soc_pct that is lost in a day.", 0.0, low=0, high=99
    )
    wear_cost_per_kwh: float = setting("Added to the cost for each kWh delivered.", 0.0, low=0)
    grid_charging: bool = setting("Whether it may charge in a step that imports.", True)
    grid_export: bool = setting("Whether it may discharge in a step that exports.", False)
    setpoint: Outputs = output("The battery's power set point, positive to charge.", "power_kw", "kW")
    grid_setpoint: Outputs = output("A set point for the power at the meter, as Victron takes.", "grid_kw", "kW")
    soc_sensor: Sensor | None = sensor("The state of charge.", "soc_pct", "%", vital=True)
    power_sensor: Sensor | None = sensor("The battery's power, positive when charging.", "power_kw", "kW")

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.min_soc_pct >= self.max_soc_pct:
            yield "min_soc_pct", f"must be below max_soc_pct ({self.max_soc_pct:g})"
        if self.max_soc_pct <= 1:
            yield "max_soc_pct", "is a percentage: write 90, not 0.9"
        if (self.final_soc_pct or 0) > self.max_soc_pct:
            yield "final_soc_pct", f"must not be above max_soc_pct ({self.max_soc_pct:g})"
        if self.setpoint and self.grid_setpoint:
            yield "grid_setpoint", "cannot go with setpoint; keep one"

    def parts(self) -> Iterable[Device]:
        """The plan counts on no more power than the set point may ask for."""
        most = max((math.inf if each.max is None else each.max for each in self.setpoint), default=math.inf)
        least = min((-math.inf if each.min is None else each.min for each in self.setpoint), default=-math.inf)
        charge_kw, discharge_kw = min(self.charge_kw, max(most, 0.0)), min(self.discharge_kw, max(-least, 0.0))
        return (replace(self, charge_kw=charge_kw, discharge_kw=discharge_kw),)

    def range(self, command: str) -> Range:
        return Range(-self.discharge_kw, self.charge_kw) if command == "power_kw" else Range(-np.inf, np.inf)

    def initial(self, step: Step) -> State:
        return {"soc_pct": self.initial_soc_pct}

    def formulate(self, hub: Hub) -> None:
        """stored[t] = stored[t-1] + hours * (charge_efficiency * charge[t] - discharge[t] / discharge_efficiency)"""
        kwh = self.capacity_kwh / 100
        start, floor, ceiling = (
            hub.state(self)["soc_pct"] * kwh,
            self.min_soc_pct * kwh,
            self.max_soc_pct * kwh,
        )
        charge = hub.variable(self, "charge_kw", upper=self.charge_kw)
        discharge = hub.variable(self, "discharge_kw", upper=self.discharge_kw)
        stored = hub.variable(self, "stored_kwh", min(floor, start), max(ceiling, start))
        inflow = self.charge_efficiency * charge - discharge / self.discharge_efficiency
        before = stored.previous(start)
        if self.self_discharge_pct_per_day and start >= floor:
            before = floor + (before - floor) * self._kept_daily ** (hub.hours / 24)
        hub.require(self, "storage", stored == before + hub.hours * inflow)
        hub.model.mark_buffer(charge, discharge, stored, surplus_only=not self.grid_charging)
        hub.add("cost", self.wear_cost_per_kwh * hub.hours * discharge)
        if self.setpoint or self.grid_setpoint:
            hub.prefer_early(charge)
        if start < floor:
            hub.goal(self, "min_soc", stored >= floor, Rank.RESERVE, weight=10 * hub.hours)
        if start > ceiling:
            hub.goal(self, "max_soc", stored <= ceiling, Rank.RESERVE, weight=10 * hub.hours)
        default = min(start, ceiling) if self.grid_charging else floor
        if (final := default if self.final_soc_pct is None else self.final_soc_pct * kwh) > floor:
            hub.goal(self, "final_soc", stored[-1] >= final, Rank.RESERVE)
        hub.command(self, "power_kw", charge - discharge)
        hub.electricity.draw(self, charge - discharge)

    def usable_kwh(self, hub: Hub) -> Expr:
        """What it could deliver after each step."""
        floor = self.min_soc_pct * self.capacity_kwh / 100
        return (hub.variables[self.name, "stored_kwh"] - floor) * self.discharge_efficiency

    def couple(self, hub: Hub) -> None:
        """Bounds come first: wherever they leave one side no room, no binary is needed."""
        charge, discharge = hub.variables[self.name, "charge_kw"], hub.variables[self.name, "discharge_kw"]
        imported, exported = hub.variables["grid", "import_kw"], hub.variables["grid", "export_kw"]
        batteries = [each for each in hub.site.devices.values() if isinstance(each, Battery)]
        ruled = [each for each in batteries if each.name not in hub.holds]
        for peers, name, own, metered, sign in (
            ([each.name for each in ruled if not each.grid_charging], "no_grid_charging", charge, imported, 1),
            ([each.name for each in ruled if not each.grid_export], "no_grid_export", discharge, exported, -1),
        ):
            if self.name in peers:
                if len(peers) > 1 and self.name == peers[0]:
                    self._pool_rule(hub, name, peers, metered, sign)
                least, most = hub.model.range(sign * hub.electricity.net(self.name, "grid"))
                hub.model.restrict(own, upper=-least)
                hub.model.restrict(metered, upper=most)
                hub.either(self, name, own, metered)
        hub.either(self, "charging", charge, discharge)
        hub.command(self, "meter_kw", hub.electricity.net())

    def _pool_rule(self, hub: Hub, name: str, peers: list[str], metered: Expr, sign: int) -> None:
        """A rule again, for all that it binds as one battery. It says nothing new, but each alone has loose bounds."""
        least, most = hub.model.range(sign * hub.electricity.net(*peers, "grid"))
        hub.model.restrict(metered, upper=most)
        together = sign * total(hub.electricity.draws[peer] for peer in peers)
        hub.model.either(hub.label(self, f"{name}_together"), together, metered, most=-least)

    @property
    def _kept_daily(self) -> float:
        return 1 - self.self_discharge_pct_per_day / 100

    def _rested_pct(self, state: State, hours: float) -> float:
        """The charge after some hours of self-discharge alone."""
        lost = 1 - math.pow(self._kept_daily, hours / 24)
        return state["soc_pct"] - lost * max(0.0, state["soc_pct"] - self.min_soc_pct)

    def _possible_kw(self, state: State, hours: float, power_kw: float) -> float:
        kw_per_pct, soc = self.capacity_kwh / 100 / hours, self._rested_pct(state, hours)
        room = max(0.0, self.max_soc_pct - soc) * kw_per_pct / self.charge_efficiency
        reserve = max(0.0, soc - self.min_soc_pct) * kw_per_pct * self.discharge_efficiency
        return max(-reserve, -self.discharge_kw, min(power_kw, room, self.charge_kw))

    def advance(self, step: Step, state: State, command: Command) -> State:
        wanted = command["grid_kw"] - step.net_kw if "grid_kw" in command else command.get("power_kw", 0.0)
        step.draw(power := self._possible_kw(state, step.hours, wanted))
        inflow = power * self.charge_efficiency if power > 0 else power / self.discharge_efficiency
        if self.wear_cost_per_kwh:
            wear = self.wear_cost_per_kwh * step.hours * max(0.0, -power)
            step.totals["cost"] += wear
            step.totals["wear_cost"] += wear
        return {
            "power_kw": power,
            "soc_pct": self._rested_pct(state, step.hours) + 100 * inflow * step.hours / self.capacity_kwh,
        }

    def baseline(self, step: Step, state: State) -> Command:
        """Store any surplus at once, and cover any deficit."""
        return {"power_kw": -step.net_kw}

    def steer(self, step: Step, state: State, command: Command) -> Command:
        """Follow the plan as far as the connection, the billed peak, the grid rules and the charge allow."""
        later = (other for name, other in step.planned.items() if name not in step.commands and name != self.name)
        others = step.net_kw + sum(other.get("power_kw", 0.0) for other in later)
        limits = grid_of(step.site).limits(step)
        most_kw = min(limits.import_kw, step.planned.get("grid", {}).get("peak_kw", math.inf))
        power = max(min(self._absorbing(command, others), most_kw - others), -limits.export_kw - others)
        if not self.grid_charging:
            power = min(power, max(0.0, -others))
        if not self.grid_export:
            power = max(power, min(0.0, -others))
        return {"power_kw": self._possible_kw(state, step.hours, power)}

    def _absorbing(self, command: Command, others_kw: float) -> float:
        """Take up forecast errors that would turn the meter round, unless that spends a promised final charge."""
        power, meter = command["power_kw"], command.get("meter_kw")
        if meter is not None and meter > -IDLE_KW:
            power = max(power, -others_kw)
        if meter is not None and meter < IDLE_KW and (self.final_soc_pct or 0) <= self.min_soc_pct:
            power = min(power, -others_kw)
        return power

    def within_the_fuse(self, step: Step, command: Command) -> Command:
        room_kw = grid_of(step.site).limits(step).fuse_kw - step.net_kw
        return {"power_kw": min(command["power_kw"], max(room_kw, -self.discharge_kw))}

    def largest_leap(self, key: str, hours: float) -> float | None:
        if key != "soc_pct":
            return None
        most_kwh = hours * max(self.charge_kw, self.discharge_kw / self.discharge_efficiency)
        return SOC_CORRECTION_PCT + 100 * most_kwh / self.capacity_kwh

    def settle(self, step: Step) -> None:
        if self.grid_setpoint and "power_kw" in step.commands[self.name]:
            step.commands[self.name] = step.commands[self.name] | {"grid_kw": step.net_kw}

    def review(self, trace: Trace) -> Iterable[Violation]:
        soc = trace.column(self.name, "soc_pct")
        limit = (
            "charge_kw and the connection allow" if self.grid_charging else "surplus sun allows (grid_charging is off)"
        )
        for spell in trace.spells(soc < self.min_soc_pct - SOC_PLAY_PCT):
            short = self.min_soc_pct - float(soc[spell].min())
            message = f"is {short:.3g} points below min_soc_pct until {trace.when(spell.stop)}: "
            message += f"it started there, and charges as fast as {limit}"
            yield Violation(self.name, int(trace.grid.starts[spell.start]), "min_soc_pct", short, "%", message)
        if (short := (self.final_soc_pct or 0) - soc[-1]) > SOC_PLAY_PCT and (
            self.final_soc_pct or 0
        ) > self.min_soc_pct:
            message = f"ends at {soc[-1]:.3g} %, {short:.3g} points short of final_soc_pct: that is all that {limit}"
            yield Violation(self.name, int(trace.grid.ends[-1]), "final_soc_pct", float(short), "%", message)

    def reason(self, trace: Trace, index: int) -> str:
        return f"{trace.before[index][self.name]['soc_pct']:.0f} % charged"
