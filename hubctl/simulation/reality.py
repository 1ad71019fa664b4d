"""How a simulated plant differs from the profile that the controller believes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from hubctl.core.control_settings import ControlSettings, control_of
from hubctl.core.device import Device, States
from hubctl.core.site import Site
from hubctl.core.wiring import Sensor
from hubctl.errors import InputError, nearest
from hubctl.settings import walk
from hubctl.simulation.points import standing_points
from hubctl.site.profile import site_from_text
from hubctl.site.wiring import Gauge, Wiring

OF_THE_PLANT = ("devices", "series", "grid", "gas")  # the other tables are the controller's


@dataclass(frozen=True)
class Reality:
    changes: tuple[str, ...] = ()  # to the plant's profile alone, as for --set
    noise: Mapping[str, float] = field(default_factory=dict)  # the standard error of each kind of reading

    @classmethod
    def read(cls, changes: Iterable[str], noise: Iterable[str]) -> "Reality":
        """From --plant and --noise."""
        errors = {}
        for text in noise:
            key, _, amount = text.partition("=")
            try:
                errors[key.strip()] = float(amount.replace(",", "."))
            except ValueError:
                errors[key.strip()] = -1.0
            if not 0 <= errors[key.strip()] <= 1e6:
                raise InputError(f"--noise {text}: write a reading and its standard error, as in temp_c=0.3")
        for change in (changes := tuple(changes)):
            if change.strip().partition(".")[0] not in OF_THE_PLANT:
                raise InputError(f"--plant {change}: only {', '.join(OF_THE_PLANT)} describe the plant; use --set")
        return cls(changes, errors)

    def plant_of(self, site: Site) -> Site:
        if not self.changes:
            return site
        try:
            plant = site_from_text(site.text, site.path, (*site.changes, *self.changes))
        except InputError as error:
            for path in (change.partition("=")[0].strip().split(".") for change in self.changes):
                if path[0] == "devices" and len(path) > 2 and path[1] not in site.devices and "kind" in str(error):
                    raise InputError(
                        f"--plant: there is no device {path[1]}; {nearest(path[1], site.devices)}"
                    ) from None
            raise InputError(*(f"--plant: {problem.replace('--set ', '')}" for problem in error.problems)) from None
        for name, device in site.devices.items():
            if type(plant.devices.get(name)) is not type(device):
                raise InputError(f"--plant: {name} must stay what it is; change its figures, or add other devices")
            if _connections(plant.devices[name]) != _connections(device):
                raise InputError(f"--plant: {name}'s sensors and outputs are the controller's; use --set, or --noise")
        return replace(plant, sections=site.sections)

    def wiring_of(self, site: Site, states: States) -> Wiring:
        """A profile without hardware has no way to see a difference, so it is given every sensor that it could have."""
        differs = bool(self.changes or self.noise)
        wiring = Wiring(site, _all_sensors(site, states) if differs and not site.hardware else ())
        kinds = {gauge.reads for gauge in wiring.gauges}
        for key in self.noise.keys() - kinds:
            raise InputError(f"--noise {key}: no sensor of the profile reads that; {nearest(key, kinds)}")
        return wiring

    def notes(self, site: Site) -> Iterator[str]:
        """What a simulation had to assume."""
        differences = [*self.changes, *(f"noise of {error:g} in {key}" for key, error in self.noise.items())]
        if differences:
            yield f"The plant differs from the profile: {'; '.join(differences)}."
        if differences and not site.hardware:
            yield "The profile has no hardware, so every sensor that it could have is assumed."
        for name, value in standing_points(Wiring(site)).items():
            yield f"Nothing in the model moves {name}, so it reads {value:g} throughout."


def _connections(device: Device) -> list[object]:
    return [value for _, spec, _, value in walk(device, "") if "point_unit" in spec.metadata]


def _all_sensors(site: Site, states: States) -> list[Gauge]:
    gauges = []
    for name, device in site.devices.items():
        for _, spec, _, _ in walk(device, ""):
            reads = spec.metadata.get("reads", "")
            if reads in states[name] or reads.endswith("_kw"):
                unit, vital = spec.metadata["point_unit"], spec.metadata["vital"]
                gauges.append(Gauge(device, reads, unit, Sensor(point=f"{name}.{reads}"), vital, 0.0))
    return gauges


def pace(site: Site) -> list[str]:
    """A change to the profile for simulating it. With nothing to switch or read, one cycle serves each step."""
    control = control_of(site)
    if site.hardware or control.stated_every or control.lease:
        return []
    return [f"control.every={site.plan.step}"]


def paced(site: Site) -> Site:
    if not pace(site):
        return site
    control = replace(control_of(site), stated_every=site.plan.step)
    return replace(site, sections={**site.sections, ControlSettings: control})
