"""Units as publishers spell them, and the one unit that hubctl uses for each dimension."""

import re
import unicodedata
from typing import NamedTuple

from hubctl.series.text import shown

ANY_CURRENCY = "currency"
EXAMPLES = "EUR/MWh, ct/kWh, kW, kWh, °C, °F, W/m2, km/h or g/kWh"
PER_HOUR = {"kWh": "kW", "Wh/m2": "W/m2"}  # amounts per period, and the rates that they become


class Unit(NamedTuple):
    """value in `name` = stated value * factor + shift"""

    name: str
    factor: float = 1.0
    shift: float = 0.0


_SPELLINGS = {
    Unit("kW", 1e-3): "w watt watts",
    Unit("kW"): "kw kilowatt kilowatts",
    Unit("kW", 1e3): "mw megawatt megawatts",
    Unit("kW", 1e6): "gw",
    Unit("kWh", 1e-3): "wh watthour watthours watt-hour watt-hours",
    Unit("kWh"): "kwh kilowatthour kilowatthours kilowatt-hour kilowatt-hours kilowatt/hours kilowattstunden",
    Unit("kWh", 1e3): "mwh megawatthours megawatt-hours",
    Unit("kWh", 1e6): "gwh",
    Unit("kWh", 1 / 3.6): "mj",
    Unit("kWh", 1 / 0.0036): "gj",
    Unit("kg/kWh"): "kg/kwh t/mwh",
    Unit("kg/kWh", 1e-3): "g/kwh kg/mwh",
    Unit("kg/kWh", 0.45359237e-3): "lb/mwh lbs/mwh",
    Unit("°C"): "°c c degc celsius degreec degreesc degreecelsius degreescelsius gradc gradcelsius gradencelsius",
    Unit("°C", 5 / 9, -160 / 9): "°f f degf fahrenheit degreef degreesf degreesfahrenheit",
    Unit("°C", 1, -273.15): "k kelvin",
    Unit("%"): "% pct percent percentage %rh prozent procent procenten",
    Unit("W/m2"): "w/m2 wm2 wm-2 watt/m2",
    Unit("W/m2", 1e3): "kw/m2",
    Unit("Wh/m2"): "wh/m2",
    Unit("Wh/m2", 1e3): "kwh/m2",
    Unit("Wh/m2", 1 / 3600): "j/m2",
    Unit("Wh/m2", 1 / 3.6): "kj/m2",
    Unit("Wh/m2", 1 / 0.36): "j/cm2",
    Unit("Wh/m2", 1 / 0.0036): "mj/m2",
    Unit("m/s"): "m/s ms-1 mps meters/second",
    Unit("m/s", 1 / 3.6): "km/h kmh kph",
    Unit("m/s", 0.44704): "mph mp/h",
    Unit("m/s", 1852 / 3600): "kn kt kts knots",
    Unit("ppm"): "ppm",
    Unit("hPa"): "hpa mbar",
    Unit("hPa", 0.01): "pa",
    Unit("kPa"): "kpa",
    Unit("mm"): "mm",
    Unit("mm", 25.4): "inch",
    Unit("°"): "° deg degree degrees",
    Unit("g/m3"): "g/m3",
    Unit(""): "none",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_CODES = (
    "EUR GBP USD CAD AUD NZD CHF SEK NOK DKK ISK PLN CZK HUF RON BGN RSD UAH TRY JPY CNY KRW INR ZAR BRL MXN "
    "CLP COP ARS ILS SGD KES MAD PHP THB TWD"
)
_MONEY = (
    {code.lower(): (code, 1.0) for code in _CODES.split()}
    | {"€": ("EUR", 1.0), "euro": ("EUR", 1.0), "£": ("GBP", 1.0), "zł": ("PLN", 1.0), "kč": ("CZK", 1.0)}
    | {"$": ("$", 1.0), "kr": ("kr", 1.0), "öre": ("SEK", 0.01), "øre": ("kr", 0.01), "ore": ("kr", 0.01)}
    | {"p": ("GBP", 0.01), "pence": ("GBP", 0.01), "rp": ("CHF", 0.01), "¢": ("$", 0.01)}
    | {"円": ("JPY", 1.0), "yen": ("JPY", 1.0), "lei": ("RON", 1.0), "euros": ("EUR", 1.0), "audcent": ("AUD", 0.01)}
    | dict.fromkeys(("eurocent", "€ct", "€cent", "eurct"), ("EUR", 0.01))
    | dict.fromkeys(("c", "ct", "cent", "cents", "snt"), (ANY_CURRENCY, 0.01))
    # Code pages without the euro sign save it as a question mark or the general currency sign.
    | dict.fromkeys((ANY_CURRENCY, "?", "¤"), (ANY_CURRENCY, 1.0))
)
_SHARED_SIGNS = {"$": "USD CAD AUD NZD SGD MXN CLP COP ARS TWD", "kr": "SEK NOK DKK ISK"}
_FOREIGN = r"(?i:hp|k?btuh?|[km]?var?h?|amps?|kcal|therms?|lux|bft)"  # units, but none that can be converted
_UNIT_LIKE = rf"[/°%]|[wW]h?$|^{_FOREIGN}$|^[AV]$"
_SOLD_BY = {"kwh": ("kWh", 1.0), "mwh": ("kWh", 1e-3), "gj": ("kWh", 0.0036), "therm": ("kWh", 1 / 29.3071)}
_SOLD_BY |= {"kwhr": _SOLD_BY["kwh"], "mwhr": _SOLD_BY["mwh"]}
_SOLD_BY |= {"m3": ("m3", 1.0), "kg": ("kg", 1.0), "t": ("kg", 1e-3)}


def parse_unit(text: str) -> Unit | None:
    spelt = unicodedata.normalize("NFKC", text[:80].replace("º", "°")).lower().strip()
    spelt = re.sub(r"[ _](?:per|pro)[ _]|_", "/", re.sub(r"[ _]?co[2?][ _-]?(?:eq|e)?", "", spelt))
    spelt = re.sub(r"[\s^]", "", spelt)
    if tenths := re.fullmatch(r"(0\.0*1)(\D.*)", spelt):
        unit = _UNITS.get(tenths[2])
        return unit._replace(factor=unit.factor * float(tenths[1])) if unit else None
    money, _, amount = spelt.partition("/")
    if money in _MONEY and amount in _SOLD_BY:
        (currency, worth), (per, share) = _MONEY[money], _SOLD_BY[amount]
        return Unit(f"{currency}/{per}", worth * share)
    return _UNITS.get(spelt)


def looks_like_unit(text: str) -> bool:
    """Whether a word is a unit, though perhaps none that can be converted."""
    return bool(re.fullmatch(rf"{_FOREIGN}|[^\W\d]{{1,6}}/[^\W\d]{{1,4}}\d?", text)) and text.lower() != "n/a"


def dimension(unit: Unit) -> str:
    """As a profile's key asks for it."""
    return "price" if currency_of(unit.name) else PER_HOUR.get(unit.name, unit.name)


def unknown_unit(text: str) -> str:
    return f"unknown unit {shown(text)}; write it like {EXAMPLES}"


def currency_of(unit: str) -> str | None:
    """The currency of a price's unit; None for any other unit."""
    money, _, amount = unit.partition("/")
    is_money = money in (ANY_CURRENCY, *_SHARED_SIGNS) or (len(money) == 3 and money.isupper())
    return money if amount and is_money else None


def currency_in(header: str) -> str:
    """The currency that a header names, as "price_usd" does; empty if none."""
    found = [_MONEY.get(word) for word in re.findall(r"[a-z]{3,}|[€£$]", header.lower())]
    return next((money[0] for money in found if money and money[1] == 1 and money[0] != ANY_CURRENCY), "")


def may_be(stated: str, currency: str) -> bool:
    """Whether a stated currency, which may be a sign that several share, can be this one."""
    return stated in (currency, ANY_CURRENCY) or currency in _SHARED_SIGNS.get(stated, "").split()


def unit_in(header: str) -> str:
    """The unit that a column's header states, known or not; empty if there is none."""
    header = re.sub(r"\b([kKM]) (Wh?)\b", r"\1\2", header[:200])
    bracketed: list[str] = [part.strip() for part in re.findall(r"[\[(]([^\[\]()]*)[\])]", header)]
    for part in bracketed:
        for unit_text in (part, re.split(r"(?i)\b(?:in|en) ", part)[-1]):  # as in "(real energy in kWh)"
            if parse_unit(unit_text):
                return unit_text
    bracketed = [part for part in bracketed if part.lower() not in _MONEY]  # half a unit: see currency_in
    words = re.findall(r"[^\s_,;:.]+", re.sub(r"[\[(][^\[\]()]*[\])]", " ", header))
    for first in range(max(0, len(words) - 4), len(words)):
        ending = "_".join(words[first:]).replace("_/_", "/")
        is_name = len(words) == 1 and len(ending) == 1 and ending.isalpha()  # a column "C" or "W"
        after_per = first and words[first - 1].lower() in ("per", "pro", "/")
        unit = None if is_name or after_per else parse_unit(ending)
        if unit and not (unit.name == "°C" and len(ending) == 1 and _is_phase(header)):
            return priced(ending, header)
    spelt_like_units = [part for part in bracketed if f"[{part}]" in header or re.search(_UNIT_LIKE, part)]
    spelt_like_units += [word for word in words[1:][-1:] if re.fullmatch(_FOREIGN, word)]
    if spelt_like_units:
        return spelt_like_units[0]
    if per := re.search(r"([^\s_]+)(?:/|[ _](?:per|pro)[ _])([kmg]?wh)(?![a-z])", header, re.IGNORECASE):
        is_money = is_price_name(per[1]) or per[1].lower() in ("cost", "rate", "tariff")
        return f"{ANY_CURRENCY}/{per[2]}" if is_money else per[0]
    within = next((word for word in words if re.fullmatch(r"(?ai)[kmg]wh?|wh|°[cf]|ppm", word)), "")
    return within and priced(within, header)


def _is_phase(header: str) -> bool:
    return bool(re.search(r"phase|power|load|zone|meter|tariff|price", header, re.IGNORECASE))


def priced(stated: str, header: str) -> str:
    """A column "price_kwh" holds money per kWh, not energy."""
    if (unit := parse_unit(stated)) and unit.name == "kWh" and is_price_name(header):
        return f"{ANY_CURRENCY}/{stated}"
    return stated


def is_price_name(header: str) -> bool:
    return bool(re.search(r"price|prijs|preis|prix|pris|precio|prezzo|cena|hinta", header, re.IGNORECASE))
