"""The keys of the [grid] table that come from the bill."""

from collections.abc import Iterable

import numpy as np

from hubctl.clock import DAY, HOUR, Duration, midnight
from hubctl.core.device import Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.milp.expression import Expr, Floats
from hubctl.series.timegrid import TimeGrid
from hubctl.settings import Quantity, setting, settings_class
from hubctl.tariffs import demand
from hubctl.tariffs.calendar import Holiday, billing_month, billing_months, midnights
from hubctl.tariffs.periods import Period, scheduled
from hubctl.tariffs.tiers import Tier, planned_surcharge, surcharge, tier_problems

UNLIMITED_KW = 1e9


@settings_class
class Tariff(Device):
    """A meter with a bill. Its state has the billing `month`, and that month's use and peak so far."""

    import_price: Quantity = setting("Price of a kWh taken; may be negative.", unit="price")
    export_price: Quantity = setting("Payment for a kWh sent; may be negative.", 0.0, unit="price")
    import_markup: float = setting("Added to each kWh taken: the supplier's margin, network fees, levies.", 0.0)
    export_markup: float = setting("Added to the payment for each kWh sent; negative for a fee.", 0.0)
    tax_pct: float = setting("Sales tax on everything that is charged.", 0.0, low=0, high=100)
    export_tax_pct: float = setting("Sales tax that is paid out on top of the payment.", 0.0, low=0, high=100)
    standing_charge_per_day: float = setting("The fixed part of the bill.", 0.0)
    periods: tuple[Period, ...] = setting("Time-of-use prices, seasonal charges and caps.", ())
    holidays: tuple[Holiday, ...] = setting(
        'Days that count as Sundays: "12-25", "2026-04-27", "easter+1", "mon from 09-01".', ()
    )
    tiers: tuple[Tier, ...] = setting("Other prices once the month's import has passed a threshold.", ())
    demand_charge_per_kw: float = setting("Price of each kW of the month's highest import.", 0.0, low=0)
    demand_interval: Duration = setting("The billed peak is a mean over this long.", Duration(900))
    expected_peak_kw: float = setting(
        "A peak that every month reaches anyway, so that no plan spends anything to stay below it.",
        0.0,
        low=0,
    )
    billing_day: int = setting("The day on which a billing month begins.", 1, low=1, high=28)
    initial_peak_kw: float = setting("This month's peak so far, where there is no history.", 0.0, low=0)
    initial_month_kwh: float = setting("This month's import so far, where there is no history.", 0.0, low=0)

    def problems(self) -> Iterable[tuple[str, str]]:
        by_time = any(period.import_price is not None for period in self.periods)
        yield from tier_problems(self.tiers, None if by_time else self.import_price)
        if self.demand_interval.seconds < 60 or HOUR % self.demand_interval.seconds:
            yield "demand_interval", f'{self.demand_interval} does not divide an hour; try "15min"'
        for key in ("tax_pct", "export_tax_pct"):
            if 0 < getattr(self, key) < 1:
                yield key, "is a percentage: write 21, not 0.21"

    def uses(self, key: str) -> list[Quantity]:
        """The values that a key is given, here and in periods."""
        return [value for table in (self, *self.periods) if (value := getattr(table, key)) is not None]

    def by_period(self, forecast: Forecast, key: str) -> Floats:
        """A key's value in each step, before markup and tax."""
        changes = [(period, value) for period in self.periods if (value := getattr(period, key)) is not None]
        usual = UNLIMITED_KW if getattr(self, key) is None else getattr(self, key)
        return scheduled(forecast, usual, changes, self.holidays, lowest=key == "import_cap_kw")

    def import_prices(self, forecast: Forecast) -> Floats:
        """What a kWh costs in each step, all in, in the first tier."""
        price = self.by_period(forecast, "import_price") + self.by_period(forecast, "import_markup")
        return self._taxed * price

    def export_prices(self, forecast: Forecast) -> Floats:
        return (1 + self.export_tax_pct / 100) * (self.by_period(forecast, "export_price") + self.export_markup)

    def demand_prices(self, forecast: Forecast) -> Floats:
        return self._taxed * self.by_period(forecast, "demand_charge_per_kw")

    @property
    def _taxed(self) -> float:
        return 1 + self.tax_pct / 100

    def initial(self, step: Step) -> State:
        return {
            "month": billing_month(step.day, self.billing_day),
            "month_kwh": self.initial_month_kwh,
            "month_peak_kw": self.initial_peak_kw,
        }

    def _this_month(self, state: State, month: int) -> State:
        """A month never starts twice, even if the clock is set back."""
        fresh = {"month": float(month), "month_kwh": 0.0, "month_peak_kw": 0.0}
        return fresh if month > state.get("month", month) else fresh | state

    def _peak_price(self, state: State, grid: TimeGrid) -> float:
        """A peak of unknown time is taken to have had the highest price of its month's first week."""
        if "month_peak_price" in state or not state["month_peak_kw"]:
            return state.get("month_peak_price", 0.0)
        start = midnight(int(grid.starts[0]), grid.zone, int(state["month"] - grid.day[0]))
        week = TimeGrid.between(start, start + 7 * DAY, grid.zone, HOUR)
        return float(self.demand_prices(Forecast(week, {})).max())

    def plan_bill(self, hub: Hub, imported: Expr, exported: Expr) -> None:
        buy, sell = self.import_prices(hub.forecast), self.export_prices(hub.forecast)
        hub.add("cost", hub.hours * (buy * imported - sell * exported))
        price = self.demand_prices(hub.forecast)
        discount = 0.0
        if self.tiers or price.any():
            months = billing_months(hub.grid, self.billing_day)
            state = self._this_month(hub.state(self), int(months[0]))
        if self.tiers:
            kwh, used = hub.hours * imported, state["month_kwh"]
            extra = planned_surcharge(hub, self, self.tiers, self.import_price, kwh, months, used)
            hub.add("cost", self._taxed * extra)
            discount = self._taxed * max(0.0, *(-tier.extra(self.import_price) for tier in self.tiers))
        if price.any():
            means, steps = demand.interval_means(hub, state, imported, self.demand_interval.seconds)
            paid = state["month_peak_kw"] * self._peak_price(state, hub.grid)
            rise, paid_for = demand.planned_peak(hub, self, means, steps, price, months, paid, self.expected_peak_kw)
            hub.add("cost", rise)
            hub.command(self, "peak_kw", paid_for + np.where(price > 0, 0.0, UNLIMITED_KW))
        hub.either(self, "importing", imported * (sell > buy - discount), exported, likely=True)

    def bill(self, step: Step, state: State, import_kw: float, export_kw: float) -> State:
        """Add a step to the totals, and return its prices and the month's counters."""
        state = self._this_month(state, billing_month(step.day, self.billing_day))
        buy = step.derived((self.name, "import_price"), self.import_prices)
        sell = step.derived((self.name, "export_price"), self.export_prices)
        month, before = int(state["month"]), state["month_kwh"]
        used = before + step.hours * import_kw
        cost = step.hours * (buy * import_kw - sell * export_kw)
        if self.standing_charge_per_day:
            cost += self._taxed * self.standing_charge_per_day * step.derived("day_share", day_shares)
        if self.tiers:
            cost += self._taxed * surcharge(self.tiers, self.import_price, month, before, used)
        step.totals["cost"] += cost
        counters = {"import_price": buy, "export_price": sell, "month": state["month"], "month_kwh": used}
        return counters | self._peak(step, state, import_kw)

    def _peak(self, step: Step, state: State, import_kw: float) -> State:
        mean_kw, counters = demand.metered(step, state, import_kw, self.demand_interval.seconds)
        if not any(self.uses("demand_charge_per_kw")):
            return counters | {"month_peak_kw": max(state["month_peak_kw"], mean_kw)}
        price = step.derived((self.name, "demand_price"), self.demand_prices)
        peak_kw, peak_price = state["month_peak_kw"], self._peak_price(state, step.forecast.grid)
        if rise := max(0.0, price * mean_kw - peak_price * peak_kw):
            peak_kw, peak_price = mean_kw, price
        step.totals["cost"] += rise
        step.totals["demand_charge"] += rise
        return counters | {"month_peak_kw": peak_kw, "month_peak_price": peak_price}


def day_shares(forecast: Forecast) -> Floats:
    """The share of its local day, of 23 to 25 hours, that each step is."""
    grid = forecast.grid
    shares: Floats = (grid.ends - grid.starts) / np.diff(midnights(grid))[grid.day_index]
    return shares
