"""Device kinds, one to a file. A kind's module is imported only when a profile uses it."""

from importlib import import_module
from typing import Any

KINDS = {
    "fixed_load": "devices.fixed_load:FixedLoad",
    "shiftable": "devices.shiftable:Shiftable",
    "grow_light": "devices.grow_light:GrowLight",
    "irrigation": "devices.irrigation:Irrigation",
    "solar": "devices.solar:Solar",
    "battery": "devices.battery:Battery",
    "appliance": "devices.appliance:Appliance",
    "fridge": "devices.fridge:Fridge",
    "freezer": "devices.fridge:Freezer",
    "water_heater": "devices.water_heater:WaterHeater",
    "hot_tub": "devices.water_heater:HotTub",
    "pool_pump": "devices.pool_pump:PoolPump",
    "lighting": "devices.lighting:Lighting",
    "vehicle": "devices.vehicle:Vehicle",
    "fleet": "devices.fleet:Fleet",
    "fuel": "devices.fuel:OtherFuel",
    "thermal_load": "devices.thermal_load:ThermalLoad",
    "chp": "devices.chp:Chp",
    "absorption_chiller": "devices.absorption_chiller:AbsorptionChiller",
}

SECTIONS = {  # top-level tables of a profile; those that are devices take the table's name
    "grid": "devices.grid:Grid",
    "gas": "devices.fuel:Fuel",
    "uncertainty": "core.uncertainty:Uncertainty",
    "control": "core.control_settings:ControlSettings",
    "mqtt": "macro.settings:MqttSettings",
}


def load_class(place: str) -> Any:
    module, name = place.split(":")
    return getattr(import_module(f"hubctl.{module}"), name)


def place_of(name: str) -> str:
    """A device's table in the profile."""
    return name if name in SECTIONS else f"devices.{name}"
