"""Which column the user means."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from hubctl.errors import InputError
from hubctl.series.numbers import is_number, split_unit
from hubctl.series.readers.cells import plain, words
from hubctl.series.readers.labels import GROUPS, TAKEN
from hubctl.series.readers.layout import Column, Part
from hubctl.series.readers.preamble import unit_of_column
from hubctl.series.readers.time_columns import TimeColumns
from hubctl.series.text import fix, listed, shown
from hubctl.series.units import dimension, is_price_name, parse_unit, priced, unit_in

_NO_VALUES = ("", "id", "index", "no", "nr", "row", "unnamed0", *map(plain, GROUPS))
_IDENTIFIERS = {"id", "serial", "number", "nummer", "code", "ean", "mprn", "mpan", "nmi", "prm", "cups", "account"}
_IDENTIFIERS |= {"ptid", "record", "recno"}
_ASIDES = {"min", "max", "minimum", "maximum", "low", "high", "lowest", "highest", "std", "error", "count", "quality"}
_ASIDES |= {"flag", "status", "duration", "latitude", "longitude", "lat", "lon", "cost", "tax", "vat", "reactive"}
_MAIN = r"(?i)value|valeur|valor|wert|waarde|volume|mean|average|avg"
_CALLED = {  # what a column of each dimension is likely to be called
    "kW": rf"{TAKEN}|load|power|demand|energ|leistung|vermogen|puissance",
    "°C": "(?i)temp",
    "%": r"(?i)humid|feucht|vocht|\brh",
    "W/m2": "(?i)irrad|radiat|ghi|stra[h]?l|sun|solar",
    "m/s": "(?i)wind|vent",
    "kg/kWh": "(?i)carbon|co2|intensity",
    "ppm": "(?i)co2",
}


class Offer(NamedTuple):
    """A column that could be the series."""

    part: int
    column: int
    name: str
    facts: Column
    spelling: str  # what singles it out: its name, or its number if it shares that
    legend: str = ""  # the unit that the rows around the table give it

    @property
    def stated_unit(self) -> str:
        return self.facts.unit or unit_in(self.name)

    @property
    def unit(self) -> str:
        return self.stated_unit or priced(self.legend, self.name)

    def short_names(self) -> set[str]:
        """The name without its unit or path, and what it has in brackets."""
        bare = re.split(r" ?\[| \(", self.name)[0]
        names = [bare, *re.findall(r" \(([^()]+)\)", self.name), self.name.rsplit(".", 1)[-1]]
        names += [plain(bare).removesuffix(plain(self.unit)), *self.facts.aliases]
        return {plain(name) for name in names} - {""}

    def may_be(self, wanted: str) -> bool:
        unit = parse_unit(self.unit)
        return unit is None or wanted == dimension(unit)


def offers_of(parts: list[Part], times: Mapping[int, TimeColumns]) -> list[Offer]:
    places = [
        (number, index, name)
        for number, taken in times.items()
        for index, name in enumerate(parts[number].table.header)
        if index not in taken.all
    ]
    namesakes, offers = Counter(name for _, _, name in places), []
    for number, index, name in places:
        table, layout = parts[number]
        numbered = f"column {index + 1}" if len(parts) == 1 else f"table {number + 1} column {index + 1}"
        offer = Offer(number, index, name, layout.column(name), name if name and namesakes[name] == 1 else numbered)
        is_open = not offer.stated_unit and len(places) <= 200
        offers.append(offer._replace(legend=unit_of_column(table, index)) if is_open else offer)
    return offers


def choose(parts: list[Part], offers: list[Offer], column: str | None, wanted: str) -> list[tuple[int, Offer]]:
    """The columns to add up, each with its sign."""
    table, layout = parts[0]
    if column:
        return _terms(parts, offers, column, wanted)
    usable = _with_values(parts, offers)
    if layout.default and len(usable) > 1:
        terms = _terms(parts, usable, layout.default, wanted, strict=False)
        if terms and (not wanted or terms[0][1].may_be(wanted)):
            return terms
    fitting = [offer for offer in usable if wanted and offer.may_be(wanted)] or usable
    usual = [offer for offer in fitting if offer.facts.usual]
    if len(usual) == 1 and (len(fitting) < len(usable) or sum(o.facts.usual for o in usable) == 1):
        return [(1, usual[0])]
    if not fitting:
        raise InputError(f"{table.label}: no column holds numbers; there are {listed(table.header)}")
    if len(fitting) > 1:
        ranked = by_likelihood(parts, fitting, wanted)
        raise InputError(
            f"{table.label}: several columns could be meant: {listed((offer.name for offer in ranked), 20)}; "
            f"{fix('column', ranked[0].spelling)}, or another"
        )
    return [(1, fitting[0])]


def by_likelihood(parts: list[Part], offers: list[Offer], wanted: str) -> list[Offer]:
    def doubts(offer: Offer) -> tuple[bool, ...]:
        cells = parts[offer.part].table.sample(offer.column, 100)
        name, unit = offer.name, parse_unit(offer.unit)
        is_price = is_price_name(name) or bool(unit and dimension(unit) == "price")
        is_called_so = is_price if wanted == "price" else bool(re.search(_CALLED.get(wanted, TAKEN), name))
        return (
            not cells or not any(map(is_number, cells)),
            bool(wanted) and not offer.may_be(wanted),
            not offer.facts.usual,
            bool(words(name) & (_ASIDES | _IDENTIFIERS)),
            len(set(cells)) < 2,
            not (is_called_so or (is_price and not wanted)),
            unit is None,
            not re.search(_MAIN, name),
            all(map(str.isdigit, cells)),
        )

    return sorted(offers, key=doubts)


def _with_values(parts: list[Part], offers: list[Offer]) -> list[Offer]:
    found, identifiers = list[Offer](), list[Offer]()
    for offer in offers:
        cells = parts[offer.part].table.sample(offer.column)
        is_row_number = offer.name == "column 1" and cells[:2] in (["0", "1"], ["1", "2"]) and len(offers) > 1
        is_label = plain(offer.name) in _NO_VALUES and not offer.unit and bool(offer.name)
        if sum(map(_is_quantity, cells)) * 2 >= max(len(cells), 1) and not is_row_number and not is_label:
            is_long_and_same = len(set(cells)) == 1 and bool(re.fullmatch(r"\d{7,}", cells[0]))
            is_called_so = bool(words(offer.name) & _IDENTIFIERS) and all(map(str.isdigit, cells))
            is_identifier = not offer.unit and (is_long_and_same or is_called_so)
            (identifiers if is_identifier else found).append(offer)
    return found or identifiers


def _is_text(parts: list[Part], offer: Offer) -> bool:
    cells = parts[offer.part].table.sample(offer.column, 100)
    return bool(cells) and not any(map(_is_quantity, cells))


def _is_quantity(cell: str) -> bool:
    """Unlike a meter's number such as "1SAG0"."""
    unit = split_unit(cell)[1]
    return is_number(cell) and (not re.search(r"\d", unit) or bool(parse_unit(unit)))


