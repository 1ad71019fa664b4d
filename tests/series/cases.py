"""Small made-up files, one for each kind that is easily misread, with their right readings."""

from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent / "files"


class Case(NamedTuple):
    settings: dict
    count: int
    first: str
    minutes: int
    unit: str
    mean: float


MADRID = {"timezone": "Europe/Madrid", "unit": "EUR/MWh"}
CASES = {
    "enedis_end_stamps_unit_above.csv": Case({}, 48, "06-19T22", 30, "kW", 0.15),
    "dwd_poi_units_above_header.csv": Case({"column": "Windgeschwindigkeit"}, 48, "06-19T22", 60, "m/s", 7.5),
    "aemo_end_stamps.csv": Case(
        {"column": "RRP", "timezone": "UTC+10", "unit": "AUD/MWh"}, 6, "06-19T14", 5, "AUD/kWh", 0.085
    ),
    "hour_columns.csv": Case(
        {"timezone": "America/New_York", "unit": "USD/MWh"}, 48, "06-20T04", 60, "USD/kWh", 0.0315
    ),
    "greenbutton_inclusive_end.csv": Case(
        {"column": "USAGE", "timezone": "America/Los_Angeles"}, 8, "06-20T07", 15, "kW", 1.5
    ),
    "nasa_minus_999.csv": Case({"timezone": "UTC", "unit": "°C"}, 48, "06-20T00", 60, "°C", 15),
    "esios_two_time_keys.json": Case(
        {"time_column": "datetime_utc", "column": "value", "unit": "EUR/MWh"}, 3, "06-19T22", 60, "EUR/kWh", 0.11
    ),
    "label_spelled_two_ways.csv": Case({"only": "De Bilt"}, 4, "06-20T00", 60, "°C", 11.5),
    "fluvius_day_night.csv": Case(
        {"column": "Volume", "timezone": "Europe/Brussels", "only": ("Afname Dag", "Afname Nacht")},
        *(8, "06-19T04", 15, "kW", 0.6),
    ),
    "pvpc_25_hours.json": Case(MADRID, 25, "10-24T22", 60, "EUR/kWh", 0.112),
    "pvpc_23_hours.json": Case(MADRID, 23, "03-28T23", 60, "EUR/kWh", (sum(range(100, 124)) - 102) / 23_000),
    "jepx_slots_cp932.csv": Case(
        {"column": "column 3", "timezone": "Asia/Tokyo", "unit": "JPY/kWh"}, 48, "06-19T15", 30, "JPY/kWh", 10.5
    ),
    "nem12.csv": Case({}, 96, "06-19T14", 30, "kW", 1),
    "omie_rows.txt": Case({}, 24, "06-19T22", 60, "EUR/kWh", 0.0615),
    "sce_two_blocks.csv": Case(
        {"timezone": "America/Los_Angeles", "column": "Delivered"}, 4, "06-20T07", 15, "kW", 1.5
    ),
    "greenbutton.xml": Case({}, 2, "06-20T00", 60, "kW", 0.75),
    "esb_id_first.csv": Case(
        {"column": "Read Value", "timezone": "Europe/Dublin", "unit": "kW"}, 4, "06-19T23", 30, "kW", 1
    ),
    "note_with_line_break.csv": Case({"column": "Load"}, 2, "06-20T00", 60, "kW", 2),
}
