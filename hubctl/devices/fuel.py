from collections.abc import Iterable

from hubctl.core.device import Command, Device, Order, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.devices.grid import grid_of
from hubctl.milp.expression import Floats
from hubctl.settings import Quantity, setting, settings_class
from hubctl.tariffs.calendar import billing_month, billing_months
from hubctl.tariffs.tariff import day_shares
from hubctl.tariffs.tiers import Tier, planned_surcharge, surcharge, tier_problems


@settings_class
class Fuel(Device):
    """A metered fuel. Devices draw on the balance of its name, in kW of heat content."""

    order = Order.METER
    shown = ("fuel_kw",)

    price: Quantity = setting("Price of a kWh of fuel, or of the unit of kwh_per_unit.", unit="price")
    kwh_per_unit: float = setting(
        "Heat content of the m³, litre or therm that price, markup and tiers' prices are for.", 1.0, above=0
    )
    markup: float = setting("Added to the price: delivery, levies.", 0.0)
    tax_pct: float = setting("Sales tax on everything that is charged.", 0.0, low=0, high=100)
    standing_charge_per_day: float = setting("The fixed part of the bill.", 0.0)
    tiers: tuple[Tier, ...] = setting("Other prices once the month's use has passed a threshold.", ())
    carbon_kg_per_kwh: float = setting("CO2 of a kWh of fuel; natural gas by default.", 0.202, low=0, high=2)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from tier_problems(self.tiers, self.price)
        if 0 < self.tax_pct < 1:
            yield "tax_pct", "is a percentage: write 21, not 0.21"

    @property
    def _per_kwh(self) -> float:
        """Turns a price as given into what a kWh costs."""
        return (1 + self.tax_pct / 100) / self.kwh_per_unit

    def prices(self, forecast: Forecast) -> Floats:
        """What a kWh costs in each step, all in, in the first tier."""
        return self._per_kwh * (forecast[self.price] + self.markup)

    def _used_kwh(self, state: State, month: int) -> float:
        return state.get("month_kwh", 0.0) if month <= state.get("month", month) else 0.0

    def formulate(self, hub: Hub) -> None:
        burnt = hub.hours * hub.balances[self.name].net()
        hub.add("cost", self.prices(hub.forecast) * burnt)
        hub.add("carbon", self.carbon_kg_per_kwh * burnt)
        hub.add("energy", burnt)
        if self.tiers:
            months = billing_months(hub.grid, grid_of(hub.site).billing_day)
            used = self._used_kwh(hub.state(self), int(months[0]))
            hub.add(
                "cost",
                self._per_kwh * planned_surcharge(hub, self, self.tiers, self.price, burnt, months, used),
            )

    def advance(self, step: Step, state: State, command: Command) -> State:
        burnt = step.hours * step.flows[self.name]
        month = max(billing_month(step.day, grid_of(step.site).billing_day), int(state.get("month", 0)))
        used = self._used_kwh(state, month)
        cost = step.derived((self.name, "price"), self.prices) * burnt
        cost += self._per_kwh * surcharge(self.tiers, self.price, month, used, used + burnt)
        if self.standing_charge_per_day:
            cost += (1 + self.tax_pct / 100) * self.standing_charge_per_day * step.derived("day_share", day_shares)
        step.totals["cost"] += cost
        step.totals["co2_kg"] += self.carbon_kg_per_kwh * burnt
        step.totals[f"{self.name}_kwh"] += burnt
        return {"fuel_kw": step.flows[self.name], "month": month, "month_kwh": used + burnt}


@settings_class
class OtherFuel(Fuel):
    """A fuel beside [gas], such as oil, propane or wood. A burner's `fuel` key names it."""

    carbon_kg_per_kwh: float = setting("CO2 of a kWh of fuel: 0.267 for oil, 0.227 for propane.", low=0, high=2)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.name in ("electricity", "energy", "import", "export", "heat", "cooling"):
            yield "kind", f"a fuel cannot be named {self.name!r}; choose another name"
