"""A market study's file, and the customers, bands and contract that follow from it."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hubctl.clock import HOUR, Duration, midnight
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.errors import InputError, nearest
from hubctl.macro.settings import MqttSettings
from hubctl.planning.planner import Request
from hubctl.series.source import SeriesSource
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.settings import Settings, read_settings, setting, settings_class
from hubctl.site.document import BUNDLED, examples, locate, parse, read_document
from hubctl.site.profile import FORMAT, load_site
from hubctl.studies.market.bands import Bands, price_bands
from hubctl.studies.market.hubs import Customer
from hubctl.studies.market.room import Room, cold_rooms
from hubctl.studies.market.tariffs import Contract

EXAMPLES = BUNDLED / "market"
MOST_HUBS = 50
LEFT_TO_PRICE = 0.1  # of the way from the floor to the mean, where the supplier's prices would take it all
Hourly = tuple[float, ...] | SeriesSource | str  # text is a file's name


@settings_class
class CustomerSettings(Settings):
    profile: str = setting("Its site's profile, relative to this file, or a bundled example.")
    changes: tuple[str, ...] = setting("KEY=VALUE changes to that profile, as for --set.", (), key="set")


@settings_class
class HubSettings(CustomerSettings):
    """A customer that runs hubctl, and so plans its cheapest way through the prices."""

    scale: float = setting("So many of the profile, all running in step.", 1.0, above=0, high=1e6)


@settings_class
class RoomSettings(CustomerSettings):
    """A cold room that raises its thermostat in hours that cost more than the mean. Its site is also a hub."""

    zone: str | None = setting("Which zone, if the profile has several cold rooms.", None)
    shifts_k: tuple[float, ...] = setting(
        "How far it raises the thermostat; each is tried. Default: 1, 2 and 3 K, within temp_max_c.",
        (),
        above=0,
    )


@settings_class
class BandSettings(Settings):
    """The network's load curve, from which three prices follow."""

    load: Hourly = setting("24 loads by local hour, in any unit; or a series, as in a profile.", low=0)
    flat_price: float = setting("The network's price of a kWh without bands.", above=0)
    middle_from_pct: float = setting("Of the day's peak, where the middle band begins.", 75.0, above=1, high=100)
    high_from_pct: float = setting("Where the high band begins.", 95.0, above=1, high=100)
    factor: float = setting("How far the bands' prices are spread beyond their loads.", 2.0, low=1, high=10)

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.middle_from_pct >= self.high_from_pct:
            yield "middle_from_pct", f"must be below high_from_pct ({self.high_from_pct:g})"


@settings_class
class ContractSettings(Settings):
    """What the aggregator pays, and what it may charge."""

    supplier_price: Hourly | None = setting(
        "What it pays for a kWh: a number, 24 by local hour, or a series. Default: the hour's band.", None
    )
    floor_price: float | None = setting("The least it may charge. Default: the low band's price.", None)
    cap_price: float | None = setting("The most. Default: the high band's price.", None)
    mean_price: float | None = setting("The mean of the day's prices. Default: the middle band's.", None, above=0)
    never_below_cost: bool | None = setting(
        "Whether each hour's floor is at least the supplier's price. Default: as far as the cap and the mean allow.",
        None,
    )
    dear_by_pct: float = setting("A price above the mean is at least this far above it.", 5.0, low=0.01, high=100)
    strips: int | None = setting(
        "Cut a time-of-use day into this many equal parts, where the contract allows that. "
        "Default: the cap, the mean and the floor, placed by the supplier's price and the load.",
        None,
        low=2,
        high=6,
    )


@settings_class
class MarketSettings(Settings):
    """A market study."""

    format: int = setting("The version of this file's keys.", FORMAT, low=FORMAT, high=FORMAT)
    time_limit: Duration = setting("The longest search for one hourly tariff.", Duration(60))
    search_rounds: int = setting("How many hourly tariffs are tried on the hubs.", 16, low=0, high=500)
    room: RoomSettings | None = setting("The [room] table.", None)
    hubs: dict[str, HubSettings] = setting("Further customers, by the names that they have at the broker.", {})
    bands: BandSettings = setting("The [bands] table.")
    contract: ContractSettings = setting("The [contract] table.", ContractSettings())

    def problems(self) -> Iterable[tuple[str, str]]:
        if not (self.room or self.hubs):
            yield "room", "missing; name a customer's profile under [room] or [hubs.NAME]"
        if len(self.hubs) > MOST_HUBS:
            yield "hubs", f"more than the limit of {MOST_HUBS}; use scale for hubs that are alike"


