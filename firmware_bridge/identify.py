"""Which bundled models fit what answers at one link, and which sensors the kernel has. It only reads."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from firmware_bridge.bridge import Bridge, scan
from firmware_bridge.drivers import sysfs
from firmware_bridge.drivers.fields import document_of, lookup, source_of
from firmware_bridge.drivers.web import WebClient
from firmware_bridge.errors import BridgeError, LinkDown, LoginRefused, MapError, NoReply
from firmware_bridge.model import Model, load_model, model_names
from firmware_bridge.reader import Reading
from firmware_bridge.textmap import MOST_NAMED
from firmware_bridge.unit import Unit, parse_link

MOST_CHANNELS = 8
SERIAL_TIMEOUT_S, NETWORK_TIMEOUT_S = 0.3, 1.0
LARGEST_LISTING = 20_000_000  # bytes, for all the states of a Home Assistant
DS18B20_FAMILY = "28-"
ENTITY_KINDS = {"switch": "switch", "light": "switch", "fan": "switch", "climate": "thermostat"}  # by domain
SENSOR_KINDS = {"temperature": "temperature", "humidity": "humidity", "carbon_dioxide": "co2", "power": "power"}

Secret = Callable[[], str] | None


class Found(NamedTuple):
    unit: Unit
    readings: Mapping[str, Reading]  # by point


def identify(link: str, password: Secret, unit_ids: Iterable[int] | None, **serial: Any) -> list[Found]:
    """The best fit at each unit id comes first. Without `unit_ids`, the models' factory ids are tried."""
    kind = parse_link(link).kind
    if kind in ("http", "https"):
        return _on_the_web(link, password)
    if kind not in ("serial", "tcp", "rtu+tcp"):
        raise MapError("link: give a serial port, tcp://HOST:PORT or http://HOST; nothing else can be identified")
    found = _on_modbus(link, unit_ids, serial)
    if not found and kind != "rtu+tcp":
        meter = _read(Unit("meter", load_model("dsmr-p1"), link))
        found = [meter] if _values(meter) else []
    return found


def kernel_sensors() -> list[Found]:
    units = []
    for folder in sorted(folder for bus in sysfs.BUSES for folder in bus.glob("*-*")):
        name = "ds18b20" if folder.name.startswith(DS18B20_FAMILY) else ""
        with suppress(OSError):
            name = name or (folder / "name").read_text(errors="replace").strip()
        if name in [model.name for model in _models("sysfs")]:
            units.append(Unit(f"{name}_{folder.name}".replace("-", "_"), load_model(name), f"sysfs:{folder.name}"))
    return [_read(unit) for unit in units]


def _models(protocol: str) -> list[Model]:
    models = (load_model(name) for name in model_names() if not name.startswith("generic-"))
    return [model for model in models if model.protocol == protocol]


def _read(unit: Unit, names: Iterable[str] | None = None) -> Found:
    names = [name for name, point in unit.points.items() if point.readable] if names is None else list(names)
    with Bridge([unit]) as bridge:
        readings = bridge.read(f"{unit.name}.{name}" for name in names)
    return Found(unit, dict(zip(names, readings.values(), strict=True)))


def _values(found: Found) -> list[float]:
    return [reading.value for reading in found.readings.values() if reading.value is not None]


def _name(model: Model) -> str:
    return model.name.replace("-", "_")


def _on_modbus(link: str, unit_ids: Iterable[int] | None, serial: Mapping[str, Any]) -> list[Found]:
    models, is_serial = _models("modbus"), parse_link(link).kind == "serial"
    timeout_s = SERIAL_TIMEOUT_S if is_serial else NETWORK_TIMEOUT_S
    unit_ids = sorted({model.unit_id for model in models}) if unit_ids is None else list(unit_ids)
    tries = [(unit_id, models) for unit_id in scan(link, unit_ids, **serial, timeout_s=timeout_s)]
    if not tries and not is_serial:  # these ignore a scan, which asks too soon after connecting
        tries = [(model.unit_id, [model]) for model in models if model.connect_s and model.unit_id in unit_ids]
    found = []
    for unit_id, candidates in tries:
        units = (
            Unit(_name(model), model, link, unit_id, **serial, timeout_s=model.timeout_s or timeout_s)
            for model in candidates
        )
        fits = [fit for unit in units if (fit := _fit(unit))]
        found += sorted(fits, key=lambda fit: -len(_values(fit)))
    return found


