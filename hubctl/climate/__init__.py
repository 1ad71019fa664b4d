"""Zones, moist air, crops and climate equipment."""

KINDS = {
    "zone": "climate.zone:Zone",
    "heater": "climate.thermal:Heater",
    "heat_pump": "climate.thermal:HeatPump",
    "sg_ready_heat_pump": "climate.sg_ready:SgReadyHeatPump",
    "cooler": "climate.thermal:Cooler",
    "pipes": "climate.thermal:Pipes",
    "vent": "climate.airflow:Vent",
    "screen": "climate.airflow:Screen",
    "circulation_fan": "climate.airflow:CirculationFan",
    "humidifier": "climate.dosing:Humidifier",
    "dehumidifier": "climate.dosing:Dehumidifier",
    "co2_doser": "climate.dosing:Co2Doser",
    "lamp": "climate.lamp:Lamp",
    "boiler": "climate.plant:Boiler",
    "central_heat_pump": "climate.plant:CentralHeatPump",
    "chiller": "climate.plant:Chiller",
    "thermal_store": "climate.thermal_store:ThermalStore",
}
