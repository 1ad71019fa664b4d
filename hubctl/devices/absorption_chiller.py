from collections.abc import Iterable
from typing import ClassVar

from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, output
from hubctl.devices import water
from hubctl.devices.thermal_load import ThermalLoad, shortages
from hubctl.settings import setting, settings_class


@settings_class
class AbsorptionChiller(Device):
    """Makes chilled water from the heat that is left after heating. Its own thermostat covers what others cannot."""

    order = Order.PLANT - 1  # its heat is a load on the other plant
    main_command = "level"
    shown = ("level", "output_kw", "heat_kw")
    balance: ClassVar[str] = "cooling"

    cooling_kw: float = setting("Cooling at full output.", above=0)
    cop: float = setting("Cooling per unit of heat: about 0.7, or 1.2 with two stages.", 0.7, low=0.1, high=15)
    pumps_kw: float = setting("Electricity for its pumps and fans at full output.", 0.0, low=0)
    switch: Outputs = output("A relay or an output in % that runs it ahead of need.", "level")

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        arrives = (isinstance(d, ThermalLoad) and d.water == "hot" for d in site.devices.values())
        if not (water.sources(site, "heat") or any(arrives)):
            yield "kind", "it runs on heat, and the site makes none; add a chp or a boiler"

    def offer_kw(self, step: Step, balance: str) -> float:
        if balance != self.balance:
            return 0.0
        return min(self.cooling_kw, self.cop * max(0.0, water.spare_kw(step, "heat")))

    def formulate(self, hub: Hub) -> None:
        """cooling[t] = cop * heat[t]"""
        level = hub.variable(self, "level", upper=1)
        hub.balances["cooling"].supply(self, self.cooling_kw * level)
        hub.balances["heat"].draw(self, self.cooling_kw / self.cop * level)
        hub.electricity.draw(self, self.pumps_kw * level)
        hub.add("tiebreak", 1e-6 * hub.hours * level)  # spare heat is no reason to run
        hub.command(self, "level", level)

    def advance(self, step: Step, state: State, command: Command) -> State:
        needed_kw = -water.spare_kw(step, "cooling", without=self.name)
        room_kw = step.flows["cooling"] + water.asked_kw(step, "cooling", "room_kw")
        wanted_kw = max(command.get("level", 0.0) * self.cooling_kw, needed_kw)
        output_kw = max(0.0, min(wanted_kw, room_kw, self.offer_kw(step, "cooling")))
        step.supply(output_kw, "cooling")
        step.flows["heat"] += output_kw / self.cop
        step.draw(power_kw := self.pumps_kw * output_kw / self.cooling_kw)
        return {
            "power_kw": power_kw,
            "level": output_kw / self.cooling_kw,
            "output_kw": output_kw,
            "heat_kw": output_kw / self.cop,
            "short_kw": max(0.0, needed_kw - output_kw),
        }

    def baseline(self, step: Step, state: State) -> Command:
        """Follow the load while a CHP runs; a boiler's heat is too dear, so then leave it to other chillers."""
        heat_is_spare = any(step.before[source.name].get("on") for source in water.sources(step.site, "heat"))
        return {"level": min(1.0, max(0.0, step.flows["cooling"] / self.cooling_kw)) * heat_is_spare}

    def review(self, trace: Trace) -> Iterable[Violation]:
        return shortages(trace, self, "cooling_kw", "too little heat is left to drive it")
