"""Publishers' tables, told by their headers. Each entry holds only what the table itself leaves unsaid."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

from hubctl.clock import HOUR
from hubctl.errors import InputError
from hubctl.series.readers.blocks import tables_in
from hubctl.series.readers.cells import Row, Table, filled, plain
from hubctl.series.readers.day_titles import with_dates
from hubctl.series.readers.grid import Grid
from hubctl.series.readers.header import Heading
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.readers.records import NEM_TIME, read_records
from hubctl.series.readers.wide import read_wide
from hubctl.series.units import parse_unit
from hubctl.series.zones import fixed_zone

_PRECEDING = r"radiation|irradiance|precipitation|rain|showers|snowfall|evapotranspiration|gusts|duration"
_OPEN_METEO = r"(temperature_2m|relative_?humidity_2m|wind_?speed_10m|shortwave_radiation|cloud_?cover)\w* \("
_EPW = {  # the place of each field in a row
    6: ("dry bulb", Column("°C", "closing", True, 99.9, aliases=("dry bulb temperature", "temperature"))),
    7: ("dew point", Column("°C", "closing", False, 99.9, aliases=("dew point temperature",))),
    8: ("relative humidity", Column("%", "closing", True, 999)),
    9: ("pressure", Column("Pa", "closing", False, 999999)),
    13: ("global horizontal", Column("W/m2", "", True, 9999, aliases=("global horizontal radiation", "GHI"))),
    14: ("direct normal", Column("W/m2", "", False, 9999, aliases=("direct normal radiation", "DNI"))),
    15: (
        "diffuse horizontal",
        Column("W/m2", "", False, 9999, aliases=("diffuse horizontal radiation", "DHI")),
    ),
    20: ("wind direction", Column("°", "closing", False, 999)),
    21: ("wind speed", Column("m/s", "closing", True, 999)),
}


def recognise(grid: Grid) -> list[Part]:
    """The tables in a file's rows, each with its layout."""
    if any(plain(row[0]) == "dataperiods" for row in grid.sample[:20]):
        return [_epw(grid)]
    if len(grid.sample) > 4 and grid.sample[0][0] == "TOA5":
        return _campbell(grid)
    if (parts := read_records(grid)) is not None:
        return parts
    if part := read_wide(grid):
        return [part]
    return [Part(table, layout_of(table) or _general(table)) for table in tables_in(with_dates(grid))]


def layout_of(table: Table) -> Layout | None:
    names = {plain(name) for name in table.header}
    for signature, layout in _PUBLISHERS:
        if all(any(re.match(begins, name) for name in names) for begins in signature.split()):
            return layout(table)
    return None


def _general(table: Table) -> Layout:
    if any(re.match(_OPEN_METEO, name.lower()) for name in table.header):
        return _open_meteo_csv(table)
    return Layout("table" if table.separator else "xlsx", is_general=True)


def zone_from(offset: object, seconds_each: int, label: str) -> tzinfo:
    try:
        if abs(seconds := float(str(offset).replace(",", ".")) * seconds_each) <= 14 * HOUR:
            return fixed_zone(seconds)
    except ValueError:
        pass
    raise InputError(f"{label}: its heading gives no readable offset from UTC; download it again")


def open_meteo(name: str, variables: list[str], zone: tzinfo | None) -> Layout:
    """Radiation and rain are stamped with the end of their period; all else holds at its stamp."""
    usual = ("temperature_2m", "relative_humidity_2m", "wind_speed_10m", "shortwave_radiation")
    columns = {}
    for variable in variables:
        bare = re.split(r" ?[\[(]", variable.lower())[0].rsplit(".")[-1]
        stamps = "end" if re.search(_PRECEDING, bare) and "instant" not in bare else "instant"
        is_daily = re.search(r"_(max|min|mean|sum)$", bare)
        columns[variable] = Column("", "start" if is_daily else stamps, bare in usual)
    return Layout(name, columns, zone=zone)


def _open_meteo_csv(table: Table) -> Layout:
    zone = None
    for names, row in zip(table.above, table.above[1:], strict=False):
        if offset := dict(zip(map(plain, names), row, strict=False)).get("utcoffsetseconds"):
            zone = zone_from(offset, 1, table.label)
    return open_meteo("Open-Meteo CSV", table.header, zone)


