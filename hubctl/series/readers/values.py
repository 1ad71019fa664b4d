"""The numbers of one column, and the unit that they are in."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.data import MULTIPLIER_UNUSED
from hubctl.series.numbers import is_blank, is_number, parse_numbers, split_unit
from hubctl.series.readers import preamble
from hubctl.series.readers.cells import Table, words
from hubctl.series.readers.choice import Offer
from hubctl.series.readers.labels import Selection
from hubctl.series.readers.layout import Layout
from hubctl.series.readers.missing import blank_codes
from hubctl.series.source import Reading
from hubctl.series.text import MAX_NAME, fix, listed, shown
from hubctl.series.timegrid import Floats
from hubctl.series.units import (
    ANY_CURRENCY,
    EXAMPLES,
    Unit,
    currency_in,
    currency_of,
    dimension,
    may_be,
    parse_unit,
    priced,
    unit_in,
)

_MOST_UNITS = 20


class Values(NamedTuple):
    numbers: Floats
    unit: Unit
    currency: str  # where it is named apart from any unit
    notes: list[str]
    is_unit_hidden: bool  # someone who looks at the column does not see it


def read_values(rows: Selection, offer: Offer, layout: Layout, reading: Reading, wanted: str) -> Values:
    table, notes = rows.table, list[str]()
    cells = table.cells(offer.column)
    beside = split_unit(next(iter(table.sample(offer.column, 1)), ""))[1]
    if parse_unit(beside) or parse_unit(f"{beside}/kWh"):  # as in "12 kW" or "€ 0,25"
        cells = Compact(number if unit == beside else cell for cell in cells for number, unit in [split_unit(cell)])
    numbers = parse_numbers(cells, table.where, reading.decimal or table.decimal_mark(cells) or layout.decimal)
    where = f"{table.label}, column {shown(offer.name, 60)}"
    first_unit, factors = _changing_unit(table, offer)
    stated = first_unit or _stated(rows, offer, beside, where)
    around, is_in_title = ("", False) if stated else _stated_around(rows, offer, beside, wanted)
    if around and not reading.unit:
        stated = around
        if is_in_title:
            notes.append(f"the unit {around} is taken from a title or note; {fix('unit', around)} to confirm it")
    elif around and _contradict(parse_unit(around), parse_unit(reading.unit or "")):
        notes.append(f"the file names the unit {around}, but unit (--unit) says {reading.unit}, which is used")
    unit = _agreed(stated, reading.unit, where)
    currency = currency_in(f"{offer.name} {beside}") or _currency_around(rows)
    if currency_of(unit.name) == ANY_CURRENCY and currency:
        unit = unit._replace(name=unit.name.replace(ANY_CURRENCY, currency))
    if offer.facts.missing is not None:
        numbers[numbers == offer.facts.missing] = np.nan
    is_market_price = not layout.is_general and bool(currency_of(unit.name))  # some do fall to -999
    notes += blank_codes(numbers, preamble.missing_codes(table), not is_market_price)
    if factors is not None:
        numbers *= factors
    if multiplier := preamble.multiplier(table):
        notes.append(f"{MULTIPLIER_UNUSED}; unless the values include it, set scale = {multiplier:g} in the profile")
    is_hidden = bool(around) or (is_market_price and not unit_in(offer.name))
    return Values(numbers, unit, currency, notes, is_hidden and not reading.unit)


def _stated(rows: Selection, offer: Offer, beside: str, where: str) -> str:
    """By the column's name, beside its numbers, or in a column of units."""
    stated = offer.stated_unit
    if not stated and (column := _unit_column(rows.table, offer)) is not None:
        stated = priced(_in_every_row(rows, column, str), offer.name)
        stated = stated if _suits_money(stated, beside) else ""
    if parse_unit(beside):
        if stated and parse_unit(stated) != parse_unit(beside):
            raise InputError(f"{where}: the header says {stated}, but the numbers say {beside}; correct one")
        return beside
    return stated


def _changing_unit(table: Table, offer: Offer) -> tuple[str, Floats | None]:
    """Where a column of units goes from kWh to Wh or the like: the first, and each row's factor to it."""
    if offer.stated_unit or (column := _unit_column(table, offer)) is None:
        return "", None
    cells = table.cells(column)
    texts: dict[str, None] = {}
    for batch in cells.batches():
        texts |= dict.fromkeys(batch)
        if len(texts) > _MOST_UNITS:
            return "", None
    stated = [text for text in texts if not is_blank(text)]
    units = {text: unit for text in stated if (unit := parse_unit(priced(text, offer.name)))}
    if len(units) < len(stated) or len(set(units.values())) < 2 or len({(u.name, u.shift) for u in units.values()}) > 1:
        return "", None
    factors = {text: unit.factor / units[stated[0]].factor for text, unit in units.items()}
    return priced(stated[0], offer.name), np.fromiter((factors.get(cell, np.nan) for cell in cells), float, len(cells))


