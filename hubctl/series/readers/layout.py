"""What a publisher's format says about a table that the table does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

from hubctl.series.readers.cells import Table, plain


class Column(NamedTuple):
    unit: str = ""
    stamps: str = ""  # as the setting, or "closing": a reading at the end of the row's period
    usual: bool = False  # the column meant, of those with its dimension
    missing: float | None = None  # the number that stands for a blank
    counter: bool | None = None
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    name: str
    columns: Mapping[str, Column] = field(default_factory=dict)  # by name, or the name before its unit
    other: Column = field(default_factory=Column)  # the columns not listed
    sums: Mapping[str, str] = field(default_factory=dict)  # names for sums of columns
    default: str = ""
    time_column: str = ""
    zone: tzinfo | None = None
    zone_is_guess: bool = False  # the user's own zone then comes first
    stamps: str = ""
    date_order: str = ""
    decimal: str = ""
    typical: bool = False
    whole_hours: bool = False  # a row stands for the clock hour that holds its stamp
    daylight_only: bool = False  # nights are left out, and are zero
    slot_s: int = 0  # the length of the numbered slots of a day, where it is known
    open_ends: bool = False  # a row without an end holds until further notice
    is_general: bool = False  # no publisher is known, so what is usual in files may be assumed
    needs_unit: bool = False  # so seldom in hubctl's units that assuming them would be reckless

    def column(self, header: str) -> Column:
        for name in (header, header.split("[")[0].split(" (")[0]):
            for known, column in self.columns.items():
                if plain(known) == plain(name):
                    return column
        return self.other


class Part(NamedTuple):
    """One table of a file. JSON and XML files may hold several."""

    table: Table
    layout: Layout
