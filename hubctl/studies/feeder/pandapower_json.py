"""The tables in a file from pandapower's to_json, read as plain JSON: nothing that it names is imported or run."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hubctl.errors import InputError
from hubctl.series.text import read_text, shown

LARGEST_BYTES = 50_000_000
RESAVE = "load it in a current pandapower, and write it again with to_json"


class Row(NamedTuple):
    where: str
    name: str  # its index
    cells: dict[str, Any]

    def number(self, column: str, default: float | None = None, *, above: float = -math.inf) -> float:
        """A blank cell, or a column that is not there, has the default."""
        value = self.cells.get(column)
        if value is None or value != value:
            if default is None:
                raise InputError(f"{self.where}: has no {column}; fill it in, or {RESAVE}")
            return default
        if type(value) not in (int, float) or not abs(value) < 1e12 or value <= above + 1e-9:
            wanted = "a number" if above == -math.inf else f"a number above {above:g}"
            raise InputError(f"{self.where}: {column} must be {wanted}, not {shown(str(value))}")
        return float(value)

    def index_in(self, column: str) -> str:
        """Of a row in another table."""
        return f"{self.number(column):.15g}"

    @property
    def in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))


class Net:
    def __init__(self, path: Path) -> None:
        self.label = str(path)
        document = self._parsed(read_text(path, LARGEST_BYTES))
        if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
            document = self._parsed(document.get("_object"))
        if not isinstance(document, dict) or "bus" not in document:
            raise InputError(f"{path}: is no pandapower network; write one with pandapower.to_json")
        self.entries: dict[str, Any] = document
        self.frequency_hz = Row(self.label, "", document).number("f_hz", above=0)

    def _parsed(self, content: Any) -> Any:
        """Tables are JSON text within the JSON."""
        try:
            return json.loads(content) if isinstance(content, str) else content
        except (ValueError, RecursionError):
            raise InputError(f"{self.label}: is not valid JSON; {RESAVE}") from None

    def rows(self, table: str) -> Iterator[Row]:
        if (entry := self.entries.get(table)) is None:
            return
        try:
            frame = self._parsed(entry["_object"])
            pairs = zip(frame["index"], frame["data"], strict=True)
            rows = {str(index): dict(zip(frame["columns"], data, strict=True)) for index, data in pairs}
        except (LookupError, TypeError, ValueError):
            raise InputError(f"{self.label}: its {table} table cannot be read; {RESAVE}") from None
        for index, cells in rows.items():
            yield Row(f"{self.label}, net.{table} index {index}", index, cells)

    def in_service(self, table: str) -> Iterator[Row]:
        return (row for row in self.rows(table) if row.in_service)