def _suits_money(stated: str, beside: str) -> bool:
    """A cost of "$0.05" is not in the kWh of the column beside it."""
    unit = parse_unit(stated)
    return not (unit and currency_in(beside) and not currency_of(unit.name))


def _unit_column(table: Table, offer: Offer) -> int | None:
    """One named after the values, as "consumptionUnit" is, comes before one for all."""
    found = []
    for column, name in enumerate(table.header):
        subject = preamble.subject_of_unit(name)
        is_number_column = any(map(is_number, table.sample(column, 1))) if subject is not None else False
        if subject is not None and subject <= words(offer.name) and not is_number_column:  # as "unit price" is
            found.append((not subject, column))
    return min(found)[1] if found else None


def _stated_around(rows: Selection, offer: Offer, beside: str, wanted: str) -> tuple[str, bool]:
    """In a legend, in the rows' labels, or above the table; and whether it is only in a title.

    A unit that names no column may be another's, so it must suit this one.
    """
    table = rows.table
    if legend := preamble.unit_of_column(table, offer.column):  # which by now includes the footer
        return priced(legend, offer.name), False
    labels = [n for n in range(len(table.header)) if (cells := table.sample(n)) and all(map(_unit_in_label, cells))]
    sure = [_in_every_row(rows, n, _unit_in_label) for n in labels] or preamble.units_under_keys(table, offer.column)
    suitable = {}
    for text in sure or preamble.units_in_titles(table):
        unit = parse_unit(text := priced(text, offer.name))
        is_letter = text.upper() in ("C", "F", "K") and wanted != "°C" and "temp" not in offer.name.lower()
        is_wanted = not wanted or (unit is not None and dimension(unit) == wanted) or (unit is None and bool(sure))
        if is_wanted and not is_letter and _suits_money(text, beside):
            suitable[unit or text] = text
    return next(iter(suitable.values())) if len(suitable) == 1 else "", not sure


def _unit_in_label(cell: str) -> str:
    """Also a cell that is nothing but a unit of energy, power or price, whatever its column is called."""
    if (bare := parse_unit(cell)) and dimension(bare) in ("kW", "price") and len(cell) > 1:
        return cell
    unit = unit_in(cell) if re.search(r"[^\W\d]{3}.*[\[(]", cell[:MAX_NAME]) else ""
    return unit if parse_unit(unit) else ""


def _currency_around(rows: Selection) -> str:
    column = rows.table.find("currency")
    return preamble.currency_stated(rows.table) if column is None else currency_in(_in_every_row(rows, column, str))


def _in_every_row(rows: Selection, column: int, unit_of: Callable[[str], str]) -> str:
    """The one unit or currency that a column's cells state."""
    said: dict[object, str] = {}
    for batch in rows.table.cells(column).batches():
        for cell in dict.fromkeys(batch):
            if not is_blank(unit := unit_of(cell)) and len(said) < _MOST_UNITS:
                said.setdefault(parse_unit(unit) or unit.casefold(), cell[:MAX_NAME])
    cells = sorted(said.values(), key=lambda cell: not parse_unit(unit_of(cell)))
    if len(cells) > 1:
        raise InputError(f"{rows.table.label}: its rows are in {listed(cells)}; {rows.advice(column, cells[:1])}")
    return unit_of(cells[0]) if cells else ""


def _contradict(in_file: Unit | None, in_setting: Unit | None) -> bool:
    return bool(in_file and in_setting and in_setting.name and not np.allclose(in_setting[1:], in_file[1:], 1e-9, 0))


def _agreed(stated: str, given: str | None, where: str) -> Unit:
    """The setting fills in what the file leaves open. Where both name a scale, they must agree."""
    in_file, in_setting = parse_unit(stated), parse_unit(given or "")
    if in_setting is None:
        if stated and in_file is None:
            raise InputError(
                f"{where}: unknown unit {shown(stated)}; {fix('unit', 'none')} to take the numbers as they are, "
                f"or give their unit, like {EXAMPLES}"
            )
        return in_file or Unit("")
    if in_file is None or not in_file.name:
        return in_setting
    ours, theirs = currency_of(in_setting.name), currency_of(in_file.name)
    is_price = ours and theirs and in_setting.name.removeprefix(ours) == in_file.name.removeprefix(theirs)
    if is_price or in_setting.name == in_file.name:
        same_money = not (ours and theirs) or may_be(theirs, ours) or may_be(ours, theirs)
        if not same_money or not np.allclose(in_setting[1:], in_file[1:], rtol=1e-9, atol=0):
            raise InputError(
                f"{where}: the file says {stated}, but unit (--unit) says {given}; "
                "remove the setting unit, since hubctl converts units itself"
            )
        return in_file if ours == ANY_CURRENCY else in_setting
    return in_setting
