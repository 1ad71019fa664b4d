"""Hubs that plan their own way through a tariff, and what they then take from the grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from hubctl.clock import HOUR, Duration
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.devices.grid import grid_of
from hubctl.errors import InputError
from hubctl.macro.grid import PRICE, PRICED, SignalledGrid
from hubctl.macro.settings import MqttSettings
from hubctl.planning.planner import Request, make_plan
from hubctl.planning.situation import assumed_states, horizon
from hubctl.series.timegrid import Floats, Ints, Mask, TimeGrid


class Answer(NamedTuple):
    """One hub's plan. Arrays have an entry for each hour of the tariff."""

    kwh: Floats  # taken on the tariff's day
    billed_kwh: Floats  # what each price is multiplied by in the bill of the whole horizon, tax included
    other_cost: float  # the rest of that bill
    missed: frozenset[str]  # goals as DEVICE.KEY, and "a plan" where the solver gave none


class Customer(NamedTuple):
    """So many hubs alike, which take a tariff as they would over MQTT."""

    name: str
    scale: float
    request: Request
    hour_of_step: Ints  # beyond the day, the tariff repeats
    day: TimeGrid
    made_up: list[str]

    @classmethod
    def of(cls, name: str, scale: float, site: Site, day: TimeGrid) -> Self:
        start, end = day.edges[[0, -1]].tolist()
        if horizon(site, start).edges[-1] < end:
            site = replace(site, plan=replace(site.plan, horizon=Duration(end - start)))
        catalog, steps, meter = site.catalog(), horizon(site, start), grid_of(site)
        forecast = Forecast.sample(site, catalog, steps, lenient=True)
        replaced = set(meter.uses("import_price")) - set(meter.uses("export_price"))
        in_use = [series for series in site.series_units if series not in replaced]
        if lacking := [forecast.unavailable[series] for series in in_use if series in forecast.unavailable]:
            raise InputError(*dict.fromkeys(lacking))
        states = assumed_states(site, catalog, start)
        mqtt = site.section(MqttSettings) or MqttSettings(broker="")
        site = replace(site, devices={**site.devices, "grid": SignalledGrid.of(site, mqtt)})
        same_clock_hour = np.maximum(np.searchsorted(day.clock_hour, steps.clock_hour, side="right") - 1, 0)
        hour_of_step = np.where(steps.starts < end, (steps.starts - start) // HOUR, same_clock_hour)
        made_up = [series for series in catalog.made_up if series in in_use]
        return cls(name, scale, Request(site, forecast, states), hour_of_step, day, made_up)

    def answer(self, prices: Floats) -> Answer:
        site, steps = self.request.site, self.request.forecast.grid
        if (mqtt := site.section(MqttSettings)) and "price" in mqtt.accept:
            prices = np.clip(prices, *mqtt.price_range)
        forecast = self.request.forecast.with_values({PRICE: prices[self.hour_of_step], PRICED: np.ones(len(steps))})
        plan = make_plan(replace(self.request, forecast=forecast))
        taken = plan.trace.column("grid", "import_kw") * steps.hours
        today = np.bincount(self.hour_of_step, taken * (steps.starts < self.day.edges[-1]), len(prices))
        billed = np.bincount(self.hour_of_step, taken, len(prices)) * (1 + grid_of(site).tax_pct / 100)
        missed = {f"{violation.device}.{violation.goal}" for violation in plan.trace.violations}
        if plan.status == "fallback":
            missed.add("a plan")
        return Answer(
            today.astype(float),
            billed.astype(float),
            plan.trace.totals["cost"] - float(prices @ billed),
            frozenset(missed),
        )


class Trial(NamedTuple):
    """A tariff, and every customer's answer to it."""

    prices: Floats
    answers: list[Answer]
    kwh: Floats  # of them all

    @classmethod
    def of(cls, customers: Sequence[Customer], prices: Floats) -> Self:
        answers = [customer.answer(np.round(prices, 6)) for customer in customers]  # as written and sent
        scales = np.array([customer.scale for customer in customers])
        return cls(prices, answers, scales @ np.array([answer.kwh for answer in answers]))

    @property
    def bill(self) -> float:
        return float(self.prices @ self.kwh)

    def margin(self, supplier: Floats) -> float:
        return float((self.prices - supplier) @ self.kwh)

    def harms(self, fixed: "Trial", high: Mask) -> list[str]:
        """How it is worse than the fixed tariff for the network, or for a hub's goals."""
        pairs = zip(self.answers, fixed.answers, strict=True)
        missed = sorted({goal for answer, usual in pairs for goal in answer.missed - usual.missed})
        found = [f"a hub misses {goal}" for goal in missed]
        used, usual_use = self.kwh[high].sum(), fixed.kwh[high].sum()
        if used > usual_use + 1e-4 * fixed.kwh.sum() + 1e-9:
            found.append(f"hubs use more in the high band than on the fixed one: {used:,.2f} kWh for {usual_use:,.2f}")
        return found
