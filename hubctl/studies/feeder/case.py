"""A study with its files read and its series sampled: all that a solver needs."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hubctl.clock import Duration
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.uncertainty import Uncertainty
from hubctl.devices.grid import Grid, grid_of
from hubctl.errors import InputError, nearest
from hubctl.milp.expression import Floats, Ints
from hubctl.planning.planner import Request
from hubctl.planning.situation import assumed_states, horizon
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import TimeGrid
from hubctl.settings import Quantity, Settings, walk
from hubctl.site.profile import load_site
from hubctl.studies.feeder.members import Member, Profile
from hubctl.studies.feeder.network import Network
from hubctl.studies.feeder.study import HubSettings, Placed, Study

MOST_BUSES = 300
MOST_UNITS = 100  # of hubs, and of solar units


class Outlook(NamedTuple):
    """One way that load and sun may turn out: by step, and then by load or solar unit."""

    demand_kw: Floats
    sun_kw: Floats


@dataclass(frozen=True, eq=False)
class Case:
    study: Study
    network: Network
    forecast: Forecast
    shape: Floats  # of the loads
    solar: Mapping[str, int]  # name -> bus
    sun_kw: Floats
    members: tuple[Member, ...]
    made_up: tuple[str, ...] = ()  # the names of invented series
    warnings: tuple[str, ...] = ()

    @property
    def hours(self) -> Floats:
        return self.forecast.grid.hours

    @cached_property
    def loads(self) -> Ints:
        """The buses with a load that can be shed."""
        return np.flatnonzero(self.network.load_kva.real > 0)

    @cached_property
    def expected(self) -> Outlook:
        return Outlook(np.outer(self.shape, self.network.load_kva.real[self.loads]), self.sun_kw)

    @cached_property
    def size_kw(self) -> float:
        """The scale of the feeder's flows, for tolerances."""
        return max(*(float(values.sum(axis=1).max()) for values in self.expected), 1.0)

    @property
    def weights(self) -> tuple[float, float]:
        """Of money and of a kg of CO2 in the objective."""
        plan = self.study.plan
        return {"cost": (1.0, 0.0), "carbon": (0.0, 1.0), "both": (1.0, plan.carbon_price_per_t / 1000)}[plan.minimize]

    @property
    def unit(self) -> str:
        return "kg CO2" if self.study.plan.minimize == "carbon" else self.study.site.currency.upper()

    def series(self, quantity: Quantity | None, default: float = 0.0) -> Floats:
        return self.forecast[default if quantity is None else quantity]

    @cached_property
    def carbon(self) -> Floats:
        return self.series(self.study.grid.carbon_kg_per_kwh)

    @cached_property
    def buying(self) -> Floats:
        """What a kWh taken adds to the objective."""
        return self.weights[0] * self.series(self.study.grid.import_price) + self.weights[1] * self.carbon

    @cached_property
    def selling(self) -> Floats:
        """What a kWh sent back takes from it. Exports earn no carbon credit."""
        return self.weights[0] * self.series(self.study.grid.export_price)

    @property
    def days(self) -> float:
        grid = self.forecast.grid
        return float(grid.wall[-1] - grid.wall[0]) / 86400

    @property
    def grown_kg_per_day(self) -> float:
        return sum(member.scale * member.food_kg_per_day for member in self.members)

    def having(self, members: Iterable[Member]) -> "Case":
        return replace(self, members=tuple(members))

    def with_farms(self, size: float, flexible: bool) -> "Case":
        """Every farm at a multiple of its size, and perhaps on its timers. Other hubs stay as they are."""

        def sized(farm: Member) -> Member:
            return replace(farm if flexible else farm.on_timers(), scale=farm.scale * size)

        return self.having(
            sized(each) if each.food_kg_per_day else each for each in self.members if size or not each.food_kg_per_day
        )


class _Notes(NamedTuple):
    """What the user should know of the series, each thing once."""

    made_up: dict[str, None]
    warnings: dict[str, None]

    def take(self, catalog: Catalog, forecast: Forecast) -> None:
        for name, estimated in forecast.estimated.items():
            self.warnings.update(dict.fromkeys(catalog.warnings(name)))
            if name in catalog.made_up:
                self.made_up[name] = None
            if count := int(estimated.sum()):
                self.warnings[f"{name} has no data for {count} of the steps; earlier days stand in"] = None


def read_case(study: Study, start: int) -> Case:
    network = study.network.read(study.path.parent)
    if len(network) > MOST_BUSES:
        raise InputError(f"{network.label}: has {len(network)} buses; schedules are limited to {MOST_BUSES}")
    solar, hubs = _places(study, network, "solar", study.solar), _places(study, network, "hubs", study.hubs)
    sites = {name: _site(study, name, table) for name, table in study.hubs.items()}
    zone, step = study.site.timezone, study.plan.step.seconds
    ends = [int(horizon(site, start).ends[-1]) for site in sites.values()]
    grid = TimeGrid.between(start, max([study.plan.horizon.after(start, zone), *ends]), zone, step)
    notes = _Notes({}, {})
    forecast = _forecast(study, grid, notes)
    profiles = {name: _profile(study, name, site, grid, notes) for name, site in sites.items()}
    members = (_member(name, bus, profiles[table], study.hubs[table]) for name, (table, bus) in hubs.items())
    sun = [study.solar[table].scale * forecast[study.solar[table].output_kw] for table, _ in solar.values()]
    case = Case(
        study,
        network,
        forecast,
        _shape(study, forecast),
        {name: bus for name, (_, bus) in solar.items()},
        np.maximum(np.array(sun), 0).reshape(len(sun), len(grid)).T,
        tuple(members),
        *map(tuple, notes),
    )
    if study.plan.lost_load_price <= (dearest := max(case.buying.max(), case.selling.max())):
        raise InputError(
            f"{study.path}: plan.lost_load_price: must be above the dearest kWh ({dearest:.3g} {case.unit}), "
            "or shedding load would pay; raise it"
        )
    return case


