"""What the rows above and below a table say about its numbers: their unit, multiplier and code for a missing one.

JSON's keys around a list come here as rows too, each with the path of a key and its value.
"""

import re
from collections.abc import Iterator
from itertools import pairwise

from hubctl.series.numbers import is_number
from hubctl.series.readers.cells import Table, plain, words
from hubctl.series.units import currency_in, looks_like_unit, parse_unit, unit_in

UNIT_WORDS = {"unit", "units", "uom", "einheit", "masseinheit", "maßeinheit", "eenheid", "unite", "unité", "unidad"}
UNIT_WORDS |= {"unidade", "unita", "unità", "enhet", "enhed", "yksikkö", "jednostka", "jednotka"}
_VALUE_WORDS = {"value", "values", "val", "v", "y", "wert", "werte", "waarde", "valeur", "valor", "valore", "column"}
_VALUE_WORDS |= {"amount", "quantity", "data", "reading"}
_FILLERS = _VALUE_WORDS | {"of", "de", "measure", "measurement", "mesure", "meta", "metadata", "properties", "info"}
_FILLERS |= {"attributes", "header", "name", "symbol", "result", "series"}
# What a key may name and still mean the series itself, unlike the "battery" or the "total" beside it.
_OWN = {"source", "meter", "sensor", "channel", "register", "type", "readings", "interval", "default", "display"}
_OWN |= {"energy", "power", "load", "consumption", "usage", "demand", "production", "price", "prices", "temperature"}
_OWN |= {"fields", "columns", "dataset", "response", "query", "request", "parameters", "settings", "measurements"}
_MULTIPLIER = (
    r"(?i)multipli|(?:ct|transformer).?ratio|meter.?(?:constant|factor)|scal\w+.?factor|wandlerfaktor|vermenigv"
)
_MISSING = r"(?i)missing|fill.?value|no.?data|fehlwert|fehlkennung|manquant|ontbrek"
_CODE = r"(?<![\w.,-])(?:-\d+(?:[.,]\d+)?|9{3,}(?:[.,][09]+)?|99[.,]9+)(?![\w-])"


def is_telling(key: str) -> bool:
    return bool(words(key) & (UNIT_WORDS | {"currency"}) or re.search(_MISSING, key) or re.search(_MULTIPLIER, key))


def subject_of_unit(key: str) -> set[str] | None:
    """The words by which a key such as "price_unit" names a column. None if it is no key for a unit."""
    if not words(key) & UNIT_WORDS:
        return None
    return words(key) - UNIT_WORDS - _FILLERS


def unit_of_column(table: Table, column: int) -> str:
    """The unit that a row of units, a legend or a key gives this very column."""
    name = table.header[column]
    for row in reversed(table.above):
        unit = row[column].strip(" []()") if column < len(row) else ""
        if parse_unit(unit) and _is_row_of_units(row, column, len(table.header)):
            return unit
    bare = name.rsplit(".", 1)[-1]
    for key, unit in _keyed_units(table.above):
        subject = subject_of_unit(key)
        is_in_path = plain(bare) not in _FILLERS and plain(bare) in map(plain, key.split("."))
        if is_in_path or (subject and subject <= words(name)):
            return unit
    legend = re.compile(rf"[#\s]*{re.escape(bare)}(?:\s*[:=]|\s)(.*)", re.IGNORECASE)
    for row in (*table.above, *table.below):
        if (match := legend.match(line_of(row))) and (unit := _unit_in_sentence(match[1])):
            return unit
    under_keys = set(units_under_keys(table, column))
    return under_keys.pop() if len(under_keys) == 1 and _is_nameless(name) else ""


def _is_row_of_units(row: list[str], column: int, width: int) -> bool:
    """Unlike a key with its value, which only happens to stand above some column."""
    filled = [number for number, cell in enumerate(row) if cell.strip()]
    is_of_a_figure = any(map(is_number, row[max(column - 1, 1) : column + 2]))
    return filled[-1] < width and (filled[0] > 0 or len(filled) > 2) and not is_of_a_figure


