"""The TOML file of a feeder study."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np

from hubctl.clock import DAY, HOUR, Duration
from hubctl.core.site import PlanSettings as SitePlan
from hubctl.errors import InputError
from hubctl.series.source import SeriesSource
from hubctl.settings import Quantity, Settings, read_settings, setting, settings_class
from hubctl.site.document import BUNDLED, locate, parse, read_document
from hubctl.site.profile import SiteSettings
from hubctl.studies.feeder.matpower import read_matpower
from hubctl.studies.feeder.network import Network
from hubctl.studies.feeder.pandapower import read_pandapower
from hubctl.studies.feeder.tables import read_tables

EXAMPLES = BUNDLED / "feeder"
MOST_STEPS = 200
WHOLE_NETWORKS = {".m": read_matpower, ".mat": read_matpower, ".json": read_pandapower}  # by extension


class Moment(str):
    """A time as text, whether or not the file has it in quotes."""

    @classmethod
    def from_toml(cls, value: object) -> Self:
        return cls(value)


@settings_class
class PlanSettings(Settings):
    """When to schedule, and what for."""

    start: Moment | None = setting("The first day, such as 2026-06-21, or a time. Default: today.", None)
    step: Duration = setting("Length of a step, for every hub too. It divides an hour.", Duration(HOUR))
    horizon: Duration = setting("It runs on to the end of any day with a quota.", Duration(DAY, True))
    minimize: Literal["carbon", "cost", "both"] = setting("What the whole feeder is run for.", "carbon")
    carbon_price_per_t: float = setting(
        'Adds CO2 to cost for "both", and turns CO2 into prices for "carbon".', 100.0, above=0, high=1e7
    )
    lost_load_price: float = setting(
        'The penalty on a kWh of load that is shed: in currency, or in kg of CO2 for "carbon".',
        10.0,
        above=0,
        high=1e6,
    )
    gap: float = setting("A result this close to the proven bound counts as optimal.", 0.001, low=0, high=0.5)
    time_limit: Duration = setting("After this long the study makes do with what it has.", Duration(1800))

    def problems(self) -> Iterable[tuple[str, str]]:
        step = self.step.seconds
        yield from SitePlan(step=self.step, horizon=self.step).problems()
        if not step <= self.horizon.seconds <= MOST_STEPS * step:
            yield "horizon", f"must be from 1 to {MOST_STEPS} steps of {self.step}, not {self.horizon}"
        if not 1 <= self.time_limit.seconds <= DAY:
            yield "time_limit", 'must be from "1s" to "1d"'


@settings_class
class NetworkSettings(Settings):
    """The lines, their limits, and the loads that are not hubs."""

    file: str = setting(
        "A MATPOWER case (.m or .mat), a pandapower network (.json), or a table of lines: "
        "from_bus, to_bus, r_ohm, x_ohm."
    )
    loads: str | None = setting("With a table of lines, the table of loads: bus, p_kw, q_kvar.", None)
    voltage_kv: float | None = setting("With a table of lines, the line-to-line voltage.", None, low=0.01, high=200)
    source_bus: tuple[int | str, ...] = setting(
        "With a table of lines, the bus that is fed, or one for each feeder. Default: the one that no line leads to.",
        (),
    )
    source_voltage_pu: float | None = setting("Of every source. Default: the case's, or 1.", None, low=0.8, high=1.2)
    min_voltage_pu: float | None = setting("Default: the case's, or 0.9.", None, low=0.6, high=1.1)
    max_voltage_pu: float | None = setting("Default: the case's, or 1.1.", None, low=0.9, high=1.4)
    load_scale: float = setting("Multiplies every load.", 1.0, low=0, high=1000)
    load_shape: tuple[float, ...] | str = setting(
        "How loads vary: 24 factors, one for each local hour; or a series of power, which is scaled so that "
        "its highest step is 1.",
        (1.0,),
        low=0,
        high=100,
        unit="kW",
    )

    def problems(self) -> Iterable[tuple[str, str]]:
        if Path(self.file).suffix.lower() in WHOLE_NETWORKS:
            for key in ("loads", "voltage_kv", "source_bus"):
                if getattr(self, key) not in (None, ()):
                    yield key, "does not go with a MATPOWER case or pandapower network, which has its own; remove it"
        elif self.voltage_kv is None:
            yield "voltage_kv", "missing; a table of lines needs the line-to-line voltage, such as 12.66"
        if not isinstance(self.load_shape, str) and len(self.load_shape) not in (1, 24):
            yield "load_shape", f"has {len(self.load_shape)} factors; give 24, one for each hour"
        if (self.min_voltage_pu or 0) >= (self.max_voltage_pu or 2):
            yield "min_voltage_pu", "must be below max_voltage_pu"

    def read(self, folder: Path) -> Network:
        path = folder / Path(self.file).expanduser()
        if self.voltage_kv is None:
            network = WHOLE_NETWORKS[Path(self.file).suffix.lower()](path)
        else:
            loads = folder / Path(self.loads).expanduser() if self.loads else None
            sources = [str(bus) for bus in self.source_bus]
            network = read_tables(path, loads, self.voltage_kv, sources[0] if sources else None, *sources[1:])
        if self.source_voltage_pu:
            network = network.with_sources_at(self.source_voltage_pu)
        everywhere = np.ones(len(network))
        return replace(
            network,
            load_kva=self.load_scale * network.load_kva,
            min_pu=everywhere * (self.min_voltage_pu or network.min_pu),
            max_pu=everywhere * (self.max_voltage_pu or network.max_pu),
        )


@settings_class
class SupplySettings(Settings):
    """The substation. Its prices and carbon stand in for those in every hub's profile."""

    import_price: Quantity | None = setting("Price of a kWh taken; may be negative.", None, unit="price")
    export_price: Quantity = setting("Payment for a kWh sent back; may be negative.", 0.0, unit="price")
    carbon_kg_per_kwh: Quantity | None = setting("CO2 of a kWh taken.", None, low=0, high=2, unit="kg/kWh")
    import_limit_kw: Quantity | None = setting("The most that may be taken.", None, low=0, unit="kW")
    export_limit_kw: Quantity | None = setting("The most that may be sent back.", None, low=0, unit="kW")