def _terms(
    parts: list[Part], offers: list[Offer], column: str, wanted: str, strict: bool = True
) -> list[tuple[int, Offer]]:
    sums = {plain(name): formula for name, formula in parts[0].layout.sums.items()}
    pieces = ["+", column]
    if not _named(parts, offers, column):
        pieces = ["+", *re.split(r"(\+|(?<= )-(?= ))", column[:1000])]
    terms: list[tuple[int, Offer]] = []
    for sign, name in zip(pieces[::2], map(str.strip, pieces[1::2]), strict=True):
        stem = pieces[1].strip().rpartition(" ")[0]  # "Import T1+T2" leaves a word out
        found = _named(parts, offers, f"{stem} {name}" if terms and stem else "") or _named(parts, offers, name)
        if not found and plain(name) in sums:
            inner = _terms(parts, offers, sums[plain(name)], wanted, strict)
            terms += [(int(sign + "1") * each, offer) for each, offer in inner]
        elif len(found) == 1 and _is_text(parts, found[0]) and strict:
            raise _not_one(parts, _with_values(parts, offers), name, "there are no numbers in", wanted)
        elif len(found) == 1:
            terms.append((int(sign + "1"), found[0]))
        elif strict:
            what = "several columns are called" if found else "no column is called"
            usable = _with_values(parts, found) or _with_values(parts, offers)
            raise _not_one(parts, usable, name, what, wanted)
        else:
            return []
    return terms


def _not_one(parts: list[Part], offers: list[Offer], name: str, what: str, wanted: str) -> InputError:
    from difflib import get_close_matches

    table = parts[0].table
    if not offers:
        return InputError(f"{table.label}: no column holds numbers; there are {listed(table.header)}")
    ranked = by_likelihood(parts, offers, wanted)
    by_name = {plain(offer.name): offer for offer in reversed(ranked)}
    close = [by_name[key] for key in get_close_matches(plain(name), by_name, n=1)]
    return InputError(
        f"{table.label}: {what} {shown(name)}; {fix('column', (close + ranked)[0].spelling)}, "
        f"or another of {listed((offer.spelling for offer in ranked), 20)}"
    )


def _named(parts: list[Part], offers: list[Offer], name: str) -> list[Offer]:
    """The columns with a name, by the strictest way of matching that finds any."""
    key = plain(name)
    found = [offer for offer in offers if offer.spelling == name] or [offer for offer in offers if offer.name == name]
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
