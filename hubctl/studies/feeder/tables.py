"""A network from two tables: its lines, and its loads."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hubctl.errors import InputError, nearest
from hubctl.milp.expression import Floats
from hubctl.series.table import Table, is_total, plain, read_table
from hubctl.series.text import listed, shown
from hubctl.studies.feeder.network import MOST_BUSES, Branch, Bus, Network, radial

_SPELLINGS = {
    "from_bus": ("from", "fbus", "from_node"),
    "to_bus": ("to", "tbus", "to_node"),
    "r_ohm": ("r_ohms", "r_Ω", "resistance_ohm"),
    "x_ohm": ("x_ohms", "x_Ω", "reactance_ohm"),
    "in_service": ("status", "closed"),
    "rating_kva": (),
    "rating_a": ("max_current_a",),
    "bus": ("node",),
    "p_kw": ("load_kw", "kw"),
    "q_kvar": ("load_kvar", "kvar"),
}
_CLOSED = dict.fromkeys(("1", "true", "yes", "y", "closed", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "n", "open", "off"), False
)


def read_tables(lines: Path, loads: Path | None, voltage_kv: float, source: str | None, *others: str) -> Network:
    """Voltage is line to line, and powers are totals of three phases. Without `source` it is the one bus
    that no line leads to."""
    table = _table(lines)
    every = list(_branches(table, voltage_kv))
    closed = [branch for branch, is_closed in zip(every, _closed(table), strict=True) if is_closed]
    names = dict.fromkeys((name for branch in closed for name in (branch.start, branch.end)), 0j)
    spare = {name for branch in every for name in (branch.start, branch.end)}
    for where, name, load in _loads(_table(loads), spare) if loads else ():
        if name not in spare:
            raise InputError(
                f"{where}: the network is disconnected: no line in {lines.name} reaches bus {shown(name)}; "
                f"add one, or correct the name ({nearest(name, spare)[:80]})"
            )
        names[name] = names.get(name, 0) + load
    if source is None:
        ends = {branch.end for branch in closed}
        unfed = [name for name in dict.fromkeys(branch.start for branch in closed) if name not in ends]
        source = unfed[0] if unfed else every[0].start
        network = radial(str(lines), [Bus(*item) for item in names.items()], closed, source)
        if len(unfed) > 1:
            raise InputError(
                f"{lines}: the source could be any of bus {listed(unfed)}; set network.source_bus, or write "
                "each line from the source outwards"
            )
        return network
    sources = dict.fromkeys(map(_bus_name, others), 1.0)
    return radial(str(lines), [Bus(*item) for item in names.items()], closed, _bus_name(source), 1.0, sources)


def _table(path: Path) -> Table:
    table = read_table(path)
    if not table.rows:
        raise InputError(f"{path}: holds no rows of data")
    if len(table.rows) > 2 * MOST_BUSES:
        raise InputError(f"{path}: has more than the limit of {2 * MOST_BUSES:,} rows")
    return table


def _find(table: Table, name: str) -> int | None:
    return table.find(name, *_SPELLINGS[name])


def _column(table: Table, name: str) -> int:
    if (column := _find(table, name)) is None:
        raise InputError(f"{table.label}: has no column {name}, among {listed(table.header)}; add or rename one")
    return column


def _bus_name(cell: str) -> str:
    """A spreadsheet may save bus 7 as 7.0."""
    whole, _, decimals = cell.replace(",", ".").partition(".")
    return whole if whole.isdigit() and not decimals.strip("0") else cell


def _names(table: Table, name: str) -> list[str]:
    cells = table.cells(_column(table, name))
    if "" in cells:
        raise InputError(f"{table.where(cells.index(''))}: {name} is blank; fill it in or remove the row")
    return [_bus_name(cell) for cell in cells]


def _numbers(table: Table, name: str, blank: float | None = None, low: float = -math.inf) -> Floats:
    values = table.numbers(_column(table, name))
    if blank is not None:  # but "n/a" or a spreadsheet's error is no blank
        values = np.where([not cell for cell in table.cells(_column(table, name))], blank, values)
    if len(bad := np.flatnonzero(~(values >= low))):
        wanted = "a number" if low == -math.inf else f"a number of at least {low:g}"
        raise InputError(f"{table.where(int(bad[0]))}: {name} must be {wanted}")
    return values


def _branches(table: Table, voltage_kv: float) -> Iterator[Branch]:
    starts, ends = _names(table, "from_bus"), _names(table, "to_bus")
    impedance = (_numbers(table, "r_ohm", low=0) + 1j * _numbers(table, "x_ohm")) / (1000 * voltage_kv**2)
    known = {_find(table, "rating_kva"), _find(table, "rating_a")}
    for column, name in enumerate(table.header):
        if column not in known and plain(name).startswith(("rating", "rate", "max", "limit", "ampacity")):
            raise InputError(f"{table.label}: {shown(name)} looks like a limit; name it rating_kva or rating_a")
    rating = np.full(len(starts), np.inf)
    for name, kva in (("rating_kva", 1.0), ("rating_a", math.sqrt(3) * voltage_kv)):
        if _find(table, name) is not None:
            given = kva * _numbers(table, name, blank=0, low=0)
            rating = np.minimum(rating, np.where(given > 0, given, np.inf))
    for row, ends_of_row in enumerate(zip(starts, ends, strict=True)):
        yield Branch(*ends_of_row, complex(impedance[row]), table.where(row), float(rating[row]))


def _closed(table: Table) -> Iterator[bool]:
    column = _find(table, "in_service")
    for row, cell in enumerate(["1"] * len(table.rows) if column is None else table.cells(column)):
        if (word := _bus_name(cell).lower()) not in _CLOSED:
            raise InputError(f"{table.where(row)}: in_service is {shown(cell)}; {nearest(word, _CLOSED)}")
        yield _CLOSED[word]


def _loads(table: Table, buses: set[str]) -> Iterator[tuple[str, str, complex]]:
    """Rows of one bus add up."""
    table = _without_totals(table, buses)
    loads = _numbers(table, "p_kw") + 1j * _numbers(table, "q_kvar")
    for row, name in enumerate(_names(table, "bus")):
        yield table.where(row), name, complex(loads[row])


def _without_totals(table: Table, buses: set[str]) -> Table:
    """A total says so where it names no bus, or it is a last row without a name that holds the sum of the others."""
    names = list(table.cells(_column(table, "bus")))
    is_load = np.array(
        [name in buses or not is_total(name or " ".join(row)) for name, row in zip(names, table.rows, strict=True)]
    )
    if is_load[-1] and not names[-1] and len(names) > 1:
        kw = table.numbers(_column(table, "p_kw"))[is_load]
        is_load[-1] = not math.isclose(kw[-1], kw[:-1].sum(), rel_tol=0.005)
    return table.keeping(is_load)
