"""What all equipment in a zone shares: one level from 0 to 1, and three ways to command it."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from hubctl.climate import steering
from hubctl.climate.air import Air, Effect
from hubctl.climate.bands import CO2, HUMIDITY, SETPOINTS, Band
from hubctl.climate.regulator import IDLE, Lever
from hubctl.climate.roster import EQUIPMENT_ORDER, equipment_of
from hubctl.climate.space import Space, zone_of
from hubctl.clock import Duration
from hubctl.core.device import Command, Device, State
from hubctl.core.hub import CLOSED_BY_HUB, Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace
from hubctl.core.wiring import Outputs, Range, most_share, output
from hubctl.devices import switching
from hubctl.devices.fuel import Fuel
from hubctl.errors import nearest
from hubctl.milp.expression import Expr
from hubctl.settings import Quantity, keys_of, setting, settings_class

Read = Callable[[Quantity], Any]
"""`step.value` or `hub.series`."""

_SETPOINT_RANGES = dict(zip(SETPOINTS, (Range(-60, 90), Range(0, 100), Range(0, 5000)), strict=True))
_LEVEL_PLAY = 0.005


def fuel_conflicts(site: Site, fuel: str) -> Iterable[tuple[str, str]]:
    fuels = ["electricity", *(name for name, device in site.devices.items() if isinstance(device, Fuel))]
    if fuel == "gas" and fuel not in fuels:
        yield "fuel", "is gas, which has no price; add a [gas] table with one"
    elif fuel not in fuels:
        yield "fuel", f"no fuel is named {fuel!r}; {nearest(fuel, fuels)}"


@settings_class
class Equipment(Device):
    order = EQUIPMENT_ORDER
    steers_whole_cycles = True
    holds: ClassVar[tuple[tuple[int, int], ...]] = ()  # (quantity, direction) of each set point that it can take
    lowered_for: ClassVar[tuple[int, ...]] = ()  # the quantities that it may be turned down for
    is_screen: ClassVar[bool] = False
    runs_blind: ClassVar[bool] = True  # whether a guess is safer than the safe state

    zone: str = setting("The zone that it serves.")
    control: Literal["modulating", "on_off", "setpoint"] = setting(
        '"modulating": any share of full output, which a relay gives as on and off periods. "on_off": whole '
        'plan steps. "setpoint": it has a controller of its own, and gets set points.',
        "modulating",
    )
    min_on: Duration = setting("Shortest unbroken run.", Duration(0))
    min_off: Duration = setting("Shortest pause.", Duration(0))
    switch: Outputs = output("The relay that runs it, or an output in %.", "level")

    def effect(self, zone: Space, read: Read) -> Effect:
        raise NotImplementedError

    def effect_now(self, step: Step, zone: Space) -> Effect:
        """The same in a step, for a kind whose output depends on the site's state."""
        return self.effect(zone, step.value)

    def needs(self) -> str | None:
        """Other equipment of its zone that must run whenever it does."""
        return None

    def permitted(self, zone: Space, read: Read) -> Any:
        """Whether the weather lets it run."""
        return True

    def habit(self, step: Step, state: State, band: Band) -> float:
        """The level that the baseline starts from, before the air is looked at."""
        return 0.0

    def pushes(self) -> tuple[tuple[int, int], ...]:
        return self.holds

    @cached_property
    def side(self) -> tuple[int, int] | None:
        """The quantity that it is there to raise or lower; it never runs with equipment that does the opposite."""
        return self.pushes()[0] if len(self.pushes()) == 1 else None

    @property
    def main_command(self) -> str:  # type: ignore[override]
        return "" if self.control == "setpoint" else "level"

    @property
    def shown(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("level", "on") if self.control == "on_off" else ("level",)

    @property
    def relies_on(self) -> tuple[str, ...]:
        return (self.zone,)

    @property
    def setpoint_is_wired(self) -> bool:
        return bool(getattr(self, "setpoint", ()))

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.control == "setpoint" and not self.holds:
            yield "control", 'this kind has no set point; choose "modulating" or "on_off"'
        if self.control == "setpoint" and self.switch:
            yield "switch", 'does not go with control = "setpoint"; bind setpoint instead'
        for key, (spec, _) in keys_of(type(self)).items():
            for bound in getattr(self, key) if spec.metadata.get("command") in SETPOINTS else ():
                if self.control != "setpoint":
                    yield key, 'needs control = "setpoint"'
                elif not isinstance(bound.safe, float):
                    fix = f'write {{ point = "{bound.point}", safe = … }}'
                    yield key, f"needs the set point to hold when nothing better is known; {fix}"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        zones = [name for name, device in site.devices.items() if isinstance(device, Space)]
        if self.zone not in zones:
            yield "zone", f"no zone is named {self.zone!r}; {nearest(self.zone, zones)}"
            return
        zone = zone_of(site, self.zone)
        for quantity, key in ((HUMIDITY, "rh_min_pct or rh_max_pct"), (CO2, "co2_min_ppm")):
            if self.side and self.side[0] == quantity and quantity not in zone.tracked:
                yield "zone", f"{self.zone} has no limit for this equipment to keep; give it {key}"
        yield from fuel_conflicts(site, getattr(self, "fuel", "electricity"))

    def parts(self) -> Iterable[Device]:
        return (switching.with_relay_times(self),)

    @cached_property
    def _most(self) -> float:
        """An output's own max. On/off equipment is planned as wholly on, since any less would keep it off."""
        return most_share(self.switch) if self.control == "modulating" else 1.0

    def range(self, command: str) -> Range:
        return _SETPOINT_RANGES.get(command, Range())

    def least_running(self, command: str) -> float:
        return float(self.control == "on_off")

    def holding(self, value: float) -> Command:
        return {"level": float(value > 0) if self.control == "on_off" else min(value, self._most)}

    def initial(self, step: Step) -> State:
        return switching.RESTING | {"level": 0.0}

    def formulate(self, hub: Hub) -> None:
        """The zone adds the level's effect on the air."""
        zone = zone_of(hub.site, self.zone)
        level = hub.variable(self, "level", upper=self._most, integer=self.control == "on_off")
        if self.control == "on_off" and (self.min_on.seconds or self.min_off.seconds):
            switching.keep_minimum_times(hub, self, level, self.min_on.hours, self.min_off.hours)
        hub.confine(self, "weather", level, 0, np.zeros(hub.steps) + self.permitted(zone, hub.series))
        self._keep_rules(hub, zone, level)
        for balance, full_kw in self.effect(zone, hub.series).draws:
            hub.balances[balance].draw(self, level * full_kw)
        hub.command(self, "level", level)
        if hold := hub.holds.get(self.name):
            hub.command(self, "held", hub.grid.starts < hold.until)
        hub.expect(self, "level", level, _LEVEL_PLAY, on_average=True)

    def _keep_rules(self, hub: Hub, zone: Space, level: Expr) -> None:
        """The rules that a kind adds."""

    def lever(self, step: Step, air: Air, level: float, band: Band) -> Lever:
        """How the regulator may move it, starting from a level."""
        state, whole = step.before[self.name], self._is_on_or_off(step)
        least, most = 0.0, self._most * float(self.permitted(air.zone, step.value))
        if whole:
            level = float(level > 0.5)
            least = switching.allowed(state, least, self.min_on.hours, self.min_off.hours)
            most = switching.allowed(state, most, self.min_on.hours, self.min_off.hours)
        raised_for = tuple((quantity, -direction) for quantity, direction in self.pushes())
        effect = self.effect_now(step, air.zone)
        return Lever(effect, level, least, most, band, whole, raised_for, self.lowered_for, self.side)

    def _is_on_or_off(self, step: Step) -> bool:
        return self.control == "on_off" or self.name in step.on_relays

    def _on_relay(self, site: Site) -> bool:
        points = (bound.point.partition(".") for bound in self.switch)
        return any(site.hardware[unit].points[point].is_switch for unit, _, point in points)

    def follows(self, levels: dict[str, float], step: Step) -> float:
        """The least level that the rest of the zone's equipment needs of this one."""
        units = equipment_of(step.site, self.zone)
        needed = max((levels[unit.name] for unit in units if unit.needs() == self.name), default=0.0)
        return float(needed > IDLE) if self._is_on_or_off(step) else needed

    def advance(self, step: Step, state: State, command: Command) -> State:
        """The zone works out what its equipment does together, and calls `run`."""
        return state

    def run(self, step: Step, state: State, level: float, effect: Effect) -> State:
        for balance, full_kw in effect.draws:
            if balance in CLOSED_BY_HUB:
                step.flows[balance] += level * full_kw
            else:
                step.draw(level * full_kw, balance)
        after = switching.switched(state, float(level > 1e-6), step.hours)
        return after | {"level": level, "power_kw": level * effect.electric_kw}

    def baseline(self, step: Step, state: State) -> Command:
        return steering.decide(step, self, planned=False)

    def steer(self, step: Step, state: State, command: Command) -> Command:
        if self.zone in step.planned and self.name in step.planned:
            return steering.decide(step, self, planned=True)
        return command

    def blind(self, step: Step, state: State) -> Command:
        """A controller of its own gets the thermostat's set points. The rest run on what is measured or modelled."""
        has_temperature = "temp_c" in step.measured.get(self.zone, {})
        has_weather = not steering.lacks_weather(step, zone_of(step.site, self.zone))
        can_guess = self.runs_blind and (has_temperature or has_weather)
        if self.control != "setpoint" and not can_guess:
            return {}
        return steering.decide(step, self, planned=bool(step.planned.get(self.zone, {}).get("held")))

    def reason(self, trace: Trace, index: int) -> str:
        return trace.site.devices[self.zone].reason(trace, index)
