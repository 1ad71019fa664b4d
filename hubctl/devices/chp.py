import math
from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np

from hubctl.clock import Duration
from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, most_share, output
from hubctl.devices import switching, water
from hubctl.devices.fuel import Fuel
from hubctl.devices.grid import grid_of
from hubctl.devices.thermal_load import shortages
from hubctl.errors import nearest
from hubctl.milp.expression import Expr, Floats
from hubctl.settings import setting, settings_class

MOST_EFFICIENCY = 1.11  # condensing, on the lower heating value
_PLAY = 1e-6


@settings_class
class Chp(Device):
    """An engine that makes electricity and hot water. It must have a cooler for heat that nothing takes."""

    order = Order.PLANT
    main_command = "level"
    shown = ("on", "level", "output_kw")
    daily = ("starts_today",)
    drift: ClassVar[Mapping[str, float]] = {"starts_today": 0.5}
    balance: ClassVar[str] = "heat"

    electric_kw: float = setting("Electricity at full load.", above=0)
    electrical_efficiency: float = setting("Electricity per unit of fuel.", 0.4, low=0.05, high=0.7)
    heat_to_power: float = setting("Heat recovered per unit of electricity.", 1.1, low=0.1, high=10)
    fuel: str = setting('"gas", or the name of another fuel.', "gas")
    upkeep_per_kwh: float = setting("Maintenance per kWh of electricity; it counts in the cost.", 0.0, low=0)
    min_load_pct: float = setting("Least output while it runs.", 50.0, low=1, high=100)
    ramp_pct_per_h: float | None = setting(
        "Fastest change of output. It may always start to, and stop from, its minimum load.", None, above=0
    )
    max_starts_per_day: int | None = setting("Most starts in a local day.", None, low=1)
    min_on: Duration = setting("Shortest unbroken run.", Duration(3600))
    min_off: Duration = setting("Shortest pause.", Duration(1800))
    initial_load_pct: float = setting("Its output where there is no history.", 0.0, low=0, high=100)
    switch: Outputs = output("The relay that starts it.", "on")
    setpoint: Outputs = output("An output in % that sets its load.", "level")

    @property
    def _least(self) -> float:
        return self.min_load_pct / 100

    @property
    def _most(self) -> float:
        return most_share(self.setpoint)

    @property
    def _heat_kw(self) -> float:
        return self.electric_kw * self.heat_to_power

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.electrical_efficiency * (1 + self.heat_to_power) > MOST_EFFICIENCY:
            yield "heat_to_power", "is more than the fuel leaves beside the electricity; lower it"
        if self._most < self._least:
            yield "setpoint", f"has a max below min_load_pct ({self.min_load_pct:g}), so it could never run; raise it"
        if self.switch and not self.setpoint and self.min_load_pct < 100:
            yield "setpoint", "missing; add it, or set min_load_pct = 100 if it only switches on and off"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        fuels = [name for name, device in site.devices.items() if isinstance(device, Fuel)]
        if self.fuel not in fuels:
            yield "fuel", "add [gas] with a price" if self.fuel == "gas" else nearest(self.fuel, fuels)

    def parts(self) -> Iterable[Device]:
        return (switching.with_relay_times(self),)

    def initial(self, step: Step) -> State:
        return switching.RESTING | self.holding(self.initial_load_pct / 100) | {"starts_today": 0.0}

    def holding(self, value: float) -> Command:
        on = float(value > _PLAY)
        return {"on": on, "level": on * min(max(value, self._least), self._most)}

    def _level(self, told: Mapping[str, float]) -> float:
        """The load that a command or a state means, when either key may be missing or out of range."""
        on = told["on"] > 0.5 if "on" in told else told.get("level", 0.0) > _PLAY
        return on * min(max(told.get("level", 1.0), self._least), 1.0)

    def formulate(self, hub: Hub) -> None:
        """min_load * on[t] <= level[t] <= on[t]; electricity, heat and fuel are in proportion to the level."""
        on, level, state = hub.binary(self, "on"), hub.variable(self, "level", upper=self._most), hub.state(self)
        hub.require(self, "off", level <= on)
        hub.require(self, "min_load", level >= self._least * on)
        starts = switching.keep_minimum_times(hub, self, on, self.min_on.hours, self.min_off.hours)
        if self.max_starts_per_day:
            spent = state["starts_today"] * (np.arange(hub.grid.day_index[-1] + 1) == 0)
            left = np.maximum(self.max_starts_per_day - spent, 0)
            hub.rule(self, "starts_per_day", starts.sum_by(hub.grid.day_index) <= left)
        if self.ramp_pct_per_h:
            self._keep_ramp(hub, on, level, np.minimum(self.ramp_pct_per_h / 100 * hub.hours, 1))
        hub.electricity.supply(self, self.electric_kw * level)
        hub.balances["heat"].supply(self, self._heat_kw * level)
        hub.balances[self.fuel].draw(self, self.electric_kw / self.electrical_efficiency * level)
        hub.add("cost", self.upkeep_per_kwh * self.electric_kw * hub.hours * level)
        hub.command(self, "on", on)
        hub.command(self, "level", level)

    def _keep_ramp(self, hub: Hub, on: Expr, level: Expr, ramp: Floats) -> None:
        state, leap = hub.state(self), np.maximum(ramp, self._least)
        was_on, rise = on.previous(state["on"]), level - level.previous(self._level(state))
        hub.rule(self, "ramp_up", rise <= ramp * was_on + leap * (on - was_on))
        hub.rule(self, "ramp_down", -rise <= ramp * on + leap * (was_on - on))

    def advance(self, step: Step, state: State, command: Command) -> State:
        level = self._level(command)
        on, power_kw = float(level > 0), self.electric_kw * level
        short_kw = -water.spare_kw(step, "heat", without=self.name) - self._heat_kw * level
        step.supply(power_kw)
        step.supply(self._heat_kw * level, "heat")
        step.draw(power_kw / self.electrical_efficiency, self.fuel)
        step.totals["cost"] += self.upkeep_per_kwh * power_kw * step.hours
        return switching.switched(state, on, step.hours) | {
            "power_kw": -power_kw,
            "level": level,
            "output_kw": self._heat_kw * level,
            "short_kw": max(0.0, short_kw),
            "starts_today": state["starts_today"] + (on > state["on"]),
        }

    def steer(self, step: Step, state: State, command: Command) -> Command:
        """As near to the command as the starts, the minimum times and the ramp allow."""
        wanted, now = self._level(command), self._level(state)
        ramp = (self.ramp_pct_per_h or math.inf) / 100 * step.hours
        leap = max(ramp, self._least)
        on = (wanted > 0 and (now > 0 or self._may_start(state))) or now > leap + _PLAY
        if not switching.allowed(state, float(on), self.min_on.hours, self.min_off.hours):
            return self.holding(0.0)
        return self.holding(max(min(wanted, now + ramp if now else leap), now - ramp, self._least))

    def _may_start(self, state: State) -> bool:
        return state["starts_today"] < (self.max_starts_per_day or math.inf)

    def offer_kw(self, step: Step, balance: str) -> float:
        """The planned heat; without a plan it follows the load, so all that it can reach."""
        if balance != self.balance or self.name in step.commands:  # by then its heat is in the flows
            return 0.0
        command = step.planned.get(self.name, self.holding(1.0))
        return self._heat_kw * self.steer(step, step.before[self.name], command)["level"]

    def baseline(self, step: Step, state: State) -> Command:
        """Follow the heat load while that reaches the minimum load, or while nothing else can meet it."""
        wanted_kw = step.flows["heat"] + water.asked_kw(step, "heat", "refill_kw")
        room_kw = step.net_kw + grid_of(step.site).limits(step).export_kw
        level = min(wanted_kw / self._heat_kw, room_kw / self.electric_kw)
        needed = -water.spare_kw(step, "heat", without=self.name) / self._heat_kw
        makers = [source for source in water.sources(step.site, "heat") if source.order < Order.STORAGE]
        if len(makers) == 1 and not self._may_start(state):  # a stop would leave no heat until midnight
            needed = max(needed, self._least)
        return self.steer(step, state, self.holding(max(needed, level if level >= self._least else 0.0)))

    def review(self, trace: Trace) -> Iterable[Violation]:
        return shortages(trace, self, "heat_to_power", "more heat is drawn than the plant makes")

    def reason(self, trace: Trace, index: int) -> str:
        heat_kw = trace.after[index][self.name]["output_kw"]
        return f"gives {heat_kw:.0f} kW of heat" if heat_kw else ""
