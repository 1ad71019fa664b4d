"""Green Button XML (NAESB ESPI): an Atom feed whose entries refer to each other by their links."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.readers.cells import MAX_TABLES, Table, Tables
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.readers.xml_text import Element

_UNITS = {"72": "Wh", "38": "W", "61": "VA", "63": "var", "71": "VAh", "73": "varh", "169": "therm", "42": "m3"}
_FLOWS = {"1": "Delivered", "19": "Received", "4": "Net"}
_RUNNING_TOTALS = ("1", "3", "9")  # of accumulationBehaviour


@dataclass
class _Feed:
    kinds: dict[str, dict[str, str]] = field(default_factory=dict)  # each ReadingType, by its link
    meters: dict[str, list[str]] = field(default_factory=dict)  # what each MeterReading is related to, by its link
    owners: dict[tuple[str, str], int] = field(default_factory=dict)  # by the meter's link and the kind before it
    owner_of_entry: dict[int, int] = field(default_factory=dict)

    def kind_of(self, meter: str, kind_before: str) -> dict[str, str]:
        """The one that the meter's links name, or else the nearest in the file."""
        linked = [self.kinds[link] for link in self.meters.get(meter, ()) if link in self.kinds]
        return linked[0] if linked else self.kinds.get(kind_before) or next(iter(self.kinds.values()), {})


def read_green_button(elements: Iterable[Element], label: str) -> list[Part]:
    """A table for each meter and direction."""
    feed, tables = _Feed(), Tables()
    readings = Compact(_readings(elements, feed, label))
    if not readings:
        raise InputError(f"{label}: is a feed without Green Button readings")
    kinds = [feed.kind_of(*owner) for owner in feed.owners]
    keys = [(meter, id(kind)) for (meter, _), kind in zip(feed.owners, kinds, strict=True)]
    for entry, start, seconds, value in readings:
        owner = feed.owner_of_entry.get(entry)
        if owner is None or not re.fullmatch(r"[0-9]{9,10} [0-9]{1,8}", f"{start} {seconds}"):
            raise InputError(f"{label}: a reading has no entry, or a broken time period; download it again")
        name = _FLOWS.get(kinds[owner].get("flowDirection", "1"), "Other")
        tables.begin(keys[owner], Table(label, ["start", "end", name], place="reading"))
        power = kinds[owner].get("powerOfTenMultiplier") or "0"
        tables.add(keys[owner], [start, str(int(start) + int(seconds)), value and f"{value}e{power}"])
    kind_by_key = dict(zip(keys, kinds, strict=True))
    found = tables.finish()
    return [Part(found[key], _layout(kind)) for key, kind in kind_by_key.items() if key in found]


def _layout(kind: dict[str, str]) -> Layout:
    code = kind.get("uom", "")
    unit = _UNITS.get(code, code and f"uom {code}")
    column = Column(unit, counter=kind.get("accumulationBehaviour") in _RUNNING_TOTALS)
    return Layout("Green Button XML", other=column, default="Delivered")


def _readings(elements: Iterable[Element], feed: _Feed, label: str) -> Iterator[tuple[int, str, str, str]]:
    """Each with the number of its entry. Fills in `feed` meanwhile."""
    entry, holds, kind_before = 0, "", ""
    links, kind, reading = dict[str, list[str]](), dict[str, str](), dict[str, str]()
    for path, text, attributes in elements:
        match path:
            case (*_, "IntervalReading", "value" as tag) | (*_, "IntervalReading", "timePeriod", tag):
                reading[tag] = text
            case (*_, "IntervalReading"):
                yield entry, reading.get("start", ""), reading.get("duration", ""), reading.get("value", "")
                reading = {}
            case (*_, "content", "ReadingType", tag):
                kind[tag] = text
            case (*_, "entry", "content", tag):
                holds = tag
            case (*_, "entry", "link") if attributes.get("rel") in ("self", "up", "related"):
                related = links.setdefault(attributes["rel"], [])
                related += [_address(attributes.get("href", ""))] if len(related) < 20 else []
            case (*_, "entry"):
                own = next(iter(links.get("self") or links.get("up") or ()), "")
                if holds == "ReadingType":
                    kind_before = own or str(entry)
                    feed.kinds[kind_before] = kind
                elif holds == "MeterReading":
                    feed.meters[own] = links.get("related", [])
                elif holds == "IntervalBlock":
                    meter = own.partition("/IntervalBlock")[0] if "/IntervalBlock" in own else ""
                    feed.owner_of_entry[entry] = feed.owners.setdefault((meter, kind_before), len(feed.owners))
                if max(len(feed.kinds), len(feed.meters), len(feed.owners)) > MAX_TABLES:
                    raise InputError(f"{label}: more than the limit of {MAX_TABLES} meters")
                entry, holds, links, kind = entry + 1, "", {}, {}


def _address(link: str) -> str:
    """Links to one resource may be absolute or relative."""
    return link.rpartition("/resource/")[2].strip("/")[:500]