def _epw(grid: Grid) -> Part:
    top = next(number for number, row in enumerate(grid.sample) if plain(row[0]) == "dataperiods") + 1
    location = next((row for row in grid.sample[:top] if plain(row[0]) == "location"), [])
    zone = zone_from(location[8] if len(location) > 8 else "", HOUR, grid.label)
    hourly = len({row[4] for row in grid.sample[top : top + 4] if len(row) > 4}) < 2

    def rows() -> Iterator[Row]:
        for line, row in grid.rows(top):
            if len(row) <= max(_EPW) or not re.fullmatch(r"\d\d?:\d\d?", f"{row[3].strip()}:{row[4].strip()}"):
                raise InputError(f"{grid.where(line)}: is not a whole row of an EPW file")
            hour, minute = divmod(int(row[3]) * 60 + (0 if hourly else int(row[4]) - 60), 60)
            yield line, [f"{'-'.join(map(str.strip, row[:3]))} {hour}:{minute:02}", *(row[n] for n in _EPW)]

    columns = dict(_EPW.values())
    table = filled(grid.empty_table(["time", *columns]), rows())
    return Part(table, Layout("EPW", columns, zone=zone, stamps="end", typical=True))


def _campbell(grid: Grid) -> list[Part]:
    """A logger's table has rows of names, of units, and of how each value was made. It is stamped when stored."""
    names, units, made = grid.sample[1:4]
    columns = {
        name: Column(unit if parse_unit(unit) else "", "instant" if how == "Smp" else "end")
        for name, unit, how in zip(names, units, made, strict=False)
    }
    tables = tables_in(grid, Heading(names, grid.sample[:1], grid.sample[1:4]))
    return [Part(table, Layout("Campbell TOA5", columns)) for table in tables]


def _nsrdb(table: Table) -> Layout | None:
    """Its values hold at their stamps, which for hourly data are on the half hour."""
    facts = dict(zip(map(plain, table.above[0]), table.above[1], strict=False)) if len(table.above) > 1 else {}
    if "timezone" not in facts or "locationid" not in facts:
        return None
    columns = dict.fromkeys(("DNI", "DHI"), Column("W/m2"))
    usual = {"GHI": "W/m2", "Temperature": "°C", "Wind Speed": "m/s", "Relative Humidity": "%"}
    columns |= {name: Column(unit, usual=True) for name, unit in usual.items()}
    return Layout("NSRDB", columns, zone=zone_from(facts["timezone"], HOUR, table.label), stamps="instant")


def _tmy3(table: Table) -> Layout:
    site = next((row for row in reversed(table.above) if len(row) > 3 and row[3].strip()), None)
    reading = Column(stamps="closing", missing=-9900)
    columns = dict.fromkeys(("Dry-bulb", "RHum", "Wspd"), reading._replace(usual=True))
    columns |= dict.fromkeys(("DNI", "DHI", "ETR", "ETRN"), Column(missing=-9900))
    columns["GHI"] = Column(usual=True, missing=-9900)
    zone = zone_from(site[3], HOUR, table.label) if site else None
    return Layout("TMY3", columns, reading, zone=zone, stamps="end", date_order="mdy", typical=True)


def _pvgis(table: Table) -> Layout:
    columns = dict.fromkeys(("Gb(i)", "Gd(i)", "Gr(i)", "Gb(n)", "Gd(h)", "IR(h)"), Column("W/m2"))
    units = {"P": "W", "G(i)": "W/m2", "G(h)": "W/m2", "T2m": "°C", "RH": "%", "WS10m": "m/s"}
    columns |= {name: Column(unit, usual=True) for name, unit in units.items()}
    columns |= {"SP": Column("Pa"), "WD10m": Column("°"), "H_sun": Column("°"), "Int": Column("none")}
    typical = any(name.lower().startswith("g(h)") for name in table.header)
    sums = {"G(i)": "Gb(i) + Gd(i) + Gr(i)"}
    return Layout("PVGIS CSV", columns, sums=sums, default="P", zone=UTC, typical=typical, whole_hours=True)


def _knmi(table: Table) -> Layout:
    columns = {
        "T": Column("0.1 °C", "closing", True),
        "TD": Column("0.1 °C", "closing"),
        "T10N": Column("0.1 °C", "closing"),
        "U": Column("%", "closing", True),
        "P": Column("0.1 hPa", "closing"),
        "Q": Column("J/cm2", usual=True),
        "FF": Column("0.1 m/s", "closing"),
        "RH": Column("0.1 mm"),
    }
    columns |= {"FH": Column("0.1 m/s", usual=True), "FX": Column("0.1 m/s"), "DD": Column("°")}
    return Layout("KNMI hourly", columns, time_column="YYYYMMDD", zone=UTC, stamps="end")