def units_under_keys(table: Table, column: int) -> list[str]:
    """Units under a key such as "Unit", which names no column. "Energy unit" too serves a column called "value"."""
    allowed = _OWN if _is_nameless(table.header[column]) else set()
    keyed = list(_keyed_units(table.above)) or _keyed_units(_notes_below(table))
    return [unit for key, unit in keyed if (subject_of_unit(key) or set()) <= allowed]


def _notes_below(table: Table) -> list[list[str]]:
    """Without totals, which may be in another unit."""
    return [row for row in table.below if not any(map(is_number, row))]


def units_in_titles(table: Table) -> list[str]:
    """Or else in notes below the table. Not those in the legend of a column."""
    names = {plain(name) for name in table.header} - {""}
    for rows in (table.above, _notes_below(table)):
        titles = [title for title in map(line_of, rows) if plain(re.split(r"[\s:=]", title)[0]) not in names]
        if units := list(filter(None, map(_unit_in_sentence, titles))):
            return units
    return []


def _is_nameless(name: str) -> bool:
    return words(name.rsplit(".", 1)[-1]) <= _VALUE_WORDS


def units_named(rows: list[list[str]]) -> frozenset[str]:
    """Every unit that some rows state."""
    in_titles = (_unit_in_sentence(line_of(row)) for row in rows)
    return frozenset(filter(None, (*in_titles, *(unit for _, unit in _keyed_units(rows)))))


def currency_stated(table: Table) -> str:
    found = {currency_in(value) for key, value in pairs(table.above) if "currency" in words(key)} - {""}
    return found.pop() if len(found) == 1 else ""


def multiplier(table: Table) -> float | None:
    """A meter behind current transformers counts only a part of what flows."""
    for key, value in pairs(table.above):
        if re.search(_MULTIPLIER, key) and (ratio := re.fullmatch(r"x? ?(\d+(?:[.,]\d+)?)(?:[:/]([1-9]\d*))?", value)):
            factor = float(ratio[1].replace(",", ".")) / float(ratio[2] or 1)
            if factor not in (0, 1):
                return factor
    return None


def missing_codes(table: Table) -> set[float]:
    """Of each line that speaks of missing values, the first code after those words, or else the last before."""
    codes = set[float]()
    for line in map(line_of, (*table.above, *table.below)):
        if said := re.search(_MISSING, line):
            found = re.findall(_CODE, line[said.end() :])[:1] or re.findall(_CODE, line[: said.start()])[-1:]
            codes.update(float(code.replace(",", ".")) for code in found)
    return codes


def line_of(row: list[str]) -> str:
    return " ".join(" ".join(row)[:500].split()).lstrip("# ")


def pairs(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    """Every cell that may be a key, with what follows its colon, stands beside it, or stands below it."""
    for row, below in pairwise([*rows, []]):
        is_wide = sum(bool(cell.strip()) for cell in row) > 2
        for column, cell in enumerate(row[:60]):
            key, *inside = re.split("[:=]", cell[:200], maxsplit=1)
            beside = row[column + 1 : column + 2] if not is_wide or not column else []
            values = [*inside, *beside, *(below[column : column + 1] if is_wide or not any(row[1:]) else [])]
            yield from ((key, value.strip()) for value in values if value.strip())


def _keyed_units(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    for key, value in pairs(rows):
        unit = value.strip("[]()")
        if words(key) & UNIT_WORDS and (parse_unit(unit) or looks_like_unit(unit)):
            yield key, unit


def _unit_in_sentence(text: str) -> str:
    """As in "Load profile (kW)" or "All prices in EUR/MWh", but not a figure such as "Rated power (kW): 5"."""
    for match in re.finditer(r"(?i)[\[(][^\[\]()]*[\])]|\b(?:in|en)\s+\S+(?:\s*/\s*\S+| per \S+)?", text):
        before, after = text[: match.start()], text[match.end() :]
        if re.fullmatch(r"[\s:=]*-?[\d.,]+\s*", after) or re.search(r"(?<![\w./:-])\d{1,3}(?:[.,]\d+)?\s*$", before):
            continue
        unit = unit_in(f"({match[0].strip('[]().,;:')})")
        if parse_unit(unit):
            return unit
    return ""
