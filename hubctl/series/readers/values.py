"""The numbers of one column, and the unit that they are in."""

import numpy as np

from hubctl.errors import InputError
from hubctl.series.numbers import is_blank, parse_numbers, split_unit
from hubctl.series.readers.choice import Offer
from hubctl.series.readers.layout import Layout
from hubctl.series.source import Reading
from hubctl.series.table import Table
from hubctl.series.text import fix, listed, shown
from hubctl.series.timegrid import Floats
from hubctl.series.units import ANY_CURRENCY, Unit, currency_in, currency_of, may_be, parse_unit, unknown_unit

_UNIT_COLUMNS = ("unit", "units", "unit_of_measurement", "uom", "einheit", "eenheid")


def read_values(table: Table, offer: Offer, layout: Layout, reading: Reading) -> tuple[Floats, Unit]:
    cells = table.cells(offer.column)
    beside = _beside(table, offer)
    if parse_unit(beside) or parse_unit(f"{beside}/kWh"):  # as in "12 kW" or "€ 0,25"
        cells = [number if unit == beside else cell for cell in cells for number, unit in [split_unit(cell)]]
    values = parse_numbers(cells, table.where, reading.decimal or table.decimal_mark(cells) or layout.decimal)
    if offer.facts.missing is not None:
        values[values == offer.facts.missing] = np.nan
    where = f"{table.label}, column {shown(offer.name, 60)}"
    stated = offer.unit or _only_value(table, _UNIT_COLUMNS)
    if parse_unit(beside):
        if stated and parse_unit(stated) != parse_unit(beside):
            raise InputError(f"{where}: the header says {stated}, but the numbers say {beside}; correct one")
        stated = beside
    unit = _agreed(stated, reading.unit, where)
    if currency_of(unit.name) == ANY_CURRENCY and (currency := stated_currency(table, offer)):
        unit = unit._replace(name=unit.name.replace(ANY_CURRENCY, currency))
    return values, unit


def stated_currency(table: Table, offer: Offer) -> str:
    """A currency named apart from any unit: in the column's name, beside its numbers, or in a column of its own."""
    return currency_in(f"{offer.name} {_beside(table, offer)}") or currency_in(_only_value(table, ("currency",)))


def _beside(table: Table, offer: Offer) -> str:
    return split_unit(next(iter(table.sample(offer.column, 1)), ""))[1]


def _only_value(table: Table, names: tuple[str, ...]) -> str:
    """What a column of units or currencies says in every row."""
    column = table.find(*names)
    said = [] if column is None else [cell for cell in dict.fromkeys(table.cells(column)) if not is_blank(cell)]
    if len(said) > 1:
        raise InputError(f"{table.label}: its rows are in {listed(said)}; {fix('only', said[0])} to keep one")
    return said[0] if said else ""


def _agreed(stated: str, given: str | None, where: str) -> Unit:
    """The setting fills in what the file leaves open. Where both name a scale, they must agree."""
    in_file, in_setting = parse_unit(stated), parse_unit(given or "")
    if in_setting is None:
        if stated and in_file is None:
            raise InputError(f'{where}: {unknown_unit(stated)}; {fix("unit", "...")}, or "none" to take it as it is')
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
                "remove the setting, since hubctl converts units itself"
            )
        return in_file if ours == ANY_CURRENCY else in_setting
    return in_setting
