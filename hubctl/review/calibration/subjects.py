"""What can be fitted for each kind of device, and how to replay it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hubctl.climate.airflow import Screen, Vent
from hubctl.climate.roster import equipment_of
from hubctl.climate.zone import Zone
from hubctl.core.device import Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.devices.battery import Battery
from hubctl.devices.solar import Solar
from hubctl.devices.water_heater import WaterHeater
from hubctl.errors import InputError, nearest
from hubctl.review.history import Key
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.settings import keys_of

REACH = 10.0  # no parameter moves further than this factor from the profile's
_PLAUSIBLE = {  # lowest, highest, and the widest 95 % interval that is of use, as a share
    "charge_efficiency": (0.7, 1.0, 0.03),
    "discharge_efficiency": (0.7, 1.0, 0.03),
    "performance_ratio": (0.3, 1.0, 0.1),
    "scale": (0.0, math.inf, 0.1),
}
_USUAL_KEYS: dict[type[Device], tuple[str, ...]] = {
    Zone: ("heat_capacity_kwh_per_k", "envelope_kw_per_k", "sun_area_m2", "soil_kw_per_k", "gains_kw"),
    Vent: ("air_m3_h", "air_m3_h_per_m_s"),
    Screen: ("saving",),
    WaterHeater: ("volume_l", "loss_w_per_k"),
    Battery: ("charge_efficiency", "discharge_efficiency"),
}


class Parameter(NamedTuple):
    table: str  # devices or series
    name: str
    key: str
    value: float  # in the profile
    low: float
    high: float
    useful_within: float

    def __str__(self) -> str:
        return f"{self.table}.{self.name}.{self.key}"


@dataclass
class Observations:
    """NaN is unknown."""

    grid: TimeGrid
    series: dict[str, Floats]
    points: dict[Key, Floats]  # states, at each edge of the grid
    means: dict[Key, Floats]  # levels and powers, over each step


@dataclass(frozen=True)
class Subject:
    """A device with a measured quantity, and the devices whose running moves it."""

    site: Site  # cut down to those devices
    name: str
    target: str
    unit: str
    drivers: tuple[Key, ...]
    parameters: tuple[Parameter, ...]

    @property
    def is_flow(self) -> bool:
        return self.target.endswith("_kw")

    @property
    def wanted(self) -> list[Key]:
        """Humidity is used where it is known, since a crop's evaporation cools the air."""
        device = self.site.devices[self.name]
        humidity = [(self.name, "rh_pct")] if isinstance(device, Zone) and device.tracks_water else []
        return [(self.name, self.target), *self.drivers, *humidity]

    @property
    def series(self) -> list[str]:
        """Those that its physics reads."""
        names = (
            getattr(device, spec.name)
            for device in self.site.devices.values()
            for spec, _ in keys_of(type(device)).values()
            if "unit" in spec.metadata and device.name != "grid"
        )
        return sorted({name for name in names if isinstance(name, str)})

    def replay(
        self,
        seen: Observations,
        values: Mapping[Parameter, float],
        windows: Sequence[range],
        nudge: float = 0.0,
    ) -> Floats:
        """The target after each step of each window, from what was measured at its start plus `nudge`."""
        devices, series = dict(self.site.devices), dict(seen.series)
        for parameter, value in values.items():
            if parameter.table == "series":
                series[parameter.name] = series[parameter.name] * value / parameter.value
            else:
                devices[parameter.name] = replace(devices[parameter.name], **{parameter.key: value})  # type: ignore[arg-type]
        site, forecast = replace(self.site, devices=devices), Forecast(seen.grid, series)
        device, outcomes = devices[self.name], []
        drivers = [(name, key, seen.means[name, key].tolist()) for name, key in self.drivers]
        for window in windows:
            states = Step(site, forecast, window.start, {}).before
            states[self.name] = states[self.name] | self._start(seen, window.start, nudge)
            for index in window:
                step = Step(site, forecast, index, states)
                step.flows.update(heat=-math.inf, cooling=-math.inf)  # pipes get all that their valves ask
                for name, key, amounts in drivers:  # for a load, its state is what warms the zone
                    step.commands[name] = {key: amounts[index]}
                    step.states[name] = step.states[name] | step.commands[name]
                states[self.name] = device.advance(step, states[self.name], step.commands.get(self.name, {}))
                outcomes.append(states[self.name][self.target])
        return np.array(outcomes)

    def _start(self, seen: Observations, edge: int, nudge: float) -> State:
        known = {key: float(at[edge]) for (name, key), at in seen.points.items() if name == self.name}
        return {key: value + nudge * (key == self.target) for key, value in known.items() if value == value}


