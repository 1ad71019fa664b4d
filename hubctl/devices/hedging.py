"""Rows that guard a plan against wrong prices, low sun and high load."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub, Rank
from hubctl.core.uncertainty import Uncertainty
from hubctl.milp.expression import Expr, Floats, total

if TYPE_CHECKING:
    from hubctl.devices.grid import Grid


@runtime_checkable
class Reserve(Protocol):
    """A battery."""

    name: str
    discharge_kw: float

    def usable_kwh(self, hub: Hub) -> Expr: ...


def price_swings(grid: "Grid", forecast: Forecast, doubt: Uncertainty) -> tuple[Floats, Floats]:
    """How far the all-in import and export prices may move. A number from the profile does not."""
    moved = dict(forecast.values)
    for name in {*grid.uses("import_price"), *grid.uses("export_price")}:
        if isinstance(name, str):
            unsure = forecast.estimated.get(name, False) if doubt.firm_prices else True
            moved[name] = forecast[name] + unsure * np.abs(forecast[name]) * doubt.price_swing_pct / 100
    higher = forecast.with_values(moved)
    return (
        grid.import_prices(higher) - grid.import_prices(forecast),
        grid.export_prices(higher) - grid.export_prices(forecast),
    )


def hedge_prices(hub: Hub, grid: "Grid", doubt: Uncertainty) -> None:
    """Add the most that `price_budget_h` hours of adverse prices can cost (Bertsimas and Sim 2004).

    worst case = min of budget * threshold + sum of hours * excess[t], with threshold + excess[t] >= loss[t]
    """
    dearer, cheaper = price_swings(grid, hub.forecast, doubt)
    loss = dearer * hub.variables[grid.name, "import_kw"] + cheaper * hub.variables[grid.name, "export_kw"]
    threshold = hub.variable(grid, "loss_threshold", size=1)
    excess = hub.variable(grid, "loss_excess")
    hub.require(grid, "worst_prices", (threshold + excess >= loss).where(dearer + cheaper > 0))
    hub.add("cost", min(doubt.price_budget_h, hub.hours.sum()) * threshold + (hub.hours * excess).sum())


def keep_reserve(hub: Hub, grid: "Grid", doubt: Uncertainty) -> None:
    """Keep charge for the shortfall of the hours ahead, and room for it under the import limit and cap."""
    sun = sum(flow.constant for flow in hub.electricity.supplies.values())
    load = sum(flow.constant for flow in hub.electricity.draws.values() if not flow.weights.any())
    shortfall = np.zeros(hub.steps) + (doubt.low_sun_pct * sun + doubt.high_load_pct * load) / 100
    batteries = [device for device in hub.site.devices.values() if isinstance(device, Reserve)]
    if batteries:
        lacking = np.concatenate([[0.0], np.cumsum(hub.hours * shortfall)])
        ahead = np.interp(hub.grid.ends + doubt.reserve_for.seconds, hub.grid.edges, lacking) - lacking[1:]
        usable = total(battery.usable_kwh(hub) for battery in batteries)
        wanted = np.minimum(ahead, hub.model.range(usable)[1])
        hub.goal(grid, "reserve", (usable >= wanted).where(wanted > 0), Rank.RESERVE, hub.hours[wanted > 0])
    need = hub.electricity.net(*(battery.name for battery in batteries)) + shortfall
    room = grid.import_ceiling(hub.forecast) + sum(battery.discharge_kw for battery in batteries)
    tight = hub.model.range(need)[1] > room
    hub.goal(grid, "headroom", (need <= room).where(tight), Rank.RESERVE, hub.hours[tight])