@settings_class
class Placed(Settings):
    buses: tuple[int | str, ...] = setting("Where it is: one alike at each bus, named NAME_BUS if several.")

    def problems(self) -> Iterable[tuple[str, str]]:
        if not self.buses or len(set(map(str, self.buses))) < len(self.buses):
            yield "buses", "must name at least one bus, and each only once; use scale for more at one bus"

    def places(self, name: str) -> dict[str, str]:
        return {f"{name}_{bus}" if len(self.buses) > 1 else name: str(bus) for bus in self.buses}


@settings_class
class SolarSettings(Placed):
    """Solar units that the feeder may curtail. They run at a power factor of 1."""

    output_kw: Quantity = setting("Output of each unit when not curtailed.", low=0, unit="kW")
    scale: float = setting("Multiplies the output.", 1.0, low=0)


@settings_class
class HubSettings(Placed):
    """A farm, a fleet or any other site with a profile."""

    profile: str = setting("A profile's path, relative to this file, or the name of a bundled example.")
    changes: tuple[str, ...] = setting("Changes to the profile, each as for --set.", (), key="set")
    scale: float = setting("So many of the profile at each bus, all running in step.", 1.0, above=0, high=1e6)
    power_factor: float = setting("Of the hub's net power, lagging.", 0.95, low=0.5, high=1)
    device_power_factor: dict[str, float] = setting(
        "Devices with a power factor of their own, such as { pump = 0.8 }.", {}, low=0.5, high=1
    )
    food_kg_per_day: float = setting("What the profile grows, before scale. It makes the hub a farm.", 0.0, low=0)


