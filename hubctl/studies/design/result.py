"""A solved design, in the study's terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Expr, Floats, total
from hubctl.studies.design.crops import Crop
from hubctl.studies.design.park import Park
from hubctl.studies.design.site_model import SiteModel
from hubctl.studies.design.study import Route

NEGLIGIBLE_KW = 1e-4


@dataclass(frozen=True)
class SiteDesign:
    sizes: dict[str, float]  # by kind, what exists included
    crop: Crop | None
    supplies: dict[str, dict[str, Floats]]  # kW in each step, by carrier and source
    draws: dict[str, dict[str, Floats]]
    stored_kwh: dict[str, Floats]
    at_ceiling: list[str]  # kinds that only the model's own bound kept from growing

    @property
    def roof(self) -> str:
        return "farm" if self.crop else "solar" if self.sizes.get("solar") else "bare"

    @property
    def roof_text(self) -> str:
        return f"{self.crop.name}, {self.crop.condition}" if self.crop else self.roof


class Pipe(NamedTuple):
    route: Route
    flow_kw: Floats  # entering; positive from the route's first end to its second


@dataclass(frozen=True)
class Design:
    costs: dict[str, float]  # per year
    emissions_kg: dict[str, float]
    investment: float
    gap: float
    sites: dict[str, SiteDesign]
    pipes: list[Pipe]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def co2_kg(self) -> float:
        return sum(self.emissions_kg.values())

    @property
    def running_cost(self) -> float:
        return sum(cost for item, cost in self.costs.items() if not item.endswith("_capital"))

    def payback_years(self, reference: "Design") -> float | None:
        """The extra investment over the yearly saving in running costs, without interest."""
        extra, saved = self.investment - reference.investment, reference.running_cost - self.running_cost
        return extra / saved if min(extra, saved) > 0.01 else None


def read_design(park: Park, values: Floats, gap: float) -> Design:
    def amount(terms: list[Expr]) -> float:
        return float(total(terms).value(values)[0])

    return Design(
        costs={item: amount(terms) for item, terms in park.costs.items()},
        emissions_kg={item: amount(terms) for item, terms in park.emissions.items()},
        investment=amount(park.investments),
        gap=gap,
        sites={name: _site_design(site, values) for name, site in park.sites.items()},
        pipes=[
            Pipe(link.route, (link.forward - link.backward).value(values))
            for link in park.links
            if amount([link.built]) > 0.5
        ],
    )


def _site_design(site: SiteModel, values: Floats) -> SiteDesign:
    def in_use(blocks: dict[str, Expr]) -> dict[str, Floats]:
        found = {name: block.value(values) for name, block in blocks.items()}
        return {name: flow for name, flow in found.items() if np.abs(flow).max() > NEGLIGIBLE_KW}

    sizes = dict.fromkeys(site.sizes, 0.0) | {kind: float(size[0]) for kind, size in in_use(site.sizes).items()}
    grown = np.flatnonzero(site.grown.value(values) > 0.5)
    return SiteDesign(
        sizes=sizes,
        crop=site.crops[grown[0]] if len(grown) else None,
        supplies={carrier: in_use(balance.supplies) for carrier, balance in site.balances.items()},
        draws={carrier: in_use(balance.draws) for carrier, balance in site.balances.items()},
        stored_kwh=in_use(site.stored),
        at_ceiling=[kind for kind, most in site.ceilings.items() if 0 < most <= sizes[kind] + NEGLIGIBLE_KW],
    )
