"""Publishers' tables, told by their headers. Each entry holds only what the table itself leaves unsaid."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

from hubctl.clock import HOUR
from hubctl.errors import InputError
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.table import Table, plain, with_header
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


def recognise(grid: Table) -> Part:
    """The header and the layout of a table's rows."""
    if any(plain(row[0]) == "dataperiods" for row in grid.rows[:20]):
        return _epw(grid)
    table = with_header(grid)
    names = {plain(name) for name in table.header}
    for signature, layout in _PUBLISHERS:
        if all(any(re.match(begins, name) for name in names) for begins in signature.split()):
            return Part(table, layout(table))
    if any(re.match(_OPEN_METEO, name.lower()) for name in table.header):
        return Part(table, _open_meteo_csv(table))
    return Part(table, Layout("table" if table.separator else "xlsx"))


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


def _epw(grid: Table) -> Part:
    top = next(number for number, row in enumerate(grid.rows) if plain(row[0]) == "dataperiods") + 1
    location = next((row for row in grid.rows[:top] if plain(row[0]) == "location"), [])
    zone = zone_from(location[8] if len(location) > 8 else "", HOUR, grid.label)
    hourly = len({row[4] for row in grid.rows[top : top + 4] if len(row) > 4}) < 2
    rows = []
    for number, row in enumerate(grid.rows[top:], top):
        if len(row) <= max(_EPW) or not re.fullmatch(r"\d\d?:\d\d?", f"{row[3].strip()}:{row[4].strip()}"):
            raise InputError(f"{grid.where(number)}: is not a whole row of an EPW file")
        hour, minute = divmod(int(row[3]) * 60 + (0 if hourly else int(row[4]) - 60), 60)
        rows.append([f"{'-'.join(map(str.strip, row[:3]))} {hour}:{minute:02}", *(row[n] for n in _EPW)])
    columns = dict(_EPW.values())
    table = replace(grid, header=["time", *columns], rows=rows, lines=grid.lines[top:])
    return Part(table, Layout("EPW", columns, zone=zone, stamps="end", typical=True))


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


HOME_ASSISTANT = Layout("Home Assistant history", default="state", zone=UTC, stamps="change", needs_unit=True)

_PUBLISHERS: list[tuple[str, Callable[[Table], Layout]]] = [  # patterns that the names of columns must match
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
]
