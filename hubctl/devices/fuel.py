from dataclasses import dataclass

from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.settings import Quantity, setting


@dataclass(frozen=True, kw_only=True)
class Fuel(Device):
    """A metered fuel. Devices draw on the balance of its name, in kW of heat content."""

    order = Order.METER
    shown = ("fuel_kw",)

    price: Quantity = setting("Price of a kWh of fuel.", unit="price")
    carbon_kg_per_kwh: float = setting("CO2 of a kWh of fuel; natural gas by default.", 0.202, low=0, high=2)

    def formulate(self, hub: Hub) -> None:
        burnt = hub.hours * hub.balances[self.name].net()
        hub.add("cost", hub.series(self.price) * burnt)
        hub.add("carbon", self.carbon_kg_per_kwh * burnt)
        hub.add("energy", burnt)

    def advance(self, step: Step, state: State, command: Command) -> State:
        burnt = step.hours * step.flows[self.name]
        step.totals["cost"] += step.value(self.price) * burnt
        step.totals["co2_kg"] += self.carbon_kg_per_kwh * burnt
        step.totals[f"{self.name}_kwh"] += burnt
        return {"fuel_kw": step.flows[self.name]}
