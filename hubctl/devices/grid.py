from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hubctl.core.device import Command, Order, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub, Rank
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.uncertainty import Uncertainty
from hubctl.core.wiring import Sensor, sensor
from hubctl.milp.expression import Expr, Floats
from hubctl.series.catalog import Catalog
from hubctl.settings import Quantity, setting, settings_class
from hubctl.tariffs.carbon import Mix
from hubctl.tariffs.tariff import UNLIMITED_KW, Tariff

POWER_PLAY_KW = 1e-3
WILD_TIMES_THE_LIMIT = 5.0
CAP_WORTH = 5.0  # of a kWh over the cap, against a kWh short of a battery's final charge


class Limits(NamedTuple):
    import_kw: float  # the lower of the fuse and the cap
    export_kw: float
    fuse_kw: float


@settings_class
class Grid(Tariff):
    """The connection, its meter and its tariff."""

    order = Order.METER
    shown = ("import_kw", "export_kw", "import_price", "export_price")

    import_limit_kw: Quantity | None = setting("The most that the connection can take.", None, low=0, unit="kW")
    export_limit_kw: Quantity | None = setting("The most that may be sent.", None, low=0, unit="kW")
    import_cap_kw: Quantity | None = setting(
        "Stay under this whatever it costs, crop and comfort allowing.", None, low=0, unit="kW"
    )
    carbon_kg_per_kwh: Quantity | None = setting("CO2 of a kWh taken.", None, low=0, high=2, unit="kg/kWh")
    carbon_mix: Mix | None = setting("Or the grid's generation, from which that is worked out.", None)
    meter: Sensor | None = sensor("The power at the connection, positive when importing.", "power_kw", "kW")

    @property
    def knows_carbon(self) -> bool:
        return self.carbon_kg_per_kwh is not None or self.carbon_mix is not None

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.carbon_mix and self.carbon_kg_per_kwh is not None:
            yield "carbon_mix", "cannot go with carbon_kg_per_kwh; keep one"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        if (site.plan.minimizes("carbon") or site.plan.carbon_price_per_t) and not self.knows_carbon:
            yield "carbon_kg_per_kwh", "missing; [plan] counts carbon, so add a number or a series"

    def foresee(self, forecast: Forecast, catalog: Catalog) -> None:
        if self.carbon_mix:
            self.carbon_mix.foresee(forecast, catalog)

    def carbon_intensity(self, forecast: Forecast) -> Floats:
        return self.carbon_mix.intensity(forecast) if self.carbon_mix else forecast[self.carbon_kg_per_kwh or 0.0]

    def import_caps(self, forecast: Forecast) -> Floats:
        return self.by_period(forecast, "import_cap_kw")

    def import_ceiling(self, forecast: Forecast) -> Floats:
        """The lower of the limit and the cap."""
        limit = UNLIMITED_KW if self.import_limit_kw is None else self.import_limit_kw
        return np.minimum(forecast[limit], self.import_caps(forecast))

    def limits(self, step: Step) -> Limits:
        """What live control holds the meter to. The cap gives way as far as the plan had to pass it."""
        fuse_kw = np.inf if self.import_limit_kw is None else step.value(self.import_limit_kw)
        export_kw = np.inf if self.export_limit_kw is None else step.value(self.export_limit_kw)
        cap_kw = step.derived((self.name, "cap"), self.import_caps)
        if cap_kw >= UNLIMITED_KW:
            return Limits(fuse_kw, export_kw, fuse_kw)
        cap_kw += step.planned.get(self.name, {}).get("over_cap_kw", 0.0)
        return Limits(min(fuse_kw, cap_kw), export_kw, fuse_kw)

    def largest_leap(self, key: str, hours: float) -> float | None:
        """Any load may start at once, but none far beyond what the connection can carry."""
        if self.import_limit_kw is None or isinstance(self.import_limit_kw, str):
            return None
        return WILD_TIMES_THE_LIMIT * self.import_limit_kw or None

    def formulate(self, hub: Hub) -> None:
        """import[t] - export[t] = everything drawn - everything supplied"""
        net = hub.electricity.net()
        least, most = hub.model.range(net)
        imported = hub.variable(self, "import_kw", upper=np.maximum(most, 0))
        exported = hub.variable(self, "export_kw", upper=np.maximum(-least, 0))
        hub.require(self, "balance", imported - exported == net)
        hub.model.mark_junction(imported, exported)
        for name, flow, reach, limit in (
            ("import_limit", imported, most, self.import_limit_kw),
            ("export_limit", exported, -least, self.export_limit_kw),
        ):
            if limit is not None:
                hub.goal(self, name, (flow <= hub.series(limit)).where(reach > hub.series(limit)), Rank.CONNECTION)
        if self.uses("import_cap_kw"):
            self._keep_cap(hub, imported, most)
        self.plan_bill(hub, imported, exported)
        hub.add("import", hub.hours * imported)
        hub.add("export", hub.hours * exported)
        hub.add("energy", hub.hours * hub.electricity.drawn())
        hub.add("carbon", hub.hours * self.carbon_intensity(hub.forecast) * imported)
        if hub.site.plan.minimizes("peak"):
            peak = hub.variable(self, "peak_kw", size=1)
            hub.require(self, "peak", imported <= peak)
            hub.model.mark_ceiling(peak)
            hub.add("peak", peak)

    def _keep_cap(self, hub: Hub, imported: Expr, most: Floats) -> None:
        cap = self.import_caps(hub.forecast)
        binds = most > cap
        over = hub.variable(self, "over_cap_kw", upper=np.maximum(most - cap, 0))
        hub.goal(self, "import_cap", (imported <= cap).where(binds), Rank.RESERVE, CAP_WORTH * hub.hours[binds])
        hub.require(self, "over_cap", (imported <= cap + over).where(binds))
        hub.add("tiebreak", 1e-5 * over)
        hub.command(self, "over_cap_kw", over)

    def couple(self, hub: Hub) -> None:
        if (doubt := hub.site.section(Uncertainty)) and doubt.hedges:
            from hubctl.devices import hedging

            if doubt.price_budget_h:
                hedging.hedge_prices(hub, self, doubt)
            if doubt.low_sun_pct or doubt.high_load_pct:
                hedging.keep_reserve(hub, self, doubt)

    def advance(self, step: Step, state: State, command: Command) -> State:
        net = step.net_kw if abs(step.net_kw) > 1e-9 else 0.0
        imported, exported = max(net, 0.0), max(-net, 0.0)
        billed = self.bill(step, state, imported, exported)
        step.totals["import_kwh"] += step.hours * imported
        step.totals["export_kwh"] += step.hours * exported
        step.totals["negative_price_export_kwh"] += step.hours * exported * (billed["export_price"] < 0)
        if self.knows_carbon:
            intensity = step.derived((self.name, "carbon"), self.carbon_intensity)
            step.totals["co2_kg"] += step.hours * intensity * imported
        limit = UNLIMITED_KW if self.import_limit_kw is None else step.value(self.import_limit_kw)
        return billed | {
            "power_kw": net,
            "import_kw": imported,
            "export_kw": exported,
            "headroom_kw": limit - net,
        }

    def review(self, trace: Trace) -> Iterable[Violation]:
        if self.import_limit_kw is not None:
            yield from self._excesses(trace, "import", "import_limit_kw", trace.forecast[self.import_limit_kw])
        if self.export_limit_kw is not None:
            yield from self._excesses(trace, "export", "export_limit_kw", trace.forecast[self.export_limit_kw])
        if self.uses("import_cap_kw"):
            yield from self._excesses(trace, "import", "import_cap_kw", self.import_caps(trace.forecast))

    def _excesses(self, trace: Trace, way: str, key: str, limit: Floats) -> Iterable[Violation]:
        excess, sign = trace.column(self.name, f"{way}_kw") - limit, 1 if way == "import" else -1
        for spell in trace.spells(excess > POWER_PLAY_KW):
            worst = spell.start + int(excess[spell].argmax())
            powers = {name: sign * state.get("power_kw", 0) for name, state in trace.after[worst].items()}
            largest = max(powers.keys() - {self.name}, key=lambda name: (powers[name], name))
            message = f"{way} is up to {excess[worst]:.3g} kW over {key} from {trace.when(spell.start)}"
            message += f" to {trace.when(spell.stop)}: {largest} ({powers[largest]:.3g} kW) cannot give way"
            yield Violation(self.name, int(trace.grid.starts[spell.start]), key, float(excess[worst]), "kW", message)


def grid_of(site: Site) -> Grid:
    grid = site.devices["grid"]
    assert isinstance(grid, Grid)
    return grid
