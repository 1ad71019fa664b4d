"""Equipment that heats or cools a zone."""

from collections.abc import Iterable
from copy import copy
from typing import Any, Literal

from hubctl.climate.air import Air, Course, Effect
from hubctl.climate.bands import HUMIDITY, TEMP, Band
from hubctl.climate.cop import cooling_cop, heating_cop
from hubctl.climate.equipment import Equipment, Read
from hubctl.climate.regulator import Lever
from hubctl.climate.space import Space, zone_of
from hubctl.climate.thermal_store import ThermalStore
from hubctl.core.control_settings import cycle_h
from hubctl.core.device import State, States
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.wiring import Outputs, output
from hubctl.errors import nearest
from hubctl.settings import setting, settings_class

_MILD_C = 15.0


@settings_class
class Thermal(Equipment):
    holds = ((TEMP, 1),)
    lowered_for = (TEMP,)

    stated_differential_k: float | None = setting(
        'With control = "setpoint", how far from its set point its own controller starts it again. Default: learnt '
        'from the readings. With "on_off", how far past its cut-in the baseline thermostat lets it run. Default: 0.5.',
        None,
        low=0,
        high=20,
        key="differential_k",
    )
    setpoint: Outputs = output("The temperature set point of its own controller.", "setpoint_c", "°C")

    @property
    def differential_k(self) -> float:
        return 0.5 if self.stated_differential_k is None else self.stated_differential_k

    def habit(self, step: Step, state: State, band: Band) -> float:
        temp_c = step.before[self.zone]["temp_c"]
        past_k = temp_c - band.temp_min_c if self.side == (TEMP, 1) else band.temp_max_c - temp_c
        return float(self.control == "on_off" and bool(state["on"]) and past_k < self.differential_k)

    def lever(self, step: Step, air: Air, level: float, band: Band) -> Lever:
        lever = super().lever(step, air, level, band)
        if self.side == (TEMP, 1):  # warmer air is drier
            lever.raised_for += ((HUMIDITY, 1),)
        if lever.whole and self.control == "modulating" and self._switching_overshoots(step, air, lever, band):
            lever.level = step.before[self.name]["on"]
        return lever

    def _switching_overshoots(self, step: Step, air: Air, lever: Lever, band: Band) -> bool:
        """Whether the minimum time that a start or stop commits it to would carry the air out of band.

        A plan's share knows nothing of minimum times. Only an edge of the band may then force the switch.
        """
        was_on = bool(step.before[self.name]["on"])
        committed_h = self.min_off.hours if was_on else self.min_on.hours
        if committed_h <= air.hours:
            return False
        later = copy(air)
        later.hours = committed_h
        miss_k = band.miss(TEMP, Course(later, [(0.0 if was_on else 1.0, lever.effect)]).end())
        too_much = miss_k * lever.effect.heat_kw  # positive if it has done too much, negative if too little
        return bool(too_much < 0 if was_on else too_much > 0)

    def doubts(self, site: Site) -> Iterable[tuple[str, str]]:
        zone = zone_of(site, self.zone)
        if self.control == "setpoint" or not self._on_relay(site):
            return
        exposed = isinstance(zone.outdoor_temp_c, str) or zone.outdoor_temp_c <= 0
        guards_crop = self.side == (TEMP, 1) and exposed and (zone.crop.area_m2 or zone.crop.mass_t)
        if guards_crop and any(bound.safe is None for bound in self.switch):
            fix = 'with a thermostat in series set safe = "on", or say safe = "off" if something else guards it'
            yield "switch", f"goes off if hubctl dies, so the crop can freeze; {fix}"
        run_h = max(self.min_on.hours, site.plan.step.hours if self.control == "on_off" else cycle_h(site))
        full_kw = abs(self.effect(zone, lambda quantity: _MILD_C if isinstance(quantity, str) else quantity).heat_kw)
        swing_k = full_kw * run_h / zone.capacity_kwh_per_k
        if swing_k > (width_k := (zone.limits_by_minute[:, 1] - zone.limits_by_minute[:, 0]).min()):
            message = f"its shortest run of {run_h * 60:.0f} min can move the air by {swing_k:.1f} K, and the band is "
            yield (
                "min_on",
                message + f"{width_k:g} K wide; shorten min_on or control.every, or widen the band",
            )


@settings_class
class Heater(Thermal):
    """An electric or gas heater in a zone."""

    power_kw: float = setting("Electricity or gas used at full output.", above=0)
    fuel: str = setting('"electricity", "gas", or the name of another fuel.', "electricity")
    efficiency: float = setting("Share of that which heats the zone.", 1.0, low=0.1, high=1.1)
    fan_kw: float = setting("Electricity for its fan at full output.", 0.0, low=0)

    def effect(self, zone: Space, read: Read) -> Effect:
        return Effect(
            self.power_kw * self.efficiency + self.fan_kw,
            draws=((self.fuel, self.power_kw), ("electricity", self.fan_kw)),
        )


