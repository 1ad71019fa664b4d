"""Publishers' JSON, told by its keys. Anything else is searched for tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.numbers import is_number
from hubctl.series.readers.cells import Table
from hubctl.series.readers.json_tables import find_tables, from_arrays, from_mapping, from_records
from hubctl.series.readers.json_text import LISTS, at, parse_json
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.readers.publishers import HOME_ASSISTANT, layout_of, open_meteo, zone_from
from hubctl.series.readers.stamps import is_serial
from hubctl.series.text import Text
from hubctl.series.units import parse_unit
from hubctl.series.zones import find_zone

_ENERGYZERO_LISTS = ("base", "base_with_vat", "all_in", "all_in_with_vat")


def read_json(text: Text) -> list[Part]:
    document, label = parse_json(text), text.label
    for path, reader in _PUBLISHERS:
        if at(document, *path) is not None:
            return [part for part in reader(document, label) if part.table.row_count]
    tables = find_tables(document, label)
    if not tables and not _is_empty(document):
        raise InputError(f"{label}: this JSON holds no list of times and values")
    parts = []
    for key, table in tables:
        parts.append(Part(table, _by_columns(table)))
        if parts[-1].layout.name == "Amber JSON":
            _as_payments(table)
        for column, name in enumerate(table.header if len(tables) > 1 else ()):
            if name != key and any(is_number(cell) and not is_serial(cell) for cell in table.sample(column)):
                table.header[column] = f"{key}.{name}"
    return parts


def _is_empty(document: Any) -> bool:
    """A list of nothing, bare or under one of the usual keys."""
    inner = [at(document, key) for key in ("data", "results", "base", "prices", "Prices", "records")]
    is_tibber_without_prices = at(document, "viewer", "homes", 0, "currentSubscription", "priceInfo", "today") == []
    return document == [] or is_tibber_without_prices or any(_is_empty(each) for each in inner if each is not None)


def _by_columns(table: Table) -> Layout:
    names = set(table.header)
    if names >= {"startsAt", "total"}:
        return Layout("Tibber JSON", other=Column("currency/kWh"), default="total")
    if names >= {"start_timestamp", "marketprice"}:
        return Layout("aWATTar JSON")
    if names >= {"valid_from", "value_inc_vat"}:
        return Layout("Octopus JSON", other=Column("p/kWh"), default="value_inc_vat", open_ends=True)
    if names >= {"channelType", "perKwh", "startTime"}:
        prices = ("perKwh", "spotPerKwh", *(f"advancedPrice.{band}" for band in ("low", "predicted", "high")))
        columns = dict.fromkeys(prices, Column("AUDcent/kWh")) | {"renewables": Column("%")}
        return Layout("Amber JSON", columns, default="perKwh", time_column="startTime")
    if names >= {"readingDate", "price"} or "energyPriceExcl" in names:
        return Layout("EnergyZero JSON", other=Column("EUR/kWh"))
    if names >= {"period_end", "pv_estimate"}:
        return Layout("Solcast JSON", other=Column("kW"), default="pv_estimate", stamps="end")
    if names >= {"from", "intensity.forecast"}:
        return Layout("UK carbon intensity JSON", other=Column("g/kWh"), default="forecast")
    if names >= {"state", "last_changed"}:
        unit = next(iter(table.sample(n, 1)), "") if (n := table.find("attributes.unit_of_measurement")) else ""
        return replace(HOME_ASSISTANT, other=Column(unit))
    if layout := layout_of(table):
        return replace(layout, name=layout.name.replace("CSV", "JSON"))
    return Layout("JSON", is_general=True)


def _as_payments(table: Table) -> None:
    """Amber writes what it pays for feed-in as a negative price; an export price is what the site is paid."""
    channels = table.cells(table.header.index("channelType"))
    for column, name in enumerate(table.header):
        if name == "perKwh" or name.startswith("advancedPrice"):
            pairs = zip(table.cells(column), channels, strict=True)
            table.columns[column] = Compact(_negated(cell) if channel == "feedIn" else cell for cell, channel in pairs)


def _negated(cell: str) -> str:
    return cell[1:] if cell.startswith("-") else f"-{cell}" if is_number(cell) else cell


def _nordpool(document: Any, label: str) -> list[Part]:
    table = from_records(document.get("multiAreaEntries") or document.get("multiIndexEntries"), label)
    table.header = [name.removeprefix("entryPerArea.") for name in table.header]
    return [Part(table, Layout("Nord Pool JSON", other=Column(f"{document.get('currency', 'currency')}/MWh")))]


def _energy_charts(document: Any, label: str) -> list[Part]:
    if at(document, "price") is None:
        raise InputError(f"{label}: this Energy-Charts reply holds no prices")
    table = from_arrays({key: document[key] for key in ("unix_seconds", "price")}, label)
    return [Part(table, Layout("Energy-Charts JSON", other=Column("EUR/MWh")))]  # its own `unit` can be wrong


def _energyzero(document: Any, label: str) -> list[Part]:
    parts = []
    for name in _ENERGYZERO_LISTS:
        table = from_records(document.get(name), label)
        table.header = [name if header == "price.value" else header for header in table.header]
        parts.append(Part(table, Layout("EnergyZero JSON", other=Column("EUR/kWh"))))
    return parts


def _open_meteo(document: Any, label: str) -> list[Part]:
    zone = zone_from(document["utc_offset_seconds"], 1, label)
    blocks = [name for name in ("minutely_15", "hourly", "daily") if name in document]
    parts = []
    for block in blocks:
        table = from_arrays(document[block], label)
        units = [str(at(document, f"{block}_units", name) or "") for name in table.header]
        if len(blocks) > 1:
            table.header = [name if name == "time" else f"{block}.{name}" for name in table.header]
        layout = open_meteo("Open-Meteo JSON", table.header, zone)
        columns = {
            name: column._replace(unit=unit, stamps="start" if block == "daily" else column.stamps)
            for (name, column), unit in zip(layout.columns.items(), units, strict=False)
        }
        parts.append(Part(table, replace(layout, columns=columns, time_column="time")))
    return parts


def _met_norway(document: Any, label: str) -> list[Part]:
    entries = at(document, "properties", "timeseries")
    entries = entries if isinstance(entries, LISTS) else []
    records = Compact.of_sized(
        ({"time": at(e, "time"), "": at(e, "data", "instant", "details")}, 20_000) for e in entries
    )
    table = from_records(records, label)
    table.header = [name.removeprefix(".") for name in table.header]
    columns = {}
    for name in table.header:
        unit = str(at(document, "properties", "meta", "units", name))
        usual = name in ("air_temperature", "relative_humidity", "wind_speed")
        columns[name] = Column(unit if parse_unit(unit) else "", usual=usual)
    return [Part(table, Layout("MET Norway JSON", columns, stamps="instant"))]


def _forecast_solar(document: Any, label: str) -> list[Part]:
    try:
        zone = find_zone(str(at(document, "message", "info", "timezone")))
    except ValueError:
        zone = None
    columns = {"watts": Column("W", "instant"), "watt_hours_period": Column("Wh", "end", counter=False)}
    layout = Layout("Forecast.Solar JSON", columns, default="watts", zone=zone, daylight_only=True)
    return [Part(from_mapping(at(document, "result", name), name, label), layout) for name in columns]


_PUBLISHERS: list[tuple[tuple[str | int, ...], Callable[[Any, str], list[Part]]]] = [
    (("multiAreaEntries",), _nordpool),
    (("multiIndexEntries",), _nordpool),
    (("unix_seconds",), _energy_charts),
    (("all_in_with_vat",), _energyzero),
    (("base", 0, "price", "value"), _energyzero),
    (("utc_offset_seconds",), _open_meteo),
    (("properties", "timeseries"), _met_norway),
    (("result", "watts"), _forecast_solar),
]
