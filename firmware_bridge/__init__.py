"""Named points on real equipment, described by TOML maps: Modbus, relays, HTTP, MQTT, kernel sensors and P1."""

from firmware_bridge.bridge import Bridge, scan
from firmware_bridge.errors import BridgeError, MapError, NotApplied
from firmware_bridge.model import Model, load_model, model_names
from firmware_bridge.point import Point
from firmware_bridge.reader import Reading
from firmware_bridge.unit import Unit, check_units

__all__ = [
    "Bridge",
    "BridgeError",
    "MapError",
    "Model",
    "NotApplied",
    "Point",
    "Reading",
    "Unit",
    "check_units",
    "load_model",
    "model_names",
    "scan",
]