@settings_class
class HeatPump(Thermal):
    """A heat pump that warms a zone from the air around it. For one that also cools, add a cooler."""

    power_kw: float = setting("Electricity used at full output.", above=0)
    cop: float = setting("Heat per unit of electricity at 7 °C outdoors.", 4.0, low=1, high=15)
    supply_c: float = setting("Temperature of the air or water that it delivers.", 35.0, low=10, high=90)
    follows_weather: bool = setting("Whether the COP falls as it gets colder outdoors.", True)

    def effect(self, zone: Space, read: Read) -> Effect:
        cop = heating_cop(self.cop, self.supply_c, read(zone.outdoor_temp_c)) if self.follows_weather else self.cop
        return Effect(self.power_kw * cop, draws=(("electricity", self.power_kw),))


@settings_class
class Cooler(Thermal):
    """Refrigeration or air conditioning that sheds its heat to the air around the zone."""

    holds = ((TEMP, -1),)

    power_kw: float = setting("Electricity used at full output.", above=0)
    cop: float = setting("Cooling per unit of electricity at 32 °C outdoors.", 3.0, low=0.1, high=15)
    supply_c: float = setting("Temperature of the air that it delivers.", 5.0, low=-60, high=30)
    follows_weather: bool = setting("Whether the COP rises as it gets cooler outdoors.", True)

    def effect(self, zone: Space, read: Read) -> Effect:
        cop = cooling_cop(self.cop, self.supply_c, read(zone.outdoor_temp_c)) if self.follows_weather else self.cop
        return Effect(-self.power_kw * cop, draws=(("electricity", self.power_kw),))


@settings_class
class Pipes(Thermal):
    """Pipes or radiators behind a valve, fed with hot or chilled water by the site's plant and stores."""

    capacity_kw: float = setting("Heat given or taken with the valve wide open.", above=0)
    water: Literal["hot", "chilled"] = setting("What flows in them.", "hot")
    store: str | None = setting("The thermal store whose temperature their water has.", None)
    empty_store_pct: float | None = setting(
        "Their capacity when that store is empty, against capacity_kw when it is full.", None, above=0, high=100
    )

    @property
    def balance(self) -> str:
        return "heat" if self.water == "hot" else "cooling"

    def pushes(self) -> tuple[tuple[int, int], ...]:
        return ((TEMP, 1 if self.water == "hot" else -1),)

    def effect(self, zone: Space, read: Read) -> Effect:
        return Effect(self.capacity_kw * self.pushes()[0][1], draws=((self.balance, self.capacity_kw),))

    def _share_at(self, charge_pct: Any) -> Any:
        """Heat follows the water's distance from the air's temperature, and that is a straight line in the charge."""
        empty = (self.empty_store_pct or 100) / 100
        return empty + (1 - empty) * charge_pct / 100

    def _share_now(self, states: States) -> float:
        return float(self._share_at(min(max(states[self.store]["charge_pct"], 0), 100))) if self.store else 1.0

    def most_level(self, before: States, after: States) -> float:
        """What the store's charge allows all through a step."""
        return min(self._share_now(before), self._share_now(after))

    def effect_now(self, step: Step, zone: Space) -> Effect:
        kw = self.capacity_kw * self._share_now(step.before)
        return Effect(kw * self.pushes()[0][1], draws=((self.balance, kw),))

    def couple(self, hub: Hub) -> None:
        """level[t] <= share(charge), at both ends of the step. A plan's level is a share of capacity_kw."""
        if self.store and isinstance(store := hub.site.devices[self.store], ThermalStore):
            share = self._share_at(100 / store.capacity_kwh * hub.variables[self.store, "stored_kwh"])
            level = hub.variables[self.name, "level"]
            hub.require(self, "store_at_start", level <= share.previous(self._share_now(hub.states)))
            hub.require(self, "store_at_end", level <= share)

    def lever(self, step: Step, air: Air, level: float, band: Band) -> Lever:
        """The valve opens further for the same heat from a cooler store."""
        return super().lever(step, air, min(1.0, level / self._share_now(step.before)), band)

    def run(self, step: Step, state: State, level: float, effect: Effect) -> State:
        """Its state has the plan's kind of level."""
        return super().run(step, state, level, effect) | {"level": level * self._share_now(step.before)}

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if (self.store is None) != (self.empty_store_pct is None):
            yield "empty_store_pct" if self.store else "store", "missing; store and empty_store_pct go together"
        if self.store and self.control == "on_off":
            yield "control", 'cannot be "on_off" with a store; "modulating" works a relay too'

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from super().conflicts(site)
        stores = [n for n, each in site.devices.items() if isinstance(each, ThermalStore) and each.water == self.water]
        if self.store and self.store not in stores:
            yield "store", f"no store of {self.water} water is named {self.store!r}; {nearest(self.store, stores)}"
        sources = (device for device in site.devices.values() if hasattr(device, "offer_kw"))
        if not any(getattr(source, "balance", self.balance) == self.balance for source in sources):
            yield (
                "water",
                f"nothing makes {self.water} water; add a {'boiler' if self.water == 'hot' else 'chiller'}",
            )
