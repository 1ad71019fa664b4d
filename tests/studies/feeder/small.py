"""A feeder small enough to enumerate: source - near - far, over the last four hours of a day."""

import math

import numpy as np

from hubctl.clock import from_iso
from hubctl.studies.feeder.case import read_case
from hubctl.studies.feeder.study import load_study

START = "2026-03-02T20:00:00Z"
OHMS = (4 + 3j, 8 + 4j)
LINES = [(bus, bus + 1, z / 100) for bus, z in enumerate(OHMS)]  # per unit of 1 MVA and 10 kV
LOADS = np.array([0, 0.3 + 0.1j, 0.24 + 0.08j])
SHAPE = np.array([1.0, 0.9, 0.7, 0.6])
CARBON = np.array([0.20, 0.22, 0.40, 0.50])
SUN = np.array([0.1, 0.05, 0.02, 0.01])  # at the far bus
LIGHT = 0.15 * (1 + 1j * math.tan(math.acos(0.95)))  # for two hours, at the far bus
FLOOR = 0.936

STUDY = f"""
[site]
timezone = "UTC"
[plan]
start = "{START}"
horizon = "4h"
gap = 0
[series]
carbon = {{ file = "series.csv", column = "carbon_kg_per_kwh" }}
sun = {{ file = "series.csv", column = "sun_kw" }}
[network]
file = "lines.csv"
loads = "loads.csv"
voltage_kv = 10
min_voltage_pu = {FLOOR}
load_shape = {[1] * 20 + SHAPE.tolist()}
[grid]
carbon_kg_per_kwh = "carbon"
[solar.roof]
buses = "far"
output_kw = "sun"
[hubs.farm]
profile = "farm.toml"
buses = "far"
food_kg_per_day = 600
"""
FARM = """
[site]
timezone = "Europe/Paris"
[grid]
import_price = 7
[devices.lights]
kind = "grow_light"
power_kw = 150
hours_per_day = 2
timer = "20:00-22:00"
"""
BATTERY = """
[site]
timezone = "UTC"
[grid]
import_price = 1
[devices.cells]
kind = "battery"
capacity_kwh = 30
charge_kw = 10
discharge_kw = 10
charge_efficiency = 1
discharge_efficiency = 1
min_soc_pct = 0
grid_export = true
"""
WITH_BATTERY = 'hubs.store={ profile = "battery.toml", buses = "far", power_factor = 1 }'


def write(folder):
    rows = (f"2026-03-02T{20 + hour}:00Z,{CARBON[hour]},{1000 * SUN[hour]}" for hour in range(4))
    files = {
        "study.toml": STUDY,
        "farm.toml": FARM,
        "battery.toml": BATTERY,
        "lines.csv": "from_bus,to_bus,r_ohm,x_ohm\nsource,near,4,3\nnear,far,8,4\n",
        "loads.csv": "bus,p_kw,q_kvar\nnear,300,100\nfar,240,80\n",
        "series.csv": "\n".join(["time,carbon_kg_per_kwh,sun_kw", *rows]),
    }
    for name, text in files.items():
        if not (folder / name).exists():
            (folder / name).write_text(text)
    return folder / "study.toml"


def case(folder, *changes):
    return read_case(load_study(write(folder), changes), from_iso(START))


def at_far(values):
    return np.outer(values, [0, 0, 1])


def lit(dispatch):
    farm = next(member for member in dispatch.case.members if member.name == "farm")
    return farm.trace.column("lights", "on").tolist()
