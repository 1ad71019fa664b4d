"""ENTSO-E's price documents (A44)."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from hubctl.clock import DAY, HOUR, iso
from hubctl.errors import InputError
from hubctl.series.compact import OBJECT_BYTES, Compact
from hubctl.series.readers.cells import MAX_TABLES, Table, Tables, check_size
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.readers.xml_text import Element
from hubctl.series.text import shown

_QUARTER_HOUR_MARKET = 1759269600  # 1 October 2025: before it, the coupled auction was the hourly one
_MOST_POINTS = 400_000  # of one TimeSeries, which is held whole


class _Auction(NamedTuple):
    area: str
    name: str
    unit: str


class _Period(NamedTuple):
    auction: _Auction
    start: int
    end: int
    step: int
    prices: dict[int, str]  # by position
    repeats: bool  # a position left out has the price before it


def read_acknowledgement(elements: Iterable[Element], label: str) -> list[Part]:
    """One that says that no data matches is no fault."""
    reason = next((element.text for element in elements if element.path[1:] == ("Reason", "text")), "")
    if "no matching data" in reason.lower():
        return []
    raise InputError(f"{label}: ENTSO-E refused the request: {shown(reason, 200)}")


def read_prices(elements: Iterable[Element], label: str) -> list[Part]:
    """A table for each auction. Where one day comes in two resolutions, that of the coupled auction is kept."""
    periods = Compact.of_sized((each, 2 * OBJECT_BYTES * (len(each.prices) + 5)) for each in _periods(elements, label))
    auctions, coupled_step, row_count = dict[_Auction, int](), dict[tuple[int, int, int], int](), 0
    for auction, start, end, step, _, _ in periods:
        span = (auctions.setdefault(auction, len(auctions)), start, end)
        coupled_step[span] = (max if start < _QUARTER_HOUR_MARKET else min)(step, coupled_step.get(span, step))
        check_size(label, row_count := row_count + (end - start) // step, 3)
        if len(auctions) > MAX_TABLES:
            raise InputError(f"{label}: more than the limit of {MAX_TABLES} auctions")
    tables, several_areas = Tables(), len({auction.area for auction in auctions}) > 1
    for auction in auctions:
        name = f"{auction.area} {auction.name}" if several_areas else auction.name
        tables.begin(auction, Table(label, ["start", "end", name], place="point"))
    for period in periods:
        if period.step == coupled_step[auctions[period.auction], period.start, period.end]:
            for row in _rows(period):
                tables.add(period.auction, row)
    found, parts = tables.finish(), []
    for auction in sorted(auctions):
        column = Column(auction.unit, usual=auction.name == "sequence 1", aliases=(auction.name.split()[-1],))
        parts += [Part(found[auction], Layout("ENTSO-E XML", other=column))] if found[auction].row_count else []
    return parts


def _periods(elements: Iterable[Element], label: str) -> Iterator[_Period]:
    """Each is known only when its TimeSeries closes."""
    series, period, point = dict[str, str](), dict[str, str](), dict[str, str]()
    prices: dict[str, str] = {}
    waiting: list[tuple[dict[str, str], dict[str, str]]] = []
    held = 0
    for path, text, _ in elements:
        match path[1:]:
            case ("TimeSeries", "Period", "Point", tag):
                point[tag] = text
            case ("TimeSeries", "Period", "Point"):
                prices[point.get("position", "")] = point.get("price.amount", "")
                point, held = {}, held + 1
            case ("TimeSeries", "Period", *_, "start" | "end" | "resolution" as tag):
                period[tag] = text
            case ("TimeSeries", "Period"):
                waiting.append((period, prices))
                period, prices, held = {}, {}, held + 3
            case ("TimeSeries", tag):
                series[tag] = text
            case ("TimeSeries",):
                yield from (_period(series, *each, label) for each in waiting)
                series, waiting, held = {}, [], 0
        if held > _MOST_POINTS:
            raise InputError(f"{label}: a TimeSeries has more than the limit of {_MOST_POINTS:,} points")


def _period(series: dict[str, str], period: dict[str, str], points: dict[str, str], label: str) -> _Period:
    name = f"sequence {series.get('classificationSequence_AttributeInstanceComponent.position', '1')}"
    if series.get("contract_MarketAgreement.type", "A01") != "A01":
        name = f"intraday {name}"
    unit = f"{series.get('currency_Unit.name', 'currency')}/{series.get('price_Measure_Unit.name', 'MWH')}"
    resolution = period.get("resolution", "")
    step = re.fullmatch(r"PT?([1-9]\d{0,2})([MHD])", resolution)
    if not step or (step[2] == "M" and "T" not in resolution):
        raise InputError(f"{label}: unknown resolution {shown(resolution)}")
    seconds = int(step[1]) * {"M": 60, "H": HOUR, "D": DAY}[step[2]]
    try:
        moments = [datetime.fromisoformat(period.get(edge, "")) for edge in ("start", "end")]
        start, end = (int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) for moment in moments)
        prices = {int(position): price for position, price in points.items()}
        if not 0 < start < end < 7e9 or any(not 0 < n <= (end - start) // seconds for n in prices):
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(f"{label}: a period has a broken time interval or position") from None
    auction = _Auction(series.get("in_Domain.mRID", ""), name, unit)
    return _Period(auction, start, end, seconds, prices, series.get("curveType") == "A03")


def _rows(period: _Period) -> Iterator[list[str]]:
    start, price = iso(period.start), ""
    for position, edge in enumerate(range(period.start + period.step, period.end + 1, period.step), 1):
        price = period.prices.get(position, price if period.repeats else "")
        yield [start, start := iso(edge), price]
