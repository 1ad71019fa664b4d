from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub, Rank
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Sensor, sensor
from hubctl.settings import Quantity, setting

UNLIMITED_KW = 1e9
POWER_PLAY_KW = 1e-3


class Limits(NamedTuple):
    import_kw: float
    export_kw: float


@dataclass(frozen=True, kw_only=True)
class Grid(Device):
    """The connection and its meter."""

    order = Order.METER
    shown = ("import_kw", "export_kw", "import_price", "export_price")

    import_price: Quantity = setting("Price of a kWh taken; may be negative.", unit="price")
    export_price: Quantity = setting("Payment for a kWh sent; may be negative.", 0.0, unit="price")
    import_limit_kw: Quantity | None = setting(
        "The most that the connection can take.", None, low=0, unit="kW"
    )
    export_limit_kw: Quantity | None = setting("The most that may be sent.", None, low=0, unit="kW")
    carbon_kg_per_kwh: Quantity | None = setting("CO2 of a kWh taken.", None, low=0, high=2, unit="kg/kWh")
    meter: Sensor | None = sensor("The power at the connection, positive when importing.", "power_kw", "kW")

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        if site.plan.minimizes("carbon") and self.carbon_kg_per_kwh is None:
            yield "carbon_kg_per_kwh", "missing; plan.minimize names carbon, so add a number or a series"

    def limits(self, step: Step) -> Limits:
        """What live control holds the meter to."""
        limits = self.import_limit_kw, self.export_limit_kw
        return Limits(*(np.inf if limit is None else step.value(limit) for limit in limits))

    def formulate(self, hub: Hub) -> None:
        """import[t] - export[t] = everything drawn - everything supplied"""
        net = hub.electricity.net()
        least, most = hub.model.range(net)
        imported = hub.variable(self, "import_kw", upper=np.maximum(most, 0))
        exported = hub.variable(self, "export_kw", upper=np.maximum(-least, 0))
        hub.require(self, "balance", imported - exported == net)
        for name, flow, reach, limit in (
            ("import_limit", imported, most, self.import_limit_kw),
            ("export_limit", exported, -least, self.export_limit_kw),
        ):
            if limit is not None:
                hub.goal(
                    self, name, (flow <= hub.series(limit)).where(reach > hub.series(limit)), Rank.CONNECTION
                )
        buy, sell = hub.series(self.import_price), hub.series(self.export_price)
        hub.either(self, "importing", imported * (sell > buy), exported, likely=True)
        hub.add("cost", hub.hours * (buy * imported - sell * exported))
        hub.add("import", hub.hours * imported)
        hub.add("export", hub.hours * exported)
        hub.add("energy", hub.hours * hub.electricity.drawn())
        hub.add("carbon", hub.hours * hub.series(self.carbon_kg_per_kwh or 0.0) * imported)
        if hub.site.plan.minimizes("peak"):
            peak = hub.variable(self, "peak_kw", size=1)
            hub.require(self, "peak", imported <= peak)
            hub.add("peak", peak)

    def advance(self, step: Step, state: State, command: Command) -> State:
        net = step.net_kw if abs(step.net_kw) > 1e-9 else 0.0
        imported, exported = max(net, 0.0), max(-net, 0.0)
        buy, sell = step.value(self.import_price), step.value(self.export_price)
        step.totals["cost"] += step.hours * (buy * imported - sell * exported)
        step.totals["import_kwh"] += step.hours * imported
        step.totals["export_kwh"] += step.hours * exported
        if self.carbon_kg_per_kwh is not None:
            step.totals["co2_kg"] += step.hours * step.value(self.carbon_kg_per_kwh) * imported
        return {
            "power_kw": net,
            "import_kw": imported,
            "export_kw": exported,
            "import_price": buy,
            "export_price": sell,
            "headroom_kw": min(self.limits(step).import_kw, UNLIMITED_KW) - net,
        }

    def review(self, trace: Trace) -> Iterable[Violation]:
        for way, limit, sign in (("import", self.import_limit_kw, 1), ("export", self.export_limit_kw, -1)):
            if limit is None:
                continue
            excess = trace.column(self.name, f"{way}_kw") - trace.forecast[limit]
            for spell in trace.spells(excess > POWER_PLAY_KW):
                worst = spell.start + int(excess[spell].argmax())
                powers = {name: sign * state.get("power_kw", 0) for name, state in trace.after[worst].items()}
                largest = max(powers.keys() - {self.name}, key=lambda name: (powers[name], name))
                message = f"{way} is up to {excess[worst]:.3g} kW over {way}_limit_kw from {trace.when(spell.start)}"
                message += (
                    f" to {trace.when(spell.stop)}: {largest} ({powers[largest]:.3g} kW) cannot give way"
                )
                time = int(trace.grid.starts[spell.start])
                yield Violation(self.name, time, f"{way}_limit_kw", float(excess[worst]), "kW", message)


def grid_of(site: Site) -> Grid:
    grid = site.devices["grid"]
    assert isinstance(grid, Grid)
    return grid
