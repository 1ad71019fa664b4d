"""Which column, and which rows, the user means."""

import re
from typing import NamedTuple

from hubctl.errors import InputError
from hubctl.series.numbers import is_number
from hubctl.series.readers.layout import Column, Part
from hubctl.series.readers.timeline import TimeColumns
from hubctl.series.table import Table, plain
from hubctl.series.text import fix, listed, shown
from hubctl.series.units import PER_HOUR, currency_of, is_price_name, parse_unit, unit_in

_GROUPS = (  # columns that tell apart several series which share the rows of a table
    *("entity_id", "statistic_id", "sensor", "sensor_id", "meter_id", "station", "stn", "area"),
    *("zone_id", "bidding_zone", "price_area", "sequence", "payment_method"),
)
_NO_VALUES = ("", "id", "index", "no", "nr", "row", "unnamed0", *map(plain, _GROUPS))
_MAIN_AUCTION = ("sequence1", "sequencesequence1", "withoutsequence")


class Offer(NamedTuple):
    """A column that could be the series."""

    part: int
    column: int
    name: str
    facts: Column

    @property
    def unit(self) -> str:
        return self.facts.unit or unit_in(self.name)

    def short_names(self) -> set[str]:
        """The name without its unit or path, and what it has in brackets."""
        bare = re.split(r" ?\[| \(", self.name)[0]
        names = [bare, *re.findall(r" \(([^()]+)\)", self.name), self.name.rsplit(".", 1)[-1]]
        names += [plain(bare).removesuffix(plain(self.unit)), *self.facts.aliases]
        return {plain(name) for name in names} - {""}

    def may_be(self, wanted: str) -> bool:
        unit = parse_unit(self.unit)
        if unit is None:
            return True
        return wanted == ("price" if currency_of(unit.name) else PER_HOUR.get(unit.name, unit.name))


def offers_of(parts: list[Part], times: list[TimeColumns]) -> list[Offer]:
    return [
        Offer(number, index, name, part.layout.column(name))
        for number, part in enumerate(parts)
        for index, name in enumerate(part.table.header)
        if index not in times[number].all
    ]


def choose(parts: list[Part], offers: list[Offer], column: str | None, wanted: str) -> list[tuple[int, Offer]]:
    """The columns to add up, each with its sign."""
    table, layout = parts[0]
    if not column and layout.default and len(usable := _with_values(parts, offers)) > 1:
        terms = _terms(parts, usable, layout.default, strict=False)
        if terms and (not wanted or terms[0][1].may_be(wanted)):
            return terms
    if column:
        return _terms(parts, offers, column, strict=True)
    usable = _with_values(parts, offers)
    fitting = [offer for offer in usable if wanted and offer.may_be(wanted)] or usable
    usual = [offer for offer in fitting if offer.facts.usual]
    if len(usual) == 1 and (len(fitting) < len(usable) or sum(o.facts.usual for o in usable) == 1):
        return [(1, usual[0])]
    if not fitting:
        raise InputError(f"{table.label}: no column holds numbers; there are {listed(table.header)}")
    if len(fitting) > 1:
        names = [offer.name for offer in sorted(fitting, key=lambda offer: not offer.facts.usual)]
        raise InputError(
            f"{table.label}: several columns could be meant: {listed(names, 20)}; {fix('column', names[0])} to one"
        )
    return [(1, fitting[0])]


def _with_values(parts: list[Part], offers: list[Offer]) -> list[Offer]:
    def has_values(offer: Offer) -> bool:
        cells = parts[offer.part].table.sample(offer.column)
        is_row_number = offer.name == "column 1" and cells[:2] in (["0", "1"], ["1", "2"]) and len(offers) > 1
        is_label = plain(offer.name) in _NO_VALUES and not offer.unit
        return sum(map(is_number, cells)) * 2 >= max(len(cells), 1) and not is_row_number and not is_label

    return [offer for offer in offers if has_values(offer)]