def _fit(unit: Unit) -> Found | None:
    """Modbus has no name plate, so a model fits if its sensors all read plausibly, and not all 0."""
    sensors = [point for point in unit.points.values() if not point.writable]
    required = [point.name for point in sensors or unit.points.values() if not point.sunspec_model]
    if required and not _values(_read(unit, required[:1])):
        return None
    found = _read(unit)
    if any(found.readings[name].value is None for name in required):
        return None
    return found if any(_values(found)) or not sensors else None


def _on_the_web(link: str, password: Secret) -> list[Found]:
    """A password that would travel as it stands is not sent to a device that has asked for it in another way."""
    models = _models("http")
    for logins in (("digest", "basic"), ("",), ("query", "bearer")):
        found: list[Found] = []
        refusal = None
        for model in (model for model in models if model.login in logins):
            try:
                if unit := _let_in(Unit(_name(model), model, link), password):
                    found += _web_fit(unit)
            except LoginRefused as error:
                refusal = error
        if found:  # a socket is a meter too
            return sorted(found, key=lambda fit: not any(point.writable for point in fit.unit.points.values()))
        if refusal:
            raise refusal
    return []


def _let_in(unit: Unit, password: Secret) -> Unit | None:
    """The unit, with the password if it needs one; None if the device does not have the model's first path."""
    path = source_of(next(iter(unit.all_points.values()))).read
    try:
        WebClient(unit).ask("GET", path)
    except LoginRefused:
        if unit.password or not password or not unit.model.login:
            raise
        return _let_in(replace(unit, password=password), password)
    except (LinkDown, NoReply):
        raise
    except BridgeError:
        return None
    return unit


def _web_fit(unit: Unit) -> Iterator[Found]:
    if unit.model.name == "home-assistant":
        yield from _entities(unit)
        return
    first = next(iter(unit.points))
    if not _values(_read(unit, [first])):
        return
    if "channels" in unit.model.options:
        names = [f"{first.removesuffix('1')}{channel}" for channel in range(1, MOST_CHANNELS + 1)]
        channels = len(_values(_read(replace(unit, options={"channels": MOST_CHANNELS}), names)))
        if channels != unit.model.options["channels"]["default"]:
            unit = replace(unit, options={"channels": channels})
    yield _read(unit)


def _entities(unit: Unit) -> Iterator[Found]:
    """A Home Assistant, with an option for each entity of a kind that hubctl can use."""
    client = WebClient(unit, LARGEST_LISTING)
    if not lookup(document_of(client.ask("GET", "/api/config").body), "unit_system"):
        return
    states = []
    with suppress(BridgeError):
        states = document_of(client.ask("GET", "/api/states").body)
    options: dict[str, dict[str, str]] = {}
    taken = set()
    for state in states if isinstance(states, list) else []:
        entity = str(lookup(state, "entity_id"))
        if not (match := re.fullmatch(r"([a-z_]+)\.([a-z0-9]\w*)", entity, re.ASCII)):
            continue
        domain, name = match.groups()
        measures = str(lookup(state, "attributes.device_class"))
        kind = SENSOR_KINDS.get(measures) if domain == "sensor" else ENTITY_KINDS.get(domain)
        if kind and len(options.get(kind, ())) < MOST_NAMED:
            name = f"{domain}-{name}" if name in taken else name
            options.setdefault(kind, {})[name] = entity
            taken.add(name)
    yield Found(replace(unit, options=options), {})
