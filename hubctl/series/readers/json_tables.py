"""Finds the tables in any JSON: lists of records or pairs, parallel arrays, and values keyed by time."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice, repeat
from typing import Any

from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.numbers import is_number
from hubctl.series.readers.cells import MAX_COLUMNS, MAX_TABLES, Row, Table, Tables, check_size, filled, is_date, words
from hubctl.series.readers.json_text import LISTS, OBJECTS, at
from hubctl.series.readers.preamble import is_telling, subject_of_unit
from hubctl.series.readers.stamps import is_serial
from hubctl.series.readers.time_columns import has_times
from hubctl.series.readers.time_notes import is_about_times
from hubctl.series.text import MAX_NAME

_MOST_KEYS = 200  # that are searched for a unit or a label, around a list
_FIGURES = {"value", "amount", "quantity", "total", "sum", "capacity"}


def from_records(records: Any, label: str) -> Table:
    """Nested keys become names with dots."""
    return _from_flat((_flattened(record, "", {}) for record in _listed(records)), label)


def _listed(node: Any) -> Iterable[Any]:
    return node if isinstance(node, LISTS) else ()


def _from_flat(records: Iterable[dict[str, str]], label: str) -> Table:
    header: list[str] = []

    def rows() -> Iterator[Row]:
        known = set[str]()
        for record in records:
            if not known.issuperset(record):
                header.extend(name for name in record if name not in known)
                known.update(record)
                check_size(label, 1, len(header))
            yield 0, [record.get(name, "") for name in header]

    return filled(Table(label, header, place="entry"), rows())


def from_arrays(arrays: Any, label: str, length: int | None = None) -> Table:
    """With `length`, lists of another length are left out."""
    table = Table(label, [], place="entry")
    for name, values in arrays.items() if isinstance(arrays, OBJECTS) else ():
        if isinstance(values, LISTS) and (length is None or (len(values) == length and _is_flat(values))):
            if table.header and len(values) != table.row_count:
                raise InputError(f"{label}: its lists of times and values differ in length")
            check_size(label, len(values), len(table.header) + 1)
            table.header.append(name[:MAX_NAME])
            table.columns.append(Compact(_cell(value).strip() for value in values))
            table.lines = range(1, len(values) + 1)
    return table


def from_mapping(mapping: Any, name: str, label: str) -> Table:
    pairs = mapping.items() if isinstance(mapping, OBJECTS) else ()
    records = (_flattened(v if isinstance(v, OBJECTS) else {name: v}, "", {"time": time}) for time, v in pairs)
    return _from_flat(records, label)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value[:MAX_NAME]
    return "" if value is None else str(value) if isinstance(value, bool) else "[...]"


def _flattened(node: Any, prefix: str, cells: dict[str, str]) -> dict[str, str]:
    if isinstance(node, LISTS) and not prefix:
        node = {f"column {number}": item for number, item in enumerate(islice(node, MAX_COLUMNS + 1), 1)}
    for key, value in node.items() if isinstance(node, OBJECTS) else ():
        if type(value) is str:
            cells[(prefix + key)[:MAX_NAME]] = value[:MAX_NAME]
        elif isinstance(value, OBJECTS):
            _flattened(value, f"{prefix}{key}."[:MAX_NAME], cells)
        elif not isinstance(value, LISTS):
            cells[(prefix + key)[:MAX_NAME]] = _cell(value)
        if len(cells) > MAX_COLUMNS:  # enough to be refused
            break
    return cells


def find_tables(document: Any, label: str) -> list[tuple[str, Table]]:
    """Each table that has times, with the key that it lies under."""
    found = list(islice(_search(document, "", label), MAX_TABLES + 1))
    if len(found) > MAX_TABLES:
        raise InputError(f"{label}: more than the limit of {MAX_TABLES} lists of times and values")
    return found


def _search(node: Any, key: str, label: str) -> Iterator[tuple[str, Table]]:
    if isinstance(node, OBJECTS):
        node = _days_joined(node)
    found: Iterable[tuple[str, Table]] = ()
    if (table := _as_table(node, key, label)) and len(table.header) > 1 and has_times(table):
        found = [(key, table)]
    elif isinstance(node, OBJECTS):
        inner = ((name[:MAX_NAME], value) for name, value in node.items() if isinstance(value, LISTS + OBJECTS))
        found = chain.from_iterable(_search(value, name, label) for name, value in inner)
    elif isinstance(node, LISTS):
        found = _stacked(node, key, label)
    for name, table in found:
        if isinstance(node, OBJECTS):  # a key nearer to the list prevails
            nearer = [_topic(path) for path, _ in table.above]
            facts = ([_for_list(path, name, table), value] for path, value in _facts(node))
            table.above += [fact for fact in facts if _topic(fact[0]) not in nearer]
        yield name, table


def _as_table(node: Any, key: str, label: str) -> Table | None:
    if isinstance(node, LISTS):
        is_table = node and not _is_flat(node) and not _wraps_a_series(node[0])
        return from_records(node, label) if is_table else None
    if not isinstance(node, OBJECTS) or not node:
        return None
    if _is_time(next(iter(node))):
        return from_mapping(node, key or "value", label)
    names, rows = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(rows, LISTS) and all(isinstance(row, list) for row in rows):
        times = chain(({"index": time} for time in _listed(node.get("index"))), repeat({}))
        named = (dict(zip(map(_cell, names), row, strict=False)) | time for row, time in zip(rows, times, strict=False))
        return _from_flat((_flattened(record, "", {}) for record in named), label)
    lengths = [len(values) for values in node.values() if _is_time(at(values, 0))]
    return from_arrays(node, label, max(lengths)) if lengths else None


def _is_flat(values: Any) -> bool:
    return not isinstance(values[0], LISTS + OBJECTS)


def _wraps_a_series(item: Any) -> bool:
    """Whether a list's item holds rows of its own, as one item for each day or sensor does."""
    if isinstance(item, OBJECTS):
        return any(map(_is_series, item.values()))
    return isinstance(at(item, 0), OBJECTS) and _is_series(item)