def _places(study: Study, network: Network, key: str, tables: Mapping[str, Placed]) -> dict[str, tuple[str, int]]:
    """Each unit's table and bus."""
    places: dict[str, tuple[str, int]] = {}
    for table, settings in tables.items():
        for name, bus in settings.places(table).items():
            where = f"{study.path}: {key}.{table}"
            if bus not in network.names:
                raise InputError(f"{where}.buses: the network has no bus {bus!r}; {nearest(bus, network.names)}")
            if name in places:
                raise InputError(f"{where}: the name {name!r} is taken; choose another")
            if len(places) == MOST_UNITS:
                raise InputError(f"{where}: more than the limit of {MOST_UNITS}; use scale for some")
            places[name] = table, network.names.index(bus)
    return places


def _site(study: Study, name: str, table: HubSettings) -> Site:
    """The profile on the study's clock and map, with its connection's limits but not its tariff."""
    beside, here = study.path.parent / table.profile, study.site
    changes = [*table.changes, f'site.timezone="{here.timezone.key}"', f'plan.step="{study.plan.step}"']
    changes.append(f'plan.horizon="{study.plan.horizon}"')
    if here.latitude is not None:
        changes += [f"site.latitude={here.latitude}", f"site.longitude={here.longitude}"]
    try:
        site = load_site(beside if beside.suffix or beside.exists() else table.profile, changes)
    except InputError as error:
        raise InputError(*(f"hubs.{name}.profile: {problem}" for problem in error.problems)) from None
    for device in table.device_power_factor:
        if device not in (known := site.devices.keys() - {"grid"}):
            raise InputError(
                f"{study.path}: hubs.{name}.device_power_factor: no device {device!r}; {nearest(device, known)}"
            )
    own = grid_of(site)
    meter = Grid(
        name="grid",
        import_price=0.0,
        carbon_kg_per_kwh=0.0,
        import_limit_kw=own.import_limit_kw,
        export_limit_kw=own.export_limit_kw,
    )
    devices = {**site.devices, "grid": meter}
    shared = {key: source.located_in(study.path.parent) for key, source in study.series.items()}
    return replace(
        site,
        currency=here.currency.upper(),
        plan=replace(site.plan, minimize=("cost",), carbon_price_per_t=0.0, time_limit=Duration(60)),
        devices=devices,
        sections={kind: section for kind, section in site.sections.items() if kind is not Uncertainty},
        series={**site.series, **shared},
        series_units={series: unit for _, series, unit in _series_used(devices)},
    )


def _series_used(tables: Mapping[str, Settings]) -> Iterator[tuple[str, str, str]]:
    """(key, series, unit)"""
    for place, table in tables.items():
        for key, spec, _, value in walk(table, place):
            if "unit" in spec.metadata and isinstance(value, str):
                yield key, value, spec.metadata["unit"]


def _forecast(study: Study, grid: TimeGrid, notes: _Notes) -> Forecast:
    tables: dict[str, Settings] = {"network": study.network, "grid": study.grid}
    units: dict[str, str] = {}
    for key, name, unit in _series_used(tables | {f"solar.{name}": t for name, t in study.solar.items()}):
        if name not in study.series:
            raise InputError(f"{study.path}: {key}: no series {name!r}; {nearest(name, study.series)}")
        if units.setdefault(name, unit) != unit:
            raise InputError(f"{study.path}: {key}: series {name!r} serves as {units[name]} elsewhere")
    here = study.site
    catalog = Catalog(
        study.series,
        folder=study.path.parent,
        zone=here.timezone,
        currency=here.currency.upper(),
        location=None if here.latitude is None else (here.latitude, here.longitude or 0.0),
        wanted_units=units,
    )
    forecast = Forecast(grid, {})
    for name in units:
        forecast.values[name], forecast.estimated[name] = catalog.sample(name, grid.edges)
    notes.take(catalog, forecast)
    return forecast


def _profile(study: Study, name: str, site: Site, grid: TimeGrid, notes: _Notes) -> Profile:
    catalog = site.catalog()
    try:
        forecast = Forecast.sample(site, catalog, grid)
    except InputError as error:
        raise InputError(*(f"{study.path}: hubs.{name}: {problem}" for problem in error.problems)) from None
    notes.take(catalog, forecast)
    request = Request(site, forecast, assumed_states(site, catalog, int(grid.starts[0])))
    return Profile(request, request.baseline)


def _member(name: str, bus: int, profile: Profile, table: HubSettings) -> Member:
    return Member(name, bus, profile, table.scale, table.power_factor, table.device_power_factor, table.food_kg_per_day)


def _shape(study: Study, forecast: Forecast) -> Floats:
    shape = study.network.load_shape
    if not isinstance(shape, str):
        return np.take(shape, forecast.grid.clock_hour.astype(int), mode="wrap")
    power = forecast[shape]
    if power.min() < 0 or power.max() <= 0:
        raise InputError(f"{study.path}: network.load_shape: {shape!r} must be a load, never below 0 nor all 0")
    return np.asarray(power / power.max())
