"""A design study's file, read and checked."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import field, replace
from itertools import combinations
from pathlib import Path
from typing import Literal, NamedTuple

from hubctl.clock import Duration
from hubctl.errors import InputError, nearest
from hubctl.series.source import SeriesSource
from hubctl.settings import Settings, keys_of, read_settings, setting, settings_class, walk
from hubctl.site.document import BUNDLED, locate, parse, read_document
from hubctl.site.profile import FORMAT, SiteSettings
from hubctl.studies.design.crops import Crop, Farms, offered_crops
from hubctl.studies.design.equipment import Equipment, Hourly, PipeOffer
from hubctl.studies.design.made_up import MadeUpDemand

EXAMPLES = BUNDLED / "design"
CARRIERS = ("electricity", "heat", "cooling")
MAKERS = {"heat": ("boiler", "heat_pump", "chp"), "cooling": ("chiller", "absorption_chiller")}
MOST_SITES = 30
MOST_SITE_DAYS = 800

Demand = Hourly | MadeUpDemand
RoofUse = Literal["any", "bare", "solar", "farm"]


@settings_class
class About(SiteSettings):
    """Where the sites are, and how hard to search."""

    interest_pct: float = setting("Yearly interest on investments, above inflation.", 5.0, low=0, high=50)
    roof: RoofUse = setting('What roofs are used for; "any" leaves it to the study.', "any")
    gap: float = setting("A design this close to the proven best is good enough.", 0.02, low=0, high=0.5)
    time_limit: Duration = setting("For each design; then the best so far is used.", Duration(300))

    @property
    def location(self) -> tuple[float, float] | None:
        return None if self.latitude is None else (self.latitude, self.longitude or 0.0)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.time_limit.seconds < 1:
            yield "time_limit", 'must be at least "1s"'


@settings_class
class DaySettings(Settings):
    """How the data is reduced to a few days. Peak days come on top."""

    per_season: int = setting("Typical days in each season.", 3, low=1, high=366)
    seasons: dict[str, tuple[int, ...]] = setting(
        "The months of each season.",
        {"Dec-Feb": (12, 1, 2), "Mar-May": (3, 4, 5), "Jun-Aug": (6, 7, 8), "Sep-Nov": (9, 10, 11)},
    )

    def problems(self) -> Iterable[tuple[str, str]]:
        months = sorted(month for months in self.seasons.values() for month in months)
        if months != list(range(1, 13)) or not all(self.seasons.values()):
            yield "seasons", "each of the months 1 to 12 must be in exactly one season, and none be empty"


@settings_class
class GridPrices(Settings):
    """Each site has its own connection, at these prices."""

    import_price: Hourly = setting("Price of a kWh taken.", unit="price")
    export_price: Hourly = setting("Payment for a kWh sent.", 0.0, unit="price")
    demand_charge_per_kw_year: float = setting("Charge on a site's highest hourly import.", 0.0, low=0)
    carbon_kg_per_kwh: Hourly = setting("CO2 of a kWh taken.", low=0, high=2, unit="kg/kWh")


@settings_class
class GasPrices(Settings):
    """The fuel of boilers and CHP."""

    price: Hourly = setting("Price of a kWh of gas.", low=0, unit="price")
    chp_price: Hourly | None = setting("The price for CHP, if it differs.", None, low=0, unit="price")
    carbon_kg_per_kwh: float = setting("CO2 of a kWh of gas.", 0.202, low=0, high=2)


@settings_class
class Pipes(Settings):
    """The pipes that may be laid."""

    heat: PipeOffer | None = setting("Heat pipes.", None)
    cooling: PipeOffer | None = setting("Cooling pipes.", None)


@settings_class
class Premises(Settings):
    """One site: a building, or several behind one meter."""

    electricity_kw: Demand = setting("Use, without what makes the heat and cooling below.", 0.0, unit="kW")
    heat_kw: Demand = setting("Heat needed.", 0.0, low=0, unit="kW")
    cooling_kw: Demand = setting("Cooling needed.", 0.0, low=0, unit="kW")
    roof_m2: float = setting("Roof that can carry panels or a farm.", 0.0, low=0, high=1e7)
    roof: RoofUse | None = setting("This roof's use. Default: study.roof.", None)
    position_m: tuple[float, ...] = setting("[east, north] of any fixed point, for pipes.", ())
    import_limit_kw: float | None = setting("The most that the connection can take.", None, low=0)
    export_limit_kw: float | None = setting("The most that may be sent.", None, low=0)
    existing: dict[str, float] = setting("Sizes already there, such as { solar_kw = 50 }.", {}, low=0)
    largest: dict[str, float] = setting("Sizes not to pass, such as { chp_kw = 0 }.", {}, low=0)

    def demand(self, carrier: str) -> Demand:
        demand: Demand = getattr(self, f"{carrier}_kw")
        return demand

    def problems(self) -> Iterable[tuple[str, str]]:
        if len(self.position_m) not in (0, 2):
            yield "position_m", "must be two numbers, [east, north]"
        for key, size in self.existing.items():
            if size > self.largest.get(key, math.inf):
                yield f"largest.{key}", f"must not be below the existing {size:g}"
        if self.roof == "farm" and self.existing.get("solar_kw"):
            yield "roof", "cannot be a farm: the existing panels are on it"


class Route(NamedTuple):
    """A pipe that may be laid."""

    carrier: str
    ends: tuple[str, str]
    length_m: float
    offer: PipeOffer


@settings_class
class Study(Settings):
    """The tables of a design study."""

    format: int = setting("The version of the file's format.", FORMAT, low=FORMAT, high=FORMAT)
    about: About = setting("A [study] table with at least the timezone.", key="study")
    days: DaySettings = setting("Typical days.", DaySettings())
    series: dict[str, SeriesSource] = setting("Named series, as in a profile.", {})
    grid: GridPrices = setting("A [grid] table with prices and carbon.")
    gas: GasPrices | None = setting("Gas prices.", None)
    equipment: Equipment = setting("What may be built.", Equipment())
    pipes: Pipes = setting("What may be laid.", Pipes())
    farms: Farms | None = setting("What may be grown.", None)
    sites: dict[str, Premises] = setting("A [sites.NAME] table for each site.")
    path: Path
    crops: list[Crop] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.about.name or self.path.stem

    @property
    def currency(self) -> str:
        return self.about.currency.upper()

    def quantities(self) -> Iterator[tuple[str, str, Demand]]:
        """(dotted key, unit, value) of everything that may vary by the hour."""
        tables = {"grid": self.grid, "gas": self.gas, "equipment": self.equipment}
        for place, table in (tables | {f"sites.{name}": site for name, site in self.sites.items()}).items():
            for key, spec, _, value in walk(table, place) if table else ():
                if "unit" in spec.metadata and value is not None:
                    yield key, spec.metadata["unit"], value

    def made_up(self) -> list[str]:
        """The keys whose values are invented."""
        return [
            key
            for key, _, value in self.quantities()
            if isinstance(value, MadeUpDemand) or (isinstance(value, str) and self.series[value].made_up)
        ]

    def routes(self) -> Iterator[Route]:
        for carrier, offer in vars(self.pipes).items():
            for (first, here), (second, there) in combinations(self.sites.items(), 2) if offer else ():
                length = math.dist(here.position_m, there.position_m)
                if length <= (offer.max_length_m or math.inf):
                    yield Route(carrier, (first, second), length, offer)

    def problems(self) -> Iterable[tuple[str, str]]:
        days = self.days.per_season * len(self.days.seasons)
        if not 1 <= len(self.sites) <= MOST_SITES:
            yield "sites", f"must hold from 1 to {MOST_SITES} sites"
            return
        if days * len(self.sites) > MOST_SITE_DAYS:
            yield "days.per_season", f"sites times typical days must not pass {MOST_SITE_DAYS}; lower it"
        if self.gas is None and (self.equipment.chp or self.equipment.boiler):
            yield "gas", "missing; a boiler or CHP is on offer, so add [gas] with a price"
        if self.equipment.solar and self.equipment.solar.tilt_deg and not self.about.location:
            yield "equipment.solar.tilt_deg", "needs latitude and longitude under [study]"
        if self.farms and not (self.farms.table or self.farms.exchange_rate or self.currency == "USD"):
            yield (
                "farms.exchange_rate",
                f"missing; the crop table is in USD, so give the {self.currency} per USD",
            )
        yield from self._series_problems()
        for name, site in self.sites.items():
            if not (0 < len(name) <= 64 and name.isprintable() and "." not in name):
                yield f"sites.{name[:70]!r}", "a name has 1 to 64 printable characters and no dot"
            yield from ((f"sites.{name}.{key}", message) for key, message in self._site_problems(site))

    def _series_problems(self) -> Iterator[tuple[str, str]]:
        units: dict[str, str] = {}
        for key, unit, value in self.quantities():
            if isinstance(value, tuple) and len(value) != 24:
                yield key, f"a list must hold one number for each of the 24 hours, not {len(value)}"
            elif not isinstance(value, str):
                continue
            elif value not in self.series:
                yield key, f"no series {value!r} under [series]; {nearest(value, self.series)}"
            elif self.series[value].service or self.series[value].url:
                yield (
                    key,
                    f"a study needs a year of {value!r}, which is not fetched; save it, and name the file",
                )
            elif units.setdefault(value, unit) != unit:
                yield key, f"series {value!r} serves as {units[value]} elsewhere, not {unit}"

    def _site_problems(self, site: Premises) -> Iterator[tuple[str, str]]:
        offers = self.equipment.offers
        sizes = [self.equipment.size_key(kind) for kind in offers]
        for table, given in (("existing", site.existing), ("largest", site.largest)):
            for key in given.keys() - sizes:
                yield (
                    f"{table}.{key}",
                    f"is not the size of anything under [equipment]; {nearest(key, sizes)}",
                )
        for carrier, makers in MAKERS.items():
            if site.demand(carrier) and not offers.keys() & makers:
                yield f"{carrier}_kw", f"nothing on offer makes it; add [equipment.{makers[0]}]"
        if not site.position_m and any(vars(self.pipes).values()) and len(self.sites) > 1:
            yield "position_m", "missing; pipes are on offer, so add [east, north] in metres"
        use = site.roof or self.about.roof
        if (use == "farm" and not self.farms) or (use == "solar" and "solar" not in offers):
            yield (
                "roof",
                f"is {use!r}, which needs a [{'farms' if use == 'farm' else 'equipment.solar'}] table",
            )


def load_study(name: str | Path, changes: Iterable[str] = ()) -> Study:
    """Read a study from a path or a bundled example's name. `changes` are KEY=VALUE, as for --set."""
    path = locate(name, EXAMPLES)
    document = parse(read_document(path), path, changes)
    if "devices" in document and "sites" not in document:
        raise InputError(
            f"{path}: is a profile for `plan`, not a design study with the tables {', '.join(keys_of(Study))}; "
            "start one with: hubctl init farm-solar"
        )
    try:
        study = read_settings(Study, document, "", path=path)
        return replace(study, crops=offered_crops(study.farms, path.parent)) if study.farms else study
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
