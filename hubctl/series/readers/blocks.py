"""Sorts a file's rows into tables. Many exports hold several blocks, each under a title and a header of its own."""

import re
from collections.abc import Hashable, Iterator
from itertools import chain, repeat

from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.numbers import is_blank, is_number
from hubctl.series.readers.cells import SAMPLE_ROWS, Row, Table, Tables, filled, is_date, plain
from hubctl.series.readers.grid import Grid
from hubctl.series.readers.header import Heading, filled_count, find_heading, heading_above
from hubctl.series.readers.preamble import units_named
from hubctl.series.readers.time_notes import is_about_times, zone_named
from hubctl.series.text import MAX_NAME, shown

MAX_BLOCKS = 50_000
TITLE = "block"  # the column that holds each row's block title

_TOTAL = re.compile(r"\W*(?:(?:sub|grand|gran)[ -]?)?(?:tota+l[es]?|sum|summe|somme|som|suma|gesamt)\b", re.IGNORECASE)


def is_total(label: str) -> bool:
    return bool(_TOTAL.match(label))


def one_table(grid: Grid) -> Table:
    """All rows under the first header."""
    heading = find_heading(grid.sample, grid.label)
    rows = (row for row in grid.rows(heading.row_count) if not _is_comment(row, heading))
    rows = ((row[0], _fitted(row, heading, grid)) for row in rows if row[1] not in heading.written)
    return filled(grid.empty_table(heading.names, heading.above), rows)


def tables_in(grid: Grid, first: Heading | None = None) -> list[Table]:
    """Blocks with the same header, unit and zone share a table, in which their titles become a column."""
    tables, keys = Tables(), dict[tuple[str, ...], Hashable]()
    runs: list[tuple[Hashable, str, list[int]]] = []  # each block's table, title and count of rows
    on_times: list[list[str]] = []  # what a file says of its times holds until it says otherwise
    for heading, row in _under_headings(grid, first or _first_heading(grid)):
        if row is None:
            names, units = tuple(map(plain, heading.names)), units_named(heading.above)
            zone, own = zone_named(heading.above), list(filter(is_about_times, heading.above))
            above, on_times = heading.above if own else on_times + heading.above, own or on_times
            is_as_before = names in keys and not units and not zone
            key = keys[names] = keys[names] if is_as_before else (names, units, zone or zone_named(on_times))
            tables.begin(key, grid.empty_table(list(heading.names), above))
            runs.append((key, _title(heading), count := [0]))
            if len(runs) > MAX_BLOCKS:
                raise InputError(f"{grid.label}: more than the limit of {MAX_BLOCKS:,} blocks")
        else:
            tables.add(key, _fitted(row, heading, grid), row[0])
            count[0] += 1
    found = tables.finish()
    for key, table in found.items():
        titles = [(title, count[0]) for own, title, count in runs if own == key]
        if len({title for title, _ in titles}) > 1:
            table.header.append(TITLE)
            table.columns.append(Compact(chain.from_iterable(repeat(*run) for run in titles)))
    return list(found.values())


def _title(heading: Heading) -> str:
    rows = [row for row in heading.above if not is_total(row[0])]
    return " ".join(" ".join(rows[-1]).split())[:MAX_NAME] if rows else ""


def _under_headings(grid: Grid, heading: Heading) -> Iterator[tuple[Heading, Row | None]]:
    """Each heading, and then each of its rows with it."""
    yield heading, None
    dated = _date_column(grid.sample[heading.row_count :])
    between: list[Row] = []  # rows that are no data like that above, until it shows what they are
    for row in grid.rows(heading.row_count):
        cells = row[1]
        if _is_comment(row, heading):
            continue
        goes_on = dated < len(cells) and (cells[dated].lstrip()[:1].isdigit() or is_date(cells[dated]))
        if between and (goes_on or any(map(is_date, cells))) and (later := _later_heading(between, cells, heading)):
            heading, between, dated, goes_on = later, [], _date_column([cells]), True
            yield heading, None
        if goes_on or len(between) == SAMPLE_ROWS:
            yield from ((heading, each) for each in between if not _is_aside(each[1], heading))
            between = []
        if goes_on:
            yield heading, row
        else:
            between.append(row)
    for line, cells in between:  # a footer need not fit the header
        if cells not in heading.written:
            is_data = dated < len(cells) and not cells[dated].strip()
            yield heading, (line, cells if is_data else cells[: len(heading.names)])


def _first_heading(grid: Grid) -> Heading:
    """The search settles on the commonest kind of row, which may be that of a later block."""
    heading = find_heading(grid.sample, grid.label)
    for number, cells in enumerate(heading.above[:-1]):
        following = heading.above[number + 1]
        is_data = is_date(cells[0]) and is_date(following[0]) and any(map(is_number, cells))
        if is_data and (earlier := heading_above(heading.above[:number], cells)):
            return earlier
    return heading


def _later_heading(between: list[Row], data: list[str], earlier: Heading) -> Heading | None:
    """Not a damaged row of data, which is an error."""
    heading = heading_above([cells for _, cells in between], data)
    if heading is None or heading.row_count < len(between):
        return None
    names = [name for name in heading.written[0] if not is_blank(name)]
    is_distinct = any(map(is_number, data)) or len(names) != len(earlier.names)
    return heading if is_distinct and len(names) >= max(2, filled_count(data) - 1) else None


def _date_column(rows: list[list[str]]) -> int:
    return next((column for cells in rows[:5] for column, cell in enumerate(cells) if is_date(cell)), 0)


def _is_comment(row: Row, heading: Heading) -> bool:
    return bool(heading.written) and row[1][0].startswith("# ")


def _is_aside(cells: list[str], heading: Heading) -> bool:
    """A repeated header, or a subtotal."""
    return cells in heading.written or (is_total(" ".join(cells)) and not any(map(is_date, cells[1:])))


def _fitted(row: Row, heading: Heading, grid: Grid) -> list[str]:
    (line, cells), width = row, len(heading.names)
    if len(cells) <= width:
        return cells
    if any(map(is_number, cells[width:])):
        raise InputError(
            f"{grid.where(line)}: {shown(grid.separator.join(cells), 60)} has more cells than the "
            "header; name every column, and quote numbers that hold the separator"
        )
    return cells[:width]
