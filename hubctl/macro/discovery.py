"""The messages that make a hub's readings appear in Home Assistant."""

import json
import re
import zlib
from collections.abc import Iterator
from typing import Any

from hubctl import __version__
from hubctl.core.site import Site
from hubctl.macro.client import Message
from hubctl.macro.settings import MqttSettings

KINDS = {  # a key's ending -> unit, device class
    "soc_pct": ("%", "battery"),
    "rh_pct": ("%", "humidity"),
    "co2_ppm": ("ppm", "carbon_dioxide"),
    "_kw": ("kW", "power"),
    "_c": ("°C", "temperature"),
    "_h": ("h", "duration"),
    "_pct": ("%", None),
    "_kwh": ("kWh", None),
    "_kg": ("kg", None),
}


def announcements(site: Site, settings: MqttSettings, hub: str, stale_s: int) -> Iterator[Message]:
    """Sensors only: nothing in Home Assistant can switch an output."""
    node = f"hubctl_{_identifier(settings.prefix, hub)}"
    common = {
        "state_topic": settings.topic(hub, "state"),
        "expire_after": stale_s,
        "device": {"identifiers": [node], "name": hub, "model": "hubctl", "sw_version": __version__},
    }
    for component, path, config in _entities(site):
        entity = _identifier(*path)
        config = {"unique_id": f"{node}_{entity}"} | config | common
        topic = f"{settings.discovery_prefix}/{component}/{node}/{entity}/config"
        yield Message(topic, json.dumps(config).encode())


def _entities(site: Site) -> Iterator[tuple[str, tuple[str, ...], dict[str, Any]]]:
    yield "sensor", ("source",), {"name": "following", "value_template": "{{ value_json.source }}"}
    problem = {"name": "alarm", "device_class": "problem"}
    yield "binary_sensor", ("alarms",), problem | {"value_template": _on_if("value_json.alarms")}
    for name, device in site.devices.items():
        for key in dict.fromkeys(("power_kw", *device.shown)):
            value = f"value_json.devices[{_literal(name)}][{_literal(key)}]"
            if key == "on":
                running = {"name": name, "device_class": "running", "value_template": _on_if(value)}
                yield "binary_sensor", (name, key), running
            else:
                yield "sensor", (name, key), _measurement(name, key, value, site.currency)


def _measurement(name: str, key: str, value: str, currency: str) -> dict[str, Any]:
    kinds = KINDS | {"_price": (f"{currency}/kWh", None)}
    unit, device_class = next((kind for ending, kind in kinds.items() if key.endswith(ending)), (None, None))
    words = key.rpartition("_")[0] if unit and not key.endswith("_price") else key
    config = {
        "name": f"{name} {words.replace('_', ' ')}",
        "value_template": f"{{{{ {value} }}}}",
        "state_class": "measurement",
        "unit_of_measurement": unit,
        "device_class": device_class,
    }
    return {setting: given for setting, given in config.items() if given}


def _on_if(condition: str) -> str:
    return f"{{{{ 'ON' if {condition} else 'OFF' }}}}"


def _literal(text: str) -> str:
    """A template's string, in which nothing of a user's name can be taken for syntax."""
    return "'" + re.sub(r"[^A-Za-z0-9_ -]", lambda match: f"\\U{ord(match[0]):08x}", text) + "'"


def _identifier(*names: str) -> str:
    """Ids take few characters, so a checksum keeps apart names that differ only in others."""
    readable = re.sub(r"[^a-z0-9]+", "_", " ".join(names).lower()).strip("_")[:40]
    return f"{readable}_{zlib.crc32(json.dumps(names).encode()):08x}"
