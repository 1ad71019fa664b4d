"""Finds the tables in any JSON: lists of records or pairs, parallel arrays, and values keyed by time."""

import json
from collections.abc import Iterator
from typing import Any

from hubctl.errors import InputError
from hubctl.series.readers.stamps import is_serial
from hubctl.series.readers.timeline import time_columns
from hubctl.series.table import MAX_NESTING, MAX_ROWS, Table, check_size, is_date

_MAX_TABLES = 200


def parse_json(text: str, label: str) -> Any:
    """Numbers stay text, as in any other table. JSON Lines become a list."""
    check_size(label, text.count("{") // 4, 1)
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    too_deep = InputError(f"{label}: nested deeper than the limit of {MAX_NESTING} levels")
    documents: list[Any] = []
    position, end = 0, len(text.rstrip())
    try:
        while position < end and len(documents) <= MAX_ROWS:
            while text[position].isspace():
                position += 1
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{label}, line {error.lineno}: broken JSON: {error.msg}") from None
    except RecursionError:
        raise too_deep from None
    level = documents
    for _ in range(MAX_NESTING + 1):
        inner = (node.values() if type(node) is dict else node for node in level if type(node) in (dict, list))
        level = [item for items in inner for item in items if type(item) in (dict, list)]
    if level:
        raise too_deep
    return documents[0] if len(documents) == 1 else documents


def at(node: Any, *path: str | int) -> Any:
    """What lies at a path, or None."""
    for key in path:
        try:
            node = None if isinstance(node, str) else node[key]
        except (KeyError, IndexError, TypeError):
            return None
    return node


def from_records(records: Any, label: str) -> Table:
    """Nested keys become names with dots."""
    records = records if isinstance(records, list) else []
    check_size(label, len(records), 1)
    flat = [_flattened(record, "", {}) for record in records]
    header = list({name: None for record in flat for name in record})
    check_size(label, len(flat), len(header))
    return _table(label, header, [[record.get(name, "") for name in header] for record in flat])


def from_arrays(arrays: Any, label: str) -> Table:
    columns = {n: v for n, v in arrays.items() if isinstance(v, list)} if isinstance(arrays, dict) else {}
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError(f"{label}: its lists of times and values differ in length")
    check_size(label, max(map(len, columns.values()), default=0), len(columns))
    return _table(label, list(columns), [list(map(_cell, row)) for row in zip(*columns.values(), strict=True)])


def from_mapping(mapping: Any, name: str, label: str) -> Table:
    pairs = mapping.items() if isinstance(mapping, dict) else ()
    return from_records([{"time": t, **(v if isinstance(v, dict) else {name: v})} for t, v in pairs], label)


def _table(label: str, header: list[str], rows: list[list[str]]) -> Table:
    return Table(label, header, rows, list(range(1, len(rows) + 1)), place="entry")


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else str(value)[:40]


def _flattened(node: Any, prefix: str, cells: dict[str, str]) -> dict[str, str]:
    if isinstance(node, list) and not prefix:
        node = {f"column {number}": item for number, item in enumerate(node, 1)}
    for key, value in node.items() if isinstance(node, dict) else ():
        if isinstance(value, dict):
            _flattened(value, f"{prefix}{key}.", cells)
        elif not isinstance(value, list):
            cells[prefix + key] = _cell(value)
    return cells


def find_tables(document: Any, label: str) -> list[tuple[str, Table]]:
    """Each table that has times, with the key that it lies under."""
    found = []
    for key, table in _search(document, "", label):
        found.append((key, table))
        if len(found) > _MAX_TABLES:
            raise InputError(f"{label}: more than the limit of {_MAX_TABLES} lists of times and values")
    return found


def _search(node: Any, key: str, label: str) -> Iterator[tuple[str, Table]]:
    if isinstance(node, dict):
        node = _days_joined(node)
    if (table := _as_table(node, key, label)) and len(table.header) > 1 and time_columns(table):
        yield key, table
    elif isinstance(node, dict):
        for name, value in node.items():
            if isinstance(value, dict | list):
                yield from _search(value, name, label)
    elif isinstance(node, list):
        tables = [pair for item in node if isinstance(item, dict | list) for pair in _search(item, key, label)]
        yield from _stacked(tables, label)


def _as_table(node: Any, key: str, label: str) -> Table | None:
    if isinstance(node, list):
        is_table = node and isinstance(node[0], dict | list) and not _wraps_a_series(node[0])
        return from_records(node, label) if is_table else None
    if not isinstance(node, dict) or not node:
        return None
    if _is_time(next(iter(node))):
        return from_mapping(node, key or "value", label)
    names, rows, index = node.get("columns"), node.get("data"), node.get("index")
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        records = [dict(zip(map(_cell, names), row, strict=False)) for row in rows]
        for record, time in zip(records, index if isinstance(index, list) else (), strict=False):
            record["index"] = time
        return from_records(records, label)
    arrays = {n: v for n, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
    lengths = [len(values) for values in arrays.values() if _is_time(values[0])]
    if not lengths:
        return None
    return from_arrays({n: v for n, v in arrays.items() if len(v) == max(lengths)}, label)


def _wraps_a_series(item: dict[str, Any] | list[Any]) -> bool:
    """Whether a list's item holds rows of its own, as one item for each day or sensor does."""
    firsts = (at(inner, 0) for inner in (item.values() if isinstance(item, dict) else [item]))
    return any(isinstance(first, dict) and any(map(_is_time, first.values())) for first in firsts)


def _is_time(value: Any) -> bool:
    return isinstance(value, str) and (is_date(value) or (is_serial(value) and len(value) > 8))


def _days_joined(node: dict[str, Any]) -> dict[str, Any]:
    """Lists for "today" and "tomorrow" are one series."""
    joined = dict(node)
    for key, today in node.items():
        later = key.replace("today", "tomorrow")
        if later != key and isinstance(today, list) and isinstance(joined.get(later), list):
            joined[key] = today + joined.pop(later)
    return joined


def _stacked(tables: list[tuple[str, Table]], label: str) -> Iterator[tuple[str, Table]]:
    """The like tables of a list's items as one."""
    rows: dict[tuple[str, tuple[str, ...]], list[list[str]]] = {}
    for key, table in tables:
        rows.setdefault((key, tuple(table.header)), []).extend(table.rows)
    for (key, header), stack in rows.items():
        check_size(label, len(stack), len(header))
        yield key, _table(label, list(header), stack)
