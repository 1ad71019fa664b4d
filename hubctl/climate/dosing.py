"""Equipment that adds water or CO2 to a zone's air, or takes water out. None of it runs on a guess."""

from collections.abc import Iterable

from hubctl.climate.air import Air, Effect
from hubctl.climate.airflow import CirculationFan, Vent
from hubctl.climate.bands import CO2, HUMIDITY, TEMP, Band
from hubctl.climate.equipment import Equipment, Read
from hubctl.climate.moist_air import LATENT_KWH_PER_KG
from hubctl.climate.regulator import IDLE, Lever
from hubctl.climate.roster import equipment_of
from hubctl.climate.space import Space
from hubctl.core.device import State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.wiring import Outputs, output
from hubctl.errors import nearest
from hubctl.milp.expression import Expr
from hubctl.settings import setting, settings_class


@settings_class
class Humidifier(Equipment):
    """Fogging, a wetted pad or a steam humidifier."""

    holds = ((HUMIDITY, 1),)
    lowered_for = (HUMIDITY,)
    runs_blind = False

    water_kg_h: float = setting("Water that evaporates at full output.", above=0)
    power_kw: float = setting("Electricity used at full output.", 0.0, low=0)
    steam: bool = setting("Whether it boils the water. Otherwise the air gives the heat, and cools.", False)
    fan: str | None = setting("A vent or circulation fan of its zone that must run whenever it does.", None)
    setpoint: Outputs = output("The humidity set point of its own controller.", "setpoint_pct", "%")

    def effect(self, zone: Space, read: Read) -> Effect:
        heat_kw = 0.0 if self.steam else -LATENT_KWH_PER_KG * self.water_kg_h
        return Effect(heat_kw, self.water_kg_h, draws=(("electricity", self.power_kw),))

    def needs(self) -> str | None:
        return self.fan

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from (found := list(super().conflicts(site)))
        if found or not self.fan:
            return
        fans = {unit.name: unit for unit in equipment_of(site, self.zone) if isinstance(unit, Vent | CirculationFan)}
        if self.fan not in fans:
            yield "fan", f"{self.zone} has no vent or circulation fan named {self.fan!r}; {nearest(self.fan, fans)}"
        elif "setpoint" in (self.control, fans[self.fan].control):
            yield "fan", 'needs hubctl to switch both; give neither control = "setpoint"'

    def couple(self, hub: Hub) -> None:
        if self.fan:
            hub.rule(self, "with_fan", hub.variables[self.name, "level"] <= hub.variables[self.fan, "level"])

    def _most_with_fan(self, step: Step, air: Air, band: Band) -> float:
        """Frost, a pause or an override may keep the fan from running."""
        for fan in equipment_of(step.site, self.zone):
            if fan.name == self.fan:
                if (planned := step.planned.get(fan.name, {})).get("held"):
                    return planned["level"]
                return step.commands.get(fan.name, {}).get("level", fan.lever(step, air, 0.0, band).most)
        return 1.0

    def lever(self, step: Step, air: Air, level: float, band: Band) -> Lever:
        lever = super().lever(step, air, level, band)
        if self.fan:
            most = self._most_with_fan(step, air, band)
            lever.most = min(lever.most, float(most > 1 - IDLE) if lever.whole else most)
            lever.least = min(lever.least, lever.most)
        if level > IDLE and not self.steam:  # the plan may be cooling with it
            lever.raised_for += ((TEMP, 1),)
        return lever


@settings_class
class Dehumidifier(Equipment):
    """A dehumidifier: a condensing one, or one that burns fuel to dry its desiccant."""

    holds = ((HUMIDITY, -1),)
    lowered_for = (TEMP, HUMIDITY)
    runs_blind = False

    water_kg_h: float = setting("Water removed at full output.", above=0)
    power_kw: float = setting("Electricity or gas used at full output.", above=0)
    fuel: str = setting('"electricity", "gas", or the name of another fuel.', "electricity")
    fan_kw: float = setting("Electricity for its fan at full output.", 0.0, low=0)
    heat_share: float = setting(
        "Share of the energy that it uses and of the water's latent heat that stays in the zone.", 1.0, low=0, high=1
    )
    setpoint: Outputs = output("The humidity set point of its own controller.", "setpoint_pct", "%")

    def effect(self, zone: Space, read: Read) -> Effect:
        heat_kw = self.heat_share * (self.power_kw + self.fan_kw + LATENT_KWH_PER_KG * self.water_kg_h)
        return Effect(heat_kw, -self.water_kg_h, draws=((self.fuel, self.power_kw), ("electricity", self.fan_kw)))


@settings_class
class Co2Doser(Equipment):
    """CO2 from a burner or a tank. The zone's circulation fans run whenever it does."""

    holds = ((CO2, 1),)
    lowered_for = (CO2,)
    runs_blind = False

    co2_kg_h: float = setting("CO2 released at full output.", above=0)
    power_kw: float = setting("Gas or electricity used at full output.", 0.0, low=0)
    fuel: str = setting('"electricity", "gas", or the name of another fuel.', "electricity")
    heat_share: float = setting("Share of that which heats the zone.", 1.0, low=0, high=1)
    price_per_kg: float = setting("Of CO2 from a tank.", 0.0, low=0)
    setpoint: Outputs = output("The CO2 set point of its own controller.", "setpoint_ppm", "ppm")

    def effect(self, zone: Space, read: Read) -> Effect:
        return Effect(self.heat_share * self.power_kw, co2_kg_h=self.co2_kg_h, draws=((self.fuel, self.power_kw),))

    def _keep_rules(self, hub: Hub, zone: Space, level: Expr) -> None:
        hub.add("cost", hub.hours * self.co2_kg_h * self.price_per_kg * level)
        hub.add("tiebreak", 1e-4 * hub.hours * level)  # free CO2 is still not for wasting

    def run(self, step: Step, state: State, level: float, effect: Effect) -> State:
        step.totals["cost"] += step.hours * self.co2_kg_h * self.price_per_kg * level
        return super().run(step, state, level, effect)
