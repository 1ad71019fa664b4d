"""Boilers, heat pumps and chillers that make the site's hot and chilled water."""

from collections.abc import Iterable
from typing import Any, ClassVar

from hubctl.climate.cop import cooling_cop, heating_cop
from hubctl.climate.equipment import Read, fuel_conflicts
from hubctl.climate.thermal_store import ThermalStore
from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.wiring import Outputs, output
from hubctl.milp.expression import total
from hubctl.settings import Quantity, setting, settings_class


@settings_class
class Plant(Device):
    """It keeps its own thermostat, so it always covers what the stores cannot. The command runs it ahead of need."""

    order = Order.PLANT + 1  # after plant that does not follow the load
    main_command = "level"
    shown = ("level", "output_kw")
    balance: ClassVar[str] = "heat"

    power_kw: float = setting("Electricity or gas used at full output.", above=0)
    switch: Outputs = output("A relay or an output in % that runs it whatever its own thermostat asks.", "level")

    def full_kw(self, read: Read) -> Any:
        raise NotImplementedError

    def _fuel(self) -> str:
        return "electricity"

    def offer_kw(self, step: Step, balance: str) -> float:
        return float(self.full_kw(step.value)) if balance == self.balance else 0.0

    def formulate(self, hub: Hub) -> None:
        level = hub.variable(self, "level", upper=1)
        hub.balances[self._fuel()].draw(self, self.power_kw * level)
        hub.balances[self.balance].supply(self, level * self.full_kw(hub.series))
        hub.command(self, "level", level)

    def couple(self, hub: Hub) -> None:
        """It stops when nothing takes its output, however well burning power would pay."""
        balance = hub.balances[self.balance]
        own = [name for name in balance.supplies if isinstance(hub.site.devices[name], Plant)]
        if self.name == own[0]:
            hub.require(self, "taken", total(balance.supplies[name] for name in own) <= balance.drawn())

    def _stores(self, step: Step) -> list[ThermalStore]:
        stores = (device for device in step.site.devices.values() if isinstance(device, ThermalStore))
        return [store for store in stores if store.balance == self.balance]

    def _later(self, step: Step) -> list["Plant"]:
        plant = [device for device in step.site.devices.values() if isinstance(device, Plant)]
        return [other for other in plant[plant.index(self) + 1 :] if other.balance == self.balance]

    def advance(self, step: Step, state: State, command: Command) -> State:
        full_kw = self.offer_kw(step, self.balance)
        others: list[Plant | ThermalStore] = [*self._later(step), *self._stores(step)]
        needed_kw = step.flows[self.balance] - sum(other.offer_kw(step, self.balance) for other in others)
        room_kw = step.flows[self.balance] + sum(store.room_kw(step) for store in self._stores(step))
        output_kw = max(0.0, min(max(command.get("level", 0.0) * full_kw, needed_kw), room_kw, full_kw))
        step.supply(output_kw, self.balance)
        step.draw(used_kw := self.power_kw * output_kw / full_kw, self._fuel())
        electric_kw = used_kw if self._fuel() == "electricity" else 0.0
        return {"power_kw": electric_kw, "level": output_kw / full_kw, "output_kw": output_kw}

    def baseline(self, step: Step, state: State) -> Command:
        """Follow the load, and keep the stores at their usual charge. The first in the profile leads."""
        wanted_kw = step.flows[self.balance] + sum(store.refill_kw(step) for store in self._stores(step))
        return {"level": min(1.0, max(0.0, wanted_kw / self.offer_kw(step, self.balance)))}


@settings_class
class Boiler(Plant):
    """A gas or electric boiler. Its own thermostat covers what the stores cannot; hubctl runs it ahead of need."""

    fuel: str = setting('"electricity", "gas", or the name of another fuel.', "gas")
    efficiency: float = setting("Heat per unit of that.", 0.9, low=0.1, high=1.1)

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        return fuel_conflicts(site, self.fuel)

    def full_kw(self, read: Read) -> Any:
        return self.power_kw * self.efficiency

    def _fuel(self) -> str:
        return self.fuel


@settings_class
class CentralHeatPump(Plant):
    """A heat pump that makes hot water. Its own thermostat covers what the stores cannot."""

    cop: float = setting("Heat per unit of electricity with its source at 7 °C.", 3.2, low=1, high=15)
    supply_c: float = setting("Temperature of the water that it delivers.", 45.0, low=10, high=90)
    source_temp_c: Quantity = setting("Of the outdoor air or ground water that it draws on.", 7.0, unit="°C")

    def full_kw(self, read: Read) -> Any:
        return self.power_kw * heating_cop(self.cop, self.supply_c, read(self.source_temp_c))


@settings_class
class Chiller(Plant):
    """A compressor that makes chilled water. Its own thermostat covers what the stores cannot."""

    balance = "cooling"

    cop: float = setting("Cooling per unit of electricity at 32 °C outdoors.", 3.0, low=0.1, high=15)
    supply_c: float = setting("Temperature of the water that it delivers.", 7.0, low=-40, high=30)
    outdoor_temp_c: Quantity = setting("Of the air that takes its heat.", 32.0, unit="°C")

    def full_kw(self, read: Read) -> Any:
        return self.power_kw * cooling_cop(self.cop, self.supply_c, read(self.outdoor_temp_c))