def subjects_of(site: Site, keys: Sequence[str] = ()) -> list[Subject]:
    """With `keys`, those parameters alone."""
    subjects = [subject for device in site.devices.values() for subject in _subject(site, device)]
    if not keys:
        return [subject for subject in subjects if subject.parameters]
    asked = [_asked(site, key, subjects) for key in dict.fromkeys(keys)]
    chosen = (replace(s, parameters=tuple(p for p in asked if _concerns(p, s))) for s in subjects)
    return [subject for subject in chosen if subject.parameters]


def _concerns(parameter: Parameter, subject: Subject) -> bool:
    return parameter in subject.parameters or (parameter.table == "devices" and parameter.name in subject.site.devices)


def _subject(site: Site, device: Device) -> Iterator[Subject]:
    name, members, drivers = device.name, [device], list[Key]()
    if isinstance(device, Zone):
        target, unit, units = "temp_c", "K", equipment_of(site, name)
        members += [*units, *(site.devices[load] for load in device.contains)]
        drivers = [
            *((member.name, "level") for member in units),
            *((load, "power_kw") for load in device.contains),
        ]
    elif isinstance(device, WaterHeater):
        target, unit, drivers = "temp_c", "K", [(name, "on")]
        members.append(site.devices["grid"])  # its holidays move the draws
    elif isinstance(device, Battery):
        target, unit, drivers = "soc_pct", "points", [(name, "power_kw")]
        members = [replace(device, min_soc_pct=0.0, max_soc_pct=100.0)]  # what flowed is a fact
    elif isinstance(device, Solar):
        target, unit = "produced_kw", "kW"
    else:
        return
    parameters = tuple(parameter for member in members for parameter in _usual(site, member))
    yield Subject(replace(site, devices={m.name: m for m in members}), name, target, unit, tuple(drivers), parameters)


def _usual(site: Site, device: Device) -> Iterator[Parameter]:
    """A key that the profile leaves at 0 describes something that the site does not have."""
    keys = next((keys for kind, keys in _USUAL_KEYS.items() if isinstance(device, kind)), ())
    if isinstance(device, Solar):
        keys = ("performance_ratio",) if device.irradiance_w_m2 is not None else ()
        if isinstance(name := device.output_kw, str) and site.series[name].scale > 0 and not site.series[name].offset:
            yield _parameter("series", name, "scale", site.series[name].scale, {})
    for key in keys:
        if isinstance(value := getattr(device, key), float) and value > 0:
            yield _parameter("devices", device.name, key, value, keys_of(type(device))[key][0].metadata)


def _parameter(table: str, name: str, key: str, value: float, facts: Mapping[str, float]) -> Parameter:
    low, high, useful_within = _PLAUSIBLE.get(key, (0.0, math.inf, 0.3))
    low, high = (
        max(low, value / REACH, facts.get("low", 0)),
        min(high, value * REACH, facts.get("high", math.inf)),
    )
    return Parameter(table, name, key, value, min(low, value), high, useful_within)


def _asked(site: Site, dotted: str, subjects: Sequence[Subject]) -> Parameter:
    known = {str(parameter): parameter for subject in subjects for parameter in subject.parameters}
    for name in {name for subject in subjects for name in subject.site.devices} - {"grid"}:
        for key, (spec, _) in keys_of(type(device := site.devices[name])).items():
            if isinstance(value := getattr(device, spec.name), float):
                known[f"devices.{name}.{key}"] = _parameter("devices", name, key, value, spec.metadata)
    if dotted not in known:
        raise InputError(f"--fit {dotted}: is no number that can be fitted; {nearest(dotted, known)}")
    if known[dotted].value <= 0:
        raise InputError(f"--fit {dotted}: needs a first guess above 0; add --set {dotted}=GUESS")
    return known[dotted]