def _is_series(node: Any) -> bool:
    """Whether it is values keyed by time, or a list of times, or of records or pairs with times."""
    if isinstance(node, OBJECTS):
        return _is_time(next(iter(node), None))
    first = at(node, 0)
    if isinstance(first, LISTS + OBJECTS):
        return any(map(_is_time, first.values() if isinstance(first, OBJECTS) else first[:2]))
    return _is_time(first) and len(node) > 2


def _is_time(value: Any) -> bool:
    return isinstance(value, str) and (is_date(value) or (is_serial(value) and len(value) > 8))


def _days_joined(node: Mapping[str, Any]) -> Mapping[str, Any]:
    """Lists for "today" and "tomorrow" are one series."""
    if len(node) > _MOST_KEYS or not any("today" in key for key in node):
        return node
    joined = dict(node.items())
    for key, today in node.items():
        later = key.replace("today", "tomorrow")
        if later != key and isinstance(today, LISTS) and isinstance(joined.get(later), LISTS):
            joined[key] = Compact[Any]()
            for day in (today, joined.pop(later)):
                for batch in day.batches() if isinstance(day, Compact) else [day]:
                    joined[key].add_batch(batch)
    return joined


def _facts(node: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """What an object says of units, currencies, times and missing values, apart from its series."""
    leaves = islice(_leaves(node, ""), 10 * _MOST_KEYS)
    return islice((fact for fact in leaves if is_telling(fact[0]) or is_about_times(list(fact))), _MOST_KEYS)


def _for_list(path: str, name: str, table: Table) -> str:
    """A key such as "solar_unit" gives the unit of the list "solar", whatever its one column of values is called."""
    subject = subject_of_unit(path)
    return f"{table.header[-1]}.unit" if subject and subject <= words(name) and table.header[1:] == ["value"] else path


def _topic(path: str) -> object:
    subject = subject_of_unit(path)
    return path.rpartition(".")[2] if subject is None else subject


def _leaves(node: Mapping[str, Any], path: str) -> Iterator[tuple[str, str]]:
    items = list(islice(node.items(), _MOST_KEYS))
    is_figure = path and any(words(key) & _FIGURES and is_number(_cell(value)) for key, value in items)
    for key, value in items:
        here = (path + key)[-MAX_NAME:]
        if is_figure and subject_of_unit(key) == set():
            continue  # the unit of that figure
        if isinstance(value, str):
            yield here, value[:MAX_NAME]
        elif isinstance(value, dict) and not _is_series(value) and not any(map(_is_series, value.values())):
            yield from _leaves(value, f"{here}.")
        elif isinstance(value, list) and not _is_series(value):  # of fields, each with a name
            for item in value[:_MOST_KEYS]:
                if isinstance(item, dict) and not _wraps_a_series(item):
                    yield from _leaves(item, f"{here}.{_cell(item.get('name') or item.get('id'))}.")


def _stacked(items: Iterable[Any], key: str, label: str) -> Iterator[tuple[str, Table]]:
    """The like tables of a list's items as one, in which each item's name and the like label its rows."""
    stacks, names = Tables(), {}
    for item in items:
        for name, table in _search(item, key, label) if isinstance(item, LISTS + OBJECTS) and item else ():
            labels = {name: text for name, text in _labels(item) if name not in table.header}
            above = [fact for fact in table.above if fact[0] not in labels or is_about_times(fact)]
            header = [*table.header, *labels]
            stack = (name, tuple(header), repr(above))
            stacks.begin(stack, Table(label, header, above=above, place="entry"))
            names[stack] = name
            for row in table.each_row():
                stacks.add(stack, [*row, *labels.values()])
    tables = stacks.finish()
    yield from ((name, tables[stack]) for stack, name in names.items())


def _labels(item: Any) -> Iterator[tuple[str, str]]:
    for key, value in islice(item.items(), 20) if isinstance(item, OBJECTS) else ():
        if isinstance(value, str) and not _is_time(value) and (not is_number(value) or "id" in words(key)):
            yield key[:MAX_NAME], value[:MAX_NAME]
