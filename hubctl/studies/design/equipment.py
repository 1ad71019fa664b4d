"""What a study may build, and what it costs. Only kinds that have a table are on offer."""

from collections.abc import Iterable
from typing import ClassVar

from hubctl.settings import Quantity, Settings, setting, settings_class

Hourly = Quantity | tuple[float, ...]
"""A number, the name of a series, or 24 numbers for the hours of every day."""


@settings_class
class Asset(Settings):
    life_years: float = setting("The investment is paid off over this time.", 20.0, low=1, high=100)

    def recovery(self, interest_pct: float) -> float:
        """The share of the investment that falls on each year: r / (1 - (1 + r)^-n)."""
        rate = interest_pct / 100
        return float(rate / (1 - (1 + rate) ** -self.life_years)) if rate > 1e-9 else 1 / self.life_years


@settings_class
class Offer(Asset):
    unit: ClassVar[str] = "kW"

    upkeep_per_kwh: float = setting("Maintenance per kWh delivered.", 0.0, low=0)
    upkeep_pct_per_year: float = setting("Maintenance as a share of the investment.", 0.0, low=0, high=100)

    @property
    def unit_cost(self) -> float:
        raise NotImplementedError


@settings_class
class Machine(Offer):
    cost_per_kw: float = setting("Installed cost per kW of output.", above=0)

    @property
    def unit_cost(self) -> float:
        return self.cost_per_kw


@settings_class
class ChpOffer(Machine):
    """A gas engine, sized by its electrical output. Heat that nobody needs is blown off."""

    electrical_efficiency: float = setting("Electricity per unit of gas.", 0.4, low=0.05, high=0.7)
    heat_to_power: float = setting("Heat recovered per unit of electricity.", 0.8, low=0.1, high=10)
    min_load_pct: float = setting("Least output while it runs.", 30.0, low=0, high=100)
    ramp_pct_per_h: float = setting("Most change of output from hour to hour.", 50.0, above=0, high=100)
    max_starts_per_day: int = setting("Most starts in a day.", 1, low=1, high=12)

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.ramp_pct_per_h < self.min_load_pct:
            yield "ramp_pct_per_h", "must be at least min_load_pct, or it could never start"
        if self.electrical_efficiency * (1 + self.heat_to_power) > 1.11:  # condensing, on the lower value
            yield "heat_to_power", "gives more electricity and heat than the gas holds; lower it"


@settings_class
class BoilerOffer(Machine):
    """A gas boiler."""

    efficiency: float = setting("Heat per unit of gas.", 0.85, low=0.1, high=1.11)


@settings_class
class CycleOffer(Machine):
    """A heat pump, an electric chiller, or an absorption chiller, which runs on heat."""

    cop: float = setting("Output per unit of input.", low=0.1, high=15)


@settings_class
class SolarOffer(Machine):
    """Panels, sized by their rated power. Their output can be turned down."""

    irradiance_w_m2: Hourly = setting("Global horizontal irradiance.", low=0, high=1500, unit="W/m2")
    kw_per_m2: float = setting("Rated power that fits on a m² of roof.", 0.15, above=0, high=0.4)
    tilt_deg: float = setting("0 is flat, 90 upright.", 0.0, low=0, high=90)
    azimuth_deg: float | None = setting(
        "Compass direction that the panels face. Default: the equator.", None, low=0, high=360
    )
    performance_ratio: float = setting("Share left after heat, dirt and conversion.", 0.85, above=0, high=1)


@settings_class
class StoreOffer(Offer):
    """A battery or a chilled tank. It ends each day as full as it began."""

    unit = "kWh"

    cost_per_kwh: float = setting("Installed cost per kWh of capacity.", above=0)
    kw_per_kwh: float = setting("Most power in or out, per kWh of capacity.", 0.5, above=0, high=10)
    efficiency: float = setting("Share kept on the way in, and again on the way out.", 0.95, low=0.1, high=1)
    loss_pct_per_h: float = setting("Share of the content lost by standing.", 0.0, low=0, high=50)
    usable_pct: float = setting("Share of the capacity that may be cycled.", 100.0, low=5, high=100)

    @property
    def unit_cost(self) -> float:
        return self.cost_per_kwh


@settings_class
class Equipment(Settings):
    """One table for each kind that may be built."""

    solar: SolarOffer | None = setting("Solar panels.", None)
    battery: StoreOffer | None = setting("A battery.", None)
    chp: ChpOffer | None = setting("Combined heat and power.", None)
    boiler: BoilerOffer | None = setting("A gas boiler.", None)
    heat_pump: CycleOffer | None = setting("A heat pump.", None)
    chiller: CycleOffer | None = setting("An electric chiller.", None)
    absorption_chiller: CycleOffer | None = setting("A chiller that runs on heat.", None)
    chilled_tank: StoreOffer | None = setting("A tank of chilled water or ice.", None)

    @property
    def offers(self) -> dict[str, Offer]:
        return {kind: offer for kind, offer in vars(self).items() if offer}

    def size_key(self, kind: str) -> str:
        """The name of a kind's size, with its unit."""
        return f"{kind}_{self.offers[kind].unit.lower()}"


@settings_class
class PipeOffer(Asset):
    """A straight pipe between two sites, which carries either way."""

    life_years: float = setting("The investment is paid off over this time.", 30.0, low=1, high=100)
    cost_per_m: float = setting("Installed cost.", above=0)
    capacity_kw: float = setting("The most that enters it.", above=0)
    loss_pct: float = setting("Share of what enters that does not arrive.", 5.0, low=0, high=90)
    max_length_m: float | None = setting("Sites farther apart are not joined. Default: any.", None, above=0)
