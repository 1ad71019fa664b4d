"""Hours, half-hours and quarter-hours that are numbered within each day."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.readers.cells import Table
from hubctl.series.readers.stamps import SmallInts
from hubctl.series.text import fix, shown
from hubctl.series.timegrid import Ints

LENGTHS_S = (HOUR, 1800, 900, 600, 300)
_MOST = (DAY + HOUR) // min(LENGTHS_S)


class Slots(NamedTuple):
    seconds: Ints  # from midnight to each row's stamp
    lengths_s: Ints | None  # None for hours that are only times of day
    notes: tuple[str, ...] = ()


@lru_cache(maxsize=1024)
def slot_number(cell: str) -> int | None:
    """However a spreadsheet shows it. A letter may mark the hour that comes twice."""
    if quarter := re.fullmatch(r"[Hh](\d\d?)[Qq]([1-4])", cell):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2])
    match = re.fullmatch(r"(?i:he?)?(\d{1,3}(?:[.,]\d{1,20})?(?:[eE]\+?0?[012])?)[ABab*X]?", cell)
    number = float(match[1].replace(",", ".")) if match else -1.0
    return int(number) if number.is_integer() and 0 <= number <= _MOST else None


def is_hour_range(cell: str) -> bool:
    return _range_start(cell) is not None


@lru_cache(maxsize=256)
def _range_start(cell: str) -> int | None:
    """Of "13-14". The last hour of a long day may be "24-25"."""
    match = re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)h?", cell)
    if match and int(match[1]) <= 24 and (int(match[2]) - int(match[1])) % 24 == 1:
        return int(match[1])
    return None


def length_of_slots(count: int) -> int | None:
    """For the number of slots in a whole day, which may have an hour more or less."""
    return next((length for length in LENGTHS_S if abs(count * length - DAY) in (0, HOUR)), None)


def hours_of(table: Table, column: int, part: int | None, stamps: str, marks_end: bool) -> Slots | None:
    """`part` is a column that numbers the parts of each hour. None if there are more "hours" than a day has."""
    hourly = np.broadcast_to(np.int64(HOUR), table.row_count)
    if is_hour_range(table.cells(column)[0]):
        return Slots(np.fromiter(map(_range_start, table.cells(column)), np.int64) * HOUR, hourly)
    hours = _numbers(table, column)
    if hours.max() > 25:
        return None
    from_one = _counts_from_one(table, hours, stamps, marks_end)
    if part is None:
        return Slots((hours - from_one) * HOUR, hourly if from_one else None)
    parts = np.maximum(_numbers(table, part), 1)
    length_s = HOUR // int(parts.max())
    return Slots((hours - from_one) * HOUR + (parts - 1) * length_s, np.full(table.row_count, length_s))


def slots_of(table: Table, column: int, days: SmallInts, length_s: int) -> Slots:
    """Numbered from 0 or from 1. Without `length_s`, their length follows from how many a day has."""
    numbers = _numbers(table, column)
    numbers -= int(numbers.min() > 0)
    if length_s:
        return Slots(numbers * length_s, np.full(len(numbers), length_s))
    lengths_s = _lengths(table, column, numbers, days)
    is_one_day = lengths_s[0] == HOUR and days.min() == days.max()  # which might be half a day of half-hours
    note = (
        f"the numbers in {shown(table.header[column])} are taken as hours; if they are shorter periods, "
        'export whole days or write times like 14:30, and if they are hours, call the column "hour"'
    )
    return Slots(numbers * lengths_s, lengths_s, (note,) if is_one_day else ())


def _numbers(table: Table, column: int) -> Ints:
    cells = table.cells(column)
    numbers = np.fromiter((-1 if (n := slot_number(cell)) is None else n for cell in cells), np.int64, len(cells))
    if numbers.min() < 0:
        row = int(numbers.argmin())
        raise InputError(f"{table.where(row)}: cannot read {shown(cells[row])} as an hour or a slot of the day")
    return numbers


def _lengths(table: Table, column: int, numbers: Ints, days: SmallInts) -> Ints:
    """By the fullest day. A market may have changed to shorter slots, so whole days in a row keep their own."""
    _, day = np.unique(days, return_inverse=True)
    counts = np.zeros(day.max() + 1, np.int64)
    np.maximum.at(counts, day, numbers + 1)
    own = np.array([length_of_slots(count) or 0 for count in counts.tolist()])
    if not (usual := own[counts.argmax()]):
        row = int(numbers.argmax())
        raise InputError(
            f"{table.where(row)}: the slots in {shown(table.header[column])} go up to {table.cells(column)[row]}, "
            "which fills no day, so their length is unknown; export whole days, or write times like 14:30"
        )
    agrees = np.diff(own) == 0
    is_confirmed = (own > 0) & (np.append(agrees, False) | np.append(False, agrees))
    return np.asarray(np.where(is_confirmed, own, usual)[day])


def _counts_from_one(table: Table, hours: Ints, stamps: str, marks_end: bool) -> bool:
    if hours.min() == 0:
        return marks_end or stamps == "end"
    if stamps or marks_end or hours.max() >= 24:
        return stamps in ("", "end") or (stamps == "start" and bool(hours.max() >= 24))
    raise InputError(
        f"{table.label}: with neither an hour 0 nor an hour 24, hour {hours[0]} may start or end at "
        f'{hours[0]}:00; {fix("stamps", "start")} or "end"'
    )
