"""One site's part of the design model: sizes, roof, hourly operation and balances."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hubctl.core.device import Device
from hubctl.core.hub import Balance
from hubctl.milp.expression import Constraint, Expr, Floats, Operand, total
from hubctl.studies.design.crops import Crop, contenders
from hubctl.studies.design.equipment import ChpOffer, SolarOffer, StoreOffer
from hubctl.studies.design.history import SOLAR_YIELD, demand_key
from hubctl.studies.design.study import CARRIERS

if TYPE_CHECKING:
    from hubctl.studies.design.park import Park

M2_PER_HA = 10_000
CYCLES = {  # kind: what it takes, what it gives
    "heat_pump": ("electricity", "heat"),
    "chiller": ("electricity", "cooling"),
    "absorption_chiller": ("heat", "cooling"),
}
STORES = {"battery": "electricity", "chilled_tank": "cooling"}


class SiteModel:
    def __init__(self, park: "Park", name: str) -> None:
        self.park, self.model, self.study, self.days = park, park.model, park.study, park.days
        self.name, self.premises = name, park.study.sites[name]
        self.steps = len(park.days.hours)
        self.balances = {carrier: Balance(self.steps) for carrier in (*CARRIERS, "gas")}
        self.sizes: dict[str, Expr] = {}
        self.ceilings: dict[str, float] = {}  # the model's own bounds, on sizes that the study leaves open
        self.stored: dict[str, Expr] = {}
        self.shortfalls: dict[str, Expr] = {}
        self.crops: list[Crop] = []
        self.grown = self.farmed = Expr.of(0.0)
        for carrier in CARRIERS:
            self._draw(carrier, "demand", self._demand(carrier))
        self._roof()
        self._equipment()

    def _demand(self, carrier: str) -> Floats:
        return self.days.values[demand_key(self.name, carrier)]

    def _draw(self, carrier: str, name: str, flow: Operand) -> None:
        self.balances[carrier].draw(Device(name=name), flow)

    def _supply(self, carrier: str, name: str, flow: Operand) -> None:
        self.balances[carrier].supply(Device(name=name), flow)

    def _hourly(self, name: str, upper: ArrayLike) -> Expr:
        return self.model.variable(f"{self.name}.{name}", self.steps, upper=upper)

    def _limit(self, name: str, constraint: Constraint) -> None:
        self.park.limit(f"{self.name}.{name}", constraint)

    def _size(self, kind: str, ceiling: float, room: float = np.inf) -> tuple[Expr, float]:
        """A size and its upper bound. Only what is added to the existing size is paid for."""
        offer, key = self.study.equipment.offers[kind], self.study.equipment.size_key(kind)
        existing = self.premises.existing.get(key, 0.0)
        if key not in self.premises.largest and ceiling < room:
            self.ceilings[kind] = ceiling
        most = max(existing, min(self.premises.largest.get(key, ceiling), room))
        size = self.sizes[kind] = self.model.variable(f"{self.name}.{key}", lower=existing, upper=most)
        self.park.invest("equipment", offer, offer.unit_cost * (size - existing))
        self.park.pay("upkeep", offer.upkeep_pct_per_year / 100 * offer.unit_cost * size)
        return size, most

    def _output(self, kind: str, carrier: str, ceiling: float) -> Expr:
        """0 <= output[t] <= size"""
        size, most = self._size(kind, ceiling)
        output = self._hourly(f"{kind}.output_kw", most)
        self._limit(f"{kind}.within_size", output <= size)
        self._supply(carrier, kind, output)
        self._wear(kind, output)
        return output

    def _wear(self, kind: str, delivered: Expr) -> None:
        self.park.pay("upkeep", self.study.equipment.offers[kind].upkeep_per_kwh * self.days.hours * delivered)

    def _burn(self, kind: str, gas_kw: Expr) -> None:
        assert self.study.gas
        price = self.days.values.get(f"gas.{kind}_price", self.days.values["gas.price"])
        self._draw("gas", kind, gas_kw)
        self.park.pay("gas", price * self.days.hours * gas_kw)
        self.park.emit("gas", self.study.gas.carbon_kg_per_kwh * self.days.hours * gas_kw)

    def _roof(self) -> None:
        """At most one crop; it lowers the heat and cooling demand by its insulation."""
        farms, hectares = self.study.farms, self.premises.roof_m2 / M2_PER_HA
        if not (farms and hectares) or self.premises.existing.get("solar_kw"):
            return
        crops = self.crops = contenders(self.study.crops, farms.recovery(self.study.about.interest_pct))
        grown = self.grown = self.model.binary(f"{self.name}.crop", len(crops), stage=-1)
        self.farmed, saving = (self.model.variable(f"{self.name}.{n}", upper=1) for n in ("farmed", "saving"))
        self.model.require(f"{self.name}.one_crop", grown.sum() == self.farmed)
        insulation = np.array([crop.insulation_pct / 100 for crop in crops])
        self.model.require(f"{self.name}.insulation", (insulation * grown).sum() == saving)
        for carrier in ("heat", "cooling"):
            self._supply(carrier, "insulation", saving * self._demand(carrier))
        area = hectares * grown
        self.park.invest("farms", farms, area * [crop.capital_per_ha for crop in crops])
        self.park.pay("farms", area * [crop.running_per_ha for crop in crops])
        self.park.pay("harvest", area * [-crop.yield_kg_per_ha * crop.price_per_kg for crop in crops])
        self.park.emit("farms", area * [crop.co2_kg_per_ha for crop in crops])

    def _equipment(self) -> None:
        equipment, reach = self.study.equipment, self.park.reach_kw
        if equipment.solar:
            self._solar(equipment.solar)
        if equipment.chp:
            self._chp(equipment.chp)
        if equipment.boiler:
            self._burn("boiler", self._output("boiler", "heat", reach["heat"]) / equipment.boiler.efficiency)
        for kind, (takes, gives) in CYCLES.items():
            if cycle := getattr(equipment, kind):
                self._draw(takes, kind, self._output(kind, gives, reach[gives]) / cycle.cop)
        for kind, carrier in STORES.items():
            if store := getattr(equipment, kind):
                self._store(kind, carrier, store)

    def _solar(self, solar: SolarOffer) -> None:
        room, sun = self.premises.roof_m2 * solar.kw_per_m2, self.days.values[SOLAR_YIELD]
        size, most = self._size("solar", room, room)
        if self.crops:
            self.model.require(f"{self.name}.panels_or_farm", size <= room * (1 - self.farmed))
        curtailed = self._hourly("solar.curtailed_kw", most * sun)
        self._limit("solar.within_sun", (curtailed <= size * sun).where(sun > 0))
        self._supply("electricity", "solar", size * sun - curtailed)
        self._wear("solar", size * sun - curtailed)

    def _chp(self, chp: ChpOffer) -> None:
        """min_load * size <= power[t] <= size while on, else 0; each change is within ramp * size."""
        peaks = {carrier: float(self._demand(carrier).max()) for carrier in CARRIERS}
        ceiling = max(2 * peaks["electricity"], (peaks["heat"] + peaks["cooling"]) / chp.heat_to_power)
        power, size = self._output("chp", "electricity", ceiling), self.sizes["chp"]
        most, before = float(self.model.range(size)[1][0]), self.days.before
        dumped = self._hourly("chp.dumped_kw", chp.heat_to_power * most)
        self._supply("heat", "chp", chp.heat_to_power * power)
        self._draw("heat", "dumped", dumped)
        self._burn("chp", power / chp.electrical_efficiency)
        self._limit("chp.dumps_its_own", dumped <= chp.heat_to_power * power)
        self._limit("chp.ramp_up", power - power[before] <= chp.ramp_pct_per_h / 100 * size)
        self._limit("chp.ramp_down", power[before] - power <= chp.ramp_pct_per_h / 100 * size)
        if not chp.min_load_pct:  # then it can idle, and never needs a second start
            return
        on, starts = self.model.binary(f"{self.name}.chp.on", self.steps), self._hourly("chp.starts", 1)
        self._limit("chp.off", power <= most * on)
        self._limit("chp.min_load", power >= chp.min_load_pct / 100 * (size - most * (1 - on)))
        self._limit("chp.turns_on", starts >= on - on[before])
        self._limit("chp.max_starts", starts.sum_by(np.arange(self.steps) // 24) <= chp.max_starts_per_day)
        self.park.commit(chp, size, power, on, starts)

    def _store(self, kind: str, carrier: str, store: StoreOffer) -> None:
        """stored[t] = (1 - loss) * stored[t-1] + efficiency * charge[t] - discharge[t] / efficiency"""
        flows = (self.model.range(flow)[1].max() for flow in self.balances[carrier].supplies.values())
        size, most = self._size(kind, 24 * max([self._demand(carrier).max(), *flows]))
        charge, discharge = (self._hourly(f"{kind}.{way}_kw", store.kw_per_kwh * most) for way in ("in", "out"))
        stored = self.stored[kind] = self._hourly(f"{kind}.stored_kwh", most)
        kept = (1 - store.loss_pct_per_h / 100) * stored[self.days.before]
        inflow = store.efficiency * charge - discharge / store.efficiency
        self.model.require(f"{self.name}.{kind}.storage", stored == kept + inflow)
        self._limit(f"{kind}.within_size", stored <= store.usable_pct / 100 * size)
        self._limit(f"{kind}.within_power", charge + discharge <= store.kw_per_kwh * size)
        self.model.either(f"{self.name}.{kind}.charging", charge, discharge)
        self._draw(carrier, kind, charge)
        self._supply(carrier, kind, discharge)
        self._wear(kind, discharge)

    def close(self, may_fall_short: bool) -> None:
        """Add the grid, and hold every balance to zero. The pipes must be there by now."""
        self._grid()
        for carrier in CARRIERS:
            if may_fall_short:
                self.shortfalls[carrier] = self._hourly(f"{carrier}.short_kw", np.inf)
                self._supply(carrier, "shortfall", self.shortfalls[carrier])
            self.model.require(f"{self.name}.{carrier}", self.balances[carrier].net() == 0)

    def _grid(self) -> None:
        balance = self.balances["electricity"]
        least, most = self.model.range(balance.net())
        imported = self._hourly("import_kw", np.clip(most, 0, self.premises.import_limit_kw))
        exported = self._hourly("export_kw", np.clip(-least, 0, self.premises.export_limit_kw))
        buy, sell = self.days.values["grid.import_price"], self.days.values["grid.export_price"]
        self.model.either(f"{self.name}.importing", imported, exported, likely=sell > buy)
        # Implied by the line above, but without it a relaxation buys only to sell.
        own = total([np.maximum(-self._demand("electricity"), 0), *balance.supplies.values()])
        self._limit("exports_its_own", (exported <= own).where(sell >= buy))
        self._supply("electricity", "grid", imported)
        self._draw("electricity", "grid", exported)
        self.park.pay("import", buy * self.days.hours * imported)
        self.park.pay("export", -sell * self.days.hours * exported)
        self.park.emit("grid", self.days.values["grid.carbon_kg_per_kwh"] * self.days.hours * imported)
        if self.study.grid.demand_charge_per_kw_year:
            peak = self.model.variable(f"{self.name}.peak_kw")
            self._limit("peak", imported <= peak)
            self.park.pay("peak", self.study.grid.demand_charge_per_kw_year * peak)