@settings_class
class UncertaintySettings(Settings):
    """What --robust guards against. Each load and each solar unit has one value in each step."""

    deviation_pct: float = setting("How far a value may be from its forecast.", 10.0, low=0, high=100)
    budget_pct: float = setting("The share of all values that may be off at once.", 10.0, low=0, high=100)


@settings_class
class FoodSettings(Settings):
    """What the farms replace. The CO2 defaults follow from Farokhi Soofi and Manshadi's figures."""

    demand_kg_per_day: float | None = setting("What people eat. Default: what the farms grow.", None, above=0)
    field_co2_kg_per_kg: float = setting("CO2 of growing a kg in the field.", 1.5, low=0)
    haulage_co2_kg_per_kg: float = setting("CO2 of bringing a kg from the field.", 0.67, low=0)
    penetration_pct: tuple[float, ...] = setting(
        "For --compare-sizes: the shares of demand that the farms are scaled to grow.",
        (25.0, 50.0, 75.0, 100.0),
        above=0,
        high=100,
    )
    lights_from_h: tuple[float, ...] = setting(
        "Flexible farms are also compared with fixed ones whose lights come on at each of these local hours.",
        (0.0, 6.0, 12.0, 18.0),
        low=0,
        high=23.99,
    )


@settings_class
class Study(Settings):
    """A feeder with its hubs."""

    path: Path
    format: Literal[1] = setting("The version of this file's layout.", 1)
    site: SiteSettings = setting("Where the feeder is; every hub takes its time zone, currency and place.")
    plan: PlanSettings = setting("When to schedule, and what for.", PlanSettings())
    series: dict[str, SeriesSource] = setting("As in a profile. One replaces a hub's of the same name.", {})
    network: NetworkSettings = setting("The lines, their limits and the loads.")
    grid: SupplySettings = setting("The substation, with its carbon or its prices.")
    solar: dict[str, SolarSettings] = setting("Solar units.", {})
    hubs: dict[str, HubSettings] = setting("Farms, fleets and other sites.", {})
    uncertainty: UncertaintySettings = setting("What --robust guards against.", UncertaintySettings())
    food: FoodSettings = setting("What the farms replace.", FoodSettings())

    @property
    def name(self) -> str:
        return self.site.name or self.path.stem

    def problems(self) -> Iterable[tuple[str, str]]:
        for aim, key in (("cost", "import_price"), ("carbon", "carbon_kg_per_kwh")):
            if self.plan.minimize in (aim, "both") and getattr(self.grid, key) is None:
                yield f"grid.{key}", f'missing; minimize = "{self.plan.minimize}" needs a number or a series'
        if len(self.food.penetration_pct) > 20:
            yield "food.penetration_pct", "has more than the limit of 20 levels"
        if len(self.food.lights_from_h) > 24:
            yield "food.lights_from_h", "has more than the limit of 24 hours"


def load_study(name: str | Path, changes: Iterable[str] = ()) -> Study:
    """From a path or a bundled example's name. `changes` are KEY=VALUE, as for --set."""
    path = locate(name, EXAMPLES)
    document = parse(read_document(path), path, changes)
    if "network" not in document:
        raise InputError(f"{path}: is no feeder study, since it has no [network]; see the example 'valley'")
    try:
        return read_settings(Study, document, "", path=path)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


def read_network(name: str, changes: Iterable[str] = ()) -> Network:
    """The network of a study, or a case or table by itself with `changes` to its [network] keys."""
    if Path(name).suffix.lower() in ("", ".toml"):
        study = load_study(name, changes)
        return study.network.read(study.path.parent)
    document = parse("", name, changes)
    table = document.pop("network", {})
    if document or not isinstance(table, dict):
        raise InputError("--set: a load flow takes only keys under network, such as network.voltage_kv=11")
    try:
        settings = read_settings(NetworkSettings, table | {"file": name}, "network")
    except InputError as error:
        raise InputError(*(f"{name}: --set {problem}" for problem in error.problems)) from None
    if settings.voltage_kv and not settings.loads:
        raise InputError(f"{name}: a table of lines needs its loads; add --set network.loads=FILE")
    return settings.read(Path())