class Study(NamedTuple):
    path: Path
    settings: MarketSettings
    site: Site  # the room's, or else the first hub's; it gives the time zone and the currency
    hubs: dict[str, Site]  # the room's too

    @property
    def name(self) -> str:
        return self.site.name if len(self.hubs) == 1 else self.path.stem


class Market(NamedTuple):
    """A study on one local day."""

    study: Study
    grid: TimeGrid
    customers: list[Customer]
    room: Room | None
    shifts_k: list[float]
    load: Floats
    bands: Bands
    contract: Contract
    made_up: list[str]

    @property
    def warnings(self) -> list[str]:
        below_cost = int((self.contract.floor < self.contract.supplier - 1e-9 * self.contract.mean).sum())
        if not below_cost or self.study.settings.contract.never_below_cost is False:
            return []
        return [
            f"the supplier's prices do not fit under contract.mean_price and cap_price, so {below_cost} hour(s) "
            "may be priced below cost"
        ]


def load_study(name: str, changes: Iterable[str] = ()) -> Study:
    path = locate(name, EXAMPLES)
    document = parse(read_document(path), path, changes)
    if "devices" in document and "room" not in document:
        raise InputError(f"{path}: this is a profile; a study names it under [room], as in {examples(EXAMPLES)[0]}")
    try:
        settings = read_settings(MarketSettings, document, "")
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    hubs = {}
    if settings.room:
        site = _site(path, settings.room)
        mqtt = site.section(MqttSettings)
        hubs[mqtt.name if mqtt and mqtt.name else site.name] = site
    for hub, table in settings.hubs.items():
        if hub in hubs:
            raise InputError(f"{path}: hubs.{hub}: the room's site has this name, and is a hub already; rename one")
        hubs[hub] = _site(path, table)
    first = next(iter(hubs.values()))
    for hub, site in hubs.items():
        for key, own, wanted in (("timezone", site.zone, first.zone), ("currency", site.currency, first.currency)):
            if str(own) != str(wanted):
                raise InputError(
                    f"{path}: hubs.{hub}: its {key} is {own}, but the market's is {wanted}; "
                    f'add set = ["site.{key}={wanted}"] if its other figures suit that'
                )
    return Study(path, settings, first, hubs)


def _site(study: Path, customer: CustomerSettings) -> Site:
    beside = study.parent / Path(customer.profile).expanduser()
    bundled = customer.profile in examples() and not beside.is_file()
    return load_site(BUNDLED / f"{customer.profile}.toml" if bundled else beside, customer.changes)


def market_on(study: Study, moment: int) -> Market:
    try:
        return _market(study, midnight(moment, study.site.zone), midnight(moment, study.site.zone, 1))
    except InputError as error:
        raise InputError(*(f"{study.path}: {problem}" for problem in error.problems)) from None


