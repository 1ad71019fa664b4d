from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np

from hubctl.core.device import Command, Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub, Rank
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, Range, Sensor, output, sensor
from hubctl.devices.grid import grid_of
from hubctl.milp.expression import Floats
from hubctl.settings import setting, settings_class

SOC_PLAY_PCT = 0.5


@settings_class
class Fleet(Device):
    """Many vehicles as one battery, of which a share is plugged in each hour, as in Farokhi Soofi and Manshadi."""

    main_command = "power_kw"
    shown = ("soc_pct", "connected_pct")
    drift: ClassVar[Mapping[str, float]] = {"soc_pct": 5.0}
    ramps = ("soc_pct",)

    count: int = setting("Vehicles in the fleet.", low=1, high=100_000)
    capacity_kwh: float = setting("One vehicle's battery.", above=0)
    charge_kw: float = setting("Most power drawn by one vehicle.", above=0)
    efficiency: float = setting("Share of the power drawn that is stored.", 0.9, low=0.1, high=1)
    connected_pct: tuple[float, ...] | str = setting(
        "The share that is plugged in: a number, 24 by local hour, or a series.", low=0, high=100, unit="%"
    )
    away_kw: float = setting("What one vehicle uses while it is not plugged in, parked time included.", low=0)
    min_soc_pct: float = setting("The fleet's mean charge stays above this.", 20.0, low=0, high=100)
    max_soc_pct: float = setting("Highest mean charge.", 90.0, low=0, high=100)
    usual_soc_pct: float = setting(
        "The baseline charges up to this, a plan ends with it, and it is assumed without a reading or history.",
        60.0,
        low=0,
        high=100,
    )
    setpoint: Outputs = output("The chargers' limit, for the whole fleet.", "power_kw", "kW", shed_order=1)
    soc_sensor: Sensor | None = sensor("The fleet's mean state of charge.", "soc_pct", "%")

    def problems(self) -> Iterable[tuple[str, str]]:
        if not self.min_soc_pct <= self.usual_soc_pct <= self.max_soc_pct:
            yield "usual_soc_pct", "must lie between min_soc_pct and max_soc_pct"
        if not isinstance(self.connected_pct, str) and len(self.connected_pct) not in (1, 24):
            yield "connected_pct", f"has {len(self.connected_pct)} values; give 24, one for each local hour"

    @property
    def _full_kw(self) -> float:
        return self.count * self.charge_kw

    @property
    def _pct_per_kwh(self) -> float:
        """Of energy drawn."""
        return 100 * self.efficiency / (self.count * self.capacity_kwh)

    def _connected(self, forecast: Forecast) -> Floats:
        if isinstance(self.connected_pct, str):
            return np.clip(forecast[self.connected_pct] / 100, 0.0, 1.0)
        share: Floats = np.take(self.connected_pct, forecast.grid.clock_hour.astype(int), mode="wrap") / 100.0
        return share

    def range(self, command: str) -> Range:
        """Its safe state is to charge."""
        return Range(0.0, self._full_kw, self._full_kw)

    def initial(self, step: Step) -> State:
        return {"soc_pct": self.usual_soc_pct}

    def formulate(self, hub: Hub) -> None:
        """soc[t] = soc[t-1] + hours * (efficiency * charge[t] - count * away_kw * (1 - connected[t])) / capacity"""
        connected, start = self._connected(hub.forecast), hub.state(self)["soc_pct"]
        charge = hub.variable(self, "charge_kw", upper=self._full_kw * connected)
        soc = hub.variable(self, "soc_pct", -np.inf, max(self.max_soc_pct, start))
        used_pct_per_h = 100 * self.away_kw * (1 - connected) / self.capacity_kwh
        hub.require(
            self, "storage", soc == soc.previous(start) + hub.hours * (self._pct_per_kwh * charge - used_pct_per_h)
        )
        kwh_per_pct = self.count * self.capacity_kwh / 100
        hub.goal(self, "min_soc", soc >= self.min_soc_pct, weight=kwh_per_pct * hub.hours)
        hub.goal(self, "usual_soc", soc[-1] >= self.usual_soc_pct, Rank.RESERVE, kwh_per_pct)
        hub.command(self, "power_kw", charge)
        hub.electricity.draw(self, charge)

    def _after_driving(self, step: Step, state: State) -> tuple[float, float]:
        """The share that is plugged in, and the charge that the others' driving leaves."""
        connected = step.derived((self.name, "connected"), self._connected)
        return connected, state["soc_pct"] - 100 * step.hours * self.away_kw * (1 - connected) / self.capacity_kwh

    def advance(self, step: Step, state: State, command: Command) -> State:
        connected, left_pct = self._after_driving(step, state)
        room_kw = (max(self.max_soc_pct, state["soc_pct"]) - left_pct) / self._pct_per_kwh / step.hours
        step.draw(power := min(max(command.get("power_kw", 0.0), 0.0), self._full_kw * connected, room_kw))
        soc_pct = max(0.0, left_pct + self._pct_per_kwh * power * step.hours)
        return {"power_kw": power, "soc_pct": soc_pct, "connected_pct": 100 * connected}

    def baseline(self, step: Step, state: State) -> Command:
        """Whatever is plugged in charges at once, within the import limit, to the charge that a plan ends with."""
        _, left_pct = self._after_driving(step, state)
        wanted_kw = (self.usual_soc_pct - left_pct) / self._pct_per_kwh / step.hours
        limit = grid_of(step.site).import_limit_kw
        room_kw = np.inf if limit is None else step.value(limit) - step.net_kw
        return {"power_kw": max(0.0, min(self._full_kw, wanted_kw, room_kw))}

    def review(self, trace: Trace) -> Iterable[Violation]:
        short = self.min_soc_pct - trace.column(self.name, "soc_pct")
        spare_kw = self._full_kw * self._connected(trace.forecast) - trace.column(self.name, "power_kw")
        for spell in trace.spells(short > SOC_PLAY_PCT):
            idle, worst = (spare_kw > 1e-3) & (np.arange(len(short)) < spell.stop), float(short[spell].max())
            cause = trace.obstacle(self, idle, float(spare_kw[idle].max(initial=0)))
            message = f"is up to {worst:.3g} points below min_soc_pct from {trace.when(spell.start)}: "
            message += cause or "those that are plugged in cannot make up for the driving"
            yield Violation(self.name, int(trace.grid.starts[spell.start]), "min_soc_pct", worst, "%", message)

    def reason(self, trace: Trace, index: int) -> str:
        connected_pct = trace.after[index][self.name]["connected_pct"]
        return f"{trace.before[index][self.name]['soc_pct']:.0f} % charged, with {connected_pct:.0f} % plugged in"