def _terms(parts: list[Part], offers: list[Offer], column: str, strict: bool) -> list[tuple[int, Offer]]:
    table, layout = parts[0]
    sums = {plain(name): formula for name, formula in layout.sums.items()}
    pieces = ["+", column]
    if not _named(parts, offers, column):
        pieces = ["+", *re.split(r"(\+|(?<= )-(?= ))", column[:1000])]
    terms: list[tuple[int, Offer]] = []
    for sign, name in zip(pieces[::2], map(str.strip, pieces[1::2]), strict=True):
        stem = pieces[1].strip().rpartition(" ")[0]  # "Import T1+T2" leaves a word out
        found = _named(parts, offers, f"{stem} {name}" if terms and stem else "") or _named(parts, offers, name)
        if not found and plain(name) in sums:
            inner = _terms(parts, offers, sums[plain(name)], strict)
            terms += [(int(sign + "1") * each, offer) for each, offer in inner]
        elif len(found) == 1 and (not terms or found[0].part == terms[0][1].part):
            terms.append((int(sign + "1"), found[0]))
        elif strict:
            names = [offer.name for offer in found or _with_values(parts, offers) or offers]
            what = "several columns are called" if found else "no column is called"
            numbered = ', or to its number, as in "column 2"' if len(set(names)) < len(names) else ""
            raise InputError(
                f"{table.label}: {what} {shown(name)}; set column (--column) to one of {listed(names, 20)}{numbered}"
            )
        else:
            return []
    return terms


def _named(parts: list[Part], offers: list[Offer], name: str) -> list[Offer]:
    """The columns with a name, by the strictest way of matching that finds any."""
    key = plain(name)
    found = [offer for offer in offers if offer.name == name]
    if key and not found:
        found = (
            [offer for offer in offers if plain(offer.name) == key]
            or [offer for offer in offers if key in offer.short_names()]
            or [offer for offer in offers if key == f"column{offer.column + 1}"]
        )
    if key == "price" and not found:
        prices = [o for o in offers if is_price_name(o.name) or (parse_unit(o.unit) and o.may_be("price"))]
        found = _with_values(parts, prices)
        return [offer for offer in found if offer.facts.usual] or found
    return found


def names_rows(table: Table, text: str) -> bool:
    """Whether a text is one of the labels by which a table's rows are grouped."""
    columns = [index for name in _GROUPS if (index := table.find(name)) is not None]
    return any(_is_label(label, text) for index in columns for label in set(table.cells(index)))


def _is_label(cell: str, text: str) -> bool:
    return plain(text) in (plain(cell), plain(cell).replace("sequence", "", 1), plain(cell.split("|")[-1]))


def one_series(table: Table, only: str | None) -> Table:
    """The rows of one sensor, station or auction, where a table holds several."""
    if only:
        columns = ({row[column] for row in table.rows} for column in range(len(table.header)))
        labels = {cell for cells in columns if len(cells) <= 5000 for cell in cells if _is_label(cell, only)}
        rows = [number for number, row in enumerate(table.rows) if not labels.isdisjoint(row)]
        if not rows:
            raise InputError(f"{table.label}: no row has a cell {shown(only)}; correct the setting only (--only)")
        table = table.keeping(rows)
    for column in [index for name in _GROUPS if (index := table.find(name)) is not None]:
        cells = table.cells(column)
        groups = [label for label in dict.fromkeys(cells) if label]
        if len(groups) < 2 or len(groups) == len(cells) > 2 or (len(groups) > 50 and is_number(groups[0])):
            continue  # one series, or a column that labels nothing
        main = [number for number, cell in enumerate(cells) if plain(cell) in _MAIN_AUCTION]
        if not main:
            raise InputError(
                f"{table.label}: its rows belong to several series, by {table.header[column]}: "
                f"{listed(groups)}; {fix('only', groups[0])} to one"
            )
        table = table.keeping(main)
    return table
