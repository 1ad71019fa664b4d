"""Publishers' files that are no plain table: NEM12 meter data, and OMIE's prices."""

import re
from collections.abc import Iterator
from itertools import dropwhile
from zoneinfo import ZoneInfo

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.numbers import without_decimals
from hubctl.series.readers.cells import Tables, filled, is_date, plain
from hubctl.series.readers.grid import Grid
from hubctl.series.readers.header import filled_count
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.readers.slots import LENGTHS_S, length_of_slots, slot_number
from hubctl.series.text import MAX_NAME
from hubctl.series.zones import fixed_zone

NEM_TIME = fixed_zone(10 * HOUR)  # all year, in every state


def read_records(grid: Grid) -> list[Part] | None:
    for number, row in enumerate(grid.sample[:10]):
        first = [without_decimals(cell.strip()) for cell in row[:2]]
        following = grid.sample[number + 1 : number + 2]
        if first == ["100", "NEM12"] or (first[0] == "200" and following and _is_day_of_nem12(following[0])):
            return _nem12(grid, number)
        if plain(first[0]) in ("marginalpdbc", "marginalpdbcpt"):
            return [_omie_rows(grid, number + 1)]
        if first[0].upper().startswith("OMIE") and (part := _omie_columns(grid, number)):
            return [part]
    return None


def _is_day_of_nem12(cells: list[str]) -> bool:
    return len(cells) > 48 and without_decimals(cells[0].strip()) == "300"


def _nem12(grid: Grid, top: int) -> list[Part]:
    """A table for each channel of each meter. E1 is what a site takes, and B1 what it sends."""
    tables, channels = Tables(), dict[tuple[str, str, str], None]()
    for channel, line, day, values in _nem12_days(grid, top):
        channels[channel] = None
        tables.begin(channel, grid.empty_table(["date", "time", channel[1]]))
        minutes = DAY // 60 // len(values)
        for number, value in enumerate(values):
            clocks = (f"{edge // 60:02}:{edge % 60:02}" for edge in (number * minutes, (number + 1) * minutes))
            tables.add(channel, [day, "-".join(clocks), value], line)
    found, several_meters, parts = tables.finish(), len({meter for meter, _, _ in channels}) > 1, []
    for meter, suffix, unit in channels:
        table = found[meter, suffix, unit]
        table.header[2] = f"{meter} {suffix}" if several_meters else suffix
        column = Column(unit, counter=False, aliases=(suffix,))
        is_all = len({each[:2] for each in channels if each[1].upper().startswith("E")}) == 1
        parts.append(Part(table, Layout("NEM12", other=column, default="E1" if is_all else "", zone=NEM_TIME)))
    return parts


def _nem12_days(grid: Grid, top: int) -> Iterator[tuple[tuple[str, str, str], int, str, list[str]]]:
    """Record 200 opens a channel, 300 has a day's values, and 400 the quality of some of them. N is "no data"."""
    channel, count, day = ("", "", ""), 0, None
    for line, row in grid.rows(top):
        cells = [cell.strip()[:MAX_NAME] for cell in row] + [""] * 9
        cells[:2] = map(without_decimals, cells[:2])
        if cells[0] == "400" and day and cells[3].startswith("N"):
            first, last = (slot_number(cell) or 0 for cell in cells[1:3])
            day[3][:] = ["" if first <= number <= last else value for number, value in enumerate(day[3], 1)]
        if cells[0] in ("200", "300") and day:
            yield day
            day = None
        if cells[0] == "200":
            length_s = 60 * (slot_number(cells[8]) or 0)
            if length_s not in LENGTHS_S:
                raise InputError(f"{grid.where(line)}: gives no interval length of 5 to 60 minutes")
            channel, count = (cells[1], cells[4], cells[7]), DAY // length_s
        elif cells[0] == "300":
            quality = cells[2 + count] if len(cells) > 2 + count else ""
            if not count or not re.fullmatch(r"[AEFNSV]\d{0,2}", quality):
                raise InputError(f"{grid.where(line)}: is not a whole day of NEM12 values; download the file again")
            day = (channel, line, cells[1], [""] * count if quality == "N" else cells[2 : 2 + count])
    if day:
        yield day


def _omie(columns: dict[str, Column], slot_count: int) -> Layout:
    slot_s = length_of_slots(slot_count) or 0
    return Layout("OMIE", columns, zone=ZoneInfo("Europe/Madrid"), date_order="dmy", slot_s=slot_s)


def _omie_rows(grid: Grid, top: int) -> Part:
    """The file "marginalpdbc" has no header."""
    rows = ((line, cells[:6]) for line, cells in grid.rows(top) if not cells[0].startswith("*"))
    table = filled(grid.empty_table(["year", "month", "day", "slot", "Portugal", "Spain"]), rows)
    columns = {"Spain": Column("EUR/MWh", aliases=("ES",)), "Portugal": Column("EUR/MWh", aliases=("PT",))}
    return Part(table, _omie(columns, table.row_count))


def _omie_columns(grid: Grid, top: int) -> Part | None:
    """The daily report has the day in its title, and a row for each quantity."""
    day = next((cell.strip() for cell in grid.sample[top][1:] if is_date(cell)), "")
    below = list(dropwhile(lambda row: filled_count(row[1]) < 23, grid.peek(top + 1, 50)))
    slots = [cell.strip() for cell in below[0][1][1:] if cell.strip()] if below else []
    if not day or len(slots) < 23 or None in map(slot_number, slots):
        return None
    rows = [cells + [""] * len(slots) for _, cells in below[1:] if cells[0].strip()]
    names = [cells[0].strip()[:MAX_NAME] for cells in rows]
    line = below[min(1, len(below) - 1)][0]
    values = ((line, [day, slot, *(cells[n] for cells in rows)]) for n, slot in enumerate(slots, 1))
    columns = {}
    for name in names:
        is_price = plain(name).startswith("precio")
        country = ("Portugal", "PT") if "portug" in name.lower() else ("Spain", "ES")
        columns[name] = Column(usual=is_price, counter=False, aliases=country if is_price else ())
    return Part(filled(grid.empty_table(["date", "slot", *names]), values), _omie(columns, len(slots)))