def _homewizard(table: Table) -> Layout:
    meters = [name for name in table.header if re.fullmatch(r"(im|ex)port(t\d)?kwh", plain(name))]
    sums = {way: " + ".join(m for m in meters if plain(m).startswith(way)) for way in ("import", "export")}
    return Layout(
        "HomeWizard CSV",
        dict.fromkeys(meters, Column(counter=True)),
        sums=sums,
        default="import",
        zone=ZoneInfo("Europe/Amsterdam"),
        zone_is_guess=True,
    )


def _entsoe(table: Table) -> Layout:
    columns = {name: Column(usual=True) for name in table.header if plain(name).startswith("dayaheadprice")}
    return Layout("ENTSO-E CSV", columns, time_column="MTU", date_order="dmy")


def _smard(table: Table) -> Layout:
    is_german = table.find("Datum von") is not None
    return Layout(
        "SMARD CSV",
        other=Column(counter=False),
        zone=ZoneInfo("Europe/Berlin"),
        date_order="dmy",
        decimal=".,"[is_german],
    )


def _jeroen(table: Table) -> Layout:
    return Layout("jeroen.nl CSV", other=Column("EUR/kWh"), zone=ZoneInfo("Europe/Amsterdam"), date_order="dmy")


def _ieso(unit: str, default: str) -> Layout:
    return Layout("IESO CSV", other=Column(unit), default=default, zone=fixed_zone(-5 * HOUR), stamps="end")


def _aemo(table: Table) -> Layout:
    columns = {"RRP": Column("AUD/MWh"), "TOTALDEMAND": Column("MW")}
    return Layout("AEMO", columns, time_column="SETTLEMENTDATE", zone=NEM_TIME, stamps="end")


def _enedis(table: Table) -> Layout:
    """A load curve has the mean power of the period before each stamp. Daily totals are stamped otherwise."""
    column = table.find("Horodate")
    days = {cell[:10] for cell in table.sample(column or 0)}
    is_curve = len(days) < len(table.sample(column or 0))
    return Layout("Enedis", time_column="Horodate", default="Valeur", stamps="end" if is_curve else "")


def _green_button(table: Table) -> Layout:
    """Some utilities have a block for what is delivered to the customer, and one for what is received."""
    columns = {}
    for name in table.header:
        flow = re.match(r"usage(delivered|received)", plain(name))
        columns[name] = Column(counter=False, aliases=(flow[1],) if flow else ())
    default = next((name for name in table.header if re.match("usage(?!received)|import", plain(name))), "Delivered")
    return Layout("Green Button CSV", columns, default=default)


def _energi_data_service(table: Table) -> Layout:
    prices = {name: name[-3:].upper() for name in table.header if re.fullmatch(r"\w+price(dkk|eur)", plain(name))}
    columns = {name: Column(f"{currency}/MWh", aliases=(currency,)) for name, currency in prices.items()}
    return Layout("Energi Data Service", columns, default="DKK")


def _pvpc(table: Table) -> Layout:
    prices = dict.fromkeys(("PCB", "CYM", "GEN"), Column("EUR/MWh"))
    return Layout("REE PVPC", prices, default="PCB", zone=ZoneInfo("Europe/Madrid"), date_order="dmy")


HOME_ASSISTANT = Layout("Home Assistant history", default="state", zone=UTC, stamps="change", needs_unit=True)

_PUBLISHERS: list[tuple[str, Callable[[Table], Layout | None]]] = [  # patterns that the names of columns must match
    ("mtu(cet|utc|eet|wet)", _entsoe),
    ("datumvon$ datumbis$ .*aufl.{0,2}sung", _smard),
    ("startdate$ enddate$ .*resolution", _smard),
    ("datum prijsexclbelastingen$", _jeroen),
    ("date$ hour$ hoep$", lambda table: _ieso("CAD/MWh", "HOEP")),
    ("date$ hour$ ontariodemand$", lambda table: _ieso("MW", "")),
    ("datetimeutc$ zoneid$ carbonintensity", lambda table: Layout("Electricity Maps CSV")),
    ("date time ghi drybulb etr", _tmy3),
    ("time t2m$ ws10m$", _pvgis),
    ("stn$ yyyymmdd$ hh?$", _knmi),
    ("entityid$ state$ lastchanged$", lambda table: HOME_ASSISTANT),
    ("time$ importt1kwh$", _homewizard),
    ("settlementdate$ (rrp|totaldemand)$", _aemo),
    ("horodate$ valeur$", _enedis),
    ("type$ date$ starttime$ endtime$ (usage|import)", _green_button),
    ("energy.*timeperiod$ usage", _green_button),
    ("(time|hour)utc$ pricearea$ (dayahead|spot)price(dkk|eur)$", _energi_data_service),
    ("year$ month$ day$ hour$ minute$", _nsrdb),
    ("dia$ hora$ (pcb|gen)$", _pvpc),
]
