"""The design model of all sites, with the pipes between them and the yearly accounts."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hubctl.core.device import Device
from hubctl.milp.expression import Constraint, Expr, Floats, total
from hubctl.milp.model import Model
from hubctl.milp.problem import Problem
from hubctl.studies.design.days import Days
from hubctl.studies.design.equipment import Asset, ChpOffer
from hubctl.studies.design.history import demand_key
from hubctl.studies.design.site_model import SiteModel
from hubctl.studies.design.study import MAKERS, RoofUse, Route, Study


class Link(NamedTuple):
    route: Route
    built: Expr
    forward: Expr  # kW entering at the route's first end
    backward: Expr


class Commitment(NamedTuple):
    offer: ChpOffer
    size: Expr
    power: Expr
    on: Expr
    starts: Expr


class Goal(NamedTuple):
    """Minimise `cost + carbon_price * co2`, emitting no more than `co2_cap` if at all possible."""

    co2_cap: float = np.inf
    overshoot_price: float = 0.0  # of a kg over the cap: rounding then misses it a little and does not fail
    carbon_price: float = 0.0
    roof: RoofUse | None = None  # in place of study.roof
    plain: bool = False  # build only the first kind on offer for heat, and for cooling


class Park:
    def __init__(self, study: Study, days: Days, may_fall_short: bool = False) -> None:
        self.study, self.days, self.model = study, days, Model()
        self.costs: dict[str, list[Expr]] = defaultdict(list)  # per year
        self.emissions: dict[str, list[Expr]] = defaultdict(list)
        self.investments: list[Expr] = []
        self.commitments: list[Commitment] = []
        self.limits: set[str] = set()
        self.reach_kw = self._reach_kw()
        self.sites = {name: SiteModel(self, name) for name in study.sites}
        self.links = [self._link(route) for route in study.routes()]
        for site in self.sites.values():
            site.close(may_fall_short)
        self.cost = total(term for terms in self.costs.values() for term in terms)
        self.co2 = total(term for terms in self.emissions.values() for term in terms)
        self.overshoot = self.model.variable("co2_over_cap_kg")
        self._problem = self.model.compile(free_rows=[self.co2 - self.overshoot])

    def pay(self, item: str, amounts: Expr) -> None:
        self.costs[item].append(amounts.sum())

    def invest(self, item: str, asset: Asset, amounts: Expr) -> None:
        self.investments.append(amounts.sum())
        self.pay(f"{item}_capital", asset.recovery(self.study.about.interest_pct) * amounts)

    def emit(self, item: str, amounts: Expr) -> None:
        self.emissions[item].append(amounts.sum())

    def limit(self, name: str, constraint: Constraint) -> None:
        """Require rows of which few bind, so that a solver need not see them all."""
        self.limits.add(name)
        self.model.require(name, constraint)

    def commit(self, offer: ChpOffer, size: Expr, power: Expr, on: Expr, starts: Expr) -> None:
        self.commitments.append(Commitment(offer, size, power, on, starts))

    def _reach_kw(self) -> dict[str, float]:
        """More than any one machine could usefully make: twice what all sites need at their peaks."""
        heat, cooling = (
            2 * sum(float(self.days.values[demand_key(site, carrier)].max()) for site in self.study.sites)
            for carrier in MAKERS
        )
        absorption = self.study.equipment.absorption_chiller
        return {"heat": heat + (cooling / absorption.cop if absorption else 0), "cooling": cooling}

    def _link(self, route: Route) -> Link:
        """forward[t] + backward[t] <= capacity * built; what arrives is less by the loss."""
        name, offer = f"{route.carrier}_pipe.{'.'.join(route.ends)}", route.offer
        capacity = min(offer.capacity_kw, self.reach_kw[route.carrier])
        built = self.model.binary(f"{name}.built", stage=-1)
        forward, backward = (
            self.model.variable(f"{name}.{way}_kw", len(self.days.hours), upper=capacity)
            for way in ("forward", "backward")
        )
        self.limit(f"{name}.within_size", forward + backward <= capacity * built)
        self.model.either(f"{name}.direction", forward, backward)
        for end, sent, received in zip(route.ends, (forward, backward), (backward, forward), strict=True):
            balance = self.sites[end].balances[route.carrier]
            balance.draw(Device(name="pipes"), sent)
            balance.supply(Device(name="pipes"), (1 - offer.loss_pct / 100) * received)
        self.invest("pipes", offer, offer.cost_per_m * route.length_m * built)
        return Link(route, built, forward, backward)

    def problem(self, goal: Goal) -> Problem:
        """All goals share one matrix, whose last row is the CO2, so that a solver can keep its basis."""
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        for site in self.sites.values():
            self._narrow(site, goal, lower, upper)
        for link in self.links if goal.plain else ():
            upper[link.built.columns] = 0
        row_upper = np.append(self._problem.row_upper[:-1], goal.co2_cap - self.co2.constant)
        objective = self.cost + goal.carbon_price * self.co2 + goal.overshoot_price * self.overshoot
        cost, offset = self.model.costs(objective / (1 + goal.carbon_price))
        return replace(self._problem, lower=lower, upper=upper, row_upper=row_upper, cost=cost, offset=offset)

    def _narrow(self, site: SiteModel, goal: Goal, lower: Floats, upper: Floats) -> None:
        use = "bare" if goal.plain else site.premises.roof or goal.roof or self.study.about.roof
        if use == "farm":
            lower[site.farmed.columns] = 1
        elif use != "any":
            upper[site.farmed.columns] = 0
        usual = [next((kind for kind in makers if kind in site.sizes), "") for makers in MAKERS.values()]
        for kind, size in site.sizes.items():
            if (goal.plain and kind not in usual) or (kind == "solar" and use in ("bare", "farm")):
                upper[size.columns] = lower[size.columns]
