from collections.abc import Iterable
from typing import Literal

import numpy as np

from hubctl.core.device import Command, Device, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.devices import water
from hubctl.settings import Quantity, setting, settings_class

PLAY_KW = 0.01


@settings_class
class ThermalLoad(Device):
    """A known need for hot or chilled water: a process, or a building that is not modelled as a zone."""

    shown = ("served_kw", "short_kw")

    demand_kw: Quantity = setting("Heat or cooling needed; negative where it arrives from elsewhere.", unit="kW")
    water: Literal["hot", "chilled"] = setting("What it draws.", "hot")

    @property
    def _balance(self) -> str:
        return "heat" if self.water == "hot" else "cooling"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        if not (water.sources(site, self._balance) or isinstance(self.demand_kw, str) or self.demand_kw <= 0):
            maker = "boiler" if self.water == "hot" else "chiller"
            yield "water", f"the site has no source of {self.water} water; add a {maker}"

    def formulate(self, hub: Hub) -> None:
        demand = hub.series(self.demand_kw)
        served = hub.variable(self, "served_kw", np.minimum(demand, 0), demand)
        hub.goal(self, "demand", served >= demand, weight=hub.hours)
        hub.balances[self._balance].draw(self, served)

    def advance(self, step: Step, state: State, command: Command) -> State:
        demand = step.value(self.demand_kw)
        served = min(demand, max(0.0, water.spare_kw(step, self._balance)))
        step.flows[self._balance] += served
        return {"served_kw": served, "short_kw": demand - served}

    def review(self, trace: Trace) -> Iterable[Violation]:
        return shortages(trace, self, "demand_kw", f"the plant and stores can give no more {self.water} water")


def shortages(trace: Trace, device: Device, goal: str, cause: str) -> Iterable[Violation]:
    """Each spell in which a device's state holds some `short_kw`."""
    short = trace.column(device.name, "short_kw")
    for spell in trace.spells(short > PLAY_KW):
        worst, start = float(short[spell].max()), int(trace.grid.starts[spell.start])
        message = f"is up to {worst:.3g} kW short from {trace.when(spell.start)} to {trace.when(spell.stop)}"
        yield Violation(device.name, start, goal, worst, "kW", f"{message}: {cause}")
