"""Dates and times of day in their common spellings. Each distinct date and time is worked out once."""

import re
from array import array
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.data import UnsettledDates
from hubctl.series.text import fix, shown
from hubctl.series.timegrid import Ints

Where = Callable[[int], str]
SmallInts = NDArray[np.signedinteger[Any]]  # of 32 bits where they can be, since a file may have two million rows

NO_OFFSET = 1 << 20
ABBREVIATIONS = {  # hours ahead of UTC; for a winter time, also a zone where it is loosely used all year
    "CET": (1, "Europe/Brussels"),
    "MEZ": (1, "Europe/Berlin"),
    "EET": (2, "Europe/Helsinki"),
    "WET": (0, "Europe/Lisbon"),
    "EST": (-5, "America/New_York"),
    "CST": (-6, "America/Chicago"),
    "MST": (-7, "America/Denver"),
    "PST": (-8, "America/Los_Angeles"),
    "AEST": (10, "Australia/Sydney"),
    **{name: (hours, "") for name, hours in (("CEST", 2), ("MESZ", 2), ("EEST", 3), ("WEST", 1), ("BST", 1))},
    **{name: (hours, "") for name, hours in (("EDT", -4), ("CDT", -5), ("MDT", -6), ("PDT", -7), ("AEDT", 11))},
}
_MONTHS = (  # how the names begin in English, Dutch, German, French, Spanish and Italian
    "jan|ene|gen|jän feb|fév|fev mar|maa|mrt|mär|mrz apr|avr|abr may|mei|mai|mag jun|juin|giu jul|juil|lug "
    "aug|aoû|aou|ago sep|set oct|okt|ott nov dec|dez|déc|dic"
)
_EPOCH = date(1970, 1, 1).toordinal()
_LATEST = date(2200, 1, 1).toordinal() - _EPOCH
_MOST_DATES = 200_000  # more than there are days between 1950 and 2200
SPREADSHEET_EPOCH = date(1899, 12, 30)
_DATE_AND_REST = (
    r"(\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}|\d{8}|\d{4}年\d\d?月\d\d?日|\d\d?(?:\.|st|nd|rd|th)?[- ][^\W\d]{3,10}\.?[- ]"
    r"\d{2,4}|[^\W\d]{3,10}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}|[^\W\d]{2,10}\.?,? (?=\w))(.*)"
)
_CLOCK = (
    r"(?:(\d\d?)(?:[:.hu]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)? ?(?:([ap])\.?m\.?|uhr|uur|h)?)? ?"
    r"\(?(?:(z|utc|gmt)?(?: ?([-+])(\d\d?):?(\d\d)?)?|([a-z]{3,4}))\)?(?:\[[\w/+-]+\])?"
)


class Stamps(NamedTuple):
    days: SmallInts  # since 1970, on the file's calendar
    seconds: SmallInts  # since midnight; a whole day for "24:00"
    offsets: SmallInts  # ahead of UTC, or NO_OFFSET
    winter_name: str = ""  # an abbreviation that may be meant loosely

    @property
    def wall(self) -> Ints:
        wall = self.days.astype(np.int64)
        wall *= DAY
        wall += self.seconds
        return wall

    def some(self, rows: slice) -> "Stamps":
        return self._replace(days=self.days[rows], seconds=self.seconds[rows], offsets=self.offsets[rows])


def parse_stamps(cells: Compact[str], where: Where, date_order: str | None, usual_order: str = "") -> Stamps:
    """`usual_order` of day and month is the format's own; it holds unless the dates contradict it."""
    stamps = _tidy(cells) or _numeric(cells, where) or _spelt(cells, where, date_order, usual_order)
    if len(outside := np.flatnonzero((stamps.days < -7305) | (stamps.days > _LATEST))):
        row = int(outside[0])
        raise InputError(f"{where(row)}: {shown(cells[row])} is not a time between 1950 and 2200")
    return stamps


