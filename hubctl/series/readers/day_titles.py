"""Files with a block for each day, whose title has the date and whose rows have only a time of day."""

import re
from collections.abc import Iterator

from hubctl.series.readers.cells import Row, is_date
from hubctl.series.readers.grid import Grid
from hubctl.series.readers.preamble import line_of

_CLOCK = r"\s*\d\d?:\d\d"
# Not any text before a date: that of an export or a contract is not the day of the rows.
_TITLE = r"(?i)(?:(?:delivery|readings?|data|for|of|date|datum|fecha|jour|d[ií]a|\w*(?:day|dag|tag))\b\W*){0,4}(.*)"


def with_dates(grid: Grid) -> Grid:
    """The rows with their day before their time. Any other file is left as it is."""
    timed = [number for number, cells in enumerate(grid.sample) if _has_only_a_time(cells)]
    if len(timed) < 2 or not any(map(_day_in, grid.sample[: timed[0]])):
        return grid
    return Grid(grid.label, _dated(grid), grid.separator, grid.place)


def _has_only_a_time(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(re.match(_CLOCK, cells[0])) and not any(map(is_date, cells))


def _day_in(cells: list[str]) -> str:
    title = re.fullmatch(_TITLE, line_of(cells))
    day = title[1] if title else ""
    return (
        day if is_date(day) and re.fullmatch(r"\S+|[^:]{6,24}\d{4}", day) and len(re.findall(r"\d+", day)) < 4 else ""
    )


def _dated(grid: Grid) -> Iterator[Row]:
    day = ""
    for line, cells in grid.rows():
        if _has_only_a_time(cells):
            yield line, [f"{day} {re.sub(' ?[-–] ?', ' - ', cells[0].strip())}".strip(), *cells[1:]]
        elif title := _day_in(cells):
            day = title
        else:
            yield line, cells