def _market(study: Study, start: int, end: int) -> Market:
    settings, site = study.settings, study.site
    grid = TimeGrid(start + HOUR * np.arange((end - start) // HOUR + 1), site.zone, HOUR)
    bands, contract = settings.bands, settings.contract
    load = _by_hour(study, "bands.load", bands.load, grid, "")
    if load.min() < 0 or load.max() <= 0:
        raise InputError("bands.load: must have no negative hour, and at least one above 0")
    banded = price_bands(load, bands.flat_price, bands.middle_from_pct / 100, bands.high_from_pct / 100, bands.factor)
    supplier = banded.hourly
    if contract.supplier_price is not None:
        supplier = _by_hour(study, "contract.supplier_price", contract.supplier_price, grid, "price")
    customers = [_customer(study, name, grid) for name in study.hubs]
    room, shifts = None, []
    if settings.room:
        zone = _zone(site, settings.room.zone)
        forecast = Forecast.sample(site, site.catalog(), site.steps(start, end), lenient=True)  # checked as a hub's
        room = Room.of(Request(site, forecast, {}).baseline, zone)
        shifts = _shifts(room, settings.room.shifts_k)
    sources = {"bands.load": bands.load, "contract.supplier_price": contract.supplier_price}
    made_up = list(dict.fromkeys(series for customer in customers for series in customer.made_up))
    made_up += [key for key, source in sources.items() if isinstance(source, SeriesSource) and source.made_up]
    return Market(study, grid, customers, room, shifts, load, banded, _contract(contract, banded, supplier), made_up)


def _customer(study: Study, name: str, grid: TimeGrid) -> Customer:
    table = study.settings.hubs.get(name)
    try:
        return Customer.of(name, table.scale if table else 1.0, study.hubs[name], grid)
    except InputError as error:
        where = f"hubs.{name}" if table else "room"
        raise InputError(*(f"{where}: {problem}" for problem in error.problems)) from None


def _zone(site: Site, name: str | None) -> str:
    rooms = cold_rooms(site)
    if not rooms:
        raise InputError("room.profile: has no cold room: a zone with temp_max_c, a cooler, and no heating or vent")
    if name in rooms or (name is None and len(rooms) == 1):
        return name or rooms[0]
    raise InputError(
        f"room.zone: {f'no cold room is named {name!r}' if name else 'missing'}; {nearest(name or '', rooms)}"
    )


def _shifts(room: Room, asked: tuple[float, ...]) -> list[float]:
    shifts = sorted(set(asked)) or room.usual_shifts_k()
    if not shifts or shifts[-1] > room.room_to_rise_k:
        raise InputError(
            f"room.shifts_k: the thermostat reaches {room.band_c[1]:g} °C, so temp_max_c ({room.highest_c:g}) leaves "
            f"{max(room.room_to_rise_k - 1e-9, 0):.3g} K; shift less, or give the zone a lower setpoint_c"
        )
    if len(shifts) > 12:
        raise InputError("room.shifts_k: more than the limit of 12")
    return shifts


def _by_hour(study: Study, key: str, given: Hourly, grid: TimeGrid, unit: str) -> Floats:
    if isinstance(given, str):
        given = SeriesSource(file=given)
    if not isinstance(given, SeriesSource):
        if len(given) not in (1, 24):
            raise InputError(f"{key}: has {len(given)} values; give 24, one for each local hour")
        return np.take(np.resize(np.array(given, float), 24), grid.clock_hour.astype(int))
    leaf = key.partition(".")[2]
    site = replace(study.site, series={leaf: given}, series_units={leaf: unit}, path=study.path)
    try:
        values, estimated = site.catalog().sample(leaf, grid.edges)
    except InputError as error:
        raise InputError(*(problem.replace(f"series.{leaf}", key) for problem in error.problems)) from None
    if estimated.any():
        raise InputError(f"{key}: does not cover the whole day; choose another with --start")
    return values


def _contract(terms: ContractSettings, bands: Bands, supplier: Floats) -> Contract:
    given = (terms.floor_price, terms.mean_price, terms.cap_price)
    floor, mean, cap = (float(band if own is None else own) for own, band in zip(given, bands.prices, strict=True))
    if not floor <= mean <= cap:
        raise InputError(
            f"contract: floor_price ({floor:.4g}), mean_price ({mean:.4g}) and cap_price ({cap:.4g}) must rise in turn"
        )
    floors = np.full(len(supplier), floor) if terms.never_below_cost is False else np.maximum(supplier, floor)
    if terms.never_below_cost is None:
        floors = np.minimum(floors, cap)
        if floors.mean() > mean * (1 + 1e-9):
            floors = floor + (floors - floor) * (1 - LEFT_TO_PRICE) * (mean - floor) / (floors.mean() - floor)
    if floors.max() > cap * (1 + 1e-9) or floors.mean() > mean * (1 + 1e-9):
        raise InputError(
            f"contract.never_below_cost: the supplier's prices (mean {floors.mean():.4g}, highest {floors.max():.4g}) "
            f"do not fit under mean_price ({mean:.4g}) and cap_price ({cap:.4g}); raise those"
        )
    return Contract(floors, cap, mean, mean * (1 + terms.dear_by_pct / 100), supplier)
