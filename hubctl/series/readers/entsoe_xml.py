"""ENTSO-E's price documents (A44)."""

import re
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from hubctl.clock import DAY, HOUR, iso
from hubctl.errors import InputError
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.table import MAX_NESTING, MAX_ROWS, Table, check_size
from hubctl.series.text import shown

_QUARTER_HOUR_MARKET = 1759269600  # 1 October 2025: before it, the coupled auction was the hourly one


class _Period(NamedTuple):
    start: int
    end: int
    step: int
    prices: dict[int, str]  # by position
    repeats: bool  # a position left out has the price before it


def read_xml(text: str, label: str) -> list[Part]:
    """A table for each auction. An acknowledgement that no data matches gives none."""
    root = _tree(text.lstrip(), label)
    if root.tag == "Acknowledgement_MarketDocument":
        reason = root.findtext("Reason/text", "").strip()
        if "no matching data" in reason.lower():
            return []
        raise InputError(f"{label}: ENTSO-E refused the request: {shown(reason, 200)}")
    if root.tag != "Publication_MarketDocument":
        what = "a web page" if root.tag.lower() == "html" else f"an XML document of the kind {shown(root.tag)}"
        raise InputError(f"{label}: is {what}; of XML, only ENTSO-E's prices (A44) can be read")
    auctions: dict[tuple[str, str, str], list[_Period]] = {}
    for series in root.iterfind("TimeSeries"):
        said = {child.tag: (child.text or "").strip() for child in series}
        name = f"sequence {said.get('classificationSequence_AttributeInstanceComponent.position', '1')}"
        if said.get("contract_MarketAgreement.type", "A01") != "A01":
            name = f"intraday {name}"
        unit = f"{said.get('currency_Unit.name', 'currency')}/{said.get('price_Measure_Unit.name', 'MWH')}"
        periods = [_period(p, said.get("curveType") == "A03", label) for p in series.iterfind("Period")]
        auctions.setdefault((said.get("in_Domain.mRID", ""), name, unit), []).extend(periods)
    every = [period for periods in auctions.values() for period in periods]
    check_size(label, sum((period.end - period.start) // period.step for period in every), 3)
    several_areas = len({area for area, _, _ in auctions}) > 1
    parts = []
    for (area, name, unit), periods in sorted(auctions.items()):
        header = ["start", "end", f"{area} {name}" if several_areas else name]
        rows = _rows(periods)
        table = Table(label, header, rows, list(range(1, len(rows) + 1)), place="point")
        column = Column(unit, usual=name == "sequence 1", aliases=(name.split()[-1],))
        parts += [Part(table, Layout("ENTSO-E XML", other=column))] if rows else []
    return parts


def _tree(text: str, label: str) -> Element:
    """Tags lose their prefix. Entities are refused unexpanded."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0
    check_size(label, text.count("<") // 8, 1)

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_NESTING:
            raise InputError(f"{label}: nested deeper than the limit of {MAX_NESTING} levels")
        builder.start(tag.rpartition(":")[2], {})

    def closed(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*declaration: object) -> None:
        raise InputError(f"{label}: declares a document type or entities, which are not read")

    if re.match(r"<(!doctype )?html", text[:20], re.IGNORECASE):
        return Element("html")
    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse
    parser.buffer_text = True
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{label}, line {error.lineno}: broken XML: {expat.ErrorString(error.code)}") from None
    return builder.close()


def _period(period: Element, repeats: bool, label: str) -> _Period:
    resolution = period.findtext("resolution", "").strip()
    step = re.fullmatch(r"PT?([1-9]\d{0,2})([MHD])", resolution)
    if not step or (step[2] == "M" and "T" not in resolution):
        raise InputError(f"{label}: unknown resolution {shown(resolution)}")
    seconds = int(step[1]) * {"M": 60, "H": HOUR, "D": DAY}[step[2]]
    try:
        moments = [datetime.fromisoformat(period.findtext(f"timeInterval/{e}", "").strip()) for e in ("start", "end")]
        start, end = (int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) for moment in moments)
        prices = {int(p.findtext("position", "")): _price(p) for p in period.iterfind("Point")}
        if not 0 < start < end < 7e9 or any(not 0 < n <= min((end - start) // seconds, MAX_ROWS) for n in prices):
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(f"{label}: a period has a broken time interval or position") from None
    return _Period(start, end, seconds, prices, repeats)


def _price(point: Element) -> str:
    return next((child.text or "" for child in point if child.tag == "price.amount"), "")


def _rows(periods: list[_Period]) -> list[list[str]]:
    """Where one day comes in two resolutions, that of the coupled auction is kept."""
    steps: dict[tuple[int, int], list[int]] = {}
    for period in periods:
        steps.setdefault(period[:2], []).append(period.step)
    rows = []
    for start, end, step, prices, repeats in periods:
        if step == (max if start < _QUARTER_HOUR_MARKET else min)(steps[start, end]):
            edges, price = [iso(edge) for edge in range(start, end + 1, step)], ""
            for position in range(1, len(edges)):
                price = prices.get(position, price if repeats else "")
                rows.append([edges[position - 1], edges[position], price])
    return rows