def _of_instants(instants: Ints, offset: int) -> Stamps:
    return Stamps((instants // DAY).astype(np.int32), (instants % DAY).astype(np.int32), _same(offset, len(instants)))


def _same(offset: int, count: int) -> Ints:
    """An array that takes no memory."""
    return np.broadcast_to(np.int64(offset), count)


def _tidy(cells: Compact[str]) -> Stamps | None:
    """2026-07-02T14:00:00Z, which NumPy reads by the column."""
    instants = []
    for batch in cells.batches():
        is_tidy = re.fullmatch(r"(?:[0-9]{4}-[0-9-]{5}T[0-9]{2}:[0-9]{2}:[0-9]{2}Z)++", "".join(batch))
        if not is_tidy or set(map(len, batch)) != {20}:
            return None
        try:
            instants.append(np.array([cell[:-1] for cell in batch], "M8[s]").astype(np.int64))
        except ValueError:
            return None
    return _of_instants(np.concatenate(instants), 0)


def is_serial(cell: str) -> bool:
    """Unix time in seconds or a finer unit, or a spreadsheet's day number."""
    unix = r"[1-9]\d{8}|1\d{9}(?:\d{3}){0,3}|1\.\d{6,18}[eE]\+?(?:0?9|12)"
    is_calendar = re.fullmatch(r"19[5-9]\d[01]\d[0-3]\d[0-2]\d", cell)
    return bool(re.fullmatch(rf"(?:{unix}|[3-6]\d{{4}})(?:[.,]\d+)?", cell)) and not is_calendar


def _numeric(cells: Compact[str], where: Where) -> Stamps | None:
    if not is_serial(cells[0]):
        return None
    for row, cell in enumerate(cells):
        if not is_serial(cell):
            raise InputError(f"{where(row)}: cannot read {shown(cell)} as a time like those above it")
    numbers = np.fromiter((float(cell.replace(",", ".")) for cell in cells), np.float64, len(cells))
    if numbers.max() < 1e5:  # saved with few decimals, so only the minute can be trusted
        return _of_instants(
            np.rint((numbers + SPREADSHEET_EPOCH.toordinal() - _EPOCH) * 1440).astype(np.int64) * 60,
            NO_OFFSET,
        )
    finer = 1000.0 ** np.maximum((np.log10(numbers) - 8) // 3, 0)
    return _of_instants((numbers / finer + 0.001).astype(np.int64), 0)


def _spelt(cells: Compact[str], where: Where, date_order: str | None, usual_order: str) -> Stamps:
    split = re.compile(_DATE_AND_REST).match
    first_row: dict[str, int] = {}  # of each date
    same_date_as, seconds, offsets, names = array("i"), array("i"), array("i"), set[str]()
    for row, cell in enumerate(cells):
        match = split(cell)
        if match and match[1][-1] == " ":  # a weekday
            match = split(match[2])
        if not match or match[1][-1] == " " or len(first_row) > _MOST_DATES:
            raise InputError(f"{where(row)}: cannot read {shown(cell)} as a time; write 2026-07-02 14:30")
        try:
            second, offset, name = _clock(match[2][:60])
        except ValueError as error:
            raise InputError(f"{where(row)}: cannot read {shown(cell)} as a time: {error}") from None
        same_date_as.append(first_row.setdefault(match[1], row))
        seconds.append(second)
        offsets.append(offset)
        names.add(name)
    order = date_order or _order(list(first_row), usual_order, lambda text: where(first_row[text]))
    days = np.zeros(len(cells), np.int32)
    for text, row in first_row.items():
        try:
            days[row] = _day(text, order)
        except ValueError as error:
            hint = "; remove the setting date_order (--date-order) if it is wrong" if date_order else ""
            kind = UnsettledDates if date_order else InputError
            raise kind(f"{where(row)}: cannot read {shown(cells[row])} as a time: {error}{hint}") from None
    names.discard("")
    winter_name = names.pop() if len(names) == 1 and ABBREVIATIONS[min(names)][1] else ""
    ahead = _same(offsets[0], len(cells)) if min(offsets) == max(offsets) else np.asarray(offsets)
    return Stamps(days[np.asarray(same_date_as)], np.asarray(seconds), ahead, winter_name)


def _order(dates: list[str], usual: str, where: Callable[[str], str]) -> str:
    fields = {text: m for text in dates if (m := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d+)", text))}
    if not fields:
        return "dmy"
    first = next(iter(fields.values()))
    if first[2] == "-" and len(first[4]) <= 2 and not usual:
        question, other = "its year first or last", "ymd"
    elif any(int(match[1]) > 12 for match in fields.values()):
        return "dmy"
    elif any(int(match[3]) > 12 for match in fields.values()):
        return "mdy"
    elif usual or first[2] == "." or all(int(match[1]) == int(match[3]) for match in fields.values()):
        return usual or "dmy"
    else:
        first = next(match for match in fields.values() if int(match[1]) != int(match[3]))
        question, other = "its day or its month first", "mdy"
    raise UnsettledDates(
        f"{where(first[0])}: the date {first[0]} is ambiguous: it may have {question}; "
        f'{fix("date_order", "dmy")} or "{other}"'
    )


def _day(text: str, order: str) -> int:
    numbers = re.findall(r"\d+", text)
    if name := re.search(r"[^\W\d]{3,}", text):
        months = [n for n, begins in enumerate(_MONTHS.split(), 1) if re.match(begins, name[0].lower())]
        if not months:
            raise ValueError("unknown month")
        numbers, order = [numbers[0], str(months[0]), numbers[1]], "dmy"
    elif len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    year, month, day = (int(numbers[("ymd" if len(numbers[0]) > 2 else order).index(part)]) for part in "ymd")
    if year < 100 and not re.search(r"\d{4}", text):
        year += 2000 if year < 70 else 1900
    return date(year, month, day).toordinal() - _EPOCH


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[int, int, str]:
    """Seconds since midnight, the offset, and the zone's abbreviation."""
    match = re.fullmatch(_CLOCK, re.sub(r"\s+", " ", text.lower()).lstrip("t:,_ ").removeprefix("- "))
    if not match:
        raise ValueError("write the time of day like 14:30")
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[5] and hour <= 12:
        hour = hour % 12 + 12 * (match[5] == "p")
    seconds = hour * HOUR + minute * 60 + second + (match[4] or "").startswith("999")
    if minute > 59 or second > 60 or seconds > DAY or int(match[8] or 0) > 14:
        raise ValueError("no such time of day")
    if name := (match[10] or "").upper():
        if name not in ABBREVIATIONS:
            raise ValueError(f"unknown time zone {name}; take it out of the file, and give the zone as timezone")
        return seconds, ABBREVIATIONS[name][0] * HOUR, name
    if match[7]:
        return seconds, int(match[7] + "1") * (int(match[8]) * HOUR + int(match[9] or 0) * 60), ""
    return seconds, 0 if match[6] else NO_OFFSET, ""
